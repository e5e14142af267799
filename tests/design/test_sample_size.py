"""Sample sizes, expected events, and grids of scenarios."""

import importlib
import json
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from pytest import approx
from samples import quietly
from scipy import special, stats

import fastsurv as fs
from fastsurv._design import plan, search

ARMS = fs.Exponential(median=12), fs.Exponential(median=16)
TRIAL = fs.Trial(n=(250, 250), survival=ARMS, accrual=12, stop_events=350)
DELAYED = ARMS[0], fs.PiecewiseExponential(breaks=[6], rates=np.log(2) / 12 * np.array([1, 0.5]))
LAWS = [
    ARMS,
    DELAYED,
    (fs.Weibull(shape=0.6, scale=10), fs.LogNormal(median=20, sigma=1)),
    fs.Cure(0.3, stats.gamma(2, scale=4)),
    stats.poisson(4),
]


def test_proportional_hazards_need_schoenfelds_events():
    found = quietly(fs.sample_size, TRIAL, rng=1, verify=True)
    assert found.asymptotic == approx(fs.events_needed(0.75), abs=2)
    assert found.events == approx(380, abs=3 * found.size_error)
    assert 3 < found.size_error < 5
    assert (found.trial, found.n) == (replace(TRIAL, stop_events=found.events), (250, 250))
    assert 0.8 <= found.power == fs.power(found.trial, rng=1).power[0] < 0.805
    assert found.expected_events().events[-1] == approx(found.events, abs=0.05)
    assert json.loads(json.dumps(found.to_dict()))["simulated"]["power"] == [found.power]
    assert "theory gives" in repr(found)


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        ({"survival": DELAYED}, {"tests": "maxcombo", "looks": [0.5]}),
        ({"survival": DELAYED, "stop_events": None}, {"looks": [0.5, 1], "tests": fs.Modest(6)}),
        ({"n": (200, 100), "stop_events": 210}, {"solve_for": "n", "looks": [70, 140]}),
        ({"stop_events": None, "stop_time": 30}, {"solve_for": "n", "look_times": [15]}),
        ({"stop_events": None, "stop_time": 30}, {"solve_for": "n", "looks": [200]}),
        ({}, {"solve_for": "n", "tests": fs.RestrictedMean(24), "power": 0.6}),
        ({"competing": ARMS[1], "stop_events": 200}, {"solve_for": "n", "tests": "gray"}),
        ({}, {"looks": [175], "futility": "pocock", "alternative": "less", "power": 0.85}),
        (
            {"strata": {1: 0.9, 2: 0.1}, "survival": {1: ARMS, 2: DELAYED}},
            {"solve_for": "n", "tests": "gehan"},
        ),
        (
            {"n": (99, 50, 50), "survival": (*ARMS, ARMS[1]), "stop_events": 150}
            | {"dropout": None, "competing": None},
            {"solve_for": "n"},
        ),
    ],
)
def test_any_design_gets_its_power_and_theory_is_near(fields, options):
    trial = replace(TRIAL, **fields)
    found = fs.sample_size(trial, n_simulations=2000, rng=0, verify=True, **options)
    assert 0 <= found.power - options.get("power", 0.8) < 0.02
    size = found.events if found.solve_for == "events" else found.patients
    assert size == approx(found.asymptotic, abs=4 * found.size_error + 0.02 * size)
    assert np.divide(found.n, found.patients) == approx(np.divide(trial.n, sum(trial.n)), abs=0.005)


SMALL = fs.Trial(n=(30, 30), survival=(ARMS[0], fs.Exponential(median=36)), stop_events=45)


@pytest.mark.parametrize(("solve_for", "field"), [("events", "events"), ("n", "patients")])
def test_the_twin_finds_much_the_same_size(solve_for, field):
    twin = fs.reference.sample_size(SMALL, solve_for=solve_for, n_simulations=80, rng=0)
    found = fs.sample_size(SMALL, solve_for=solve_for, n_simulations=8000, rng=0)
    assert getattr(twin, field) == approx(getattr(found, field), abs=30 * found.size_error)


def test_the_twin_of_a_grid():
    grid, own = {"stop_events": [8, 40], "alpha": {"loose": 0.2}}, {"tests": ["logrank", "gehan"]}
    twin = fs.reference.power_grid({"a": SMALL}, grid, **own, n_simulations=60, rng=0)
    found = fs.power_grid({"a": SMALL}, grid, **own, rng=0).to_dict()
    assert list(twin.to_dict()) == list(found)
    for name in ("scenario", "stop_events", "alpha", "test", "mean_events"):
        assert getattr(twin, name) == found[name]
    assert twin.power == approx(found["power"], abs=0.19)


def test_looks_and_events_keep_their_proportions():
    found = fs.sample_size(TRIAL, solve_for="n", looks=[70, 175], power=0.9, rng=0)
    assert found.events == np.ceil(0.7 * found.patients)
    assert found.looks == approx(found.events * np.array([0.2, 0.5, 1]), abs=0.5)


def test_sizes_share_their_random_numbers_and_few_are_tried(monkeypatch):
    module, runs = importlib.import_module("fastsurv._design.sample_size"), []
    original = module.simulated
    monkeypatch.setattr(
        module, "simulated", lambda *a, **k: runs.append(original(*a, **k)) or runs[-1]
    )
    monkeypatch.setattr(module, "first_guess", lambda *a: search.first_guess(*a)._replace(size=200))
    found = fs.sample_size(TRIAL, solve_for="n", n_simulations=4000, rng=0)
    assert found.patients == approx(543, abs=3 * found.size_error)  # past the first room for them
    assert len(runs) <= 8
    assert np.corrcoef(runs[0].z[:, 0], runs[1].z[:, 0])[0, 1] > 0.8


@given(
    st.integers(1, 5000), st.integers(1, 5000), st.floats(0.05, 20), st.sampled_from([1000, 10**7])
)
def test_the_search_ends_from_any_start(answer, start, wrong, trials):
    def power(size):
        return special.ndtr(2.8 * np.sqrt(size / (answer - 0.5)) - 1.96)

    target, tried = special.ndtr(0.84), []
    guess = search.Guess(start, 0, wrong * 1.4 / answer)
    found = search.refined(lambda s: tried.append(s) or power(s), guess, target, trials, 5000)
    error = guess._replace(slope=min(wrong, 1) * 1.4 / answer).error(target, trials)
    assert answer <= found.size <= answer + (1 + error) * max(wrong, 1)
    assert found.power >= target
    assert len(tried) < 35


def test_crossing_hazards_take_the_first_size_that_has_the_power():
    early = fs.PiecewiseExponential(breaks=[6], rates=[0.02, 0.09])
    trial = fs.Trial(n=(250, 250), survival=(ARMS[0], early))
    assert fs.sample_size(trial, n_simulations=2000, rng=0).events < 60
    assert fs.power(trial, n_simulations=500, rng=0).power[0] < 0.5


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({}, {"power": 0.99}, 'the most is about 0.89., with 500 events.*solve_for="n"'),
        ({"stop_time": 12}, {}, "Only 125 are expected by stop_time"),
        ({"survival": ARMS[0]}, {"solve_for": "n"}, "about 0.05.*arms differ"),
        ({}, {"alternative": "greater"}, "direction of alternative"),
        ({"survival": (ARMS[0], fs.Exponential(median=12.1))}, {"solve_for": "n"}, "too long"),
        ({}, {"tests": ["logrank", "gehan"]}, "one test"),
        ({}, {"power": 0.04}, "above alpha"),
        ({}, {"power": 80}, "power must be"),
        ({}, {"power": 1 - 1e-7}, "cannot show"),
        ({}, {"solve_for": "patients"}, "solve_for"),
        ({}, {"looks": [200, 100]}, "must increase"),
        ({}, {"tests": fs.RestrictedMean(40), "solve_for": "n"}, "past the follow-up"),
        ({"stop_events": None, "stop_time": 30}, {"looks": [100]}, "shares"),
    ],
)
def test_refusals_come_before_any_simulation(fields, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.sample_size(replace(TRIAL, **fields), n_simulations=10**7, **options)


def test_a_narrow_range_of_sizes_with_the_power_is_found():
    run = {"rng": 1}
    capped = fs.sample_size(replace(TRIAL, stop_time=40), looks=[0.5, 0.85], **run)
    assert capped.events == approx(393, abs=3 * capped.size_error)
    crossing = fs.PiecewiseExponential(breaks=[6], rates=np.log(2) / 12 * np.array([0.63, 1.6]))
    trial = fs.Trial(n=(400, 400), survival=(ARMS[0], crossing))
    assert 135 < fs.sample_size(trial, alpha=0.025, alternative="less", **run).events < 170


def test_a_size_that_a_look_sets_says_so():
    trial = replace(
        TRIAL, n=(100, 100), survival=(ARMS[0], fs.Exponential(median=24)), stop_events=150
    )
    with pytest.warns(fs.FastsurvWarning, match="a smaller trial might .* look 1 is not expected"):
        assert fs.sample_size(trial, look_times=[24], n_simulations=1000, rng=1).power > 0.9


def test_a_power_that_rises_faster_than_in_theory():
    trial, own = replace(TRIAL, n=(400, 400)), {"tests": fs.RestrictedMean(24), "rng": 1}
    found = fs.sample_size(trial, n_simulations=1000, **own)
    assert (found.power < 0.82, found.size_error < 5) == (True, True)


def test_a_grid_with_a_fixed_design_a_flag_and_a_name_of_an_option():
    def design(beta=0):
        return replace(TRIAL, survival=(ARMS[0], fs.Exponential(median=12 / np.exp(beta))))

    grid = {"stratify": [True, False], "beta": [0, -0.4], "looks": [None, [0.5]]}
    found = fs.power_grid(design, grid, spending="pocock", n_simulations=200, rng=0)
    assert (found.power > 0.5).tolist() == (found.beta < 0).tolist()
    assert found.plot().get_xlabel() == "beta"
    pyplot.close("all")


def test_a_target_that_only_simulation_shows_to_be_out_of_reach():
    with pytest.raises(fs.InputError, match="with 500 events"):
        fs.sample_size(TRIAL, power=0.915, rng=0)
    with pytest.raises(TypeError, match="did you mean 'looks'"):
        fs.sample_size(TRIAL, look=[100])


@settings(max_examples=settings.default.max_examples // 3)
@given(
    st.sampled_from(LAWS),
    st.sampled_from([0, 9, fs.PiecewiseAccrual(durations=[2, 1, 9], rates=[3, 0, 1])]),
    st.sampled_from([{}, {"dropout": ARMS}, {"competing": stats.poisson(5), "follow_up": 7}]),
)
def test_expected_events(laws, accrual, others):
    trial = fs.Trial(n=(600, 400), survival=laws, accrual=accrual, stop_time=11, **others)
    found = fs.expected_events(trial, verify=True)
    drawn = fs.simulate(trial, n_simulations=200, rng=0)
    assert (found.date[-1], found.events[-1]) == approx((11, drawn.event.sum() / 200), abs=4.5)
    assert found.patients[-1] == approx(drawn.enrolled.sum() / 200, abs=4.5)


def test_expected_events_in_closed_form():
    rate, dates = 0.1, np.array([0, 5, 12, 30, np.inf])
    trial = fs.Trial(n=(100,), survival=fs.Exponential(rate=rate), accrual=12)
    since = np.minimum(dates, 12)
    share = since / 12 - (np.exp(-rate * (dates - since)) - np.exp(-rate * dates)) / rate / 12
    assert fs.expected_events(trial, dates).events == approx(100 * share, rel=2e-5)
    for bad in (-1, "soon", [], [[1]], np.nan, np.datetime64("2020-01-01")):
        with pytest.raises(fs.InputError, match="dates must be"):
            fs.expected_events(trial, bad)


@pytest.mark.parametrize("test", ["gehan", fs.FlemingHarrington(0, 1), "maxcombo", "rmst"], ids=str)
def test_asymptotic_power_is_near_the_simulated(test):
    trial, rules = replace(TRIAL, survival=DELAYED, stop_events=240), plan.Rules(test)
    theory = plan.asymptotic_power(trial, rules, plan.expectation(trial, rules))
    assert theory == approx(
        fs.power(trial, tests=test, n_simulations=5000, rng=0).power[0], abs=0.03
    )


def test_each_row_of_a_grid_is_a_call_of_power():
    own = {"tests": ["logrank", "gehan"], "n_simulations": 1500, "rng": 2}
    grid = {"n": [(200, 200), (300, 300)], "looks": {"none": None, "half": [0.5]}}
    with ThreadPoolExecutor(2) as pool:
        found = fs.power_grid(TRIAL, grid, **own, executor=pool, verify=True).to_frame()
    assert list(found)[:4] == ["n", "looks", "test", "power"]
    assert found["looks"].tolist() == ["none", "none", "half", "half"] * 2
    expected = fs.power(replace(TRIAL, n=(300, 300)), looks=[0.5], **own)
    assert found["power"][6:].tolist() == expected.power.tolist()
    assert found["mean_events"][6:].tolist() == expected.mean_events.tolist()


def test_a_grid_of_functions_and_its_curves():
    def design(ratio, events):
        return replace(
            TRIAL, survival=(ARMS[0], fs.Exponential(median=12 / ratio)), stop_events=events
        )

    grid = {"ratio": np.array([0.8, 0.6]), "events": range(100, 400, 100)}
    found = fs.power_grid({"$a$": design, "_b": design}, grid, n_simulations=500, rng=0)
    assert (np.diff(found.power.reshape(4, 3)) >= 0).all()
    ax = found.plot("events")
    assert ax.get_xlabel() == "events"
    assert [text.get_text() for text in ax.get_legend().get_texts()][::3] == [
        "$a$, ratio = 0.8",
        "_b, ratio = 0.6",
    ]
    assert ax.lines[3].get_ydata() == approx(found.power[9:])
    assert found.plot().get_xlabel() == "ratio"
    assert [own.get_text() for own in found.plot("scenario").get_xticklabels()] == ["$a$", "_b"]
    pyplot.close("all")


@pytest.mark.parametrize(
    ("design", "grid", "message"),
    [
        (TRIAL, None, "from 1 to 10,000 scenarios"),
        (TRIAL, {"stop_event": [300]}, "did you mean 'stop_events'"),
        (TRIAL, {"stop_events": 300}, "list of values"),
        (TRIAL, {"stop_events": [300, 600]}, "with stop_events = 600: stop_events must"),
        (TRIAL, {"looks": [[100], [400]]}, r"with looks = \(400,\): the last of looks"),
        (TRIAL, {"tests": ["gehan"]}, "cannot be in the grid"),
        (TRIAL, [300], "grid must map"),
        ([TRIAL], {"alpha": [0.05]}, "design must be"),
        (lambda x: x, {"y": [1]}, "do not suit the design function"),
        (lambda x: x, {"x": [1]}, "must be a fastsurv.Trial"),
    ],
)
def test_bad_grids(design, grid, message):
    with pytest.raises(fs.InputError, match=message):
        fs.power_grid(design, grid, n_simulations=10**7)


def test_example(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", str(picture := tmp_path / "a.png"), "1000"])
    quietly(runpy.run_path, str(Path(__file__).parents[2] / "examples" / "power_study.py"))
    assert "By look" in capsys.readouterr().out
    assert picture.stat().st_size > 10_000
    pyplot.close("all")
