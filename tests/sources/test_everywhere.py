"""One table, through every container and format, split into files and chunks at random."""

from itertools import pairwise

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import dataset, feather, parquet
from pytest import approx

import fastsurv as fs
from fastsurv._sources import queries
from fastsurv._sources.files import columnar, packages, text

SCALE = ["low", "mid", "high"]


def registry(rng, n=60):
    start = np.datetime64("2018-01-01") + rng.integers(0, 900, n)
    days, dead = rng.integers(1, 700, n), rng.random(n) < 0.6
    columns = {
        "begun": start.astype("M8[us]"),
        "ended": (start + days).astype("M8[us]"),
        "died": np.where(dead, days, np.nan),
        "seen": np.where(dead, np.nan, days),
        "status": np.where(rng.random(n) < 0.05, "Unknown", np.where(dead, "Dead", "Alive")),
        "arm": rng.choice(["Placebo", "Drug", "Drug, high"], n),
        "dose": rng.choice([2, 10, 5], n),
        "age": rng.normal(60, 12, n).round(1),
        "risk": pd.Categorical(rng.choice(SCALE, n), SCALE, ordered=True),
    }
    return pd.DataFrame(columns)


def as_stream(frame, path):
    with pa.ipc.new_stream(path, (table := pa.Table.from_pandas(frame)).schema) as writer:
        writer.write_table(table, 7)


def by_package(write):
    def save(frame, path):
        coded = frame.assign(risk=frame["risk"].map(SCALE.index).astype(int))
        write(coded, str(path), variable_value_labels={"risk": dict(enumerate(SCALE))})

    return save


KEEP_SCALES = {
    ".parquet": lambda frame, path: frame.to_parquet(path, row_group_size=9),
    ".pq": lambda frame, path: (
        pl.from_pandas(frame)
        .cast({"arm": pl.Categorical, "risk": pl.Enum(SCALE)})
        .write_parquet(path)
    ),
    ".feather": lambda frame, path: feather.write_feather(frame, path, chunksize=11),
    ".arrows": as_stream,
    ".dta": by_package(pyreadstat.write_dta),
    ".sav": by_package(pyreadstat.write_sav),
}
WRITERS = KEEP_SCALES | {
    ".csv": lambda frame, path: frame.astype({"dose": [int, float][len(frame) % 2]}).to_csv(path),
    ".csv.gz": lambda frame, path: frame.to_csv(path, sep=";", decimal=",", date_format="%d %b %Y"),
    ".txt": lambda frame, path: frame.to_csv(path, sep=" ", na_rep="NA", index=False),
    ".xlsx": lambda frame, path: frame.to_excel(path),
    ".xpt": lambda frame, path: pyreadstat.write_xport(frame.astype({"risk": str}), str(path)),
}


def sources(frame, rng, folder):
    """Each with whether it can store the order of a scale."""
    edges = [
        0,
        *np.sort(rng.choice(np.arange(1, len(frame)), rng.integers(0, 4), False)),
        len(frame),
    ]
    parts = [frame[lo:hi] for lo, hi in pairwise(edges)]
    for suffix, write in WRITERS.items():
        (own := folder / suffix[1:]).mkdir()
        for part, name in zip(parts, rng.permutation(len(parts)), strict=True):
            write(part.reset_index(drop=True), own / f"{name}{suffix}")
        yield own, suffix in KEEP_SCALES
    parquet.write_to_dataset(pa.table(frame), folder / "hive", partition_cols=["dose", "arm"])
    chunked = pa.concat_tables(pa.Table.from_pandas(part, preserve_index=False) for part in parts)
    polars = pl.concat(
        [pl.from_pandas(part).cast({"risk": pl.Enum(SCALE)}) for part in parts], rechunk=False
    )
    every = [folder / "hive", frame, chunked, polars, polars.lazy(), chunked.to_reader(5)]
    every += [dataset.dataset(folder / "parquet"), duckdb.connect().from_df(frame)]
    every += [dd.from_pandas(frame, npartitions=len(parts))]
    yield from ((data, True) for data in every)
    plain = frame.astype({"risk": str})
    yield from (
        (data, False)
        for data in (
            plain.to_dict("list"),
            plain.to_records(),
            plain.convert_dtypes(dtype_backend="pyarrow"),
        )
    )


TIMES = [
    (fs.FirstOf("died", "seen"), {}),
    (("begun", "ended"), {"cutoff": "2020-01-01", "time_unit": "months"}),
]
GROUPS = [
    "arm",
    "dose",
    "risk",
    ["dose", "arm"],
    ["risk", fs.Cut("age", [60])],
    fs.Cut("age", [50, 65]),
]
WHERES = [
    None,
    "age >= 50.5 and dose != 5",
    {"arm": ["Drug", "Placebo"]},
    "begun > '2018-06-01' or dose == 2",
]


@settings(max_examples=settings.default.max_examples // 4)
@given(st.integers(0, 2**32))
def test_all_agree(tmp_path_factory, seed):
    frame = registry(rng := np.random.default_rng(seed))
    (time, options), group, where = (own[rng.integers(len(own))] for own in (TIMES, GROUPS, WHERES))
    options = options | {"where": where, "nan_policy": "omit"}
    options["strata"] = [None, "dose", fs.Cut("age", [55])][rng.integers(3)]
    with pytest.MonkeyPatch.context() as patch:
        for module in (columnar, packages, queries):
            patch.setattr(module, "ROWS_PER_BATCH", int(rng.integers(8, 40)))
        patch.setattr(text, "CHUNK_BYTES", int(rng.integers(300, 900)))
        patch.setattr(text, "LARGE_BYTES", 400)
        patch.setattr(text, "MAX_LINES_ABOVE_HEADER", 4)
        twins = {
            keeps: fs.reference.logrank(time, "status", group, data=data, **options)
            for keeps, data in ((True, frame), (False, frame.astype({"risk": str})))
        }
        for data, keeps_scales in sources(frame, rng, tmp_path_factory.mktemp("all")):
            found, twin = (
                fs.logrank(time, "status", group, data=data, **options),
                twins[keeps_scales],
            )
            counts = [
                (own.groups, list(own.n), own.n_excluded, own.n_dropped) for own in (found, twin)
            ]
            assert counts[0] == counts[1], data
            assert found.score == approx(twin.score, abs=1e-9), data
