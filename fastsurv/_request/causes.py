"""The causes that an event column tells apart."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fastsurv._runtime.arrays import looked_up
from fastsurv._sources.orders import SORTED, Listing
from fastsurv._types import Array, Label

MAX_CAUSES = 250  # a cause takes one byte


class Pooling(IntEnum):
    """What a method for one kind of event does with all the causes, if none is chosen."""

    MEANT = 0  # each is named in event_value, or is a word such as "dead"
    WARNED = 1  # they are whatever censored_value does not name
    REFUSED = 2  # they are bare numbers


class Labelled(str):
    """A value label, which ``cause`` may also name by its code."""

    code: Label

    @classmethod
    def of(cls, text: str, code: Label) -> "Labelled":
        label = cls(text)
        label.code = code
        return label


class Causes(NamedTuple):
    labels: tuple[Label, ...] = ()
    order: Listing = SORTED
    pooling: Pooling = Pooling.MEANT
    unnamed: frozenset[Label] = frozenset()  # codes that are censored for not being in event_value
    set_aside: frozenset[Label] = frozenset()  # and causes that are, for not being in ``cause``
    overflows: bool = False  # whether there were too many, so that all now count as the first

    @property
    def bits(self) -> int:
        return max(len(self.labels) - 1, 0).bit_length()

    def with_labels(self, labels: Iterable[Label]) -> "Causes":
        """In order, and within the limit."""
        distinct = list(dict.fromkeys(labels))
        if self.overflows or len(distinct) > MAX_CAUSES:
            return self._replace(labels=(), overflows=True)
        return self._replace(labels=tuple(distinct[i] for i in self.order.arrange(distinct)))

    def plus(self, other: "Causes") -> "Causes":
        return Causes(
            order=self.order.plus(other.order),
            pooling=max(self.pooling, other.pooling),
            unnamed=self.unnamed | other.unnamed,
            set_aside=self.set_aside | other.set_aside,
            overflows=self.overflows or other.overflows,
        ).with_labels(self.labels + other.labels)

    def places_of(self, some: "Causes") -> Array:
        """For each of their codes, ours. One that no event has here may get any."""
        place = {label: i for i, label in enumerate(self.labels)}
        return np.array([place.get(label, 0) for label in some.labels] or [0], np.uint8)

    def codes_of(self, event: Array, some: "Causes | None", cause: Array | None) -> Array:
        """Each event's place among these, from its place among those; 0 for a censored record."""
        places = self.places_of(some or ONE_CAUSE)
        return event * (places[0] if cause is None else looked_up(places, cause))


ONE_CAUSE = Causes((1,))


def known(causes: Causes | None, event: Array) -> Causes:
    """For None, which stands for plain events."""
    return causes or (ONE_CAUSE if event.any() else Causes())
