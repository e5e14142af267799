"""Columns as plain lists, and what their cells mean."""

import datetime
import decimal
import unicodedata
from collections.abc import Mapping, Sequence, Set
from fractions import Fraction
from typing import Any

import numpy as np

from fastsurv._types import Array

DEAD = ("t", "yes", "y", "dead", "died", "death", "deceased", "event")
ALIVE = ("f", "no", "n", "alive", "living", "censored", "censor")
BLANK = ("", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "#N/A", ".")
NO_STATUS = (
    *("unknown", "unk", "not known", "missing", "not reported", "not available", "not applicable"),
    *("?", "--", "'--", "[discrepancy]", "[not evaluated]", "[not available]", "[not applicable]"),
    "[unknown]",
)


def values_of(column: Any, data: Any = None) -> list[Any]:
    if isinstance(column, str | int | np.integer):
        column = data[column]
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    if kind.startswith(("timedelta", "duration", "datetime64[")) and "," not in kind:
        return list(column if isinstance(column, np.ndarray) else np.asarray(column))
    if kind == "month_day_nano_interval":
        cells = column.to_pylist()
        return [v and datetime.timedelta(v.days, microseconds=v.nanoseconds // 1000) for v in cells]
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
        if isinstance(name, str) and hasattr(data, "field"):
            listed += [name] * ("ENUM" in str(data.field(name).metadata))  # from an older Polars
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


def spelt(code: Any) -> Any:
    """Text as the number or truth value that it spells."""
    try:
        word = _word(code)
        return word == "true" if word in ("true", "false") else float(word.replace(",", "."))
    except (TypeError, ValueError):
        if isinstance(code, decimal.Decimal):
            return float(code)
        return _word(code) if isinstance(code, str) else code


def is_float32(column: Any, data: Any) -> bool:
    column = data[column] if isinstance(column, str | int) else column
    kind = str(getattr(column, "type", getattr(column, "dtype", ""))).lower()
    return kind in ("float", "float32", "float[pyarrow]")


def moment_of(value: Any) -> Fraction:
    """Days since 1970, in UTC."""
    if isinstance(value, np.datetime64):
        value = value.astype("M8[us]").item()
    if isinstance(value, str):
        value = datetime.datetime.fromisoformat(value.strip())
    if not isinstance(value, datetime.datetime):
        value = datetime.datetime(value.year, value.month, value.day)
    clock = (
        3600 * value.hour + 60 * value.minute + value.second + Fraction(value.microsecond, 10**6)
    )
    offset = int((value.utcoffset() or datetime.timedelta()).total_seconds())
    return value.toordinal() - 719_163 + (clock - offset) / 86_400


def events_of(values: list[Any], event_value: Any, censored_value: Any) -> list[Any]:
    """True or False; None where the status is missing, and "?" where it is not understood."""

    def same(a: Any, b: Any) -> bool:
        if (spelt(a), spelt(b)) in (("yes", 1), ("y", 1), ("no", 0), ("n", 0)):
            return True
        both_text = isinstance(a, str) and isinstance(b, str)
        return _word(a) == _word(b) if both_text else bool(spelt(a) == spelt(b))

    def parts(value: Any) -> list[Any]:
        """The digit and the word, of a status such as 1:DECEASED."""
        digit, _, word = map(str.strip, value.partition(":")) if isinstance(value, str) else "   "
        return [digit, word] if digit in ("0", "1") and word[:1].isalpha() else []

    def names(codes: Any, value: Any) -> bool:
        listed = list(codes) if np.ndim(codes) or isinstance(codes, Set) else [codes]
        return any(same(own, code) for own in (value, *parts(value)) for code in listed)

    def meaning(value: Any) -> Any:
        if is_missing(value):
            return None
        if (
            isinstance(value, str)
            and value.strip() in np.ravel(np.array(censored_value, object)).tolist()
        ):
            return False  # an exact spelling wins
        for codes, is_event in ((event_value, True), (censored_value, False)):
            if codes is not None and names(codes, value):
                return is_event
        if event_value is not None and censored_value is None:
            is_unknown = spelt(value) in NO_STATUS and "not applicable" not in spelt(value)
            return None if is_unknown else False
        if spelt(value) in NO_STATUS:
            return None
        if isinstance(value, str) and value.strip() in BLANK:
            return None
        if censored_value is not None:
            return True if event_value is None else "?"
        code = spelt([*parts(value), value][0])
        return True if code in (1, *DEAD) else False if code in (0, *ALIVE) else "?"

    return list(map(meaning, values))
