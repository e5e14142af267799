"""From records to a table, by the fastest exact route."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.tags import EVENT
from fastsurv._records.labels import Coded, check_group_count, encode
from fastsurv._records.records import Records
from fastsurv._records.times import merge_near_ties
from fastsurv._records.values import exactly, time_point
from fastsurv._tabulation.counting import count_table
from fastsurv._tabulation.items import Items, arranged, tabulate
from fastsurv._tabulation.sorting import sort_table
from fastsurv._tabulation.table import NONE, Table, widened


def build_table(records: Records, workers: int | None, itemise: bool = False) -> Table:
    """``itemise`` asks that single records can be told from the table, as resampling needs."""
    weighted, delayed = records.sample_weight is not None, records.entry is not None
    # The variance of a weighted curve with delayed entry needs each record's entry and weight.
    itemise = (weighted or delayed) if itemise else (weighted and delayed)
    table = None if itemise else count_table(records, workers)
    if table is not None:
        check_group_count(len(table.groups), records.name("group"))
        return _described(table, records)
    if not itemise:
        return _described(sort_table(records, workers), records)
    group = _groups(records, workers)
    return tabulate(_items(records, group), _blank(records, group), itemise)


def record_table(records: Records, options: Mapping[str, Any]) -> Table:
    """A table that merges nothing: item i is record i."""
    group = _groups(records, options.get("workers"))
    return adjusted(arranged(_items(records, group), _blank(records, group)), options)


def _groups(records: Records, workers: int | None) -> Coded:
    group = encode(records.group, workers)
    check_group_count(len(group.levels), records.name("group"))
    return group


def _described(table: Table, records: Records) -> Table:
    table.strata = records.strata.levels if records.strata else None
    table.unit, table.n_dropped = records.unit, records.n_dropped
    table.has_entry = records.entry is not None
    return table


def _blank(records: Records, group: Coded) -> Table:
    return _described(Table(*[NONE] * 6, group.levels), records)


def _items(records: Records, group: Coded) -> Items:
    records.check_times()
    n = records.time.size
    count = np.ones(n) if records.counts is None else records.counts.copy()
    each = records.sample_weight
    return Items(
        time=widened(records.time),
        tag=4 * group.codes.astype(np.int32) + records.event,
        stratum=records.strata.codes.astype(np.int64) if records.strata else np.zeros(n, np.int64),
        count=count,
        weight=None if each is None else count * each,
        weight_squared=None if each is None else count * each * each,
        entry=None if records.entry is None else widened(records.entry),
    )


def adjusted(table: Table, options: Mapping[str, Any]) -> Table:
    """Apply ``timefix``, then ``horizon``. Both keep the order of times, so nothing is re-sorted.

    With delayed entry, ``read_records`` has merged near-ties and dropped late entrants already.
    """
    if options.get("timefix") and not table.has_entry:
        table = replace(table, time=merge_near_ties(table.time))
    if options.get("horizon") is None:
        return table
    horizon = time_point("horizon", options["horizon"], table.unit)
    time = table.time
    if table.has_entry and (time[~table.is_exit] >= horizon).any():
        raise InputError("some records enter after the horizon; pass horizon to risk_table")
    if horizon >= time.max():
        return table
    if time.dtype.kind == "i":
        time, horizon = (
            (exactly("time", time, float), horizon) if horizon % 1 else (time, int(horizon))
        )
    tag = np.where(time > horizon, table.tag & ~EVENT, table.tag)
    return replace(table, time=np.minimum(time, horizon + 0), tag=tag)
