"""Several results as the one that a command gives."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fastsurv._errors import InputError, warn
from fastsurv._results import Result, result
from fastsurv._types import Columns


@result
class Report(Result):
    """It prints as its parts in turn, and its table is that of the main one."""

    _main: Result
    _parts: Mapping[str, Result]
    _unprinted: Mapping[str, Result]

    def _columns(self) -> Columns:
        return self._main._columns()

    def to_dict(self) -> dict[str, Any]:
        parts = {**self._unprinted, **self._parts}
        return self._main.to_dict() | {name: own.to_dict() for name, own in parts.items()}

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, [self._main, *self._parts.values()]))


@contextmanager
def unless_refused(outcome: str) -> Iterator[None]:
    """A part that was not asked for must not keep back the others."""
    try:
        yield
    except InputError as error:
        warn(f"{outcome}: {error}")
