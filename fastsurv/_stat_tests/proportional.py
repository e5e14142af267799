"""The score test of proportional hazards, for a log ratio that is linear in a clock."""

from collections.abc import Sequence

import numpy as np

from fastsurv._passes.pooled import Pooled, pool
from fastsurv._passes.robust import sampled
from fastsurv._passes.sums import quadratic_forms
from fastsurv._stat_tests.cautions import thin_until, warn_of_thin_start
from fastsurv._tabulation.adding import without_strata
from fastsurv._types import Array


def survival_clock(rows: Pooled, time: Array | None, workers: int | None) -> Array:
    """The pooled S(t-), over all strata: at these times, or else at each row."""
    table = rows.table
    overall = rows if table.strata is None else pool(without_strata(table), workers)
    if table.has_entry:
        until = thin_until(overall.time, overall.at_risk, overall.events, overall.starts)
        warn_of_thin_start(until, table.unit, "the test of proportional hazards")
    clock = sampled(overall, workers).survival_before()
    if time is None and overall is rows:
        return clock
    return clock.take(
        np.searchsorted(overall.time, rows.time if time is None else time), mode="clip"
    )


def quadratic_form(score: Array, covariance: Array) -> tuple[float, int]:
    statistic, rank = quadratic_forms(score[None], covariance[None])
    return statistic.item(), rank.item()


def drift_tests(
    score: Array, information: Array, spread: Array | None, sets: Sequence[Array | slice]
) -> list[tuple[float, int]]:
    """A statistic and its degrees of freedom for each set of the coefficients.

    ``score`` is scaled by the clock, and ``information`` is a stack, scaled by its powers 0 to 2.
    ``spread`` is the robust covariance of the plain and the scaled scores.
    """
    plain, cross, timed = information
    slopes = np.linalg.solve(plain, cross)
    left, found = timed - cross @ slopes, []
    # The part of the clock's score that the fitted ratios do not explain.
    efficient = np.vstack([-slopes, np.eye(len(slopes))])
    for own in sets:
        values, vectors = np.linalg.eigh(left[own][:, own])
        kept = values > 1e-9 * timed[own][:, own].max(initial=0) + 1e-20
        turned = score[own] @ vectors[:, kept]
        if spread is None or not turned.size:
            found.append((float((turned**2 / values[kept]).sum()), turned.size))
            continue
        along = efficient[:, own] @ vectors[:, kept]
        covariance = along.T @ spread @ along
        real = covariance.diagonal() > 1e-12 * values[kept]
        found.append(quadratic_form(turned, covariance * np.outer(real, real)))
    return found
