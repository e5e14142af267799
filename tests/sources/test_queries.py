"""Sources that another engine reads, and other objects that pipelines hold."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray
from pyarrow import dataset
from pytest import approx
from samples import survey
from sksurv.util import Surv

import fastsurv as fs
from fastsurv._sources import queries

COLUMNS = survey(500, "entry", "sample_weight", "cluster")
TABLE, NAMES = pa.table(COLUMNS), ("time", "event", "group")
TWO_PASSES = {"entry": "entry", "sample_weight": "sample_weight"}


class Producer:
    """Nothing but the protocol."""

    def __init__(self, stream):
        self.stream = stream

    def __arrow_c_stream__(self, requested_schema=None):
        return self.stream.__arrow_c_stream__(requested_schema)


REREADABLE = {
    "LazyFrame": lambda table: pl.from_arrow(table).lazy(),
    "DuckDB": lambda table: duckdb.connect().from_arrow(table),
    "dataset": dataset.dataset,
    "scanner": lambda table: dataset.dataset(table).scanner(batch_size=7),
    "producer": Producer,
}
ONCE = {
    "reader": lambda table: table.to_reader(7),
    "spent producer": lambda table: Producer(table.to_reader()),
}
EVERY = REREADABLE | ONCE


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(queries, "ROWS_PER_BATCH", 64)


@pytest.mark.parametrize("make", EVERY.values(), ids=EVERY)
def test_one_pass(make):
    for options in (
        {},
        {"id": "no"},
        {"verify": True, **TWO_PASSES},
        {"entry": "entry", "timefix": True},
    ):
        table = TABLE.append_column("no", [np.arange(500)])
        found, expected = (fs.logrank(*NAMES, data=d, **options) for d in (make(table), table))
        assert found.statistic == approx(expected.statistic)
    found, expected = (fs.scan(*NAMES[:2], ["group"], data=d) for d in (make(TABLE), TABLE))
    assert found.statistic == approx(expected.statistic)


@pytest.mark.parametrize("make", REREADABLE.values(), ids=REREADABLE)
def test_two_passes(make):
    found, expected = (fs.logrank(*NAMES, data=d, **TWO_PASSES) for d in (make(TABLE), TABLE))
    assert found.statistic == approx(expected.statistic)


@pytest.mark.parametrize("make", ONCE.values(), ids=ONCE)
@pytest.mark.parametrize(
    "call",
    [
        lambda data: fs.logrank(*NAMES, data=data, **TWO_PASSES).statistic,
        lambda data: fs.logrank(*NAMES[:2], fs.Cut("entry", quantiles=2), data=data).statistic,
        lambda data: fs.covariate_test(*NAMES[:2], "entry", data=data).statistic,
        lambda data: [fs.logrank(*NAMES, data=data).statistic for _ in range(2)],
    ],
)
def test_a_stream_says_that_it_can_be_read_only_once(make, call):
    with pytest.raises(fs.InputError, match=r"only once.*Pass pyarrow.table\(data\)"):
        call(make(TABLE))
    assert call(pa.table(make(TABLE))) == approx(call(TABLE))


@pytest.mark.parametrize("make", EVERY.values(), ids=EVERY)
def test_faults_are_named(make):
    bad = TABLE.set_column(0, "time", [np.where(np.arange(500) == 321, -1, COLUMNS["time"])])
    for data, names, message in [
        (bad, NAMES, "'time'\\), row 321: -1"),
        (TABLE, ("time", "evnt"), "did you mean 'event'"),
        (TABLE, ("time", COLUMNS["event"]), "by its name, event too"),
        (TABLE[:0], NAMES, "no records"),
    ]:
        with pytest.raises(fs.InputError, match=message):
            fs.risk_table(*names, data=make(data))


def test_only_the_needed_columns_are_computed():
    frame = pl.DataFrame({"^t$": [1, 3, 2, 4], 'e"; --': 1, "*": list("AABB"), "x": "a"})
    lazy = frame.lazy().with_columns(pl.col("x").cast(pl.Int8))
    relation = duckdb.connect().from_arrow(frame.to_arrow()).project("* REPLACE (x::INT AS x)")
    for data in (lazy, relation):
        assert fs.logrank("^t$", 'e"; --', "*", data=data).statistic == approx(8 / 13)


def test_a_query_that_changes_between_passes_is_refused():
    tables = iter([TABLE, TABLE[:400]])
    lazy = (
        pl.from_arrow(TABLE)
        .lazy()
        .map_batches(lambda _: pl.from_arrow(next(tables)), projection_pushdown=False)
    )
    with pytest.raises(fs.InputError, match="changed between two passes"):
        fs.logrank(*NAMES, data=lazy, **TWO_PASSES)


def test_a_frame_with_a_column_named_collect():
    frame = pd.DataFrame(COLUMNS).assign(collect=1)
    assert fs.logrank(*NAMES, data=frame).n.sum() == 500


def test_xarray_coordinates_must_agree():
    time, event = (
        xarray.DataArray(own, coords={"id": [1, 2, 3]}) for own in ([1, 2, 3], [1, 1, 0])
    )
    with pytest.raises(fs.InputError, match=r"indexes .* disagree; align them, or pass .to_numpy"):
        fs.kaplan_meier(time, event[::-1])
    assert fs.kaplan_meier(*xarray.align(time, event[::-1])).events.tolist() == [1, 1, 0]
    assert fs.kaplan_meier(time, event[::-1].to_numpy()).events.tolist() == [0, 1, 1]


def test_structured_outcome_of_scikit_survival():
    time, event, group = (COLUMNS[name] for name in NAMES)
    y, expected = Surv.from_arrays(event, time), fs.logrank(time, event, group).statistic
    for found in (
        fs.logrank(y, group, verify=True),
        fs.logrank(y, None, group),
        fs.logrank(time=y, group=group),
        fs.reference.logrank(y, group),
        fs.scan(y, group[:, None], verify=True),
    ):
        assert found.statistic == approx(expected)
    with pytest.raises(fs.InputError, match="holds the events too"):
        fs.logrank(y, event=event, group=group)


def test_types_of_a_database():
    sql = duckdb.connect().sql
    rows = sql(
        "from (values (0.1, timestamp '2020-01-03 12:00', 1), (0.5, null, 1), "
        "(0.7, '2020-01-02', 1)) v(dose, b, e)"
    )
    gaps = rows.project("*, b - timestamp '2020-01-01' as t")
    found = fs.kaplan_meier(
        "t", "e", data=gaps, where="dose in (0.1, 0.5) and t > 2", time_unit="days", verify=True
    )
    assert found.time.tolist() == [2.5]
    with pytest.raises(fs.InputError, match="months or years"):
        fs.kaplan_meier("t", "e", data=sql("select interval 1 month as t, 1 as e"))


@pytest.mark.parametrize("start", ["date", "timestamp"])
def test_follow_up_without_an_end(start):
    def data(end):
        return duckdb.connect().sql(f"select {start} '2020-01-01' as a, {end} as b, 0 as e")

    for end in ("date 'infinity'", "timestamp 'infinity'"):
        with pytest.raises(fs.InputError, match="infinite; give cutoff"):
            fs.risk_table(("a", "b"), "e", data=data(end))
        assert (
            fs.kaplan_meier(("a", "b"), "e", data=data(end), cutoff="2020-01-05").time.item() == 4
        )
    with pytest.warns(fs.FastsurvWarning, match=r"1,000 years.*give cutoff"):
        fs.risk_table(("a", "b"), "e", data=data("date '9999-12-31'"))


def test_each_batch_shows_its_own_conventions():
    frame = pl.DataFrame({"a": "13/02/2020", "b": "01/03/2020", "t": ["1.500", "3.5"] * 64, "e": 1})
    assert fs.kaplan_meier(("a", "b"), "e", data=frame.lazy(), verify=True).time.tolist() == [17]
    assert fs.kaplan_meier("t", "e", data=frame.lazy()).time.tolist() == [1.5, 3.5]
    mixed = pa.table({"t": ["1.500", "3.5"] * 32 + ["1.500", "3,5"] * 32, "e": [1] * 128})
    with pytest.raises(fs.InputError, match="in two ways, ',' and '\\.'"):
        fs.kaplan_meier("t", "e", data=mixed.to_reader())


def test_a_frame_with_the_protocol_still_mixes_with_arrays():
    frame = pytest.importorskip("narwhals").from_native(pd.DataFrame(COLUMNS))
    assert fs.logrank(*NAMES[:2], COLUMNS["group"], data=frame).n.sum() == 500
