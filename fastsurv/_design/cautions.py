"""Warnings about simulated trials, and about designs whose tests may not hold their size."""

import math

import numpy as np

from fastsurv._design.expectation import Expected
from fastsurv._design.generate import warn_short
from fastsurv._design.outcomes import Outcomes
from fastsurv._design.plan import Plan
from fastsurv._errors import warn
from fastsurv._pvalues import normal_tail
from fastsurv._stat_tests.cautions import FEW_FOR_SYMMETRY
from fastsurv._stat_tests.gray import warn_of_ties

_OFTEN = 0.1
FEW_EVENTS = 15  # in the smaller arm, at a look that spends much
_MUCH = 0.1  # of alpha
_REMEDY = "can reject too often; simulate the size, with one survival for both arms"


def warn_of(plan: Plan, found: Outcomes, where: str = "") -> None:
    n, is_last = len(found.look), found.look == max(len(plan.dates) - 1, 0)
    warn_short(plan.trial, np.where(is_last, found.n_events, np.inf).min(axis=1), where)
    warn_of_ties(found.signs.sum(axis=0))
    if (n_undefined := n - found.is_defined.sum(axis=0)).any():
        warn(
            f"{where}{list(plan.specs)[n_undefined.argmax()]} is undefined in "
            f"{n_undefined.max():,} trials, which count as not rejecting"
        )
    if (n_late := found.n_late.sum()) > _OFTEN * n:
        warn(f"{where}{n_late:,} of {n:,} trials end before their last interim look, and skip it")
    _warn_of_early_looks(plan, where)
    _warn_of_skewed_means(plan, where)


def _warn_of_early_looks(plan: Plan, where: str) -> None:
    events = np.multiply(plan.events[:-1], min(plan.trial.n) / sum(plan.trial.n))
    for own in plan.bounds:
        spends = normal_tail(
            own.efficacy[:-1], "two-sided" if plan.alternative == "two-sided" else "greater"
        )[0]
        if (is_early := (events < FEW_EVENTS) & (spends > _MUCH * plan.alpha)).any():
            warn(
                f"{where}at look {is_early.argmax() + 1}, the smaller arm's share of the events "
                f"is {events[is_early.argmax()]:.2g}. Below {FEW_EVENTS}, a look that spends much "
                f"{_REMEDY}"
            )
            return


def _warn_of_skewed_means(plan: Plan, where: str) -> None:
    n, taus = plan.trial.n, [getattr(spec, "tau", None) for spec in plan.specs.values()]
    if plan.alternative == "two-sided" or max(n) < 1.25 * min(n) or not any(taus):
        return
    expected = Expected.of(plan.trial)
    events = (expected.events * expected.followed(math.inf))[
        :, expected.middles <= min(filter(None, taus))
    ]
    if (fewest := events.reshape(2, -1).sum(axis=1).min()) < FEW_FOR_SYMMETRY:
        warn(
            f"{where}an arm expects only {fewest:.2g} events before tau. Below {FEW_FOR_SYMMETRY}, "
            f"a one-sided RMST between unequal arms {_REMEDY}"
        )
