"""The permutation law of a two-group linear statistic: the sum of a random subset of scores."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from fastsurv._types import Array

TIE_TOLERANCE = 1e-9  # standardised statistics this close, relatively, are equal
_SAME_SCORE = 1e-14  # equal scores reached by different sums can differ by this much


class Scores(NamedTuple):
    """Distinct scores, in decreasing order within strata, whose records sum to zero in each."""

    value: Array
    size: Array
    stratum: Array

    @classmethod
    def of(cls, value: Array, size: Array, stratum: Array) -> "Scores":
        order = np.lexsort((-value, stratum))
        value, stratum = value[order], stratum[order]
        differs = -np.diff(value) > _SAME_SCORE * np.abs(value).max()
        first = np.flatnonzero(np.append(True, differs | (np.diff(stratum) != 0)))
        return cls(
            value[first], np.add.reduceat(size[order], first).astype(np.int64), stratum[first]
        )


class Subset(NamedTuple):
    """``take[s]`` of the ``n[s]`` records of each stratum are chosen: neither none nor all."""

    value: Array
    size: Array
    stratum: Array
    n: Array
    take: Array

    @classmethod
    def of(cls, scores: Scores, take: Array) -> "Subset":
        n = np.bincount(scores.stratum, scores.size, take.size).astype(np.int64)
        mixed = (take > 0) & (take < n)  # the other strata add zero to the sum
        kept = mixed[scores.stratum]
        stratum = (np.cumsum(mixed) - 1)[scores.stratum[kept]]
        return cls(
            scores.value[kept], scores.size[kept], stratum, n[mixed], take[mixed].astype(np.int64)
        )

    def negated(self) -> "Subset":
        value, stratum = -self.value[::-1], self.n.size - 1 - self.stratum[::-1]
        return Subset(value, self.size[::-1], stratum, self.n[::-1], self.take[::-1])

    def std_dev(self) -> float:
        squares = np.bincount(self.stratum, self.size * self.value**2, self.n.size)
        return math.sqrt((squares * self.take / self.n * (self.n - self.take) / (self.n - 1)).sum())

    def log_ways(self) -> float:
        return float(log_choose(self.n, self.take).sum())

    def before(self) -> Array:
        """How many records of its stratum come before each score."""
        return np.cumsum(self.size) - self.size - (np.cumsum(self.n) - self.n)[self.stratum]


def log_choose(n: Array | int, k: Array | int) -> Array:
    return -np.log1p(n) - special.betaln(np.add(k, 1), np.subtract(n, k) + 1)


def log_pvalue(
    log_upper: Callable[[float], float],
    log_lower: Callable[[float], float],
    u: float,
    alternative: str,
) -> float:
    """From log P(U ≥ x) and log P(-U ≥ x)."""
    if alternative == "two-sided":
        return min(0.0, float(np.logaddexp(log_upper(abs(u)), log_lower(abs(u)))))
    return min(0.0, log_upper(u) if alternative == "greater" else log_lower(-u))
