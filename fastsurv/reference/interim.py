"""The looks of a trial and their bounds.

The plain log-rank test's information is its share of the events. That of any other test is taken
from the engine, and so are the bounds of a test whose increments are not independent: the
calibration suite shows that those hold their size.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._specs import FlemingHarrington, Modest
from fastsurv._trial import Gray, Trial
from fastsurv.reference.sequential import boundaries
from fastsurv.reference.trials import EVENTS_ERROR, events_of, first_times

_BOUNDS = ("information", "efficacy_bounds", "futility_bounds")


class Design(NamedTuple):
    trial: Trial
    looks: list[tuple[Any, Any]]  # each interim look's events or date
    bounds: dict[str, Any] | None  # those that the trials are judged by
    shown: dict[str, Any]
    slack: dict[str, Any]


def _schedule(trial: Trial, looks: Any, look_times: Any) -> tuple[Trial, list[tuple[Any, Any]]]:
    is_open = not (trial.stop_events or trial.stop_time)
    if looks is None:
        dates = np.atleast_1d(look_times).tolist()
        trial = replace(trial, stop_time=dates[-1]) if is_open else trial
        return trial, [(None, own) for own in dates if own != trial.stop_time]
    counts = np.array(looks, float, ndmin=1)
    counts = np.floor(counts * (trial.stop_events if counts[0] < 1 else 1) + 0.5).astype(int)
    trial = replace(trial, stop_events=counts[-1]) if is_open else trial
    return trial, [(own, None) for own in counts if own != trial.stop_events]


def design_of(
    trial: Trial, looks: Any, look_times: Any, tests: list[Any], rule: dict[str, Any], engine: Any
) -> Design:
    if looks is None and look_times is None:
        return Design(trial, [], None, {}, {})
    (trial, interim), by_arm = _schedule(trial, looks, look_times), events_of(trial)
    ends = [*interim, (trial.stop_events, trial.stop_time)]
    events = np.array([min(n or math.inf, by_arm(date or math.inf).sum()) for n, date in ends])
    if engine:
        dates, error = engine.look_times, EVENTS_ERROR * sum(trial.n)
        found = np.array([by_arm(own).sum() for own in dates])
        # Where events come in bursts, a look is expected to overshoot its count.
        before = np.array([by_arm(own * (1 - 1e-9)).sum() for own in dates])
        is_right = (before - 10 * error <= events) & (events <= found + error)
        shown = {"look_events": found, "look_times": np.where(is_right, dates, np.nan)}
        bounds = {name: getattr(engine, name) for name in _BOUNDS}
    elif any(own != "logrank" for own in tests):
        raise InputError("by itself, the reference takes looks only for the plain log-rank test")
    else:
        totals = np.vectorize(lambda date: by_arm(date).sum())
        shown = {
            "look_events": events,
            "look_times": first_times(lambda d: events - totals(d), events.size),
        }
        bounds = {name: np.tile(events / events[-1], (len(tests), 1)) for name in _BOUNDS}
        error = 0
    own = {name: values.copy() for name, values in bounds.items()}
    for j, test in enumerate(tests):
        is_plain = isinstance(test, str) and test == "logrank"
        if is_plain:
            own["information"][j] = shown["look_events"] / shown["look_events"][-1]
        t = bounds["information"][j]
        if t.all() and (
            is_plain or (isinstance(test, FlemingHarrington | Modest | Gray) and not trial.strata)
        ):
            twin = boundaries(t, **rule)
            own["efficacy_bounds"][j], own["futility_bounds"][j] = twin.z, twin.futility
    slack = {"look_events": error, "information": 2 * error / max(events[-1], error, 1e-300)}
    slack |= dict.fromkeys(_BOUNDS[1:], 5e-3)
    return Design(trial, interim, bounds if engine else own, shown | own, slack)
