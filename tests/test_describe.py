"""``describe`` counts as its twin does, and its command gives the answer that was meant."""

import json
import shlex

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from samples import registry

import fastsurv as fs
from fastsurv._cli.main import main
from fastsurv._sources.files import text

TIME, DEAD, ARM = registry(60, whole=True, effect=0.5)
STARTS = np.datetime64("2015-01-01") + np.arange(60) * 11
ENDS = (STARTS + TIME.astype(int)).astype("M8[us]")
SUBJECTS = [f"01-{i}" for i in range(60)]
ADTTE = pd.DataFrame({"USUBJID": SUBJECTS, "AGE": np.arange(60) + 20, "SEX": ["F", "M"] * 30})
ADTTE = ADTTE.assign(
    TRTP=np.array(["Drug", "Placebo"])[ARM], PARAMCD="OS", AVAL=TIME, CNSR=2 * ~DEAD
)
EXTRACTS = {
    "adtte": pd.concat([ADTTE.assign(PARAMCD="PFS", AVAL=1), ADTTE], ignore_index=True),
    "gdc": {
        "case_id": SUBJECTS,
        "days_to_birth": -TIME,
        "days_to_death": np.where(DEAD, TIME.astype(str), "'--"),
        "days_to_last_follow_up": np.where(DEAD, "'--", TIME.astype(str)),
        "gender": ARM.astype(str),
        "vital_status": np.where(DEAD, "Dead", "Alive"),
    },
    "r": {"inst": np.arange(60) % 20, "time": TIME, "status": 1 + DEAD, "sex": ARM},
    "cbioportal": {
        "PATIENT_ID": SUBJECTS,
        "OS_STATUS": np.where(DEAD, "1:DECEASED", "0:LIVING"),
        "OS_MONTHS": TIME / 32,
        "STAGE": ARM,
    },
    "dates": {
        "born": np.datetime64("1950-01-01") + ARM,
        "date of diagnosis": STARTS,
        "date of death": np.where(DEAD, ENDS, np.datetime64("NaT")),
        "last seen": ENDS - DEAD.astype("m8[D]"),
        "outcome": np.where(DEAD, "Died of disease", "Well"),
        "arm; $(it's)": ARM,
    },
    "intervals": {"start": 0 * TIME, "stop": TIME, "event": DEAD, "arm": ARM},
    "nameless": {"a": TIME, "b": DEAD * 1, "c": ARM + 1},
    "marked": {
        "weeks": [f"{t:.0f}" + "+" * (not e) for t, e in zip(TIME, DEAD, strict=True)],
        "rx": ARM,
    },
}
EXPECTED = fs.reference.logrank(TIME, DEAD, ARM).statistic


@pytest.mark.parametrize("name", EXTRACTS)
def test_the_command_gives_the_answer(tmp_path, capsys, name):
    data = pd.DataFrame(EXTRACTS[name])
    assert eval(fs.describe(data).command, {"fs": fs, "data": data}).statistic == approx(EXPECTED)
    data.to_csv(path := tmp_path / "my file.tsv", sep="\t", index=False, header=name != "nameless")
    assert main(["describe", str(path)]) == 0
    assert main([*shlex.split(capsys.readouterr().out.splitlines()[-1])[1:], "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["statistic"] == approx(EXPECTED)


def test_labels_of_a_statistical_package(tmp_path):
    frame = pd.DataFrame({"v1": TIME, "v2": 2 - DEAD, "v3": ENDS})
    titles, labels = ["Days of follow-up", "Vital status", None], {"v2": {1: "Dead", 2: "Alive"}}
    pyreadstat.write_sav(
        frame, str(tmp_path / "a.sav"), column_labels=titles, variable_value_labels=labels
    )
    found = fs.describe(tmp_path / "a.sav")
    assert (found.role, found.label[:2]) == (("time", "event", "date"), tuple(titles[:2]))
    assert found.value_labels[1] == labels["v2"]
    assert f"1 = Dead ({DEAD.sum()})" in str(found)


@given(
    st.lists(
        st.tuples(st.none() | st.integers(0, 12), st.none() | st.sampled_from("abc")), min_size=1
    )
)
def test_counts_against_the_twin(rows):
    table = pa.table(
        list(zip(*rows, strict=True)), schema=pa.schema({"x": pa.int64(), "y": pa.string()})
    )
    twin, frame = fs.reference.describe(table), table.to_pandas()
    for data in (
        table,
        frame,
        table.to_pydict(),
        table.to_reader(3),
        pl.from_arrow(table).lazy(),
        dd.from_pandas(frame, 2),
    ):
        found = fs.describe(data).to_dict()
        for name, expected in twin.to_dict().items():
            assert found[name] == (list(expected) if isinstance(expected, tuple) else expected)


def test_a_long_file_in_batches_and_files_with_other_columns(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "CHUNK_BYTES", 3000)
    frame = pd.DataFrame(
        {"most": np.arange(2002) % 1000, "more": np.arange(2002) % 1001, "gap": "NA"}
    )
    frame.to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "b.csv").write_text("most,other\n1,x\n")
    found = fs.describe(tmp_path)
    assert (found.n_rows, found.n_missing.tolist()) == (2003, [0, 1, 2003, 2002])
    assert found.n_distinct == approx([1000, np.nan, 0, 1], nan_ok=True)
    assert (found.type, found.commonest[0][0]) == (("number", "number", "empty", "text"), ("1", 4))
    assert (found.command, ">1000" in str(found)) == (None, True)


def test_text_stays_text(tmp_path, capsys):
    frame = pd.DataFrame(
        {
            "<b>time\x1b[2J": TIME,
            "status": DEAD,
            "=arm": np.array(["=1+1", "<i>"])[ARM],
            "lists": [[1]] * 60,
        }
    )
    found = fs.describe(frame)
    assert found.type == ("number", "boolean", "text", "other")
    assert "\x1b" not in str(found) and "<i>" not in found._repr_html_()
    frame.to_csv(tmp_path / "a.csv", index=False)
    assert main(["describe", str(tmp_path / "a.csv"), "-o", str(tmp_path / "b.csv")]) == 0
    assert "\n'=arm," in (tmp_path / "b.csv").read_text()


def test_comments_and_row_names_are_not_the_table(tmp_path):
    frame = pd.DataFrame({"x": TIME, "alive": np.where(DEAD, "No", "Yes"), "arm": ARM})
    (path := tmp_path / "a.csv").write_text("#No.,Time,Status,Arm\n#1,1,1,1\n" + frame.to_csv())
    found = fs.describe(path)
    assert found.n_rows == 60
    assert found.command.endswith("--time x --event alive --group arm --event-value 0")


def test_a_comma_in_the_title_of_a_file_with_decimal_commas(tmp_path):
    (path := tmp_path / "a.csv").write_text("Colon, 2024\n\ntime;dead\n1,5;1\n2,5;0\n3,5;1\n")
    assert fs.describe(path).columns == ("time", "dead")


def test_beside_alive_every_cause_is_an_event():
    found = fs.describe({"days": [5, 7, 9, 2], "status": ["Cancer", "Alive", "Cancer", "Other"]})
    assert "event_value=['Cancer', 'Other']" in found.command
