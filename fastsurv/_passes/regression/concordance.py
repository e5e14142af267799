"""Harrell's concordance, and its infinitesimal jackknife."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.regression.pairs import Stratum, count_pairs
from fastsurv._kernels.regression.rows import RIVAL
from fastsurv._kernels.tags import EVENT
from fastsurv._passes.regression.parts import Part
from fastsurv._passes.regression.routes import Route
from fastsurv._records.identifiers import joined_labels, keys_of
from fastsurv._runtime.sorting import ranks, sorted_along
from fastsurv._sources.batch import Fold
from fastsurv._sources.column import Column
from fastsurv._tabulation.table import segment_of, starts_of
from fastsurv._types import Array


class _Scored(NamedTuple):
    predictor: Array
    exit: Array
    entry: Array
    kind: Array
    weight: Array
    multiple: Array
    owner: Column | None

    def added(self, other: "_Scored") -> "_Scored":
        owner = self.owner and other.owner and joined_labels(self.owner, other.owner)
        return _Scored(*map(np.append, self[:-1], other[:-1]), owner)  # type: ignore[call-arg, arg-type]


def _scored(beta: Array, scale: float, part: Part, workers: int | None) -> _Scored:
    (design, ends, records, order), owner = part, part.records.owner
    multiple = part.of_records(records.multiples(slice(None), scale, owner is not None))
    owner = owner if owner is None or order is None else owner.take(order)
    predictor = design.predictors(beta, workers) + 0.0
    return _Scored(predictor, *ends[:3], part.weights(), multiple, owner)


def concordance(route: Route, beta: Array) -> tuple[float, float, float]:
    """The estimate, its variance, and the weight of the comparable pairs.

    A rival never has the event, so it outlasts every event of its stratum.
    """
    fold, workers = Fold(_Scored.added, lambda own: own.exit.size), route.workers
    found, starts = route.each(partial(_scored, beta, route.rows.scale), fold), route.rows.starts
    stratum = segment_of(starts)[found.exit]
    exits = np.where(found.kind == RIVAL, starts[stratum + 1] - 1, found.exit)
    entry: Array = found.entry.astype(np.int64) if found.entry.size else starts[stratum]
    if not (order := np.flatnonzero(exits > entry)).size:
        return np.nan, np.nan, 0.0
    exits, order = sorted_along(exits[order], order, workers)
    entry, stratum = entry[order], stratum[order]
    leaving: Array = np.arange(order.size)
    if found.entry.size:
        entry, leaving = sorted_along(entry, leaving, workers)
    rank, edges = ranks(found.predictor[order], workers)[0], starts_of(stratum, starts.size - 1)
    if starts.size > 2:
        rank, keys = ranks(stratum * order.size + rank, workers)
        rank -= np.searchsorted(keys, np.arange(starts.size) * order.size)[stratum]
    weight, pairs = found.weight[order], np.zeros((order.size, 2))
    records = Stratum(exits, found.kind[order] == EVENT, weight, rank, leaving, entry, edges)
    count_pairs(records, np.zeros((order.size, 4)), pairs)
    agreeing, comparable = (float((weight * own).sum()) / 2 for own in pairs.T)
    if not comparable > 1e-12 * weight.max() ** 2:
        return np.nan, np.nan, 0.0
    estimate = agreeing / comparable
    influence: Array = (pairs[:, 0] - estimate * pairs[:, 1]) / comparable
    influence *= found.multiple[order] if found.multiple.size else 1
    if found.owner is not None:
        influence = np.bincount(keys_of(found.owner, workers).codes[order], influence)
    return estimate, float((influence**2).sum()), comparable
