"""Validated records, and joining those of several batches."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, RowError
from fastsurv._kernels.columns import Columns
from fastsurv._records import values as meaning
from fastsurv._records.identifiers import joined_labels
from fastsurv._records.labels import Coded, check_group_count, classify, encode, joined_codes
from fastsurv._records.values import Unit
from fastsurv._request.causes import Causes, known
from fastsurv._runtime.arrays import for_kernel, part_of
from fastsurv._runtime.threads import ROWS_PER_THREAD, thread_map
from fastsurv._sources.column import Column, either
from fastsurv._types import Array

NO_ENTRY = -1  # where records with delayed entry have been joined to others
_ARRAYS = ("time", "event", "entry", "counts", "sample_weight", "cause")
_LABELS = ("group", "subject", "cluster")


class LeftOut(NamedTuple):
    """Rows that could not be used, and rows that the caller asked to leave out."""

    n_dropped: int = 0
    n_excluded: int = 0

    def plus(self, other: "LeftOut") -> "LeftOut":
        return LeftOut(self.n_dropped + other.n_dropped, self.n_excluded + other.n_excluded)


NOBODY = LeftOut()


class NoRecordsError(InputError):
    """Nothing is left to analyse. In one batch of a larger input, that is no fault."""

    def __init__(self, left_out: LeftOut, cause: str = "") -> None:
        super().__init__(left_out, cause)
        self.left_out, self.cause = left_out, cause

    def __str__(self) -> str:
        fates = ("were dropped", "were excluded by where, cutoff or start_time")
        why = ", and ".join(
            f"{n:,} {own}" for n, own in zip(self.left_out, fates, strict=True) if n
        )
        return self.cause or "there are no records" + f": {why}" * bool(why)


class MixedError(InputError):
    """Some batches took the column with this role for numbers, and others for labels."""


@dataclass(slots=True)
class Records:
    """Rows that are left out stay in place, marked in ``skip``, so that no column is copied.

    Everything is validated but the range of ``time`` and of ``extra`` numbers. That is left to the
    pass that reads them anyway, which calls ``check_times`` on a time that it cannot place.
    """

    time: Array
    event: Array
    group: Column
    strata: Coded | None = None
    entry: Array | None = None
    counts: Array | None = None
    sample_weight: Array | None = None
    unit: Unit = None
    subject: Column | None = None
    cluster: Column | None = None
    extra: dict[str, Column] = field(default_factory=dict)  # a method's own columns
    labelled: frozenset[str] = frozenset()  # those of them that are not numbers
    left_out: LeftOut = NOBODY
    skip: Array | None = None
    excluded: Array | None = None  # among the batch's rows, by where or cutoff
    rows: Array | None = None  # the batch's row numbers, if some rows were taken out
    names: Mapping[str, str] = field(default_factory=dict)
    is_mixed: bool = False  # whether some entries are NO_ENTRY
    coded: Coded | None = None  # the groups, once they have been encoded
    causes: Causes | None = None  # None if there is just the one, or they are not kept
    cause: Array | None = None  # each event's place among them, if there are several

    @property
    def n_strata(self) -> int:
        return len(self.strata.levels) if self.strata else 1

    @property
    def stratum(self) -> Array:
        return self.strata.codes if self.strata else np.zeros(self.time.size, np.uint8)

    @property
    def owner(self) -> Column | None:
        """What makes rows depend on one another: their cluster, or else their subject."""
        return self.cluster or self.subject

    def name(self, role: str) -> str:
        return self.names.get(role, role)

    def coded_groups(self, workers: int | None) -> Coded:
        if self.coded is None:
            self.coded = encode(self.group, workers, self.skip)
            check_group_count(len(self.coded.levels), self.name("group"))
        return self.coded

    def columns(self, group: Array, rows: slice = slice(None)) -> list[Columns]:
        """The exits, and the entries if there are any, as kernels take them."""
        stratum = part_of(self.strata.codes if self.strata else None, rows)
        shared = for_kernel(group[rows]), stratum, part_of(self.skip, rows)
        event, cause = for_kernel(self.event[rows]).view(np.uint8), part_of(self.cause, rows)
        exits = Columns(for_kernel(self.time[rows]), event, *shared, cause)
        if self.entry is None:
            return [exits]
        entries = Columns(for_kernel(self.entry[rows]), None, *shared)
        if self.is_mixed:
            skip = either(entries.skip, self.entry[rows] == NO_ENTRY)
            entries = entries._replace(skip=part_of(skip, slice(None)))
        return [exits, entries]

    def known_causes(self) -> Causes:
        return known(self.causes, self.event)

    def causes_among(self, causes: Causes) -> Array:
        return causes.codes_of(self.event, self.causes, self.cause)

    def check_times(self) -> float:
        with callers_rows(self.rows):
            return meaning.check_times(self.name("time"), self.time, self.skip)

    def numbers(self, rows: slice = slice(None)) -> Array:
        """``[column, row]``: the ``extra`` numbers, which must be finite. No row may be skipped."""
        roles = [role for role in self.extra if role not in self.labelled]
        with callers_rows(range(self.time.size)[rows] if self.rows is None else self.rows[rows]):
            values = np.array(
                [meaning.as_floats(self.name(role), self.extra[role].take(rows)) for role in roles]
            )
            for role, own in zip(roles, values, strict=True):
                if not (finite := np.isfinite(own)).all():
                    raise meaning.bad_value(
                        self.name(role), own, int(finite.argmin()), "is not finite"
                    )
        return values

    def take(self, rows: Array, workers: int | None = 1) -> "Records":
        """Some of the rows, given by their numbers. None may be a skipped one."""
        names = [name for name in (*_ARRAYS, *_LABELS) if getattr(self, name) is not None]
        workers = workers if rows.size > ROWS_PER_THREAD else 1
        taken = thread_map(lambda name: _taken(getattr(self, name), rows), names, workers)
        return replace(
            self,
            **dict(zip(names, taken, strict=True)),
            strata=self.strata and self.strata._replace(codes=self.strata.codes[rows]).in_use(None),
            extra={role: column.take(rows) for role, column in self.extra.items()},
            skip=None,
            excluded=None,
            rows=rows if self.rows is None else self.rows[rows],
            coded=None,
        )

    def leave_out(self, mask: Array | None) -> None:
        if mask is not None and mask.any():
            self.check_times()  # a row that counts for nothing may still not be wrong
            self.skip, self.coded = either(self.skip, mask), None
            if self.skip is not None and self.skip.all():
                raise NoRecordsError(self.left_out)
            self.strata = self.strata and self.strata.in_use(self.skip)

    def how_many(self, mask: Array) -> int:
        """The records that these rows stand for, less any that are left out already."""
        mask = mask if self.skip is None else mask & ~self.skip
        return int(np.count_nonzero(mask) if self.counts is None else self.counts[mask].sum())

    def multiples(self, rows: slice, mean_weight: float, have_owners: bool) -> Array:
        """What multiplies each row's influence; empty for 1.

        The copies of a record add up within its owner. Without one, their squares do.
        """
        weight = None if self.sample_weight is None else self.sample_weight[rows] / mean_weight
        if self.counts is not None:
            copies = self.counts[rows] ** (1.0 if have_owners else 0.5)
            weight = copies if weight is None else copies * weight
        return np.zeros(0) if weight is None else weight

    def compact(self, workers: int | None = 1) -> "Records":
        return self if self.skip is None else self.take(np.flatnonzero(~self.skip), workers)

    def callers_row(self) -> Array:
        return np.arange(self.time.size) if self.rows is None else self.rows

    def classes(self, *keys: Array) -> tuple[Array, "Records"]:
        """Number the records that agree in all but their group, and in ``keys``, in time order.

        Also give one record for each number, which counts for them all.
        """
        own = (self.stratum, self.time, *keys, self.event, self.entry, self.sample_weight)
        own += () if self.cause is None else (self.cause * self.event,)
        number, member = classify([key for key in own if key is not None])
        counts = np.bincount(number, self.counts).astype(np.float64)
        return number, replace(self.take(member), counts=counts, rows=None)

    def distinct(self) -> "Records":
        """Identical records as one, unless they have owners. No array is the caller's."""
        self.check_times()
        kept = self.compact()
        if kept.owner is not None:
            kept = kept.take(np.arange(kept.time.size))
            counts = np.ones(kept.time.size) if kept.counts is None else kept.counts.astype(float)
            return replace(kept, counts=counts, rows=None)
        return kept.classes(kept.coded_groups(1).codes)[1]


def _taken(column: Array | Column, rows: Array) -> Any:
    return column.take(rows) if isinstance(column, Column) else column[rows]


def joined(a: Records, b: Records) -> Records:
    """Both sets of records, which have counts and no skipped rows."""
    return concatenated(a, b).distinct()


def concatenated(a: Records, b: Records) -> Records:
    given = [
        (name, v, r.unit)
        for name in ("time", "entry")
        for r in (a, b)
        if (v := getattr(r, name)) is not None
    ]
    (first, second, *entries), unit = meaning.common_times(given)
    codes, groups = joined_codes([own.coded_groups(1) for own in (a, b)])
    records = Records(np.append(first, second), np.append(a.event, b.event), groups.column(codes))
    if entries:
        own = (
            np.full(r.time.size, NO_ENTRY) if r.entry is None else entries.pop(0) for r in (a, b)
        )
        records.entry = np.concatenate(list(own)).clip(NO_ENTRY)  # a finer unit has scaled it
    for name in ("counts", "sample_weight"):
        if getattr(a, name) is not None:
            setattr(records, name, np.append(getattr(a, name), getattr(b, name)))
    for name in ("subject", "cluster"):
        if getattr(a, name) is not None:
            setattr(records, name, joined_labels(getattr(a, name), getattr(b, name)))
    if mixed := a.labelled ^ b.labelled:
        raise MixedError(min(mixed))
    records.extra = {
        role: _joined_extra(own, b.extra[role], role in a.labelled) for role, own in a.extra.items()
    }
    records.labelled = a.labelled
    if a.causes or b.causes:
        causes = records.causes = a.known_causes().plus(b.known_causes())
        if causes.bits:
            records.cause = np.append(a.causes_among(causes), b.causes_among(causes))
    records.names = a.names
    records.strata = joined_codes([a.strata, b.strata]) if a.strata and b.strata else None
    records.unit, records.left_out = unit, a.left_out.plus(b.left_out)
    records.is_mixed = a.is_mixed or b.is_mixed or (a.entry is None) != (b.entry is None)
    return records


def _joined_extra(a: Column, b: Column, is_labelled: bool) -> Column:
    if is_labelled:
        codes, levels = joined_codes([encode(a), encode(b)])
        return levels.column(codes)
    is_plain = a.levels is None and b.levels is None
    return Column(np.append(a.values, b.values)) if is_plain else joined_labels(a, b)


@contextmanager
def callers_rows(rows: Array | Sequence[int] | None) -> Iterator[None]:
    """Report a bad value by its row in the batch, not among the rows that were kept."""
    try:
        yield
    except RowError as error:
        row = error.row if rows is None else int(rows[error.row])
        raise RowError(error.column, row, error.problem) from None
