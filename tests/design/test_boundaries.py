"""Error-spending bounds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from samples import printed, quietly
from scipy import stats

import fastsurv as fs
from fastsurv._design import crossings, joint

THIRDS = [1 / 3, 2 / 3, 1]
SPENDING = st.sampled_from(
    [
        "obrien-fleming",
        "pocock",
        fs.HwangShihDeCani(-4),
        fs.HwangShihDeCani(0),
        lambda t: 7 * t**3,
        lambda t, alpha: alpha * max(2 * t - 1, 0),
        lambda alpha, t: alpha * t,
    ]
)


@pytest.mark.parametrize(
    ("information", "spending", "values"),
    [
        (THIRDS, "obrien-fleming", "3.710303 2.511427 1.993047"),
        (THIRDS, "pocock", "2.279428 2.294911 2.295940"),
        ([0.5, 0.75, 1], fs.HwangShihDeCani(-4), "2.749966 2.431782 2.011558"),
    ],
)
def test_values_from_rpact(information, spending, values):
    found = quietly(fs.boundaries, information, spending=spending)
    assert found.z == approx([float(own) for own in values.split()], abs=2e-6)
    assert found.nominal_pvalue == approx(stats.norm.sf(found.z))
    assert (found.spent[0], found.spent[-1]) == approx((found.nominal_pvalue[0], 0.025))


@settings(max_examples=settings.default.max_examples // 2)
@given(
    st.lists(st.integers(1, 9), min_size=1, max_size=3, unique=True),
    st.sampled_from([1, 2]),
    st.sampled_from([None, 0.1, 1e-4]),
    SPENDING,
    st.sampled_from([None, 0.3, "obrien-fleming", fs.HwangShihDeCani(-1)]),
    st.sampled_from([None, 9.5]),
)
def test_twin(information, sides, alpha, spending, futility, planned):
    own = {"sides": sides, "alpha": alpha, "spending": spending, "futility": futility}
    fs.boundaries(sorted(information), **own, planned=planned, beta=0.1, verify=True)


def test_one_look_is_the_usual_test():
    found = fs.boundaries([350], sides=2)
    assert [*found.z, found.inflation, found.alpha] == printed("1.959964 1.000000 0.05")


@pytest.mark.parametrize("last", [300, 350, 420])
def test_an_under_or_over_run_keeps_the_bounds_that_were_used(last):
    so_far = quietly(fs.boundaries, [130, 240], planned=350, final=False, futility=0, verify=True)
    found = quietly(fs.boundaries, [130, 240, last], planned=350, verify=True)
    assert found.z[:2] == approx(so_far.z, abs=1e-9)
    assert so_far.spent[-1] < found.spent[-1] == 0.025
    assert found.z == approx(fs.boundaries(np.array([130, 240, last]) / 350).z)
    t = found.information
    correlation = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))
    assert 1 - stats.multivariate_normal(cov=correlation, seed=0).cdf(found.z) == approx(
        0.025, abs=5e-5
    )


def test_a_last_look_far_short_of_the_plan_warns():
    with pytest.warns(fs.FastsurvWarning, match="final=False"):
        fs.boundaries([0.3, 0.6])
    assert quietly(fs.boundaries, [0.3, 0.6], final=True).spent[-1] == 0.025


@pytest.mark.parametrize("t", [[0.001, 0.01, 0.02, 1], [0.999, 1], np.arange(1, 51) / 50])
def test_extreme_looks(t, monkeypatch):
    found = fs.boundaries(t)
    assert 1.959 < found.z[-1] < 2.2
    assert found.z[0] == approx(stats.norm.isf(found.spent[0]))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    monkeypatch.setattr(crossings, "_NODES", nodes)
    monkeypatch.setattr(crossings, "_WEIGHTS", weights)
    assert fs.boundaries(t).z == approx(found.z, abs=1e-8)


def test_futility_does_not_bind():
    plain, futile = fs.boundaries(THIRDS), fs.boundaries(THIRDS, futility=[None, 0.5])
    assert (futile.z == plain.z).all()
    assert futile.futility == approx([np.nan, 0.5, np.nan], nan_ok=True)
    assert futile.inflation > plain.inflation > 1
    assert ["futility" in own.to_frame() for own in (plain, futile)] == [False, True]


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("copies", [1, 2])
def test_bounds_for_any_correlation_agree_on_independent_increments(sides, copies):
    exact = fs.boundaries([0.1, 0.4, 0.7, 1], sides=sides)
    t = np.repeat(exact.information, copies)
    correlation = np.sqrt(np.minimum.outer(t, t) / np.maximum.outer(t, t))
    assert joint.joint_bounds(correlation, exact.spent, sides) == approx(exact.z, abs=2e-3)


@pytest.mark.parametrize(
    ("information", "options", "message"),
    [
        ([0.6, 0.3, 1], {}, "must increase"),
        ([0, 1], {}, "above 0"),
        ([], {}, "from 1 to 50"),
        ([[0.5, 1]], {}, "each of information"),
        ([0.5, 1, 1.5], {}, "look 2 already has all"),
        ([0.9999, 1], {}, "look 2 adds under"),
        ([100, 200], {"final": False}, "planned"),
        (THIRDS, {"sides": 3}, "sides"),
        (THIRDS, {"alpha": 0.95}, "below 0.5"),
        (THIRDS, {"beta": 0.99}, "beta"),
        (THIRDS, {"spending": "obrien fleming"}, "did you mean 'obrien-fleming'"),
        (THIRDS, {"spending": fs.HwangShihDeCani}, "unknown spending"),
        (THIRDS, {"spending": lambda t: 1.5 - t}, "never fall"),
        (THIRDS, {"spending": lambda t: None}, "must give numbers"),
        (THIRDS, {"spending": lambda t, alpha: t}, r"\(1, 0.025\) must be 0.025"),
        (THIRDS, {"futility": [0, 0, 0]}, "each of the 2 interim looks"),
        (THIRDS, {"futility": [0, 3]}, "not below the efficacy bound"),
        (THIRDS, {"futility": 0, "sides": 2}, "test one side"),
        ([0.5], {"futility": "pocock", "final": False}, "all the looks"),
    ],
)
def test_refusals(information, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.boundaries(information, **options)
