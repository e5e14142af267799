"""A CSV of ten million rows and nine columns, beside pyarrow and Polars on the same columns.

python -m benchmarks.text_files [part of a row's name ...]
"""

import sys
import tempfile
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from pyarrow import csv

import fastsurv as fs
from benchmarks.data import registry
from benchmarks.resources import apart, status

N = 10_000_000
DATES = ("diagnosed", "last_seen")


class Row(NamedTuple):
    time: Any = "days"
    options: dict[str, Any] | None = None
    further: tuple[str, ...] = ()  # the columns that the options need
    written: dict[str, Any] | None = None


ROWS = {
    "whole days": Row(),
    "ISO dates": Row(DATES),
    "ISO dates, cutoff, years": Row(DATES, {"cutoff": "2020-12-31", "time_unit": "years"}),
    "where on a number and a label": Row(
        options={"where": "age >= 65 and sex == 'F'"}, further=("age", "sex")
    ),
    "weights": Row(options={"sample_weight": "weight"}, further=("weight",)),
    "all text quoted": Row(written={"quote_style": "non_numeric"}),
    "decimal commas, weights": Row(
        "days", {"sample_weight": "weight"}, ("weight",), {"separator": ";", "decimal_comma": True}
    ),
    "a line break in 1% of values": Row(written={"has_notes": True}),
    "dates as 31/12/2020": Row(DATES, written={"date_format": "%d/%m/%Y"}),
}


def write(path: Path, n: int, style: dict[str, Any]) -> None:
    s, rng = registry(n, "days"), np.random.default_rng(1)
    start = np.datetime64("2005-01-01") + rng.integers(0, 3650, n)
    columns = {"id": np.arange(n), "days": s.time.astype(int), "dead": s.event * 1}
    columns |= {"arm": np.array(["control", "treated"])[s.group], "age": rng.integers(20, 95, n)}
    columns |= {"sex": rng.choice(["F", "M"], n), "weight": rng.uniform(0.5, 5, n).round(4)}
    columns |= dict(zip(DATES, (start, start + columns["days"]), strict=True))
    if style.pop("has_notes", False):
        columns["sex"] = np.where(rng.random(n) < 0.01, "not\nknown", columns["sex"])
    pl.DataFrame(columns).write_csv(path, **style)


def calls(path: Path, row: Row) -> list[Callable[[], Any]]:
    times = [row.time] if isinstance(row.time, str) else list(row.time)
    names, style = [*times, "dead", "arm", *row.further], row.written or {}
    sep, comma = style.get("separator", ","), style.get("decimal_comma", False)
    convert = csv.ConvertOptions(include_columns=names, decimal_point=".,"[comma])
    parse = csv.ParseOptions(delimiter=sep, newlines_in_values="has_notes" in style)
    lazy = pl.scan_csv(path, separator=sep, decimal_comma=comma)
    return [
        partial(fs.logrank, row.time, "dead", "arm", data=path, **row.options or {}),
        partial(csv.read_csv, path, None, parse, convert),
        lazy.select(names).collect,
    ]


def peak(path: Path, name: str) -> int:
    calls(path, ROWS[name])[0]()
    return status("VmHWM")


def main(wanted: list[str]) -> None:
    warnings.simplefilter("ignore", fs.FastsurvWarning)
    print("| CSV | fastsurv | pyarrow | ratio | Polars | peak memory |\n" + "|---" * 6 + "|")
    with tempfile.TemporaryDirectory() as folder:
        path, style = Path(folder, "registry.csv"), None
        for name, row in ROWS.items():
            if wanted and not any(part in name for part in wanted):
                continue
            if style != (style := row.written or {}):
                apart(write, path, N, style)
            each = calls(path, row)
            turns = [[timeit.timeit(call, number=1) for call in each] for _ in range(6)]
            (ours, arrow, polars), memory = np.min(turns, axis=0), apart(peak, path, name)
            cells = f"{ours:.2f} s | {arrow:.2f} s | {ours / arrow:.2f} | {polars:.2f} s"
            print(f"| {name} | {cells} | {memory / 1e6:,.0f} MB |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
