"""Trials with a competing cause."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import fastsurv as fs

SLOW, FAST = fs.Exponential(rate=1), fs.Exponential(rate=3)


def test_incidences_follow_the_two_hazards():
    trial = fs.Trial(
        (50_000, 50_000), SLOW, competing=(FAST, None), dropout=SLOW, accrual=1, stop_time=2
    )
    drawn = fs.simulate(trial, rng=0)
    curves = fs.cumulative_incidence(drawn.time[0], drawn.cause[0], drawn.group[0]).at(0.5)
    gone = 1 - np.exp([-2, -0.5])
    assert curves.incidence == approx([gone[0] / 4, 3 * gone[0] / 4, gone[1], 0], abs=0.007)
    assert (drawn.event == (drawn.cause == 1)).all()
    assert list(drawn.to_frame())[-1] == "cause"


@pytest.mark.parametrize(
    "design",
    [
        {"survival": SLOW, "competing": (FAST, SLOW), "stop_events": 12, "accrual": 1},
        {"survival": fs.Cure(0.5, SLOW), "competing": SLOW},
        {
            "survival": stats.geom(0.3),
            "competing": stats.geom(0.3),
            "dropout": stats.geom(0.2),
            "follow_up": 3,
        },
        {"survival": SLOW, "follow_up": 1},
    ],
)
def test_power_analyses_the_simulated_trials(design):
    trial, own = fs.Trial((30, 30), **design), {"n_simulations": 8, "rng": 1, "verify": True}
    found = fs.power(trial, tests=["gray", "logrank", fs.Gray(1), "maxcombo"], **own)
    drawn = fs.simulate(trial, **own)
    assert found.tests[::2] == ("gray", "gray(1)")
    assert found.n_events.tolist() == drawn.event.sum(axis=1).tolist()
    for z, *data in zip(found.z, drawn.time, drawn.cause, drawn.group, strict=True):
        tests = (
            fs.gray_test(*data, cause=1),
            fs.logrank(*data, cause=1),
            fs.gray_test(*data, cause=1, rho=1),
        )
        assert z[:3] == approx([test.z for test in tests])


def test_a_competing_hazard_moves_the_incidence_but_not_the_hazard():
    trial = fs.Trial((150, 150), SLOW, competing=(SLOW, FAST), follow_up=2)
    gray, logrank = fs.power(trial, tests=["gray", "logrank"], n_simulations=4000, rng=0).power
    assert (gray > 0.85, logrank) == (True, approx(0.05, abs=0.012))


def test_refusals():
    with pytest.raises(fs.InputError, match="no restricted mean"):
        fs.power(fs.Trial((9, 9), SLOW, competing=SLOW), tests="rmst")
    with pytest.raises(fs.InputError, match="competing has 3 distributions for 2 arms"):
        fs.Trial((9, 9), SLOW, competing=[SLOW] * 3)
    with pytest.raises(fs.InputError, match="rho"):
        fs.Gray("1")


def test_coarse_times_are_pointed_out():
    trial = fs.Trial((30, 30), (stats.geom(0.9), stats.geom(0.05, 1)), competing=stats.geom(0.5))
    with pytest.warns(fs.FastsurvWarning, match="coarse times"):
        fs.power(trial, tests="gray", n_simulations=20, rng=0, verify=True)
