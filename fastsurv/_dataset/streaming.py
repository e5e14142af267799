"""Passes over data that come in batches: files, queries and Dask frames."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any, Generic, TypeVar

from fastsurv._errors import InputError, optional
from fastsurv._records import doubts
from fastsurv._records.choice import check_cause
from fastsurv._records.labels import CHANGED
from fastsurv._records.notes import Fate, Notes
from fastsurv._records.parser import holds_numbers
from fastsurv._records.reader import Reader
from fastsurv._records.records import NOBODY, LeftOut, NoRecordsError
from fastsurv._records.standard import SUBJECTS, watched
from fastsurv._records.verdicts import is_date
from fastsurv._records.words import missing_words
from fastsurv._request import Request
from fastsurv._request.conditions import tests_of
from fastsurv._request.roles import DATE, family
from fastsurv._sources import dask, queries
from fastsurv._sources.arguments import file_of, is_name, is_query
from fastsurv._sources.batch import Batch, Fold
from fastsurv._sources.files.file import File
from fastsurv._sources.files.headers import Wanted

T = TypeVar("T")

# What is made of a batch, if anything, and the rows that were left out.
Use = Callable[[Reader, Batch], tuple[list[T], LeftOut]]


@dataclass
class _Part(Generic[T]):
    """What some batches gave: nothing, if they kept no records."""

    found: list[T]
    left_out: LeftOut
    notes: Notes
    n_rows: int
    n_unread: int = 0  # of those, the rows that ``where`` ruled out unseen


class Stream:
    """The first pass warns of what is doubtful. Later ones must meet as many rows."""

    def __init__(self, request: Request, may_skip: bool = True) -> None:
        self.request, self._may_skip = request, may_skip
        self._n_rows: int | None = None
        self.notes = Notes()  # of the first pass

    def reduce(self, use: Use[T], fold: Fold[T], warns: bool = True) -> tuple[T, LeftOut]:
        total = self._pass(use, fold)
        if self._n_rows is None:
            total = self._judged(total, use, fold, warns)
        elif total.n_rows != self._n_rows or not total.found:
            is_spent = is_query(self.request.data) and queries.may_run_dry(self.request.data)
            raise InputError(queries.READ_ONCE if is_spent else CHANGED)
        return total.found[0], total.left_out

    def _judged(self, total: _Part[T], use: Use[T], fold: Fold[T], warns: bool) -> _Part[T]:
        roles, data = self.request.roles(), self.request.data
        if total.n_unread and (not total.found or doubts.unmatched(total.notes, roles)):
            self._may_skip = False  # to see which values there are
            total = self._pass(use, fold)
        if unlike := doubts.stored_unlike(total.notes):
            self.request = self.request._replace(resolved=roles._replace(unified=unlike))
            total = self._pass(use, fold)
        doubts.check_conventions(total.notes)
        if not total.n_rows and (file := file_of(data)):
            raise InputError(f"{file.path}: there are no records below the header")
        if not total.n_rows and is_query(data):
            raise InputError(queries.no_rows(data))
        if (cause := doubts.why_nothing_passes(total.notes, roles)) or not total.found:
            raise NoRecordsError(total.left_out, cause)
        check_cause(total.notes, self.request.cause)
        if warns:
            doubts.warn_of(total.notes, roles)
        self._n_rows, self.notes = total.n_rows, total.notes
        return total

    def _pass(self, use: Use[T], fold: Fold[T]) -> _Part[T]:
        request, columns = self.request, self.request.columns()
        extra = watched(request) if self._n_rows is None else ()
        bare = request._replace(data=None)  # for Dask to send to its workers

        def of_batch(batch: Batch) -> _Part[T]:
            read = Reader(bare, 1)
            try:
                return _Part(*use(read, batch), read.notes, batch.n_rows)
            except NoRecordsError as error:
                return _Part([], error.left_out, read.notes, batch.n_rows)

        def add(a: _Part[T], b: _Part[T]) -> _Part[T]:
            found, left_out = a.found + b.found, a.left_out.plus(b.left_out)
            notes = a.notes.plus(b.notes)
            return _Part([fold(found)] if found else [], left_out, notes, a.n_rows + b.n_rows)

        parts = Fold(add, lambda part: sum(map(fold.size, part.found)))
        run = of_batch, request.workers, request.progress
        nothing: _Part[T] = _Part([], NOBODY, Notes(), 0)
        if is_query(request.data):
            return parts(chain([nothing], queries.each_batch(columns, request.data, extra, *run)))
        if not (file := file_of(request.data)):
            return dask.reduce_partitions(columns, request.data, extra, of_batch, parts)
        optional("pyarrow", "io")
        from fastsurv._records.pruning import Pruner
        from fastsurv._sources.files.stream import each_batch

        pruner, wanted = Pruner(request.roles(), file), _wanted(request, file, extra)
        wanted = wanted._replace(skips=pruner if self._may_skip and wanted.tested else None)
        total = parts(chain([nothing], each_batch(columns, wanted, file, *run)))
        total.left_out = total.left_out.plus(LeftOut(0, n := pruner.n_skipped))
        total.notes = total.notes.plus(pruner.notes)
        if request.accounts:
            total.notes.count({Fate("read"): n, Fate("where"): n})
        total.n_rows, total.n_unread = total.n_rows + n, n
        return total


def _wanted(request: Request, file: File, extra: tuple[str, ...]) -> Wanted:
    """A column is parsed as numbers or dates only if each of its roles reads it so."""
    roles, columns = request.roles(), request.columns()
    if not all(map(is_name, columns.values())):
        raise InputError("with a file as data, give every column by name; time may be (start, end)")
    kinds: dict[Any, set[str]] = {name: set() for name in columns.values()}
    for role, name in columns.items():
        if role == DATE or ("start" in columns and family(role) in ("start", "time")):
            kinds[name].add("date")
        elif family(role) != "where":
            is_marked = role == "time" and "event" not in columns
            kinds[name].add(
                "number" if holds_numbers(role, request, roles) and not is_marked else "text"
            )
    tests = list(tests_of(roles.where)) if roles.where else []
    for test in tests:
        kinds[columns[test.column]] |= set(map(_kind, test.values or [None]))
    has_pattern = "%" in (file.date_format or "")
    return Wanted(
        list(kinds),
        optional=extra,
        glanced=[name for name in extra if name in SUBJECTS and name not in kinds],
        numbers=[name for name, own in kinds.items() if own == {"number"}],
        dates=[name for name, own in kinds.items() if own == {"date"} and not has_pattern],
        nulls=missing_words(file),
        tested={columns[test.column] for test in tests},
    )


def _kind(value: object) -> str:
    return "date" if is_date(value) else "number" if type(value) in (int, float) else "text"
