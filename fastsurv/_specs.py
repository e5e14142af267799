"""How a caller names a weight. These hold parameters only, so the reference can share them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from fastsurv._errors import InputError, check_number, unknown
from fastsurv._types import Array


@dataclass(frozen=True)
class FlemingHarrington:
    """The weight S(t-)^rho (1 - S(t-))^gamma, with S the pooled Kaplan-Meier curve.

    ``rho`` stresses early differences and ``gamma`` late ones.
    """

    rho: float = 0
    gamma: float = 0

    def __post_init__(self) -> None:
        check_number("rho", self.rho, zero_ok=True)
        check_number("gamma", self.gamma, zero_ok=True)

    def __str__(self) -> str:
        return f"fleming-harrington({self.rho:g}, {self.gamma:g})"


@dataclass(frozen=True)
class Modest:
    """Magirr and Burman's weight min(1 / S(t-), 1 / S(t*-)), for a delayed effect."""

    t_star: Any

    def __str__(self) -> str:
        return f"modest({self.t_star})"


@dataclass(frozen=True, eq=False)
class PooledTable:
    """What a callable weight receives: one stratum's event times, over all groups."""

    time: Array
    at_risk: Array
    events: Array
    survival: Array
    survival_before: Array


Weight: TypeAlias = str | FlemingHarrington | Modest | Callable[[PooledTable], Any]

WEIGHT_NAMES = {
    "logrank": "logrank",
    "gehan": "gehan",
    "wilcoxon": "gehan",
    "breslow": "gehan",
    "tarone-ware": "tarone-ware",
    "peto-prentice": "peto-prentice",
    "modified-peto": "modified-peto",
}
MAXCOMBO_WEIGHTS = tuple(FlemingHarrington(*pair) for pair in ((0, 0), (0, 1), (1, 0), (1, 1)))
MAX_WEIGHTS = 32


def weight_name(weight: Weight) -> str:
    """The name that results show. Raises on anything that is not a weight."""
    if isinstance(weight, str) and weight in WEIGHT_NAMES:
        return WEIGHT_NAMES[weight]
    if isinstance(weight, FlemingHarrington | Modest):
        return str(weight)
    if callable(weight) and not isinstance(weight, type):
        return getattr(weight, "__name__", "custom")
    listed = unknown("weight", weight, WEIGHT_NAMES)
    raise InputError(f"{listed}, FlemingHarrington(rho, gamma), Modest(t_star) or a callable")


def weight_list(weights: Any) -> tuple[Weight, ...]:
    listed = tuple(weights) if isinstance(weights, list | tuple) else (weights,)
    if not 1 <= len(listed) <= MAX_WEIGHTS:
        raise InputError(f"give from 1 to {MAX_WEIGHTS} weights, not {len(listed)}")
    for weight in listed:
        weight_name(weight)
    return listed
