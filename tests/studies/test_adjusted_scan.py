"""A scan with covariates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import cohort, quietly, studies
from scipy import sparse

import fastsurv as fs


def genotypes(n, m=12, gaps=0.0, seed=0):
    rng = np.random.default_rng(seed)
    g = rng.binomial(2, np.resize([0.004, 0.02, 0.3, 0.97], m), (n, m))
    return np.where(rng.random(g.shape) < gaps, np.nan, g) if gaps else g


@pytest.mark.parametrize("coding", ["groups", "dose"])
@pytest.mark.parametrize("gaps", [0, 0.05])
@pytest.mark.parametrize(
    "options", [(), ("strata", "entry", "counts"), ("sample_weight", "cluster", "entry")], ids=str
)
def test_dense_and_sparse_equal_the_twin(options, gaps, coding):
    own, g = (
        cohort(300, *options) | {"coding": coding, "nan_policy": "omit"},
        genotypes(300, 40, gaps),
    )
    dense = fs.scan(**own, features=g, where=np.arange(300) > 9, verify=True)
    listed = fs.scan(**own, features=sparse.csr_array(g), where=np.arange(300) > 9)
    assert listed.pvalue == pytest.approx(dense.pvalue, rel=1e-5)
    assert listed.n.tolist() == dense.n.tolist()


@given(
    studies(most=60, options=("strata", "entry", "counts", "horizon")),
    st.sampled_from(["groups", "dose"]),
)
def test_small_studies_equal_the_twin(case, coding):
    (time, event, group), options = case
    x = np.random.default_rng(time.size).normal(size=time.size)
    own = {"covariates": x if event.sum() > 20 else [], "coding": coding, "method": "asymptotic"}
    assert fs.scan(time, event, group[:, None], **own, **options, verify=True).df[0] < 4


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_tails_equal_the_twin(alternative):
    own, rng = cohort(400), np.random.default_rng(1)
    early, old = own["event"] & (own["time"] < 9), own["covariates"]["age"] > 75
    chances = [0.2 * early, 0.1 * early + 0.01, 0.5 * old * own["event"], 0.3 * (own["time"] > 150)]
    g = np.column_stack([rng.random(400) < chance for chance in chances] * 2) * 1.0
    g[:, 4:] += rng.normal(0, 0.02, (400, 4))
    found = fs.scan(
        **own, features=g, coding="dose", alternative=alternative, method="saddlepoint", verify=True
    )
    assert alternative == "less" or "poisson-saddlepoint" in set(found.method)
    with pytest.warns(fs.FastsurvWarning, match="rare"):
        plain = fs.scan(
            **own, features=g, coding="dose", alternative=alternative, method="asymptotic"
        )
    assert alternative == "less" or found.log10_pvalue[0] > plain.log10_pvalue[0] + 5


def test_a_lone_early_death_is_no_discovery():
    time, x = np.arange(1.0, 1001), np.sin(np.arange(1000))
    found = quietly(fs.scan, time, time > 0, (time == 1)[:, None], covariates=x, verify=True)
    assert found.statistic[0] > 500
    assert 3e-4 < found.pvalue[0] < 0.05


def test_a_confounded_feature_is_explained_away():
    own = cohort(5000)
    g = (own["covariates"]["age"] + np.random.default_rng(3).normal(0, 5, 5000) > 65)[:, None]
    assert fs.scan(own["time"], own["event"], g).pvalue[0] < 1e-20
    assert fs.scan(**own, features=g).pvalue[0] > 0.01
    with pytest.warns(fs.FastsurvWarning, match="no information"):
        assert fs.scan(**own, features={"smoker": own["covariates"]["smoker"]}).pvalue[0] == 1


def test_the_same_bits_for_any_workers():
    own, g = cohort(1000), genotypes(1000, 3000)
    a, b = (fs.scan(**own, features=g, workers=n) for n in (1, 3))
    assert a.pvalue.tobytes() == b.pvalue.tobytes()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "gehan"}, "cannot honour weight"),
        ({"adjust": "westfall-young"}, "cannot honour Westfall"),
        ({"method": "exact"}, "cannot honour method"),
        ({"method": "auto", "cluster": np.arange(200) // 2}, "cannot honour a robust"),
        ({"alternative": "less"}, 'or coding="dose"'),
        ({"features": np.arange(200.0)}, 'pass coding="dose"'),
        ({"features": np.where(np.arange(200) == 7, np.nan, 1)}, "row 7: the value is missing"),
        ({"features": np.where(np.arange(200) == 7, np.inf, 1), "coding": "dose"}, "row 7: inf"),
        ({"features": ["a", "b"] * 100, "coding": "dose"}, "not a number"),
        ({"features": np.ones((3, 200))}, "3 rows for 200 records"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.scan(**cohort(200) | {"features": genotypes(200)} | options)


@pytest.mark.parametrize("seed", range(4))
def test_what_a_covariate_explains_has_no_degree_of_freedom(seed):
    own = cohort(600, seed=seed)
    x = own["covariates"] = own["covariates"] | {"age": own["covariates"]["age"].round()}
    found = fs.scan(**own, features={"smoker": x["smoker"], "age": x["age"]}, verify=True)
    assert found.df[0] == 0
    assert found.df[1] <= np.unique(x["age"]).size - 2


def test_a_sparse_dose_far_from_zero():
    own, g = cohort(600) | {"coding": "dose"}, genotypes(600)
    moved = fs.scan(**own, features=sparse.csc_array(g + 1e6))
    assert moved.pvalue == pytest.approx(fs.scan(**own, features=g).pvalue, rel=1e-6)
