"""Arrays and frames: one batch, and no copy."""

from collections.abc import Mapping
from typing import Any

from fastsurv._sources.arguments import check_indexes, column_names, is_name, lookup
from fastsurv._sources.batch import Batch, Raw
from fastsurv._types import ColumnLike


def memory_batch(wanted: Mapping[str, ColumnLike], data: Any) -> Batch:
    named = sum(map(is_name, wanted.values()))
    names = column_names(data) if named and data is not None else None
    columns = {role: Raw(*lookup(role, value, data, names)) for role, value in wanted.items()}
    if named < len(wanted) or isinstance(data, Mapping):  # one frame's columns share its index
        check_indexes({raw.name: raw.cells for raw in columns.values()})
    return Batch(columns)
