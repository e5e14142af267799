"""A frame and the file that it came from give the same answer."""

import io

import pandas as pd
import polars as pl
import pytest
from pyarrow import csv

import fastsurv as fs

TEXT = """\
days;comma;marked;from;to;word;status;flag;arm
1;1,0;1;13/01/2020;14/01/2020;Dead;Relapse;true;a
2;2,0;2+;13/01/2020;15/01/2020;alive;lost;false;a
4;4,0;4;2020-01-13;17 Jan 2020; DEAD;RELAPSE ;true;a
4;4,0;4;13/01/2020;17/01/2020;yes;relapse;true;a
3;3,0;3;01/02/2020;04/02/2020;1;Relapse;true;b
5;5,0;5;13/01/2020;18/01/2020;died;Relapse;true;b
6;6,0;6+;13/01/2020;19/01/2020;no;Lost;false;b
7;7,0;7;13/01/2020;20/01/2020;dead;Relapse;true;b
;NA;NA;13/01/2020;NA;NA;NA;true;b
"""
READERS = {
    "file": lambda path: path,
    "pandas": lambda path: pd.read_csv(path, sep=";", keep_default_na=False, na_values=[""]),
    "Polars": lambda path: pl.read_csv(path, separator=";"),
    "Arrow": lambda path: csv.read_csv(path, parse_options=csv.ParseOptions(delimiter=";")),
    "lists": lambda path: pd.read_csv(io.StringIO(TEXT), sep=";").to_dict("list"),
}
CALLS = {
    "words": ("days", "word", {}),
    "event_value": ("days", "status", {"event_value": "relapse"}),
    "censored_value": ("days", "status", {"censored_value": "LOST"}),
    "a number for a truth value": ("days", "flag", {"event_value": "1"}),
    "decimal commas": ("comma", "flag", {}),
    "marks": ("marked", None, {}),
    "dates": (("from", "to"), "word", {}),
}


@pytest.mark.parametrize(("time", "event", "options"), CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_same_cells_same_answer(tmp_path, read, time, event, options):
    (path := tmp_path / "mix.csv").write_text(TEXT)
    found = fs.logrank(
        time, event, "arm", data=read(path), nan_policy="omit", verify=True, **options
    )
    assert (found.statistic, found.n_dropped) == (pytest.approx(2.244326), 1)


def test_a_code_that_is_named_is_not_missing():
    status = ["NA", "dead", "dead", ""]
    assert fs.risk_table([1] * 4, status, censored_value=["NA", ""], verify=True).n_events == [2]
    with pytest.raises(fs.InputError, match=r"event, row 0: .*missing"):
        fs.risk_table([1] * 4, status, censored_value="alive")
