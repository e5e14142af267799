"""The samplers and the sweep for two groups, on both sides of their limits."""

from unittest.mock import Mock

import numpy as np
import pytest
from pytest import approx
from samples import registry
from scipy import stats

import fastsurv as fs
from fastsurv._kernels import draws
from fastsurv._resampling import shuffles
from fastsurv._tabulation.build import records_of


def design(size, second, strata=None):
    """A unit of ``size[i]`` records has ``second[i]`` of them in group 1."""
    counts, n = np.r_[np.subtract(size, second), second], len(size)
    own = {"counts": counts, "strata": None if strata is None else np.tile(strata, 2)}
    table = fs.risk_table(np.tile(np.arange(n), 2), np.ones(2 * n), np.arange(2 * n) // n, **own)
    return shuffles.Shuffles.of(records_of(table._table))


def spy(monkeypatch, name):
    monkeypatch.setattr(shuffles, name, own := Mock(wraps=getattr(shuffles, name)))
    return own


@pytest.mark.parametrize("n", [40_000, draws.SHORT_STRATUM, draws.SHORT_STRATUM + 1])
def test_sixteen_bits_leave_no_bias(monkeypatch, n):
    """Rounded up to 16 bits, the first records' chances would be up to twice what they are."""
    size, kernel = np.diff(np.linspace(0, n, 401).astype(int)), spy(monkeypatch, "deal_two")
    batches = design(size, np.arange(400) == 0).random(rng := np.random.default_rng(0), 512)
    labels = np.hstack([next(batches)[:, 0].copy() for _ in range(8)])
    assert kernel.called == (n <= draws.SHORT_STRATUM)
    assert (labels.sum(axis=0) == 1).all()
    places = labels.argmax(axis=0) + rng.random(labels.shape[1])
    assert stats.kstest(places, "uniform", (0, 400)).pvalue > 1e-3


@pytest.mark.parametrize("share", [0.5, 0.02, 0.98])
def test_binomial_draws_are_hypergeometric(monkeypatch, share):
    size, kernel = np.tile([50, 400, 3000], 200), spy(monkeypatch, "deal_counts")
    monkeypatch.setattr(shuffles, "_PICKS_PER_UNIT", 100)
    second, strata = np.round(share * size).astype(int), np.arange(600) // 300
    batches = design(size, second, strata).random(np.random.default_rng(0), 512)
    labels = np.hstack([next(batches)[:, 0].copy() for _ in range(20)])
    assert kernel.called
    assert (labels[:300].sum(axis=0) == second[:300].sum()).all()
    for units in (slice(0, 1), slice(2, 3), slice(0, 150), slice(599, 600)):
        law = stats.hypergeom(size[:300].sum(), second[:300].sum(), size[units].sum())
        found = labels[units].sum(axis=0)
        values, where = np.unique(found, return_inverse=True)
        levels = law.cdf(values)[where] - law.pmf(values)[where] * np.linspace(0, 1, found.size)
        assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_a_stratum_of_one_group_keeps_it(monkeypatch):
    size, kernel = np.full(300, 300), spy(monkeypatch, "deal_counts")
    second = np.repeat([0, 300, 100], 100)
    labels = next(design(size, second, np.arange(300) // 100).random(np.random.default_rng(0), 64))
    assert kernel.called
    assert (labels[:200, 0] == second[:200, None]).all()


def test_few_huge_units_are_drawn_directly(monkeypatch):
    kernel = spy(monkeypatch, "deal_counts")
    labels = next(design([10**8] * 3, [10**7] * 3).random(np.random.default_rng(0), 64))
    assert not kernel.called
    assert (labels.sum(axis=0) == 3 * 10**7).all()


@pytest.mark.parametrize("strata", [None, np.arange(90) % 4])
@pytest.mark.parametrize("tie", [False, True])
def test_the_sweep_of_flags_is_the_general_one(monkeypatch, strata, tie):
    (time, event, group), kernel = registry(90), spy(monkeypatch, "lanes_of_flags")
    time[4], event[[0, 4]] = time[0], (True, tie)  # two events at one time make a unit of two
    own = {"strata": strata, "weight": "gehan", "n_resamples": 600, "rng": 0, "verify": True}
    found = []
    for has_them in (False, True):
        monkeypatch.setattr(shuffles, "has_mask_registers", Mock(return_value=has_them))
        found.append(fs.permutation_test(time, event, group, **own).null_distribution)
        assert kernel.called == (has_them and not tie)
    assert found[0] == approx(found[1], abs=1e-11)
