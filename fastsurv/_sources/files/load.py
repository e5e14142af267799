"""Files to a table, a batch at a time; or to whole columns, for methods that need records."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastsurv._records.labels import Levels, encode, sort_order, unite
from fastsurv._records.records import NoRecordsError, read_records
from fastsurv._records.values import as_numbers
from fastsurv._sources.containers import Column, either, object_array
from fastsurv._sources.files.file import File
from fastsurv._sources.files.request import Request
from fastsurv._sources.files.stream import each_batch
from fastsurv._tabulation.adding import Part, add_parts, relabelled, whole
from fastsurv._tabulation.build import build_table
from fastsurv._tabulation.table import Table
from fastsurv._types import Array


def _as_numbers(levels: Levels) -> tuple[Levels, Array]:
    """Text labels as numbers, if each is exactly how a number prints; and their new places."""
    labels = levels.labels()
    pattern = r"0|-?[1-9]\d{0,14}|-?(0|[1-9]\d{0,8})\.(0|\d{0,5}[1-9])"
    if levels.order != "sorted" or not all(
        isinstance(v, str) and re.fullmatch(pattern, v, re.ASCII) for v in labels
    ):
        return levels, np.arange(len(levels))
    values = object_array([float(label) if "." in label else int(label) for label in labels])
    if len(set(values)) < len(values):  # such as 1 and 1.0
        return levels, np.arange(len(levels))
    order = sort_order(values)
    return Levels(values[order]), np.argsort(order)


def file_table(
    file: File, time: Any, event: Any, group: Any, options: Mapping[str, Any], itemise: bool
) -> Table:
    if options.get("timefix") and options.get("entry") is not None:  # needs all the times at once
        records = read_records(*file_columns(file, time, event, group, options))
        return build_table(records, options.get("workers"), itemise)
    request = Request(time, event, group, options)

    def tabulate(columns: Mapping[str, Column]) -> Part:
        try:
            return build_table(request.records(columns), 1, itemise)
        except NoRecordsError as error:
            return error.n_dropped

    table = whole(add_parts(each_batch(file, request, tabulate), options.get("workers")))
    groups, places = _as_numbers(table.groups)
    return replace(table, groups=groups, tag=relabelled(table.tag, places))


def file_columns(
    file: File,
    time: Any,
    event: Any,
    group: Any,
    options: Mapping[str, Any],
    numbers: Sequence[str] = (),
    labels: Sequence[str] = (),
) -> tuple[Any, Any, Any, dict[str, Any]]:
    """``time, event, group, options`` for the same columns in memory, with ``data`` a mapping."""
    request = Request(time, event, group, options, numbers, labels)

    def validated(columns: dict[str, Column]) -> dict[str, Column]:
        with suppress(NoRecordsError):  # now, while a bad cell can still be traced to its line
            request.records(columns).check_times()
        return columns

    parts = list(each_batch(file, request, validated))
    data = {}
    for key in parts[0]:
        own = [part[key] for part in parts]
        data[key] = (
            _joined_labels(own, key not in request.strata)
            if key in request.labels
            else _joined(key, own)
        )
    *three, settings = request.arguments(data.__getitem__)
    named = {
        name: data[f"{role} {name}"]
        for role, names in (("number", numbers), ("label", labels))
        for name in names
    }
    return *three, settings | {"data": named}  # type: ignore[return-value]


def _absent(column: Column) -> Array:
    mask = either(column.all_missing(), np.zeros(column.values.size, bool))
    assert mask is not None
    return mask


def _joined(name: str, parts: Sequence[Column]) -> Any:
    missing = np.concatenate(list(map(_absent, parts)))
    known = [
        as_numbers(name, part.take(~gaps)) for part in parts if not (gaps := _absent(part)).all()
    ]
    present = np.concatenate(known or [np.zeros(0)])
    values = np.zeros(missing.size, present.dtype)
    values[~missing] = present
    if values.dtype.kind == "m":
        values[missing] = "NaT"
        return values
    return pa.array(values, mask=missing)


def _joined_labels(parts: Sequence[Column], as_numbers: bool) -> Any:
    missing = np.concatenate(list(map(_absent, parts)))
    coded = [encode(part.take(~gaps)) for part in parts if not (gaps := _absent(part)).all()]
    if not coded:
        return pa.nulls(missing.size)
    levels, places = unite([own.levels for own in coded])
    levels, final = _as_numbers(levels) if as_numbers else (levels, np.arange(len(levels)))
    codes = np.zeros(missing.size, np.int32)
    codes[~missing] = np.concatenate(
        [final[place][own.codes] for own, place in zip(coded, places, strict=True)]
    )
    dictionary = pa.array(list(levels.labels()) if levels.values.dtype == object else levels.values)
    return pa.DictionaryArray.from_arrays(
        pa.array(codes, mask=missing), dictionary, ordered=levels.order == "ordered"
    )
