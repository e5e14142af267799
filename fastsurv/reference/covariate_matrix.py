"""A model's covariates as a dense matrix, with an indicator for each level but the baseline."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._specs import Cut
from fastsurv._types import Array
from fastsurv.reference.cells import declared_levels, is_float32, is_missing, values_of
from fastsurv.reference.data import Data
from fastsurv.reference.derived import Factor, labelled
from fastsurv.reference.records import read


@dataclass
class Covariate:
    name: str
    cells: list[Any]  # of the rows that are kept
    levels: list[Any] | None = None
    baseline: Any = None
    cut: Cut | None = None

    @property
    def shown(self) -> list[Any]:
        assert self.levels is not None
        return [own for own in self.levels if own != self.baseline] or self.levels

    @property
    def names(self) -> list[str]:
        return [self.name] if self.levels is None else [f"{self.name}: {v}" for v in self.shown]

    def columns(self, cells: list[Any]) -> Array:
        if self.levels is None:
            return np.array(cells, float)[:, None]
        cells = list(map(self.level, cells))
        return np.array(
            [[cell == own != self.baseline for own in self.shown] for cell in cells], float
        )

    def level(self, cell: Any) -> Any:
        assert self.levels is not None
        if self.cut is not None and isinstance(cell, Real):  # by the edges that its labels show
            return [
                v
                for v in self.levels
                if v[0] == "<" or float(v.lstrip(">=").split("-<")[0]) <= float(cell)
            ][-1]
        return cell if cell in self.levels else {str(v): v for v in self.levels}[str(cell)]


def _listed(given: Any, data: Any) -> dict[str, Any]:
    if isinstance(given, Mapping) or hasattr(given, "columns"):
        names = getattr(given, "column_names", None) or list(getattr(given, "columns", given))
        return {str(name): given[name] for name in names}
    if isinstance(given, np.ndarray) and given.ndim == 2:
        given = list(given.T)
    elif given is None:
        given = []
    elif not isinstance(given, list | tuple) or not all(
        isinstance(own, Cut)
        or np.ndim(own)
        or (data is not None and isinstance(own, str | int) and given.count(own) == 1)
        for own in given
    ):
        given = [given]
    inner = [own.column if isinstance(own, Cut) else own for own in given]
    names = [own if isinstance(own, str | int) else getattr(own, "name", None) for own in inner]
    return {
        f"x{i}" if name in (None, "") else str(name): own
        for i, (name, own) in enumerate(zip(names, given, strict=True))
    }


def _holds_labels(column: Any, cells: list[Any], data: Any) -> bool:
    column = data[column] if isinstance(column, str | int) else column
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    are_numbers = all(
        is_missing(own) or isinstance(own, Real | Decimal | np.bool_) for own in cells
    )
    return kind.startswith(("categor", "dictionary", "enum")) or not are_numbers


def read_model(
    time: Any, event: Any, given: Any, offset: Any, baseline: Any, options: dict[str, Any]
) -> tuple[Data, list[Covariate], Array]:
    """The records, the covariates and the offset."""
    frame = options.get("data")
    columns = _listed(given, frame)
    plain = {name: own.column if isinstance(own, Cut) else own for name, own in columns.items()}
    cells = {name: values_of(own, frame) for name, own in plain.items()}
    offsets = [] if offset is None else [values_of(offset, frame)]
    data = read(time, event, also=[*cells.values(), *offsets], **options)
    rows = data.row.tolist()
    kinds = {
        n: isinstance(own, Cut) or _holds_labels(own, cells[n], frame) for n, own in columns.items()
    }
    if not isinstance(baseline, Mapping):
        sole = [name for name in kinds if kinds[name] or len(kinds) == 1]
        baseline = {} if baseline is None else {sole[0]: baseline}
    baseline = {str(name): own for name, own in baseline.items()}

    def analysed(own: list[Any]) -> list[Any]:
        if data.subject is not None:
            return [
                cell for _, cell in {(s, own[i]) for s, i in zip(data.subject, rows, strict=True)}
            ]
        return [own[i] for i, n in zip(rows, data.count, strict=True) for _ in range(int(n))]

    found = []
    for name, column in columns.items():
        own = Covariate(name, [cells[name][i] for i in rows])
        if kinds[name] or name in baseline:
            factor = Factor(cells[name], *declared_levels(plain[name], frame))
            if isinstance(column, Cut):
                own.cut, factor = (
                    column,
                    Factor(cells[name], None, True, column, is_float32(plain[name], frame)),
                )
            own.cells, own.levels = labelled([factor], rows, analysed, True)
            own.baseline = (
                own.levels[0] if baseline.get(name) is None else own.level(baseline[name])
            )
        elif not np.isfinite(np.array(own.cells, float)).all():
            raise InputError("covariates must be finite")
        found.append(own)
    return data, found, np.array([offsets[0][i] if offsets else 0 for i in rows], float)
