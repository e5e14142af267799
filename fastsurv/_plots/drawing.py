"""What a plot of curves is drawn from."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from fastsurv._types import Array, Label

KINDS = ("survival", "failure", "cumulative-hazard", "log-log")
SURVIVAL, HAZARD, INCIDENCE = "survival", "hazard", "incidence"


class Steps(NamedTuple):
    """One curve. ``counts`` give the rows of the table below the plot, at any times."""

    time: Array
    estimate: Array
    lower: Array
    upper: Array
    group: Label
    median: Callable[[], float]
    stratum: int = 0
    cause: int = 0
    censored: Array | None = None  # on each row
    counts: Mapping[str, Callable[[Array], Array]] = {}


class Drawing(NamedTuple):
    """``compare`` works out a "pvalue" or a "hazard_ratio", in one stratum or across them all."""

    curves: list[Steps]
    measure: str  # what the estimates are of
    unit: Any
    time_unit: str | None
    start: float = 0
    strata: Mapping[int, Label] = {}
    causes: tuple[Label, ...] = ()
    is_weighted: bool = False
    titles: Mapping[str, str] = {}  # for the y axis, by kind, in place of the usual ones
    compare: Callable[[str, int | None], tuple[str, Any]] | None = None
