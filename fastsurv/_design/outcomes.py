"""Running a plan: each trial goes from look to look, until each test has stopped it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastsurv._design.analyses import analysed
from fastsurv._design.generate import draw_noise, run_trials, shared_noise, warn_short
from fastsurv._design.plan import Plan
from fastsurv._errors import warn
from fastsurv._pvalues import extremity, normal_tail
from fastsurv._stat_tests.gray import warn_of_ties
from fastsurv._types import Array

_OFTEN = 0.1
FEW_EVENTS = 15  # in the smaller arm, at a look that spends much
_MUCH = 0.1  # of alpha


class Outcomes(NamedTuple):
    """``[trial, test]``, at the look at which that test ends that trial."""

    statistic: Array
    z: Array
    pvalue: Array
    duration: Array
    n_events: Array
    n_patients: Array
    look: Array
    rejected: Array
    is_defined: Array
    signs: Array  # a row per block: of trouble in Gray's test
    n_late: Array  # the same: the trials that end before their last interim look

    @classmethod
    def joined(cls, parts: Iterable["Outcomes"]) -> "Outcomes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def run_block(plan: Plan, seed: int, block: slice) -> Outcomes:
    trial, specs = plan.trial, list(plan.specs.values())
    if plan.drawn_as is None:
        noise = draw_noise(trial, seed, block)
    else:
        noise = shared_noise(trial, plan.drawn_as, seed, block)
    trials = run_trials(trial, noise, *plan.schedule[1:])
    dates, shape = trials.dates, (block.stop - block.start, len(specs))
    n_late = (dates[-2:-1] >= dates[-1]).sum(axis=1)
    blank = [np.empty(shape, kind) for kind in (*[float] * 4, int, int, np.int8, bool, bool)]
    out = Outcomes._make([*blank, np.zeros((1, 3)), n_late])
    running, last = np.ones(shape, bool), len(dates) - 1
    for look in range(len(dates)):
        rows = np.flatnonzero(running.any(axis=1) & ((dates[look] < dates[-1]) | (look == last)))
        if not rows.size:
            continue
        seen = trials.seen(look, rows)
        each, signs = analysed(trial, seen, specs, plan.alternative, plan.stratify)
        out.signs[0] += signs
        for test, found in enumerate(each):
            stops = running[rows, test]
            if plan.bounds:
                bounds, z = plan.bounds[test], extremity(found.z, plan.alternative)
                rejects = found.is_defined & (z >= bounds.efficacy[look])
                stops &= rejects | (found.is_defined & (z < bounds.futility[look])) | (look == last)
            if not (own := np.flatnonzero(stops)).size:
                continue
            at = rows[own], test
            out.statistic[at], out.z[at] = found.statistic[own], found.z[own]
            out.pvalue[at], out.is_defined[at] = found.pvalue(own), found.is_defined[own]
            out.n_events[at], out.n_patients[at] = seen.n_events[own], seen.n_patients[own]
            out.duration[at], out.look[at], running[at] = dates[look, rows[own]], look, False
            out.rejected[at] = rejects[own] if plan.bounds else out.pvalue[at] <= plan.alpha
    return out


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
                "can reject too often; simulate the size, with one survival for both arms"
            )
            return
