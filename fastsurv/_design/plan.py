"""When a trial is analysed and against which bounds: all that is settled before any draw."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

import numpy as np
from scipy import special

from fastsurv._design import boundaries
from fastsurv._design.asymptotics import moments, noncentrality
from fastsurv._design.crossings import efficacy_bounds
from fastsurv._design.expectation import Expected
from fastsurv._design.generate import check_trial
from fastsurv._design.joint import joint_bounds, joint_power
from fastsurv._design.spending import OBRIEN_FLEMING, Spending, is_spending, spent_by
from fastsurv._errors import InputError, check_fraction, unknown
from fastsurv._pvalues import Alternative, check_alternative
from fastsurv._trial import MaxCombo, RestrictedMean, Trial, has_competing, named_tests
from fastsurv._types import Array

MAX_JOINT = 64  # looks x weights of a MaxCombo
_INDEPENDENT = 2e-3  # the most by which correlations differ from those of independent increments


class RuleOptions(TypedDict, total=False):
    tests: Any
    alpha: float
    alternative: Alternative
    looks: Any
    look_times: Any
    spending: Spending
    futility: Any
    beta: float
    stratify: bool


class Rules(NamedTuple):
    """The options of ``power`` that say how a trial is analysed."""

    tests: Any = "logrank"
    alpha: float = 0.05
    alternative: str = "two-sided"
    looks: Any = None
    look_times: Any = None
    spending: Any = OBRIEN_FLEMING
    futility: Any = None
    beta: float = 0.2
    stratify: bool = True

    @classmethod
    def of(cls, function: str, options: Any) -> "Rules":
        for name in options:
            if name not in cls._fields:
                raise TypeError(f"{function}() got an {unknown('option', name, cls._fields)}")
        return cls(**options)

    @property
    def has_looks(self) -> bool:
        return self.looks is not None or self.look_times is not None

    @property
    def sides(self) -> int:
        return 1 + (self.alternative == "two-sided")

    def check(self, trial: Trial) -> None:
        check_trial(trial)
        check_fraction("alpha", self.alpha)
        specs = named_tests(self.tests).values()
        check_alternative(self.alternative, len(trial.n))
        pairwise = any(isinstance(spec, MaxCombo | RestrictedMean) for spec in specs)
        if len(trial.n) < 2 or ((pairwise or self.has_looks) and len(trial.n) > 2):
            raise InputError("power needs at least two arms; MaxCombo, RMST and looks exactly two")
        if has_competing(trial) and any(isinstance(own, RestrictedMean) for own in specs):
            raise InputError('with a competing cause, the event has no restricted mean; use "gray"')
        if not self.has_looks:
            if self.futility is not None or not np.array_equal(self.spending, OBRIEN_FLEMING):
                raise InputError("spending and futility need looks or look_times")
            return
        boundaries.check_rates(self.alpha, self.beta, self.sides)
        spent_by("spending", self.spending, np.ones(1), self.alpha)
        if is_spending(self.futility):
            spent_by("futility", self.futility, np.ones(1), self.beta)
            if any(isinstance(spec, MaxCombo) for spec in specs):
                raise InputError("for MaxCombo, give futility as values of its largest z")


class Schedule(NamedTuple):
    """The interim looks. The final analysis is the trial's own."""

    trial: Trial
    looks: tuple[int, ...] = ()
    look_times: tuple[float, ...] = ()

    @classmethod
    def of(cls, trial: Trial, rules: Rules) -> "Schedule":
        if not rules.has_looks:
            return cls(trial)
        if rules.looks is not None and rules.look_times is not None:
            raise InputError("give looks, in events, or look_times, in calendar time; not both")
        is_open = trial.stop_events is None and trial.stop_time is None
        name, stop = (
            ("look_times", "stop_time") if rules.looks is None else ("looks", "stop_events")
        )
        values = boundaries.increasing(name, getattr(rules, name)).tolist()
        values = counts_of(values, trial) if name == "looks" else values
        last: dict[str, Any] = {stop: values[-1]}
        trial = replace(trial, **last) if is_open else trial
        if values[-1] > (end := getattr(trial, stop) or math.inf):
            raise InputError(f"the last of {name}, {values[-1]:g}, is past {stop} = {end:g}")
        interim = tuple(own for own in values if own < end)
        if not is_spending(rules.futility):
            boundaries.listed_futility(rules.futility, len(interim) + 1, rules.sides)
        return cls(trial, interim) if name == "looks" else cls(trial, (), interim)

    def dates(self, expected: Expected) -> list[float]:
        """Those at which the looks are expected, and the end."""
        dates, end = [*map(expected.date_of, self.looks), *self.look_times], expected.end()
        for look, date in enumerate(dates, 1):
            if date >= end:
                events = expected.events_by(end).sum()
                when = f" at {end:.4g}" * (end < math.inf)
                raise InputError(
                    f"look {look} is not expected to come before the trial ends{when}, with about "
                    f"{events:.0f} events"
                )
        return [*dates, end]


def are_shares(looks: list[float]) -> bool:
    return looks[0] < 1 and looks[-1] <= 1


def counts_of(looks: list[float], trial: Trial) -> list[int]:
    if are_shares(looks):
        if trial.stop_events is None:
            raise InputError("looks below 1 are shares of stop_events, which this trial lacks")
        counts = [int(share * trial.stop_events + 0.5) for share in looks]
        if 0 in np.diff(counts, prepend=0):
            raise InputError(f"{trial.stop_events} events are too few for looks at {looks} of them")
        return counts
    if any(own % 1 for own in looks):
        raise InputError(f"looks must be whole numbers of events, or shares up to 1, not {looks}")
    if looks[-1] > sum(trial.n):
        raise InputError(f"a look at {looks[-1]:g} events needs more than {sum(trial.n)} patients")
    return list(map(int, looks))


class Bounds(NamedTuple):
    """One test's, by look. Where it cannot be made yet, its information is 0."""

    information: Array
    efficacy: Array
    futility: Array
    mean: Array  # [look, statistic], in the direction tested
    correlation: Array


def _bounds(name: str, spec: Any, rules: Rules, expected: Expected, dates: list[float]) -> Bounds:
    mean, correlation = moments(expected, dates, spec, rules.stratify)
    if isinstance(spec, MaxCombo) and mean.size > MAX_JOINT:
        raise InputError(f"MaxCombo's weights times the looks must be at most {MAX_JOINT}")
    can = correlation.diagonal().reshape(mean.shape).max(axis=1) > 0
    if not can[-1]:
        raise InputError(
            f"{name} is expected to have no information when the trial ends"
            + "; its tau is past the follow-up" * isinstance(spec, RestrictedMean)
        )
    kept = np.repeat(can, mean.shape[1])
    own = correlation[np.ix_(kept, kept)]
    events = np.array([expected.events_by(date).sum() for date in dates])[can]
    is_plain = isinstance(spec, str) and spec == "logrank"
    t = events / events[-1] if is_plain or isinstance(spec, MaxCombo) else own[-1] ** 2
    t[-1] = 1
    if look := boundaries.too_close(t):
        raise InputError(
            f"the analysis after look {np.flatnonzero(can)[look - 2] + 1} is expected to add under "
            f"0.1% to the information of {name}; move that look earlier, or leave it out"
        )
    spent = boundaries.alpha_spent(rules.spending, t, rules.alpha, rules.sides)
    independent = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))
    information, efficacy, futility = np.full((3, can.size), [[0], [np.inf], [np.nan]])
    if is_plain or (mean.shape[1] == 1 and np.abs(own - independent).max() < _INDEPENDENT):
        efficacy[can] = efficacy_bounds(t, spent, rules.sides)
    else:
        efficacy[can] = joint_bounds(own, spent, rules.sides)
    information[can], given = t, rules.futility
    if not is_spending(given):
        given = boundaries.listed_futility(given, can.size, rules.sides)[can][:-1]
    futility[can] = boundaries.futility_bounds(given, t, efficacy[can], rules.beta, rules.sides)
    mean = -mean if rules.alternative == "less" else mean
    return Bounds(information, efficacy, futility, mean, correlation)


class Plan(NamedTuple):
    """All that a block of trials needs, wherever it runs."""

    schedule: Schedule
    specs: dict[str, Any]
    alpha: float
    alternative: str
    stratify: bool
    bounds: tuple[Bounds, ...] = ()  # empty without looks
    dates: tuple[float, ...] = ()  # those expected
    events: tuple[float, ...] = ()
    drawn_as: Trial | None = None  # a larger trial, whose first patients are these

    @classmethod
    def of(cls, trial: Trial, rules: Rules, expected: Expected | None = None) -> "Plan":
        """``expected`` may be that of the same trial at another size."""
        rules.check(trial)
        schedule, specs = Schedule.of(trial, rules), named_tests(rules.tests)
        plan = cls(schedule, specs, rules.alpha, rules.alternative, bool(rules.stratify))
        if not rules.has_looks:
            return plan
        expected = replace(expected or expectation(trial, rules), trial=schedule.trial)
        dates = schedule.dates(expected)
        return plan._replace(
            bounds=tuple(_bounds(*own, rules, expected, dates) for own in specs.items()),
            dates=tuple(dates),
            events=tuple(expected.events_by(date).sum() for date in dates),
        )

    @property
    def trial(self) -> Trial:
        return self.schedule.trial


def expectation(trial: Trial, rules: Rules) -> Expected:
    taus = [getattr(spec, "tau", None) or 0 for spec in named_tests(rules.tests).values()]
    dates = () if rules.look_times is None else np.atleast_1d(rules.look_times)
    return Expected.of(trial, [*taus, *dates, trial.stop_time or 0])


def asymptotic_power(trial: Trial, rules: Rules, expected: Expected) -> float:
    """Of the one test."""
    plan = Plan.of(trial, rules, expected)
    expected, ((name, spec),) = replace(expected, trial=plan.trial), plan.specs.items()
    if (df := len(trial.n) - 1) > 1:
        shift = noncentrality(expected, expected.end(), spec, rules.stratify)
        return float(1 - special.chndtr(special.chdtri(df, rules.alpha), df, shift))
    (own,) = plan.bounds or [_bounds(name, spec, rules, expected, [expected.end()])]
    return joint_power(own.mean, own.correlation, own.efficacy, own.futility, rules.sides)
