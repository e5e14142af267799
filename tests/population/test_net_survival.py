"""Net survival and its test: right values, identities, and what the results do."""

import datetime
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pytest import approx
from samples import TWELVE, against, life_table, patients, printed, quietly

import fastsurv as fs

RATES = fs.RateTable(life_table())
YEAR = 365.25
DOZEN = {
    "time": TWELVE["time"],
    "event": TWELVE["event"],
    "age": [60, 68.5, 75, 66, 72, 64.25, 80, 69, 58, 67.5, 71, 63],
    "match": {"kind": TWELVE["group"]},
    "rates": fs.RateTable(
        {"kind": [0, 0, 1, 1], "age": [0, 70, 0, 70], "rate": [0.02, 0.08, 0.01, 0.04]}, by="kind"
    ),
    "time_unit": "years",
    "verify": True,
}


def flat(rate):
    return fs.RateTable({"age": [0], "rate": [rate]})


def test_twelve_records():
    """The values come from numerical integration of the definitions."""
    net = fs.net_survival(**DOZEN).at([4, 8])
    assert list(net.survival) == printed("0.759591 0.153210")
    assert list(net.std_error / net.survival) == printed("0.200289 0.635255")
    ederer = fs.net_survival(**DOZEN, method="ederer2").at([4, 8])
    assert list(ederer.survival) == printed("0.759667 0.200866")
    assert ederer.survival == approx(net.observed_survival / net.expected_survival)
    assert [fs.net_logrank(**DOZEN, group=TWELVE["group"]).statistic] == printed("0.018325")
    found = fs.one_sample_logrank(**DOZEN)
    assert [*found.observed, *found.expected, *found.statistic] == printed("8 2.26 14.578584")


def test_without_censoring_it_is_the_mean_weight_of_survivors():
    rng = np.random.default_rng(0)
    time, age = rng.integers(1, 4000, 5000), rng.uniform(40, 90, 5000)
    rates = fs.RateTable({"age": [0, 70], "rate": [0.02, 0.3]})
    for t in (1, 700, 3999):
        old = np.clip(age + t / YEAR - 70, 0, t / YEAR)
        weight = np.exp(0.02 * t / YEAR + 0.28 * old)
        found = fs.net_survival(time, time > 0, rates=rates, age=age).at(t).survival
        assert found == approx([np.mean(weight * (time > t))], rel=1e-9)


@pytest.mark.parametrize("method", ["pohar-perme", "ederer2"])
@pytest.mark.parametrize("rate", [0, 0.07])
def test_one_rate_for_all_only_scales_kaplan_meier(method, rate):
    own = patients(3000, whole=False)
    km = fs.kaplan_meier(own["time"], own["dead"], own["group"])
    net = fs.net_survival(**against(flat(rate), own), method=method)
    assert net.observed_survival == approx(km.survival, rel=1e-10)
    assert net.survival == approx(km.survival * np.exp(rate * km.time / YEAR), rel=1e-8)
    assert (net.at_risk == km.at_risk).all()


def test_one_rate_for_all_gives_the_logrank_score_with_growing_weights():
    own = patients(2000, k=3, whole=False)
    plain = own["time"], own["dead"], own["group"]
    assert fs.net_logrank(**against(flat(0), own)).score == approx(fs.logrank(*plain).score)
    weighted = fs.logrank(*plain, weight=lambda table: np.exp(0.1 * table.time / YEAR))
    assert fs.net_logrank(**against(flat(0.1), own)).score == approx(weighted.score)


def test_the_sign_of_z():
    own = patients(2000)
    own["time"] = np.where(own["group"], np.ceil(own["time"] / 2), own["time"])
    both, greater = (
        fs.net_logrank(**against(RATES, own), alternative=way) for way in ("two-sided", "greater")
    )
    assert both.z > 3
    assert greater.pvalue == approx(both.pvalue / 2)


@pytest.mark.parametrize(
    ("standard", "weights"),
    [
        ("icss1", [7, 12, 23, 29, 29]),
        ("ICSS 2", [28, 17, 21, 20, 14]),
        ("icss3", [60, 10, 10, 10, 10]),
        (pd.Series([5, 4, 3, 2, 1], [75, 65, 55, 45, 0]), [1, 2, 3, 4, 5]),
    ],
)
def test_a_standard_averages_the_bands(standard, weights):
    given = against(RATES, patients(4000))
    bands = fs.net_survival(**given, strata=fs.Cut("age", [45, 55, 65, 75])).at(1000)
    found = quietly(fs.net_survival, **given, standard=standard, horizon=1200).at(1000)
    shares = np.divide(weights, sum(weights))
    assert found.groups == (0, 1)
    assert found.survival == approx(bands.survival.reshape(2, 5) @ shares)
    assert found.std_error**2 == approx(bands.std_error.reshape(2, 5) ** 2 @ shares**2)
    assert found.at_risk == approx(bands.at_risk.reshape(2, 5).sum(axis=1))


def test_a_band_with_nobody_at_risk_is_reported():
    own = patients(4000, k=1)
    is_cut = (own["age"] >= 75) & (own["time"] > 900)
    own["time"][is_cut], own["dead"][is_cut] = 900, False
    with pytest.warns(fs.FastsurvWarning, match="75.* has nobody at risk after 900"):
        net = fs.net_survival(**against(RATES, own), standard="icss1")
    assert np.isfinite(quietly(net.at, 900).survival).all()
    with pytest.warns(fs.FastsurvWarning, match="is unknown from there"):
        assert np.isnan(net.at(901).survival).all()
    with pytest.warns(fs.FastsurvWarning, match="75.* has no records"):
        net = fs.net_survival(**against(RATES, own), standard="icss1", where="age < 75")
    assert np.isnan(net.survival).all()


def test_a_period_is_delayed_entry_and_censoring():
    own = patients(3000)
    own["date"] = 2000 + np.round((own["date"] - 2000) * YEAR) / YEAR
    opens, closes = (np.round((edge - own["date"]) * YEAR) for edge in (2008, 2012))
    by_hand = own | {"time": np.minimum(own["time"], closes), "entry": np.maximum(opens, 0)}
    by_hand["dead"] = own["dead"] & (own["time"] <= closes)
    kept = by_hand["entry"] < by_hand["time"]
    by_hand = {name: values[kept] for name, values in by_hand.items()}
    expected = fs.net_survival(**against(RATES, by_hand), entry="entry")
    for period in ((2008, 2012), ["2008", 2012.0]):
        found = fs.net_survival(**against(RATES, own), period=period)
        assert found.survival == approx(expected.survival)
        assert (found.period, found.n_excluded) == ((2008, 2012), (~kept).sum())


@pytest.mark.parametrize("year", range(2015, 2019))
@pytest.mark.parametrize("spelt", [int, "{}-01-01".format, lambda year: 10_000 * year + 101])
def test_new_years_day_is_in_its_own_year(year, spelt):
    ends = np.datetime64(f"{year}-01-01") + np.array([-1, 0, 0, 400])
    own = {"rates": flat(0.1), "age": [60] * 4, "verify": True}
    own |= {"time": (np.full(4, np.datetime64("2010-06-01")), ends), "event": [1, 1, 1, 0]}
    before = fs.one_sample_logrank(**own, period=(None, spelt(year)))
    after = fs.one_sample_logrank(**own, period=(spelt(year), None))
    assert (before.observed, after.observed) == ([1], [2])


def test_crude_probabilities_add_up_to_all_deaths():
    net = fs.net_survival(**against(RATES, patients(2000)))
    crude, read = net.crude([365, 3000]), net.at([365, 3000])
    assert crude.disease + crude.other == approx(1 - read.observed_survival)
    assert (crude.disease[1::2] < 1 - read.survival[1::2]).all()
    assert net.crude().time.tolist() == net.time.tolist()


def test_crude_probabilities_of_constant_hazards():
    time = -np.log((np.arange(20_000) + 0.5) / 20_000) / 0.3
    net = fs.net_survival(time, time > 0, rates=flat(0.1), age=0 * time, time_unit="years")
    crude, dead = net.crude(4), 1 - np.exp(-1.2)
    assert [*crude.disease, *crude.other] == approx([2 / 3 * dead, dead / 3], abs=1e-4)


@pytest.mark.parametrize("unit", ["weeks", "months", "years"])
def test_units_and_dates_give_the_same(unit):
    own = patients(500)
    start = np.datetime64("2003-01-01") + np.arange(500) * 7
    own |= {"date": start, "end": start + own["time"].astype(int), "text": start.astype(str)}
    given, when = against(RATES, own), datetime.timedelta(days=1000)
    expected = fs.net_survival(**given).at(1000).survival
    for changes in (
        {"time": ("date", "end"), "date": None},
        {"time": own["end"] - start, "date": "text", "horizon": when},
    ):
        found = fs.net_survival(**given | changes, time_unit=unit, verify=True)
        assert found.at(when).survival == approx(expected, rel=1e-9)


def test_a_record_split_at_any_time_changes_nothing():
    own = pd.DataFrame(patients(800)).reset_index(names="id").query("time > 1")
    half = own["time"] // 2
    split = pd.concat([own.assign(time=half, dead=False, entry=0), own.assign(entry=half)])
    for method, field in ((fs.net_logrank, "statistic"), (fs.one_sample_logrank, "expected")):
        whole = method(**against(RATES, own))
        parts = method(**against(RATES, split), entry="entry", id="id", verify=True)
        assert getattr(parts, field) == approx(getattr(whole, field))
        assert (parts.n == whole.n).all()


@pytest.mark.parametrize("whole", [True, False])
def test_any_workers_give_the_same_bits(whole):
    own = patients(300_000, whole=whole)
    before = {name: values.copy() for name, values in own.items()}
    one, two = (fs.net_survival(**against(RATES, own), workers=n) for n in (1, 2))
    np.testing.assert_array_equal([one.survival, one.upper], [two.survival, two.upper])
    assert len({fs.net_logrank(**against(RATES, own), workers=n).z for n in (1, 2)}) == 1
    assert all((own[name] == values).all() for name, values in before.items())


def test_ederer_limits_are_the_observed_over_the_expected():
    net = fs.net_survival(**against(RATES, patients(500)), method="ederer2").at([100, 2000])
    power = np.exp(1.959964 * net.std_error / net.survival / np.log(net.observed_survival))
    assert net.upper == approx(net.observed_survival**power / net.expected_survival)
    assert net.lower == approx(net.observed_survival ** (1 / power) / net.expected_survival)


def test_limits_can_pass_one():
    own = patients(500) | {"dead": np.arange(500) < 5}
    for conf_type in ("log", "log-log", "plain"):
        found = fs.net_survival(**against(RATES, own), conf_type=conf_type).at(2000)
        assert (found.lower > 1).all()
        assert ((found.lower <= found.survival) & (found.survival <= found.upper)).all()


def test_results_print_pickle_and_become_frames():
    given = against(pickle.loads(pickle.dumps(RATES)), patients(1000))
    net = fs.net_survival(**given, standard="icss1", period=(2005, None))
    assert "Pohar Perme, standardised (icss1), period 2005 to inf" in repr(net)
    assert net.summary().time.tolist() == [YEAR, 5 * YEAR] * 2
    for found in (net, net[1], net.crude(365), fs.net_logrank(**given)):
        copy = pickle.loads(pickle.dumps(found))
        pd.testing.assert_frame_equal(copy.to_frame(), found.to_frame())
        assert "group" in found.to_frame()
    assert net[1].at(365).survival == net.at(365).survival[1]


def test_plot_shows_a_curve_above_one():
    given = against(RATES, patients(500) | {"dead": np.arange(500) < 50})
    net = fs.net_survival(**given)
    ax = net.plot(pvalue=fs.net_logrank(**given))
    assert ax.get_ylabel() == "Net survival"
    assert ax.get_ylim()[1] > net.survival.max() > 1
    with pytest.raises(fs.InputError, match="net_logrank"):
        net.plot(pvalue=True)
    pyplot.close("all")


def test_example(capsys):
    quietly(runpy.run_path, str(Path(__file__).parents[2] / "examples" / "net_survival.py"))
    assert "standardised (icss1)" in capsys.readouterr().out
