"""A call's arguments in a form that the reference can read.

It does not read files, or parse numbers and dates out of text. The engine does that for it, so in
those cases what ``where``, ``FirstOf`` and ``cutoff`` make of the cells is not checked either.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsurv._dataset import loaded
from fastsurv._errors import optional
from fastsurv._records.causes import CAUSE
from fastsurv._records.follow_up import cutoff_moment
from fastsurv._records.labels import encode
from fastsurv._records.meanings import Meanings, is_arrow_text, is_text
from fastsurv._records.notes import Notes
from fastsurv._records.parser import EXCLUDED, Parser
from fastsurv._records.verdicts import is_date
from fastsurv._request import Request
from fastsurv._request.causes import Causes
from fastsurv._request.conditions import tests_of
from fastsurv._request.roles import COLUMN_OPTIONS, family, members
from fastsurv._sources import queries
from fastsurv._sources.arguments import file_of, is_name, is_query, named, several
from fastsurv._sources.batch import Batch
from fastsurv._sources.column import Column, object_array
from fastsurv._sources.memory import memory_batch
from fastsurv._specs import Cut
from fastsurv._types import ColumnLike

_OWN_COLUMNS = {
    "covariates": "numbers",
    "marker": "numbers",
    "features": "labels",
    "replicate": "labels",
}
_CENSORED = "\0censored"  # which no cause is called
_APPLIED: dict[str, Any] = dict.fromkeys(("event_value", "censored_value", "cutoff", "where"))


def rereadable(data: Any) -> Any:
    """The reference needs all the rows too, so a bare stream is kept."""
    if not (is_query(data) and queries.may_run_dry(data)):
        return data
    return optional("pyarrow.dataset", "io").dataset(queries.as_reader(data).read_all())


def readable(method: str, given: Mapping[str, Any], request: Request) -> dict[str, Any]:
    """The arguments to replace."""
    is_model = method in ("cox", "fine_gray", "scan")  # whose covariates the request lists
    for argument, role in _OWN_COLUMNS.items():
        is_listed = is_model and argument == "covariates"
        if given.get(argument) is not None and request.data is not None and not is_listed:
            names = [name for name in several(given[argument], request.data) if is_name(name)]
            role = "numbers" if given.get("coding") == "dose" else role
            own = getattr(request, role) + tuple((f"{argument}[{n}]", n) for n in names)
            request = request._replace(**{role: own})
    applied = _APPLIED if request.cause is None else _APPLIED | {"cause": None}
    is_file, request = file_of(request.data), loaded(request, warns=False)
    if is_file:
        data = {name: _plain(column) for name, column in request.data.items()}
        columns = request.roles().columns
        return applied | _arguments(request, columns, request.causes) | {"data": data}
    found = {"data": request.data}
    if request.cutoff is not None:
        found["cutoff"] = np.datetime64(cutoff_moment(request.cutoff, None), "us")
    if method == "logrank_batch" and given["replicate"] is None:
        return found
    argument = next((name for name in ("covariates", "marker") if name in given), "")
    argument = "" if is_model else argument
    titles, own = named(given[argument], request.data) if argument else ((), [])
    request = request._replace(
        numbers=tuple((f"number {i}", c) for i, c in enumerate(own)), labels=()
    )
    batch, parse = (
        memory_batch(request.columns(), request.data),
        Parser(request, request.roles(), 1),
    )
    if not _needs_parsing(batch, parse):
        return found
    parsed = parse(batch)
    if argument:
        numbers = [_plain(parsed[role]) for role, _ in request.numbers]
        found[argument] = (
            numbers[0] if argument == "marker" else dict(zip(titles, numbers, strict=True))
        )
    return found | applied | _arguments(request, parsed, parse.causes)


def _needs_parsing(batch: Batch, parse: Parser) -> bool:
    """Whether any text stands for a number, or for a date that is not in ISO form."""
    meanings, where = Meanings(batch, 1, Notes()), parse.roles.where
    for role, raw in batch.columns.items():
        values = [
            v for t in (tests_of(where) if where else ()) if t.column == role for v in t.values
        ]
        is_dated = family(role) in ("start", "time") and "start" in batch.columns
        if not (is_dated or values or parse.is_number(role)):
            continue
        column = meanings.column(raw)
        holds_text = is_arrow_text(raw.cells) or is_text(column)
        if is_dated or any(map(is_date, values)):
            cells = (
                () if column.values.dtype.kind == "M" else np.asarray(meanings.coded(raw).levels)
            )
            if not all(map(is_date, cells)):
                return True
        elif holds_text and not (
            values and all(isinstance(v, str) and not v[-1:].isdigit() for v in values)
        ):
            return True
    return False


def _arguments(
    request: Request, columns: Mapping[str, Column], causes: Causes | None
) -> dict[str, Any]:
    """From parsed columns by role."""
    found: dict[str, Any] = {}
    for name in ("time", "event", "group", "strata", *COLUMN_OPTIONS):
        each = []
        for role in members(columns, name):
            cells, cut = _plain(columns[role]), request.roles().cuts.get(role)
            each.append(Cut(cells, cut.edges, quantiles=cut.quantiles) if cut else cells)
        if each:
            found[name] = each[0] if len(each) == 1 and name != "strata" else each
    if causes and causes.labels:
        event, labels = columns["event"], (_CENSORED, *causes.labels)
        codes = event.values * (1 + (columns[CAUSE].values if CAUSE in columns else 0))
        found["event"] = _plain(Column(codes, event.missing, object_array(labels), causes.order))
        found |= {"event_value": list(causes.labels), "censored_value": _CENSORED}
    if EXCLUDED in columns:
        found["where"] = ~columns[EXCLUDED].values
    return found


def _plain(column: Column) -> ColumnLike:
    if column.levels is None:
        return np.ma.array(column.values, mask=column.is_missing())
    codes, levels = encode(column, 1, column.missing)
    known = np.where(column.is_missing(), -1, codes.astype(np.int32))
    if levels.order.is_sorted:
        return object_array([*levels.labels(), None])[known]
    pandas = optional("pandas", "io")
    labels = pandas.Index(object_array(levels.labels()), object, tupleize_cols=False)
    return pandas.Categorical.from_codes(known, labels, levels.order.is_ordered)
