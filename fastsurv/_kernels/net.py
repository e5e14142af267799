"""One curve's weights at each of its rows, and its population hazard in each step of a grid.

Rows on the grid are exact. In a step with rows inside it, the mean rate of those at risk is taken
to be constant.
"""

import math
from typing import NamedTuple

from fastsurv._kernels.curves import CurveRows
from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.tags import CENSORED, ENTRY, EVENT
from fastsurv._types import Array

_NOBODY = 1e-13  # of a risk set, as round-off leaves it when all go


class Weights(NamedTuple):
    moved: Array  # [row, kind, Σw | Σw²]
    staying: Array  # at each time of the grid, of those who neither enter nor leave then


@inline
def _entering(weights: Weights, row: int) -> float:
    return weights.moved[row, ENTRY, 0] if weights.moved.shape[1] > ENTRY else 0.0


@inline
def _leaving(weights: Weights, row: int) -> float:
    return weights.moved[row, EVENT, 0] + weights.moved[row, CENSORED, 0]


@inline
def _staying(rows: CurveRows, row: int, weight: float) -> float:
    left = rows.at_risk[row] - rows.events[row] - rows.censored[row]
    return max(weight, 0.0) if left > _NOBODY * rows.at_risk[row] else 0.0


@kernel
def mean_hazard(rows: CurveRows, grid: Array, expected: Array, out: Array) -> None:
    """The cumulative hazard of those at risk. The last row must be on the grid."""
    row, out[0] = 0, 0.0
    for j in range(1, grid.size):
        time, exposure = grid[j - 1], 0.0
        while row < rows.time.size and time < grid[j]:
            until = min(rows.time[row], grid[j])
            exposure += rows.at_risk[row] * (until - time)
            row, time = row + (until == rows.time[row]), until
        step = expected[j] * (grid[j] - grid[j - 1]) / exposure if exposure else 0.0
        out[j] = out[j - 1] + max(step, 0.0)


@kernel
def weighted_hazard(
    rows: CurveRows, grid: Array, weights: Weights, survivors: Array, out: Array
) -> None:
    """The same with weights: the logarithm of their growth. Also their sum among survivors."""
    row, after, total = 0, 0.0, 0.0
    for j in range(grid.size):
        if row < rows.time.size:
            first, since = row, grid[max(j - 1, 0)]
            time, weight, area = since, after, 0.0  # as they would be with no growth
            while rows.time[row] < grid[j]:
                area, time = area + weight * (rows.time[row] - time), rows.time[row]
                weight, row = weight + _entering(weights, row) - _leaving(weights, row), row + 1
            area += weight * (grid[j] - time)
            is_row, staying = rows.time[row] == grid[j], weights.staying[j]
            staying = _staying(rows, row, staying) if is_row else staying * (rows.at_risk[row] > 0)
            growth = staying + (_leaving(weights, row) if is_row else 0.0) - weight
            rate = growth / area if area > 0 else 0.0
            total += math.log1p(max(rate * (grid[j] - since), -0.5))

            time, weight, grown = since, after, 0.0
            for inside in range(first, row):
                grown, time = grown + rate * weight * (rows.time[inside] - time), rows.time[inside]
                weight -= _leaving(weights, inside)
                survivors[inside] = _staying(rows, inside, weight + grown)
                survivors[inside] += weights.moved[inside, CENSORED, 0]
                weight += _entering(weights, inside)
            after = staying
            if is_row:
                survivors[row] = staying + weights.moved[row, CENSORED, 0]
                after, row = staying + _entering(weights, row), row + 1
        out[j] = total
