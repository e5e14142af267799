"""Which cause each event has."""

import re
from collections.abc import Collection
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, plain_name
from fastsurv._kernels.columns import ODD
from fastsurv._records import statuses
from fastsurv._records.choice import TOO_MANY, listed, names
from fastsurv._records.labels import as_bytes, in_use
from fastsurv._records.meanings import Meanings
from fastsurv._records.notes import Topic
from fastsurv._records.statuses import Codes
from fastsurv._records.words import code_of, without_zeros
from fastsurv._request.causes import MAX_CAUSES, Causes, Labelled, Pooling
from fastsurv._runtime.arrays import looked_up, sample
from fastsurv._sources.batch import Raw
from fastsurv._sources.column import Column
from fastsurv._sources.orders import SORTED, Listing
from fastsurv._types import Array, Label

CAUSE = "cause"  # the role of a parsed column of codes
_MAX_CODES = 20_000  # distinct values, each of which is looked at in Python
_WHOLE = re.compile(r"0|-?[1-9]\d{0,14}", re.ASCII)


class Outcome(NamedTuple):
    event: Column  # as from ``statuses.events``
    causes: Causes | None = None  # None for plain zeros and ones
    cause: Array | None = None  # each row's place among them, if there are several
    counted: Array | None = None  # the rows of the chosen causes, if there are others


def outcome(meanings: Meanings, raw: Raw, codes: Codes, cause: Any) -> Outcome:
    """For a call that keeps the causes, or that chooses some."""
    raw = raw._replace(cells=(column := meanings.column(raw)))
    is_plain = cause is None and not codes.are_named and _seems_binary(raw, column)
    if is_plain and (event := statuses.events(meanings, raw, codes)).values.dtype == bool:
        return Outcome(event)
    column = as_bytes(column, meanings.workers) or meanings.coded(raw)
    raw, values = raw._replace(cells=column), np.asarray(column.levels)
    codes = codes.as_float32() if values.dtype == np.float32 else codes
    if values.size > _MAX_CODES and in_use(column).sum() > _MAX_CODES:
        if cause is not None or not codes.are_named:
            raise InputError(TOO_MANY)
        unkept = Causes(pooling=_pooling(raw, codes, []), overflows=True)
        return Outcome(statuses.events(meanings, raw, codes), unkept)
    column, found = meanings.by_value(raw, statuses.rule_of(meanings, raw, codes, True))
    status = np.array([own or 0 for own in found], np.uint8 if ODD in found else bool)
    event = Column(looked_up(status, column.values, meanings.workers), column.missing)
    used = {i: values.item(i) for i in np.flatnonzero(in_use(column)).tolist()}
    events = {i: value for i, value in used.items() if found[i] == 1}
    label = {i: _label(meanings, raw, codes, value) for i, value in events.items()}
    others = [code_of(value) for i, value in used.items() if found[i] == 0][:MAX_CAUSES]
    causes = Causes(
        order=_order(raw, column, label),
        pooling=_pooling(raw, codes, events.values()),
        unnamed=frozenset(others if codes.are_named and codes.censored is None else ()),
    )
    if not codes.are_named:
        meanings.notes.add(Topic.EVENT_WORD, raw.name, map(code_of, events.values()))
        meanings.notes.count({"bare causes": causes.pooling is Pooling.REFUSED})
    return _chosen(meanings, Outcome(event, causes), column, label, cause)


def _chosen(
    meanings: Meanings, found: Outcome, column: Column, label: dict[int, Label], cause: Any
) -> Outcome:
    """With the causes that count. ``label`` gives that of each of the column's levels."""
    size, workers = np.asarray(column.levels).size, meanings.workers
    causes, counted = found.causes or Causes(), None
    if cause is not None:
        meanings.notes.add(Topic.CAUSE, "", every := set(label.values()))
        label = {i: own for i, own in label.items() if any(names(c, own) for c in listed(cause))}
        causes = causes._replace(
            pooling=Pooling.MEANT, set_aside=frozenset(every - {*label.values()})
        )
        if causes.set_aside:
            counted = looked_up(np.isin(np.arange(size), list(label)), column.values, workers)
    causes = causes.with_labels(label.values())
    if causes.overflows and causes.pooling is Pooling.REFUSED:
        raise InputError(TOO_MANY)
    if not causes.bits:
        return Outcome(found.event, causes, None, counted)
    place = {level: causes.labels.index(own) for level, own in label.items()}
    shifts = {level - own for level, own in place.items()}
    if column.values.dtype == np.uint8 and shifts in ({0}, {1}):  # faster than looking up
        return Outcome(found.event, causes, column.values - np.uint8(*shifts), counted)
    table = np.array([place.get(level, 0) for level in range(size)], np.uint8)
    return Outcome(found.event, causes, looked_up(table, column.values, workers), counted)


def _pooling(raw: Raw, codes: Codes, events: Collection[Label]) -> Pooling:
    if codes.are_named:
        return Pooling.WARNED if codes.event is None else Pooling.MEANT
    are_plain = all(statuses.usual_word(raw.value_labels.get(own, own)) for own in events)
    return (
        Pooling.REFUSED
        if any(map(statuses.is_further_cause, events)) and not are_plain
        else Pooling.MEANT
    )


def _seems_binary(raw: Raw, column: Column) -> bool:
    if column.levels is not None or raw.value_labels or column.values.dtype.kind not in "biuf":
        return False
    return not (sample(column.values) > 1).any()


def _label(meanings: Meanings, raw: Raw, codes: Codes, value: Label) -> Label:
    """The same in every batch, however it is stored there."""
    if value in raw.value_labels:
        return Labelled.of(raw.value_labels[value].strip(), value)
    if codes.event is not None:
        value = statuses.named_as(meanings, codes.event, value)
    elif codes.censored is None:
        value = code_of(value) if statuses.is_further_cause(value) else 1
    if isinstance(value, str):
        text = {"true": "1", "false": "0"}.get(plain_name(value), value.strip())
        return int(whole) if _WHOLE.fullmatch(whole := without_zeros(text)) else text
    if isinstance(value, float) and raw.cells.levels.dtype == np.float32:
        value = float(str(np.float32(value)))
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
