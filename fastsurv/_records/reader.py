"""From a batch to records, under a request's rules."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fastsurv._errors import InputError, RowError, plain_name, warn
from fastsurv._kernels.columns import ODD
from fastsurv._records import values as meaning
from fastsurv._records.labels import cross, encode, joined_codes
from fastsurv._records.meanings import Meanings
from fastsurv._records.records import LeftOut, NoRecordsError, Records, callers_rows
from fastsurv._records.times import merge_near_ties, rounded
from fastsurv._records.values import first, show
from fastsurv._request import NUMBER_OPTIONS, OWNER_OPTIONS, Request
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


@dataclass(slots=True)
class Reader:
    """Applies every option but ``horizon``, and ``timefix`` without entry: the table does those."""

    request: Request
    workers: int | None
    spellings: dict[str, set[str]] = field(default_factory=dict)  # of a file's labels, per column

    def is_number(self, role: str) -> bool:
        return role == "time" or role in NUMBER_OPTIONS or role in dict(self.request.numbers)

    def columns(self, batch: Batch) -> dict[str, Column]:
        """What the cells mean, by role. Every row is still there."""
        try:
            return self._columns(batch)
        except RowError as error:
            if batch.origin or not re.search("decimal=|date_format=", error.problem):
                raise
            problem = (
                f"{error.problem}. Only a file takes that setting; in a frame, convert the column"
            )
            raise RowError(error.column, error.row, problem) from None

    def _columns(self, batch: Batch) -> dict[str, Column]:
        raw, request = batch.columns, self.request
        numeric = [
            role for role in raw if self.is_number(role) and not (role == "time" and "start" in raw)
        ]
        meanings = Meanings(batch, numeric, self.workers)
        if "event" in raw:
            dated = "start" in raw
            time = (
                meanings.follow_up(raw["start"], raw["time"])
                if dated
                else meanings.numbers(raw["time"])
            )
            event = meanings.events(raw["event"], request.event_value, request.censored_value)
        else:
            time, event = meanings.marked_times(raw["time"])
        columns = {"time": time, "event": event}
        for role, own in raw.items():
            if role in numeric and role != "time":
                columns[role] = meanings.numbers(own)
            elif role in OWNER_OPTIONS:
                columns[role] = meanings.identifiers(own)
            elif role not in ("time", "event", "start"):
                columns[role] = meanings.labels(own, self.spellings.setdefault(own.name, set()))
            if (size := columns.get(role, time).values.size) != time.values.size:
                sizes = (
                    f"{raw['time'].name} has {time.values.size:,} rows, but {own.name} has {size:,}"
                )
                raise InputError(f"{sizes}; all columns must be equally long")
        return columns

    def __call__(self, batch: Batch, columns: dict[str, Column] | None = None) -> Records:
        columns = columns or self.columns(batch)
        names = {role: raw.name for role, raw in batch.columns.items()}
        skip = self._incomplete(batch, columns)
        n_dropped = 0 if skip is None else int(np.count_nonzero(skip))
        if n_dropped == columns["time"].values.size:
            raise NoRecordsError(LeftOut(n_dropped))
        if (event := columns["event"].values).dtype != bool:
            if (bad := (event == ODD) & (True if skip is None else ~skip)).any():
                raise _unknown_code(batch, first(bad))
            columns = columns | {"event": Column(event == 1)}
        try:
            records = self._records(columns, names, skip, n_dropped)
        except InputError:  # the fault may lie in a row that is left out
            if skip is None:
                raise
            with callers_rows(rows := np.flatnonzero(~skip)):
                kept = {role: column.take(rows) for role, column in columns.items()}
                records = self._records(kept, names, None, n_dropped)
            records.rows = rows if records.rows is None else rows[records.rows]
        return records

    def _incomplete(self, batch: Batch, columns: Mapping[str, Column]) -> Array | None:
        incomplete, omit = None, self.request.nan_policy == "omit"
        for role, column in columns.items():
            # Unless it is to be dropped, a NaN among numbers is found with any other bad value.
            later = not omit and self.is_number(role)
            missing = column.missing if later else column.all_missing(self.workers)
            if missing is not None and not omit:
                raw, row = batch.columns[role], first(missing)
                if role == "time" and "start" in batch.columns:
                    raise meaning.missing_value(f"{batch.columns['start'].name} or {raw.name}", row)
                cell = raw.cells[row].as_py() if batch.origin else None
                raise meaning.missing_value(raw.name, row, cell)
            incomplete = either(incomplete, missing)
        return incomplete

    def _records(
        self,
        columns: Mapping[str, Column],
        names: Mapping[str, str],
        skip: Array | None,
        dropped: int,
    ) -> Records:
        request, (time, unit) = self.request, meaning.as_times(names["time"], columns["time"])
        group = columns.get("group") or Column(np.zeros(time.size, np.uint8), None, ALL)
        records = Records(time, columns["event"].values, group, unit=unit, names=names)
        records.skip, records.left_out = skip, LeftOut(dropped)
        records.subject, records.cluster = columns.get("id"), columns.get("cluster")
        records.extra = {role: columns[role] for role, _ in request.numbers + request.labels}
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
                records.leave_out(zero)
        if strata := [own for role, own in columns.items() if role.startswith("strata")]:
            if len(strata) > 1:
                strata = [own._replace(order=SORTED) for own in strata]
            records.strata = cross(strata, self.workers, records.skip)
        return self._with_times_moved(records)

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
            records.leave_out(late)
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
        records.leave_out(early)
        if records.entry is not None:
            if np.array(start).astype(records.time.dtype).item() != start:
                records.time = meaning.exactly(records.name("time"), records.time, np.float64)
            records.entry = np.maximum(records.entry, records.time.dtype.type(start))

    def check_request(self, is_file: bool) -> None:
        request = self.request
        coded = request.event_value is not None or request.censored_value is not None
        if request.time is None:
            raise InputError("time and event are both needed")
        if request.event is None and (coded or request.is_dated):
            raise InputError("dates, event_value and censored_value need an event column")
        name = plain_name(request.event) if is_file and not coded else ""
        if name in ("cnsr", "censored", "is_censored"):
            raise InputError(
                f"in a column named {request.event!r}, 1 usually means censored; "
                "pass censored_value=1 or event_value=1"
            )
        if name and re.search("censor|alive|survived", name):
            warn(
                f"in {request.event!r}, 1, true and yes count as events; "
                "if not, pass censored_value"
            )

    def warn_of_lookalikes(self) -> None:
        for name, seen in self.spellings.items():
            alike = defaultdict(list)
            for label in sorted(seen):
                alike["".join(plain_name(label).split())].append(label)
            for labels in [own for own in alike.values() if len(own) > 1][:5]:
                same = len({label.strip() for label in labels}) == 1
                outcome = "are read as one" if same else "are kept apart"
                warn(f"{name}: the labels {labels} differ only in case or spaces, and {outcome}")

    def joined(self, role: str, parts: Sequence[Column]) -> Column:
        """One column from those of a file's batches."""
        gaps = [part.is_missing() for part in parts]
        known = [part.take(~own) for part, own in zip(parts, gaps, strict=True) if not own.all()]
        missing = np.concatenate(gaps)
        if not known or role == "event" or self.is_number(role):
            column = Column(
                np.concatenate([meaning.as_numbers(role, part) for part in known] or [np.zeros(0)])
            )
        else:
            codes, levels = joined_codes([encode(part) for part in known])
            if not role.startswith(("strata", *OWNER_OPTIONS)):
                levels, places = levels.as_numbers()
                codes = places[codes]
            column = levels.column(codes)
        values = np.zeros(missing.size, column.values.dtype)
        values[~missing] = column.values
        return column._replace(values=values, missing=if_any(missing))


def _unknown_code(batch: Batch, row: int) -> RowError:
    raw = batch.columns["event"]
    code = Meanings(batch, (), 1).cell(raw, row)
    return RowError(
        raw.name,
        row,
        f"{raw.value_labels.get(code, code)!r:.60} is not 0/1, true/false, yes/no or dead/alive; "
        "say which codes are events with event_value (or censored with censored_value)",
    )
