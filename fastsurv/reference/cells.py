"""Columns as plain lists, and what their cells mean."""

import datetime
import unicodedata
from collections.abc import Mapping, Sequence, Set
from typing import Any

import numpy as np

from fastsurv._types import Array

DEAD, ALIVE = ("t", "yes", "y", "dead", "died", "event"), ("f", "no", "n", "alive", "censored")
NO_STATUS = ("", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "#N/A", ".")


def values_of(column: Any, data: Any = None) -> list[Any]:
    if isinstance(column, str | int | np.integer):
        column = data[column]
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    if kind.startswith(("timedelta", "duration", "datetime64[")) and "," not in kind:
        return list(column if isinstance(column, np.ndarray) else np.asarray(column))
    for method in ("to_pylist", "to_list", "tolist"):
        if hasattr(column, method):
            return getattr(column, method)()
    return list(column)


def is_missing(value: Any) -> bool:
    if isinstance(value, tuple):
        return any(map(is_missing, value))
    return (
        value is None or value is np.ma.masked or type(value).__name__ == "NAType" or value != value
    )


def columns_of(value: Any, data: Any) -> dict[Any, list[Any]]:
    """One column or several, by name or else by position."""
    if isinstance(value, np.ndarray) and value.ndim == 2:
        value = list(value.T)
    elif isinstance(value, Mapping) or hasattr(value, "columns"):
        names = getattr(value, "column_names", None) or list(getattr(value, "columns", value))
        return {name: values_of(value[name]) for name in names}
    elif not isinstance(value, list | tuple):
        value = [value]
    elif not (
        data is not None
        and all(isinstance(v, str | int) for v in value)
        and len(set(value)) == len(value)
    ):
        is_label = [
            np.ndim(v) == 0 or (isinstance(v, tuple) and len(v) < len(value)) for v in value
        ]
        value = [value] if any(is_label) else value
    return {
        (v if isinstance(v, str | int) else getattr(v, "name", None) or i): values_of(v, data)
        for i, v in enumerate(value)
    }


def declared_levels(column: Any, data: Any) -> tuple[list[Any] | None, bool]:
    """A categorical's levels, and whether they are ordered."""
    name, column = column, data[column] if isinstance(column, str | int) else column
    if hasattr(getattr(column, "type", None), "index_type"):
        lists = [own.dictionary.to_pylist() for own in getattr(column, "chunks", [column])]
        about = getattr(getattr(data, "schema", None), "pandas_metadata", None) or {"columns": ()}
        listed = [own["name"] for own in about["columns"] if own["pandas_type"] == "categorical"]
        if column.type.ordered or (isinstance(name, str) and name in listed):
            return _one_list(lists), column.type.ordered
        return None, False
    dtype: Any = getattr(column, "dtype", None)
    if hasattr(dtype, "pyarrow_dtype"):
        return (
            declared_levels(column.array.__arrow_array__(), None)
            if hasattr(column, "array")
            else (None, False)
        )
    if type(dtype).__name__ in ("CategoricalDtype", "Enum"):
        return list(dtype.categories), bool(getattr(dtype, "ordered", True))
    return None, False


def _one_list(lists: list[list[Any]]) -> list[Any]:
    """Take, again and again, the least label that none of the lists has behind another."""
    if all(own == lists[0] for own in lists):
        return lists[0]
    merged: list[Any] = []
    while lists := [rest for own in lists if (rest := [v for v in own if v not in merged])]:
        free = [own[0] for own in lists if not any(own[0] in other[1:] for other in lists)]
        merged.append(in_order(free or [lists[0][0]])[0])
    return merged


def in_order(labels: Sequence[Any], declared: list[Any] | None = None) -> list[Any]:
    used = dict.fromkeys(labels)
    if declared is not None:
        return [label for label in dict.fromkeys(declared) if label in used]
    try:
        return sorted(used)
    except TypeError:
        return sorted(used, key=lambda label: (type(label).__name__, str(label)))


def codes_of(labels: Sequence[Any], levels: Sequence[Any]) -> Array:
    position = {label: i for i, label in enumerate(levels)}
    return np.array([position[label] for label in labels], dtype=int)


def duration(value: Any) -> Any:
    return value.to_timedelta64() if hasattr(value, "to_timedelta64") else np.timedelta64(value)


def times_of(values: list[Any]) -> tuple[Array, Any]:
    if isinstance(values[0], datetime.timedelta | np.timedelta64):
        durations = np.array([duration(value) for value in values])
        return durations.astype(np.int64), durations.dtype
    return np.array(
        [v if isinstance(v, int | np.integer) else float(v) + 0.0 for v in values]
    ), None


def _word(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).split()).strip('"').casefold()


def _spelt(code: Any) -> Any:
    """Text as the number or truth value that it spells."""
    try:
        word = _word(code)
        return word == "true" if word in ("true", "false") else float(word.replace(",", "."))
    except (TypeError, ValueError):
        return _word(code) if isinstance(code, str) else code


def events_of(values: list[Any], event_value: Any, censored_value: Any) -> list[Any]:
    """True or False; None where the status is missing, and "?" where it is not understood."""
    codes = censored_value if event_value is None else event_value
    named = list(codes) if np.ndim(codes) or isinstance(codes, Set) else [codes]

    def same(a: Any, b: Any) -> bool:
        both_text = isinstance(a, str) and isinstance(b, str)
        return _word(a) == _word(b) if both_text else bool(_spelt(a) == _spelt(b))

    def meaning(value: Any) -> Any:
        if is_missing(value):
            return None
        if codes is not None:
            return any(same(value, code) for code in named) == (censored_value is None)
        if isinstance(value, str) and value.strip() in NO_STATUS:
            return None
        code = _spelt(value)
        return True if code in (1, *DEAD) else False if code in (0, *ALIVE) else "?"

    return list(map(meaning, values))
