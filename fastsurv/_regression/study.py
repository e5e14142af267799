"""From a request to records that a likelihood can go over, by the fastest route."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._dataset import Dataset
from fastsurv._dataset.competing import checked_causes
from fastsurv._errors import InputError
from fastsurv._kernels.regression.records import Ends
from fastsurv._kernels.regression.rows import RIVAL
from fastsurv._kernels.tags import EVENT
from fastsurv._passes.regression.design import ALL, NO_ROWS, Design, Scales
from fastsurv._passes.regression.parts import RIVALS, Part, Rows, located
from fastsurv._passes.regression.routes import InOrder, InPlace, Route, Streamed
from fastsurv._passes.second import Locator
from fastsurv._records.choice import shown
from fastsurv._records.labels import Levels, encode
from fastsurv._records.reader import ALL as ONE_GROUP
from fastsurv._records.reader import NO_EVENTS
from fastsurv._records.records import Records
from fastsurv._records.subjects import spells
from fastsurv._regression.gathering import (
    KEPT_VALUES,
    Gathered,
    as_decided,
    decided,
    gathered,
    plain_columns,
)
from fastsurv._regression.terms import Covariate, Terms
from fastsurv._request import Request
from fastsurv._request.causes import Causes
from fastsurv._request.roles import Roles
from fastsurv._runtime.arrays import SMALL, looked_up
from fastsurv._sources.arguments import file_of, is_name
from fastsurv._sources.column import Column
from fastsurv._tabulation.build import adjusted, adjusted_records, with_subjects
from fastsurv._tabulation.counting import count_table
from fastsurv._tabulation.sorting import table_of_rows
from fastsurv._tabulation.table import NONE, Subjects, Table, with_causes_used
from fastsurv._types import Array, Label

_SUMS_IN_CACHE = 1 << 19
_RECORDS_PER_ROW = 8  # with fewer, the sums by row take as much memory as the records
_LOADED_VALUES = 1 << 28  # so a stream of up to this many is then held, and sorted
_PLAIN_WIDTH = 100
_ALL = Levels(ONE_GROUP)
_NO_GROUP, _BARE = _ALL.column(NO_ROWS), Request(None, resolved=Roles({}))


class Outcome(NamedTuple):
    """The kind of likelihood; and with rivals, which causes count."""

    kind: str
    cause: Any = None
    causes: Causes | None = None
    counts: Array = NONE  # for each of those
    is_sorted: bool = False  # whether the records must be put in order of time

    def settled(self, table: Table) -> "Outcome":
        if self.kind != RIVALS or self.causes is not None:
            return self
        wanted, causes = checked_causes(table, self.cause), table.known_causes()
        if self.cause is None and wanted.size > 1:
            raise InputError(
                f"fine_gray models one cause at a time; pass cause as one of {shown(causes.labels)}"
            )
        if table.has_entry and table.time.max(where=~table.is_exit, initial=0) > table.start:
            raise InputError(
                "fine_gray cannot honour entry; cox with cause gives that cause's hazard"
            )
        return self._replace(causes=causes, counts=np.isin(np.arange(len(causes.labels)), wanted))

    def rows_of(self, table: Table) -> tuple[Rows, Array, Array]:
        if self.causes is not None:
            is_rival = ~self.counts[self.causes.places_of(table.known_causes())]
            table = table.recoded(table.causes, is_rival.astype(np.int64))
        return Rows.of(table, self.kind)

    def kinds(self, records: Records) -> Array:
        kind = np.array(records.event, np.uint8)
        if self.causes is not None:
            of_cause = np.where(self.counts, EVENT, RIVAL).astype(np.uint8)
            kind *= looked_up(of_cause, records.causes_among(self.causes))
        return kind

    @property
    def label(self) -> Label:
        assert self.causes is not None
        named = tuple(self.causes.labels[i] for i in np.flatnonzero(self.counts))
        return named[0] if len(named) == 1 else named


@dataclass(eq=False)
class Study:
    terms: Terms
    outcome: Outcome
    table: Table
    route: Route
    held: tuple[Design, Records]  # all the records, or a stream's sample
    request: Request  # with its covariates decided
    n_rows: int

    @property
    def scales(self) -> Scales:
        return self.held[0].scales

    @property
    def is_robust(self) -> bool:
        return self.table.weights_vary or self.table.is_dependent or self.outcome.kind == RIVALS

    def sample(self, rows: Array) -> Route:
        design, records = self.held
        return arranged(design.taken(rows), records.take(rows), self.outcome, self.route.workers)[1]


def studied(request: Request, covariates: Sequence[Covariate], outcome: Outcome) -> Study:
    if outcome.kind == RIVALS:
        request = request._replace(cause=None, keeps_causes=True)
    needs_all = request.id is not None  # a subject's rows may be in any batch
    data, found = decided(partial(gathered, most=np.inf if needs_all else KEPT_VALUES), request)
    request = as_decided(data.request, set(found.levels), frozenset())
    if found.stride > 1:
        data = Dataset(request, warns=False)
        n, table = found.records.time.size * found.stride, data.table
        n_times = np.count_nonzero(table.time[1:] != table.time[:-1])
        if n_times * _RECORDS_PER_ROW < n or n * len(found.records.extra) > _LOADED_VALUES:
            return _streamed(data, found, covariates, outcome)
        found = gathered(request, np.inf, warns=False)[1]
    if needs_all and outcome.kind == RIVALS:  # rows that continue one another need no entry
        found = found._replace(records=spells(found.records, request.workers))
    return _held(request, found, covariates, outcome)


def _terms(request: Request, found: Gathered, covariates: Sequence[Covariate]) -> Terms:
    levels = found.levels
    if file_of(request.data):
        levels = {role: own.as_numbers()[0] for role, own in levels.items()}
    return Terms.of(covariates, levels, request)


def _columns(terms: Terms, extra: Mapping[str, Column]) -> list[Array]:
    """With each label as its place among all the levels."""
    levels = {own.role: own.levels for own in terms.terms if own.levels is not None}
    return [_codes(extra[r], levels[r]) if r in levels else extra[r].values for r in terms.roles]


def _codes(column: Column, levels: Levels) -> Array:
    if column.levels is levels.values:
        return column.values
    codes, own = encode(column)
    return looked_up(levels.places_of(own).astype(np.int32), codes)


def _held(
    request: Request, found: Gathered, covariates: Sequence[Covariate], outcome: Outcome
) -> Study:
    """The covariates stay where they are, even if some rows are left out."""
    terms, records, workers = _terms(request, found, covariates), found.records, request.workers
    columns, take = _columns(terms, records.extra), ALL
    if records.skip is not None:
        take = np.flatnonzero(~records.skip)
    records = replace(records, extra={}).compact(workers)
    if "event" not in request.roles().columns and records.event.all():
        raise InputError(NO_EVENTS)
    if request.timefix or request.horizon is not None:
        records.check_times()
        records = adjusted_records(records, request)
    design = _design(terms, columns, take, records.time.size)
    if records.strata:
        design = design.by_stratum(records.stratum, records.n_strata, workers)

    def described(table: Table) -> Table:
        table = adjusted(with_causes_used(table), request._replace(timefix=False, horizon=None))
        if records.subject is None:
            return table
        n = np.array([(joined := spells(records, workers)).time.size])
        if (table := with_subjects(table, joined)).subjects is None and n < design.n:
            table.subjects = Subjects(n, n, False, False)
        return table

    table, route, outcome = arranged(design, records, outcome, workers, described)
    return Study(terms, outcome, table, route, (design, records), _titles(request), design.n)


class _Titled(NamedTuple):
    name: Any


def _titles(request: Request) -> Request:
    """With the names of its columns alone, so that a fit keeps no data that it does not use."""

    def title(own: Any) -> Any:
        return own if is_name(own) else _Titled(getattr(own, "name", ""))

    roles = request.roles()
    cuts = {role: replace(own, column=None) for role, own in roles.cuts.items()}
    return Request(
        None,
        id=None if request.id is None else "id",
        cause=request.cause,
        workers=request.workers,
        progress=request.progress,
        numbers=tuple((role, title(own)) for role, own in request.numbers),
        labels=tuple((role, title(own)) for role, own in request.labels),
        resolved=Roles({role: title(own) for role, own in roles.columns.items()}, cuts),
    )


def _design(terms: Terms, columns: list[Array], take: Array, n: int) -> Design:
    scales = Scales.neutral(terms.firsts)
    design = Design(columns, n, scales, take, NO_ROWS).centred()
    if terms.has_offset:
        scales.factor[terms.n_numbers - 1] = 1
    return design


def arranged(
    design: Design, records: Records, outcome: Outcome, workers: int | None, described: Any = None
) -> tuple[Table, Route, Outcome]:
    """``described`` completes a table of the records."""
    width, described = 2 * (int(design.scales.firsts[-1]) + 1), described or (lambda own: own)
    if not outcome.is_sorted and (table := count_table(records, workers)) is not None:
        outcome = outcome.settled(table := described(table))
        rows = outcome.rows_of(table)[0]
        room = design.n * len(design.reading.layout) // _RECORDS_PER_ROW
        if rows.time.size * width <= max(_SUMS_IN_CACHE, room):
            part = located(
                design, records, outcome.kinds(records), rows, rows.locator(table), workers
            )
            return table, InPlace(rows, workers, part), outcome
    table, order = table_of_rows(records, workers)
    outcome = outcome.settled(table := described(table))
    rows, *cells = outcome.rows_of(table)
    return table, InOrder.of(design, records, rows, (order, *cells), workers), outcome


def _streamed(
    data: Dataset, found: Gathered, covariates: Sequence[Covariate], outcome: Outcome
) -> Study:
    request, table, sample = data.request, data.table, found.records
    terms, outcome = _terms(request, found, covariates), outcome.settled(table)
    rows = outcome.rows_of(table)[0]
    design = _design(terms, _columns(terms, sample.extra), ALL, sample.time.size)
    locator, sample = rows.locator(table), adjusted_records(replace(sample, extra={}), request)
    if table.strata:
        design = design.by_stratum(locator.strata(sample), len(table.strata), request.workers)
    part_of = partial(_of_batch, terms, design.scales, outcome, rows, locator)
    route = Streamed(rows, request.workers, data, part_of)
    return Study(terms, outcome, table, route, (design, sample), request, design.n * found.stride)


def _of_batch(
    terms: Terms,
    scales: Scales,
    outcome: Outcome,
    rows: Rows,
    locator: Locator,
    records: Records,
    workers: int | None,
) -> Part:
    stratum = locator.strata(records).astype(np.int32) if len(scales.centre) > 1 else NO_ROWS
    columns = _columns(terms, plain_columns(records))
    design = Design(columns, records.time.size, scales, ALL, stratum)
    return located(design, records, outcome.kinds(records), rows, locator, workers)


def plain_study(request: Request, covariates: Any, kind: str) -> Study | None:
    """For a few records in plain arrays, which would take longer to read as records than to fit."""
    time, event = request.time, request.event
    if not (
        type(time) is np.ndarray and type(event) is np.ndarray and type(covariates) is np.ndarray
    ):
        return None
    n = time.size
    if not (time.shape == event.shape == covariates.shape[:1] and covariates.ndim == 2):
        return None
    if not (0 < n <= SMALL and 0 < covariates.shape[1] <= _PLAIN_WIDTH):
        return None
    if time.dtype != np.float64 or covariates.dtype != np.float64 or event.dtype.kind not in "biuf":
        return None
    order = time.argsort()
    sorted_time, tag = time[order], event[order]
    if not (sorted_time.item(0) >= 0 and sorted_time.item(-1) < np.inf):
        return None
    if not sorted_time.item(0):
        sorted_time += 0.0  # -0.0 is 0.0
    if tag.dtype != bool and not ((tag == 0) | (tag == 1)).all():
        return None
    table = Table(sorted_time, tag.astype(np.int32), np.array((0, n)), NONE, NONE, NONE, _ALL)
    terms, (rows, row, kinds) = _numbered(covariates.shape[1]), Rows.of(table, kind)
    design = _design(terms, [covariates.take(order, axis=0)], ALL, n)
    ends = Ends(row, NO_ROWS, kinds, NONE, rows.special, rows.curve)
    part = Part(design, ends, Records(time, event, _NO_GROUP), order)
    held = design, Records(sorted_time, tag, _NO_GROUP, rows=order)
    return Study(terms, Outcome(kind), table, InOrder(rows, 1, part, part), held, _BARE, n)


@lru_cache(maxsize=8)
def _numbered(p: int) -> Terms:
    covariates = [Covariate(f"x{i}", f"covariates['x{i}']") for i in range(p)]
    return Terms.of(covariates, {}, Request(None))
