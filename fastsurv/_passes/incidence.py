"""Aalen-Johansen curves: one for each group, stratum and cause."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastsurv._kernels import incidence as kernels
from fastsurv._kernels.incidence import EVENTS, RECORDS, ROWS, SURVIVAL, Steps, Walk
from fastsurv._kernels.members import Slopes
from fastsurv._kernels.rows import running_sum
from fastsurv._kernels.tags import EVENT, GROUP_SHIFT, with_cause
from fastsurv._passes.curves import (
    Curves,
    cells_by_curve,
    curve_labels,
    curve_tasks,
    curves_of,
    curves_with_variance,
    needs_owners,
    sum_of_later,
)
from fastsurv._passes.scores import dots
from fastsurv._passes.second import Source
from fastsurv._runtime.threads import thread_map
from fastsurv._tabulation.table import NONE, Table
from fastsurv._types import Array, Label

Gain = Callable[[Array], Array]  # from times to what multiplies the jumps there
_CANCELLED = 1e-12  # of the three variances that make up a clustered one
_ROUND_OFF = 1e-24  # influences that cancel within each owner leave this part of their squares


class Totals(NamedTuple):
    """``[curve, cause]``: a sum over a curve's jumps, and its covariance with its partner's."""

    estimate: Array
    variance: Array
    covariance: Array


@dataclass(eq=False)
class Incidences:
    """A *curve* is a group in a stratum. Each has a run of steps for each cause that is wanted."""

    table: Table
    wanted: Array  # places among the table's causes
    is_aalen: bool
    workers: int | None
    labels: tuple[Label, ...]
    group: Array
    stratum: Array
    starts: Array  # of the runs, by curve and then cause
    steps: Steps
    n_events: Array  # [curve, cause]
    totals: Array  # [curve, RECORDS | TOTAL | SQUARES | SURVIVAL]
    owned: Curves | None  # if the variance adds up by owner

    @cached_property
    def curves(self) -> Curves:
        """The rows of all causes together."""
        return self.owned or curves_of(self.table, self.workers)

    @property
    def n(self) -> Array:
        subjects = self.table.subjects
        return self.totals[:, RECORDS].astype(np.int64) if subjects is None else subjects.per_curve

    @property
    def last_time(self) -> Array:
        return self.steps.time[self.starts[self.wanted.size :: self.wanted.size] - 1]

    @property
    def known_until(self) -> Array:
        """The end of follow-up; or infinity if nobody is free of every cause by then."""
        return np.where(self.totals[:, SURVIVAL] > 0, self.last_time, np.inf)

    def rows(self, curve: int, column: int) -> slice:
        run = curve * self.wanted.size + column
        return slice(self.starts[run], self.starts[run + 1])

    def events_by(self, curves: Array, time: float) -> Array:
        """``[curve, cause]``: how many records; with weights, by their share of the weight."""
        found = self.n_events[curves].astype(float)
        for (i, j), n in np.ndenumerate(found):
            events, times = (
                own[self.rows(int(curves[i]), j)] for own in (self.steps.events, self.steps.time)
            )
            found[i, j] = n and n * (
                events[: times.searchsorted(time, "right")].sum() / events.sum()
            )
        return found

    def total(self, gain: Gain, partner: Array) -> Totals:
        """Of Σ gain(t) dF(t). Curves are independent unless owners link them."""
        table, shape = self.table, self.n_events.shape
        order, starts, _, _ = cells_by_curve(table, self.workers)
        walk = Walk(order, starts, columns_of(table, self.wanted), gain(table.time), self.is_aalen)
        steps, _ = _walked(table, walk, np.arange(self.n_events.size + 1), self.workers)
        estimate, variance = steps.incidence.reshape(shape), steps.variance.reshape(shape)
        if self.owned is None:
            return Totals(estimate, variance, np.zeros(shape))
        variance, covariance = self.spread_by_owner([gain], partner)[..., 0]
        return Totals(estimate, variance, covariance)

    def spread_by_owner(self, gains: Sequence[Gain], partner: Array) -> Array:
        """``[variance | covariance, curve, cause, gain]`` of such sums."""
        curves, found = self.curves, np.empty((2, *self.n_events.shape, len(gains)))
        assert curves.owners is not None
        shared = _Shared.of(curves, self.workers)
        for column in range(self.wanted.size):
            _, _, share, tag = self._shares(column)
            for i, gain in enumerate(gains):
                slopes, _ = shared.slopes(share, tag, gain(curves.time))
                gross = dots(slopes.own, slopes.own, curves.events, curves.starts)
                gross += dots(slopes.jump, slopes.jump, curves.events, curves.starts)
                spread = curves.owners.final_covariance(slopes, partner, self.workers)
                found[:, :, column, i] = spread * (spread[0] > _ROUND_OFF * gross)
        return found

    def _shares(self, column: int) -> tuple[Array, Array, Array, int]:
        """A cause's steps and their rows among all; its hazard at every row; and its tag."""
        curves, steps, width = self.curves, self.steps, self.wanted.size
        spans = np.column_stack([self.starts[column:-1:width], self.starts[column + 1 :: width]])
        own = np.concatenate([np.arange(lo, hi) for lo, hi in spans.tolist()])
        rows, share = np.empty_like(own), np.zeros(curves.time.size)
        kernels.match_rows(curves.arrays.time, curves.starts, steps.time.view("i8"), spans, rows)
        share[rows] = steps.events[own] / steps.at_risk[own]
        return own, rows, share, with_cause(EVENT, int(self.wanted[column]), GROUP_SHIFT)

    def add_up_by_owner(self) -> None:
        """An influence on F(t) is A(t) + R(t) B(t), where R is what F has yet to gain.

        A is its influence so far on the last value of F, and B that on -log S. So the variance is
        a quadratic in R, which is known from its leading term and its values at both ends.
        """
        curves, variance = self.curves, self.steps.variance
        assert curves.owners is not None
        shared = _Shared.of(curves, self.workers)
        of_logs = curves.weighted_variance(shared.per_survivor, self.workers)
        drift = running_sum(shared.per_survivor * shared.hazard, curves.starts)
        for column in range(self.wanted.size):
            own, rows, share, tag = self._shares(column)
            slopes, to_come = shared.slopes(share, tag)
            whole = curves.per_row(
                self.steps.incidence[self.starts[column + 1 :: self.wanted.size] - 1]
            )
            moved = slopes._replace(
                jump=slopes.jump + whole * shared.per_survivor, drift=slopes.drift + whole * drift
            )
            last, first = (curves.owners.variance(s, self.workers)[rows] for s in (slopes, moved))
            whole, to_come = whole[rows], to_come[rows]
            r = np.divide(to_come, whole, out=np.zeros(rows.size), where=whole > 0)
            gross = (1 - r) * last + r * first
            found = gross - to_come * (whole - to_come) * of_logs[rows]
            variance[own] = found * ((found > _CANCELLED * gross) & (self.steps.incidence[own] < 1))
        np.abs(variance, out=variance)  # no -0.0


class _Shared(NamedTuple):
    """What the influences on every cause have in common, at each row."""

    curves: Curves
    before: Array  # S(t-)
    per_record: Array
    per_survivor: Array
    hazard: Array

    @classmethod
    def of(cls, curves: Curves, workers: int | None) -> "_Shared":
        before = np.roll(curves.greenwood(workers)[0], 1)
        before[curves.starts[:-1]] = 1
        per_record = 1 / np.where(curves.events > 0, curves.at_risk, np.inf)
        return cls(curves, before, per_record, curves.per_survivor(), curves.hazard())

    def slopes(self, share: Array, tag: int, gain: Array | float = 1.0) -> tuple[Slopes, Array]:
        """Of the sum over a whole curve; and the part of that sum which comes after each row."""
        starts, rise = self.curves.starts, (size := gain * self.before) * share
        to_come = np.roll(sum_of_later(rise, starts), -1)
        to_come[starts[1:] - 1] = 0
        jump, own = -to_come * self.per_survivor, size * self.per_record
        return Slopes(
            jump, running_sum(jump * self.hazard + own * share, starts), own, tag
        ), to_come


def incidences_of(source: Source, wanted: Array, is_aalen: bool, workers: int | None) -> Incidences:
    table = source.table
    order, cells, group, stratum = cells_by_curve(table, workers)
    labels, walk = (
        curve_labels(table, group, stratum),
        Walk(order, cells, columns_of(table, wanted), NONE, is_aalen),
    )
    sizes = np.zeros((group.size, wanted.size + 1, 2), np.int64)

    def count(task: slice) -> None:
        kernels.count_steps(table.cells, walk._replace(starts=cells[task]), sizes[task])

    thread_map(count, curve_tasks(cells), workers)
    starts = np.append(0, np.cumsum(sizes[:, :-1, ROWS]))
    steps, totals = _walked(table, walk, starts, workers)
    found = Incidences(
        table=table,
        wanted=wanted,
        is_aalen=is_aalen,
        workers=workers,
        labels=labels,
        group=group,
        stratum=stratum,
        starts=starts,
        steps=steps,
        n_events=sizes[:, :-1, EVENTS],
        totals=totals,
        owned=curves_with_variance(source, workers) if needs_owners(table) else None,
    )
    if found.owned:
        found.add_up_by_owner()
    return found


def columns_of(table: Table, wanted: Array) -> Array:
    """For each cause, its place among those that are wanted; or else one past the last."""
    column = np.full(len(table.known_causes().labels), wanted.size, np.uint64)
    column[wanted] = np.arange(wanted.size)
    return column


def _walked(table: Table, walk: Walk, starts: Array, workers: int | None) -> tuple[Steps, Array]:
    n_curves, scale = walk.starts.size - 1, 1 / table.mean_weight() if table.is_weighted else None
    free, totals = starts[:-1].reshape(n_curves, -1), np.empty((n_curves, 4))
    out = Steps(np.empty(starts[-1], np.int64), *(np.empty(starts[-1]) for _ in range(4)))

    def run(task: slice) -> None:
        own = walk._replace(starts=walk.starts[task])
        kernels.aalen_johansen(table.cells, own, scale, free[task], out, totals[task])

    thread_map(run, curve_tasks(walk.starts), workers)
    return out._replace(time=out.time.view(table.time.dtype)), totals
