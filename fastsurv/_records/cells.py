"""Arrow columns as text, and a rule applied once to each distinct value."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._errors import RowError
from fastsurv._records.values import first
from fastsurv._sources.containers import Column, as_column, either, if_any

MISSING = ("NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "#N/A", ".")


def is_text(array: Any) -> bool:
    kind = array.type.value_type if pa.types.is_dictionary(array.type) else array.type
    return str(kind) in ("string", "large_string", "string_view", "binary", "large_binary")


def trimmed(array: Any, missing: Collection[str]) -> Any:
    """Plain strings without outer spaces, and null where the text means missing."""
    text = pc.utf8_trim(array.cast(pa.string()), " \t\r\n\0\u00a0\u202f\u3000\ufeff")
    return pc.if_else(pc.is_in(text, pa.array(["", *missing])), None, text)


def by_value(name: str, array: Any, rule: Callable[[Any], Any]) -> tuple[Column, list[Any]]:
    """A code per row, and what ``rule`` makes of each code's value.

    The rule returns None for a missing value, and raises ValueError for a bad one.
    """
    if pa.types.is_null(array.type):
        return Column(np.zeros(len(array), np.int32), np.ones(len(array), bool)), [None]
    if not pa.types.is_dictionary(array.type):
        array = pc.dictionary_encode(array.cast(pa.string()) if is_text(array) else array)
    if isinstance(array, pa.ChunkedArray):
        array = array.chunk(0) if array.num_chunks == 1 else array.combine_chunks()
    codes = as_column(name, array.indices)
    meanings, problems = [], {}
    for code, value in enumerate(array.dictionary.to_pylist() or [None]):
        try:
            meanings.append(None if value is None or value != value else rule(value))
        except ValueError as error:
            meanings.append(None)
            problems[code] = str(error)
    if problems:
        bad = np.isin(codes.values, list(problems)) & (
            True if codes.missing is None else ~codes.missing
        )
        if bad.any():
            raise RowError(name, first(bad), problems[codes.values[first(bad)]])
    absent = np.array([meaning is None for meaning in meanings])
    missing = either(codes.missing, if_any(absent[codes.values]) if absent.any() else None)
    return Column(codes.values, missing), meanings
