"""What is recognised but not read, with the way to convert it."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

from fastsurv._errors import InputError

_BY_PANDAS = "read it with pandas.{}, and pass the frame as data"
_RDS = 'an R object; in R, write.csv(readRDS("{0}"), "data.csv", row.names = FALSE)'
_RDA = 'an R workspace; in R, write.csv(get(load("{0}")), "data.csv", row.names = FALSE)'
_SUFFIXES = {
    ".rds": _RDS,
    ".rda": _RDA,
    ".rdata": _RDA,
    ".json": "JSON; " + _BY_PANDAS.format("read_json"),
    ".jsonl": "JSON; " + _BY_PANDAS.format("read_json(..., lines=True)"),
}
_SIGNATURES = {
    rb"RD[AXB][23]\n": _RDA,
    rb"X\n\x00\x00\x00[\x02\x03]": _RDS,
    rb"SQLite format 3\x00": "an SQLite database; " + _BY_PANDAS.format("read_sql"),
    rb"ORC[\x00-\x1f\x80-\xff]": "an ORC file; " + _BY_PANDAS.format("read_orc"),
    rb"(?s).{8}DUCK[\x00-\x7f]\x00": "a DuckDB database; pass one of its tables as data",
}


def check_not_foreign(path: Path, name: str, start: bytes) -> None:
    by_start = (own for magic, own in _SIGNATURES.items() if re.match(magic, start))
    if kind := next(by_start, _SUFFIXES.get(path.suffix.lower())):
        raise InputError(
            f"{name} cannot be read as it is, since it is {kind.format(path.as_posix())}"
        )


def check_no_lake(paths: Sequence[Path]) -> None:
    """A lake's table keeps replaced files beside the current ones, and only its log tells which."""
    for folder in sorted({above for path in paths for above in path.absolute().parents}):
        if (folder / "_delta_log").is_dir():
            if {path.absolute() for path in paths if folder in path.absolute().parents} <= _current(
                folder
            ):
                continue
            kind, remedy = "a Delta", "deltalake.DeltaTable(path).to_pyarrow_dataset()"
        elif (folder / ".hoodie").is_dir():
            kind, remedy = "a Hudi", "a snapshot from Hudi's own reader, as an Arrow table"
        elif any((folder / "metadata").glob("*.metadata.json*")):
            kind, remedy = "an Iceberg", "polars.scan_iceberg(path)"
        else:
            continue
        raise InputError(
            f"{folder} is {kind} table, whose files include replaced or deleted rows; "
            f"for its current version, pass {remedy} as data"
        )


def _current(table: Path) -> set[Path]:
    """The files that a Delta log shows to be whole and current; none if it is not that plain."""
    commits, files = sorted((table / "_delta_log").glob("[0-9]" * 20 + ".json")), set()
    if [int(own.stem) for own in commits] != list(range(len(commits))):
        return set()
    try:
        for commit in commits:
            for action in map(json.loads, commit.read_text(encoding="utf-8").splitlines()):
                if "remove" in action:
                    files.discard(table / unquote(action["remove"]["path"]))
                elif "add" in action and not action["add"].get("deletionVector"):
                    files.add(table / unquote(action["add"]["path"]))
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    return files
