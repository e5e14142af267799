"""What a column means: numbers, times, counts and weights."""

import datetime
import decimal
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fastsurv._errors import InputError, RowError
from fastsurv._kernels.columns import ODD
from fastsurv._runtime.arrays import looked_up, screened
from fastsurv._sources.column import Column
from fastsurv._types import Array, TimeLike

Unit = np.dtype[Any] | None  # the timedelta64 type that times count, or None for plain numbers
EXACT_INTEGERS = 2**53
_TIME_DTYPES = tuple(map(np.dtype, ("f8", "f4", "i8", "i4")))


def first(mask: Array) -> int:
    return int(mask.argmax())


def check_lengths(names: Sequence[str], columns: Sequence[Array]) -> None:
    for name, column in zip(names, columns, strict=True):
        if column.size != columns[0].size:
            raise InputError(
                f"{names[0]} has {columns[0].size:,} rows, but {name} has {column.size:,}; "
                "all columns must be equally long"
            )


def show(value: object) -> str:
    return repr(value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value)


def _timedelta(value: TimeLike) -> np.timedelta64:
    return value.to_timedelta64() if hasattr(value, "to_timedelta64") else np.timedelta64(value)


def as_numbers(name: str, column: Column) -> Array:
    """A numeric or timedelta array that holds the column's values exactly."""
    if column.levels is not None and column.levels.dtype.kind == "O":
        used = np.zeros(column.levels.size, bool)
        used[column.values] = True
        items = column.levels[used].tolist()
        wanted: Any = (datetime.timedelta, np.timedelta64)
        if items and isinstance(items[0], wanted):
            convert: Any = _timedelta
        else:
            wanted, convert = (Real, np.bool_, decimal.Decimal), _plain_number
        wrong = used & [not isinstance(item, wanted) for item in column.levels]
        if wrong.any():
            row = first(wrong[column.values])
            raise _not_a_number(name, row, column.levels[column.values[row]])
        items = [convert(item) for item in items]
        numbers = np.array(items)
        if numbers.dtype.kind == "O" or any(
            isinstance(item, int) and item != stored
            for item, stored in zip(items, numbers.tolist(), strict=True)
        ):
            raise InputError(f"{name} holds integers that neither int64 nor float64 can hold")
        return looked_up(numbers[np.cumsum(used) - 1], column.values)
    values = column.decoded()
    if values.dtype.kind not in "biufm":
        raise _not_a_number(name, 0, values[0])
    return values


def _plain_number(value: Any) -> int | float:
    return int(value) if isinstance(value, int | np.integer) else float(value)


def _not_a_number(name: str, row: int, value: object) -> RowError:
    dated = isinstance(value, datetime.date | np.datetime64)
    remedy = "subtract the start date to get a duration" if dated else "convert the column first"
    return RowError(name, row, f"{show(value)} is not a number; {remedy}")


def as_floats(name: str, column: Column) -> Array:
    values = as_numbers(name, column)
    if values.dtype.kind == "m":
        raise _not_a_number(name, 0, values[0])
    return exactly(name, values, np.float64)


def as_times(name: str, column: Column) -> tuple[Array, Unit]:
    """Times in one of the four types that the kernels read, and their unit."""
    values = as_numbers(name, column)
    if values.dtype.kind == "m":
        if np.datetime_data(values.dtype)[0] in ("Y", "M", "generic"):
            raise InputError(
                f"{name} counts months or years, which vary in length; use plain numbers"
            )
        return values.view(np.int64), values.dtype
    if values.dtype.kind == "b":
        raise InputError(f"{name} holds booleans; the order of arguments is time, event, group")
    if values.dtype in _TIME_DTYPES:
        return values, None
    return exactly(name, values, np.float64 if values.dtype.kind == "f" else np.int64), None


def exactly(name: str, values: Array, dtype: DTypeLike) -> Array:
    """``values`` in another type, or an error if that would change any."""
    converted = values.astype(dtype, copy=False)
    if converted is values or values.dtype.itemsize < 8:
        return converted
    with np.errstate(invalid="ignore"):
        changed = (converted.astype(values.dtype) != values) & (values == values)
    changed |= (converted < 0) != (values < 0)
    if changed.any():
        row = first(changed)
        problem = f"{show(values[row])} has no exact {np.dtype(dtype)} value; rescale the column"
        raise RowError(name, row, problem)
    return converted


def common_times(named: list[tuple[str, Array, Unit]]) -> tuple[list[Array], Unit]:
    """Several arrays of times in one type and unit, with no value changed."""
    units = {unit for _, _, unit in named}
    if None in units and len(units) > 1:
        names = " and ".join(dict.fromkeys(name for name, _, _ in named))
        raise InputError(f"{names} must be all timedeltas or all plain numbers")
    unit = None if None in units else np.result_type(*units)
    scaled = []
    for name, values, own in named:
        if own is not None and own != unit:
            factor = int(np.ones(1, own).astype(unit).view(np.int64)[0])
            if float(np.abs(values).max()) * factor >= 2.0**63:
                raise InputError(f"{name} is too long to count in {unit}; use one coarser unit")
            values = values * factor
        scaled.append((name, values))
    dtypes = {values.dtype for _, values in scaled}
    if len(dtypes) == 1:
        return [values for _, values in scaled], unit
    dtype = np.int64 if all(d.kind == "i" for d in dtypes) else np.float64
    return [exactly(name, values, dtype) for name, values in scaled], unit


def time_points(name: str, value: TimeLike, unit: Unit) -> Array:
    """A time or times given as an option, as numbers on the scale of the data."""
    items = np.atleast_1d(value)
    if items.dtype.kind == "O" and all(isinstance(v, datetime.timedelta) for v in items.flat):
        items = np.array([_timedelta(v) for v in items.flat])
    if items.dtype.kind not in "iufm" or items.ndim != 1 or not items.size:
        raise InputError(f"{name} must be a time or a list of times, not {value!r}")
    if (items.dtype.kind == "m") != (unit is not None):
        wanted = "a plain number" if unit is None else "a timedelta"
        raise InputError(f"{name} must be {wanted}, as the times are, not {value!r}")
    if unit is not None:
        if np.datetime_data(items.dtype)[0] in ("Y", "M"):
            raise InputError(f"give {name} in days or hours: months and years vary in length")
        count = items / np.ones((), items.dtype) * (np.ones((), items.dtype) / np.ones((), unit))
        if (count >= 2.0**63).any():
            raise InputError(f"{name} is longer than the times' type, {unit}, can count")
        whole = items.astype(unit)
        items = whole.view(np.int64) if (whole == items).all() else count
    if not (items >= 0).all():
        raise InputError(f"{name} must not be negative or missing, but is {value!r}")
    return items


def time_point(name: str, value: TimeLike, unit: Unit) -> float:
    if np.ndim(value):
        raise InputError(f"{name} must be a single time, not {value!r}")
    return time_points(name, value, unit)[0].item()


def with_unit(values: Array, unit: Unit) -> Array:
    """Times as the caller gave them. Fractions of a coarse unit need a finer one."""
    if unit is None:
        return values
    if values.dtype.kind == "i":
        return values.astype(np.int64, copy=False).view(unit)
    known = np.isfinite(values)
    if (values[known] % 1).any():
        finer = np.result_type(unit, "m8[us]")
        values, unit = values * (np.ones((), unit) / np.ones((), finer)), finer
    counted = np.rint(np.where(known, values, 0)).astype(np.int64).view(unit)
    counted[~known] = "NaT"
    return counted


def check_times(name: str, values: Array, skip: Array | None = None) -> float:
    """Return the largest."""
    kept = values if skip is None else np.where(skip, 0, values)
    if not (kept.min() >= 0 and (longest := kept.max()) < np.inf):
        bad = ~((kept >= 0) & (kept < np.inf))
        raise bad_value(name, values, first(bad), "is not a finite time of at least 0")
    return float(longest)


def missing_value(name: str, row: int, cell: object = None) -> RowError:
    spelt = isinstance(cell, str) and cell.strip()
    why = f"{cell!r} is read as missing (see missing=), so " if spelt else ""
    remedy = 'nan_policy="omit" drops and counts such rows'
    return RowError(name, row, f"{why}the value is missing; {remedy}")


def bad_value(name: str, values: Array, row: int, problem: str) -> RowError:
    if values[row] != values[row]:
        return missing_value(name, row)
    return RowError(name, row, f"{show(values[row])} {problem}")


def as_amounts(
    name: str, column: Column, whole: bool, skip: Array | None, workers: int | None
) -> tuple[Array, Array | None]:
    """Counts if ``whole``, or else weights, whose squares must be finite; and the rows of zeros."""
    values = as_numbers(name, column)
    values = values if whole and values.dtype == np.int64 else as_floats(name, Column(values))
    bounds = (1.0, EXACT_INTEGERS - 1.0) if whole else (1e-100, 1e100)
    flags, fits = screened(values, *bounds, whole, workers)
    if fits:
        return values, None
    odd = flags == ODD if skip is None else (flags == ODD) & ~skip
    if (bad := odd & (values != 0)).any():
        count = "is not a whole number of at least 0; fractional weights go in sample_weight"
        weight = "is not a weight: it must be 0, or from 1e-100 to 1e100"
        raise bad_value(name, values, first(bad), count if whole else weight)
    return values, odd
