"""Exact tails of a linear statistic, by meeting in the middle.

The scores are cut in two. Each half lists the sums that it can make, with their number of ways,
and one sort pairs the halves: about the square root of the work of listing every subset.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from fastsurv._resampling.linear import TIE_TOLERANCE, Subset, log_choose, log_pvalue
from fastsurv._types import Array

MAX_SUMS = 40_000_000  # partial sums formed in all; about 46 records with distinct scores
_SUMS_PER_STEP = 2000  # what a step costs before it forms any


def _steps(subset: Subset) -> Iterator[tuple[float, int, int, int]]:
    """Per score: its value and size, its stratum's take, and how many records of it come after."""
    after = subset.n[subset.stratum] - subset.before() - subset.size
    return zip(subset.value, subset.size, subset.take[subset.stratum], after, strict=True)


def _fewer_chosen(subset: Subset) -> Subset:
    """A stratum sums to zero, so choosing most of it is choosing the rest, negated."""
    flip = 2 * subset.take > subset.n
    value = np.where(flip[subset.stratum], -subset.value, subset.value)
    return subset._replace(value=value, take=np.minimum(subset.take, subset.n - subset.take))


def _work(subset: Subset, limit: int) -> Array:
    """The sums formed by listing 0, 1, 2, ... scores; infinite from where that passes ``limit``."""
    work, ways = np.full(subset.value.size + 1, np.inf), np.ones(1)
    work[0] = 0
    for i, (_, size, take, after) in enumerate(_steps(subset)):
        options = min(size, take) + 1
        if (total := work[i] + ways.sum() * options + _SUMS_PER_STEP) > limit:
            break
        work[i + 1] = total
        ways = np.convolve(ways, np.ones(options))[: take + 1]
        ways[: max(take - after, 0)] = 0
        ways = ways if after else ways[-1:]
    return work


def cut_of(subset: Subset, limit: int = MAX_SUMS) -> int | None:
    """Where to cut the scores, or None if every cut needs more than ``limit`` sums."""
    subset = _fewer_chosen(subset)
    if subset.take.sum() == 1:
        return 0
    work = _work(subset, limit) + _work(subset.negated(), limit)[::-1]
    return int(work.argmin()) if work.min() <= limit else None


def _half(subset: Subset, n_scores: int) -> tuple[Array, Array, Array]:
    """Each way to choose from the first scores: how many in the open stratum, the sum, log ways."""
    chosen, total, log_ways = np.zeros(1, np.int32), np.zeros(1), np.zeros(1)
    for _, (value, size, take, after) in zip(range(n_scores), _steps(subset), strict=False):
        extra = np.arange(min(size, take) + 1, dtype=np.int32)[:, None]
        chosen = chosen + extra
        feasible = (chosen <= take) & (chosen >= take - after)
        total, log_ways = (
            (total + extra * value)[feasible],
            (log_ways + log_choose(size, extra))[feasible],
        )
        chosen = chosen[feasible] * bool(after)
    return chosen, total, log_ways


def exact_log_pvalue(subset: Subset, cut: int, u: float, alternative: str) -> float:
    slack = TIE_TOLERANCE * max(subset.std_dev(), abs(u))
    subset = _fewer_chosen(subset)
    pairs = []  # sums and log ways of the left half, and of the right half in increasing order
    if subset.take.sum() == 1:
        order = np.argsort(subset.value)
        pairs.append((np.zeros(1), np.zeros(1), subset.value[order], np.log(subset.size[order])))
    else:
        left, right = _half(subset, cut), _half(subset.negated(), subset.value.size - cut)
        is_split = 0 < cut < subset.value.size and subset.stratum[cut - 1] == subset.stratum[cut]
        take = subset.take[subset.stratum[cut]] if is_split else 0
        (a_order, a_edges), (b_order, b_edges) = (
            _by_chosen(c, take) for c in (left[0], take - right[0])
        )
        for m in range(take + 1):
            a, b = a_order[a_edges[m] : a_edges[m + 1]], b_order[b_edges[m] : b_edges[m + 1]]
            a, b = a[np.argsort(left[1][a])], b[np.argsort(-right[1][b])]
            pairs.append((left[1][a], left[2][a], -right[1][b], right[2][b]))

    def log_tail(sign: int, x: float) -> float:
        terms = []
        for a_sum, a_ways, b_sum, b_ways in pairs:
            b_sum, b_ways = sign * b_sum[::sign], b_ways[::sign]
            at_least = np.append(np.logaddexp.accumulate(b_ways[::-1])[::-1], -np.inf)
            terms.append(a_ways + at_least[np.searchsorted(b_sum, x - slack - sign * a_sum)])
        return float(special.logsumexp(np.concatenate(terms))) - subset.log_ways()

    return log_pvalue(partial(log_tail, 1), partial(log_tail, -1), u, alternative)


def _by_chosen(chosen: Array, take: int) -> tuple[Array, Array]:
    order = np.argsort(chosen.astype(np.min_scalar_type(take)), kind="stable")
    return order, np.searchsorted(chosen[order], np.arange(take + 2))
