"""Error-spending bounds, by Simpson's rule on an even grid of z, and bisection."""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from fastsurv._trial import HwangShihDeCani
from fastsurv._types import Array
from fastsurv.reference.data import Result

ERROR = 1e-5  # of a bound


def spent_at(spending: Any, t: float, total: float) -> float:
    t = min(t, 1)
    if isinstance(spending, HwangShihDeCani):
        g = spending.gamma
        return total * (t if abs(g) < 1e-6 else (1 - math.exp(-g * t)) / (1 - math.exp(-g)))
    if spending == "pocock":
        return total * math.log(1 + (math.e - 1) * t)
    if spending == "obrien-fleming":
        return special.erfc(special.erfcinv(total) / math.sqrt(t))
    try:
        return (
            total * spending(t) / spending(1.0)
            if "alpha" not in _names(spending)
            else _both(spending, t, total)
        )
    except TypeError:
        return _both(spending, t, total)


def _names(function: Any) -> list[str]:
    return list(inspect.signature(function).parameters) if inspect.isfunction(function) else []


def _both(function: Any, t: float, total: float) -> float:
    return function(total, t) if _names(function)[:1] == ["alpha"] else function(t, total)


def _bisected(is_above: Callable[[float], Any], low: float, high: float, steps: int = 45) -> float:
    for _ in range(steps):
        low, high = (low, middle) if is_above(middle := (low + high) / 2) else (middle, high)
    return high


class _Walk:
    """Z at the next look is normal, about a multiple of Z at the last."""

    def __init__(self, t: Array, sides: int, drift: float) -> None:
        self.t, self.sides, self.drift, self.look = t, sides, drift, 0
        self.mass, self.mean, self.spread = np.ones(1), np.full(1, drift * t[0] ** 0.5), 1.0
        self.spacing = np.sqrt(np.diff(t) / t[1:]).min(initial=0.5) / 16

    def chance(self, low: float, high: float) -> float:
        """Each tail is taken from its own end."""
        a, b = (low - self.mean) / self.spread, (high - self.mean) / self.spread
        a, b = np.where(a > 0, [-b, -a], [a, b])
        return self.mass @ (special.ndtr(b) - special.ndtr(a))

    def rejects(self, z: float) -> float:
        return self.chance(z, math.inf) + (self.sides - 1) * self.chance(-math.inf, -z)

    def gives_up(self, z: float) -> float:
        return 0 if math.isnan(z) else self.chance(-z if self.sides == 2 else -math.inf, z)

    def futile_below(self, chance: float, efficacy: float) -> float:
        low, high = -40 * (self.sides == 1), min(efficacy, 80)
        return (
            _bisected(lambda z: self.gives_up(z) > chance, low, high)
            if chance >= 1e-14
            else math.nan
        )

    def bound(self, chance: float) -> float:
        return (
            _bisected(lambda z: self.rejects(z) < chance, 0, 40) if chance >= 1e-300 else math.inf
        )

    def step(self, futility: float, efficacy: float) -> None:
        (before, after), self.look = self.t[self.look : self.look + 2], self.look + 1
        high = efficacy if efficacy < 40 else 9 + self.drift * before**0.5
        low = min(np.nanmax([futility, -9 * (self.sides == 1)]), high)
        z, width = np.linspace(
            low, high, 2 * int((high - low) / self.spacing / 2) + 3, retstep=True
        )
        weights = np.r_[1, [4, 2] * (z.size // 2 - 1), 4, 1] * width / 3
        z, weights = (np.r_[z, -z], np.r_[weights, weights]) if self.sides == 2 else (z, weights)
        density = [self.mass @ np.exp(-0.5 * ((own - self.mean) / self.spread) ** 2) for own in z]
        self.mass = weights * density / (self.spread * math.sqrt(2 * math.pi))
        self.mean = (z * before**0.5 + self.drift * (after - before)) / after**0.5
        self.spread = math.sqrt(1 - before / after)


def _missed(walk: _Walk, z: Array, futility: Array, to_spend: list[float] | None) -> float:
    total = 0.0
    for k in range(z.size - 1):
        total += (walk.sides - 1) * walk.chance(-math.inf, -z[k])
        if to_spend:
            futility[k] = walk.futile_below(to_spend[k] - total, z[k])
        total += walk.gives_up(futility[k])
        walk.step(futility[k], z[k])
    return total + walk.chance(-math.inf, z[-1])


def boundaries(
    information: Any,
    *,
    alpha: float | None = None,
    sides: int = 1,
    spending: Any = "obrien-fleming",
    futility: Any = None,
    beta: float = 0.2,
    planned: float | None = None,
    final: bool | None = None,
) -> Result:
    given, alpha = np.array(information, float, ndmin=1), alpha or 0.025 * sides
    t, is_final = given / (planned or (given[-1] if given[0] >= 1 else 1)), final is None or final
    spent = np.array([sides * spent_at(spending, own, alpha / sides) for own in t])
    spent[-1] = alpha if is_final else spent[-1]
    walk, z = _Walk(t, sides, 0), np.full(t.size, math.inf)
    for k, step in enumerate(np.diff(spent, prepend=0)):
        z[k] = walk.bound(step)
        if k < t.size - 1:
            walk.step(math.nan, z[k])
    futile, to_spend, inflation = np.full(t.size, math.nan), None, math.nan
    if isinstance(futility, str | HwangShihDeCani) or callable(futility):
        to_spend = [spent_at(futility, own, beta) for own in t]
    else:
        futile[: t.size - is_final] = np.array(futility, float)
        futile[np.isinf(futile)] = math.nan
    if is_final:
        drift = _bisected(
            lambda d: _missed(_Walk(t, sides, d), z, futile, to_spend) < beta,
            0,
            64 / t[-1] ** 0.5,
            32,
        )
        inflation = t[-1] * drift**2 / (special.ndtri(1 - alpha / sides) - special.ndtri(beta)) ** 2
    found = Result(information=t, z=z, spent=spent, futility=futile, inflation=inflation)
    vars(found).update(nominal_pvalue=sides * special.ndtr(-z), alpha=alpha, sides=sides)
    error = ERROR * np.maximum(np.minimum(z, 40) / 4, 1) ** 4
    found.slack = {"z": error, "futility": 10 * ERROR, "inflation": 10 * ERROR, "spent": 1e-9}
    found.slack["nominal_pvalue"] = 40 * error * found.nominal_pvalue
    return found
