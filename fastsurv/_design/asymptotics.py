"""The mean of each test's z at some dates, and their correlations, in a large trial.

Every statistic is Σ load × noise, over cells of time whose noise is independent. A later look sees
all the noise that an earlier one did, so their covariance is Σ load × load' × the earlier variance
(Tsiatis 1982). That holds whether or not the loads change between them.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsurv._design.expectation import Expected
from fastsurv._passes.chunks import whole_chunks
from fastsurv._passes.pooled import Pooled
from fastsurv._passes.sums import quadratic_forms, standardized
from fastsurv._passes.weights import weights_at
from fastsurv._records.labels import Levels
from fastsurv._specs import FlemingHarrington
from fastsurv._stat_tests.max_normal import correlations
from fastsurv._tabulation.table import NONE, Table
from fastsurv._trial import Gray, MaxCombo, RestrictedMean
from fastsurv._types import Array

_NOBODY = 1e-9


class Counts(NamedTuple):
    """``[arm, stratum, cell]``."""

    at_risk: Array
    events: Array


class Terms(NamedTuple):
    mean: Array  # of each statistic, before it is standardised
    loads: Array  # [statistic, cell]
    variance: Array


def _counts(expected: Expected, date: float, spec: Any, stratify: bool) -> Counts:
    at_risk = expected.free if isinstance(spec, Gray) else expected.at_risk
    both = np.array([at_risk, expected.events]) * expected.followed(date)
    both = both.reshape(2, len(expected.trial.n), -1, expected.middles.size)
    return Counts(*(both if stratify else both.sum(axis=2, keepdims=True)))


def _rank_terms(counts: Counts, middles: Array, spec: Any) -> tuple[Array, Array, Array, Array]:
    """By stratum and cell: the weights, each arm's share and excess events, and the variance."""
    at_risk, events = (own.reshape(len(own), -1) for own in counts)
    n, d = at_risk.sum(axis=0), events.sum(axis=0)
    cell = np.flatnonzero((n > _NOBODY) & (d > 0))
    weights = spec.weights if isinstance(spec, MaxCombo) else [spec]
    loads, n = np.zeros((len(weights), n.size)), np.where(n > _NOBODY, n, np.inf)
    if cell.size:
        starts = np.searchsorted(cell, np.arange(0, n.size + 1, middles.size))
        time, tag = middles[cell % middles.size], np.zeros(cell.size, np.int32)
        table = Table(time, tag, starts, NONE, NONE, NONE, Levels(np.arange(1)))
        chunks = whole_chunks(table, starts[[0, -1]])
        rows = Pooled(table, chunks, np.arange(cell.size), n[cell], np.minimum(d, n)[cell])
        for own, weight in zip(loads, weights, strict=True):
            if isinstance(weight, Gray):
                own[cell] = weights_at(rows, FlemingHarrington(1)).clip(_NOBODY) ** weight.rho
            else:
                own[cell] = weights_at(rows, weight)
    return loads, at_risk / n, events - d * at_risk / n, d * np.maximum(1 - d / n, 0)


def _area_terms(counts: Counts, edges: Array, tau: float | None) -> Terms:
    """By default a trial's tau is about where the thinnest curve has one left at risk."""
    at_risk, events = counts
    fewest, n = at_risk.min(axis=(0, 1)), np.where(at_risk > _NOBODY, at_risk, np.inf)
    reach = edges[1:][fewest >= (_NOBODY if tau else 1)].max(initial=0)
    tau = reach if tau is None else tau * (tau <= reach * (1 + 1e-9))
    after = np.cumprod(1 - events / n, axis=2)
    before = np.concatenate([np.ones((*n.shape[:2], 1)), after[..., :-1]], axis=2)
    areas = (before + after) / 2 * np.diff(np.minimum(edges, tau))
    later = np.cumsum(areas[..., ::-1], axis=2)[..., ::-1]
    share = at_risk[..., :1].sum(axis=0) / max(at_risk[..., 0].sum(), _NOBODY)
    loads = np.array([-1, 1])[:, None, None] * share * (later - areas / 2) / n
    mean = (share[:, 0] * (later[0, :, 0] - later[1, :, 0])).sum()
    return Terms(np.array([mean]), loads.reshape(1, -1), events.ravel())


def _terms(expected: Expected, date: float, spec: Any, stratify: bool) -> Terms:
    counts = _counts(expected, date, spec, stratify)
    if isinstance(spec, RestrictedMean):
        return _area_terms(counts, expected.edges, spec.tau)
    loads, share, excess, variance = _rank_terms(counts, expected.middles, spec)
    return Terms(loads @ excess[1], loads, variance * share[0] * share[1])


def moments(
    expected: Expected, dates: Sequence[float], spec: Any, stratify: bool
) -> tuple[Array, Array]:
    """For two arms: the means ``[look, statistic]``, and the correlations in that order.

    A statistic with no variance has the correlation 0 even with itself.
    """
    each = [_terms(expected, date, spec, stratify) for date in dates]
    loads, width = np.vstack([own.loads for own in each]), each[0].mean.size
    rows = np.vstack([np.einsum("ac,bc->ab", own.loads * own.variance, loads) for own in each])
    covariance = np.triu(rows) + np.triu(rows, 1).T
    mean = standardized(np.concatenate([own.mean for own in each]), covariance.diagonal())
    return mean.reshape(-1, width), correlations(covariance)


def noncentrality(expected: Expected, date: float, spec: Any, stratify: bool) -> float:
    """Of the chi-square for several arms."""
    counts = _counts(expected, date, spec, stratify)
    (loads,), share, excess, variance = _rank_terms(counts, expected.middles, spec)
    spread = share * loads**2 * variance
    covariance = np.diag(spread.sum(axis=1)) - spread @ share.T
    return quadratic_forms((excess @ loads)[None], covariance[None])[0].item()
