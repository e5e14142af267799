"""The first pass of a regression: all the records, or of too long a stream an even sample."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from fastsurv._dataset import Dataset
from fastsurv._errors import InputError
from fastsurv._records.covariates import plain_numbers
from fastsurv._records.labels import Levels, encode, unite
from fastsurv._records.records import MixedError, Records, callers_rows, concatenated
from fastsurv._regression.terms import check_levels
from fastsurv._request import Request
from fastsurv._sources.batch import Fold
from fastsurv._sources.column import Column

T = TypeVar("T")

KEPT_VALUES = 1 << 24  # a stream with up to this many is read once, and held in memory
_SAMPLED_RECORDS = 1 << 18


class Gathered(NamedTuple):
    records: Records  # its labels are codes among ``levels`` only if it is whole
    levels: dict[str, Levels]
    stride: int = 1


def decided(attempt: Callable[[Request], T], request: Request) -> T:
    """A covariate that any batch takes for labels is labels in all."""
    try:
        return attempt(request)
    except MixedError as error:
        return decided(attempt, as_decided(request, {error.args[0]}, request.undecided))


def as_decided(request: Request, labelled: set[str], undecided: frozenset[str]) -> Request:
    return request._replace(
        numbers=tuple(own for own in request.numbers if own[0] not in labelled),
        labels=request.labels + tuple(own for own in request.numbers if own[0] in labelled),
        undecided=undecided - labelled,
    )


def gathered(request: Request, most: float, warns: bool = True) -> tuple[Dataset, Gathered]:
    """``most`` is the number of values to keep."""
    data = Dataset(request, warns)
    if not data.is_streamed:
        return data, data.first_pass(_coded, Fold(partial(_joined, most), _size))[0]
    found, left_out = data.first_pass(partial(_of_batch, most), Fold(partial(_joined, most), _size))
    found.records.left_out = left_out
    return data, found


def plain_columns(records: Records) -> dict[str, Column]:
    """Its ``extra`` columns, with every number stored as one."""
    extra = dict(records.extra)
    for role in extra.keys() - records.labelled:
        if (own := extra[role]).levels is not None or own.values.dtype.kind not in "biuf":
            with callers_rows(records.rows):
                extra[role] = plain_numbers(records.name(role), own.without(records.skip))
            if extra[role].values.dtype.kind == "m":
                raise InputError(f"{records.name(role)} holds durations; convert it to numbers")
    return extra


def _coded(records: Records, workers: int | None) -> Gathered:
    extra, levels = plain_columns(records), {}
    for role in records.labelled:
        codes, levels[role] = encode(extra[role], workers, records.skip)
        check_levels(records.name(role), len(levels[role]))
        extra[role] = levels[role].column(codes)
    return Gathered(replace(records, extra=extra), levels)


def _of_batch(most: float, records: Records, workers: int | None) -> Gathered:
    """Values are checked now, while a bad one can still be traced to its line."""
    records.check_times()
    found = _coded(records.compact(), workers)
    found.records.numbers()
    return _within(most, found)


def _size(found: Gathered) -> int:
    return found.records.time.size


def _thinned(found: Gathered, stride: int) -> Gathered:
    if stride == found.stride:
        return found
    rows = np.arange(0, _size(found), stride // found.stride)
    return Gathered(found.records.take(rows), found.levels, stride)


def _within(most: float, found: Gathered) -> Gathered:
    width = len(found.records.extra) + 2
    if found.stride == 1 and _size(found) * width <= most:
        return found
    excess = int(_size(found) // max(min(_SAMPLED_RECORDS, most / width), 1))
    return _thinned(found, found.stride << max(excess.bit_length(), found.stride == 1))


def _joined(most: float, a: Gathered, b: Gathered) -> Gathered:
    stride = max(a.stride, b.stride)
    records = concatenated(_thinned(a, stride).records, _thinned(b, stride).records)
    levels = {role: unite([own, b.levels[role]])[0] for role, own in a.levels.items()}
    for role, own in levels.items():
        check_levels(records.name(role), len(own))
    return _within(most, Gathered(records, levels, stride))
