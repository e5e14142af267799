"""What the sections of a report share: the table, the outcome, and how times are shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsurv._digits import significant
from fastsurv._errors import InputError, warn
from fastsurv._plots.clock import SECONDS_IN, Clock, multiples, round_step
from fastsurv._records import statuses
from fastsurv._records.choice import check_pooling, chosen
from fastsurv._records.values import time_points, with_unit
from fastsurv._report.page import Page
from fastsurv._report.spelling import label
from fastsurv._request import RUN_OPTIONS, Request
from fastsurv._request.causes import Pooling
from fastsurv._risk_table import RiskTable
from fastsurv._tabulation.table import Table
from fastsurv._types import Array, Label, TimeLike

_ROUND_YEARS = (1, 5, 10)
_ACROSS = 3  # times in one table, so that it fits a printed page


@dataclass(frozen=True)
class Study:
    request: Request
    options: Mapping[str, Any]  # the data and run options, as they were given
    table: RiskTable  # with its causes
    causes: tuple[Label, ...]  # if there are several
    clock: Clock
    times: Array  # to read curves at, as numbers on the data's scale
    baseline: Label
    conf_type: Any
    conf_level: float

    @property
    def run(self) -> dict[str, Any]:
        return {name: self.options[name] for name in RUN_OPTIONS if name in self.options}

    @property
    def cause(self) -> Any:
        """Those that count in the curves, the tests and the model."""
        return self.options.get("cause", list(self.causes) or None)

    @property
    def is_specific(self) -> bool:
        """Whether some causes are censored."""
        return bool(self.causes) and not chosen(self.causes, self.cause).all()

    @property
    def cells(self) -> Table:
        return self.table._table

    @property
    def at(self) -> Array:
        """The times, as the methods take them."""
        return with_unit(self.times, self.cells.unit)

    @property
    def ci(self) -> str:
        return f"{100 * self.conf_level:g}% CI"

    @property
    def look(self) -> dict[str, Any]:
        return {"display_unit": self.clock.name, "percent": True}

    @property
    def in_unit(self) -> str:
        return f", {self.clock.name}" if self.clock.name else ""

    def duration(self, value: Any) -> str:
        if isinstance(value, np.timedelta64):
            value = value / np.ones((), self.cells.unit)
        if np.isnan(value):
            return "NR"
        shown = self.clock.to_shown(value)
        return f"{shown:,.0f}" if shown == round(shown) else significant(shown)

    def span(self, middle: Any, low: Any, high: Any) -> str:
        shown = list(map(self.duration, (middle, low, high)))
        return "NR" if set(shown) == {"NR"} else "{} ({} to {})".format(*shown)

    def time_names(self, times: Array) -> list[str]:
        """In the unit that is shown if all are round there, to within a day for a year."""
        clock, shown = self.clock, self.clock.to_shown(times)
        if clock.own < clock.shown:
            is_near = (np.abs(shown - shown.round()) < 1 / 365) & (shown > 0.5)
            shown = np.where(is_near, shown.round(), shown)
        if (shown.round(2) != shown).any() and self.cells.time_unit:
            clock, shown = Clock(self.cells.time_unit), times
        if not clock.name:
            return [f"Time {own:,.6g}" for own in shown]
        return [f"{own:,.6g} {clock.name[:-1] if own == 1 else clock.name}" for own in shown]

    def tables_at(
        self,
        page: Page,
        caption: str,
        first: Mapping[str, Sequence[str]],
        cells: Sequence[str],
        note: str = "",
    ) -> None:
        """``cells`` are by row and then time. Many times take several tables."""
        names = self.time_names(self.times)
        if len(set(names)) < len(names):
            names = [f"Time {own!r}" for own in self.times.tolist()]
        for lo in range(0, len(names), _ACROSS):
            columns = {names[i]: cells[i :: len(names)] for i in range(len(names))[lo:][:_ACROSS]}
            page.table(caption + " (continued)" * bool(lo), {**first, **columns}, note)


def percents(estimate: Array, lower: Array, upper: Array) -> list[str]:
    def shown(share: float) -> str:
        """A share that is not quite none or all must not look so."""
        text = f"{100 * share:.1f}".replace("-", "−")
        if float(f"{share:.3f}") in (0, 1) and min(abs(share), abs(1 - share)) > 1e-12:
            return "<0.1" if 0 < share < 0.5 else ">99.9" if 0.5 < share < 1 else text
        return text

    return [
        "-" if np.isnan(own) else shown(own) + f" ({shown(lo)} to {shown(hi)})" * bool(lo == lo)
        for own, lo, hi in zip(estimate, lower, upper, strict=True)
    ]


def by_group(groups: Sequence[Label]) -> dict[str, list[str]]:
    return {"Group": ["All" if len(groups) == 1 and own == "all" else label(own) for own in groups]}


def causes_of(table: RiskTable, cause: Any) -> tuple[Label, ...]:
    """Codes with no censoring among them are more likely a status of 1 and 2, and are refused."""
    cells, causes = table._table, table._table.known_causes()
    if len(causes.labels) < 2 or all(map(statuses.usual_word, causes.labels)):
        return ()
    if cause is None and causes.pooling is Pooling.REFUSED and not cells.per_group()[0].any():
        check_pooling(causes)
    return causes.labels


def clock_of(cells: Table, wanted: str | None) -> Clock:
    """Days are shown as years from three on."""
    longest = cells.time[cells.starts[1:] - 1].max()
    clock = Clock.of(cells.unit, cells.time_unit, longest, wanted)
    if wanted is None and clock.name == "days" and clock.to_shown(longest) >= 3 * 365:
        return Clock.of(cells.unit, cells.time_unit, longest, "years")
    return clock


def first_entry(cells: Table) -> Any:
    """Before it nobody is at risk."""
    return max(cells.time[cells.starts[:-1]].min() * cells.has_entry, cells.start)


def times_of(cells: Table, clock: Clock, at: TimeLike) -> Array:
    """By default 1, 5 and 10 years; or in a shorter study, a few round times."""
    longest, start = cells.time[cells.starts[1:] - 1].max(), first_entry(cells)
    if at is not None:
        if (found := np.unique(time_points("at", at, cells.unit)))[0] < cells.start:
            raise InputError("at must not be before start_time, where the curves begin")
        if cells.unit is None and found[-1] <= clock.to_shown(longest) < longest / 5:
            warn(
                f"the curves are read at times in {cells.time_unit}, not {clock.name}; to give "
                f'them in {clock.name}, pass time_unit="{clock.name}"'
            )
        return found
    if clock.name:
        day = clock.to_own(SECONDS_IN["days"] / SECONDS_IN[clock.name])
        years = clock.to_own(np.array(_ROUND_YEARS) * SECONDS_IN["years"] / SECONDS_IN[clock.name])
        # Five years are 1,826 whole days.
        found = np.minimum(years[(years > start + day) & (years < longest + day)], longest)
        if found.size > 1:
            return found
    first, last = clock.to_shown(start), clock.to_shown(longest)
    if last <= first:
        return np.array([longest])
    step = round_step((last - first) / 4.5, clock.name)
    found = clock.to_own(multiples(step, first + step / 4, last))
    return np.minimum(found[:_ACROSS], longest) if found.size else np.array([longest])
