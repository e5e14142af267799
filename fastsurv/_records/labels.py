"""Group and stratum labels as small integer codes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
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
from fastsurv._sources.column import Column, as_labels, object_array
from fastsurv._sources.orders import SORTED, Listing
from fastsurv._types import Array, Label

MAX_GROUPS = 2000  # the covariance is groups x groups
CHANGED = "the data changed between two passes over them; this method needs them to stay the same"
_NUMERAL = re.compile(r"0|-?[1-9]\d{0,14}|-?(0|[1-9]\d{0,8})\.(0|\d{0,5}[1-9])", re.ASCII)


@dataclass(frozen=True, eq=False)
class Levels:
    """The labels in use, in their final order."""

    values: Array
    order: Listing = SORTED

    def __len__(self) -> int:
        return self.values.size

    def labels(self) -> tuple[Label, ...]:
        return self._labels

    @cached_property
    def _labels(self) -> tuple[Label, ...]:
        return as_labels(self.values)

    def take(self, index: Array) -> "Levels":
        return Levels(self.values[index], self.order)

    def column(self, codes: Array) -> Column:
        """A column that ``encode`` turns back into these levels."""
        return Column(codes, None, self.values, self.order)

    def as_numbers(self) -> tuple["Levels", Array]:
        """A file's text labels as numbers, if each is exactly how one prints; and their places."""
        if self.order.parts:
            columns = zip(*self.labels(), strict=True)
            labels = list(zip(*map(_as_numbers, columns, self.order.parts), strict=True))
        elif (labels := _as_numbers(self.labels(), self.order)) is self.labels():  # type: ignore[assignment]
            return self, np.arange(len(self))
        order = self.order.arrange(labels)
        return Levels(object_array(labels)[order], self.order), np.argsort(order)

    def places_of(self, some: "Levels") -> Array:
        """Where each of a batch's levels is among these, which ``as_numbers`` may have changed."""
        if "O" not in (self.values.dtype.kind, some.values.dtype.kind) and self.order.is_sorted:
            places = np.searchsorted(self.values, some.values)
            if np.array_equal(self.values.take(places, mode="clip"), some.values):
                return places
        place = {label: i for i, label in enumerate(self.labels())}
        try:
            found = (v if v in place else _like(v, self.labels()[0]) for v in some.labels())
            return np.array([place[label] for label in found])
        except (KeyError, ValueError):
            raise InputError(CHANGED) from None


def _as_numbers(labels: Sequence[Label], order: Listing) -> Sequence[Label]:
    texts = [v for v in set(labels) if isinstance(v, str) and _NUMERAL.fullmatch(v)]
    number: dict[Label, float] = {text: float(text) if "." in text else int(text) for text in texts}
    if not order.is_sorted or len(set(number.values())) < len(set(labels)):  # as with 1 and 1.0
        return labels
    return [number[label] for label in labels]


def _like(label: Label, model: Label) -> Label:
    """The label as a number wherever the model has one."""
    if isinstance(label, tuple) and isinstance(model, tuple):
        return tuple(map(_like, label, model))
    return float(label) if isinstance(label, str) and not isinstance(model, str) else label


class Coded(NamedTuple):
    """``codes`` run from 0 and use every one of ``levels``. They may be as narrow as a byte."""

    codes: Array
    levels: Levels

    def in_use(self, skip: Array | None) -> "Coded":
        """Without the levels that no row has any longer."""
        codes, used = encode(Column(self.codes), 1, skip)
        return Coded(codes, self.levels.take(used.values))


def order_used(column: Column, used: Array) -> tuple[Array, Levels]:
    """For the increasing values in use: the final code of each, and the levels."""
    if column.levels is None:
        return np.arange(used.size), Levels(used)
    values, listing = column.levels[used], column.listing()
    if isinstance(column.order, str):
        return np.arange(used.size), Levels(values, listing)
    if values.dtype.kind != "O" and listing.is_sorted:
        order = np.argsort(values, kind="stable")
    else:
        order = listing.arrange(values.tolist() if listing.is_sorted else as_labels(values))
    return np.argsort(order), Levels(values[order], listing)


def in_use(column: Column, workers: int | None = 1) -> Array:
    """Whether any row that is not missing has each of the levels."""
    assert column.levels is not None
    seen, skip = np.zeros(column.levels.size, bool), column.missing
    if column.values.size and not (skip is not None and skip.all()):
        seen[sample(column.values, skip)] = True
        if not seen.all():
            seen[encode(Column(column.values), workers, skip).levels.values] = True
    return seen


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


def as_bytes(column: Column, workers: int | None) -> Column | None:
    """A column of numbers with levels 0, 1, ..., if a sample shows them all. None is then NaN."""
    values, skip = column.values, column.missing
    if column.levels is not None or values.dtype.char not in "bhilqBHIfd" or values.size <= SMALL:
        return None
    if not (some := sample(values, skip)).size or not 0 <= (high := some.max().item()) < 256:
        return None
    codes = _offsets(values, skip, 0, int(high), 0, workers)
    return (
        None
        if codes is None
        else Column(codes, skip, np.arange(int(high) + 1).astype(values.dtype))
    )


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
    """One code per combination that occurs. Several columns give tuples, in the order of each."""
    if len(columns) == 1:
        return encode(columns[0], workers, skip)
    factors = [encode(column, workers, skip) for column in columns]
    codes, parts = factors[0].codes, [factors[0].levels.values]
    for factor in factors[1:]:
        width = len(factor.levels)
        codes = codes.astype(code_type(parts[0].size * width + 1), copy=False) * width
        codes, pairs = encode(Column(np.add(codes, factor.codes, out=codes)), workers, skip)
        outer, inner = np.divmod(pairs.values.astype(np.int64), width)
        parts = [*(part[outer] for part in parts), factor.levels.values[inner]]
    labels = zip(*(Levels(part).labels() for part in parts), strict=True)
    order = Listing(parts=tuple(factor.levels.order for factor in factors))
    return Coded(codes, Levels(object_array(list(labels)), order))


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
    order = reduce(Listing.plus, (levels.order for levels in all_levels))
    if len(kinds) == 1 and kinds != {"O"} and order.is_sorted:
        values = np.unique(np.concatenate([levels.values for levels in all_levels]))
        return Levels(values), [np.searchsorted(values, levels.values) for levels in all_levels]
    labels = [levels.labels() for levels in all_levels]
    if {all(isinstance(v, str) for v in own) for own in labels} == {True, False} and any(
        levels.values.dtype.kind in "biuf" for levels in all_levels
    ):
        raise InputError("labels are numbers in one table and text in another; use one type")
    used = object_array(list(dict.fromkeys(v for own in labels for v in own)))
    values = used[order.arrange(used.tolist())]
    position = {label: i for i, label in enumerate(values)}
    return Levels(values, order), [np.array([position[v] for v in own]) for own in labels]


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
