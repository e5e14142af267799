"""The order of labels, which a source may declare a piece at a time."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, zip_longest

import numpy as np

from fastsurv._types import Array, Label


@dataclass(frozen=True, eq=False)
class Listing:
    """What has been declared about the order of some labels. Those not listed sort, and come last.

    Pieces that list (low, high) and (low, mid, high) add up to the latter, in whichever order they
    are added.
    """

    listed: tuple[Label, ...] = ()  # as they were met, unused ones too
    is_scale: bool = False  # whether every piece called its order meaningful
    steps: frozenset[tuple[Label, Label]] | None = None  # what precedes what, if pieces differ
    parts: tuple["Listing", ...] = ()  # for tuples that combine columns: the order of each

    @property
    def is_sorted(self) -> bool:
        return not (self.listed or self.parts)

    @property
    def is_ordered(self) -> bool:
        """Whether the labels are a scale, on which each has one possible place."""
        if not self.is_scale or self.steps is None:
            return self.is_scale
        return bool(self._merged) and self.steps.issuperset(pairwise(self._merged))

    @property
    def conflicts(self) -> bool:
        own = self.is_scale and self.steps is not None and not self._merged
        return own or any(part.conflicts for part in self.parts)

    @property
    def labels(self) -> tuple[Label, ...]:
        return self._merged or self.listed

    def plus(self, other: "Listing") -> "Listing":
        if self.parts or other.parts:
            pairs = zip_longest(self.parts, other.parts, fillvalue=SORTED)
            return Listing(parts=tuple(a.plus(b) for a, b in pairs))
        is_scale = self.is_scale and other.is_scale
        if self.listed == other.listed and self.steps is other.steps:
            return Listing(self.listed, is_scale, self.steps)
        steps = (pairwise(own.listed) if own.steps is None else own.steps for own in (self, other))
        listed = tuple(dict.fromkeys(self.listed + other.listed))
        return Listing(listed, is_scale, frozenset().union(*steps))

    def renamed(self, rule: Callable[[Label], Label | None]) -> "Listing":
        """Labels may merge, or be left out as None."""
        listed = tuple(v for v in dict.fromkeys(map(rule, self.labels)) if v is not None)
        if self.steps is None:
            return Listing(listed, self.is_scale)
        steps = ((rule(a), rule(b)) for a, b in self.steps)
        kept = frozenset(step for step in steps if None not in step and step[0] != step[1])
        return Listing(listed, self.is_scale, kept)

    @cached_property
    def _merged(self) -> tuple[Label, ...]:
        """The first order, in sorting, that takes every step. Empty if there is none."""
        if self.steps is None:
            return self.listed
        by_rank = [self.listed[i] for i in _sorted(self.listed)]
        rank = {label: i for i, label in enumerate(by_rank)}
        waiting, followers = Counter(rank[b] for _, b in self.steps), defaultdict(list)
        for a, b in self.steps:
            followers[rank[a]].append(rank[b])
        ready, merged = [i for i in range(len(rank)) if not waiting[i]], []
        while ready:
            merged.append(by_rank[i := heapq.heappop(ready)])
            for later in followers[i]:
                waiting[later] -= 1
                if not waiting[later]:
                    heapq.heappush(ready, later)
        return tuple(merged) if len(merged) == len(rank) else ()

    def arrange(self, labels: Sequence[Label]) -> Array:
        """The indices that put distinct labels in order."""
        if self.parts and all(isinstance(label, tuple) for label in labels):
            columns = zip(*labels, strict=True)
            ranks = [part._ranks(own) for part, own in zip(self.parts, columns, strict=True)]
            return np.lexsort(ranks[::-1])
        order, place = _sorted(labels), {label: i for i, label in enumerate(self.labels)}
        if place:
            order.sort(key=lambda i: place.get(labels[i], len(place)))
        return np.array(order, np.int64)

    def _ranks(self, labels: Sequence[Label]) -> list[int]:
        distinct = list(set(labels))
        rank = {distinct[i]: own for own, i in enumerate(self.arrange(distinct))}
        return [rank[label] for label in labels]


SORTED = Listing()


def _sorted(labels: Sequence[Label]) -> list[int]:
    try:
        return sorted(range(len(labels)), key=labels.__getitem__)  # type: ignore[arg-type]
    except TypeError:  # labels of several types have no order of their own
        return sorted(range(len(labels)), key=lambda i: (type(labels[i]).__name__, str(labels[i])))
