"""What one batch's cells mean as numbers and labels.

The rules are the same for every source, but for what only a file needs, since its cells have no
types: there, text labels are trimmed and may mean missing, and durations are read as days.
"""

import datetime
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from fastsurv._errors import InputError, RowError, optional
from fastsurv._records.labels import encode, in_use
from fastsurv._records.notes import Notes, Topic
from fastsurv._records.values import as_times, first
from fastsurv._records.words import code_of, missing_words, refuse_error_cell, without_zeros
from fastsurv._runtime.arrays import code_type, looked_up
from fastsurv._sources.batch import Batch, Raw
from fastsurv._sources.column import Column, if_any, object_array
from fastsurv._sources.containers import as_column, dictionary_order
from fastsurv._sources.files.file import File
from fastsurv._sources.orders import SORTED, Listing
from fastsurv._types import Array, Arrow, Label

T = TypeVar("T")

_ARROW_TEXT = ("string", "large_string", "string_view", "binary", "large_binary")


def is_arrow_text(cells: object) -> bool:
    kind = getattr(cells, "type", None)
    return kind is not None and str(getattr(kind, "value_type", kind)) in _ARROW_TEXT


def is_text(column: Column) -> bool:
    levels = column.values[:0] if column.levels is None else column.levels
    return levels.dtype.kind == "U" or (levels.size > 0 and all(isinstance(v, str) for v in levels))


def numerals() -> ModuleType:
    optional("pyarrow", "io")
    from fastsurv._records import numerals

    return numerals


@dataclass(slots=True)
class Meanings:
    """An excluded row is missing in every column, so nothing in it can raise."""

    batch: Batch
    workers: int | None
    notes: Notes
    numeric: Sequence[str] = ()  # the roles that hold numbers, and so share a decimal mark
    excluded: Array | None = None
    excluded_in: Callable[[Batch], Array | None] = lambda _: None  # the same for another batch

    @property
    def file(self) -> File | None:
        return self.batch.origin.file if self.batch.origin else None

    @property
    def date_format(self) -> str | None:
        return self.file.date_format if self.file else None

    @property
    def declared(self) -> Sequence[str]:
        """The missing values that the caller has named."""
        return (self.file.missing or ()) + self.file.also_missing if self.file else ()

    def _missing_numbers(self) -> list[float]:
        """Codes such as 999, which are missing however they are stored or spelt."""
        return [c for c in map(code_of, self.declared) if isinstance(c, float)]

    def is_missing(self, value: Label, is_label: bool = False) -> bool:
        if isinstance(value, str) and value.strip() in ("", *missing_words(self.file, is_label)):
            return True
        return bool(self.declared) and code_of(value) in self._missing_numbers()

    def column(self, raw: Raw) -> Column:
        cells = raw.cells
        if self.batch.origin and "binary" in str(getattr(cells, "type", "")):
            cells = cells.cast("string")
        column = as_column(raw.name, cells, self.workers)
        if raw.is_listed and hasattr(getattr(cells, "type", None), "ordered"):
            column = column._replace(order=dictionary_order(cells))
        elif raw.is_listed is False and column.order == "levels":
            column = column._replace(order=SORTED)
        if self.batch.origin and (codes := self._missing_numbers()):
            column = column.without(if_any(np.isin(column.decoded(), codes)))
        self.check_size(raw, column.values.size)
        return column.without(self.excluded)

    def check_size(self, raw: Raw, size: int) -> None:
        if self.excluded is not None and self.excluded.size != size:
            raise InputError(
                f"{raw.name} has {size:,} rows, but where or the dates have "
                f"{self.excluded.size:,}; all columns must be equally long"
            )

    def _text_or_column(self, raw: Raw) -> Arrow | Column:
        cells = raw.cells if is_arrow_text(raw.cells) else self.column(raw)
        if not isinstance(cells, Column):
            self.check_size(raw, len(cells))
        elif not is_text(cells):
            return cells
        return numerals().as_text(cells, missing_words(self.file), self.excluded)

    def settled(self, roles: Sequence[str], shown: Callable[[Arrow], str | None]) -> str | None:
        """A convention of the whole file, from the first cell that shows it."""
        origin = self.batch.origin
        settled = origin.settled if origin else {}
        if (key := (roles[0], shown.__name__)) not in settled:
            each = (
                (
                    replace(self, batch=own, excluded=self.excluded_in(own))
                    for own in origin.reread()
                )
                if origin
                else [self]
            )
            texts = (m._text_or_column(m.batch.columns[r].untyped()) for m in each for r in roles)
            found = (shown(text) for text in texts if not isinstance(text, Column))
            settled[key] = next(filter(None, found), None)
        if self.batch.is_partition and settled[key]:  # another could show another
            name = f"{shown.__name__}: {self.batch.columns[roles[0]].name}"
            self.notes.add(Topic.CONVENTION, name, [settled[key]])
        return settled[key]

    def decimal_mark(self) -> str | None:
        given = self.file and self.file.decimal
        return given or self.settled(self.numeric, numerals().shown_mark)

    def coded(self, raw: Raw) -> Column:
        """The column with levels, and with NaN marked missing."""
        column = self.column(raw)
        if column.levels is not None:
            return column
        codes, levels = encode(column, self.workers, missing := column.all_missing())
        return Column(codes, missing, levels.values)

    def by_value(self, raw: Raw, rule: Callable[[Any], T | None]) -> tuple[Column, list[T | None]]:
        """A code per row, and what ``rule`` makes of each: None if missing, or a ValueError."""
        column = self.coded(raw)
        assert column.levels is not None
        meanings: list[T | None] = []
        for code, value in enumerate(column.levels.tolist()):
            try:
                meanings.append(rule(value))
            except ValueError as error:
                meanings.append(None)
                if (bad := (column.values == code) & ~column.is_missing()).any():
                    raise RowError(raw.name, first(bad), str(error)) from None
        if (absent := np.array([meaning is None for meaning in meanings])).any():
            column = column.without(if_any(looked_up(absent, column.values, self.workers)))
        return column, meanings or [None]

    def as_spelt(self, raw: Raw) -> Raw:
        """The text again, if a parser has read fractions by a mark that is not the file's."""
        if raw.mark is None:
            return raw
        mark = self.decimal_mark() or ("." if self.batch.point_by_default else None)
        return raw if mark == raw.mark else raw.untyped()

    def numbers(self, raw: Raw, days_per_unit: float | None = None) -> Column:
        """Durations are counted in units of ``days_per_unit``, if that is given."""
        cells = self._text_or_column(self.as_spelt(raw))
        if not isinstance(cells, Column):
            column = self._parsed(raw, cells)
            scales = raw.is_days and days_per_unit
            return column._replace(values=column.values / days_per_unit) if scales else column
        if (days_per_unit or self.batch.origin) and _holds_durations(cells):
            ticks, unit = as_times(raw.name, cells.filled())
            days = ticks / (np.timedelta64(1, "D") / np.ones((), unit))
            return Column(np.divide(days, days_per_unit or 1, out=days), cells.missing)
        return cells

    def _parsed(self, raw: Raw, text: Arrow) -> Column:
        by_default = self.batch.point_by_default
        column = numerals().parse_numbers(raw.name, text, self.decimal_mark, by_default)
        coded = if_any(np.isin(column.values, self._missing_numbers())) if self.declared else None
        return column.without(coded)

    def marked_times(self, raw: Raw, days_per_unit: float | None) -> tuple[Column, Column]:
        """Times, and events: all those that are not written with a + after them."""
        if isinstance(cells := self._text_or_column(raw), Column):
            return self.numbers(raw, days_per_unit), Column(np.ones(cells.values.size, bool))
        text, events = numerals().split_marks(cells)
        return self._parsed(raw, text), Column(as_column(raw.name, events).values)

    def cell(self, raw: Raw, row: int) -> Label:
        """As it is stored; None if it has no value at all."""
        column = as_column(raw.name, raw.untyped().cells).take(slice(row, row + 1))
        return None if column.missing is not None else column.decoded().tolist()[0]

    def identifiers(self, raw: Raw) -> Column:
        """As ``labels``, but with too many to look at one by one. Value labels play no part."""
        if self.batch.origin and is_arrow_text(raw.cells):
            text = numerals().as_identifiers(raw.cells, missing_words(self.file, True))
            raw = raw._replace(cells=text)
        return self.column(raw)

    def labels(self, raw: Raw, is_unified: bool = False) -> Column:
        """``is_unified`` makes one label of a number that files spell or store differently."""
        if self.batch.origin is None:
            return self.column(raw)
        raw = raw if raw.as_labels is None else raw._replace(cells=raw.as_labels)
        if raw.value_labels or is_arrow_text(raw.cells):
            return self._text_labels(raw, is_unified)
        column = self.column(raw)
        stored = column.values if column.levels is None else column.levels
        if stored.dtype.kind != "f":
            return column
        self.notes.add(Topic.FLOAT_BYTES, raw.name, [stored.itemsize])
        if not is_unified:
            return column
        coded, short = self.by_value(raw, _shortest)
        return Column(looked_up(np.array(short, float), coded.values), coded.missing)

    def _text_labels(self, raw: Raw, is_unified: bool) -> Column:
        named = _distinct_labels(raw.value_labels)

        def spelt(value: Label) -> str:
            text = value if isinstance(value, str) else repr(value).removesuffix(".0")
            return unicodedata.normalize("NFC", named.get(value, text))

        def rule(value: Label) -> str | None:
            if self.is_missing(value, is_label=True):
                return None
            return without_zeros(spelt(value).strip()) if is_unified else spelt(value).strip()

        def checked(value: Label) -> str | None:
            if (label := rule(value)) is not None:
                refuse_error_cell(value)
            return label

        column, meanings = self.by_value(raw, checked)
        assert column.levels is not None
        seen = set(map(spelt, column.levels[in_use(column)].tolist()))
        self.notes.add(Topic.SPELLING, raw.name, seen)
        if len(set(map(without_zeros, seen))) < len(seen):
            self.notes.add(Topic.BOTH_SPELLINGS, raw.name, ())
        order = column.listing()
        if named:
            in_order = sorted(named, key=lambda code: (isinstance(code, str), code))
            order = Listing((*in_order, *column.levels.tolist()))
        levels = dict.fromkeys(label for label in meanings if label is not None)
        place = {label: i for i, label in enumerate(levels)}
        recode: Array = np.array([place.get(m or "", 0) for m in meanings], code_type(len(levels)))
        codes = looked_up(recode, column.values)
        return Column(codes, column.missing, object_array(list(levels)), order.renamed(rule))


def _shortest(value: float) -> float:
    """A float32 as the number that it prints as."""
    with np.errstate(over="ignore"):
        return float(str(single)) if float(single := np.float32(value)) == value else value


def _holds_durations(column: Column) -> bool:
    values = column.values if column.levels is None else column.levels
    return values.size > 0 and isinstance(values[0], datetime.timedelta | np.timedelta64)


def _distinct_labels(labels: Mapping[Label, str]) -> dict[Label, str]:
    """Codes that share a label stay apart, as "Other (3)" and "Other (9)"."""
    uses = Counter(label.strip() for label in labels.values())
    return {
        code: f"{label} ({str(code).removesuffix('.0')})" if uses[label.strip()] > 1 else label
        for code, label in labels.items()
    }
