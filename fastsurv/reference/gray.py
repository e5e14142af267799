"""Gray's test, with every term of its covariance written out."""

from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._types import Array
from fastsurv.reference import tails
from fastsurv.reference.causes import chosen
from fastsurv.reference.data import Data, Result
from fastsurv.reference.rank_tests import described
from fastsurv.reference.records import read
from fastsurv.reference.risk_sets import by_group


def _over(top: Any, bottom: Array) -> Array:
    """0 where there is nothing to divide by."""
    return top / np.where(bottom == 0, np.inf, bottom)


def _before(values: Array, first: float) -> Array:
    return np.insert(values, 0, first, axis=0)[:-1]


def stratum_sums(data: Data, causes: list[int], rho: float) -> list[Array]:
    """Observed and expected events, U and V. Arrays are ``[time, group]`` or ``[time, i, k]``."""
    times, is_own = np.unique(data.time[data.event]), np.isin(data.cause, causes)
    y = by_group(data, data.count, times)[0].astype(np.longdouble)
    d_k, o_k = (by_group(data, data.count * own, times)[1] for own in (is_own, ~is_own))
    d, after = d_k.sum(axis=1, keepdims=True), np.cumprod(1 - _over(d_k + o_k, y), axis=0)
    s = _before(after, 1)
    h, f_k = _over(y, s), np.cumsum(s * _over(d_k, y), axis=0)
    total = h.sum(axis=1, keepdims=True)
    f0, r = np.cumsum(d / total, axis=0), h * (1 - _before(f_k, 0))
    free, several = 1 - _before(f0, 0), (y > 0).sum(axis=1, keepdims=True) > 1
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = np.nan_to_num(free**rho) * several * (np.abs(free) > 1e-10)
    expected = d * r / r.sum(axis=1, keepdims=True)

    a = (weight * h)[:, :, None] * (np.eye(h.shape[1]) - (h / total)[:, None, :])
    steps = a * _over(d / total, free)[:, :, None]
    c = np.append(np.cumsum(steps[::-1], axis=0)[-2::-1], 0 * steps[:1], axis=0)
    q = _over(1 - f0, after)
    m = _over(s * d, total * y) * (1 - (d > 1) * _over(d - 1, total * s - 1)) * several
    m_other = _over(s**2 * o_k, y**2) * (1 - (o_k > 1) * _over(o_k - 1, y - 1))
    own = a + (1 - q)[:, None, :] * c
    v = np.einsum("tik,tjk,tk->ij", own, own, m) + np.einsum("tik,tjk,tk->ij", c, c, q**2 * m_other)
    return [d_k.sum(axis=0), expected.sum(axis=0), (weight * (d_k - expected)).sum(axis=0), v]


def gray_test(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    cause: Any = None,
    rho: float = 0,
    alternative: str = "two-sided",
    **options: Any,
) -> Result:
    data = read(time, event, group, **options, takes_causes=True)
    if data.weighted or data.is_dependent or data.entry.max() > (data.start or 0):
        raise InputError("Gray's test takes no weights, clusters or delayed entry")
    if len(data.groups) < 2 or (cause is None and len(data.causes) != 1):
        raise InputError("Gray's test compares at least two groups on one cause")
    causes = [0] if cause is None else chosen(data.causes, cause)
    each = [stratum_sums(own, causes, rho) for own in data.split(data.stratum)]
    observed, expected, score, v = (
        np.sum(own, axis=0).astype(float) for own in zip(*each, strict=True)
    )
    test, values = tails.score_test(score, v, alternative), np.linalg.eigvalsh(v)
    if values.min() < -1e-9 * np.abs(values).max():  # no covariance, so no test
        test = dict.fromkeys(test, np.nan) | {"df": 0}
    result = Result(**test, score=score, covariance=v)
    result.slack, named = tails.score_slack(np.abs(v)), tuple(data.causes[i] for i in causes)
    vars(result).update(n=data.n_subjects(), observed=observed, expected=expected, rho=rho)
    return described(result, data, cause=named if named[1:] else named[0], alternative=alternative)
