"""The methods for competing risks. Each design's events are given a cause, at random.

The first cause takes 80% of the events before the design's ``time`` and 30% of the later ones.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import integrate

import fastsurv as fs
from calibration.designs import Columns, Design, Rng
from calibration.verdicts import DRAWS, LEVEL, missed, tau_of

EARLY, LATE = 0.8, 0.3


def with_causes(study: Columns, design: Design, rng: Rng, share: float = 1) -> Columns:
    chance = share * np.where(study["time"] <= design.time, EARLY, LATE)
    return study | {"event": study["event"] * (1 + (rng.random(chance.size) >= chance))}


def incidence(design: Design, t: float) -> float:
    turn = design.survival(min(t, design.time))
    return EARLY * (1 - turn) + LATE * (turn - design.survival(t))


@cache
def time_lost(design: Design) -> float:
    steps = [design.time, *np.arange(0, design.tau, 0.25)]
    return integrate.quad(lambda t: incidence(design, t), 0, design.tau, points=steps)[0]


def curve(own: dict[str, Any], share: float, study: Columns, design: Design, rng: Rng) -> bool:
    found = fs.cumulative_incidence(**with_causes(study, design, rng, share), cause=1, **own)
    return missed(found.at(t := tau_of(study, design)), share * incidence(design, t))


def contrast(step: str, field: str, share: float, study: Columns, design: Design, rng: Rng) -> bool:
    found = fs.cumulative_incidence(**with_causes(study, design, rng, share), cause=1)
    rows = getattr(getattr(found, step)(tau_of(study, design)), field)
    return missed(rows, field == "ratio")


def lost(own: dict[str, Any], share: float, study: Columns, design: Design, rng: Rng) -> bool:
    found = fs.cumulative_incidence(**with_causes(study, design, rng, share), cause=1, **own)
    design = design._replace(tau=tau_of(study, design))
    return missed(found.time_lost(design.tau), share * time_lost(design))


def gray(own: dict[str, Any], share: float, study: Columns, design: Design, rng: Rng) -> bool:
    return fs.gray_test(**with_causes(study, design, rng, share), cause=1, **own).pvalue <= LEVEL


def gray_on_coarse_times(step: float, study: Columns, design: Design, rng: Rng) -> bool:
    coarse = {
        "time": np.ceil(study["time"] / step),
        "event": study["event"] * rng.integers(1, 3, study["time"].size),
    }
    return fs.gray_test(**study | coarse, cause=1).pvalue <= LEVEL


def gray_with_unequal_rivals(study: Columns, design: Design, rng: Rng) -> bool:
    """In the last group the other cause comes four times sooner, so only the incidences agree."""
    group, n = study["group"], study["group"].size
    cause = rng.integers(1, 3, n)
    death = rng.exponential(np.where((cause == 2) & (group == group.max()), 0.25, 1))
    longest = np.array([study["time"][group == g].max() for g in range(group.max() + 1)])
    censoring = rng.uniform(0, longest[group])
    columns = np.minimum(death, censoring), cause * (death <= censoring), group
    return fs.gray_test(*columns, cause=1).pvalue <= LEVEL


def bootstrap(
    statistic: str, method: str, share: float, study: Columns, design: Design, rng: Rng
) -> bool:
    design = design._replace(tau=tau_of(study, design))
    own, truth = {
        "incidence": ({"times": design.tau}, incidence(design, design.tau)),
        "time_lost": ({"tau": design.tau}, time_lost(design)),
    }[statistic]
    run = {"method": method, "n_resamples": DRAWS, "rng": rng, "cause": 1}
    return missed(
        fs.bootstrap(**with_causes(study, design, rng, share), statistic=statistic, **run, **own),
        share * truth,
    )
