"""The date of each record's time 0, as a decimal year; and follow-up within a calendar period.

A year has 365.25 days, and a date counts from five eighths of its day. So from 1901 to 2099 each
date falls strictly within its own year, and the days between two dates stay whole.
"""

import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from fastsurv._choices import DAYS_IN
from fastsurv._errors import InputError
from fastsurv._kernels.derived import NAT
from fastsurv._records.follow_up import cutoff_moment, dates_of, typed_dates
from fastsurv._records.meanings import Meanings, is_arrow_text
from fastsurv._records.records import NO_ENTRY, LeftOut, Records, callers_rows
from fastsurv._records.values import as_floats, bad_value, exactly, first
from fastsurv._request.roles import DATE, members
from fastsurv._runtime.arrays import in_shares, sample
from fastsurv._runtime.threads import blocks
from fastsurv._sources.batch import Raw
from fastsurv._sources.column import Column, if_any
from fastsurv._sources.ticks import DAY
from fastsurv._types import Array

_YEAR = DAYS_IN["years"]
_DECIMAL = re.compile(r"\s*\d{4}([.,]\d*)?\s*")
_PACKED = 10_000_000  # a number so large spells a date, as 20150301 does
_IN_CACHE = 1 << 14


def year_of(days: Any) -> Any:
    return 1970 + (days + 0.625) / _YEAR


def decimal_years(meanings: Meanings, raw: Raw) -> Column:
    if typed_dates(raw) is None and _holds_years(meanings, raw):
        return replace(meanings, numeric=[DATE, *meanings.numeric]).numbers(raw)
    columns = meanings.batch.columns
    others = members(columns, "start") + members(columns, "time") if "start" in columns else []
    ticks, years = dates_of(meanings, raw, [*others, DATE]), np.empty(len(raw.cells))

    def convert(share: slice) -> bool:
        for own in blocks(share.stop - share.start, _IN_CACHE):
            years[share][own] = year_of(ticks.values[share][own] / ticks.per_day)
        return not ticks.values[share].size or ticks.values[share].min() > NAT

    is_complete = in_shares(convert, years.size, meanings.workers)
    missing = None if is_complete else if_any(ticks.values == NAT)
    return Column(years, missing).without(meanings.excluded)


def _holds_years(meanings: Meanings, raw: Raw) -> bool:
    if meanings.date_format == "serial":
        return False
    column = meanings.column(raw) if not is_arrow_text(raw.cells) else meanings.coded(raw)
    if (gaps := column.is_missing()).all():
        return True
    some = Column(sample(column.values, gaps), None, column.levels).decoded().tolist()
    return any(
        _DECIMAL.fullmatch(own) if isinstance(own, str) else _is_number(own) and own < _PACKED
        for own in some
    )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) or type(value).__name__ == "Decimal"


def period_of(given: Any) -> tuple[float, float]:
    """As decimal years."""
    wrong = InputError(
        "period must be a start and a later end, each a year, a date or None: the years 2015 to "
        f"2019 are (2015, 2020). It is {given!r:.80}"
    )
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
        raise wrong

    def moment(own: Any, open_end: float) -> float:
        if own is None:
            return open_end
        if isinstance(own, str) and _DECIMAL.fullmatch(own):
            return float(own.replace(",", "."))
        if isinstance(own, Real) and not isinstance(own, np.timedelta64):
            if not _PACKED < float(own) < np.inf:
                return float(own) if np.isinf(float(own)) or 1000 <= float(own) < 10_000 else np.nan
            own = f"{own:.0f}"
        try:
            days = cutoff_moment(own, None) / DAY
        except InputError:
            raise wrong from None
        return year_of(days - 0.5 * (days % 1 == 0))  # before the deaths of that day

    start, end = map(moment, given, (-np.inf, np.inf))
    if not start < end:
        raise wrong
    return start, end


def numbers_of(records: Records, role: str) -> Array:
    """One of the ``extra`` columns, without a copy if it holds plain numbers."""
    column = records.extra[role]
    if column.levels is None and column.values.dtype.kind in "iuf":
        return column.values
    with callers_rows(records.rows):
        return as_floats(records.name(role), column.without(records.skip).filled())


def keep_period(records: Records, period: tuple[float, float], days_per_unit: float) -> None:
    """Each record enters no earlier than the period's start, and is censored at its end."""
    records.check_times()
    date, time = numbers_of(records, DATE), exactly(records.name("time"), records.time, np.float64)
    given, n = records.entry, time.size
    entry, until, event, is_out = np.empty(n), np.empty(n), np.empty(n, bool), np.empty(n, bool)
    for own in blocks(n, _IN_CACHE):
        with np.errstate(invalid="ignore"):  # rounded, so that whole days stay whole
            opens, closes = (
                np.round((edge - date[own].astype(np.float64)) * _YEAR, 6) / days_per_unit
                for edge in period
            )
        late = np.where(opens > 0, opens, NO_ENTRY)
        entry[own] = late if given is None else np.maximum(late, given[own])
        until[own] = np.minimum(time[own], closes)
        event[own] = records.event[own] & (time[own] <= closes)
        is_out[own] = (closes <= 0) | (entry[own] >= until[own])
    unknown = ~np.isfinite(date) if records.skip is None else ~(np.isfinite(date) | records.skip)
    if unknown.any():
        with callers_rows(records.rows):
            raise bad_value(records.name(DATE), date, first(unknown), "is not a date")
    records.left_out = records.left_out.plus(LeftOut(0, records.how_many(is_out)))
    records.leave_out(is_out)
    records.time, records.entry, records.event, records.is_mixed = until, entry, event, True
