"""Models of files and Dask frames: read once if they are small, and again and again if not."""

import _thread
import itertools
import json
import pickle
import signal
import threading

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from samples import cohort, with_causes

import fastsurv as fs
from fastsurv._cli.main import main
from fastsurv._dataset.streaming import Stream
from fastsurv._passes.regression import routes
from fastsurv._passes.regression.routes import Streamed
from fastsurv._regression import study

NAMES = ["age", "stage", "smoker"]
OPTIONS = ("strata", "entry", "counts", "sample_weight", "cluster", "offset")


@pytest.fixture(scope="module")
def frame():
    own = cohort(6000, *OPTIONS)
    found = pd.DataFrame(own.pop("covariates") | own).astype({"smoker": int})
    found.loc[4000:, "stage"] = found.loc[4000:, "stage"].replace("I", "0")  # not in every part
    return found.assign(cause=with_causes(own["event"], 2), row=np.arange(6000))


def source(kind, frame, folder):
    if kind == "dask":
        return dd.from_pandas(frame, npartitions=3)
    for i in range(3):
        getattr(frame[2000 * i : 2000 * i + 2000], f"to_{kind}")(
            folder / f"{i}.{kind}", index=False
        )
    return folder


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("kind", ["csv", "parquet", "dask"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (fs.cox, {"horizon": 200, "where": "age < 85"}),
        (fs.cox, {name: name for name in OPTIONS}),
        (fs.fine_gray, {"strata": "strata", "horizon": 200}),
    ],
    ids=["plain", "options", "fine_gray"],
)
def test_every_source_gives_the_same(model, options, kind, is_long, frame, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "KEPT_VALUES", 5000 if is_long else study.KEPT_VALUES)
    given = "time", "cause", [fs.Cut("row", quantiles=3), *NAMES]
    fit = model(*given, data=source(kind, frame, tmp_path), cause=1, **options, verify=not is_long)
    expected = model(*given, data=frame, cause=1, **options)
    assert isinstance(fit._fit.study.route, Streamed) == is_long
    assert (fit.names, fit.n, fit.n_excluded) == (expected.names, expected.n, expected.n_excluded)
    for read in (
        lambda own: [*own.coef, *own.std_error, own.score_statistic],
        lambda own: own.ph_test().statistic,
        lambda own: own.concordance().std_error,
        lambda own: own.standardized("stage", ["0"], times=50).std_error,
        lambda own: own.residuals("schoenfeld"),
        lambda own: own.residuals(),
    ):
        np.testing.assert_allclose(read(fit), read(expected), rtol=1e-6, atol=1e-7)


def test_a_small_file_is_read_once(frame, tmp_path, monkeypatch):
    passes, one = [], Stream._pass
    monkeypatch.setattr(Stream, "_pass", lambda *own: passes.append(1) or one(*own))
    fs.cox("time", "event", NAMES, data=source("csv", frame, tmp_path), cluster="cluster").ph_test()
    assert len(passes) == 1


@pytest.mark.parametrize("loads", [False, True])
def test_a_long_stream_of_distinct_times(loads, frame, tmp_path, monkeypatch):
    monkeypatch.setattr(study, "KEPT_VALUES", 5000)
    monkeypatch.setattr(study, "_LOADED_VALUES", 10**6 * loads)
    frame, given = frame.assign(time=frame.time + frame.age % 1), ("time", "cause", NAMES)
    fit = fs.fine_gray(*given, data=source("parquet", frame, tmp_path), cause=2)
    assert isinstance(fit._fit.study.route, Streamed) != loads
    assert fit.z == pytest.approx(fs.fine_gray(*given, data=frame, cause=2).z, rel=1e-6)


def test_a_long_file_gives_the_same_bits_and_shows_progress(frame, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(study, "KEPT_VALUES", 5000)
    data = source("parquet", frame, tmp_path)
    a, b = (fs.cox("time", "event", NAMES, data=data, workers=n, progress=n > 1) for n in (1, 3))
    assert a.to_dict() == b.to_dict()
    assert "steps" in capsys.readouterr().err


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_numerals_are_numbers_only_where_the_format_has_no_types(kind, frame, tmp_path):
    data = source(kind, frame.assign(grade=(frame.row % 3).astype(str)), tmp_path)
    names = fs.cox("time", "event", "grade", data=data, verify=True).names
    assert names == (("grade",) if kind == "csv" else ("grade: 1", "grade: 2"))


def test_a_late_label_makes_the_whole_column_labels(frame, tmp_path):
    grade = np.where(frame.row > 5900, "2a", (frame.row % 3).astype(str))
    data, names = (
        source("csv", frame.assign(grade=grade), tmp_path),
        ("grade: 1", "grade: 2", "grade: 2a"),
    )
    assert fs.cox("time", "event", "grade", data=data, verify=True).names == names
    found = fs.scan("time", "event", ["smoker"], covariates=["grade"], data=data, verify=True)
    expected = fs.scan("time", "event", ["smoker"], covariates={"grade": grade}, data=frame)
    assert found.statistic == pytest.approx(expected.statistic)


@pytest.mark.parametrize(
    ("cell", "message"),
    [(">90", "'>90' is not a number"), ("inf", "inf is not finite"), ("", "the value is missing")],
)
def test_a_stray_cell_among_numbers_is_traced(cell, message, frame, tmp_path):
    age = frame.age.round().astype(str).where(frame.row != 4005, cell)
    with pytest.raises(fs.InputError, match=f"2.csv, line 7, column 'age': {message}"):
        fs.cox("time", "event", NAMES, data=source("csv", frame.assign(age=age), tmp_path))


def test_value_labels(frame, tmp_path):
    import pyreadstat

    labels = {"strata": {0: "north", 1: "east", 2: "south"}, "age": {90: "90 or over"}}
    own = frame[["time", "cause", "strata"]].assign(age=frame.age.round().clip(0, 90))
    pyreadstat.write_sav(own, path := tmp_path / "a.sav", variable_value_labels=labels)
    fit = fs.cox("time", "cause", ["age", "strata"], data=path, cause=1, verify=True)
    assert fit.names == ("age", "strata: east", "strata: south")


def test_command(frame, tmp_path, capsys):
    frame.to_csv(path := tmp_path / "a.csv")
    command = ["cox", str(path), "--time", "time", "--event", "cause", "--cause", "1"]
    model = [
        "--covariates",
        "stage",
        "smoker",
        "--cut",
        "age=60,70",
        "--baseline",
        "age=>=70",
        "smoker",
    ]
    checks = ["--ph-test", "--concordance", "--json", "--plot", str(tmp_path / "forest.svg")]
    given = "time", "cause", ["stage", "smoker", fs.Cut("age", [60, 70])]
    for function, flags in ((fs.cox, []), (fs.fine_gray, ["--fine-gray"])):
        assert main([*command, *model, *checks, *flags]) == 0
        found = json.loads(capsys.readouterr().out)
        fit = function(*given, data=frame, cause=1, baseline={"age": ">=70", "smoker": 0})
        assert (found["names"], found["coef"]) == (list(fit.names), pytest.approx(fit.coef))
        assert found["ph_test"]["global_pvalue"] == pytest.approx(fit.ph_test().global_pvalue)
    assert "smoker: 1" in (tmp_path / "forest.svg").read_text()
    for flags, message in (
        ([], "--covariates is needed"),
        ([*model, "sex=F"], "'sex'"),
        ([*model, "--fine-gray", "--entry", "entry"], "--fine-gray cannot"),
    ):
        assert main([*command, *flags]) == 2
        assert message in capsys.readouterr().err


def test_profiles_name_the_strata_of_a_file(frame, tmp_path):
    strata = ["smoker", fs.Cut("age", [60])]
    fit = fs.cox(
        "time", "event", "offset", data=source("csv", frame, tmp_path), strata=strata, verify=True
    )
    every, own = (
        fit.survival(profile, times=50) for profile in (1, {"offset": 1, "smoker": 1, "age": 70})
    )
    assert own.survival == pytest.approx(every.survival[-1:])


def test_a_pickled_fit_holds_only_what_it_used(frame):
    import duckdb

    for data in (frame.assign(name="Confidential"), duckdb.from_df(frame)):
        kept = pickle.dumps(fit := fs.cox("time", "event", NAMES, data=data))
        assert b"Confidential" not in kept
        assert pickle.loads(kept).concordance().estimate == fit.concordance().estimate


def test_ctrl_c_stops_a_fit_and_its_threads(frame, tmp_path, monkeypatch):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread takes signals")
    monkeypatch.setattr(study, "KEPT_VALUES", 5000)
    data, threads, one = (
        source("parquet", frame, tmp_path),
        threading.active_count(),
        routes.add_risk,
    )
    calls = itertools.count()

    def interrupted(*given):
        if next(calls) == 7:
            _thread.interrupt_main()
        return one(*given)

    monkeypatch.setattr(routes, "add_risk", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            fs.cox("time", "event", NAMES, data=data, workers=2)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert threading.active_count() <= threads
