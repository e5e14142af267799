"""Cutting a table into chunks that threads can sweep independently."""

import numpy as np

from fastsurv._kernels.sweep import net_at_risk
from fastsurv._runtime.threads import thread_map
from fastsurv._tabulation.table import Table
from fastsurv._types import Array

CELLS_PER_CHUNK = 1 << 19  # for a few groups; with many, a cell costs more and chunks are shorter


# The edges; and the carry ``[chunk, layer, group]``, the risk set just after each chunk. Edges
# depend on the table alone, so sums are the same bits for any number of workers.
Chunks = tuple[Array, Array]


def chunks_of(table: Table, workers: int | None) -> Chunks:
    n, k, starts = table.tag.size, table.groups.values.size, table.starts
    layers = (
        [table.count] if table.weight is None else [table.count, table.weight, table.weight_squared]
    )
    size = CELLS_PER_CHUNK // (1 if k <= 2 else 2 if k <= 16 else 8)
    if n <= size:
        return starts if starts.size == 2 else starts[[0, -1]], np.zeros((1, len(layers), k))

    def end_of_stratum(cell: int) -> int:
        return int(starts[np.searchsorted(starts, cell, side="right")])

    def end_of_time(cell: int) -> int:
        rest = table.time[cell : end_of_stratum(cell)]
        return cell + int(np.searchsorted(rest, rest[0], side="right"))

    edges = np.unique([0, *map(end_of_time, range(size, n, size)), n])

    def net(c: int) -> Array:
        """What chunk c + 1 adds to the risk set of the stratum in which chunk c ends."""
        cells = slice(edges[c + 1], min(edges[c + 2], end_of_stratum(edges[c + 1] - 1)))
        out = np.zeros((len(layers), k))
        for amount, row in zip(layers, out, strict=True):
            net_at_risk(table.tag[cells], amount[cells], row)
        return out

    nets = thread_map(net, range(edges.size - 2), workers)
    carry = np.array([*nets, np.zeros((len(layers), k))])
    for c in reversed(range(len(nets))):
        if end_of_stratum(edges[c + 1] - 1) > edges[c + 2]:
            carry[c] += carry[c + 1]
    carry *= carry[:, :1] > 0  # entries leave round-off behind in the weights of an empty group
    return edges, carry


def whole_chunks(table: Table, edges: Array) -> Chunks:
    """Chunks that are cut between strata, so that nothing carries over."""
    layers = 1 if table.weight is None else 3
    return edges, np.zeros((edges.size - 1, layers, len(table.groups)))
