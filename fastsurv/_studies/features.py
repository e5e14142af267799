"""The feature matrix of a scan, read a few columns at a time."""

import sys
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._records.labels import encode
from fastsurv._records.values import as_floats
from fastsurv._request import Request
from fastsurv._sources.arguments import (
    check_distinct,
    check_indexes,
    column_names,
    is_name,
    library_of,
    lookup,
    named,
)
from fastsurv._sources.column import Column, object_array
from fastsurv._sources.containers import as_column
from fastsurv._types import Array


class Features:
    """``sparse`` is a canonical CSC matrix, or None."""

    def __init__(self, value: Any, data: Any, are_doses: bool = False) -> None:
        self._are_doses = are_doses
        self.sparse: Any = None
        self._matrix: Any = None
        self._columns: list[Any] = []
        self.indexed = {"features": value}  # for the check of pandas indexes
        sparse = sys.modules.get("scipy.sparse")
        if sparse is not None and sparse.issparse(value):
            self.sparse = sparse.csc_array(value)
            if not self.sparse.has_canonical_format:
                self.sparse = self.sparse.copy()
                self.sparse.sum_duplicates()
            self.n_rows, self.names = value.shape[0], np.arange(value.shape[1])
        elif library_of(value) == "pandas" and value.ndim == 2 and _one_plain_type(value):
            self._matrix, self.n_rows = value.to_numpy(), len(value)
            check_distinct(column_names(value))
            self.names = object_array(column_names(value))
        else:
            self._from_columns(value, data)
        if not self.names.size:
            raise InputError("features has no columns")

    def _from_columns(self, value: Any, data: Any) -> None:
        if isinstance(value, list) and value and isinstance(value[0], list):  # a list of rows
            value = np.array(value, dtype=object)
        if (
            type(value) in (np.ndarray, np.memmap, np.matrix)
            and value.ndim == 2
            and value.dtype.kind in "biuf"
        ):
            self._matrix, self.n_rows = np.asarray(value), len(value)
            self.names = np.arange(value.shape[1])
            return
        names, columns = named(value, data)
        self.names = np.fromiter(names, object, len(names))
        self._columns = [lookup("features", c, data)[1] if is_name(c) else c for c in columns]
        if not hasattr(value, "columns"):
            self.indexed = {f"feature {n!r}": c for n, c in zip(names, self._columns, strict=True)}
        self.n_rows = self._codes(0).size if names else 0

    def check_rows(self, request: Request) -> None:
        time = lookup("time", request.columns()["time"], request.data)[1]
        check_indexes({"time": time, **self.indexed})
        if self.n_rows != (n := len(time.values if isinstance(time, Column) else time)):
            raise InputError(
                f"features has {self.n_rows:,} rows for {n:,} records; "
                "its shape is (records, features)"
            )

    def dense(self, columns: slice | Array) -> Array:
        """Numbers in the order of the labels, with NaN where a value is missing."""
        if self.sparse is not None:
            return self.sparse[:, columns].toarray()
        if self._matrix is not None:
            return self._matrix[:, columns]
        chosen = range(self.names.size)[columns] if isinstance(columns, slice) else columns
        each = [self._codes(j) for j in chosen]
        for j, codes in zip(chosen, each, strict=True):
            if codes.size != self.n_rows:
                raise InputError(
                    f"feature {self.names[j]!r} has {codes.size:,} rows, not {self.n_rows:,}"
                )
        return np.array(each).T

    def _codes(self, j: int) -> Array:
        column = as_column(f"feature {self.names[j]!r}", self._columns[j])
        missing = column.all_missing()
        if self._are_doses:
            doses = as_floats(f"feature {self.names[j]!r}", column.filled())
            return doses if missing is None else np.where(missing, np.nan, doses)
        if missing is None:
            return column.values if column.values.dtype == bool else encode(column).codes
        codes = np.full(missing.size, np.nan)
        codes[~missing] = encode(column.take(~missing)).codes
        return codes


def _one_plain_type(frame: Any) -> bool:
    dtypes = set(frame.dtypes)
    return len(dtypes) == 1 and isinstance(dtype := dtypes.pop(), np.dtype) and dtype.kind in "biuf"
