"""Which rows are events."""

import re
from collections.abc import Mapping, Set
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, RowError, plain_name, warn
from fastsurv._kernels.columns import ODD
from fastsurv._records.labels import encode, in_use
from fastsurv._records.meanings import Meanings
from fastsurv._records.notes import Topic, Unless
from fastsurv._records.words import NO_STATUS, code_of, refuse_error_cell
from fastsurv._request import Request
from fastsurv._runtime.arrays import SAMPLE, looked_up, screened
from fastsurv._sources.batch import Raw
from fastsurv._sources.column import Column, either
from fastsurv._types import Array, ColumnLike, Label

_EVENTS = ("t", "yes", "y", "dead", "died", "death", "deceased", "event", 1)
_CENSORED = ("f", "no", "n", "alive", "living", "censored", "censor", 0)
_WORDS: dict[Label, bool] = dict.fromkeys(_EVENTS, True) | dict.fromkeys(_CENSORED, False)
_YES_OR_NO = ("yes", "y", "no", "n")
_NO_CAUSE = ("not applicable", "[not applicable]")
_CODE_AND_WORD = re.compile(r"([01]) ?: ?([^\W\d].*)")  # as in cBioPortal's 1:DECEASED
_NEGATION = re.compile(r"\b(no|not|non|without|never)\b")
_SAYS_CENSORED = re.compile(r"censor|alive|living|surviv|lost|free\b")
_SAYS_EVENT = re.compile(r"dead|death|died|deceased|event|relaps|recur|progress|fail")
_MAX_CODES = 30  # that a warning could list


class Codes(NamedTuple):
    """What the caller has named; None where nothing."""

    event: list[Any] | None
    censored: list[Any] | None

    @classmethod
    def of(cls, event_value: Any, censored_value: Any) -> "Codes":
        if event_value is None and censored_value is None:
            return _UNNAMED
        event, censored = (
            None if own is None else list(own) if isinstance(own, Set) or np.ndim(own) else [own]
            for own in (event_value, censored_value)
        )
        if both := [code for code in event or () if code in (censored or ())]:
            raise InputError(f"{both[0]!r} is in both event_value and censored_value")
        return cls(event, censored)

    def as_float32(self) -> "Codes":
        """For a column in which 1.1 is stored as 1.10000002."""

        def stored(code: Any) -> Any:
            number = code_of(code)
            return (
                float(np.float32(number))
                if isinstance(number, float) and abs(number) < 1e38
                else code
            )

        return Codes(*(own and list(map(stored, own)) for own in self)) if self.are_named else self

    @property
    def are_named(self) -> bool:
        return self.event is not None or self.censored is not None

    @property
    def is_strict(self) -> bool:
        return self.event is not None and self.censored is not None

    @property
    def otherwise(self) -> int:
        """What a code that is not named means."""
        return ODD if self.is_strict else self.event is None


_UNNAMED = Codes(None, None)


def check_name(event: ColumnLike, is_file: bool) -> None:
    """For an event column whose codes are not named."""
    name = getattr(event, "name", event)
    if not (isinstance(name, str) and re.search("(?i)cnsr|censor|alive|survived", name)):
        return
    if name is not event:  # a Series keeps its name through arithmetic, as in d["CNSR"] == 0
        if "bool" not in str(getattr(event, "dtype", "")).lower():
            warn(
                f"event is named {name!r}, and its 1s count as events. If they mean censored, pass "
                "event_value=0; if you have turned it round already, event_value=1"
            )
    elif plain_name(name) not in ("cnsr", "censored", "is_censored"):
        warn(f"in {name!r}, 1, true and yes count as events; if not, pass event_value=0")
    else:
        advice = (
            f"in a column named {name!r}, 1 usually means censored; pass event_value=0, "
            "or if 1 is the event, event_value=1"
        )
        if is_file:
            raise InputError(advice)
        warn(advice)


def note_outcomes(meanings: Meanings, event: Column, request: Request) -> None:
    """Whether the named codes occur, before any cutoff or horizon has censored a row."""

    def has(outcome: bool) -> bool:
        parts = (event.take(rows) for rows in (slice(SAMPLE), slice(None)))
        return any(((own.values == outcome) > own.is_missing()).any() for own in parts)

    event_value, censored_value = request.event_value, request.censored_value
    if event_value is not None:
        doubt = f"no record has event_value={event_value!r}; check its type and spelling"
        meanings.notes.count({Unless(doubt): has(True)})
    elif censored_value is not None:
        doubt = f"no record has censored_value={censored_value!r}, so all are events"
        meanings.notes.count({Unless(doubt): has(False)})
    elif request.reads_causes:
        meanings.notes.count({"censored": has(False)})


def events(meanings: Meanings, raw: Raw, codes: Codes) -> Column:
    """Booleans; or bytes that are ODD where a code is not understood."""
    column = meanings.column(raw)
    if column.levels is None and not raw.value_labels and column.values.dtype.kind in "biuf":
        if codes is _UNNAMED:
            return _zeros_and_ones(column, meanings.workers)
        return _named_numbers(meanings, raw, column, codes)
    column, found = meanings.by_value(raw._replace(cells=column), rule_of(meanings, raw, codes))
    table = np.array([own or 0 for own in found], np.uint8 if ODD in found else bool)
    if codes.event is None and codes.censored is not None and column.levels is not None:
        taken = column.levels[in_use(column) & table[: column.levels.size]].tolist()
        shown = (raw.value_labels.get(code, code) for code in taken[:_MAX_CODES])
        meanings.notes.add(Topic.EVENT_CODE, raw.name, shown)
    return Column(looked_up(table, column.values, meanings.workers), column.missing)


def rule_of(meanings: Meanings, raw: Raw, codes: Codes, takes_causes: bool = False) -> Any:
    """From a value to 1 for an event, 0 if censored, ODD, or None if it is missing."""
    if codes is _UNNAMED:
        return _usual_words(meanings, raw, takes_causes)
    return _named(meanings, raw, codes)


def is_further_cause(value: Label) -> bool:
    """Whether it is one of the codes 2, 3, ..., which need no naming where causes are read."""
    code: Any = code_of(value)
    return isinstance(code, Number) and code > 1 and code % 1 == 0  # type: ignore[operator]


def _zeros_and_ones(column: Column, workers: int | None) -> Column:
    if column.values.dtype == bool:
        return column
    flags, fits = screened(column.values, 0.0, 1.0, True, workers)
    return Column(flags.view(bool), column.missing) if fits else Column(flags, column.all_missing())


def _named_numbers(meanings: Meanings, raw: Raw, column: Column, codes: Codes) -> Column:
    values, missing = column.values, column.all_missing(meanings.workers)

    def among(listed: list[Any]) -> Array:
        found = np.zeros(values.size, bool)
        for code in (own for own in map(code_of, listed) if isinstance(own, Number | np.bool_)):
            found |= values == code
        return found

    if codes.censored is None:
        return Column(among(codes.event or []), missing)
    censored = among(codes.censored)
    if codes.event is None:
        taken = encode(column, meanings.workers, either(censored, missing)).levels
        meanings.notes.add(Topic.EVENT_CODE, raw.name, taken.values[:_MAX_CODES].tolist())
        return Column(~censored, missing)
    event = among(codes.event)
    known = np.logical_or(censored, event, out=censored)
    return Column(event if known.all() else event.view(np.uint8) + ~known * np.uint8(ODD), missing)


def _matches(meanings: Meanings, code: Any, value: Label) -> bool:
    both = isinstance(value, str) and _CODE_AND_WORD.fullmatch(value.strip())
    if both and any(_matches(meanings, code, part) for part in both.groups()):
        return True
    if code_of(value) in _YES_OR_NO and code_of(code) == _WORDS[code_of(value)]:
        return True
    if meanings.file is None and isinstance(code, str) and isinstance(value, str):
        return plain_name(code) == plain_name(value)  # text on purpose: 250.1 is not 250.10
    return bool(code_of(code) == code_of(value))


def named_as(meanings: Meanings, listed: list[Any], value: Label) -> Label:
    """The code that names this value: its exact spelling, if that is listed."""
    found = [code for code in listed if _matches(meanings, code, value)]
    return value if value in found else found[0]


def _named(meanings: Meanings, raw: Raw, codes: Codes) -> Any:
    def names(listed: list[Any] | None, value: Label) -> bool:
        own = value, raw.value_labels.get(value, value)
        return any(_matches(meanings, code, spelling) for code in listed or () for spelling in own)

    def rule(value: Label) -> int | None:
        is_event, is_censored = (names(own, value) for own in codes)
        if is_event and is_censored:  # as with D and d
            is_event, is_censored = (str(value).strip() in map(str, own or ()) for own in codes)
            if is_event == is_censored:
                raise ValueError(f"{value!r} matches both event_value and censored_value")
        if (is_event or is_censored) and not (meanings.declared and meanings.is_missing(value)):
            return is_event
        if (word := code_of(raw.value_labels.get(value, value))) in NO_STATUS:
            return False if word in _NO_CAUSE and codes.censored is None else None
        # In a frame's cause of death, say, a blank is no cause. It must never become an event.
        if meanings.is_missing(value) and (meanings.file or codes.censored is not None):
            return None
        refuse_error_cell(value)
        return codes.otherwise

    return rule


def hint_of(label: Label) -> bool | None:
    """Whether a value label seems to name the event."""
    if (text := code_of(label)) in _WORDS or not isinstance(text, str):
        return _WORDS.get(text)
    is_event = bool(_SAYS_EVENT.search(text)) and not re.search(r"free\b", text)
    if bool(_SAYS_CENSORED.search(text)) != is_event:
        return is_event != bool(_NEGATION.search(text))
    if is_event:  # as in "alive with relapse"
        return None
    return False if _NEGATION.search(text) else None


def _says_censored(label: Label) -> bool:
    """Among causes, "non-cancer death" and "death without relapse" do not."""
    is_plain = isinstance(label, str) and (_SAYS_CENSORED.search(label) or label.startswith("no "))
    return bool(is_plain) and hint_of(label) is False


def usual_word(value: Label) -> bool | None:
    """Whether a status that speaks for itself is an event."""
    if isinstance(code := code_of(value), str) and (both := _CODE_AND_WORD.fullmatch(code)):
        return both[1] == "1" if hint_of(both[2]) in (None, both[1] == "1") else None
    return _WORDS.get(code)


def _usual_words(meanings: Meanings, raw: Raw, takes_causes: bool) -> Any:
    labels = {c: own for c, own in raw.value_labels.items() if code_of(own) not in NO_STATUS}
    # Where labels say which code is the event, a bare 0 or 1 counts only if they all agree.
    hints = {code: hint_of(label) for code, label in labels.items() if code_of(code) in _WORDS}
    agree = all(hint in (None, _WORDS[code_of(code)]) for code, hint in hints.items())
    agree &= all(code_of(own) not in _WORDS for code, own in labels.items() if code not in hints)
    has_causes = takes_causes and any(map(is_further_cause, labels))
    if hints and all(hint is None for hint in hints.values()) and not has_causes:
        meanings.notes.caution(
            f"{raw.name} is labelled {_quoted(labels)}, and 1 counts as the event; "
            "say which it is with event_value"
        )

    def rule(value: Label) -> int | None:
        label = code_of(raw.value_labels.get(value, value))
        if meanings.is_missing(value) or label in NO_STATUS:
            return None
        refuse_error_cell(value)
        if value in labels and label in _WORDS:
            return _WORDS[label]
        if has_causes and not hints.get(0) and code_of(value) == 0:
            return 0
        if (
            takes_causes
            and not hints.get(0)
            and (is_further_cause(value) or (has_causes and code_of(value) == 1))
        ):
            is_clear = not _says_censored(label) and (has_causes or agree)
            return 1 if is_clear else ODD
        return ODD if not agree or (word := usual_word(value)) is None else word

    return rule


def _quoted(labels: Mapping[Label, str]) -> str:
    pairs = list(labels.items())[:10]
    return ", ".join(f"{str(code).removesuffix('.0')} = {label!r}" for code, label in pairs)


def unknown_code(meanings: Meanings, row: int, codes: Codes, takes_causes: bool) -> RowError:
    raw = meanings.batch.columns["event"]
    code = meanings.cell(raw, row)
    shown = f"{raw.value_labels.get(code, code)!r:.60}"
    if codes.is_strict:
        remedy = 'add it to one, or let nan_policy="omit" drop and count such rows'
        problem = f"{shown} is in neither event_value nor censored_value; {remedy}"
        return RowError(raw.name, row, problem)
    remedy = "say which codes are events with event_value (or censored with censored_value)"
    if takes_causes:
        remedy = "name the censored codes with censored_value (or all the causes with event_value)"
    else:
        remedy += (
            ". If the codes are competing causes, choose one with cause, or use "
            "cumulative_incidence and gray_test"
        )
    if raw.value_labels:
        problem = f"{shown} is not clear from the labels {_quoted(raw.value_labels)}; {remedy}"
        return RowError(raw.name, row, problem)
    numbers = "0, 1, 2, ..." if takes_causes else "0/1"
    problem = f"{shown} is not {numbers}, true/false, yes/no or dead/alive; {remedy}"
    return RowError(raw.name, row, problem)
