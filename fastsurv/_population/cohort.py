"""Records followed through a rate table, with the usual mistakes in them caught."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsurv._choices import DAYS_IN
from fastsurv._dataset import Dataset
from fastsurv._errors import InputError, warn
from fastsurv._passes import net
from fastsurv._passes.curves import Curves, curves_of
from fastsurv._passes.population import YEAR, Extremes, Followed, followed, grid_times, lexis_of
from fastsurv._population.matching import Matcher
from fastsurv._population.rate_table import OLDEST, RateTable
from fastsurv._records.calendar import period_of
from fastsurv._records.records import NoRecordsError
from fastsurv._records.values import time_points
from fastsurv._request import Request
from fastsurv._sources.arguments import column_of, is_name, is_streamed
from fastsurv._types import Array, TimeLike

_INDEPENDENT = "its variance is for independent records"
_OLDEST_SEEN = 120
_LAST_BAND = 80  # a table that ends before this age is probably cut short
_LARGEST_HAZARD = 200.0  # beyond this, the square of a weight could overflow in a sum
_SECONDS = np.dtype("m8[s]")


def as_number(name: str, value: TimeLike, time_unit: str) -> Any:
    """Times are plain numbers here, so a timedelta that is given as an option becomes one."""
    items = np.atleast_1d(value)
    if items.size and isinstance(items.flat[0], datetime.timedelta | np.timedelta64):
        found = time_points(name, value, _SECONDS) / 86_400 / DAYS_IN[time_unit]
        return found if np.ndim(value) else found.item()
    return value


def in_numbers(request: Request, period: Any = None) -> Request:
    """With its times counted in ``time_unit``, which is days by default."""
    unit = request.time_unit or "days"
    if period is not None and request.timefix:
        raise InputError("timefix cannot be combined with period; use round_to")
    moved = {
        name: as_number(name, getattr(request, name), unit)
        for name in ("horizon", "start_time", "round_to")
    }
    period = None if period is None else period_of(period)
    return request._replace(time_unit=unit, period=period, **moved)


def unit_is_assumed(request: Request) -> bool:
    """Whether nothing says that the times are in days."""
    columns = request.roles().columns
    if request.time_unit is not None or "start" in columns:
        return False
    if is_name(time := columns.get("time")) and not is_streamed(request.data):
        try:
            time = column_of(request.data, time)
        except Exception:  # reported when the column is read
            return True
    kind = str(getattr(time, "dtype", getattr(time, "type", ""))).lower()
    return not kind.startswith(("timedelta", "duration"))


@dataclass(eq=False)
class Cohort:
    request: Request
    data: Dataset
    matcher: Matcher
    curves: Curves

    @classmethod
    def of(cls, method: str, request: Request, matcher: Matcher, is_assumed: bool) -> "Cohort":
        """The first pass. ``is_assumed`` is whether the unit of time is."""
        try:
            table = (data := Dataset(request)).table
        except NoRecordsError as error:
            if request.period is None or error.cause:
                raise
            start, end = request.period
            raise InputError(
                f"nobody is followed in the period from {start:.6g} to {end:.6g}; {error} or period"
            ) from None
        table.refuse(method, cluster=_INDEPENDENT)
        cohort = cls(request, data, matcher, curves_of(table, request.workers))
        longest, unit = float(cohort.curves.last_time.max()), request.time_unit
        if longest * cohort.days_per_unit > OLDEST * YEAR:
            raise InputError(
                f"the longest time is {longest:,.6g} {unit}, which is over {OLDEST} years. If the "
                "times are in another unit, give it as time_unit; if one has no end, give a horizon"
            )
        if is_assumed and longest < 365:
            warn(
                f"the times are taken for days, but follow-up ends at {longest:.4g}. If they are "
                'years or months, pass time_unit="years" or time_unit="months"; if not, '
                'time_unit="days"'
            )
        return cohort

    @property
    def days_per_unit(self) -> float:
        return DAYS_IN[self.request.time_unit or "days"]

    def sums(self, grid: Array, is_weighted: bool) -> Followed:
        """The second pass."""
        rates = self.matcher.rates
        years = rates.years if rates.years is not None and rates.years.size > 1 else np.zeros(1)
        found = followed(
            self.data,
            self.curves,
            lexis_of(rates.ages, years, rates.rates),
            self.matcher.places,
            grid,
            self.days_per_unit,
            is_weighted=is_weighted,
            progress=False if self.data.is_streamed else self.request.progress,
        )
        _judge(found.extremes, rates, is_weighted)
        return found

    def expected(self) -> Array:
        """The deaths that the rates expect in each curve."""
        ends = np.array([self.curves.table.start, self.curves.last_time.max()], float)
        return self.sums(ends, is_weighted=False).expected.sum(axis=1)

    def on_grid(self, is_weighted: bool) -> "OnGrid":
        grid, is_exact = grid_times(self.curves, self.days_per_unit)
        sums, n_rows = self.sums(grid, is_weighted), self.curves.time.size
        n_kinds = is_weighted * (2 + self.curves.table.has_entry)
        moved = sums.moved.dense(n_rows * n_kinds).reshape(n_rows, n_kinds, 2)
        return OnGrid(self.curves, grid, sums, moved, is_exact)


@dataclass(eq=False)
class OnGrid:
    curves: Curves
    grid: Array
    sums: Followed
    moved: Array
    is_exact: bool  # whether every time of the data is on the grid

    def plain(self, curve: int) -> net.Weighted:
        return net.unweighted(self.curves, curve, self.grid, self.sums)

    def weighted(self, curve: int) -> net.Weighted:
        return net.weighted(self.curves, curve, self.grid, self.sums, self.moved)


def _judge(extremes: Extremes, rates: RateTable, is_weighted: bool) -> None:
    remedy = "If deaths were missed, censor those records earlier, or end follow-up with horizon"
    if is_weighted and extremes.hazard > _LARGEST_HAZARD:
        raise InputError(
            f"the rate table gives a record a chance of exp(-{extremes.hazard:.0f}) to live as "
            f"long as it did, so it cannot be weighted. Check the rates and time_unit. {remedy}"
        )
    if extremes.age > _OLDEST_SEEN:
        warn(f"a record is followed to the age of {extremes.age:.0f}. Check time_unit. {remedy}")
    if rates.ages.size > 2 and rates.ages[-1] < _LAST_BAND and extremes.age > rates.ages[-1] + 10:
        warn(
            f"a record is followed to the age of {extremes.age:.0f}, but the rate table's last is "
            f"{rates.ages[-1]:g}. Those rates hold on; if that is wrong, extend the table"
        )
    if (years := rates.years) is not None:
        end = years[-1] + (years[-1] - years[-2] if years.size > 1 else 1)
        if extremes.date > end + 1 and extremes.date > 2 * OLDEST:
            warn(
                f"follow-up reaches the year {int(extremes.date)}, but the rate table's last is "
                f"{years[-1]:g}. Those rates hold on; if that is wrong, extend the table"
            )
