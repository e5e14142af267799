"""Records with their rows, ready for the kernels."""

from typing import NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.regression.records import Ends
from fastsurv._kernels.regression.rows import (
    DIED,
    LOST,
    RIVAL,
    START,
    TIES,
    UNCENSORED,
    Listed,
    add_censoring_curve,
    list_rows,
)
from fastsurv._kernels.tags import EVENT
from fastsurv._passes.regression.design import NO_ROWS, Design
from fastsurv._passes.second import ROWS_PER_BLOCK, Locator
from fastsurv._records.records import Records
from fastsurv._runtime.threads import blocks, thread_map
from fastsurv._tabulation.table import NONE, Table
from fastsurv._types import Array

EFRON, BRESLOW, RIVALS = "efron", "breslow", "rivals"  # the kinds of likelihood


class Rows(NamedTuple):
    """See ``_kernels.regression.rows``."""

    time: Array
    amounts: Array
    special: int
    curve: Array
    scale: float  # the mean sampling weight
    has_entry: bool

    @classmethod
    def of(cls, table: Table, kind: str) -> tuple["Rows", Array, Array]:
        """And the row and the kind of each cell. In the table, a rival has a later cause."""
        n, scale = table.tag.size, table.mean_weight()
        if (most := n + table.starts.size) >= 2**31:
            raise InputError("a model takes up to 2**31 distinct times; round them with round_to")
        amounts = np.zeros((most, UNCENSORED + 1 if kind == RIVALS else LOST))
        out = Listed(
            np.empty(most, np.int64), amounts, np.empty(n, np.int32), np.empty(n, np.uint8)
        )
        size = list_rows(
            table.cells, scale, out
        )  # later pages are never touched, and take no memory
        amounts, special, curve = amounts[:size], -1, NONE
        if kind == RIVALS:
            add_censoring_curve(amounts)
            special, curve = RIVAL, amounts[:, UNCENSORED].copy()
        elif kind == EFRON and amounts[:, TIES].max() > 1:
            special = EVENT
        rows = cls(
            out.time[:size].view(table.time.dtype), amounts, special, curve, scale, table.has_entry
        )
        return rows, out.row, out.kind

    @property
    def slots(self) -> int:
        return 1 + (self.special >= 0)

    @property
    def ties(self) -> Array:
        return self.amounts[:, TIES].clip(0)

    @property
    def died(self) -> Array:
        return self.amounts[:, DIED]

    @property
    def starts(self) -> Array:
        """Of the strata, and then the end."""
        return np.append(np.flatnonzero(self.amounts[:, TIES] == START), self.time.size)

    def locator(self, table: Table) -> Locator:
        starts = self.starts
        return Locator.of(table, np.delete(self.time, starts[:-1]), starts - np.arange(starts.size))

    def weights(self, counts: Array | None, sample_weight: Array | None) -> Array:
        if sample_weight is None:
            return NONE if counts is None else counts.astype(np.float64)
        return sample_weight / self.scale * (1 if counts is None else counts)


class Part(NamedTuple):
    design: Design
    ends: Ends
    records: Records
    order: Array | None = None  # where each of its own stands among those, if they are sorted

    def of_records(self, values: Array) -> Array:
        return values if self.order is None or not values.size else values[self.order]

    def in_order(self, values: Array) -> Array:
        """From its own order to that of the records."""
        if self.order is None:
            return values
        out = np.empty_like(values)
        out[self.order] = values
        return out

    def weights(self) -> Array:
        return self.ends.weight if self.ends.weight.size else np.ones(self.design.n)


def located(
    design: Design, records: Records, kind: Array, rows: Rows, locator: Locator, workers: int | None
) -> Part:
    """The records as they stand, each with the rows of its exit and entry."""
    stratum, starts = locator.strata(records), locator.guide.starts
    times = [time for time in (records.time, records.entry) if time is not None]
    found = np.zeros((len(times), design.n), np.int32)

    def find(own: slice) -> None:
        for time, out in zip(times, found[:, own], strict=True):
            locator.find(locator.times(records, time[own]), stratum[own], out)
            if starts.size > 2:
                out[:] = np.maximum(out, starts[stratum[own]]) + stratum[own]

    thread_map(find, blocks(design.n, 4 * ROWS_PER_BLOCK), workers)
    weight = rows.weights(records.counts, records.sample_weight)
    entry = NO_ROWS if records.entry is None else found[1]
    return Part(design, Ends(found[0], entry, kind, weight, rows.special, rows.curve), records)
