"""A landmark is the same as removing the early records and delaying the others."""

import numpy as np
import pytest
from pytest import approx
from samples import registry

import fastsurv as fs

ENTRY, TIME, EVENT = [1, 3, 3, 4, 4, 5], [2, 8, 9, 6, 12, 7], [1, 0, 1, 1, 1, 1]


def test_restricted_mean_keeps_the_origin():
    found = fs.rmst(TIME, EVENT, entry=ENTRY, start_time=3, tau=10, verify=True)
    assert (found.estimate[0], found.std_error[0]) == approx((8.3, 0.7049822693))
    assert (found.n[0], found.n_excluded, found.n_dropped) == (5, 1, 0)
    assert "rows excluded on purpose: 1" in str(found)


@pytest.mark.parametrize("n", [300, 40_000])
@pytest.mark.parametrize("dtype", [np.int32, np.float32, np.float64])
@pytest.mark.parametrize("start", [200, 200.1])
@pytest.mark.parametrize("delayed", [False, True])
def test_same_as_doing_it_by_hand(n, dtype, start, delayed):
    time, event, group = registry(n, whole=True)
    entry, kept = time // 3 * delayed, time > start
    given = {"start_time": start, "entry": entry.astype(dtype) if delayed else None}
    by_hand = time[kept], event[kept], group[kept]
    for method, read in (
        (fs.logrank, lambda r: r.statistic),
        (fs.exponential_test, lambda r: r.time_at_risk),
        (fs.kaplan_meier, lambda r: r.at([100, 200.5, 201, 900]).at_risk),
    ):
        found = method(time.astype(dtype), event, group, verify=n < 1000, **given)
        assert read(found) == approx(read(method(*by_hand, entry=entry[kept].clip(start))), 1e-12)
        assert found.n_excluded == (~kept).sum()


def test_timedeltas_counts_and_added_tables():
    days = np.array(TIME, "m8[D]")
    table = fs.risk_table(days, EVENT, counts=[4] * 6, start_time=np.timedelta64(150, "h"))
    assert (table.n_excluded, (table + table).n_excluded) == (8, 16)
    with pytest.raises(fs.InputError, match="different start_time"):
        table + fs.risk_table(days, EVENT)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fs.rmst(TIME, EVENT, start_time=12), "6 were excluded by .*start_time"),
        (lambda: fs.rmst(TIME, EVENT, start_time=5, horizon=5), "earlier than any horizon"),
        (lambda: fs.rmst(TIME, EVENT, start_time=5, tau=5), "later than start_time"),
        (
            lambda: fs.rmst(np.array(TIME, "m8[D]"), EVENT, start_time=np.timedelta64(1, "M")),
            "in days",
        ),
        (lambda: fs.rmst(TIME, EVENT, start_time=-1), "must not be negative"),
        (lambda: fs.rmst([-1, 9], [1, 1], start_time=3), "not a finite time"),
        (lambda: fs.rmst(fs.risk_table(TIME, EVENT), start_time=3), "pass it to risk_table"),
        (lambda: fs.life_table(TIME, EVENT, breaks=[0, 5, 20], start_time=3), "one of the breaks"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fs.InputError, match=message):
        call()


def test_nanoseconds_stay_apart():
    time, week = np.array([19 * 10**15 + 1, 19 * 10**15 + 2], "m8[ns]"), np.timedelta64(7, "D")
    km = fs.kaplan_meier(time, [1, 1], entry=0 * time, start_time=week, verify=True)
    assert km.at_risk.tolist() == [2, 1]
