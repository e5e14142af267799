"""A test of ``where`` on text, categories or objects."""

import datetime
import re
from collections.abc import Callable
from itertools import chain, compress
from typing import Any

import numpy as np

from fastsurv._errors import InputError, RowError
from fastsurv._records.follow_up import date_rule
from fastsurv._records.labels import in_use
from fastsurv._records.meanings import Meanings, numerals
from fastsurv._records.notes import Topic
from fastsurv._records.values import first
from fastsurv._records.verdicts import (
    COMPARE,
    MAX_LISTED,
    TRUTH,
    Verdict,
    as_moment,
    as_number,
    is_date,
    no_truth,
    spellings,
)
from fastsurv._records.words import code_of
from fastsurv._request.conditions import Test
from fastsurv._runtime.arrays import looked_up
from fastsurv._sources.column import Column, either
from fastsurv._types import Array, Label


def verdict_by_level(meanings: Meanings, test: Test, column: Column) -> Verdict:
    """Test each distinct value once, and then look the rows up."""
    assert column.levels is not None
    levels = _Levels(meanings, test, column)
    verdict = levels.verdict()

    def of_rows(flags: Array | None) -> Array | None:
        if flags is None or not flags.any():
            return None
        rows = looked_up(flags, column.values, meanings.workers)
        return rows if column.missing is None else rows & ~column.missing

    passes, missing = of_rows(verdict.passes), None
    if test.kind == "missing":
        passes = either(passes, column.missing)
    elif test.kind == "not in":
        missing = either(of_rows(verdict.missing), column.missing)
    return Verdict(
        np.zeros(column.values.size, bool) if passes is None else passes,
        missing,
        of_rows(verdict.unreadable),
        lambda row: verdict.problem(int(column.values[row])),
    )


class _Levels:
    """A test of the distinct values of a column, which may be of any kind."""

    def __init__(self, meanings: Meanings, test: Test, column: Column) -> None:
        assert column.levels is not None
        self.meanings, self.test, self.column = meanings, test, column
        self.raw, self.values = meanings.batch.columns[test.column], column.levels.tolist()
        named = {value.strip() for value in test.values if isinstance(value, str)}
        self.texts = [
            own.strip() if isinstance(own := self.raw.value_labels.get(v, v), str) else None
            for v in self.values
        ]
        is_label = bool(named) and not any(map(is_date, named)) and test.kind not in COMPARE
        spelt = meanings.file is not None or not is_label
        gaps = [spelt and meanings.is_missing(value, is_label) for value in self.values]
        unnamed = [text not in named for text in self.texts]
        self.missing = np.array(gaps, bool) & np.array(unnamed, bool)

    def verdict(self) -> Verdict:
        kind, given = self.test.kind, self.test.values
        if kind in ("missing", "present"):
            return Verdict(self.missing ^ (kind == "present"))
        if kind in ("true", "false"):
            truth = self._read(lambda value: TRUTH.get(code_of(value)))
            return self._unless_unreadable(truth == (kind == "true"), truth, no_truth)
        holds_dates = any(isinstance(value, datetime.date) for value in self.values[:1])
        if holds_dates or (given and all(map(is_date, given))):
            return self._of_dates()
        return self._ordered(given[0]) if kind in COMPARE else self._equal()

    def _read(self, rule: Callable[[Any], Any]) -> Array:
        pairs = zip(self.values, self.missing, strict=True)
        return np.array([None if gap else rule(value) for value, gap in pairs], object)

    def _unless_unreadable(self, passes: Array, read: Array, problem: Any) -> Verdict:
        unread = np.array([own is None for own in read], bool)
        return Verdict(
            passes.astype(bool) & ~unread,
            self.missing,
            unread & ~self.missing,
            lambda i: problem(self.values[i]),
        )

    def _decided(self, read: Array, wanted: dict[Any, Any], problem: Any) -> Verdict:
        kind = self.test.kind
        if kind in COMPARE:
            (bound,) = wanted.values()
            passes = [own is not None and COMPARE[kind](own, bound) for own in read]
        else:
            sought, present = set(wanted.values()), set(read[in_use(self.column)])
            passes = [(own in sought) == (kind == "in") for own in read]
            matched = (value for value, own in wanted.items() if own in present)
            self.meanings.notes.add(Topic.MATCHED, self.test.column, matched)
        return self._unless_unreadable(np.array(passes, bool), read, problem)

    def _of_dates(self) -> Verdict:
        rule, faults = date_rule(self.meanings, [self.test.column], self.raw), {}

        def moment(value: Label) -> int | None:
            try:
                return rule(value)
            except ValueError as error:
                faults[value] = str(error)
                return None

        wanted = {value: as_moment(value) for value in self.test.values}
        return self._decided(self._read(moment), wanted, faults.get)

    def _numbers(self) -> Array:
        numbers = self._read(_plain_number)
        texts = [v.strip() if isinstance(v, str) else None for v in self._read(lambda v: v)]
        if any(text and re.search(r"\d", text) for text in texts):
            text, meanings = numerals().only_numbers(texts), self.meanings
            try:
                by_default = meanings.batch.point_by_default
                parsed = numerals().parse_numbers("", text, meanings.decimal_mark, by_default)
            except RowError as error:
                row = first(self.column.values == error.row)
                raise RowError(self.raw.name, row, error.problem) from None
            known = ~parsed.is_missing()
            numbers[known] = parsed.values[known].tolist()
        return numbers

    def _ordered(self, bound: Any) -> Verdict:
        """By a scale's own order; else as numbers if the bound is one; else by the alphabet."""
        labels, listing = self.raw.value_labels, self.column.listing()
        scale = {label: i for i, label in enumerate(listing.labels)} if listing.is_ordered else {}
        if codes := [code for code, label in labels.items() if label == bound]:
            return self._decided(self._read(lambda code: code), {bound: codes[0]}, str)
        if isinstance(bound, str) and bound in scale:
            return self._decided(self._read(scale.get), {bound: scale[bound]}, str)
        if (number := as_number(bound)) is not None:
            return self._decided(self._numbers(), {bound: number}, _no_number)
        if scale or labels:
            known = list(scale or labels.values())[:MAX_LISTED]
            raise InputError(f"{self.raw.name} has the scale {known}, which lacks {bound!r:.60}")
        if not re.search(r"\d", bound):  # unlike a code such as C50, a word has no place there
            self.meanings.notes.caution(
                f"{self.raw.name} has no order of its own, so it is compared with {bound!r:.60} by "
                "the alphabet; if that is not meant, list the values with `in`"
            )
        text = self._read(lambda value: value.strip() if isinstance(value, str) else None)
        return self._decided(text, {bound: bound}, lambda value: f"{value!r:.60} is not text")

    def _equal(self) -> Verdict:
        """Text matches text as it is spelt. A number matches however the other is spelt."""
        given, numbers = self.test.values, self._read(_plain_number)
        sought: dict[tuple[str, Any], Any] = {}  # from what a level could be to the value named
        for value in given:
            if isinstance(value, str):
                sought |= {("text", own): value for own in spellings(value)}
                sought["typed", as_number(value)] = value
            else:
                sought["truth" if isinstance(value, bool) else "number", value] = value
        sought.pop(("typed", None), None)
        parsed = self._numbers() if any(kind == "number" for kind, _ in sought) else numbers
        found, seeks_truth = [], any(kind == "truth" for kind, _ in sought)
        for value, text, typed, number in zip(
            self.values, self.texts, numbers, parsed, strict=True
        ):
            keys = [("text", text), ("text", value), ("typed", typed), ("number", number)]
            if seeks_truth:
                keys.append(("truth", TRUTH.get(code_of(value))))
            found.append([sought[key] for key in keys if key in sought])
        present = chain.from_iterable(compress(found, in_use(self.column)))
        self.meanings.notes.add(Topic.MATCHED, self.test.column, present)
        passes = np.array([bool(own) for own in found], bool) ^ (self.test.kind == "not in")
        return Verdict(passes & ~self.missing, self.missing)


def _plain_number(value: Any) -> Any:
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(1)
    if isinstance(value, int | str) or not hasattr(value, "__float__"):
        return value if isinstance(value, int) else None
    return float(value)


def _no_number(value: Label) -> str:
    return f"{value!r:.60} is not a number, so it cannot be compared with one"
