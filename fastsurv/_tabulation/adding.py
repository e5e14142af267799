"""Tables add: the sum is the table of all their records together."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fastsurv._errors import InputError
from fastsurv._records.labels import check_group_count, unite
from fastsurv._records.records import NoRecordsError
from fastsurv._records.values import common_times
from fastsurv._tabulation.items import NO_ENTRY, Items, cells_of, items_of, tabulate
from fastsurv._tabulation.sorting import Source, sort_cells
from fastsurv._tabulation.table import NONE, Table
from fastsurv._types import Array

MIN_CELLS_TO_PACK = 500_000  # fewer are merged by ranks, which is slower but collapses ties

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
    unmerged = not itemise and all(not t.count.size and not t.is_weighted for t in tables)
    if unmerged and sum(table.tag.size for table in tables) >= MIN_CELLS_TO_PACK:
        sources = [
            source
            for i, table in enumerate(tables)
            for source in _sources(table, stratum_codes[i][table.stratum] if strata else None)
        ]
        cells = sort_cells(sources, len(groups), len(strata) if strata else 1, workers)
        if cells is not None:
            return replace(like, time=cells[0], tag=cells[1], starts=cells[2])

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
    return (4 * codes).astype(np.int32)[tag >> 2] + (tag & 3)


def _sources(table: Table, stratum: Array | None) -> list[Source]:
    exits = Source(table.time, table.is_event, table.group.astype(np.int16), stratum)
    if not table.has_entry:
        return [exits]
    both = ((table.is_exit, exits), (~table.is_exit, exits._replace(event=None)))
    return [
        Source(*(None if column is None else column[rows] for column in source))  # type: ignore[arg-type]
        for rows, source in both
        if rows.any()
    ]


def add_parts(parts: Iterable[Part], workers: int | None = None) -> Part:
    """Add batches as they come. Waiting until they match the sum so far keeps the work n log n."""
    tables: list[Table] = []
    n_dropped = waiting = 0
    for part in parts:
        if isinstance(part, int):
            n_dropped += part
            continue
        tables.append(part)
        waiting += part.tag.size
        if len(tables) > 1 and waiting >= max(4 * tables[0].tag.size, MIN_CELLS_TO_PACK):
            tables = [add_tables(tables, workers)]
            waiting = tables[0].tag.size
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
