"""What each event time adds to the Cox model's score residuals. See ``residuals``."""

import math

import numpy as np

from fastsurv._kernels.cox import Model, panel
from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.residuals import Residuals
from fastsurv._types import Array


@inline
def tie_means(d: float, total: float, dead: float) -> tuple[float, ...]:
    """Over Efron's d risk sets S = total - f dead: the means of 1/S, f/S, 1/S², f/S², f²/S², log S.

    With d = 1 they are Breslow's.
    """
    if d == 1.0:
        return 1.0 / total, 0.0, 1.0 / total / total, 0.0, 0.0, math.log(total)
    over = f_over = squared = f_squared = ff_squared = logarithm = 0.0
    left = d
    while left > 0.0:
        size, points = panel(left, d * total / dead if dead < total * 1.5 else d)
        for step, times in points:
            gone = step / d
            present = total - gone * dead
            once = times / d / present
            twice = once / present
            over, f_over, squared = over + once, f_over + once * gone, squared + twice
            f_squared, ff_squared = f_squared + twice * gone, ff_squared + twice * gone * gone
            logarithm += times / d * math.log(present)
        left -= size
    return over, f_over, squared, f_squared, ff_squared, logarithm


@kernel
def cox_steps(amounts: Array, ties: Array, model: Model, first: int, out: Residuals) -> None:
    """Fill ``out``'s columns from ``first`` on, given ``amounts[at risk | events, group, row]``.

    With a share f of those who die gone, the risk set is S = T - f D, of which a group has
    (T_g - f D_g) / S. So means of 1/S, f/S, 1/S², f/S² and f²/S² over the tied events give all.
    """
    k = model.block.size
    for row in range(ties.size):
        dying, weight = 0, 0.0
        for g in range(k):
            dying, weight = g if amounts[1, g, row] > 0.0 else dying, weight + amounts[1, g, row]
        risk, total, dead = model.risk[np.uint64(model.block[dying])], 0.0, 0.0
        for g in range(k):
            total, dead = total + risk[g] * amounts[0, g, row], dead + risk[g] * amounts[1, g, row]
        d = ties[row] if model.efron else 1.0
        over, f_over, squared, f_squared, ff_squared, _ = tie_means(d, total, dead)
        for j in range(out.group.size):
            g, column = out.group[j], first + j
            own, own_dead = risk[g] * amounts[0, g, row], risk[g] * amounts[1, g, row]
            for side in range(2 * (risk[g] > 0.0)):
                # x - p is the others' share for a record of the group, and else minus its own.
                n, lost = (total - own, dead - own_dead) if side else (-own, -own_dead)
                out.at_event[row, column, side] = n * over - lost * f_over
                out.exposure[row, column, side] = weight * (n * squared - lost * f_squared)
                if out.spared.size:
                    out.spared[row, column, side] = weight * (n * f_squared - lost * ff_squared)
