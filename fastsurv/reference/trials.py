"""Simulated trials, a patient at a time, and the power of tests on them."""

import math
from typing import Any

import numpy as np
from scipy import optimize, stats

import fastsurv._trial as spec
from fastsurv._types import Array
from fastsurv.reference import tails
from fastsurv.reference.crossing import maxcombo
from fastsurv.reference.curves import Curve
from fastsurv.reference.rank_tests import logrank
from fastsurv.reference.records import Result, read


def survival(law: Any, t: float) -> float:
    if isinstance(law, spec.Exponential):
        return (
            0.5 ** (t / law.median)
            if law.median
            else math.exp(-t * (law.rate or 1 / (law.mean or 0)))
        )
    if isinstance(law, spec.Weibull):
        power = math.exp(
            min(law.shape * math.log(max(t, 1e-300) / (law.scale or law.median or 0)), 700)
        )
        return math.exp(-power) if law.scale else 0.5**power
    if isinstance(law, spec.LogNormal):
        return 0.5 * math.erfc(math.log(max(t, 1e-300) / law.median) / (law.sigma * math.sqrt(2)))
    if isinstance(law, spec.PiecewiseExponential):
        pieces = zip(law.rates, (0, *law.breaks), (*law.breaks, math.inf), strict=True)
        return math.exp(-sum(rate * max(min(t, end) - start, 0) for rate, start, end in pieces))
    if isinstance(law, spec.Cure):
        return law.fraction + (1 - law.fraction) * survival(law.survival, t)
    return float(law.sf(t) if hasattr(law, "sf") else law.ccdf(t))


def _first_time(excess: Any) -> float:
    """Where a falling function of time reaches 0, or infinity if it never does."""
    high = 1.0
    while excess(high) > 0:
        if (high := 16 * high) > 1e100:
            return math.inf
    return (
        optimize.bisect(lambda t: 1 if excess(t) > 0 else -1, 0, high, xtol=1e-300, maxiter=2000)
        if excess(0) > 0
        else 0
    )


def _arrival(accrual: Any, uniform: float) -> float:
    if not isinstance(accrual, spec.PiecewiseAccrual):
        return accrual * uniform
    ends = np.cumsum((0, *accrual.durations))
    recruited = np.cumsum((0, *np.multiply(accrual.durations, accrual.rates)))
    return _first_time(lambda t: uniform - np.interp(t, ends, recruited / recruited[-1]))


def one_trial(trial: spec.Trial, arrival: Array, death: Array, dropout: Array) -> Result:
    """From each patient's uniform number for arrival, and exponentials for death and dropout."""

    def time_of(law: Any, hazard: float) -> float:
        found = _first_time(lambda t: survival(law, t) - math.exp(-hazard))
        return round(found) if hasattr(law, "pmf") and law.pmf(round(found)) else found

    group = [arm for arm, size in enumerate(trial.n) for _ in range(size)]
    patients = []  # arrival, time in a trial that never stopped, and whether it ends in an event
    for i, arm in enumerate(group):
        dies, leaves = time_of(trial.survival[arm], death[i]), trial.follow_up or math.inf
        if trial.dropout[arm] is not None:
            leaves = min(leaves, time_of(trial.dropout[arm], dropout[i]))
        start = _arrival(trial.accrual, arrival[i])
        patients.append((start, min(dies, leaves), dies <= leaves and dies < math.inf))
    events = sorted(start + time for start, time, died in patients if died)
    end = trial.stop_time or math.inf
    if trial.stop_events and len(events) >= trial.stop_events:
        end = min(end, events[trial.stop_events - 1])
    if end == math.inf:
        end = max(start + (time if time < math.inf else 0) for start, time, _ in patients)
    return Result(
        time=np.array(
            [time if start + time <= end else max(end - start, 0) for start, time, _ in patients]
        ),
        event=np.array([died and start + time <= end for start, time, died in patients]),
        group=np.array(group),
        enrolled=np.array([start <= end for start, _, _ in patients]),
        duration=end,
        slack={"time": 1e-9 * end},
    )


def _trials(trial: spec.Trial, n_simulations: int, rng: Any) -> list[Result]:
    generator, n = np.random.default_rng(rng), sum(trial.n)
    return [
        one_trial(trial, generator.random(n), *generator.exponential(size=(2, n)))
        for _ in range(n_simulations)
    ]


def simulate(trial: spec.Trial, *, n_simulations: int = 1, rng: Any = None) -> Result:
    trials = _trials(trial, n_simulations, rng)
    names = ("time", "event", "group", "enrolled", "duration")
    return Result(**{name: np.array([getattr(own, name) for own in trials]) for name in names})


def _test(trial: Result, test: Any, alternative: str) -> tuple[float, float, float, bool]:
    """The statistic, z and p-value, and whether they are defined."""
    columns = trial.time, trial.event, trial.group
    if isinstance(test, spec.MaxCombo):
        combo = maxcombo(*columns, weights=test.weights, alternative=alternative)
        z = max(combo.z, key=abs) if alternative == "two-sided" else combo.statistic
        return combo.statistic, z, combo.pvalue, combo.correlation.any()
    if isinstance(test, spec.RestrictedMean):
        data = read(*columns)
        curves = [Curve(arm) for arm in data.split(data.group)]
        tau = test.tau or min(c.time[-1] for c in curves)
        (first, v_0), (second, v_1) = (c.area(tau) for c in curves)
        known = all(tau <= c.time[-1] or c.survival[-1] == 0 for c in curves)
        found = tails.normal(first - second, (v_0 + v_1) * known, alternative)
    else:
        found = vars(logrank(*columns, weight=test, alternative=alternative))
    return found["statistic"], found["z"], found["pvalue"], found["df"] > 0


def power(
    trial: spec.Trial,
    *,
    n_simulations: int = 10_000,
    tests: Any = "logrank",
    alpha: float = 0.05,
    alternative: str = "two-sided",
    rng: Any = None,
    audit: tuple[Any, list[Result]] | None = None,
) -> Result:
    """``audit`` is the engine's result and its first trials. Those are then analysed again."""
    named = spec.named_tests(tests)
    trials = _trials(trial, n_simulations, rng) if audit is None else audit[1]
    found = np.array([[_test(own, test, alternative) for test in named.values()] for own in trials])
    columns = dict(zip(("statistic", "z", "pvalue"), np.moveaxis(found, 2, 0), strict=False))
    columns |= {
        "n_events": [own.event.sum() for own in trials],
        "duration": [own.duration for own in trials],
    }
    n_undefined, counted = (found[:, :, 3] == 0).sum(axis=0), columns["pvalue"]
    if audit is not None:
        columns = {
            name: np.concatenate([own, getattr(audit[0], name)[len(trials) :]])
            for name, own in columns.items()
        }
        counted, n_undefined = audit[0].pvalue, np.maximum(n_undefined, audit[0].n_undefined)
    share, is_simulated = (
        np.mean(counted <= alpha, axis=0),
        [isinstance(t, spec.MaxCombo) for t in named.values()],
    )
    return Result(
        **columns,
        tests=tuple(named),
        power=share,
        std_error=np.sqrt(share * (1 - share) / len(counted)),
        n_undefined=n_undefined,
        mean_events=np.mean(columns["n_events"]),
        mean_duration=np.mean(columns["duration"]),
        alpha=alpha,
        alternative=alternative,
        n_simulations=len(counted),
        slack={"pvalue": 0.02 * columns["pvalue"] * is_simulated + 1e-300},
    )


def events_needed(
    hazard_ratio: float,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    allocation: float = 0.5,
    alternative: str = "two-sided",
) -> int:
    """The fewest events at which z, with mean |log HR| √(events p (1-p)), has the power."""
    critical = stats.norm.isf(alpha / 2 if alternative == "two-sided" else alpha)
    drift = abs(math.log(hazard_ratio)) * math.sqrt(allocation * (1 - allocation))
    return math.ceil(
        _first_time(lambda events: power - stats.norm.sf(critical - drift * math.sqrt(events)))
    )
