"""Permutation tests: relabel the records, and compute the whole statistic again."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from fastsurv._errors import VerificationError
from fastsurv._specs import weight_list, weight_name
from fastsurv._types import Array
from fastsurv.reference import tails
from fastsurv.reference.rank_tests import (
    compared,
    described,
    permutation_sums,
    scores_of,
    sums,
    trend_z,
)
from fastsurv.reference.records import Data, Result, read
from fastsurv.reference.risk_sets import record_scores

TURN: dict[str, Callable[[Any], Any]] = {
    "two-sided": abs,
    "greater": lambda z: z,
    "less": lambda z: -z,
}
_MOST_TO_LIST = 300  # assignments, when checking an exact result; the draws of a larger are sampled
_SIMULATED = 20_000


def as_extreme(null: Any, observed: float, alternative: str) -> Array:
    far = TURN[alternative](observed)
    return TURN[alternative](np.asarray(null)) >= far - 1e-9 * max(1, abs(far))


def shuffled(data: Data, rng: np.random.Generator) -> Array:
    """Row numbers, permuted within strata."""
    rows = np.empty(data.time.size, int)
    rows[np.argsort(data.stratum, kind="stable")] = np.lexsort(
        (rng.random(rows.size), data.stratum)
    )
    return rows


def _assignments(data: Data) -> Iterator[Array]:
    def arrangements(places: tuple[int, ...], sizes: list[int]) -> list[list[tuple[int, ...]]]:
        if not sizes:
            return [[]]
        return [
            [chosen, *rest]
            for chosen in itertools.combinations(places, sizes[0])
            for rest in arrangements(tuple(i for i in places if i not in chosen), sizes[1:])
        ]

    strata = [np.flatnonzero(data.stratum == s) for s in np.unique(data.stratum)]
    each = [arrangements(tuple(rows), np.bincount(data.group[rows]).tolist()) for rows in strata]
    for choice in itertools.product(*each):
        group = np.empty_like(data.group)
        for g, rows in itertools.chain(*map(enumerate, choice)):
            group[list(rows)] = g
        yield group


def margins(data: Data, *keys: Array) -> dict[Any, float]:
    totals: dict[Any, float] = {}
    for key, count in zip(
        zip(*(k.tolist() for k in keys), strict=True), data.count.tolist(), strict=True
    ):
        totals[key] = totals.get(key, 0) + count
    return totals


def _linear_parts(data: Data, weight: Any) -> list[tuple[Array, int]]:
    """Per stratum with both groups: each record's score, and the size of the second group."""
    single = data.single_records()
    parts = [(record_scores(s, weight), int(s.group.sum())) for s in single.split(single.stratum)]
    return [(a, m) for a, m in parts if 0 < m < a.size]


def _saddlepoint_tail(parts: list[tuple[Array, int]], u: float, scale: float) -> float:
    """log P(U ≥ u), solving for each stratum's s inside a search for t."""
    if abs(u) < 0.01 * scale:
        return stats.norm.logsf(u / scale)
    if u < 0:
        return math.log1p(-math.exp(_saddlepoint_tail([(-a, m) for a, m in parts], -u, scale)))
    largest = log_top = 0.0
    for a, m in parts:
        ranked = np.sort(a)[::-1]
        tied = np.isclose(ranked, ranked[m - 1], rtol=0, atol=1e-14 * np.abs(a).max())
        largest += ranked[:m].sum()
        log_top += stats.hypergeom.logpmf(m, a.size, m, m) + math.log(
            math.comb(tied.sum(), tied[:m].sum())
        )
    if u >= largest - 1e-9 * max(u, scale):
        return log_top if u <= largest + 1e-9 * max(u, scale) else -math.inf

    def tilted(a: Array, m: int, t: float) -> Array:
        reach = 40 + t * np.abs(a).max()
        return t * a + optimize.brentq(
            lambda s: special.expit(s + t * a).sum() - m, -reach, reach, xtol=1e-14
        )

    def excess(t: float) -> float:
        return sum(special.expit(tilted(a, m, t)) @ a for a, m in parts) - u

    high = 1 / scale
    while excess(high) < 0:
        high *= 2
    t = optimize.brentq(excess, 0, high, xtol=1e-14 / scale)
    divergence = curvature = log_ratio = log_sizes = 0.0
    for a, m in parts:
        odds, share = tilted(a, m, t), m / a.size
        p, not_p = special.expit(odds), special.expit(-odds)
        divergence += (special.rel_entr(p, share) + special.rel_entr(not_p, 1 - share)).sum()
        spread = np.maximum(p * not_p, 1e-300)
        curvature += spread @ (a - np.average(a, weights=spread)) ** 2
        log_ratio += math.log(spread.sum() / (m * (1 - share)))
        log_sizes += stats.binom.logpmf(m, a.size, share)
    w, log_v = math.sqrt(2 * divergence), math.log(t) + (math.log(curvature) + log_ratio) / 2
    return max(
        log_top, min(stats.norm.logsf(w + (log_v - math.log(w)) / w), -divergence - log_sizes)
    )


def linear_pvalue(data: Data, weight: Any, method: str, alternative: str) -> tuple[float, float]:
    """The log p-value of the two-group linear statistic, and the error to allow in the p-value.

    An exact p-value of more than a million subsets is estimated from random ones.
    """
    score, covariance = permutation_sums(data, lambda s: record_scores(s, weight))
    u, scale, parts = score[1], math.sqrt(covariance[1, 1]), _linear_parts(data, weight)
    if not scale:
        return 0.0, 0.0
    if method == "saddlepoint":
        signs = {"two-sided": (1, -1), "greater": (1,), "less": (-1,)}[alternative]
        far = TURN[alternative](u)
        log_p = min(
            0,
            special.logsumexp(
                [_saddlepoint_tail([(s * a, m) for a, m in parts], far, scale) for s in signs]
            ),
        )
        return log_p, 1e-4 * math.exp(log_p)
    if sum(math.log(math.comb(a.size, m)) for a, m in parts) < math.log(1e6):
        totals = np.zeros(1)
        for a, m in parts:
            fewer = (a, m) if 2 * m <= a.size else (-a, a.size - m)
            totals = np.add.outer(totals, list(map(sum, itertools.combinations(*fewer)))).ravel()
        return math.log(as_extreme(totals / scale, u / scale, alternative).mean()), 0.0
    rng = np.random.default_rng(0)
    totals = np.array(
        [sum(rng.choice(a, m, replace=False).sum() for a, m in parts) for _ in range(_SIMULATED)]
    )
    p = (as_extreme(totals / scale, u / scale, alternative).sum() + 1) / (_SIMULATED + 1)
    return math.log(p), 6 * math.sqrt(p / _SIMULATED) + 10 / _SIMULATED


def permutation_test(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    weight: Any = "logrank",
    alternative: str = "two-sided",
    statistic: str = "studentized",
    method: str = "auto",
    n_resamples: int = 9999,
    trend: bool = False,
    scores: Any = None,
    stop_after: int | None = None,
    conf_level: float = 0.95,
    rng: Any = None,
    null: Array | None = None,
    **options: Any,
) -> Result:
    """Given the engine's draws as ``null``, this checks what follows from them instead of drawing.

    The result's ``replay`` then takes the columns of one draw, and returns its statistic.
    """
    data, weights = compared(time, event, group, options), weight_list(weight)
    slopes = scores_of(data, scores) if trend or scores is not None else None

    def tests(labelled: Data) -> Iterator[dict[str, Any]]:
        for own in weights:
            if statistic == "linear":
                score, covariance = permutation_sums(labelled, partial(record_scores, weight=own))
            else:
                found = sums(labelled, own)
                score, covariance = found["score"], found["covariance"]
            yield (
                tails.score_test(score, covariance)
                if slopes is None
                else trend_z(slopes, score, covariance, "two-sided")
            )

    name = "trend z" if slopes is not None else "z" if len(data.groups) == 2 else "chi-square"

    def value(labelled: Data) -> float:
        return max(
            (t["statistic" if name == "chi-square" else "z"] for t in tests(labelled)),
            key=TURN[alternative],
        )

    def replay(**columns: Any) -> float:
        draw = read(**columns)
        for keys in (("stratum", "group"), ("stratum", "entry", "time", "event")):
            if (
                len(
                    {
                        frozenset(margins(d, *(getattr(d, key) for key in keys)).items())
                        for d in (draw, data)
                    }
                )
                > 1
            ):
                raise VerificationError(
                    f"a draw changed the number of records per {', '.join(keys)}"
                )
        return value(draw)

    sizes = [s.total(s.count) for s in data.split(data.stratum)]
    log_count = sum(special.gammaln(n.sum() + 1) - special.gammaln(n + 1).sum() for n in sizes)
    if method == "auto":
        method = "exact" if log_count < math.log(n_resamples + 1) else "monte-carlo"
    observed, slack, draws = value(data), {}, np.zeros(0)
    if not any(test["df"] for test in tests(data)):
        method, pvalue, log_p = "exact", 1.0, 0.0
    elif method == "saddlepoint" or (method == "exact" and null is not None and not null.size):
        log_p, error = linear_pvalue(data, weights[0], method, alternative)
        pvalue, logs = math.exp(log_p), math.inf if method == "exact" else 1e-4
        slack = {
            "pvalue": error + 1e-300,
            "pvalue_interval": error + 1e-300,
            "log10_pvalue": logs if error else 1e-8,
        }
    elif method == "exact":
        single = data.single_records()
        if null is None or null.size <= _MOST_TO_LIST:
            draws = np.array([value(replace(single, group=g)) for g in _assignments(single)])
        draws = draws if draws.size or null is None else null
        pvalue = as_extreme(draws, observed, alternative).sum() / round(math.exp(log_count))
        log_p = math.log(pvalue)
    else:
        if null is None:
            single, generator = data.single_records(), np.random.default_rng(rng)
            null = np.array(
                [
                    value(replace(single, group=single.group[shuffled(single, generator)]))
                    for _ in range(n_resamples)
                ]
            )
        so_far = np.cumsum(as_extreme(null, observed, alternative))
        stopped = stop_after is not None and so_far[-1] >= stop_after
        draws = null[: np.argmax(so_far == stop_after) + 1] if stopped else null
        hits, n = so_far[draws.size - 1], draws.size
        pvalue = hits / n if stopped else (hits + 1) / (n + 1)
        log_p = math.log(pvalue)
    interval = (pvalue, pvalue)
    if method == "monte-carlo":
        tail = (1 - conf_level) / 2
        upper = stats.beta.isf(tail, hits if stopped else hits + 1, n - hits) if hits < n else 1
        interval = (stats.beta.ppf(tail, hits, n - hits + 1) if hits else 0, upper)
    result = Result(
        statistic=observed,
        pvalue=pvalue,
        log10_pvalue=log_p / math.log(10),
        pvalue_interval=np.array(interval),
    )
    if len(weights) > 1 and alternative == "two-sided":  # two weights may tie with opposite signs
        each = [test["z"] for test in tests(data)]
        slack["statistic"] = 1e-8 + 2 * abs(observed) * any(abs(z + observed) < 1e-8 for z in each)
    return described(
        result,
        data,
        null_distribution=draws if null is None else null,
        n_resamples=draws.size,
        method=method,
        statistic_name=f"{statistic} {name}",
        weight=", ".join(map(weight_name, weights)),
        alternative=alternative,
        conf_level=conf_level,
        replay=replay,
        slack=slack,
    )
