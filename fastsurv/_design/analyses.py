"""Every test that ``power`` takes, on a block of trials as they are seen at one look."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsurv._design.generate import arms_of, strata_of
from fastsurv._estimators.rmst import known_until
from fastsurv._kernels.trials import Seen, pack, two_arms
from fastsurv._passes.curves import curves_of
from fastsurv._passes.gray import gray_per_set, is_indefinite
from fastsurv._passes.pooled import pool
from fastsurv._passes.sums import standardized
from fastsurv._pvalues import extremity, normal_tail
from fastsurv._records.records import Records
from fastsurv._request import Request
from fastsurv._request.causes import Causes
from fastsurv._runtime.threads import blocks
from fastsurv._sources.column import Column
from fastsurv._stat_tests.crossing import combo_sums
from fastsurv._stat_tests.max_normal import max_test
from fastsurv._studies.sets import Stack, Tests, set_tests, stacked_table
from fastsurv._tabulation.table import Table
from fastsurv._trial import Gray, MaxCombo, RestrictedMean, Trial, has_competing
from fastsurv._types import Array

_LOG2_POINTS = 10  # MaxCombo p-values within about 0.5%, far below the Monte Carlo error
_IN_CACHE = 1 << 17  # records
MAX_PLAIN = 10_000  # patients; with more, too many times would share their 29 bits
_FIRST_CAUSE = np.array([True, False])


class Analysis(NamedTuple):
    """An element per trial. A p-value can be dear, so only those of chosen trials are found."""

    statistic: Array
    z: Array
    is_defined: Array
    pvalue: Callable[[Array], Array]

    @classmethod
    def of(cls, found: Tests) -> "Analysis":
        return cls(found.statistic, found.z, found.df > 0, found.pvalue.__getitem__)


def analysed(
    trial: Trial, seen: Seen, specs: Sequence[Any], alternative: str, stratify: bool
) -> tuple[list[Analysis], Array]:
    """Also the signs of trouble in Gray's test, added up."""
    is_plain = all(isinstance(spec, str) and spec == "logrank" for spec in specs)
    is_small = len(trial.n) == 2 and sum(trial.n) <= MAX_PLAIN and not (stratify and trial.strata)
    if not (is_plain and is_small):
        return _by_table(trial, seen, specs, alternative, stratify)
    score, variance = _plain_logrank(seen, trial.n[0])
    if (tied := np.flatnonzero(np.isnan(variance))).size:
        own = Seen(*(column[tied] for column in seen))
        (found,), _ = _by_table(trial, own, specs[:1], alternative, stratify)
        score[tied], variance[tied] = found.z, found.is_defined
    return [_normal(score, variance, alternative)] * len(specs), np.zeros(3)


def _by_table(
    trial: Trial, seen: Seen, specs: Sequence[Any], alternative: str, stratify: bool
) -> tuple[list[Analysis], Array]:
    (n_trials, n), cause = seen.time.shape, seen.cause.ravel()
    group = Column(np.tile(arms_of(trial).astype(np.int8), n_trials))
    records = Records(seen.time.ravel(), cause == 1, group)
    if competes := has_competing(trial) and any(isinstance(spec, Gray) for spec in specs):
        records.event, records.cause, records.causes = cause > 0, cause >> 1, Causes((1, 2))
    strata = strata_of(trial) * stratify
    if (width := int(strata.max()) + 1) > 1:
        codes = width * np.arange(n_trials, dtype=np.int32)[:, None] + strata.astype(np.int32)
    else:
        codes = np.repeat(np.arange(n_trials, dtype=np.int32), n)
    with_causes = stacked_table(records, codes.ravel(), Request(None))[0].table
    table = with_causes.recoded(None, np.array([0, -1])) if competes else with_causes
    edges, each, signs = table.starts[::width].copy(), [], np.zeros(3)
    for spec in specs:
        if isinstance(spec, Gray):
            sets = width * np.arange(n_trials + 1)
            sums, own = gray_per_set(with_causes, sets, _FIRST_CAUSE, spec.rho)
            covariance = sums.covariance * ~is_indefinite(sums.covariance)[:, None, None]
            each.append(Analysis.of(Tests.of(sums.n, sums.score, covariance, alternative)))
            signs = own.sum(axis=0)
        elif isinstance(spec, MaxCombo):
            each.append(_maxcombo(table, edges, spec, alternative))
        elif isinstance(spec, RestrictedMean):
            each.append(_restricted_mean(table, spec, np.bincount(strata) / n, alternative))
        else:
            each.append(Analysis.of(set_tests(Stack(table, edges), spec, alternative)[0]))
    return each, signs


def _plain_logrank(seen: Seen, n_first: int) -> Array:
    """The scores and variances, by sorting 29 bits of each time. NaN where those do not suffice."""
    n_trials, n = seen.time.shape
    parts, inverse = blocks(n_trials, _IN_CACHE // n), np.append(0, 1 / np.arange(1, n + 1))
    scratch, sums = np.empty((parts[0].stop, n), np.int32), np.empty((n_trials, 2))
    for rows in parts:
        keys, time = scratch[: rows.stop - rows.start], seen.time[rows]
        scale = (2**29 - 1) / np.maximum(time.view(np.int64).max(axis=1).view(np.float64), 1e-290)
        pack(time, seen.cause[rows], n_first, scale, keys)
        keys.sort(axis=1)
        two_arms(keys, inverse, sums[rows])
    return sums.T


def _normal(score: Array, variance: Array, alternative: str) -> Analysis:
    z, is_defined = standardized(score, variance), variance > 0
    pvalue = np.where(is_defined, normal_tail(z, alternative)[0], 1)
    return Analysis(z**2, z, is_defined, pvalue.take)


def _maxcombo(table: Table, edges: Array, spec: MaxCombo, alternative: str) -> Analysis:
    z, correlation = combo_sums(pool(table, 1), spec.weights, edges, 1)
    varies = np.diagonal(correlation, axis1=1, axis2=2) > 0
    best = z[np.arange(len(z)), np.where(varies, extremity(z, alternative), -np.inf).argmax(axis=1)]
    return Analysis(
        np.abs(best) if alternative == "two-sided" else best,
        best,
        np.asarray(varies.any(axis=1)),
        lambda rows: max_test(z[rows], correlation[rows], alternative, _LOG2_POINTS)[1],
    )


def _restricted_mean(
    table: Table, spec: RestrictedMean, shares: Array, alternative: str
) -> Analysis:
    """The strata's differences are averaged by their ``shares`` of the patients."""
    curves, shape = curves_of(table, 1), (2, -1, shares.size)  # by arm, trial and stratum
    survival, _ = curves.greenwood()
    tau = curves.last_time.reshape(shape).min(axis=(0, 2))
    tau = tau if spec.tau is None else np.full(tau.size, spec.tau)
    later, mean = curves.areas(survival, np.tile(np.repeat(tau, shares.size), 2))
    variance = curves.total_variance(later).reshape(shape).sum(axis=0) @ shares**2
    known = known_until(curves, survival).reshape(shape).min(axis=(0, 2))
    difference = np.subtract(*mean.reshape(shape)) @ shares
    return _normal(difference, variance * (tau <= known), alternative)
