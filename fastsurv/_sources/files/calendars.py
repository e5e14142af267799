"""The numbers in which Stata, SAS and SPSS store dates and durations, by their display formats."""

import re

import numpy as np

from fastsurv._sources.ticks import DAY
from fastsurv._types import Array

_1960, _1582 = np.datetime64("1960-01-01", "us"), np.datetime64("1582-10-14", "us")
_SECOND = 10**6
ZERO_OF_1960 = -3653  # in days from 1970

_SAS_DAYS = (
    r"DATE|DAY|DOWNAME|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|JULDAY|JULIAN|MONNAME|MONTH|"
    r"MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]|(E|B|IS|ND)8601DA|"
    r"NLDATE[A-Z]*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|HDATE|HEBDATE"
)
_SAS_MOMENTS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|(E|B|IS|ND)8601(D[NTXZ]|LX)|"
    r"NLDATM[A-Z]*|EURDFDT"
)
_SAS_DURATIONS = r"TIME|HHMM|HOUR|MMSS|TIMEAMPM|(E|B|IS|ND)8601(T[MXZ]|LZ)"
_SPSS_MOMENTS = r"[AEJS]?DATE|QYR|MOYR|WKYR|DATETIME|YMDHMS"
_SPSS_DURATIONS = r"[DM]?TIME"


def _name(shown: str | None) -> str:
    """A SAS or SPSS format without its width."""
    return re.sub(r"\d*\.?\d*$", "", shown or "").upper()


def is_duration(package: str, shown: str | None) -> bool:
    """Those are counted in seconds."""
    known = _SPSS_DURATIONS if package in ("spss", "por") else _SAS_DURATIONS
    return package != "stata" and bool(re.fullmatch(known, _name(shown)))


def durations(seconds: Array) -> Array:
    return _counted(seconds, _SECOND)


def dates(package: str, shown: str | None, numbers: Array) -> Array | None:
    """None unless the format is that of a date. A week, month or year stands for its first day."""
    if package in ("spss", "por"):
        return _1582 + durations(numbers) if re.fullmatch(_SPSS_MOMENTS, _name(shown)) else None
    if package != "stata":
        if re.fullmatch(_SAS_MOMENTS, _name(shown)):
            return _1960 + durations(numbers)
        return _1960 + _counted(numbers, DAY) if re.fullmatch(_SAS_DAYS, _name(shown)) else None
    if not (match := re.match(r"%-?(?:d|t([cCdwmqhy]))", shown or "")):
        return None
    if (kind := match[1] or "d") in "cCd":
        return _1960 + _counted(numbers, DAY if kind == "d" else 1000)
    whole = np.floor(numbers)
    if kind == "w":  # every year has 52, of which the last is longer
        return _months(whole // 52 * 12) + _counted(whole % 52, 7 * DAY)
    return _months((whole - 1960 * (kind == "y")) * {"m": 1, "q": 3, "h": 6, "y": 12}[kind])


def _counted(numbers: Array, microseconds: int) -> Array:
    scaled = np.rint(numbers * microseconds)
    return np.where(np.abs(scaled) < 2.0**62, scaled, np.nan).astype("m8[us]")


def _months(since_1960: Array) -> Array:
    return (np.datetime64("1960-01") + since_1960.astype("m8[M]")).astype("M8[us]")
