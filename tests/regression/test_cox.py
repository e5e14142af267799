"""Cox regression: published figures, identities, and how covariates are read."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from samples import CAUSES, LEUKAEMIA, TWELVE, cohort, quietly, survey, with_causes

import fastsurv as fs

D = TWELVE | {"x": np.array([3, 1, 4, 1, 5, 9, 2, 6, 5, 3, 5, 8]), "cause": CAUSES}


def near(*values):
    return pytest.approx(np.squeeze(values), abs=2e-9)


def twelve(**options):
    return fs.cox("time", "event", ["group", "x"], data=D, verify=True, **options)


def test_figures_from_r():
    fit = twelve()
    assert [*fit.coef, *fit.std_error] == near(
        -0.0798326252, -0.3435541444, 0.734939464, 0.1983218444
    )
    assert [fit.null_loglik, fit.loglik, fit.score_statistic] == near(
        -14.457785408, -12.615027562, 3.4001084822
    )
    test, pairs = fit.ph_test(), fit.concordance()
    assert [*test.statistic, test.global_statistic] == near(
        0.0013563448, 0.0036112669, 0.0052178603
    )
    assert [pairs.estimate, pairs.std_error] == near(0.7021276596, 0.0815929066)
    curve = fit.survival({"group": 1, "x": 4}).at([4, 8])
    assert [*curve.survival, *curve.std_error] == near(
        0.6889632724, 0.139476099, 0.1773388363, 0.1527740925
    )
    fit = twelve(ties="breslow")
    assert [*fit.coef, *fit.std_error] == near(
        -0.0925871542, -0.3231320205, 0.7281349377, 0.1995839105
    )
    fit = twelve(sample_weight="sample_weight", entry="entry", cluster="cluster")
    assert [*fit.coef, *fit.std_error] == near(
        -0.4572231591, -0.238884145, 0.3817398526, 0.1605920655
    )
    assert fit.variance_type == "robust"
    assert np.isnan(fit.lr_pvalue)


def test_fine_gray_figures_from_r():
    fit = fs.fine_gray("time", "cause", ["group", "x"], data=D, cause=1, verify=True)
    assert [*fit.coef, *fit.std_error] == near(
        0.1307435368, -0.0830846107, 0.8561041479, 0.1303605738
    )
    assert (fit.cause, fit.n_events) == (1, 5)
    risk, free = fit.incidence([1, 4]), fit.survival([1, 4])
    assert risk.incidence + free.survival == pytest.approx(1)
    assert risk.lower + free.upper == pytest.approx(1)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(
    "options", [(), ("strata", "entry", "counts"), ("sample_weight", "cluster")], ids=str
)
def test_one_label_is_hazard_ratio(options, ties):
    study = survey(900, *options, k=3)
    groups = fs.hazard_ratio(**study, ties=ties, baseline=1)
    study["covariates"] = study.pop("group")
    fit = fs.cox(**study, ties=ties, baseline=1)
    for ours, theirs in (
        ("hazard_ratio", "estimate"),
        ("std_error",) * 2,
        ("lower",) * 2,
        ("pvalue", "wald_pvalue"),
    ):
        assert getattr(fit, ours) == pytest.approx(getattr(groups, theirs), rel=1e-7)
    overall = fit.score_statistic if "cluster" in options else fit.lr_statistic
    assert [overall, fit.ph_test().global_statistic] == pytest.approx(
        [groups.statistic, groups.ph_statistic], rel=1e-6
    )


def test_score_test_is_the_log_rank_without_ties():
    study = survey(300, "strata", k=3, whole=False)
    test, study["covariates"] = fs.logrank(**study), study.pop("group").astype(str)
    assert fs.cox(**study).score_statistic == pytest.approx(test.statistic)


def test_without_rivals_fine_gray_is_robust_cox():
    study = cohort(400)
    plain, fit = fs.cox(**study, ties="breslow", cluster=np.arange(400)), fs.fine_gray(**study)
    assert fit.covariance == pytest.approx(plain.covariance)
    assert fit.coef == pytest.approx(plain.coef)


@pytest.mark.parametrize("model", [fs.cox, fs.fine_gray])
@pytest.mark.parametrize("options", [(), ("sample_weight",)], ids=str)
def test_splitting_follow_up_changes_nothing(model, options):
    whole = cohort(300, *options)
    whole |= {"event": with_causes(whole["event"], 2), "cause": 1}
    time, twice = whole["time"], np.tile(np.arange(300), 2)
    parts = {name: whole[name][twice] for name in options} | {"id": twice, "cause": 1}
    parts |= {"time": np.append(time, time / 2), "entry": np.append(time / 2, 0 * time)}
    parts |= {"event": np.append(whole["event"], 0 * whole["event"])}
    parts["covariates"] = {name: own[twice] for name, own in whole["covariates"].items()}
    a, b = model(**whole), model(**parts, verify=True)
    assert (a.n, b.n) == (300, 300)
    for read in (
        lambda fit: fit.covariance,
        lambda fit: fit.concordance().std_error,
        lambda fit: fit.standardized("stage", times=50).std_error,
    ):
        assert read(a) == pytest.approx(read(b), rel=1e-6)
    assert b.residuals().size == (600 if model is fs.cox else 300)


def test_counts_are_repeated_rows():
    study = cohort(200, "counts")
    rows = np.repeat(np.arange(200), study["counts"])
    x = {name: own[rows] for name, own in study["covariates"].items()}
    a, b = fs.cox(**study), fs.cox(study["time"][rows], study["event"][rows], x)
    assert [a.loglik, a.n, *a.std_error] == pytest.approx([b.loglik, b.n, *b.std_error])
    assert a.concordance().std_error == pytest.approx(b.concordance().std_error)


def test_robust_curves_are_the_infinitesimal_jackknife():
    study = cohort(40, "strata", "entry", "sample_weight")
    weight, step = study.pop("sample_weight"), 1e-6

    def curves(weight):
        return fs.cox(**study, sample_weight=weight).standardized("smoker", times=[30, 90])

    moved = [curves(weight * (1 + step * (np.arange(40) == i))).survival for i in range(40)]
    jackknife = np.linalg.norm((moved - curves(weight).survival) / step, axis=0)
    assert curves(weight).std_error == pytest.approx(jackknife, rel=1e-4)


def test_names_baselines_and_joint_tests():
    study = cohort(500)
    data = study.pop("covariates") | study | {"grade": np.arange(500) % 3}
    given = [fs.Cut("age", [60, 70]), "stage", "grade", "smoker"]
    fit = quietly(
        fs.cox,
        "time",
        "event",
        given,
        data=data,
        baseline={"stage": "II", "grade": None},
        verify=True,
    )
    assert fit.names == (
        "age: 60-<70",
        "age: >=70",
        "stage: I",
        "stage: III",
        "grade: 1",
        "grade: 2",
        "smoker",
    )
    assert fit.baselines == {"age": "<60", "stage": "II", "grade": 0}
    assert fit.joint_tests.df.tolist() == [2, 2, 2, 1]
    first = fs.cox("time", "event", given, data=data, baseline={"grade": 2})
    assert first.joint_tests.statistic == pytest.approx(fit.joint_tests.statistic)
    assert first.coef[2] == pytest.approx(-fit.coef[2])
    by_label, by_number = (
        fit.survival({"age": own, "stage": "I", "grade": 1, "smoker": True}) for own in (">=70", 70)
    )
    assert by_label.survival == pytest.approx(by_number.survival)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table, dict])
def test_frames(frame):
    study = cohort(300)
    expected, x = fs.cox(**study), study.pop("covariates")
    for fit in (
        fs.cox(**study, covariates=frame(x), verify=True),
        fs.cox("time", "event", list(x), data=frame(x | study), verify=True),
    ):
        assert (fit.names, fit.coef.tolist()) == (expected.names, expected.coef.tolist())
    assert fit.survival(frame({name: own[:2] for name, own in x.items()})).groups == (0, 1)


def test_a_categorical_of_numbers_is_labels_in_its_own_order():
    dose = pd.Categorical(np.arange(42) % 3, [2, 5, 0, 1])
    assert fs.cox(*LEUKAEMIA[:2], {"dose": dose}, verify=True).names == ("dose: 0", "dose: 1")


@pytest.mark.parametrize(
    "dtype", ["f8", "f4", "f2", "i8", "i4", "i2", "i1", "u1", "u2", "u8", ">f8", "O"]
)
@pytest.mark.parametrize("order", "CF")
def test_every_type_and_layout_of_matrix(dtype, order):
    study, x = cohort(250), np.random.default_rng(0).integers(0, 100, (250, 5))
    expected = fs.reference.cox(study["time"], study["event"], x[::-1, ::2]).coef
    given = np.array(x, dtype, order=order)[::-1, ::2]
    assert fs.cox(study["time"], study["event"], given).coef == pytest.approx(expected, rel=1e-7)


def test_rows_that_are_left_out_may_hold_anything():
    study = cohort(300)
    x, keep = study["covariates"], np.arange(300) % 7 > 0
    expected = fs.cox(
        study["time"][keep], study["event"][keep], {n: own[keep] for n, own in x.items()}
    )
    x["age"][~keep] = np.inf
    fit = fs.cox(**study, where=keep, verify=True)
    assert (fit.n_excluded, fit.residuals()) == (43, pytest.approx(expected.residuals()))
    x["age"][::14], x["stage"] = np.nan, np.where(np.arange(300) % 14 == 7, None, x["stage"])
    fit = fs.cox(**study, nan_policy="omit", verify=True)
    assert (fit.n_dropped, fit.coef) == (43, pytest.approx(expected.coef))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"covariates": None}, "needs covariates"),
        ({"covariates": ["x", "x"]}, "named 'x'"),
        ({"covariates": ["xx"]}, "did you mean 'x'"),
        ({"covariates": [[1, 2]] * 12}, "rows or columns"),
        ({"covariates": np.ones((2, 12))}, "equally long"),
        ({"covariates": np.ones((12, 2001))}, "limit is 2,000"),
        ({"covariates": {"a": [1.0] * 5 + [np.nan] * 7}}, r"\['a'\], row 5: the value is missing"),
        ({"covariates": {"a": [1.0] * 11 + [np.inf]}}, "row 11: inf is not finite"),
        ({"covariates": {"a": np.zeros(12, "M8[D]")}}, "dates or durations"),
        ({"offset": 1e4 * D["x"]}, "offset has values so far"),
        ({"baseline": {"age": 1}}, "unknown covariate in baseline"),
        ({"baseline": {"x": 77}}, "unknown baseline of 'x'"),
        ({"baseline": 1}, "must name its covariate"),
        ({"ties": "exact"}, "unknown ties"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(fs.InputError, match=message):
        fs.cox("time", "event", **{"covariates": ["group", "x"], "data": D} | given)


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "one cause at a time"), ({"cause": 1, "entry": "entry"}, "cannot honour entry")],
)
def test_fine_gray_refuses(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.fine_gray("time", "cause", "x", data=D, **options)


def test_fine_gray_warns_of_censoring_that_depends_on_a_covariate():
    study = cohort(2000)
    study["event"] = with_causes(study["event"], 2)
    quietly(fs.fine_gray, **study, cause=1)
    study["event"] *= ~study["covariates"]["smoker"] | (study["time"] < 60)
    with pytest.warns(fs.FastsurvWarning, match="censoring depends on 'smoker'"):
        fs.fine_gray(**study, cause=1)


def test_a_fit_notices_that_its_covariates_were_changed():
    study = cohort(40_000)
    fit = fs.cox(**study)
    copy, before = pickle.loads(pickle.dumps(fit)), fit.residuals()
    study["covariates"]["age"][:100] = 90
    with pytest.raises(fs.InputError, match="covariates have changed"):
        fit.residuals()
    assert np.array_equal(copy.residuals(), before)


def test_profiles_with_strata_and_offsets():
    study = cohort(400, "strata", "offset")
    fit, profile = fs.cox(**study, verify=True), {"age": [60, 70], "stage": "I", "smoker": False}
    every = fit.survival(profile, times=[50, 1e4])
    assert every.groups == ((0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2))
    assert np.isnan(every.survival[1::2]).all()
    own = fit.survival(profile | {"strata": [2, 1], "offset": np.log(2)}, times=50)
    assert own.survival == pytest.approx(
        [every[0, 2].survival[0] ** 2, every[1, 1].survival[0] ** 2]
    )
    for bad, message in (
        ({"stage": "V"}, "unknown level"),
        ({"age": "old"}, "is a number"),
        ({"stage": ["I"] * 3}, "one value"),
    ):
        with pytest.raises(fs.InputError, match=message):
            fit.survival(profile | bad)
    assert "(1, 2): age 70, stratum 2" in str(every)
    assert fit.survival(profile | {"age": [2015, 21_900]}, times=50).upper.tolist() == [0] * 6
    with pytest.raises(fs.InputError, match="give those to compare"):
        fit.standardized("age")
    assert fit.standardized("age", [50, 70], times=50).groups == (50, 70)


def test_pictures():
    from matplotlib import pyplot

    study = cohort(300)
    study["covariates"]["$a^{$"] = study["covariates"].pop("smoker")
    fit = fs.cox(**study)
    ax = fit.plot()
    assert [own.get_text() for own in ax.get_yticklabels()] == [
        "age",
        "stage: I",
        "stage: II",
        "stage: III",
        "$a^{$",
    ]
    assert ax.lines[1].get_xdata() == pytest.approx(fit.hazard_ratio)
    panels, curves = fit.ph_test().plot(), fit.standardized("stage")
    assert [own.lines[1].get_ydata()[0] for own in panels] == pytest.approx(fit.coef)
    assert panels[0].lines[0].get_ydata().mean() == pytest.approx(fit.coef[0])
    assert curves.plot().lines[2].get_ydata()[1:] == pytest.approx(curves["III"].survival)
    for own in (ax, panels[0]):
        own.figure.canvas.draw()
    pyplot.close("all")
