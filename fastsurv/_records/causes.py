"""Which cause each event has, and which of them a call means by ``cause``."""

import re
from collections.abc import Collection, Sequence, Set
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, plain_name, unknown, warn
from fastsurv._kernels.columns import ODD
from fastsurv._records import statuses
from fastsurv._records.labels import as_bytes, in_use
from fastsurv._records.meanings import Meanings
from fastsurv._records.notes import Notes, Topic
from fastsurv._records.statuses import Codes
from fastsurv._records.words import code_of, without_zeros
from fastsurv._request.causes import MAX_CAUSES, Causes, Pooling
from fastsurv._runtime.arrays import looked_up, sample
from fastsurv._sources.batch import Raw
from fastsurv._sources.column import Column
from fastsurv._sources.orders import SORTED, Listing
from fastsurv._types import Array, Label

CAUSE = "cause"  # the role of a parsed column of codes
_MAX_CODES = 20_000  # distinct values, each of which is looked at in Python
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}", re.ASCII)
_YES = ("t", "y", "yes")
TOO_MANY = (
    f"event has more than {MAX_CAUSES} causes, the limit. If it is the right column, combine the "
    "rare ones: to any one cause it makes no difference how the others are grouped"
)


class Outcome(NamedTuple):
    event: Column  # as from ``statuses.events``
    causes: Causes | None = None  # None for plain zeros and ones
    cause: Array | None = None  # each row's place among them, if there are several
    counted: Array | None = None  # the rows of the chosen causes, if there are others


def outcome(meanings: Meanings, raw: Raw, codes: Codes, cause: Any) -> Outcome:
    """For a call that keeps the causes, or that chooses some."""
    raw = raw._replace(cells=(column := meanings.column(raw)))
    is_named = codes.event is not None or codes.censored is not None
    is_plain = cause is None and not is_named and _seems_binary(raw, column)
    if is_plain and (event := statuses.events(meanings, raw, codes)).values.dtype == bool:
        return Outcome(event)
    column = as_bytes(column, meanings.workers) or meanings.coded(raw)
    raw = raw._replace(cells=column)
    if np.asarray(column.levels).size > _MAX_CODES and in_use(column).sum() > _MAX_CODES:
        if cause is not None or not is_named:
            raise InputError(TOO_MANY)
        return Outcome(statuses.events(meanings, raw, codes), Causes(overflows=True))
    column, found = meanings.by_value(raw, statuses.rule_of(meanings, raw, codes, True))
    assert column.levels is not None
    values, used = column.levels.tolist(), np.flatnonzero(in_use(column)).tolist()
    label = {i: _label(meanings, raw, codes, values[i]) for i in used if found[i] == 1}
    status = np.array([own or 0 for own in found], np.uint8 if ODD in found else bool)
    event = Column(looked_up(status, column.values, meanings.workers), column.missing)
    unnamed = [values[i] for i in used if found[i] == 0 and codes.censored is None and is_named]
    censored = frozenset(map(code_of, unnamed[:MAX_CAUSES]))

    def per_row(of_level: dict[int, Any], dtype: type) -> Array:
        table: Array = np.zeros(len(found), dtype)
        table[list(of_level)] = list(of_level.values())
        return looked_up(table, column.values, meanings.workers)

    pooling, counted = Pooling.WARNED if codes.event is None else Pooling.MEANT, None
    if not is_named:
        bare = any(found[i] == 1 and statuses.is_further_cause(values[i]) for i in used)
        words = all(statuses.usual_word(raw.value_labels.get(values[i], values[i])) for i in label)
        pooling = Pooling.REFUSED if bare and not words else Pooling.MEANT
        meanings.notes.count({"bare causes": pooling is Pooling.REFUSED})
    if cause is not None:
        meanings.notes.add(Topic.CAUSE, "", label.values())
        kept = {i: own for i, own in label.items() if any(_same(c, own) for c in listed(cause))}
        if len(kept) < len(label):
            censored |= {0, *(label[i] for i in label.keys() - kept)}
            counted = per_row(dict.fromkeys(kept, True), bool)
        label, pooling = kept, Pooling.MEANT
    own = Causes(
        tuple(dict.fromkeys(label.values())), _order(raw, column, label), pooling, censored
    )
    causes = own.plus(own)  # in order, and within the limit
    if causes.overflows and pooling is Pooling.REFUSED:
        raise InputError(TOO_MANY)
    place = {own: i for i, own in enumerate(causes.labels)}
    code = per_row({i: place[own] for i, own in label.items()}, np.uint8) if causes.bits else None
    return Outcome(event, causes, code, counted)


def _seems_binary(raw: Raw, column: Column) -> bool:
    if column.levels is not None or raw.value_labels or column.values.dtype.kind not in "biuf":
        return False
    return not (sample(column.values) > 1).any()


def _label(meanings: Meanings, raw: Raw, codes: Codes, value: Label) -> Label:
    """The same in every batch, however it is stored there."""
    if value in raw.value_labels:
        return raw.value_labels[value].strip()
    if codes.event is not None:
        value = statuses.named_as(meanings, codes.event, value)
    elif codes.censored is None:
        word = code_of(value)
        value = 1 if word in _YES or ":" in str(word) else word
    if isinstance(value, str):
        text = value.strip()
        return int(whole) if _WHOLE.fullmatch(whole := without_zeros(text)) else text
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, Number) and value % 1 == 0 else value  # type: ignore[call-overload, operator]


def _order(raw: Raw, column: Column, label: dict[int, Label]) -> Listing:
    """That of a categorical's levels, or of labelled codes."""
    if raw.value_labels:
        codes = sorted(raw.value_labels, key=lambda code: (isinstance(code, str), code))
        return Listing(tuple(raw.value_labels[code].strip() for code in codes))
    if (declared := column.listing()).is_sorted:
        return SORTED
    values = np.asarray(column.levels).tolist()
    named = {values[i]: own for i, own in label.items()}
    return declared.renamed(lambda value: named.get(value, value))


def listed(cause: Any) -> list[Any]:
    several = isinstance(cause, Set | list | tuple | range) or np.ndim(cause)
    if not (found := list(cause) if several else [cause]):
        raise InputError("cause must name at least one cause")
    return found


def _same(asked: Any, label: Label) -> bool:
    if isinstance(asked, str) and isinstance(label, str):
        return plain_name(asked) == plain_name(label)
    return bool(code_of(asked) == code_of(label))


def chosen(labels: Sequence[Label], cause: Any) -> Array:
    """For each label, whether ``cause`` names it."""
    if not labels:
        raise InputError("no record has an event, so there is no cause to choose")
    found = np.array([[_same(asked, label) for label in labels] for asked in listed(cause)])
    for asked, own in zip(listed(cause), found, strict=True):
        if not own.any():
            raise unknown("cause", asked, labels)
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
    if causes.pooling is Pooling.REFUSED and not all(map(statuses.usual_word, causes.labels)):
        raise InputError(
            f"the table has the causes {shown(causes.labels)}. For the hazard of one, pass "
            f"cause={causes.labels[0]!r}, or a list to combine several; for its risk, use "
            "cumulative_incidence and gray_test"
        )
    if causes.pooling is Pooling.WARNED and len(set(map(code_of, causes.labels))) > 1:
        warn(
            f"{shown(causes.labels)} all count as events, since censored_value does not name them; "
            "choose with cause, or give risk_table an event_value"
        )
