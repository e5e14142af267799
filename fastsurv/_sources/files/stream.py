"""Running through the batches of all the files on threads, and placing any fault."""

import re
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

import numpy as np
import pyarrow as pa

from fastsurv._errors import InputError, RowError, plain_name, warn
from fastsurv._sources.batch import Batch, Origin, Raw, on_threads
from fastsurv._sources.files.columnar import read_feather, read_parquet
from fastsurv._sources.files.file import File
from fastsurv._sources.files.headers import EmptyFileError, Extent, Name, Piece, Wanted, named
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
_GLANCE_BYTES = 1 << 22


@contextmanager
def _naming(location: Location) -> Iterator[None]:
    """Each parser has its own errors for a damaged file, and most do not name it."""
    try:
        yield
    except InputError as error:
        separator = ", " if re.match("line |row |sheet ", str(error)) else ": "
        raise InputError(f"{location.name}{separator}{error}") from None
    except (ImportError, MemoryError, Warning):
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


def _reads(
    location: Location, roles: Mapping[str, Name], wanted: Wanted, file: File
) -> Iterator[Read]:
    """A file's batches, with the columns that the folders above it name."""
    if not location.path.stat().st_size:
        raise EmptyFileError
    # An exact name wins, and then a folder's. But a file's own times win over any folder's.
    folders: dict[Name, str | None] = {}
    for name in named(wanted):
        if keys := [key for key in location.partition if plain_name(key) == plain_name(name)]:
            folders[name] = location.partition[name if name in keys else keys[-1]]
    unsure = {n for n in folders if n not in location.partition or n == roles.get("time")}
    for key in (
        location.partition if not wanted.names else set(wanted.optional) & location.partition.keys()
    ):
        folders[key] = location.partition[key]
    constants = {n: Extent(own, own, True) for n, own in folders.items() if n not in unsure}
    stored = [name for name in wanted.names if name not in folders]
    asked = wanted._replace(
        names=stored or [0][: len(wanted.names)],  # some column must show how many rows there are
        optional=[*wanted.optional, *map(str, unsure)],
        skips=wanted.skips and (lambda own, n: wanted.skips({**own, **constants}, n)),  # type: ignore[misc]
    )
    again = partial(_reads, location, roles, wanted._replace(skips=None), file)
    origin = Origin(file, location.name, lambda: (read()[0] for read in again()))

    def completed(read: Callable[[], Piece]) -> tuple[Batch, Callable[[int], str]]:
        piece = read()
        found, n_rows = dict(piece.columns), len(next(iter(piece.columns.values())).cells)
        for name, value in folders.items():
            if name not in unsure or name not in found:
                zeros = pa.array(np.zeros(n_rows, np.int8), mask=np.full(n_rows, value is None))
                found[name] = Raw("", pa.DictionaryArray.from_arrays(zeros, [value or ""]))
        found = {name: raw._replace(name=f"column {name!r}") for name, raw in found.items()}
        columns = {role: found[name] for role, name in roles.items()}
        watched = {name: found[name] for name in wanted.optional if name in found}
        return Batch(
            columns, origin, piece.point_by_default, watched=watched if roles else found
        ), piece.locate

    for read in _READERS.get(location.format, read_package)(location, asked, file):
        yield partial(completed, read)


def each_batch(
    roles: Mapping[str, Name],
    wanted: Wanted,
    file: File,
    use: Callable[[Batch], R],
    workers: int | None,
    progress: bool | None,
) -> Iterator[R]:
    """With no roles, each batch has every column as ``watched``. Empty ones are left out."""

    def tasks() -> Iterator[tuple[Location, Read]]:
        every, own, size = locations(file), wanted, 0
        for location in every:
            with _naming(location):
                try:
                    yield from ((location, read) for read in _reads(location, roles, own, file))
                except EmptyFileError:
                    if len(every) == 1:
                        raise
                    if not location.path.name.startswith("part"):  # as Spark and Hive leave them
                        warn(f"{location.name} is empty, and is skipped")
                if (size := size + location.path.stat().st_size) > _GLANCE_BYTES:
                    own = own._replace(optional=[n for n in own.optional if n not in own.glanced])

    def run(task: tuple[Location, Read]) -> tuple[int, list[R]]:
        with _naming(task[0]):
            batch, locate = task[1]()
            try:
                return batch.n_rows, [use(batch)] if batch.n_rows else []
            except RowError as error:
                raise InputError(f"{locate(error.row)}, {error.column}: {error.problem}") from None

    yield from on_threads(run, tasks(), workers, progress)
