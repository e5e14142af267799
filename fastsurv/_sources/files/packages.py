"""Stata, SAS and SPSS files, through ReadStat. Their missing codes arrive as nulls."""

import os
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pyarrow as pa

from fastsurv._errors import InputError, optional
from fastsurv._sources.batch import Raw
from fastsurv._sources.files import calendars
from fastsurv._sources.files.file import File
from fastsurv._sources.files.headers import (
    ROWS_PER_BATCH,
    Piece,
    Pieces,
    Wanted,
    find_columns,
    numbered_from,
)
from fastsurv._sources.files.locations import Location
from fastsurv._types import ColumnLike

_READERS = {
    "stata": "read_dta",
    "spss": "read_sav",
    "por": "read_por",
    "sas7bdat": "read_sas7bdat",
    "xpt": "read_xport",
}
_CARD = 80  # a transport file is made of cards of this many bytes


def read_package(location: Location, wanted: Wanted, file: File) -> Pieces:
    readstat = optional("pyreadstat", "io")
    if location.format == "sas7bdat" and _version(readstat.__version__) < (1, 3, 6):
        raise ImportError("pyreadstat before 1.3.6 reads the deleted rows of SAS files; upgrade it")
    read = partial(getattr(readstat, _READERS[location.format]), str(location.path))
    if location.format != "por":  # which has a table of its own characters
        read = partial(read, encoding=file.encoding)
    _, meta = read(metadataonly=True)
    places = find_columns(meta.column_names, wanted)
    every = {name: meta.column_names[i] for name, i in places.items()}
    shown = meta.original_variable_types
    labels = meta.variable_value_labels
    if file.catalog is not None:
        formats = readstat.read_sas7bcat(os.fspath(file.catalog))[1].value_labels
        labels = {own: formats.get(name, {}) for own, name in meta.variable_to_label.items()}
    if location.format == "xpt":
        _check_transport(location, sum(meta.variable_storage_width.values()))
    first_row = 0
    n_rows = meta.number_rows if location.format != "por" else None
    while n_rows is None or first_row < n_rows:
        names = wanted.from_row(first_row, every)
        rows = partial(read, row_offset=first_row, row_limit=ROWS_PER_BATCH)
        frame = _frame(rows, {own: shown[own] for own in names.values()}, location.format)
        columns = {
            name: _raw(location.format, frame[own], shown[own])._replace(
                value_labels=labels.get(own, {}), title=meta.column_names_to_labels.get(own) or ""
            )
            for name, own in names.items()
        }
        yield partial(Piece, columns, numbered_from(first_row))
        first_row += len(frame)
        if len(frame) < ROWS_PER_BATCH:
            break
    if first_row < (n_rows or 0):
        raise InputError(f"the file is cut short: it has {first_row:,} of its {n_rows:,} rows")


def _version(text: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", text)))


def _frame(read: Callable[..., Any], shown: Mapping[str, str | None], package: str) -> Any:
    """pyreadstat would drop the days of a duration, and take the seconds of DTDATE for days."""
    long = [name for name, own in shown.items() if calendars.is_duration(package, own)]
    apart = long + [name for name, own in shown.items() if (own or "").startswith("DTDATE")]
    if not apart:
        return read(usecols=sorted(shown))[0]
    frame, _ = read(usecols=sorted(apart), disable_datetime_conversion=True)
    frame = frame.assign(
        **{name: calendars.durations(frame[name].to_numpy(float)) for name in long}
    )
    others = sorted(shown.keys() - set(apart))
    return frame.join(read(usecols=others)[0]) if others else frame


def _raw(package: str, series: ColumnLike, shown: str | None) -> Raw:
    raw = Raw(series.name, pa.array(series, from_pandas=True))
    if series.dtype.kind not in "iuf" and not pa.types.is_integer(raw.cells.type):
        return raw
    numbers = raw.cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    zero = raw.serial_zero if package in ("spss", "por") else calendars.ZERO_OF_1960
    return raw._replace(as_dates=calendars.dates(package, shown, numbers), serial_zero=zero)


def _check_transport(location: Location, row_bytes: int) -> None:
    """The format stores no row count, but a whole file ends with whole rows, padded to a card."""
    size = location.path.stat().st_size
    with location.path.open("rb") as stream:
        card = b" "
        while card and not card.startswith(b"HEADER RECORD*******OBS"):
            card = stream.read(_CARD)
        spare = (size - stream.tell()) % row_bytes
        stream.seek(size - spare)
        if size % _CARD or stream.read().strip(b" "):
            raise InputError("the file is cut short: it ends in the middle of a row")
