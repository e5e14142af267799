"""Causes: how they are read, kept, added, and chosen for a cause-specific analysis."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given
from pytest import approx
from samples import CAUSES, TWELVE, competing, quietly, survey, with_causes

import fastsurv as fs
from fastsurv._request.causes import MAX_CAUSES

TIME, GROUP = TWELVE["time"], TWELVE["group"]
WORDS = np.array(["alive", "cancer", "other"])[CAUSES]
PLAIN = fs.cumulative_incidence(TIME, CAUSES, GROUP, verify=False)


@pytest.mark.parametrize(
    ("event", "options", "causes"),
    [
        (CAUSES * 1.0, {}, (1, 2)),
        (CAUSES.astype(np.uint8) * 100, {}, (100, 200)),
        (CAUSES.astype(str), {}, (1, 2)),
        (pd.array(CAUSES, "Int8"), {}, (1, 2)),
        (pd.Categorical(CAUSES, [0, 1, 7, 2]), {}, (1, 2)),
        (CAUSES + 1, {"censored_value": 1}, (2, 3)),
        (CAUSES - 1.5, {"censored_value": -1.5}, (-0.5, 0.5)),
        (WORDS, {"censored_value": "Alive"}, ("cancer", "other")),
        (WORDS, {"event_value": ["Cancer", "Other"]}, ("Cancer", "Other")),
        (pl.Series(WORDS), {"censored_value": "alive"}, ("cancer", "other")),
        (pa.array(WORDS).dictionary_encode(), {"censored_value": "alive"}, ("cancer", "other")),
        (np.array(["no", "Death", "event"])[CAUSES], {"censored_value": "no"}, ("Death", "event")),
        (pd.Categorical.from_codes(CAUSES, ["-", "z", "a"]), {"censored_value": "-"}, ("z", "a")),
    ],
)
def test_numbers_words_and_categories(event, options, causes):
    curves = quietly(fs.risk_table, TIME, event, GROUP, verify=True, **options)
    found = fs.cumulative_incidence(TIME, event, GROUP, verify=True, **options)
    assert repr(found.causes) == repr(curves.causes) == repr(causes)
    assert found.incidence.tolist() == PLAIN.incidence.tolist()
    test = fs.logrank(TIME, event, GROUP, cause=causes[1], verify=True, **options)
    assert test.statistic == fs.logrank(TIME, CAUSES == 2, GROUP).statistic


@pytest.mark.parametrize("event", [WORDS, CAUSES - 1, CAUSES * 1.5])
def test_other_codings_need_censored_value(event):
    with pytest.raises(fs.InputError, match=r"row \d+: .* is not 0, 1, 2.*censored_value"):
        fs.cumulative_incidence(TIME, event)


def test_codes_without_a_0_are_doubted():
    with pytest.warns(fs.FastsurvWarning, match="nobody is censored"):
        fs.risk_table(TIME, CAUSES + 1)
    assert quietly(fs.risk_table, TIME, CAUSES + 1, event_value=[1, 2, 3]).causes == (1, 2, 3)


@pytest.mark.parametrize("method", [fs.logrank, fs.kaplan_meier, fs.hazard_ratio, fs.bootstrap])
def test_a_single_cause_method_points_here(method):
    for data in ((TIME, CAUSES, GROUP), [fs.risk_table(TIME, CAUSES, GROUP)]):
        with pytest.raises(fs.InputError, match=r"cause.*cumulative_incidence and gray_test"):
            method(*data)


def test_causes_that_were_named_as_events_still_count_as_one():
    study = survey(600)
    expected, study["event"] = fs.logrank(**study).statistic, with_causes(study["event"], 2)
    table = fs.risk_table(**study, event_value=[1, 2])
    assert quietly(fs.logrank, table, verify=True).statistic == approx(expected)
    table = quietly(fs.risk_table, **study, censored_value=0)
    with pytest.warns(fs.FastsurvWarning, match="1, 2 all count as events"):
        assert fs.logrank(table).statistic == approx(expected)
    assert quietly(fs.logrank, table, cause=table.causes).statistic == approx(expected)


@given(competing())
def test_cause_censors_the_others(study):
    (time, cause, group), options = study
    table = fs.risk_table(time, cause, group, **options)
    for method, field in (
        (fs.logrank, "statistic"),
        (fs.kaplan_meier, "std_error"),
        (fs.hazard_ratio, "statistic"),
    ):
        expected = getattr(method(time, cause == 1, group, **options), field)
        for found in (
            method(table, cause=1, verify=True),
            method(time, cause, group, cause=1, verify=True, **options),
        ):
            assert getattr(found, field) == approx(expected, nan_ok=True, abs=1e-7)


def test_an_unknown_cause_is_an_error(tmp_path):
    pd.DataFrame({"t": TIME, "e": WORDS}).to_csv(path := tmp_path / "a.csv")
    table = fs.risk_table(TIME, WORDS, censored_value="alive")
    named = {"censored_value": "alive", "cause": "cancre"}
    for call in (
        lambda: fs.kaplan_meier(table, cause="cancre"),
        lambda: fs.kaplan_meier(TIME, WORDS, **named),
        lambda: fs.kaplan_meier("t", "e", data=path, **named),
    ):
        with pytest.raises(fs.InputError, match="did you mean 'cancer'"):
            call()
    with pytest.raises(fs.InputError, match="needs an event column"):
        fs.kaplan_meier(["1", "2+"], cause=1)


@pytest.mark.parametrize(
    "options", [(), ("cluster",), ("sample_weight", "entry"), ("strata", "counts")], ids=" ".join
)
def test_tables_with_different_causes_add(options):
    study = survey(900, *options)
    study["event"] = with_causes(study["event"], 4) * (1 + np.arange(900) % 2)
    study["event"][:200], study["event"][200:300] = study["event"][:200] > 0, 0
    parts = [
        {name: own[a:b] for name, own in study.items()}
        for a, b in ((0, 200), (200, 300), (300, 900))
    ]
    tables = [fs.risk_table(**part) for part in parts]
    assert [table.causes for table in tables[:2]] == [(1,), ()]
    whole = fs.cumulative_incidence(**study)
    for total in (sum(tables), sum(tables[::-1])):
        found = fs.cumulative_incidence(total, verify=True)
        assert found.causes == whole.causes == (1, 2, 3, 4, 6, 8)
        assert (found.incidence, found.std_error) == (
            approx(whole.incidence),
            approx(whole.std_error),
        )


def test_tables_of_plain_events_add_however_they_were_coded():
    words = np.where(CAUSES > 0, "Dead", "Alive")
    tables = [fs.risk_table(TIME, own, GROUP) for own in (CAUSES > 0, words)]
    tables.append(fs.risk_table(TIME, 1 + (CAUSES > 0), GROUP, event_value=2))
    tripled = fs.kaplan_meier(TIME, CAUSES > 0, GROUP, counts=[3] * 12)
    assert quietly(fs.kaplan_meier, sum(tables)).survival == approx(tripled.survival)


def test_the_table_shows_each_cause():
    table = fs.risk_table(TIME, WORDS, GROUP, censored_value="alive", verify=True)
    assert str(table).splitlines()[2].split()[-2:] == ["events[cancer]", "events[other]"]
    assert table.to_frame()[["events", "events[cancer]"]].sum().tolist() == [9, 5]


def test_a_cause_in_rows_that_are_left_out_is_none():
    time, cause = [np.nan, 2, 3, 4, 5], [2, 3, 0, 1, 4]
    own = {"nan_policy": "omit", "where": [True] * 4 + [False], "verify": True}
    assert fs.risk_table(time, cause, **own).causes == (1, 3)
    assert fs.kaplan_meier(fs.risk_table(time, cause, start_time=2, **own)).n_events == 1
    assert fs.cumulative_incidence(time, cause, horizon=1, **own).n_events.tolist() == [[0, 0]]


@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize(
    ("n", "k", "n_causes"), [(60_000, 2, 3), (3000, 2, MAX_CAUSES), (8000, 1100, 40)]
)
def test_both_routes_keep_the_cause(n, k, n_causes, whole):
    """With the most groups, tags are too long to share a key with a wide range of times."""
    study = survey(n, "entry", k=k, whole=whole)
    if whole:
        study |= {"time": study["time"] // 10 + 1, "entry": study["entry"] // 10}
    else:
        study |= {"time": (study["time"] + 1) ** 30, "entry": study["entry"] ** 30}
    study["event"] = with_causes(study["event"], n_causes)
    assert len(fs.risk_table(**study, verify=True).causes) == n_causes


@pytest.mark.parametrize("n", [MAX_CAUSES + 1, 30_000])
def test_past_the_limit_all_causes_still_count_as_one(n):
    time, code = np.arange(n + 1), np.arange(n + 1)
    tables = [fs.risk_table(time, code, censored_value=0, verify=True)]
    tables.append(
        sum(fs.risk_table(time[own], code[own], censored_value=0) for own in (code < 9, code >= 9))
    )
    for table in tables:
        with pytest.warns(fs.FastsurvWarning, match="over 250 codes all count as events"):
            assert (table.causes, fs.kaplan_meier(table).n_events) == ((), n)
        for call in (fs.cumulative_incidence, lambda table: fs.kaplan_meier(table, cause=1)):
            with pytest.raises(fs.InputError, match=f"more than {MAX_CAUSES} causes"):
                call(table)
    with pytest.raises(fs.InputError, match=f"more than {MAX_CAUSES} causes"):
        fs.risk_table(time, code)
    with pytest.raises(fs.InputError, match=f"more than {MAX_CAUSES} causes"):
        fs.kaplan_meier(sum(fs.risk_table(time[:200], code[:200] * step) for step in (1, 1000)))


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_name_the_causes(tmp_path, write):
    path = tmp_path / ("a.dta" if write is pyreadstat.write_dta else "a.sav")

    def labelled(**options):
        labels = options.pop("labels")
        write(
            pd.DataFrame({"t": TIME, "e": CAUSES}), str(path), variable_value_labels={"e": labels}
        )
        return quietly(fs.risk_table, "t", "e", data=path, verify=True, **options)

    for names in (
        ("None", "Stroke", "Cancer"),
        ("Censored", "Relapse", "Death"),
        ("Censored", "CV death", "Non-CV death"),
        ("Alive", "Relapse", "Death without relapse"),
    ):
        table = labelled(labels=dict(enumerate(names)))
        assert table.causes == names[1:]
    for cause in (2, "2", "death without relapse"):  # by its code or its label
        assert (
            fs.kaplan_meier(pickle.loads(pickle.dumps(table)), cause=cause, verify=True).n_events
            == 4
        )
        assert fs.kaplan_meier("t", "e", data=path, cause=cause, verify=True).n_events == 4
        assert fs.cumulative_incidence("t", "e", data=path, cause=cause, verify=True).n_events == 4
    for names in (("Alive", "Relapse", "Lost to follow-up"), ("Died", "In remission", "Moved")):
        with pytest.raises(fs.InputError, match="not clear from the labels"):
            labelled(labels=dict(enumerate(names)))


def test_every_spelling_of_a_plain_event_is_one_cause():
    spelt = np.where(CAUSES > 0, ["Dead", "deceased", "1", "yes"] * 3, "Alive")
    total = quietly(fs.risk_table, TIME, spelt, verify=True) + fs.risk_table(TIME, CAUSES > 0)
    assert (total.causes, fs.kaplan_meier(total, cause=1).n_events) == ((1,), 18)
    with pytest.warns(fs.FastsurvWarning, match="'death', 'event' count as one cause"):
        fs.risk_table(TIME, np.array(["censored", "death", "event"])[CAUSES])


def test_decimal_codes():
    codes = np.float32([0.1, 1.1, 2.2])[CAUSES]
    assert fs.risk_table(TIME, codes, censored_value=0.1).causes == (1.1, 2.2)
    assert fs.risk_table(TIME, codes, event_value=1.1).n_events == 5
    assert fs.kaplan_meier(TIME, codes, censored_value=0.1, cause=2.2).n_events == 4
    table = fs.risk_table(TIME, np.array(["-", "250.1", "250.10"])[CAUSES], censored_value="-")
    assert fs.kaplan_meier(table, cause="250.1").n_events == 5
    with pytest.raises(fs.InputError, match="give it as text"):
        fs.kaplan_meier(table, cause=250.1)


def test_blanks_may_mean_no_cause(tmp_path):
    pd.DataFrame({"t": TIME, "e": np.array(["", "a", "b"])[CAUSES]}).to_csv(
        path := tmp_path / "a.csv"
    )
    with pytest.raises(fs.InputError, match='pass censored_value=""'):
        fs.risk_table("t", "e", data=path, event_value=["a", "b"])
    assert fs.risk_table("t", "e", data=path, censored_value="").causes == ("a", "b")


def test_describe_points_here():
    assert "fastsurv incidence" in str(fs.describe({"time": TIME, "status": CAUSES}))
    assert "incidence" not in str(fs.describe({"time": TIME, "status": CAUSES > 0}))


def sources(frame, folder):
    """Each batch has its own causes, and the first has none but 0 and 1."""
    frame = frame.sort_values("event", ignore_index=True)
    parts = [frame[lo : lo + 150] for lo in range(0, len(frame), 150)]
    for kind in ("csv", "parquet"):
        (folder / kind).mkdir()
        for i, part in enumerate(parts):
            getattr(part, f"to_{kind}")(folder / kind / f"{i}.{kind}", index=False)
        yield folder / kind
    yield pl.from_pandas(frame).lazy()
    yield dd.from_pandas(frame, npartitions=5)


@pytest.mark.parametrize("words", [False, True])
@pytest.mark.parametrize("options", [(), ("cluster",), ("sample_weight", "entry")], ids=" ".join)
def test_every_source(tmp_path, options, words):
    frame = pd.DataFrame(survey(600, *options))
    frame["event"] = with_causes(frame["event"].to_numpy(), 3)
    own, second = {name: name for name in frame}, "b" if words else 2
    if words:
        frame["event"], own["censored_value"] = np.array(["-", "c", "b", "a"])[frame["event"]], "-"
    expected = fs.cumulative_incidence(**own, data=frame)
    hazard = fs.logrank(**own, data=frame, cause=second).statistic
    for data in sources(frame, tmp_path):
        found = fs.cumulative_incidence(**own, data=data, verify=True)
        assert repr(found.causes) == repr(expected.causes)
        assert (found.incidence, found.std_error) == (
            approx(expected.incidence),
            approx(expected.std_error),
        )
        assert fs.logrank(**own, data=data, cause=second, verify=True).statistic == approx(hazard)
        assert fs.logrank(fs.risk_table(**own, data=data), cause=second).statistic == approx(hazard)
    if "entry" in options:  # which loads the file whole
        loaded = fs.cumulative_incidence(**own, data=tmp_path / "csv", timefix=True)
        assert loaded.incidence == approx(expected.incidence)


@pytest.mark.parametrize("odd", [3, 300, np.nan, 1.5, -1])
def test_a_code_that_the_sample_misses(odd):
    time, cause = np.arange(50_000) % 9, np.arange(50_000) % 3.0
    cause[-1] = odd
    if odd > 2:
        assert fs.risk_table(time, cause, verify=True).causes == (1, 2, odd)
    else:
        with pytest.raises(fs.InputError, match="row 49999"):
            fs.risk_table(time, cause)
