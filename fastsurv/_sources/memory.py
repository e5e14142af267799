"""Arrays and frames: one batch, and no copy."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastsurv._errors import InputError
from fastsurv._sources.arguments import (
    check_indexes,
    column_names,
    column_of,
    is_name,
    library_of,
    listed_categories,
    lookup,
)
from fastsurv._sources.batch import Batch, Raw
from fastsurv._types import ColumnLike


def present(data: Any, names: Sequence[str]) -> list[str]:
    """Those that the data have, once each."""
    if data is None or not names:
        return []
    if isinstance(data, Mapping):
        return [name for name in names if name in data]
    try:
        every = column_names(data)
    except InputError:  # which matters only if a column is named
        return []
    return [] if set(names).isdisjoint(every) else [n for n in names if every.count(n) == 1]


def memory_batch(wanted: Mapping[str, ColumnLike], data: Any, watched: Sequence[Any] = ()) -> Batch:
    """``watched`` are names that the data have."""
    named, names = [value for value in wanted.values() if is_name(value)], None
    library = library_of(data)
    index = data.columns if named and library == "pandas" and data.ndim == 2 else None
    if index is not None and index.is_unique and all(name in index for name in named):
        names = list(dict.fromkeys(named))  # listing a pandas index takes as long as a small test
    columns = {role: Raw(*lookup(role, value, data, names)) for role, value in wanted.items()}
    if len(named) < len(wanted) or isinstance(data, Mapping):  # one frame's columns share its index
        check_indexes({raw.name: raw.cells for raw in columns.values()})
    if library == "pyarrow" and (listed := listed_categories(data.schema)):
        for role, name in wanted.items():
            if isinstance(name, str) and name in listed:
                columns[role] = columns[role]._replace(is_listed=True)
    return Batch(columns, watched={name: Raw(name, column_of(data, name)) for name in watched})
