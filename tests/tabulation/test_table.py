"""Each route to a table is exact, falls back when it must, and tables add."""

import pickle
from functools import partial
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import BASE, WEIGHTS, registry, studies

import fastsurv as fs
from fastsurv._kernels import few_groups, keys
from fastsurv._passes import chunks, curves, sums
from fastsurv._runtime import sorting as engine
from fastsurv._runtime.arrays import SMALL
from fastsurv._tabulation import adding, build, counting, sorting

N = 60_000


@pytest.fixture
def route(monkeypatch):
    """The name of the builder that made the last table."""
    taken = []

    def spy(builder, *args):
        found = builder(*args)
        taken.extend([builder.__name__] * (found is not None))
        return found

    for name in ("count_table", "sort_table"):
        monkeypatch.setattr(build, name, partial(spy, getattr(build, name)))
    return lambda: taken[-1]


@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "i4"])
@pytest.mark.parametrize("option", [None, "strata", "entry", "counts", "sample_weight"])
@pytest.mark.parametrize("step", [1, 1_000_003], ids=["whole", "hashed"])
def test_counting(route, dtype, option, step):
    time, event, group = registry(N // 2, whole=True)
    time = (np.ceil(time / 30) * step).astype(dtype)
    other = np.random.default_rng(1).integers(1, 4, time.size)
    value = (time - np.minimum(time, other * step)).astype(dtype) if option == "entry" else other
    fs.risk_table(time, event, group, verify=True, **({option: value} if option else {}))
    assert route() == "count_table"


@pytest.mark.parametrize("row", [0, N // 2 + 1, N - 1])
@pytest.mark.parametrize("scale", [1, 365.25])
@pytest.mark.parametrize(
    "odd", [{"time": 7.5}, {"time": 9000}, {"time": 1e300}, {"group": 2}, {"group": -(10**12)}]
)
def test_one_row_that_breaks_the_guess(row, scale, odd):
    columns = dict(zip(("time", "event", "group"), registry(N, whole=True), strict=True))
    columns["time"] = np.ceil(columns["time"] / 10) / scale
    for name, value in odd.items():
        columns[name][row] = value
    assert fs.risk_table(**columns, verify=True).n.sum() == N


@pytest.mark.parametrize("row", [None, 0, N // 2 + 1, N - 1])
@pytest.mark.parametrize("divisor", [7, 30.4375, 365.25])
def test_whole_numbers_over_a_divisor_and_one_that_is_a_hair_off(route, divisor, row):
    time, event, group = registry(N, whole=True)
    time = np.ceil(time / 10) / divisor
    assert counting._divisor(time[:5000]) == divisor
    if row is not None:
        time[row] = np.nextafter(time[row], 0)
    table = fs.risk_table(time, event, group, verify=True)._table
    assert (route(), set(table.time)) == ("count_table", set(time))


def test_the_largest_float_among_years():
    time = np.where(np.arange(N) % 50, np.arange(N) % 400 / 365.25, np.finfo(float).max)
    assert fs.risk_table(time, time < 1, verify=True).n == N


@pytest.mark.parametrize("more", [0, 1])
def test_curves_of_single_records(monkeypatch, more):
    """Ties within a group and across groups, some of them where a run would end."""
    monkeypatch.setattr(curves, "_CELLS_PER_TASK", 999)
    monkeypatch.setattr(curves, "_CELLS_PER_RUN", 64)
    monkeypatch.setattr(curves, "_of_single_records", way := Mock(wraps=curves._of_single_records))
    time, event, group = registry(999 + more, 3)
    time[:400], time[400:550] = np.round(time[:400], -2), 0
    fs.kaplan_meier(time, event, group, verify=True)
    assert way.called == more


@pytest.mark.parametrize("n", [100, 250_000])
@pytest.mark.parametrize("kind", ["whole", "hashed", "distinct"])
@pytest.mark.parametrize("bad", [np.nan, -1.0, np.inf, np.int64(-1).view(np.float64)])
def test_one_bad_time_is_found_on_every_route(n, kind, bad):
    time, event, group = registry(n, whole=kind != "distinct")
    time = time / 7 if kind == "hashed" else time
    time[-2] = bad
    with pytest.raises(fs.InputError, match=f"time, row {n - 2}:"):
        fs.logrank(time, event, group)


def test_hash_table_that_fills_falls_back_to_sorting(route):
    time, event, group = registry(N)
    time[: N // 2] = 0.5  # the sample sees many repeats, but half the times are distinct
    fs.logrank(time, event, group, verify=True)
    assert route() == "sort_table"


@pytest.mark.parametrize(("n", "expected"), [(SMALL, "sort_table"), (SMALL + 1, "count_table")])
def test_both_sides_of_the_counting_threshold(route, n, expected):
    time, event, group = registry(n, whole=True)
    fs.logrank(time // 10, event, group.astype(np.int8), verify=True)
    assert route() == expected


@pytest.mark.parametrize(
    ("n", "labels", "plain"),
    [(SMALL, [0, 1], True), (SMALL + 1, [0, 1], False), (50, [-1, 0, 1, 2], True),
     (50, [0, 1, 2, 3, 4], False), (50, [0, 2], False), (50, [-(2**63), 2**63 - 1], False)],
)  # fmt: skip
def test_both_sides_of_the_plain_array_path(n, labels, plain):
    time, event, group = registry(n, len(labels))
    group = np.array(labels)[group]
    assert (sorting.plain_table(time, event, group) is not None) == plain
    assert fs.logrank(time, event, group, verify=True).groups == tuple(labels)


@pytest.mark.parametrize(("span", "fits"), [(2**60 - 1, True), (2**60, False)])
def test_small_keys_use_every_bit_and_no_more(span, fits):
    bits = np.array([100 + span, 101, 0, 99 + span])
    packed = np.empty(4, np.uint64)
    base, _, k = keys.pack_small(bits, np.ones(4, bool), np.arange(4), packed)
    assert (k == 4) == fits
    if fits:
        assert base == 100
        assert packed.tolist() == [span << 4 | 1, 1 << 4 | 5, 9, (span - 1) << 4 | 13]


@pytest.mark.parametrize("size", [keys.INSERTION_SORT_MAX, keys.INSERTION_SORT_MAX + 1])
@pytest.mark.parametrize("spare", [0, 1])
def test_both_sides_of_insertion_sort(size, spare):
    n = 5 * size + spare
    assert fs.risk_table(*registry(n), strata=np.arange(n) % 5, verify=True).n.sum() == n


@pytest.mark.parametrize(("n_strata", "ranked"), [(2, False), (1500, True)])
def test_times_too_wide_for_one_key(monkeypatch, n_strata, ranked):
    monkeypatch.setattr(engine, "_ranked", spy := Mock(wraps=engine._ranked))
    rng = np.random.default_rng(0)
    time = 10.0 ** rng.uniform(-300, 300, 3000)
    time[1::2] = np.nextafter(time[::2], np.inf)
    strata = np.arange(3000) // 2 % n_strata
    fs.risk_table(
        time, rng.random(3000) < 0.7, rng.integers(0, 60, 3000), strata=strata, verify=True
    )
    assert spy.called == ranked


@pytest.mark.parametrize("dtype", ["f8", "f4", "i8", "i4"])
def test_sorting_in_many_ranges(route, dtype):
    time, event, group = registry(130_000, 3)
    time = (time * 1e5 + 2).astype(dtype)
    fs.logrank(time, event, group, entry=(time // 2).astype(dtype), verify=True)
    assert route() == "sort_table"


@pytest.mark.parametrize("k", [few_groups.FEW_GROUPS, few_groups.FEW_GROUPS + 1])
def test_both_sweeps_over_many_blocks_and_strata(k):
    time, event, group = registry(3000, k, whole=True)
    options = {"strata": np.minimum(np.arange(3000) // 3, 200), "entry": time // 3}
    assert fs.logrank(time, event, group, weight="tarone-ware", verify=True, **options).df == k - 1


@pytest.mark.parametrize(
    "total", [few_groups.FEW_RECORDS, few_groups.FEW_RECORDS + 1, 2**32 + 5, 2**52]
)
@pytest.mark.parametrize("short", [0, sums.SHORT_COUNTED])
def test_both_sides_of_the_packed_state(monkeypatch, total, short):
    monkeypatch.setattr(sums, "SHORT_COUNTED", short)
    counts = [total // 2, 1, total - total // 2 - 2, 1]
    assert fs.logrank(*BASE, counts=counts, verify=True).observed.sum() == total


@given(
    studies(most=80), st.sampled_from(WEIGHTS), st.sampled_from([2, 6, 20]), st.sampled_from([0, 9])
)
def test_chunks_carry_their_risk_sets(study, weight, size, few):
    data, options = study
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "CELLS_PER_CHUNK", size)
        patch.setattr(few_groups, "FEW_GROUPS", few)
        patch.setattr(sums, "_is_short", lambda _: False)
        fs.logrank(*data, weight=weight, verify=True, **options)
        if "sample_weight" not in options:
            fs.hazard_ratio(*data, verify=True, **options)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("k", [2, 3])
def test_any_number_of_workers_gives_the_same_bits(whole, k):
    data = registry(700_000, k, whole=whole)
    weights = np.random.default_rng(0).uniform(1, 2, 700_000)
    calls = [
        (fs.logrank, {}),
        (fs.logrank, {"weight": "peto-prentice", "strata": np.arange(700_000) % 3}),
    ]
    calls += [(fs.logrank, {"sample_weight": weights}), (fs.hazard_ratio, {}), (fs.rmst, {})]
    for method, options in calls:
        found = {repr(method(*data, workers=w, **options).to_dict()) for w in (1, 2, 5)}
        assert len(found) == 1


@given(studies(options=("strata", "entry", "counts", "sample_weight")), st.booleans())
def test_tables_add(study, packed):
    data, options = study
    half = data[0] < np.median(data[0])
    parts = [
        fs.risk_table(*(c[rows] for c in data), **{name: c[rows] for name, c in options.items()})
        for rows in (half, ~half & (data[2] == 0), ~half & (data[2] > 0))
        if rows.any()
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(adding, "MIN_TIED_SHARE", 2 if packed else 0)
        total = sum(parts[::-1])
    whole = fs.risk_table(*data, **options)
    pd.testing.assert_frame_equal(total.to_frame(), whole.to_frame())
    assert fs.logrank(total, verify=True).statistic == approx(fs.logrank(whole).statistic)
    errors = (fs.kaplan_meier(table, verify=True).std_error for table in (total, whole))
    np.testing.assert_allclose(*errors, atol=1e-7)


def test_adding_keeps_order_type_and_dropped_rows():
    levels = ["low", "mid", "high"]
    a = fs.risk_table(
        [1, None], [1, 1], pd.Categorical(["high"] * 2, levels, True), nan_policy="omit"
    )
    b = fs.risk_table([1.5, 2], [1, 0], pd.Categorical(["mid", "low"], levels, True), entry=[0, 1])
    total = pickle.loads(pickle.dumps(a + b))
    assert (total.groups, total.n_dropped) == (tuple(levels), 1)
    assert total.to_frame().query("group == 'high'")["at_risk"].tolist() == [1]
    assert fs.trend_test(total, verify=True).scores.tolist() == [1, 2, 3]
    days, hours = (fs.risk_table(np.array([t], f"m8[{u}]"), [1]) for t, u in ((1, "D"), (24, "h")))
    assert fs.kaplan_meier(days + hours).events.tolist() == [2]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"strata": [1] * 4}, "strata"), ({"sample_weight": [1] * 4}, "sample_weight"),
     ({"time": np.ones(4, "m8[D]")}, "timedeltas"), ({"group": list("0011")}, "numbers.*text")],
)  # fmt: skip
def test_unlike_tables_do_not_add(change, message):
    given = dict(zip(("time", "event", "group"), BASE, strict=True))
    with pytest.raises(fs.InputError, match=message):
        fs.risk_table(**given) + fs.risk_table(**(given | change))


def test_prepared_table_takes_only_the_options_it_can_honour():
    table = fs.risk_table(*BASE)
    assert fs.logrank(table, horizon=2.5, verify=True).statistic == approx(1 / 17)
    assert fs.logrank(
        fs.risk_table(*BASE, strata=[0, 1, 0, 1]).without_strata()
    ).statistic == approx(8 / 13)
    with pytest.raises(fs.InputError, match="strata cannot be applied"):
        fs.logrank(table, strata=[1] * 4)
    with pytest.raises(fs.InputError, match="enter after the horizon"):
        fs.logrank(fs.risk_table(*BASE, entry=[0, 0, 0, 3]), horizon=2)


@pytest.mark.parametrize("n", [16, 17, 256 + 16, 256 + 17, 700])
@pytest.mark.parametrize("tie", [None, 1, 255, 256, 257])
def test_one_tie_anywhere_leaves_the_untied_path(n, tie):
    time, event, group = registry(n)
    if tie is not None and tie < n:
        later, earlier = np.argsort(-time)[tie - 1 : tie + 1]
        time[earlier], event[[later, earlier]] = time[later], True
    fs.logrank(time, event, group, verify=True)
    fs.logrank(time, event, group, entry=time * 0.37, strata=np.arange(n) < 40, verify=True)


@pytest.mark.parametrize(("n", "expected"), [(20_000, "sort_table"), (20_001, "count_table")])
def test_both_sides_of_the_stratum_size_that_is_counted(route, n, expected):
    time, event, group = registry(n, whole=True)
    fs.logrank(time // 100, event, group, strata=np.arange(n) % 20, verify=True)
    assert route() == expected


@pytest.mark.parametrize("weighted", [False, True])
def test_a_stream_keeps_its_distinct_cells_and_not_its_rows(tmp_path, weighted):
    """Each file is far smaller than the grid, so none is counted."""
    rng, n = np.random.default_rng(0), 200_000
    columns = {
        name: rng.integers(0, k, n) for name, k in {"t": 50, "e": 2, "g": 2, "s": 40}.items()
    }
    frame = pd.DataFrame(columns).assign(w=rng.uniform(1, 2, n))
    for i in range(0, n, 2000):
        frame[i : i + 2000].to_parquet(tmp_path / f"{i}.parquet")
    options = {"strata": "s", "sample_weight": "w" if weighted else None}
    streamed, whole = (fs.risk_table(*"teg", data=data, **options) for data in (tmp_path, frame))
    assert streamed._table.tag.size == 50 * 2 * 2 * 40
    pd.testing.assert_frame_equal(streamed.to_frame(), whole.to_frame())


@pytest.mark.parametrize(("tied", "merged"), [(25, False), (26, True)])
def test_both_sides_of_the_share_of_ties_that_is_merged(tied, merged):
    table = fs.risk_table(np.maximum(np.arange(1.0, 101), tied), np.ones(100, bool))
    total = table + table
    assert (total._table.tag.size, total.n[0]) == (101 - tied if merged else 200, 200)


@given(studies(options=("strata", "counts")))
def test_a_weighted_table_with_entry_adds_to_one_without(study):
    (time, event, group), options = study
    time, weights = time + 1, np.random.default_rng(0).uniform(0.2, 5, time.size)
    table = partial(fs.risk_table, time, event, group, sample_weight=weights, **options)
    late = table(entry=time / 2)
    found, expected = (
        fs.kaplan_meier(early + late, verify=True)
        for early in (table() + table(), table(entry=0 * time) + table(entry=0 * time))
    )
    np.testing.assert_allclose(found.std_error, expected.std_error, atol=1e-7)


@pytest.mark.parametrize("whole", [False, True])
def test_no_long_column_goes_through_argsort(monkeypatch, whole):
    time, event, group = registry(N, whole=whole)
    x, original = np.random.default_rng(0).uniform(1, 2, N), np.argsort
    sizes = [0]
    monkeypatch.setattr(np, "argsort", lambda a, **k: sizes.append(a.size) or original(a, **k))
    options = {"entry": time // 2, "sample_weight": x, "counts": group + 1, "strata": x // 0.1}
    fs.kaplan_meier(fs.risk_table(time, event, group, verify=False, **options), verify=False)
    fs.covariate_test(time, event, x, verify=False)
    fs.best_cutpoint(time, event, x, verify=False)
    assert max(sizes) < 100


@pytest.mark.parametrize("n_pairs", [keys._MANY_STRATA, keys._MANY_STRATA + 1])
def test_both_sides_of_the_strata_that_are_fetched_ahead(n_pairs):
    """With every record an event and no ties, the test is the sign test."""
    time = np.random.default_rng(0).random((n_pairs, 2))
    place = np.random.default_rng(1).permutation(2 * n_pairs)
    found = fs.logrank(time.ravel()[place], place >= 0, place % 2, strata=place // 2)
    assert found.z == approx(np.sign(time[:, 0] - time[:, 1]).sum() / n_pairs**0.5)


def test_records_with_no_entry_survive_a_change_of_unit():
    def table(unit, entry):
        time = np.array([48, 72, 96], "m8[h]").astype(f"m8[{unit}]")
        late = {"entry": time - np.timedelta64(1, "D")} if entry else {}
        return fs.risk_table(time, [1, 0, 1], sample_weight=[1, 2, 3], **late)

    mixed, same = (table(u, False) + table(u, True) + table("h", True) for u in "Dh")
    found, expected = (
        fs.bootstrap(t, statistic="rmst", n_resamples=9, rng=0) for t in (mixed, same)
    )
    assert np.array_equal(found.distribution, expected.distribution)
