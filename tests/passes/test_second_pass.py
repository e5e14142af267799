"""Methods that need records stream them, and give what the same rows give in memory."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import registry

import fastsurv as fs
from fastsurv import _dataset
from fastsurv._passes.second import Locator
from fastsurv._records.records import Records
from fastsurv._sources.column import Column

N, RNG = 600, np.random.default_rng(0)
TIME, EVENT, GROUP = registry(N, 3, whole=True)
FRAME = pd.DataFrame(
    {
        "t": np.ceil(TIME / 50) + 0.5 * (np.arange(N) > 400),
        "e": EVENT,
        "g": GROUP * 5,
        "s": np.arange(N) // 250,
        "in": TIME // 150,
        "w": RNG.uniform(1, 3, N),
        "n": RNG.integers(0, 3, N),
        "x": 1e6 + RNG.normal(size=N),
        "y": np.where(np.arange(N) % 40 == 0, np.nan, RNG.integers(0, 9, N)),
    }
)
WEIGHTED = {"group": "g", "entry": "in", "sample_weight": "w"}
CALLS = {
    "covariates": (fs.covariate_test, {"covariates": ["x", "y"], "entry": "in"}, "covariance"),
    "Wilcoxon": (fs.covariate_test, {"covariates": ["x", "y"], "scores": "wilcoxon"}, "statistic"),
    "cutpoint": (fs.best_cutpoint, {"marker": "y", "entry": "in", "rng": 0}, "candidate_z"),
    "curves": (fs.kaplan_meier, WEIGHTED, "std_error"),
    "bootstrap": (fs.bootstrap, WEIGHTED | {"n_resamples": 9, "rng": 0}, "distribution"),
    "permutation": (fs.permutation_test, {"group": "g", "entry": "in", "rng": 0}, "pvalue"),
}


@pytest.fixture(params=["files", "Dask"])
def pieces(request, tmp_path):
    """The frame in uneven batches, which differ in their strata and in the type of their times."""
    if request.param == "Dask":
        return pytest.importorskip("dask.dataframe").from_pandas(FRAME, npartitions=9)
    for i, (lo, hi) in enumerate(itertools.pairwise([0, 1, 30, 260, 399, N])):
        FRAME[lo:hi].to_csv(tmp_path / f"{i}.csv", float_format="%.17g")
    return tmp_path


@pytest.mark.parametrize("options", [{}, {"strata": "s", "counts": "n", "horizon": 30.25}])
@pytest.mark.parametrize(("method", "own", "field"), CALLS.values(), ids=CALLS)
def test_streams_agree_with_memory(monkeypatch, pieces, method, own, field, options):
    own = own | options | {"nan_policy": "omit"}
    expected = method("t", "e", data=FRAME, verify=True, **own)
    monkeypatch.setattr(_dataset, "loaded", None)  # nothing may load the columns whole
    found = method("t", "e", data=pieces, verify=False, **own)
    assert getattr(found, field) == approx(getattr(expected, field), nan_ok=True)
    assert found.n_dropped == expected.n_dropped


def test_a_bad_covariate_is_found_by_its_line(tmp_path):
    FRAME.assign(x=FRAME["x"].mask(FRAME.index == 77, np.inf)).to_csv(tmp_path / "a.csv")
    with pytest.raises(fs.InputError, match="line 79, column 'x': inf is not finite"):
        fs.covariate_test("t", "e", "x", data=tmp_path / "a.csv")


def test_an_event_that_timefix_moves_to_the_horizon_counts():
    time, x = [1, 0.3, 0.1 + 0.2, 0.2, 2], [3, 1, 4, 1, 5]
    cut = fs.covariate_test(time, [1] * 5, x, timefix=True, horizon=0.3, verify=True)
    assert cut.score == approx(fs.covariate_test([1, 0.3, 0.3, 0.2, 2], [0, 1, 1, 1, 0], x).score)


@given(st.integers(0, 2**32), st.sampled_from([1, 5, 300]), st.sampled_from([0, 1, 300]))
def test_rows_are_found_however_the_times_cluster(seed, n_segments, spread):
    rng = np.random.default_rng(seed)
    time, segment = 10.0 ** rng.uniform(-spread, spread, 400), rng.integers(0, n_segments, 400)
    rows = sorted({*zip(segment[:150].tolist(), time[:150].tolist(), strict=True)})
    of_row, row_time = map(np.array, zip(*rows, strict=True))
    starts = np.searchsorted(of_row, np.arange(n_segments + 1))
    locator = Locator.of(fs.risk_table([1.0], [1])._table, row_time, starts)
    found, _ = locator.ends(Records(time, time > 0, Column(segment)), segment, 1)
    earlier = (of_row == segment[:, None]) & (row_time <= time[:, None])
    assert found.tolist() == (earlier * np.arange(1, len(rows) + 1)).max(axis=1).tolist()


@pytest.mark.parametrize("whole", [False, True])
def test_any_number_of_workers_gives_the_same_bits(whole):
    time, event, group = registry(250_000, whole=whole)
    x, late = RNG.normal(size=time.size), {"entry": time // 2, "sample_weight": 1 + time % 1.3}
    for call in (
        lambda w: fs.covariate_test(time, event, [x, group], workers=w).covariance,
        lambda w: fs.best_cutpoint(time, event, x.round(2), workers=w).candidate_z,
        lambda w: fs.kaplan_meier(time, event, group, workers=w, **late).std_error,
    ):
        assert len({call(workers).tobytes() for workers in (1, 2, 5)}) == 1


def test_a_small_early_risk_set_keeps_its_weight():
    """It is the difference of the sums of many exits and many entries."""
    n = 100_000
    time, entry = np.append([1, 2], 5 + RNG.random(n)), np.append([0, 0], 3 + RNG.random(n))
    weight = np.append([1, 3], RNG.uniform(1e5, 1e6, n))
    km = fs.kaplan_meier(time, time != 2, entry=entry, sample_weight=weight)
    assert km.survival[0] == approx(0.75, rel=1e-12)
