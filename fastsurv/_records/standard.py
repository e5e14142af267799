"""Columns whose standard names show that rows are not one for each subject and endpoint."""

import math
from collections import Counter

import numpy as np

from fastsurv._records.meanings import Meanings
from fastsurv._records.notes import Topic
from fastsurv._records.words import missing_words
from fastsurv._request import Request
from fastsurv._request.roles import family
from fastsurv._sources.arguments import library_of
from fastsurv._sources.batch import Raw
from fastsurv._sources.column import as_labels
from fastsurv._sources.containers import as_column
from fastsurv._types import Array, ColumnLike

ENDPOINTS = ("PARAMCD", "paramcd")  # CDISC
SUBJECTS = (
    *("USUBJID", "usubjid"),  # CDISC
    *("case_id", "case_submitter_id", "cases.case_id", "cases.submitter_id"),  # the GDC
    *("PATIENT_ID", "patient_id", "bcr_patient_barcode"),  # cBioPortal and TCGA
)
STANDARD = ENDPOINTS + SUBJECTS
ALL_ROWS = 20_000  # of a longer batch, a sample is looked at
_APART = ("group", "strata", "replicate")


def watched(request: Request) -> tuple[str, ...]:
    """The standard columns that could show a fault in this call, if the data have them."""
    columns = request.columns()
    used = {own for role, own in columns.items() if family(role) in _APART and isinstance(own, str)}
    if not used.isdisjoint(ENDPOINTS):
        return ()
    roles = set(map(family, columns))
    may_repeat = roles & {"id", "cluster", "entry", "counts", "replicate"} or not used.isdisjoint(
        SUBJECTS
    )
    return ENDPOINTS if may_repeat else STANDARD


def note_standard(meanings: Meanings) -> None:
    gaps = {"", *missing_words(meanings.file)}
    for name, raw in meanings.batch.watched.items():
        try:
            values = [own for own in _some(meanings, raw) if own not in gaps]
        except Exception:  # the call does not use the column, so whatever it holds is no fault
            continue
        if name in ENDPOINTS:
            meanings.notes.add(Topic.ENDPOINT, name, values)
            continue
        meanings.notes.add(Topic.SUBJECT, name, distinct := set(values))
        if len(distinct) < len(values):
            meanings.notes.add(Topic.REPEATED, name, [Counter(values).most_common(1)[0][0]])


def _some(meanings: Meanings, raw: Raw) -> tuple[object, ...]:
    """Among 6√n of n rows, subjects that all stand twice repeat 18 times on average."""
    n = 0 if isinstance(raw.cells, str) else len(raw.cells)
    meanings.check_size(raw, n)
    kept = None if meanings.excluded is None else ~meanings.excluded
    share = 1 if kept is None else max(int(np.count_nonzero(kept)), 1) / n
    rows = np.arange(n if n * share <= ALL_ROWS else 0)
    if not rows.size:
        rows = np.unique(
            np.random.default_rng(n).integers(0, max(n, 1), int(6 * math.sqrt(n / share)))
        )[:n]
    column = as_column(raw.name, _taken(raw.cells, rows if kept is None else rows[kept[rows]]))
    return as_labels(column.take(~column.is_missing()).decoded())


def _taken(cells: ColumnLike, rows: Array) -> ColumnLike:
    if library_of(cells) == "polars":
        return cells.gather(rows)
    if library_of(cells) == "pandas":
        cells = getattr(cells, "array", cells)
        cells = cells.__arrow_array__() if "Arrow" in type(cells).__name__ else cells
    if library_of(cells) != "pyarrow":
        return cells.take(rows) if hasattr(cells, "take") else [cells[i] for i in rows.tolist()]
    found, start = list[object](), 0  # Arrow's own take would join the chunks first
    for chunk in getattr(cells, "chunks", [cells]):
        own = rows[slice(*np.searchsorted(rows, [start, start + len(chunk)]))] - start
        is_view = "view" in str(chunk.type)
        found += (
            [chunk[i].as_py() for i in own.tolist()] if is_view else chunk.take(own).to_pylist()
        )
        start += len(chunk)
    return found
