"""What a column means: numbers, times, and event flags."""

import datetime
import decimal
from numbers import Real
from typing import Any

import numpy as np

from fastsurv._errors import InputError, RowError
from fastsurv._sources.containers import Column
from fastsurv._types import Array

Unit = np.dtype[Any] | None  # the timedelta64 type that times count, or None for plain numbers
_EXACT_INTEGERS = 2**53
_TIME_DTYPES = tuple(map(np.dtype, ("f8", "f4", "i8", "i4")))


def first(mask: Array) -> int:
    return int(mask.argmax())


def show(value: Any) -> str:
    return repr(value.item() if isinstance(value, np.number | np.str_ | np.bool_) else value)


def _timedelta(value: Any) -> np.timedelta64:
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
        return numbers[(np.cumsum(used) - 1)[column.values]]
    values = column.decoded()
    if values.dtype.kind not in "biufm":
        raise _not_a_number(name, 0, values[0])
    return values


def _plain_number(value: Any) -> int | float:
    return int(value) if isinstance(value, int | np.integer) else float(value)


def _not_a_number(name: str, row: int, value: Any) -> RowError:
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


def exactly(name: str, values: Array, dtype: Any) -> Array:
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


def time_points(name: str, value: Any, unit: Unit) -> Array:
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
        count = items / np.ones((), items.dtype) * (np.ones((), items.dtype) / np.ones((), unit))
        if (count >= 2.0**63).any():
            raise InputError(f"{name} is longer than the times' type, {unit}, can count")
        whole = items.astype(unit)
        items = whole.view(np.int64) if (whole == items).all() else count
    if not (items >= 0).all():
        raise InputError(f"{name} must not be negative or missing, but is {value!r}")
    return items


def time_point(name: str, value: Any, unit: Unit) -> Any:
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


def code_list(codes: Any) -> list[Any]:
    return list(codes) if np.ndim(codes) or isinstance(codes, set | frozenset) else [codes]


def as_events(name: str, column: Column, event_value: Any, censored_value: Any) -> Array:
    """True where the record ends in an event."""
    if event_value is not None or censored_value is not None:
        codes = code_list(censored_value if event_value is None else event_value)
        values = column.values if column.levels is None else column.levels
        found = np.zeros(values.size, bool)
        for code in codes:
            found |= values == code
        found = found if column.levels is None else found[column.values]
        return ~found if event_value is None else found
    if column.levels is None:
        values = column.values
        if values.dtype.kind == "b":
            return values
        events = values == 1
        if values.dtype.kind in "iuf" and np.count_nonzero(values) == np.count_nonzero(events):
            return events
        valid = events | (values == 0) if values.dtype.kind in "iuf" else np.zeros(1, bool)
    else:
        events = np.asarray(column.levels == 1)[column.values]
        valid = events | np.asarray(column.levels == 0)[column.values]
    if valid.all():
        return events
    row = first(~valid)
    raise RowError(
        name,
        row,
        f"{show(column.take([row]).decoded()[0])} is not 0, 1 or a boolean; say which codes are "
        "events with event_value (or which are censored with censored_value)",
    )


def check_times(name: str, values: Array) -> None:
    if not (values.min() >= 0 and values.max() < np.inf):
        row = first(~((values >= 0) & (values < np.inf)))
        if values[row] != values[row]:
            raise missing_value(name, row)
        raise RowError(name, row, f"{show(values[row])} is not a finite time of at least 0")


def missing_value(name: str, row: int) -> RowError:
    return RowError(name, row, 'the value is missing; nan_policy="omit" drops and counts such rows')


def check_counts(name: str, counts: Array) -> None:
    bad = ~((counts >= 0) & (counts < _EXACT_INTEGERS) & (counts == np.floor(counts)))
    if bad.any():
        problem = "is not a whole number of at least 0; fractional weights go in sample_weight"
        raise RowError(name, first(bad), f"{show(counts[first(bad)])} {problem}")
    if counts.sum() >= _EXACT_INTEGERS:
        raise InputError(f"{name} adds up to more than 2**53 records, which is the limit")


def check_sample_weights(name: str, weights: Array) -> None:
    bad = ~((weights == 0) | ((weights >= 1e-100) & (weights <= 1e100)))  # squares must be finite
    if bad.any():
        problem = "is not a weight: it must be 0, or from 1e-100 to 1e100"
        raise RowError(name, first(bad), f"{show(weights[first(bad)])} {problem}")
