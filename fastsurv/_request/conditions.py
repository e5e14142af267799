"""``where`` as a tree of tests on single columns. Its text is parsed here, and never run.

condition = term ("or" term)*           term = factor ("and" factor)*
factor    = "not" factor | "(" condition ")" | test
test      = [value comparison] column [comparison value]
          | column ["not"] "in" "(" value, ... ")" | column "is" ["not"] "missing"
"""

import datetime
import decimal
import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fastsurv._errors import InputError
from fastsurv._types import ColumnLike

MAX_LENGTH, MAX_DEPTH = 10_000, 32
_OPPOSITE = {"in": "not in", "<": ">=", ">": "<=", "missing": "present", "true": "false"}
_OPPOSITE |= {b: a for a, b in _OPPOSITE.items()}
_COMPARISONS = {"==": "in", "=": "in", "!=": "not in", "<>": "not in"}
_COMPARISONS |= {sign: sign for sign in ("<", "<=", ">", ">=")}
_KEYWORDS = {word: word for word in ("and", "or", "not", "in", "is")} | {"&": "and", "|": "or"}
_TOKEN = re.compile(
    r"""(?P<number>[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?![\w.]))
    |(?P<word>[^\W\d][\w.]*)|(?P<quoted>'(?:[^']|'')*+'|"(?:[^"]|"")*+"|`(?:[^`]|``)*+`)
    |(?P<sign>[=!<>]=|<>|[=<>()\[\],&|])|(?P<other>\S)""",
    re.VERBOSE,
)
_VALUES = (str, Real, decimal.Decimal, np.bool_, datetime.date, np.datetime64)


class Test(NamedTuple):
    column: ColumnLike
    kind: str  # one of _OPPOSITE
    values: tuple[Any, ...] = ()


class Joined(NamedTuple):
    needs_all: bool  # "and", or else "or"
    parts: tuple["Condition", ...]


Condition: TypeAlias = Test | Joined


def condition_of(where: Any) -> Condition:
    if isinstance(where, str):
        return _parsed(where)
    if isinstance(where, Mapping):
        return Joined(True, tuple(_one_of(name, values) for name, values in where.items()))
    if isinstance(where, bool) or not (isinstance(where, int) or hasattr(where, "__len__")):
        raise InputError(
            "where must be a mapping, a boolean column, or text such as \"sex == 'F'\", "
            f"not {type(where).__name__}"
        )
    return Test(where, "true")


def tests_of(condition: Condition) -> Iterator[Test]:
    if isinstance(condition, Test):
        yield condition
    else:
        for part in condition.parts:
            yield from tests_of(part)


def _one_of(name: ColumnLike, given: Any) -> Condition:
    if hasattr(given, "to_pylist"):
        given = given.to_pylist()
    elif isinstance(given, np.ndarray):
        given = given.ravel()
    is_one = isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable)
    values, parts = [], list[Condition]()
    for value in [given] if is_one else given:
        if value is None or type(value).__name__ in ("NAType", "NaTType"):
            parts = [Test(name, "missing")]
        elif not isinstance(value, _VALUES) or isinstance(value, np.timedelta64):
            raise InputError(
                f"where compares {name!r} with text, numbers or dates, not {value!r:.60}"
            )
        elif value != value:
            parts = [Test(name, "missing")]
        else:
            values.append(_plain(value))
    return Joined(False, (*parts, *[Test(name, "in", tuple(values))] * bool(values or not parts)))


def _plain(value: Any) -> Any:
    if isinstance(value, np.datetime64):
        return value.astype("M8[us]").item()
    if isinstance(value, decimal.Decimal):
        return int(value) if value % 1 == 0 else float(value)
    if isinstance(value, int) and value.bit_length() > 1000:
        return np.inf if value > 0 else -np.inf
    return value.item() if isinstance(value, np.generic) else value


def _opposite(condition: Condition) -> Condition:
    """A missing value fails a comparison and its opposite alike, as in SQL."""
    if isinstance(condition, Test):
        return condition._replace(kind=_OPPOSITE[condition.kind])
    return Joined(not condition.needs_all, tuple(map(_opposite, condition.parts)))


def _parsed(text: str) -> Condition:
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"where has {len(text):,} characters, and the limit is {MAX_LENGTH:,}; "
            "a mapping takes a list of any length"
        )
    try:
        return _Parser(text).whole()
    except InputError:
        if re.fullmatch(r"\w[\w .-]*", text) and not re.search(
            r"(?i) (and|or|not|is)\b| in \d", text
        ):
            return Test(text, "true")  # the name of a boolean column, such as "in study"
        raise


class _Token(NamedTuple):
    kind: str  # "value", "name", "end", or the keyword or sign itself
    value: Any
    at: int


def _token(match: re.Match[str]) -> _Token:
    text, at = match[0], match.start()
    if match["number"]:
        is_whole = text.lstrip("+-").isdigit() and len(text) < 30
        return _Token("value", int(text) if is_whole else float(text), at)
    if match["quoted"]:
        inner = text[1:-1].replace(2 * text[0], text[0])
        return _Token("name" if text[0] == "`" else "value", inner, at)
    if text.lower() in ("true", "false"):
        return _Token("value", text.lower() == "true", at)
    return _Token(_KEYWORDS.get(text.lower(), "name" if match["word"] else text), text, at)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.ahead = [*map(_token, _TOKEN.finditer(text)), _Token("end", None, len(text))][::-1]

    def fault(self, wanted: str) -> InputError:
        rest = self.text[self.ahead[-1].at :]
        place = f"at {rest[:40]!r}" if rest else "at its end"
        return InputError(f"where cannot be read {place}: expected {wanted}")

    def take(self, *kinds: str) -> _Token | None:
        return self.ahead.pop() if self.ahead[-1].kind in kinds else None

    def need(self, kinds: Iterable[str], wanted: str) -> _Token:
        if token := self.take(*kinds):
            return token
        raise self.fault(wanted)

    def whole(self) -> Condition:
        found = self.joined("or", 0)
        self.need(["end"], "a comparison, in, and or or; a name with spaces goes in `backticks`")
        return found

    def joined(self, word: str, depth: int) -> Condition:
        parts: list[Condition] = []
        while not parts or self.take(word):
            parts.append(self.joined("and", depth) if word == "or" else self.factor(depth))
        return parts[0] if len(parts) == 1 else Joined(word == "and", tuple(parts))

    def factor(self, depth: int) -> Condition:
        if depth > MAX_DEPTH:
            raise InputError(f"where is nested more than {MAX_DEPTH} deep, which is the limit")
        if self.take("not"):
            return _opposite(self.factor(depth + 1))
        if not self.take("("):
            return self.test()
        inner = self.joined("or", depth + 1)
        self.need([")"], "a closing bracket")
        return inner

    def test(self) -> Condition:
        left = self.take("value")
        sign = left and self.need(_COMPARISONS, "a comparison")
        wanted = "a column; a name with spaces or signs goes in `backticks`"
        name, parts = self.need(["name"], wanted).value, []
        if left and sign:
            mirrored = _COMPARISONS[sign.kind].translate(str.maketrans("<>", "><"))
            parts.append(Test(name, mirrored, (left.value,)))
        if sign := self.take(*_COMPARISONS):
            parts.append(Test(name, _COMPARISONS[sign.kind], (self.value(),)))
        if parts:
            return parts[0] if len(parts) == 1 else Joined(True, tuple(parts))
        if self.take("is"):
            is_negated = self.take("not")
            if str(self.ahead[-1].value).lower() not in ("missing", "null"):
                raise self.fault("missing")
            self.ahead.pop()
            return Test(name, "present" if is_negated else "missing")
        if self.take("not"):
            self.need(["in"], "in")
            return Test(name, "not in", self.values())
        return Test(name, "in", self.values()) if self.take("in") else Test(name, "true")

    def value(self) -> Any:
        return self.need(["value"], "a number, or text or a date in 'quotes'").value

    def values(self) -> tuple[Any, ...]:
        closing = ")" if self.need("([", "a list in brackets").kind == "(" else "]"
        found = [self.value()]
        while self.take(",") and self.ahead[-1].kind != closing:
            found.append(self.value())
        self.need([closing], "a comma or a closing bracket")
        return tuple(found)
