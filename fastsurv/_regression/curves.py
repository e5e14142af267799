"""The curves that a model gives, as a result."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self, Unpack

import numpy as np

from fastsurv._errors import InputError, check_choice, unknown
from fastsurv._estimators.drawn import drawing_of, steps_of
from fastsurv._estimators.limits import CONF_TYPES, survival_limits
from fastsurv._plots.drawing import INCIDENCE, SURVIVAL
from fastsurv._plots.options import Look, PlotOptions
from fastsurv._plots.show import show
from fastsurv._pvalues import critical_z
from fastsurv._records.values import time_points, with_unit
from fastsurv._regression import prediction
from fastsurv._regression.cautions import warn_of_symmetry
from fastsurv._regression.fitting import Fit
from fastsurv._regression.prediction import Baseline
from fastsurv._regression.profiles import Profiles, encoded, profiles_of
from fastsurv._results import Result, format_value, label_array, result
from fastsurv._runtime.arrays import sample
from fastsurv._types import Array, Axes, Columns, Label, TimeLike

EVALUATIONS = 1 << 27  # records x times x curves, past which default times are thinned
FEWEST_TIMES = 25
_MAX_ROWS = 1 << 27
_FEW_VALUES = 10


@dataclass(frozen=True, eq=False)
class Reader:
    """For each curve: what gives S and the error of its logarithm, and its stratum if any."""

    baseline: Baseline
    labels: tuple[Label, ...]
    curves: tuple[Callable[[Array], tuple[Array, Array]], ...]
    strata: tuple[int | None, ...]
    reads_records: bool
    title: str
    conf_type: str
    conf_level: float
    profiles: Profiles | None = None

    def described(self, label: Label) -> Label:
        """A profile by the values that set it apart."""
        own = self.profiles
        return (own and own.titles[own.labels.index(label)]) or label

    def event_times(self, stratum: int | None) -> Array:
        study, starts = self.baseline.fit.study, self.baseline.starts
        own = slice(None) if stratum is None else slice(*starts[stratum : stratum + 2])
        times = study.route.rows.time[own][study.route.rows.ties[own] > 0]
        times = np.unique(np.append(times, self.end(stratum)))
        most = max(EVALUATIONS // (study.n_rows * len(self.curves)), FEWEST_TIMES)
        if self.reads_records and times.size > most:
            return times[np.linspace(0, times.size - 1, most).astype(np.int64)]
        if times.size * len(self.curves) > _MAX_ROWS:
            raise InputError(
                f"{len(self.curves):,} curves at {times.size:,} times are too many; give times"
            )
        return times

    def end(self, stratum: int | None) -> Any:
        table = self.baseline.fit.study.table
        ends = table.time[table.starts[1:] - 1]
        return ends.max() if stratum is None else ends[stratum]

    def read(self, times: TimeLike) -> tuple[Array, list[Array]]:
        """Where each curve starts; and the time, S, its error and its limits on every row."""
        unit, z, each = self.baseline.fit.study.table.unit, critical_z(self.conf_level), []
        points = None if times is None else time_points("times", times, unit)
        self.baseline.fit.route("a curve")
        for curve, stratum in zip(self.curves, self.strata, strict=True):
            own = self.event_times(stratum) if points is None else points
            survival, error = curve(own)
            survival[own > self.end(stratum)] = np.nan
            warn_of_symmetry(survival, error, self.conf_type)
            each.append(
                (
                    own,
                    survival,
                    survival * error,
                    *survival_limits(survival, z * error, self.conf_type),
                )
            )
        time, *values = map(np.concatenate, zip(*each, strict=True))
        return np.cumsum([0, *(own[0].size for own in each)]), [with_unit(time, unit), *values]


@result
class ModelCurves(Result):
    """Long form: a row for each curve and time. Past the end of follow-up a curve is NaN."""

    groups: tuple[Label, ...]
    time: Array
    std_error: Array
    lower: Array
    upper: Array
    conf_type: str
    conf_level: float
    _estimate: Array
    _starts: Array
    _reader: Reader
    _derived = ("group", "survival")

    @property
    def group(self) -> Array:
        """The label on each row."""
        return np.repeat(label_array(self.groups), np.diff(self._starts))

    @classmethod
    def _of(cls, reader: Reader, times: TimeLike) -> Self:
        starts, (time, estimate, error, lower, upper) = reader.read(times)
        if issubclass(cls, ModelIncidence):
            estimate, lower, upper = 1 - estimate, 1 - upper, 1 - lower
        limits = {"lower": lower, "upper": upper, "conf_type": reader.conf_type}
        own: Any = {"_estimate": estimate, "_starts": starts, "_reader": reader, **limits}
        return cls(
            groups=reader.labels, time=time, std_error=error, conf_level=reader.conf_level, **own
        )

    def _title(self) -> str:
        return f"{self._reader.title} ({100 * self.conf_level:g}% limits, {self.conf_type})"

    def _columns(self) -> Columns:
        return self._pick("group", "time", self._derived[1], "std_error", "lower", "upper")

    def _notes(self) -> list[str]:
        each = ((own, self._reader.described(own)) for own in self.groups[: self._edge_rows])
        return [format_value(f"{own}: {title}") for own, title in each if title is not own]

    def __iter__(self) -> Iterator[Label]:
        return iter(self.groups)

    def __getitem__(self, label: Label) -> Self:
        """One curve."""
        if label not in self.groups:
            raise KeyError(str(unknown("curve", label, self.groups)))
        own, reader = slice(i := self.groups.index(label), i + 1), self._reader
        reader = replace(
            reader, labels=(label,), curves=reader.curves[own], strata=reader.strata[own]
        )
        rows, names = (
            slice(*self._starts[i : i + 2]),
            ("time", "_estimate", "std_error", "lower", "upper"),
        )
        columns: Any = {name: getattr(self, name)[rows] for name in names}
        starts = np.array([0, rows.stop - rows.start])
        one = replace(self, groups=(label,), _starts=starts, _reader=reader, **columns)
        return self._checked(one, "__getitem__", label)

    def at(self, times: TimeLike) -> Self:
        """The curves at ``times``, worked out afresh from the fit."""
        return self._checked(self._of(self._reader, times), "at", times)

    def plot(
        self,
        kind: Literal["survival", "failure"] | None = None,
        *,
        ax: Axes = None,
        limits: bool = True,
        pvalue: Any = False,
        **options: Unpack[PlotOptions],
    ) -> Axes:
        """Draw the curves and return the Axes. Needs the ``plot`` extra.

        "failure" shows 1 - S, as an incidence does. ``fastsurv.PlotOptions`` has the rest.
        """
        reader, look = self._reader, Look.of(options, limits=limits, pvalue=pvalue)
        table, is_incidence = reader.baseline.fit.study.table, isinstance(self, ModelIncidence)
        kinds = ("failure",) if is_incidence else ("survival", "failure")
        check_choice("kind", kind or kinds[0], kinds)
        time = self.time if table.unit is None else self.time / np.ones((), table.unit)
        measure, steps = INCIDENCE if is_incidence else SURVIVAL, []
        is_split = look.panels and table.strata is not None and None not in reader.strata
        for i, label in enumerate(self.groups):
            rows = self._starts[i] + np.argsort(
                time[slice(*self._starts[i : i + 2])], kind="stable"
            )
            values = [own[rows] for own in (self._estimate, self.lower, self.upper)]
            name, stratum = reader.described(label), reader.strata[i] if is_split else 0
            if is_split and not reader.profiles.names_strata:  # type: ignore[union-attr]
                name = str(name).rpartition("stratum ")[0].removesuffix(", ") or "profile"
            steps.append(steps_of(time[rows], values, measure, name, stratum=stratum))
        titles = {"failure": "Cumulative incidence"} if is_incidence else {}
        drawing = drawing_of(table, steps, measure, titles=titles)
        return show(
            drawing if is_split else drawing._replace(strata={}), kind or kinds[0], look, ax
        )


@result
class ModelSurvival(ModelCurves):
    @property
    def survival(self) -> Array:
        return self._estimate


@result
class ModelIncidence(ModelCurves):
    _derived = ("group", "incidence")

    @property
    def incidence(self) -> Array:
        return self._estimate


def of_profiles(fit: Fit, given: Any, title: str, conf_type: str, conf_level: float) -> Reader:
    check_choice("conf_type", conf_type, CONF_TYPES)
    profiles, baseline = profiles_of(fit.study, given), Baseline(fit)
    curves = tuple(
        partial(prediction.of_profile, baseline, profiles, c) for c in range(len(profiles.x))
    )
    rest = fit.study.is_robust, title, conf_type, conf_level, profiles
    return Reader(baseline, profiles.labels, curves, tuple(profiles.stratum.tolist()), *rest)


def of_levels(
    fit: Fit, column: Label, values: Any, title: str, conf_type: str, conf_level: float
) -> Reader:
    check_choice("conf_type", conf_type, CONF_TYPES)
    terms, baseline = {own.name: own for own in fit.study.terms.terms}, Baseline(fit)
    if (term := terms.get(str(column), terms.get(f"x{column}"))) is None:
        raise unknown("covariate", column, terms)
    if values is None:
        values = term.levels.labels() if term.levels else _few_values(fit, term.first, term.name)
    labels = tuple(
        dict.fromkeys(
            np.array(values, object).ravel().tolist()
            if term.levels is None
            else values
            if isinstance(values, list | tuple)
            else np.atleast_1d(values).tolist()
        )
    )
    if not labels:
        raise InputError("values must hold at least one value")
    curves = tuple(
        partial(prediction.standardized, baseline, term, encoded(term, own)) for own in labels
    )
    return Reader(
        baseline,
        labels,
        curves,
        (None,) * len(labels),
        True,
        f"{title} by {format_value(term.name)}",
        conf_type,
        conf_level,
    )


def _few_values(fit: Fit, column: int, name: str) -> Array:
    design = fit.study.held[0]
    values = design.columns[0][:, column] if design.columns[0].ndim == 2 else design.columns[column]
    values = values[design.reading.take] if design.reading.take.size else values
    if (
        np.unique(sample(values)).size > _FEW_VALUES
        or (found := np.unique(values)).size > _FEW_VALUES
    ):
        raise InputError(f"{name!r} is a number with many values; give those to compare as values")
    return found
