"""What fastsurv raises and warns with."""

import difflib
import importlib
import os
import sys
import unicodedata
import warnings
from collections.abc import Collection
from contextvars import ContextVar
from numbers import Integral, Real
from types import FrameType, ModuleType


class InputError(ValueError):
    """The data or an option cannot be used. The message names the cause and the remedy."""


class VerificationError(RuntimeError):
    """The engine and ``fastsurv.reference`` disagree. The message holds both values."""


class FastsurvWarning(UserWarning):
    """The result is computed as asked, but should be read with care."""


class RowError(InputError):
    """A bad value, kept in parts so that a file reader can turn the row into a line."""

    def __init__(self, column: str, row: int, problem: str) -> None:
        super().__init__(column, row, problem)
        self.column, self.row, self.problem = column, row, problem

    def __str__(self) -> str:
        return f"{self.column}, row {self.row}: {self.problem}"


QUOTED = r"""(?<!\w)(?:'[^']*'|"[^"]*")"""  # a user's value within a message
HEARD: ContextVar[list[str] | None] = ContextVar("heard", default=None)  # for a report to quote


def warn(message: str) -> None:
    """Warn at the first frame outside the package, so that the user sees their own line."""
    if (heard := HEARD.get()) is not None:
        heard.append(message)
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FastsurvWarning, stacklevel=level)


def unknown(kind: str, value: object, valid: Collection[object]) -> InputError:
    """The error for a name that is not among the valid ones, with the nearest suggested."""
    names = {str(name).casefold(): name for name in valid}
    nearest = difflib.get_close_matches(str(value).casefold(), names, n=1)
    hint = f" (did you mean {names[nearest[0]]!r}?)" if nearest else ""
    shown = ", ".join(repr(name) for name in list(valid)[:40]) + (", ..." * (len(valid) > 40))
    return InputError(f"unknown {kind} {value!r}{hint}; choose from {shown}")


def plain_name(name: object) -> str:
    """A name without the differences of case and spacing that nobody means."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).split()).strip('"').casefold()


def check_choice(name: str, value: object, valid: Collection[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in valid:
        raise unknown(name, value, valid)


def check_fraction(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must be a number strictly between 0 and 1, not {value!r}")


def check_whole(name: str, value: object, most: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from 1 to {most:,}, not {value!r}")


def check_number(name: str, value: object, *, zero_ok: bool = False) -> None:
    if (
        not isinstance(value, Real)
        or not 0 <= float(value) < float("inf")
        or not (value or zero_ok)
    ):
        least = "at least 0" if zero_ok else "above 0"
        raise InputError(f"{name} must be a finite number {least}, not {value!r}")


def check_finite_number(name: str, value: object) -> None:
    if not isinstance(value, Real) or not abs(float(value)) < float("inf"):
        raise InputError(f"{name} must be a finite number, not {value!r}")


def optional(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}. Run pip install {package}, or install fastsurv with its "
            f"{extra!r} extra, as fastsurv[{extra}]"
        ) from error
