"""A second pass: each record of a batch looks up values that the table gave to its times."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.lookup import TimeIndex, add_to_rows, fill_guide, find_rows, rows_by_day
from fastsurv._records.labels import CHANGED
from fastsurv._records.records import Records
from fastsurv._records.values import common_times
from fastsurv._runtime.arrays import code_type, for_kernel, index_type, looked_up
from fastsurv._runtime.sorting import ranks
from fastsurv._runtime.threads import blocks, thread_map
from fastsurv._sources.batch import Fold
from fastsurv._tabulation.table import Table, segment_of
from fastsurv._types import Array

T = TypeVar("T")
ROWS_PER_BLOCK = 1 << 15  # a few columns of these stay in the cache
_MAX_DAYS = 1 << 22


class Source(Protocol):
    """Records that have a table, and can be gone over again."""

    @property
    def table(self) -> Table: ...

    def each(self, use: Callable[[Records, int | None], T], fold: Fold[T]) -> T: ...


class Held(NamedTuple):
    """A source whose records, if it has any, are at hand with none skipped."""

    table: Table
    records: Records | None = None

    def each(self, use: Callable[[Records, int | None], T], fold: Fold[T]) -> T:
        assert self.records is not None
        return use(self.records, 1)


class Locator(NamedTuple):
    """Rows count from 1, and 0 means before a segment's first. So values get a 0 in front."""

    guide: TimeIndex
    like: Table  # with no cells, so that it is light to send to a worker
    days: Array | None  # every answer, if the rows' times are small whole numbers

    @classmethod
    def of(cls, table: Table, time: Array, starts: Array) -> "Locator":
        guide = np.zeros(time.size + starts.size - 1, index_type(time.size + 1))
        index = TimeIndex(time, starts, np.zeros(starts.size - 1), guide)
        fill_guide(index)
        return cls(index, table.at(np.zeros(0, np.int64)), _by_day(time, starts))

    def groups(self, records: Records, workers: int | None) -> Array:
        """The number that each record's group has in the table."""
        codes, levels = records.coded_groups(workers)
        places = self.like.groups.places_of(levels).astype(code_type(len(self.like.groups)))
        return codes if (places == np.arange(places.size)).all() else looked_up(places, codes)

    def strata(self, records: Records) -> Array:
        """The number that each record's stratum has in the table."""
        if (
            self.like.strata is None
            or records.strata is None
            or records.strata.levels is self.like.strata
        ):
            return records.stratum
        return looked_up(self.like.strata.places_of(records.strata.levels), records.strata.codes)

    def times(self, records: Records, time: Array) -> Array:
        """A batch's times in the table's type and unit."""
        like = "time", np.zeros(1, self.like.time.dtype), self.like.unit
        time = common_times([("time", time, records.unit), like])[0][0]
        if time.dtype != self.like.time.dtype:
            raise InputError(CHANGED)
        return time

    def find(self, time: Array, segment: Array, out: Array) -> Array:
        """For a block of times in the table's type. ``out`` must start at zero."""
        if self.days is not None:
            rows_by_day(self.days, for_kernel(time), for_kernel(segment, np.int32), out)
        else:
            work = np.empty((2, 256), np.int64)
            find_rows(self.guide, for_kernel(time), segment.astype(np.int32), work, out)
        return out

    def keys(self, records: Records, own: slice, segment: Array, n_keys: int) -> Array:
        """``[exit | entry, record]``: a block's rows, in a type that has room for ``n_keys``."""
        times = [time[own] for time in (records.time, records.entry) if time is not None]
        rows = np.zeros((len(times), segment.size), index_type(n_keys))
        for time, out in zip(times, rows, strict=True):
            self.find(self.times(records, time), segment, out)
        return rows

    def ends(
        self, records: Records, segment: Array, workers: int | None
    ) -> tuple[Array, Array | None]:
        """Its segment's last row at or before each record's exit, and the same for its entry."""

        def rows(time: Array) -> Array:
            def find(own: slice) -> None:
                self.find(self.times(records, time[own]), segment[own], out[own])

            out = np.zeros(time.size, np.int64)
            thread_map(find, blocks(time.size, ROWS_PER_BLOCK), workers)
            return out

        return rows(records.time), None if records.entry is None else rows(records.entry)


def _by_day(time: Array, starts: Array) -> Array | None:
    size = (starts.size - 1) * (float(time.max(initial=0)) + 1)
    if size > min(16 * time.size, _MAX_DAYS) or any((own % 1).any() for own in (time[:64], time)):
        return None
    days = np.zeros((starts.size - 1, int(time.max(initial=0)) + 1), np.int32)
    days[segment_of(starts), time.astype(np.int64)] = np.arange(1, time.size + 1)
    return np.maximum.accumulate(days, axis=1)


class Tally(NamedTuple):
    """Sums by key, ``[key, column]``. Its size follows the distinct keys, not the records."""

    keys: Array
    sums: Array

    def added(self, other: "Tally") -> "Tally":
        if np.array_equal(self.keys, other.keys) and (np.diff(self.keys) > 0).all():
            return Tally(self.keys, self.sums + other.sums)
        place, keys = ranks(np.append(self.keys, other.keys))
        sums = np.zeros((keys.size, self.sums.shape[1]))
        add_to_rows(sums, place, np.concatenate([self.sums, other.sums]).T)
        return Tally(keys, sums)

    def dense(self, n_keys: int) -> Array:
        """For keys that are distinct and increasing."""
        if self.keys.size == n_keys:
            return self.sums
        sums = np.zeros((n_keys, self.sums.shape[1]))
        sums[self.keys] = self.sums
        return sums


TALLIES = Fold(Tally.added, lambda tally: tally.keys.size)
