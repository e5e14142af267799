"""The log-rank family, from the textbook's table of terms."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._specs import weight_name
from fastsurv._types import Array
from fastsurv.reference import tails
from fastsurv.reference.data import NEVER, Data, Result
from fastsurv.reference.records import read, rescaled
from fastsurv.reference.risk_sets import (
    at_risk,
    by_group,
    exactly_at,
    record_scores,
    risk_sets,
    weights_of,
)
from fastsurv.reference.robust import robust_covariance, variance_type


def stratum_terms(
    stratum: Data, weight: Any, robust: bool = False
) -> tuple[Result, Callable[[Array], Array]]:
    """A row per event time; and a function that sums the covariance, given a factor per row."""
    sets = risk_sets(stratum)
    n, d = sets.n, sets.d
    present, dying = (
        by_group(stratum, stratum.w, sets.time) if stratum.weighted else (sets.n_k, sets.d_k)
    )
    total = present.sum(axis=1, keepdims=True)
    p, not_p = present / total, present @ (1 - np.eye(len(stratum.groups))) / total
    c = np.divide(d * (n - d), n - 1, out=np.zeros(n.size), where=n > 1)
    if stratum.weighted:
        # Xie and Liu: Σ_g Q_g (1[g=k] - p_k) (1[g=h] - p_h), times d (n-d) / (n (n-1)).
        q = by_group(stratum, stratum.q, sets.time)[0] * (c / n)[:, None]
        gaps = [np.where(np.arange(p.shape[1]) == g, not_p, -p) for g in range(p.shape[1])]
        variance = sum(q[:, [g]] * gap**2 for g, gap in enumerate(gaps))
    else:
        variance = c[:, None] * p * not_p

    def covariance(factor: Array) -> Array:
        if stratum.weighted:
            return np.sum([(gap.T * factor * q[:, g]) @ gap for g, gap in enumerate(gaps)], axis=0)
        matrix = -(p.T * factor * c) @ p
        np.fill_diagonal(matrix, factor @ variance)
        return matrix

    terms = Result(
        stratum=np.full(n.size, stratum.stratum[0]),
        time=sets.time,
        weight=weights_of(stratum, risk_sets(stratum, stratum.w) if robust else sets, weight),
        at_risk=present,
        events=dying,
        expected=dying.sum(axis=1, keepdims=True) * p,
        variance=variance,
    )
    return terms, covariance


def all_terms(data: Data, weight: Any, robust: bool = False) -> Result:
    known = isinstance(weight, np.ndarray)  # the values that a callable gave
    each = [
        vars(stratum_terms(s, "logrank" if known else weight, robust)[0])
        for s in data.split(data.stratum)
    ]
    terms = Result(**{name: np.concatenate([own[name] for own in each]) for name in each[0]})
    terms.stratum = [data.strata and data.strata[s] for s in terms.stratum]
    terms.weight = weight if known else terms.weight
    terms.groups, terms.unit, terms.slack = (
        data.groups,
        data.unit,
        {"variance": 1e-12, "weight": 1e-12},
    )
    return terms


def sums(data: Data, weight: Any, robust: bool = False) -> dict[str, Any]:
    k, data = len(data.groups), rescaled(data)
    observed, expected, score, covariance = np.zeros(k), np.zeros(k), np.zeros(k), np.zeros((k, k))
    largest = 1.0
    for stratum in data.split(data.stratum):
        terms, covariance_of = stratum_terms(stratum, weight, robust)
        observed += terms.events.sum(axis=0)
        expected += terms.expected.sum(axis=0)
        score += terms.weight @ (terms.events - terms.expected)
        covariance += covariance_of(terms.weight**2)
        largest = max(largest, np.abs(terms.weight) @ terms.events.sum(axis=1) / 100)
    if robust:
        covariance = robust_covariance(data, [weight])
    least = np.sqrt(covariance.diagonal().min(where=covariance.diagonal() > 0, initial=np.inf))
    return {
        "n": data.n_subjects(),
        "observed": observed,
        "expected": expected,
        "score": score,
        "covariance": covariance,
        "slack": tails.score_slack(covariance, largest),
        # A score is a difference of sums that can be far larger than its standard error.
        "rtol": data.rtol + min(1e-13 * largest / least, 1e-3) if data.weighted else 0.0,
    }


def test_of(
    data: Data, weight: Any, alternative: str = "two-sided", robust: bool = False
) -> Result:
    found = sums(data, weight, robust)
    return Result(**found, **tails.score_test(found["score"], found["covariance"], alternative))


def described(result: Result, data: Data, **settings: Any) -> Result:
    vars(result).update(groups=data.groups, **data.left_out, unit=data.unit, **settings)
    result.rtol = max(result.rtol, data.rtol)
    return result


def compared(time: Any, event: Any, group: Any, options: Mapping[str, Any]) -> Data:
    data = read(time, event, group, **options)
    if len(data.groups) < 2:
        raise InputError("a comparison needs at least two groups")
    return data


def logrank(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    weight: Any = "logrank",
    alternative: str = "two-sided",
    variance: str = "auto",
    **options: Any,
) -> Result:
    data = compared(time, event, group, options)
    named = "logrank" if isinstance(weight, np.ndarray) else weight
    kind = variance_type(data, variance)
    result = test_of(data, named, alternative, kind == "robust")
    pairs = zip(result.observed, result.expected, strict=True)
    result.approximate_statistic = sum((o - e) ** 2 / e for o, e in pairs if e > 0)
    result.terms = lambda: all_terms(data, weight, kind == "robust")
    return described(
        result, data, weight=weight_name(named), alternative=alternative, variance_type=kind
    )


def scores_of(data: Data, scores: Any) -> Array:
    if scores is None:
        scores = range(1, len(data.groups) + 1) if data.ordered else data.groups
    return np.array([scores[g] for g in data.groups] if hasattr(scores, "keys") else scores, float)


def trend_z(scores: Array, score: Array, covariance: Array, alternative: str) -> dict[str, Any]:
    s = scores - scores[covariance.diagonal().argmax()]
    variance = s @ covariance @ s
    real = variance > 1e-12 * (s**2 @ covariance.diagonal())
    return tails.normal(s @ score, variance * real, alternative)


def trend_test(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    scores: Any = None,
    weight: Any = "logrank",
    alternative: str = "two-sided",
    variance: str = "auto",
    **options: Any,
) -> Result:
    data = compared(time, event, group, options)
    kind = variance_type(data, variance)
    found, s = sums(data, weight, kind == "robust"), scores_of(data, scores)
    result = Result(**found, **trend_z(s, found["score"], found["covariance"], alternative))
    return described(
        result,
        data,
        scores=s,
        weight=weight_name(weight),
        alternative=alternative,
        variance_type=kind,
    )


def pairwise_logrank(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    weight: Any = "logrank",
    control: Any = None,
    adjust: str | None = "holm",
    alternative: str = "two-sided",
    variance: str = "auto",
    pooled: bool = False,
    **options: Any,
) -> Result:
    data = compared(time, event, group, options)
    pairs = list(itertools.combinations(data.groups, 2))
    if control is not None:
        pairs = [(control, label) for label in data.groups if label != control]
    tests, kind = [], variance_type(data, variance)
    whole = sums(data, weight, kind == "robust") if pooled else {}
    for pair in pairs:
        a, b = map(data.groups.index, pair)
        if pooled:
            u, v = whole["score"][[a, b]], whole["covariance"][np.ix_([a, b], [a, b])]
            spread = np.array([-1, 1]) @ v @ [-1, 1]
            real = spread > 1e-12 * v.trace() and v.diagonal().all()
            tests.append(Result(**tails.normal(u[1] - u[0], spread * real, alternative)))
        else:
            two = data.where((data.group == a) | (data.group == b))
            two = replace(two, group=1 * (two.group == b), groups=pair)
            tests.append(test_of(two, weight, alternative, kind == "robust"))
    names = ("statistic", "df", "pvalue", "log10_pvalue", "z")
    result = Result(**{name: np.array([getattr(test, name) for test in tests]) for name in names})
    result.rtol = max(whole.get("rtol", 0), *(test.rtol for test in tests))
    result.first, result.second = zip(*pairs, strict=True)
    result.adjusted_pvalue = tails.adjusted(result.pvalue, adjust)
    settings = {
        "adjust": adjust or "none",
        "pooled": pooled,
        "variance_type": kind,
        "weight": weight_name(weight),
        "alternative": alternative,
    }
    return described(result, data, **settings)


def classical_scores(stratum: Data, scores: str) -> Array:
    if scores == "logrank":
        return record_scores(stratum, "logrank")
    sets = risk_sets(stratum)
    upto = np.searchsorted(sets.time, stratum.time, "right")  # event times up to each row's own
    if scores == "gehan":
        dead = np.append(0, np.cumsum(sets.d))
        outlive = np.append(0, sets.n - sets.d)[upto]
        return np.where(stratum.event, outlive - dead[upto - 1], -dead[upto])
    survival = np.append(1, np.cumprod(1 - sets.d / sets.n))
    return np.where(stratum.event, survival[upto] + survival[upto - 1] - 1, survival[upto] - 1)


def by_owner(stratum: Data, scores: Array) -> tuple[Data, Array]:
    """What a shuffle moves, and its score."""
    if stratum.owner is None:
        return stratum, scores
    units, unit = stratum.units()
    return units, np.bincount(unit, scores * stratum.count)


def permutation_sums(data: Data, score_function: Callable[[Data], Array]) -> tuple[Array, Array]:
    """Each group's sum of scores, and its covariance when labels are shuffled within strata."""
    k = len(data.groups)
    score, covariance = np.zeros(k), np.zeros((k, k))
    for stratum in data.split(data.stratum):
        stratum, a = by_owner(stratum, score_function(stratum))
        sizes = stratum.total(stratum.count)
        n = sizes.sum()
        score += stratum.total(a * stratum.count)
        if np.ptp(a) > 1e-13:
            spread = stratum.count @ a**2 / (n * (n - 1))
            covariance += spread * (n * np.diag(sizes) - np.outer(sizes, sizes))
    return score, covariance


def linear_rank_test(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    scores: str = "logrank",
    alternative: str = "two-sided",
    **options: Any,
) -> Result:
    data = compared(time, event, group, options)
    score, covariance = permutation_sums(data, lambda stratum: classical_scores(stratum, scores))
    result = Result(
        score=score, covariance=covariance, **tails.score_test(score, covariance, alternative)
    )
    result.slack = tails.score_slack(covariance, data.count.sum())
    return described(result, data, n=data.total(data.count), scores=scores, alternative=alternative)


def risk_table(time: Any, event: Any = None, group: Any = None, **options: Any) -> Result:
    return table_rows(read(time, event, group, **options, takes_causes=True))


def table_rows(data: Data) -> Result:
    columns: dict[str, list[Any]] = defaultdict(list)
    causes = data.causes if len(data.causes) <= 250 else ()  # a table keeps no more
    for own in data.split(data.stratum * len(data.groups) + data.group):
        tally: dict[Any, list[float]] = defaultdict(lambda: [0.0, 0.0, 0.0])
        for t, died, entry, w in zip(
            *(c.tolist() for c in (own.time, own.event, own.entry, own.w)), strict=True
        ):
            tally[t][0 if died else 1] += w
            if entry != NEVER:
                tally[entry][2] += w
        times = sorted(tally)
        columns["stratum"] += [data.strata and data.strata[own.stratum[0]]] * len(times)
        columns["group"] += [data.groups[own.group[0]]] * len(times)
        columns["time"] += times
        columns["at_risk"] += at_risk(own, own.w, np.array(times)).tolist()
        for i, name in enumerate(("events", "censored", "entered")):
            columns[name] += [tally[t][i] for t in times]
        for i, label in enumerate(causes if len(causes) > 1 else ()):
            events = own.w * own.event * (own.cause == i)
            columns[f"events[{label}]"] += exactly_at(own.time, events, np.array(times)).tolist()
    result = Result(**columns, n=data.n_subjects(), n_events=data.total(data.count * data.event))
    slack = {"at_risk": 1e-12 * data.count.sum()}
    return described(result, data, strata=data.strata, causes=causes, slack=slack)
