"""A frame and the file that it came from give the same answer."""

import io
from decimal import Decimal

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


@pytest.mark.parametrize(
    ("status", "options", "events"),
    [
        (["dead", "", "NA", "Dead "], {"event_value": "dead"}, 2),
        (["NA", "dead", "dead", ""], {"censored_value": ["NA", ""]}, 2),
        (["250.1", "250.10", "01", "1"], {"event_value": ["250.1", "1"]}, 2),
        (["nan", "x", "x", "x"], {"event_value": "nan"}, 1),
        ([1, 2, 1, 3], {"event_value": Decimal(1)}, 2),
        ([1, 2, 1, 3], {"event_value": {1: 0, 2: 0}.keys()}, 3),
    ],
)
def test_codes_that_are_named_in_memory_drop_no_row(status, options, events):
    table = fs.risk_table([1] * 4, status, nan_policy="omit", verify=True, **options)
    assert (table.n.tolist(), table.n_events.tolist()) == ([4], [events])


def test_numbers_held_as_text_are_verified_as_numbers():
    time, event, marker = (
        [1, 2, 3, 7, 8, 9],
        [1, 1, 1, 0, 0, 0],
        ["30", "20", "10", "9", "8", "7,5"],
    )
    assert fs.best_cutpoint(time, event, marker, method="asymptotic", verify=True).cutpoint == 9
    found = fs.covariate_test(time, event, ["z", "t"], data={"z": marker, "t": time}, verify=True)
    assert found.score[0] == fs.covariate_test(time, event, [30, 20, 10, 9, 8, 7.5]).score[0]


def test_partitions_do_not_each_choose_a_decimal_mark():
    dd = pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame({"t": ["1,5", "2,500", "1.5", "2,500"], "e": 1})
    for data in (frame, dd.from_pandas(frame, npartitions=2)):
        with pytest.raises(fs.InputError, match="in a frame, convert the column"):
            fs.risk_table("t", "e", data=data)


def test_dask_takes_timefix_with_entry_where_records_are_needed():
    dd = pytest.importorskip("dask.dataframe")
    frame = pd.DataFrame({"t": [0.3, 0.1 + 0.2, 2, 3], "e": 1, "in": 0.1, "x": [3, 1, 4, 2]})
    lazy, held = (
        fs.covariate_test("t", "e", "x", data=data, entry="in", timefix=True)
        for data in (dd.from_pandas(frame, npartitions=2), frame)
    )
    assert lazy.score == pytest.approx(held.score)
