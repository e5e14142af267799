"""``fastsurv incidence``, and ``--cause`` on the other commands."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import CAUSES, TWELVE

import fastsurv as fs
from fastsurv._cli.main import main

WORDS = ("--event", "why", "--censored-value", "alive")


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    why = np.array(["alive", "=cancer", "other"])[CAUSES]
    pd.DataFrame(TWELVE | {"event": CAUSES, "why": why}).to_csv("a.csv", index=False)

    def call(command, *flags, status=0):
        event = () if "--event" in flags else ("--event", "event")
        assert (
            main([command, "a.csv", "--time", "time", "--group", "group", *event, *flags]) == status
        )
        return capsys.readouterr()

    return call


def test_curves_and_a_test_for_each_cause(run):
    out = run("incidence", "--verify").out
    assert out.startswith("Cumulative incidence")
    assert "Gray's test, cause 2" in out
    assert "chi-square = 0.0388219" in out


def test_json_has_every_part(run):
    flags = "--cause 2 --at 4 8 --tau 8 --baseline 1 --rho 1 --variance aalen --json --verify"
    found = json.loads(run("incidence", *flags.split()).out)
    curves = fs.cumulative_incidence(
        TWELVE["time"], CAUSES, TWELVE["group"], cause=2, variance="aalen"
    )
    assert found["std_error"] == approx(curves.at([4, 8]).std_error)
    assert found["time_lost"]["estimate"] == approx(curves.time_lost(8).estimate)
    assert found["comparison"]["difference"]["group"] == [0, 0]
    assert [test["statistic"] for test in found["tests"]] == approx([0.0024635602])


@pytest.mark.parametrize("flags", [(), ("--stacked",), ("--cause", "other")])
def test_files(run, tmp_path, flags):
    assert not run("incidence", *WORDS, "-o", "out.csv", "--plot", "out.svg", *flags).out
    assert "Number at risk" in (tmp_path / "out.svg").read_text()
    assert set(pd.read_csv("out.csv")["cause"]) <= {"'=cancer", "other"}


def test_weights_give_the_curves_and_say_why_there_is_no_test(run):
    out, err = run("incidence", "--sample-weight", "sample_weight")
    assert "Gray" not in out
    assert "no test is given: Gray's test cannot honour --sample-weight" in err
    assert "cannot honour" in run("incidence", "--cluster", "cluster", "--rho", "1", status=2).err


def test_other_commands_take_a_cause_or_point_here(run):
    expected = fs.logrank(TWELVE["time"], CAUSES == 2, TWELVE["group"]).statistic
    assert json.loads(run("logrank", "--cause", "2", "--json").out)["statistic"] == approx(expected)
    assert "wrote" in run("report", *WORDS, "--cause", "other").out
    for command in ("logrank", "km"):
        assert "use fastsurv incidence" in run(command, status=2).err
