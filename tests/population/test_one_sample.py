"""The one-sample log-rank test."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import against, life_table, patients, printed, quietly, registry, studies
from scipy import stats

import fastsurv as fs

LAWS = [
    fs.Exponential(median=300),
    fs.Exponential(mean=300),
    fs.Exponential(rate=0.01),
    fs.Weibull(shape=0.7, scale=200),
    fs.Weibull(shape=1.5, median=400),
    fs.LogNormal(median=5, sigma=2),
    fs.PiecewiseExponential(breaks=[1, 5], rates=[0.1, 0, 0.01]),
    fs.Cure(0.3, fs.Exponential(median=3)),
    stats.gamma(2, scale=300),
]


@given(
    studies(groups=(1, 3), options=("strata", "entry", "counts", "horizon", "start_time")),
    st.sampled_from(LAWS),
    st.sampled_from(["two-sided", "greater", "less"]),
)
def test_twin(study, law, alternative):
    fs.one_sample_logrank(*study[0], expected=law, alternative=alternative, verify=True, **study[1])


def test_exact_limits():
    """Breslow and Day (1987), Table 2.10, give 0.480 and 1.84 times the ratio for ten events."""
    found = fs.one_sample_logrank([2] * 10, [1] * 10, expected=fs.Exponential(rate=1))
    assert [*found.lower / found.smr, *found.upper / found.smr] == printed("0.480 1.84")
    assert (found.smr[0], found.statistic[0]) == approx((0.5, 5))


def test_a_table_stands_for_the_columns():
    data = registry(500)
    direct = fs.one_sample_logrank(*data, expected=LAWS[3])
    stored = fs.one_sample_logrank(fs.risk_table(*data), expected=LAWS[3], verify=True)
    assert stored.expected == approx(direct.expected)


def test_a_flat_rate_table_is_an_exponential():
    own = patients(500)
    table = fs.one_sample_logrank(**against(fs.RateTable({"age": [0], "rate": [0.2]}), own))
    days, law = own["time"].astype("m8[D]"), fs.Exponential(rate=0.2)
    found = fs.one_sample_logrank(days, own["dead"], own["group"], expected=law, time_unit="years")
    assert found.expected == approx(table.expected)


def test_a_tiny_pvalue_prints():
    found = fs.one_sample_logrank(*np.ones((2, 5000)), expected=fs.Exponential(rate=0.5))
    assert found.pvalue[0] == 0
    assert repr(found).endswith("2.16e-545")


def test_nothing_expected_gives_no_ratio():
    found = fs.one_sample_logrank(
        [1, 2], [1, 1], expected=fs.PiecewiseExponential(breaks=[5], rates=[0, 1])
    )
    assert np.isnan([found.smr, found.pvalue]).all()


@pytest.mark.parametrize(("alternative", "needed"), [("less", 10), ("greater", 60)])
def test_few_expected_events_warn(alternative, needed):
    own = {"expected": fs.Exponential(rate=1), "alternative": alternative}
    quietly(fs.one_sample_logrank, [needed / 2] * 2, [1, 0], **own)
    with pytest.warns(fs.FastsurvWarning, match=f"below {needed} "):
        fs.one_sample_logrank([needed / 2 - 0.5] * 2, [1, 0], **own)


def test_coarse_times_warn():
    time, event, _ = registry(3000)
    quietly(fs.one_sample_logrank, np.ceil(time / 7) * 7, event, expected=LAWS[0])
    with pytest.warns(fs.FastsurvWarning, match="rounded up"):
        fs.one_sample_logrank(np.ceil(time / 30) * 30, event, expected=LAWS[0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"expected": None}, "either rates"),
        ({"rates": fs.RateTable(life_table())}, "either rates"),
        ({"age": [50, 60]}, "go with rates"),
        ({"expected": 0.5}, "expected must be"),
        ({"expected": stats.poisson(3)}, "continuous"),
        ({"expected": stats.uniform(0, 1.5)}, "nobody survives to 2"),
        ({"sample_weight": [1, 2]}, "Poisson"),
        ({"cluster": [1, 1]}, "Poisson"),
        ({"alternative": "more"}, "alternative"),
        ({"conf_level": 95}, "conf_level"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.one_sample_logrank([1, 2], [1, 1], **{"expected": LAWS[0]} | options)
