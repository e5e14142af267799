"""Finding the smallest whole size at which a power reaches its target."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from fastsurv._errors import InputError

_GROWTH = 1.6
_CLEAR = 3  # standard errors; a simulated rise so large overrules the slope from theory
_STRIDES = 3  # by the slope; after these, a bracket is halved and a stride doubled


class Guess(NamedTuple):
    size: int
    power: float
    slope: float  # of the power's normal deviate in the size

    def error(self, target: float, n_simulations: int) -> float:
        """That of a size which is found by simulation."""
        density = math.exp(-(_deviate(target) ** 2) / 2) / math.sqrt(2 * math.pi)
        return math.sqrt(target * (1 - target) / n_simulations) / density / self.slope


def _deviate(power: float) -> float:
    return float(special.ndtri(np.clip(power, 1e-6, 1 - 1e-6)))


def _around_the_best(found: dict[int, float]) -> list[int]:
    """Halfway to its neighbours, unless those are close already."""
    sizes = sorted(found)
    at = sizes.index(best := max(sizes, key=found.__getitem__))
    beside = sizes[max(at - 1, 0) : at + 2]
    return [(best + own) // 2 for own in beside if abs(own - best) > 1 + best // 200]


def first_guess(power_at: Callable[[int], float], target: float, most: int) -> Guess:
    """From below, since power can fall again, as when hazards cross. Failing that, the best."""
    found: dict[int, float] = {}
    errors = []

    def power(size: int) -> float:
        """A size can be too small for its looks or strata."""
        if size not in found:
            try:
                found[size] = power_at(size)
            except InputError as error:
                found[size] = -1
                errors.append(error)
        return found[size]

    low, high = 0, min(4, most)
    while power(high) < target and high < most:
        low, high = high, min(math.ceil(_GROWTH * high), most)
    if len(errors) == len(found):
        raise errors[-1]
    while max(found.values()) < target and (near := _around_the_best(found)):
        for size in near:
            power(size)
    high = min((size for size in found if found[size] >= target), default=high)
    low = max((size for size in found if size < high), default=0)
    while power(high) >= target and high - low > 1 + high // 1000:
        middle = (low + high) // 2
        low, high = (low, middle) if power(middle) >= target else (middle, high)
    size = high if power(high) >= target else max(found, key=found.__getitem__)
    near = [own for own in (size * 19 // 20, min(size * 21 // 20 + 1, most)) if power(own) >= 0]
    low, high = min([*near, size]), max([*near, size])
    slope = (_deviate(power(high)) - _deviate(power(low))) / max(high - low, 1)
    return Guess(size, power(size), max(slope, 0.05 / size))


def refined(
    power_at: Callable[[int], float], guess: Guess, target: float, n_simulations: int, most: int
) -> Guess:
    """A size with the power, within half its error of the smallest. Failing that, the best."""
    low, high, size, found = 0, most + 1, guess.size, {}
    noise = guess.error(target, n_simulations) * guess.slope
    while True:
        found[size] = power = power_at(size)
        low, high = (low, size) if power >= target else (size, high)
        if found.get(low) and high in found:
            rise = _deviate(found[high]) - _deviate(found[low])
            guess = guess._replace(slope=rise / (high - low)) if rise > _CLEAR * noise else guess
        surplus = (_deviate(power) - _deviate(target)) / guess.slope
        tolerance = max(noise / guess.slope / 2, 1)
        if high <= most and (high - low <= tolerance or 0 <= surplus < tolerance):
            return Guess(high, found[high], guess.slope)
        if low == most:
            return Guess(best := max(found, key=found.__getitem__), found[best], guess.slope)
        late = max(len(found) - _STRIDES, 0)
        if late and low and high <= most:
            size = (low + high) // 2
        else:
            stride = (tolerance / 2 - surplus) * 2**late
            size = round(size + np.clip(stride, -size / 2, size))
        size = min(max(size, low + 1), high - 1)
