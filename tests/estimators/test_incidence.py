"""Cumulative incidence: right values, identities, edges, and the engine against its twin."""

import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from pytest import approx
from samples import CAUSES, TWELVE, competing, drawn_table, quietly, survey, with_causes

import fastsurv as fs

TIME, GROUP = TWELVE["time"], TWELVE["group"]
ROW = ("incidence", "std_error", "lower", "upper")


def test_twelve_records():
    curves = fs.cumulative_incidence(TIME, CAUSES, cause=1, verify=True)
    read = curves.at([4, 8])
    assert read.incidence == approx([0.2604166667, 0.4791666667])
    assert read.std_error == approx([0.1300172209, 0.1590603739])
    assert (read.at_risk.tolist(), read.events.tolist()) == ([8, 3], [3, 2])
    assert curves.time.tolist() == [1, 2, 4, 6, 8, 9]
    aalen = fs.cumulative_incidence(TIME, CAUSES, cause=1, variance="aalen").at([4, 8])
    assert aalen.std_error**2 == approx([0.0187349346, 0.0318674095])
    lost = fs.cumulative_incidence(TIME, CAUSES).time_lost(8)
    assert (lost.cause.tolist(), lost.estimate) == ([1, 2], approx([1.6458333333, 1.15625]))


@given(competing(groups=(1, 3)), st.sampled_from(["log-log", "log", "plain"]), st.booleans())
def test_against_the_twin(study, conf_type, aalen):
    data, options = study
    aalen &= not options.keys() & {"sample_weight", "cluster"}
    own = {"conf_type": conf_type, "variance": "aalen" if aalen else "delta"}
    curves = fs.cumulative_incidence(*data, verify=True, **own, **options)
    assert ((curves.lower >= 0) & (curves.lower <= curves.incidence + 1e-15)).all()
    assert ((curves.upper <= 1) & (curves.upper >= curves.incidence - 1e-15)).all()
    times = np.append(np.quantile(data[0], [0.6, 0, 0.3]), 2000)
    curves.at(times), curves[curves.groups[-1]].at(times)
    curves.time_lost()
    if "strata" not in options and len(curves.groups) > 1:
        curves.compare(times, baseline=curves.groups[-1])
    table = fs.risk_table(*data, verify=True, **options)
    again = fs.cumulative_incidence(table, cause=curves.causes[-1], verify=True, **own)
    assert again.std_error == approx(curves.std_error[curves.cause == curves.causes[-1]], abs=1e-7)


OPTIONS = [(), ("entry",), ("counts", "strata"), ("sample_weight",), ("cluster",)]
OPTIONS += [("sample_weight", "entry"), ("sample_weight", "entry", "cluster", "strata")]


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("options", OPTIONS, ids=" ".join)
def test_identities(options, whole):
    study, times = survey(3000, *options, whole=whole), [0, 100, 1000, 2000]
    km = fs.kaplan_meier(**study).at(times)
    one = fs.cumulative_incidence(**study).at(times)
    assert one.incidence == approx(1 - km.survival, abs=1e-13)
    assert (one.std_error, one.at_risk) == (approx(km.std_error), approx(km.at_risk))
    three = fs.cumulative_incidence(**study | {"event": with_causes(study["event"], 3)})
    total = three.at(times).incidence.reshape(-1, 3, len(times)).sum(axis=1)
    assert total.ravel() + km.survival == approx(1, abs=1e-13)
    if "strata" not in options:
        mean, lost = fs.rmst(**study, tau=2000), fs.cumulative_incidence(**study).time_lost(2000)
        assert three.time_lost(2000).estimate.reshape(2, 3).sum(axis=1) == approx(
            2000 - mean.estimate
        )
        assert lost.std_error == approx(mean.std_error)
        assert lost.difference.z == approx(-mean.difference.z)


@pytest.mark.parametrize("options", OPTIONS, ids=" ".join)
def test_many_records_and_any_workers(options):
    study = survey(450_000, *options)
    study |= {"time": np.ceil(study["time"] / 400), "event": with_causes(study["event"], 3)}
    study |= {"entry": np.floor(study["entry"] / 800)} if "entry" in study else {}
    one, two = (fs.cumulative_incidence(**study, workers=n) for n in (1, 2))
    assert one.to_dict() == two.to_dict()
    fs.cumulative_incidence(**{name: own[:40_000] for name, own in study.items()}, verify=True)


def test_long_curves_of_distinct_times():
    study = survey(450_000, whole=False)
    study["event"] = with_causes(study["event"], 2)
    curves = fs.cumulative_incidence(**study, verify=True)
    assert curves.time.size <= np.count_nonzero(study["event"]) + 4  # not times x causes
    curves.time_lost(1000)


def test_a_cause_that_one_group_never_has():
    curves = fs.cumulative_incidence(
        [1, 2, 3, 1, 2, 3], [1, 2, 0, 1, 1, 0], list("aaabbb"), verify=True
    )
    never = curves["b"].cause == 2
    assert [getattr(curves["b"], name)[never].tolist() for name in ("time", *ROW)] == [
        [3],
        *[[0]] * 4,
    ]
    assert curves.n_events.tolist() == [[1, 1], [2, 0]]
    comparison = curves.compare(3)
    assert comparison.difference.estimate[1] == approx(-1 / 3)
    assert comparison.ratio.estimate[1] == 0
    assert np.isnan(comparison.ratio.pvalue[1])


def test_an_event_at_time_0():
    curves = fs.cumulative_incidence([0, 0, 1, 2], [1, 2, 1, 0], verify=True)
    assert curves.at(0).incidence.tolist() == [0.25, 0.25]
    assert curves.time_lost(2).estimate.tolist() == [0.75, 0.5]


@pytest.mark.parametrize("conf_type", ["log-log", "log", "plain"])
def test_a_curve_that_reaches_0_early_is_known_ever_after(conf_type):
    data = [1, 2, 3, 1, 2, 1, 5, 9], [1, 1, 1, 1, 2, 2, 1, 0], list("aaabbccc")
    curves = fs.cumulative_incidence(*data, conf_type=conf_type, verify=True)
    late = curves.at(20)
    assert late.incidence[:4].tolist() == [1, 0, 0.5, 0.5]
    assert np.isnan(late.incidence[4:]).all()
    assert (late.std_error[0], late.lower[0], late.upper[0]) == (0, 1, 1)
    assert curves.time_lost(9).estimate[:4].tolist() == [7, 0, 4, 3.5]
    with pytest.raises(fs.InputError, match="past the end"):
        curves.time_lost(10)


@pytest.mark.parametrize("weighted", [False, True])
def test_splitting_follow_up_changes_nothing(weighted):
    study = survey(300, *["sample_weight"] * weighted, whole=False)
    study["event"], half = with_causes(study["event"], 2), study["time"] / 2
    split = {name: np.tile(own, 2) for name, own in study.items()}
    split |= {"time": np.append(half, study["time"]), "entry": np.append(0 * half, half)}
    split["event"][:300], split["id"] = 0, np.tile(np.arange(300), 2)
    whole, parts = (fs.cumulative_incidence(**own, verify=True) for own in (study, split))
    assert parts.n.tolist() == whole.n.tolist()
    assert (parts.incidence, parts.std_error) == (approx(whole.incidence), approx(whole.std_error))


def test_rows_after_an_event_are_refused():
    rows = {"time": [1, 3, 2], "event": [2, 0, 1], "entry": [0, 1, 0], "id": [1, 1, 2]}
    with pytest.raises(fs.InputError, match="rows after an event"):
        fs.cumulative_incidence(**rows)
    assert fs.cumulative_incidence(**rows | {"event": [0, 2, 1]}).n.tolist() == [2]


def test_a_stratum_without_the_baseline_has_no_contrast():
    curves = fs.cumulative_incidence(TIME, CAUSES, GROUP, strata=TIME == 9, verify=True)
    assert curves.time_lost().difference.group.tolist() == [(1, False)] * 2
    with pytest.raises(fs.InputError, match="no records of the baseline"):
        curves.compare(4)


def test_durations_keep_their_unit():
    day = np.timedelta64(1, "D")
    curves = fs.cumulative_incidence(TIME * day, CAUSES, GROUP, verify=True)
    plain = fs.cumulative_incidence(TIME, CAUSES, GROUP)
    assert curves.time_lost(8 * day).estimate / day == approx(plain.time_lost(8).estimate)
    assert curves.compare(4 * day).difference.time[0] == 4 * day
    assert curves.at(4 * day).incidence.tolist() == plain.at(4).incidence.tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cause": 3}, "unknown cause 3; choose from 1, 2"),
        ({"cause": []}, "at least one"),
        ({"variance": "greenwood"}, "unknown variance"),
        ({"variance": "aalen", "cluster": TWELVE["cluster"]}, "cannot honour cluster"),
        ({"variance": "aalen", "sample_weight": TIME}, "cannot honour sample_weight"),
        ({"event": 0 * CAUSES}, "no record has an event"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.cumulative_incidence(**{"time": TIME, "event": CAUSES} | options)


def test_a_competing_cause_that_is_censored_is_pointed_out():
    time, cause = np.arange(1, 601), np.arange(600) % 3
    with pytest.warns(fs.FastsurvWarning, match="0, 2 all count as censored"):
        fs.cumulative_incidence(time, cause, event_value=1)
    for data in ((time, cause), [fs.risk_table(time, cause)]):
        with pytest.warns(fs.FastsurvWarning, match="counts 2 as censored"):
            fs.cumulative_incidence(fs.risk_table(*data, cause=1))
    assert quietly(fs.cumulative_incidence, time, cause, event_value=[1, 2]).causes == (1, 2)
    assert quietly(fs.cumulative_incidence, time, cause, censored_value=[0, 2]).causes == (1,)


def numbers_at_risk(ax):
    return [int(n) for row in drawn_table(ax)["Number at risk"].values() for n in row]


def test_plots():
    words = np.array(["alive", "$a^{$", "_other"])[CAUSES]
    curves = fs.cumulative_incidence(TIME, words, GROUP, censored_value="alive")
    ax = curves.plot()
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["0, $a^{$", "0, _other", "1, $a^{$", "1, _other"]
    assert ax.lines[3].get_ydata().tolist() == [
        0,
        *curves[1].incidence[curves[1].cause == "_other"],
    ]
    assert numbers_at_risk(ax) == [
        (TIME[g == GROUP] >= x).sum() for g in (0, 1) for x in ax.get_xticks()
    ]
    one = curves.plot(cause="$a^{$", pvalue=True)
    assert one.get_legend().get_texts()[-1].get_text() == "Gray's p = 0.95"
    panels = curves.plot("stacked")
    for g, panel in enumerate(panels):
        top = panel.collections[-1].get_paths()[0].vertices[:, 1].max()
        assert top == approx(1 - fs.kaplan_meier(TIME, CAUSES > 0, GROUP)[g].survival[-1])
        assert numbers_at_risk(panel) == [(TIME[g == GROUP] >= x).sum() for x in panel.get_xticks()]
    for own in (ax, one, panels[0], curves[0].plot("stacked")):
        own.figure.savefig(io.BytesIO())
    for options, message in (
        ({"pvalue": True}, "pass cause"),
        ({"kind": "stacked", "ax": ax}, "2 Axes"),
    ):
        with pytest.raises(fs.InputError, match=message):
            curves.plot(**options)
    pyplot.close("all")


def test_few_events_are_pointed_out():
    time, cause, group = np.arange(1, 601), 1 + (np.arange(600) % 6 < 2), np.arange(600) % 2
    own = {"event_value": [1, 2], "cause": 2}
    usual, plain = (
        quietly(fs.cumulative_incidence, time, cause, group, conf_type=kind, **own)
        for kind in ("log-log", "plain")
    )
    quietly(usual.at, [0, 2]), quietly(usual.compare, 26), quietly(plain.at, 146)
    for call, at, message in (
        (usual.at, 1, "0 with no error"),
        (usual.time_lost, 1, "0 with no error"),
        (usual.compare, 25, "only 4 events.*below 5"),
        (plain.at, 145, "only 24 events.*below 25 plain"),
    ):
        with pytest.warns(fs.FastsurvWarning, match=message):
            call(at)


@pytest.mark.parametrize("first", [3, 7, 316, 979])
def test_aalen_s_variance_leaves_no_round_off_once_all_are_taken(first):
    own = {"counts": [first, 650, 5], "variance": "aalen", "verify": True}
    curves = fs.cumulative_incidence([1, 2, 3], [1, 1, 0], [0, 0, 1], **own)
    assert curves.compare(2).difference.std_error.tolist() == [0]
