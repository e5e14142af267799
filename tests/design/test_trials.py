"""Batches, simulated trials and power."""

import tracemalloc

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import MIX, WEIGHTS, registry, studies
from scipy import stats

import fastsurv as fs
from fastsurv._studies import batch

ARMS = fs.Exponential(median=12), fs.Exponential(median=16)
TRIAL = fs.Trial(n=(250, 250), survival=ARMS, accrual=12, stop_events=350)
LAWS = [
    (fs.Exponential(rate=0.1), stats.expon(scale=10).cdf),
    (fs.Exponential(mean=10), stats.expon(scale=10).cdf),
    (fs.Weibull(shape=2, scale=9), stats.weibull_min(2, scale=9).cdf),
    (fs.Weibull(shape=0.5, median=9), lambda t: 1 - 0.5 ** np.sqrt(t / 9)),
    (fs.LogNormal(median=7, sigma=0.8), stats.lognorm(0.8, scale=7).cdf),
    (
        fs.PiecewiseExponential(breaks=[2, 5], rates=[0.1, 0, 0.3]),
        lambda t: 1 - np.exp(-0.1 * np.minimum(t, 2) - 0.3 * np.maximum(t - 5, 0)),
    ),
    (fs.Cure(0.3, fs.Exponential(mean=4)), lambda t: 0.7 * stats.expon(scale=4).cdf(t)),
    (stats.gamma(3, scale=2), stats.gamma(3, scale=2).cdf),
    (stats.geom(0.1), stats.geom(0.1).cdf),
]


@given(studies(most=60), st.sampled_from(WEIGHTS), st.sampled_from([5, 10**6]))
def test_long_batch_against_the_reference(study, weight, block):
    data, options = study
    replicate = np.random.default_rng(0).choice(list("abcd"), data[0].size)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "RECORDS_PER_BLOCK", block)
        fs.logrank_batch(*data, replicate=replicate, weight=weight, verify=True, **options)


@pytest.mark.parametrize("block", [50, 10**6])
def test_wide_batch_broadcasts_and_carries_on(monkeypatch, block):
    monkeypatch.setattr(batch, "RECORDS_PER_BLOCK", block)
    time, event, _ = (column.reshape(6, 40) for column in registry(240))
    group, strata = pd.Categorical(["x", "a"] * 20, ["x", "a"]), np.arange(40) // 20
    event[1], time[3], time[4, 5] = False, np.nan, np.nan
    options = {"strata": strata, "nan_policy": "omit", "weight": "gehan", "alternative": "less"}
    with pytest.warns(fs.FastsurvWarning, match="2 of 6 data sets"):
        result = fs.logrank_batch(time, event, group, verify=True, **options)
    assert (result.no_information.tolist(), result.n_dropped) == ([0, 1, 0, 1, 0, 0], 41)
    assert result.pvalue[4] == approx(fs.logrank(time[4], event[4], group, **options).pvalue)
    with pytest.raises(fs.InputError, match=r"time, data set 3, row 0: .*missing"):
        fs.logrank_batch(time, event, group)
    with pytest.raises(fs.InputError, match="shape"):
        fs.logrank_batch(time, event[:2], group)


def test_long_batch_reports_a_data_set_that_lost_every_row():
    frame = pd.DataFrame(
        {"t": [*MIX[0], None], "e": [*MIX[1], True], "g": [*MIX[2], 0], "r": ["b"] * 8 + ["a"]}
    )
    result = fs.logrank_batch(
        "t", "e", "g", replicate="r", data=frame, nan_policy="omit", verify=True
    )
    assert (list(result.replicate), list(result.statistic)) == (["a", "b"], approx([0, 2.244326]))


@pytest.mark.parametrize(("law", "cdf"), LAWS)
def test_survival_laws(law, cdf):
    trial = fs.Trial(n=(20,), survival=law, follow_up=30)
    drawn = fs.simulate(trial, n_simulations=2500, rng=0, verify=True)
    times = np.array([1, 3, 6, 12, 25])
    assert [np.mean(drawn.event & (drawn.time <= t)) for t in times] == approx(
        cdf(times), abs=0.008
    )


@given(
    st.sampled_from(LAWS[:7]),
    st.sampled_from([0, 6, fs.PiecewiseAccrual(durations=[2, 1, 8], rates=[1, 0, 3])]),
    st.sampled_from([None, (None, fs.Exponential(mean=9))]),
    st.sampled_from(
        [
            {"stop_time": 7},
            {"stop_events": 12},
            {"stop_events": 22},
            {"follow_up": 5},
            {"stop_time": 9, "stop_events": 9},
        ]
    ),
    st.sampled_from(["two-sided", "less"]),
)
def test_simulation_and_power_against_the_reference(law, accrual, dropout, stop, alternative):
    trial = fs.Trial(
        n=(10, 14), survival=(law[0], ARMS[0]), accrual=accrual, dropout=dropout, **stop
    )
    fs.simulate(trial, n_simulations=2, rng=5, verify=True)
    tests = ["gehan", "maxcombo", "rmst", fs.RestrictedMean(4)]
    fs.power(trial, n_simulations=2, tests=tests, alternative=alternative, rng=5, verify=True)


def test_accrual_and_stopping():
    accrual = fs.PiecewiseAccrual(durations=[4, 4], rates=[1, 3])
    early = fs.simulate(
        fs.Trial(n=(100, 100), survival=ARMS, accrual=accrual, stop_time=6),
        n_simulations=300,
        rng=0,
    )
    assert early.enrolled.mean() == approx(10 / 16, abs=0.01)
    assert not early.time[~early.enrolled].any()
    assert (fs.simulate(TRIAL, n_simulations=500, rng=0).event.sum(axis=1) == 350).all()
    with pytest.warns(fs.FastsurvWarning, match="ran out of patients"):
        short = fs.simulate(
            fs.Trial(n=(9, 9), survival=fs.Cure(0.5, ARMS[0]), stop_events=18), rng=0
        )
    assert np.isfinite(short.time).all()


def test_power_analyses_the_trials_that_simulate_returns():
    drawn = fs.simulate(TRIAL, n_simulations=2500, rng=4, workers=1)
    runs = [
        fs.power(TRIAL, n_simulations=2500, rng=4, workers=w, tests=["gehan", "maxcombo"])
        for w in (1, 3)
    ]
    assert runs[0].pvalue.tobytes() == runs[1].pvalue.tobytes()
    assert runs[0].z[:, 0] == approx(
        fs.logrank_batch(drawn.time, drawn.event, drawn.group, weight="gehan").z
    )
    assert runs[0].pvalue[2499, 1] == approx(
        fs.maxcombo(drawn.time[2499], drawn.event[2499], drawn.group[2499]).pvalue, rel=0.01
    )
    assert np.array_equal(fs.simulate(TRIAL, n_simulations=5, rng=4).time, drawn.time[:5])


def test_power_and_schoenfeld_agree():
    assert fs.power(TRIAL, n_simulations=20_000, rng=1).power[0] == approx(0.77, abs=0.012)
    events = fs.events_needed(0.75, power=0.9, verify=True)
    assert events == 508
    trial = fs.Trial(n=(400, 400), survival=ARMS, accrual=12, stop_events=events)
    assert fs.power(trial, n_simulations=10_000, rng=1).power[0] == approx(0.9, abs=0.012)


def test_every_test_holds_its_size():
    null = fs.Trial(
        n=(150, 150), survival=ARMS[0], accrual=12, stop_time=30, dropout=fs.Exponential(mean=80)
    )
    result = fs.power(
        null,
        n_simulations=5000,
        tests=["logrank", fs.Modest(6), "maxcombo", fs.RestrictedMean(18)],
        rng=0,
    )
    assert result.power == approx(0.05, abs=0.012)
    three = fs.power(
        fs.Trial(n=(80, 80, 80), survival=ARMS[0]), n_simulations=5000, rng=0, verify=True
    )
    assert three.power == approx(0.05, abs=0.012)


def test_memory_of_power_does_not_follow_the_records():
    fs.power(TRIAL, n_simulations=10)
    peaks = []
    for n_simulations in (5000, 30_000):
        tracemalloc.start()
        fs.power(TRIAL, n_simulations=n_simulations, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 200 * 25_000  # bytes a trial, whose 500 records would take 5,000


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fs.Exponential(median=1, rate=1), "exactly one"),
        (lambda: fs.Weibull(shape=-1, scale=1), "shape"),
        (lambda: fs.PiecewiseExponential(breaks=[1], rates=[1]), "one more rate"),
        (lambda: fs.Trial(n=500, survival=ARMS), "each of"),
        (lambda: fs.Trial(n=(5, 5, 5), survival=ARMS), "2 distributions for 3 arms"),
        (lambda: fs.Trial(n=(5, 5), survival=12), "must be Exponential"),
        (lambda: fs.Trial(n=(5, 5), survival=stats.norm(5)), "at least 0"),
        (lambda: fs.Trial(n=(5, 5), survival=ARMS, stop_events=11), "stop_events"),
        (lambda: fs.Trial(n=(5, 5), survival=fs.Cure(0.2, ARMS[0])), "never leave"),
        (lambda: fs.simulate(TRIAL, n_simulations=10**7), "at most"),
        (lambda: fs.power(TRIAL, tests=["gehan", "wilcoxon"]), "distinct names"),
        (lambda: fs.events_needed(1), "differ from 1"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(fs.InputError, match=message):
        make()


def test_njit_logrank_inside_compiled_code():
    @numba.njit
    def study(time, event, group):
        return fs.njit_logrank(time, event, group)

    time, event, group = registry(300, whole=True)
    expected = fs.reference.logrank(time, event, group)
    assert study(time, event, group) == approx((expected.z, expected.pvalue))
    assert study(time[:0], event[:0], group[:0]) == study(time, event, 0 * group) == (0, 1)
    for bad in ((time[1:], event, group), (-time, event, group), (time, event, group + 1)):
        with pytest.raises(ValueError, match="must be"):
            study(*bad)
