"""What a fitted model offers."""

from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from fastsurv._errors import check_choice, unknown, warn
from fastsurv._passes.regression.concordance import concordance
from fastsurv._plots.forest import plot_forest
from fastsurv._pvalues import chi_square_tail, critical_z
from fastsurv._regression.cautions import warn_of_thin_baseline
from fastsurv._regression.curves import (
    ModelCurves,
    ModelIncidence,
    ModelSurvival,
    Reader,
    of_levels,
    of_profiles,
)
from fastsurv._regression.estimates import joint_tests, score_test
from fastsurv._regression.fitting import Fit
from fastsurv._regression.proportional import TRANSFORMS, ProportionalHazardsResult, ph_test
from fastsurv._regression.residuals import KINDS, residuals
from fastsurv._results import Result, Rows, chi_square_line, format_value, result
from fastsurv._stat_tests.cautions import FEW_FOR_SYMMETRY
from fastsurv._types import Array, Axes, Columns, Label, TimeLike

ConfType = Literal["log-log", "log", "plain"]


@result
class ConcordanceResult(Result):
    """``pairs`` counts the comparable ones. The limits are found on the logit scale."""

    estimate: float
    std_error: float
    lower: float
    upper: float
    pairs: float
    conf_level: float

    def _title(self) -> str:
        return f"Harrell's concordance ({100 * self.conf_level:g}% limits)"

    def _columns(self) -> Columns:
        return self._one_row("estimate", "std_error", "lower", "upper", "pairs")


@result
class Regression(Result):
    """An element per coefficient, and then the tests of them all on ``df`` degrees of freedom.

    ``lower`` and ``upper`` bound the hazard ratio. ``baselines`` gives that of each labelled
    covariate, and ``joint_tests`` a Wald test of each covariate with all its levels.
    """

    names: tuple[str, ...]
    coef: Array
    std_error: Array
    hazard_ratio: Array
    lower: Array
    upper: Array
    z: Array
    pvalue: Array
    log10_pvalue: Array
    covariance: Array
    loglik: float
    null_loglik: float
    df: int
    lr_statistic: float
    lr_pvalue: float
    wald_statistic: float
    wald_pvalue: float
    n: int
    n_events: int
    ties: str
    variance_type: str
    conf_level: float
    n_dropped: int
    n_excluded: int
    _fit: Fit
    _derived: ClassVar[tuple[str, ...]] = ("baselines", "joint_tests")
    _edge_rows = 40
    _ratio: ClassVar[str] = "Hazard ratio"
    _survival: ClassVar[str] = "Predicted survival"

    @property
    def baselines(self) -> dict[str, Label]:
        terms = self._fit.study.terms.terms
        return {own.name: own.levels.labels()[own.base] for own in terms if own.levels}

    @cached_property
    def joint_tests(self) -> Rows:
        return joint_tests(self._fit)

    def _columns(self) -> Columns:
        names = ("coef", "std_error", "hazard_ratio", "lower", "upper", "z", "pvalue")
        return {"covariate": self.names, **self._pick(*names)}

    def _main_test(self) -> tuple[str, float]:
        raise NotImplementedError

    def _notes(self) -> list[str]:
        def line(statistic: float, df: int) -> str:
            return (
                "-"
                if np.isnan(statistic)
                else chi_square_line(statistic, df, *chi_square_tail(statistic, df))
            )

        notes, joint = [], self.joint_tests
        for name, statistic, df in zip(joint.covariate, joint.statistic, joint.df, strict=True):
            if name in self.baselines:
                against = f"{format_value(name)}, against {format_value(self.baselines[name])}"
                notes.append(f"{against}: {line(statistic, df)}")
        name, own = self._main_test()
        noun = "subjects" if self._fit.study.request.id is not None else "records"
        return [
            *notes,
            f"{name}: {line(own, self.df)}",
            f"{self.n:,} {noun}, {self.n_events:,} events",
        ]

    def ph_test(
        self, transform: Literal["km", "identity", "log"] = "km"
    ) -> ProportionalHazardsResult:
        """Test each covariate for a log hazard ratio that drifts, as R's ``cox.zph`` does.

        The drift is linear in 1 - S(t-) of all the records, in time, or in its logarithm. The
        result's ``plot`` shows it.
        """
        check_choice("transform", transform, TRANSFORMS)
        return self._checked(ph_test(self._fit, transform), "ph_test", transform)

    def concordance(self) -> ConcordanceResult:
        """The share of comparable pairs, within strata, whose earlier event has the higher risk."""
        estimate, variance, pairs = concordance(self._fit.route("concordance"), self._fit.beta)
        if not pairs:
            warn("no two records can be compared, so there is no concordance")
        elif self.n_events < FEW_FOR_SYMMETRY:
            warn(f"below {FEW_FOR_SYMMETRY} events, limits of a concordance tend to be too narrow")
        estimate, error = float(np.clip(estimate, 0, 1)), variance**0.5
        with np.errstate(all="ignore"):
            odds = np.exp(
                critical_z(self.conf_level) * error / np.float64(estimate * (1 - estimate))
            )
            limits = [estimate / (estimate + (1 - estimate) * own) for own in (odds, 1 / odds)]
        lower, upper = (estimate, estimate) if estimate in (0, 1) else map(float, limits)
        found = ConcordanceResult(estimate, error, lower, upper, pairs, self.conf_level)
        return self._checked(found, "concordance")

    def residuals(
        self, kind: Literal["martingale", "deviance", "score", "schoenfeld"] = "martingale"
    ) -> Array:
        """For each row that was used, in order, and not multiplied by its weight.

        Score residuals have a column for each coefficient. So have Schoenfeld's, with a row for
        each event, in order of stratum and time.
        """
        check_choice("kind", kind, KINDS)
        found = Rows("", {"values": residuals(self._fit, kind)})
        return self._checked(found, "residual_rows", kind).values

    def survival(
        self, profiles: Any, *, times: TimeLike = None, conf_type: ConfType = "log-log"
    ) -> ModelSurvival:
        """A curve for each profile: a frame, a mapping, or rows with a value for every covariate.

        With strata, a profile names its own or gets a curve in each. Its offset is 0 unless given.
        After ``fine_gray`` this is one less the incidence, so it counts those with another cause.
        """
        reader = of_profiles(self._fit, profiles, self._survival, conf_type, self.conf_level)
        return self._curves(ModelSurvival, reader, times, "survival", profiles)

    def standardized(
        self,
        column: Label,
        values: Any = None,
        *,
        times: TimeLike = None,
        conf_type: ConfType = "log-log",
    ) -> Any:
        """Adjusted curves: the mean over all the records, were each at one level of ``column``.

        ``values`` chooses the levels, and is needed for a number with more than ten. The work is
        records x times, so on large data the default is a selection of the event times.
        """
        kind = ModelSurvival if isinstance(self, CoxResult) else ModelIncidence
        title = f"Standardized {kind._derived[1]}"
        reader = of_levels(self._fit, column, values, title, conf_type, self.conf_level)
        return self._curves(kind, reader, times, "standardized", column, reader.labels)

    def _curves(self, kind: type[ModelCurves], reader: Reader, times: TimeLike, *step: Any) -> Any:
        warn_of_thin_baseline(self._fit)
        found = kind._of(reader, times)
        given: Any = {"shown": np.split(found.time, found._starts[1:-1])}
        if reader.profiles and reader.profiles.names_strata:
            given["strata"] = reader.strata
        return self._checked(found, *step, times=times, conf_type=reader.conf_type, **given)

    def plot(self, covariates: Any = None, *, ax: Axes = None) -> Axes:
        """A forest plot, of all the covariates or of those named. Needs the ``plot`` extra."""
        terms, names, lines = self._fit.study.terms, [], []
        known = [own.name for own in terms.terms]
        chosen = (
            known
            if covariates is None
            else [covariates]
            if isinstance(covariates, str)
            else covariates
        )
        for name in chosen:
            if name not in known:
                raise unknown("covariate", name, known)
            term, own = (
                terms.terms[known.index(name)],
                np.flatnonzero(terms.term == known.index(name)),
            )
            shown = [
                (self.names[i], (self.hazard_ratio[i], self.lower[i], self.upper[i])) for i in own
            ]
            if term.levels and len(term.levels) > 1:
                shown.insert(term.base, (f"{name}: {self.baselines[name]}", (1, np.nan, np.nan)))
            names += [own[0] for own in shown]
            lines += [own[1] for own in shown]
        axis = f"{self._ratio}, with {100 * self.conf_level:g}% limits"
        return plot_forest(names, np.array(lines, float).T, axis, ax)


@result
class CoxResult(Regression):
    score_statistic: float
    score_pvalue: float

    def _main_test(self) -> tuple[str, float]:
        if self.variance_type == "robust":
            return "robust score test", self.score_statistic
        return "likelihood ratio", self.lr_statistic

    def _title(self) -> str:
        details = f"{self.ties.title()} ties, {100 * self.conf_level:g}% limits"
        details += ", stratified" * (self._fit.study.table.strata is not None)
        cause = self._fit.study.request.cause
        title = "Cox regression" + f" for the cause {format_value(cause)}" * (cause is not None)
        return f"{title} ({details}{', robust variance' * (self.variance_type == 'robust')})"


@result
class FineGrayResult(Regression):
    """Its hazards are those of the subdistribution, so a ratio above 1 means a higher incidence."""

    cause: Label  # a tuple, if several count as one
    _ratio = "Subdistribution hazard ratio"
    _survival = "Predicted share without this cause, those with another cause included"
    _derived = (*Regression._derived, "score_statistic", "score_pvalue")

    @cached_property
    def _score_test(self) -> tuple[float, float]:
        """It costs as much as the variance, so it waits until it is asked for."""
        fit = self._fit
        return score_test(fit, fit.route("the score test") if fit.is_bounded else fit.study.route)

    @property
    def score_statistic(self) -> float:
        return self._score_test[0]

    @property
    def score_pvalue(self) -> float:
        return self._score_test[1]

    def _main_test(self) -> tuple[str, float]:
        return "Wald test", self.wald_statistic

    def _title(self) -> str:
        details = f"{100 * self.conf_level:g}% limits" + ", stratified" * (
            self._fit.study.table.strata is not None
        )
        return f"Fine-Gray regression for the cause {format_value(self.cause)} ({details})"

    def incidence(
        self, profiles: Any, *, times: TimeLike = None, conf_type: ConfType = "log-log"
    ) -> ModelIncidence:
        """The cumulative incidence of the cause for each profile. ``survival`` is one less this."""
        reader = of_profiles(self._fit, profiles, "Predicted incidence", conf_type, self.conf_level)
        return self._curves(ModelIncidence, reader, times, "incidence", profiles)
