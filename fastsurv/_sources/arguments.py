"""From a call's arguments to the columns that they stand for."""

import os
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from fastsurv._errors import InputError, unknown
from fastsurv._sources.column import Column
from fastsurv._sources.files.file import File
from fastsurv._specs import Cut
from fastsurv._types import Arrow, ColumnLike, Label


def library_of(value: object) -> str:
    """The table library that an object, or a class it derives from, belongs to."""
    own: type = type(value)
    return _library_of_type(own)


@lru_cache(maxsize=64)
def _library_of_type(own: type) -> str:
    for kind in own.__mro__:
        name = kind.__module__.partition(".")[0]
        if name in ("pandas", "polars", "pyarrow", "dask", "dask_expr", "duckdb", "_duckdb"):
            return name.removesuffix("_expr").lstrip("_")
    return ""


def file_of(data: Any) -> File | None:
    if isinstance(data, str | os.PathLike):
        return File(data)
    return data if isinstance(data, File) else None


def is_query(data: Any) -> bool:
    """Whether the data are rows that another engine hands over a batch at a time."""
    kind: Any = type(data)
    if (library := library_of(data)) in ("pandas", "dask"):
        return False
    if library == "polars":
        return hasattr(kind, "collect")
    if library == "pyarrow":
        return not hasattr(kind, "num_rows") and (
            hasattr(kind, "to_batches") or hasattr(kind, "read_next_batch")
        )
    is_frame = all(hasattr(kind, own) for own in ("shape", "__getitem__"))
    return library == "duckdb" or (hasattr(kind, "__arrow_c_stream__") and not is_frame)


def is_streamed(data: Any) -> bool:
    if data is None:
        return False
    return (
        isinstance(data, str | os.PathLike | File) or library_of(data) == "dask" or is_query(data)
    )


def column_names(data: Any) -> list[Label]:
    if isinstance(data, np.ndarray) and data.dtype.names:
        return list(data.dtype.names)
    if isinstance(data, Mapping):
        return list(data)
    if hasattr(type(data), "collect"):
        raise InputError("this is a lazy frame; pass it as data, or call .collect() on it first")
    for attribute in ("columns",) if library_of(data) == "pandas" else ("column_names", "columns"):
        if (names := getattr(data, attribute, None)) is not None:
            return names.tolist() if hasattr(names, "tolist") else list(names)
    raise InputError(f"data must be a frame, a mapping or a path, not {type(data).__name__}")


def listed_categories(schema: Arrow) -> set[str]:
    """The columns of an Arrow schema whose categories pandas listed, or an older Polars' Enum.

    Any other unordered dictionary holds its labels as they were met, which means nothing.
    """
    columns = (schema.pandas_metadata or {}).get("columns", ())
    listed = {own.get("field_name") for own in columns if own.get("pandas_type") == "categorical"}
    return listed | {own.name for own in schema if "ENUM" in str(own.metadata)}


def is_name(value: object) -> bool:
    return isinstance(value, str | int | np.integer)


def lookup(
    argument: str, value: ColumnLike, data: Any, names: list[Label] | None = None
) -> tuple[str, ColumnLike]:
    """The column that an argument stands for, and how to name it in a message."""
    if not is_name(value):
        return argument, value
    argument = argument.partition("[")[0]  # its name tells it from the others
    if data is None:
        raise InputError(f"{argument}={value!r} is not a column; to use names, pass data= too")
    names = names or column_names(data)
    if value not in names:
        raise unknown(f"{argument} column", value, names)
    if names.count(value) > 1:
        raise InputError(f"data has {names.count(value)} columns named {value!r}; rename them")
    return f"{argument} (column {value!r})", column_of(data, value)


def column_of(data: Any, name: Label) -> ColumnLike:
    """Polars reads a name between ^ and $ as a pattern, even within a Series' own methods."""
    is_pattern = isinstance(name, str) and name.startswith("^") and library_of(data) == "polars"
    return data.get_column(name).alias("") if is_pattern else data[name]


def names_in(
    wanted: Mapping[str, ColumnLike], every: list[Label], watched: Sequence[str], source: str
) -> list[Label]:
    """The columns to ask a lazy source for."""
    for role, name in wanted.items():
        if not is_name(name):
            raise InputError(f"with {source} as data, give every column by its name, {role} too")
        if name not in every:
            raise unknown("column", name, every)
    check_distinct([name for name in every if name in wanted.values()])
    return list(dict.fromkeys([*wanted.values(), *(n for n in watched if every.count(n) == 1)]))


def several(value: ColumnLike, data: Any) -> list[ColumnLike]:
    """An argument that may be one column or many, as a list of columns or of names."""
    if isinstance(value, Column):
        return [value]
    if isinstance(value, np.ndarray):
        return list(value.T) if value.ndim == 2 else [value]
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return [value[name] for name in column_names(value)]
    if isinstance(value, list | tuple):
        if data is not None and all(map(is_name, value)) and len(set(value)) == len(value):
            return list(value)
        if all(_is_column(item, len(value)) for item in value):
            return list(value)
        if len(value) < 100 and any(isinstance(item, Cut) for item in value):
            return list(value)
    return [value]


def _is_column(item: ColumnLike, n_items: int) -> bool:
    """A tuple in a list is a label, unless it is too long to be one."""
    if isinstance(item, tuple):
        return isinstance(item, Column) or len(item) >= n_items
    return hasattr(item, "__len__") and not isinstance(item, str | bytes)


def check_distinct(names: list[Label]) -> None:
    if len(set(names)) < len(names):
        name, count = Counter(names).most_common(1)[0]
        raise InputError(f"{count} columns are named {name!r}; rename all but one")


def named(value: ColumnLike, data: Any) -> tuple[tuple[Label, ...], list[ColumnLike]]:
    """As ``several``, with a name for each: its own, or else its position."""
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        check_distinct(column_names(value))
    columns = several(value, data)
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        return tuple(column_names(value)), columns
    names = (c if is_name(c) else getattr(c, "name", None) or i for i, c in enumerate(columns))
    return tuple(names), columns


def check_indexes(columns: Mapping[str, ColumnLike]) -> None:
    """Rows pair by position, so objects that would pair differently by label are refused."""
    indexed = [(name, index) for name, c in columns.items() if (index := _index_of(c)) is not None]
    for name, index in indexed[1:]:
        if len(index) == len(indexed[0][1]) and not index.equals(indexed[0][1]):
            raise InputError(
                f"the indexes of {indexed[0][0]} and {name} disagree; align them, "
                "or pass .to_numpy() to pair them by position"
            )


def _index_of(value: Any) -> Any:
    """That of a pandas object, or the coordinate along an xarray column."""
    if (pandas := sys.modules.get("pandas")) and isinstance(
        value, pandas.Series | pandas.DataFrame
    ):
        return value.index
    if (xarray := sys.modules.get("xarray")) and isinstance(value, xarray.DataArray):
        return value.indexes.get(value.dims[0]) if value.ndim == 1 else None
    return None


def is_outcome_array(value: object) -> bool:
    """scikit-survival's ``y``: a structured array of a boolean event and a time, in that order."""
    fields = value.dtype.names if isinstance(value, np.ndarray) else None
    return fields is not None and len(fields) == 2 and value.dtype[0].kind == "b"  # type: ignore[attr-defined]


def with_outcome_apart(
    args: tuple[Any, ...], kwargs: dict[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """A call with such an array in place of time and event, as one with both."""
    (y, *rest), kwargs = args or (kwargs["time"],), dict(kwargs)
    kwargs.pop("time", None)
    if kwargs.pop("event", None) is not None:
        raise InputError("time is a structured array, which holds the events too; give no event")
    event, time = (y[name] for name in y.dtype.names)
    return (time, event, *rest[bool(rest) and rest[0] is None :]), kwargs
