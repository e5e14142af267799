"""``describe``: each column, and a call to start from."""

import dataclasses
import os
import shlex
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsurv._description.guesses import Guess, guess, may_compete, roles_of
from fastsurv._description.tallies import MAX_VALUES, tallies_of
from fastsurv._errors import InputError
from fastsurv._request import check_run
from fastsurv._results import Result, format_value, result
from fastsurv._sources import queries
from fastsurv._sources.arguments import file_of, is_query
from fastsurv._sources.files.file import File
from fastsurv._types import Array, Columns, Label

_COMMONEST, _SHOWN, _WIDTH = 10, 4, 24
_COMPETING = "If the codes are competing causes, see cumulative_incidence or fastsurv incidence."


@result
class Description(Result):
    """A row per column. Past 1,000 values, ``n_distinct`` is NaN and counts may be too low."""

    n_rows: int
    columns: tuple[Label, ...]
    type: tuple[str, ...]
    label: tuple[str, ...]
    value_labels: tuple[Mapping[Label, str], ...]
    n_missing: Array
    n_distinct: Array
    commonest: tuple[list[tuple[Label, int]], ...]  # values, with their counts
    role: tuple[str, ...]
    command: str | None  # for a file, of the shell; otherwise, Python
    _may_compete: bool = False
    _edge_rows = 1_000_000

    def _title(self) -> str:
        return f"{self.n_rows:,} rows, {len(self.columns):,} columns"

    def _columns(self) -> Columns:
        shown = [
            "; ".join(f"{_value(value, labels)} ({n:,})" for value, n in own[:_SHOWN])
            + "; ..." * (len(own) > _SHOWN)
            for own, labels in zip(self.commonest, self.value_labels, strict=True)
        ]
        fields = self._pick("type", "role", "n_missing", "n_distinct", "label")
        return {"column": self.columns, **fields, "commonest": shown}

    def _printed(self) -> Columns:
        columns = dict(self._columns())
        columns["n_distinct"] = [n if n == n else f">{MAX_VALUES}" for n in self.n_distinct]
        columns["label"] = [_short(own, 2 * _WIDTH) for own in self.label]
        names = {"role": "looks like", "n_missing": "missing", "n_distinct": "distinct"}
        return {names.get(k, k): v for k, v in columns.items() if k != "label" or any(self.label)}

    def _is_prose(self, column: str) -> bool:
        return column not in ("missing", "distinct")

    def _notes(self) -> list[str]:
        if self.command is None:
            return ["No columns look like both a time and an event."]
        return [
            "A guess to start from. Check each column, and the event's code:",
            format_value(self.command),
            *[_COMPETING] * self._may_compete,
        ]


def _short(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 3] + "..."


def _value(value: Label, labels: Mapping[Label, str]) -> str:
    text = format_value(value).removesuffix("T00:00:00" + ".000000" * ("." in str(value)))
    return _short(text, _WIDTH) + (f" = {_short(labels[value], _WIDTH)}" if value in labels else "")


def _as_shell(own: Guess, file: File, is_headless: bool) -> str:
    flags: list[tuple[str, Any]] = [("start", own.start)]
    for name, columns in (("time", own.time), ("end", own.end)):
        flags += [("or-" * bool(i) + name, column) for i, column in enumerate(columns)]
    flags += [("event", own.event), ("group", own.group)]
    settings = {field.name: getattr(file, field.name) for field in dataclasses.fields(file)[1:]}
    header = False if is_headless else settings["header"]
    path = os.fspath(file.path)
    words = [
        "fastsurv",
        "km" if own.group is None else "logrank",
        "./" * (path[:1] == "-" != path) + path,
    ]
    for name, value in [*flags, *own.options.items(), *(settings | {"header": None}).items()]:
        for item in value if isinstance(value, list | tuple) else [] if value is None else [value]:
            flag, text = "--" + name.replace("_", "-"), str(item)
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    words += ["--missing", ""] * (file.missing == ())
    words += [] if header is None else ["--header" if header else "--no-header"]
    return " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    """Double quotes are easier to read around single ones, if nothing else in them is special."""
    is_tame = "'" in word and not any(sign in word for sign in '"$`\\!')
    return f'"{word}"' if is_tame else shlex.quote(word)


def _as_python(own: Guess) -> str:
    def first_of(names: list[Label]) -> str:
        return repr(names[0]) if len(names) == 1 else f"fs.FirstOf({', '.join(map(repr, names))})"

    time = first_of(own.time) if own.time else f"({own.start!r}, {first_of(own.end)})"
    parts = [time, repr(own.event), *[repr(own.group)] * (own.group is not None), "data=data"]
    parts += [f"{name}={value!r}" for name, value in own.options.items()]
    return f"fs.{'kaplan_meier' if own.group is None else 'logrank'}({', '.join(parts)})"


def describe(data: Any, *, workers: int | None = None, progress: bool | None = None) -> Description:
    """List each column's type, labels, missing cells and commonest values, and guess its role.

    The guesses rest on names and values, so check them. Large data are read once, in batches.

    Parameters
    ----------
    data : frame, mapping, lazy query, path or File
        Whatever other functions take as ``data``.
    workers, progress : optional
        As in ``fastsurv.Options``.

    Returns
    -------
    Description
        Its ``role`` is "time", "date", "event", "id", "endpoint", "group" or "", and its
        ``command`` a call to start from, or None.

    References
    ----------
    CDISC (2012), The ADaM Basic Data Structure for Time-to-Event Analyses, for standard names.

    Examples
    --------
    >>> import fastsurv as fs
    >>> data = {"weeks": [6, 7, 9, 10], "status": [2, 1, 2, 2], "arm": ["a", "a", "b", "b"]}
    >>> fs.describe(data).command
    "fs.logrank('weeks', 'status', 'arm', data=data, event_value=[2])"
    """
    check_run(workers, progress=progress)
    tallies, file = tallies_of(data, workers, progress), file_of(data)
    tallies = tallies if file else {name: own.as_read() for name, own in tallies.items()}
    if not (n_rows := max((own.n_rows for own in tallies.values()), default=0)):
        raise InputError(queries.no_rows(data) if is_query(data) else "there are no records")
    each, roles = tallies.values(), roles_of(tallies)
    is_headless = all(isinstance(name, int) for name in tallies)
    usable = {n: own for n, own in roles.items() if is_headless or not file or isinstance(n, str)}
    call = guess(tallies, usable)
    return Description(
        n_rows=n_rows,
        columns=tuple(tallies),
        type=tuple(own.kind for own in each),
        label=tuple(own.title for own in each),
        value_labels=tuple(own.value_labels for own in each),
        n_missing=np.array([own.n_missing for own in each]),
        n_distinct=np.array([len(own.counts) if own.is_whole else np.nan for own in each]),
        commonest=tuple(own.commonest(_COMMONEST) for own in each),
        role=tuple(roles.values()),
        command=call and (_as_shell(call, file, is_headless) if file else _as_python(call)),
        _may_compete=bool(call and call.event is not None and may_compete(tallies[call.event])),
    )
