"""How a caller names a weight or a derived column: parameters only, which the reference shares."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from fastsurv._choices import WEIGHT_NAMES
from fastsurv._errors import InputError, check_number, check_whole, unknown
from fastsurv._types import Array, ColumnLike

MAX_BANDS = 255


class _Default(str):
    """A default that can be told from the same word, where a caller has passed that."""


USUAL_METHOD: Any = _Default("asymptotic")  # of a scan; in a Cox model it gives way to "auto"


@dataclass(frozen=True, eq=False, init=False)
class FirstOf:
    """For a time or a date: in each row, the first of these columns that is not missing.

    Examples
    --------
    >>> import fastsurv as fs
    >>> time = fs.FirstOf([5, None, 9], [4, 7, None])
    >>> fs.kaplan_meier(time, [1, 0, 1]).time
    array([5, 7, 9])
    """

    columns: tuple[ColumnLike, ...]

    def __init__(self, *columns: ColumnLike) -> None:
        if not columns or any(own is None for own in columns):
            raise InputError("FirstOf takes one or more columns")
        each = (own.columns if isinstance(own, FirstOf) else (own,) for own in columns)
        object.__setattr__(self, "columns", sum(each, ()))


@dataclass(frozen=True, eq=False)
class Cut:
    """For ``group``, ``strata`` or a covariate: ordered bands. Each holds its lower edge.

    Give increasing ``edges``; or ``quantiles``, a number of bands that share the records equally.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.risk_table([1, 2, 3], [1, 1, 0], fs.Cut([65, 50, 49.9], [50, 65])).groups
    ('<50', '50-<65', '>=65')
    """

    column: ColumnLike
    edges: Any = None
    _: KW_ONLY
    quantiles: int | None = None

    def __post_init__(self) -> None:
        if (self.edges is None) == (self.quantiles is None):
            raise InputError("Cut takes either edges or quantiles")
        if self.edges is None:
            check_whole("quantiles", self.quantiles, MAX_BANDS)
            if self.quantiles == 1:
                raise InputError("quantiles is the number of bands, so it must be at least 2")
            return
        edges = np.atleast_1d(np.asarray(self.edges, object)).tolist()
        is_valid = all(isinstance(edge, Real) and np.isfinite(float(edge)) for edge in edges)
        if not (is_valid and 0 < len(edges) < MAX_BANDS and edges == sorted(set(edges))):
            raise InputError(
                f"edges must be from 1 to {MAX_BANDS - 1} finite numbers in increasing order, not "
                f"{self.edges!r:.200}; the first and last bands are open-ended"
            )
        object.__setattr__(self, "edges", tuple(map(float, edges)))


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
