"""Group and stratum labels as small integer codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._runtime.threads import shares, thread_map
from fastsurv._sources.containers import Column, Order, object_array
from fastsurv._types import Array

MAX_GROUPS = 2000  # the covariance is groups x groups
_SAMPLE = 4096


@dataclass(frozen=True, eq=False)
class Levels:
    """The labels in use, in their final order."""

    values: Array
    order: Order = "sorted"
    declared: tuple[Any, ...] = ()  # a categorical's levels, unused ones too, for adding tables

    def __len__(self) -> int:
        return self.values.size

    def labels(self) -> tuple[Any, ...]:
        return self._labels

    @cached_property
    def _labels(self) -> tuple[Any, ...]:
        if self.values.dtype.kind in "mM":
            return tuple(self.values)
        if self.values.dtype.kind == "O":
            return tuple(v.item() if isinstance(v, np.number | np.str_) else v for v in self.values)
        return tuple(self.values.tolist())

    def take(self, index: Any) -> "Levels":
        return Levels(self.values[index], self.order, self.declared)


class Coded(NamedTuple):
    """``codes`` run from 0 and use every one of ``levels``."""

    codes: Array
    levels: Levels


def sort_order(values: Array) -> Array:
    if values.dtype.kind != "O":
        return np.argsort(values, kind="stable")
    items = values.tolist()
    try:
        order = sorted(range(len(items)), key=items.__getitem__)
    except TypeError:  # labels of several types have no order of their own
        order = sorted(range(len(items)), key=lambda i: (type(items[i]).__name__, str(items[i])))
    return np.array(order, dtype=np.int64)


def with_integer_values(column: Column) -> Column:
    """The same labels with integer ``values``, which kernels can read."""
    values = column.values
    if values.dtype.kind == "b":
        return Column(values.view(np.int8), None, np.array([False, True]))
    if values.dtype.kind in "iu" and values.dtype != np.uint64:
        return column
    if values.dtype.kind == "f" and 0 <= values.min() <= values.max() < _SAMPLE:
        whole = values.astype(np.int32)
        if (whole == values).all():
            return Column(whole, None, np.arange(_SAMPLE, dtype=np.float64))
    if column.levels is not None:
        return column._replace(values=values.astype(np.int64))
    levels = np.unique(values[:: values.size // _SAMPLE + 1])
    codes = np.searchsorted(levels, values)
    if not (levels.take(codes, mode="clip") == values).all():
        levels, codes = np.unique(values, return_inverse=True)
    return Column(codes, None, levels)


def value_range(values: Array, workers: int | None) -> tuple[int, int]:
    def extremes(part: slice) -> tuple[int, int]:
        return int(values[part].min()), int(values[part].max())

    lows, highs = zip(*thread_map(extremes, shares(values.size, workers), workers), strict=True)
    return min(lows), max(highs)


def order_used(column: Column, used: Array) -> tuple[Array, Levels]:
    """For the increasing integer values in use: the final code of each, and the levels."""
    if column.levels is None:
        return np.arange(used.size), Levels(used)
    values = column.levels[used]
    if column.order != "sorted":
        return np.arange(used.size), Levels(values, column.order, tuple(column.levels))
    order = sort_order(values)
    return np.argsort(order), Levels(values[order])


def encode(column: Column, workers: int | None = 1) -> Coded:
    """Codes for a column with no missing rows. Its own array serves when it already fits."""
    if not column.values.size:
        return Coded(np.zeros(0, np.int32), Levels(np.zeros(0)))
    column = with_integer_values(column)
    values = column.values
    low, high = value_range(values, workers)
    if high - low > 4 * values.size + _SAMPLE:
        used, codes = np.unique(values, return_inverse=True)
        final, levels = order_used(column, used)
        return Coded(final.astype(np.int32)[codes], levels)
    offsets = np.subtract(values, low, dtype=np.int64) if low else values
    seen = np.zeros(high - low + 1, bool)
    seen[offsets[:: values.size // _SAMPLE + 1]] = True
    if not seen.all():
        seen[offsets] = True
    used = np.flatnonzero(seen)
    final, levels = order_used(column, used + low)
    if np.array_equal(final, used):
        return Coded(offsets, levels)
    recode = np.zeros(seen.size, np.int32)
    recode[used] = final
    return Coded(recode[offsets], levels)


def cross(columns: Sequence[Column], workers: int | None) -> Coded:
    """One code per combination that occurs. Several columns give tuples, which are sorted."""
    if len(columns) == 1:
        return encode(columns[0], workers)
    factors = [encode(column._replace(order="sorted"), workers) for column in columns]
    codes, parts = factors[0].codes, [factors[0].levels.values]
    for factor in factors[1:]:
        width = len(factor.levels)
        codes, pairs = encode(Column(codes.astype(np.int64) * width + factor.codes))
        outer, inner = np.divmod(pairs.values.astype(np.int64), width)
        parts = [*(part[outer] for part in parts), factor.levels.values[inner]]
    labels = zip(*(Levels(part).labels() for part in parts), strict=True)
    return Coded(codes, Levels(object_array(list(labels))))


def unite(all_levels: Sequence[Levels]) -> tuple[Levels, list[Array]]:
    """The union of several sets of levels, and where each one's levels fall in it."""
    kinds = {levels.values.dtype.kind for levels in all_levels}
    declared = tuple(dict.fromkeys(v for levels in all_levels for v in levels.declared))
    if len(kinds) == 1 and kinds != {"O"} and not declared:
        values = np.unique(np.concatenate([levels.values for levels in all_levels]))
        return Levels(values), [np.searchsorted(values, levels.values) for levels in all_levels]
    labels = [levels.labels() for levels in all_levels]
    if {all(isinstance(v, str) for v in own) for own in labels} == {True, False} and any(
        levels.values.dtype.kind in "biuf" for levels in all_levels
    ):
        raise InputError("labels are numbers in one table and text in another; use one type")
    used = dict.fromkeys(v for own in labels for v in own)
    listed = [v for v in Levels(object_array(declared)).labels() if v in used]
    others = object_array(list(used.keys() - set(listed)))
    values = object_array([*listed, *others[sort_order(others)]])
    order: Order = "sorted"
    if declared:
        # Levels that merely happen to be listed one after another are not an ordered scale.
        agree = all(
            levels.order == "ordered" and levels.declared == declared for levels in all_levels
        )
        order = "ordered" if agree else "levels"
    position = {label: i for i, label in enumerate(values)}
    return Levels(values, order, declared), [np.array([position[v] for v in own]) for own in labels]


def check_group_count(n_groups: int, name: str = "group") -> None:
    if n_groups > MAX_GROUPS:
        raise InputError(
            f"{name} has at least {n_groups:,} distinct values, and the limit is {MAX_GROUPS:,}. "
            "Is it an ID or a measurement? Matched sets belong in strata."
        )
