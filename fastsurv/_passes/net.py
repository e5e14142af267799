"""Net survival from the sums of a second pass: each curve, and the test between them.

A curve is a step function that falls at its rows, times exp of the population's cumulative hazard.
That hazard is a straight line between the times of a grid.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastsurv._kernels import net as kernels
from fastsurv._kernels.curves import CurveRows
from fastsurv._kernels.tags import EVENT
from fastsurv._passes.curves import Curves
from fastsurv._passes.population import Followed
from fastsurv._runtime.threads import blocks, thread_map
from fastsurv._types import Array

_VALUES_PER_BLOCK = 1 << 15


class Weighted(NamedTuple):
    """One curve's rows, with each record weighted. Ederer II has no weights of its own."""

    time: Array
    survivors: Array  # of those at risk, after the row's events
    events: Array
    squares: Array  # of the events' weights
    hazard: Array  # on the grid: the population's, cumulative, among those at risk

    def per_risk(self) -> Array:
        total = self.survivors + self.events
        total[total <= 0] = np.inf
        return np.reciprocal(total, out=total)

    def steps(self) -> Array:
        """The product of the shares that survive, from before the first row."""
        shares = np.ones(self.time.size + 1)
        np.add(self.survivors, self.events, out=shares[1:], where=(dies := self.events > 0))
        np.divide(self.survivors, shares[1:], out=shares[1:], where=dies)
        return np.cumprod(shares, out=shares)


def _rows(curves: Curves, c: int) -> CurveRows:
    own = curves.rows(c)
    time, squares = curves.time[own].astype(np.float64, copy=False), curves.squares[own]
    return CurveRows(time, curves.at_risk[own], curves.events[own], curves.censored[own], squares)


def unweighted(curves: Curves, c: int, grid: Array, sums: Followed) -> Weighted:
    rows, hazard = _rows(curves, c), np.empty(grid.size)
    kernels.mean_hazard(rows, grid, sums.expected[c], hazard)
    squares = rows.squares[:, EVENT] if curves.table.is_weighted else rows.events
    return Weighted(
        rows.time, np.maximum(rows.at_risk - rows.events, 0), rows.events, squares, hazard
    )


def weighted(curves: Curves, c: int, grid: Array, sums: Followed, moved: Array) -> Weighted:
    """``moved`` is ``[row, kind, Σw | Σw²]``, of all the curves."""
    rows, moved = _rows(curves, c), moved[curves.rows(c)]
    survivors, hazard = np.empty(rows.time.size), np.empty(grid.size)
    kernels.weighted_hazard(rows, grid, kernels.Weights(moved, sums.weight[c]), survivors, hazard)
    events, squares = moved[:, EVENT].T
    return Weighted(rows.time, survivors, events, squares, hazard)


def _from_zero(values: Array) -> Array:
    sums = np.zeros(values.size + 1)
    np.cumsum(values, out=sums[1:])
    return sums


@dataclass(frozen=True, eq=False)
class Course:
    """One curve, to be read at any time. Its running values start before the first row."""

    grid: Array
    plain: Weighted
    hazard: Array
    steps: Array
    observed: Array
    variance: Array  # of the logarithm

    @classmethod
    def of(cls, grid: Array, plain: Weighted, own: Weighted) -> "Course":
        observed, terms = plain.steps(), own.per_risk()
        np.multiply(np.square(terms, out=terms), own.squares, out=terms)
        steps = observed if own is plain else own.steps()
        return cls(grid, plain, own.hazard, steps, observed, _from_zero(terms))

    @property
    def last_time(self) -> float:
        return self.plain.time.item(-1)

    def at_risk(self, time: float) -> float:
        row = np.searchsorted(self.plain.time, time)
        return self.plain.survivors[row] + self.plain.events[row]

    def _passed(self, times: Array) -> Array | slice:
        own = self.plain.time
        first, end = np.searchsorted(own, times.min()), np.searchsorted(own, times.max(), "right")
        if np.array_equal(own[first:end], times):
            return slice(first + 1, end + 1)
        return first + np.searchsorted(own[first:end], times, "right")

    def _unless_unobserved(self, times: Array, values: Array) -> Array:
        if self.observed[-1] > 0 and times.max() > self.last_time:
            values[:, times > self.last_time] = np.nan
        return values

    def at(self, times: Array) -> Array:
        """``[net | observed | expected | variance of net, time]``."""
        passed, found = self._passed(times), np.empty((4, times.size))
        net, observed, expected, variance = found
        np.multiply(self.steps[passed], np.exp(np.interp(times, self.grid, self.hazard)), out=net)
        np.exp(-np.interp(times, self.grid, self.plain.hazard), out=expected)
        np.multiply(self.variance[passed], net * net, out=variance)
        observed[:] = self.observed[passed]
        expected[times > self.last_time] = np.nan
        return self._unless_unobserved(times, found)

    def crude_at(self, times: Array) -> Array:
        """``[disease | other causes | variance of the first, time]``.

        Other causes take ∫ S dH, with H the mean population hazard of those at risk, and the
        disease takes the rest of 1 - S. An event at u moves it by 1 - other(u) - disease(t).
        """
        rows, passed = self.plain, self._passed(times)
        hazard = np.append(0, np.interp(rows.time, self.grid, rows.hazard))
        other = _from_zero(self.observed[:-1] * np.diff(hazard))
        noise = (
            rows.squares * rows.per_risk() / np.where(rows.survivors > 0, rows.survivors, np.inf)
        )
        sums = [_from_zero(noise * other[1:] ** power)[passed] for power in range(3)]
        alive, since = self.observed[passed], np.interp(times, self.grid, rows.hazard)
        other = other[passed] + alive * (since - hazard[passed])
        spared = alive + other
        variance = np.maximum(spared**2 * sums[0] - 2 * spared * sums[1] + sums[2], 0)
        return self._unless_unobserved(times, np.array([1 - spared, other, variance]))


class TestSums(NamedTuple):
    excess: Array  # weighted deaths, less those that the population's rates expect
    score: Array
    covariance: Array
    events: Array  # the number that each group would have, if the groups did not differ


def compared(groups: Sequence[Weighted], grid: Array, workers: int | None) -> TestSums:
    """Of one stratum's groups. Between its times, each group's weight is taken to be linear."""
    times = np.concatenate(
        [grid[grid < max(own.time[-1] for own in groups)]] + [g.time for g in groups]
    )
    times.sort(kind="stable")  # a merge of runs
    times = times[np.append(True, times[1:] != times[:-1])]
    tasks = blocks(times.size, max(_VALUES_PER_BLOCK // len(groups), 512))
    parts = thread_map(lambda own: _block(groups, grid, times, own), tasks, workers)
    return TestSums(*(np.sum(own, axis=0) for own in zip(*parts, strict=True)))


def _block(groups: Sequence[Weighted], grid: Array, times: Array, block: slice) -> TestSums:
    """Arrays are ``[group, time]``."""
    edges = times[max(block.start - 1, 0) : block.stop]
    edges = edges if block.start else np.append(edges[0], edges)
    now = edges[1:]
    weight, growth, events, squares = np.zeros((4, len(groups), now.size))
    for g, own in enumerate(groups):
        first, end = np.searchsorted(own.time, now[0]), np.searchsorted(own.time, now[-1], "right")
        near = slice(first, end + 1)
        place = np.searchsorted(now, own.time[first:end])
        events[g, place], squares[g, place] = own.events[first:end], own.squares[first:end]
        # Without its growth, the weight at risk stays as it will be at the group's next row.
        hazard = np.interp(edges, grid, own.hazard)
        level = np.exp(-np.interp(own.time[near], grid, own.hazard))
        level = np.append(level * (own.survivors[near] + own.events[near]), 0)
        spans = np.diff(np.concatenate([[-1], place, [now.size - 1]]))
        weight[g] = np.repeat(level[: spans.size], spans) * np.exp(hazard[1:])
        growth[g] = weight[g] * -np.expm1(-np.diff(hazard))
    total, grown, died = weight.sum(axis=0), growth.sum(axis=0), events.sum(axis=0)
    total[total <= 0] = np.inf
    share, rise = weight / total, np.maximum(grown / total, 1e-300)
    # ∫ (dW_k - W_k dW / W) over a stretch in which both are linear.
    drift = (growth - share * grown) @ (-np.log1p(-rise) / rise)
    cross = (share * (0.5 * squares.sum(axis=0)) - squares) @ share.T
    covariance = cross + cross.T
    np.fill_diagonal(covariance, 0)
    np.fill_diagonal(covariance, -covariance.sum(axis=1))  # so that no digits cancel
    excess, score = (events - growth).sum(axis=1), (events - share * died).sum(axis=1) - drift
    return TestSums(
        excess, score, covariance, share @ (died * died / np.maximum(squares.sum(axis=0), 1e-300))
    )
