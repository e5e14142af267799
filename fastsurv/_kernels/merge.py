"""Adding two sorted tables in one pass."""

import numpy as np

from fastsurv._kernels.cells import Cells, amounts
from fastsurv._kernels.jit import kernel
from fastsurv._types import Array

_ONE = np.uint64(1)


@kernel
def merge_cells(a: Cells, b: Cells, spans: Array, last_of_tag: Array, out: Cells) -> None:
    """Stratum s is the cells ``spans[s, 0:2]`` of a and ``spans[s, 2:4]`` of b.

    If ``out`` has counts, equal cells become one. Within a time they come in any order, so
    ``last_of_tag``, which starts at -1, holds where each tag was last written.
    """
    at, a_last, b_last = np.uint64(0), np.uint64(a.tag.size - 1), np.uint64(b.tag.size - 1)
    for s in range(len(spans)):
        i, i_end = np.uint64(spans[s, 0]), np.uint64(spans[s, 1])
        j, j_end = np.uint64(spans[s, 2]), np.uint64(spans[s, 3])
        now, opened = -1, np.int64(0)
        for _ in range(i_end - i + j_end - j):
            # Both sides are read, so that the choice between them needs no branch.
            x, y = min(i, a_last), min(j, b_last)
            first = (j == j_end) | ((i < i_end) & (a.time[x] <= b.time[y]))
            times, tags = (a.time[x], b.time[y]), (a.tag[x], b.tag[y])
            time, tag = times[0] if first else times[1], tags[0] if first else tags[1]
            i, j = i + np.uint64(first), j + np.uint64(not first)
            if not out.records.size:
                out.time[at], out.tag[at], at = time, tag, at + _ONE
                continue
            opened, now, held = opened if time == now else np.int64(at), time, np.uint64(tag)
            to = np.uint64(last_of_tag[held]) if last_of_tag[held] >= opened else at
            both, last_of_tag[held] = (amounts(a, x), amounts(b, y)), to
            n, w, q = both[0] if first else both[1]
            out.time[to], out.tag[to], at = time, tag, at + np.uint64(to == at)
            out.records[to] += n
            if out.weight.size:
                out.weight[to] += w
                out.weight_squared[to] += q
        out.starts[s + 1] = at
