"""Dates, ``cutoff``, ``time_unit``, ``FirstOf``, ``Cut`` and combined columns."""

import datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import quietly, registry

import fastsurv as fs

STARTS = pd.to_datetime(["2020-01-01", "2020-01-01", "2020-12-01", "2020-12-31", "2021-01-01"])
ENDS = pd.to_datetime(["2020-01-11", "2021-03-01", "2020-12-31", "2021-02-01", None])
CONTAINERS = {
    **{
        unit: lambda d, unit=unit: d.to_numpy().astype(f"M8[{unit}]")
        for unit in ("D", "h", "s", "ns")
    },
    "pandas": pd.Series,
    "zoned": lambda d: pd.Series(d.tz_localize("UTC").tz_convert("Asia/Tokyo")),
    "dates": lambda d: [None if own is pd.NaT else own.date() for own in d],
    "text": lambda d: list(d.strftime("%d %b %Y")),
    "date32": lambda d: pa.array(d).cast(pa.date32()),
    "arrow in pandas": lambda d: pd.Series(d).astype("timestamp[ms][pyarrow]"),
    "polars": lambda d: pl.Series(d.to_numpy().astype("M8[us]")).cast(pl.Date),
}


@pytest.mark.parametrize("start", CONTAINERS.values(), ids=CONTAINERS)
def test_cutoff_in_any_two_types(start):
    for end in CONTAINERS.values():
        data = {"from": start(STARTS), "to": end(ENDS), "dead": [1, 1, 1, 1, None]}
        found = fs.kaplan_meier(("from", "to"), "dead", data=data, cutoff="2020-12-31", verify=True)
        assert (found.time.tolist(), found.events.tolist()) == ([0, 10, 30, 365], [0, 1, 1, 0])
        assert (found.n_excluded, found.n_dropped) == (1, 0)


@pytest.mark.parametrize(
    "cutoff",
    [
        datetime.date(2020, 1, 6),
        np.datetime64("2020-01-06"),
        pd.Timestamp("2020-01-06"),
        "6 Jan 2020",
    ],
)
def test_spellings_of_the_cutoff(cutoff):
    assert fs.kaplan_meier((STARTS, ENDS), [1] * 5, cutoff=cutoff).time.tolist() == [5]


def test_cutoff_with_entry_and_times_of_day():
    pair = STARTS[:3], ENDS[:3] + pd.Timedelta(hours=12)
    with pytest.warns(fs.FastsurvWarning, match='give cutoff="2020-12-31 23:59:59"'):
        found = fs.risk_table(pair, [1] * 3, entry=[0, 365, 29], cutoff="2020-12-31", verify=True)
    assert (found.n_events.tolist(), found.n_excluded) == ([1], 1)
    whole_day = quietly(fs.risk_table, pair, [1] * 3, cutoff="2020-12-31 23:59:59", verify=True)
    assert whole_day.n_events.tolist() == [2]


def test_dates_centuries_apart():
    start, end = (np.array([own], "M8[ns]") for own in ("1700-01-01", "2200-01-01"))
    assert fs.kaplan_meier((start, end), [1], verify=True).time.tolist() == [182_621]
    open_ended = np.array(["9999-12-31"], "M8[D]")
    found = fs.kaplan_meier((start, open_ended), [1], cutoff="2200-01-01", verify=True)
    assert (found.time.tolist(), found.events.tolist()) == ([182_621], [0])


@pytest.mark.parametrize(
    ("unit", "days"), [("days", 1), ("weeks", 7), ("months", 30.4375), ("years", 365.25)]
)
def test_time_unit(tmp_path, unit, days):
    frame = pd.DataFrame({"from": STARTS, "to": ENDS, "long": ENDS - STARTS, "e": 1})[:3]
    frame["in"] = frame["long"] / 2
    frame.to_parquet(tmp_path / "a.parquet")
    for data in (frame, frame.astype(object), tmp_path / "a.parquet"):
        for time in (("from", "to"), "long"):
            found = fs.kaplan_meier(time, "e", entry="in", data=data, time_unit=unit, verify=True)
            assert found.time.tolist() == [10 / days, 30 / days, 425 / days]
    declared = fs.kaplan_meier([10, 30], [1, 1], time_unit=unit, horizon=20)
    assert (declared.time.tolist(), declared.plot().get_xlabel()) == ([10, 20], f"Time ({unit})")


def test_first_of():
    data = {
        "died": [5.0, None, None, 2],
        "seen": [9, 7, None, None],
        "lost": [None, 1, 3, 1],
        "e": [1] * 4,
    }
    time = fs.FirstOf("died", fs.FirstOf("seen", "lost"))
    assert fs.kaplan_meier(time, "e", data=data, verify=True).time.tolist() == [2, 3, 5, 7]
    with pytest.raises(fs.InputError, match=r"'died'\) or .*'seen'\), row 2: the value is missing"):
        fs.kaplan_meier(fs.FirstOf("died", "seen"), "e", data=data)
    ends = fs.FirstOf(ENDS, pa.array([datetime.date(2021, 1, 3)] * 5))
    assert fs.kaplan_meier((STARTS, ends), [1] * 5, verify=True).time.tolist() == [
        2,
        10,
        30,
        32,
        425,
    ]
    durations = fs.FirstOf([None] * 5, ENDS - STARTS, np.full(5, 36, "m8[h]"))
    assert fs.kaplan_meier(durations, [1] * 5, verify=True).time[0] == np.timedelta64(36, "h")


@pytest.mark.parametrize("n", [6, 30_000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_band_holds_its_lower_edge(n, dtype):
    dose = np.resize(np.array([0.1, 0.7, 0.69, 2, np.nan, np.inf], dtype), n)
    found = fs.risk_table(
        np.ones(n), np.ones(n), fs.Cut(dose, [0.7, 1, 2]), nan_policy="omit", verify=n < 99
    )
    assert found.groups == ("<0.7", "0.7-<1", ">=2")
    assert (found.n.tolist(), found.n_dropped) == ([n // 3, n // 6, n // 3], n // 6)


def test_bands_are_a_scale_and_sort_so_in_combinations():
    (time, event, sex), age = registry(200), np.arange(200) % 100
    bands = fs.Cut(age, [9, 50])
    assert fs.trend_test(time, event, bands, verify=True).scores.tolist() == [1, 2, 3]
    expected = tuple((band, s) for band in ("<9", "9-<50", ">=50") for s in (0, 1))
    found = fs.risk_table(time, event, [bands, sex], strata=[bands, sex], verify=True)
    assert found.groups == found.strata == expected


@pytest.mark.parametrize("n", [101, 60_000])
@pytest.mark.parametrize("digits", [0, 9])
def test_quantiles_are_numpys_among_the_records_kept(tmp_path, n, digits):
    (time, event, _), rng = registry(n), np.random.default_rng(2)
    frame = pd.DataFrame({"t": time, "e": event, "x": rng.normal(60, 10, n).round(digits)})
    frame["copies"] = rng.integers(0, 4, n)
    frame.to_csv(tmp_path / "a.csv")
    for counts in (None, "copies"):
        x = frame["x"].repeat(frame["copies"] if counts else 1).loc[lambda s: time[s.index] > 200]
        edges = np.quantile(x, [0.25, 0.5, 0.75])
        for data in (frame, tmp_path / "a.csv", dd.from_pandas(frame, npartitions=3)):
            found = fs.risk_table(
                "t",
                "e",
                fs.Cut("x", quantiles=4),
                data=data,
                counts=counts,
                where="t > 200",
                verify=n < 999,
            )
            assert found.n.tolist() == np.bincount(np.digitize(x, edges)).tolist()
            assert found.groups[0] == f"<{edges[0]:.6g}"


def test_quantiles_count_a_subject_once_and_say_when_bands_merge():
    rows = {"entry": [0, 1, 2, 3, 0, 0, 0], "id": [1, 1, 1, 1, 2, 3, 4]}
    halves = fs.Cut([10, 10, 10, 10, 20, 30, 40], quantiles=2)
    found = fs.risk_table([1, 2, 3, 4, 1, 1, 1], [1] * 7, halves, **rows, verify=True)
    assert found.groups == ("<25", ">=25")
    with pytest.warns(fs.FastsurvWarning, match="makes 2 bands, not 4; give Cut its edges"):
        tied = fs.risk_table([1] * 9, [1] * 9, fs.Cut([0] * 6 + [1] * 3, quantiles=4), verify=True)
    assert tied.n.tolist() == [6, 3]


def test_combined_groups_and_owners():
    data = {"t": [1, 3, 2, 4], "e": [1] * 4, "site": ["b", "b", "a", "a"], "no": [1, 2, 1, 2]}
    found = fs.risk_table("t", "e", ["site", "no"], id=["site", "no"], data=data, verify=True)
    assert found.groups == (("a", 1), ("a", 2), ("b", 1), ("b", 2))
    assert fs.risk_table("t", "e", ["site"], data=data).groups == ("a", "b")
    both, one = (
        fs.logrank("t", "e", "site", cluster=own, data=data, verify=True)
        for own in (["site", "no"], "t")
    )
    assert both.statistic == approx(one.statistic)
    assert fs.risk_table("t", "e", ["w", "x", "y", "z"], data=data).groups == tuple("wxyz")
    with pytest.raises(fs.InputError, match=r"unknown group.* column 'nos'"):
        fs.risk_table("t", "e", ["site", "nos"], data=data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fs.Cut("x"), "either edges or quantiles"),
        (lambda: fs.Cut("x", [2, 1]), "increasing order"),
        (lambda: fs.Cut("x", [0, np.inf]), "open-ended"),
        (lambda: fs.Cut("x", range(255)), "from 1 to 254"),
        (lambda: fs.Cut("x", quantiles=1), "at least 2"),
        (lambda: fs.FirstOf(), "one or more"),
        (lambda: fs.risk_table([1], [1], fs.Cut(["old"], 50)), "'old' is not a number"),
        (
            lambda: fs.risk_table([1], [1], fs.Cut([np.nan], quantiles=2)),
            "row 0: the value is missing",
        ),
        (lambda: fs.risk_table([1], fs.FirstOf([1])), "event cannot be a FirstOf"),
        (lambda: fs.risk_table(fs.Cut([1], 1), [1]), "time cannot be a Cut"),
        (lambda: fs.risk_table(fs.FirstOf([1], [1, 2]), [1]), "equally long"),
        (lambda: fs.risk_table([1], [1], cutoff="2020-01-01"), "pair of dates"),
        (lambda: fs.risk_table((STARTS, ENDS), [1] * 5, cutoff=365), "use horizon"),
        (lambda: fs.risk_table((STARTS, ENDS), [1] * 5, cutoff="01/02/2020"), "must be a date"),
        (lambda: fs.risk_table((STARTS, ENDS), [1] * 5, cutoff="1999-01-01"), "5 were excluded"),
        (
            lambda: fs.risk_table((ENDS, STARTS), [1] * 5),
            "row 0: 2020-01-01 is before the start, 2020-01-11",
        ),
        (lambda: fs.risk_table([1], [1], time_unit="year"), "did you mean 'years'"),
        (
            lambda: fs.risk_table([1], [1], time_unit="years") + fs.risk_table([1], [1]),
            "different time_unit",
        ),
        (lambda: fs.logrank(fs.risk_table([1], [1]), where=[True]), "pass it to risk_table"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fs.InputError, match=message):
        call()


def extract(n, seed):
    rng = np.random.default_rng(seed)
    start = np.datetime64("2015-01-01") + rng.integers(0, 2000, n)
    end, dead = start + rng.integers(1, 1500, n), rng.random(n) < 0.7
    columns = {"from": start, "died": np.where(dead, end, np.datetime64("NaT")), "seen": end - dead}
    columns |= {"status": np.where(dead, "Dead", rng.choice(["Lost", "Well", "?"], n))}
    columns |= {"age": rng.integers(30, 90, n), "sex": rng.choice(["F", "M"], n)}
    return pd.DataFrame(columns | {"x": rng.normal(size=n), "run": np.arange(n) % 2})


PAIR = ("from", fs.FirstOf("died", "seen"))
RULES = {"event_value": "dead", "censored_value": ["lost", "well"], "nan_policy": "omit"}


@given(
    st.integers(0, 2**32),
    st.sampled_from(["sex", ["sex", fs.Cut("age", [60])], fs.Cut("x", quantiles=3)]),
    st.fixed_dictionaries(
        {},
        optional={
            "where": st.sampled_from(["x > -1", {"run": 1}, "seen < '2019-06-01' or age < 50"]),
            "cutoff": st.sampled_from(["2019-01-01", "2020-03-01 18:00"]),
            "time_unit": st.sampled_from(["weeks", "years"]),
            "strata": st.sampled_from([fs.Cut("age", quantiles=2), ["run", fs.Cut("x", 0)]]),
            "start_time": st.just(0.5),
            "cluster": st.just(["age", "sex"]),
        },
    ),
)
def test_engine_against_twin(seed, group, options):
    data = extract(60, seed)
    found, twin = (
        own.kaplan_meier(PAIR, "status", group, data=data, **RULES, **options)
        for own in (fs, fs.reference)
    )
    assert (found.groups, found.n_excluded, found.n_dropped) == (
        twin.groups,
        twin.n_excluded,
        twin.n_dropped,
    )
    assert found.time == approx(twin.time)
    assert found.survival == approx(twin.survival)


METHODS = {
    **dict.fromkeys(
        ("logrank", "trend_test", "pairwise_logrank", "maxcombo", "renyi_test", "linear_rank_test",
         "exponential_test", "hazard_ratio", "kaplan_meier", "nelson_aalen", "rmst", "event_rate",
         "risk_table"),
        ({}, None),
    ),
    "life_table": ({"breaks": [0, 1, 2, 5]}, None),
    "permutation_test": ({"rng": 0, "n_resamples": 20}, None),
    "bootstrap": ({"rng": 0, "n_resamples": 5}, None),
    "logrank_batch": ({"replicate": "run"}, None),
    "scan": ({}, ["sex", "run"]),
    "covariate_test": ({}, ["x", "run"]),
    "best_cutpoint": ({"rng": 0, "n_resamples": 20}, "x"),
}  # fmt: skip


@pytest.mark.parametrize("name", METHODS)
def test_every_method_matches_doing_it_by_hand(tmp_path, name):
    frame, (own, third) = extract(150, 0), METHODS[name]
    frame.to_csv(tmp_path / "a.csv")
    last, end = pd.Timestamp("2019-12-31"), frame["died"].fillna(frame["seen"])
    by_hand = frame.assign(
        t=(end.clip(upper=last) - frame["from"]).dt.days / 365.25,
        e=(frame["status"] == "Dead") & (end <= last),
        g=pd.cut(frame["age"], [0, 60, 999], right=False, labels=["<60", ">=60"]),
    )[(frame["from"] <= last) & (frame["x"] > -1) & (frame["status"] != "?")]
    expected = getattr(fs, name)("t", "e", third or "g", data=by_hand, **own).to_frame()
    options = (
        {"cutoff": last, "time_unit": "years", "where": "x > -1", "verify": True} | RULES | own
    )
    for data in (frame, tmp_path / "a.csv", pl.from_pandas(frame).lazy(), dd.from_pandas(frame, 2)):
        found = getattr(fs, name)(
            PAIR, "status", third or fs.Cut("age", [60]), data=data, **options
        )
        pd.testing.assert_frame_equal(found.to_frame(), expected)
        assert found.n_excluded + found.n_dropped == len(frame) - len(by_hand)


def test_against_r(r):
    frame = extract(300, 1)
    columns = {
        name: frame[name].dt.strftime("%Y-%m-%d").fillna("") for name in ("from", "died", "seen")
    }
    code = """
        end <- as.Date(ifelse(d$died == '', d$seen, d$died)); last <- as.Date('2019-12-31')
        d$t <- as.numeric(pmin(end, last) - as.Date(d$from)) / 365.25
        d$e <- d$died != '' & end <= last
        d <- subset(d, as.Date(from) <= last & x > -1)
        d$band <- cut(d$age, c(-Inf, quantile(d$age, 1:2 / 3), Inf), right = FALSE)
        fit <- survdiff(Surv(t, e) ~ band + sex, d); list(chisq = fit$chisq, exp = fit$exp)
    """
    theirs = r(code, **columns, age=frame["age"], sex=frame["sex"], x=frame["x"])
    group = [fs.Cut("age", quantiles=3), "sex"]
    ours = fs.logrank(
        PAIR, frame["died"].notna(), group, data=frame, cutoff="2019-12-31", where="x > -1"
    )
    assert (ours.statistic, list(ours.expected)) == (approx(theirs["chisq"]), approx(theirs["exp"]))


@pytest.mark.parametrize("shape", ["normal", "lumpy", "misleading"])
@pytest.mark.parametrize("k", [2, 10, 11])
def test_quantiles_of_a_long_column_are_exact(shape, k):
    n, rng = 700_000, np.random.default_rng(3)
    x, keep = rng.normal(size=n), rng.random(n) < 0.9
    if shape == "lumpy":
        x[np.abs(x) < 0.005] = 0
    if shape == "misleading":  # the rows of the pilot sample are unlike the rest
        x[np.random.default_rng(0).integers(0, n, 1 << 16)] += 1
    found = fs.risk_table(np.ones(n), keep, fs.Cut(x, quantiles=k), where=keep)
    edges = np.quantile(x[keep], np.arange(1, k) / k)
    assert found.n.tolist() == np.bincount(np.digitize(x[keep], edges)).tolist()


def test_tables_add_only_with_the_same_bands():
    def table(ages, **how):
        return fs.risk_table([1, 2], [1, 1], fs.Cut(ages, **how))

    with pytest.raises(fs.InputError, match="give each Cut the same edges"):
        table([1, 3], quantiles=2) + table([5, 9], quantiles=2)
    assert (table([1, 3], edges=4) + table([5, 9], edges=4)).groups == ("<4", ">=4")


def test_matrices_of_dates_and_stand_ins():
    time, event, group = (own.reshape(3, 20) for own in registry(60, whole=True))
    start, expected = np.zeros((3, 20), "M8[D]"), fs.logrank_batch(time, event, group, horizon=364)
    dated = fs.logrank_batch(
        (start, start + time.astype(int)), event, group, cutoff="31DEC1970", verify=True
    )
    either = fs.FirstOf(np.where(event, time, np.nan), time)
    for found in (dated, fs.logrank_batch(either, event, group, horizon=364, verify=True)):
        assert found.z == approx(expected.z)
