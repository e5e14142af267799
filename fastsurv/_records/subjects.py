"""Rows that belong to one subject: checking that they do not overlap, and joining them."""

from dataclasses import replace

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.columns import Columns
from fastsurv._records.identifiers import Keys, keys_of
from fastsurv._records.records import NO_ENTRY, Records
from fastsurv._records.values import with_unit
from fastsurv._results import format_value
from fastsurv._runtime.sorting import sort_records
from fastsurv._types import Array

_OTHERWISE = (
    "If they are different endpoints, keep one; if separate units, such as eyes, use cluster"
)


def spells(records: Records, workers: int | None) -> Records:
    """A row for each unbroken stretch in which nothing about a subject changes.

    So however its follow-up was split into rows, every method sees the same records. A subject's
    rows are next to each other afterwards.
    """
    records.check_times()
    records = records.compact(workers)
    assert records.subject is not None
    if records.extra:  # now, while a bad value can still be traced to its row
        records.numbers()
    keys, seen = (keys := keys_of(records.subject, workers)), np.zeros(keys.size, bool)
    seen[keys.codes] = True
    if np.count_nonzero(seen) == keys.codes.size:
        return records
    if records.entry is None:
        label = keys.label(int(np.bincount(keys.codes).argmax()))
        raise InputError(
            f"{records.name('id')}: the subject {label!r} has several rows. If they are intervals "
            f"of its follow-up, give their entry. {_OTHERWISE}"
        )
    if (order := _order(keys, records.time, workers)) is not None:
        records = records.take(order, workers)
        keys = keys._replace(codes=keys.codes[order])
    same = keys.codes[1:] == keys.codes[:-1]
    _check(records, keys, same)
    assert records.entry is not None
    continues = same & ~records.event[:-1] & (records.entry[1:] == records.time[:-1])
    fixed = [records.coded_groups(workers).codes, records.stratum, records.sample_weight]
    for values in (*fixed, *(column.values for column in records.extra.values())):
        if values is not None:
            continues &= values[1:] == values[:-1]
    if not continues.any():
        return records
    last = np.flatnonzero(np.append(~continues, True))
    return replace(records.take(last, workers), entry=records.entry[np.append(0, last[:-1] + 1)])


def _order(keys: Keys, time: Array, workers: int | None) -> Array | None:
    """The rows by subject and time, or None if they are so already."""
    codes = keys.codes
    if (codes[1:] >= codes[:-1]).all() and (
        (codes[1:] > codes[:-1]) | (time[1:] > time[:-1])
    ).all():
        return None
    source = Columns(time + 0, None, None, codes.astype(np.int32), None)
    return sort_records([source], np.arange(time.size), 0, keys.size, workers).payload


def _check(records: Records, keys: Keys, same: Array) -> None:
    """``same`` says whether each row but the first has the subject of the row before."""
    entry, time = np.asarray(records.entry), records.time

    def subject(row: int) -> str:
        return f"{records.name('id')}: the subject {keys.label(keys.codes[row])!r}"

    if (overlaps := same & (entry[1:] < time[:-1])).any():
        row = int(overlaps.argmax())
        ends = np.array([entry[row], time[row], entry[row + 1], time[row + 1]])
        a, b, c, d = map(format_value, with_unit(np.where(ends == NO_ENTRY, 0, ends), records.unit))
        is_slight = time[row] - entry[row + 1] < 1e-8 * time[row]
        remedy = "That is only round-off, which timefix=True mends" if is_slight else _OTHERWISE
        raise InputError(
            f"{subject(row)} has rows that overlap, ({a}, {b}] and ({c}, {d}]. {remedy}"
        )
    if records.cluster is not None:
        cluster = records.cluster.values
        if (moves := same & (cluster[1:] != cluster[:-1])).any():
            raise InputError(
                f"{subject(int(moves.argmax()))} is in more than one cluster; if subjects are "
                "numbered within each cluster, give id a list of both columns"
            )
