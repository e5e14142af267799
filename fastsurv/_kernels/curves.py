"""Survival curves: a row for each distinct time of each."""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.cells import Cells, amounts, compensated
from fastsurv._kernels.jit import allocating_kernel, inline, kernel, summing
from fastsurv._kernels.tags import CENSORED, ENTRY, EVENT, event_of, group_of, kind_of, step_of
from fastsurv._types import Array

QUANTILE_TOLERANCE = 1e-10  # far above the round-off in a product, far below one step of a curve
MIDPOINT, AT_OR_BELOW, BELOW = range(3)
QUANTILE, SURVIVAL, AREA = range(3)
_ONE = np.uint64(1)


class CurveRows(NamedTuple):
    """In sampling weights, if there are any."""

    time: Array
    at_risk: Array
    events: Array
    censored: Array
    squares: Array  # [row, kind]: sums of squared sampling weights; empty without them


class Replay(NamedTuple):
    """One group's cells in time order. Each record of a unit starts with ``initial`` at risk."""

    initial: Array
    unit: Array
    step: Array  # what a record takes from the risk set at this cell
    died: Array  # and adds to the events
    row_ends: Array
    time: Array  # of each row


@kernel
def count_curve_rows(time: Array, order: Array, starts: Array, rows: Array) -> None:
    """Curve c is the cells ``order[starts[c]:starts[c + 1]]``."""
    for c in range(starts.size - 1):
        distinct, previous = 0, -1
        for i in range(np.uint64(starts[c]), np.uint64(starts[c + 1])):
            t = time[np.uint64(order[i])]
            distinct, previous = distinct + (t != previous), t
        rows[c] = distinct


@kernel
def curve_rows(
    cells: Cells,
    order: Array,
    starts: Array,
    ends: Array,
    scale: float | None,
    out: CurveRows,
    n: Array,
) -> None:
    """Fill each curve's rows, and ``n[curve, records | events]``. Weights have a ``scale``."""
    for c in range(starts.size - 1):
        row, i, first = np.uint64(ends[c]), np.uint64(starts[c + 1]), np.uint64(starts[c])
        present = d = risk = lost_bits = died = lost = all_n = all_d = 0.0
        while i > first:
            i -= _ONE
            cell = np.uint64(order[i])
            tag = cells.tag[cell]
            held = w = cells.records[cell] if cells.records.size else 1.0
            if scale is not None:
                _, w, q = amounts(cells, cell)
                risk, lost_bits = compensated(risk, lost_bits, w * step_of(tag))
                died += w * event_of(tag)
                out.squares[row - _ONE, np.uint64(kind_of(tag))] += q * scale * scale
            present, all_n = present + held * step_of(tag), all_n + held * (kind_of(tag) != ENTRY)
            d, lost = d + held * event_of(tag), lost + w * (kind_of(tag) == CENSORED)
            if i > first and cells.time[np.uint64(order[i - _ONE])] == cells.time[cell]:
                continue
            row, found = row - _ONE, (present, d, lost)
            if scale is not None:
                if present == d:  # nobody is left, whatever round-off the entries left behind
                    risk, lost_bits = died, 0.0
                found = (risk + lost_bits) * scale, died * scale, lost * scale
            out.time[row] = cells.time[cell]
            out.at_risk[row], out.events[row], out.censored[row] = found
            all_d, d, died, lost = all_d + d, 0.0, 0.0, 0.0
        n[c, 0], n[c, 1] = all_n, all_d


@kernel
def count_plain_rows(time: Array, tag: Array, last: Array, found: Array) -> None:
    """Add a run of single records to ``found[group, rows | records | events]``."""
    for i in range(tag.size):
        own = np.uint64(group_of(tag[i]))
        found[own, 0] += time[i] != last[own]
        found[own, 1] += 1 + (event_of(tag[i]) << 32)
        last[own] = time[i]
    for g in range(len(found)):
        found[g, 1], found[g, 2] = found[g, 1] & 0xFFFFFFFF, found[g, 1] >> 32


@kernel
def plain_rows(time: Array, tag: Array, last: Array, state: Array, out: CurveRows) -> None:
    """Write their rows. ``state[group]`` is its next row, and its number at risk there."""
    for i in range(tag.size):
        g, died = np.uint64(group_of(tag[i])), float(event_of(tag[i]))
        row = np.uint64(state[g, 0])
        if time[i] != last[g]:
            out.time[row], out.at_risk[row] = time[i], state[g, 1]
            out.events[row], out.censored[row] = died, 1.0 - died
            state[g, 0], last[g] = row + _ONE, time[i]
        else:
            out.events[row - _ONE] += died
            out.censored[row - _ONE] += 1.0 - died
        state[g, 1] -= 1


@kernel
def product_limit(rows: CurveRows, starts: Array, survival: Array, greenwood: Array) -> None:
    """S, and Greenwood's variance of log S, which is infinite once S is 0."""
    for c in range(starts.size - 1):
        product, total = 1.0, 0.0
        for j in range(np.uint64(starts[c]), np.uint64(starts[c + 1])):
            n, d = rows.at_risk[j] if rows.at_risk[j] > 0.0 else 1.0, rows.events[j]
            product, total = product * ((n - d) / n), total + d / (n * (n - d))
            survival[j], greenwood[j] = product, total


@kernel
def jackknife(rows: CurveRows, starts: Array, jump: Array, out: Array) -> None:
    """The infinitesimal-jackknife variance, at each row, of Σ jump (events - at risk × hazard).

    A record's influence is the jump at its event, less the growth of G = Σ jump × hazard while it
    is at risk. The variance is Σ (weight × influence)². All records are at risk from the start.
    """
    q = rows.squares
    for c in range(starts.size - 1):
        later = 0.0
        for j in range(starts[c + 1] - 1, starts[c] - 1, -1):
            out[j], later = later, later + q[j, CENSORED] + q[j, EVENT]
        drift = settled = 0.0
        for j in range(np.uint64(starts[c]), np.uint64(starts[c + 1])):
            drift += jump[j] * rows.events[j] / (rows.at_risk[j] if rows.at_risk[j] > 0.0 else 1.0)
            own = jump[j] - drift
            settled += q[j, EVENT] * own * own + q[j, CENSORED] * drift * drift
            out[j] = settled + out[j] * drift * drift


@kernel
def areas_to_come(
    time: Array, survival: Array, starts: Array, tau: Array, later: Array, area: Array
) -> None:
    """The area under each curve up to its tau: from each row's time, and from 0."""
    for c in range(starts.size - 1):
        total, until = 0.0, tau[c]
        for j in range(starts[c + 1] - 1, starts[c] - 1, -1):
            if time[j] < until:
                total += survival[j] * (until - time[j])
                until = time[j]
            later[j] = total
        area[c] = total + until


@kernel
def crossing(curve: Array, level: float) -> tuple[int, int]:
    """The first row at or below ``level``, and the first below it; the length if there is none."""
    reached = 0
    while reached < curve.size and not curve[reached] <= level + QUANTILE_TOLERANCE:
        reached += 1
    passed = reached
    while passed < curve.size and not curve[passed] < level - QUANTILE_TOLERANCE:
        passed += 1
    return reached, passed


@kernel
def quantile_time(time: Array, curve: Array, p: float, rule: int) -> float:
    """When the curve falls to 1 - p. The rules differ only where it rests at exactly that level."""
    reached, passed = crossing(curve, 1.0 - p)
    if (passed if rule == BELOW else reached) == curve.size:
        return np.nan
    if rule != MIDPOINT:
        return float(time[passed if rule == BELOW else reached])
    return time[reached] / 2 + time[min(passed, curve.size - 1)] / 2


@summing
def _weighted_count(counts: Array, draw: int, weight: Array) -> float:
    total = 0.0
    for unit in range(weight.size):
        total += counts[draw, unit] * weight[unit]
    return total


@inline
def _nobody(step: Array) -> float:
    """Less than this at risk is round-off."""
    least = np.inf
    for i in range(step.size):
        least = min(least, abs(step[i]) / 2)
    return least


@allocating_kernel
def read_replicates(counts: Array, cells: Replay, reading: int, points: Array, out: Array) -> None:
    """One group's Kaplan-Meier curve for each draw of ``counts[draw, unit]``, read at ``points``.

    This walks forwards, so that it can stop once the quantiles are passed. A restricted mean holds
    the curve's last value until tau. A quantile that is not reached is infinite, and what a draw
    says nothing of is NaN.
    """
    initial, unit, step, died, row_ends, time = cells
    curve, nobody = np.empty(time.size), _nobody(step)
    lowest = 1.0 - points.max() - 2 * QUANTILE_TOLERANCE if reading == QUANTILE else -1.0
    for draw in range(counts.shape[0]):
        n, product = _weighted_count(counts, draw, initial), 1.0
        d, leaving, row, end = 0.0, 0.0, np.uint64(0), 0
        for i in range(np.uint64(unit.size)):
            held = counts[draw, unit[i]]
            d, leaving = d + held * died[i], leaving + held * step[i]
            if row_ends[i]:
                if n > nobody:
                    product *= (n - d) / n if n - d > nobody else 0.0
                    end = int(np.int64(row)) + 1
                curve[row], row = product, row + np.uint64(1)
                n, d, leaving = n - leaving, 0.0, 0.0
                if product < lowest:
                    break
        for k, point in enumerate(points):
            if reading == QUANTILE or not end:
                found = quantile_time(time, curve[:end], point, MIDPOINT)
                out[draw, k] = np.inf if end and found != found else found
                continue
            value, area, since = 1.0, 0.0, 0.0
            for j in range(end):
                if time[j] > point:
                    break
                value, area, since = curve[j], area + value * (time[j] - since), float(time[j])
            unknown = point > time[end - 1] and value > 0.0
            survival = np.nan if unknown else value
            out[draw, k] = survival if reading == SURVIVAL else area + value * (point - since)


@allocating_kernel
def read_incidences(
    counts: Array, cells: Replay, column: Array, reading: int, points: Array, out: Array
) -> None:
    """The same at increasing ``points``, into ``out[draw, column, point]``: F, or its AREA.

    A cell's events belong to its ``column``, which is one past the last if they are not wanted.
    """
    initial, unit, step, died, row_ends, time = cells
    width, nobody, is_area = out.shape[1], _nobody(step), reading == AREA
    now, risen, moment = np.empty(width + 1), np.empty(width), np.empty(width)
    for draw in range(counts.shape[0]):
        n, product = _weighted_count(counts, draw, initial), 1.0
        now[:], risen[:], moment[:], d, leaving, row, k, last = 0.0, 0.0, 0.0, 0.0, 0.0, 0, 0, -1.0
        for i in range(np.uint64(unit.size)):
            held = counts[draw, unit[i]]
            d, leaving = d + held * died[i], leaving + held * step[i]
            now[column[i]] += held * died[i]
            if not row_ends[i]:
                continue
            if n > nobody:
                last = float(time[row])
                while k < points.size and points[k] < last:
                    for j in range(width):
                        out[draw, j, k] = risen[j] * points[k] - moment[j] if is_area else risen[j]
                    k += 1
                if k == points.size:
                    break
                each = product / n
                for j in range(width):
                    risen[j], moment[j] = risen[j] + each * now[j], moment[j] + each * now[j] * last
                    now[j] = 0.0
                product = each * (n - d) if n - d > nobody else 0.0
            n, d, leaving, row = n - leaving, 0.0, 0.0, row + 1
        for later in range(k, points.size):
            point = points[later]
            unknown = last < 0.0 or (not is_area and point > last and product > 0.0)
            for j in range(width):
                value = risen[j] * point - moment[j] if is_area else risen[j]
                out[draw, j, later] = np.nan if unknown else value
