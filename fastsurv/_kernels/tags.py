"""A cell's group and kind, packed into one int32. No other module knows the layout.

    31      24 23     16 15           2     1       0
    +---------+---------+--------------+-------+-------+
    |    0    |  cause  |    group     | entry | event |
    +---------+---------+--------------+-------+-------+

The cause counts from 0 and sits on top, so that data with one cause keep short tags, and a pass
that ignores it gives the all-cause result. Each function takes a number in a kernel, or an int32
array outside one.
"""

from typing import TypeVar

import numpy as np

from fastsurv._kernels.jit import kernel, shared
from fastsurv._types import Array

T = TypeVar("T", int, np.int64, Array)

CENSORED, EVENT, ENTRY = 0, 1, 2  # the kinds
GROUP_SHIFT, CAUSE_SHIFT = 2, 16
_KIND, _GROUP_AND_KIND = (1 << GROUP_SHIFT) - 1, (1 << CAUSE_SHIFT) - 1


@shared
def tag_of(group: T, kind: T | int) -> T:
    return group << GROUP_SHIFT | kind


@shared
def group_of(tag: T) -> T:
    return (tag & _GROUP_AND_KIND) >> GROUP_SHIFT


@shared
def any_cause(tag: T) -> T:
    """The tag without its cause, which is below ``tag_of(n_groups, 0)``."""
    return tag & _GROUP_AND_KIND


@shared
def event_of(tag: T) -> T:
    """1 for an event, and otherwise 0."""
    return tag & EVENT


@shared
def step_of(tag: T) -> T:
    """What the cell does to a risk set that is built backwards: 1 for an exit, -1 for an entry."""
    return 1 - (tag & ENTRY)


@shared
def kind_of(tag: T) -> T:
    return tag & _KIND


@shared
def cause_of(tag: T) -> T:
    return tag >> CAUSE_SHIFT


@shared
def with_cause(tag: T, cause: T | int, shift: int) -> T:
    """``shift`` is CAUSE_SHIFT; or less where bits are dear, as in a sort key."""
    return tag | cause << shift


@shared
def spread_out(tag: T, shift: int) -> T:
    """From a tag whose cause stands at ``shift``."""
    return tag >> shift << CAUSE_SHIFT | tag & ((1 << shift) - 1)


@kernel
def recode_causes(tag: Array, places: Array, out: Array) -> None:
    """Cause c becomes ``places[c]``; or if that is negative, censoring."""
    for i in range(tag.size):
        place, bare = np.int64(places[np.uint64(cause_of(tag[i]))]), np.int64(any_cause(tag[i]))
        out[i] = (
            bare & ~EVENT if place < 0 else with_cause(bare, place * event_of(bare), CAUSE_SHIFT)
        )


def regrouped(tag: Array, group: Array) -> Array:
    return tag & ~(_GROUP_AND_KIND ^ _KIND) | group.astype(tag.dtype) << GROUP_SHIFT


def censored(tag: Array) -> Array:
    return any_cause(tag) & ~EVENT


def turned(tag: Array) -> Array:
    """With events and censorings exchanged."""
    return any_cause(tag) ^ (step_of(tag) > 0)


def tag_bits(n_groups: int) -> int:
    """The width of the tags of so many groups, with one cause."""
    return (tag_of(n_groups, 0) - 1).bit_length()
