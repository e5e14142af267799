"""From records to a table, by the fastest exact route; and back."""

from dataclasses import replace

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.tags import cause_of, censored
from fastsurv._records.labels import Coded, classify, encode
from fastsurv._records.records import Records
from fastsurv._records.times import cut_short, merge_near_ties
from fastsurv._request import Request
from fastsurv._sources.column import Column
from fastsurv._tabulation.counting import count_table
from fastsurv._tabulation.sorting import sort_table
from fastsurv._tabulation.table import Subjects, Table
from fastsurv._types import Array


def build_table(records: Records, workers: int | None) -> Table:
    return count_table(records, workers) or sort_table(records, workers)


def adjusted(table: Table, request: Request) -> Table:
    """Apply ``timefix``, then ``horizon``. Both keep the order of times, so nothing is re-sorted.

    With delayed entry, the reader has merged near-ties and dropped late entrants already.
    """
    if request.start_time is not None:
        table = replace(table, start_time=request.start_time)
    if request.time_unit is not None:
        table = replace(table, time_unit=request.time_unit)
    if request.resolved and (cuts := request.resolved.cuts):
        table = replace(table, edges=tuple(cuts[role].edges for role in sorted(cuts)))
    if request.timefix and not table.has_entry:
        table = replace(table, time=merge_near_ties(table.time))
    if request.horizon is None:
        return table
    time, past = cut_short(table.time, request.horizon, table.unit)
    if past is None:
        return table
    if table.has_entry and (time[~table.is_exit] == time.max()).any():
        raise InputError("some records enter after the horizon; pass horizon to risk_table")
    causes = table.known_causes() if request.keeps_causes else None  # they outlast their events
    tag = np.where(past, censored(table.tag), table.tag)
    return replace(table, time=time, tag=tag, causes=causes)


def adjusted_records(records: Records, request: Request) -> Records:
    """The same for all the records, none of them skipped."""
    fixed = request.timefix and records.entry is None
    time = merge_near_ties(records.time) if fixed else records.time
    time, past = cut_short(time, request.horizon, records.unit)
    entry = None if records.entry is None else records.entry.astype(time.dtype, copy=False)
    event = records.event if past is None else records.event & ~past
    return replace(records, time=time, event=event, entry=entry)


def with_subjects(table: Table, records: Records, last_event: float = np.inf) -> Table:
    """The table of these ``spells``, with its subjects counted. Later events do not count."""
    assert records.subject is not None
    ids = records.subject.values
    if not (same := ids[1:] == ids[:-1]).any():
        return table
    subject, (codes, levels) = np.append(0, np.cumsum(~same)), records.coded_groups(None)
    with_event = subject[records.event & (records.time <= last_event)]
    group = table.groups.places_of(levels)[codes]

    def distinct(key: Array) -> Array:
        """The subjects at each value of the key. Few ever change it, and only those are sorted."""
        opens, changes = np.append(True, ~same), np.append(False, same & (key[1:] != key[:-1]))
        rows = np.flatnonzero(opens | changes)
        if changes.any():
            rows = rows[classify([subject[rows], key[rows]])[1]]
        return np.bincount(encode(Column(key[rows])).codes)

    per_group = per_curve = distinct(group)
    if records.strata:
        per_curve = distinct(group * records.n_strata + records.stratum)
    recur = bool((with_event[1:] == with_event[:-1]).any())
    go_on = bool((same & records.event[:-1] & (records.time[:-1] <= last_event)).any())
    return replace(table, subjects=Subjects(per_group, per_curve, recur, go_on))


def records_of(table: Table) -> Records:
    """Records that give this table, which has no entries."""
    strata = Coded(table.stratum.astype(np.int32), table.strata) if table.strata else None
    records = Records(table.time, table.is_event, table.groups.column(table.group), strata)
    records.counts, records.unit, records.left_out = table.counts, table.unit, table.left_out
    if (causes := table.causes) is not None:
        records.causes = causes
        records.cause = cause_of(table.tag).astype(np.uint8) if causes.bits else None
    if not table.is_weighted:
        return records
    # One heavy record and n - 1 light ones have a cell's sum of weights, and of their squares.
    n, mean = table.counts, table.weight / table.counts
    spread = np.sqrt(np.maximum(table.squares / n - mean**2, 0) / np.maximum(n - 1, 1))
    several = np.flatnonzero(n > 1)
    records = records.take(np.append(np.arange(n.size), several))
    records.counts = np.append(np.ones(n.size), n[several] - 1)
    light = np.maximum(mean - spread, 1e-17 * mean)[several]
    records.sample_weight = np.append(mean + spread * (n - 1), light)
    return records
