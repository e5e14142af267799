"""Building a table by sorting, with a cell for each record."""

from functools import lru_cache
from typing import Any

import numpy as np

from fastsurv._kernels import keys as kernels
from fastsurv._kernels.tags import tag_bits
from fastsurv._records.labels import Levels, order_used
from fastsurv._records.records import Records
from fastsurv._runtime.arrays import SMALL
from fastsurv._runtime.sorting import NO_PAYLOAD, InvalidTimeError, Sorted, sort_records
from fastsurv._tabulation.table import NONE, Table, described, widened
from fastsurv._types import Array

_FLOAT, _BOOL, _INT = np.dtype("f8"), np.dtype("?"), np.dtype("i8")


def sort_table(records: Records, workers: int | None) -> Table:
    counts, weights = records.counts, records.sample_weight
    if counts is not None and weights is not None:
        return table_of_rows(records, workers)[0]
    amount, group = counts if weights is None else weights, records.group
    is_bare = amount is None and records.entry is None and records.strata is None
    if (
        is_bare
        and records.skip is None
        and records.causes is None
        and group.values.size <= SMALL
        and group.values.dtype.char in "bhilBHI"
    ):
        table = small_table(records.time.copy(), records.event.copy(), group.values.astype(_INT))
        if table is not None:
            table.left_out, (final, levels) = (
                records.left_out,
                order_used(group, table.groups.values),
            )
            table.has_cluster = records.cluster is not None
            return table.relabelled(levels, final)
    levels = records.coded_groups(workers).levels
    time, tag, starts, carried = _sorted(records, NO_PAYLOAD if amount is None else amount, workers)
    count = NONE if counts is None else carried.astype(np.float64, copy=False)
    weight = NONE if weights is None else carried
    return described((time, tag, starts, count, weight, NONE), levels, records)


def table_of_rows(records: Records, workers: int | None) -> tuple[Table, Array]:
    """The table, and the record that each cell came from."""
    time, tag, starts, row = _sorted(records, np.arange(records.time.size), workers)
    count = NONE if records.counts is None else records.counts[row].astype(np.float64)
    weight, squares = NONE if records.sample_weight is None else records.sample_weight[row], NONE
    if count.size and weight.size:
        weight, squares = count * weight, count * weight**2
    levels = records.coded_groups(workers).levels
    return described((time, tag, starts, count, weight, squares), levels, records), row


def _sorted(records: Records, payload: Array, workers: int | None) -> Sorted:
    codes, levels = records.coded_groups(workers)
    given, cause_bits = records.columns(codes), records.causes.bits if records.causes else 0
    rest = payload, tag_bits(len(levels)) + cause_bits, records.n_strata, workers, cause_bits

    def normalised() -> Sorted:
        return sort_records([own._replace(time=widened(own.time)) for own in given], *rest)

    try:
        return normalised() if records.time.size <= SMALL else sort_records(given, *rest)
    except InvalidTimeError:
        records.check_times()  # if this passes, the time was -0.0
        return normalised()


def small_table(time: Array, event: Array, group: Array) -> Table | None:
    """The table of a few valid float64 times in a few groups, or else None.

    On a few hundred records, laying out buckets would cost more than the test.
    """
    n = time.size
    if time.dtype.char != "d" or n > SMALL:
        return None
    keys = np.empty(n, np.uint64)
    base, low, k = kernels.pack_small(time.view(_INT), event, group, keys)
    if not k:
        return None
    keys.sort()
    tag = np.empty(n, np.int32)
    kernels.unpack_bucket(keys, tag, 0, base, kernels.SMALL_TAG_BITS)
    return Table(keys.view(_FLOAT), tag, np.array((0, n)), NONE, NONE, NONE, consecutive(low, k))


def plain_table(time: Any, event: Any, group: Any) -> Table | None:
    """The same for plain arrays, for which even reading them as records would cost more."""
    return small_table(time, event, group) if are_plain(time, event, group) else None


def are_plain(time: object, event: object, group: object) -> bool:
    if not (type(time) is np.ndarray and type(event) is np.ndarray and type(group) is np.ndarray):
        return False
    return (
        time.ndim == event.ndim == group.ndim == 1
        and len(time) == len(event) == len(group) > 0
        and (time.dtype is _FLOAT or time.dtype == _FLOAT)
        and group.dtype is _INT
        and (event.dtype is _BOOL or event.dtype in (_INT, _FLOAT))
    )


@lru_cache(maxsize=32)
def one_stratum(n: int) -> Array:
    return np.array((0, n))


@lru_cache(maxsize=32)
def consecutive(low: int, k: int) -> Levels:
    return Levels(low + np.arange(k))
