"""Tables add: the sum is the table of all their records together."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.cells import Cells
from fastsurv._kernels.merge import merge_cells
from fastsurv._kernels.tags import group_of, regrouped
from fastsurv._records.labels import check_group_count, unite
from fastsurv._records.records import NoRecordsError
from fastsurv._records.values import common_times
from fastsurv._tabulation.items import NO_ENTRY, Items, cells_of, items_of, tabulate
from fastsurv._tabulation.table import NONE, Table
from fastsurv._types import Array

MIN_TIED_SHARE = 0.25

# A batch of a larger input: its table, or if it kept no records, how many it dropped.
Part = Table | int


def add_tables(tables: Sequence[Table], workers: int | None = None) -> Table:
    for option, used in (
        ("strata", lambda t: t.strata is None),
        ("sample_weight", lambda t: t.is_weighted),
    ):
        if len(set(map(used, tables))) > 1:
            raise InputError(f"a table with {option} cannot be added to one without")
    times, unit = common_times([("the tables' times", t.time, t.unit) for t in tables])
    groups, group_codes = unite([table.groups for table in tables])
    check_group_count(len(groups))
    stratified = [table.strata for table in tables if table.strata is not None]
    strata, stratum_codes = unite(stratified) if stratified else (None, [])
    like = Table(*[NONE] * 6, groups, strata, unit=unit)
    like.has_entry = any(table.has_entry for table in tables)
    like.n_dropped = sum(table.n_dropped for table in tables)

    paired = all(table.item is not None or not table.has_entry for table in tables)
    itemise = paired and any(table.item is not None for table in tables)
    tables = [
        replace(table, time=time, tag=relabelled(table.tag, codes))
        for table, time, codes in zip(tables, times, group_codes, strict=True)
    ]
    if not itemise:
        spans = (
            [_spans(t, codes, len(strata)) for t, codes in zip(tables, stratum_codes, strict=False)]
            if strata
            else [t.starts[None] for t in tables]
        )
        total = tables[0]
        for i, table in enumerate(tables[1:], 1):
            total = _merged(total, table, np.hstack([spans[0], spans[i]]), like)
            spans[0] = np.column_stack([total.starts[:-1], total.starts[1:]])
        return total

    parts = [items_of(table) if itemise else cells_of(table) for table in tables]
    for i, part in enumerate(parts):
        if strata:
            part = part._replace(stratum=stratum_codes[i][part.stratum])
        if itemise and like.has_entry and part.entry is None:
            part = part._replace(entry=np.full_like(part.time, NO_ENTRY))
        parts[i] = part
    columns = (None if c[0] is None else np.concatenate(c) for c in zip(*parts, strict=True))
    return tabulate(Items(*columns), like, itemise)  # type: ignore[arg-type]


def relabelled(tag: Array, codes: Array) -> Array:
    if np.array_equal(codes, np.arange(codes.size)):
        return tag
    return regrouped(tag, codes[group_of(tag)])


def _spans(table: Table, codes: Array, n_strata: int) -> Array:
    """Where the cells of each stratum of the sum lie in this table."""
    spans = np.zeros((n_strata, 2), np.int64)
    spans[codes, 0], spans[codes, 1] = table.starts[:-1], table.starts[1:]
    return spans


def _merged(a: Table, b: Table, spans: Array, like: Table) -> Table:
    """Counts take memory too, so equal cells become one only where there are enough of them."""
    size, weighted = int((spans[:, 1::2] - spans[:, ::2]).sum()), a.is_weighted
    ties = sum(np.count_nonzero(own.time[1:] == own.time[:-1]) for own in (a, b))
    counted = bool(a.count.size or b.count.size or weighted or ties >= MIN_TIED_SHARE * size)
    count, weight, squares = (np.zeros(size * used) for used in (counted, weighted, weighted))
    time, tag = np.empty(size, a.time.dtype), np.empty(size, np.int32)
    starts, last_of_tag = (
        np.zeros(len(spans) + 1, np.int64),
        np.full(max(a.tag.max(), b.tag.max()) + 1, -1),
    )
    out = Cells(time.view(np.int64), tag, starts, count, weight, squares)
    merge_cells(a.cells, b.cells, spans, last_of_tag, out)
    kept = slice(starts[-1])  # the pages after these were never touched, so they take no memory
    amounts = {"count": count[kept], "weight": weight[kept], "weight_squared": squares[kept]}
    return replace(like, time=time[kept], tag=tag[kept], starts=starts, **amounts)


def add_parts(parts: Iterable[Part], workers: int | None = None) -> Part:
    """Add batches as they come. Waiting until they match the sum so far keeps the work n log n."""
    tables: list[Table] = []
    n_dropped = 0
    for part in parts:
        if isinstance(part, int):
            n_dropped += part
            continue
        tables.append(part)
        while len(tables) > 1 and tables[-2].tag.size < 1.5 * tables[-1].tag.size:
            tables[-2:] = [add_tables(tables[-2:], workers)]
    if not tables:
        return n_dropped
    total = add_tables(tables, workers) if len(tables) > 1 else tables[0]
    return replace(total, n_dropped=total.n_dropped + n_dropped)


def whole(total: Part) -> Table:
    if isinstance(total, int):
        raise NoRecordsError(total)
    return total


def without_strata(table: Table) -> Table:
    if table.strata is None:
        return table
    itemise = table.item is not None
    items = items_of(table) if itemise else cells_of(table)
    pooled = items._replace(stratum=np.zeros_like(items.stratum))
    return tabulate(pooled, replace(table, strata=None), itemise)
