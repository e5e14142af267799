"""Simulated trials, by searching each survival function; and their expected events."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

import fastsurv._trial as spec
from fastsurv._types import Array
from fastsurv.reference.data import Result

_WAYS = ("survival", "dropout", "competing")
_QUANTILES = 20_000
EVENTS_ERROR = 3e-4  # for each patient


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


def first_times(excess: Callable[[Array], Array], n: int) -> Array:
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
    return first_times(lambda t: uniform - _recruited(accrual, t), uniform.size)


def _times(law: Any, hazard: Array) -> Array:
    if law is None:
        return np.full(hazard.size, np.inf)
    found = first_times(lambda t: survival(law, t) - np.exp(-hazard), hazard.size)
    return (
        np.where(law.pmf(found.round()) > 0, found.round(), found) if hasattr(law, "pmf") else found
    )


def _cohorts(trial: spec.Trial) -> tuple[Array, Array]:
    """Each patient's arm, and the place of their stratum: the first whose shares reach them."""
    shares = np.array(list((trial.strata or {0: 1}).values()), float)
    reached = np.cumsum(shares / shares.sum())
    places = [(np.arange(n)[:, None] + 0.499999 > n * reached).sum(axis=1) for n in trial.n]
    return np.repeat(range(len(trial.n)), trial.n), np.concatenate(places)


def _law(trial: spec.Trial, name: str, arm: int, place: int) -> Any:
    laws = getattr(trial, name)
    return (laws[list(trial.strata or ())[place]] if isinstance(laws, dict) else laws)[arm]


def one_trial(trial: spec.Trial, noise: Any, look: Any = None, look_time: Any = None) -> Result:
    """From each patient's uniform number for arrival, and an exponential for each way to leave."""
    (group, place), start = _cohorts(trial), _arrivals(trial.accrual, noise[0])
    dies, leaves, competes = np.empty((3, group.size))
    for arm, s in {*zip(group, place, strict=True)}:
        own = (group == arm) & (place == s)
        dies[own], leaves[own], competes[own] = (
            _times(_law(trial, name, arm, s), hazard[own])
            for name, hazard in zip(_WAYS, noise[1:], strict=True)
        )
    leaves = np.minimum(leaves, trial.follow_up or math.inf)
    # As in a trial that never stopped:
    time = np.minimum.reduce([dies, leaves, competes])
    cause = np.select([time == math.inf, time == dies, time == competes], [0, 1, 2])
    events = np.append(np.sort((start + time)[cause == 1]), [math.inf] * (time.size + 1))
    look = look and int(look * (trial.stop_events if look < 1 else 1) + 0.5)
    date = min(look_time or math.inf, events[(look or 0) - 1])
    end = min(date, trial.stop_time or math.inf, events[(trial.stop_events or 0) - 1])
    if end == math.inf:
        end = (start + np.where(time < math.inf, time, 0)).max()
    return Result(
        time=np.where(start + time <= end, time, np.maximum(end - start, 0)),
        event=(cause == 1) & (start + time <= end),
        cause=cause * (start + time <= end),
        group=group,
        place=place,
        stratum=np.fromiter(trial.strata or [0], object)[place],
        enrolled=start <= end,
        duration=end,
        date=date,  # of the look, even if the trial ends first
        slack={"time": 1e-9 * end},
    )


def noises(trial: spec.Trial, n_simulations: int, rng: Any) -> list[Any]:
    generator, n = np.random.default_rng(rng), sum(trial.n)
    competing = generator.spawn(1)[0].exponential(size=(n_simulations, n))
    return [(generator.random(n), *generator.exponential(size=(2, n)), own) for own in competing]


def simulate(
    trial: spec.Trial,
    *,
    n_simulations: int = 1,
    look: float | None = None,
    look_time: float | None = None,
    rng: Any = None,
) -> Result:
    trials = [one_trial(trial, own, look, look_time) for own in noises(trial, n_simulations, rng)]
    names = ("time", "event", "cause", "group", "stratum", "enrolled", "duration")
    return Result(**{name: np.array([getattr(own, name) for own in trials]) for name in names})


def _recruited(accrual: Any, date: Any) -> Array:
    if not isinstance(accrual, spec.PiecewiseAccrual):
        return np.clip(date / accrual, 0, 1) if accrual else 1.0 * (date >= 0)
    ends = np.cumsum((0, *accrual.durations))
    recruited = np.cumsum((0, *np.multiply(accrual.durations, accrual.rates)))
    return np.interp(date, ends, recruited / recruited[-1])


def events_of(trial: spec.Trial) -> Callable[[float], Array]:
    """Each arm's by a date: the mean, over quantiles of the time to it, of its being seen."""
    (group, place), each = _cohorts(trial), []
    hazards = -np.log((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    for arm, s in {*zip(group, place, strict=True)}:
        first, *others = (_law(trial, name, arm, s) for name in _WAYS)
        time = _times(first, hazards)
        time = time[time <= (trial.follow_up or 1e300)]
        weight = np.full(time.size, np.sum((group == arm) & (place == s)) / _QUANTILES)
        for law in filter(None, others):
            with np.errstate(all="ignore"):
                weight *= np.where(time > 0, survival(law, time * (1 - 1e-13)), 1)
        each.append((np.arange(len(trial.n)) == arm, time, weight))
    return lambda date: np.sum(
        [arm * (weight @ _recruited(trial.accrual, date - time)) for arm, time, weight in each],
        axis=0,
    )


def expected_events(trial: spec.Trial, dates: Any) -> Result:
    dates = np.array(dates, float, ndmin=1)
    events = np.array(list(map(events_of(trial), dates)))
    columns = {f"events_{arm}": own for arm, own in enumerate(events.T)}
    columns["events"] = events.sum(axis=1)
    found = Result(**columns, date=dates, patients=sum(trial.n) * _recruited(trial.accrual, dates))
    found.slack = dict.fromkeys(columns, EVENTS_ERROR * sum(trial.n))
    return found
