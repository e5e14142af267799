"""The flags for real extracts, and the advice that names them."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from pytest import approx
from samples import registry

import fastsurv as fs
from fastsurv._cli.main import main

TIME, DEAD, ARM = registry(80, whole=True, effect=0.5)
STARTS = np.datetime64("2015-01-01", "us") + np.arange(80).astype("m8[W]")
FRAME = pd.DataFrame(
    {"t": TIME, "e": DEAD * 1, "g": ARM, "age": np.arange(80), "s": ["F", "M"] * 40}
)
FRAME = FRAME.assign(a=STARTS, b=STARTS + TIME.astype("m8[D]"), died=FRAME["t"].where(DEAD))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("a.csv", index=False)

    def command(text):
        status = main([*shlex.split(text), "--json"])
        out, err = capsys.readouterr()
        return json.loads(out) if status == 0 else None, err

    return command


@pytest.mark.parametrize(
    ("flags", "time", "group", "options"),
    [
        ("--time t --group g --group s", "t", ["g", "s"], {}),
        ("--time died --or-time t --cut age=20,50", "t", fs.Cut("age", [20, 50]), {}),
        ("--time t --group age --group s --cut age=q3", "t", [fs.Cut("age", quantiles=3), "s"], {}),
        ("--time t --group g --strata age --cut age=40", "t", "g", {"strata": FRAME["age"] < 40}),
        ("--time t --group g --cluster s --cluster age", "t", "g", {"cluster": "age"}),
        (
            "--time t --group g --where 'age < 9 or age > 30' --where \"s = 'F'\"",
            "t", "g", {"where": ~FRAME["age"].between(9, 30) & (FRAME["s"] == "F")},
        ),
        (
            "--start a --end b --group g --cutoff 2016-01-01 --time-unit weeks --horizon 30",
            ("a", "b"), "g", {"cutoff": "2016-01-01", "horizon": 210},
        ),
    ],
)  # fmt: skip
def test_flags_mean_what_the_options_do(run, flags, time, group, options):
    found, _ = run(f"logrank a.csv --event e {flags} --verify")
    expected = fs.reference.logrank(time, "e", group, data=FRAME, **options)
    assert (found["statistic"], found["n_excluded"]) == (
        approx(expected.statistic),
        expected.n_excluded,
    )
    assert json.loads(json.dumps(expected.groups)) == found["groups"]
    report, _ = run(f"report a.csv --event e {flags}")
    assert report["tests"][0]["statistic"] == approx(expected.statistic)


def test_a_value_that_is_two_dashes(run):
    FRAME.to_csv("a.csv", na_rep="--")
    for flag in ("--missing=--", "--also-missing=--"):
        found, _ = run(f"km a.csv --time died --event e {flag} --nan-policy omit")
        assert found["n_dropped"] == (~DEAD).sum()


def test_a_flag_given_twice_warns(run):
    found, said = run("km a.csv --time died --time t --event e")
    assert (found["n"], "--time is given more than once" in said) == ([80], True)


def test_advice_can_be_pasted(run):
    """From a first try at an ADTTE file, by following each message."""
    adtte = pd.DataFrame(
        {"USUBJID": range(80), "PARAMCD": "OS", "AVAL": TIME, "CNSR": 1 - DEAD, "TRTP": ARM}
    )
    pyreadstat.write_xport(pd.concat([adtte, adtte.assign(PARAMCD="PFS", AVAL=3)]), "adtte.xpt")
    command = "logrank adtte.xpt --time AVAL --event CNSR --group TRTP"
    for advice in (r"pass (--event-value 0)", r'as with (--where ".*")'):
        command += " " + re.search(advice, run(command)[1])[1]
    found, said = run(command + " --id USUBJID")
    assert (found["statistic"], said) == (approx(fs.logrank(TIME, DEAD, ARM).statistic), "")


def test_advice_for_no_header_and_for_a_second_time(run):
    _, said = run("km a.csv --time died --event e --nan-policy omit")
    assert "name it with --or-time" in said
    FRAME.to_csv("a.csv", header=False, index=False)
    assert "counting from 0, with --no-header" in run("km a.csv --time t --event e")[1]
    assert run("km a.csv --time 0 --event 1 --cut 3=40 --where '`3` > 9' --no-header")[0]["n"] == [
        30,
        40,
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--cut age", "not like age=50,65"),
        ("--cut age=2,1", "increasing"),
        ("--or-end b", "--or-end needs --end"),
        ("--cutoff 2020-01-01", "needs --start and --end"),
        ("--where 'age > 1) or (age > 2' --where e", "cannot be read"),
        ("--where \"s == 'header=True time_unit'\"", "has 'F', 'M'"),
    ],
)
def test_refusals(run, flags, message):
    found, said = run(f"km a.csv --time t --event e {flags}")
    assert found is None
    assert message in said


@pytest.mark.parametrize("word", ["--", "'--", "[Not Available]"])
def test_advice_for_a_placeholder_can_be_pasted(run, word):
    FRAME.assign(s=FRAME["s"].replace("M", word)).to_csv("a.csv")
    command = "km a.csv --time t --event e --group s "
    flags = re.search("pass (.*) and (.*)", run(command)[1]).groups()
    assert run(command + " ".join(flags))[0]["groups"] == ["F"]
