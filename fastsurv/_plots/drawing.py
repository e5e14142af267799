"""What a plot of curves is drawn from."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastsurv._types import Array

KINDS = ("survival", "cumulative-hazard", "log-log")


class Steps(NamedTuple):
    time: Array
    at_risk: Callable[[Array], Array]  # at any times
    censored: Array
    estimate: Array
    lower: Array
    upper: Array


class Drawing(NamedTuple):
    labels: tuple[Any, ...]
    curves: list[Steps]
    is_hazard: bool  # whether the estimates are of H rather than S
    unit: Any
    time_unit: str | None


def named_pvalue(name: str, given: Any) -> tuple[str, float] | None:
    """For the legend, from a test's result or a number; None if there is to be none."""
    return None if given is False or given is None else (name, getattr(given, "pvalue", given))
