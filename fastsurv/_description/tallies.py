"""What each column holds, counted a batch at a time."""

import datetime
import re
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from numbers import Number
from typing import Any

import numpy as np

from fastsurv._errors import optional
from fastsurv._records import dates
from fastsurv._records.meanings import Meanings
from fastsurv._records.notes import Notes
from fastsurv._records.words import missing_words
from fastsurv._sources import dask, queries
from fastsurv._sources.arguments import check_distinct, column_names, file_of, is_query, library_of
from fastsurv._sources.batch import Batch, Fold, Raw
from fastsurv._sources.column import as_labels
from fastsurv._sources.files.headers import Wanted
from fastsurv._sources.memory import memory_batch
from fastsurv._sources.orders import SORTED
from fastsurv._types import Label

MAX_VALUES = 1000  # of one column; only the commonest are kept
_NUMERAL = re.compile(r"[-+]?[\d.,' ]*\d[\d.,]*([eE][-+]?\d+)?\+?")


@dataclass(frozen=True)
class Tally:
    n_rows: int
    n_missing: int = 0
    counts: Counter[Label] = field(default_factory=Counter)
    is_whole: bool = True  # whether ``counts`` has every value
    title: str = ""
    value_labels: Mapping[Label, str] = field(default_factory=dict)
    has_date_format: bool = False

    def plus(self, other: "Tally") -> "Tally":
        counts = self.counts + other.counts
        return replace(
            self,
            n_rows=self.n_rows + other.n_rows,
            n_missing=self.n_missing + other.n_missing,
            counts=Counter(dict(counts.most_common(MAX_VALUES))),
            is_whole=self.is_whole and other.is_whole and len(counts) <= MAX_VALUES,
        )

    def commonest(self, n: int) -> list[tuple[Label, int]]:
        values = list(self.counts)
        ranked = sorted((values[i] for i in SORTED.arrange(values)), key=lambda v: -self.counts[v])
        return [(value, self.counts[value]) for value in ranked[:n]]

    def as_read(self) -> "Tally":
        """Among numbers or dates, words such as NA are missing in a frame too."""
        words = ("", *missing_words(None))
        rest = Counter(
            {v: n for v, n in self.counts.items() if not (isinstance(v, str) and v in words)}
        )
        found = replace(self, counts=rest, n_missing=self.n_missing + (self.counts - rest).total())
        return found if found.kind in ("number", "date") else self

    @property
    def is_marked(self) -> bool:
        return any(str(value).endswith("+") for value in self.counts)

    @cached_property
    def kind(self) -> str:
        kinds = {"date"} if self.has_date_format else set(map(_kind, self.counts))
        if not kinds:
            return "empty" if self.n_missing == self.n_rows else "other"
        return kinds.pop() if len(kinds) == 1 else "text"


def _kind(value: Label) -> str:
    kinds: dict[Any, str] = {
        bool | np.bool_: "boolean",
        datetime.timedelta | np.timedelta64: "duration",
        Number: "number",
        datetime.date | np.datetime64: "date",
    }
    if not isinstance(value, str):
        return next((name for kind, name in kinds.items() if isinstance(value, kind)), "other")
    for order in ("dmy", "mdy") if re.search(r"\d{4}", value) and not value.isdigit() else ():
        with suppress(ValueError):
            dates.microseconds(value, order, lambda: None)
            return "date"
    return (
        "number"
        if _NUMERAL.fullmatch(value)
        else "boolean"
        if value.lower() in ("true", "false")
        else "text"
    )


def _tally(meanings: Meanings, raw: Raw) -> Tally:
    raw = raw if raw.as_labels is None else raw._replace(cells=raw.as_labels)
    empty = Tally(
        len(raw.cells),
        title=raw.title,
        value_labels=raw.value_labels,
        has_date_format=raw.as_dates is not None,
    )
    try:
        column = meanings.coded(raw)
    except ValueError:  # lists, say, or bytes that are no text
        return empty
    assert column.levels is not None
    codes = column.values if column.missing is None else column.values[~column.missing]
    sizes, levels = np.bincount(codes, minlength=column.levels.size), column.levels
    if levels.dtype.kind in "OU":
        words = {"", *missing_words(meanings.file)} if meanings.file else ()
        levels = np.fromiter(
            (v.strip() if words and isinstance(v, str) else v for v in levels.tolist()), object
        )
        sizes[np.fromiter((isinstance(v, str) and v in words for v in levels), bool)] = 0
    top = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), MAX_VALUES)]
    counts: Counter[Label] = Counter()
    for value, n in zip(as_labels(levels[top]), sizes[top].tolist(), strict=True):
        counts[value] += n
    is_whole = bool(np.count_nonzero(sizes) <= MAX_VALUES)
    return replace(
        empty, n_missing=empty.n_rows - int(sizes.sum()), counts=counts, is_whole=is_whole
    )


Tallies = dict[Label, Tally]


def _of_batch(batch: Batch) -> Tallies:
    meanings = Meanings(batch, 1, Notes())
    return {name: _tally(meanings, raw) for name, raw in batch.watched.items()}


def _added(a: Tallies, b: Tallies) -> Tallies:
    """A column that one file lacks is missing in its rows."""
    gaps = [Tally(n := max((t.n_rows for t in own.values()), default=0), n) for own in (a, b)]
    return {
        name: a[name].plus(b.get(name, gaps[1])) if name in a else b[name].plus(gaps[0])
        for name in a | b
    }


def tallies_of(data: Any, workers: int | None, progress: bool | None) -> Tallies:
    fold = Fold(_added, lambda _: 1)
    if file := file_of(data):
        optional("pyarrow", "io")
        from fastsurv._sources.files.stream import each_batch

        parts = each_batch({}, Wanted([]), file, _of_batch, workers, progress)
    elif is_query(data):
        parts = queries.each_batch({}, data, None, _of_batch, workers, progress)
    else:
        check_distinct(names := column_names(data))
        if library_of(data) == "dask":
            return dask.reduce_partitions({}, data, names, _of_batch, fold)
        parts = iter([_of_batch(memory_batch({}, data, names))])
    return fold(chain([{}], parts))
