"""What all results share: printing, and conversion to a dict or a frame."""

import dataclasses
import functools
import html
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeVar, dataclass_transform

import numpy as np

from fastsurv._errors import optional, unknown
from fastsurv._types import Array, Columns, Label

T = TypeVar("T")
R = TypeVar("R", bound="Result")


@dataclass_transform(frozen_default=True, eq_default=False)
def result(cls: type[T]) -> type[T]:
    cls = dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)
    names = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]

    @functools.wraps(cls.__init__)
    def fill(self: T, *values: object, **fields: object) -> None:
        """A frozen dataclass sets its fields one by one, which takes longer than a small test."""
        self.__dict__.update(dict(zip(names, values, strict=False), **fields) if values else fields)

    cls.__init__ = fill  # type: ignore[assignment, method-assign]
    return cls


def filled(cls: type[T], fields: dict[str, Any]) -> T:
    """A result that takes over ``fields``, with no copy."""
    found = object.__new__(cls)
    object.__setattr__(found, "__dict__", fields)
    return found


class Result:
    """A subclass gives a title, a table and some notes. Fields named ``_x`` are private."""

    _derived: ClassVar[tuple[str, ...]] = ()  # properties that count as fields
    _edge_rows: ClassVar[int] = 15  # a long table prints this many rows from each end

    def _title(self) -> str:
        raise NotImplementedError

    def _checked(self, answer: "R", step: str, *args: object, **kwargs: object) -> "R":
        """What is derived from a verified result is verified too, by the same step of its twin."""
        if "_twin" in vars(self):
            twin, compare = vars(self)["_twin"]
            attach_twin(answer, twin := getattr(twin, step)(*args, **kwargs), compare)
            if step != "__getitem__":  # which only selects
                compare(step, answer, twin)
        return answer

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_twin"}

    def _columns(self) -> Columns:
        """The table behind ``to_frame``."""
        raise NotImplementedError

    def _printed(self) -> Columns:
        return self._columns()

    def _is_prose(self, column: str) -> bool:
        """Whether to print it flush left, as the first column is."""
        return False

    def _notes(self) -> list[str]:
        return []

    def _fields(self) -> dict[str, Any]:
        own = [field.name for field in dataclasses.fields(self)]  # type: ignore[arg-type]
        return {name: getattr(self, name) for name in (*self._derived, *own) if name[0] != "_"}

    def _pick(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}

    def _one_row(self, *names: str) -> dict[str, Any]:
        return {name: [getattr(self, name)] for name in names}

    def to_dict(self) -> dict[str, Any]:
        """Every field, with arrays as lists."""
        return {name: plain(value) for name, value in self._fields().items()}

    def to_frame(self) -> Any:
        """The result's table as a pandas DataFrame."""
        columns = {k: list(v) if isinstance(v, tuple) else v for k, v in self._columns().items()}
        return optional("pandas", "io").DataFrame(columns)

    def _layout(self) -> tuple[list[list[str]], list[str]]:
        columns, edge = self._printed(), self._edge_rows
        n = len(next(iter(columns.values()))) if columns else 0
        shown = range(n) if n <= 3 * edge else [*range(edge), *range(n - edge, n)]
        rows = [[format_value(column[i]) for column in columns.values()] for i in shown]
        logs: Any = getattr(self, "log10_pvalue", None)
        if "pvalue" in columns and np.shape(logs) == (n,):
            for row, i in zip(rows, shown, strict=True):
                if columns["pvalue"][i] == 0:
                    row[list(columns).index("pvalue")] = format_pvalue(0, logs[i]).split()[0]
        notes = self._notes()
        if len(rows) < n:
            rows.insert(edge, ["..."] * len(columns))
            notes = [f"{n:,} rows; to_frame() has them all", *notes]
        if dropped := getattr(self, "n_dropped", 0):
            notes = [*notes, f"rows left out: {dropped:,}"]
        if excluded := getattr(self, "n_excluded", 0):
            notes = [*notes, f"rows excluded on purpose: {excluded:,}"]
        return [list(map(format_value, columns)), *rows] if columns else [], notes

    def __repr__(self) -> str:
        rows, notes = self._layout()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        left = [not i or self._is_prose(name) for i, name in enumerate(rows[0] if rows else ())]
        pads = [str.ljust if own else str.rjust for own in left]
        table = ["  ".join(map(operator.call, pads, row, widths)).rstrip() for row in rows]
        return "\n\n".join("\n".join(part) for part in ([self._title()], table, notes) if part)

    def _repr_html_(self) -> str:
        rows, notes = self._layout()
        lines = "<br>".join(map(html.escape, notes))
        # The classes stop Jupyter from typesetting labels that hold dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self._title())}</b></p>'
            f"{html_table(rows)}<p>{lines}</p></div>"
        )


def attach_twin(answer: Result, twin: object, compare: Callable[..., None]) -> None:
    vars(answer)["_twin"] = twin, compare


@result
class Rows(Result):
    """A plain table. Read a column as ``rows.name`` or ``rows["name"]``."""

    _name: str
    _data: Mapping[str, Array]

    def _title(self) -> str:
        return self._name

    def _columns(self) -> Columns:
        return self._data

    def _fields(self) -> dict[str, Any]:
        return dict(self._data)

    def __len__(self) -> int:
        return len(next(iter(self._data.values())))

    def __getitem__(self, name: str) -> Array:
        if name not in self._data:
            raise KeyError(str(unknown("column", name, self._data)))
        return self._data[name]

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_") or name not in self._data:
            raise AttributeError(name)
        return self._data[name]


def html_table(rows: Sequence[Sequence[str]]) -> str:
    """The first row is the header."""
    lines = (
        "".join(f"<td>{text}</td>" if i else f"<th>{text}</th>" for text in map(html.escape, row))
        for i, row in enumerate(rows)
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def plain(value: object) -> object:
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "mM":
        return (
            list(np.ravel(value)) if value.ndim else value
        )  # tolist() would lose the unit of nanoseconds
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return list(value) if isinstance(value, tuple) else value


def readable_unit(longest: np.timedelta64) -> tuple[np.timedelta64, str]:
    """The longest of days, hours, minutes and seconds that goes into a duration."""
    units: dict[Any, str] = {"D": "days", "h": "hours", "m": "minutes", "s": "seconds"}
    code: Any = next((code for code in units if longest >= np.timedelta64(1, code)), "s")
    return np.timedelta64(1, code), units[code]


def format_value(value: object) -> str:
    if isinstance(value, np.timedelta64):
        unit, name = readable_unit(abs(value))
        return "-" if np.isnat(value) else f"{format_value(value / unit)} {name}"
    if isinstance(value, float | np.floating):
        if math.isnan(value):
            return "-"
        if (size := abs(float(value))) < 1e15 and (size.is_integer() or size >= 1e5):
            return f"{value + 0.0:.0f}"
        return f"{value:.5g}"
    # A label must not break a line or steer the terminal.
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def format_pvalue(pvalue: float, log10_pvalue: float | None = None) -> str:
    if pvalue > 1e-300 or log10_pvalue is None or not math.isfinite(log10_pvalue):
        return f"{pvalue:.4g}"
    exponent = math.floor(log10_pvalue)
    return f"{10 ** (log10_pvalue - exponent):.3g}e{exponent} (log10 p = {log10_pvalue:.3f})"


def chi_square_line(statistic: float, df: int, pvalue: float, log10_pvalue: float | None) -> str:
    return f"chi-square = {statistic:.6g} on {df} df, p = {format_pvalue(pvalue, log10_pvalue)}"


def label_array(labels: Sequence[Label]) -> Array:
    """Numbers as a numeric array, and anything else as objects."""
    if {type(label) for label in labels} in ({int}, {float}, {bool}):
        return np.array(labels)
    return np.fromiter(labels, dtype=object, count=len(labels))
