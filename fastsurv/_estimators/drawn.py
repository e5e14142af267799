"""From a table's curves to what a plot needs of them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastsurv._kernels.curves import MIDPOINT, quantile_time
from fastsurv._passes.curves import Curves
from fastsurv._plots.drawing import HAZARD, INCIDENCE, Drawing, Steps
from fastsurv._tabulation.table import Table
from fastsurv._types import Array, Label


def drawing_of(table: Table, steps: list[Steps], measure: str, **rest: Any) -> Drawing:
    used = sorted({own.stratum for own in steps})
    labels = () if table.strata is None else table.strata.take(np.array(used)).labels()
    strata, clock = dict(zip(used, labels, strict=False)), (table.unit, table.time_unit)
    drawing = Drawing(steps, measure, *clock, table.start, strata, is_weighted=table.weights_vary)
    return drawing._replace(**rest)


def steps_of(time: Array, values: list[Array], measure: str, group: Label, **rest: Any) -> Steps:
    """``values`` are the estimate and its limits."""
    estimate, lower, upper = values
    median = partial(_median, time, estimate, measure)
    return Steps(time, estimate, lower, upper, group, median, **rest)


def place_of(curves: Curves, curve: int) -> dict[str, Any]:
    """A curve's group and stratum, and its rows of the table below a plot."""
    rows = curves.rows(curve)
    counts: dict[str, Callable[[Array], Array]] = {
        name: partial(total_by, curves.time[rows], getattr(curves, name)[rows])
        for name in ("events", "censored")
    }
    return {
        "group": curves.table.groups.take(curves.group[[curve]]).labels()[0],
        "stratum": int(curves.stratum[curve]),
        "counts": counts | {"at_risk": partial(curves.at_risk_at, curve)},
    }


def since_earlier(values: Array, passed: Array, points: Array) -> Array:
    """For each point, the sum over the rows that it has passed and the next earlier one has not."""
    order = np.argsort(points, kind="stable")
    spans = np.split(values, passed[order])[:-1]
    return np.array([span.sum() for span in spans])[np.argsort(order)]


def total_by(time: Array, amounts: Array, points: Array) -> Array:
    """Up to and at each of some increasing times."""
    return since_earlier(amounts, np.searchsorted(time, points, "right"), points).cumsum()


def stratum_of(table: Table, stratum: int | None) -> Table:
    return table if stratum is None else table.take(np.arange(*table.starts[stratum : stratum + 2]))


def _median(time: Array, estimate: Array, measure: str) -> float:
    if measure in (HAZARD, INCIDENCE):
        estimate = np.exp(-estimate) if measure == HAZARD else 1 - estimate
    # Net survival can rise again, and a model's curve is NaN past the end of follow-up.
    return quantile_time(time, np.fmin.accumulate(np.fmin(estimate, 1)), 0.5, MIDPOINT)
