"""Scans of features, and the search for a cutpoint."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from samples import WEIGHTS, quietly, registry, studies, typed
from scipy import sparse

import fastsurv as fs


def mixed_features(n, seed=0):
    """Binary, rare, common, genotype, the last code, past it, other labels, and missing."""
    u = np.random.default_rng(seed).random((9, n))
    columns = [u[0] < 0.5, u[1] < 0.1, u[2] < 0.95, u[3] * 3 // 1, u[4] * 4 // 1, u[5] * 5 // 1]
    columns += [(u[6] < 0.5) * 256, (u[7] < 0.5) - 0.5, np.where(u[8] < 0.2, np.nan, u[8] < 0.6)]
    return np.column_stack([*columns, np.zeros(n), np.full(n, np.nan)])


@given(
    studies(),
    st.sampled_from(WEIGHTS),
    st.sampled_from([np.array, np.asfortranarray, sparse.csr_array, sparse.csc_matrix]),
)
def test_against_the_reference(study, weight, container):
    (time, event, _), options = study
    time = np.where(np.arange(time.size) == 1, np.nan, time)
    assume("horizon" not in options or "entry" not in options)
    features = container(mixed_features(time.size))
    fs.scan(time, event, features, weight=weight, nan_policy="omit", verify=True, **options)


@given(
    studies(options=("strata", "entry", "counts"), most=12),
    st.sampled_from(["auto", "saddlepoint", "exact"]),
)
def test_permutation_pvalues_against_the_reference(study, method):
    (time, event, _), options = study
    features = mixed_features(time.size)[:, [1, 3, 8]]
    fs.scan(time, event, features, method=method, nan_policy="omit", verify=True, **options)


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_frames(frame):
    time, event, group = registry(200)
    columns = {
        "flag": group > 0,
        "word": ["wt", "mut", None, "wt"] * 50,
        "dose": [10, 20, 30, 40] * 50,
    }
    result = fs.scan(time, event, frame(columns), nan_policy="omit", verify=True)
    assert (list(result.feature), list(result.n), list(result.df)) == (
        list(columns),
        [200, 150, 200],
        [1, 1, 3],
    )
    assert result.z[1] == approx(fs.logrank(time, event, columns["word"], nan_policy="omit").z)
    data = frame(columns | {"t": time, "e": event})
    assert fs.scan("t", "e", ["dose", "flag"], data=data, verify=True).pvalue == approx(
        result.pvalue[[2, 0]]
    )
    with pytest.raises(fs.InputError, match="feature 'word', row 2"):
        fs.scan(time, event, frame(columns))


@pytest.mark.parametrize("dtype", [bool, np.int8, np.int64, np.float32])
def test_many_blocks_any_workers(dtype):
    time, event, _ = registry(300)
    features = (np.random.default_rng(1).random((300, 5000)) < 0.3).astype(dtype)
    one, three = (fs.scan(time, event, features, workers=w, adjust="bh") for w in (1, 3))
    assert one.z.tobytes() == three.z.tobytes()
    assert one.z == approx(fs.logrank_batch(time, event, features.T).z)
    assert one.z == approx(fs.scan(time, event, sparse.coo_array(features)).z)
    assert one.z == approx(fs.scan(time, event, pd.DataFrame(features)).z)


def test_sparse_stays_sparse_and_unchanged():
    time, event, _ = registry(20_000)
    rng = np.random.default_rng(0)
    indices, pointers = rng.integers(0, 20_000, 100_000), np.arange(0, 100_001, 20)
    features = sparse.csc_array((np.ones(100_000), indices.copy(), pointers), shape=(20_000, 5000))
    fs.scan(time, event, features[:, :2])
    tracemalloc.start()
    result = fs.scan(time, event, features)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 5000 / 5
    assert np.array_equal(features.indices, indices)
    assert result.statistic[7] == approx(
        fs.logrank(time, event, features[:, [7]].toarray()[:, 0]).statistic
    )


def test_rare_feature_is_flagged_and_corrected():
    time, event, group = typed("2x99", "1")
    features = np.column_stack([group, np.arange(100) % 2])
    with pytest.warns(fs.FastsurvWarning, match="1 features are flagged"):
        naive = fs.scan(time, event, features)
    assert (list(naive.rare), naive.pvalue[0]) == (
        [True, False],
        approx(2.525e-23, rel=1e-3, abs=0),
    )
    fixed = fs.scan(time, event, features, method="auto")
    assert (list(fixed.method), fixed.pvalue[0]) == (["exact", "asymptotic"], approx(0.01))


def test_corrected_pvalues_hold_their_size_in_the_tail():
    time, event, _ = registry(400)
    features = np.random.default_rng(0).random((400, 3000)).argsort(axis=0) < 5
    assert np.mean(fs.scan(time, event, features).pvalue < 0.01) > 0.02
    assert np.mean(fs.scan(time, event, features, method="auto").pvalue < 0.01) == approx(
        0.01, abs=0.005
    )


def test_a_hit_in_a_doubtful_tail_warns_and_is_corrected():
    rng = np.random.default_rng(0)
    time, event = rng.exponential(size=5000), rng.random(5000) < 0.45
    features = np.column_stack([np.arange(5000) < 25, rng.random((5000, 99)) < 0.4])
    assert not quietly(fs.scan, time, event, features).rare.any()
    time[:25], event[:25] = time[:25] / 2, True
    with pytest.warns(fs.FastsurvWarning, match='doubtful tail.*method="auto"'):
        naive = fs.scan(time, event, features)
    fixed = quietly(fs.scan, time, event, features, method="auto", verify=True)
    assert fixed.pvalue[0] > 5 * naive.pvalue[0]
    assert list(fixed.method[1:]) == ["asymptotic"] * 99


def test_westfall_young():
    time, event, group = registry(60, effect=0.9)
    strata, noise = np.arange(60) % 2, np.random.default_rng(5).random((60, 2)) < 0.5
    features, own = (
        np.column_stack([group, group, group, noise]),
        {"adjust": "westfall-young", "strata": strata, "rng": 0},
    )
    ours = fs.scan(time, event, features, n_resamples=1999, verify=True, **own).adjusted_pvalue
    assert ours == approx(
        fs.reference.scan(time, event, features, n_resamples=399, **own).adjusted_pvalue, abs=0.07
    )
    once = fs.scan(time, event, features[:, 2:], n_resamples=1999, **own).adjusted_pvalue
    assert np.array_equal(ours[2:], once)  # a repeated feature costs nothing
    again = fs.scan(time, event, sparse.csc_array(features), n_resamples=1999, workers=3, **own)
    assert np.array_equal(again.adjusted_pvalue, ours)


@pytest.mark.parametrize(
    ("features", "options", "message"),
    [
        (np.ones((3, 200)), {}, "shape is .records, features"),
        (np.ones((200, 0)), {}, "no columns"),
        (pd.DataFrame(np.ones((200, 2)), columns=["a", "a"]), {}, "2 columns are named"),
        (np.arange(200.0)[:, None], {}, "best_cutpoint"),
        (np.arange(200)[:, None] % 3, {"alternative": "less"}, "two groups"),
        (np.arange(200)[:, None] % 2, {"method": "exact"}, "too many assignments"),
        (np.ones((200, 1)), {"adjust": "westfall-young", "counts": [2] * 200}, "counts"),
        (pd.DataFrame({"x": [0, 1] * 100}, index=range(200, 0, -1)), {}, "indexes"),
    ],
)
def test_refusals(features, options, message):
    time, event, _ = registry(200)
    with pytest.raises(fs.InputError, match=message):
        fs.scan(pd.Series(time), event, features, **options)


@given(
    studies(options=("strata", "entry", "counts", "horizon")),
    st.sampled_from(WEIGHTS),
    st.sampled_from(["monte-carlo", "asymptotic"]),
)
def test_cutpoint_against_the_reference(study, weight, method):
    (time, event, _), options = study
    assume(time.size > 5)
    marker = np.random.default_rng(0).permutation(time.size) // 2
    fs.best_cutpoint(
        time,
        event,
        marker,
        weight=weight,
        method=method,
        n_resamples=2000,
        rng=1,
        verify=True,
        **options,
    )


def test_cutpoint_holds_its_size_and_finds_a_real_one():
    rng, pvalues = np.random.default_rng(0), []
    for seed in range(400):
        result = fs.best_cutpoint(
            *registry(100, seed=seed)[:2], rng.random(100), n_resamples=199, rng=rng
        )
        pvalues.append((result.pvalue, result.uncorrected_pvalue))
    corrected, uncorrected = np.mean(np.array(pvalues) <= 0.05, axis=0)
    assert (corrected, uncorrected > 0.25) == (approx(0.05, abs=0.025), True)
    time, event, group = registry(2000, effect=1)
    result = fs.best_cutpoint(time, event, group + rng.random(2000), n_resamples=99)
    assert (result.cutpoint, result.z > 0) == (approx(1, abs=0.05), True)
    with pytest.raises(fs.InputError, match="min_fraction"):
        fs.best_cutpoint(time, event, np.ones(2000))


def test_maxstat(r):
    time, event, group = registry(150, effect=0.7)
    marker = np.round(group + np.random.default_rng(1).normal(size=150), 1)
    found = r(
        """set.seed(1)
        fit <- function(...) maxstat.test(Surv(time, event) ~ marker, d, smethod='LogRank', ...)
        c(fit(pmethod='Lau92')[c('estimate', 'p.value', 'stats', 'cuts')],
          mc=fit(pmethod='condMC', B=20000)$p.value)""",
        ["maxstat"], time=time, event=event * 1, marker=marker,
    )  # fmt: skip
    result = fs.best_cutpoint(time, event, marker, method="asymptotic")
    assert (result.cutpoint, result.pvalue) == approx(
        (found["estimate"], found["p.value"]), rel=1e-9
    )
    assert [*result.candidates, *abs(result.candidate_z)] == approx(
        found["cuts"] + found["stats"], rel=1e-9
    )
    assert fs.best_cutpoint(time, event, marker, n_resamples=50_000, rng=0).pvalue == approx(
        found["mc"], abs=0.01
    )


@pytest.mark.parametrize(("n", "fraction", "least"), [(19, 0.1, 2), (20, 0.1, 2), (100, 0.07, 7)])
def test_each_side_of_a_cutpoint_holds_min_fraction(n, fraction, least):
    time, event, _ = registry(n)
    found = fs.best_cutpoint(
        time, event, np.arange(1, n + 1), min_fraction=fraction, method="asymptotic", verify=True
    )
    assert found.candidates[[0, -1]].tolist() == [least, n - least]
