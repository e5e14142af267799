"""Finding a life table's columns in a frame or a file, and reading them as rows."""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, RowError, optional, plain_name, unknown
from fastsurv._records.labels import Coded, Levels, cross, joined_codes
from fastsurv._records.meanings import Meanings
from fastsurv._records.notes import Notes
from fastsurv._records.values import as_floats, check_lengths, first
from fastsurv._sources import dask, queries
from fastsurv._sources.arguments import column_names, file_of, is_query, library_of
from fastsurv._sources.batch import Batch
from fastsurv._sources.column import Column, object_array
from fastsurv._sources.files.headers import Wanted
from fastsurv._sources.memory import memory_batch
from fastsurv._types import Array, Label

RATE, PROBABILITY, SURVIVAL = "rate", "probability", "survival"
_USUAL = {
    "age": ("age", "_age"),
    "year": ("year", "_year"),
    RATE: ("rate", "mx"),
    PROBABILITY: ("probability", "qx"),
}
_SEXES = ("female", "male", "total")
_NUMBER = r"(\d+(?:[.,]\d+)?)"
_BAND = re.compile(rf"{_NUMBER}\s*(?:\+|[-–]\s*{_NUMBER})?")


class Layout(NamedTuple):
    age: Label
    year: Label  # None if the rates hold in all years
    kind: str
    values: tuple[Label, ...]  # several if each sex has a column
    by: tuple[Label, ...]
    others: tuple[Label, ...]  # the columns that play no part
    is_hmd: bool  # whether it is laid out as the Human Mortality Database's files are
    is_named: bool  # whether the caller chose the values' column


class Rows(NamedTuple):
    age: Array  # [row, start | last], where the last is NaN unless a band names it
    year: Array
    value: Array  # NaN if missing
    classes: Coded  # whose labels are tuples


def rows_of(source: Any, given: Mapping[str, Any]) -> tuple[Layout, Rows]:
    """``given`` holds the names that the caller chose."""
    if isinstance(source, Mapping) and source and all(map(file_of, source.values())):
        return _stacked(source, given)
    if file := file_of(source):
        optional("pyarrow", "io")
        from fastsurv._sources.files.stream import each_batch

        with closing(each_batch({}, Wanted([]), file, lambda b: list(b.watched), 1, False)) as each:  # type: ignore[type-var]
            names = next(each, None)
        if names is None:
            raise InputError(f"{file.path}: there are no rates below the header")
        roles = _roles(layout := _layout(names, given))
        wanted = Wanted(list(dict.fromkeys(roles.values())))
        return layout, _joined(
            list(each_batch(roles, wanted, file, partial(_read, layout), 1, False))
        )
    names = queries.query_of(source).names if is_query(source) else column_names(source)
    roles = _roles(layout := _layout(names, given))
    if is_query(source) or library_of(source) == "dask":
        source = (queries.whole if is_query(source) else dask.computed)(roles, source, ())
    return layout, _read(layout, memory_batch(roles, source))


def _layout(names: Sequence[Label], given: Mapping[str, Any]) -> Layout:
    known = {plain_name(name): name for name in reversed(names)}

    def chosen(option: str, name: Any) -> Label:
        if not isinstance(name, str | int) or not (name in names or plain_name(name) in known):
            raise unknown(f"{option} column of the rate table", name, names)
        return name if name in names else known[plain_name(name)]

    def usual(option: str) -> Label:
        return next((known[own] for own in _USUAL[option] if own in known), None)

    age = chosen("age", given["age"] if "age" in given else usual("age") or "age")
    year = chosen("year", given["year"]) if "year" in given else usual("year")
    kinds, by = [own for own in (RATE, PROBABILITY, SURVIVAL) if own in given], given.get("by")
    by = by if by is None or isinstance(by, list | tuple) else [by]
    is_wide = False
    if len(kinds) > 1:
        raise InputError(f"give one of rate, probability and survival, not {' and '.join(kinds)}")
    if kinds:
        kind, values = kinds[0], [chosen(kinds[0], given[kinds[0]])]
    elif {"_age", "prob"} <= known.keys():
        kind, values = SURVIVAL, [known["prob"]]
    elif found := [own for own in (RATE, PROBABILITY) if usual(own) is not None]:
        kind, values = found[0], [usual(found[0])]
    elif is_wide := {"female", "male"} <= known.keys():
        kind, values = RATE, [known[own] for own in _SEXES if own in known]
    else:
        raise InputError(
            f"the rate table has the columns {list(names)[:20]}. Name one as rate (deaths per "
            "person-year), probability (of dying within a year) or survival (of surviving it)"
        )
    if is_wide:
        by = [*(chosen("by", own) for own in by or () if plain_name(own) != "sex"), "sex"]
    elif by is None:
        by = [known["sex"]] if "sex" in known else []
    else:
        by = [chosen("by", own) for own in by]
    used = [age, *[year] * (year is not None), *values, *by]
    if len(set(used)) < len(used):
        raise InputError(f"the rate table's columns {used} must all differ")
    others = tuple(own for own in names if own not in used)
    is_hmd = [own for own in names if own in ("Year", "Age")] == ["Year", "Age"] and (
        is_wide or values[0] in ("Female", "Male", "Total", "mx", "qx")
    )
    return Layout(age, year, kind, tuple(values), tuple(by), others, is_hmd, bool(kinds))


def _roles(layout: Layout) -> dict[str, Any]:
    roles = {f"value[{i}]": name for i, name in enumerate(layout.values)} | {"age": layout.age}
    stored = layout.by[:-1] if len(layout.values) > 1 else layout.by
    roles |= {f"by[{i}]": name for i, name in enumerate(stored)}
    return roles if layout.year is None else roles | {"year": layout.year}


def _band(meanings: Meanings, value: Any) -> tuple[float, float] | None:
    """A number, or text such as 110+ or 1-4."""
    if meanings.is_missing(value):
        return None
    found = _BAND.fullmatch(value.strip()) if isinstance(value, str) else None
    try:
        start, last = (
            (own and own.replace(",", ".") for own in found.groups()) if found else (value, None)
        )
        if 0 <= float(start) < math.inf:
            return float(start), math.nan if last is None else float(last)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{value!r} is neither a number of at least 0 nor a band such as 1-4 or 110+")


def _complete(name: str, column: Column) -> Column:
    if (missing := column.all_missing()) is not None and missing.any():
        raise RowError(name, first(missing), "the value is missing, so this rate has no place")
    return column


def _read(layout: Layout, batch: Batch) -> Rows:
    raws = batch.columns
    meanings = Meanings(batch, 1, Notes(), [role for role in raws if role.startswith("value")])
    check_lengths(
        [raw.name for raw in raws.values()], [np.empty(len(r.cells)) for r in raws.values()]
    )
    if not (n := batch.n_rows):
        raise InputError("the rate table has no rows")

    def bands(role: str) -> Array:
        column, found = meanings.by_value(raws[role], partial(_band, meanings))
        table = np.array([own or (math.nan, math.nan) for own in found])
        return table[_complete(raws[role].name, column).values]

    age, year = bands("age"), bands("year") if "year" in raws else np.full((n, 2), (0, math.nan))
    labels = [
        _complete(raw.name, meanings.labels(raw, True))
        for role, raw in raws.items()
        if role.startswith("by")
    ]
    parts = []
    for role, title in zip(meanings.numeric, layout.values, strict=True):
        column = meanings.numbers(raws[role])
        gaps = column.is_missing()
        value = np.full(n, math.nan)
        value[~gaps] = as_floats(raws[role].name, column.filled())[~gaps] if not gaps.all() else ()
        sex = [_constant(title, n)] * (len(layout.values) > 1)
        parts.append(Rows(age, year, value, _classes(labels + sex, n)))
    return _joined(parts)


def _constant(label: Label, n: int) -> Column:
    return Column(np.zeros(n, np.uint8), None, object_array([label]))


def _classes(columns: list[Column], n: int) -> Coded:
    codes, levels = cross(columns or [_constant((), n)], 1, None)
    labels = [(own,) if len(columns) == 1 else own for own in levels.labels()]
    return Coded(codes, Levels(object_array(labels)))


def _joined(parts: Sequence[Rows]) -> Rows:
    age, year, value, classes = zip(*parts, strict=True)
    return Rows(np.vstack(age), np.vstack(year), np.concatenate(value), joined_codes(classes))


def _stacked(sources: Mapping[Label, Any], given: Mapping[str, Any]) -> tuple[Layout, Rows]:
    """A file for each value of the last ``by`` column, which the files themselves lack."""
    by = given.get("by") or "sex"
    *stored, outer = by if isinstance(by, list | tuple) else [by]
    layouts, parts = [], []
    for label, source in sources.items():
        layout, rows = rows_of(source, {**given, "by": stored})
        levels = rows.classes.levels
        levels = Levels(object_array([(*own, label) for own in levels.labels()]))  # type: ignore[misc]
        layouts.append(layout)
        parts.append(rows._replace(classes=rows.classes._replace(levels=levels)))
    if len({(own.kind, own.by, own.year is None) for own in layouts}) > 1 or outer in layout.by:
        raise InputError(f"the files must have the same columns, and hold one {outer} each")
    return layout._replace(by=(*layout.by, outer)), _joined(parts)
