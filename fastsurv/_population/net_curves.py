"""The result of ``net_survival``: curves that can be read at any time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self, Unpack

import numpy as np

from fastsurv._choices import DAYS_IN
from fastsurv._errors import InputError, check_choice, warn
from fastsurv._estimators.drawn import drawing_of, place_of, steps_of
from fastsurv._estimators.steps import Fit, StepCurves
from fastsurv._passes.curves import Curves
from fastsurv._passes.net import Course
from fastsurv._plots.drawing import SURVIVAL, Drawing
from fastsurv._plots.options import Look, PlotOptions
from fastsurv._plots.show import show
from fastsurv._population.cohort import as_number
from fastsurv._pvalues import critical_z
from fastsurv._records.values import time_points
from fastsurv._results import Rows, format_value, label_array, result
from fastsurv._runtime.threads import blocks, thread_map
from fastsurv._stat_tests.cautions import FEW_AT_RISK, FEW_FOR_SYMMETRY, warn_of_few_records
from fastsurv._types import Array, Axes, Columns, Label, TimeLike

POHAR_PERME, EDERER = "pohar-perme", "ederer2"
_FIELDS = ("survival", "std_error", "lower", "upper", "observed_survival", "expected_survival")
_ROWS_IN_CACHE = 1 << 14
_ROUND_YEARS = (1, 5, 10)
_DRAWN_TIMES = 500  # besides the rows, to show the growth between them


class Mixture(NamedTuple):
    """A curve, as a weighted mean of its age bands' own. A band without records is None."""

    courses: Sequence[Course | None]
    shares: Sequence[float]
    bands: Sequence[str]

    def mean(self, read: Callable[[Course, Array], Array], times: Array, width: int) -> Array:
        """The last of the values that are read is a variance."""
        total = np.zeros((width, times.size))
        for own, share in zip(self.courses, self.shares, strict=True):
            shares = np.append([share] * (width - 1), share**2)[:, None]
            total += np.nan if own is None else shares * read(own, times)
        return total

    def ended(self, time: float) -> list[str]:
        """The bands in which nobody is at risk by then."""
        return [
            f"{band} has no records"
            if own is None
            else f"{band} has nobody at risk after {format_value(own.last_time)}, and "
            + ("is unknown" if own.observed[-1] else "counts as 0")
            + " from there"
            for own, band in zip(self.courses, self.bands, strict=False)
            if own is None or own.last_time < time
        ]

    def thin(self, times: Array) -> list[str]:
        """The bands with few at risk, at the last of ``times`` that all of them reach."""
        ends = [-np.inf if own is None else own.last_time for own in self.courses]
        reached = np.sort(times[times <= min(ends)])[-1:]
        return [
            f"{band} has {own.at_risk(time):.3g} at risk at {format_value(time)}"
            for time in reached.tolist()
            for own, band in zip(self.courses, self.bands, strict=False)
            if own is not None and own.at_risk(time) < FEW_AT_RISK
        ]


def _limits(
    net: Array, std_error: Array, observed: Array, z: float, conf_type: str
) -> tuple[Array, Array]:
    """Unlike a probability's, they may pass 1."""
    if conf_type == "plain":
        return np.maximum(net - z * std_error, 0), net + z * std_error
    with np.errstate(all="ignore"):
        margin = z * std_error / net
        if conf_type == "log":
            factor = np.exp(margin)
            return net / factor, net * factor
        # The noise follows all the deaths, not just those in excess.
        hazard = np.maximum(-np.log(observed), 1e-300)
        rise = np.expm1(np.minimum(margin / hazard, 700))
        return net * np.exp(-hazard * rise), net * np.exp(hazard * rise / (1 + rise))


def _values(mixture: Mixture, times: Array, z: float, conf_type: str, out: Array) -> Array:
    """``[field, time]``."""
    net, out[4], out[5], variance = mixture.mean(Course.at, times, 4)
    out[0], out[1] = net, np.where(net > 0, np.sqrt(variance), np.nan)
    out[2], out[3] = _limits(net, out[1], out[4], z, conf_type)
    return out


@dataclass(frozen=True, eq=False)
class NetFit(Fit):
    mixtures: Sequence[Mixture]
    method: str = POHAR_PERME
    standard: str | None = None
    period: tuple[float, float] | None = None
    is_exact: bool = True

    @classmethod
    def of(
        cls,
        curves: Curves,
        labels: tuple[Label, ...],
        mixtures: Sequence[Mixture],
        conf_type: str,
        conf_level: float,
        workers: int | None,
    ) -> "NetFit":
        values, z = np.empty((len(_FIELDS), curves.time.size)), critical_z(conf_level)

        def run(task: tuple[int, slice]) -> None:
            c, own = task
            rows = curves.rows(c)
            _values(mixtures[c], curves.time[rows][own], z, conf_type, values[:, rows][:, own])

        sizes = enumerate(np.diff(curves.starts))
        thread_map(run, [(c, own) for c, n in sizes for own in blocks(n, _ROWS_IN_CACHE)], workers)
        named = dict(zip(_FIELDS, values, strict=True))
        return cls(
            curves, labels, named, dict.fromkeys(named, 1.0), conf_type, conf_level, mixtures
        )

    def described(
        self, method: str, standard: Any, period: tuple[float, float] | None, is_exact: bool
    ) -> "NetFit":
        return replace(self, method=method, standard=standard, period=period, is_exact=is_exact)

    def read(self, curve: int, times: Array) -> dict[str, Array]:
        out, z = np.empty((len(_FIELDS), times.size)), critical_z(self.conf_level)
        found = _values(self.mixtures[curve], times, z, self.conf_type, out)
        return dict(zip(_FIELDS, found, strict=True))

    def warn_of_bands(self, chosen: Array, times: Array) -> None:
        """Of those that end before their curve's time, unless the whole curve does."""
        found = [
            f"in {self.labels[c]!r}, the age band {own}"
            for c, time in zip(
                chosen, np.minimum(times, self.curves.last_time[chosen]), strict=True
            )
            for own in self.mixtures[c].ended(time)
        ]
        if found:
            more = f"; and so for {len(found) - 3:,} more" * (len(found) > 3)
            warn(
                f"a standardised curve needs every age band, but {'; '.join(found[:3])}{more}. To "
                "merge bands, give standard as a mapping"
            )


@result
class NetSurvival(StepCurves):
    """The curve grows between its rows, so read it with ``at``. Times are plain numbers."""

    observed_survival: Array
    expected_survival: Array
    _fit: NetFit
    _derived = ("group", "method", "standard", "period")

    @property
    def method(self) -> str:
        return self._fit.method

    @property
    def standard(self) -> str | None:
        """The standard population's name, or "custom"."""
        return self._fit.standard

    @property
    def period(self) -> tuple[float, float] | None:
        """In decimal years."""
        return self._fit.period

    @property
    def _unit(self) -> str:
        return self._fit.curves.table.time_unit or "days"

    def _points(self, times: TimeLike) -> Array:
        points = time_points("times", as_number("times", times, self._unit), None)
        self._fit.warn_of_bands(self._chosen, np.full(self._chosen.size, points.max()))
        for c in self._chosen:
            if thin := self._fit.mixtures[c].thin(points):
                warn(
                    f"in {self._fit.labels[c]!r}, the age band {thin[0]}, and below {FEW_AT_RISK} "
                    "the limits of a standardised curve tend to be too narrow"
                )
                break
        return points

    def at(self, times: TimeLike) -> Self:
        """Read each curve at ``times``. Past the end of follow-up it is NaN, unless it reached 0.

        ``events`` and ``censored`` count those since the next earlier of the times.
        """
        return super().at(self._points(times))

    def _read(self, curve: int, points: Array) -> dict[str, Array]:
        return super()._read(curve, points) | self._fit.read(curve, points)

    def crude(self, times: TimeLike = None) -> Rows:
        """The probabilities of having died of the ``disease`` and of ``other`` causes, as in life.

        They add up to 1 - ``observed_survival``, whatever the method (Cronin and Feuer 2000).
        ``std_error`` and the plain limits are the disease's. ``times`` are by default the rows'.
        """
        warn_of_few_records(self.n, "these plain limits", needed=FEW_FOR_SYMMETRY)
        points = None if times is None else self._points(times)
        each = np.split(self.time, self._starts[1:-1]) if points is None else [points] * len(self.n)
        disease, other, variance = np.hstack(
            [
                self._fit.mixtures[c].mean(Course.crude_at, own, 3)
                for c, own in zip(self._chosen, each, strict=True)
            ]
        )
        margin = critical_z(self.conf_level) * (std_error := np.sqrt(variance))
        columns = {
            "group": np.repeat(label_array(self.groups), list(map(len, each))),
            "time": np.concatenate(each),
            "disease": disease,
            "other": other,
            "std_error": std_error,
            "lower": disease - margin,
            "upper": np.minimum(disease + margin, 1),
        }
        title = f"Crude probabilities of death, {100 * self.conf_level:g}% limits for the disease"
        return self._checked(Rows(title, columns), "crude", points)

    def summary(self) -> Rows:
        """Per group: its size, its deaths, and the curve at 1, 5 and 10 years, or at its end."""
        curves, chosen = self._fit.curves, self._chosen
        years = np.array(_ROUND_YEARS) * DAYS_IN["years"] / DAYS_IN[self._unit]
        last = curves.last_time[chosen]
        is_reached = years <= last.max() + 1 / DAYS_IN[self._unit]  # five years are 1,826 days
        times = np.minimum(years[is_reached & (years > curves.table.start)], last.max())
        times = times if times.size else np.array([last.min()], float)
        each = [self._read(c, times) for c in chosen]
        columns: dict[str, Array] = {
            name: np.repeat(own, times.size)
            for name, own in (
                ("group", label_array(self.groups)),
                ("n", self.n),
                ("events", self.n_events),
            )
        }
        columns["time"] = np.tile(times, chosen.size)
        for name in ("at_risk", *self._fit.values):
            columns[name] = np.concatenate([own[name] for own in each])
        return Rows(self._title(), columns)

    def plot(
        self,
        kind: Literal["survival", "failure"] = "survival",
        *,
        ax: Axes = None,
        limits: bool = True,
        censor_marks: bool = False,
        at_risk: bool = True,
        pvalue: Any = False,
        **options: Unpack[PlotOptions],
    ) -> Axes:
        """Draw the curves and return the Axes. Needs the ``plot`` extra.

        "failure" shows 1 - S. ``pvalue`` is the result of ``net_logrank``, or a number.
        ``fastsurv.PlotOptions`` has the rest.
        """
        check_choice("kind", kind, ("survival", "failure"))
        if pvalue is True:
            raise InputError("pass the result of net_logrank as pvalue")
        look = Look.of(
            options, limits=limits, censor_marks=censor_marks, at_risk=at_risk, pvalue=pvalue
        )
        return show(self._drawn(kind), kind, look, ax)

    def _drawn(self, kind: str) -> Drawing:
        curves, steps = self._fit.curves, []
        places: dict[Label, int] = {}  # of the strata, without the age bands that standardise
        label: Any
        for c, label in zip(self._chosen, self.groups, strict=True):
            place, own = place_of(curves, c), curves.time[rows := curves.rows(c)]
            is_pair = label != place["group"]
            place["stratum"] = places.setdefault(label[1], len(places)) if is_pair else 0
            kept = np.unique(np.linspace(0, own.size - 1, 4 * _DRAWN_TIMES).astype(np.int64))
            times = np.union1d(own[kept], np.linspace(curves.table.start, own[-1], _DRAWN_TIMES))
            censored, values = np.zeros(times.size), self._fit.read(c, times)
            censored[np.searchsorted(times, own[kept])] = curves.censored[rows][kept]
            shown = [values[name] for name in ("survival", "lower", "upper")]
            steps.append(steps_of(times, shown, SURVIVAL, censored=censored, **place))
        net = "Age-standardised net" if self.standard else "Net"
        titles = {"survival": f"{net} survival", "failure": f"{net} probability of death"}
        rest = {"time_unit": self._unit, "titles": titles, "strata": dict(enumerate(places))}
        return drawing_of(curves.table, steps, SURVIVAL, **rest)

    def _title(self) -> str:
        name = "Pohar Perme" if self.method == POHAR_PERME else "Ederer II"
        standard = f", standardised ({self.standard})" * bool(self.standard)
        period = ", period {:.6g} to {:.6g}".format(*self.period) if self.period else ""
        limits = f"{100 * self.conf_level:g}% {self.conf_type} limits"
        return f"Net survival by {name}{standard}{period}, {limits}; time in {self._unit}"

    def _printed(self) -> Columns:
        columns: Mapping[str, Any] = (
            self._columns() if self._is_reading else self.summary()._columns()
        )
        return {name.removesuffix("_survival"): own for name, own in columns.items()}
