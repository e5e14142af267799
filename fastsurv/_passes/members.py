"""The infinitesimal jackknife of curves, with each owner's records added up before squaring.

Its value at every time needs each owner's records in order of time, so they are kept: an owner and
perhaps a weight for each exit and entry. Weighted records with entry are each their own owner.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from fastsurv._kernels import members as kernels
from fastsurv._kernels.dealing import count_high_bits
from fastsurv._kernels.members import Members, Slopes
from fastsurv._kernels.tags import ENTRY, GROUP_SHIFT, with_cause
from fastsurv._passes.dealing import dealt
from fastsurv._passes.second import ROWS_PER_BLOCK, Locator, Source
from fastsurv._records.identifiers import Keys, joined_labels, keys_of
from fastsurv._records.labels import classify
from fastsurv._records.records import Records
from fastsurv._runtime.arrays import for_kernel, index_type
from fastsurv._runtime.threads import ROWS_PER_THREAD, blocks, runs_of, thread_map
from fastsurv._sources.batch import Fold
from fastsurv._sources.column import Column
from fastsurv._tabulation.table import NONE
from fastsurv._types import Array

CurveOf = Callable[[Records, int | None], Array]
_MEMBERS_PER_ROW = 8  # in a hand, which goes over every row


class Spells(NamedTuple):
    keys: Array  # [exit | entry, record]. Rows count from 1 here, and 0 means no entry.
    owner: Column | None
    weight: Array
    tag_bits: int  # a key is its row, and then a tag with no group

    def added(self, other: "Spells") -> "Spells":
        """Without owners, equal spells become one that has their sum of squared weights."""
        if self.owner is None or other.owner is None:
            keys = np.hstack([self.keys, other.keys])
            same, member = classify(list(keys))
            squares = np.bincount(same, np.append(self.weight, other.weight) ** 2)
            return Spells(keys[:, member], None, np.sqrt(squares), self.tag_bits)
        owner, weight = joined_labels(self.owner, other.owner), np.append(self.weight, other.weight)
        return Spells(np.hstack([self.keys, other.keys]), owner, weight, self.tag_bits)


@dataclass(eq=False)
class Owners:
    """Every sum over owners is a sum over their hands."""

    hands: list[Members]
    n_owners: int  # in a hand, at most
    starts: Array  # the first row of each curve

    def _runs(self) -> list[slice]:
        """Of curves. With several hands, those are tasks enough."""
        size = ROWS_PER_THREAD if len(self.hands) == 1 else self.starts[-1]
        return runs_of(self.starts, max(size, self.n_owners // 8))

    def _moments(self, slopes: Slopes, partner: Array, workers: int | None) -> Array:
        order = np.argsort(partner, kind="stable")
        pairs = np.column_stack([order, partner[order]])
        out = np.empty((len(self.hands), order.size, 3))

        def run(task: tuple[int, slice]) -> None:
            (h, own), sums = task, np.zeros((self.n_owners, 2))
            kernels.owner_moments(self.hands[h], pairs[own], slopes, sums, out[h, own])

        thread_map(run, list(product(range(len(out)), self._runs())), workers)
        return out.sum(axis=0)[np.argsort(order)].T

    def effective(self, workers: int | None) -> Array:
        """Per curve, the number of equal owners that its own are worth: (Σ size)² / Σ size²."""
        nobody = np.full(self.starts.size - 1, -1)
        total, squares, _ = self._moments(Slopes(NONE, NONE), nobody, workers)
        return total**2 / squares

    def final_covariance(self, slopes: Slopes, partner: Array, workers: int | None) -> Array:
        """``[variance | covariance with its partner, curve]``, at the curves' last rows."""
        return self._moments(slopes, partner, workers)[1:]

    def variance(self, slopes: Slopes, workers: int | None) -> Array:
        """At each row."""
        out = np.empty((len(self.hands), self.starts[-1]))

        def run(task: tuple[int, slice]) -> None:
            (h, own), state = task, np.zeros((self.n_owners, 3))
            edges = slice(own.start, own.stop + 1)
            members = self.hands[h]._replace(starts=self.hands[h].starts[edges])
            kernels.clustered_jackknife(members, self.starts[edges], slopes, state, out[h])

        thread_map(run, list(product(range(len(out)), self._runs())), workers)
        return reduce(np.add, out)


def spells_of(source: Source, locator: Locator, curve_of: CurveOf) -> Spells:
    of_batch = partial(_spells, locator, curve_of, source.table.mean_weight())
    return source.each(of_batch, Fold(Spells.added, lambda own: own.keys.size))


def owners_of(ends: Spells, starts_of_curves: Array, workers: int | None) -> Owners:
    n, n_rows = ends.keys.shape[1], int(starts_of_curves[-1]) + 1
    owners = keys_of(ends.owner, workers) if ends.owner else Keys(np.arange(n), n, None)

    def keys_of_block(own: slice) -> tuple[Array, Array]:
        return np.ascontiguousarray(ends.keys[:, own]), ends.weight[own]

    def by_row(h: int) -> Members:
        """A stable counting sort, which leaves its result where the hand's words were."""
        own, shift = slice(*hands.starts[h : h + 2]), hands.shift
        words, weight, free = hands.words[own], hands.weight[own], np.zeros(n_rows + 1, np.int64)
        count_high_bits(for_kernel(words.ravel()), shift + ends.tag_bits, free[1:])
        starts = free.cumsum(out=free)[starts_of_curves + 1]
        placed = words.ravel(), np.empty(weight.size * words.shape[1])
        members = Members(shift, ends.tag_bits, free, *placed)
        kernels.place_members(words.copy(), weight, members)
        return members._replace(starts=starts)

    most_hands = ends.keys.size / max(_MEMBERS_PER_ROW * n_rows, ROWS_PER_BLOCK)
    hands = dealt(owners, keys_of_block, n_rows << ends.tag_bits, most_hands, workers)
    members = thread_map(by_row, np.flatnonzero(np.diff(hands.starts)).tolist(), workers)
    return Owners(members, min(owners.size, 1 << hands.shift), starts_of_curves)


def _spells(
    locator: Locator, curve_of: CurveOf, scale: float, records: Records, workers: int | None
) -> Spells:
    owner, curve = records.owner if locator.like.has_owners else None, curve_of(records, workers)
    causes = locator.like.causes
    cause = records.causes_among(causes) if causes and causes.bits else None
    bits = GROUP_SHIFT + (causes.bits if causes else 0)
    n, n_keys = records.time.size, locator.guide.time.size + 1 << bits
    keys = np.empty((1 + (records.entry is not None), n), index_type(n_keys))
    weight = np.empty(n * records.multiples(slice(0, 1), scale, False).size)

    def fill(own: slice) -> None:
        np.left_shift(locator.keys(records, own, curve[own], n_keys), bits, out=keys[:, own])
        keys[0, own] += records.event[own]
        if cause is not None:
            keys[0, own] = with_cause(keys[0, own], cause[own].astype(keys.dtype), GROUP_SHIFT)
        keys[1:, own] += ENTRY
        weight[own] = records.multiples(own, scale, owner is not None)

    thread_map(fill, blocks(n, 2 * ROWS_PER_BLOCK), workers)
    return Spells(keys, owner, weight, bits)
