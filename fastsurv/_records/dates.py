"""Dates in their usual spellings, as microseconds. Day and month are never guessed."""

import datetime
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fastsurv._sources.batch import SPREADSHEET_ZERO
from fastsurv._sources.ticks import DAY

_EPOCH = datetime.datetime(1970, 1, 1)
MAX_REMEMBERED = 100_000  # spellings of dates, for one file
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(.*?)(?:[ T:,]+(\d\d?):(\d\d)(?::(\d\d)(?:\.0+)?)? ?([ap]m)?)?", re.IGNORECASE
)
_YEAR_FIRST = re.compile(r"(?P<y>\d{4})[-/. ](?P<m>\d\d?|[a-z]+)[-/. ](?P<d>\d\d?)", re.IGNORECASE)
_DAY_THEN_NAME = re.compile(
    r"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?P<m>[a-z]+)[-/., ]*(?P<y>\d{4})", re.IGNORECASE
)
_NAME_THEN_DAY = re.compile(
    r"(?P<m>[a-z]+)[-/. ]*(?P<d>\d\d?)(?:st|nd|rd|th)?[-/., ]+(?P<y>\d{4})", re.IGNORECASE
)
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4})\b")


def shown_order(texts: Iterable[str]) -> str | None:
    """ "dmy" or "mdy", from the first date with a number that cannot be a month."""
    for match in filter(None, map(_YEAR_LAST.match, texts)):
        first, second = int(match[1]), int(match[2])
        if (first > 12) != (second > 12):
            return "dmy" if first > 12 else "mdy"
    return None


def microseconds(
    value: object,
    date_format: str | None,
    file_order: Callable[[], str | None],
    serial_zero: int = SPREADSHEET_ZERO,
) -> int:
    """Raises ValueError with the cause. A date with a time zone counts in UTC."""
    if not isinstance(value, datetime.date):
        text = (
            str(value).strip().removesuffix(".0")
            if isinstance(value, float)
            else str(value).strip()
        )
        if date_format == "serial" and re.fullmatch(r"-?\d{1,7}(\.\d*)?", text):
            return round((float(text) + serial_zero) * DAY)
        value = _parsed(text, date_format, file_order)
    if not isinstance(value, datetime.datetime):
        value = datetime.datetime.combine(value, datetime.time())
    offset = value.utcoffset() or datetime.timedelta(0)
    return (value.replace(tzinfo=None) - _EPOCH - offset) // datetime.timedelta(microseconds=1)


def shown(moment: int) -> str:
    if abs(moment) >= 2**62:
        return "infinity" if moment > 0 else "-infinity"
    unit: Any = "D" if moment % DAY == 0 else "auto"
    return str(np.datetime_as_string(np.datetime64(moment, "us"), unit))


def _parsed(
    text: str, date_format: str | None, file_order: Callable[[], str | None]
) -> datetime.datetime:
    if date_format is not None and "%" in date_format:
        try:
            return datetime.datetime.strptime(text, date_format)
        except ValueError:
            if text[4:5] != "-":  # a spreadsheet's true dates arrive in ISO form
                raise ValueError(
                    f"{text!r} does not match the date format {date_format!r}"
                ) from None
    if re.match(r"\d{4}-\d\d-\d\d|(18|19|20)\d{6}$", text):
        try:
            return datetime.datetime.fromisoformat(text)
        except ValueError:
            pass
    clock = _CLOCK.fullmatch(" ".join(text.split()))
    assert clock is not None
    day, hour, minute, second, half = clock.groups()
    order = ""
    if match := _YEAR_LAST.fullmatch(day):
        order = (date_format if date_format in ("dmy", "mdy") else file_order()) or ""
        if not order and int(match[1]) != int(match[2]):
            flags = 'date_format="dmy" or date_format="mdy"'
            raise ValueError(
                f"{text!r} could have the day or the month first; settle it with {flags}"
            )
        parts = dict(zip(order or "dmy", match.groups(), strict=True))
    elif (
        match := _YEAR_FIRST.fullmatch(day)
        or _DAY_THEN_NAME.fullmatch(day)
        or _NAME_THEN_DAY.fullmatch(day)
    ):
        parts = match.groupdict()
    else:
        raise ValueError(
            f"{text[:60]!r} is not a date with a four-digit year; give its pattern, as in "
            'date_format="%d/%m/%y", or date_format="serial" for day numbers'
        )
    month = parts["m"].lower()
    named = [
        i for i, name in enumerate(_MONTHS.split(), 1) if name.startswith(month) and len(month) > 2
    ]
    hours = int(hour or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hour or 0)
    try:
        date = int(parts["y"]), named[0] if named else int(month), int(parts["d"])
        return datetime.datetime(*date, hours, int(minute or 0), int(second or 0))
    except ValueError:
        like = f" in the order {order} of the file's other dates" * bool(order)
        raise ValueError(f"{text!r} is not a date{like}") from None
