"""The covariates of some records, as kernels read them.

Inside a fit every level of a label has a column, after all the numbers, and an offset is a number
whose coefficient stays at 1.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastsurv._kernels.lanes import padded
from fastsurv._kernels.regression.records import predictors
from fastsurv._kernels.regression.tiles import TYPES, Reading, copy_records, find_centres
from fastsurv._runtime.threads import blocks, thread_map
from fastsurv._types import Array

ALL: Array = np.zeros(0, np.int64)  # in place of the rows to take
NO_ROWS: Array = np.zeros(0, np.int32)
RECORDS_PER_TASK = 1 << 17
_PILOT = 31  # records, whose median is the centre
_CODES = {dtype: code for code, dtype in enumerate(TYPES)} | {np.dtype(bool): len(TYPES) - 1}


class Scales(NamedTuple):
    """A number x is read as (x - centre) × factor. No estimate depends on either."""

    centre: Array  # [stratum, number]; or for all strata, one row
    factor: Array
    firsts: Array  # the first coefficient of each label, and then the end

    @classmethod
    def neutral(cls, firsts: Array) -> "Scales":
        """Without labels, the padding reads as a 1 after the numbers."""
        q = firsts.item(0)
        centre, factor = np.zeros((1, padded(q))), np.empty(padded(q))
        factor[:], centre[0, q] = 1, -(firsts.size == 1)
        return cls(centre, factor, firsts)


class Design:
    """It holds the columns, whose addresses ``reading`` has. A matrix stands for all its own."""

    __slots__ = ("columns", "n", "reading", "scales")

    def __init__(
        self, columns: Sequence[Array], n: int, scales: Scales, take: Array, stratum: Array
    ) -> None:
        self.columns = [own if own.dtype in _CODES else own.astype(np.float64) for own in columns]
        layout: list[int] = []
        for own in self.columns:
            start, code, strides = own.ctypes.data, _CODES[own.dtype], own.strides
            for j in range(own.shape[1] if own.ndim == 2 else 1):
                layout += start + j * strides[-1], strides[0], code
        self.n, self.scales = n, scales
        self.reading = Reading(np.array(layout, np.int64).reshape(-1, 3), take, stratum, *scales)

    def __reduce__(self) -> Any:
        return Design, (self.columns, self.n, self.scales, self.reading.take, self.reading.stratum)

    def _of(self, rows: Array) -> tuple[Array, Array]:
        _, take, stratum, *_ = self.reading
        return take[rows] if take.size else rows, stratum[rows] if stratum.size else stratum

    def taken(self, rows: Array) -> "Design":
        return Design(self.columns, rows.size, self.scales, *self._of(rows))

    def values(self, rows: Array, workers: int | None = 1) -> tuple[Array, Array]:
        """``[record, number]`` as they are read, and ``[label, record]`` for their levels."""
        reading, (_, factor, firsts) = (
            Reading(self.reading.layout, *self._of(rows), *self.scales),
            self.scales,
        )
        out = np.empty((rows.size, factor.size)), np.empty((firsts.size - 1, rows.size), np.int16)
        tasks = blocks(rows.size, RECORDS_PER_TASK)
        thread_map(lambda own: copy_records(reading, own.start, own.stop, *out), tasks, workers)
        return out[0][:, : firsts[0]], out[1]

    def expanded(self, own: slice) -> Array:
        """``[record, coefficient]`` for a block of records, with the indicators written out."""
        (numbers, levels), firsts = self.values(np.arange(own.start, own.stop)), self.scales.firsts
        out = np.zeros((len(numbers), firsts[-1]))
        out[:, : firsts[0]], out[np.arange(len(out)), levels + firsts[:-1, None]] = numbers, 1
        return out

    def predictors(self, beta: Array, workers: int | None) -> Array:
        out, tasks = np.empty(self.n), blocks(self.n, RECORDS_PER_TASK)
        thread_map(
            lambda own: predictors(self.reading, (own.start, own.stop), beta, out), tasks, workers
        )
        return out

    def copied(self, rows: Array, workers: int | None) -> "Design":
        """These records side by side, which is how a pass reads them fastest."""
        (numbers, levels), scales = self.values(rows, workers), Scales.neutral(self.scales.firsts)
        return Design(
            [numbers, *levels] if levels.size else [numbers], rows.size, scales, ALL, NO_ROWS
        )

    def centred(self) -> "Design":
        """From neutral scales to those of its own records, which are filled in place."""
        find_centres(Reading(self.reading.layout, *self._of(_spaced(self.n)), *self.scales))
        return self

    def by_stratum(self, stratum: Array, n_strata: int, workers: int | None) -> "Design":
        """With a centre for each stratum, so that what differs between them cannot swamp the rest.

        It is the middle one of its first value, its last, and the overall centre.
        """
        (centre, factor, firsts), rows = self.scales, np.arange(self.n)
        ends, q = np.full((2, n_strata), -1), firsts[0]
        ends[0, stratum], ends[1, stratum[::-1]] = rows, rows[::-1]
        first, last = (self.values(own.clip(0), workers)[0] * (own >= 0)[:, None] for own in ends)
        centre = np.repeat(centre, n_strata, axis=0)
        centre[:, :q] += np.clip(0, np.minimum(first, last), np.maximum(first, last)) / factor[:q]
        scales = Scales(centre, factor, firsts)
        return Design(self.columns, self.n, scales, self.reading.take, stratum.astype(np.int32))


@lru_cache(maxsize=8)
def _spaced(n: int) -> Array:
    return np.linspace(0, n - 1, min(n, _PILOT)).astype(np.int64)
