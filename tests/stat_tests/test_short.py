"""The ways for a few records give what the general one gives, and leave it the rest."""

import pickle
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from pytest import approx
from samples import registry, studies

import fastsurv as fs
from fastsurv._kernels.short_sweep import SHORT, SHORT_COUNTED
from fastsurv._passes import sums
from fastsurv._stat_tests.short import short_test


def assert_as_in_general(time, event, group):
    short = fs.logrank(time, event, group)
    with patch.object(sums, "_is_short", return_value=False):
        general = fs.logrank(time, event, group, verify=True)
    assert list(vars(short).keys() ^ vars(general).keys()) == ["_twin"]
    for name, value in general._fields().items():
        assert type(own := getattr(short, name)) is type(value)
        assert own == (value if isinstance(value, str | tuple) else approx(value, abs=1e-9))
    assert pickle.loads(pickle.dumps(short)).terms().at_risk == approx(general.terms().at_risk)


@pytest.mark.parametrize("n", [SHORT, SHORT + 1])
@pytest.mark.parametrize("whole", [False, True])
def test_both_sides_of_the_limit(n, whole):
    time, event, group = registry(n, whole=whole)
    assert (short_test(time, event, group + 7) is not None) == (n == SHORT)
    assert_as_in_general(time, event, group + 7)


@pytest.mark.parametrize("n", [SHORT_COUNTED, SHORT_COUNTED + 1])
def test_both_sides_of_the_limit_with_counts(n):
    with patch.object(sums, "sweep_short", wraps=sums.sweep_short) as kernel:
        fs.logrank(*registry(n), counts=1 + np.arange(n) % 3, verify=True)
    assert kernel.called == (n == SHORT_COUNTED)


@given(studies(groups=(2, 2), options=(), most=80))
def test_any_small_study(study):
    time, event, group = map(np.asarray, study[0])
    assert_as_in_general(time.astype(float), event, np.unique(group, return_inverse=True)[1])


def test_columns_that_are_views_stay_as_they_are():
    columns = [own[::-2] for own in registry(400)]
    copies = [own.copy() for own in columns]
    assert short_test(*columns)["z"] == fs.logrank(*copies).z
    assert all(map(np.array_equal, columns, copies))


@pytest.mark.parametrize(("column", "bad"), [(0, np.nan), (0, -1.0), (0, np.inf), (1, 2)])
def test_a_bad_last_row_is_still_named(column, bad):
    time, event, group = registry(200)
    columns = time, event.astype(int), group
    columns[column][-1] = bad
    with pytest.raises(fs.InputError, match=r"199|cause"):
        fs.logrank(*columns)


def test_warnings_are_still_given():
    time, event, group = registry(200)
    with pytest.warns(fs.FastsurvWarning, match="no information"):
        fs.logrank(time, event & False, group)
    with pytest.warns(fs.FastsurvWarning, match="expected counts are tiny"):
        fs.logrank(time, event, 1 * (time == time.min()))
