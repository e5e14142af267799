"""The table that every method reads. ``fastsurv._kernels`` describes its cells."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels import ENTRY, EVENT
from fastsurv._records.labels import Levels, encode
from fastsurv._records.values import Unit
from fastsurv._sources.containers import Column
from fastsurv._types import Array

NONE = np.zeros(0)  # an amount of one per cell, or no sampling weights, or a weight of one
SMALL = 16_384  # up to this many records, converting a column is cheaper than compiling for it


@dataclass(slots=True, eq=False)
class Table:
    """Cells sorted by stratum and time. Equal cells need not be merged. Never changed in place."""

    time: Array  # float64 or int64
    tag: Array
    count: Array
    starts: Array
    groups: Levels
    strata: Levels | None = None
    weight: Array | Any = None  # the sum of the sampling weights in each cell
    weight_squared: Array | Any = None
    unit: Unit = None
    has_entry: bool = False
    # Cells forget which entry goes with which exit, and the weights of single records. An
    # itemised table keeps both: it merges only identical records, and numbers each such item.
    item: Array | None = None
    n_dropped: int = 0

    @property
    def bits(self) -> Array:
        return self.time.view(np.int64)

    @property
    def group(self) -> Array:
        return self.tag >> 2

    @property
    def is_event(self) -> Array:
        return (self.tag & EVENT) != 0

    @property
    def is_exit(self) -> Array:
        return (self.tag & ENTRY) == 0

    @property
    def stratum(self) -> Array:
        return segment_of(self.starts)

    @property
    def counts(self) -> Array:
        return self.count if self.count.size else np.ones(self.tag.size)

    @property
    def amount(self) -> Array:
        """What a cell adds to a risk set: its weight, or else its count."""
        return self.count if self.weight is None else self.weight

    def mean_weight(self) -> float:
        """Sums of weights are reported in this unit, so that rescaling them changes nothing."""
        if self.weight is None:
            return 1.0
        exits = self.is_exit
        return float(self.weight[exits].sum() / self.counts[exits].sum())

    def per_group(self, values: Array) -> Array:
        """The sum over each group's records of a value per cell."""
        return np.bincount(self.group, values * self.counts, len(self.groups))

    def time_index(self) -> Array:
        """For each cell, the number of its (stratum, time) among the distinct ones."""
        opens = np.append(True, self.time[1:] != self.time[:-1])
        opens[self.starts[:-1]] = True
        return np.cumsum(opens) - 1

    def cells(self, cells: Array) -> "Table":
        """The per-cell arrays at ``cells``. The caller sets ``starts`` and the labels."""
        return replace(
            self,
            time=self.time[cells],
            tag=self.tag[cells],
            count=self.count[cells] if self.count.size else NONE,
            weight=None if self.weight is None else self.weight[cells],
            weight_squared=None if self.weight is None else self.weight_squared[cells],
            item=None if self.item is None else self.item[cells],
        )

    def take(self, cells: Array) -> "Table":
        """Some cells, given in increasing order. Strata and groups left empty are dropped."""
        table, starts = self.cells(cells), np.searchsorted(cells, self.starts)
        occupied = np.flatnonzero(np.diff(starts))
        group, used = encode(Column(table.group))
        table.tag = (4 * group + (table.tag & 3)).astype(np.int32, copy=False)
        table.starts, table.groups = (
            np.append(starts[occupied], cells.size),
            self.groups.take(used.values),
        )
        table.strata = None if self.strata is None else self.strata.take(occupied)
        return table

    def require_groups(self, method: str, exactly_two: bool = False) -> None:
        k = self.groups.values.size
        if k < 2 or (exactly_two and k > 2):
            wanted = "exactly two groups" if exactly_two else "at least two groups"
            shown = ", ".join(map(repr, self.groups.labels()[:5])) + ", ..." * (k > 5)
            raise InputError(f"{method} compares {wanted}, but group has {k}: {shown}")

    def refuse(self, method: str, **remedies: str) -> None:
        """Raise if the table was built with one of the named options, and give the remedy."""
        used = {
            "strata": self.strata is not None,
            "entry": self.has_entry,
            "sample_weight": self.weight is not None,
        }
        for option, remedy in remedies.items():
            if used[option]:
                raise InputError(f"{method} cannot honour {option}; {remedy}")


def segment_of(starts: Array) -> Array:
    return np.repeat(np.arange(starts.size - 1), np.diff(starts))


def starts_of(segment: Array, n_segments: int) -> Array:
    return np.append(0, np.cumsum(np.bincount(segment, minlength=n_segments)))


def for_kernel(column: Array, small_dtype: Any = None) -> Array:
    """A contiguous read-only view, so that the caller's flags cause no second compilation."""
    view = np.ascontiguousarray(column, small_dtype if column.size <= SMALL else None).view()
    view.flags.writeable = False
    return view


def widened(time: Array) -> Array:
    """Times in the table's type. Adding zero turns -0.0 into 0.0, whose bits sort properly."""
    return np.add(time, 0, dtype=np.float64 if time.dtype.kind == "f" else np.int64)
