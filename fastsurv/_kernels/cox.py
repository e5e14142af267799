"""The Cox partial likelihood for group indicators, over one chunk of cells."""

import math

import numpy as np

from fastsurv._kernels import ENTRY, EVENT
from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.sweep import stratum_of
from fastsurv._types import Array

EXACT_TIES = 4096
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


@inline
def _node_count(d: float) -> int:
    if d <= 2 * EXACT_TIES:
        return int(d)
    return EXACT_TIES + _NODES.size * math.ceil(math.log2(d / EXACT_TIES))


@inline
def _node(i: int, d: float) -> tuple[float, float]:
    """Places l and weights with which to sum a smooth function over l = 0, ..., d - 1.

    The terms change fastest at the end, so the last EXACT_TIES are taken one by one. Before them
    the sum equals its integral to about 1e-11, taken on panels that double in width. So the cost
    is O(log d), whatever the counts.
    """
    if d <= 2 * EXACT_TIES or i < EXACT_TIES:
        return d - 1.0 - i, 1.0
    panel, j = divmod(i - EXACT_TIES, _NODES.size)
    near = EXACT_TIES * 2.0**panel
    half = (min(2 * near, d) - near) / 2
    return d - 0.5 - (near + half * (1 + _NODES[j])), half * _WEIGHTS[j]


@kernel
def cox_sums(
    time: Array,
    tag: Array,
    count: Array,
    starts: Array,
    lo: int,
    hi: int,
    n: Array,
    beta: Array,
    block: Array,
    efron: bool,
    multiplier: Array,
    score: Array,
    information: Array,
    outlived: Array,
) -> float:
    """Add the score and the upper information; return the log likelihood ratio against β = 0.

    ``n`` is the risk set after the chunk, and is overwritten. An event is compared only with the
    groups of its own ``block``. ``multiplier``, unless empty, scales each event time of the chunk.
    ``outlived[g, h]``, unless empty, is set when group h is at risk at an event of group g.

    Efron's l-th of d tied events has the denominator R - f D, with f = l / d, where R and D sum
    exp(β) over those at risk and those who die. Breslow's has f = 0.
    """
    k, s, row = n.size, stratum_of(starts, hi - 1), multiplier.size
    risk, r, e, deaths = np.empty(k), np.empty(k), np.empty(k), np.zeros(k)
    for g in range(k):
        risk[g] = math.exp(beta[g])
    ratio = d = 0.0
    dying = 0
    for i in range(hi - 1, lo - 1, -1):
        held = count[i] if count.size else 1.0
        n[tag[i] >> 2] += held * (1 - (tag[i] & ENTRY))
        if tag[i] & EVENT:
            dying, d = tag[i] >> 2, d + held
            deaths[dying] += held
        if i > lo and i > starts[s] and time[i - 1] == time[i]:
            continue
        if d > 0.0:
            row -= 1
            m = multiplier[row] if multiplier.size else 1.0
            everyone = total = dead = 0.0
            for g in range(k):
                r[g], e[g] = n[g] * risk[g] * (block[g] == block[dying]), deaths[g] * risk[g]
                everyone, total, dead = everyone + n[g], total + r[g], dead + e[g]
                ratio += deaths[g] * beta[g]
            s0 = s1 = t0 = t1 = t2 = 0.0  # sums of f^a / denominator^b
            for node in range(_node_count(d) if efron else 1):
                step, repeat = _node(node, d) if efron else (0.0, d)
                f = step / d
                inverse = 1.0 / (total - f * dead)
                ratio += repeat * math.log((everyone - step) * inverse)
                s0, s1 = s0 + repeat * inverse, s1 + repeat * f * inverse
                square = repeat * inverse * inverse
                t0, t1, t2 = t0 + square, t1 + f * square, t2 + f * f * square
            for g in range(k):
                score[g] += m * (deaths[g] - r[g] * s0 + e[g] * s1)
                with_r, with_e = m * (r[g] * t0 - e[g] * t1), m * (e[g] * t2 - r[g] * t1)
                for h in range(np.uint64(g + 1), np.uint64(k if r[g] else 0)):
                    information[g, h] -= with_r * r[h] + with_e * e[h]
                if outlived.size and deaths[g]:
                    for h in range(k):
                        outlived[g, h] |= n[h] > 0.0
                deaths[g] = 0.0
            d = 0.0
        if i == starts[s]:
            s -= 1
            for g in range(k):
                n[g] = 0.0
    return ratio
