"""Tables add: the sum is the table of all their records together."""

from dataclasses import replace

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels.merge import merge_cells
from fastsurv._records.labels import check_group_count, unite
from fastsurv._records.values import common_times
from fastsurv._runtime.sorting import sorted_along
from fastsurv._tabulation.table import Table
from fastsurv._types import Array

MIN_TIED_SHARE = 0.25  # counts take memory too, so with fewer ties equal cells stay apart


def check_alike(a: Table, b: Table) -> None:
    first, second = ((t.strata is None, t.is_weighted, t.has_cluster) for t in (a, b))
    for option, one, other in zip(
        ("strata", "sample_weight", "cluster"), first, second, strict=True
    ):
        if one != other:
            raise InputError(f"a table with {option} cannot be added to one without")
    if a.start_time != b.start_time:
        raise InputError("tables with different start_time cannot be added")
    if (a.time_unit or "days") != (b.time_unit or "days"):
        raise InputError("tables with different time_unit cannot be added")
    if a.edges and b.edges and a.edges != b.edges:
        raise InputError(
            "tables with different bands cannot be added; give each Cut the same edges"
        )


def add_tables(a: Table, b: Table) -> Table:
    check_alike(a, b)
    if causes := (a.causes or b.causes) and a.known_causes().plus(b.known_causes()):
        a, b = (own.recoded(causes, causes.places_of(own.known_causes())) for own in (a, b))
    times, unit = common_times([("the tables' times", own.time, own.unit) for own in (a, b)])
    groups, places = unite([a.groups, b.groups])
    check_group_count(len(groups))
    strata, rows = (
        unite([a.strata, b.strata]) if a.strata and b.strata else (None, [np.zeros(1, int)] * 2)
    )
    spans = np.zeros((len(strata) if strata else 1, 2, 2), np.int64)
    for i, table in enumerate((a, b)):
        spans[rows[i], i] = np.column_stack([table.starts[:-1], table.starts[1:]])
    first, second = (
        replace(table.relabelled(groups, own), time=time)
        for table, own, time in zip((a, b), places, times, strict=True)
    )
    total = _merged(first, second, spans.reshape(-1, 4))
    total.strata, total.unit, total.left_out = strata, unit, a.left_out.plus(b.left_out)
    total.has_entry, total.start_time = a.has_entry or b.has_entry, a.start_time
    total.has_cluster, total.time_unit = a.has_cluster, a.time_unit
    total.edges, total.causes = a.edges or b.edges, causes
    total.common_weight = a.common_weight if a.common_weight == b.common_weight else np.nan
    return total


def _merged(a: Table, b: Table, spans: Array) -> Table:
    size, weighted = int((spans[:, 1::2] - spans[:, ::2]).sum()), a.is_weighted
    ties = sum(np.count_nonzero(own.time[1:] == own.time[:-1]) for own in (a, b))
    counted = bool(a.count.size or b.count.size or weighted or ties >= MIN_TIED_SHARE * size)
    amounts = [np.zeros(size * used) for used in (counted, weighted, weighted)]
    time, tag = np.empty(size, a.time.dtype), np.empty(size, np.int32)
    total = Table(time, tag, np.zeros(len(spans) + 1, np.int64), *amounts, a.groups)  # type: ignore[call-arg, arg-type]
    last_of_tag = np.full(max(a.tag.max(), b.tag.max()) + 1, -1)
    merge_cells(a.cells, b.cells, spans, last_of_tag, total.cells)
    return total.at(slice(total.starts[-1]))  # later pages were never touched, and take no memory


def without_strata(table: Table, workers: int | None = None) -> Table:
    if table.strata is None:
        return table
    cells = table.at(sorted_along(table.time, np.arange(table.tag.size), workers)[1])
    cells.strata, cells.starts = None, table.starts[[0, -1]]
    cells.subjects = table.subjects and table.subjects._replace(per_curve=table.subjects.per_group)
    total = _merged(cells, cells, np.array([[0, table.tag.size, 0, 0]]))
    arrays = ("time", "tag", "starts", "count", "weight", "weight_squared")
    return replace(cells, **{name: getattr(total, name) for name in arrays})
