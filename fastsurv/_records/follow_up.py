"""Follow-up that is worked out: from the first of several columns, and from two dates."""

from collections.abc import Sequence
from functools import cache, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, RowError
from fastsurv._kernels import derived
from fastsurv._kernels.derived import NAT
from fastsurv._records import dates
from fastsurv._records.meanings import Meanings
from fastsurv._records.values import as_times, check_lengths, common_times, first, with_unit
from fastsurv._request.roles import members
from fastsurv._runtime.arrays import for_kernel, in_shares, looked_up
from fastsurv._runtime.threads import shares, thread_map
from fastsurv._sources.batch import Raw
from fastsurv._sources.column import Column, if_any
from fastsurv._sources.ticks import DAY, Ticks, as_ticks
from fastsurv._types import Array, Arrow, Label

_NEVER = np.iinfo(np.int64).max


class FollowUp(NamedTuple):
    time: Column
    cut: Array | None = None  # the rows that end after the cutoff
    starts_later: Array | None = None


def first_time(meanings: Meanings, role: str, days_per_unit: float | None) -> Column:
    """In each row, the first of the role's columns that is not missing."""
    raws = meanings.batch.columns
    if role + "[1]" not in raws:
        return meanings.numbers(raws[role], days_per_unit)
    names, columns = [], []
    for raw in map(raws.__getitem__, members(raws, role)):
        column = meanings.numbers(raw, days_per_unit)
        columns.append(column._replace(missing=column.all_missing(meanings.workers)))
        names.append(raw.name)
    check_lengths(names, [column.values for column in columns])
    known = {
        n: c
        for n, c in zip(names, columns, strict=True)
        if c.missing is None or not c.missing.all()
    }
    if not known:
        return columns[0]
    times, unit = common_times([(n, *as_times(n, c.filled())) for n, c in known.items()])
    gaps = [column.is_missing() for column in known.values()]
    values = _first_known(times, gaps, meanings.workers)
    return Column(with_unit(values, unit), if_any(reduce(np.logical_and, gaps)))


def _first_known(columns: Sequence[Array], gaps: Sequence[Array], workers: int | None) -> Array:
    if len(columns) == 1:
        return columns[0]
    out = np.empty(columns[0].size, columns[0].dtype)

    def job(rows: slice) -> bool:
        so_far = for_kernel(columns[-1][rows])
        for own, gap in zip(columns[-2::-1], gaps[-2::-1], strict=True):
            derived.overlay(for_kernel(own[rows]), for_kernel(gap[rows]), so_far, out[rows])
            so_far = for_kernel(out[rows])
        return True

    in_shares(job, out.size, workers)
    return out


def date_rule(meanings: Meanings, roles: Sequence[str], raw: Raw) -> Any:
    """From a cell to its microseconds, None if it is missing, or a ValueError."""
    origin = meanings.batch.origin
    known = origin.dates if origin else {}  # each batch has much the same few thousand

    def day_or_month_first(text: Arrow) -> str | None:
        return dates.shown_order(text.unique().drop_null().to_pylist())

    @cache
    def order() -> str | None:
        return meanings.settled(roles, day_or_month_first)

    def rule(value: Label) -> int | None:
        if (key := (roles[0], value)) not in known:
            if meanings.is_missing(value):
                return None
            found = dates.microseconds(value, meanings.date_format, order, raw.serial_zero)
            if len(known) > dates.MAX_REMEMBERED:
                return found
            known[key] = found
        return known[key]

    return rule


def typed_dates(raw: Raw) -> Ticks | None:
    return as_ticks(raw.name, raw.cells if raw.as_dates is None else raw.as_dates)


def dates_of(meanings: Meanings, raw: Raw, roles: Sequence[str]) -> Ticks:
    if (ticks := typed_dates(raw)) is None:
        codes, found = meanings.by_value(raw, date_rule(meanings, roles, raw))
        table = np.array([NAT if own is None else own for own in found])
        return Ticks.of(Column(looked_up(table, codes.values), codes.missing), DAY)
    meanings.check_size(raw, ticks.values.size)
    return ticks


def first_date(meanings: Meanings, role: str) -> Ticks:
    raws = meanings.batch.columns
    roles, own = members(raws, "start") + members(raws, "time"), members(raws, role)
    each = [dates_of(meanings, raws[name], roles) for name in own]
    if len(each) == 1:
        return each[0]
    check_lengths([raws[name].name for name in own], [ticks.values for ticks in each])
    per_day = _common_tick([ticks.per_day for ticks in each])
    columns = [ticks.counting(per_day).values.astype(np.int64, copy=False) for ticks in each]
    return Ticks(_first_known(columns, [c == NAT for c in columns], meanings.workers), per_day)


def _common_tick(per_day: Sequence[int]) -> int:
    """Nanoseconds reach only the years from 1678 to 2262, so other dates are never put in them."""
    return max(per_day) if min(per_day) > DAY else min(max(per_day), DAY)


def cutoff_moment(cutoff: Any, date_format: str | None) -> int:
    if isinstance(cutoff, np.datetime64):
        cutoff = cutoff.astype("M8[us]").item()
    try:
        if cutoff is None or cutoff != cutoff:
            raise ValueError
        order = date_format if date_format in ("dmy", "mdy") else None
        return dates.microseconds(cutoff, order, lambda: None)
    except (ValueError, TypeError):
        raise InputError(
            f'cutoff must be a date such as "2023-12-31", not {cutoff!r:.60}; '
            "to stop at a length of follow-up, use horizon"
        ) from None


def between_dates(meanings: Meanings, cutoff: Any, days_per_unit: float) -> FollowUp:
    raws, workers = meanings.batch.columns, meanings.workers
    start, end = first_date(meanings, "start"), first_date(meanings, "time")
    check_lengths([raws["start"].name, raws["time"].name], [start.values, end.values])
    per_day, last, day_end = _common_tick([start.per_day, end.per_day]), _NEVER, 0
    if cutoff is not None:
        moment = cutoff_moment(cutoff, meanings.date_format)
        per_day = max(per_day, DAY) if moment % DAY else per_day
        last = min(max(moment * per_day // DAY, -_NEVER), _NEVER - per_day)
        day_end = last if moment % DAY else last + per_day
    start, end = (own.counting(min(own.per_day, per_day)) for own in (start, end))
    scales = per_day // start.per_day, per_day // end.per_day
    clock = derived.Clock(*scales, last, day_end, float(per_day), days_per_unit)
    time, found = np.empty(end.values.size), np.empty(end.values.size, np.uint8)

    def job(rows: slice) -> int:
        a, b = (for_kernel(own.values[rows], np.int64) for own in (start, end))
        return derived.elapsed(a, b, clock, time[rows], found[rows])

    every = reduce(or_, thread_map(job, shares(time.size, workers), workers))
    if every and meanings.excluded is not None:
        found *= ~meanings.excluded

    def rows(flag: int) -> Array | None:
        return if_any((found & flag) > 0) if every & flag else None

    if (backwards := rows(derived.BACKWARDS)) is not None:
        row = first(backwards)
        a, b = (dates.shown(int(own.values[row]) * DAY // own.per_day) for own in (start, end))
        raise RowError(raws["time"].name, row, f"{b} is before the start, {a}")
    if (endless := rows(derived.ENDLESS)) is not None:
        remedy = "give cutoff the date at which follow-up closed"
        if (time[endless] * days_per_unit > 10 * derived.LONGEST_DAYS).any():
            raise RowError(
                raws["time"].name,
                int((time * endless).argmax()),
                f"the follow-up is infinite; {remedy}",
            )
        meanings.notes.caution(
            "some follow-up lasts over 1,000 years. "
            f"If an end such as 9999-12-31 means none yet, {remedy}"
        )
    if rows(derived.SAME_DAY) is not None:
        meanings.notes.caution(
            "some records end later on the day of the cutoff, and are censored at its start; "
            f'to keep that day, give cutoff="{dates.shown(moment)} 23:59:59"'
        )
    column = Column(time, rows(derived.NO_DATE)).without(meanings.excluded)
    return FollowUp(column, rows(derived.CUT), rows(derived.STARTS_LATER))
