"""The log-rank test on many data sets."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, Unpack

import numpy as np

from fastsurv import _verify
from fastsurv._errors import InputError, RowError
from fastsurv._pvalues import Alternative, check_alternative
from fastsurv._records.labels import encode
from fastsurv._records.records import NoRecordsError, Records, read_records
from fastsurv._request import COLUMN_OPTIONS, Options
from fastsurv._results import Result, label_array, result
from fastsurv._runtime.jobs import run_blocks
from fastsurv._runtime.threads import blocks
from fastsurv._source import checked, in_memory, twin_of
from fastsurv._sources.containers import Column, as_column, check_indexes, lookup
from fastsurv._specs import Weight, weight_name
from fastsurv._studies.sets import (
    RECORDS_PER_BLOCK,
    Tests,
    set_tests,
    stacked_table,
    warn_uninformative,
)
from fastsurv._tabulation.table import starts_of
from fastsurv._types import Array, ColumnLike

# From a slice of the data sets to their records (or None), the set of each, and the rows dropped.
Reader = Callable[[slice], tuple[Records | None, Array, int]]


@result
class BatchResult(Result):
    """An element per data set. One with no information has df = 0 and p = 1."""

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
    n_dropped: int

    def _title(self) -> str:
        return f"Log-rank tests of {self.df.size:,} data sets, weight {self.weight}"

    def _columns(self) -> Mapping[str, Any]:
        return self._pick("replicate", "n", "statistic", "df", "z", "pvalue", "no_information")


@checked
def logrank_batch(
    time: ColumnLike,
    event: ColumnLike,
    group: ColumnLike,
    *,
    replicate: ColumnLike = None,
    weight: Weight = "logrank",
    alternative: Alternative = "two-sided",
    **options: Unpack[Options],
) -> BatchResult:
    """Run ``logrank`` on each of many data sets.

    Pass arrays of shape (data sets, records), of which 1-D ones are shared by all the sets. Or pass
    long columns, with ``replicate`` naming each row's data set; those may differ in size.

    >>> import fastsurv as fs
    >>> fs.logrank_batch([[1, 3, 2, 4], [1, 2, 3, 4]], [1, 1, 1, 1], [0, 0, 1, 1]).z.round(3)
    array([-0.784, -1.698])
    """
    check_alternative(alternative)
    name = weight_name(weight)
    if options.get("timefix"):
        raise InputError("logrank_batch cannot honour timefix; use round_to")
    if group is None:
        raise InputError("logrank_batch needs a group for each record")
    time, event, group, loaded = in_memory(time, event, group, options, labels=replicate)
    if replicate is None:
        labels, tasks, read, n_dropped = _wide(time, event, group, loaded)
    else:
        labels, tasks, read, n_dropped = _long(time, event, group, replicate, loaded)

    def job(block: slice) -> tuple[Tests, int]:
        records, data_set, dropped = read(block)
        tests = Tests.blank(block.stop - block.start)
        if records is not None:
            table, present, edges = stacked_table(records, data_set, options)
            tests.put(present, set_tests(table, edges, weight, alternative))
        return tests, dropped

    run = run_blocks(
        job, tasks, "data sets", workers=options.get("workers"), progress=options.get("progress")
    )
    parts, dropped = zip(*run, strict=True)
    tests = Tests.joined(parts)
    warn_uninformative(tests.df, "data sets")
    answer = BatchResult(
        labels, *tests[:6], tests.df == 0, name, alternative, n_dropped + sum(dropped)
    )
    if _verify.wanted(options.get("verify")):
        own = {"replicate": replicate, "weight": weight, "alternative": alternative}
        twin = twin_of("logrank_batch", time, event, group, loaded, **own)
        _verify.compare("logrank_batch", answer, twin)
    return answer


def _wide(
    time: Any, event: Any, group: Any, options: Mapping[str, Any]
) -> tuple[Array, list[slice], Reader, int]:
    given = {"time": time, "event": event, "group": group}
    given |= {name: options[name] for name in COLUMN_OPTIONS if options.get(name) is not None}
    if options.get("data") is not None and not isinstance(options["data"], Mapping):
        raise InputError(
            "a frame holds long columns; name the one that tells the data sets apart with replicate"
        )
    given = {name: lookup(name, value, options.get("data"))[1] for name, value in given.items()}
    check_indexes(given)
    columns = {name: _matrix_or_column(name, value) for name, value in given.items()}
    shapes = {name: (c.values if isinstance(c, Column) else c).shape for name, c in columns.items()}
    n_sets, n = (1, *max(shapes.values(), key=len))[-2:]
    if any(shape not in ((n,), (n_sets, n)) for shape in shapes.values()):
        raise InputError(
            f"arrays must have the shape (data sets, records) or (records,), not {shapes}"
        )
    if not n_sets * n:
        raise NoRecordsError(0)
    shared = {key: value for key, value in options.items() if key != "data"} | {"workers": 1}

    def read(block: slice) -> tuple[Records | None, Array, int]:
        sets = block.stop - block.start
        flat = {
            name: _tiled(c, sets) if isinstance(c, Column) else c[block].ravel()
            for name, c in columns.items()
        }
        data_set = np.repeat(np.arange(sets, dtype=np.int32), n)
        try:
            records = read_records(
                flat.pop("time"), flat.pop("event"), flat.pop("group"), shared | flat
            )
            records.check_times()
        except NoRecordsError as error:
            return None, data_set, error.n_dropped
        except RowError as error:
            where = f"{error.column}, data set {block.start + error.row // n}"
            raise RowError(where, error.row % n, error.problem) from None
        return (
            records,
            data_set if records.rows is None else data_set[records.rows],
            records.n_dropped,
        )

    return np.arange(n_sets), blocks(n_sets, RECORDS_PER_BLOCK // n), read, 0


def _matrix_or_column(name: str, value: Any) -> Any:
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


def _long(
    time: Any, event: Any, group: Any, replicate: Any, options: Mapping[str, Any]
) -> tuple[Array, list[slice], Reader, int]:
    records = read_records(time, event, group, options, {"replicate": replicate})
    # A data set whose rows were all dropped is still reported, so label them from the whole column.
    column = as_column(*lookup("replicate", replicate, options.get("data")))
    missing = column.all_missing()
    codes, levels = encode(column if missing is None else column.take(~missing))
    if records.rows is not None:
        codes = codes[records.rows if missing is None else (np.cumsum(~missing) - 1)[records.rows]]
    order, starts = np.argsort(codes, kind="stable"), starts_of(codes, len(levels))
    cuts = sorted(
        {*np.searchsorted(starts, range(0, codes.size, RECORDS_PER_BLOCK)).tolist(), len(levels)}
    )
    records.extra = {}

    def read(block: slice) -> tuple[Records | None, Array, int]:
        rows = order[starts[block.start] : starts[block.stop]]
        return (
            records.take(rows) if rows.size else None,
            codes[rows].astype(np.int64) - block.start,
            0,
        )

    tasks = [slice(lo, hi) for lo, hi in pairwise(cuts)]
    return label_array(levels.labels()), tasks, read, records.n_dropped
