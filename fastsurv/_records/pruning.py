"""``where`` on a whole stretch of a file: whether what is known of it rules out every row."""

import datetime
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from fastsurv._errors import InputError
from fastsurv._records.meanings import Meanings
from fastsurv._records.notes import Notes
from fastsurv._records.selection import verdict_of
from fastsurv._records.verdicts import COMPARE, as_moment, as_number, is_date, spellings
from fastsurv._request.conditions import Condition, Test
from fastsurv._request.roles import Roles
from fastsurv._sources.batch import Batch, Origin, Raw
from fastsurv._sources.files.file import File
from fastsurv._sources.files.headers import Extent


class Pruner:
    """Says whether to skip some rows, and counts those that are. In doubt, they are read."""

    def __init__(self, roles: Roles, file: File) -> None:
        self.roles, self.file, self.n_skipped = roles, file, 0
        self.notes = Notes()  # the values of ``where`` that were met

    def __call__(self, extents: Mapping[str | int, Extent], n_rows: int) -> bool:
        assert self.roles.where is not None
        skips = not self._may_pass(self.roles.where, extents)
        self.n_skipped += n_rows * skips
        return skips

    def _may_pass(self, condition: Condition, extents: Mapping[str | int, Extent]) -> bool:
        if not isinstance(condition, Test):
            each = [self._may_pass(part, extents) for part in condition.parts]
            return all(each) if condition.needs_all else any(each)
        if (extent := extents.get(self.roles.columns[condition.column])) is None:
            return True
        if extent.is_scale and condition.kind in COMPARE:
            return True
        try:
            if extent.is_constant:
                return self._passes(condition, extent.low)
            return _overlaps(condition, extent.low, extent.high)
        except InputError:  # to be raised with its row
            return True

    def _passes(self, test: Test, value: Any) -> bool:
        def batches() -> Iterator[Batch]:
            yield Batch({test.column: Raw("", cells)}, Origin(self.file, "", batches), True)

        cells = pa.array([value], pa.string() if value is None else None)
        verdict = verdict_of(Meanings(next(batches()), 1, self.notes), test)
        return any(rows is not None and rows[0] for rows in verdict[:3])


def _overlaps(test: Test, low: Any, high: Any) -> bool:
    if test.kind != "in" and test.kind not in COMPARE:
        return True
    if isinstance(low, str):
        return test.kind != "in" or any(_may_spell(own, low, high) for own in test.values)
    if isinstance(low, datetime.date):
        low, high, *bounds = map(as_moment, (low, high, *test.values))
    elif isinstance(low, int | float | np.floating):
        bounds = list(map(as_number, test.values))
    else:
        return True
    with np.errstate(over="ignore"):
        if test.kind == "in":
            return any(own is not None and low <= own <= high for own in bounds)
        compare = COMPARE[test.kind]
        return bounds[0] is None or bool(compare(low, bounds[0]) or compare(high, bounds[0]))


def _may_spell(value: Any, low: str, high: str) -> bool:
    """Cells match once trimmed. If none starts with a space, a match starts with the value."""
    if not isinstance(value, str) or is_date(value) or not "!" <= low[:1] <= high[:1] <= "~":
        return True
    return any(low[: len(own)] <= own <= high for own in spellings(value))
