"""Simulated registries: exponential deaths with mean 1,000, uniform censoring on 0 to 3,650."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass
class Study:
    """In random order: float64 time, bool event, int64 group."""

    time: Any
    event: Any
    group: Any
    strata: Any = None
    entry: Any = None
    rho: float = 0  # of a Fleming-Harrington weight


def registry(
    n: int,
    times: str = "distinct",
    groups: int = 2,
    strata: int = 0,
    entry: bool = False,
    rho: float = 0,
) -> Study:
    """``times`` is "days", "years" (days / 365.25) or "distinct"."""
    rng = np.random.default_rng(0)
    time, censoring = rng.exponential(1000, n), rng.uniform(0, 3650, n)
    event = time <= censoring
    np.minimum(time, censoring, out=time)
    study = Study(time, event, rng.integers(0, groups, n), rho=rho)
    if strata:
        study.strata = rng.integers(0, strata, n)
    if entry:
        study.entry = time * rng.uniform(0, 0.5, n)
    if times != "distinct":
        np.ceil(time, out=time)
        study.entry = np.floor(study.entry) if entry else None
    if times == "years":
        time /= 365.25
    return study


def matched_pairs(n_pairs: int) -> Study:
    study, place = registry(2 * n_pairs), np.random.default_rng(1).permutation(2 * n_pairs)
    study.strata, study.group = np.divmod(place, 2)
    return study


def unbalanced(n: int) -> Study:
    study = registry(n)
    study.group = (np.arange(n) % 10 == 0).astype(np.int64)
    return study


def causes_of(event: Any) -> Any:
    """int64 codes: three events in five have the first of two causes."""
    return event * (1 + (np.random.default_rng(2).random(event.size) < 0.4))


def competing(n: int, times: str) -> Study:
    study = registry(n, times)
    study.event = causes_of(study.event)
    return study


@dataclass
class Cohort:
    time: Any
    event: Any
    x: Any  # C-ordered and standard normal, with log hazard ratios from -0.3 to 0.3


def cohort(n: int, p: int, times: str) -> Cohort:
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, p))
    death = rng.exponential(1000 * np.exp(-x @ np.linspace(-0.3, 0.3, p)))
    time = np.minimum(death, rng.uniform(0, 3650, n))
    return Cohort(np.ceil(time) if times == "days" else time, time == death, x)
