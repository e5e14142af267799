"""The engine against plain integration, and each of its shortcuts from both sides."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from samples import ALL_OPTIONS, against, life_table, patients, studies

import fastsurv as fs
from fastsurv._kernels import population as kernels
from fastsurv._passes import population

RATES = fs.RateTable(life_table())
TABLES = [
    RATES,
    fs.RateTable(life_table([0, 1, 5, 40, 62.5, 70, 85], [1990, 2003, 2008.25], level=8)),
    fs.RateTable(life_table(years=[2000])),
]
OPTIONS = tuple(own for own in ALL_OPTIONS if own != "cluster")


@st.composite
def registries(draw, options=OPTIONS, **kinds):
    (time, event, group), own = draw(studies(options=options, **kinds))
    people = patients(time.size, seed=draw(st.integers(0, 2**32)))
    if draw(st.booleans()):  # birthdays and new years fall on the times of the data
        people |= {name: np.floor(people[name]) for name in ("age", "date")}
    own |= {"time": time, "event": event, "group": group, "match": {"sex": people["sex"]}}
    own |= {"rates": draw(st.sampled_from(TABLES)), "age": people["age"], "date": people["date"]}
    own["time_unit"] = "years" if time.max() <= 10 else draw(st.sampled_from(["days", "weeks"]))
    if "start_time" not in own and "horizon" not in own and time.min() > 0 and draw(st.booleans()):
        own["date"] = 2005 - 0.9 * (people["date"] % 1) * time / 365.25 * (time.max() > 10 or 365)
        own["period"] = (2005, 2005 + draw(st.sampled_from([2, 50])))
        assume(own["date"].min() > 1990)
    return own | {"verify": True}


@given(
    registries(groups=(1, 3)),
    st.sampled_from(["pohar-perme", "ederer2"]),
    st.sampled_from([None, "icss1", {0: 1, 60: 2}]),
    st.sampled_from(["log", "log-log", "plain"]),
)
def test_net_survival(own, method, standard, conf_type):
    net = fs.net_survival(**own, method=method, standard=standard, conf_type=conf_type)
    net.at([2, 0, 0.5, 1, 2000])
    net.crude()
    net[net.groups[-1]].crude([0.3, 3])


@given(registries(), st.sampled_from(["two-sided", "greater", "less"]))
def test_net_logrank(own, alternative):
    fs.net_logrank(**own, alternative=alternative if own["group"].max() == 1 else "two-sided")


@given(registries(groups=(1, 3), options=("strata", "entry", "counts", "horizon", "start_time")))
def test_one_sample(own):
    fs.one_sample_logrank(**own, conf_level=0.9)


def verified(own, rates=RATES, **options):
    given = against(rates, own) | options | {"verify": True}
    fs.net_logrank(**given)
    fs.net_survival(**given, method="ederer2").crude()
    return fs.net_survival(**given)


@pytest.mark.parametrize("rate", np.array([0, 0.5, 1 - 1e-9, 1, 1 + 1e-9, 3]) * kernels.FASTEST)
def test_rates_on_both_sides_of_the_nodes(rate):
    rates = fs.RateTable({"age": [0, 80, 82], "rate": [0.05, rate, 0.3]})
    assert verified(patients(150), rates)._fit.is_exact


@pytest.mark.parametrize("hazard", [0.9 * kernels.HEAVIEST, 1.1 * kernels.HEAVIEST, 60])
def test_a_heavy_record_leaves_no_round_off_behind(hazard):
    own = patients(60)
    own["age"][:], own["time"][1] = 30, 100 * 365
    own["age"][0], own["time"][0], own["group"][:2] = 130, np.ceil(hazard / 0.95 * 365.25), 0
    net = verified(own, fs.RateTable({"age": [0, 130], "rate": [0.001, 0.95]}))
    assert np.isfinite(net.survival).all()


@pytest.mark.parametrize("n", [126, 127, 128, 129, 600])
def test_pieces_on_both_sides_of_a_tile(n):
    own = patients(n + 1) | {"time": np.arange(n + 1) % 90 + 1.0, "group": np.arange(n + 1) // n}
    assert verified(own, fs.RateTable({"age": [0], "rate": [0.4]}), time_unit="days").n[0] == n


@pytest.mark.parametrize("k", [256, 257])
def test_curves_on_both_sides_of_a_byte(k):
    own = patients(2 * k) | {"group": np.arange(2 * k) % k}
    assert len(fs.net_survival(**against(RATES, own), horizon=400, verify=True).groups) == k


@pytest.mark.parametrize("entry", [None, "entry"])
@pytest.mark.parametrize(("room", "is_exact"), [(1500, True), (1400, False)])
def test_distinct_times_on_both_sides_of_the_grid(room, is_exact, entry, monkeypatch):
    own = patients(1500 // (1 + bool(entry)), whole=False)
    own["entry"] = own["time"] * np.random.default_rng(0).uniform(0.01, 0.2, own["time"].size)
    monkeypatch.setattr(population, "EXACT_TIMES", room)
    assert verified(own, entry=entry)._fit.is_exact == is_exact


def test_the_error_of_the_daily_grid(monkeypatch):
    given = against(RATES, patients(50_000, whole=False))
    exact, test = fs.net_survival(**given), fs.net_logrank(**given)
    monkeypatch.setattr(population, "EXACT_TIMES", 1024)
    daily = fs.net_survival(**given)
    assert (exact._fit.is_exact, daily._fit.is_exact) == (True, False)
    assert daily.survival == approx(exact.survival, rel=1e-6)
    assert fs.net_logrank(**given).z == approx(test.z, abs=1e-5)


def test_many_tasks_add_up(monkeypatch):
    given = against(RATES, patients(3000, k=3)) | {"horizon": 50}
    expected = fs.net_survival(**given)
    monkeypatch.setattr(population, "_RECORDS_PER_TASK", 100)
    assert fs.net_survival(**given, workers=2).survival == approx(expected.survival, rel=1e-12)


def test_too_many_curves_are_refused(monkeypatch):
    monkeypatch.setattr(population, "MAX_SUMS", 1010)
    assert fs.net_survival(**against(RATES, patients(500, k=10)), horizon=100).n.size == 10
    with pytest.raises(fs.InputError, match=r"11 curves.* limit is 10"):
        fs.net_survival(**against(RATES, patients(500, k=11)), horizon=100)


@pytest.mark.parametrize(
    ("method", "output"),
    [(fs.net_survival, "weight"), (fs.net_logrank, "weight"), (fs.one_sample_logrank, "expected")],
)
def test_planted_fault_is_caught(method, output, monkeypatch):
    original = kernels.follow

    def faulty(*args):
        original(*args)
        getattr(args[-1], output)[0] *= 1 + 1e-5

    monkeypatch.setattr(kernels, "follow", faulty)
    with pytest.raises(fs.VerificationError):
        method(**against(RATES, patients(100)), verify=True)


def test_a_group_that_leaves_before_any_death_does_not_count():
    own = patients(60, k=3)
    own["time"] += 500
    own["time"][own["group"] == 2], own["dead"][own["group"] == 2] = 400, False
    tests = [
        fs.net_logrank(**against(RATES, own | {"group": (own["group"] + by) % 3}), verify=True)
        for by in range(3)
    ]
    assert [test.df for test in tests] == [1] * 3
    assert [test.statistic for test in tests] == approx([tests[0].statistic] * 3)


def test_whole_days_in_years_and_dates_as_periods():
    own = patients(100)
    own |= {"time": own["time"] / 365.25, "date": pd.period_range("2005-01-01", periods=100)}
    assert verified(own, time_unit="years")._fit.is_exact
