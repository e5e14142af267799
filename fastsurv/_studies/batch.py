"""The log-rank test on many data sets."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, Unpack

import numpy as np

from fastsurv._dataset import Dataset, loaded
from fastsurv._errors import InputError, RowError
from fastsurv._pvalues import Alternative, check_alternative
from fastsurv._records.labels import encode
from fastsurv._records.records import NOBODY, LeftOut, NoRecordsError, Records
from fastsurv._request import Options, Request
from fastsurv._results import Result, label_array, result
from fastsurv._runtime.jobs import run_blocks
from fastsurv._runtime.sorting import sorted_along
from fastsurv._runtime.threads import blocks, runs_of
from fastsurv._sources.arguments import check_indexes, lookup
from fastsurv._sources.column import Column
from fastsurv._sources.containers import as_column
from fastsurv._specs import Weight, weight_name
from fastsurv._stat_tests.variances import (
    ROBUST,
    USUAL,
    Variance,
    check_variance,
    variance_note,
    variance_type,
)
from fastsurv._studies.sets import (
    RECORDS_PER_BLOCK,
    Doubts,
    Tests,
    set_tests,
    stacked_table,
    warn_uninformative,
)
from fastsurv._tabulation.table import Table, starts_of
from fastsurv._types import Array, ColumnLike, Columns
from fastsurv._verify.twins import verified

# From a slice of the data sets to their records (or None), the set of each, and the rows dropped.
Reader = Callable[[slice], tuple[Records | None, Array, LeftOut]]


class _Block(NamedTuple):
    tests: Tests
    left_out: LeftOut
    doubts: Doubts = Doubts()
    variance_type: str = USUAL
    like: Table | None = None  # with no cells


@result
class BatchResult(Result):
    """An element per data set. One with no information has df = 0 and p = 1.

    Each set takes the variance that it would take alone; ``variance_type`` is robust if any does.
    """

    replicate: Array
    statistic: Array
    df: Array
    pvalue: Array
    log10_pvalue: Array
    z: Array
    n: Array
    no_information: Array
    weight: str
    alternative: str
    variance_type: str
    n_dropped: int
    n_excluded: int

    def _title(self) -> str:
        details = f"weight {self.weight}{variance_note(self.variance_type)}"
        return f"Log-rank tests of {self.df.size:,} data sets, {details}"

    def _columns(self) -> Columns:
        return self._pick("replicate", "n", "statistic", "df", "z", "pvalue", "no_information")


@verified
def logrank_batch(
    time: ColumnLike,
    event: ColumnLike,
    group: ColumnLike,
    *,
    replicate: ColumnLike = None,
    weight: Weight = "logrank",
    alternative: Alternative = "two-sided",
    variance: Variance = "auto",
    **options: Unpack[Options],
) -> BatchResult:
    """Run ``logrank`` on each of many data sets.

    Parameters
    ----------
    time, event, group : array_like or str
        Arrays of shape (data sets, records), of which 1-D ones are shared by all the sets. Or long
        columns, with ``replicate``.
    replicate : array_like or str, optional
        Each row's data set. The sets may then differ in size.
    weight : str, FlemingHarrington, Modest or callable
        The weight w at each event time.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that the second group has the higher hazard.
    variance : {"auto", "robust", "xie-liu"}
        "auto" is robust if sampling weights vary, ``cluster`` is given, or an ``id`` has several
        events, and otherwise hypergeometric.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    BatchResult
        The test of each data set. One with no information has df = 0 and p = 1.

    References
    ----------
    Mantel (1966), Cancer Chemotherapy Reports 50, 163-170.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.logrank_batch([[1, 3, 2, 4], [1, 2, 3, 4]], [1, 1, 1, 1], [0, 0, 1, 1]).z.round(3)
    array([-0.784, -1.698])
    """
    check_alternative(alternative)
    name = weight_name(weight)
    check_variance(variance)
    request = Request.of(logrank_batch, time, event, group, options)
    if request.timefix:
        raise InputError("logrank_batch cannot honour timefix; use round_to")
    if request.id is not None:
        raise InputError("logrank_batch cannot honour id; give that column as cluster")
    if group is None:
        raise InputError("logrank_batch needs a group for each record")
    request = loaded(
        request._replace(labels=() if replicate is None else (("replicate", replicate),))
    )
    labels, tasks, read, left_out = _wide(request) if replicate is None else _long(request)

    def job(block: slice) -> _Block:
        records, data_set, dropped = read(block)
        tests = Tests.blank(block.stop - block.start)
        if records is None:
            return _Block(tests, dropped)
        stack, present = stacked_table(records, data_set, request, variance)
        found, doubts = set_tests(stack, weight, alternative)
        tests.put(present, found)
        kind = ROBUST if stack.robust is not None else USUAL
        if variance == "xie-liu":
            kind = variance_type(stack.table, variance, warn=block.start == 0)
        return _Block(tests, dropped, doubts, kind, stack.table.at(np.zeros(0, np.int64)))

    run = run_blocks(job, tasks, "data sets", workers=request.workers, progress=request.progress)
    parts, dropped, doubts, kinds, tables = zip(*run, strict=True)
    if like := next(filter(None, tables), None):
        reduce(Doubts.plus, doubts).warn(like, weight)
    kind = next((kind for kind in kinds if kind != USUAL), USUAL)
    tests = Tests.joined(parts)
    warn_uninformative(tests.df, "data sets")
    return BatchResult(
        replicate=labels,
        **{
            name: values
            for name, values in tests._asdict().items()
            if name in BatchResult.__annotations__
        },
        no_information=tests.df == 0,
        weight=name,
        alternative=alternative,
        variance_type=kind,
        **reduce(LeftOut.plus, dropped, left_out)._asdict(),
    )


def _wide(request: Request) -> tuple[Array, list[slice], Reader, LeftOut]:
    if request.data is not None and not isinstance(request.data, Mapping):
        raise InputError(
            "a frame holds long columns; name the one that tells the data sets apart with replicate"
        )
    roles = request.roles(has_matrices=True)
    if any(cut.edges is None for cut in roles.cuts.values()):
        raise InputError("quantiles need all the records; give Cut its edges, or use replicate")
    request = request._replace(resolved=roles)
    given = {role: lookup(role, own, request.data)[1] for role, own in request.columns().items()}
    check_indexes(given)
    columns = {name: _matrix_or_column(name, value) for name, value in given.items()}
    shapes = {name: (c.values if isinstance(c, Column) else c).shape for name, c in columns.items()}
    n_sets, n = (1, *max(shapes.values(), key=len))[-2:]
    if any(shape not in ((n,), (n_sets, n)) for shape in shapes.values()):
        raise InputError(
            f"arrays must have the shape (data sets, records) or (records,), not {shapes}"
        )
    if not n_sets * n:
        raise NoRecordsError(NOBODY)

    def read(block: slice) -> tuple[Records | None, Array, LeftOut]:
        sets = block.stop - block.start
        flat: dict[str, ColumnLike] = {
            name: _tiled(c, sets) if isinstance(c, Column) else c[block].ravel()
            for name, c in columns.items()
        }
        data_set = np.repeat(np.arange(sets, dtype=np.int32), n)
        try:
            records = Dataset(request.with_columns(flat)._replace(data=None, workers=1)).records()
            records.check_times()
        except NoRecordsError as error:
            return None, data_set, error.left_out
        except RowError as error:
            where = f"{error.column}, data set {block.start + error.row // n}"
            raise RowError(where, error.row % n, error.problem) from None
        kept = data_set if records.rows is None else data_set[records.rows]
        return records, kept, records.left_out

    return np.arange(n_sets), blocks(n_sets, RECORDS_PER_BLOCK // n), read, NOBODY


def _matrix_or_column(name: str, value: ColumnLike) -> Array | Column:
    if isinstance(value, list | tuple) and len(value) and np.ndim(value[0]) == 1:
        if len({len(row) for row in value}) > 1:
            raise InputError(f"the rows of {name} differ in length; use long columns and replicate")
        return np.array(value, dtype=None if isinstance(value[0], np.ndarray) else object)
    if len(getattr(value, "shape", ())) > 1:
        return np.asanyarray(value) if np.ma.isMaskedArray(value) else np.asarray(value)
    return as_column(name, value)


def _tiled(column: Column, times: int) -> Column:
    missing = None if column.missing is None else np.tile(column.missing, times)
    return column._replace(values=np.tile(column.values, times), missing=missing)


def _long(request: Request) -> tuple[Array, list[slice], Reader, LeftOut]:
    records = replace((data := Dataset(request)).records(), extra={})
    # A data set whose rows were all dropped is still reported, so label them from the whole column.
    column = as_column(*lookup(*request.labels[0], request.data)).without(data.excluded_rows())
    codes, levels = encode(column, request.workers, column.all_missing())
    codes = (codes if records.rows is None else codes[records.rows]).astype(np.int64)
    order = sorted_along(codes, np.arange(codes.size), request.workers)[1]
    starts = starts_of(codes, len(levels))

    def read(block: slice) -> tuple[Records | None, Array, LeftOut]:
        rows = order[starts[block.start] : starts[block.stop]]
        return records.take(rows) if rows.size else None, codes[rows] - block.start, NOBODY

    return label_array(levels.labels()), runs_of(starts, RECORDS_PER_BLOCK), read, records.left_out
