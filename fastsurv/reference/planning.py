"""Sample sizes and grids, as plain loops over the twin of ``power``. Only for small trials."""

import inspect
import itertools
import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._trial import Trial
from fastsurv.reference.data import Result
from fastsurv.reference.power import power as power_of

_FIELDS = ("power", "std_error", "n_undefined", "mean_events", "mean_patients", "mean_duration")
_MOST = 8  # times the trial's own patients


def sample_size(
    trial: Trial, *, power: float = 0.8, solve_for: str = "events", rng: Any = None, **options: Any
) -> Result:
    """By bisection, so the power must rise with the size. Give any ``looks`` as shares."""
    seed = np.random.default_rng(rng).integers(2**63)
    options.setdefault("beta", 1 - power)

    def resized(size: int) -> Trial:
        if solve_for == "events":
            return replace(trial, stop_events=size)
        n = [math.ceil(Fraction(size * own, min(trial.n))) for own in trial.n]
        events = math.ceil(Fraction((trial.stop_events or 0) * sum(n), sum(trial.n)))
        return replace(trial, n=n, stop_events=events or None)

    @cache
    def reached(size: int) -> float:
        return power_of(resized(size), **options, rng=seed).power.item()

    sizes = range(1, 1 + (sum(trial.n) if solve_for == "events" else _MOST * min(trial.n)))
    if (place := bisect_left(sizes, power, key=reached)) == len(sizes):
        raise InputError("no size that the reference tries has that power")
    found = resized(size := sizes[place])
    return Result(
        trial=found, n=found.n, patients=sum(found.n), events=found.stop_events, power=reached(size)
    )


def power_grid(design: Any, grid: Any = None, *, rng: Any = None, **options: Any) -> Result:
    seed, rows = np.random.default_rng(rng).integers(2**63), []
    factors = ({"scenario": design} if isinstance(design, Mapping) else {}) | dict(grid or {})
    levels = [
        own.items() if isinstance(own, Mapping) else [(value, value) for value in own]
        for own in factors.values()
    ]
    for chosen in itertools.product(*levels):
        values = {name: value for name, (_, value) in zip(factors, chosen, strict=True)}
        maker = values.pop("scenario", design)
        taken = inspect.signature(maker if callable(maker) else Trial).parameters
        own = {name: values.pop(name) for name in list(values) if name in taken}
        trial = maker(**own) if callable(maker) else replace(maker, **own)
        found = power_of(trial, **options | values, rng=seed)
        columns = np.broadcast_arrays(found.tests, *(getattr(found, name) for name in _FIELDS))
        rows += [(*(label for label, _ in chosen), *row) for row in zip(*columns, strict=True)]
    names = *factors, "test", *_FIELDS
    return Result(**dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)))
