"""``Cut``: numbers as ordered bands."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fastsurv._kernels import derived
from fastsurv._records.values import as_floats, as_numbers
from fastsurv._runtime.arrays import for_kernel, in_shares
from fastsurv._sources.column import Column, object_array
from fastsurv._specs import Cut
from fastsurv._types import Array


def band_labels(edges: Sequence[float], digits: int = 15) -> list[str]:
    """With at least so many digits, and enough to tell the edges apart."""
    shown = [
        np.format_float_positional(edge + 0.0, digits, fractional=False, trim="-") for edge in edges
    ]
    if len(set(shown)) < len(shown):
        return band_labels(edges, digits + 1)
    return [f"<{shown[0]}", *(f"{a}-<{b}" for a, b in pairwise(shown)), f">={shown[-1]}"]


def band_numbers(name: str, column: Column) -> Array:
    values = as_numbers(name, column.filled())
    return values if values.dtype.char in "bhilqBHIfd" else as_floats(name, Column(values))


def banded(name: str, column: Column, cut: Cut, workers: int | None) -> Column:
    values, edges = band_numbers(name, column), np.array(cut.edges)
    if values.dtype == np.float32:  # so that its 0.7, which is a little less, is at the edge 0.7
        with np.errstate(over="ignore"):
            edges = edges.astype(np.float32).astype(np.float64)
    codes = np.empty(values.size, np.uint8)
    complete = in_shares(
        lambda rows: derived.bands(for_kernel(values[rows], np.float64), edges, codes[rows]),
        values.size,
        workers,
    )
    labels = band_labels(cut.edges, 6 if isinstance(cut, Quantiles) else 15)
    found = Column(codes, column.missing, object_array(labels), "ordered")
    return found if complete else found.without(codes == derived.NO_BAND)


class Quantiles(Cut):
    """A ``Cut`` whose edges were found from the data."""
