"""Trials with interim looks, and with strata."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from samples import quietly
from scipy import stats

import fastsurv as fs
from fastsurv._design import analyses, generate, plan
from fastsurv._kernels import trials

ARMS = fs.Exponential(median=12), fs.Exponential(median=16)
TRIAL = fs.Trial(n=(250, 250), survival=ARMS, accrual=12, stop_events=350)
NULL = replace(TRIAL, survival=ARMS[0])
LESS = {"alpha": 0.025, "alternative": "less"}
LOOKS = [117, 233]
LATE = fs.FlemingHarrington(0, 1)
STRATA = {
    "strata": {"low": 2, "high": 1},
    "survival": {"high": fs.Weibull(shape=2, median=3), "low": ARMS},
    "dropout": {"low": None, "high": (fs.Exponential(mean=20), None)},
}


@settings(max_examples=settings.default.max_examples // 2)
@given(
    st.sampled_from([{}, STRATA, {"competing": ARMS[1]}, {"survival": stats.geom(0.1)}]),
    st.sampled_from([0, 9, fs.PiecewiseAccrual(durations=[2, 9], rates=[3, 1])]),
    st.sampled_from([{"stop_events": 20}, {"stop_time": 18}, {"stop_events": 18, "stop_time": 16}]),
    st.sampled_from([{}, {"looks": [6, 12]}, {"look_times": [5, 9]}]),
    st.sampled_from(["two-sided", "greater", "less"]),
    st.sampled_from([None, 0.4]),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_twin(laws, accrual, stop, looks, alternative, futility, stratify, seed):
    trial = fs.Trial(**{"n": (19, 24), "survival": ARMS, "accrual": accrual} | laws | stop)
    own = looks | {"spending": "pocock", "futility": futility} if looks else {}
    tests = ["logrank", "gehan", LATE, "maxcombo", "gray" if "competing" in laws else "rmst"]
    own |= {"tests": tests, "alpha": 0.3, "alternative": alternative, "stratify": stratify}
    fs.simulate(trial, n_simulations=2, look=6, look_time=7, rng=seed, verify=True)
    try:
        fs.power(trial, n_simulations=3, **own, rng=seed, verify=True)
    except fs.InputError as error:
        assume("add under 0.1%" not in str(error))
        raise


def test_the_asymptotic_figures():
    """From rpact: 0.016, 0.362 and 0.385 by look, and 304 events on average."""
    found = quietly(fs.power, TRIAL, looks=[1 / 3, 2 / 3, 1], n_simulations=40_000, rng=1, **LESS)
    assert found.stopped[0] == approx([0.016, 0.362, 0.385], abs=0.008)
    assert found.power == approx(found.stopped.sum(axis=1))
    assert found.mean_events == approx([304], abs=1.5)
    assert found.look_events.tolist() == [117, 233, 350]
    assert found.efficacy_bounds[0] == approx(fs.boundaries([117, 233, 350]).z)
    rules = plan.Rules(looks=LOOKS, **LESS)
    assert plan.asymptotic_power(TRIAL, rules, plan.expectation(TRIAL, rules)) == approx(
        0.762, abs=0.005
    )


def test_the_reference_runs_by_itself():
    small = replace(
        TRIAL, n=(30, 30), survival=(ARMS[0], fs.Exponential(median=30)), stop_events=40
    )
    own = {"looks": [20], "futility": 0, "spending": "pocock", "rng": 0, **LESS}
    twin, found = fs.reference.power(small, n_simulations=150, **own), fs.power(small, **own)
    assert twin.stopped == approx(found.stopped, abs=0.13)
    assert twin.efficacy_bounds == approx(found.efficacy_bounds, abs=1e-5)
    assert twin.look_times == approx(found.look_times, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "looks"), [("look", [117, 233]), ("look_time", [10, 18])], ids=["events", "dates"]
)
def test_power_stops_the_trials_that_simulate_shows(name, looks):
    run = {"n_simulations": 1500, "rng": 3}
    found = fs.power(TRIAL, tests=["gehan", LATE], **{f"{name}s": looks}, futility=0, **LESS, **run)
    seen = [fs.simulate(TRIAL, **{name: own}, **run) for own in (*looks, None)]
    for j, weight in enumerate(("gehan", LATE)):
        z = -np.array([fs.logrank_batch(s.time, s.event, s.group, weight=weight).z for s in seen]).T
        rejects = z >= found.efficacy_bounds[j]
        look = (rejects | (z < [0, 0, np.inf])).argmax(axis=1)
        at = np.arange(1500), look
        assert (found.look[:, j] == look + 1).all()
        assert (found.rejected[:, j] == rejects[at]).all()
        assert found.z[:, j] == approx(-z[at])
        assert found.futile[j] == approx(
            [*(((look == k) & ~rejects[at]).mean() for k in (0, 1)), 0]
        )
        assert found.mean_duration[j] == approx(np.array([s.duration for s in seen]).T[at].mean())
        assert found.mean_patients[j] == approx(
            np.array([s.enrolled.sum(1) for s in seen]).T[at].mean()
        )


def test_a_weighted_tests_information_is_its_variance():
    large = replace(TRIAL, n=(50_000, 50_000), stop_events=70_000)
    seen = [fs.simulate(large, look=own, rng=0) for own in (23_400, 46_600, None)]
    each = [
        fs.logrank(s.time[0], s.event[0], s.group[0], weight=LATE).covariance[1, 1] for s in seen
    ]
    found = fs.power(TRIAL, tests=LATE, looks=LOOKS, n_simulations=1)
    assert found.information[0] == approx(np.divide(each, each[-1]), rel=0.02)


@pytest.mark.parametrize(
    "test", ["gehan", "rmst", fs.RestrictedMean(9), "gray", "maxcombo"], ids=str
)
@pytest.mark.parametrize("laws", [{}, STRATA | {"survival": {"high": ARMS[1], "low": ARMS[0]}}])
def test_the_correlations_between_looks_are_those_of_simulated_trials(test, laws):
    trial = replace(NULL, **laws, accrual=30, stop_events=None, stop_time=30)
    trial = replace(trial, competing=ARMS[0]) if test == "gray" else trial
    (own,) = plan.Plan.of(trial, plan.Rules(test, look_times=[13, 20])).bounds
    tests = list(fs.MaxCombo().weights) if test == "maxcombo" else test
    z = [
        fs.power(replace(trial, stop_time=date), tests=tests, n_simulations=3000, rng=0).z
        for date in (13, 20, 30)
    ]
    assert own.correlation == approx(np.corrcoef(np.hstack(z).T), abs=0.045)


def test_ways_to_give_the_same_looks():
    run = {"n_simulations": 300, "rng": 0}
    expected = fs.power(TRIAL, looks=[175], **run).z
    for trial, looks in (
        (TRIAL, [175, 350]),
        (TRIAL, 0.5),
        (TRIAL, np.array([0.5, 1])),
        (replace(TRIAL, stop_events=None), (175.0, 350)),
    ):
        assert (fs.power(trial, looks=looks, **run).z == expected).all()
    assert (
        fs.simulate(TRIAL, look=0.5, verify=True).event.sum(),
        fs.simulate(TRIAL, look=175.0).event.sum(),
    ) == (175, 175)
    alone, plain = fs.power(TRIAL, looks=[350], **run), fs.power(TRIAL, **run)
    assert (alone.power == plain.power).all()


def test_a_look_before_tau_spends_nothing():
    found = fs.power(TRIAL, tests=fs.RestrictedMean(15), looks=LOOKS, futility=0, **LESS, rng=0)
    assert (found.information[0, 0], found.efficacy_bounds[0, 0]) == (0, np.inf)
    assert (found.look > 1).all()
    assert found.efficacy_bounds[0, 1:] == approx(fs.boundaries(found.information[0, 1:]).z)


def test_a_trial_that_ends_first_skips_the_look():
    with pytest.warns(fs.FastsurvWarning, match="end before their last interim look"):
        found = fs.power(TRIAL, look_times=[29.5], futility=1.9, **LESS, rng=0, verify=True)
    assert found.n_events.max() == 350
    assert (found.duration[found.look == 1] == 29.5).all()
    assert (found.duration[found.look == 2] < 29.5).any()


def test_an_early_look_that_spends_much_warns():
    own = {"n_simulations": 10, "spending": "pocock"}
    quietly(fs.power, TRIAL, looks=[31], **own)
    quietly(fs.power, TRIAL, looks=[29], n_simulations=10)
    with pytest.warns(fs.FastsurvWarning, match="can reject too often"):
        fs.power(TRIAL, looks=[29], **own)


def test_a_one_sided_restricted_mean_of_unequal_arms_warns():
    own = {"tests": fs.RestrictedMean(12), "n_simulations": 10, **LESS}
    quietly(fs.power, replace(NULL, n=(375, 125)), **own)
    with pytest.warns(fs.FastsurvWarning, match="only 55 events before tau"):
        fs.power(replace(NULL, n=(390, 110)), **own)


@pytest.mark.process
def test_any_workers_or_executor_give_the_same():
    own = {"looks": LOOKS, "spending": lambda t: t**2, "n_simulations": 5000, "rng": 0}
    trial = replace(TRIAL, **STRATA)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        runs = [
            fs.power(trial, **own, **run)
            for run in ({"workers": 1}, {"workers": 3}, {"executor": pool})
        ]
    assert len({run.z.tobytes() for run in runs}) == 1


def test_the_result_prints_and_pickles():
    found = fs.power(TRIAL, tests={"<b>": "logrank", "late": LATE}, looks=LOOKS, n_simulations=50)
    assert "By look" in repr(pickle.loads(pickle.dumps(found)))
    assert "<b></td>" not in found._repr_html_()
    assert (found.to_frame().shape, found.by_look().to_frame().shape) == ((2, 7), (6, 9))
    assert found.to_dict()["stopped"] == found.stopped.tolist()


def test_strata_have_their_own_survival_and_fixed_sizes():
    trial = fs.Trial(n=(3000, 1500), **STRATA)
    drawn = fs.simulate(trial, rng=0).to_frame()
    assert drawn.value_counts(["group", "stratum"]).tolist() == [2000, 1000, 1000, 500]
    km = fs.kaplan_meier("time", "event", ["group", "stratum"], data=drawn)
    assert km.quantile(0.5).estimate == approx([3, 12, 3, 16], rel=0.1)
    assert replace(trial, n=(30, 30)).survival == trial.survival


def test_the_test_is_stratified_unless_asked():
    trial, run = replace(TRIAL, **STRATA), {"n_simulations": 3, "rng": 0}
    drawn = fs.simulate(trial, **run).to_frame()
    for strata in ("stratum", None):
        batch = fs.logrank_batch(
            "time", "event", "group", data=drawn, replicate="replicate", strata=strata
        )
        assert fs.power(trial, stratify=bool(strata), **run).z[:, 0] == approx(batch.z)


def test_planted_fault_is_caught(monkeypatch):
    monkeypatch.setattr(plan, "efficacy_bounds", lambda t, *_: 2 / np.sqrt(t))
    with pytest.raises(fs.VerificationError, match="efficacy_bounds"):
        fs.power(TRIAL, looks=LOOKS, n_simulations=3, verify=True)
    monkeypatch.undo()
    monkeypatch.setattr(
        "fastsurv._design.generate.cut", lambda a, b, dates, d: trials.cut(a, b, dates - 0.1, d)
    )
    with pytest.raises(fs.VerificationError):
        fs.power(TRIAL, looks=LOOKS, n_simulations=3, verify=True)


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({}, {"looks": [233, 117]}, "looks must increase"),
        ({}, {"look_times": [12, 12]}, "look_times must increase"),
        ({}, {"looks": [117, 400]}, "past stop_events = 350"),
        ({"stop_events": None}, {"looks": [117, 600]}, "more than 500 patients"),
        ({"stop_time": 20}, {"look_times": [12, 24]}, "past stop_time = 20"),
        ({}, {"look_times": [12, 40]}, "look 2 is not expected .* ends at 30.4"),
        ({"stop_time": 12}, {"looks": [200]}, "look 1 is not expected"),
        ({}, {"looks": [100.5]}, "whole numbers"),
        ({}, {"looks": [0.5, 0.5001]}, "too few"),
        ({"stop_events": None}, {"looks": [0.5]}, "shares of stop_events"),
        ({}, {"looks": LOOKS, "look_times": [12]}, "not both"),
        ({}, {"futility": 0}, "need looks"),
        ({}, {"spending": "pocock"}, "need looks"),
        ({}, {"looks": LOOKS, "futility": 0}, "test one side"),
        ({}, {"looks": LOOKS, "futility": [0], **LESS}, "each of the 2 interim looks"),
        ({}, {"looks": LOOKS, "futility": "pocock", "tests": "maxcombo"}, "as values"),
        ({}, {"looks": LOOKS, "tests": fs.RestrictedMean(40)}, "past the follow-up"),
        (
            {},
            {"looks": LOOKS, "tests": fs.RestrictedMean(3)},
            "after look 2 is expected to add under",
        ),
        (
            {"n": (200,) * 3, "survival": ARMS[0], "dropout": None, "competing": None},
            {"looks": LOOKS},
            "exactly two",
        ),
    ],
)
def test_bad_designs_are_refused_at_once(fields, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.power(replace(TRIAL, **fields), n_simulations=10**7, **options)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"survival": {"a": ARMS}}, "strata must map those same labels"),
        ({"survival": {"a": ARMS}, "strata": {"a": 1, "b": 1}}, "those same labels"),
        ({"strata": [0.5, 0.5]}, "strata must map each"),
        ({"strata": {"a": 1, "b": 0}}, "each share"),
        ({"strata": {"a": 1, "b": 0.001}}, "none for the stratum 'b'"),
    ],
)
def test_bad_strata(fields, message):
    with pytest.raises(fs.InputError, match=message):
        replace(TRIAL, **fields)


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"survival": stats.geom(0.1), "accrual": 0},
        {"survival": stats.poisson(1), "follow_up": 2, "stop_events": 300},
        {"survival": fs.Weibull(shape=0.02, scale=1)},
        {"survival": fs.LogNormal(median=9, sigma=3e-5)},
        {"survival": fs.Cure(0.3, ARMS[0])},
        {"competing": ARMS[1], "stop_events": 200},
        {"n": (analyses.MAX_PLAIN // 2,) * 2, "stop_events": 7000},
        {"n": (analyses.MAX_PLAIN // 2 + 1,) * 2, "stop_events": 7000},
    ],
)
def test_the_short_cuts_for_the_plain_test_are_exact(fields, monkeypatch):
    trial = replace(TRIAL, **fields)
    own = {"looks": [0.3, 0.6], "n_simulations": 200_000 // sum(trial.n), "rng": 0}
    fast = fs.power(trial, **own)
    monkeypatch.setattr(analyses, "MAX_PLAIN", 0)
    monkeypatch.setattr("fastsurv._design.generate.ranked", lambda *_: False)
    slow = fs.power(trial, **own)
    assert fast.z == approx(slow.z, abs=1e-11)
    assert (fast.duration == slow.duration).all()


@pytest.mark.parametrize("crowd", [trials.CROWD, trials.CROWD + 1])
def test_dates_in_a_crowded_bucket(crowd):
    dates = np.append(1 + np.random.default_rng(0).random(crowd) / 100, [0.5, 3, np.inf])
    ranks = np.array([1, 20, crowd + 2, crowd + 3])
    found = generate._dates_of(dates[None].copy(), ranks)
    assert found.ravel().tolist() == np.sort(dates)[ranks - 1].tolist()
