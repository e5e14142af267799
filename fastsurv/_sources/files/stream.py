"""Running through the batches of all the files on threads, and placing any fault."""

import re
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from fastsurv._errors import InputError, RowError, warn
from fastsurv._records.meanings import Meanings
from fastsurv._runtime.jobs import progress_bar
from fastsurv._runtime.threads import thread_count, thread_imap
from fastsurv._sources.containers import Column
from fastsurv._sources.files.batches import Batch, Batches, plain_name
from fastsurv._sources.files.columnar import read_feather, read_parquet
from fastsurv._sources.files.file import File
from fastsurv._sources.files.locations import Location, locations
from fastsurv._sources.files.packages import read_package
from fastsurv._sources.files.request import Request
from fastsurv._sources.files.text import read_text
from fastsurv._sources.files.workbooks import read_workbook

R = TypeVar("R")

_READERS = {
    "csv": read_text,
    "parquet": read_parquet,
    "feather": read_feather,
    "excel": read_workbook,
}
_MAX_THREADS = 8  # by default; each holds a batch in memory


@contextmanager
def _naming(location: Location) -> Iterator[None]:
    """Each parser has its own errors for a damaged file, and most do not name it."""
    try:
        yield
    except InputError as error:
        separator = ", " if re.match("line |row |sheet ", str(error)) else ": "
        raise InputError(f"{location.name}{separator}{error}") from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        is_ours = frame.f_globals.get("__name__", "").startswith("fastsurv")
        if is_ours and type(error).__module__ == "builtins" and not isinstance(error, OSError):
            raise  # a bug, which must not pass for a fault of the file
        reason = " ".join(str(getattr(error, "strerror", None) or error).split())
        hint = '; name its code page, as in encoding="latin1"' * ("encoding" in reason)
        raise InputError(
            f"{location.name}: cannot be read as {location.format}; "
            f"it may be damaged or cut short ({reason}){hint}"
        ) from error


def _batches(location: Location, request: Request, file: File) -> Batches:
    """A file's batches, with the columns that the folders above it name."""
    folders = {plain_name(key): value for key, value in location.partition.items()}
    fixed = {
        name: folders[plain_name(name)]
        for name in request.wanted
        if plain_name(name) in folders and name != request.time
    }

    def completed(read: Callable[[], Batch]) -> Batch:
        batch = read()
        zeros = np.zeros(len(batch.columns[request.time]) if fixed else 0, np.int8)
        for name, value in fixed.items():
            batch.columns[name] = pa.DictionaryArray.from_arrays(
                zeros, pa.array([value], pa.string())
            )
        return batch

    stored = [name for name in request.wanted if name not in fixed]
    for read in _READERS.get(location.format, read_package)(location, stored, file):
        yield partial(completed, read)


def each_batch(file: File, request: Request, use: Callable[[dict[str, Column]], R]) -> Iterator[R]:
    spellings: dict[str, set[str]] = {}
    numeric = (
        [*request.numbers.values()] if request.dated else [request.time, *request.numbers.values()]
    )

    def tasks() -> Iterator[tuple[Location, Meanings, Callable[[], Batch]]]:
        for location in locations(file):
            again = partial(lambda own: (read() for read in _batches(own, request, file)), location)
            meanings = Meanings(file, again, numeric, request.dated, spellings)
            with _naming(location):
                for read in _batches(location, request, file):
                    yield location, meanings, read

    def run(task: tuple[Location, Meanings, Callable[[], Batch]]) -> tuple[int, bool, R | None]:
        location, meanings, read = task
        with _naming(location):
            batch, names = read(), {}
            if not (rows := len(batch.columns[request.time])):
                return 0, False, None
            try:
                columns = request.columns(meanings, batch)
                names = request.names  # from here on, an error names an argument and not a column
                marked = request.event is not None or not columns["event"].values.all()
                return rows, marked, use(columns)
            except RowError as error:
                raise _placed(
                    error, names.get(error.column, error.column), batch, request
                ) from None

    workers = request.options.get("workers") or min(thread_count(None), _MAX_THREADS)
    any_rows = any_marked = False
    with (
        progress_bar(None, "rows", request.options.get("progress")) as advance,
        closing(thread_imap(run, tasks(), workers)) as results,
    ):
        for rows, marked, found in results:
            advance(rows)
            any_rows, any_marked = any_rows or rows > 0, any_marked or marked
            if found is not None:
                yield found
    if not any_rows:
        raise InputError(f"{file.path}: there are no records below the header")
    if not any_marked:
        raise InputError("no event column is named, and no time is marked as censored, as in 12+")
    _warn_of_lookalikes(spellings)


def _placed(error: RowError, name: str, batch: Batch, request: Request) -> InputError:
    problem = error.problem
    if "the value is missing" in problem:
        if name == request.time and request.dated:
            name = " or ".join(request.dated)
        elif isinstance(cell := batch.columns[name][error.row].as_py(), str) and cell.strip():
            problem = f"{cell!r} is read as missing (see missing=), so {problem}"
    return InputError(f"{batch.locate(error.row)}, column {name!r}: {problem}")


def _warn_of_lookalikes(spellings: Mapping[str, set[str]]) -> None:
    for name, seen in spellings.items():
        alike = defaultdict(list)
        for label in sorted(seen):
            alike["".join(plain_name(label).split())].append(label)
        for labels in [own for own in alike.values() if len(own) > 1][:5]:
            same = len({label.strip() for label in labels}) == 1
            outcome = "are read as one" if same else "are kept apart"
            warn(
                f"column {name!r}: the labels {labels} differ only in case or spaces, and {outcome}"
            )
