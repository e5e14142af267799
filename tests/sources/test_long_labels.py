"""Long columns of labels are hashed from their bytes, and give what short ones give."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from fastsurv._kernels.hashing import MAX_DISTINCT
from fastsurv._records.labels import encode
from fastsurv._runtime.arrays import SMALL
from fastsurv._runtime.hashing import hash_array
from fastsurv._sources.column import Column
from fastsurv._sources.containers import as_column

WORDS = ["", "a", "é", "1234567", "12345678", "123456789", "x" * 12, "x" * 13, "x" * 16, "b"]
WORDS += [f"site {i} of the same long name" for i in "12"] + [
    f"the same long {i} name" for i in "12"
]
CONTAINERS = {
    "objects": lambda v: np.array(v, object),
    "an object to each row": lambda v: np.array([w and (w + "!")[:-1] for w in v], object),
    "list": list,
    "pandas": lambda v: pd.Series(v, dtype="string[pyarrow]"),
    "pandas objects": lambda v: pd.Series(v, dtype="string[python]"),
    "Polars": pl.Series,
    "Polars, sliced": lambda v: pl.Series(["z"] * 3 + v)[3:],
    "Polars, in chunks": lambda v: pl.concat([pl.Series(v[:9]), pl.Series(v[9:])], rechunk=False),
    "Arrow, sliced": lambda v: pa.array(["z"] * 3 + v + ["zz"])[3:-1],
    "Arrow, in chunks": lambda v: pa.chunked_array([v[:5], [], v[5:]], pa.large_string()),
    "Arrow views": lambda v: pa.array(v, pa.string_view()),
    "NumPy": lambda v: np.ma.array([w or "" for w in v], mask=[w is None for w in v]),
}


def read_back(column):
    missing = column.is_missing()
    codes, levels = encode(column, 2, missing)
    assert list(levels.labels()) == sorted(set(levels.labels()))
    return np.where(missing, None, np.array(levels.labels(), object)[codes]).tolist()


@pytest.mark.parametrize("n", [SMALL, SMALL + 1, 210_000])
@pytest.mark.parametrize("words", [WORDS[:7], [*WORDS, None]], ids=["short", "long and missing"])
@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_every_row_keeps_its_label(container, words, n):
    labels = ["first", *np.random.default_rng(0).choice(np.array(words, object), n - 2), "l"]
    assert read_back(as_column("group", container(labels), 2)) == labels


@pytest.mark.parametrize("k", [MAX_DISTINCT, MAX_DISTINCT + 1])
def test_both_sides_of_the_most_labels_that_are_hashed(k):
    numbers = np.arange(2 * k) % k * 10**9
    assert (hash_array(numbers, None, 1) is None) == (k > MAX_DISTINCT)
    assert read_back(Column(numbers)) == numbers.tolist()
    text = numbers.astype(str)
    for column in (text, pa.array(text), text.astype(object)):
        assert read_back(as_column("strata", column)) == text.tolist()


@pytest.mark.parametrize("k", [256, 257])
@pytest.mark.parametrize("odd", [None, -3, 2.5, 1e18, np.inf])
def test_one_label_that_breaks_the_guess(k, odd):
    labels = np.arange(3.0 * SMALL) % k
    labels[-7] = odd or 0
    assert read_back(Column(labels)) == labels.tolist()


def test_objects_of_several_types_stay_apart():
    labels = np.array([(w + "!")[:-1] for w in ["ab", "cd"] * SMALL] + [b"ab", 1], object)
    assert encode(as_column("group", labels)).levels.labels() == (b"ab", 1, "ab", "cd")


@pytest.mark.parametrize(("dtype", "label"), [("S2", b"1"), ("i4,i4", (1, 1))])
def test_bytes_and_records_as_labels(dtype, label):
    column = as_column("group", (np.arange(SMALL + 1) % 2).astype(dtype))
    assert repr(encode(column).levels.labels()[1]) == repr(label)
