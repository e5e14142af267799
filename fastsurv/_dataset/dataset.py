"""A request's data, wherever they are: their table, and further passes over their records."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from fastsurv._errors import InputError, optional, warn
from fastsurv._passes.second import Held, Source
from fastsurv._records.reader import NO_EVENTS, Reader
from fastsurv._records.records import LeftOut, NoRecordsError, Records, concatenated, joined
from fastsurv._records.subjects import spells
from fastsurv._request import COLUMN_OPTIONS, RUN_OPTIONS, Request
from fastsurv._sources import dask
from fastsurv._sources.arguments import is_name, library_of
from fastsurv._sources.batch import Batch, Fold
from fastsurv._sources.column import Column
from fastsurv._sources.files.file import File
from fastsurv._sources.memory import memory_batch
from fastsurv._tabulation.adding import add_tables
from fastsurv._tabulation.build import (
    adjusted,
    adjusted_records,
    build_table,
    records_of,
    with_subjects,
)
from fastsurv._tabulation.sorting import plain_table
from fastsurv._tabulation.table import Table

T = TypeVar("T")

_MIN_IDS = 100  # this many groups of one record each are taken for an ID column
_NEEDS_RECORDS = "this method needs the records themselves, not a RiskTable"
_TABLES = Fold(add_tables, lambda table: table.tag.size)
_RECORDS = Fold(joined, lambda records: records.time.size)
_SPELLS = Fold(lambda a, b: spells(concatenated(a, b), 1), _RECORDS.size)


@dataclass(frozen=True, eq=False, repr=False)
class Prepared:
    """A table given in place of the columns.

    Cells forget which entry goes with which exit and weight, and whose they are. A robust variance
    needs that, so with entry and sampling weights, or id or cluster, the records are kept too.
    """

    _table: Table
    _records: Records | None = None


@dataclass
class _Part(Generic[T]):
    """What some batches gave: nothing, if they kept no records."""

    found: list[T]
    left_out: LeftOut


def is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | File)


def is_streamed(data: Any) -> bool:
    return data is not None and (is_file(data) or library_of(data) == "dask")


def table_for(request: Request) -> Table:
    """For a method that needs no second pass."""
    return _plain(request) or Dataset(request).table


def source_for(request: Request) -> Source:
    """For a method that may need one. A table with no entry or owners never does."""
    table = _plain(request)
    return Dataset(request) if table is None else Held(table)


def _plain(request: Request) -> Table | None:
    return (
        plain_table(request.time, request.event, request.group)
        if request.is_bare and not request.numbers
        else None
    )


class Dataset:
    def __init__(self, request: Request) -> None:
        self.prepared = request.time if isinstance(request.time, Prepared) else None
        if self.prepared:
            _check_prepared(request, self.prepared._table)
        elif is_streamed(request.data):
            needs_all = request.timefix and request.entry is not None
            if needs_all and not (is_file(request.data) or request.numbers):
                raise InputError(
                    "timefix with entry needs all the records at once; on Dask, use round_to"
                )
            if needs_all or not all(is_name(own) for _, own in request.numbers + request.labels):
                request = loaded(request)
        self.request, self.streams = request, is_streamed(request.data)
        self._reader = Reader(request, 1 if self.streams else request.workers)
        self._reader.check_request(is_file(request.data))
        self._records = self.prepared._records if self.prepared else None
        self._table: Table | None = None
        self._last_event = np.inf  # as it was before timefix, if the horizon made it the last

    @property
    def table(self) -> Table:
        """The first pass."""
        if self._table is None:
            whole = (
                self.prepared._table if self.prepared else _plain(self.request) or self._counted()
            )
            self._table = adjusted(whole, self.request)
            if self.request.horizon is not None:
                self._last_event = whole.time.max(where=self._table.is_event, initial=-1)
            if self._records and self._records.subject:
                self._table = with_subjects(self._table, self._records, self._last_event)
        return self._table

    @property
    def has_subjects(self) -> bool:
        return self.request.id is not None or bool(self._records and self._records.subject)

    def _counted(self) -> Table:
        if self.request.id is not None:  # a subject's rows may be in any batch, so they are kept
            self._records, left_out = self._reduce(spells, _SPELLS)
            self._records.left_out, self.streams = left_out, False
        request, (table, left_out) = self.request, self._reduce(build_table, _TABLES)
        table.left_out, k = left_out, len(table.groups)
        if table.groups.order.conflicts:
            raise InputError(
                "group is an ordered categorical, but its chunks or files put the labels "
                f"{list(table.groups.labels()[:10])} in conflicting orders; give them all one order"
            )
        if is_file(request.data):
            self._reader.warn_of_lookalikes()
            table = table.relabelled(*table.groups.as_numbers())
        if k >= _MIN_IDS and table.tag.size <= 2 * k and table.sizes()[0].max() == 1:
            raise InputError(
                f"each of the {k:,} records is a group of its own. Is group an ID column?"
            )
        if request.event_value is not None and not table.is_event.any():
            warn(f"no record has event_value={request.event_value!r}; check its type and spelling")
        unsure = request.event is None or request.censored_value is not None
        if unsure and np.array_equal(table.is_event, table.is_exit):
            if request.event is None:
                raise InputError(NO_EVENTS)
            warn(f"no record has censored_value={request.censored_value!r}, so all are events")
        return table

    def each(self, use: Callable[[Records, int | None], T], fold: Fold[T]) -> T:
        """A further pass, which streams: ``use(records, workers)`` for each batch, added up.

        No row is skipped. An event after the horizon is censored, but keeps its time.
        """
        _ = self.table
        return self._reduce(partial(_followed, use, self._last_event), fold)[0]

    def distinct_records(self) -> Records:
        """The records with counts, for resampling. Without entry or weights the table has them."""
        table = self.table
        if not (table.has_entry or table.is_weighted or table.has_cluster or self.has_subjects):
            return records_of(table)
        found = self._reduce(lambda records, _: records.distinct(), _RECORDS)[0]
        codes, levels = found.coded_groups(1)
        group = self.table.groups.column(self.table.groups.places_of(levels)[codes])
        found = replace(found, group=group, coded=None, left_out=self.table.left_out)
        return adjusted_records(found, self.request)

    def records(self) -> Records:
        """All the rows that are kept, in order. The request must be ``loaded``."""
        if self.prepared:
            raise InputError(_NEEDS_RECORDS)
        records = self._in_memory().compact()
        if self.request.event is None and records.event.all():
            raise InputError(NO_EVENTS)
        return records

    def _in_memory(self) -> Records:
        if self._records is None:
            if self.prepared:
                raise InputError(
                    "resampling with entry or sample_weight, or a robust variance with entry, "
                    "needs single records, which this RiskTable does not keep; pass the columns"
                )
            self._records = self._reader(memory_batch(self.request.columns(), self.request.data))
        return self._records

    def _reduce(self, use: Callable[[Records, int | None], T], fold: Fold[T]) -> tuple[T, LeftOut]:
        request, read = self.request, self._reader
        if not self.streams:
            return use(records := self._in_memory(), request.workers), records.left_out

        def of_batch(batch: Batch) -> _Part[T]:
            try:
                return _Part([use(records := read(batch), 1)], records.left_out)
            except NoRecordsError as error:
                return _Part([], error.left_out)

        def add(a: _Part[T], b: _Part[T]) -> _Part[T]:
            found = a.found + b.found
            return _Part([fold(found)] if found else [], a.left_out.plus(b.left_out))

        parts = Fold(add, lambda part: sum(map(fold.size, part.found)))
        if is_file(request.data):
            total = parts(_each_of_file(request, of_batch))
        else:
            total = dask.reduce_partitions(request.columns(), request.data, of_batch, parts)
        if not total.found:
            raise NoRecordsError(total.left_out)
        return total.found[0], total.left_out


def _followed(
    use: Callable[[Records, int | None], T],
    last_event: float,
    records: Records,
    workers: int | None,
) -> T:
    records = records.compact(workers)
    if last_event < np.inf:
        records = replace(records, event=records.event & (records.time <= last_event))
    return use(records, workers)


def _each_of_file(request: Request, use: Callable[[Batch], T]) -> Iterator[T]:
    optional("pyarrow", "io")
    from fastsurv._sources.files.stream import each_batch

    file = request.data if isinstance(request.data, File) else File(request.data)
    return each_batch(request.columns(), file, use, request.workers, request.progress)


def _check_prepared(request: Request, table: Table) -> None:
    if request.numbers or request.labels:
        raise InputError(_NEEDS_RECORDS)
    allowed = {*RUN_OPTIONS, "time", "horizon", "nan_policy", "numbers", "labels", "is_bare"}
    for name, value in request._asdict().items():
        if (
            value is not None
            and value is not False
            and name not in allowed
            and (name != "timefix" or table.has_entry)
        ):
            raise InputError(f"{name} cannot be applied to a prepared table; pass it to risk_table")


def loaded(request: Request) -> Request:
    """The same request, with a file or a Dask frame replaced by its columns in memory."""
    if not is_streamed(request.data):
        return request
    numbers, labels = (
        tuple(p for p in own if is_name(p[1])) for own in (request.numbers, request.labels)
    )
    stored = request._replace(numbers=numbers, labels=labels)
    if not is_file(request.data):
        return request._replace(data=dask.computed(stored.columns(), request.data))
    read = Reader(stored._replace(timefix=False), 1)
    read.check_request(is_file=True)

    def validated(batch: Batch) -> dict[str, Column]:
        columns = read.columns(batch)
        with suppress(NoRecordsError):  # now, while a bad cell can still be traced to its line
            read(batch, columns).check_times()
        return columns

    parts = list(_each_of_file(stored, validated))
    read.warn_of_lookalikes()
    whole = {role: read.joined(role, [part[role] for part in parts]) for role in parts[0]}
    if request.event is None and whole["event"].values.all(where=~whole["time"].is_missing()):
        raise InputError(NO_EVENTS)
    return request._replace(
        **{role: whole.get(role) for role in ("time", "event", "group", *COLUMN_OPTIONS)},  # type: ignore[arg-type]
        strata=[whole[role] for role in request.strata_columns()] or None,
        data={name: whole[role] for role, name in numbers + labels},
        event_value=None,
        censored_value=None,
    )
