"""The other tests against published figures, definitions and simulation."""

import itertools

import numpy as np
import pytest
from pytest import approx
from samples import LEE_TIED, LEE_UNTIED, LEUKAEMIA, NOISE, printed, registry, typed

import fastsurv as fs


@pytest.fixture(params=[fs, fs.reference], ids=["engine", "reference"])
def lib(request):
    return request.param


@pytest.mark.parametrize(
    ("data", "scores", "figures"),
    [
        (LEE_TIED, "logrank", "2.75 1.2106 6.25"),
        (LEE_TIED, "gehan", "18 57.78 5.61"),
        (LEE_UNTIED, "gehan", "15 50.56 4.45"),
        (LEE_TIED, "peto-peto", "2.131 0.7555 6.012"),
    ],
)
def test_linear_rank(lib, data, scores, figures):
    result = lib.linear_rank_test(*data, scores=scores)
    assert [result.score[0], result.covariance[0, 0], result.statistic] == printed(figures)


@pytest.mark.parametrize(
    ("data", "scores", "figures"),
    [
        (LEUKAEMIA, "logrank", "10.2505 2.5682 15.9305"),
        (LEUKAEMIA, "wilcoxon", "6.6928 1.7874 14.0216"),
        (LEE_TIED, "logrank", "2.7500 1.0897 6.3684"),
        (LEE_UNTIED, "logrank", "2.5952 1.1032 5.5338"),
        (LEE_TIED, "wilcoxon", "1.8975 0.7508 6.3882"),
        (NOISE, "logrank", "9.3224 2.2846 16.6503"),
    ],
)
def test_covariate(lib, data, scores, figures):
    result = lib.covariate_test(*data, scores=scores)
    assert [result.score[0], result.std_error[0], result.statistic[0]] == printed(figures)


def test_wilcoxon_covariates_average_over_the_orders_of_ties():
    time, event, _ = typed("0.5+ 1 1 1 1+ 2 2 2.5+ 3")
    z = np.random.default_rng(0).normal(size=(9, 2))
    each = []
    for first, second in itertools.product(itertools.permutations([1, 2, 3]), ([1, 2], [2, 1])):
        broken = time.copy()
        broken[1:4] -= np.array(first) / 100
        broken[5:7] -= np.array(second) / 100
        each.append(fs.covariate_test(broken, event, z, scores="wilcoxon"))
    result = fs.covariate_test(time, event, z, scores="wilcoxon")
    assert result.score == approx(np.mean([r.score for r in each], axis=0))
    assert result.covariance == approx(np.mean([r.covariance for r in each], axis=0))


def test_stepwise_takes_the_strongest_first_and_skips_the_redundant():
    time, event, group = registry(500, effect=0.6)
    data = {"t": time, "e": event, "noise": np.arange(500) % 7, "arm": group, "again": 1e9 + group}
    result = fs.covariate_test("t", "e", ["noise", "arm", "again"], data=data, verify=True)
    assert list(result.stepwise.covariate) == ["arm", "noise"]
    assert (result.joint_df, result.stepwise.statistic[-1]) == (2, approx(result.joint_statistic))


def test_exponential(lib):
    found = [lib.exponential_test(*data).statistic for data in (LEUKAEMIA, LEE_TIED, LEE_UNTIED)]
    assert [*found, lib.exponential_test(*NOISE).pvalue] == printed("16.4852 3.3444 3.1202 0.0624")


def test_mantel_haenszel(lib):
    two = lib.mantel_haenszel([[8, 42], [2, 48]])
    assert [two.statistic, two.pearson_statistic] == printed("3.96 4.00")
    three = lib.mantel_haenszel([[8, 42], [2, 48], [12, 38]])
    found = [three.statistic, three.df, three.trend_statistic, three.pearson_statistic]
    assert found == printed("8.043 2 1.270 8.097")
    terms = fs.logrank(*LEUKAEMIA).terms()
    tables = np.stack([terms.events, terms.at_risk - terms.events], axis=2)
    assert [len(tables), lib.mantel_haenszel(tables).statistic] == printed("17 16.793")


@pytest.mark.parametrize(
    "tables",
    [
        [[1, 2, 3], [4, 5, 6]],
        [[1, -2], [3, 4]],
        [[1.5, 2], [3, 4]],
        [[1, 2]],
        [[1, 2], [3]],
        [[0, 0], [0, 0]],
    ],
)
def test_bad_tables(tables):
    with pytest.raises(fs.InputError, match="tables"):
        fs.mantel_haenszel(tables)


@pytest.mark.parametrize("horizon", [None, 1.0])
def test_cox_f_holds_its_size(horizon):
    rng, group = np.random.default_rng(0), np.arange(40) < 15
    pvalues = [
        fs.cox_f_test(rng.weibull(2, 40), np.ones(40), group, horizon=horizon).pvalue
        for _ in range(2000)
    ]
    assert np.mean(np.array(pvalues) < 0.05) == approx(0.05, abs=0.015)


def test_cox_f_direction_and_refusal():
    assert fs.cox_f_test(*typed("5 6 7 8", "1 2 3 4"), alternative="greater").pvalue < 0.05
    with pytest.raises(fs.InputError, match="singly censored"):
        fs.cox_f_test(*LEUKAEMIA)


def test_maxcombo_and_renyi_hold_their_size():
    studies = [registry(300, seed=seed) for seed in range(400)]
    for test in (fs.maxcombo, fs.renyi_test):
        assert np.mean([test(*data).pvalue < 0.1 for data in studies]) == approx(0.1, abs=0.04)


def test_crossing_hazards_are_found():
    rng, group = np.random.default_rng(2), np.arange(800) % 2
    data = rng.weibull(1 + 0.6 * group) * (1 + 0.1 * group), np.ones(800), group
    assert fs.logrank(*data).pvalue > 0.05
    assert fs.maxcombo(*data).pvalue < 1e-3
    assert fs.renyi_test(*data).pvalue < 1e-2


@pytest.mark.parametrize("effect", [0.2, 0.8, 3])
def test_maxcombo_is_repeatable_and_accurate_when_small(effect):
    data = registry(4000, effect=effect)
    result = fs.maxcombo(*data, verify=True)
    assert result.log10_pvalue == fs.maxcombo(*data).log10_pvalue
    best = min(
        fs.logrank(*data, weight=fs.FlemingHarrington(a, b)).log10_pvalue
        for a in (0, 1)
        for b in (0, 1)
    )
    assert best < result.log10_pvalue <= best + np.log10(4) + 1e-9
    alone = fs.maxcombo(*data, weights=["logrank", fs.FlemingHarrington(0, 0)])
    assert alone.log10_pvalue == approx(fs.logrank(*data).log10_pvalue)
