"""The engine against the reference. ``verify=True`` raises on any field that differs."""

import ast
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from samples import ALL_OPTIONS, LEUKAEMIA, WEIGHTS, registry, studies

import fastsurv as fs
from fastsurv._estimators import kaplan_meier
from fastsurv._kernels import curves, few_groups, keys, many_groups
from fastsurv._passes import sums

weights = st.sampled_from(WEIGHTS)
alternatives = st.sampled_from(["two-sided", "greater", "less"])
variances = st.sampled_from(["auto", "robust", "xie-liu"])
UNWEIGHTED = ("strata", "entry", "counts", "horizon")


@given(studies(), weights | st.just(lambda table: table.survival - table.time), variances)
def test_logrank(study, weight, variance):
    data, options = study
    assume(variance != "xie-liu" or "cluster" not in options)
    result = fs.logrank(*data, weight=weight, variance=variance, verify=True, **options)
    terms = result.terms()
    np.testing.assert_allclose(
        terms.weight @ (terms.events - terms.expected), result.score, atol=1e-9
    )
    if result.variance_type != "robust":
        np.testing.assert_allclose(
            terms.weight**2 @ terms.variance, result.covariance.diagonal(), atol=1e-9
        )


@given(studies(options=("strata", "counts")), st.floats(0, 12))
def test_modest_weight(study, t_star):
    fs.logrank(*study[0], weight=fs.Modest(t_star), verify=True, **study[1])


@given(
    studies(),
    weights,
    alternatives,
    st.sampled_from(["holm", "bonferroni", "bh", None]),
    st.sampled_from([None, 1]),
)
def test_table_trend_and_pairwise(study, weight, alternative, adjust, control):
    data, options = study
    fs.risk_table(*data, verify=True, **options)
    own = {"weight": weight, "alternative": alternative, "verify": True}
    fs.trend_test(*data, **own, **options)
    fs.pairwise_logrank(*data, adjust=adjust, control=control, **own, **options)
    fs.pairwise_logrank(*data, pooled=True, control=control, **own, **options)


@given(
    studies(groups=(1, 3)),
    st.sampled_from(["log-log", "log", "plain"]),
    st.sampled_from(["midpoint", "at-or-below", "below"]),
)
def test_kaplan_meier(study, conf_type, rule):
    data, options = study
    km = fs.kaplan_meier(*data, conf_type=conf_type, conf_level=0.9, verify=True, **options)
    km.at([2, 0, 0.5, 1, 2, 2000])
    km[km.groups[-1]].quantile([0.25, 0.5, 2 / 3], rule=rule)
    km.mean_residual_life([0, data[0].min() / 2])
    km.median_follow_up()
    if data[2].any() and "strata" not in options:
        km.compare([1, 0, np.median(data[0])], baseline=1)
    km[km.groups[0]].mean_residual_life(km[km.groups[0]].time[0])


@given(
    studies(groups=(1, 1), options=("entry", "counts")),
    st.sampled_from(["hall-wellner", "equal-precision"]),
)
def test_bands(study, kind):
    fs.kaplan_meier(*study[0], verify=True, **study[1]).bands(kind)


@given(studies(groups=(1, 3)), st.sampled_from(["log", "plain"]))
def test_nelson_aalen(study, conf_type):
    fs.nelson_aalen(*study[0], conf_type=conf_type, verify=True, **study[1]).at([0, 1, 1.5, 2000])


@given(
    studies(groups=(1, 3), options=("strata", "counts", "horizon")), st.sampled_from([5, np.inf])
)
def test_life_table(study, last):
    fs.life_table(*study[0], breaks=[0, 0.5, 1, 2, 3, last], verify=True, **study[1])


@given(studies(groups=(1, 3), options=(*UNWEIGHTED, "start_time")))
def test_event_rate(study):
    fs.event_rate(*study[0], per=365.25, conf_level=0.9, verify=True, **study[1])


@given(studies(groups=(1, 3), options=ALL_OPTIONS[1:]))
def test_rmst(study):
    fs.rmst(*study[0], baseline=study[0][2][0], verify=True, **study[1])


@given(studies(), st.sampled_from(["efron", "breslow"]), st.sampled_from([None, 1]))
def test_hazard_ratio(study, ties, baseline):
    fs.hazard_ratio(*study[0], ties=ties, baseline=baseline, verify=True, **study[1])


@given(
    studies(options=("strata", "counts", "horizon")),
    st.sampled_from(["logrank", "gehan", "peto-peto"]),
)
def test_linear_rank(study, scores):
    fs.linear_rank_test(*study[0], scores=scores, verify=True, **study[1])


@given(studies(options=UNWEIGHTED), st.sampled_from(["logrank", "wilcoxon"]))
def test_covariates(study, scores):
    (time, event, group), options = study
    assume(scores == "logrank" or "entry" not in options)
    noise = np.random.default_rng(0).normal(size=time.size)
    z = {"group": group, "noise": noise, "sum": group + noise, "flat": 0 * noise + 0.1}
    fs.covariate_test(time, event, z, scores=scores, verify=True, **options)


@given(studies(options=("entry", "counts", "horizon")))
def test_exponential(study):
    (time, event, group), options = study
    assume(np.bincount(group, time).all())
    fs.exponential_test(time, event, group, verify=True, **options)


@given(studies(groups=(2, 2), options=("counts", "horizon")), alternatives)
def test_cox_f(study, alternative):
    (time, _, group), options = study
    assume(len(set(group[time <= options.get("horizon", np.inf)])) == 2)
    fs.cox_f_test(time, time >= 0, group, alternative=alternative, verify=True, **options)


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(2, 4), st.sampled_from([2, 30]))
def test_mantel_haenszel(seed, m, k, most):
    tables = np.random.default_rng(seed).integers(0, most, (m, k, 2))
    assume(tables.any())
    fs.mantel_haenszel(tables, verify=True)


@given(studies(groups=(2, 2)), weights, alternatives)
def test_maxcombo_and_renyi(study, weight, alternative):
    data, options = study
    fs.renyi_test(*data, weight=weight, alternative=alternative, verify=True, **options)
    combined = [weight, "logrank", fs.FlemingHarrington(0, 1), fs.FlemingHarrington(1, 0)]
    fs.maxcombo(*data, weights=combined, alternative=alternative, verify=True, **options)


def test_a_million_records():
    assert fs.logrank(*registry(1_000_000), verify=True).n.sum() == 1_000_000


@pytest.mark.parametrize(
    ("module", "name", "output", "method", "data"),
    [
        (sums, "sweep_short", -1, fs.logrank, LEUKAEMIA),
        (few_groups, "sweep_few", -1, fs.logrank, registry(100, 3)),
        (many_groups, "sweep_many", -1, fs.trend_test, registry(500, 30)),
        (curves, "product_limit", -2, fs.kaplan_meier, LEUKAEMIA),
    ],
)
def test_planted_fault_is_caught(monkeypatch, module, name, output, method, data):
    original = getattr(module, name)

    def faulty(*args):
        original(*args)
        args[output].flat[-1] *= 1 + 1e-6

    monkeypatch.setattr(module, name, faulty)
    method(*data, verify=False)
    with pytest.raises(fs.VerificationError, match=r"engine gives -?\d.*reference gives -?\d"):
        method(*data, verify=True)


def test_fault_in_the_table_is_caught_through_the_environment(monkeypatch):
    original = keys.unpack

    def faulty(packed, tag, *rest):
        original(packed, tag, *rest)
        tag[0] ^= 1  # one event becomes a censoring

    monkeypatch.setattr(keys, "unpack", faulty)
    monkeypatch.setenv("FASTSURV_VERIFY", "1")
    with pytest.raises(fs.VerificationError):
        fs.logrank(*registry(50_000))
    monkeypatch.setenv("FASTSURV_VERIFY", "maybe")
    with pytest.raises(fs.InputError, match="FASTSURV_VERIFY"):
        fs.logrank(*LEUKAEMIA)


def test_reference_imports_nothing_that_computes():
    allowed = (
        "fastsurv.reference",
        "fastsurv._errors",
        "fastsurv._specs",
        "fastsurv._trial",
        "fastsurv._types",
    )
    imported = {
        node.module if isinstance(node, ast.ImportFrom) else node.names[0].name
        for path in Path(fs.reference.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert "fastsurv._specs" in imported
    assert [
        m for m in imported if m.startswith(("fastsurv", "numba")) and not m.startswith(allowed)
    ] == []


def test_what_is_derived_from_a_verified_result_is_verified(monkeypatch):
    km = fs.kaplan_meier(*LEUKAEMIA, verify=True)
    monkeypatch.setattr(kaplan_meier, "quantile_time", lambda *_: 1.0)
    with pytest.raises(fs.VerificationError, match=r"kaplan_meier\.quantile"):
        km[0].at(3).quantile()
    assert pickle.loads(pickle.dumps(km)).quantile().estimate.tolist() == [1, 1]


@pytest.mark.parametrize("on", [1, 1.0, np.int64(1), np.True_])
def test_every_true_value_verifies(monkeypatch, on):
    monkeypatch.setattr(sums, "sweep_short", lambda *args: args[-1].fill(1))
    with pytest.raises(fs.VerificationError):
        fs.logrank(*LEUKAEMIA, verify=on)
