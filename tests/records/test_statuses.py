"""Statuses as registries write them, and warnings about what a call has pooled or lost.

Where a message names a remedy, the test follows it.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from pytest import approx
from samples import quietly, registry

import fastsurv as fs

BASE = {"t": [1, 3, 2, 4], "e": [1] * 4, "g": list("AABB")}


@pytest.fixture(params=["frame", "file", "query"])
def held(request, tmp_path):
    def hold(columns):
        frame = pd.DataFrame(columns)
        frame.to_csv(path := tmp_path / "a.csv", index=False)
        return {"frame": frame, "file": path, "query": pl.from_pandas(frame).lazy()}[request.param]

    return hold


def n_events(data, event="e", **options):
    return fs.risk_table("t", event, data=data, verify=True, **options).n_events.item()


def statuses(*values, name="e"):
    return {"t": range(1, len(values) + 1), name: values}


def test_cnsr(held):
    data = held(statuses(0, 0, 0, 1, name="CNSR"))
    expect, kind = (
        (pytest.raises, fs.InputError)
        if isinstance(data, Path)
        else (pytest.warns, fs.FastsurvWarning)
    )
    with expect(kind, match="pass event_value=0"):
        n_events(data, "CNSR")
    assert quietly(n_events, data, "CNSR", event_value=0) == 3
    assert quietly(n_events, data, "CNSR", event_value=1) == 1
    reasons = held(statuses(0, 2, 0, 2, 1, 3, name="CNSR"))
    with pytest.warns(fs.FastsurvWarning, match=r"all count as events.*event_value"):
        assert fs.kaplan_meier("t", "CNSR", data=reasons, censored_value=1).n_events == 5
    assert quietly(n_events, reasons, "CNSR", event_value=0) == 2


def test_a_series_is_known_by_its_name():
    cnsr = pd.Series([0, 0, 1], name="CNSR")
    with pytest.warns(fs.FastsurvWarning, match="turned it round already, event_value=1"):
        fs.risk_table([1, 2, 3], cnsr)
    for event, code in ((cnsr, 0), (1 - cnsr, 1), (cnsr == 0, None)):
        assert quietly(fs.risk_table, [1, 2, 3], event, event_value=code).n_events.item() == 2


def test_the_advice_holds_for_yes_and_no(held):
    data = held(statuses("Yes", "no", "N", name="alive"))
    with pytest.warns(fs.FastsurvWarning, match="if not, pass event_value=0"):
        n_events(data, "alive")
    assert quietly(n_events, data, "alive", event_value=0) == 2


def test_an_exact_spelling_keeps_two_codes_apart(held):
    assert n_events(held(statuses(*"DdDD")), event_value="D", censored_value="d") == 3


def test_the_living_have_no_cause_of_death(held):
    data = held(statuses("Cancer", "Not Applicable", "[Not Applicable]", "Other"))
    assert quietly(n_events, data, event_value="Cancer") == 1
    data = held(statuses(*["Cancer", "'--", "Other"] * 10))
    with pytest.warns(fs.FastsurvWarning, match=r"10 rows are dropped .* censored_value"):
        n_events(data, event_value="Cancer", nan_policy="omit")
    assert quietly(n_events, data, event_value="Cancer", censored_value=["'--", "Other"]) == 10


def test_a_code_that_never_occurs_is_judged_before_the_cutoff(held):
    data = held({"a": ["2020-01-01"] * 2, "b": ["2021-01-01"] * 2, "e": ["D", "A"]})
    call = partial(fs.risk_table, ("a", "b"), "e", data=data, cutoff="2020-06-01")
    quietly(call, event_value="D")
    with pytest.warns(fs.FastsurvWarning, match="no record has event_value='Dead'"):
        call(event_value="Dead")


@pytest.mark.parametrize(
    "odd", ["OS", {1, 2}, {"a": 1}, [[1], [1]], pa.RunEndEncodedArray.from_arrays([2], ["OS"])]
)
def test_an_unused_standard_column_may_hold_anything(odd):
    assert (
        quietly(
            n_events,
            statuses(1, 1) | {"PARAMCD": odd, "USUBJID": odd if isinstance(odd, str) else [1, 2]},
        )
        == 2
    )


@pytest.mark.parametrize("word", ["[Not Available]", "Unknown", "?", "Not Reported", "'--"])
@pytest.mark.parametrize("codes", [{}, {"censored_value": "Alive"}, {"event_value": "Dead"}])
def test_an_unknown_status_is_missing(held, word, codes):
    data = held(statuses("Dead", "Alive", word))
    with pytest.raises(fs.InputError, match=r'is no status.*nan_policy="omit".*censored_value'):
        n_events(data, **codes)
    found = quietly(fs.risk_table, "t", "e", data=data, nan_policy="omit", verify=True, **codes)
    assert (found.n_events.item(), found.n_dropped) == (1, 1)
    assert quietly(n_events, data, censored_value=["Alive", word]) == 1


def test_a_blank_never_becomes_an_event():
    assert (
        n_events(statuses("Dead", "Alive", "", "NA"), censored_value="Alive", nan_policy="omit")
        == 1
    )


@pytest.mark.parametrize("values", [(2, 1, 2, 9), ("Relapse", "Well", "relapse ", "Moved")])
def test_both_codes_are_strict(held, values):
    data, codes = held(statuses(*values)), {"event_value": values[0], "censored_value": values[1]}
    with pytest.raises(fs.InputError, match=f"{values[3]}'? is in neither"):
        n_events(data, **codes)
    found = fs.risk_table("t", "e", data=data, nan_policy="omit", verify=True, **codes)
    assert (found.n_events.item(), found.n_dropped) == (2, 1)
    assert quietly(n_events, data, event_value=values[0], censored_value=values[1::2]) == 2
    with pytest.raises(fs.InputError, match="in both"):
        n_events(data, event_value=values[0], censored_value=values)


@pytest.mark.parametrize(
    ("event", "censored"),
    [
        ("Deceased", "Living"),
        ("Death", "Censor"),
        ("1:DECEASED", "0:LIVING"),
        ("1:Recurred/Progressed", "0:DiseaseFree"),
    ],
)
def test_words_that_speak_for_themselves(held, event, censored):
    data = held(statuses(event, event.lower(), event.upper() + " ", censored))
    assert quietly(n_events, data) == quietly(n_events, data, event_value=event.split(":")[-1]) == 3


def test_a_digit_that_contradicts_its_word(held):
    with pytest.raises(fs.InputError, match="'0:Dead' is not"):
        n_events(held(statuses("0:Dead", "1:Alive")))


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_codes_never_count_against_their_labels(tmp_path, write):
    def labelled(labels):
        path = tmp_path / ("a.dta" if write is pyreadstat.write_dta else "a.sav")
        write(pd.DataFrame(statuses(0, 0, 0, 1)), str(path), variable_value_labels={"e": labels})
        return path

    assert quietly(n_events, labelled({0: "Death", 1: "Censor"})) == 3
    assert quietly(n_events, labelled({0: "No relapse", 1: "Relapse", 9: "Unknown"})) == 1
    assert quietly(n_events, labelled({0: "Censored", 1: "Alive with relapse"})) == 1
    for labels in ({0: "Deceased"}, {0: "Relapsed", 1: "In remission"}, {1: "Not dead"}):
        with pytest.raises(fs.InputError, match=f"labels .*{labels[min(labels)]}.*event_value"):
            n_events(labelled(labels))
        assert quietly(n_events, labelled(labels), event_value=0) == 3
    with pytest.warns(fs.FastsurvWarning, match="0 = 'Left', 1 = 'Stayed', and 1 counts"):
        n_events(labelled({0: "Left", 1: "Stayed"}))
    assert quietly(n_events, labelled({0: "Left", 1: "Stayed"}), event_value="Left") == 3


def test_time_that_only_the_dead_have(held):
    time, dead, group = registry(40, whole=True)
    gdc = {"e": np.where(dead, "Dead", "Alive"), "g": group}
    for name, rows in (("died", dead), ("seen", ~dead)):
        gdc[name] = np.where(rows, time.astype(int).astype(str), "'--")
    with pytest.warns(fs.FastsurvWarning, match=r"depends on the outcome.*FirstOf"):
        fs.logrank("died", "e", "g", data=held(gdc), nan_policy="omit")
    found = quietly(fs.logrank, fs.FirstOf("died", "seen"), "e", "g", data=held(gdc), verify=True)
    assert found.statistic == approx(fs.logrank(time, dead, group).statistic)


def test_dropping_at_random_is_quiet_and_by_outcome_is_not():
    (time, dead, group), rng = registry(2000), np.random.default_rng(0)
    lost = rng.random(2000) < 0.3
    quietly(fs.logrank, np.where(lost, np.nan, time), dead, group, nan_policy="omit")
    with pytest.warns(fs.FastsurvWarning, match="censored records have no time"):
        fs.logrank(np.where(lost & ~dead, np.nan, time), dead, group, nan_policy="omit")
    with pytest.warns(fs.FastsurvWarning, match="censored records are incomplete"):
        fs.logrank(time, dead, np.where(dead, group, np.nan), nan_policy="omit")


def test_stacked_endpoints(held):
    twice = {name: 2 * own for name, own in BASE.items()}
    data = held(twice | {"PARAMCD": ["OS"] * 4 + ["PFS"] * 4, "USUBJID": 2 * list("abcd")})
    with pytest.warns(fs.FastsurvWarning) as said:
        assert fs.logrank("t", "e", "g", data=data).statistic == approx(1.59, abs=0.005)
    assert "pooled: 'OS', 'PFS'. Keep one, as with where=\"PARAMCD == 'OS'\"" in str(
        said[0].message
    )
    assert fs.logrank(
        "t", "e", "g", data=data, where="PARAMCD == 'OS'", id="USUBJID"
    ).statistic == approx(8 / 13)
    quietly(fs.risk_table, "t", "e", "g", data=data, where="PARAMCD == 'OS'")
    quietly(fs.risk_table, "t", "e", "g", data=data, strata="PARAMCD")


def test_repeated_subjects(held):
    data = held(
        {name: 2 * own for name, own in BASE.items()}
        | {"case_id": 2 * list("abcd"), "row": range(8)}
    )
    with pytest.warns(fs.FastsurvWarning, match="several rows, such as 'a'.*cluster='case_id'"):
        fs.risk_table("t", "e", "g", data=data)
    assert quietly(fs.risk_table, "t", "e", "g", data=data, where="row < 4").n.tolist() == [2, 2]
    once = fs.logrank("t", "e", "g", data=BASE, variance="robust")
    quietly(fs.risk_table, "t", "e", "g", data=data, cluster="case_id")
    assert fs.logrank("t", "e", "g", data=data, cluster="case_id").statistic == approx(
        once.statistic
    )


@pytest.mark.parametrize("make", [dict, pd.DataFrame, pl.DataFrame, pa.table])
def test_repeated_subjects_show_in_a_sample_of_a_long_frame(make):
    time, event, _ = registry(200_000, whole=True)
    names = np.arange(200_000).astype(str)
    quietly(fs.risk_table, "t", "e", data=make({"t": time, "e": event, "USUBJID": names}))
    with pytest.warns(fs.FastsurvWarning, match="several rows"):
        fs.risk_table(
            "t", "e", data=make({"t": time, "e": event, "USUBJID": np.tile(names[::2], 2)})
        )


def test_a_placeholder_as_a_group(held):
    data = held(BASE | {"g": ["A", "A", "B", "[Not Available]"]})
    with pytest.warns(fs.FastsurvWarning, match=r"'\[Not Available\]' counts as a group") as said:
        fs.risk_table("t", "e", "g", data=data)
    remedy = {"data": data, "where": "g != '[Not Available]'"}
    if "also_missing" in str(said[0].message):
        remedy = {"data": fs.File(data, also_missing="[Not Available]"), "nan_policy": "omit"}
    assert quietly(fs.risk_table, "t", "e", "g", **remedy).groups == ("A", "B")


def test_missing_replaces_the_list_and_also_missing_adds_to_it(tmp_path):
    (path := tmp_path / "a.csv").write_text("t,e,g\n1,1,A\n--,1,A\n2,1,NA\n")
    with pytest.warns(fs.FastsurvWarning, match="'NA' counts as a group, since missing= replaces"):
        found = fs.risk_table("t", "e", "g", data=fs.File(path, missing=("--",)), nan_policy="omit")
    assert found.groups == ("A", "NA")
    found = quietly(
        fs.risk_table, "t", "e", "g", data=fs.File(path, also_missing=("--",)), nan_policy="omit"
    )
    assert (found.groups, found.n_dropped) == (("A",), 2)


def test_rows_that_fail_not_equal_for_want_of_a_value(held):
    data = held(BASE | {"flag": ["Y", None, "N", "N"]})
    with pytest.warns(fs.FastsurvWarning, match=r"no value in .*'flag'.* fail != "):
        assert n_events(data, where="flag != 'Y'") == 2
    assert quietly(n_events, data, where="flag != 'Y' and flag is not missing") == 2
    assert quietly(n_events, data, where="flag != 'Y' or flag is missing") == 3
