"""Reading ``time, event, group`` and the data options into validated records."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastsurv._errors import InputError, RowError
from fastsurv._kernels.columns import Columns
from fastsurv._records import values as meaning
from fastsurv._records.labels import Coded, check_group_count, cross, encode
from fastsurv._records.times import merge_near_ties, rounded
from fastsurv._records.values import Unit, first, show
from fastsurv._runtime.arrays import NO_CODES, for_kernel, part_of
from fastsurv._runtime.threads import ROWS_PER_THREAD, blocks, thread_map
from fastsurv._sources.containers import (
    Column,
    as_column,
    check_indexes,
    either,
    lookup,
    several,
)
from fastsurv._types import Array, ColumnLike

ALL = np.array(["all"], dtype=object)  # the label of the only group, when none is given


class NoRecordsError(InputError):
    """Nothing is left to analyse. In one batch of a larger input, that is no fault."""

    def __init__(self, n_dropped: int) -> None:
        super().__init__(n_dropped)
        self.n_dropped = n_dropped

    def __str__(self) -> str:
        dropped = f": {self.n_dropped:,} were dropped" if self.n_dropped else ""
        return f"there are no records{dropped}"


@dataclass
class Records:
    """Complete rows. Everything is validated but the range of ``time``.

    That one check is left to the pass that builds the table, which reads the column anyway and
    calls ``check_times`` when it meets a value that it cannot place.
    """

    time: Array
    event: Array
    group: Column
    strata: Coded | None = None
    entry: Array | None = None
    counts: Array | None = None
    sample_weight: Array | None = None
    unit: Unit = None
    extra: dict[str, Column] = field(default_factory=dict)  # further columns, on the same rows
    n_dropped: int = 0
    skip: Array | None = None
    coded: Coded | None = None
    rows: Array | None = None  # the caller's row numbers, if some rows were left out
    names: Mapping[str, str] = field(default_factory=dict)

    @property
    def n_strata(self) -> int:
        return len(self.strata.levels) if self.strata else 1

    def coded_groups(self, workers: int | None) -> Coded:
        if self.coded is None:
            self.coded = encode(self.group, workers, self.skip)
            check_group_count(len(self.coded.levels), self.name("group"))
        return self.coded

    def columns(self, group: Array, rows: slice = slice(None)) -> list[Columns]:
        """The exits, and the entries if there are any, as kernels take them."""
        stratum = part_of(self.strata.codes if self.strata else None, rows, NO_CODES)
        shared = for_kernel(group[rows]), stratum, part_of(self.skip, rows)
        ends = (self.time, for_kernel(self.event[rows]).view(np.uint8)), (self.entry, NO_CODES)
        return [Columns(for_kernel(t[rows]), event, *shared) for t, event in ends if t is not None]

    def name(self, argument: str) -> str:
        return self.names.get(argument, argument)

    def check_times(self) -> float:
        with callers_rows(self.rows):
            meaning.check_times(self.name("time"), self.time)
        return self.time.max()

    def finite(self, key: str) -> Array:
        """One of the ``extra`` columns, as finite numbers."""
        with callers_rows(self.rows):
            values = meaning.as_floats(self.name(key), self.extra[key])
            if (bad := np.isinf(values)).any():
                raise RowError(self.name(key), first(bad), f"{values[bad][0]} is not finite")
        return values

    def take(self, rows: Any) -> "Records":
        """Some of the rows, given by their numbers."""
        names = ("time", "event", "entry", "counts", "sample_weight")
        columns = {name: v[rows] for name in names if (v := getattr(self, name)) is not None}
        strata = self.strata
        if strata is not None:
            codes, used = encode(Column(strata.codes[rows]))
            strata = Coded(codes, strata.levels.take(used.values))
        return replace(
            self,
            **columns,
            group=self.group.take(rows),
            strata=strata,
            coded=None,
            extra={key: column.take(rows) for key, column in self.extra.items()},
            rows=rows if self.rows is None else self.rows[rows],
        )

    def where(self, wanted: Array) -> "Records":
        if wanted.all():
            return self
        self.check_times()
        if not wanted.any():
            raise NoRecordsError(self.n_dropped)
        return self.take(np.flatnonzero(wanted))

    def callers_row(self) -> Array:
        return np.arange(self.time.size) if self.rows is None else self.rows


@contextmanager
def callers_rows(rows: Array | None) -> Iterator[None]:
    """Report a bad value by its row in the caller's data, not among the rows that were kept."""
    try:
        yield
    except RowError as error:
        row = error.row if rows is None else int(rows[error.row])
        raise RowError(error.column, row, error.problem) from None


def read_records(
    time: ColumnLike,
    event: ColumnLike,
    group: ColumnLike,
    options: Mapping[str, Any],
    extra: Mapping[str, ColumnLike] | None = None,
) -> Records:
    """Apply every data option but ``horizon``, and ``timefix`` without entry: the table does those.

    ``extra`` columns are subject to ``nan_policy`` like the rest.
    """
    if time is None or event is None:
        raise InputError("time and event are both needed; if nobody is censored, event is all True")
    data = options.get("data")
    given = {"time": time, "event": event, "group": group}
    given |= {name: options.get(name) for name in ("entry", "counts", "sample_weight")}
    strata = [] if options.get("strata") is None else several(options["strata"], data)
    strata_keys = ["strata"] if len(strata) == 1 else [f"strata[{i}]" for i in range(len(strata))]
    given |= dict(zip(strata_keys, strata, strict=True)) | dict(extra or {})
    found = {key: lookup(key, value, data) for key, value in given.items() if value is not None}
    names = {key: name for key, (name, _) in found.items()}
    check_indexes(dict(found.values()))
    columns = {key: as_column(name, value) for key, (name, value) in found.items()}

    n = columns["time"].values.size
    for key, column in columns.items():
        if column.values.size != n:
            sizes = f"{names['time']} has {n:,} rows, but {names[key]} has {column.values.size:,}"
            raise InputError(f"{sizes}; all columns must be equally long")
    rows, n_dropped = _complete_rows(columns, names, options.get("nan_policy") == "omit")
    if rows is not None:
        columns = {key: column.take(rows) for key, column in columns.items()}
    if not columns["time"].values.size:
        raise NoRecordsError(n_dropped)

    with callers_rows(rows):
        records = _interpret(columns, names, options)
    if strata:
        records.strata = cross([columns[key] for key in strata_keys], options.get("workers"), None)
    records.extra = {key: columns[key] for key in extra or {}}
    records.rows, records.n_dropped = rows, n_dropped
    for amount in ("counts", "sample_weight"):  # a row that counts for nothing is no record
        if getattr(records, amount) is not None:
            records = records.where(getattr(records, amount) > 0)
    return _move_times(records, options)


def _complete_rows(
    columns: Mapping[str, Column], names: Mapping[str, str], omit: bool
) -> tuple[Array | None, int]:
    incomplete = None
    for key, column in columns.items():
        missing = column.missing if key == "time" and not omit else column.all_missing()
        if missing is not None and not omit:
            raise meaning.missing_value(names[key], first(missing))
        incomplete = either(incomplete, missing)
    if incomplete is None:
        return None, 0
    return np.flatnonzero(~incomplete), int(incomplete.sum())


def _interpret(
    columns: Mapping[str, Column], names: Mapping[str, str], options: Mapping[str, Any]
) -> Records:
    time, unit = meaning.as_times(names["time"], columns["time"])
    event = meaning.as_events(
        names["event"], columns["event"], options.get("event_value"), options.get("censored_value")
    )
    group = columns.get("group") or Column(np.zeros(time.size, np.int8), None, ALL)
    records = Records(time, event, group, unit=unit, names=names)
    if "entry" in columns:
        entry = (names["entry"], *meaning.as_times(names["entry"], columns["entry"]))
        both, records.unit = meaning.common_times([(names["time"], time, unit), entry])
        records.time, records.entry = both
        _check_entries(records, "", options.get("workers"))
    if "counts" in columns:
        records.counts = meaning.as_floats(names["counts"], columns["counts"])
        meaning.check_counts(names["counts"], records.counts)
    if "sample_weight" in columns:
        records.sample_weight = meaning.as_floats(names["sample_weight"], columns["sample_weight"])
        meaning.check_sample_weights(names["sample_weight"], records.sample_weight)
    return records


def _check_entries(records: Records, when: str, workers: int | None = 1) -> None:
    entry, time = records.entry, records.time
    assert entry is not None

    def is_valid(rows: slice) -> bool:
        return bool((entry[rows] < time[rows]).all() and entry[rows].min() >= 0)

    if not all(thread_map(is_valid, blocks(time.size, ROWS_PER_THREAD), workers)):
        meaning.check_times(records.name("time"), records.time)
        meaning.check_times(records.name("entry"), entry)
        row = first(entry >= time)
        raise RowError(
            records.name("entry"),
            row,
            f"{show(entry[row])} is not before the exit at {show(time[row])}{when}"
            "; a record is at risk on (entry, time]",
        )


def _move_times(records: Records, options: Mapping[str, Any]) -> Records:
    if options.get("round_to") is not None:
        records.check_times()
        records.time = rounded(records.time, options["round_to"], records.unit)
        if records.entry is not None:
            records.entry = rounded(records.entry, options["round_to"], records.unit)
            with callers_rows(records.rows):
                _check_entries(records, " after round_to")
    if records.entry is None:
        return records
    if options.get("timefix"):
        records.check_times()
        merged = merge_near_ties(np.concatenate([records.time, records.entry]))
        records.time, records.entry = np.split(merged, 2)
        with callers_rows(records.rows):
            _check_entries(records, " after timefix")
    if options.get("horizon") is not None:
        horizon = meaning.time_point("horizon", options["horizon"], records.unit)
        in_time = records.entry < np.array(horizon)
        late = ~in_time if records.counts is None else records.counts[~in_time]
        records.n_dropped += int(late.sum())
        return records.where(in_time)
    return records
