"""Running a plan: each trial goes from look to look, until each test has stopped it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastsurv._design.analyses import analysed
from fastsurv._design.generate import draw_noise, run_trials, shared_noise
from fastsurv._design.plan import Plan
from fastsurv._pvalues import extremity
from fastsurv._types import Array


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
