"""The likelihood ratio behind the log-rank test, whose tails hold where the score's do not.

At each event time a record of group g dies with log odds s + w β_g. The score at β = 0 is the
log-rank's, and nothing is assumed of how the groups are censored.
"""

import numpy as np
import scipy  # which loads scipy.special, a slow import, only when that is used

from fastsurv._kernels.cells import COUNT
from fastsurv._passes.pooled import Pooled, group_rows
from fastsurv._types import Array

RIDGE = 1e-8  # keeps β finite for a group with no events, and changes the ratio by under 1e-5


def by_group(rows: Pooled) -> Array:
    """``[at risk | events, group, row]``."""
    return np.concatenate([group_rows(rows, c, COUNT) for c in range(len(rows.chunks.carry))], 2)


def ratio_over_score(at_risk: Array, events: Array, weights: Array) -> float:
    """The likelihood-ratio statistic, as a multiple of the same model's score statistic."""
    kept = events.sum(axis=0) < at_risk.sum(axis=0)
    n, d, w = at_risk[:, kept], events[:, kept], weights[kept] / np.abs(weights[kept]).max()
    dead = d.sum(axis=0)

    def log_likelihood(s: Array, beta: Array) -> float:
        odds = s + beta[:, None] * w
        return float((d * odds - n * np.logaddexp(0, odds)).sum() - RIDGE * beta @ beta / 2)

    s, beta, gains = scipy.special.logit(dead / n.sum(axis=0)), np.zeros(len(n)), []
    start = current = log_likelihood(s, beta)
    for _ in range(200):  # Newton's steps. The Hessian is an arrow, so each is O(rows).
        odds = s + beta[:, None] * w
        p = scipy.special.expit(odds)
        spread, missed = n * p * scipy.special.expit(-odds), d - n * p
        of_row, row_missed = np.maximum(spread.sum(axis=0), 1e-300), missed.sum(axis=0)
        share = spread / of_row
        score = (missed - share * row_missed) @ w - RIDGE * beta
        information = -(spread * w**2) @ share.T
        np.fill_diagonal(information, 0)
        np.fill_diagonal(information, RIDGE - information.sum(axis=1))
        step = np.linalg.lstsq(information, score)[0]
        gains.append(step @ score + row_missed @ (row_missed / of_row))
        if gains[-1] < 1e-10:
            break
        s_step, length = row_missed / of_row - w * (step @ share), 1.0
        while (
            trial := log_likelihood(s + length * s_step, beta + length * step)
        ) < current + length * gains[-1] / 4:
            if length * gains[-1] < 1e-13 * abs(current):  # below the round-off in the likelihood
                break
            length /= 2
        s, beta, current = s + length * s_step, beta + length * step, trial
    return 2 * (current - start) / gains[0] if gains[0] > 1e-4 else 1.0
