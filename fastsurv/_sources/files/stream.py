"""Running through the batches of all the files on threads, and placing any fault."""

import re
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from fastsurv._errors import InputError, RowError, plain_name
from fastsurv._runtime.jobs import progress_bar
from fastsurv._runtime.threads import thread_count, thread_imap
from fastsurv._sources.batch import Batch, Origin, Raw
from fastsurv._sources.files.columnar import read_feather, read_parquet
from fastsurv._sources.files.file import File
from fastsurv._sources.files.headers import Piece
from fastsurv._sources.files.locations import Location, locations
from fastsurv._sources.files.packages import read_package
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


Read = Callable[[], tuple[Batch, Callable[[int], str]]]  # a batch, and where each of its rows is


def _reads(location: Location, wanted: Mapping[str, str], file: File) -> Iterator[Read]:
    """A file's batches, with the columns that the folders above it name."""
    folders = {plain_name(key): value for key, value in location.partition.items()}
    names = list(dict.fromkeys(wanted.values()))
    fixed = [name for name in names if plain_name(name) in folders and name != wanted["time"]]
    origin = Origin(file, lambda: (read()[0] for read in _reads(location, wanted, file)))

    def completed(read: Callable[[], Piece]) -> tuple[Batch, Callable[[int], str]]:
        piece = read()
        found = {raw.name: raw for raw in piece.columns}
        for name in fixed:
            zeros = np.zeros(len(piece.columns[0].cells), np.int8)
            value = pa.array([folders[plain_name(name)]], pa.string())
            found[name] = Raw(name, pa.DictionaryArray.from_arrays(zeros, value))
        columns = {role: found[n]._replace(name=f"column {n!r}") for role, n in wanted.items()}
        return Batch(columns, origin, piece.point_by_default), piece.locate

    stored = [name for name in names if name not in fixed]
    for read in _READERS.get(location.format, read_package)(location, stored, file):
        yield partial(completed, read)


def each_batch(
    wanted: Mapping[str, str],
    file: File,
    use: Callable[[Batch], R],
    workers: int | None,
    progress: bool | None,
) -> Iterator[R]:
    if not all(isinstance(name, str) for name in wanted.values()):
        raise InputError("with a file as data, give every column by name; time may be (start, end)")

    def tasks() -> Iterator[tuple[Location, Read]]:
        for location in locations(file):
            with _naming(location):
                yield from ((location, read) for read in _reads(location, wanted, file))

    def run(task: tuple[Location, Read]) -> tuple[int, list[R]]:
        with _naming(task[0]):
            batch, locate = task[1]()
            rows = len(batch.columns["time"].cells)
            try:
                return rows, [use(batch)] if rows else []
            except RowError as error:
                raise InputError(f"{locate(error.row)}, {error.column}: {error.problem}") from None

    threads, total = workers or min(thread_count(None), _MAX_THREADS), 0
    with (
        progress_bar(None, "rows", progress) as advance,
        closing(thread_imap(run, tasks(), threads, ahead=2)) as results,
    ):
        for rows, found in results:
            advance(rows)
            total += rows
            yield from found
    if not total:
        raise InputError(f"{file.path}: there are no records below the header")
