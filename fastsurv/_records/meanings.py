"""What one file's cells mean: numbers, follow-up, events and labels."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._errors import RowError
from fastsurv._records import dates, numerals
from fastsurv._records.cells import MISSING, by_value, is_text, trimmed
from fastsurv._records.values import code_list, first
from fastsurv._sources.containers import Column, as_column, either, if_any, object_array
from fastsurv._sources.files.batches import Batch, plain_name
from fastsurv._sources.files.file import File

_EVENT_WORDS = dict.fromkeys(("true", "t", "yes", "y", "dead", "died", "event", 1.0), True)
_EVENT_WORDS |= dict.fromkeys(("false", "f", "no", "n", "alive", "censored", 0.0), False)
_TRUTH: dict[Any, float] = {"true": 1.0, "false": 0.0}
_MAX_SPELLINGS = 100_000


def _event_key(value: Any) -> str | float:
    text = plain_name(value)
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return text


@dataclass
class Meanings:
    """Each convention is settled once for the whole file, by the first cell that shows it."""

    file: File
    reread: Callable[[], Iterator[Batch]]
    numeric: Sequence[str]
    dated: Sequence[str]
    spellings: dict[str, set[str]] = field(default_factory=dict)  # of labels, per column

    @property
    def missing(self) -> Sequence[str]:
        return MISSING if self.file.missing is None else self.file.missing

    def _shown(self, names: Sequence[str], by: Callable[[Any], str | None]) -> str | None:
        texts = (
            b.columns[name] for b in self.reread() for name in names if is_text(b.columns[name])
        )
        return next(filter(None, (by(trimmed(text, self.missing)) for text in texts)), None)

    @cached_property
    def decimal_mark(self) -> str | None:
        return self.file.decimal or self._shown(
            self.numeric, lambda text: numerals.shown_mark(_unmarked(text))
        )

    @cached_property
    def date_order(self) -> str | None:
        return self._shown(
            self.dated, lambda text: dates.shown_order(text.unique().drop_null().to_pylist())
        )

    @cached_property
    def missing_numbers(self) -> list[float]:
        """Codes such as 999, which are missing however they are stored or spelt."""
        keys = map(_event_key, self.missing)
        return [key for key in keys if isinstance(key, float) and key == key]

    def _less_codes(self, column: Column) -> Column:
        if not self.missing_numbers:
            return column
        coded = if_any(np.isin(column.decoded(), self.missing_numbers))
        return column._replace(missing=either(column.missing, coded))

    def numbers(self, batch: Batch, name: str) -> Column:
        array = batch.columns[name]
        if is_text(array):
            return self._parsed(batch, name, trimmed(array, self.missing))
        column = as_column(name, array)
        if column.values.dtype.kind == "m":  # in days, as follow-up from dates is
            return column._replace(values=column.values / np.timedelta64(1, "D"))
        return self._less_codes(column)

    def _parsed(self, batch: Batch, name: str, text: Any) -> Column:
        return self._less_codes(
            numerals.parse_numbers(name, text, lambda: self.decimal_mark, batch.point_by_default)
        )

    def marked_times(self, batch: Batch, name: str) -> tuple[Column, Column]:
        """Times, and events: all those that are not written with a + after them."""
        if not is_text(batch.columns[name]):
            times = self.numbers(batch, name)
            return times, Column(np.ones(times.values.size, bool))
        text = trimmed(batch.columns[name], self.missing)
        events = as_column(name, pc.invert(pc.ends_with(text, "+")))
        return self._parsed(batch, name, _unmarked(text)), events

    def follow_up(self, batch: Batch, start: str, end: str) -> Column:
        """Days from one date column to another."""
        a, b = (self._moments(name, batch.columns[name]) for name in (start, end))
        missing = either(a.missing, b.missing)
        elapsed = (b.values - a.values) * (True if missing is None else ~missing)
        if (elapsed < 0).any():
            row = first(elapsed < 0)
            raise RowError(
                end,
                row,
                f"{batch.columns[end][row]} is before the start, {batch.columns[start][row]}",
            )
        return Column(elapsed / dates.DAY, missing)

    def _moments(self, name: str, array: Any) -> Column:
        if pa.types.is_date(array.type) or pa.types.is_timestamp(array.type):
            moments = array.cast(pa.timestamp("us", getattr(array.type, "tz", None)), safe=False)
            return as_column(name, moments.cast(pa.int64()))

        def rule(value: Any) -> int | None:
            if self._is_missing(value):
                return None
            return dates.microseconds(value, self.file.date_format, lambda: self.date_order)

        codes, meanings = by_value(name, array, rule)
        return codes._replace(values=np.array([m or 0 for m in meanings], np.int64)[codes.values])

    def _is_missing(self, value: Any) -> bool:
        if isinstance(value, str) and value.strip() in ("", *self.missing):
            return True
        return bool(self.missing_numbers) and _event_key(value) in self.missing_numbers

    def events(self, batch: Batch, name: str, options: Mapping[str, Any]) -> Column:
        array, labels = batch.columns[name], batch.value_labels.get(name, {})
        censored = options.get("censored_value")
        chosen = options.get("event_value") if censored is None else censored
        if chosen is None and not labels and not is_text(array):
            return self._less_codes(as_column(name, array))
        codes = set() if chosen is None else set(map(_event_key, code_list(chosen)))
        # Where labels say which code is the event, a bare 0 or 1 counts only if they all agree.
        said = {code: _EVENT_WORDS.get(_event_key(label)) for code, label in labels.items()}
        codes_agree = all(word in (None, _EVENT_WORDS.get(code)) for code, word in said.items())

        def rule(value: Any) -> bool | None:
            if self._is_missing(value):
                return None
            _refuse_error_cell(value)
            label, code = _event_key(labels.get(value, value)), _event_key(value)
            if chosen is not None:
                keys = {label, code, _TRUTH.get(code, code)}
                return codes.isdisjoint(keys) == (censored is not None)
            if label in _EVENT_WORDS or (codes_agree and code in _EVENT_WORDS):
                return _EVENT_WORDS[label if label in _EVENT_WORDS else code]
            raise ValueError(
                f"{labels.get(value, value)!r:.60} is not 0/1, true/false, yes/no or dead/alive; "
                "say which codes are events with event_value (or censored with censored_value)"
            )

        column, meanings = by_value(name, array, rule)
        return column._replace(values=np.array(list(map(bool, meanings)))[column.values])

    def labels(self, batch: Batch, name: str) -> Column:
        array = batch.as_labels.get(name, batch.columns[name])
        value_labels = batch.value_labels.get(name, {})
        if not is_text(array) and not value_labels:
            return self._less_codes(as_column(name, array))
        seen = self.spellings.setdefault(name, set())

        def rule(value: Any) -> str | None:
            if self._is_missing(value):
                return None
            _refuse_error_cell(value)
            text = value if isinstance(value, str) else repr(value).removesuffix(".0")
            text = unicodedata.normalize("NFC", value_labels.get(value, text))
            if len(seen) < _MAX_SPELLINGS:
                seen.add(text)
            return text.strip()

        column, meanings = by_value(name, array, rule)
        declared = [
            rule(code) for code in sorted(value_labels, key=lambda c: (isinstance(c, str), c))
        ]
        levels = {label: None for label in (*declared, *meanings) if label is not None}
        place = {label: i for i, label in enumerate(levels)}
        recode = np.array([place.get(label, 0) for label in meanings], np.int32)
        codes = column.values if (recode == np.arange(recode.size)).all() else recode[column.values]
        order: Any = "levels" if value_labels or name in batch.categoricals else "sorted"
        is_ordered = name in batch.categoricals and array.type.ordered
        return Column(
            codes, column.missing, object_array(list(levels)), "ordered" if is_ordered else order
        )


def _refuse_error_cell(value: Any) -> None:
    if isinstance(value, str) and re.fullmatch(r"#[A-Z/0]+[!?]", value.strip()):
        raise ValueError(f"{value!r} is a spreadsheet error")


def _unmarked(text: Any) -> Any:
    return pc.replace_substring_regex(text, r"(\S)\s*\+$", r"\1")
