"""Three ways to go over the records of a regression. All give the same sums.

Where rows are few, records stay as they are and add to the sums of their row. Where rows are many,
the covariates are copied in order of time, and a chunk of rows is added up and swept in the cache.
A stream takes the first way, a batch at a time.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import TypeVar

import numpy as np

from fastsurv._kernels.lanes import padded
from fastsurv._kernels.regression.records import Ends, add_derivatives, add_risk
from fastsurv._kernels.regression.rows import START, TIES
from fastsurv._kernels.regression.sweep import Sweep, sweep
from fastsurv._kernels.tags import CENSORED, ENTRY, EVENT
from fastsurv._passes.regression.design import NO_ROWS, RECORDS_PER_TASK, Design
from fastsurv._passes.regression.parts import Part, Rows
from fastsurv._passes.second import Source, Tally
from fastsurv._records.records import Records
from fastsurv._runtime.sorting import ranks
from fastsurv._runtime.threads import blocks, thread_imap, thread_map
from fastsurv._sources.batch import Fold
from fastsurv._types import Array

T = TypeVar("T")
Model = tuple[Array, Array, Array]  # β, the cumulative hazard, and each row's factor
Use = Callable[[Part, int | None], T]

SUMS: Fold[Array] = Fold(np.add, lambda _: 1)
_RECORDS_PER_ROW = 32  # in a task, which clears and adds the sums of every row
_SUMS_PER_CHUNK = 1 << 17
_RISKS: Fold[tuple[float, Tally]] = Fold(
    lambda a, b: (a[0] + b[0], a[1].added(b[1])), lambda own: own[1].keys.size
)


@dataclass(eq=False)
class Route:
    rows: Rows
    workers: int | None

    def each(self, use: Use[T], fold: Fold[T]) -> T:
        raise NotImplementedError

    def sweep(self, beta: Array, rows: Sweep, out: Array) -> float:
        """Fill in the rows and their part of the information, and return the log likelihood."""
        n_rows, slots = self.rows.time.size, self.rows.slots
        linear, tally = self.each(partial(_risk, beta, n_rows, slots), _RISKS)
        sums = tally.dense(n_rows).reshape(n_rows, slots, -1)
        return linear + sweep(rows, (0, beta.size), sums, np.zeros((2, sums.shape[2])), out)

    def derivatives(self, model: Model, is_first: bool) -> Array:
        return self.each(partial(derivatives_of, model, is_first), SUMS)


@dataclass(eq=False)
class InPlace(Route):
    part: Part

    def each(self, use: Use[T], fold: Fold[T]) -> T:
        return use(self.part, self.workers)


@dataclass(eq=False)
class Streamed(Route):
    source: Source
    part_of: Callable[[Records, int | None], Part]

    def each(self, use: Use[T], fold: Fold[T]) -> T:
        return self.source.each(partial(_of_batch, self.part_of, use), fold)


def _of_batch(
    part_of: Callable[[Records, int | None], Part],
    use: Use[T],
    records: Records,
    workers: int | None,
) -> T:
    return use(part_of(records, workers), workers)


def _risk(
    beta: Array, n_rows: int, slots: int, part: Part, workers: int | None
) -> tuple[float, Tally]:
    (design, ends, *_), used = part, np.arange(n_rows)
    if n_rows > design.n:  # a batch, which touches few of them
        place, used = ranks(np.append(ends.exit, ends.entry))
        exits, entries = np.split(place.astype(np.int32), [design.n])
        ends = ends._replace(
            exit=exits, entry=entries, curve=ends.curve[used] if ends.curve.size else ends.curve
        )

    def of_task(own: slice) -> tuple[float, Array]:
        sums = np.zeros((used.size, slots, padded(beta.size)))
        return add_risk(design.reading, ends, (own.start, own.stop, 0), beta, sums), sums

    size = max(RECORDS_PER_TASK // 2, _RECORDS_PER_ROW * used.size, design.n // 32)
    tasks = blocks(design.n, math.ceil(design.n / _even(math.ceil(design.n / size))))
    each = thread_imap(of_task, tasks, workers, ahead=2)
    linear, sums = reduce(lambda a, b: (a[0] + b[0], np.add(a[1], b[1], out=a[1])), each)
    return linear, Tally(used, sums.reshape(used.size, -1))


def _even(n_tasks: int) -> int:
    return n_tasks + n_tasks % 2 * (n_tasks > 1)


def derivatives_of(model: Model, is_first: bool, part: Part, workers: int | None) -> Array:
    (design, ends, *_), p = part, model[0].size

    def of_task(own: slice) -> Array:
        out = np.zeros((p + 3, p))
        add_derivatives(design.reading, ends, (own.start, own.stop, is_first), model, out)
        return out

    size = max(RECORDS_PER_TASK // 2, p * p // 4, design.n // 64)
    return reduce(np.add, thread_imap(of_task, blocks(design.n, size), workers, ahead=2))


@dataclass(eq=False)
class InOrder(Route):
    """In ``cells`` an entry is a record of its own, with a negative weight."""

    cells: Part
    exits: Part
    _edges: Array | None = field(default=None, init=False)

    @classmethod
    def of(
        cls,
        design: Design,
        records: Records,
        rows: Rows,
        cells: tuple[Array, ...],
        workers: int | None,
    ) -> "InOrder":
        """``cells`` gives the record, the row and the kind of each cell of the sorted table."""
        (order, row, kind), rest = cells, (rows.special, rows.curve)
        weight = rows.weights(records.counts, records.sample_weight)
        weight = weight[order] if weight.size else weight
        if records.entry is None:
            ends = Ends(row, NO_ROWS, kind, weight, *rest)
            part = Part(design.copied(order, workers), ends, records, order)
            return cls(rows, workers, part, part)
        is_entry, of_record = kind == ENTRY, np.empty((2, design.n), np.int32)
        of_record[is_entry.view(np.uint8), order] = row
        is_idle = (of_record[0] == of_record[1])[order]  # never at risk at an event
        kept = np.flatnonzero(~is_entry | ~(is_idle | (rows.amounts[row, TIES] == START)))
        order, row, kind, is_entry = order[kept], row[kept], kind[kept], is_entry[kept]
        weight, design = weight[kept] if weight.size else weight, design.copied(order, workers)
        signed = np.where(is_entry, -1.0, 1.0) * ~is_idle[kept] * (weight if weight.size else 1)
        ends = Ends(row, NO_ROWS, np.where(is_entry, np.uint8(CENSORED), kind), signed, *rest)
        at = np.flatnonzero(~is_entry)
        own = Ends(
            row[at], of_record[1, order[at]], kind[at], weight[at] if weight.size else weight, *rest
        )
        exits = Part(design.taken(at), own, records, order[at])
        return cls(rows, workers, Part(design, ends, records, order), exits)

    def each(self, use: Use[T], fold: Fold[T]) -> T:
        return use(self.exits, self.workers)

    def derivatives(self, model: Model, is_first: bool) -> Array:
        return derivatives_of(model, is_first, self.cells, self.workers)

    def _chunks(self, width: int) -> Array:
        """``[first row | first cell, chunk]``. A chunk is whole strata, or a piece of one."""
        if self._edges is None:
            starts = self.rows.starts
            cuts = np.arange(0, starts[-1], max(_SUMS_PER_CHUNK // width, 2048))
            stratum = np.searchsorted(starts, cuts, "right") - 1
            edges = np.unique(
                np.concatenate([cuts, starts[stratum], starts[stratum + 1], starts[-1:]])
            )
            self._edges = np.array(
                [edges, self.cells.ends.exit.searchsorted(edges.astype(np.int32))]
            )
        return self._edges

    def sweep(self, beta: Array, rows: Sweep, out: Array) -> float:
        (design, ends, *_), shape = self.cells, (self.rows.slots, padded(beta.size))
        first, cell = self._chunks(math.prod(shape)).tolist()
        opens, chunks = [*(rows.amounts[first[:-1], TIES] == START), True], range(len(first) - 1)

        spare: list[Array] = []  # fresh memory for each chunk would cost as much as the sums

        def added(c: int, sums: Array) -> float:
            sums.fill(0)
            return add_risk(design.reading, ends, (cell[c], cell[c + 1], first[c]), beta, sums)

        def total(c: int) -> Array:
            added(c, sums := np.empty((1, *shape)))
            return sums[0]

        pieces = [c for c in chunks if not opens[c] or (ends.curve.size and not opens[c + 1])]
        totals, carry = np.zeros((len(chunks), *shape)), np.zeros((len(chunks), 2, shape[1]))
        if pieces:
            totals[pieces] = thread_map(total, pieces, self.workers)
        usual = totals.sum(axis=1) if ends.special == EVENT else totals[:, 0]
        for c in (c for c in reversed(chunks) if not opens[c]):
            carry[c - 1, 0] = carry[c, 0] + usual[c]
        for c in (c for c in chunks if ends.curve.size and not opens[c]):
            carry[c, 1] = carry[c - 1, 1] + totals[c - 1, 1]

        def swept(c: int) -> tuple[float, Array]:
            try:
                room = spare.pop()
            except IndexError:
                room = np.empty((np.diff(first).max(), *shape))
            sums, own = room[: first[c + 1] - first[c]], np.zeros_like(out)
            loglik = added(c, sums) + sweep(rows, (first[c], beta.size), sums, carry[c], own)
            spare.append(room)
            return loglik, own

        loglik = 0.0
        for own_loglik, own in thread_imap(swept, chunks, self.workers, ahead=2):
            loglik += own_loglik
            out += own
        return loglik
