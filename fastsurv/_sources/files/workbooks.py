"""Spreadsheets. A column can mix types, so every cell becomes text and is read as CSV's are."""

import datetime
import re
from functools import partial

import pyarrow as pa

from fastsurv._errors import InputError, optional, unknown
from fastsurv._sources.batch import Raw
from fastsurv._sources.files.file import File
from fastsurv._sources.files.headers import (
    MAX_LINES_ABOVE_HEADER,
    Piece,
    Pieces,
    Wanted,
    find_columns,
    first_full_row,
    has_header,
    header_fit,
    named,
)
from fastsurv._sources.files.locations import Location


def read_workbook(location: Location, wanted: Wanted, file: File) -> Pieces:
    with location.path.open("rb") as stream:
        book = optional("python_calamine", "io").CalamineWorkbook.from_filelike(stream)
    if file.sheet is not None and file.sheet not in book.sheet_names:
        raise unknown("sheet", file.sheet, book.sheet_names)
    text = partial(_as_text, file.decimal or ".")
    found = []  # per sheet: how well its best row fits as a header, its name, its rows, that row
    for name in book.sheet_names if file.sheet is None else [file.sheet]:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False) or [[]]
        top = [list(map(text, row)) for row in rows[:MAX_LINES_ABOVE_HEADER]]
        fits = [header_fit(row, wanted) for row in top]
        found.append(
            (max(fits), name, rows, fits.index(max(fits)) if max(fits)[0] else first_full_row(top))
        )
    complete = [name for fit, name, _, _ in found if fit[0] == len(named(wanted)) and any(fit)]
    if len(complete) > 1:
        raise InputError(
            f"the sheets {complete} could each hold these columns; choose one with sheet="
        )
    _, sheet, rows, header = max(found, key=lambda own: own[0])
    cells, *below = (list(map(text, row)) for row in rows[header : header + MAX_LINES_ABOVE_HEADER])
    if cells and not has_header(cells, below, wanted, file.header):
        cells, header = [""] * len(cells), -1
    places = find_columns(cells, wanted)
    kept = [i for i in range(header + 1, len(rows)) if any(str(cell).strip() for cell in rows[i])]
    columns = {}
    for name, j in places.items():
        own = [rows[i][j] for i in kept]
        numbers = pa.array([text(cell) + _padding(cell) for cell in own], pa.string())
        labels = pa.array(map(text, own), pa.string())
        columns[name] = Raw(str(name), numbers, as_labels=labels, is_spelt=True)
        if any(isinstance(cell, datetime.timedelta) for cell in own):
            columns[name] = columns[name]._replace(is_days=True)
    yield lambda: Piece(columns, lambda i: f"sheet {sheet!r}, row {kept[i] + 1}")


def _as_text(decimal: str, cell: object) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, datetime.timedelta):
        return f"{cell / datetime.timedelta(days=1):.17e}".replace(".", decimal)
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return str(cell)


def _padding(cell: object) -> str:
    """A fourth decimal keeps a true number such as 1.234 from looking like thousands."""
    return "0" * bool(isinstance(cell, float) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", repr(cell)))
