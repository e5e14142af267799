"""Curves and effect sizes against published figures, known traps and simulation."""

import numpy as np
import pytest
from pytest import approx
from samples import IUD, LEUKAEMIA, drawn_table, printed, registry, typed
from scipy import stats

import fastsurv as fs
from fastsurv._estimators.limits import hall_wellner_value
from fastsurv._kernels.cox import PANEL_SHARE


@pytest.fixture(params=[fs, fs.reference], ids=["engine", "reference"])
def lib(request):
    return request.param


def test_leukaemia_curves(lib):
    km = lib.kaplan_meier(*LEUKAEMIA)
    placebo = km[0].at([1, 2, 3, 4])
    assert list(placebo.survival) == printed(".9048 .8095 .7619 .6667")
    assert list(placebo.std_error) == printed(".0641 .0857 .0929 .1029")
    assert list(placebo.lower) == printed(".6700 .5689 .5194 .4254")
    assert list(placebo.upper) == printed(".9753 .9239 .8933 .8250")
    assert list(km[1].at([7, 10, 13]).survival) == printed(".8067 .7529 .6902")
    np.testing.assert_equal(km.quantile([0.25, 0.5, 0.75]).estimate, [4, 8, 12, 13, 23, np.nan])
    median = km.quantile(0.5)
    np.testing.assert_equal([median.lower, median.upper], [[4, 13], [11, np.nan]])


def test_summary_is_what_prints():
    lines = [line.split() for line in str(fs.kaplan_meier(*LEUKAEMIA)).splitlines()]
    assert lines[-1] == ["1", "21", "9", "57.143", "13", "23", "-", "13", "-"]


def test_standard_error_of_the_median(lib):
    km = lib.kaplan_meier(*IUD)
    assert list(km.at([75, 97]).survival) == printed(".5594 .3729")
    assert list(km.at(93).std_error) == printed(".1452")
    median = km.quantile(0.5)
    found = [median.estimate, median.std_error, median.normal_lower, median.normal_upper]
    assert [value[0] for value in found] == printed("93 17.13 59 127")


@pytest.mark.parametrize(
    ("conf_type", "limits"),
    [("log-log", ".127947 .960549"), ("log", ".425932 1.000000"), ("plain", ".325655 1.000000")],
)
def test_limits(lib, conf_type, limits):
    km = lib.kaplan_meier(*typed("1 2+ 3+ 4+"), conf_type=conf_type)
    assert [km.survival[0], km.std_error[0], km.lower[0], km.upper[0]] == printed(
        f".750 .216506 {limits}"
    )
    assert np.isnan(km.quantile(0.5).estimate[0])


def test_delayed_entry(lib):
    assert lib.kaplan_meier([2, 3, 4], [1, 0, 0], entry=[0, 0, 2]).at(2).survival[0] == 0.5


def test_curve_that_dies_before_others_enter_warns():
    with pytest.warns(fs.FastsurvWarning, match="falls to 0"):
        fs.kaplan_meier([1, 5, 6], [1, 1, 0], entry=[0, 2, 2])


def test_reading_at_chosen_times(lib):
    read = lib.kaplan_meier(*typed("1 3 5+")).at([2, 3, 6, 0])
    np.testing.assert_allclose(read.survival, [2 / 3, 1 / 3, np.nan, 1])
    assert list(read.at_risk) == [2, 2, 0, 3]
    assert lib.kaplan_meier(*typed("1 3")).at(9).survival[0] == 0


def test_median_rules_and_restricted_mean(lib):
    data = typed("1 2 3 4")
    km = lib.kaplan_meier(*data)
    assert [km.quantile(rule=r).estimate[0] for r in ("midpoint", "at-or-below", "below")] == [
        2.5,
        2,
        3,
    ]
    assert lib.kaplan_meier(np.arange(1, 1001), [1] * 1000).quantile(0.3).estimate[0] == 300.5
    mean = lib.rmst(*data, tau=4)
    assert (mean.estimate[0], mean.std_error[0] ** 2) == (2.5, approx(5 / 16))
    rest = km.mean_residual_life([0, 2.5], tau=4)
    assert (list(rest.estimate), list(rest.std_error**2)) == ([2.5, 1], approx([5 / 16, 1 / 8]))


def test_nelson_aalen(lib):
    result = lib.nelson_aalen(*typed("1 1 2"))
    assert result.cumulative_hazard == approx([2 / 3, 5 / 3])
    assert result.std_error**2 == approx([2 / 9, 11 / 9])
    assert result.hazard == approx([2 / 3, 1])
    assert result.survival == approx(np.exp([-2 / 3, -5 / 3]))


def test_nelson_aalen_does_not_overflow():
    time = np.full(3_000_000, 2, np.int32)
    time[0] = 1
    result = fs.nelson_aalen(time, time == 1)
    assert [result.cumulative_hazard[0] * 1e7, result.std_error[0] ** 2 * 1e13] == printed(
        "3.3333 1.1111"
    )


def test_life_table_with_empty_intervals(lib):
    table = lib.life_table(*typed("1 2+ 3"), breaks=[0, 2, 4, 6, 8])
    assert list(table.at_risk) == [3, 2, 0, 0]
    np.testing.assert_allclose(table.survival, [1, 2 / 3, 2 / 9, np.nan])
    assert table.hazard[:2] == approx([0.2, 0.5])


def test_life_table_errors_match_the_spread_over_studies():
    time, event, study = registry(200_000, 500)
    table = (
        fs.life_table(time, event, study, breaks=[0, 300, 600, 900]).to_frame().query("time == 600")
    )
    assert table["hazard"].mean() == approx(1 / 1000, rel=0.03)
    for name, error in (
        ("survival", "std_error"),
        ("hazard", "hazard_std_error"),
        ("density", "density_std_error"),
    ):
        assert table[name].std() == approx(table[error].mean(), rel=0.1)


def test_redistribute_to_the_right():
    """Efron's algorithm: each censored record passes its mass to those who outlast it."""
    time, event, _ = registry(300, whole=True)
    time = time // 50
    order = np.lexsort((~event, time))
    time, event, mass = time[order], event[order], np.full(300, 1 / 300)
    for i in np.flatnonzero(~event[:-1]):
        mass[i + 1 :] += mass[i] / (299 - i)
    km = fs.kaplan_meier(time, event)
    assert km.survival == approx([1 - mass[event & (time <= t)].sum() for t in km.time])


def test_hall_wellner_value_is_kolmogorovs_on_the_whole_interval():
    assert hall_wellner_value(1e-9, 1 - 1e-9, 0.95) == approx(stats.kstwobign.ppf(0.95), rel=1e-6)


@pytest.mark.parametrize("kind", ["hall-wellner", "equal-precision"])
def test_bands_cover_the_whole_curve(kind):
    bands = fs.kaplan_meier(*registry(60_000, 150)).bands(kind, start=100, end=1500).to_frame()
    truth = np.exp(-bands["time"] / 1000)
    covered = ((bands["lower"] <= truth) & (truth <= bands["upper"])).groupby(bands["group"]).all()
    assert 0.91 < covered.mean() < 0.995


def test_contrasts_and_residual_life_cover():
    time, event, study = registry(120_000, 600)
    mean = fs.rmst(time, event, study, tau=1000)
    assert np.mean(abs(mean.estimate - 1000 * (1 - np.exp(-1))) < 1.96 * mean.std_error) == approx(
        0.95, abs=0.025
    )
    rest = fs.kaplan_meier(time, event, study).mean_residual_life(500, tau=1500)
    assert np.mean((rest.lower < 632.12) & (rest.upper > 632.12)) == approx(0.95, abs=0.025)
    tests = [fs.rmst(*registry(200, seed=seed), tau=1000) for seed in range(500)]
    for contrast in ("difference", "ratio"):
        assert np.mean([getattr(t, contrast).pvalue[0] < 0.05 for t in tests]) == approx(
            0.05, abs=0.025
        )


def test_leukaemia_hazard_ratio(lib):
    efron, breslow = (lib.hazard_ratio(*LEUKAEMIA, ties=ties) for ties in ("efron", "breslow"))
    found = [efron.estimate[0], efron.lower[0], efron.upper[0], efron.statistic]
    assert found == printed("0.2076 0.0925 0.4659 16.352")
    assert [breslow.estimate[0], breslow.statistic] == printed("0.2211 15.211")


def test_infinite_hazard_ratio():
    with pytest.warns(fs.FastsurvWarning, match="infinite"):
        result = fs.hazard_ratio(*typed("3 4 6", "1 2", "9+", "3.5 5", "0.5+"), verify=True)
    np.testing.assert_equal(result.estimate[[0, 1, 3]], [np.inf, 0, np.nan])
    assert 0 < result.lower[2] < result.estimate[2] < result.upper[2] < np.inf
    assert fs.hazard_ratio(*typed("3 4", "1 2")).statistic == approx(2 * np.log(6))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fs.rmst(*LEUKAEMIA, tau=36), "past the end"),
        (lambda: fs.rmst(*LEUKAEMIA, strata=LEUKAEMIA[2]), "cannot honour strata"),
        (
            lambda: fs.event_rate(*LEUKAEMIA, sample_weight=[1] * 42),
            "cannot honour sample_weight",
        ),
        (lambda: fs.hazard_ratio(*LEUKAEMIA, baseline="x"), "unknown baseline"),
        (lambda: fs.life_table(*LEUKAEMIA, breaks=[2, 9]), "before the first break"),
        (lambda: fs.life_table(*LEUKAEMIA, breaks=[0, 9, 9]), "increasing"),
        (lambda: fs.kaplan_meier(*LEUKAEMIA, conf_level=95), "between 0 and 1"),
        (lambda: fs.kaplan_meier(*LEUKAEMIA, conf_type="loglog"), "log-log"),
        (lambda: fs.kaplan_meier(*LEUKAEMIA).quantile(50), "between 0 and 1"),
        (lambda: fs.kaplan_meier(*LEUKAEMIA).at([1, np.nan]), "missing"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fs.InputError, match=message):
        call()


def test_event_at_time_zero_counts_in_the_variance(lib):
    assert lib.rmst(*typed("0 1 2 3")).std_error[0] ** 2 == approx(5 / 16)


@pytest.mark.parametrize("tied", [901, 902, 903, 904, 900 + 4 * PANEL_SHARE, 8193, 100_001])
def test_efron_sums_on_both_sides_of_the_quadrature(tied):
    counts = [tied - 900, 5, 3, 900, 2, 40]
    fs.hazard_ratio(*typed("1 2 3", "1 2 3"), counts=counts, verify=True)
    fs.hazard_ratio(*typed("1", "1", "0.5 1+"), counts=[tied - 1, 1, 2, 1], verify=True)


def test_efron_does_not_depend_on_the_size_of_the_counts():
    large, huge = (fs.hazard_ratio(*typed("1 3", "2 4"), counts=[n] * 4) for n in (10**7, 10**13))
    assert huge.estimate == approx(large.estimate, rel=1e-5)


def test_those_who_enter_at_the_start_are_at_risk_there():
    km = fs.kaplan_meier([2, 3, 4], [1, 1, 0], entry=[0, 0, 1], verify=True)
    assert km.at([0, 1, 2]).at_risk.tolist() == [2, 2, 3]
    shown = km.plot()
    assert drawn_table(shown)["Number at risk"]["all"][0] == "2"
    shown.figure.clear()
    later = fs.kaplan_meier([2, 3, 4], [1, 1, 0], entry=[0, 0, 2], start_time=1, verify=True)
    assert later.at([0, 1, 3]).at_risk.tolist() == [0, 2, 2]
    mixed = fs.risk_table([0, 5], [1, 1]) + fs.risk_table([2], [1], entry=[0])
    assert fs.kaplan_meier(mixed, verify=True).at(0).at_risk.tolist() == [3]
