"""Bounds for a statistic with independent increments, by recursive integration.

The score Z √t is a Brownian motion in the information t. The density of the paths that have not
stopped is carried from look to look on Gauss-Legendre panels (Armitage, McPherson and Rowe 1969).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from fastsurv._runtime.threads import blocks
from fastsurv._types import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_REACH, _FARTHEST = 10, 38  # standard deviations: on an open side, and up to a bound


def root(falling: Callable[[float], float], low: float, high: float) -> float:
    """Where it passes 0, or the nearer end if it does not."""
    from scipy.optimize import brentq

    if falling(low) <= 0:
        return low
    return high if falling(high) >= 0 else brentq(falling, low, high, xtol=1e-11)


class Paths(NamedTuple):
    """Those still running, as weighted points, with the information of the look to come."""

    sides: int
    drift: float
    t: float
    step: float  # since the last look
    mean: Array  # of the score at t
    mass: Array

    @classmethod
    def start(cls, sides: int, drift: float, t: float) -> "Paths":
        return cls(sides, drift, t, t, np.array([drift * t]), np.ones(1))

    def _tail(self, z: float, sign: int) -> float:
        gap = sign * (self.mean - z * math.sqrt(self.t)) / math.sqrt(self.step)
        return float(self.mass @ special.ndtr(gap))

    def other_side(self, z: float) -> float:
        return self._tail(-z, -1) if self.sides == 2 else 0

    def beyond(self, z: float) -> float:
        return self._tail(z, 1) + self.other_side(z)

    def within(self, z: float) -> float:
        return self._tail(z, -1) - self.other_side(z)

    def onwards(self, futility: float, efficacy: float, later: float) -> "Paths":
        """Those between the bounds. A futility bound that is NaN stops none."""
        scale = math.sqrt(self.t)
        high = min(efficacy, abs(self.drift) * scale + (_FARTHEST if efficacy < 99 else _REACH))
        low = min(np.fmax(futility, 0 if self.sides == 2 else -_REACH), high)
        width = min(3 * math.sqrt(min(self.step, later - self.t) / self.t), 1)
        edges = np.linspace(low, high, int((high - low) / width) + 2) * scale
        half = (edges[1] - edges[0]) / 2
        score = (edges[:-1, None] + half * (_NODES + 1)).ravel()
        score = np.append(score, -score) if self.sides == 2 else score
        mass = np.resize(half * _WEIGHTS, score.size) / math.sqrt(2 * math.pi * self.step)
        for own in blocks(score.size, (1 << 18) // self.mean.size):
            mass[own] *= np.exp((score[own, None] - self.mean) ** 2 / (-2 * self.step)) @ self.mass
        step = later - self.t
        return Paths(self.sides, self.drift, later, step, score + self.drift * step, mass)


def bound_for(chance: Callable[[float], float], sides: int, step: float, spent: float) -> float:
    """The z at which a look spends ``step``, and so makes the total ``spent``."""
    if step < 1e-300:
        return math.inf
    low, high = -special.ndtri(np.array([spent, step]) / sides)
    return root(lambda z: chance(z) / step - 1, low, high)


def efficacy_bounds(t: Array, spent: Array, sides: int) -> Array:
    paths, bounds = Paths.start(sides, 0, t[0]), np.empty(t.size)
    for k, step in enumerate(np.diff(spent, prepend=0)):
        bounds[k] = bound_for(paths.beyond, sides, step, spent[k])
        if k + 1 < t.size:
            paths = paths.onwards(math.nan, bounds[k], t[k + 1])
    return bounds


def _missed(
    t: Array, efficacy: Array, futility: Array, beta: Array | None, sides: int, drift: float
) -> float:
    """The chance of not rejecting upwards. Given ``beta`` by each look, it sets ``futility``."""
    paths, missed = Paths.start(sides, drift, t[0]), 0.0
    for k in range(t.size - 1):
        missed += paths.other_side(efficacy[k])
        if beta is not None:
            futility[k] = _futile_below(paths, beta[k] - missed, efficacy[k])
        missed += 0 if np.isnan(futility[k]) else paths.within(futility[k])
        paths = paths.onwards(futility[k], efficacy[k], t[k + 1])
    return missed + paths.within(efficacy[-1]) + paths.other_side(efficacy[-1])


def _futile_below(paths: Paths, chance: float, efficacy: float) -> float:
    if chance < 1e-14:
        return math.nan
    low = 0 if paths.sides == 2 else -_FARTHEST
    return root(lambda z: chance - paths.within(z), low, min(efficacy, 2 * _FARTHEST))


def drift_for(
    t: Array, efficacy: Array, futility: Array, beta: Array | None, sides: int, total: float
) -> float:
    """The mean of Z at t = 1 with which the chance of not rejecting upwards is ``total``."""
    missed = partial(_missed, t, efficacy, futility, beta, sides)
    high = (min(efficacy[-1], _FARTHEST) + 2 - special.ndtri(total)) / math.sqrt(t[-1])
    while missed(high) > total and high < 1e4:
        high *= 2
    found = root(lambda drift: missed(drift) - total, 0, high)
    missed(found)
    return found
