"""Rate tables: the layouts that are read, and the cells that are refused. All rates are made up."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from pytest import approx
from samples import life_table, quietly

import fastsurv as fs

FRAME = pd.DataFrame(life_table(years=range(2000, 2008)))
TABLE = fs.RateTable(FRAME)


def same(found, rel=1e-12):
    assert (found.ages.tolist(), found.years.tolist()) == ([*range(111)], [*range(2000, 2008)])
    assert found.rates == approx(TABLE.rates, rel=rel, abs=1e-6 * (rel > 1e-9))


def hmd(path, columns, blank=()):
    """The Human Mortality Database's layout: a title, a blank line, and aligned columns."""
    lines = ["Utopia, Death rates (period 1x1), \tLast modified: 01 Jan 2020;  Protocol: v6", ""]
    lines.append("".join(f"{name:>14}" for name in ("Year", "Age", *columns)))
    for year, age in np.ndindex(8, 111):
        cells = ["." if age in blank else f"{own[age, year]:.6f}" for own in columns.values()]
        row = 2000 + year, f"{age}{'+' * (age == 110)}", *cells
        lines.append("".join(f"{own:>14}" for own in row))
    path.write_text("\n".join(lines) + "\n")
    return path


def test_fields_and_round_trip():
    assert (TABLE.by, TABLE.labels) == (("sex",), (("female",), ("male",)))
    assert TABLE.rates[1, 70, 3] == FRAME.set_index(["sex", "age", "year"]).rate["male", 70, 2003]
    assert "ages 0 to 110, years 2000 to 2007, by sex" in repr(TABLE)
    assert not TABLE.rates.flags.writeable
    same(fs.RateTable(TABLE.to_frame()))


@pytest.mark.parametrize(
    "make",
    [
        lambda own: own.sample(frac=1, random_state=0),
        lambda own: own.to_dict("list"),
        lambda own: own.astype(str),
        lambda own: own.rename(columns=str.upper),
        lambda own: own.astype({"sex": "category", "age": float}),
        pl.from_pandas,
        lambda own: pl.from_pandas(own).lazy(),
        lambda own: duckdb.connect().from_df(own),
        lambda own: dd.from_pandas(own, npartitions=3),
    ],
)
def test_frames(make):
    same(quietly(fs.RateTable, make(FRAME)))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", lambda own, path: own.to_csv(path, index=False)),
        ("a.csv.gz", lambda own, path: own.to_csv(path, sep=";", decimal=",", index=False)),
        ("a.parquet", pd.DataFrame.to_parquet),
        ("a.xlsx", lambda own, path: own.to_excel(path, index=False)),
        ("a.sav", lambda own, path: pyreadstat.write_sav(own, str(path))),
    ],
)
def test_files(name, write, tmp_path):
    write(FRAME, tmp_path / name)
    same(quietly(fs.RateTable, tmp_path / name))


def test_probabilities():
    named = FRAME.assign(q=-np.expm1(-FRAME.rate), p=np.exp(-FRAME.rate)).drop(columns="rate")
    same(fs.RateTable(named, probability="q"))
    same(fs.RateTable(named, survival="p"))


def test_popmort(tmp_path):
    own = FRAME.assign(prob=np.exp(-FRAME.rate), sex=1 + (FRAME.sex == "male")).drop(columns="rate")
    own.rename(columns={"age": "_age", "year": "_year"}).to_stata(path := tmp_path / "popmort.dta")
    same(found := quietly(fs.RateTable, path))
    assert found.labels == ((1,), (2,))


def test_hmd_death_rates(tmp_path):
    female, male = TABLE.rates
    columns = {"Female": female, "Male": male, "Total": (female + male) / 2}
    found = quietly(fs.RateTable, hmd(tmp_path / "Mx_1x1.txt", columns))
    assert found.labels == (("Female",), ("Male",), ("Total",))
    assert found.rates == approx(np.array([*columns.values()]), abs=1e-6)
    with pytest.warns(fs.FastsurvWarning, match="48 cells at the oldest ages"):
        held = fs.RateTable(hmd(tmp_path / "Mx_1x1.txt", columns, blank=(109, 110)))
    assert (held.rates[:, 110] == found.rates[:, 108]).all()
    with pytest.raises(fs.InputError, match="missing at sex 'Female', age 40, year 2000"):
        fs.RateTable(hmd(tmp_path / "Mx_1x1.txt", columns, blank=(40,)))


def test_hmd_life_tables_for_each_sex(tmp_path):
    files = {
        sex: hmd(tmp_path / f"{sex[0]}ltper_1x1.txt", {"mx": own, "qx": -np.expm1(-own), "ax": own})
        for sex, own in zip(("female", "male"), TABLE.rates, strict=True)
    }
    same(found := quietly(fs.RateTable, files), rel=1e-5)
    assert found.labels == TABLE.labels


def test_bands():
    found = fs.RateTable(
        {
            "age": ["0", "1-4", "5–79", "80+"] * 2,
            "year": ["2000-2004"] * 4 + ["2005-2009"] * 4,
            "rate": np.arange(1, 9) / 100,
        }
    )
    assert (found.ages.tolist(), found.years.tolist()) == ([0, 1, 5, 80], [2000, 2005])
    own = {"age": [4.5], "date": [2004], "time_unit": "years"}
    expected = fs.one_sample_logrank([3], [1], rates=found, **own).expected
    assert expected == approx([0.5 * 0.02 + 0.5 * 0.03 + 2 * 0.07])


def test_a_last_probability_of_one_holds_the_rate_before():
    with pytest.warns(fs.FastsurvWarning, match="age 100"):
        found = fs.RateTable({"age": [0, 90, 100], "probability": [0.01, 0.3, 1]})
    assert found.rates.ravel() == approx(-np.log([0.99, 0.7, 0.7]))


CELL = (FRAME.sex == "male") & (FRAME.age == 70) & (FRAME.year == 2003)
NAMED = "sex 'male', age 70, year 2003"


def changed(value, column="rate"):
    return FRAME.assign(**{column: FRAME[column].astype(object).mask(CELL, value)})


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (FRAME[~CELL], {}, f"no row for {NAMED}"),
        (pd.concat([FRAME, FRAME[CELL]]), {}, f"2 rows for {NAMED}"),
        (FRAME, {"by": []}, r"2 rows for age 0, year 2000; if they differ in any of \['sex'\]"),
        (FRAME[FRAME.age != 70], {}, "no rows for the age 70"),
        (FRAME[FRAME.year != 2003], {}, "no rows for the year 2003"),
        (FRAME[FRAME.year != 2006], {}, "no rows for the year 2006"),
        (FRAME[~FRAME.age.isin([1, 3])], {}, "no rows for the age 1"),
        ({"age": ["60-64", "65-69"], "qx": [0.04, 0.07]}, {}, "over a whole band"),
        (changed(None), {}, f"missing at {NAMED}"),
        (changed(-0.1), {}, f"-0.1 at {NAMED}"),
        (changed(np.inf), {}, f"inf at {NAMED}"),
        (changed("n/k"), {}, "'n/k'"),
        (changed(None, "sex"), {}, "has no place"),
        (changed("old", "age"), {}, "'old' is neither a number"),
        (FRAME.assign(rate=FRAME.rate * 1000), {}, "per 1,000"),
        (FRAME.assign(age=FRAME.age * 365), {}, "ages in years"),
        (changed(1.0).query("age < 90"), {"probability": "rate"}, f"1 at {NAMED}"),
        (changed(1.5).query("age < 90"), {"survival": "rate"}, f"1.5 at {NAMED}"),
        (FRAME.assign(p=np.exp(-FRAME.rate)), {"probability": "p"}, "name the column as survival"),
        (FRAME.query("age < 90"), {"survival": "rate"}, "name the column as probability"),
        (FRAME.rename(columns={"rate": "prob"}), {}, "Name one as rate"),
        (FRAME, {"rate": "rate", "survival": "rate"}, "give one of"),
        (FRAME, {"age": "aeg"}, "'aeg'"),
        (FRAME, {"by": "age"}, "must all differ"),
        (FRAME[:0], {}, "no rows"),
        ({"age": ["0-4", "10-14"], "rate": [0.1, 0.1]}, {}, "neither overlap nor leave a gap"),
        ({"age": ["0-14", "10-14"], "rate": [0.1, 0.1]}, {}, "neither overlap nor leave a gap"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(fs.InputError, match=message):
        fs.RateTable(source, **options)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (FRAME.assign(rate=FRAME.rate / 365.25), {}, "per day"),
        (FRAME.assign(rate=np.exp(-FRAME.rate)), {}, "name it as survival"),
        (FRAME.query("age < 85").eval("rate = 100 * rate"), {}, "per 100"),
        (FRAME[~FRAME.age.isin([5, 6, 20, 21])], {}, "the age 5, and has 1 more"),
        ({"age": [60, 65], "qx": [0.04, 0.07]}, {"probability": "qx"}, "over a whole band"),
    ],
)
def test_doubtful_tables_warn(source, options, message):
    with pytest.warns(fs.FastsurvWarning, match=message):
        fs.RateTable(source, **options)


def test_the_oldest_may_be_in_bands():
    assert quietly(fs.RateTable, FRAME.query("age < 85 or age % 5 == 0")).ages[-2] == 105
