"""The sort that carries a payload is exact and stable, however close its values are."""

from unittest.mock import Mock

import numpy as np
import pytest

from fastsurv._kernels import keys
from fastsurv._runtime.arrays import SMALL
from fastsurv._runtime.sorting import ranks, sorted_along

RNG = np.random.default_rng(0)
VALUES = {
    "signed": lambda n: RNG.normal(size=n),
    "negative": lambda n: -RNG.exponential(size=n),
    "tied": lambda n: RNG.integers(0, 5, n) / 7,
    "all equal": lambda n: np.full(n, 2.5),
    "wide": lambda n: RNG.choice([-np.inf, -1e300, -5e-324, -0.0, 0, 5e-324, 1, np.inf], n),
    "integers": lambda n: RNG.integers(-(2**63), 2**63 - 1, n, endpoint=True),
    "last bits": lambda n: (
        RNG.choice([1e-200, 0.3, 1e200], n).view("i8") + RNG.integers(0, 9, n)
    ).view("f8"),
}


@pytest.mark.parametrize("n", [1, 33, SMALL + 1, 300_000])
@pytest.mark.parametrize("make", VALUES.values(), ids=VALUES)
def test_against_numpy(make, n):
    values = make(n)
    before = values.copy()
    ordered, row = sorted_along(values, np.arange(n), 2)
    assert np.array_equal(ordered, np.sort(values))
    assert np.array_equal(values[row], ordered)
    assert np.array_equal(np.sort(row), np.arange(n))
    assert np.array_equal(row, sorted_along(values, np.arange(n), 1)[1])
    if not np.signbit(values).any():
        assert np.array_equal(row, np.argsort(values, kind="stable"))
    rank, distinct = ranks(values, 2)
    assert np.array_equal(distinct, np.unique(values))
    assert np.array_equal(distinct[rank], values)
    assert values.tobytes() == before.tobytes()


@pytest.mark.parametrize(("span", "rounds"), [(2**61 - 1, 1), (2**61, 2)])
def test_both_sides_of_a_lead_that_holds_the_whole_code(monkeypatch, span, rounds):
    """Five rows take three bits for their places, which leaves 61."""
    monkeypatch.setattr(keys, "make_leads", spy := Mock(wraps=keys.make_leads))
    ordered, row = sorted_along(np.array([2, 1, span + 1, 4, 3]), np.arange(5), 1)
    assert (ordered.tolist(), row.tolist()) == ([1, 2, 3, 4, span + 1], [1, 0, 4, 3, 2])
    assert spy.call_count == rounds
