"""Stata, SAS and SPSS files, through ReadStat. Their missing codes arrive as nulls."""

import os
from collections.abc import Sequence
from functools import partial

import pyarrow as pa

from fastsurv._errors import InputError, optional
from fastsurv._sources.batch import Raw
from fastsurv._sources.files.file import File
from fastsurv._sources.files.headers import (
    ROWS_PER_BATCH,
    Piece,
    Pieces,
    find_columns,
    numbered_from,
)
from fastsurv._sources.files.locations import Location

_READERS = {
    "stata": "read_dta",
    "spss": "read_sav",
    "sas7bdat": "read_sas7bdat",
    "xpt": "read_xport",
}
_CARD = 80  # a transport file is made of cards of this many bytes


def read_package(location: Location, wanted: Sequence[str], file: File) -> Pieces:
    readstat = optional("pyreadstat", "io")
    read = partial(
        getattr(readstat, _READERS[location.format]), str(location.path), encoding=file.encoding
    )
    _, meta = read(metadataonly=True)
    places = find_columns(meta.column_names, wanted)
    names = {name: meta.column_names[i] for name, i in zip(wanted, places, strict=True)}
    labels = meta.variable_value_labels
    if file.catalog is not None:
        formats = readstat.read_sas7bcat(os.fspath(file.catalog))[1].value_labels
        labels = {own: formats.get(name, {}) for own, name in meta.variable_to_label.items()}
    if location.format == "xpt":
        _check_transport(location, sum(meta.variable_storage_width.values()))
    first_row = 0
    while meta.number_rows is None or first_row < meta.number_rows:
        frame, _ = read(
            usecols=sorted(set(names.values())), row_offset=first_row, row_limit=ROWS_PER_BATCH
        )
        columns = [
            Raw(name, pa.array(frame[own], from_pandas=True), labels.get(own, {}))
            for name, own in names.items()
        ]
        yield partial(Piece, columns, numbered_from(first_row))
        first_row += len(frame)
        if len(frame) < ROWS_PER_BATCH:
            break
    if first_row < (meta.number_rows or 0):
        raise InputError(
            f"the file is cut short: it has {first_row:,} of its {meta.number_rows:,} rows"
        )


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
