"""Survival curves. Curve c is the cells ``order[starts[c]:starts[c + 1]]``, in time order."""

import numpy as np

from fastsurv._kernels import CENSORED, ENTRY, EVENT
from fastsurv._kernels.jit import kernel
from fastsurv._types import Array

QUANTILE_TOLERANCE = 1e-10  # far above the round-off in a product, far below one step of a curve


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
    """A row per distinct time of each curve, in weights if there are any; and its records and events."""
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
def replicate_curves(
    counts: Array,
    unit: Array,
    row: Array,
    step: Array,
    died: Array,
    starts: Array,
    survival: Array,
    last: Array,
) -> None:
    """Kaplan-Meier on fixed rows for each draw of ``counts[draw, unit]``, and each curve's last row.

    Each record of a cell's ``unit`` adds ``step`` to the risk set and ``died`` to the events.
    """
    net = np.empty(survival.shape[1])
    for draw in range(counts.shape[0]):
        for j in range(net.size):
            net[j] = survival[draw, j] = 0.0
        for i in range(unit.size):
            held, at = counts[draw, np.uint64(unit[i])], np.uint64(row[i])
            net[at] += held * step[i]
            survival[draw, at] += held * died[i]
        for c in range(starts.size - 1):
            last[draw, c] = starts[c + 1] - 1
            while last[draw, c] > starts[c] and net[last[draw, c]] == 0.0:
                last[draw, c] -= 1
            n, product = 0.0, 1.0
            for back in range(starts[c + 1] - starts[c]):
                at = np.uint64(starts[c + 1] - 1 - back)
                n += net[at]
                survival[draw, at] = max(1.0 - survival[draw, at] / max(n, 1e-300), 0.0)
            for at in range(np.uint64(starts[c]), np.uint64(starts[c + 1])):
                product *= survival[draw, at]
                survival[draw, at] = product
