"""A column of typed dates as the whole numbers that store it, without a copy."""

import sys
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.derived import NAT
from fastsurv._sources.arguments import library_of
from fastsurv._sources.column import Column
from fastsurv._sources.containers import as_column
from fastsurv._types import Array, ColumnLike

DAY = 86_400_000_000  # microseconds
_PER_DAY = {"D": 1, "s": DAY // 10**6, "ms": DAY // 1000, "us": DAY, "ns": DAY * 1000}


class Ticks(NamedTuple):
    values: Array  # since 1970 in UTC, or NAT
    per_day: int

    @classmethod
    def of(cls, column: Column, per_day: int) -> "Ticks":
        if column.missing is None:
            return cls(column.values, per_day)
        values = column.values.astype(np.int64)
        values[column.missing] = NAT
        return cls(values, per_day)

    def counting(self, per_day: int) -> "Ticks":
        """In finer ticks; or, from nanoseconds, in the microseconds that have passed."""
        if per_day == self.per_day:
            return self
        unit = {own: name for name, own in _PER_DAY.items()}
        dates = self.values.astype(np.int64, copy=False).view(f"M8[{unit[self.per_day]}]")
        return Ticks(dates.astype(f"M8[{unit[per_day]}]").view(np.int64), per_day)


def as_ticks(name: str, cells: ColumnLike) -> Ticks | None:
    """None unless the column's type is a date or a moment."""
    library, dtype = library_of(cells), getattr(cells, "dtype", None)
    if library == "pandas" and hasattr(dtype, "pyarrow_dtype"):
        return as_ticks(name, _values(cells).__arrow_array__())
    if library == "pyarrow" and str(getattr(cells, "type", "")).startswith(("date", "timestamp")):
        unit = {"date32[day]": "D", "date64[ms]": "ms"}.get(str(cells.type)) or cells.type.unit
        return Ticks.of(as_column(name, cells.cast(f"int{cells.type.bit_width}")), _PER_DAY[unit])
    if library == "polars" and dtype in (
        sys.modules["polars"].Date,
        sys.modules["polars"].Datetime,
    ):
        per_day = _PER_DAY[getattr(dtype, "time_unit", "D")]
        return Ticks.of(as_column(name, cells.to_physical()), per_day)
    if getattr(dtype, "kind", None) != "M":
        return None
    if library == "pandas" and cells.ndim == 1:
        dates = _values(cells)
        return Ticks(dates.asi8, _PER_DAY[dates.unit])
    is_plain = type(cells) is np.ndarray and cells.ndim == 1 and cells.dtype.isnative
    column = Column(cells) if is_plain else as_column(name, cells)
    unit, step = np.datetime_data(column.values.dtype)
    unit = unit if unit in _PER_DAY and step == 1 else "us"
    values = column.values.astype(f"M8[{unit}]", copy=False).view(np.int64)
    return Ticks.of(column._replace(values=values), _PER_DAY[unit])


def _values(series: ColumnLike) -> ColumnLike:
    return series.array if hasattr(series, "array") else series
