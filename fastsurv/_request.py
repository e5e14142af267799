"""The options that mean the same in every function, declared once."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

from fastsurv._errors import InputError, check_choice, check_whole, unknown
from fastsurv._types import ColumnLike

MAX_WORKERS = 4096


class Options(TypedDict, total=False):
    """Keyword options of every function that takes ``time, event, group``.

    data : frame, mapping, path or File; the other arguments are then column names
    strata : one column, or a list of them
    entry : delayed entry; a record is at risk on (entry, time]
    counts : whole-number frequencies, the same as repeating the rows
    sample_weight : sampling or inverse-probability weights; their scale does not matter
    event_value : the code or codes that mean an event; without it only booleans and 0/1 pass
    censored_value : the code or codes that mean censored; all others are events
    horizon : censor everyone at this time
    timefix : merge times that differ only by round-off, by the rule of R's aeqSurv
    round_to : round times to the nearest multiple of this
    nan_policy : "raise" (the default), or "omit" to drop and count incomplete rows
    workers : threads; by default the cores that this process may use
    verify : recompute with fastsurv.reference; by default the FASTSURV_VERIFY variable
    progress : show a progress bar; by default on long runs in a terminal or notebook
    """

    data: Any
    strata: ColumnLike
    entry: ColumnLike
    counts: ColumnLike
    sample_weight: ColumnLike
    event_value: Any
    censored_value: Any
    horizon: Any
    timefix: bool
    round_to: Any
    nan_policy: Literal["raise", "omit"]
    workers: int | None
    verify: bool | None
    progress: bool | None


RUN_OPTIONS = ("workers", "verify", "progress")
COLUMN_OPTIONS = ("strata", "entry", "counts", "sample_weight")


def check_options(options: Mapping[str, Any], own: tuple[str, ...]) -> None:
    """Refuse a keyword that is neither shared nor one of the function's ``own``, or a bad value."""
    for name in options:
        if name not in Options.__annotations__ and name not in own:
            raise unknown("option", name, (*own, *Options.__annotations__))
    if "nan_policy" in options:
        check_choice("nan_policy", options["nan_policy"], ("raise", "omit"))
    if options.get("workers") not in (None, -1):
        check_whole("workers", options["workers"], MAX_WORKERS)
    for name in ("timefix", "verify", "progress"):
        if options.get(name) not in (None, True, False):
            raise InputError(f"{name} must be True or False, not {options[name]!r}")
    if options.get("event_value") is not None and options.get("censored_value") is not None:
        raise InputError("pass event_value or censored_value, not both")


def refuse(method: str, options: Mapping[str, Any], *names: str) -> None:
    for name in names:
        if options.get(name) is not None:
            raise InputError(f"{method} cannot honour {name}; leave it out")
