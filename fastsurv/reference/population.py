"""Each record's way through a rate table, integrated one stretch at a time."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._types import Array
from fastsurv.reference.cells import is_missing, moment_of, spelt, values_of
from fastsurv.reference.data import NEVER, Data
from fastsurv.reference.derived import DAYS, is_pair
from fastsurv.reference.records import read


def decimal_year(value: Any) -> Any:
    """A date counts from 15:00, in years of 365.25 days."""
    if is_missing(value):
        return None
    value = value.to_timestamp() if hasattr(value, "to_timestamp") else value
    if isinstance(value, datetime.date | np.datetime64) or isinstance(spelt(value), str):
        return 1970 + (float(moment_of(value)) + 15 / 24) / 365.25
    if 1e7 < float(value) < np.inf:
        return decimal_year(datetime.date.fromisoformat(str(int(value))))
    return float(value)


@dataclass
class Population:
    """By the caller's row: the age and date at time 0, and the rates by age and year."""

    table: Any
    age: list[Any]
    date: list[Any]
    classes: list[Any]
    per_year: float

    def path(self, row: int, until: float) -> tuple[Array, Array]:
        """The times at which its rate may change, and its cumulative hazard at each."""
        table, age, date = self.table, float(self.age[row]), self.date[row]
        years = np.array([-np.inf]) if table.years is None or table.years.size < 2 else table.years
        changes = np.append(table.ages - age, years - date) * self.per_year
        times = np.unique([0, until, *changes[(changes > 0) & (changes < until)]])
        middles = (times[1:] + times[:-1]) / 2 / self.per_year
        if age < table.ages[0] or date < years[0]:
            raise InputError("a record is outside the rate table")
        ages = np.searchsorted(table.ages, age + middles, "right") - 1
        cells = ages, np.searchsorted(years, date + middles, "right") - 1
        rates = table.rates[self.classes[row]][cells]
        return times, np.append(0, np.cumsum(rates * np.diff(times) / self.per_year))

    def hazard(self, row: int, times: Any) -> Array:
        return np.interp(times, *self.path(row, float(np.max(times, initial=0))))


def _classes(rates: Any, match: Any, data: Any, n: int) -> tuple[list[list[Any]], list[Any]]:
    """The columns that are matched, and each row's class in the table, if it has one."""
    columns, meant = [], []
    for name in rates.by:
        own = (match or {}).get(name, name)
        own = (name, own) if isinstance(own, Mapping) else own
        column, codes = (
            own if isinstance(own, tuple) and isinstance(own[-1], Mapping) else (own, {})
        )
        codes = {spelt(code): label for code, label in codes.items()}
        columns.append(values_of(column, data))
        meant.append(
            [None if is_missing(v) else spelt(codes.get(spelt(v), v)) for v in columns[-1]]
        )
    known = {tuple(map(spelt, labels)): i for i, labels in enumerate(rates.labels)}
    return columns, [known.get(own) for own in zip(*meant, strict=True)] if meant else [0] * n


def cohort(
    columns: tuple[Any, Any, Any], place: tuple[Any, ...], period: Any, options: dict[str, Any]
) -> tuple[Data, Population]:
    """``place`` is the rates, the age, the date and how to match."""
    (rates, age, date, match), data = place, options.get("data")
    unit = options["time_unit"] = options.get("time_unit") or "days"
    date = columns[0][0] if date is None and is_pair(columns[0], data) else date
    ages = values_of(age, data)
    dates = [0.0] * len(ages) if date is None else list(map(decimal_year, values_of(date, data)))
    matched, classes = _classes(rates, match, data, len(ages))

    def within(d: Data) -> Data:
        start, end = (
            np.array([round((edge - dates[i]) * 365.25, 6) for i in d.row]) / DAYS[unit]
            for edge in period_in_years(period)
        )
        entry = np.maximum(d.entry, np.where(start > 0, start, NEVER))
        d = replace(d, time=np.minimum(d.time, end), event=d.event & (d.time <= end), entry=entry)
        is_kept = (end > 0) & (d.entry < d.time)
        d.left_out["n_excluded"] += int(d.count[~is_kept].sum())
        if not is_kept.any():
            raise InputError("nobody is followed in the period")
        return d.where(is_kept)

    window = None if period is None else within
    found = read(*columns, **options, also=[ages, dates, *matched], window=window)
    if found.is_dependent or any(classes[row] is None for row in found.row):
        raise InputError("the records must be independent, and each in the rate table")
    return found, Population(rates, ages, dates, classes, 365.25 / DAYS[unit])


def period_in_years(period: Any) -> Any:
    if period is None:
        return None

    def edge(own: Any) -> float:
        """A whole date is half a day earlier here, so that its deaths come after it."""
        is_number = not isinstance(own, datetime.date | np.datetime64) and not isinstance(
            spelt(own), str
        )
        is_day = 1e7 < float(own) < np.inf if is_number else moment_of(own) % 1 == 0
        return decimal_year(own) - is_day / 2 / 365.25

    ends = zip(period, (-np.inf, np.inf), strict=True)
    return tuple(open_end if own is None else edge(own) for own, open_end in ends)


class Sums(NamedTuple):
    """At each time, over the records at risk in the stretch that ends there."""

    start: Array  # their weight at its start
    end: Array
    survivors: Array
    events: Array
    squares: Array
    hazard: Array  # their expected deaths in it, without the weights w(t)
    doubt: Array  # their weights times how far their hazards are from straight, within a day


def sums_at(data: Data, population: Population, times: Array, is_weighted: bool) -> Sums:
    """``times`` must hold the start of follow-up, and every entry and exit."""
    found, day = Sums(*np.zeros((7, times.size))), population.per_year / 365.25
    for i, row in enumerate(data.row):
        (own,) = np.nonzero((times > data.entry[i]) & (times <= data.time[i]))
        path = population.path(row, data.time[i] + 2 * day)
        hazard, before = (np.interp(times[at], *path) for at in (own, np.maximum(own - 1, 0)))
        weight = np.exp(hazard * is_weighted)
        dies = data.event[i] & (times[own] == data.time[i])
        found.start[own] += data.w[i] * np.exp(before * is_weighted)
        found.end[own] += data.w[i] * weight
        found.survivors[own] += data.w[i] * weight * ~dies
        found.events[own] += data.w[i] * weight * dies
        found.squares[own] += data.q[i] * weight**2 * dies
        found.hazard[own] += data.w[i] * (hazard - before)
        earlier, later = (np.interp(times[own] + step, *path) for step in (-day, day))
        bend = np.abs(later - 2 * hazard + earlier) + (later - earlier) ** 2
        found.doubt[own] += data.w[i] * weight * bend
    return found


def over(top: Array, bottom: Array, otherwise: float = 0) -> Array:
    return np.divide(top, bottom, out=np.full(np.shape(top), float(otherwise)), where=bottom > 0)
