"""Data in many files, as Spark and the lakes leave them, and the parts that ``where`` skips."""

import datetime

import dask.dataframe as dd
import deltalake
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from pytest import approx
from samples import quietly

import fastsurv as fs

BASE = pd.DataFrame({"t": [1, 3, 2, 4], "e": 1, "g": list("AABB")})


def table(data, group="g", **options):
    return fs.risk_table("t", "e", group, data=data, verify=True, **options)


def assert_base(data, **options):
    assert fs.logrank(quietly(table, data, **options)).statistic == approx(8 / 13)


def save(frame, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    frame.to_csv(path, index=False) if path.suffix == ".csv" else frame.to_parquet(path)


def test_a_delta_table_is_read_only_if_every_file_is_current(tmp_path):
    for rows in (BASE[:1], BASE[1:]):
        deltalake.write_deltalake(tmp_path, rows, mode="append", partition_by="g")
    assert_base(tmp_path)
    deltalake.write_deltalake(tmp_path, BASE, mode="overwrite", partition_by="g")
    for data in (tmp_path, tmp_path / "g=A", str(tmp_path / "*" / "*.parquet")):
        with pytest.raises(
            fs.InputError, match=r"Delta table.*DeltaTable\(path\).to_pyarrow_dataset"
        ):
            table(data)
    assert_base(deltalake.DeltaTable(tmp_path).to_pyarrow_dataset())


@pytest.mark.parametrize(
    ("mark", "kind"), [(".hoodie/a", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")]
)
def test_other_lakes_are_named(tmp_path, mark, kind):
    for name in ("data/a.parquet", mark):
        save(BASE, tmp_path / name)
    for data in (tmp_path, tmp_path / "data"):
        with pytest.raises(fs.InputError, match=f"{kind} table"):
            table(data)
    assert_base(tmp_path / "data" / "a.parquet")


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_what_spark_leaves_is_skipped(tmp_path, suffix):
    for name in ("part-1", "_temporary/0/part-1", ".hidden/part-1"):
        save(BASE, (tmp_path / "_out" / name).with_suffix(suffix))
    folder = tmp_path / "_out"
    save(BASE[:0], folder / f"part-2{suffix}")
    for name in ("_SUCCESS", f"part-0{suffix}"):
        (folder / name).touch()
    for data in (folder, folder / "*", folder / "**" / f"*{suffix}", folder / "_temp*" / "*" / "*"):
        assert_base(str(data))
    (folder / f"late{suffix}").touch()
    with pytest.warns(fs.FastsurvWarning, match="is empty, and is skipped"):
        table(folder)


def test_partitions_may_hold_any_column(tmp_path):
    parquet.write_to_dataset(pa.table(BASE.assign(x=0)), tmp_path, partition_cols=["t", "e", "g"])
    assert_base(tmp_path)


def test_an_exact_name_wins_over_a_folder(tmp_path):
    save(BASE[::2], tmp_path / "G=x" / "a.csv")
    save(BASE[1::2], tmp_path / "G=y" / "a.csv")
    assert (table(tmp_path).groups, table(tmp_path, "G").groups) == (("A", "B"), ("x", "y"))
    for path in tmp_path.glob("*/a.csv"):
        save(BASE[["t", "e"]], path)
    assert table(tmp_path).groups == ("x", "y")


@pytest.mark.parametrize(
    ("suffix", "labels", "types"),
    [(".csv", [1, 1, 2, 2], (int, float)), (".parquet", [0.1, 0.1, 0.7, 0.7], (np.float32, float))],
)
def test_one_number_stored_in_two_ways(tmp_path, suffix, labels, types):
    for i, own in enumerate(types):
        save(BASE.assign(g=np.array(labels, own))[i::2], tmp_path / f"{i}{suffix}")
    assert_base(tmp_path)
    found = table(tmp_path, ["g", "e"], strata="g", cluster="t")
    assert (found.groups, len(found.strata)) == (((labels[0], 1), (labels[-1], 1)), 2)


def test_two_spellings_in_one_file_stay_apart_and_warn(tmp_path):
    for name in ("a.csv", "b.csv"):
        save(BASE.assign(g=["1", "1.0"] * 2), tmp_path / name)
    with pytest.warns(fs.FastsurvWarning, match="spell one number, and are kept apart"):
        assert table(tmp_path).groups == ("1", "1.0")


def test_int96_dates_in_9999(tmp_path):
    days = [datetime.datetime(2020, 1, day) for day in (1, 2)]
    rows = {"from": [days[0]] * 2, "to": [days[1], datetime.datetime(9999, 12, 31)], "e": [1, 0]}
    parquet.write_table(
        pa.table(rows),
        path := tmp_path / "a.parquet",
        use_deprecated_int96_timestamps=True,
        store_schema=False,
    )
    assert fs.kaplan_meier(("from", "to"), "e", data=path, cutoff="2020-01-31").time.tolist() == [
        1,
        30,
    ]


def test_dask_objects_that_are_booleans():
    frame = BASE.assign(e=pd.Series([True, True, True, None], dtype=object))
    assert table(dd.from_pandas(frame, npartitions=2), nan_policy="omit").n_events.tolist() == [
        2,
        1,
    ]


STACKED = pd.concat([BASE.assign(code="OS", year=2020), BASE.assign(code="PFS", year=2021)])
STACKED["seen"] = pd.to_datetime(STACKED["year"].astype(str))


def damage(path, group):
    """Overwrite a row group's times, and leave the footer."""
    column = parquet.read_metadata(path).row_group(group).column(0)
    with open(path, "r+b") as stream:
        stream.seek(column.dictionary_page_offset or column.data_page_offset)
        stream.write(b"\xff" * column.total_compressed_size)


@pytest.mark.parametrize(
    "where",
    [
        "code == 'OS'",
        "code != 'PFS'",
        {"year": [2020]},
        "year < 2020.5 or t > 9",
        "seen <= '2020-06-01'",
    ],
)
@pytest.mark.parametrize("is_partitioned", [False, True])
def test_where_skips_row_groups_and_partitions_unread(tmp_path, where, is_partitioned):
    if is_partitioned:
        parquet.write_to_dataset(pa.table(STACKED), tmp_path, partition_cols=["code", "year"])
        damage(next(tmp_path.glob("code=PFS/*/*")), 0)
    else:
        STACKED.to_parquet(tmp_path / "a.parquet", row_group_size=4)
        damage(tmp_path / "a.parquet", 1)
    found = fs.logrank("t", "e", "g", data=tmp_path, where=where, cluster="t")
    assert (found.n.tolist(), found.n_excluded) == ([2, 2], 4)
    with pytest.raises(fs.InputError, match="damaged"):
        fs.logrank("t", "e", "g", data=tmp_path)


def test_skipping_never_loses_a_row_or_its_number(tmp_path):
    codes = ["A", "B", " OS", "A", "OS ", "PFS", "B", "\u00a0OS", None, None]
    frame = pd.DataFrame({"t": range(10), "e": 1, "code": codes, "x": [1, np.nan] * 5})
    parquet.write_table(
        pa.table(frame).set_column(3, "x", [frame["x"].to_numpy()]), tmp_path / "a.parquet", 2
    )
    for where, n in [
        ("code == 'OS'", 3),
        ("code is missing", 2),
        ("x is missing", 5),
        ("code > 'B'", 4),
    ]:
        assert fs.risk_table("t", "e", data=tmp_path, where=where).n.item() == n
    frame.assign(e=[1] * 7 + [-5, 1, 1]).to_parquet(tmp_path / "a.parquet", row_group_size=2)
    with pytest.raises(fs.InputError, match="row 8, column 'e'"):
        fs.risk_table("t", "e", data=tmp_path, where="t < 2 or t > 5")


@pytest.mark.parametrize(("sign", "n"), [(">=", 8), (">", 4), ("<=", 8), ("<", 4), ("==", 4)])
def test_a_scale_is_not_skipped_by_the_alphabet(tmp_path, sign, n):
    scale = ["low", "mid", "high"]
    frame = pd.DataFrame({"t": 1, "e": 1, "g": pd.Categorical(np.repeat(scale, 4), scale, True)})
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=4)
    assert table(tmp_path, where=f"g {sign} 'mid'").n.sum() == n
