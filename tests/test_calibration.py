"""A quick, seeded part of ``make calibrate``."""

import pytest

from calibration import interim, population, tails
from calibration.designs import DESIGNS
from calibration.methods import METHODS
from calibration.run import simulate


@pytest.mark.parametrize(
    ("method", "design"),
    [
        *(("`logrank`", design) for design in "GHLNO"),
        ("`hazard_ratio`", "G"),
        ("`kaplan_meier`", "L"),
        ("`rmst`, difference", "M"),
        ("equal-precision band", "A"),
        ("`cumulative_incidence`", "G"),
        ("time lost, difference", "M"),
        ("cox, score test", "G"),
        ("cox, `standardized`", "O"),
        ("fine_gray, `incidence`", "A"),
        ("Gray, unequal rivals", "D"),
    ],
)
def test_holds_its_level_without_a_warning(method, design):
    cell = simulate(method, design, 500)
    assert cell.holds
    assert cell.errors > 10
    assert cell.warned < 50


@pytest.mark.parametrize(
    ("method", "design"),
    [
        ('`variance="xie-liu"`', "G"),
        ("`rmst`", "P"),
        ("`rmst`", "J"),
        ("incidence, rare cause", "C"),
    ],
)
def test_fails_and_says_so(method, design):
    cell = simulate(method, design, 300)
    assert cell.holds
    assert not cell._replace(silent_errors=cell.errors).holds


def test_corrected_scan_holds_when_carriers_are_followed_longer():
    assert not tails.too_often(tails.pvalues(5.4, 300, 1)["auto"], 0.05)


def test_adjusted_scan_holds_far_out():
    found = tails.adjusted_pvalues(1.35, 5, 20_000)
    assert tails.too_often(found["asymptotic"], 1e-3)
    assert 0.6 < (found["auto"] <= 1e-3).mean() / 1e-3 < 1.3


def test_adjusted_scan_holds_when_carriers_are_at_higher_risk():
    assert not tails.too_often(tails.adjusted_pvalues(1.35, 300, 1, 2)["auto"], 0.05)


@pytest.mark.parametrize("method", METHODS)
def test_every_row_runs(method):
    assert simulate(method, "A", 2).runs == 2


def test_every_design_runs():
    assert all(simulate("`rmst`", design, 2) for design in DESIGNS)


@pytest.mark.parametrize(
    ("method", "design"),
    [("standardised", "a"), ("`net_survival`", "i"), ("`net_logrank`", "m"), ("`crude`", "l")],
)
def test_net_survival_holds_its_level(method, design):
    cell = population.simulate(method, design, 400)
    assert cell.holds
    assert cell.errors > 8
    assert cell.warned < 40


@pytest.mark.parametrize("method", population.METHODS)
def test_every_row_of_net_survival_runs(method):
    assert population.simulate(method, "a", 2).runs == 2


@pytest.mark.parametrize("test", interim.TESTS)
def test_looks_hold_their_size(test):
    cell = interim.size(test, "b", 6000)
    assert interim.holds(cell)
    assert (cell.errors > 240, cell.warned) == (True, 0)
