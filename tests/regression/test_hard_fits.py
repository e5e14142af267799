"""Data on which a fit can go wrong, and both sides of each choice of route."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import ALL_OPTIONS, cohort, competing, quietly, studies, with_causes

import fastsurv as fs
from fastsurv._passes.regression import likelihood, routes
from fastsurv._regression import fitting, study


def with_column(n, name, make, **options):
    found = cohort(n, **options)
    found["covariates"][name] = make(found | found["covariates"])
    return found


def covariates_for(group, seed):
    rng = np.random.default_rng(seed)
    return {"arm": group.astype(str), "size": rng.normal(size=group.size)}, rng.normal(
        size=group.size
    )


def everything(fit, profile, label):
    if np.isfinite(fit.coef).all():
        for kind in ("martingale", "deviance", "score", "schoenfeld"):
            fit.residuals(kind)
        return (
            fit.ph_test(),
            fit.concordance(),
            fit.survival(profile),
            fit.standardized(label, times=[3, 40]),
        )
    return None


@given(studies(most=60), st.sampled_from(["efron", "breslow"]), st.integers(0, 99))
def test_cox_equals_its_twin(case, ties, seed):
    (time, event, group), options = case
    x, offset = covariates_for(group, seed)
    fit = fs.cox(
        time, event, x, ties=ties, offset=offset if seed % 2 else None, verify=True, **options
    )
    assert fit.lr_statistic >= 0
    everything(fit, [fit.baselines["arm"], 0.5], "arm")


@given(
    competing(most=60, options=[o for o in ALL_OPTIONS if o not in ("entry", "horizon")]),
    st.integers(0, 99),
)
def test_fine_gray_equals_its_twin(case, seed):
    (time, cause, group), options = case
    fit = fs.fine_gray(time, cause, covariates_for(group, seed)[0], cause=1, verify=True, **options)
    assert fit.n_events > 0
    everything(fit, [fit.baselines["arm"], 0.5], "arm")


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-150), (0, 1e150), (1e15, 1e6)])
def test_any_origin_and_unit(shift, scale):
    own = with_column(500, "age", lambda d: np.round(d["age"]))
    plain = fs.cox(**own)
    own["covariates"]["age"] = shift + scale * own["covariates"]["age"]
    fit = quietly(fs.cox, **own)
    assert [fit.coef[0] * scale, *fit.z] == pytest.approx([plain.coef[0], *plain.z], rel=1e-9)


@pytest.mark.parametrize("n", [600, 60_000])
def test_strata_far_apart(n):
    own = cohort(n, "strata")
    plain = fs.cox(**own)
    own["covariates"]["age"] += 1e7 * own["strata"]
    assert quietly(fs.cox, **own).z == pytest.approx(plain.z, rel=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda d: 0.1 * d["age"] - 3 * d["smoker"],
            "'more' is collinear with 'age', 'smoker', so",
        ),
        (lambda d: d["stage"] == "I", "'more' is collinear with 'stage: II', 'stage: III', so"),
        (lambda d: 0 * d["age"] + 0.1, "'more': constant"),
        (lambda d: np.full(d["age"].size, "all"), "'more: all': constant"),
    ],
)
@pytest.mark.parametrize("n", [400, 200_000])
def test_aliased_columns_are_named_and_left_out(make, message, n):
    with pytest.warns(fs.FastsurvWarning, match=message):
        fit = fs.cox(**with_column(n, "more", make), verify=n < 1000)
    without = fs.cox(**cohort(n))
    assert [*fit.coef, fit.df] == pytest.approx([*without.coef, np.nan, 4], nan_ok=True)
    assert fit.ph_test().global_statistic == pytest.approx(without.ph_test().global_statistic)


def test_nearly_collinear_columns_are_kept():
    own = with_column(2000, "more", lambda d: d["age"] + 1e-3 * np.sin(np.arange(2000)))
    assert np.isfinite(quietly(fs.cox, **own, verify=True).coef).all()


@pytest.mark.parametrize("options", [(), ("entry",), ("sample_weight", "strata")], ids=str)
@pytest.mark.parametrize("n", [400, 200_000])
@pytest.mark.parametrize(("label", "expected"), [("IV", [-np.inf]), ("0", [np.inf] * 3)])
def test_a_level_with_no_events(label, expected, n, options):
    own = cohort(n, *options)
    x, spared = own["covariates"], ~own["event"] & (np.arange(n) % 5 == 0)
    rest = fs.cox(**own, where=~spared)
    x["stage"] = np.where(spared, label, x["stage"])
    with pytest.warns(fs.FastsurvWarning, match="'stage: I.* is infinite"):
        fit = fs.cox(**own, verify=n < 1000)
    infinite = np.isinf(fit.coef)
    assert fit.coef[infinite].tolist() == expected
    assert (fit.lower[infinite] == 0).all()
    assert np.isinf(fit.upper[infinite]).all()
    assert np.isnan([*fit.pvalue[infinite], fit.wald_pvalue]).all()
    assert fit.coef[[0, -1]] == pytest.approx(rest.coef[[0, -1]], rel=1e-5)
    assert fit.std_error[[0, -1]] == pytest.approx(rest.std_error[[0, -1]], rel=1e-5)


@pytest.mark.parametrize("n", [6, 300, 50_000])
def test_a_number_that_orders_the_deaths(n):
    time = np.random.default_rng(0).exponential(size=n)
    with pytest.warns(fs.FastsurvWarning, match="'x0' is infinite"):
        assert fs.cox(time, time > 0, time).coef.tolist() == [-np.inf]


def test_a_huge_effect_in_a_small_group_is_finite():
    time, x = np.arange(1.0, 5001), np.isin(np.arange(5000), [0, 1, 2, 3, 5])
    assert 7 < fs.cox(time, time > 0, x, verify=True).coef[0] < 10


@pytest.mark.parametrize("value", [-1e6, 1e3, 1e6, 1e12, 1e200])
def test_an_outlier_gets_the_right_answer_or_is_named(value):
    own = cohort(500, whole=False)
    first = np.where(own["event"], own["time"], np.inf).argmin()
    rest = fs.cox(**own, where=np.arange(500) != first)
    own["covariates"]["age"][first] = value
    if value < 1e6:
        fit = quietly(fs.cox, **own, verify=True)
        assert value < 0 or fit.coef == pytest.approx(rest.coef, rel=1e-6)
    else:
        with pytest.raises(fs.InputError, match=r"age.* so far from its others"):
            fs.cox(**own)


def test_no_events():
    own = cohort(50)
    with pytest.warns(fs.FastsurvWarning, match="no events"):
        fit = fs.cox(**own | {"event": np.zeros(50, bool)}, verify=True)
    assert (fit.df, fit.lr_pvalue, np.isnan(fit.coef).all()) == (0, 1, True)


ROUTES = {
    "in place": {(study, "_SUMS_IN_CACHE"): 1 << 30},
    "in order": {(study, "_SUMS_IN_CACHE"): 0, (study, "_RECORDS_PER_ROW"): 1 << 30},
    "sampled": {(fitting, "SAMPLED_FROM"): 1000},
    "at once": {(study, "count_table"): lambda *_: None, (likelihood, "SMALL_WORK"): 1 << 40},
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    "options",
    [("offset",), ("strata", "entry", "counts"), ("strata", "sample_weight", "cluster")],
    ids=str,
)
def test_routes_agree(route, options, monkeypatch):
    own = cohort(20_000, *options)
    expected = fs.reference.cox(**own)
    for (module, name), value in ROUTES[route].items():
        monkeypatch.setattr(module, name, value)
    fit = fs.cox(**own)
    assert isinstance(fit._fit.study.route, routes.InOrder) == (route in ("in order", "at once"))
    for name in ("coef", "std_error", "loglik", "score_statistic"):
        assert getattr(fit, name) == pytest.approx(getattr(expected, name), rel=1e-7)
    assert fit.residuals("score") == pytest.approx(expected.residuals("score"), abs=1e-6)


@pytest.mark.parametrize("strata", [1, 3, 300])
@pytest.mark.parametrize("model", [fs.cox, fs.fine_gray])
def test_many_chunks_of_rows(model, strata, monkeypatch):
    monkeypatch.setattr(routes, "_SUMS_PER_CHUNK", 1)
    monkeypatch.setattr(likelihood, "SMALL_WORK", 0)
    own = cohort(12_000, *["entry"] * (model is fs.cox), whole=False)
    own |= {"time": np.round(own["time"] + 0.01, 2), "strata": np.arange(12_000) % strata}
    assert model(**own | {"event": with_causes(own["event"], 2)}, cause=1, verify=True).df == 4


@pytest.mark.parametrize("width", [1, 3, 4, 8, 13, 101])
@pytest.mark.parametrize("n", [95, 96, 97, 1000])
def test_widths_and_lengths_around_a_tile(n, width):
    own, x = cohort(n), np.random.default_rng(1).normal(size=(n, min(width, n // 9)))
    plain = fs.cox(own["time"], own["event"], x, verify=width < 20)
    assert plain.z == pytest.approx(fs.cox(own["time"], own["event"], x, nan_policy="raise").z)


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("model", [fs.cox, fs.fine_gray])
def test_the_same_bits_for_any_workers(model, whole):
    own = cohort(300_000, "sample_weight", "cluster", whole=whole)
    fits = [
        model(**own | {"event": with_causes(own["event"], 2)}, cause=1, workers=n)
        for n in (1, 2, 5)
    ]
    found = [
        repr(
            [fit.to_dict(), fit.ph_test().to_dict(), fit.standardized("smoker", times=50).to_dict()]
        )
        for fit in fits
    ]
    assert found[0] == found[1] == found[2]


def test_neither_numbers_nor_indicators_are_copied():
    own, rng = cohort(n := 400_000), np.random.default_rng(2)
    x = dict(enumerate(rng.normal(size=(20, n)))) | {"site": rng.integers(0, 100, n)}
    fs.cox(own["time"][:20_000], own["event"][:20_000], x[0][:20_000])
    tracemalloc.start()
    fit = fs.cox(own["time"], own["event"], x, baseline={"site": 0}, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert fit.df == 119
    assert peak < 20 * n * 8 / 2


def test_risk_that_leaps_with_entry_is_no_infinite_coefficient():
    own, late = cohort(400, whole=False), 1000.0 * (np.arange(400) % 2)
    own |= {"time": own["time"] + late, "entry": late}
    expected, age = fs.cox(**own).coef, own["covariates"]["age"]
    own["covariates"]["age"] = age - late / 2
    assert quietly(fs.cox, **own).coef == pytest.approx(expected, rel=1e-6)
    own["covariates"]["age"] = age + 3 * late
    with pytest.raises(fs.InputError, match="If 'age' rises with time"):
        fs.cox(**own)
    assert quietly(fs.cox, **own, strata=late).coef == pytest.approx(expected)


def test_outliers_that_the_starting_sample_misses(monkeypatch):
    own = cohort(140_000)
    own["covariates"]["age"][5::5008] = 9_999_999
    sampled = fs.cox(**own)
    monkeypatch.setattr(fitting, "SAMPLED_FROM", 1 << 40)
    assert sampled.coef == pytest.approx(fs.cox(**own).coef, rel=1e-6)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_rare_flag_with_no_events_in_any_unit(unit):
    own = with_column(400, "flag", lambda d: unit * (~d["event"] & (np.arange(400) % 50 == 1)))
    with pytest.warns(fs.FastsurvWarning, match="'flag' is infinite"):
        assert fs.cox(**own).coef[-1] == -np.inf


@pytest.mark.parametrize(("n", "seed"), [(n, s) for n in (60, 60_000) for s in range(8)])
def test_a_level_that_dies_on_entry(n, seed):
    own = cohort(n, "entry", whole=False, seed=seed)
    doomed = own["covariates"]["doomed"] = own["event"] & np.isin(np.arange(n), range(0, 100, 5))
    own["entry"] = np.where(doomed, own["time"] * (1 - 1e-12), own["entry"])
    with pytest.warns(fs.FastsurvWarning, match="'doomed' is infinite"):
        assert fs.cox(**own, verify=n < 1000).coef[-1] == np.inf


def test_all_dying_at_once_has_no_robust_variance():
    own = cohort(40, "sample_weight") | {"time": np.ones(40), "event": np.ones(40)}
    assert fs.cox(**own, verify=True).pvalue.tolist() == [1] * 4
