"""The command line, as a user sees it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx
from samples import TWELVE

import fastsurv as fs
from fastsurv._cli.main import main
from fastsurv._passes import sums

EXAMPLE = Path(__file__).parents[2] / "examples" / "leukaemia.csv"
COLUMNS = ["--time", "weeks", "--event", "relapsed", "--group", "arm"]
HOSTILE = ["<script>alert(1)</script>", "=1+1 $x^{$", "_hidden"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(command, *flags, file=EXAMPLE, columns=COLUMNS):
        status = main([command, str(file), *columns, *flags])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def hostile(tmp_path):
    path = tmp_path / "hostile.csv"
    rows = (f"{i + 1},{int(i % 5 > 0)},{HOSTILE[i % 3]},{i % 2}\n" for i in range(60))
    path.write_text("weeks,relapsed,arm,site\n" + "".join(rows) + ",1,_hidden,1\n")
    return path


def test_logrank(run):
    status, out, err = run("logrank", "--verify")
    assert (status, err) == (0, "")
    assert "chi-square = 16.7929 on 1 df, p = 4.169e-05" in out
    assert json.loads(run("logrank", "--json", "--weight", "gehan")[1])["statistic"] == approx(
        13.4579, abs=1e-4
    )
    found = json.loads(
        run("logrank", "--json", "--weight", "fh:0,1", "--horizon", "20", "--scores", "1", "0")[1]
    )
    own = {"weight": fs.FlemingHarrington(0, 1), "horizon": 20}
    assert found["z"] == approx(-fs.logrank("weeks", "relapsed", "arm", data=EXAMPLE, **own).z)


def test_scores_by_label(run):
    found = json.loads(run("logrank", "--json", "--scores", "placebo=0", "6-MP=1", "-o", "-")[1])
    assert (found["scores"], found["z"]) == ([1, 0], approx(-(16.7929**0.5), abs=1e-4))


def test_km(run):
    found = json.loads(run("km", "--json", "--at", "7", "99", "--plot", "km.png")[1])
    assert found["survival"] == [approx(0.8067, abs=1e-4), None, approx(12 / 21), 0]
    assert found["summary"]["median"] == [23, 8]
    assert Path("km.png").read_bytes().startswith(b"\x89PNG")


def test_permute(run):
    assert json.loads(run("permute", "--json", "--statistic", "linear")[1])["pvalue"] == approx(
        2.6120045e-05
    )
    flags = [
        "--seed",
        "1",
        "--n-resamples",
        "99",
        "--weight",
        "gehan",
        "--weight",
        "logrank",
        "--verify",
    ]
    assert run("permute", *flags, "--plot", "null.svg") == run("permute", *flags)
    assert "observed" in Path("null.svg").read_text(encoding="utf-8")


def test_report_is_self_contained_and_keeps_text_as_text(run, hostile):
    status, out, _ = run(
        "report", "--strata", "site", "--nan-policy", "omit", "--verify", "--json", file=hostile
    )
    page = Path("report.html").read_text(encoding="utf-8")
    assert (status, json.loads(out)["n_dropped"]) == (0, 1)
    for part in (
        "&lt;script&gt;",
        "data:image/svg+xml",
        "within 2 strata",
        "proportional hazards",
        "--nan-policy",
        "weeks is missing</th><td><span>−1<",
    ):
        assert part in page
    assert "<script" not in page
    assert "http" not in page.replace("http-equiv", "").partition("base64,")[0]


def test_report_baseline(run):
    found = json.loads(run("report", "--baseline", "placebo", "--json")[1])
    assert found["hazard_ratio"]["estimate"] == [approx(0.2076, abs=1e-4)]


def test_report_with_weights_and_without_groups(run):
    assert run("report", "--sample-weight", "weeks")[0] == 0
    assert "robust variance" in Path("report.html").read_text(encoding="utf-8")
    assert run("report", columns=COLUMNS[:4])[0] == 0
    assert "Log-rank" not in Path("report.html").read_text(encoding="utf-8")


def test_csv_output_defuses_formulas(run, hostile):
    assert run("km", "--nan-policy", "omit", "-o", "curves.csv", file=hostile)[:2] == (0, "")
    assert "\n'=1+1 $x^{$,2,20.0,1.0,0.0,0.95," in Path("curves.csv").read_text()


def test_failed_write_keeps_the_old_file(run, monkeypatch):
    Path("out.json").write_text("old")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    status, _, err = run("logrank", "-o", "out.json")
    assert (status, "No space left" in err) == (2, True)
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("out.json", "old")]


def test_input_is_never_overwritten(run, hostile):
    before = hostile.read_bytes()
    assert "is an input" in run("km", "-o", "hostile.csv", file=hostile)[2]
    assert hostile.read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--time", "week"], "did you mean 'weeks'"),
        (["--event", "arm"], "line 2, column 'arm': 'placebo' is not 0/1"),
        (["--event", "weeks"], "events with --event-value"),
        (["--weight", "gehen"], "choose from logrank, gehan"),
        (["--start", "weeks"], "either --time"),
        (["-o", "out.xlsx"], "cannot be written as .xlsx"),
        (["--trend"], "--scores low=1 high=2"),
        (["--frobnicate"], "unrecognized"),
        (["--workers", "0"], "workers"),
        (["-o", "absent/out.txt"], "cannot write"),
        (["--format", "parquet"], "cannot be read as parquet"),
    ],
)
def test_errors_are_one_line(run, flags, message):
    status, out, err = run("logrank", *flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("fastsurv: error: ")
    assert message in err


def test_messages_name_flags(run, hostile):
    assert "; --nan-policy omit drops" in run("logrank", file=hostile)[2]
    assert "warning: no record has --event-value ['x']" in run("km", "--event-value", "x")[2]


def test_failed_verification_has_its_own_status(run, monkeypatch):
    monkeypatch.setattr(sums, "sweep_short", lambda *args: args[-1].fill(1))
    status, out, err = run("logrank", "--verify")
    assert (status, out, "verification failed" in err) == (3, "", True)


@pytest.mark.parametrize("command", ["logrank", "km", "permute", "report"])
def test_help(run, capsys, command):
    with pytest.raises(SystemExit, match="0"):
        run(command, "--help")
    assert "--censored-value" in capsys.readouterr().out


@pytest.mark.process
def test_module_reads_standard_input_and_leaves_no_copy(tmp_path):
    command = [sys.executable, "-m", "fastsurv", "logrank", "-", *COLUMNS, "--verify", "--json"]
    done = subprocess.run(
        command,
        input=EXAMPLE.read_bytes(),
        capture_output=True,
        check=True,
        env=os.environ | {"TMPDIR": str(tmp_path)},
    )
    assert json.loads(done.stdout)["statistic"] == approx(16.7929, abs=1e-4)
    assert list(tmp_path.iterdir()) == []


def test_owners_landmarks_and_variance(run, tmp_path):
    pd.DataFrame(TWELVE | {"patient": range(12)}).to_csv(path := tmp_path / "12.csv", index=False)
    columns = ["--time", "time", "--event", "event", "--group", "group"]

    def logrank(*flags):
        return json.loads(run("logrank", "--json", *flags, file=path, columns=columns)[1])

    weighted = "--sample-weight", "sample_weight"
    assert logrank("--cluster", "cluster", "--id", "patient")["statistic"] == approx(1.553684759)
    assert logrank(*weighted)["statistic"] == approx(1.3305218139)
    assert logrank(*weighted, "--variance", "xie-liu")["statistic"] == approx(1.588774164)
    assert logrank("--start-time", "2")["n_excluded"] == 3
    status, _, err = run("km", "--id", "cluster", file=path, columns=columns)
    assert (status, "has several rows" in err) == (2, True)
    status, _, err = run(
        "report", "--cluster", "cluster", "-o", "r.html", file=path, columns=columns
    )
    assert (status, "too few clusters" in err) == (0, True)
    assert "robust" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_flags_of_a_picture(run):
    flags = "--time-unit weeks --display-unit months --ticks 2 --failure --percent --table events"
    assert run("km", *flags.split(), "--title", "$T", "--plot", "km.svg")[0] == 0
    for shown in ("Time (months)", "Probability of the event (%)", "Events", "$T"):
        assert f">{shown}<" in Path("km.svg").read_text(encoding="utf-8")
    assert "--median needs --plot" in run("km", "--median")[2]
    assert "give --time-unit" in run("km", "--display-unit", "years", "--plot", "km.svg")[2]


@pytest.mark.process
def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fastsurv", "report", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert ("argparse" in done.stderr, "numpy" in done.stderr) == (True, False)
