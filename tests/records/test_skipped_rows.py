"""A row that is left out stays in its column, where nothing that it holds may count."""

import numpy as np
import pandas as pd
import pytest
from samples import registry

import fastsurv as fs


def study(n, kind):
    time, event, group = registry(n, 3, whole=kind != "distinct")
    time = np.ceil(time / 30) / {"whole": 1, "hashed": 7}[kind] if kind != "distinct" else time
    rng = np.random.default_rng(1)
    return {
        "time": time,
        "event": event * 1.0,
        "group": group * 1.0,
        "strata": rng.integers(0, 3, n) * 1.0,
        "entry": time * 0.5 * rng.integers(0, 2, n) // (1 if kind == "whole" else 0.125) / 8,
        "counts": rng.integers(1, 4, n) * 1.0,
        "sample_weight": rng.uniform(1, 2, n),
    }


def assert_same(found, expected):
    assert (found.groups, found.strata) == (expected.groups, expected.strata)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), atol=1e-7)


@pytest.mark.parametrize("n", [300, 40_000])
@pytest.mark.parametrize("kind", ["whole", "hashed", "distinct"])
@pytest.mark.parametrize("gap", ["time", "event", "group", "strata", "entry", "counts"])
@pytest.mark.parametrize("given", [3, 4, 7], ids=["bare", "strata", "everything"])
def test_omit_equals_taking_the_rows_out(n, kind, gap, given):
    columns = {k: v for i, (k, v) in enumerate(study(n, kind).items()) if i < given or k == gap}
    out = np.isin(np.arange(n) % 100, (0, 41, 99))
    expected = fs.risk_table(**{name: column[~out] for name, column in columns.items()})
    for name, column in columns.items():
        column[out] = np.nan if name == gap else np.resize([-1.5, np.inf, 1e9, 7], out.sum())
    found = fs.risk_table(**columns, nan_policy="omit")
    assert found.n_dropped == out.sum()
    assert_same(found, expected)


@pytest.mark.parametrize("kind", ["whole", "hashed", "distinct"])
@pytest.mark.parametrize("amount", ["counts", "sample_weight"])
@pytest.mark.parametrize("share", [0.3, 0.9999])
def test_rows_of_zero_take_their_group_and_stratum_along(kind, amount, share):
    columns = study(40_000, kind)
    columns = {name: columns[name] for name in ("time", "event", "group", "strata", amount)}
    out = (columns["group"] == 1) | (columns["strata"] == 0) | (np.arange(40_000) < share * 39_980)
    columns["group"] = columns["group"].astype(int)
    expected = fs.risk_table(**{name: column[~out] for name, column in columns.items()})
    columns[amount][out] = 0
    assert_same(fs.risk_table(**columns), expected)


@pytest.mark.parametrize("n", [300, 40_000])
@pytest.mark.parametrize(
    ("name", "value"), [("time", -1), ("event", 2), ("entry", 1e9), ("counts", 0.5)]
)
def test_a_bad_value_is_named_by_its_own_row(n, name, value):
    columns = study(n, "whole")
    columns["group"][:9] = np.nan
    columns[name][[3, n - 2]] = value
    with pytest.raises(fs.InputError, match=f"{name}, row {n - 2}:"):
        fs.logrank(**columns, nan_policy="omit")
