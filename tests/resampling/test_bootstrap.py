"""The bootstrap: multinomial draws, coverage, undefined replicates, and the reference."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pytest import approx
from samples import LEUKAEMIA, competing, registry, studies, typed, with_causes
from scipy import stats

import fastsurv as fs
from fastsurv._resampling import replicates
from fastsurv._tabulation.build import records_of

STATISTICS = [
    {"statistic": "median"},
    {"statistic": "quantile", "p": [0.25, 0.6], "contrast": "difference"},
    {"statistic": "survival", "times": [0, 1, 3], "contrast": "ratio"},
    {"statistic": "rmst"},
    {"statistic": "hazard_ratio"},
    {"statistic": "logrank", "weight": "gehan"},
    {"statistic": lambda table: table.n_events},
]


@given(
    studies(groups=(2, 2)),
    st.sampled_from(STATISTICS),
    st.sampled_from([0, 64]),
    st.sampled_from(["percentile", "basic", "normal"]),
)
def test_against_the_reference(study, own, threshold, method):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(replicates, "RECORDS_PER_UNIT", threshold)
        try:
            fs.bootstrap(
                *study[0], n_resamples=12, method=method, rng=0, verify=True, **own, **study[1]
            )
        except fs.InputError as error:
            assume("no replicate would differ" not in str(error))
            raise


@pytest.mark.parametrize("own", [{"statistic": "rmst", "tau": 20}, {"statistic": "logrank"}])
def test_distribution_matches_the_references_own_draws(own):
    ours, theirs = (
        lib.bootstrap(*LEUKAEMIA, n_resamples=600, rng=0, **own) for lib in (fs, fs.reference)
    )
    assert stats.ks_2samp(ours.distribution[:, 0], theirs.distribution[:, 0]).pvalue > 1e-3


@pytest.mark.parametrize(("scale", "by_counts"), [(32, False), (33, True)])
def test_both_samplers_are_multinomial_within_groups(scale, by_counts):
    size = scale * np.array([1, 2, 3, 2])
    sampler = replicates.Resampler.of(
        records_of(fs.risk_table(*typed("1 2 3", "4"), counts=size)._table)
    )
    assert (sampler.urn.unit_of_record is None) == by_counts
    counts = np.concatenate([sampler.counts(0, slice(i, i + 100)) for i in range(0, 20_000, 100)])
    assert (counts[:, 3] == size[3]).all()
    law = stats.multinomial(6 * scale, [1 / 6, 2 / 6, 3 / 6])
    assert counts[:, :3].mean(axis=0) == approx(law.mean(), rel=0.01)
    assert np.cov(counts[:, :3].T) == approx(law.cov(), rel=0.08)


@pytest.mark.parametrize(
    ("own", "truth"),
    [
        ({"statistic": "median", "contrast": "difference"}, 1000 * np.log(2) * (np.exp(-0.3) - 1)),
        ({"statistic": "survival", "times": 500, "method": "normal"}, np.exp(-0.5)),
        ({"statistic": "rmst", "tau": 1000, "method": "basic"}, 1000 * (1 - np.exp(-1))),
    ],
)
def test_coverage(own, truth):
    results = [
        fs.bootstrap(*registry(300, effect=0.3, seed=i), n_resamples=400, rng=i, **own)
        for i in range(300)
    ]
    assert np.mean([r.lower[0] <= truth <= r.upper[0] for r in results]) == approx(0.95, abs=0.035)


def test_hazard_ratio_interval_is_close_to_walds():
    data = registry(600, effect=0.4, whole=True)
    ours, wald = (
        fs.bootstrap(*data, statistic="hazard_ratio", n_resamples=1000, rng=0),
        fs.hazard_ratio(*data),
    )
    assert [ours.lower[0], ours.upper[0]] == approx([wald.lower[0], wald.upper[0]], rel=0.04)


def test_undefined_replicates_are_counted():
    with pytest.warns(fs.FastsurvWarning, match=r"median: 1 is undefined in \d+ of 1,000"):
        result = fs.bootstrap(*LEUKAEMIA, n_resamples=1000, rng=0)
    assert result.distribution.shape == (1000, 2)
    assert list(result.n_undefined) == list(np.isnan(result.distribution).sum(axis=0))
    assert result.n_undefined[0] == 0 < result.n_undefined[1]


def test_a_median_that_is_not_reached_is_later_than_all_others():
    found = fs.bootstrap(*LEUKAEMIA, n_resamples=1000, rng=0, verify=True)
    ordered = np.sort(found.distribution[:, 1])  # NaN goes last
    assert found.lower[1] == approx(np.interp(0.025 * 999, range(1000), ordered))
    assert np.isnan([found.upper[1], found.std_error[1]]).all()
    assert np.isfinite([found.upper[0], found.std_error[0]]).all()
    gap = fs.bootstrap(*LEUKAEMIA, contrast="difference", n_resamples=1000, rng=0, verify=True)
    assert gap.lower[0] > 0
    assert np.isnan(gap.upper[0])


def test_own_function_sees_the_same_replicates():
    own = {"n_resamples": 50, "rng": 3}
    named = fs.bootstrap(*LEUKAEMIA, **own)
    custom = fs.bootstrap(
        *LEUKAEMIA, statistic=lambda t: fs.kaplan_meier(t).quantile().estimate, **own
    )
    np.testing.assert_equal(custom.distribution, named.distribution)


def test_same_seed_same_bits():
    data = registry(5000)
    assert (
        len(
            {
                fs.bootstrap(*data, rng=1, workers=w, n_resamples=300).distribution.tobytes()
                for w in (1, 2, 5)
            }
        )
        == 1
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "mean"}, "did you mean 'median'"),
        ({"statistic": "quantile"}, "p must be"),
        ({"statistic": "survival"}, "times must be"),
        ({"tau": 10}, "tau does not apply"),
        ({"statistic": fs.logrank}, "must return a number"),
        ({"statistic": lambda table: np.ones(table.n_events[1])}, "as many numbers"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.bootstrap(*LEUKAEMIA, n_resamples=20, rng=0, **options)


def test_small_strata_cannot_be_resampled_within():
    time, event, _ = registry(200)
    rows = np.arange(200)
    with pytest.raises(fs.InputError, match="no replicate would differ"):
        fs.bootstrap(time, event, rows % 2, strata=rows // 2)
    with pytest.warns(fs.FastsurvWarning, match="understates the variance by about 25%"):
        fs.bootstrap(time, event, rows % 2, strata=rows // 8, statistic="rmst", n_resamples=9)


@given(
    competing(groups=(1, 3)),
    st.sampled_from([{}, {"cause": 1}]),
    st.sampled_from(
        [{"statistic": "time_lost"}, {"statistic": "incidence", "times": [5, 0, 1, 900]}]
    ),
)
def test_incidence_and_time_lost_against_the_reference(study, cause, own):
    data, options = study
    own = own | cause | ({"contrast": "difference"} if data[2].max() == 1 else {})
    try:
        found = fs.bootstrap(*data, n_resamples=5, rng=0, verify=True, **own, **options)
    except fs.InputError as error:
        assume("no replicate would differ" not in str(error))
        raise
    assert found.distribution.shape == (5, len(found.names))


def test_errors_of_incidence_and_time_lost_are_near_the_formula_s():
    time, event, group = registry(2000)
    table = fs.risk_table(time, with_causes(event, 2), group)
    curves = fs.cumulative_incidence(table)
    for own, expected in (
        ({"statistic": "incidence", "times": [900, 300]}, curves.at([900, 300])),
        ({"statistic": "time_lost", "tau": 900}, curves.time_lost(900)),
    ):
        found = fs.bootstrap(table, rng=0, **own)
        assert found.estimate == approx(
            getattr(expected, "incidence", None) if "times" in own else expected.estimate
        )
        assert found.std_error == approx(expected.std_error, rel=0.06)
    assert found.names[1] == "time_lost(900) of 2: 0"


def test_a_function_gets_every_cause_even_if_none_of_one_is_drawn():
    time, cause = np.arange(1, 21), [2] + [1, 0] * 9 + [0]

    def rare(table):
        return fs.cumulative_incidence(table, cause=2).at(1).incidence

    for own in ({}, {"cluster": time // 2}):
        found = fs.bootstrap(time, cause, statistic=rare, n_resamples=30, rng=0, verify=True, **own)
        named = fs.bootstrap(
            time, cause, statistic="incidence", cause=2, times=1, n_resamples=30, rng=0, **own
        )
        assert found.distribution == approx(named.distribution)
        assert found.distribution.min() == 0
