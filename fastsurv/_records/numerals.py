"""Numbers written with either decimal mark, and with thousands separators."""

from collections.abc import Callable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from fastsurv._errors import RowError
from fastsurv._sources.column import Column
from fastsurv._sources.containers import as_column
from fastsurv._types import Array, Arrow

_SPACES = " '\u2019\u00a0\u202f"
_HEAD = 256  # cells, among which one nearly always shows the mark
_AMBIGUOUS = r"^[+-]?[1-9]\d{0,2}[%s]\d{3}$"


def _valid(text: Arrow, mark: str) -> Arrow:
    thousands = ("," if mark == "." else ".") + _SPACES
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands}]\d{{3}})+)"
    return pc.match_substring_regex(
        text, rf"^[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?$"
    )


def _first(mask: Arrow) -> int:
    return pc.index(mask, True).as_py()


def shown_mark(text: Arrow) -> str | None:
    """The decimal mark of the first number that can be read only one way."""
    for some in (text[:_HEAD], text[_HEAD:]):
        plain = split_marks(some)[0]
        point, comma = _valid(plain, "."), _valid(plain, ",")
        if (row := _first(pc.xor(point, comma))) >= 0:
            return "." if point[row].as_py() else ","
    return None


def only_numbers(texts: list[str | None]) -> Arrow:
    """Null in place of whatever is no number under either mark."""
    text = pa.array(texts, pa.string())
    return pc.if_else(pc.or_(_valid(text, "."), _valid(text, ",")), text, None)


def parse_numbers(
    name: str, text: Arrow, file_mark: Callable[[], str | None], point_by_default: bool
) -> Column:
    """``file_mark`` may have to read the whole file, so it is asked only if there is a mark."""
    try:
        if not pc.any(pc.match_substring(text, "x", ignore_case=True)).as_py():  # not hexadecimal
            return as_column(name, text.cast(pa.int64()))
    except pa.ArrowInvalid:
        pass
    mark = file_mark()
    if mark is None:
        row = _first(
            pc.match_substring_regex(text, _AMBIGUOUS % ("," if point_by_default else ".,"))
        )
        if row >= 0:
            problem = (
                'could hold thousands or a fraction; settle it with decimal="." or decimal=","'
            )
            raise RowError(name, row, f"{text[row].as_py()!r} {problem}")
        mark = "."
    if mark == ".":
        try:
            return as_column(name, text.cast(pa.float64()))
        except pa.ArrowInvalid:
            pass
    if (row := _first(pc.invert(_valid(text, mark)))) >= 0:
        cell, other = text[row].as_py(), "," if mark == "." else "."
        hint = "; times marked + take no event column" if cell.endswith("+") else ""
        if _valid(text[row : row + 1], other)[0].as_py():
            hint = f' with the file\'s decimal mark {mark!r}; or pass decimal="{other}"'
        raise RowError(name, row, f"{cell[:60]!r} is not a number{hint}")
    digits = pc.replace_substring_regex(text, rf"[^\d{mark}eE+-]|^\+", "")
    return as_column(name, pc.replace_substring(digits, ",", ".").cast(pa.float64()))


def as_text(cells: Arrow | Column, missing: Sequence[str], excluded: Array | None = None) -> Arrow:
    """Plain strings without outer spaces, and null where the text means missing."""
    if isinstance(cells, Column):
        cells = pa.array(cells.decoded(), pa.string(), mask=cells.missing)
    text = pc.utf8_trim(cells.cast(pa.string()), " \t\r\n\0\u00a0\u202f\u3000\ufeff")
    absent = pc.is_in(text, pa.array(["", *missing]))
    return pc.if_else(absent if excluded is None else pc.or_(absent, excluded), None, text)


def as_identifiers(cells: Arrow, missing: Sequence[str]) -> Arrow:
    """The same, with 17.0 as 17, and with one form of each accent."""
    text = as_text(cells, missing)
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFD")
    if not pc.any(pc.ends_with(text, ".0")).as_py():
        return text
    return pc.replace_substring_regex(text, r"^(-?\d+)\.0$", r"\1")


def split_marks(text: Arrow) -> tuple[Arrow, Arrow]:
    """The text without a + at its end, which marks censoring; and where there was none."""
    return pc.replace_substring_regex(text, r"(\S)\s*\+$", r"\1"), pc.invert(
        pc.ends_with(text, "+")
    )
