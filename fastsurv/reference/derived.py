"""Columns that are worked out from others: follow-up, bands and combinations."""

import datetime
from decimal import Decimal
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fastsurv._specs import Cut, FirstOf
from fastsurv.reference.cells import (
    columns_of,
    declared_levels,
    duration,
    in_order,
    is_float32,
    is_missing,
    moment_of,
    values_of,
)

DAYS = {"days": 1, "weeks": 7, "months": 30.4375, "years": 365.25}


def first_of(value: Any, data: Any) -> list[Any]:
    if not isinstance(value, FirstOf):
        return values_of(value, data)
    rows = zip(*(values_of(own, data) for own in value.columns), strict=True)
    return [next((cell for cell in row if not is_missing(cell)), None) for row in rows]


def in_unit(values: list[Any], time_unit: str | None) -> list[Any]:
    def converted(value: Any) -> Any:
        if time_unit is None or not isinstance(value, datetime.timedelta | np.timedelta64):
            return value
        return (
            None
            if is_missing(value)
            else duration(value) / np.timedelta64(1, "D") / DAYS[time_unit]
        )

    return list(map(converted, values))


def is_pair(time: Any, data: Any) -> bool:
    return (
        isinstance(time, tuple | list)
        and len(time) == 2
        and all(
            isinstance(own, FirstOf)
            or (data is not None if isinstance(own, str) else hasattr(own, "__len__"))
            for own in time
        )
    )


def between(
    pair: Any, data: Any, cutoff: Any, time_unit: str
) -> tuple[list[Any], set[int], set[int]]:
    """The times; the rows that the cutoff censors; and those that start after it."""
    last = None if cutoff is None else moment_of(cutoff)
    times: list[Any] = []
    cut, later = set(), set()
    for i, row in enumerate(zip(*(first_of(own, data) for own in pair), strict=True)):
        start, end = (None if is_missing(own) else moment_of(own) for own in row)
        if last is not None and start is not None and start > last:
            later.add(i)
        if start is None or end is None:
            times.append(None)
            continue
        if last is not None and end > last:
            cut.add(i)
        times.append(float((end if last is None else min(end, last)) - start) / DAYS[time_unit])
    return times, cut, later


class Factor(NamedTuple):
    """One column of labels, or of numbers to be cut into bands."""

    cells: list[Any]
    levels: list[Any] | None = None  # if their order is declared
    is_ordered: bool = False
    cut: Cut | None = None
    is_single: bool = False  # float32


def factors_of(value: Any, data: Any, is_strata: bool) -> list[Factor]:
    if not isinstance(value, list | tuple):
        is_table = is_strata and (hasattr(value, "columns") or isinstance(value, dict))
        each = [value[name] for name in columns_of(value, data)] if is_table else [value]
        each = (
            list(value.T)
            if is_strata and isinstance(value, np.ndarray) and value.ndim == 2
            else each
        )
    else:
        each = list(value) if _lists_columns(value, data, is_strata) else [value]
    return [
        Factor(values_of(own.column, data), None, True, own, is_float32(own.column, data))
        if isinstance(own, Cut)
        else Factor(values_of(own, data), *declared_levels(own, data))
        for own in each
    ]


def _lists_columns(value: Any, data: Any, tuples_too: bool) -> bool:
    names = (
        ()
        if data is None
        else getattr(getattr(data, "dtype", None), "names", None)
        or getattr(data, "column_names", getattr(data, "columns", data))
    )
    if all(isinstance(own, str | int) for own in value):
        return len(set(value)) == len(value) and any(own in names for own in value)
    return all(
        isinstance(own, Cut)
        or (
            own in names
            if isinstance(own, str)
            else hasattr(own, "__len__")
            and not isinstance(own, bytes | frozenset)
            and (not isinstance(own, tuple) or (tuples_too and len(own) >= len(value)))
        )
        for own in value
    )


def labelled(
    factors: list[Factor], rows: list[int], analysed: Any, keeps_orders: bool
) -> tuple[list[Any], list[Any]]:
    """Each row's label, and the labels in order. ``analysed`` picks the cells for quantiles."""
    columns, orders = [], []
    for factor in factors:
        cells = [factor.cells[i] for i in rows]
        levels = factor.levels if keeps_orders or len(factors) == 1 else None
        if factor.cut is not None:
            cells, levels = _bands(
                cells, factor, analysed(factor.cells) if factor.cut.quantiles else []
            )
        columns.append(cells)
        orders.append(in_order(cells, levels))
    if len(factors) == 1:
        return columns[0], orders[0]
    labels, ranks = (
        list(zip(*columns, strict=True)),
        [{v: i for i, v in enumerate(own)} for own in orders],
    )
    return labels, sorted(set(labels), key=lambda own: list(map(dict.get, ranks, own)))


def _bands(cells: list[Any], factor: Factor, analysed: list[Any]) -> tuple[list[str], list[str]]:
    assert factor.cut is not None
    edges, digits = factor.cut.edges, 15
    if (k := factor.cut.quantiles) is not None:
        ranked, edges, digits = sorted(map(float, analysed)), [], 6
        for i in range(1, k):
            j, part = divmod((len(ranked) - 1) * i, k)
            edges.append(ranked[j] + (ranked[min(j + 1, len(ranked) - 1)] - ranked[j]) * part / k)
        edges = sorted({edge for edge in edges if edge > ranked[0]}) or ranked[:1]
    while len(set(shown := [f"{Decimal(f'{e + 0.0:.{digits}g}'):f}" for e in edges])) < len(edges):
        digits += 1
    names = [f"<{shown[0]}"] + [f"{a}-<{b}" for a, b in pairwise(shown)] + [f">={shown[-1]}"]
    edges = [float(np.float32(edge)) if factor.is_single else edge for edge in edges]
    return [names[sum(float(cell) >= edge for edge in edges)] for cell in cells], names
