"""Saddlepoint tails for the score of a feature that is added to a Cox model.

The score is Σ g M over the martingale residuals M. If the feature is unrelated to the records' risk
and to their censoring, every M is a draw from all of them (Bi et al. 2020). If it is not, events
are counted as Poisson, given what the model expects of each record. Where that is in doubt, the
larger p-value is taken. The law is skewed, so a two-sided p-value is twice the one tail.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from fastsurv._kernels.regression import features as kernels
from fastsurv._passes.regression.parts import Part
from fastsurv._pvalues import LN10, chi_square_tail
from fastsurv._regression.residuals import martingale
from fastsurv._studies.adjusted import Adjusted
from fastsurv._tabulation.table import segment_of
from fastsurv._types import Array

CENTRAL = 2.0  # within this many standard errors, the normal tail stands
STEPS = 64  # a dose is rounded to this many parts of its range
_MAY_DIFFER, _DIFFERS = 3.219, 13.82  # chi-square on 2 df, at p = 0.2 and at p = 0.001
_BINS = 1 << 13  # for the residuals of more records than this
_GRID = np.sinh(np.linspace(-12, 12, 961)) / 2
Cumulants = Callable[[Array, int], Array]  # at s for each feature: K, or a derivative of it


class Tails:
    def __init__(self, adjusted: Adjusted, alternative: str) -> None:
        self.adjusted, self.alternative, part = adjusted, alternative, adjusted.route.exits
        residual = martingale(adjusted.steps.model, False, part, 1)[0]
        self.residual, self.count = residual, part.in_order(part.weights())
        linear, cells = adjusted.null.linear[:, : kernels.SLOPES], adjusted.route.cells
        traits = _traits(adjusted, part, self.count)[cells.order] * linear[:, kernels.COUNT, None]
        self.amounts = np.hstack([linear, traits])  # for each cell
        self.totals = self.amounts.sum(axis=0)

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
        listed = self.adjusted.listed(chosen)
        feature, is_known = segment_of(listed.starts), ~np.isnan(listed.value[: listed.starts[-1]])
        amounts = self.amounts[listed.cell[: feature.size]].T
        at_base = self.totals[:, None] - [np.bincount(feature, own, chosen.size) for own in amounts]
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
        key = feature * used.size + place
        sums = np.array([np.bincount(key, own, chosen.size * used.size) for own in amounts])
        sums = sums.reshape(len(amounts), chosen.size, -1)
        unit = high - low if self.adjusted.is_dose else 1
        score, variance = found[:, kernels.SCORE] / unit, found[:, kernels.VARIANCE] / unit**2
        methods, log_p = np.full(chosen.size, "likelihood-ratio", object), np.zeros(chosen.size)
        two = found[:, kernels.GROUPS] == 2
        methods[two], log_p[two] = self._of_two(
            used / STEPS, sums[:, two], score[two], variance[two]
        )
        for f in np.flatnonzero(~two):
            level = np.unique(value[feature == f], return_inverse=True)[1]
            each = (np.bincount(level, own[feature == f]) for own in amounts[:2])
            log_p[f] = _of_groups(found[f], *each)
        return methods, log_p

    def _of_two(self, g: Array, sums: Array, score: Array, variance: Array) -> tuple[Array, Array]:
        """For two groups or a dose: ``g`` are its values, from 0 to 1, each with its sums."""
        turn, expected, count = (
            np.sign(score)[:, None],
            sums[kernels.EXPECTED].clip(0),
            sums[kernels.COUNT],
        )
        by_count, by_events = (
            turn * (g - (own @ g / own.sum(axis=1))[:, None]) * (count > 0)
            for own in (count, expected)
        )
        # What strata, time and the covariates explain of the feature adds nothing to the score.
        u = np.abs(score) * np.sqrt((expected * by_events**2).sum(axis=1) / variance)
        unlike = ((by_count * sums[kernels.SLOPES :]).sum(axis=2) ** 2).sum(axis=0)
        unlike /= (count * by_count**2).sum(axis=1)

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
            (unlike > _DIFFERS)
            | ((unlike > _MAY_DIFFER) & (by_counts > by_draws))
            | (by_draws == -np.inf)
        )
        log_p = np.where(counts, by_counts, by_draws) + (self.alternative == "two-sided") * np.log(
            2
        )
        return np.where(counts, "poisson-saddlepoint", "saddlepoint"), np.minimum(log_p, 0)


def _traits(adjusted: Adjusted, part: Part, count: Array) -> Array:
    """Each record's log rate of events and martingale residual for censoring, standardised.

    Carriers who die early do not thereby differ in either, as they do in their expected events.
    """
    records, linear = part.records, part.in_order(part.design.predictors(adjusted.fit.beta, 1))
    time, stratum, lost = records.time, records.stratum, ~records.event
    entry = np.full(time.size, -1) if records.entry is None else records.entry
    exposure = np.bincount(stratum, count * np.exp(linear.clip(-300, 300)) * (time - entry.clip(0)))
    rate = (np.bincount(stratum, count * records.event) + 0.5) / np.maximum(exposure, 1e-300)
    times, place = np.unique(np.append(time, entry), return_inverse=True)
    at_risk = np.bincount(place, np.append(count, -count))[::-1].cumsum()[::-1]
    hazard = np.bincount(place[: time.size], count * lost, times.size) / np.maximum(at_risk, 1)
    met = np.subtract(*np.split(hazard.cumsum()[place], 2))
    found = np.column_stack([linear + np.log(rate)[stratum], lost - met])
    found -= np.average(found, 0, count)
    return found / np.maximum(np.sqrt(np.average(found**2, 0, count)), 1e-6)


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
