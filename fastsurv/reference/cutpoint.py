"""The maximally selected linear rank statistic."""

import math
from typing import Any

import numpy as np
from scipy import stats

from fastsurv._errors import VerificationError
from fastsurv._specs import weight_name
from fastsurv._types import Array
from fastsurv.reference.cells import values_of
from fastsurv.reference.data import Data, Result
from fastsurv.reference.records import read
from fastsurv.reference.risk_sets import record_scores

_SHUFFLED_RECORDS = 10_000_000  # in all, when checking the engine's draws against fresh ones


def _maxima(score: Array, n_low: Array, scale: Array) -> Array:
    """The largest |z| of each row of scores, which are in order of the marker."""
    return np.abs(np.cumsum(score, axis=-1)[..., n_low.astype(int) - 1] * scale).max(axis=-1)


def _null(score: Array, stratum: Array, n_low: Array, scale: Array, draws: int, rng: Any) -> Array:
    generator, found, members = np.random.default_rng(rng), [], Data.split_rows(stratum)
    for lo in range(0, draws, size := max(1_000_000 // score.size, 1)):
        shuffled = np.tile(score, (min(size, draws - lo), 1))
        for rows in members:
            shuffled[:, rows] = generator.permuted(shuffled[:, rows], axis=1)
        found.append(_maxima(shuffled, n_low, scale))
    return np.concatenate(found)


def _check_draws(
    audit: Any, score: Array, stratum: Array, n_low: Array, scale: Array, bar: float
) -> None:
    maxima, its_stratum, its_score = audit
    ours, theirs = (a[np.lexsort((a, s))] for a, s in ((score, stratum), (its_score, its_stratum)))
    if not np.allclose(ours, theirs, 0, 1e-9 * np.abs(score).max() + 1e-12):
        raise VerificationError("a draw is not a shuffle of the scores within strata")
    if not math.isclose(expected := _maxima(its_score, n_low, scale), maxima[0], abs_tol=1e-8):
        raise VerificationError(
            f"a draw: the engine gives {maxima[0]}, but the reference gives {expected}"
        )
    draws = min(maxima.size, max(_SHUFFLED_RECORDS // score.size, 100))
    ours, theirs = (
        np.mean(_null(score, stratum, n_low, scale, draws, 0) >= bar),
        np.mean(maxima >= bar),
    )
    if abs(ours - theirs) > 8 * math.sqrt(theirs * (1 - theirs) / draws) + 20 / draws:
        raise VerificationError(
            f"the share of extreme draws: the engine gives {theirs}, but the reference gives {ours}"
        )


def best_cutpoint(
    time: Any,
    event: Any,
    marker: Any,
    *,
    weight: Any = "logrank",
    min_fraction: float = 0.1,
    method: str = "auto",
    n_resamples: int = 9999,
    rng: Any = None,
    audit: tuple[Array, Array, Array] | None = None,
    **options: Any,
) -> Result:
    """``audit`` is the engine's maxima, and the strata and scores of its first draw."""
    values = values_of(marker, options.get("data"))
    data = read(time, event, also=[values], **options)
    x, n = np.array([values[i] for i in data.row], dtype=float), data.count.sum()
    data, x = data.where(np.argsort(x)), np.sort(x)
    last = np.flatnonzero(np.diff(x))
    n_low = np.cumsum(data.count)[last]
    kept = np.minimum(n_low, n - n_low) / n >= min_fraction - 1e-15
    last, n_low = last[kept], n_low[kept]
    score, variance = np.zeros(x.size), np.zeros(last.size)
    for rows in Data.split_rows(data.stratum):
        a = score[rows] = record_scores(data.where(rows), weight)
        so_far = np.append(0, np.cumsum(data.count[rows]))
        low, size = so_far[np.searchsorted(rows, last, "right")], so_far[-1]
        spread = data.count[rows] @ a**2 / max(size * (size - 1), 1) * (np.ptp(a) > 1e-13)
        variance += low * (size - low) * spread
    scale = 1 / np.sqrt(np.where(variance > 0, variance, np.inf))
    z = np.cumsum((score * data.count)[::-1])[::-1][last + 1] * scale
    bar = np.abs(z).max() - 1e-9 * max(1, np.abs(z).max())
    best = np.flatnonzero(np.abs(z) >= bar)[0]
    b = abs(z[best])
    if method == "auto":
        method = "monte-carlo" if n * n_resamples <= 2e8 else "asymptotic"
    if method == "asymptotic":
        length = 2 * math.log((1 - min_fraction) / min_fraction)
        pvalue = min(1, stats.norm.pdf(b) * (4 / b + (b - 1 / b) * length)) if b > 1 else 1
        pvalue = max(pvalue, 2 * stats.norm.sf(b))
    else:
        single = (np.repeat(own, data.count.astype(int)) for own in (score, data.stratum))
        records = next(single), next(single), n_low, scale
        if audit is not None:
            _check_draws(audit, *records, bar)
        null = _null(*records, n_resamples, rng) if audit is None else audit[0]
        pvalue = ((null >= bar).sum() + 1) / (n_resamples + 1)
    return Result(
        cutpoint=x[last[best]],
        z=z[best],
        pvalue=pvalue,
        uncorrected_pvalue=2 * stats.norm.sf(b),
        n_low=n_low[best],
        n_high=n - n_low[best],
        candidates=x[last],
        candidate_z=z,
        method=method,
        weight=weight_name(weight),
        **data.left_out,
        slack={"candidate_z": 1e-8},
    )
