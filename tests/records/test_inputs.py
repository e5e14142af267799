"""Every container and label type gives the same answer, and bad input a clear error."""

import datetime
import decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx
from samples import BASE, MIX, registry

import fastsurv as fs

TIME, EVENT, GROUP = [1, 3, 2, 4], [True] * 4, ["A", "A", "B", "B"]
CONTAINERS = {
    "list": list,
    "tuple": tuple,
    "numpy": np.array,
    "object": lambda v: np.array(v, dtype=object),
    "strided": lambda v: np.repeat(np.array(v), 2)[::2],
    "pandas": pd.Series,
    "pandas-nullable": lambda v: pd.Series(v).convert_dtypes(),
    "pandas-arrow": lambda v: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(v))),
    "pandas-categorical": lambda v: pd.Series(v, dtype="category"),
    "pandas-index": pd.Index,
    "polars": pl.Series,
    "arrow": pa.array,
    "arrow-sliced": lambda v: pa.array([v[0]] * 11 + list(v))[11:],
    "arrow-chunked": lambda v: pa.chunked_array([pa.array(v)[:1], pa.array(v)[1:]]),
    "arrow-dictionary": lambda v: pa.array(v).dictionary_encode(),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_containers(container):
    time, event, group = (c.tolist() for c in MIX)
    result = fs.logrank(*map(container, (time, event, ["AB"[g] for g in group])), verify=True)
    assert (result.statistic, result.groups) == (approx(2.244326), ("A", "B"))


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize(
    "column", ["time", "event", "group", "strata", "entry", "counts", "sample_weight"]
)
def test_missing_values(container, column):
    columns = {"time": TIME, "event": EVENT, "group": GROUP, "strata": ["s"] * 4}
    columns |= {"entry": [0.5] * 4, "counts": [1] * 4, "sample_weight": [2.0] * 4}
    given = {
        name: container([*v[:2], None if name == column else v[0], *v[2:]])
        for name, v in columns.items()
    }
    with pytest.raises(fs.InputError, match=f"{column}, row 2: .*missing.*omit"):
        fs.logrank(**given)
    result = fs.logrank(**given, nan_policy="omit", verify=True)
    assert (result.statistic, result.n_dropped, result.groups) == (approx(8 / 13), 1, ("A", "B"))


@pytest.mark.parametrize(
    "given",
    [
        {"group": ["A", "A", "B", "B", np.nan]},
        {"group": ["A", "A", "B", "B", pd.NA]},
        {"group": ["A", "A", "B", "B", pd.NaT]},
        {"group": np.array([0, 0, 1, 1, np.nan])},
        {"group": np.ma.array([0, 0, 1, 1, 1], mask=[0, 0, 0, 0, 1])},
        {"group": pl.Series([0, 0, 1, 1, np.nan], strict=False)},
        {"group": pl.Series([*GROUP, None], dtype=pl.Categorical)},
        {"group": np.array(["2020", "2020", "2021", "2021", "NaT"], "M8[D]")},
        {"event": np.array([1, 1, 1, 1, np.nan]), "event_value": 1},
        {"event": np.array([1, 1, 1, 1, np.nan]), "censored_value": 0},
        {"time": np.array([*TIME, "NaT"], "m8[D]")},
        {"time": pd.to_timedelta([*TIME, None], unit="D")},
        {"time": np.ma.array([*TIME, -1], mask=[0, 0, 0, 0, 1])},
    ],
)
def test_other_spellings_of_missing(given):
    given = {"time": [*TIME, 5], "event": [1] * 5, "group": [*GROUP, "B"]} | given
    with pytest.raises(fs.InputError, match=r"row 4: .*missing"):
        fs.logrank(**given)
    assert fs.logrank(**given, nan_policy="omit", verify=True).statistic == approx(8 / 13)


@pytest.mark.parametrize(
    "frame", [dict, pd.DataFrame, pl.DataFrame, pa.table, lambda d: pd.DataFrame(d).to_records()]
)
def test_frames_with_several_strata(frame):
    time, event, group = registry(200)
    sex, site = np.arange(200) % 2, np.array(["x", "y", "z"])[np.arange(200) % 3]
    data = frame({"days": time, "dead": event, "arm": group, "sex": sex, "site": site})
    expected = fs.logrank(time, event, group, strata=np.arange(200) % 6).statistic
    result = fs.logrank("days", "dead", "arm", data=data, strata=["sex", "site"], verify=True)
    assert result.statistic == approx(expected)
    for strata in (
        [sex, site],
        list(zip(sex, site, strict=True)),
        pd.DataFrame({"a": sex, "b": site}),
    ):
        assert fs.logrank(time, event, group, strata=strata, verify=True).statistic == approx(
            expected
        )
    with pytest.raises(fs.InputError, match=r"unknown time column 'Days' .did you mean 'days'"):
        fs.logrank("Days", "dead", "arm", data=data)


@pytest.mark.parametrize(
    "labels",
    [(False, True), (-5, 10**15), (0.5, 1.5), (1.0, 2.0), ("01", "1"), (1, "1"),
     ((1, "a"), (1, "b")), (b"a", b"b"),
     (datetime.date(2020, 1, 1), datetime.date(2021, 1, 1)), (2**63, 2**64 - 1)],
)  # fmt: skip
def test_labels_of_any_type(labels):
    result = fs.logrank(TIME[::-1], EVENT, [labels[1]] * 2 + [labels[0]] * 2, verify=True)
    assert result.groups == labels
    assert result.z == approx(-((8 / 13) ** 0.5))


@pytest.mark.parametrize("repeats", [1, 10_000])
@pytest.mark.parametrize(
    ("make", "order"),
    [
        (lambda v: pd.Categorical(v, ["unused", "B", "other", "A"]), ("B", "A")),
        (lambda v: pl.Series(v, dtype=pl.Enum(["B", "unused", "A"])), ("B", "A")),
        (lambda v: pa.array(pd.Categorical(v, ["B", "unused", "A"], True)), ("B", "A")),
        (lambda v: pa.array(pd.Categorical(v, ["B", "unused", "A"])), ("A", "B")),
        (lambda v: pl.Series(["B", "other", *v], dtype=pl.Categorical)[2:], ("A", "B")),
    ],
)
def test_categorical_order_and_unused_levels(make, order, repeats):
    result = fs.logrank(TIME * repeats, EVENT * repeats, make(GROUP * repeats), verify=True)
    assert (result.groups, result.df, result.z > 0) == (order, 1, order[0] == "B")


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u4", "i4", "u8", "f2", "f4", ">f8", "g"])
@pytest.mark.parametrize("repeats", [1, 5000])
def test_numeric_types(dtype, repeats):
    columns = [np.tile(column, repeats) for column in MIX]
    assert fs.logrank(*(c.astype(dtype) for c in columns)).z == approx(fs.logrank(*columns).z)


@pytest.mark.parametrize(
    "time",
    [
        np.array(TIME, "m8[D]"),
        pd.Series(pd.to_timedelta(TIME, unit="D")),
        [datetime.timedelta(days=t) for t in TIME],
        pl.Series([datetime.timedelta(days=t) for t in TIME]),
        pa.array([datetime.timedelta(days=t) for t in TIME]),
    ],
)
def test_timedeltas(time):
    assert fs.logrank(time, EVENT, GROUP, verify=True).statistic == approx(8 / 13)
    cut = fs.logrank(time, EVENT, GROUP, horizon=datetime.timedelta(hours=60), verify=True)
    assert cut.statistic == approx(1 / 17)
    late = fs.logrank(time, EVENT, GROUP, entry=np.array([0, 36, 0, 0], "m8[h]"), verify=True)
    assert late.statistic == approx(fs.logrank(*BASE, entry=[0, 1.5, 0, 0]).statistic)
    km = fs.kaplan_meier(time, EVENT, verify=True)
    assert km.time[0] == np.timedelta64(1, "D")
    assert km.quantile(0.5).estimate[0] == np.timedelta64(60, "h")
    assert km.at(np.timedelta64(49, "h")).survival[0] == 0.5
    assert fs.rmst(time, EVENT, verify=True).estimate[0] == np.timedelta64(60, "h")
    assert "2.5 days" in str(km)
    assert fs.bootstrap(time, EVENT, n_resamples=9, verify=True).estimate[0] == np.timedelta64(
        60, "h"
    )
    with pytest.raises(fs.InputError, match="horizon must be a timedelta"):
        fs.logrank(time, EVENT, GROUP, horizon=2)


def test_decimal_times():
    assert fs.logrank(list(map(decimal.Decimal, TIME)), EVENT, GROUP).statistic == approx(8 / 13)


@pytest.mark.parametrize(
    ("codes", "options"),
    [
        ([1, 2], {"event_value": 2}),
        (["alive", "dead"], {"event_value": "dead"}),
        (["alive", "dead"], {"event_value": {"dead", "relapse"}}),
        ([1, 0], {"censored_value": 1}),
        ([2, 0], {"censored_value": [1, 2]}),
    ],
)
def test_event_codes(codes, options):
    time, event, group = MIX
    result = fs.logrank(time, np.array(codes)[event.astype(int)], group, verify=True, **options)
    assert result.statistic == approx(2.244326)


def test_event_code_that_never_occurs_warns():
    with pytest.warns(fs.FastsurvWarning, match="no record has event_value='2'"):
        fs.kaplan_meier(TIME, [1, 1, 0, 1], event_value="2")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"event": [1, 2, 1, 2]}, "event, row 1: 2 is not .*event_value"),
        ({"event": [1.0, 1, 0.5, 0]}, "row 2: 0.5 .*event_value"),
        ({"event": ["lost"] * 4}, "row 0: 'lost' .*event_value"),
        ({"event": None}, "time and event"),
        ({"time": [1, -3, 2, 4]}, "time, row 1: -3 is not"),
        ({"time": np.array([1, 3, np.inf, 4]), "horizon": 2}, "time, row 2: inf"),
        ({"time": [None, 1, -3, 2], "nan_policy": "omit"}, "time, row 2: -3"),
        ({"time": [1, 3, -2, 4], "counts": [1, 1, 0, 1]}, "time, row 2: -2"),
        ({"time": [1, "3", 2, 4]}, "time, row 1: '3' is not a number"),
        ({"time": np.array(TIME, "M8[D]")}, "subtract the start date"),
        ({"time": EVENT}, "booleans"),
        ({"time": np.array(TIME, "m8[ns]"), "horizon": np.timedelta64(213_510, "D")}, "can count"),
        ({"time": np.array(TIME, "m8[M]")}, "vary in length"),
        ({"time": [1.5, 2**53 + 1, 2, 4]}, "integers"),
        ({"time": np.array([1, 2, 3, 2**63], "u8")}, "row 3.*no exact"),
        ({"time": [1, 2, 3, 2**53 + 1], "entry": [0.5] * 4}, "row 3.*no exact"),
        ({"time": [[1, 3], [2, 4]]}, "one-dimensional"),
        ({"time": np.ones((4, 1))}, "one-dimensional"),
        ({"time": iter(TIME)}, "must be an array"),
        ({"time": "days"}, "pass data="),
        ({"time": [1, 3, 2]}, "3 rows, but event has 4"),
        ({"time": [], "event": [], "group": []}, "no records"),
        ({"time": [None] * 4, "nan_policy": "omit"}, "no records: 4 were dropped"),
        ({"group": ["A"] * 4}, "at least two groups"),
        ({"group": None}, "at least two groups"),
        ({"entry": [0, 3, 0, 0]}, "entry, row 1: 3 is not before the exit"),
        ({"entry": [0, 0, -1, 0]}, "entry, row 2: -1"),
        ({"entry": [0, 3 - 1e-12, 0, 0], "timefix": True}, "row 1.*after timefix"),
        ({"entry": [0, 2.9, 0, 0], "round_to": 1}, "row 1.*after round_to"),
        ({"entry": np.zeros(4, "m8[D]")}, "all timedeltas"),
        ({"counts": [1, 1.5, 1, 1]}, "counts, row 1: 1.5 .*sample_weight"),
        ({"counts": [1, -1, 1, 1]}, "counts, row 1"),
        ({"counts": [0] * 4}, "no records"),
        ({"sample_weight": [1, 1, -1, 1]}, "sample_weight, row 2"),
        ({"sample_weight": [1, 1, np.inf, 1]}, "sample_weight, row 2"),
        ({"horizon": -1}, "horizon"),
        ({"horizon": "1y"}, "horizon"),
        ({"round_to": 0}, "round_to"),
        ({"weight": "gehen"}, "did you mean 'gehan'.*tarone-ware"),
        ({"stratta": TIME}, "unknown option 'stratta' .did you mean 'strata'.*nan_policy"),
        ({"nan_policy": "drop"}, "'raise', 'omit'"),
        ({"alternative": "both"}, "'two-sided', 'greater', 'less'"),
        ({"workers": 0}, "workers"),
        ({"timefix": "no"}, "timefix"),
        ({"event_value": 1, "censored_value": [0, 1]}, "in both"),
        ({"time": pd.Series(TIME), "group": pd.Series(GROUP, index=[3, 2, 1, 0])}, "indexes"),
        (
            {"time": pd.Series(TIME), "strata": pd.DataFrame({"s": GROUP}, index=[3, 2, 1, 0])},
            "indexes",
        ),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(fs.InputError, match=message):
        fs.logrank(**({"time": TIME, "event": EVENT, "group": GROUP} | given))


@pytest.mark.parametrize("n", [150, 5000, 200_000])
def test_an_id_column_is_no_group(n):
    time, event, _ = registry(n, whole=True)
    with pytest.raises(fs.InputError, match="ID"):
        fs.logrank(time, event, np.arange(n))


def test_counts_equal_repeated_rows_even_at_zero():
    time, event, group = registry(40, 3, whole=True)
    counts = np.where(group == 1, 0, np.arange(40) % 4)
    strata = np.arange(40) % 4
    repeated = [np.repeat(column, counts) for column in (time, event, group, strata)]
    counted = fs.risk_table(time, event, group, strata=strata, counts=counts, verify=True)
    assert counted.to_dict() == fs.risk_table(*repeated[:3], strata=repeated[3]).to_dict()


def test_records_that_enter_after_the_horizon_are_counted():
    result = fs.logrank(*MIX, entry=[0, 0, 0, 3, 0, 0, 0, 5], horizon=3, verify=True)
    assert (result.n_dropped, list(result.n)) == (2, [3, 3])


def test_round_to():
    on_grid = fs.kaplan_meier([1.1, 2.2, 3.3], [1] * 3, round_to=1.1, horizon=3.3, verify=True)
    assert on_grid.events.tolist() == [1, 1, 1]
    halves = fs.kaplan_meier([0.15, 0.25, 0.35], [1] * 3, round_to=0.1, verify=True)
    assert halves.time.tolist() == [0.2, 0.3, 0.4]
    km = fs.kaplan_meier([0.04, 0.26, 0.31, 0.68], [1] * 4, round_to=0.1, verify=True)
    assert km.time.tolist() == [0, 0.3, 0.7]
    assert fs.kaplan_meier([3, 4, 11], [1] * 3, round_to=7, verify=True).time.tolist() == [0, 7, 14]


@pytest.mark.parametrize("n", [50, 40_000])
@pytest.mark.parametrize("whole", [False, True])
def test_callers_arrays_are_neither_changed_nor_kept(n, whole):
    time, event, group = registry(n, whole=whole)
    time.sort()
    for options in (
        {},
        {"counts": np.full(n, 2.0)},
        {"entry": time / 2, "sample_weight": np.ones(n)},
    ):
        given = {"time": time.copy(), "event": event.copy(), "group": group.copy(), **options}
        before = {name: column.copy() for name, column in given.items()}
        table = fs.risk_table(**given, horizon=2000)
        z = fs.logrank(table).z
        for name, column in given.items():
            assert np.array_equal(column, before[name])
            column[:] = 0
        assert fs.logrank(table).z == z
