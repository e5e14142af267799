"""How much of an error rate is spent by each fraction of the information."""

import inspect
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from fastsurv._errors import InputError, unknown
from fastsurv._trial import HwangShihDeCani
from fastsurv._types import Array

Spending: TypeAlias = str | HwangShihDeCani | Callable[..., float]

OBRIEN_FLEMING = "obrien-fleming"
_NAMED: dict[str, Callable[[Array, float], Array]] = {
    OBRIEN_FLEMING: lambda t, total: 2 * special.ndtr(special.ndtri(total / 2) / np.sqrt(t)),
    "pocock": lambda t, total: total * np.log1p((np.e - 1) * t),
}


def is_spending(value: object) -> bool:
    return isinstance(value, str | HwangShihDeCani) or callable(value)


def spent_by(name: str, spending: Any, t: Array, total: float) -> Array:
    """On one side. ``name`` is the option's."""
    t = np.minimum(t, 1)
    if isinstance(spending, HwangShihDeCani):
        gamma = spending.gamma
        return total * (np.expm1(-gamma * t) / np.expm1(-gamma) if abs(gamma) > 1e-12 else t)
    if isinstance(spending, str) and spending in _NAMED:
        return _NAMED[spending](t, total)
    if not callable(spending) or isinstance(spending, type):
        raise InputError(f"{unknown(name, spending, _NAMED)}, HwangShihDeCani(gamma) or a function")
    return _by_function(name, spending, t, total)


def _by_function(name: str, function: Callable[..., Any], t: Array, total: float) -> Array:
    """f(t) gives a share, whatever its scale; f(t, alpha) gives the error itself."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a compiled function
        parameters = {}.values()
    needed = [p.name for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
    if len(needed) > 2:
        raise InputError(f"{name} must be a function f(t) or f(t, alpha), but it needs {needed}")
    takes_total = len(needed) == 2 or any(p.name == "alpha" for p in parameters)
    order = -1 if needed[:1] == ["alpha"] else 1
    given = [function(*(own, total)[: 1 + takes_total][::order]) for own in [*t.tolist(), 1.0]]
    try:
        values = np.array(given, float).reshape(t.size + 1)
    except (TypeError, ValueError):
        values = np.full(t.size + 1, np.nan)
    if not (0 < values[-1] < np.inf and (np.diff(values, prepend=0) >= 0).all()):
        raise InputError(
            f"{name} must give numbers that start from 0 or more and never fall, but at the "
            f"information {[*t.round(4).tolist(), 1]} it gives {given!r:.200}"
        )
    if takes_total and abs(values[-1] / total - 1) > 1e-6:
        raise InputError(f"{name}(1, {total:g}) must be {total:g}, not {values[-1]:g}")
    return total * values[:-1] / values[-1]
