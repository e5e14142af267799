"""The usual mistakes in a registry's columns each get an error or a warning that names them."""

import numpy as np
import pytest
from pytest import approx
from samples import against, life_table, patients, quietly

import fastsurv as fs

RATES, OWN = fs.RateTable(life_table()), patients(2000)
CODES = 1 + (OWN["sex"] == "female")
each_method = pytest.mark.parametrize(
    "method", [fs.net_survival, fs.net_logrank, fs.one_sample_logrank]
)


def last(column, value):
    return {column: np.append(OWN[column][:-1], value)}


@each_method
def test_clean_records_are_quiet(method):
    assert quietly(method, **against(RATES, OWN)).n.sum() == 2000


@each_method
@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"age": OWN["age"] * 365.25}, {}, "in days, divide by 365.25"),
        ({"age": OWN["age"] * 12}, {}, "in months, divide by 12"),
        ({"age": OWN["date"] - OWN["age"]}, {}, "year of birth"),
        (last("age", 999), {}, "1999.*999.*means unknown"),
        (last("age", -1), {}, "1999.*below the rate table's first age"),
        (last("age", np.nan), {}, "age.*1999"),
        ({"sex": CODES}, {}, r"is not among the rate table's 'sex'.*\['female', 'male'\].*match="),
        (last("sex", "unknown"), {}, "1999.*'unknown' is not among"),
        (last("date", 1989.9), {}, "1999.*outside the rate table's years, 1990 to 2030"),
        ({"date": (OWN["date"] - 1960) * 365}, {}, "is a decimal year"),
        ({}, {"time_unit": "months"}, "over 150 years"),
        ({}, {"date": None}, "date is needed"),
        ({}, {"age": None}, "age is needed"),
        ({}, {"rates": life_table()}, "must be a fastsurv.RateTable"),
        ({}, {"match": {"gender": "sex"}}, "'gender'"),
        ({}, {"match": "sex"}, "match must map"),
        ({}, {"period": (2012, 2010)}, "period must be"),
        ({}, {"period": (12, 15)}, "period must be"),
        ({}, {"period": 2012}, "period must be"),
        ({}, {"period": (1991, 1995)}, "nobody is followed in the period from 1991 to 1995"),
        ({}, {"period": (2005, 2010), "timefix": True}, "timefix"),
        ({}, {"cluster": "group"}, "cluster"),
    ],
)
def test_errors(method, columns, options, message):
    with pytest.raises(fs.InputError, match=message):
        method(**against(RATES, OWN | columns) | options)


@each_method
@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": OWN["time"] / 365.25}, 'taken for days.*time_unit="years"'),
        ({"time": OWN["time"] / 30}, 'time_unit="months"'),
        ({"date": OWN["date"] + 15}, "reaches the year 2039, but the rate table's last is 2030"),
        (last("age", 121), "followed to the age of 12"),
    ],
)
def test_warnings(method, columns, message):
    with pytest.warns(fs.FastsurvWarning, match=message):
        method(**against(RATES, OWN | columns))


def test_short_times_are_quiet_once_their_unit_is_known():
    short = OWN | {"time": OWN["time"] / 30}
    quietly(fs.net_survival, **against(RATES, short), time_unit="days")
    with pytest.warns(fs.FastsurvWarning, match="taken for days"):
        fs.net_survival(**against(RATES, short), horizon=60)


def test_a_period_without_recent_diagnoses_warns():
    given = against(RATES, patients(20_000)) | {"horizon": 1826}
    assert quietly(fs.net_survival, **given, period=(2014, 2018)).summary().time[1] == 1826
    with pytest.warns(fs.FastsurvWarning, match=r"nobody is at risk from 0 to 36\d"):
        fs.net_survival(**given, period=(2016, 2020))


def test_a_table_that_is_cut_short_warns():
    with pytest.warns(fs.FastsurvWarning, match="the rate table's last is 60"):
        fs.net_survival(**against(fs.RateTable(life_table(range(61))), OWN))


@pytest.mark.parametrize(
    ("columns", "match"),
    [
        ({"sex": CODES}, {"sex": {1: "male", 2: "female"}}),
        ({"code": CODES.astype(str)}, {"sex": ("code", {1: "Male", 2.0: "FEMALE"})}),
        ({"sex": np.char.title(OWN["sex"])}, None),
        ({"sex": CODES}, {"sex": OWN["sex"]}),
    ],
)
def test_ways_to_match(columns, match):
    found = fs.one_sample_logrank(**against(RATES, OWN | columns), match=match, verify=True)
    assert found.expected == approx(fs.one_sample_logrank(**against(RATES, OWN)).expected)


def test_a_missing_column_or_combination_is_named():
    rates = fs.RateTable(
        {"sex": ["male", "female"], "area": [1, 2], "age": [0, 0], "rate": [0.1, 0.1]},
        by=["sex", "area"],
    )
    with pytest.raises(fs.InputError, match="the rates differ by 'area'"):
        fs.net_survival(**against(rates, OWN))
    with pytest.raises(fs.InputError, match=r"no rates for the combination \('female', 1\)"):
        fs.net_survival(**against(rates, OWN | {"area": np.ones(2000, int)}))


@each_method
@pytest.mark.parametrize(("column", "gap"), [("age", np.nan), ("date", np.nan), ("sex", None)])
def test_gaps_are_counted_and_filtered_rows_are_not_judged(method, column, gap):
    own = OWN | last(column, gap)
    own["age"] = np.append(999, own["age"][1:])
    found = method(**against(RATES, own), nan_policy="omit", where=np.arange(2000) > 0)
    assert (found.n.sum(), found.n_dropped, found.n_excluded) == (1998, 1, 1)


@pytest.mark.parametrize("method", [fs.net_survival, fs.net_logrank])
def test_a_very_old_patient_who_swamps_the_others(method):
    own = OWN | last("age", 101) | last("time", 3000)
    with pytest.warns(fs.FastsurvWarning, match="swamp.*leaves at 3000 has"):
        method(**against(RATES, own))
    quietly(method, **against(RATES, own), horizon=1000)
    quietly(fs.net_survival, **against(RATES, own), method="ederer2")


def test_a_weight_that_would_overflow():
    rates = fs.RateTable({"age": [0, 90], "rate": [0.01, 19]})
    given = {
        "time": [11, 1],
        "event": [0, 1],
        "rates": rates,
        "age": [90, 50],
        "time_unit": "years",
    }
    with pytest.raises(fs.InputError, match=r"exp\(-209\)"):
        fs.net_survival(**given)
    assert np.isfinite(fs.net_survival(**given, horizon=10, verify=True).survival).all()


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (fs.net_survival, {"round_to": 730}, "such coarse ones"),
        (fs.net_logrank, {"round_to": 730}, "such coarse ones"),
        (
            fs.net_survival,
            {"where": np.arange(2000) < 100, "conf_type": "log"},
            "below 60 log limits",
        ),
        (fs.net_logrank, {"where": np.arange(2000) < 30}, "below 10 the p-value"),
        (fs.net_survival, {"standard": {0: 1, 82: 1}, "where": "age < 82.5"}, "below 120"),
        (fs.net_survival, {"standard": {40: 1, 60: 1}}, "starts at the age of 40"),
    ],
)
def test_cautions(method, options, message):
    with pytest.warns(fs.FastsurvWarning, match=message):
        method(**against(RATES, OWN), **options)


def test_reading_where_a_band_is_thin():
    net = fs.net_survival(**against(RATES, OWN), standard="icss1")
    quietly(net.at, [365, 1000])
    with pytest.warns(fs.FastsurvWarning, match=r"75.* has \d at risk at 3000"):
        net.at([365, 3000])


@pytest.mark.parametrize(
    "options",
    [
        {"standard": "icss4"},
        {"standard": [1, 2]},
        {"standard": {0: 1}},
        {"standard": {0: 1, 60: 0}},
        {"standard": {"young": 1, "old": 1}},
        {"method": "hakulinen"},
        {"conf_type": "logit"},
    ],
)
def test_bad_options(options):
    with pytest.raises(fs.InputError, match=next(iter(options))):
        fs.net_survival(**against(RATES, OWN), **options)
