"""Gray's test: right values, edges, refusals, and the engine against its twin."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import CAUSES, TWELVE, competing, quietly, survey, with_causes

import fastsurv as fs

DATA = TIME, _, GROUP = TWELVE["time"], CAUSES, TWELVE["group"]


@pytest.mark.parametrize(
    ("rho", "expected"), [(0, [0.0034395666, 0.0388218801]), (1, [0.0860296612, 0.0024635602])]
)
def test_twelve_records(rho, expected):
    found = [fs.gray_test(*DATA, cause=cause, rho=rho, verify=True) for cause in (1, 2)]
    assert [test.statistic for test in found] == approx(expected, abs=1e-10)


@given(
    competing(options=("strata", "counts", "horizon", "start_time")),
    st.sampled_from([0, 1, 0.5, -1, 2]),
    st.sampled_from(["two-sided", "greater", "less"]),
)
def test_against_the_twin(study, rho, alternative):
    data, options = study
    own = {"rho": rho, "alternative": alternative if data[2].max() == 1 else "two-sided"}
    test = fs.gray_test(*data, cause=1, verify=True, **own, **options)
    table = fs.risk_table(*data, **options)
    assert fs.gray_test(table, cause=1, verify=True, **own).statistic == approx(test.statistic)


@pytest.mark.parametrize(("k", "whole"), [(2, True), (2, False), (3, False), (30, True)])
@pytest.mark.parametrize("options", [(), ("strata", "counts")], ids=" ".join)
def test_many_records(k, whole, options):
    study = survey(20_000, *options, k=k, whole=whole)
    study["event"] = with_causes(study["event"], 3)
    assert fs.gray_test(**study, cause=[1, 3], rho=0.5, verify=True).df == k - 1


def test_strata_add_up_the_same_for_any_workers():
    study = survey(600_000, "strata", whole=False)
    study["event"] = with_causes(study["event"], 2)
    one, two = (fs.gray_test(**study, cause=2, workers=n) for n in (1, 2))
    assert one.to_dict() == two.to_dict()
    parts = [fs.gray_test(**study, cause=2, where=study["strata"] == s) for s in range(3)]
    assert one.covariance == approx(sum(part.covariance for part in parts))


def test_direction():
    time, group = np.tile(np.arange(1, 201), 2), np.repeat([0, 1], 200)
    cause = np.where(time % 4 < 1 + 2 * group, 1, 2)
    cause[time == 200] = 0
    more, less = (
        quietly(fs.gray_test, time, cause, group, cause=c, alternative="greater") for c in (1, 2)
    )
    assert (more.z > 0 > less.z, more.pvalue < 1e-10, less.pvalue > 0.999) == (True,) * 3
    assert more.observed.tolist() == [49, 149]


def test_with_one_cause_the_score_is_the_log_rank_s():
    study = survey(500)
    test, usual = fs.gray_test(**study), fs.logrank(**study)
    assert (test.score, test.expected) == (approx(usual.score), approx(usual.expected))
    assert test.statistic == approx(usual.statistic, rel=0.02)


def test_a_group_that_is_never_compared_costs_a_degree_of_freedom():
    time, cause, group = [0.5, *TIME], [0, *CAUSES], [2, *GROUP]
    test = fs.gray_test(time, cause, group, cause=1, verify=True)
    assert (test.df, test.statistic) == (1, approx(0.0034395666))
    with pytest.warns(fs.FastsurvWarning, match="no information"):
        assert fs.gray_test(*DATA, cause=2, horizon=1).pvalue == 1


@pytest.mark.parametrize("rho", [0, 0.5, 1, -1])
def test_a_pooled_incidence_that_passes_1_is_pointed_out(rho):
    time = np.arange(1, 61)
    group = np.where(time <= 20, 0, 1 + time % 2)
    with pytest.warns(fs.FastsurvWarning, match="passes 1"):
        assert np.isfinite(fs.gray_test(time, time > 0, group, rho=rho, verify=True).statistic)


def test_rows_of_an_id_that_join_up_are_taken():
    rows = np.append(TIME / 2, TIME), np.append(0 * CAUSES, CAUSES), np.tile(GROUP, 2)
    own = {"entry": np.append(0 * TIME, TIME / 2), "id": np.tile(range(12), 2)}
    test = fs.gray_test(*rows, cause=1, verify=True, **own)
    assert (test.statistic, test.n.tolist()) == (approx(0.0034395666), [6, 6])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({name: TWELVE[name]}, f"cannot honour {name}.*time_lost")
            for name in ("entry", "sample_weight", "cluster")
        ),
        ({"cause": None}, "one cause at a time.*1, 2"),
        ({"cause": 0}, "unknown cause 0"),
        ({"rho": np.nan}, "rho must be a finite number"),
        ({"rho": -5000}, "overflows"),
        ({"group": None}, "at least two groups"),
        ({"group": TIME % 3, "alternative": "less"}, "needs two groups"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.gray_test(**{"time": TIME, "event": CAUSES, "group": GROUP, "cause": 1} | options)


def test_a_negative_variance_gives_no_test():
    data = [1, 2, 3, 3] * 2, [1, 1, 1, 0] * 2, [0] * 4 + [1] * 4
    with pytest.warns(fs.FastsurvWarning, match="variance is negative"):
        test = fs.gray_test(*data, counts=[1, 1, 80, 1, 80, 10, 5, 1], verify=True)
    assert test.covariance[1, 1] == approx(-11.386, abs=1e-3)
    assert np.isnan([test.statistic, test.pvalue, test.z]).all()


def test_coarse_times_are_pointed_out():
    def run(dying):
        return fs.gray_test([1, 2] * 2, [1, 0] * 2, [0, 0, 1, 1], counts=[dying, 400 - dying] * 2)

    quietly(run, 60)
    with pytest.warns(fs.FastsurvWarning, match="ties with 15% of those at risk"):
        run(61)
