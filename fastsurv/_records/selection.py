"""``where``: which rows of a batch to keep."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from itertools import compress
from typing import Any

import numpy as np

from fastsurv._errors import InputError, RowError
from fastsurv._kernels.derived import NAT
from fastsurv._records import dates
from fastsurv._records.follow_up import typed_dates
from fastsurv._records.labels import encode, in_use
from fastsurv._records.level_tests import verdict_by_level
from fastsurv._records.meanings import Meanings
from fastsurv._records.notes import Topic
from fastsurv._records.values import first
from fastsurv._records.verdicts import (
    COMPARE,
    MAX_LISTED,
    Verdict,
    as_moment,
    as_number,
    is_date,
    no_truth,
)
from fastsurv._request.conditions import Condition, Test, tests_of
from fastsurv._runtime.arrays import looked_up, sample
from fastsurv._sources.batch import Raw
from fastsurv._sources.column import Column, either, if_any
from fastsurv._sources.matching import rows_with
from fastsurv._sources.ticks import DAY
from fastsurv._types import Array

_FEW = 6  # values, which are looked for one by one


def excluded_rows(meanings: Meanings, condition: Condition) -> Array | None:
    """Even if it excludes none, the mask shows how long the columns must be."""
    if not (tests := list(tests_of(condition))):
        return None
    verdicts = {id(test): verdict_of(meanings, test) for test in tests}
    raws = meanings.batch.columns
    if len(sizes := {own.passes.size for own in verdicts.values()}) > 1:
        raise InputError(
            f"the columns of where have {sorted(sizes)} rows; they must be equally long"
        )
    keep = _combined(condition, lambda test: verdicts[id(test)].passes)

    def turned_by(rows: Callable[[Verdict], Array | None]) -> Array | None:
        """The rows that would be kept if these passed their tests."""
        if all(rows(own) is None for own in verdicts.values()):
            return None
        loose = {key: either(own.passes, rows(own)) for key, own in verdicts.items()}
        return if_any(_combined(condition, lambda test: loose[id(test)]) & ~keep)

    if (turned := turned_by(lambda own: own.unreadable)) is not None:
        for test, own in zip(tests, map(verdicts.__getitem__, map(id, tests)), strict=True):
            if own.unreadable is not None and own.unreadable[row := first(turned)]:
                raise RowError(raws[test.column].name, row, own.problem(row))
    if (turned := turned_by(lambda own: own.missing)) is not None:
        for test in tests:
            if (missing := verdicts[id(test)].missing) is not None and missing[turned].any():
                meanings.notes.caution(
                    f"rows with no value in {raws[test.column].name} fail != and not in, so they "
                    "are excluded; say so with `and ... is not missing`, or keep them with "
                    "`or ... is missing`"
                )
    matched = meanings.notes.on(Topic.MATCHED)
    unmatched = {t.column for t in tests if t.column in matched and _lacks(t, matched[t.column])}
    meanings.notes.count({"selected": bool(keeps_some := keep.any())})
    for role in unmatched if keeps_some else {test.column for test in tests}:
        meanings.notes.add(Topic.OCCURS, role, _occurring(meanings, role))
    return ~keep


def _lacks(test: Test, matched: set[Any]) -> bool:
    return test.kind in ("in", "not in") and not matched.issuperset(test.values)


def _combined(condition: Condition, passes: Callable[[Test], Any]) -> Array:
    if isinstance(condition, Test):
        return passes(condition)
    parts = (_combined(part, passes) for part in condition.parts)
    return reduce(np.logical_and if condition.needs_all else np.logical_or, parts)


def verdict_of(meanings: Meanings, test: Test) -> Verdict:
    meanings = replace(meanings, numeric=[test.column])
    raw = meanings.as_spelt(meanings.batch.columns[test.column])
    if not all(map(is_date, test.values)):  # a year, say, may have a date's format
        raw = raw._replace(as_dates=None)
    if moments := _moments(raw):
        return _compared(meanings, test, moments, as_moment)
    if verdict := _of_short_words(meanings, test, raw):
        return verdict
    column = meanings.column(raw)
    if column.values.dtype.kind == "m":
        column = column._replace(values=column.values / np.timedelta64(1, "D"))
    if column.levels is not None or raw.value_labels or column.values.dtype.kind not in "biuf":
        column = meanings.coded(raw._replace(cells=column))
        return verdict_by_level(meanings, test, column)
    if test.kind in ("true", "false") and column.values.dtype == bool:
        passes = column.values if test.kind == "true" else ~column.values
        return Verdict(passes if column.missing is None else passes & ~column.missing)
    return _compared(meanings, test, column, as_number)


def _moments(raw: Raw) -> Column | None:
    """Typed dates as microseconds."""
    if (ticks := typed_dates(raw)) is None:
        return None
    values = ticks.counting(DAY).values
    return Column(values, if_any(values == NAT))


def _of_short_words(meanings: Meanings, test: Test, raw: Raw) -> Verdict | None:
    words = test.values
    if meanings.file or test.kind != "in" or not 0 < len(words) <= 2:
        return None
    each = [
        rows_with(raw.cells, w, meanings.workers) if isinstance(w, str) else None for w in words
    ]
    if len(found := [rows for rows in each if rows is not None]) < len(words):
        return None
    meanings.notes.add(Topic.MATCHED, test.column, compress(words, map(np.any, found)))
    return Verdict(reduce(np.logical_or, found))


def _compared(
    meanings: Meanings, test: Test, column: Column, convert: Callable[[Any], Any]
) -> Verdict:
    """For numbers, or for dates as numbers."""
    values, kind = column.values, test.kind
    if kind in ("missing", "present"):
        return Verdict(column.is_missing() ^ (kind == "present"))
    with np.errstate(over="ignore"):  # a float32 column reads the value as a float32
        if kind in ("true", "false"):
            passes, missing = values == (kind == "true"), column.is_missing()
            odd = if_any((values != 0) & (values != 1) & ~missing)
            return Verdict(passes & ~missing, None, odd, lambda row: no_truth(values[row].item()))
        if kind in COMPARE:
            if (bound := convert(test.values[0])) is None:
                name = meanings.batch.columns[test.column].name
                problem = f"holds numbers, which cannot be compared with {test.values[0]!r:.60}"
                if not column.is_missing().all():
                    raise InputError(f"{name} {problem}")
                return Verdict(np.zeros(values.size, bool))
            passes = COMPARE[kind](values, bound)
            return Verdict(passes if column.missing is None else passes & ~column.missing)
        passes, matched = _among(column, {v: convert(v) for v in test.values}, meanings.workers)
    meanings.notes.add(Topic.MATCHED, test.column, matched)
    if kind == "in":
        return Verdict(passes)
    gaps = column.all_missing(meanings.workers)
    return Verdict(~(passes if gaps is None else passes | gaps), gaps)


def _among(column: Column, wanted: dict[Any, Any], workers: int | None) -> tuple[Array, list[Any]]:
    """The rows that have one of the numbers, and the values of ``where`` that were found."""
    wanted = {value: number for value, number in wanted.items() if number is not None}
    values = column.values
    if len(wanted) <= _FEW:
        each = {value: values == number for value, number in wanted.items()}
        if column.missing is not None:
            each = {value: rows & ~column.missing for value, rows in each.items()}
        passes = reduce(np.logical_or, each.values()) if each else np.zeros(values.size, bool)
        return passes, [value for value, rows in each.items() if rows.any()]
    if values.dtype.kind == "f":
        wanted = {value: values.dtype.type(number).item() for value, number in wanted.items()}
    codes, levels = encode(column, workers, missing := column.all_missing(workers))
    present, numbers = levels.values.tolist(), set(wanted.values())
    passes = looked_up(np.array([own in numbers for own in present] or [False]), codes, workers)
    found = numbers.intersection(present)
    matched = [value for value, number in wanted.items() if number in found]
    return passes if missing is None else passes & ~missing, matched


def _occurring(meanings: Meanings, role: str) -> list[Any]:
    """A column's values; of many numbers or dates, some, with the least and the greatest."""
    raw = meanings.batch.columns[role]
    moments = _moments(raw)
    column = moments or meanings.column(raw)
    if column.levels is None and column.values.dtype.kind in "iuf":
        known = column.values if (gaps := column.all_missing()) is None else column.values[~gaps]
        some = np.unique(sample(known))
        if some.size > MAX_LISTED:
            found = [*some[: MAX_LISTED + 1].tolist(), known.min().item(), known.max().item()]
        else:
            found = encode(Column(known)).levels.values.tolist()
    else:
        column = meanings.coded(raw._replace(cells=column))
        found = np.asarray(column.levels)[in_use(column)].tolist()
        found = [v for v in found if not (meanings.file and meanings.is_missing(v, is_label=True))]
    return list(map(dates.shown, found)) if moments else [raw.value_labels.get(v, v) for v in found]
