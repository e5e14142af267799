"""What the report says, against the methods called one by one and against counts by hand."""

import json
import shlex
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from pytest import approx
from report.pages import RATES, code, study, tables, words
from samples import LEUKAEMIA

import fastsurv as fs
from fastsurv._cli.main import main
from fastsurv._digits import amount, pvalue_text, significant, with_limits
from fastsurv._report.page import without_advice
from fastsurv._report.study import percents
from fastsurv._sources.files import columnar

DATA = study()
COLUMNS, IN_DAYS = ("days", "dead", "stage"), {"data": DATA, "time_unit": "days"}
CAUSES = {"censored_value": "alive", **IN_DAYS}


def test_the_leukaemia_trial_s_published_figures():
    page = fs.report(*LEUKAEMIA, outcome="Relapse", time_unit="weeks", baseline=1, verify=True)
    found = tables(page.html)
    assert found["Events and median survival"] == {
        "Group": ["Number", "Events", "Median, weeks (95% CI)"],
        "0": ["21", "21", "8 (4 to 11)"],
        "1": ["21", "9", "23 (13 to NR)"],
    }
    assert found["Log-rank tests"]["Log-rank"] == ["all times alike", "16.8", "1", "< 0.0001"]
    assert found["Hazard ratios"]["0"] == ["21", "10.7", "4.82 (2.15 to 10.8)", "0.00014"]
    assert [found["Follow-up"][g][0] for g in "01"] == ["182", "359"]
    assert list(found["Survival, % (95% CI)"]["Group"]) == ["8 weeks", "16 weeks", "24 weeks"]
    assert "<title>Relapse</title>" in page.html


def test_round_years_follow_up_and_pairs():
    page = fs.report(*COLUMNS, **IN_DAYS)
    found, km = tables(page.html), fs.kaplan_meier(*COLUMNS, **IN_DAYS)
    read = km["II"].at([365.25, 1826.25, 3652.5])
    assert found["Survival, % (95% CI)"]["Group"] == ["1 year", "5 years", "10 years"]
    assert found["Survival, % (95% CI)"]["II"] == [
        "{:.1f} ({:.1f} to {:.1f})".format(*own)
        for own in 100 * np.c_[read.survival, read.lower, read.upper]
    ]
    own = DATA[DATA.stage == "II"]
    years, rate, follow_up = found["Follow-up"]["II"]
    assert years == f"{own.days.sum() / 365.25:,.0f}"
    assert rate.split()[0] == f"{36525 * own.dead.sum() / own.days.sum():#.3g}"
    assert follow_up.split()[0] == f"{km.median_follow_up().estimate[1] / 365.25:#.3g}"
    pairs = fs.pairwise_logrank(*COLUMNS, **IN_DAYS)
    assert found["Pairwise tests"]["III against II"][0] == f"{pairs.statistic[2]:.1f}"
    assert page.parts["pairwise"].adjusted_pvalue == approx(pairs.adjusted_pvalue, abs=0)


@pytest.mark.parametrize(
    ("longest", "options", "headings"),
    [
        (1826, {"time_unit": "days"}, ["1 year", "5 years"]),
        (1400, {"time_unit": "days"}, ["1 year", "2 years", "3 years"]),
        (400, {"time_unit": "days"}, ["90 days", "180 days", "270 days"]),
        (130, {"time_unit": "months"}, ["12 months", "60 months", "120 months"]),
        (9, {}, ["Time 2", "Time 4", "Time 6"]),
        (4000, {"time_unit": "days", "at": [365, 30]}, ["30 days", "365 days"]),
        (4000, {"time_unit": "days", "at": [365, 1826]}, ["1 year", "5 years"]),
        (4000, {"time_unit": "days", "start_time": 365}, ["5 years", "10 years"]),
        (90, {"time_unit": "years", "entry": [40, 50]}, ["60 years", "80 years"]),
        (4000, {"time_unit": "days", "start_time": 400}, ["5 years", "10 years"]),
        (np.timedelta64(4000, "D"), {}, ["1 year", "5 years", "10 years"]),
        (np.timedelta64(40, "h"), {"at": np.timedelta64(90, "m")}, ["1.5 hours"]),
    ],
)
def test_times(longest, options, headings):
    page = fs.report(np.array([longest // 2, longest]), [1, 0], **options)
    assert tables(page.html)["Survival, % (95% CI)"]["Group"] == headings


def test_proportional_hazards_are_explained():
    time = np.r_[np.linspace(1, 100, 150), np.linspace(40, 60, 150)]
    crossing = fs.report(time, time > 0, np.arange(300) // 150)
    assert "proportional hazards fails" in crossing.html
    assert "Survival less that of 0, % points (95% CI)" in tables(crossing.html)
    steady = fs.report(*LEUKAEMIA)
    assert ("finds no trend" in steady.html, "differences" in steady.parts) == (True, False)


@pytest.mark.parametrize("kind", ["frame", "csv", "parquet"])
def test_every_row_is_accounted_for(kind, tmp_path, monkeypatch):
    fate = np.repeat(np.arange(8), [10, 20, 30, 40, 50, 60, 70, 200])
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.where(fate == 1, 2000, 0), "D")
    days = np.where(fate == 5, 5, 300 + np.arange(fate.size))
    data = pd.DataFrame({"site": 1 * (fate > 0), "start": start, "dead": np.arange(fate.size) % 2})
    data["end"] = (start + pd.to_timedelta(days, "D")).where(fate != 2)
    data["arm"] = pd.Series(np.arange(fate.size) % 3).where(~np.isin(fate, [0, 2, 3]))
    data["n"], data["entry"] = np.where(fate == 4, 0, 2), np.where(fate == 6, 450, 0)
    if kind != "frame":
        monkeypatch.setattr(columnar, "ROWS_PER_BATCH", 10)
        path = tmp_path / f"a.{kind}"
        data.to_csv(path, index=False) if kind == "csv" else data.to_parquet(
            path, row_group_size=10
        )
    rules = {"where": "site == 1", "cutoff": "2024-12-31", "start_time": 10, "horizon": 450}
    rules |= {"counts": "n", "entry": "entry", "nan_policy": "omit"}
    page = fs.report(
        ("start", "end"), "dead", "arm", data=data if kind == "frame" else path, **rules
    )
    assert list(tables(page.html)["From the data to the analysis"].items())[1:-1] == [
        ("Rows read", ["480"]),
        ("Excluded: fails the condition site == 1", ["−10"]),
        ("Excluded: starts after 2024-12-31", ["−20"]),
        ("Left out: a date is missing", ["−30"]),
        ("Left out: arm is missing", ["−40"]),
        ("Left out: n is 0", ["−50"]),
        ("Excluded: follow-up ends by the landmark, 10 days", ["−60"]),
        ("Left out: enters at or after 450 days", ["−70"]),
        ("Rows kept", ["200"]),
        ("Records analysed, by their counts", ["400"]),
    ]
    assert page.parts["person_time"].person_time.sum() == 400 * 440
    assert "censored on 2024-12-31 or at 450 days, whichever came first" in page.html


def test_causes_covariates_and_rates():
    population = {"rates": RATES, "age": "age", "standard": "icss1"}
    own = {"cause": "cancer", "covariates": ["sex", fs.Cut("age", [65])], "baseline": "II"}
    page = fs.report("days", "status", "stage", **own, **population, **CAUSES)
    parts, columns = page.parts, ("days", "status", ["stage", *own["covariates"]])
    model = {"cause": "cancer", "baseline": {"stage": "II"}, **CAUSES}
    assert parts["model"].coef == approx(fs.cox(*columns, **model).coef)
    assert parts["incidence_model"].coef == approx(fs.fine_gray(*columns, **model).coef)
    times = parts["survival"]["I"].time
    net = fs.net_survival(*COLUMNS, **population, **IN_DAYS).at(times)
    assert parts["net_survival"].survival == approx(net.survival, nan_ok=True)
    risk = fs.cumulative_incidence("days", "status", "stage", cause="other", **CAUSES)["III"]
    found = tables(page.html)
    shown = found["Cumulative incidence of other, % (95% CI)"]["III"]
    assert shown[2].split()[0] == f"{100 * risk.at(times).incidence[1]:.1f}"
    assert found["Cox model"]["stage: II"] == ["1 (baseline)", ""]
    assert parts["summary"].events.sum() == (DATA.status == "cancer").sum()
    for phrase in ("overstates the risk", "Fine and Gray's method", "ICSS1", "within age bands"):
        assert phrase in words(page.html)
    assert json.dumps(page.to_dict())


def test_a_model_says_whom_it_lacks():
    data = DATA.assign(age=DATA.age.where(DATA.index >= 7))
    page = fs.report(*COLUMNS, data=data, covariates="age", nan_policy="omit")
    assert "It rests on 893 records (7 fewer than above" in page.html


def test_times_that_look_like_years_in_a_study_in_days_warn():
    with pytest.warns(fs.FastsurvWarning, match="read at times in days, not years"):
        fs.report(*COLUMNS, at=[1, 5], **IN_DAYS)
    assert fs.report(*COLUMNS, at=[1, 30], **IN_DAYS).cautions == ()


@pytest.mark.parametrize(
    "options",
    [{"sample_weight": "weight"}, {"cluster": "centre"}, {"strata": "sex", "horizon": 900}],
    ids=str,
)
def test_designs_are_verified_and_named(options):
    data = DATA[:150]
    own = CAUSES | {"data": data, "verify": True}
    page = fs.report("days", "status", "stage", covariates="age", **own, **options)
    assert page.parts["tests"][0].pvalue == approx(
        fs.logrank(*COLUMNS, data=data, **options).pvalue
    )
    assert ("robust variance" in page.html) == ("strata" not in options)
    assert ("The incidences are not tested" in page.html) == ("strata" not in options)


def test_verify_checks_the_table_against_the_data(monkeypatch):
    from fastsurv._report import report

    table_of = report.table_of
    monkeypatch.setattr(report, "table_of", lambda data: (own := table_of(data)) + own)
    with pytest.raises(fs.VerificationError):
        fs.report(*LEUKAEMIA, verify=True)


def test_a_status_of_one_and_two_is_not_taken_for_causes():
    with pytest.raises(fs.InputError, match="coded 1, 2"):
        fs.report(DATA.days, 1 + DATA.dead)


def test_warnings_are_quoted_and_still_given(tmp_path):
    text = "t,e,g\n" + "".join(f"{i},{i % 2},{'é' * (1 + i % 3 // 2)}\n" for i in range(1, 9))
    (path := tmp_path / "a.csv").write_bytes(text.encode("cp1252"))
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        page = fs.report("t", "e", "g", data=path)
    assert set(page.cautions) == {str(own.message) for own in given}
    assert "cp1252" in words(page.html)


def test_the_call_reproduces_the_page(tmp_path):
    DATA.to_csv(path := tmp_path / "it's.csv", index=False)
    page = fs.report(
        fs.FirstOf("days", "age"),
        "dead",
        ["sex", fs.Cut("age", quantiles=2)],
        data=fs.File(path, encoding="utf-8"),
        where={"stage": ["I", "II"]},
        at=np.array([100, 200]),
        weights=[fs.FlemingHarrington(1, 0)],
    )
    script, scope = code(page.html).replace("fs.report(", "again = fs.report("), {}
    exec(script, scope)
    assert scope["again"].html == page.html


def test_records_never_reach_the_page():
    page = fs.report([123456, 7], [1, 0], ["a", "b"], strata=["hidden", "hidden"])
    assert code(page.html).split()[-5:-1] == [
        "time=time,", "event=event,", "group=group,", "strata=strata,"
    ]  # fmt: skip


def test_nor_do_lists_beside_a_frame():
    own = {"id": [101, 102, 103], "where": [True, True, True], "at": pd.Timedelta(days=2)}
    data = {"t": np.array([1, 2, 3], "m8[D]"), "e": [1, 1, 0]}
    call = code(fs.report("t", "e", ["x", "y", "z"], data=data, **own).html)
    for line in ("group=group,", "id=id,", "where=where,", "at=datetime.timedelta(days=2),"):
        assert line in call
    data = DATA.assign(number=DATA.index + 7_000_000)
    page = fs.report(*COLUMNS, data=data, where={"number": list(data.number[:50])})
    assert "number is one of 50 values" in page.html
    assert "7000001" not in words(page.html)


def test_follow_up_does_not_depend_on_the_cause():
    pages = [
        fs.report("days", "status", cause=own, **CAUSES) for own in ("other", ["other", "cancer"])
    ]
    expected = fs.kaplan_meier("days", "dead", data=DATA).median_follow_up().estimate
    assert [page.parts["follow_up"].estimate for page in pages] == [expected] * 2
    assert ["other causes are censored" in page.html for page in pages] == [True, False]


def test_a_landmark_entry_and_recurrence_are_disclosed():
    table = fs.risk_table(*COLUMNS, start_time=400, **IN_DAYS)
    assert "conditional on being event-free at 400 days" in fs.report(table).html
    spells = {"entry": [0, 2, 0, 3], "id": [1, 1, 2, 2]}
    page = fs.report([2, 6, 3, 8], [1, 1, 0, 1], list("abab"), **spells).html
    for phrase in ("several events", "once in each", "within each subject", "No rate is given"):
        assert phrase in page
    assert tables(page)["Follow-up"]["b"] == ["9.00", "4.50"]


@pytest.mark.parametrize(
    ("message", "kept"),
    [
        ("a. It is high; start later, with start_time=3", "a. It is high"),
        ("a swamps b. End follow-up earlier with horizon, or not", "a swamps b"),
        (
            "in 'x; use_y', Gray's is off. So it's low; use that",
            "in 'x; use_y', Gray's is off. So it's low",
        ),
        ("few; the score test is still valid.", "few; the score test is still valid"),
    ],
)
def test_advice_on_the_call_stays_off_the_page(message, kept):
    assert without_advice(message) == kept


def test_the_command_reproduces_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("my data.csv", index=False)
    RATES.to_frame().to_csv("rates.csv", index=False)
    flags = "--time days --event dead --group stage --covariates sex age --cut age=65 --at 365 1826"
    flags += " --rates rates.csv --age age --time-unit days --covariate-baseline sex=M"
    assert main(["report", "my data.csv", *flags.split(), "--where", "stage != 'I'"]) == 0
    first = Path("report.html").read_text(encoding="utf-8")
    assert list(tables(first)["Cox model"])[3:] == ["sex: F", "sex: M", "age: <65", "age: >=65"]
    Path("report.html").unlink()
    assert main(shlex.split(code(first).replace("\\\n", ""))[1:]) == 0
    assert Path("report.html").read_text(encoding="utf-8") == first


def test_the_caller_s_figures_and_style_are_left_alone(tmp_path):
    pyplot.close("all")
    with matplotlib.rc_context({"axes.facecolor": "black"}):
        page = fs.report(*LEUKAEMIA)
        assert (matplotlib.rcParams["axes.facecolor"], pyplot.get_fignums()) == ("black", [])
    page.save(tmp_path / "a.html")
    assert (tmp_path / "a.html").read_text(encoding="utf-8") == fs.report(*LEUKAEMIA).html
    with pytest.raises(fs.InputError, match=r"must end in \.html"):
        page.save(tmp_path / "data.csv")


@pytest.mark.parametrize(
    "data",
    [
        ([0, 0], [1, 0]),
        ([1, 2], [0, 0], [0, 1]),
        ([1, 2, 3], [1, 1, 0], [0, 0, 1]),
        (range(1, 121), [1] * 120, list(range(30)) * 4),
    ],
    ids=["no time", "no events", "none in a group", "many groups"],
)
def test_bare_data_still_give_a_page(data):
    assert "nan" not in words(fs.report(*data).html.partition("<body>")[2])


def test_a_prepared_table():
    table = fs.risk_table(*COLUMNS, where="sex == 'F'", **IN_DAYS)
    found = tables(fs.report(table).html)["From the data to the analysis"]
    assert found["Excluded on purpose"] == [str((DATA.sex == "M").sum())]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"age": "age"}, "age needs rates"),
        ({"rates": RATES}, "rates needs age"),
        ({"baseline": "IV"}, "unknown baseline"),
        ({"display_unit": "years"}, "own unit must be known"),
        ({"weights": ["peto"]}, "unknown weight"),
        ({"at": -1}, "must not be negative"),
        ({"at": 1, "start_time": 2}, "before start_time"),
        ({"weights": DATA.weight}, "give sample_weight"),
        ({"covariates": ["ages"]}, "did you mean 'age'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.report(*COLUMNS, data=DATA, **options)


def test_digits():
    values = 0.99996, 1234.5, 0.012345, 0, 1e-9, -np.inf
    assert list(map(significant, values)) == ["1.00", "1,234", "0.0123", "0", "1.00e-09", "−∞"]
    assert with_limits(1.0361, 1.0342, 1.0381) == "1.036 (1.034 to 1.038)"
    values = 0.04996, 0.0504, 0.5, 0.995, 1e-5, np.nan
    assert list(map(pvalue_text, values)) == [
        "0.04996",
        "0.0504",
        "0.50",
        "> 0.99",
        "< 0.0001",
        "-",
    ]
    assert list(map(amount, [0, 1e-5, 0.25, 3, 1234.4])) == ["0", "<0.01", "0.25", "3", "1,234"]
    assert percents([1, 0.9996], [1, 0.0004], [1, 1]) == [
        "100.0 (100.0 to 100.0)",
        ">99.9 (<0.1 to 100.0)",
    ]
