"""``where``, a row at a time. Its text is respelt as Python's, whose parser gives the tree."""

import ast
import datetime
import operator
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv.reference.cells import (
    BLANK,
    declared_levels,
    duration,
    is_float32,
    is_missing,
    moment_of,
    spelt,
    values_of,
)

Truth = bool | None  # None is SQL's unknown

FILLERS = ("'--", "[Not Available]", "[Not Applicable]", "[Not Evaluated]", "[Unknown]")
_ORDER = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_SPELLING = {"=": "==", "<>": "!=", "&": "and", "|": "or", "true": "True", "false": "False"}
_SPELLING |= {word: word for word in ("and", "or", "not", "in", "is")}
_WORDS = re.compile(
    r"""('(?:''|[^'])*'|"(?:""|[^"])*"|`(?:``|[^`])*`|[<>=!]=|<>|[^\s<>=!()\[\],&|'"`]+|\S)"""
)


def kept_rows(where: Any, data: Any, n_rows: int) -> list[bool]:
    if isinstance(where, Mapping):
        tests = [_one_of(_Cells(name, data), listed) for name, listed in where.items()]
        return [all(test(i) for test in tests) for i in range(n_rows)]
    if not isinstance(where, str) or where in getattr(
        data, "column_names", getattr(data, "columns", data)
    ):
        return [_truth(cell) is True for cell in values_of(where, data)]
    source, named = _as_python(where, data)
    tree = ast.parse(f"({source})", mode="eval").body  # parsed, and not run
    return [_value(tree, named, i) is True for i in range(n_rows)]


class _Cells:
    def __init__(self, name: Any, data: Any) -> None:
        self.values = values_of(name, data)
        levels, is_ordered = declared_levels(name, data)
        self.scale = levels if is_ordered and levels else []
        self.is_single = is_float32(name, data)

    def is_blank(self, row: int) -> bool:
        cell = self.values[row]
        return bool(is_missing(cell)) or (
            isinstance(cell, str) and cell.strip() in (*BLANK, *FILLERS)
        )

    def pair(self, row: int, value: Any, by_order: bool) -> tuple[Any, Any]:
        """The cell and the value, as things of one kind if they can be."""
        cell = self.values[row]
        if isinstance(cell, datetime.timedelta | np.timedelta64):
            cell = duration(cell) / np.timedelta64(1, "D")
        is_day = isinstance(value, str) and re.match(r"\d{4}-\d\d-\d\d", value)
        if is_day or any(isinstance(own, datetime.date | np.datetime64) for own in (cell, value)):
            return moment_of(cell), moment_of(value)
        if by_order and isinstance(value, str) and value in self.scale:
            return self.scale.index(cell), self.scale.index(value)
        if isinstance(cell, str) and isinstance(value, str):
            return tuple(unicodedata.normalize("NFC", own.strip()) for own in (cell, value))  # type: ignore[return-value]
        number = spelt(value)
        if self.is_single and not isinstance(number, str):
            number = float(np.float32(number))
        return _truth(cell) if isinstance(value, bool) and isinstance(cell, str) else spelt(
            cell
        ), number


def _truth(cell: Any) -> Truth:
    if is_missing(cell):
        return None
    return (
        True
        if spelt(cell) in (1, "yes", "y", "t")
        else False
        if spelt(cell) in (0, "no", "n", "f")
        else None
    )


def _one_of(cells: _Cells, listed: Any) -> Callable[[int], bool]:
    is_one = isinstance(listed, str) or not isinstance(listed, Iterable)
    values = [listed] if is_one else values_of(listed)

    def test(row: int) -> bool:
        if cells.is_blank(row) and any(map(is_missing, values)):
            return True
        if is_missing(cells.values[row]):
            return False
        return any(operator.eq(*cells.pair(row, v, False)) for v in values if not is_missing(v))

    return test


def _as_python(text: str, data: Any) -> tuple[str, dict[str, Any]]:
    """Each column and value becomes a name of Python's, which ``named`` explains."""
    words: list[str] = []
    named: dict[str, Any] = {}
    for word in _WORDS.findall(text):
        key, inner = f"x{len(named)}", word[1:-1].replace(word[0] * 2, word[0])
        if word.lower() in ("missing", "null") and "is" in words[-2:]:
            key = "None"
        elif word.lower() in _SPELLING or word in (*"<>()[],", "<=", ">=", "==", "!="):
            key = _SPELLING.get(word.lower(), word)
        elif word[0] in "'\"":
            named[key] = inner
        elif word[0] in "+-.0123456789":
            named[key] = int(word) if word.lstrip("+-").isdigit() else float(word)
        else:
            named[key] = _Cells(inner if word[0] == "`" else word, data)
        words.append(key)
    return " ".join(words), named


def _value(node: ast.AST, named: Mapping[str, Any], row: int) -> Truth:
    if isinstance(node, ast.BoolOp):
        return _joined(
            [_value(own, named, row) for own in node.values], isinstance(node.op, ast.Or)
        )
    if isinstance(node, ast.UnaryOp):
        return None if (inner := _value(node.operand, named, row)) is None else not inner
    if isinstance(node, ast.Name):
        return _truth(named[node.id].values[row])
    if not isinstance(node, ast.Compare):
        raise InputError("where holds something other than comparisons")
    sides = [node.left, *node.comparators]
    each = [
        _compared(a, sign, b, named, row)
        for a, sign, b in zip(sides, node.ops, sides[1:], strict=False)
    ]
    return _joined(each, False)


def _joined(parts: list[Truth], decisive: bool) -> Truth:
    return decisive if decisive in parts else None if None in parts else not decisive


def _compared(left: Any, sign: ast.cmpop, right: Any, named: Mapping[str, Any], row: int) -> Truth:
    def meant(node: Any) -> Any:
        return named[node.id] if isinstance(node, ast.Name) else node.value

    is_turned = not isinstance(meant(left), _Cells)
    cells, other = (meant(right), left) if is_turned else (meant(left), right)
    if isinstance(sign, ast.Is | ast.IsNot):
        return cells.is_blank(row) == isinstance(sign, ast.Is)
    if is_missing(cells.values[row]) or (type(sign) in _ORDER and cells.is_blank(row)):
        return None
    if type(sign) in _ORDER:
        a, b = cells.pair(row, meant(other), True)
        return bool(_ORDER[type(sign)](*((b, a) if is_turned else (a, b))))
    found = _one_of(cells, list(map(meant, getattr(other, "elts", [other]))))(row)
    return found == isinstance(sign, ast.Eq | ast.In)
