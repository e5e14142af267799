"""A call's arguments in words, and as the Python that repeats it."""

import dataclasses
import os
from collections.abc import Mapping
from datetime import date, timedelta
from numbers import Number
from typing import Any

import numpy as np

from fastsurv._records.choice import listed
from fastsurv._request import Request
from fastsurv._request.roles import members, names_columns
from fastsurv._results import format_value
from fastsurv._sources.arguments import is_name
from fastsurv._specs import Cut, FirstOf
from fastsurv._types import ColumnLike, Label

_SEVERAL = {"group", "strata", "id", "cluster", "covariates"}
_COLUMNS = {"time", "event", "entry", "counts", "sample_weight", "age", "date", *_SEVERAL}
_MOST_VALUES = 20  # in a list; more may well be identifiers


def label(value: Label) -> str:
    return ", ".join(map(label, value)) if isinstance(value, tuple) else format_value(value)


def cause_name(cause: Label) -> str:
    return cause if isinstance(cause, str) else f"cause {label(cause)}"


def joined(words: list[str], link: str = "and") -> str:
    return f" {link} ".join([", ".join(words[:-1]), words[-1]]) if words[1:] else "".join(words)


def codes(given: Any, link: str = "or") -> str:
    if len(values := listed(given)) > _MOST_VALUES:
        return f"one of {len(values):,} values"
    return joined([label(own) or "blank" for own in values], link)


def column_name(column: ColumnLike, otherwise: str) -> str:
    if is_name(column):
        return column if isinstance(column, str) else f"column {column}"
    own = getattr(column, "name", None)
    return own if isinstance(own, str) and own else otherwise


def names_of(request: Request, argument: str, otherwise: str | None = None) -> list[str]:
    """Of the columns that an argument stands for."""
    columns = request.roles().columns
    return [
        column_name(columns[role], role if otherwise is None else otherwise)
        for role in members(columns, argument)
    ]


def python_call(arguments: Mapping[str, Any], request: Request) -> list[str]:
    """Lines of code. What cannot be typed, such as a frame, is named after its argument."""
    lines = [
        f"    {name}={_spelt(value, name, name in _COLUMNS, request) or name},"
        for name, value in arguments.items()
    ]
    imports = [f"import {own}" for own in ("datetime", "numpy") if f"{own}." in "".join(lines)]
    return [*imports, "import fastsurv as fs", "", "fs.report(", *lines, ")"]


def _spelt(value: Any, name: str, is_column: bool, request: Request) -> str | None:
    """Records are never spelt out, however few: the page is to be sent on."""

    def each(values: Any, are_columns: bool = is_column) -> list[Any] | None:
        found = [_spelt(own, name, are_columns, request) for own in values]
        return None if None in found else found

    if is_column and isinstance(value, str | int):
        return None if request.data is None else repr(value)
    if isinstance(value, Cut | FirstOf):
        inner = each(value.columns if isinstance(value, FirstOf) else [value.column])
        bands = [] if isinstance(value, FirstOf) else [_bands(value)]
        return f"fs.{type(value).__name__}({', '.join(inner + bands)})" if inner else None
    if isinstance(value, np.ndarray | range | set | frozenset) and name in ("at", "cause"):
        value = list(value)
    if isinstance(value, list | tuple) and name != "data":
        if not _can_list(value, name, is_column, request) or (parts := each(value)) is None:
            return None
        inside = ", ".join(parts)
        return f"[{inside}]" if isinstance(value, list) else f"({inside}{',' * (len(parts) == 1)})"
    if isinstance(value, Mapping) and name != "data":
        keys, values = each(value, False), each(value.values())
        pairs = keys is not None and values is not None and zip(keys, values, strict=True)
        return "{" + ", ".join(f"{k}: {v}" for k, v in pairs) + "}" if pairs else None
    return None if is_column else _setting(value)


def _can_list(values: Any, name: str, is_column: bool, request: Request) -> bool:
    """Whether they are names or settings, and not a value for each record."""
    if name == "time":
        return "start" in request.roles().columns
    if is_column:
        return name in _SEVERAL and names_columns(values, request.data)
    if name == "match":
        return any(isinstance(own, Mapping) for own in values)
    return len(values) <= _MOST_VALUES and values is not request.where


def _bands(cut: Cut) -> str:
    return f"quantiles={cut.quantiles}" if cut.edges is None else repr(list(cut.edges))


def _setting(value: Any) -> str | None:
    if isinstance(value, np.timedelta64 | np.datetime64):
        return repr(value).replace("np.", "numpy.")
    if isinstance(value, np.generic | os.PathLike):
        return repr(value.item() if isinstance(value, np.generic) else os.fspath(value))
    if value is None or isinstance(value, str | Number) or type(value) in (date, timedelta):
        return repr(value)
    if isinstance(value, timedelta):
        return repr(timedelta(seconds=value.total_seconds()))
    if isinstance(value, date):
        return repr(value.isoformat())
    if type(value).__name__ in ("File", "FlemingHarrington", "Modest"):
        fields = [(own, getattr(value, own.name)) for own in dataclasses.fields(value)]
        given = [
            f"{k.name}={_spelt(v, '', False, Request(None))}" for k, v in fields if v != k.default
        ]
        return f"fs.{type(value).__name__}({', '.join(given)})"
    return None
