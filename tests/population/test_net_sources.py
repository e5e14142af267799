"""Files, queries and Dask frames give what a frame gives."""

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from pytest import approx
from samples import against, life_table, patients

import fastsurv as fs
from fastsurv._sources import queries
from fastsurv._sources.files import columnar, text

RATES = fs.RateTable(life_table())


def registry(whole):
    frame, rng = pd.DataFrame(patients(3000, whole=whole)), np.random.default_rng(1)
    frame["day"] = np.datetime64("2001-01-01", "us") + rng.integers(0, 5000, 3000).astype("m8[D]")
    frame["end"] = frame["day"] + pd.to_timedelta(np.ceil(frame["time"]), "D")
    frame["entry"], frame["weight"] = frame["time"] // 3, rng.uniform(1, 3, 3000)
    frame.loc[2500:, "group"] = 2  # not in every part
    return frame.sort_values("sex", kind="stable", ignore_index=True)


@pytest.fixture(params=["csv", "parquet", "dask", "polars", "duckdb"])
def stored(request, tmp_path, monkeypatch):
    for module in (columnar, queries):
        monkeypatch.setattr(module, "ROWS_PER_BATCH", 100)
    monkeypatch.setattr(text, "CHUNK_BYTES", 20_000)
    monkeypatch.setattr(text, "LARGE_BYTES", 400)

    def store(frame):
        match request.param:
            case "dask":
                return dd.from_pandas(frame, npartitions=4)
            case "polars":
                return pl.from_pandas(frame).lazy()
            case "duckdb":
                return duckdb.connect().from_df(frame)
        getattr(frame, f"to_{request.param}")(path := tmp_path / f"a.{request.param}", index=False)
        return path

    return store


@pytest.mark.parametrize(
    ("whole", "options"),
    [
        (True, {"where": "age < 80"}),
        (False, {"entry": "entry", "sample_weight": "weight", "strata": "sex"}),
        (True, {"time": ("day", "end"), "date": None, "period": ("2008-01-01", 2013)}),
    ],
    ids=["plain", "options", "period"],
)
def test_every_source_gives_the_same(stored, whole, options):
    data = stored(frame := registry(whole))
    calls = [
        (fs.net_survival, {"standard": "icss1"}, ("survival", "std_error", "expected_survival")),
        (fs.net_logrank, {}, ("score", "covariance")),
        (fs.one_sample_logrank, {"sample_weight": None}, ("observed", "expected")),
    ]
    for method, own, fields in calls:
        found, expected = (method(**against(RATES, d) | options | own) for d in (data, frame))
        assert (found.groups, found.n_excluded) == (expected.groups, expected.n_excluded)
        for name in fields:
            assert getattr(found, name) == approx(getattr(expected, name), rel=1e-8, nan_ok=True)


def test_a_stream_is_verified(stored):
    given = against(RATES, stored(registry(True)[::10].reset_index(drop=True))) | {"date": "day"}
    assert fs.net_survival(**given, verify=True).at(365).n.sum() == 300


def test_a_bad_record_in_a_late_batch_is_named(stored):
    frame = registry(True)
    frame.loc[2900, "age"] = 999
    with pytest.raises(fs.InputError, match=r"(row|line) \d.* 999.0 is no age"):
        fs.net_survival(**against(RATES, stored(frame)))
