"""One column as NumPy arrays, whatever held it."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from fastsurv._kernels.columns import ODD
from fastsurv._runtime.arrays import looked_up, screened
from fastsurv._sources.orders import SORTED, Listing
from fastsurv._types import Array, Label

# "levels" and "ordered" say that a column's levels stand in their order; the latter, on a scale.
Order = Literal["levels", "ordered"] | Listing


class Column(NamedTuple):
    """``values`` may hold anything on missing rows. A float NaN need not be marked missing."""

    values: Array
    missing: Array | None = None
    levels: Array | None = None  # if set, ``values`` index it
    order: Order = SORTED

    def listing(self) -> Listing:
        if isinstance(self.order, Listing):
            return self.order
        assert self.levels is not None
        return Listing(as_labels(self.levels), self.order == "ordered")

    def decoded(self) -> Array:
        if self.levels is None:
            return self.values
        if not self.levels.size:
            return np.zeros(self.values.size)
        return looked_up(self.levels, self.values)

    def all_missing(self, workers: int | None = 1) -> Array | None:
        """The rows that are missing, NaN included, or None if there are none."""
        if self.values.dtype.kind != "f":
            return self.missing
        flags, complete = screened(self.values, -np.inf, np.inf, False, workers)
        return either(self.missing, None if complete else flags == ODD)

    def is_missing(self) -> Array:
        missing = self.all_missing()
        return np.zeros(self.values.size, bool) if missing is None else missing

    def without(self, rows: Array | None) -> "Column":
        """With these rows missing too."""
        return self if rows is None else self._replace(missing=either(self.missing, rows))

    def filled(self) -> "Column":
        """With a level that some other row has on each missing row, so that none is at fault."""
        if self.levels is None or self.missing is None or self.levels.dtype.kind != "O":
            return self
        if self.missing.all():
            return self._replace(
                values=np.zeros(self.values.size, np.uint8), levels=self.levels[:1]
            )
        known = self.values[self.missing.argmin()]
        return self._replace(values=np.where(self.missing, known, self.values))

    def take(self, rows: Array | slice) -> "Column":
        missing = None if self.missing is None else if_any(self.missing[rows])
        return self._replace(values=self.values[rows], missing=missing)


def either(a: Array | None, b: Array | None) -> Array | None:
    return b if a is None else a if b is None or b is a else a | b


def if_any(mask: Array) -> Array | None:
    return mask if mask.any() else None


def object_array(values: Sequence[object]) -> Array:
    """Unlike ``np.array``, this keeps tuples whole and does not turn 1 or NaN into text."""
    return np.fromiter(values, dtype=object, count=len(values))


def as_labels(values: Array) -> tuple[Label, ...]:
    """As Python's own objects, but for dates and durations, which could lose their unit."""
    if values.dtype.kind in "mM":
        return tuple(values)
    if values.dtype.kind == "O":
        return tuple(v.item() if isinstance(v, np.number | np.character) else v for v in values)
    return tuple(values.tolist())
