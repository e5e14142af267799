"""From a batch to records, under a request's rules."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsurv._choices import DAYS_IN
from fastsurv._errors import InputError, RowError
from fastsurv._records import values as meaning
from fastsurv._records.bands import banded
from fastsurv._records.calendar import keep_period
from fastsurv._records.causes import CAUSE
from fastsurv._records.labels import cross
from fastsurv._records.meanings import Meanings
from fastsurv._records.notes import Fate, Notes
from fastsurv._records.parser import EXCLUDED, Parser
from fastsurv._records.records import LeftOut, NoRecordsError, Records, callers_rows
from fastsurv._records.times import merge_near_ties, rounded
from fastsurv._records.values import first, show
from fastsurv._records.words import NO_STATUS, code_of
from fastsurv._request import Request
from fastsurv._request.roles import members
from fastsurv._runtime.threads import ROWS_PER_THREAD, blocks, thread_map
from fastsurv._sources.batch import Batch
from fastsurv._sources.column import Column, either, if_any
from fastsurv._sources.orders import SORTED
from fastsurv._types import Array

ALL = np.array(["all"], dtype=object)  # the label of the only group, when none is given
NO_EVENTS = (
    "time and event are both needed: there is no event column, and no time is marked as censored, "
    "as in 12+. If nobody is censored, event is all True"
)


class Reader:
    """Applies every option but ``horizon``, and ``timefix`` without entry: the table does those."""

    __slots__ = ("notes", "parse", "request", "roles", "workers")

    def __init__(self, request: Request, workers: int | None) -> None:
        self.request, self.roles, self.workers = request, request.roles(), workers
        self.parse = Parser(request, self.roles, workers)
        self.notes = self.parse.notes

    def __call__(self, batch: Batch, parsed: Mapping[str, Column] | None = None) -> Records:
        columns = dict(parsed or self.parse(batch))
        names = {role: raw.name for role, raw in batch.columns.items()}
        excluded = columns.pop(EXCLUDED).values if EXCLUDED in columns else None
        n_excluded = 0 if excluded is None else int(np.count_nonzero(excluded))
        for role, cut in self.roles.cuts.items():
            if cut.edges is not None:  # else only validating, before the quantiles are known
                columns[role] = banded(names[role], columns[role], cut, self.workers)
            else:
                columns[role] = Column(columns[role].is_missing(), columns[role].all_missing())
        skip = either(self._incomplete(batch, columns, excluded), excluded)
        n_skipped = n_excluded if skip is excluded else int(np.count_nonzero(skip))  # type: ignore[arg-type]
        left_out = LeftOut(n_skipped - n_excluded, n_excluded)
        if self.request.accounts and left_out.n_dropped:
            self._account_for_gaps(columns, excluded)
        if n_skipped == columns["time"].values.size:
            raise NoRecordsError(left_out)
        try:
            records = self._records(columns, names, skip, left_out)
        except InputError:  # the fault may lie in a row that is left out
            if skip is None:
                raise
            with callers_rows(rows := np.flatnonzero(~skip)):
                kept = {role: column.take(rows) for role, column in columns.items()}
                records = self._records(kept, names, None, left_out)
            records.rows = rows if records.rows is None else rows[records.rows]
        records.excluded = excluded
        return records

    def _account_for_gaps(self, columns: Mapping[str, Column], gone: Array | None) -> None:
        for role, column in columns.items():
            if (missing := column.all_missing(self.workers)) is not None:
                n = np.count_nonzero(missing if gone is None else missing > gone)
                self.notes.count({Fate("missing", role): int(n)})
                gone = either(gone, missing)

    def _leave_out(self, records: Records, rule: str, mask: Array | None) -> None:
        if self.request.accounts and mask is not None:
            # Not added to, since a batch that fails is read again without its skipped rows.
            n = np.count_nonzero(mask if records.skip is None else mask > records.skip)
            self.notes.counts[Fate(rule)] = int(n)
        records.leave_out(mask)

    def _incomplete(
        self, batch: Batch, columns: Mapping[str, Column], excluded: Array | None
    ) -> Array | None:
        """It may hold excluded rows too."""
        incomplete, timeless, omit = None, None, self.request.nan_policy == "omit"
        for role, column in columns.items():
            # Unless it is to be dropped, a NaN among numbers is found with any other bad value.
            later = not omit and self.parse.is_number(role)
            missing = column.missing if later else column.all_missing(self.workers)
            if omit:
                timeless = missing if role == "time" else timeless
                incomplete = either(incomplete, missing)
            elif missing is not None and missing is not excluded:
                missing = missing if excluded is None else missing > excluded
                if missing.any():
                    raise _missing_value(batch, role, first(missing))
        if omit:
            lost = {"timeless": timeless, "dropped": incomplete}
            if (gaps := columns["event"].missing) is not None and gaps is not excluded:
                unknown = gaps if excluded is None else gaps > excluded
                self.notes.count({"no status": int(np.count_nonzero(unknown))})
            self.notes.count(_by_outcome(columns["event"].without(excluded), lost))
        return incomplete

    def _records(
        self,
        columns: Mapping[str, Column],
        names: Mapping[str, str],
        skip: Array | None,
        left_out: LeftOut,
    ) -> Records:
        request, (time, unit) = self.request, meaning.as_times(names["time"], columns["time"])
        group = columns.get("group") or self._combined(columns, "group", skip)
        group = group or Column(np.zeros(time.size, np.uint8), None, ALL)
        records = Records(time, columns["event"].values, group, unit=unit, names=names)
        records.skip, records.left_out, records.causes = skip, left_out, self.parse.causes
        records.cause = columns[CAUSE].values if CAUSE in columns else None
        records.subject = columns.get("id") or self._combined(columns, "id", skip)
        records.cluster = columns.get("cluster") or self._combined(columns, "cluster", skip)
        records.extra = {role: columns[role] for role, _ in request.numbers + request.labels}
        if records.extra:
            found = (role for role in request.undecided if columns[role].levels is not None)
            records.labelled = frozenset([*dict(request.labels), *found])
        if "entry" in columns:
            entry = (names["entry"], *meaning.as_times(names["entry"], columns["entry"]))
            both, records.unit = meaning.common_times([(names["time"], time, unit), entry])
            records.time, records.entry = both
            self._check_entries(records, "")
        for role in ("counts", "sample_weight"):
            if role in columns:
                whole = role == "counts"
                amounts, zero = meaning.as_amounts(
                    names[role], columns[role], whole, skip, self.workers
                )
                setattr(records, role, amounts)
                self._leave_out(records, role, zero)
        if roles := members(columns, "strata"):
            strata = [
                columns[role]
                if len(roles) == 1 or role in self.roles.cuts
                else columns[role]._replace(order=SORTED)
                for role in roles
            ]
            records.strata = cross(strata, self.workers, records.skip)
        return self._with_times_moved(records)

    def _combined(
        self, columns: Mapping[str, Column], name: str, skip: Array | None
    ) -> Column | None:
        if not (roles := members(columns, name)):
            return None
        codes, levels = cross([columns[role] for role in roles], self.workers, skip)
        return levels.column(codes)

    def _check_entries(self, records: Records, when: str) -> None:
        entry, time, skip = records.entry, records.time, records.skip
        assert entry is not None

        def faults(rows: slice) -> Array | None:
            if (valid := entry[rows] < time[rows]).all() and entry[rows].min() >= 0:
                return None
            valid &= entry[rows] >= 0
            return if_any(~(valid if skip is None else valid | skip[rows]))

        parts = thread_map(faults, blocks(time.size, ROWS_PER_THREAD), self.workers)
        if any(part is not None for part in parts):
            with callers_rows(records.rows):
                meaning.check_times(records.name("time"), time, skip)
                meaning.check_times(records.name("entry"), entry, skip)
                row = first(np.asarray(faults(slice(None))))
                problem = f"{show(entry[row])} is not before the exit at {show(time[row])}{when}"
                rule = "a record is at risk on (entry, time]"
                raise RowError(records.name("entry"), row, f"{problem}; {rule}")

    def _with_times_moved(self, records: Records) -> Records:
        request = self.request
        if request.round_to is not None:
            records = records.compact()
            records.check_times()
            records.time = rounded(records.time, request.round_to, records.unit)
            if records.entry is not None:
                records.entry = rounded(records.entry, request.round_to, records.unit)
                self._check_entries(records, " after round_to")
        if request.period is not None:
            keep_period(records, request.period, DAYS_IN[request.time_unit or "days"])
        if request.start_time is not None:
            self._start_later(records)
        if request.timefix and records.entry is not None:
            records = records.compact()
            records.check_times()
            merged = merge_near_ties(np.append(records.time, np.asarray(records.entry)))
            records.time, records.entry = np.split(merged, 2)
            self._check_entries(records, " after timefix")
        if request.horizon is not None and records.entry is not None:
            late = records.entry >= np.array(
                meaning.time_point("horizon", request.horizon, records.unit)
            )
            records.left_out = records.left_out.plus(LeftOut(records.how_many(late)))
            self._leave_out(records, "horizon", late)
        return records

    def _start_later(self, records: Records) -> None:
        """Without entry none is added: all who are kept are at risk at any time that is kept."""
        request, unit = self.request, records.unit
        start = meaning.time_point("start_time", request.start_time, unit)
        end = request.horizon
        if start >= (np.inf if end is None else meaning.time_point("horizon", end, unit)):
            raise InputError("start_time must be finite, and earlier than any horizon")
        early = records.time <= np.array(start)
        records.left_out = records.left_out.plus(LeftOut(0, records.how_many(early)))
        self._leave_out(records, "start_time", early)
        if records.entry is not None:
            if np.array(start).astype(records.time.dtype).item() != start:
                records.time = meaning.exactly(records.name("time"), records.time, np.float64)
            records.entry = np.maximum(records.entry, records.time.dtype.type(start))


def _by_outcome(event: Column, lost: Mapping[str, Array | None]) -> dict[tuple[str, bool], int]:
    """How many rows of either known outcome there are in all, and in each of the masks."""
    count, gaps = np.count_nonzero, event.missing
    events = event.values if gaps is None else event.values > gaps
    sizes: dict[str, tuple[Any, Any]] = {
        "rows": (events.size - (0 if gaps is None else count(gaps)), count(events))
    }
    for rows in {id(own): own for own in lost.values() if own is not None}.values():
        both = (count(rows[own] & events[own]) for own in blocks(rows.size, 1 << 18))  # in cache
        size = count(rows if gaps is None else rows > gaps), sum(both)
        sizes |= {key: size for key, own in lost.items() if own is rows}
    return {
        (key, is_event): int(d if is_event else n - d)
        for key, (n, d) in sizes.items()
        for is_event in (False, True)
    }


def _missing_value(batch: Batch, role: str, row: int) -> RowError:
    raws = batch.columns
    own = (
        members(raws, role) + members(raws, "start") * (role == "time")
        if "[" not in role
        else [role]
    )
    if len(own) > 1:
        return meaning.missing_value(" or ".join(raws[name].name for name in own), row)
    cell = Meanings(batch, 1, Notes()).cell(raws[role], row)
    if (
        role == "event"
        and isinstance(cell := raws[role].value_labels.get(cell, cell), str)
        and code_of(cell) in NO_STATUS
    ):
        remedy = 'nan_policy="omit" drops and counts such rows; or name it in censored_value'
        problem = f"{cell!r} is no status, so the value is missing; {remedy} or event_value"
        return RowError(raws[role].name, row, problem)
    error = meaning.missing_value(raws[role].name, row, cell if batch.origin else None)
    if role == "event" and cell == "":
        problem = f'{error.problem}. If a blank means no event, pass censored_value=""'
        return RowError(error.column, row, problem)
    return error
