"""The robust covariance Σ R R', where R adds up the weighted residuals of one owner.

An owner is a cluster, or else a subject, or else a single record. Without entry or owners the cells
are enough. Otherwise the records look up their residuals in a second pass.
"""

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from fastsurv._kernels import residuals as kernels
from fastsurv._kernels.cells import WEIGHT, WEIGHT_SQUARED
from fastsurv._kernels.dealing import Hands
from fastsurv._kernels.lookup import add_to_rows
from fastsurv._kernels.residuals import Ends, Residuals
from fastsurv._kernels.tags import CENSORED, event_of, group_of, tag_bits, tag_of
from fastsurv._passes.dealing import dealt
from fastsurv._passes.pooled import Pooled
from fastsurv._passes.second import ROWS_PER_BLOCK, Locator, Source
from fastsurv._records.identifiers import joined_labels, keys_of
from fastsurv._records.records import Records
from fastsurv._runtime.arrays import for_kernel
from fastsurv._runtime.threads import blocks, thread_imap, thread_map
from fastsurv._sources.batch import Fold
from fastsurv._sources.column import Column
from fastsurv._tabulation.table import NONE, Table
from fastsurv._types import Array

_NO_ROWS = np.zeros(0, np.int64)
_RECORDS_PER_KEY = 32  # from here on, each key's residuals are worked out once
_ROUND_OFF = 1e-26  # a variance this small a part of its terms' squares is zero


class Spread(NamedTuple):
    covariance: Array
    owners: Array  # per group, their effective number: (Σ size)² / Σ size²


class Question(NamedTuple):
    """Residuals to add up. They may be for the records of two groups alone, as groups 0 and 1."""

    terms: Residuals
    locator: Locator
    scale: float  # the mean sampling weight
    pair: tuple[int, int] | None = None


class ByOwner(NamedTuple):
    """``sums[:, owner]`` holds its residuals, and then its weight in each group."""

    labels: Column
    sums: Array

    def added(self, other: "ByOwner") -> "ByOwner":
        keys = keys_of(joined_labels(self.labels, other.labels))
        used = np.flatnonzero(np.bincount(keys.codes))
        columns = np.hstack([self.sums, other.sums])
        sums = np.array([np.bincount(keys.codes, own)[used] for own in columns])
        return ByOwner(keys.column(used), sums)


Found = Array | ByOwner | None  # a covariance, sums by owner, or nothing from this batch


def needs_second_pass(table: Table) -> bool:
    return table.has_entry or table.has_owners


def spread_of(source: Source, rows: Pooled, terms: Residuals, workers: int | None) -> Spread:
    table = rows.table
    if not needs_second_pass(table):
        covariance = products_of_cells(rows, terms, slice(0, table.tag.size), 0, workers)
        return Spread(covariance / table.mean_weight() ** 2, effective_records(table)[0])
    question = Question(terms, Locator.of(table, rows.time, rows.starts), table.mean_weight())
    return spreads_of_records(source, [question], workers)[0]


def products_of_cells(
    rows: Pooled, terms: Residuals, cells: slice, skipped: int, workers: int | None
) -> Array:
    """Σ weight² r r' over some cells. Row r > 0 is row ``r - skipped`` of the terms."""
    table = rows.table

    def of_block(block: slice) -> tuple[Array, float]:
        own = table.at(span := slice(cells.start + block.start, cells.start + block.stop))
        squares = own.squares if table.is_weighted else own.counts
        ends = _cell_ends(rows, span, np.sqrt(squares))
        ends.exit[:] -= skipped * (ends.exit > 0)
        return _products(_values(terms, ends)), squares.sum()

    each = thread_imap(of_block, blocks(cells.stop - cells.start, _block_size(terms)), workers)
    total, squares = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1]), each)
    return _cleaned(total, terms, squares)


def spreads_of_sets(rows: Pooled, terms: Residuals, edges: Array, owner: Array | None) -> Spread:
    """A spread for each data set of cells within ``edges``, given each cell's owner.

    With owners a cell is one row's exit or entry. Owners of different sets are not related.
    """
    table, n_sets = rows.table, edges.size - 1
    of_set = np.repeat(np.arange(n_sets), np.diff(edges))
    owners, m = effective_records(table, edges), terms.group.size
    if owner is None:
        roots = np.sqrt(table.squares if table.is_weighted else table.count)
        values = _values(terms, _cell_ends(rows, slice(0, of_set.size), roots))
        squares = np.add.reduceat(roots**2, edges[:-1]) if roots.size else np.diff(edges)
    else:
        amount = table.weight if table.is_weighted else table.counts
        if not table.has_cluster:  # a row's copies are independent, so their squares add up
            amount = amount / np.sqrt(table.counts)
        ends = _cell_ends(rows, slice(0, of_set.size), np.where(table.is_exit, amount, -amount))
        keys = keys_of(Column(of_set * (int(owner.max()) + 1) + owner))
        sums, sizes = np.zeros((keys.size, m)), np.zeros((owners.shape[1], keys.size))
        add_to_rows(sums, keys.codes, _values(terms, ends))
        np.add.at(sizes, (ends.group, keys.codes), amount * table.is_exit)
        of_owner = np.zeros(keys.size, np.int64)
        of_owner[keys.codes] = of_set
        values, of_set, moments = sums.T, of_owner, np.zeros((2, *owners.shape))
        for power, own in enumerate(moments, 1):
            add_to_rows(own, of_set, sizes**power)
        owners = _effective(*moments) if table.has_cluster else owners
        squares = moments[1].sum(axis=1)
    covariance = np.zeros((n_sets, m, m))
    kernels.products_by_set(np.ascontiguousarray(values), of_set, covariance)
    return Spread(_cleaned(covariance, terms, squares[:, None]), owners)


def spreads_of_records(
    source: Source, questions: Sequence[Question], workers: int | None
) -> list[Spread]:
    """All in one pass."""
    fold = Fold(
        lambda a, b: list(map(_added, a, b)),
        lambda found: sum(own.sums.shape[1] for own in found if isinstance(own, ByOwner)),
    )
    spreads, n = [], source.table.count.sum() or source.table.tag.size
    records = None if source.table.has_owners else effective_records(source.table)[0]
    for (terms, _, _, pair), found in zip(
        questions, source.each(partial(_of_batch, questions), fold), strict=True
    ):
        assert found is not None
        if isinstance(found, ByOwner):
            found, owners = _spread_of_owners(found.sums, terms, workers)
        elif records is not None:
            owners = records if pair is None else records[list(pair)]
        spreads.append(Spread(_cleaned(found, terms, n), owners))
    return spreads


def _spread_of_owners(sums: Array, terms: Residuals, workers: int | None) -> Spread:
    def of_block(owners: slice) -> tuple[Array, Array, Array]:
        values, sizes = np.split(sums[:, owners], [terms.group.size])
        return _products(values), sizes.sum(axis=1), np.einsum("gi,gi->g", sizes, sizes)

    each = thread_imap(of_block, blocks(sums.shape[1], 2 * _block_size(terms)), workers)
    covariance, total, squares = reduce(lambda a, b: (a[0] + b[0], a[1] + b[1], a[2] + b[2]), each)
    return Spread(covariance, _effective(total, squares))


def _products(values: Array) -> Array:
    """For a few columns, the threads that BLAS would start cost more than the sums."""
    return np.einsum("ai,bi->ab", values, values) if len(values) <= 4 else values @ values.T


def _added(a: Found, b: Found) -> Found:
    if a is None or b is None:
        return b if a is None else a
    if isinstance(a, ByOwner) and isinstance(b, ByOwner):
        return a.added(b)
    return np.asarray(a) + np.asarray(b)


def _of_batch(questions: Sequence[Question], records: Records, workers: int | None) -> list[Found]:
    locator = questions[0].locator
    group = locator.groups(records, workers)
    if questions[0].pair is None:
        return [_answer(question, records, group, workers) for question in questions]
    order = np.argsort(group, kind="stable")
    members = np.split(order, np.cumsum(np.bincount(group, minlength=len(locator.like.groups))))

    def of_pair(question: Question) -> Found:
        first, second = (members[g] for g in question.pair or ())
        rows = np.append(first, second)
        is_second = (np.arange(rows.size) >= first.size).view(np.uint8)
        return (
            _answer(question, records.take(rows, workers), is_second, workers)
            if rows.size
            else None
        )

    return list(map(of_pair, questions))


def _answer(question: Question, records: Records, group: Array, workers: int | None) -> Found:
    has_owners = records.owner is not None and question.locator.like.has_owners
    return (_by_owner if has_owners else _by_record)(question, records, group, workers)


def _by_record(question: Question, records: Records, group: Array, workers: int | None) -> Found:
    terms, locator, scale, _ = question
    stratum, parts = locator.strata(records), blocks(records.time.size, _block_size(terms))

    def of_block(own: slice) -> Array:
        rows = locator.keys(records, own, stratum[own], len(terms.exposure))
        event = for_kernel(records.event[own]).view(np.uint8)
        weight = records.multiples(own, scale, locator.like.has_owners)
        ends = Ends(rows[0], event, rows[1:].ravel(), _codes(group[own]), weight)
        return _products(_values(terms, ends))

    return reduce(np.add, thread_imap(of_block, parts, workers))


def _by_owner(question: Question, records: Records, group: Array, workers: int | None) -> Found:
    assert records.owner is not None
    (terms, locator, scale, _), n = question, records.time.size
    keys, bits = keys_of(records.owner, workers), tag_bits(len(terms.risk))
    stratum = locator.strata(records)
    n_keys = len(terms.exposure) << bits

    def keys_of_block(own: slice) -> tuple[Array, Array]:
        rows = locator.keys(records, own, stratum[own], n_keys)
        rows <<= bits
        rows |= tag_of(group[own].astype(np.uint16), CENSORED)
        rows[0] |= records.event[own]
        return rows, records.multiples(own, scale, have_owners=True)

    def add(h: int) -> None:
        own, owners = slice(*starts[h : h + 2]), np.minimum([h << shift, h + 1 << shift], keys.size)
        hand = Hands(shift, owners, words[own], weight[own])
        kernels.add_by_owner(hand, bits, terms, known, sums)

    shift, starts, words, weight = dealt(keys, keys_of_block, n_keys, n / ROWS_PER_BLOCK, workers)
    known = _by_key(terms, bits, n_keys if n_keys * _RECORDS_PER_KEY <= n else 0)
    sums = np.empty((terms.group.size + len(terms.risk), keys.size))
    thread_map(add, range(starts.size - 1), workers)
    if 2 * n < keys.size:  # a short batch of a stream, in which most owners have no row
        used = np.unique(keys.codes)
        return ByOwner(keys.column(used), sums[:, used])
    return ByOwner(keys.column(np.arange(keys.size)), sums)


def _by_key(terms: Residuals, bits: int, n_keys: int) -> Array:
    row, tag = np.divmod(np.arange(n_keys), 1 << bits)
    group = np.minimum(group_of(tag), len(terms.risk) - 1)  # some keys are not in use
    event = for_kernel(event_of(tag).astype(np.uint8))
    return _values(terms, Ends(row, event, _NO_ROWS, _codes(group), NONE))


def _block_size(terms: Residuals) -> int:
    return max(ROWS_PER_BLOCK // max(terms.group.size // 2, 1), 2048)


def _codes(group: Array) -> Array:
    return for_kernel(group.astype(np.int32, copy=False))


def _cell_ends(rows: Pooled, cells: slice, weight: Array) -> Ends:
    own, row = rows.table.at(cells), np.empty(cells.stop - cells.start, np.int64)
    passed = int(np.searchsorted(rows.cell, cells.start))
    kernels.rows_of_cells(rows.table.cells, rows.cell, cells.start, passed, row)
    return Ends(row, for_kernel(own.is_event).view(np.uint8), _NO_ROWS, _codes(own.group), weight)


def _values(terms: Residuals, ends: Ends) -> Array:
    out = np.empty((terms.group.size, ends.exit.size))
    kernels.residuals(terms, ends, out)
    return out


def effective_records(table: Table, edges: Array | None = None) -> Array:
    """``[data set, group]``: the number of equal records that these are worth."""
    sums = table.exit_sums(edges)
    return _effective(sums[..., WEIGHT], sums[..., WEIGHT_SQUARED])


def _effective(total: Array, squares: Array) -> Array:
    return np.divide(total**2, squares, out=np.full(total.shape, np.inf), where=squares > 0)


def _cleaned(covariance: Array, terms: Residuals, squares: Array | float) -> Array:
    """Residuals that cancel within each owner leave round-off, which must not pass for variance."""
    some = terms.at_event[:: len(terms.at_event) // 1000 + 1]
    size = np.abs(some).min(axis=2).max(axis=0)
    real = np.diagonal(covariance, axis1=-2, axis2=-1) > _ROUND_OFF * squares * size**2
    return covariance * (real[..., :, None] & real[..., None, :])
