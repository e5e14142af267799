"""The records that a twin works on, and the result that it gives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from fastsurv._types import Array
from fastsurv.reference.cells import duration

NEVER = -1  # the entry time of a record that is at risk from the start


class Result(SimpleNamespace):
    """Has the fields of the engine's result. Times are plain numbers that count ``unit``.

    ``slack`` is the absolute error to allow in a field that can cancel to zero, or is simulated.
    ``rtol`` is a relative error to allow in every field, for data that magnify round-off.
    """

    rtol: float = 0.0
    slack: Mapping[str, Any] = {}
    unit: Any = None

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("slack", "rtol")}


@dataclass
class Data:
    """An array element per row. A row stands for ``count`` records."""

    time: Array
    event: Array
    entry: Array
    group: Array
    stratum: Array
    count: Array
    w: Array  # the row's total sampling weight, scaled to average 1 per record
    q: Array  # and its total squared weight
    row: Array  # its place in the caller's columns
    groups: tuple[Any, ...]
    strata: tuple[Any, ...] | None
    weighted: bool
    ordered: bool
    unit: Any
    left_out: dict[str, int]
    excluded: Any = ()  # the caller's rows, by where or cutoff
    start: Any = None
    weights_vary: bool = False
    sampling: Any = None  # each row's sampling weight, as it was given
    subject: Any = None  # an array of numbers, like the next, if the column is given
    cluster: Any = None
    causes: tuple[Any, ...] = ()
    cause: Any = None  # each row's place among them, or -1; it counts only where ``event`` is true

    @property
    def owner(self) -> Any:
        return self.subject if self.cluster is None else self.cluster

    @property
    def is_dependent(self) -> bool:
        recurs = self.subject is not None and (np.bincount(self.subject, self.event) > 1).any()
        return self.cluster is not None or bool(recurs)

    @property
    def rtol(self) -> float:
        """Light records show only in the last digits of sums that hold heavy ones."""
        each = np.sqrt(self.q / self.count)
        return min(1e-14 * (each.max() / each.min() - 1), 1e-3) if each.size else 0.0

    def error_slack(self, std_error: Array) -> Array:
        """The same round-off in a variance, as it shows in the root."""
        noise = 0.2 * self.rtol
        return noise / np.fmax(std_error, math.sqrt(noise) or 1)

    def n_subjects(self) -> Array:
        if self.subject is None:
            return self.total(self.count)
        return np.array([len(set(self.subject[self.group == g])) for g in range(len(self.groups))])

    def where(self, rows: Any) -> "Data":
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{k: v[rows] for k, v in values.items() if isinstance(v, np.ndarray)})

    @staticmethod
    def split_rows(key: Array) -> list[Array]:
        order = np.argsort(key, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(key[order])) + 1)

    def split(self, key: Array) -> list["Data"]:
        return list(map(self.where, self.split_rows(key)))

    def total(self, values: Array) -> Array:
        return np.bincount(self.group, values, len(self.groups))

    def single_records(self) -> "Data":
        each = self.where(np.repeat(np.arange(self.time.size), self.count.astype(int)))
        return replace(
            each, count=np.ones(each.time.size), w=each.w / each.count, q=each.q / each.count
        )

    def units(self) -> tuple["Data", Array]:
        """A row for each owner, or else each record; and the one that each row or record is in."""
        if self.owner is None:
            return (single := self.single_records()), np.arange(single.time.size)
        _, first, unit = np.unique(self.owner, return_index=True, return_inverse=True)
        return replace(self.where(first), count=np.ones(first.size)), unit

    def number(self, time: Any) -> Any:
        """A time, or times, given as an option."""
        if self.unit is None:
            return time
        values = np.array([duration(t) for t in np.atleast_1d(time)]) / np.ones((), self.unit)
        return values if np.ndim(time) else values[0]
