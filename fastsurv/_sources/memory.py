"""Arrays and frames: one batch, and no copy."""

from collections.abc import Mapping
from typing import Any

from fastsurv._sources.arguments import (
    check_indexes,
    is_name,
    library_of,
    lookup,
    pandas_categoricals,
)
from fastsurv._sources.batch import Batch, Raw
from fastsurv._types import ColumnLike


def memory_batch(wanted: Mapping[str, ColumnLike], data: Any) -> Batch:
    named, names = [value for value in wanted.values() if is_name(value)], None
    index = data.columns if named and library_of(data) == "pandas" and data.ndim == 2 else None
    if index is not None and index.is_unique and all(name in index for name in named):
        names = list(dict.fromkeys(named))  # listing a pandas index takes as long as a small test
    columns = {role: Raw(*lookup(role, value, data, names)) for role, value in wanted.items()}
    if len(named) < len(wanted) or isinstance(data, Mapping):  # one frame's columns share its index
        check_indexes({raw.name: raw.cells for raw in columns.values()})
    if library_of(data) == "pyarrow" and (listed := pandas_categoricals(data.schema)):
        for role, name in wanted.items():
            if isinstance(name, str) and name in listed:
                columns[role] = columns[role]._replace(is_listed=True)
    return Batch(columns)
