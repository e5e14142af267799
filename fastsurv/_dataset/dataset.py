"""A request's table, and further passes over its records."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from fastsurv._dataset.loading import loaded
from fastsurv._dataset.prepared import NEEDS_RECORDS, Prepared, as_requested
from fastsurv._dataset.streaming import Stream
from fastsurv._errors import InputError
from fastsurv._passes.second import Held, Source
from fastsurv._records import doubts
from fastsurv._records.choice import check_cause
from fastsurv._records.notes import Notes
from fastsurv._records.parser import check_request
from fastsurv._records.quantiles import SAMPLES, Sample
from fastsurv._records.reader import NO_EVENTS, Reader
from fastsurv._records.records import LeftOut, NoRecordsError, Records, concatenated, joined
from fastsurv._records.standard import STANDARD, watched
from fastsurv._records.subjects import spells
from fastsurv._request import Request
from fastsurv._sources.arguments import file_of, is_name, is_streamed, library_of
from fastsurv._sources.batch import Batch, Fold
from fastsurv._sources.memory import memory_batch, present
from fastsurv._tabulation.adding import add_tables
from fastsurv._tabulation.build import (
    adjusted,
    adjusted_records,
    build_table,
    records_of,
    with_subjects,
)
from fastsurv._tabulation.sorting import plain_table
from fastsurv._tabulation.table import Table, with_causes_used
from fastsurv._types import Array

T = TypeVar("T")

_MIN_IDS = 100  # this many groups of one record each are taken for an ID column
_TABLES = Fold(add_tables, lambda table: table.tag.size)
_RECORDS = Fold(joined, lambda records: records.time.size)
_SPELLS = Fold(lambda a, b: spells(concatenated(a, b), 1), _RECORDS.size)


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
    def __init__(self, request: Request, warns: bool = True) -> None:
        given = request.time
        self.prepared = as_requested(given, request) if isinstance(given, Prepared) else None
        request = request.settled()
        if streams := is_streamed(request.data):
            streams = is_streamed((request := _streamable(request)).data)
        check_request(request, self.prepared is not None)
        self.request, self._warns = _with_quantiles(request), warns
        self._stream = Stream(self.request) if streams else None
        self._records = self.prepared._records if self.prepared else None
        self._table: Table | None = None
        self.notes = Notes()  # of the first pass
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

    @property
    def _lacks_events(self) -> bool:
        return "event" not in self.request.roles().columns

    def excluded_rows(self) -> Array | None:
        """Those that ``where`` and ``cutoff`` leave out. The request must be ``loaded``."""
        return self._in_memory().excluded

    def _counted(self) -> Table:
        if self.request.id is not None:  # a subject's rows may be in any batch, so they are kept
            self._records, left_out = self._reduce(spells, _SPELLS)
            self._records.left_out, self._stream = left_out, None
        request, (table, left_out) = self.request, self._reduce(build_table, _TABLES)
        table = with_causes_used(table)
        table.left_out, k = left_out, len(table.groups)
        if table.groups.order.conflicts:
            raise InputError(
                "group is an ordered categorical, but its chunks or files put the labels "
                f"{list(table.groups.labels()[:10])} in conflicting orders; give them all one order"
            )
        if file := file_of(request.data):
            table = table.relabelled(*table.groups.as_numbers())
        doubts.warn_of_placeholders(table.groups, file)
        if k >= _MIN_IDS and table.tag.size <= 2 * k and table.sizes()[0].max() == 1:
            raise InputError(
                f"each of the {k:,} records is a group of its own. Is group an ID column?"
            )
        if self._lacks_events and np.array_equal(table.is_event, table.is_exit):
            raise InputError(NO_EVENTS)
        return table

    def each(self, use: Callable[[Records, int | None], T], fold: Fold[T]) -> T:
        """A further pass, which streams: ``use(records, workers)`` for each batch, added up.

        No row is skipped. An event after the horizon is censored, but keeps its time.
        """
        _ = self.table
        return self._reduce(partial(_followed, use, self._last_event), fold)[0]

    def first_pass(
        self, use: Callable[[Records, int | None], T], fold: Fold[T]
    ) -> tuple[T, LeftOut]:
        """One that needs no table. Rows may be skipped; ``timefix`` and ``horizon`` are to come."""
        if self.prepared:
            raise InputError(NEEDS_RECORDS)
        return self._reduce(use, fold)

    @property
    def is_streamed(self) -> bool:
        return self._stream is not None

    def distinct_records(self) -> Records:
        """The records with counts, for resampling. Without entry or weights the table has them."""
        table = self.table
        if not (table.has_entry or table.is_weighted or table.has_cluster or self.has_subjects):
            return records_of(table)
        found = self._reduce(lambda records, _: records.distinct(), _RECORDS)[0]
        codes, levels = found.coded_groups(1)
        group = self.table.groups.column(self.table.groups.places_of(levels)[codes])
        found = replace(found, group=group, coded=None, left_out=self.table.left_out)
        if (causes := table.causes) is not None:
            found.cause, found.causes = found.causes_among(causes) if causes.bits else None, causes
        return adjusted_records(found, self.request)

    def records(self) -> Records:
        """All the rows that are kept, in order. The request must be ``loaded``."""
        if self.prepared:
            raise InputError(NEEDS_RECORDS)
        records = self._in_memory().compact()
        if self._lacks_events and records.event.all():
            raise InputError(NO_EVENTS)
        return records

    def _in_memory(self) -> Records:
        if self._records is None:
            if self.prepared:
                raise InputError(
                    "resampling with entry or sample_weight, or a robust variance with entry, "
                    "needs single records, which this RiskTable does not keep; pass the columns"
                )
            request, read = self.request, Reader(self.request, self.request.workers)
            extra = present(request.data, STANDARD) if self._warns else []
            extra = extra and [name for name in watched(request) if name in extra]
            try:
                self._records = read(memory_batch(request.columns(), request.data, extra))
            except NoRecordsError as error:
                cause = doubts.why_nothing_passes(read.notes, read.roles)
                raise NoRecordsError(error.left_out, cause) from None
            check_cause(read.notes, request.cause)
            self.notes = read.notes
            if self._warns:
                doubts.warn_of(read.notes, read.roles)
        return self._records

    def _reduce(self, use: Callable[[Records, int | None], T], fold: Fold[T]) -> tuple[T, LeftOut]:
        if self._stream is None:
            return use(records := self._in_memory(), self.request.workers), records.left_out
        found = self._stream.reduce(partial(_of_batch, use), fold, self._warns)
        self.notes = self._stream.notes
        return found

    def samples(self, roles: Sequence[str]) -> list[Sample]:
        """The values of some of the request's ``numbers``."""

        def use(records: Records, workers: int | None) -> list[Sample]:
            return [Sample.of(records, role, workers) for role in roles]

        return self.each(use, SAMPLES) if self.has_subjects else self._reduce(use, SAMPLES)[0]


def _of_batch(
    use: Callable[[Records, int | None], T], read: Reader, batch: Batch
) -> tuple[list[T], LeftOut]:
    return [use(records := read(batch), 1)], records.left_out


def _streamable(request: Request) -> Request:
    """The request; or if it cannot be met a batch at a time, the same in memory."""
    needs_all = request.timefix and request.entry is not None
    if needs_all and library_of(request.data) == "dask" and not request.numbers:
        raise InputError("timefix with entry needs all the records at once; on Dask, use round_to")
    if needs_all or not all(is_name(own) for _, own in request.numbers + request.labels):
        return loaded(request)
    return request


def _with_quantiles(request: Request) -> Request:
    """With the edges of each ``Cut``, which a pass of its own finds among the records kept."""
    roles = request.roles()
    if not (open_cuts := [role for role, cut in roles.cuts.items() if cut.edges is None]):
        return request
    others = {role: own for role, own in roles.columns.items() if role not in open_cuts}
    cuts = {role: cut for role, cut in roles.cuts.items() if role not in open_cuts}
    columns = request.columns()
    numbers = tuple((f"Cut of {role}", columns[role]) for role in open_cuts)
    plain = request._replace(
        resolved=roles._replace(columns=others, cuts=cuts),
        numbers=request.numbers + numbers,
        labels=tuple(own for own in request.labels if own[0] not in open_cuts),
    )
    samples = Dataset(plain, warns=False).samples([role for role, _ in numbers])
    for role, sample in zip(open_cuts, samples, strict=True):
        name = f"column {own!r}" if is_name(own := columns[role]) else role
        cuts[role] = sample.cut(name, roles.cuts[role], request.workers)
    return request._replace(resolved=roles._replace(cuts=cuts))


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
