"""Which causes a call means by ``cause``, or by leaving it out."""

from collections.abc import Collection, Sequence, Set
from itertools import compress
from typing import Any

import numpy as np

from fastsurv._errors import InputError, plain_name, unknown, warn
from fastsurv._records import statuses
from fastsurv._records.notes import Notes, Topic
from fastsurv._records.words import code_of
from fastsurv._request.causes import MAX_CAUSES, Causes, Labelled, Pooling
from fastsurv._sources.orders import SORTED
from fastsurv._types import Array, Label

TOO_MANY = (
    f"event has more than {MAX_CAUSES} causes, the limit. If it is the right column, combine the "
    "rare ones: to any one cause it makes no difference how the others are grouped"
)


def listed(cause: Any) -> list[Any]:
    several = isinstance(cause, Set | list | tuple | range) or np.ndim(cause)
    if not (found := list(cause) if several else [cause]):
        raise InputError("cause must name at least one cause")
    return found


def names(asked: Any, label: Label) -> bool:
    if isinstance(label, Labelled) and names(asked, label.code):
        return True
    if isinstance(asked, str) and isinstance(label, str):
        return plain_name(asked) == plain_name(label)
    return bool(code_of(asked) == code_of(label))


def chosen(labels: Sequence[Label], cause: Any) -> Array:
    """For each label, whether ``cause`` names it."""
    if not labels:
        raise InputError("no record has an event, so there is no cause to choose")
    found = np.array([[names(asked, label) for label in labels] for asked in listed(cause)])
    for asked, own in zip(listed(cause), found, strict=True):
        if not own.any():
            raise unknown("cause", asked, labels)
        if len(set(map(plain_name, meant := list(compress(labels, own))))) > 1:
            raise InputError(f"cause {asked!r} could be any of {shown(meant)}; give it as text")
    return np.asarray(found.any(axis=0))


def check_cause(notes: Notes, cause: Any) -> None:
    """Once every batch has been read."""
    if cause is not None:
        labels = list(notes.on(Topic.CAUSE).get("", ()))
        chosen([labels[i] for i in SORTED.arrange(labels)], cause)


def shown(labels: Collection[Label]) -> str:
    return ", ".join(f"{label!r:.40}" for label in list(labels)[:10]) + ", ..." * (len(labels) > 10)


def check_pooling(causes: Causes) -> None:
    """For a method that is given a table with causes, and would count them all alike."""
    labels, is_refused = causes.labels, causes.pooling is Pooling.REFUSED
    if is_refused and causes.overflows:
        raise InputError(TOO_MANY)
    if is_refused and not all(map(statuses.usual_word, labels)):
        raise InputError(
            f"the table's events are coded {shown(labels)}. For the hazard of a cause, pass "
            f"cause={labels[0]!r}{' or a list' * (len(labels) > 1)}; for its risk, use "
            "cumulative_incidence and gray_test"
        )
    if causes.pooling is Pooling.WARNED and (causes.overflows or len({*map(code_of, labels)}) > 1):
        codes = shown(labels) or f"over {MAX_CAUSES} codes"
        warn(
            f"{codes} all count as events, since censored_value does not name them; choose with "
            "cause, or give risk_table an event_value"
        )
