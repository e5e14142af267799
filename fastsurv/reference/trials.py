"""Simulated trials, by searching each survival function, and the power of tests on them."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special, stats

import fastsurv._trial as spec
from fastsurv._types import Array
from fastsurv.reference import tails
from fastsurv.reference.crossing import maxcombo
from fastsurv.reference.curves import Curve
from fastsurv.reference.data import Result
from fastsurv.reference.gray import gray_test
from fastsurv.reference.rank_tests import logrank
from fastsurv.reference.records import read


def survival(law: Any, t: Array) -> Array:
    if isinstance(law, spec.Exponential):
        return (
            0.5 ** (t / law.median)
            if law.median
            else np.exp(-t * (law.rate or 1 / (law.mean or 0)))
        )
    if isinstance(law, spec.Weibull):
        power = (t / (law.scale or law.median or 0)) ** law.shape
        return np.exp(-power) if law.scale else 0.5**power
    if isinstance(law, spec.LogNormal):
        return 0.5 * special.erfc(np.log(t / law.median) / (law.sigma * math.sqrt(2)))
    if isinstance(law, spec.PiecewiseExponential):
        pieces = zip(law.rates, (0, *law.breaks), (*law.breaks, math.inf), strict=True)
        return np.exp(-sum(rate * (t.clip(start, end) - start) for rate, start, end in pieces))
    if isinstance(law, spec.Cure):
        return law.fraction + (1 - law.fraction) * survival(law.survival, t)
    return law.sf(t) if hasattr(law, "sf") else law.ccdf(t)


def _first_times(excess: Callable[[Array], Array], n: int) -> Array:
    """Where each of n falling functions of time reaches 0, or infinity if it never does.

    The bits of floats sort as they do, so halving the range of those finds each exactly.
    """
    with np.errstate(all="ignore"):
        low, high = np.zeros(n), np.ones(n)
        while (later := (excess(high) > 0) & (high < 1e100)).any():
            high[later] *= 16
        never, at_once = excess(high) > 0, excess(low) <= 0
        for _ in range(63):
            middle = (low.view("i8") + (high.view("i8") - low.view("i8")) // 2).view("f8")
            later = excess(middle) > 0
            low, high = np.where(later, middle, low), np.where(later, high, middle)
    return np.where(at_once, 0, np.where(never, np.inf, high))


def _arrivals(accrual: Any, uniform: Array) -> Array:
    if not isinstance(accrual, spec.PiecewiseAccrual):
        return accrual * uniform
    ends = np.cumsum((0, *accrual.durations))
    recruited = np.cumsum((0, *np.multiply(accrual.durations, accrual.rates)))
    return _first_times(
        lambda t: uniform - np.interp(t, ends, recruited / recruited[-1]), uniform.size
    )


def _times(law: Any, hazard: Array) -> Array:
    if law is None:
        return np.full(hazard.size, np.inf)
    found = _first_times(lambda t: survival(law, t) - np.exp(-hazard), hazard.size)
    return (
        np.where(law.pmf(found.round()) > 0, found.round(), found) if hasattr(law, "pmf") else found
    )


def one_trial(
    trial: spec.Trial, arrival: Array, death: Array, dropout: Array, competing: Array
) -> Result:
    """From each patient's uniform number for arrival, and an exponential for each way to leave."""
    group, start = np.repeat(range(len(trial.n)), trial.n), _arrivals(trial.accrual, arrival)
    dies, leaves, competes = (
        np.concatenate([_times(laws[arm], noise[group == arm]) for arm in range(len(trial.n))])
        for laws, noise in (
            (trial.survival, death),
            (trial.dropout, dropout),
            (trial.competing, competing),
        )
    )
    leaves = np.minimum(leaves, trial.follow_up or math.inf)
    # As in a trial that never stopped:
    time = np.minimum.reduce([dies, leaves, competes])
    cause = np.select([time == math.inf, time == dies, time == competes], [0, 1, 2])
    died = cause == 1
    events, end = np.sort((start + time)[died]), trial.stop_time or math.inf
    if trial.stop_events and len(events) >= trial.stop_events:
        end = min(end, events[trial.stop_events - 1])
    if end == math.inf:
        end = (start + np.where(time < math.inf, time, 0)).max()
    return Result(
        time=np.where(start + time <= end, time, np.maximum(end - start, 0)),
        event=died & (start + time <= end),
        cause=cause * (start + time <= end),
        group=group,
        enrolled=start <= end,
        duration=end,
        slack={"time": 1e-9 * end},
    )


def _trials(trial: spec.Trial, n_simulations: int, rng: Any) -> list[Result]:
    generator, n = np.random.default_rng(rng), sum(trial.n)
    competing = generator.spawn(1)[0].exponential(size=(n_simulations, n))
    noise = ((generator.random(n), generator.exponential(size=(2, n)), own) for own in competing)
    return [one_trial(trial, arrival, both[0], both[1], own) for arrival, both, own in noise]


def simulate(trial: spec.Trial, *, n_simulations: int = 1, rng: Any = None) -> Result:
    trials = _trials(trial, n_simulations, rng)
    names = ("time", "event", "cause", "group", "enrolled", "duration")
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
    elif isinstance(test, spec.Gray) and trial.event.any():
        own: dict[str, Any] = {"cause": 1, "rho": test.rho, "alternative": alternative}
        found = vars(gray_test(trial.time, trial.cause, trial.group, **own))
        if not found["df"]:
            found |= {
                "statistic": 0.0,
                "z": 0.0 if trial.group.max() == 1 else math.nan,
                "pvalue": 1.0,
            }
    else:
        test = "logrank" if isinstance(test, spec.Gray) else test  # with no event, neither can tell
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
        _first_times(lambda events: power - stats.norm.sf(critical - drift * np.sqrt(events)), 1)[0]
    )
