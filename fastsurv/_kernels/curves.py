"""Survival curves. Curve c is the cells ``order[starts[c]:starts[c + 1]]``, in time order."""

import numpy as np

from fastsurv._kernels import CENSORED, ENTRY, EVENT
from fastsurv._kernels.jit import kernel, summing
from fastsurv._types import Array

QUANTILE_TOLERANCE = 1e-10  # far above the round-off in a product, far below one step of a curve
MIDPOINT, AT_OR_BELOW, BELOW = range(3)
QUANTILE, SURVIVAL, AREA = range(3)


@kernel
def count_groups(tag: Array, sizes: Array) -> None:
    for i in range(tag.size):
        sizes[np.uint64(tag[i] >> 2)] += 1


@kernel
def order_by_group(tag: Array, first_cell: int, cursor: Array, order: Array) -> None:
    for i in range(tag.size):
        g = np.uint64(tag[i] >> 2)
        order[np.uint64(cursor[g])] = first_cell + i
        cursor[g] += 1


@kernel
def count_curve_rows(time: Array, order: Array, starts: Array, rows: Array) -> None:
    for c in range(starts.size - 1):
        distinct, previous = 0, -1
        for i in range(np.uint64(starts[c]), np.uint64(starts[c + 1])):
            t = time[np.uint64(order[i])]
            distinct, previous = distinct + (t != previous), t
        rows[c] = distinct


@kernel
def curve_rows(
    time: Array,
    tag: Array,
    count: Array,
    weight: Array,
    order: Array,
    starts: Array,
    row_starts: Array,
    row_time: Array,
    at_risk: Array,
    events: Array,
    censored: Array,
    totals: Array,
) -> None:
    """A row per distinct time of each curve, in weights if any; and its records and events."""
    one = np.uint64(1)
    for c in range(starts.size - 1):
        row, i, first = np.uint64(row_starts[c + 1]), np.uint64(starts[c + 1]), np.uint64(starts[c])
        n = d = risk = died = lost = all_n = all_d = 0.0
        while i > first:
            i -= one
            cell = np.uint64(order[i])
            kind = tag[cell] & 3
            held = count[cell] if count.size else 1.0
            amount = weight[cell] if weight.size else held
            n, risk = n + held * (1 - (kind & ENTRY)), risk + amount * (1 - (kind & ENTRY))
            d, died = d + held * (kind & EVENT), died + amount * (kind & EVENT)
            lost, all_n = lost + amount * (kind == CENSORED), all_n + held * (kind != ENTRY)
            if i > first and time[np.uint64(order[i - one])] == time[cell]:
                continue
            if n == d:  # nobody is left, whatever round-off the entries left in the weights
                risk = died
            row -= one
            row_time[row], at_risk[row], events[row], censored[row] = time[cell], risk, died, lost
            all_d += d
            d = died = lost = 0.0
        totals[c, 0], totals[c, 1] = all_n, all_d


@kernel
def product_limit(
    at_risk: Array, events: Array, starts: Array, survival: Array, greenwood: Array
) -> None:
    """S, and Greenwood's variance of log S, which is infinite once S is 0."""
    for c in range(starts.size - 1):
        product, total = 1.0, 0.0
        for j in range(np.uint64(starts[c]), np.uint64(starts[c + 1])):
            n = at_risk[j] if at_risk[j] > 0.0 else 1.0
            product *= (n - events[j]) / n
            total += events[j] / (n * (n - events[j]))
            survival[j], greenwood[j] = product, total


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


@kernel
def read_replicates(
    counts: Array,
    initial: Array,
    unit: Array,
    step: Array,
    died: Array,
    row_ends: Array,
    time: Array,
    reading: int,
    points: Array,
    out: Array,
) -> None:
    """One group's Kaplan-Meier curve for each draw of ``counts[draw, unit]``, read at ``points``.

    This walks forwards, so that it can stop once the quantiles are passed. Each record of a unit
    starts with ``initial`` at risk; at a cell it takes ``step`` from the risk set and adds ``died``
    to the events. A restricted mean holds the curve's last value until tau.
    """
    curve, nobody = np.empty(time.size), np.inf
    for i in range(step.size):
        nobody = min(nobody, abs(step[i]) / 2)  # less than this at risk is round-off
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
            if reading == QUANTILE:
                out[draw, k] = quantile_time(time, curve[:end], point, MIDPOINT)
                continue
            value, area, since = 1.0, 0.0, 0.0
            for j in range(end):
                if time[j] > point:
                    break
                value, area, since = curve[j], area + value * (time[j] - since), float(time[j])
            unknown = point > time[end - 1] and value > 0.0
            survival = np.nan if unknown else value
            out[draw, k] = survival if reading == SURVIVAL else area + value * (point - since)
