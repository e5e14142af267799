"""Where a regression's large-sample theory does not reach. docs/calibration.md tests them."""

from functools import partial

import numpy as np

from fastsurv._errors import warn
from fastsurv._kernels.lanes import padded
from fastsurv._kernels.regression.records import SCORE
from fastsurv._kernels.regression.rows import LEFT, LOST
from fastsurv._kernels.rows import running_sum
from fastsurv._kernels.tags import CENSORED, EVENT
from fastsurv._passes.pooled import pool
from fastsurv._passes.regression.likelihood import Steps
from fastsurv._passes.regression.parts import Part
from fastsurv._passes.regression.routes import SUMS, derivatives_of
from fastsurv._passes.regression.spread import residuals_of, spread_of
from fastsurv._pvalues import chi_square_tail
from fastsurv._regression.fitting import Fit
from fastsurv._stat_tests.cautions import FEW_OWNERS, thin_until, warn_of_thin_start
from fastsurv._stat_tests.proportional import quadratic_form
from fastsurv._tabulation.table import NONE
from fastsurv._types import Array

FEW_EVENTS = 10  # for each coefficient, and for the baseline
FEW_INFLUENTIAL = 6  # owners that a robust variance in effect rests on: (Σ d²)² / Σ d⁴
FEW_FOR_A_CLOCK = 60  # events, counted likewise
_SYMMETRIC = 0.12  # the relative error of a hazard, up to which its law is near enough so
_OWNERS_PER_COEFFICIENT = 15
_UNEQUAL_CENSORING = 0.01


def warn_of_little_data(fit: Fit, n_events: float, df: int) -> None:
    table, spread = fit.study.table, fit.spread
    if df and n_events < (needed := FEW_EVENTS * (df + 1)):
        warn(
            f"{n_events:.0f} events are few for {df} coefficient{'s' * (df > 1)}: below {needed}, "
            "p-values tend to be too small and limits too narrow"
        )
    elif df and spread is not None:
        needed = 2 * FEW_OWNERS * (2 if table.has_cluster and table.weights_vary else 1)
        needed += _OWNERS_PER_COEFFICIENT * (df - 1)
        noun = "clusters" if table.has_cluster else "subjects" if table.subjects else "records"
        squares, fourths = spread.powers[:, fit.study.terms.own]
        few = (squares**2 < FEW_INFLUENTIAL * fourths) & ~fit.unbounded
        if spread.owners < needed - 1e-6:
            problem = f"by their sizes they count as {spread.owners:.3g}, and it needs {needed}"
        elif few.any():
            problem = f"a handful decide the error of {fit.study.terms.shown(few)}"
        else:
            return
        warn(
            f"too few {noun} for the robust variance: {problem}. P-values may be too small and "
            "limits too narrow"
        )


def warn_of_uneven_clock(fit: Fit, clock: Array) -> None:
    """Time and its logarithm have long tails, so a drift in them rests on the furthest events."""
    second, fourth = (fit.study.route.rows.ties @ clock**power for power in (2, 4))
    if second**2 < FEW_FOR_A_CLOCK * (4 if fit.study.is_robust else 1) * fourth:
        warn(
            f"on this scale of time the test rests on about {second**2 / fourth:.0f} events, and "
            'its p-values tend to be too small; transform="km" weighs the events evenly'
        )


def warn_of_thin_baseline(fit: Fit) -> None:
    if (table := fit.study.table).has_entry:
        rows = pool(table, fit.study.route.workers)
        until = thin_until(rows.time, rows.at_risk, rows.events, rows.starts)
        warn_of_thin_start(until, table.unit, "the baseline hazard")


def warn_of_symmetry(survival: Array, error: Array, conf_type: str) -> None:
    """``error`` is that of log S."""
    inside = (survival > 0) & (survival < 1)
    share = (error[inside] / -np.log(survival[inside])).min(initial=np.inf)
    if conf_type != "log-log" and _SYMMETRIC < share < np.inf:
        warn(
            f"a curve's hazard is known only to {share:.0%}, so {conf_type} limits tend to be "
            "too narrow; the default limits allow for its skew"
        )


def warn_of_unequal_censoring(fit: Fit) -> None:
    """By a robust score test of the covariates on the hazard of censoring."""
    route, free, zero = fit.study.route, np.flatnonzero(fit.maximum.free), np.zeros(fit.beta.size)
    amounts = route.rows.amounts
    rivals = (
        amounts[route.rows.starts[:-1], LEFT].sum() - amounts[:, LOST].sum() - route.rows.died.sum()
    )
    if not (free.size and amounts[:, LOST].any() and rivals > 1e-9 * amounts[0, LEFT]):
        return
    hazard = running_sum(amounts[:, LOST] / amounts[:, LEFT], route.rows.starts)[:, None]
    steps = Steps(NONE, np.zeros((1, 2, padded(zero.size))), (zero, hazard, NONE))
    score = route.each(partial(_censoring_score, steps), SUMS)[free]
    spread = spread_of(route, partial(_censoring_residuals, steps), zero.size).covariance
    statistic, df = quadratic_form(score, spread[np.ix_(free, free)])
    if chi_square_tail(statistic, df)[0] < _UNEQUAL_CENSORING:
        worst = (score**2 / np.maximum(spread.diagonal()[free], 1e-300)).argmax()
        name = next(own.name for own in fit.study.terms.terms if own.holds(free[worst]))
        warn(
            f"censoring depends on {name!r}, but Fine and Gray's weights assume that it does not, "
            "so the estimates may be biased. Strata each have their own curve of censoring, and a "
            "horizon that all groups reach helps; cox with cause needs no such weights"
        )


def _turned(part: Part) -> Part:
    kind = ((part.ends.kind == CENSORED) * np.uint8(EVENT)).astype(np.uint8, copy=False)
    return part._replace(ends=part.ends._replace(kind=kind, special=-1))


def _censoring_score(steps: Steps, part: Part, workers: int | None) -> Array:
    return derivatives_of(steps.model, False, _turned(part), workers)[SCORE]


def _censoring_residuals(steps: Steps, part: Part) -> partial[Array]:
    return partial(residuals_of, steps, _turned(part))
