"""From a batch of raw columns to what they mean, by role."""

from dataclasses import dataclass, field

import numpy as np

from fastsurv._choices import DAYS_IN
from fastsurv._errors import InputError, RowError
from fastsurv._kernels.columns import ODD
from fastsurv._records import statuses
from fastsurv._records.calendar import decimal_years
from fastsurv._records.causes import CAUSE, Outcome, outcome
from fastsurv._records.covariates import numbers_or_labels
from fastsurv._records.follow_up import FollowUp, between_dates, cutoff_moment, first_time
from fastsurv._records.meanings import Meanings
from fastsurv._records.notes import Fate, Notes, Topic
from fastsurv._records.selection import excluded_rows
from fastsurv._records.standard import note_standard
from fastsurv._records.statuses import Codes
from fastsurv._records.values import as_floats, check_lengths, first
from fastsurv._request import Request
from fastsurv._request.causes import Causes
from fastsurv._request.roles import DATE, NUMBERS, OWNERS, Roles, family
from fastsurv._sources.arguments import file_of
from fastsurv._sources.batch import Batch
from fastsurv._sources.column import Column, either, if_any
from fastsurv._types import Array

EXCLUDED = "excluded"  # the role of the rows that ``where`` and ``cutoff`` leave out
_READ_FIRST = ("time", "start", "event", "entry", "where", EXCLUDED, CAUSE)


def check_request(request: Request, is_prepared: bool = False) -> None:
    columns, file = request.roles().columns, file_of(request.data)
    coded = request.event_value is not None or request.censored_value is not None
    if "time" not in columns:
        raise InputError("time and event are both needed")
    if "event" not in columns and (coded or "start" in columns or "time[1]" in columns):
        raise InputError("dates, FirstOf, event_value and censored_value need an event column")
    if "event" not in columns and request.cause is not None and not is_prepared:
        raise InputError("cause needs an event column that holds the causes")
    if request.cutoff is not None:
        if "start" not in columns:
            raise InputError(
                "cutoff is a calendar date, so time must be a pair of dates, (start, end); "
                "to stop at a length of follow-up, use horizon"
            )
        cutoff_moment(request.cutoff, file.date_format if file else None)
    if not coded and type(event := columns.get("event")) is not np.ndarray:
        statuses.check_name(event, file is not None)


def holds_numbers(role: str, request: Request, roles: Roles) -> bool:
    """``time`` does once it is parsed, even if it is stored as dates."""
    own = family(role)
    return own == "time" or own in NUMBERS or role in roles.cuts or role in dict(request.numbers)


@dataclass(slots=True)
class Parser:
    """Applies ``where``, ``cutoff``, ``time_unit`` and the event codes. No row moves."""

    request: Request
    roles: Roles
    workers: int | None
    notes: Notes = field(default_factory=Notes)
    causes: Causes | None = None  # of the last batch, if they are kept

    def __call__(self, batch: Batch) -> dict[str, Column]:
        try:
            return self._columns(batch)
        except RowError as error:
            if batch.origin or not ("decimal=" in error.problem or "date_format=" in error.problem):
                raise
            remedy = "Only a file takes that setting; in a frame, convert the column"
            raise RowError(error.column, error.row, f"{error.problem}. {remedy}") from None

    def is_number(self, role: str) -> bool:
        return holds_numbers(role, self.request, self.roles)

    def _excluded(self, batch: Batch, notes: Notes | None = None) -> Array | None:
        if self.roles.where is None:
            return batch.columns[EXCLUDED].cells.values if EXCLUDED in batch.columns else None
        meanings = Meanings(batch, self.workers, Notes() if notes is None else notes)
        return excluded_rows(meanings, self.roles.where)

    def _columns(self, batch: Batch) -> dict[str, Column]:
        raws, dated = batch.columns, "start" in batch.columns
        numeric = [r for r in raws if self.is_number(r) and not (dated and family(r) == "time")]
        numeric = [role for role in numeric if role != DATE]
        excluded = self._excluded(batch, self.notes)
        meanings = Meanings(batch, self.workers, self.notes, numeric, excluded, self._excluded)
        if batch.origin:
            self.notes.add(Topic.FILE, "", [batch.origin.name])
        codes = Codes.of(self.request.event_value, self.request.censored_value)
        columns, cut = self._follow_up(meanings)
        if self.request.accounts:
            n, both = (
                0 if own is None else int(own.sum()) for own in (excluded, meanings.excluded)
            )
            first = "where or cutoff" if EXCLUDED in raws else "where"
            self.notes.count({Fate("read"): batch.n_rows, Fate(first): n, Fate("cutoff"): both - n})
        status = self._status(meanings, codes, columns)
        for role, raw in raws.items():
            if family(role) in _READ_FIRST:
                continue
            if role in self.request.undecided:
                columns[role] = numbers_or_labels(meanings, raw, raw.name in self.roles.unified)
            elif role == DATE:
                columns[role] = decimal_years(meanings, raw)
            elif role in numeric:
                columns[role] = meanings.numbers(raw)
            elif family(role) in OWNERS:
                columns[role] = meanings.identifiers(raw)
            else:
                columns[role] = meanings.labels(raw, raw.name in self.roles.unified)
            _check_size(batch, role, columns)
        if columns["event"].values.dtype != bool:
            columns["event"] = self._understood(meanings, columns, codes)
        statuses.note_outcomes(meanings, columns["event"], self.request)
        if status.counted is not None:
            cut = either(cut, ~status.counted)
        if self.request.keeps_causes:
            self.causes = status.causes
            columns |= {} if status.cause is None else {CAUSE: Column(status.cause)}
        if cut is not None:
            columns["event"] = columns["event"]._replace(values=columns["event"].values > cut)
        if batch.watched:
            note_standard(meanings)
        if meanings.excluded is not None:
            columns[EXCLUDED] = Column(meanings.excluded)
        return columns

    def _follow_up(self, meanings: Meanings) -> tuple[dict[str, Column], Array | None]:
        """Time and entry; and the rows that the cutoff censors. It may exclude others."""
        batch, request, columns = meanings.batch, self.request, {}
        unit = request.time_unit or ("days" if "start" in batch.columns else None)
        days = None if unit is None else DAYS_IN[unit]
        if "start" in batch.columns:
            follow_up = between_dates(meanings, request.cutoff, days or 1.0)
            meanings.excluded = either(meanings.excluded, follow_up.starts_later)
        elif "event" in batch.columns:
            follow_up = FollowUp(first_time(meanings, "time", days))
        else:
            time, columns["event"] = meanings.marked_times(batch.columns["time"], days)
            follow_up = FollowUp(time)
        columns = {"time": follow_up.time} | columns
        if "entry" in batch.columns:
            entry = columns["entry"] = first_time(meanings, "entry", days)
            _check_size(batch, "entry", columns)
            if follow_up.cut is not None:
                values = as_floats(batch.columns["entry"].name, entry.filled())
                late = follow_up.cut & (values >= follow_up.time.values) & ~entry.is_missing()
                meanings.excluded = either(meanings.excluded, if_any(late))
        return columns, follow_up.cut

    def _status(self, meanings: Meanings, codes: Codes, columns: dict[str, Column]) -> Outcome:
        """It adds the events to ``columns``, unless marks on the times have given them."""
        request, raws = self.request, meanings.batch.columns
        if "event" in columns:
            return Outcome(columns["event"])
        if request.reads_causes and request.causes is None:
            found = outcome(meanings, raws["event"], codes, request.cause)
        else:
            parsed = raws[CAUSE].cells.values if CAUSE in raws else None
            found = Outcome(statuses.events(meanings, raws["event"], codes), request.causes, parsed)
        columns["event"] = found.event
        _check_size(meanings.batch, "event", columns)
        return found

    def _understood(self, meanings: Meanings, columns: dict[str, Column], codes: Codes) -> Column:
        """The events as booleans. An unknown code may stand in a row that is left out anyway."""
        event, omit = columns["event"], self.request.nan_policy == "omit"
        odd = (event.values == ODD) & ~event.is_missing()
        if not (codes.is_strict and omit):
            for column in columns.values() if omit and odd.any() else ():
                odd &= ~column.is_missing()
            if odd.any():
                raise statuses.unknown_code(meanings, first(odd), codes, self.request.reads_causes)
        return Column(event.values == 1, event.missing).without(if_any(odd))


def _check_size(batch: Batch, role: str, columns: dict[str, Column]) -> None:
    names = batch.columns["time"].name, batch.columns[role].name
    check_lengths(names, (columns["time"].values, columns[role].values))
