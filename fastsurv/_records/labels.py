"""Group and stratum labels as small integer codes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.columns import mark_codes, offsets
from fastsurv._runtime.arrays import (
    SAMPLE,
    SMALL,
    code_type,
    for_kernel,
    in_shares,
    looked_up,
    part_of,
    sample,
)
from fastsurv._runtime.hashing import hash_array
from fastsurv._runtime.sorting import ranks
from fastsurv._sources.column import Column, Order, object_array
from fastsurv._types import Array, Label

MAX_GROUPS = 2000  # the covariance is groups x groups
CHANGED = "the data changed between two passes over them; this method needs them to stay the same"
_NUMERAL = re.compile(r"0|-?[1-9]\d{0,14}|-?(0|[1-9]\d{0,8})\.(0|\d{0,5}[1-9])", re.ASCII)


@dataclass(frozen=True, eq=False)
class Levels:
    """The labels in use, in their final order."""

    values: Array
    order: Order = "sorted"
    declared: tuple[Label, ...] = ()  # a categorical's levels, unused ones too, for adding tables

    def __len__(self) -> int:
        return self.values.size

    def labels(self) -> tuple[Label, ...]:
        return self._labels

    @cached_property
    def _labels(self) -> tuple[Label, ...]:
        if self.values.dtype.kind in "mM":
            return tuple(self.values)
        if self.values.dtype.kind == "O":
            return tuple(
                v.item() if isinstance(v, np.number | np.character) else v for v in self.values
            )
        return tuple(self.values.tolist())

    def take(self, index: Array) -> "Levels":
        return Levels(self.values[index], self.order, self.declared)

    def column(self, codes: Array) -> Column:
        """A column that ``encode`` turns back into these levels."""
        if not self.declared:
            return Column(codes, None, self.values, self.order)
        every, (places, _) = unite([self, replace(self, values=object_array(self.declared))])
        return Column(places[codes], None, every.values, self.order)

    def as_numbers(self) -> tuple["Levels", Array]:
        """A file's text labels as numbers, if each is exactly how one prints; and their places."""
        texts = [v for v in self.labels() if isinstance(v, str) and _NUMERAL.fullmatch(v)]
        values = object_array([float(text) if "." in text else int(text) for text in texts])
        if self.order != "sorted" or len(set(values)) < len(self):  # such as with 1 and 1.0
            return self, np.arange(len(self))
        order = sort_order(values)
        return Levels(values[order]), np.argsort(order)

    def places_of(self, some: "Levels") -> Array:
        """Where each of a batch's levels is among these, which ``as_numbers`` may have changed."""
        if "O" not in (self.values.dtype.kind, some.values.dtype.kind) and not self.declared:
            places = np.searchsorted(self.values, some.values)
            if np.array_equal(self.values.take(places, mode="clip"), some.values):
                return places
        place = {label: i for i, label in enumerate(self.labels())}
        try:
            return np.array([place[v if v in place else float(str(v))] for v in some.labels()])
        except (KeyError, ValueError):
            raise InputError(CHANGED) from None


class Coded(NamedTuple):
    """``codes`` run from 0 and use every one of ``levels``. They may be as narrow as a byte."""

    codes: Array
    levels: Levels

    def in_use(self, skip: Array | None) -> "Coded":
        """Without the levels that no row has any longer."""
        codes, used = encode(Column(self.codes), 1, skip)
        return Coded(codes, self.levels.take(used.values))


def sort_order(values: Array) -> Array:
    if values.dtype.kind != "O":
        return np.argsort(values, kind="stable")
    items = values.tolist()
    try:
        order = sorted(range(len(items)), key=items.__getitem__)
    except TypeError:  # labels of several types have no order of their own
        order = sorted(range(len(items)), key=lambda i: (type(items[i]).__name__, str(items[i])))
    return np.array(order, dtype=np.int64)


def order_used(column: Column, used: Array) -> tuple[Array, Levels]:
    """For the increasing values in use: the final code of each, and the levels."""
    if column.levels is None:
        return np.arange(used.size), Levels(used)
    values = column.levels[used]
    if column.order != "sorted":
        return np.arange(used.size), Levels(values, column.order, tuple(column.levels))
    order = sort_order(values)
    return np.argsort(order), Levels(values[order])


def encode(column: Column, workers: int | None = 1, skip: Array | None = None) -> Coded:
    """Codes for the rows that are not skipped, none of them missing. The others get any code."""
    if not column.values.size or (skip is not None and skip.all()):
        return Coded(np.zeros(column.values.size, np.uint8), Levels(np.zeros(0)))
    codes, values = _places(column.values, workers, skip)
    seen = np.zeros(values.size, bool)
    seen[sample(codes)] = True
    if not seen.all():
        mark_codes(for_kernel(codes, np.int32), seen)
    used = np.flatnonzero(seen)
    final, levels = order_used(column, values[used])
    if used.size == seen.size and (final == used).all():
        return Coded(codes, levels)
    table = np.zeros(seen.size, code_type(used.size))
    table[used] = final
    return Coded(looked_up(table, codes, workers), levels)


def _places(values: Array, workers: int | None, skip: Array | None) -> tuple[Array, Array]:
    """Increasing candidates, and each row's place among them: by subtraction, hash or sort."""
    if values.dtype.char in "?bhilqBHIfd":
        for kept in (sample(values, skip), values):  # guess the range, and then find it
            kept = kept[~skip] if kept is values and skip is not None else kept
            low, high = kept.min().item(), kept.max().item()
            if not (high - low < 4 * values.size + SAMPLE and abs(low) < 2**52 and low % 1 == 0):
                break
            if (codes := _offsets(values, skip, int(low), int(high), kept[0], workers)) is not None:
                return codes, np.arange(int(low), int(high) + 1).astype(values.dtype, copy=False)
    if skip is not None:
        values = np.where(skip, values[skip.argmin()], values)
    if (
        values.size > SMALL
        and values.dtype.kind != "V"
        and (hashed := hash_array(values, None, workers))
    ):
        rank, distinct = ranks(np.array(hashed[1], values.dtype))
        return looked_up(rank.astype(code_type(distinct.size)), hashed[0], workers), distinct
    rank, distinct = ranks(values, workers)
    return rank.astype(code_type(distinct.size), copy=False), distinct


def _offsets(
    values: Array, skip: Array | None, low: int, high: int, kept: float, workers: int | None
) -> Array | None:
    codes = np.empty(values.size, code_type(high - low + 1))
    values = values.view(np.uint8) if values.dtype == bool else values

    def job(rows: slice) -> bool:
        own = for_kernel(values[rows], np.float64 if values.dtype.kind == "f" else np.int64)
        return offsets(own, part_of(skip, rows), low, high, int(kept) - low, codes[rows])

    return codes if in_shares(job, values.size, workers) else None


def cross(columns: Sequence[Column], workers: int | None, skip: Array | None) -> Coded:
    """One code per combination that occurs. Several columns give tuples, which are sorted."""
    if len(columns) == 1:
        return encode(columns[0], workers, skip)
    factors = [encode(column._replace(order="sorted"), workers, skip) for column in columns]
    codes, parts = factors[0].codes, [factors[0].levels.values]
    for factor in factors[1:]:
        width = len(factor.levels)
        codes = codes.astype(code_type(parts[0].size * width + 1), copy=False) * width
        codes, pairs = encode(Column(np.add(codes, factor.codes, out=codes)), workers, skip)
        outer, inner = np.divmod(pairs.values.astype(np.int64), width)
        parts = [*(part[outer] for part in parts), factor.levels.values[inner]]
    labels = zip(*(Levels(part).labels() for part in parts), strict=True)
    return Coded(codes, Levels(object_array(list(labels))))


def classify(keys: Sequence[Array], workers: int | None = 1) -> tuple[Array, Array]:
    """Number the distinct rows of ``keys`` in sorted order; and give one row of each class."""
    n = keys[0].size
    classes, n_classes = np.zeros(n, np.int64), 1
    for key in keys:
        if n_classes == n:
            break
        rank, levels = encode(Column(key), workers)
        if n_classes > 1:
            rank, levels = encode(Column(classes * len(levels) + rank), workers)
        classes, n_classes = rank.astype(np.int64, copy=False), len(levels)
    member = np.empty(n_classes, np.int64)
    member[classes] = np.arange(n)
    return classes, member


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


def joined_codes(parts: Sequence[Coded]) -> Coded:
    levels, places = unite([part.levels for part in parts])
    codes = [own[part.codes] for own, part in zip(places, parts, strict=True)]
    return Coded(np.concatenate(codes).astype(code_type(len(levels))), levels)


def check_group_count(n_groups: int, name: str = "group") -> None:
    if n_groups > MAX_GROUPS:
        raise InputError(
            f"{name} has at least {n_groups:,} distinct values, and the limit is {MAX_GROUPS:,}. "
            "Is it an ID or a measurement? Matched sets belong in strata."
        )
