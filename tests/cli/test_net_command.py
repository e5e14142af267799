"""``fastsurv net``."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from samples import against, life_table, patients

import fastsurv as fs
from fastsurv._cli.main import main

TABLE, OWN = pd.DataFrame(life_table()), pd.DataFrame(patients(1500))
GIVEN = against(fs.RateTable(TABLE), OWN)
USUAL = "--age age --date date --rates rates.csv"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("rates.csv", index=False)
    OWN.assign(code=1 + (OWN.sex == "female")).to_csv("a.csv", index=False)

    def call(flags, status=0):
        assert main(shlex.split(f"net a.csv --time time --event dead {flags}")) == status
        return capsys.readouterr()

    return call


def test_curves_and_their_test(run):
    out, err = run(f"{USUAL} --group group --plot net.svg")
    assert out == f"{fs.net_survival(**GIVEN)}\n\n{fs.net_logrank(**GIVEN)}\n"
    assert not err
    assert "Net survival" in Path("net.svg").read_text()


def test_json_has_every_part(run):
    flags = "--method ederer2 --standard 0=1 65=3 --period 2005 2012-07-01 --at 365 --crude --smr"
    found = json.loads(run(f"{USUAL} --group group {flags} --json --verify").out)
    given = GIVEN | {"period": (2005, "2012-07-01")}
    net = fs.net_survival(**given, method="ederer2", standard={0: 1, 65: 3})
    assert found["survival"] == approx(net.at(365).survival)
    assert found["crude"]["disease"] == approx(net.crude(365).disease)
    assert found["test"]["z"] == approx(fs.net_logrank(**given, strata=fs.Cut("age", [65])).z)
    assert found["smr"]["expected"] == approx(fs.one_sample_logrank(**given).expected)


def test_a_file_for_each_sex_and_other_codes(run):
    for sex, own in TABLE.groupby("sex"):
        own.assign(p=np.exp(-own.rate))[["age", "year", "p"]].to_csv(f"{sex}.csv", index=False)
    flags = (
        "--rates F=female.csv M=male.csv --table-survival p --match sex=code --recode sex 1=M 2=F"
    )
    run(f"--age age --date date {flags} --at 1000 --output out.csv")
    expected = fs.net_survival(**GIVEN | {"group": None}).at(1000)
    assert pd.read_csv("out.csv")["survival"].to_numpy() == approx(expected.survival)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--age age", "--rates and --age are needed"),
        ("--age age --rates rates.csv", "--date is needed"),
        (f"{USUAL} --match sex=code", "--recode 'sex' "),
        (f"{USUAL} --match code", "TABLE_COLUMN=COLUMN"),
        (f"{USUAL} --recode gender 1=male", "'gender'"),
        (f"{USUAL} rates.csv", "LABEL=FILE"),
        (f"{USUAL} --standard 1 2", "AGE=WEIGHT"),
        (f"{USUAL} --alternative less", "two groups"),
        (f"{USUAL} --crude --output out.csv", "use .json"),
        (f"{USUAL} --output rates.csv", "is an input"),
    ],
)
def test_refusals(run, flags, message):
    assert message in run(flags, status=2).err
