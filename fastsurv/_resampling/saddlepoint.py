"""Skovgaard's double saddlepoint approximation to the tails of a linear statistic.

Let each record be chosen independently, with log odds s + t a for its stratum's s and its score a.
Conditioning on the number chosen in each stratum gives the permutation law. The (s, t) at which
those numbers and the sum u are the expected ones minimise

    F(s, t) = Σ log(1 + exp(s + t a)) - s · take - t u

With w = √(2 (F at t = 0, less its minimum)) and v = t √(det F'' / det F''_ss at t = 0), the upper
tail is P(Z > w + log(v / w) / w).
"""

import math
from functools import partial

import numpy as np
from scipy import special

from fastsurv._resampling.linear import TIE_TOLERANCE, Subset, log_choose, log_pvalue
from fastsurv._types import Array

_NEAR_CENTRE = 0.01  # in standard deviations; closer than this, log(v / w) / w is 0 / 0


def saddlepoint_log_pvalue(subset: Subset, u: float, alternative: str) -> float:
    scale = subset.std_dev()
    subset = subset._replace(value=subset.value / scale)
    tails = partial(_log_tail, subset), partial(_log_tail, subset.negated())
    return log_pvalue(*tails, u / scale, alternative)


def _log_tail(subset: Subset, u: float) -> float:
    """log P(U ≥ u), for scores scaled to give U a variance of 1."""
    if abs(u) < _NEAR_CENTRE:
        return float(special.log_ndtr(-u))
    if u < 0:
        return math.log1p(-math.exp(min(_log_tail(subset.negated(), -u), -1e-16)))
    # No saddlepoint exists at the largest possible sum, but its probability can be counted.
    top = np.clip(subset.take[subset.stratum] - subset.before(), 0, subset.size)
    largest, log_top = (
        top @ subset.value,
        float(log_choose(subset.size, top).sum()) - subset.log_ways(),
    )
    if u >= largest - TIE_TOLERANCE * max(u, 1):
        return log_top if u <= largest + TIE_TOLERANCE * max(u, 1) else -math.inf
    w, log_v = _solve(subset, u)
    # Near that end the formula fails, so hold it between that probability and Chernoff's bound.
    share = subset.take / subset.n
    log_take = (
        subset.log_ways()
        + subset.take @ np.log(share)
        + (subset.n - subset.take) @ np.log1p(-share)
    )
    log_p = float(special.log_ndtr(-(w + (log_v - math.log(w)) / w)))
    return max(log_top, min(log_p, -w * w / 2 - log_take))


def _solve(subset: Subset, u: float) -> tuple[float, float]:
    """w and log v, by damped Newton steps. The Hessian is an arrow, so a step is O(n)."""
    a, size, stratum, n, take = subset

    def per_stratum(values: Array) -> Array:
        return np.bincount(stratum, size * values, n.size)

    def objective(s: Array, t: float) -> float:
        return float(size @ np.logaddexp(0, s[stratum] + t * a) - s @ take - t * u)

    s, t = special.logit(take / n), 0.0
    start = current = objective(s, t)
    for _ in range(500):
        odds = s[stratum] + t * a
        p = special.expit(odds)
        spread = np.maximum(p * special.expit(-odds), 1e-300)
        h_ss = per_stratum(spread)
        centre = per_stratum(spread * a) / h_ss
        h_tt = float((size * spread) @ (a - centre[stratum]) ** 2)
        g_s = take - per_stratum(p)
        g_t = u - (size * p) @ a - centre @ g_s
        gain = g_t**2 / h_tt + g_s @ (g_s / h_ss)  # twice what the step should take off F
        if gain < 1e-18:
            break
        d_t, length = g_t / h_tt, 1.0
        d_s = g_s / h_ss - centre * d_t
        while (
            trial := objective(s + length * d_s, t + length * d_t)
        ) > current - length * gain / 4:
            if length * gain < 1e-12 * (1 + abs(current)):  # below the round-off in F
                break
            length /= 2
        s, t, current = s + length * d_s, t + length * d_t, trial
    determinants = math.log(h_tt) + np.log(h_ss / (take * (1 - take / n))).sum()
    return math.sqrt(2 * (start - current)), math.log(t) + determinants / 2
