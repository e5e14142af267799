"""Permutation tests: exact answers, uniform draws, size, and the reference."""

import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import BASE, LEE_TIED, LEUKAEMIA, NOISE, WEIGHTS, registry, studies, typed
from scipy import stats

import fastsurv as fs
from fastsurv._kernels import draws
from fastsurv._resampling import permutation, shuffles
from fastsurv._runtime.jobs import generator_state
from fastsurv._tabulation.build import records_of

OPTIONS = ("strata", "entry", "counts", "horizon")
alternatives = st.sampled_from(["two-sided", "greater", "less"])


def test_published_exact_pvalues():
    result = fs.permutation_test(*LEUKAEMIA, statistic="linear", verify=True)
    assert (result.method, result.pvalue) == ("exact", approx(2.6120045e-05, rel=1e-7))
    for lib in (fs, fs.reference):
        assert lib.permutation_test(*LEE_TIED, statistic="linear").pvalue == approx(2 / 252)


@pytest.mark.parametrize("statistic", ["studentized", "linear"])
def test_round_off_keeps_the_tie_with_the_observed_value(statistic):
    assert fs.permutation_test(*typed("1 2", "3 4"), statistic=statistic).pvalue == 2 / 6


@given(
    studies(options=OPTIONS),
    st.lists(st.sampled_from(WEIGHTS), min_size=1, max_size=2),
    st.sampled_from(["studentized", "linear"]),
    st.booleans(),
    st.sampled_from([0, 256]),
    st.sampled_from([None, 3]),
)
def test_draws_against_the_reference(study, weight, statistic, trend, threshold, stop_after):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shuffles, "RECORDS_PER_UNIT", threshold)
        own = {"weight": weight, "statistic": statistic, "trend": trend, "stop_after": stop_after}
        fs.permutation_test(
            *study[0], method="monte-carlo", n_resamples=99, rng=1, verify=True, **own, **study[1]
        )


@given(
    studies(groups=(2, 3), options=("strata", "entry"), most=6),
    st.sampled_from(WEIGHTS),
    alternatives,
)
def test_enumeration_against_the_reference(study, weight, alternative):
    own = {"weight": weight, "alternative": alternative, "trend": True, "method": "exact"}
    ours, theirs = (
        lib.permutation_test(*study[0], **own, **study[1]) for lib in (fs, fs.reference)
    )
    assert ours.pvalue == approx(theirs.pvalue)
    assert np.sort(ours.null_distribution) == approx(np.sort(theirs.null_distribution), abs=1e-9)


@given(studies(groups=(2, 2), options=OPTIONS, most=9), st.sampled_from(WEIGHTS), alternatives)
def test_meeting_in_the_middle_equals_enumeration(study, weight, alternative):
    own = {"weight": weight, "alternative": alternative, "statistic": "linear", "method": "exact"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(permutation, "CHEAP_ASSIGNMENTS", 0)
        halves = fs.permutation_test(*study[0], verify=True, **own, **study[1])
    assert halves.null_distribution.size == 0
    assert halves.pvalue == approx(fs.permutation_test(*study[0], **own, **study[1]).pvalue)


@given(studies(groups=(2, 2), options=OPTIONS), st.sampled_from(WEIGHTS), alternatives)
def test_saddlepoint_against_the_reference(study, weight, alternative):
    own = {"weight": weight, "alternative": alternative, "statistic": "linear"}
    fs.permutation_test(*study[0], method="saddlepoint", verify=True, **own, **study[1])


def test_round_off_is_not_taken_for_information():
    """The only weighted time is one at which everyone dies, so every score is exactly zero."""
    own = {"weight": fs.FlemingHarrington(0, 1), "statistic": "linear", "alternative": "greater"}
    assert fs.permutation_test(*typed("3x3", "2x2"), **own).pvalue == 1


def test_saddlepoint_is_close_to_exact_and_reaches_far():
    own = {"statistic": "linear", "method": "saddlepoint"}
    assert fs.permutation_test(*LEUKAEMIA, **own).pvalue == approx(2.6120045e-05, rel=0.15)
    assert fs.permutation_test(*typed("1", "2x99"), **own).pvalue == approx(0.01)
    far = fs.permutation_test(*registry(20_000, effect=1), verify=True, **own)
    assert -1500 < far.log10_pvalue < -400
    with pytest.raises(fs.InputError, match='statistic="linear"'):
        fs.permutation_test(*LEUKAEMIA, method="saddlepoint")


@pytest.mark.parametrize("threshold", [0, 256], ids=["counts", "records"])
@pytest.mark.parametrize(
    ("time", "group", "strata"),
    [
        ([1, 2, 3, 4, 5, 6], [0, 0, 0, 1, 1, 1], [0] * 6),
        ([1, 2, 3, 4, 5, 6, 7], [0, 0, 0, 0, 0, 0, 1], [0] * 7),
        ([1, 2, 3, 4, 5, 6], [0, 1, 1, 2, 2, 2], [0] * 6),
        ([1, 1, 1, 2, 2, 3], [0, 0, 1, 1, 1, 2], [0] * 6),
        ([1, 2, 3, 1, 1, 2, 3], [0, 1, 1, 0, 0, 1, 2], [0, 0, 0, 1, 1, 1, 1]),
    ],
)
def test_every_sampler_is_uniform(monkeypatch, threshold, time, group, strata):
    monkeypatch.setattr(shuffles, "RECORDS_PER_UNIT", threshold)
    design = shuffles.Shuffles.of(
        records_of(fs.risk_table(time, [1] * len(time), group, strata=strata)._table)
    )
    assert design.by_counts == (threshold == 0)
    units = sorted(set(zip(strata, time, strict=True)))
    expected = Counter()
    for labels in set(itertools.permutations(group)):
        if sorted(zip(strata, labels, strict=True)) == sorted(zip(strata, group, strict=True)):
            held = Counter(zip(strata, time, labels, strict=True))
            expected[tuple(held[*unit, g] for unit in units for g in range(1, max(group) + 1))] += 1
    batches = design.random(np.random.default_rng(0), 512)
    seen = Counter(
        tuple(draw) for _ in range(100) for draw in next(batches).reshape(-1, 512).T.tolist()
    )
    assert set(seen) == set(expected)
    shares = np.array(list(expected.values())) / expected.total()
    assert stats.chisquare([seen[key] for key in expected], 51_200 * shares).pvalue > 1e-3


def test_numbers_past_the_last_share_are_drawn_again():
    """With 30,000 records left, one number in 100,000 is; a miss would upset the group sizes."""
    size, totals = np.full(300, 100), np.array([[1, 29_999]])
    labels, rng = np.empty((300, 1, draws.MAX_LANES), np.uint8), np.random.default_rng(0)
    draws.deal(generator_state(rng, draws.GENERATORS), size, np.array([0, 300]), totals, labels)
    assert (labels.sum(axis=0) == 29_999).all()
    assert (
        stats.kstest(labels[:, 0].argmin(axis=0) + rng.random(512), "uniform", (0, 300)).pvalue
        > 1e-3
    )


@pytest.mark.parametrize(("size", "by_counts"), [(255, False), (256, False), (257, True)])
def test_both_sides_of_the_sampler_threshold(size, by_counts):
    data, counts = typed("1 2 3", "1 2 3"), [130, 120, 110, size - 130, size - 120, size - 110]
    assert (
        shuffles.Shuffles.of(records_of(fs.risk_table(*data, counts=counts)._table)).by_counts
        == by_counts
    )
    result = fs.permutation_test(*data, counts=counts, rng=0, verify=True)
    assert result.null_distribution.std() == approx(1, abs=0.03)


def test_studentizing_holds_the_size_under_unequal_censoring():
    rng, group = np.random.default_rng(0), np.arange(400) >= 380
    rejected = Counter()
    for _ in range(500):
        death, censoring = rng.exponential(1, 400), rng.exponential(np.where(group, 20, 0.6))
        table = fs.risk_table(np.minimum(death, censoring), death <= censoring, group)
        for statistic in ("studentized", "linear"):
            rejected[statistic] += (
                fs.permutation_test(table, statistic=statistic, n_resamples=499, rng=rng).pvalue
                <= 0.05
            )
    assert rejected["studentized"] / 500 == approx(0.05, abs=0.025)
    assert rejected["linear"] / 500 > 0.11


def test_interval_covers_the_exact_pvalue_with_and_without_stopping():
    data = typed("1 3 4 6+ 8 9", "2 5 7 10 11+ 12")
    exact = fs.permutation_test(*data).pvalue
    for stop_after in (None, 10):
        own = {"method": "monte-carlo", "n_resamples": 500, "stop_after": stop_after}
        results = [fs.permutation_test(*data, rng=seed, **own) for seed in range(200)]
        assert (
            np.mean([r.pvalue_interval[0] <= exact <= r.pvalue_interval[1] for r in results])
            >= 0.92
        )
        assert np.mean([r.pvalue for r in results]) == approx(exact, rel=0.15)
    assert all(r.pvalue == 10 / r.n_resamples and r.n_resamples < 500 for r in results)


def test_same_seed_same_bits():
    data = registry(3000, 3)
    runs = [fs.permutation_test(*data, rng=7, workers=w, n_resamples=4000) for w in (1, 2, 5)]
    assert len({run.null_distribution.tobytes() for run in runs}) == 1
    assert np.unique(runs[0].null_distribution).size == 4000
    assert fs.permutation_test(*data, rng=8, n_resamples=4000).pvalue != runs[0].pvalue


@pytest.mark.parametrize("statistic", ["studentized", "linear"])
@pytest.mark.parametrize("n", [70, 100_000])
def test_exact_refuses_what_is_too_large(statistic, n):
    with pytest.raises(fs.InputError, match=r"limits are .*monte-carlo.*saddlepoint"):
        fs.permutation_test(*registry(n), statistic=statistic, method="exact")


def test_faults_in_draws_are_caught(monkeypatch):
    def uneven(*args):
        draws.deal(*args)
        args[-1][0] = 1 - args[-1][0]

    monkeypatch.setattr(shuffles, "deal_two", uneven)
    with pytest.raises(fs.VerificationError, match="changed the number of records"):
        fs.permutation_test(*registry(100), verify=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sample_weight": [1] * 18}, "not exchangeable"),
        ({"alternative": "less"}, "two groups"),
        ({"n_resamples": 10**12}, "n_resamples"),
        ({"stop_after": 0}, "stop_after"),
        ({"rng": "seed"}, "rng"),
        ({"executor": 4, "method": "monte-carlo"}, "executor"),
        ({"counts": [10**9] * 18}, "at most"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.permutation_test(*NOISE, **options)


def test_prepared_table_cannot_pair_entries_with_exits():
    with pytest.raises(fs.InputError, match="pass the columns"):
        fs.permutation_test(fs.risk_table(*BASE, entry=[0, 1, 0, 1]))


def test_coin(r):
    time, event, group = registry(24, whole=True, effect=0.8)
    data = {"time": time // 100, "event": event, "group": group}
    found = r(
        """sapply(c('two.sided', 'less', 'greater'), function(side) pvalue(logrank_test(
            Surv(time, event) ~ factor(group), d, distribution='exact', alternative=side))[1])""",
        ["coin"], **data,
    )  # fmt: skip
    sides = ("two-sided", "less", "greater")
    ours = [
        fs.permutation_test(**data, statistic="linear", method="exact", alternative=s).pvalue
        for s in sides
    ]
    assert ours == approx(found, rel=1e-9)
