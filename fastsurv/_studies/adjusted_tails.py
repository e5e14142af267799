"""Saddlepoint tails for the score of a feature that is added to a Cox model.

The score is Σ g M over the martingale residuals M. If the feature is unrelated to the events that
the model expects of each record, every M is a draw from all of them (Bi et al. 2020). If it is not,
the events are counted as Poisson given those expectations. Where that is in doubt, the larger
p-value is taken. The law is skewed, so a two-sided p-value is twice the one tail.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from fastsurv._kernels.regression import features as kernels
from fastsurv._pvalues import LN10, chi_square_tail
from fastsurv._regression.residuals import martingale
from fastsurv._studies.adjusted import Adjusted
from fastsurv._studies.tails import DIFFERS, MAY_DIFFER
from fastsurv._tabulation.table import segment_of
from fastsurv._types import Array

CENTRAL = 2.0  # within this many standard errors, the normal tail stands
STEPS = 64  # a dose is rounded to this many parts of its range
_BINS = 1 << 13  # for the residuals of more records than this
_GRID = np.sinh(np.linspace(-12, 12, 961)) / 2
Cumulants = Callable[[Array, int], Array]  # at s for each feature: K, or a derivative of it


class Tails:
    def __init__(self, adjusted: Adjusted, alternative: str) -> None:
        self.adjusted, self.alternative, part = adjusted, alternative, adjusted.route.exits
        residual = martingale(adjusted.steps.model, False, part, 1)[0]
        self.residual, self.count = residual, part.in_order(part.weights())
        expected = part.records.event - residual
        self.mean = np.average(expected, weights=self.count)
        self.spread = np.average((expected - self.mean) ** 2, weights=self.count)

    @cached_property
    def cumulants(self) -> list[Callable[[Array], Array]]:
        """Of one residual, with two derivatives: a spline through the exact first."""
        from scipy.interpolate import CubicHermiteSpline

        values, count = self.residual, self.count
        if values.size > _BINS:
            place = ((values - values.min()) * (_BINS / max(np.ptp(values), 1e-300))).astype(
                np.int64
            )
            total, count = np.bincount(place, values * count), np.bincount(place, count)
            values, count = total[count > 0] / count[count > 0], count[count > 0]
        tilted = np.outer(_GRID, values)
        tilted = np.exp((tilted - tilted.max(axis=1, keepdims=True)).clip(-600)) * count
        sums = [np.einsum("ti,i->t", tilted, values**power) for power in range(3)]
        mean = sums[1] / sums[0]
        slope = CubicHermiteSpline(_GRID, mean, (sums[2] / sums[0] - mean**2).clip(0))
        whole = slope.antiderivative()
        zero = whole(0.0)
        return [lambda t: whole(t) - zero, slope, slope.derivative()]

    def __call__(self, chosen: Array, found: Array) -> tuple[Array, Array]:
        """The method and the log p-value of some features, given their rows of results."""
        listed, linear = self.adjusted.listed(chosen), self.adjusted.null.linear
        feature, is_known = segment_of(listed.starts), ~np.isnan(listed.value[: listed.starts[-1]])
        amounts = linear[listed.cell[: feature.size], : kernels.SLOPES].T
        at_base = linear[:, : kernels.SLOPES].sum(axis=0)[:, None] - [
            np.bincount(feature, own, chosen.size) for own in amounts
        ]
        based = np.flatnonzero(at_base[kernels.COUNT] > 0.5)
        value = np.append(listed.value[: feature.size][is_known], listed.base[based])
        feature, amounts = (
            np.append(feature[is_known], based),
            np.hstack([amounts[:, is_known], at_base[:, based]]),
        )
        low, high = np.full(chosen.size, np.inf), np.full(chosen.size, -np.inf)
        np.minimum.at(low, feature, value)
        np.maximum.at(high, feature, value)
        step = np.rint((value - low[feature]) / (high - low)[feature] * STEPS).astype(np.int64)
        used, place = np.unique(step, return_inverse=True)
        _, expected, count = (
            np.bincount(feature * used.size + place, own, chosen.size * used.size).reshape(
                chosen.size, -1
            )
            for own in amounts
        )
        unit = high - low if self.adjusted.is_dose else 1
        score, variance = found[:, kernels.SCORE] / unit, found[:, kernels.VARIANCE] / unit**2
        methods, log_p = np.full(chosen.size, "likelihood-ratio", object), np.zeros(chosen.size)
        two = found[:, kernels.GROUPS] == 2
        methods[two], log_p[two] = self._of_two(
            used / STEPS, count[two], expected[two].clip(0), score[two], variance[two]
        )
        for f in np.flatnonzero(~two):
            level = np.unique(value[feature == f], return_inverse=True)[1]
            sums = (np.bincount(level, own[feature == f]) for own in amounts[:2])
            log_p[f] = _of_groups(found[f], *sums)
        return methods, log_p

    def _of_two(
        self, g: Array, count: Array, expected: Array, score: Array, variance: Array
    ) -> tuple[Array, Array]:
        """For two groups or a dose: ``g`` are its values, from 0 to 1, each with two sums."""
        turn = np.sign(score)[:, None]
        by_count, by_events = (
            turn * (g - (own @ g / own.sum(axis=1))[:, None]) * (count > 0)
            for own in (count, expected)
        )
        # What strata, time and the covariates explain of the feature adds nothing to the score.
        u = np.abs(score) * np.sqrt((expected * by_events**2).sum(axis=1) / variance)
        unlike = (
            (by_count * expected).sum(axis=1) ** 2
            / (count * by_count**2).sum(axis=1)
            / max(self.spread, 1e-300)
        )

        def drawn(s: Array, order: int) -> Array:
            t = (s[:, None] * by_count).clip(_GRID[0], _GRID[-1])
            return (count * by_count**order * self.cumulants[order](t)).sum(axis=1)

        def counted(s: Array, order: int) -> Array:
            t = np.minimum(s[:, None] * by_events, 600)
            return (
                expected * by_events**order * (np.expm1(t) - t * (order == 0) + (order == 2))
            ).sum(axis=1)

        by_draws = _log_tail(drawn, u, 0 * u)
        before = np.maximum.accumulate(np.where(count > 0, g, -np.inf), axis=1)
        jump = np.where(count[:, 1:] > 0, g[1:] - before[:, :-1], np.inf).min(axis=1, initial=1)
        by_counts = _log_tail(counted, u - jump / 2, jump)
        counts = (
            (unlike > DIFFERS)
            | ((unlike > MAY_DIFFER) & (by_counts > by_draws))
            | (by_draws == -np.inf)
        )
        log_p = np.where(counts, by_counts, by_draws) + (self.alternative == "two-sided") * np.log(
            2
        )
        return np.where(counts, "poisson-saddlepoint", "saddlepoint"), np.minimum(log_p, 0)


def _log_tail(cumulants: Cumulants, u: Array, jump: Array) -> Array:
    """log P(U ≥ u) by Barndorff-Nielsen's formula, for a sum that moves by ``jump``, if any."""
    low, high = np.full(u.size, -12.0), np.full(u.size, 11.0)
    for _ in range(30):
        is_short = cumulants(np.exp(middle := (low + high) / 2), 1) < u
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    s = np.exp((low + high) / 2)
    w = np.sqrt((2 * (s * u - cumulants(s, 0))).clip(1e-12))
    half = np.clip(s * jump / 2, 1e-9, 600)
    v = s * np.sinh(half) / half * np.sqrt(cumulants(s, 2).clip(1e-300))
    log_p = np.minimum(special.log_ndtr(-w - np.log(v / w) / w), -w * w / 2)  # Chernoff's bound
    return np.where(high == 11, -np.inf, np.where(w < 0.01, np.log(0.5), log_p))


def _of_groups(found: Array, missed: Array, expected: Array) -> float:
    """The statistic, scaled by a Poisson model's likelihood ratio over its score statistic."""
    observed = (missed + expected).clip(0)[expected > 0]
    expected = expected[expected > 0] * observed.sum() / expected[expected > 0].sum()
    factor = (
        2
        * special.kl_div(observed, expected).sum()
        / max(((observed - expected) ** 2 / expected).sum(), 1e-300)
    )
    return chi_square_tail(min(factor, 1) * found[kernels.STATISTIC], found[kernels.DF])[1] * LN10
