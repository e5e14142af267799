"""What one test of ``where`` finds, and how its values are read."""

import datetime
import operator
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from fastsurv._errors import InputError
from fastsurv._records import dates
from fastsurv._records.words import code_of
from fastsurv._types import Array, Label

COMPARE = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
MAX_LISTED = 20  # more values than this are given as a range
TRUTH: dict[Label, int] = {1: 1, "yes": 1, "y": 1, "t": 1, 0: 0, "no": 0, "n": 0, "f": 0}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T].*)?")


class Verdict(NamedTuple):
    passes: Array
    missing: Array | None = None  # rows that fail ``not in`` only because they have no value
    unreadable: Array | None = None  # rows that fail because their value is of another kind
    problem: Callable[[int], str] = str


def is_date(value: object) -> bool:
    return isinstance(value, datetime.date) or bool(
        isinstance(value, str) and _ISO_DATE.fullmatch(value)
    )


def as_number(value: Label) -> Any:
    """A value of ``where`` as the number that it is or spells, or else None."""
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d{1,30}\s*", value):
        return int(value)
    return code if isinstance(code := code_of(value), int | float) else None


def as_moment(value: Label) -> int:
    with suppress(ValueError):
        if is_date(value):
            return dates.microseconds(value, None, lambda: None)
    raise InputError(f"where compares dates with {value!r:.60}; write '2023-12-31'")


def spellings(text: str) -> set[str]:
    return {unicodedata.normalize(form, text.strip()) for form in ("NFC", "NFD")} | {text.strip()}


def no_truth(value: Label) -> str:
    return f"{value!r:.60} is not true or false, 0/1 or yes/no; compare the column with a value"
