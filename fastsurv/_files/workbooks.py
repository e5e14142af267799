"""Spreadsheets. A column can mix types, so every cell becomes text and is read as CSV's are."""

import datetime
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from fastsurv._errors import InputError, optional, unknown
from fastsurv._files.batches import MAX_LINES_ABOVE_HEADER, Batch, Batches, find_columns, header_fit
from fastsurv._files.file import File
from fastsurv._files.locations import Location


def read_workbook(location: Location, wanted: Sequence[str], file: File) -> Batches:
    with location.path.open("rb") as stream:
        book = optional("python_calamine", "io").CalamineWorkbook.from_filelike(stream)
    if file.sheet is not None and file.sheet not in book.sheet_names:
        raise unknown("sheet", file.sheet, book.sheet_names)
    text = partial(_as_text, file.decimal or ".")
    found = []  # per sheet: how well its best row fits as a header, its name, its rows, that row
    for name in book.sheet_names if file.sheet is None else [file.sheet]:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False) or [[]]
        fits = [header_fit(list(map(text, row)), wanted) for row in rows[:MAX_LINES_ABOVE_HEADER]]
        found.append((max(fits), name, rows, fits.index(max(fits))))
    if len(complete := [name for fit, name, _, _ in found if fit[0] == len(wanted)]) > 1:
        raise InputError(f"the sheets {complete} all have these columns; choose one with sheet=")
    _, sheet, rows, header = max(found, key=lambda own: own[0])
    places = find_columns(list(map(text, rows[header])), wanted)
    kept = [i for i in range(header + 1, len(rows)) if any(str(cell).strip() for cell in rows[i])]
    columns = {
        name: pa.array([text(rows[i][place]) for i in kept], pa.string())
        for name, place in zip(wanted, places, strict=True)
    }
    yield lambda: Batch(columns, lambda row: f"sheet {sheet!r}, row {kept[row] + 1}")


def _as_text(decimal: str, cell: Any) -> str:
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if not isinstance(cell, float):
        return str(cell)
    text = repr(cell).removesuffix(".0")
    # A fourth decimal keeps a true number such as 1.234 from looking like thousands.
    return (text + "0" * bool(re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", text))).replace(".", decimal)
