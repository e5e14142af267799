"""Robust covariances: the records' influences, added up by owner and multiplied out."""

from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.lanes import padded
from fastsurv._kernels.lookup import add_to_rows
from fastsurv._kernels.regression.influence import add_squares, score_residuals
from fastsurv._passes.regression.likelihood import Steps
from fastsurv._passes.regression.parts import Part
from fastsurv._passes.regression.routes import Route
from fastsurv._passes.sandwich import ByOwner
from fastsurv._records.identifiers import keys_of
from fastsurv._runtime.threads import blocks, thread_imap
from fastsurv._sources.batch import Fold
from fastsurv._tabulation.table import NONE
from fastsurv._types import Array

# For a part, what gives ``[record, column]`` for some of its records, per unit of their weight.
Influence = Callable[[Part], Callable[[slice], Array]]
_VALUES_PER_BLOCK = 1 << 17


class Spread(NamedTuple):
    products: Array  # above the diagonal; or only that
    powers: Array  # [square | fourth, column]
    sizes: Array  # the owners' weights, and their squares

    def added(self, other: "Spread") -> "Spread":
        return Spread(*map(np.add, self, other))

    @property
    def covariance(self) -> Array:
        return np.triu(self.products) + np.triu(self.products, 1).T

    @property
    def owners(self) -> float:
        """Their effective number."""
        return float(self.sizes[0] ** 2 / self.sizes[1])


def residuals_of(steps: Steps, part: Part, own: slice) -> Array:
    """With the steps' padding. They must be accumulated."""
    out = np.empty((own.stop - own.start, steps.steps.shape[2]))
    score_residuals(part.design.reading, part.ends, own.start, steps.model, steps.steps, out)
    return out


def scores(steps: Steps) -> Influence:
    return lambda part: partial(residuals_of, steps, part)


def block_size(width: int) -> int:
    return max(_VALUES_PER_BLOCK // max(width, 1), 256)


def spread_of(route: Route, influence: Influence, width: int, is_whole: bool = True) -> Spread:
    """``width`` is the number of columns. Unless ``is_whole``, only their variances are found."""
    fold = Fold(lambda a, b: a.added(b), _size)
    found = route.each(partial(_of_part, influence, width, is_whole, route.rows.scale), fold)
    if isinstance(found, Spread):
        return found
    values, sizes = found.sums[:-1].T, found.sums[-1]

    def of_block(own: slice) -> Spread:
        totals = np.array([sizes[own].sum(), (sizes[own] ** 2).sum()])
        return _squared(values[own], width, NONE, totals, is_whole)

    tasks = blocks(sizes.size, block_size(width))
    return reduce(Spread.added, thread_imap(of_block, tasks, route.workers))


def _size(found: Spread | ByOwner) -> int:
    return 1 if isinstance(found, Spread) else found.sums.shape[1]


def _squared(values: Array, m: int, by: Array, sizes: Array, is_whole: bool) -> Spread:
    products, powers = np.zeros((padded(m) * is_whole,) * 2), np.zeros((2, padded(m)))
    add_squares(np.ascontiguousarray(values), m, by, products, powers)
    return Spread(products[:m, :m], powers[:, :m], sizes)


def _of_part(
    influence: Influence, width: int, is_whole: bool, scale: float, part: Part, workers: int | None
) -> Spread | ByOwner:
    records, values = part.records, influence(part)
    multiple = part.of_records(records.multiples(slice(None), scale, records.owner is not None))
    tasks, weight = blocks(part.design.n, block_size(width)), part.ends.weight
    if records.owner is None:

        def of_block(own: slice) -> Spread:
            sizes = np.full(2, float(own.stop - own.start))
            if multiple.size:
                sizes = np.array([weight[own].sum(), (multiple[own] ** 2).sum()])
            return _squared(values(own), width, multiple[own], sizes, is_whole)

        return reduce(Spread.added, thread_imap(of_block, tasks, workers))

    def weighted(own: slice) -> Array:
        found = np.ones((own.stop - own.start, width + 1))
        found[:, :-1] = values(own)[:, :width]
        return np.multiply(found, multiple[own, None], out=found) if multiple.size else found

    keys = keys_of(records.owner, workers)
    codes, used = part.of_records(keys.codes), np.arange(keys.size)
    if 2 * codes.size < keys.size:  # a short batch, in which most owners have no row
        used, codes = np.unique(codes, return_inverse=True)
    sums = np.zeros((used.size, width + 1))
    for own, found in zip(tasks, thread_imap(weighted, tasks, workers), strict=True):
        add_to_rows(sums, codes[own].astype(np.int64), found.T)
    return ByOwner(keys.column(used), sums.T)
