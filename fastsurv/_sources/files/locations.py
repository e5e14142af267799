"""From a path, glob or folder to files, their formats and their bytes."""

import atexit
import bz2
import glob
import gzip
import lzma
import os
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from fnmatch import fnmatchcase
from pathlib import Path
from typing import IO, Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa

from fastsurv._errors import InputError
from fastsurv._sources.files.file import File
from fastsurv._sources.files.foreign import check_no_lake, check_not_foreign

_SUFFIXES = {
    **dict.fromkeys((".parquet", ".pq", ".parq"), "parquet"),
    **dict.fromkeys((".feather", ".arrow", ".arrows", ".ipc"), "feather"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "excel"),
    **dict.fromkeys((".sav", ".zsav"), "spss"),
    ".por": "por",
    ".dta": "stata",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xpt",
}
_SIGNATURES = {
    b"PAR1": "parquet",
    b"ARROW1": "feather",
    b"\xff\xff\xff\xff": "feather",
    b"<stata_dta>": "stata",
    b"$FL2": "spss",
    b"HEADER RECORD*******LIB": "xpt",
}
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_copies: dict[Any, Path] = {}  # of streams that can be read only once


class Location(NamedTuple):
    path: Path
    name: str  # for messages
    format: str
    partition: dict[str, str | None]  # from folders named key=value


def locations(file: File) -> list[Location]:
    text = os.path.expanduser(os.fspath(file.path))
    root = Path(text)
    if text == "-":
        if sys.stdin not in _copies:
            _copies[sys.stdin] = _spooled(sys.stdin.buffer)
        return [_located(_copies[sys.stdin], "standard input", file)]
    if root.is_file():
        return [_located(root, text, file)]
    if root.is_dir():
        paths = _files_in(root)
    elif root.exists():  # a pipe; a named one can be written to again, so it is read afresh
        if (key := (text, root.stat().st_ino)) not in _copies or root.resolve().exists():
            with root.open("rb") as pipe:
                _copies[key] = _spooled(pipe)
        return [_located(_copies[key], text, file)]
    else:
        found = map(Path, glob.glob(text, recursive=True))
        matches = [path for path in found if not _is_hidden(path, root)]
        paths = [own for path in matches for own in (_files_in(path) if path.is_dir() else [path])]
    if not paths:
        raise InputError(f"{text}: no such file, or no files there")
    check_no_lake(paths)
    # Only folders below the one that was named, or matched by a wildcard, can be partitions.
    named = next((i for i, part in enumerate(root.parts) if glob.escape(part) != part), None)
    depth = len(root.parts) if root.is_dir() or named is None else named
    once = {path.resolve(): path for path in sorted(paths, reverse=True)}  # links repeat files
    return [_located(p, str(p), file, p.parts[depth:-1]) for p in sorted(once.values())]


def _is_hidden(path: Path, pattern: Path) -> bool:
    """Whether a wildcard has matched a name that is skipped in a folder, without spelling its _."""
    spelt = [part for part in pattern.parts if part[0] in "._"]
    return any(
        part[0] in "._"
        and not ("=" in part and (i + 1 < len(path.parts) or path.is_dir()))
        and not any(part == own or fnmatchcase(part, own) for own in spelt)
        for i, part in enumerate(path.parts)
    )


def _files_in(folder: Path) -> list[Path]:
    """All but those whose names start with . or _, which Spark and the like use for metadata."""

    def fail(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    paths = []
    for parent, folders, names in os.walk(folder, onerror=fail, followlinks=True):
        folders[:] = [name for name in folders if name[0] not in "._" or "=" in name]
        paths += [Path(parent, name) for name in names if name[0] not in "._"]
    return paths


def _spooled(stream: IO[bytes]) -> Path:
    """A copy on disk, because settling a format and verifying both read the input again."""
    descriptor, name = tempfile.mkstemp(prefix="fastsurv-")
    atexit.register(_remove, Path(name), os.getpid())
    with open(descriptor, "wb") as copy:
        shutil.copyfileobj(stream, copy)
    return Path(name)


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked child
        path.unlink(missing_ok=True)


def _located(path: Path, name: str, file: File, folders: Sequence[str] = ()) -> Location:
    kind = file.format or _SUFFIXES.get(path.suffix.lower())
    if kind is None:
        try:
            with path.open("rb") as stream:
                start = stream.read(32)
        except OSError as error:
            raise InputError(f"{name}: {error.strerror}") from error
        check_not_foreign(path, name, start)
        kind = next((own for magic, own in _SIGNATURES.items() if start.startswith(magic)), "csv")
    pairs = (part.partition("=") for part in folders if "=" in part)
    partition = {unquote(k): None if v == _NO_PARTITION else unquote(v) for k, _, v in pairs}
    return Location(path, name, kind, partition)


@contextmanager
def decompressed(path: Path) -> Iterator[Any]:
    """The file's bytes. Compression is known by its first bytes, whatever the name."""
    with ExitStack() as stack:
        stream: Any = stack.enter_context(path.open("rb"))
        start = stream.peek(10)
        if start.startswith(b"\x1f\x8b"):
            stream = stack.enter_context(gzip.GzipFile(fileobj=stream))
        elif start.startswith(b"BZh") and start[4:10] == b"1AY&SY":
            stream = stack.enter_context(bz2.BZ2File(stream))
        elif start.startswith(b"\xfd7zXZ"):
            stream = stack.enter_context(lzma.LZMAFile(stream))
        elif start.startswith((b"\x28\xb5\x2f\xfd", b"\x04\x22\x4d\x18")):
            stream = pa.input_stream(path, compression="zstd" if start[0] == 0x28 else "lz4")
        elif start.startswith(b"PK\x03\x04"):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            members = [
                n for n in archive.namelist() if n[-1] != "/" and not n.startswith("__MACOSX")
            ]
            if len(members) != 1:
                raise InputError(
                    f"the archive holds {len(members)} files, not one; "
                    'if it is a workbook, pass format="excel"'
                )
            stream = archive.open(members[0])
        yield stack.enter_context(stream)
