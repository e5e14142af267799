"""The cause of each event, and those that a call chooses."""

import re
from collections.abc import Sequence, Set
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv.reference.cells import events_of, in_order, spelt


def _listed(codes: Any) -> list[Any]:
    return list(codes) if np.ndim(codes) or isinstance(codes, Set) else [codes]


def causes_of(values: list[Any], event_value: Any, censored_value: Any) -> tuple[list[Any], ...]:
    """What ``events_of`` gives, but with 2, 3, ... as events too; and the label of each event."""
    values = [own.item() if isinstance(own, np.generic) else own for own in values]
    events, is_bare = events_of(values, event_value, censored_value), event_value is None
    is_bare &= censored_value is None

    def label(value: Any) -> Any:
        if is_bare:
            value = code if isinstance(code := spelt(value), int | float) else 1
        elif event_value is not None:
            named = _listed(event_value)
            exact = [code for code in named if code == value]
            value = (exact or [code for code in named if events_of([value], code, None)[0]])[0]
        if hasattr(value, "code"):  # a value label
            return value
        if isinstance(value, str) and value.strip().lower() in ("true", "false"):
            return int(spelt(value))
        if isinstance(value, str):
            whole = re.fullmatch(r"(0|-?[1-9][0-9]{0,14})([.,]0+)?", value.strip())
            return int(whole[1]) if whole else value.strip()
        return int(value) if isinstance(value, float | bool) and value % 1 == 0 else value

    for i, own in enumerate(events if is_bare else ()):
        if own == "?" and isinstance(code := spelt(values[i]), int | float):
            events[i] = True if code >= 2 and code % 1 == 0 else own
    is_event = [own is not None and own != "?" and bool(own) for own in events]
    known = {
        value: label(value) for value in {v for v, own in zip(values, is_event, strict=True) if own}
    }
    return events, [known[v] if own else None for v, own in zip(values, is_event, strict=True)]


def causes_in_order(labels: list[Any], values: list[Any], declared: list[Any] | None) -> list[Any]:
    named = {v: own for v, own in zip(values, labels, strict=True) if own is not None}
    return in_order(list(named.values()), declared and [named.get(v) for v in declared])


def chosen(causes: Sequence[Any], cause: Any) -> list[int]:
    """The places of those that ``cause`` names, in any case and spelling."""

    def same(a: Any, b: Any) -> bool:
        if hasattr(b, "code") and same(a, b.code):  # a value label
            return True
        if isinstance(a, str) and isinstance(b, str):
            return spelt(f"_{a.strip()}") == spelt(f"_{b.strip()}")  # as words, not numbers
        return bool(spelt(a) == spelt(b))

    if not all(any(same(asked, own) for own in causes) for asked in _listed(cause)):
        raise InputError("there is no such cause")
    return [i for i, own in enumerate(causes) if any(same(asked, own) for asked in _listed(cause))]
