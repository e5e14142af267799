"""Groups come in one order, whatever holds them and however it is split."""

import itertools

import dask
import dask.dataframe as dd
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import fastsurv as fs

ROWS = {"t": [2, 4, 1, 3], "e": [1] * 4}


def groups(data):
    return fs.risk_table("t", "e", "g", data=data, verify=True).groups


def test_an_unordered_dictionary_sorts(tmp_path):
    frame = pl.DataFrame(ROWS | {"g": pl.Series(list("BBAA"), dtype=pl.Categorical)})
    frame.write_parquet(path := tmp_path / "a.parquet")
    met = pa.table(ROWS | {"g": pa.array(list("BBAA")).dictionary_encode()})
    lazy = dd.from_pandas(met.to_pandas(), npartitions=2)
    for data in (frame, path, met, lazy.assign(g=lazy["g"].cat.as_unknown())):
        assert groups(data) == ("A", "B")


def test_categories_that_pandas_lists_keep_their_order(tmp_path):
    frame = pd.DataFrame(ROWS | {"g": pd.Categorical(list("AABB"), ["B", "A"])})
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_feather(tmp_path / "a.feather")
    for data in (frame, pa.table(frame), dd.from_pandas(frame, npartitions=2), *tmp_path.iterdir()):
        assert groups(data) == ("B", "A")


def pieces(folder, *scales):
    tables = [
        pa.table({"t": range(1, len(own) + 1), "e": [1] * len(own), "g": pa.array(scale)})
        for own in scales
        for scale in [pd.Categorical(own, own, ordered=True)]
    ]
    for i, table in enumerate(tables):
        parquet.write_table(table, folder / f"{i}.parquet")
    return pa.concat_tables(tables), folder


SCALES = [("low", "high"), ("low", "mid"), ("mid", "high")]


@pytest.mark.parametrize(
    "scales", [[("low", "high"), ("low", "mid", "high")], *itertools.permutations(SCALES)]
)
def test_pieces_of_a_scale_add_up(tmp_path, scales):
    table, folder = pieces(tmp_path, *scales)
    parts = [dask.delayed(own.to_pandas()) for own in table.to_batches()]
    for data in (table, folder, dd.from_delayed(parts, verify_meta=False)):
        found = fs.trend_test("t", "e", "g", data=data, verify=True)
        assert (found.groups, found.scores.tolist()) == (("low", "mid", "high"), [1, 2, 3])


def test_pieces_that_leave_the_order_open_or_conflict(tmp_path):
    for data in pieces(tmp_path, *SCALES[:2]):
        with pytest.raises(fs.InputError, match="no order of their own"):
            fs.trend_test("t", "e", "g", data=data)
    for data in pieces(tmp_path, ("low", "high"), ("high", "low")):
        with pytest.raises(fs.InputError, match="conflicting orders"):
            fs.logrank("t", "e", "g", data=data)
