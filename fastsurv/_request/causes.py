"""The causes that an event column tells apart."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fastsurv._sources.orders import SORTED, Listing
from fastsurv._types import Array, Label

MAX_CAUSES = 250  # a cause takes one byte


class Pooling(IntEnum):
    """What a method for one kind of event does with all the causes, if none is chosen."""

    MEANT = 0  # each is named in event_value, or is a word such as "dead"
    WARNED = 1  # they are whatever censored_value does not name
    REFUSED = 2  # they are bare numbers


class Causes(NamedTuple):
    labels: tuple[Label, ...] = ()
    order: Listing = SORTED
    pooling: Pooling = Pooling.MEANT
    censored: frozenset[Label] = frozenset()  # codes that are so only because none names them
    overflows: bool = False  # whether there were too many, so that all now count as the first

    @property
    def bits(self) -> int:
        return max(len(self.labels) - 1, 0).bit_length()

    def plus(self, other: "Causes") -> "Causes":
        labels, order = (
            list(dict.fromkeys(self.labels + other.labels)),
            self.order.plus(other.order),
        )
        overflows = self.overflows or other.overflows or len(labels) > MAX_CAUSES
        return Causes(
            () if overflows else tuple(labels[i] for i in order.arrange(labels)),
            order,
            max(self.pooling, other.pooling),
            self.censored | other.censored,
            overflows,
        )

    def places_of(self, some: "Causes") -> Array:
        """For each of their codes, ours. One that no event has here may get any."""
        place = {label: i for i, label in enumerate(self.labels)}
        return np.array([place.get(label, 0) for label in some.labels] or [0], np.uint8)


ONE_CAUSE = Causes((1,))
