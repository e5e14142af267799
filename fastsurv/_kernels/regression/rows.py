"""The rows of a regression: the event times of each stratum, after one that stands for its start.

A record belongs to the last row at or before its time, and is at risk from the row after its
entry's up to that one. Fine and Gray's model has a row for every time, since censoring counts too.
"""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.cells import Cells
from fastsurv._kernels.jit import kernel
from fastsurv._kernels.tags import CENSORED, ENTRY, EVENT, cause_of, event_of, kind_of
from fastsurv._types import Array

RIVAL = 3  # a kind of exit beside those of a tag: an event of another cause
START = -1.0  # in place of the number of events
TIES, DIED, LOST, LEFT, UNCENSORED = range(5)  # the columns of ``amounts``


class Listed(NamedTuple):
    """``amounts[row]``: its events, and their weight.

    With rivals also the weight that is censored; the weight that leaves, and later in its place
    that at risk; and the curve of censoring, G(t-).
    """

    time: Array
    amounts: Array
    row: Array  # of each cell
    kind: Array


@kernel
def list_rows(cells: Cells, scale: float, out: Listed) -> int:
    """Return how many rows there are. ``amounts`` must start at zero. Later causes are rivals."""
    amounts, row, lists_all = out.amounts, -1, out.amounts.shape[1] > LOST
    for s in range(cells.starts.size - 1):
        row, first, end = row + 1, cells.starts[s], cells.starts[s + 1]
        amounts[row, TIES], out.time[row] = START, 0
        while first < end:
            last, d, died, lost, left = first, 0.0, 0.0, 0.0, 0.0
            while last < end and cells.time[np.uint64(last)] == cells.time[np.uint64(first)]:
                i = np.uint64(last)
                tag, held = cells.tag[i], cells.records[i] if cells.records.size else 1.0
                weight = cells.weight[i] / scale if cells.weight.size else held
                kind = RIVAL if event_of(tag) & (cause_of(tag) > 0) else kind_of(tag)
                d, died = d + held * (kind == EVENT), died + weight * (kind == EVENT)
                lost, left = lost + weight * (kind == CENSORED), left + weight * (kind != ENTRY)
                out.kind[i], last = kind, last + 1
            at = np.uint64(row + 1)  # written in any case, since a branch would be mispredicted
            amounts[at, TIES], amounts[at, DIED], out.time[at] = d, died, cells.time[first]
            if lists_all:
                amounts[at, LOST], amounts[at, LEFT] = lost, left
            row += (d > 0.0) | lists_all
            for j in range(np.uint64(first), np.uint64(last)):
                out.row[j] = row
            first = last
    return row + 1


@kernel
def add_censoring_curve(amounts: Array) -> None:
    """Kaplan and Meier's, in which all who leave at a time are at risk of censoring then."""
    at_risk, curve = 0.0, 1.0
    for row in range(len(amounts) - 1, -1, -1):
        amounts[row, LEFT] = at_risk = at_risk + amounts[row, LEFT]
        at_risk = 0.0 if amounts[row, TIES] == START else at_risk
    for row in range(len(amounts)):
        amounts[row, UNCENSORED] = curve = 1.0 if amounts[row, TIES] == START else curve
        curve *= 1.0 - amounts[row, LOST] / amounts[row, LEFT]
