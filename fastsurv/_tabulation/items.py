"""The general way to a table, by ranks: any amounts, any times, and entries kept with exits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastsurv._kernels.tags import ENTRY
from fastsurv._records.labels import classify
from fastsurv._tabulation.table import NONE, Table, starts_of
from fastsurv._types import Array

NO_ENTRY = -1


class Items(NamedTuple):
    """Unsorted cells. With ``entry`` they are all exits, each with its own time of entry."""

    time: Array
    tag: Array
    stratum: Array
    count: Array  # type: ignore[assignment]  # hides tuple.count, which nothing here needs
    weight: Array | None = None
    weight_squared: Array | None = None
    entry: Array | None = None


def merged(items: Items, keys: Sequence[Array]) -> tuple[Items, Array]:
    """The items that agree on ``keys`` added together, and where each went."""
    classes, member = classify(keys)
    count, weight, squared = (
        None if amount is None else np.bincount(classes, amount)
        for amount in (items.count, items.weight, items.weight_squared)
    )
    assert count is not None
    time, tag, stratum = items.time[member], items.tag[member], items.stratum[member]
    entry = None if items.entry is None else items.entry[member]
    return Items(time, tag, stratum, count, weight, squared, entry), classes


def with_entry_cells(items: Items) -> tuple[Items, Array]:
    """Each entry as a cell of its own, and the item that every cell came from."""
    item = np.arange(items.time.size)
    if items.entry is None:
        return items, item
    entering = np.flatnonzero(items.entry != NO_ENTRY)
    item = np.append(item, entering)
    time = np.append(items.time, items.entry[entering])
    tag = np.append(items.tag, items.tag[entering] & ~3 | ENTRY)
    weights = (None if w is None else w[item] for w in (items.weight, items.weight_squared))
    return Items(time, tag, items.stratum[item], items.count[item], *weights), item


def arranged(items: Items, like: Table) -> Table:
    """An itemised table with the labels of ``like``. Item i of the table is row i of ``items``."""
    cells, item = with_entry_cells(items)
    step = np.diff(cells.stratum)
    if not ((step > 0) | ((step == 0) & (cells.time[1:] >= cells.time[:-1]))).all():
        order = np.argsort(cells.time)
        order = order[np.argsort(cells.stratum[order], kind="stable")]
        cells, item = Items(*(None if c is None else c[order] for c in cells)), item[order]  # type: ignore[arg-type]
    return replace(
        like,
        time=cells.time,
        tag=cells.tag.astype(np.int32, copy=False),
        count=NONE if (cells.count == 1).all() else cells.count,
        starts=starts_of(cells.stratum, 1),
        weight=NONE if cells.weight is None else cells.weight,
        weight_squared=NONE if cells.weight is None else cells.weight_squared,
        item=item,
    )


def tabulate(items: Items, like: Table, itemise: bool) -> Table:
    """Sort and merge. If ``itemise``, only records that agree in everything are merged."""
    if not itemise:
        items, _ = with_entry_cells(items)
    keys = [items.stratum, items.time, items.tag]
    if items.entry is not None:
        keys.append(items.entry)
    if itemise and items.weight is not None:
        keys.append(items.weight / items.count)
    table = arranged(merged(items, keys)[0], like)
    return table if itemise else replace(table, item=None)


def cells_of(table: Table) -> Items:
    return Items(
        table.time,
        table.tag,
        table.stratum,
        table.counts,
        *((table.weight, table.squares) if table.is_weighted else ()),
    )


def items_of(table: Table) -> Items:
    """The exits in order, each with its entry. A table with entry must be itemised."""
    cells = cells_of(table)
    if not table.has_entry:
        return cells
    assert table.item is not None
    exits = table.is_exit
    entry = np.full(table.item.max() + 1, NO_ENTRY, table.time.dtype)
    entry[table.item[~exits]] = table.time[~exits]
    items = Items(*(None if column is None else column[exits] for column in cells))  # type: ignore[arg-type]
    return items._replace(entry=entry[table.item[exits]])


def distinct_items(table: Table, tag: Array) -> tuple[Items, Items, Array]:
    """The table's items; those merged that agree in everything once tagged ``tag``; and the map.

    ``tag`` has a value per cell. The cells are in order already, so only entries need sorting.
    """
    items, exits = items_of(table), table.is_exit
    keys = [table.time_index()[exits], tag[exits]]
    keys += [] if items.entry is None else [items.entry]
    keys += [] if items.weight is None else [items.weight / items.count]
    return items, *merged(items._replace(tag=tag[exits]), keys)
