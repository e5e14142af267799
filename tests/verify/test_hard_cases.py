"""Where round-off or size strains ``verify``, it passes a right answer and catches a wrong one."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import studies, survey

import fastsurv as fs
from fastsurv._design import analyses
from fastsurv._kernels import many_groups, members, residuals, two_groups
from fastsurv._passes import sums
from fastsurv._stat_tests import covariates
from fastsurv._studies import cutpoint
from fastsurv._verify import compare

WEIGHTED = (fs.logrank, fs.trend_test, fs.kaplan_meier, fs.nelson_aalen, fs.hazard_ratio)


@given(studies(options=("strata", "entry", "cluster")), st.sampled_from(WEIGHTED))
def test_weights_that_span_a_million(study, method):
    data, options = study
    weight = 10.0 ** np.random.default_rng(data[0].size).choice([-3, 0, 3], data[0].size)
    method(*data, sample_weight=weight, verify=True, **options)


@given(
    studies(options=("strata", "entry")),
    st.sampled_from([*WEIGHTED, fs.event_rate, fs.risk_table]),
)
def test_counts_too_large_to_expand(study, method):
    data, options = study
    counts = np.random.default_rng(data[0].size).integers(10**8, 10**10, data[0].size)
    method(*data, counts=counts, verify=True, **options)


def test_a_field_that_the_weights_last_digits_move_is_allowed_as_much(monkeypatch):
    rng = np.random.default_rng(0)
    study = survey(12, "cluster", k=3) | {"sample_weight": 10.0 ** rng.choice([-3, 3], 12)}
    fs.hazard_ratio(**study, verify=True)
    monkeypatch.setattr(compare, "_SHAKES", 0)
    with pytest.raises(fs.VerificationError):
        fs.hazard_ratio(**study, verify=True)


def wide(*options):
    study = survey(300, *options)
    return study | {"sample_weight": 10 ** np.random.default_rng(0).uniform(-3, 3, 300)}


def counted():
    return survey(100) | {"counts": np.random.default_rng(0).integers(1, 10**9, 100)}


def outcome(n):
    return {name: own for name, own in survey(n, whole=False).items() if name != "group"}


def collinear(gap, n=300):
    x, y, noise = np.random.default_rng(0).normal(size=(3, n))
    return outcome(n) | {"covariates": {"x": x, "y": y, "sum": x + y + gap * noise}}


@pytest.mark.parametrize("gap", 10.0 ** -np.arange(2, 10))
@pytest.mark.parametrize("scores", ["logrank", "wilcoxon"])
def test_nearly_collinear_covariates(gap, scores):
    assert fs.covariate_test(**collinear(gap), scores=scores, verify=True).joint_df in (2, 3)


TRIAL = fs.Trial(n=(60, 60), survival=fs.Exponential(median=1))
MARKED = outcome(3000) | {"marker": np.arange(3000) * 7919 % 3000}
linear = partial(partial, fs.covariate_test)
FAULTS = [  # where the fault goes: into the last argument, or this part of what is returned
    (two_groups, "sweep_two", None, partial(fs.logrank, **wide())),
    (residuals, "residuals", None, partial(fs.logrank, **wide("entry"))),
    (residuals, "add_by_owner", None, partial(fs.hazard_ratio, **wide("cluster"))),
    (members, "clustered_jackknife", None, partial(fs.kaplan_meier, **wide("cluster"))),
    (members, "owner_moments", None, partial(fs.rmst, **wide("cluster"))),
    (many_groups, "sweep_many", None, partial(fs.logrank, **counted(), weight="gehan")),
    (sums, "sweep_short", None, partial(fs.logrank, **counted())),
    (covariates, "logrank_sums", 0, linear(**collinear(1e-4))),
    (covariates, "_forward_steps", 1, linear(**collinear(1e-2))),
    (covariates, "wilcoxon_sums", 1, linear(**collinear(1, 3000), scores="wilcoxon")),
    (cutpoint, "_cuts", 1, partial(fs.best_cutpoint, **MARKED, n_resamples=99, rng=0)),
    (
        analyses,
        "_restricted_mean",
        0,
        partial(fs.power, TRIAL, tests="rmst", n_simulations=9, rng=0),
    ),
]


@pytest.mark.parametrize(("module", "name", "part", "call"), FAULTS, ids=[own[1] for own in FAULTS])
def test_an_error_of_a_few_in_a_million_is_caught(monkeypatch, module, name, part, call):
    call(verify=True)
    original = getattr(module, name)

    def faulty(*args, **kwargs):
        found = original(*args, **kwargs)
        (args[-1] if part is None else found[part])[...] *= 1 + 4e-6
        return found

    monkeypatch.setattr(module, name, faulty)
    call(verify=False)
    with pytest.raises(fs.VerificationError):
        call(verify=True)
