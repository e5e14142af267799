"""The log-rank family against published figures, known traps and its own identities."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import (
    BASE,
    BREAST,
    LEE_TIED,
    LEE_UNTIED,
    LEUKAEMIA,
    MIX,
    NOISE,
    printed,
    registry,
    typed,
)

import fastsurv as fs


@pytest.fixture(params=[fs, fs.reference], ids=["engine", "reference"])
def lib(request):
    return request.param


def test_leukaemia(lib):
    result = lib.logrank(*LEUKAEMIA)
    assert list(result.observed) == [21, 9]
    assert list(result.expected) == printed("10.75 19.25")
    assert [result.score[0], result.covariance[0, 0]] == printed("10.251 6.25696")
    assert [result.statistic, result.approximate_statistic] == printed("16.7929 15.233")
    assert [result.pvalue * 1e5] == printed("4.169")
    assert result.z < 0
    gehan = lib.logrank(*LEUKAEMIA, weight="gehan")
    assert [gehan.score[0], gehan.statistic] == printed("271.0 13.4579")


def test_breast_cancer(lib):
    result = lib.logrank(*BREAST)
    found = [result.observed[0], result.expected[0], result.score[0], result.covariance[0, 0]]
    assert [*found, result.statistic, result.pvalue] == printed("5 9.565 -4.565 5.929 3.515 0.061")
    terms = result.terms()
    assert terms.time.size == 25
    (row,) = np.flatnonzero(terms.time == 26)
    assert list(terms.at_risk[row]) == [12, 26]
    assert [terms.expected[row, 0], terms.variance[row, 0]] == printed("0.6316 0.4205")
    gehan = lib.logrank(*BREAST, weight="gehan")
    found = [gehan.score[0], gehan.covariance[0, 0], gehan.statistic, gehan.pvalue]
    assert found == printed("-159 6048.14 4.180 0.041")


@pytest.mark.parametrize(
    ("data", "weight", "figures"),
    [
        (LEE_TIED, "logrank", "2.7500 1.08750 6.9540"),
        (LEE_UNTIED, "logrank", "2.5952 1.21712 5.5338"),
        (LEE_TIED, "gehan", "18 58.4 5.5479"),
        (LEE_UNTIED, "gehan", "15 52 4.3269"),
    ],
)
def test_lee(lib, data, weight, figures):
    result = lib.logrank(*data, weight=weight)
    assert [result.score[0], result.covariance[0, 0], result.statistic] == printed(figures)


def test_three_noise_levels(lib):
    result = lib.logrank(*NOISE)
    assert [*result.observed, *result.expected] == printed("6 5 1 1.57 4.53 5.90")
    assert [result.statistic, result.df] == printed("20.38 2")
    assert list(result.covariance.diagonal()) == printed("1.13644 2.52446 2.53709")
    assert list(result.covariance[np.triu_indices(3, 1)]) == printed("-0.56191 -0.57454 -1.96255")
    gehan = lib.logrank(*NOISE, weight="gehan")
    found = [*gehan.score, *gehan.covariance.diagonal(), gehan.statistic]
    assert found == printed("68 -5 -63 284.808 466.502 468.320 18.33")


def test_whas500_against_sas(lib):
    """SAS output published by CAMIS."""
    x, y = pytest.importorskip("sksurv.datasets").load_whas500()
    weights = ["peto-prentice", "modified-peto", "gehan", "tarone-ware"]
    weights += [fs.FlemingHarrington(*pair) for pair in ((0.5, 0.5), (1, 1), (0, 1))]
    found = [lib.logrank(y["lenfol"], y["fstat"], x["afb"], weight=w).statistic for w in weights]
    assert found == printed("9.8238 9.7491 8.2593 9.4230 10.3122 9.8019 9.5455")


@pytest.mark.parametrize(
    ("data", "options", "statistic"),
    [
        (typed("1x100000", "2x100000"), {}, 199999),
        (([0.1 + 0.2, 1, 0.3, 2], *BASE[1:]), {}, 2 / 13),
        (([0.1 + 0.2, 1, 0.3, 2], *BASE[1:]), {"timefix": True}, 3 / 7),
        (typed("1 2", "3+ 4+"), {}, 49 / 17),
        (BASE, {"counts": [10] * 4}, 9.314694),
        (BASE, {"sample_weight": [10] * 4}, 8 / 13),
        (BASE, {"horizon": 2.5}, 1 / 17),
        (([1, 3, 2, 4], *BASE[1:]), {"horizon": 2.5}, 1 / 17),
        ([np.tile(c, 2) for c in BASE], {"strata": [0] * 4 + [1] * 4}, 16 / 13),
        (MIX, {}, 2.244326),
        (MIX, {"weight": "gehan"}, 64 / 33),
        (MIX, {"weight": "wilcoxon"}, 64 / 33),
        (MIX, {"weight": lambda table: table.at_risk}, 64 / 33),
        (MIX, {"weight": fs.FlemingHarrington(1, 0)}, 1.919092),
    ],
)
def test_traps(lib, data, options, statistic):
    result = lib.logrank(*data, **options)
    assert (result.statistic, result.df) == (approx(statistic, rel=3e-7), 1)


@pytest.mark.parametrize("repeats", [1, 10_000])
@pytest.mark.parametrize(
    "times",
    [
        1 + np.arange(4) * 2.0**-52,
        np.array([0, 5e-324, 1e-300, 1e300]),
        np.array([-0.0, 1e-300, 1, 1.7e308]),
        2**53 + np.arange(4),
        np.array([0, 1, 2**62, 2**63 - 1]),
        np.float32(1) + np.arange(4, dtype=np.float32) * np.float32(2.0**-23),
    ],
)
def test_ranks_decide_exactly(times, repeats):
    event, group = (np.tile(column, repeats) for column in BASE[1:])
    ranks = np.tile([0, 2, 1, 3], repeats)
    assert fs.logrank(times[ranks], event, group).statistic == approx(
        fs.reference.logrank(ranks, event, group).statistic, rel=1e-10
    )


@pytest.mark.parametrize("repeats", [1, 10_000])
@pytest.mark.parametrize("last", [2, 2.5])
def test_negative_zero_ties_with_zero(repeats, last):
    event, group = (np.tile(column, repeats) for column in BASE[1:])
    signed, plain = (np.tile([0.0, 1, zero, last], repeats) for zero in (-0.0, 0.0))
    assert fs.logrank(signed, event, group).statistic == fs.logrank(plain, event, group).statistic


def test_tiny_pvalues(lib):
    assert lib.logrank(*typed("1x50", "2x50")).pvalue == approx(2.525e-23, rel=1e-3, abs=0)
    assert [lib.logrank(*typed("1x1000", "2x1000")).log10_pvalue] == printed("-435.826")


def test_underflowed_pvalue_is_printed_and_holds_for_many_groups():
    assert "-435.826" in str(fs.logrank(*typed("1x1000", "2x1000")))
    result = fs.logrank(*typed("1x900", "2x900", "3x900"), verify=True)
    assert result.log10_pvalue == approx(-result.statistic / 2 / np.log(10))


@pytest.mark.parametrize("labels", ["ABC", "CAB", "BCA", "ACB"])
def test_group_never_at_risk_costs_no_degree_of_freedom(labels):
    time, event, group = typed("1 3", "2 4", "0.5+")
    result = fs.logrank(time, event, np.array(list(labels))[group], verify=True)
    assert (result.statistic, result.df) == (approx(8 / 13), 1)


def test_groups_that_never_meet_are_tested_in_blocks():
    time, event, group = typed("1 3", "2 4", "1 3", "2 4")
    result = fs.logrank(time, event, group, strata=group // 2, verify=True)
    assert (result.statistic, result.df) == (approx(16 / 13), 2)


def test_group_seen_only_under_tiny_weights_keeps_its_variance():
    time, event, group = registry(5000)
    group[np.argsort(np.where(event, time, np.inf))[1]] = 2
    assert fs.logrank(time, event, group, weight=fs.FlemingHarrington(0, 3), verify=True).df == 2


@pytest.mark.parametrize("data", [typed("1", "1"), typed("1+ 2+", "3+"), typed("1+", "2+", "3+")])
@pytest.mark.parametrize("weight", ["logrank", "peto-prentice"])
def test_no_information(data, weight):
    with pytest.warns(fs.FastsurvWarning, match="no information") as caught:
        result = fs.logrank(*data, weight=weight, verify=True)
    assert (result.statistic, result.df, result.pvalue) == (0, 0, 1)
    assert caught[0].filename == __file__


def test_tiny_expected_counts_warn():
    with pytest.warns(fs.FastsurvWarning, match="permutation_test"):
        fs.logrank(*typed("1", "2x99"))


@pytest.mark.filterwarnings("error")
def test_ordinary_data_do_not_warn():
    assert fs.logrank(*LEUKAEMIA).df == 1


def test_one_sided():
    both = fs.logrank(*LEUKAEMIA).pvalue
    assert fs.logrank(*LEUKAEMIA, alternative="less").pvalue == approx(both / 2)
    assert fs.logrank(*LEUKAEMIA, alternative="greater").pvalue == approx(1 - both / 2)
    with pytest.raises(fs.InputError, match="two groups"):
        fs.logrank(*NOISE, alternative="less")


def test_modest_weight_by_hand():
    weights = fs.logrank(*BASE, weight=fs.Modest(3)).terms().weight
    assert weights == approx([1, 4 / 3, 2, 2])


def test_callable_weight_sees_one_stratum_at_a_time():
    data, strata = registry(300, whole=True), np.arange(300) % 3
    own = fs.logrank(
        *data, strata=strata, weight=lambda t: np.cumprod(1 - t.events / (t.at_risk + 1))
    )
    assert own.statistic == approx(
        fs.logrank(*data, strata=strata, weight="peto-prentice").statistic
    )
    assert len(pickle.loads(pickle.dumps(own)).terms()) == len(own.terms())


@pytest.mark.parametrize(
    "weight",
    [
        lambda t: [1, 2],
        lambda t: t.time * np.nan,
        lambda t: "a",
        lambda t: 1e200,
        lambda t: 1e-200,
        3,
        fs.Modest,
    ],
)
def test_bad_weights(weight):
    with pytest.raises(fs.InputError, match="weight"):
        fs.logrank(*MIX, weight=weight)


def test_sample_weights_hold_their_size_under_confounding():
    rng, rejected = np.random.default_rng(1), 0
    for _ in range(600):
        sick = rng.random(300) < 0.5
        chance = np.where(sick, 0.7, 0.3)
        treated = rng.random(300) < chance
        death, censoring = rng.exponential(np.where(sick, 0.8, 1)), rng.uniform(0, 3, 300)
        weight = 1 / np.where(treated, chance, 1 - chance)
        result = fs.logrank(
            np.minimum(death, censoring), death < censoring, treated, sample_weight=weight
        )
        rejected += result.pvalue < 0.05
    assert 0.025 < rejected / 600 < 0.075


def test_rescaling_sample_weights_changes_no_field():
    data, weight = registry(200, 3), np.random.default_rng(0).uniform(1, 9, 200)
    a, b = (fs.logrank(*data, weight="gehan", sample_weight=weight * scale) for scale in (1, 1e40))
    for name in ("statistic", "observed", "expected", "score", "covariance"):
        assert getattr(a, name) == approx(getattr(b, name))


def test_trend_needs_an_order():
    time, event, group = NOISE
    words = np.array(["low", "mid", "high"])[group]
    for unordered in (words, pd.Categorical(words)):
        with pytest.raises(fs.InputError, match=r"scores.*ordered categorical"):
            fs.trend_test(time, event, unordered)
    ordered = pd.Categorical(words, ["low", "mid", "high"], ordered=True)
    z = fs.trend_test(time, event, group).z
    assert z < 0
    assert fs.trend_test(time, event, ordered, verify=True).z == approx(z)
    assert fs.trend_test(time, event, words, scores={"low": 0, "mid": 5, "high": 10}).z == approx(z)
    assert fs.trend_test(time, event, group, scores=1e12 + np.arange(3)).z == approx(z)


@pytest.mark.parametrize("scores", [[1, 2], [1, 1, 1], [1, np.nan, 2], {0: 1}, ["a", "b", "c"]])
def test_bad_trend_scores(scores):
    with pytest.raises(fs.InputError, match="scores"):
        fs.trend_test(*NOISE, scores=scores)


def test_pairwise_tests_use_their_two_groups_alone():
    time, event, group = NOISE
    result = fs.pairwise_logrank(*NOISE, weight="peto-prentice", control=1)
    assert (result.first, result.second) == ((1, 1), (0, 2))
    for other, z in zip(result.second, result.z, strict=True):
        rows = np.isin(group, [1, other])
        assert z == approx(
            fs.logrank(time[rows], event[rows], group[rows] != 1, weight="peto-prentice").z
        )
    with pytest.raises(fs.InputError, match="unknown control"):
        fs.pairwise_logrank(*NOISE, control=7)
