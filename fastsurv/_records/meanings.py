"""What one batch's cells mean: numbers, follow-up, events and labels.

The rules are the same for every source, but for what only a file needs, since its cells have no
types: there, text labels are trimmed and may mean missing, and durations are read as days.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence, Set
from dataclasses import dataclass
from functools import cache
from numbers import Number
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from fastsurv._errors import RowError, optional, plain_name
from fastsurv._kernels.columns import ODD
from fastsurv._records import dates
from fastsurv._records.labels import encode
from fastsurv._records.values import first
from fastsurv._runtime.arrays import code_type, looked_up, screened
from fastsurv._sources.batch import Batch, Raw
from fastsurv._sources.column import Column, either, if_any, object_array
from fastsurv._sources.containers import as_column, dictionary_order
from fastsurv._sources.orders import SORTED, Listing
from fastsurv._types import Array, Arrow, Label

T = TypeVar("T")

MISSING = ("NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "#N/A", ".")
_EVENT_WORDS: dict[Label, bool] = dict.fromkeys(("t", "yes", "y", "dead", "died", "event", 1), True)
_EVENT_WORDS |= dict.fromkeys(("f", "no", "n", "alive", "censored", 0), False)
_ARROW_TEXT = ("string", "large_string", "string_view", "binary", "large_binary")
_MAX_SPELLINGS = 100_000


def _code(value: Label) -> Label:
    """An event code, however it is spelt."""
    if not isinstance(value, str):
        return value
    text = plain_name(value)
    try:
        number = float({"true": "1", "false": "0"}.get(text, text).replace(",", "."))
    except ValueError:
        return text
    return number if number == number else text


def _is_arrow_text(cells: object) -> bool:
    kind = getattr(cells, "type", None)
    return str(getattr(kind, "value_type", kind)) in _ARROW_TEXT


def _is_text(column: Column) -> bool:
    levels = column.values[:0] if column.levels is None else column.levels
    return levels.dtype.kind == "U" or (levels.size > 0 and all(isinstance(v, str) for v in levels))


def holds_text(raw: Raw) -> bool:
    return _is_arrow_text(raw.cells) or _is_text(as_column(raw.name, raw.cells))


def _numerals() -> ModuleType:
    optional("pyarrow", "io")
    from fastsurv._records import numerals

    return numerals


@dataclass(slots=True)
class Meanings:
    batch: Batch
    numeric: Sequence[str]  # the roles that hold numbers, and so share a decimal mark
    workers: int | None

    @property
    def declared(self) -> Sequence[str] | None:
        return self.batch.origin.file.missing if self.batch.origin else None

    @property
    def missing(self) -> Sequence[str]:
        return MISSING if self.declared is None else self.declared

    def _missing_numbers(self) -> list[float]:
        """Codes such as 999, which are missing however they are stored or spelt."""
        return [c for c in map(_code, self.declared or ()) if isinstance(c, float)]

    def _is_missing(self, value: Label) -> bool:
        spelt = isinstance(value, str) and value.strip() in ("", *self.missing)
        return spelt or (bool(self.declared) and _code(value) in self._missing_numbers())

    def _column(self, raw: Raw) -> Column:
        cells = raw.cells
        if self.batch.origin and "binary" in str(getattr(cells, "type", "")):
            cells = cells.cast("string")
        column = as_column(raw.name, cells, self.workers)
        if raw.is_listed and hasattr(getattr(cells, "type", None), "ordered"):
            column = column._replace(order=dictionary_order(cells))
        elif raw.is_listed is False and column.order == "levels":
            column = column._replace(order=SORTED)
        if self.declared and (codes := self._missing_numbers()):
            coded = if_any(np.isin(column.decoded(), codes))
            return column._replace(missing=either(column.missing, coded))
        return column

    def _text_or_column(self, raw: Raw) -> Arrow | Column:
        cells = raw.cells if _is_arrow_text(raw.cells) else self._column(raw)
        if isinstance(cells, Column) and not _is_text(cells):
            return cells
        return _numerals().as_text(cells, self.missing)

    def _settled(self, roles: Sequence[str], shown: Callable[[Arrow], str | None]) -> str | None:
        """A convention of the whole file, from the first cell that shows it."""
        origin = self.batch.origin
        if self.batch.is_partition:  # another partition could show another
            return None
        settled = origin.settled if origin else {}
        if roles[0] not in settled:
            batches = origin.reread() if origin else [self.batch]
            texts = (self._text_or_column(b.columns[role]) for b in batches for role in roles)
            found = (shown(text) for text in texts if not isinstance(text, Column))
            settled[roles[0]] = next(filter(None, found), None)
        return settled[roles[0]]

    def _by_value(self, raw: Raw, rule: Callable[[Any], T | None]) -> tuple[Column, list[T | None]]:
        """A code per row, and what ``rule`` makes of each: None if missing, or a ValueError."""
        column = self._column(raw)
        missing, values = column.all_missing(), column.levels
        codes = column.values
        if values is None:
            codes, levels = encode(column, self.workers, missing)
            values = levels.values
        meanings: list[T | None] = []
        for code, value in enumerate(values.tolist()):
            try:
                meanings.append(rule(value))
            except ValueError as error:
                meanings.append(None)
                if (bad := (codes == code) & ~column.is_missing()).any():
                    raise RowError(raw.name, first(bad), str(error)) from None
        if (absent := np.array([meaning is None for meaning in meanings])).any():
            missing = either(missing, if_any(looked_up(absent, codes, self.workers)))
        return Column(codes, missing, values, column.order), meanings or [None]

    def numbers(self, raw: Raw) -> Column:
        cells = self._text_or_column(raw)
        if not isinstance(cells, Column):
            return self._parsed(raw, cells)
        if self.batch.origin and cells.values.dtype.kind == "m":
            return cells._replace(values=cells.values / np.timedelta64(1, "D"))
        return cells

    def _parsed(self, raw: Raw, text: Arrow) -> Column:
        numerals, origin = _numerals(), self.batch.origin

        def mark() -> str | None:
            return (origin and origin.file.decimal) or self._settled(
                self.numeric, lambda own: numerals.shown_mark(numerals.split_marks(own)[0])
            )

        column = numerals.parse_numbers(raw.name, text, mark, self.batch.point_by_default)
        coded = if_any(np.isin(column.values, self._missing_numbers())) if self.declared else None
        return column._replace(missing=either(column.missing, coded))

    def marked_times(self, raw: Raw) -> tuple[Column, Column]:
        """Times, and events: all those that are not written with a + after them."""
        if isinstance(cells := self._text_or_column(raw), Column):
            return self.numbers(raw), Column(np.ones(cells.values.size, bool))
        text, events = _numerals().split_marks(cells)
        return self._parsed(raw, text), Column(as_column(raw.name, events).values)

    def follow_up(self, start: Raw, end: Raw) -> Column:
        """Days from one date column to another."""
        a, b = self._moments(start), self._moments(end)
        missing = either(a.missing, b.missing)
        elapsed = (b.values - a.values) * (True if missing is None else ~missing)
        if (elapsed < 0).any():
            row = first(elapsed < 0)
            problem = f"{self.cell(end, row)} is before the start, {self.cell(start, row)}"
            raise RowError(end.name, row, problem)
        return Column(elapsed / dates.DAY, missing)

    def _moments(self, raw: Raw) -> Column:
        column = self._column(raw)
        if column.values.dtype.kind == "M":
            return column._replace(values=column.values.astype("M8[us]").view(np.int64))
        date_format = self.batch.origin.file.date_format if self.batch.origin else None

        @cache
        def order() -> str | None:
            return self._settled(
                ("start", "time"),
                lambda own: dates.shown_order(own.unique().drop_null().to_pylist()),
            )

        def rule(value: Label) -> int | None:
            return (
                None if self._is_missing(value) else dates.microseconds(value, date_format, order)
            )

        codes, meanings = self._by_value(raw, rule)
        return Column(looked_up(np.array([m or 0 for m in meanings]), codes.values), codes.missing)

    def cell(self, raw: Raw, row: int) -> Label:
        return self._column(raw).take(slice(row, row + 1)).decoded().tolist()[0]

    def events(self, raw: Raw, event_value: Any, censored_value: Any) -> Column:
        """Booleans; or bytes that are ODD where a code is not understood."""
        column, labels = self._column(raw), raw.value_labels
        chosen = event_value if censored_value is None else censored_value
        listed = chosen if isinstance(chosen, Set) or np.ndim(chosen) else [chosen]
        codes = set() if chosen is None else set(map(_code, listed))
        if column.levels is None and not labels and column.values.dtype.kind in "biuf":
            if chosen is not None:
                found = np.zeros(column.values.size, bool)
                for code in (code for code in codes if isinstance(code, Number | np.bool_)):
                    found |= column.values == code
                return Column(found ^ (event_value is None), column.all_missing(self.workers))
            if column.values.dtype == bool:
                return column
            flags, fits = screened(column.values, 0.0, 1.0, True, self.workers)
            return (
                Column(flags.view(bool), column.missing)
                if fits
                else Column(flags, column.all_missing())
            )
        # Where labels say which code is the event, a bare 0 or 1 counts only if they all agree.
        said = {code: _EVENT_WORDS.get(_code(label)) for code, label in labels.items()}
        codes_agree = all(word in (None, _EVENT_WORDS.get(code)) for code, word in said.items())

        def rule(value: Label) -> int | None:
            label, code = _code(labels.get(value, value)), _code(value)
            if chosen is not None and self.batch.origin is None and isinstance(value, str):
                # Held as text on purpose: a blank may mean censored, and 250.1 is not 250.10.
                named = (
                    plain_name(c) == plain_name(value) if isinstance(c, str) else c == code
                    for c in listed
                )
                return any(named) == (event_value is not None)
            if self._is_missing(value) and (self.declared or code not in codes):
                return None
            _refuse_error_cell(value)
            if chosen is not None:
                return codes.isdisjoint({label, code}) == (event_value is None)
            return _EVENT_WORDS.get(label, _EVENT_WORDS.get(code, ODD) if codes_agree else ODD)

        column, meanings = self._by_value(raw._replace(cells=column), rule)
        table = np.array(
            [meaning or 0 for meaning in meanings], np.uint8 if ODD in meanings else bool
        )
        return Column(looked_up(table, column.values, self.workers), column.missing)

    def identifiers(self, raw: Raw) -> Column:
        """As ``labels``, but with too many to look at one by one. Value labels play no part."""
        if self.batch.origin and _is_arrow_text(raw.cells):
            raw = raw._replace(cells=_numerals().as_identifiers(raw.cells, self.missing))
        return self._column(raw)

    def labels(self, raw: Raw, seen: set[str]) -> Column:
        """``seen`` collects how a file spells them."""
        raw = raw if raw.as_labels is None else raw._replace(cells=raw.as_labels)
        if not (self.batch.origin and (raw.value_labels or _is_arrow_text(raw.cells))):
            return self._column(raw)

        def rule(value: Label) -> str | None:
            if self._is_missing(value):
                return None
            _refuse_error_cell(value)
            text = value if isinstance(value, str) else repr(value).removesuffix(".0")
            text = unicodedata.normalize("NFC", raw.value_labels.get(value, text))
            if len(seen) < _MAX_SPELLINGS:
                seen.add(text)
            return text.strip()

        column, meanings = self._by_value(raw, rule)
        in_order = sorted(raw.value_labels, key=lambda code: (isinstance(code, str), code))
        levels = dict.fromkeys(label for label in meanings if label is not None)
        place = {label: i for i, label in enumerate(levels)}
        recode: Array = np.array([place.get(m or "", 0) for m in meanings], code_type(len(levels)))
        order = column.listing().renamed(rule)
        if raw.value_labels:
            order = Listing((*in_order, *column.levels.tolist())).renamed(rule)  # type: ignore[union-attr]
        codes = looked_up(recode, column.values)
        return Column(codes, column.missing, object_array(list(levels)), order)


def _refuse_error_cell(value: Label) -> None:
    if isinstance(value, str) and re.fullmatch(r"#[A-Z/0]+[!?]", value.strip()):
        raise ValueError(f"{value!r} is a spreadsheet error")
