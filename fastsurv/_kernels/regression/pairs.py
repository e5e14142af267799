"""Counting concordant pairs in O(n log n), with two Fenwick trees over the ranks of x'β.

Going back in time, one tree holds the records at risk and the other the events met so far. An event
is set against the first. Each record is set against the events that join the second while it waits.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.memory import prefetch
from fastsurv._types import Array

_AT_RISK, _DIED = 0, 1
_AHEAD = 8


class Stratum(NamedTuple):
    """Records in order of their exit's row. The strata stand one after another in each array."""

    exit: Array
    event: Array
    weight: Array
    rank: Array  # from 0 in each stratum
    leaving: Array  # the records in order of their entry's row
    entry: Array  # in that order
    starts: Array


@inline
def _add(tree: Array, which: int, rank: int, weight: float) -> None:
    """``tree[place]`` is the two trees' nodes, and then each one's weight at that very rank."""
    tree[np.uint64(rank), 2 + which] += weight
    while rank < len(tree):
        tree[np.uint64(rank), which] += weight
        rank |= rank + 1


@inline
def _below(tree: Array, which: int, rank: int) -> float:
    """With half of those that tie."""
    total = tree[np.uint64(rank), 2 + which] / 2
    while rank:
        total += tree[np.uint64(rank - 1), which]
        rank &= rank - 1
    return total


@kernel
def count_pairs(records: Stratum, trees: Array, out: Array) -> None:
    """``out[record]``: the weight of its partners that agree with x'β, and of them all."""
    exits, event, weight, rank, leaving, entry, starts = records
    for s in range(starts.size - 1):
        lo, top = starts[s], starts[s + 1]
        tree, waiting, at_risk, died = trees[lo:top], top, 0.0, 0.0
        while True:
            row = exits[top - 1] if top > lo else -1
            while waiting > lo and entry[waiting - 1] >= row:
                waiting, i = waiting - 1, leaving[waiting - 1]
                out[i, 0] += died - _below(tree, _DIED, rank[i])
                out[i, 1] += died
                if top > lo:
                    _add(tree, _AT_RISK, rank[i], -weight[i])
                    at_risk -= weight[i]
            if top == lo:
                break
            first = top
            while first > lo and exits[first - 1] == row:
                first -= 1
            for joins in (False, True):  # the censored, and once they are compared, the events
                for i in range(top - 1, first - 1, -1):
                    prefetch(tree, 4 * rank[max(i - _AHEAD, lo)])
                    if event[i] == joins:
                        out[i, 0] -= died - _below(tree, _DIED, rank[i])
                        out[i, 1] -= died
                        _add(tree, _AT_RISK, rank[i], weight[i])
                        at_risk += weight[i]
                for i in range(first, first if joins else top):
                    if event[i]:
                        out[i, 0] += _below(tree, _AT_RISK, rank[i])
                        out[i, 1] += at_risk
                        _add(tree, _DIED, rank[i], weight[i])
                        died += weight[i]
            top = first
