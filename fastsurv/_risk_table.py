"""The public face of a table."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fastsurv._kernels.tags import kind_of
from fastsurv._passes.curves import sum_of_later
from fastsurv._records.labels import classify
from fastsurv._records.values import with_unit
from fastsurv._results import Result, label_array, result
from fastsurv._tabulation.adding import add_tables, without_strata
from fastsurv._tabulation.items import cells_of, items_of
from fastsurv._tabulation.table import Table
from fastsurv._types import Array


@result
class RiskTable(Result):
    """How many records of each group die, are censored or enter at each time of each stratum.

    Made by ``risk_table``. Tables add with ``+`` and ``sum``, and any method takes one in place
    of ``time, event, group``. ``to_frame()`` lists the rows.
    """

    _table: Table
    _derived = ("groups", "strata", "n", "n_events", "n_dropped")

    @property
    def groups(self) -> tuple[Any, ...]:
        return self._table.groups.labels()

    @property
    def strata(self) -> tuple[Any, ...] | None:
        return None if self._table.strata is None else self._table.strata.labels()

    @property
    def n(self) -> Array:
        """Records per group."""
        return self._table.sizes()[0]

    @property
    def n_events(self) -> Array:
        return self._table.sizes()[1]

    @property
    def n_dropped(self) -> int:
        return self._table.n_dropped

    def without_strata(self) -> "RiskTable":
        """The table of the same records with their strata ignored."""
        return RiskTable(without_strata(self._table))

    def __add__(self, other: "RiskTable") -> "RiskTable":
        if not isinstance(other, RiskTable):
            return NotImplemented
        return RiskTable(add_tables([self._table, other._table]))

    def __radd__(self, other: int) -> "RiskTable":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _title(self) -> str:
        n_strata = self._table.starts.size - 1
        return "Risk table" + (f" with {n_strata:,} strata" if n_strata > 1 else "")

    def _printed(self) -> Mapping[str, Any]:
        return {"group": self.groups, "n": self.n, "events": self.n_events}

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | self._rows

    def _columns(self) -> Mapping[str, Any]:
        return {k: v for k, v in self._rows.items() if k != "stratum" or self.strata is not None}

    @cached_property
    def _rows(self) -> dict[str, Array]:
        """A row per stratum, group and time at which anything happens. Weights average 1."""
        table = self._table
        stratum, group = table.stratum, table.group
        row, cell = classify([stratum, group, table.time_index()])
        amount = table.weight / table.mean_weight() if table.is_weighted else table.counts
        censored, events, entered = (
            np.bincount(row, amount * (kind_of(table.tag) == kind)) for kind in range(3)
        )
        curve = stratum[cell] * len(table.groups) + group[cell]
        starts = np.append(np.flatnonzero(np.diff(curve, prepend=-1)), cell.size)
        return {
            "stratum": label_array(self.strata or (None,))[stratum[cell]],
            "group": label_array(self.groups)[group[cell]],
            "time": with_unit(table.time[cell], table.unit),
            "at_risk": sum_of_later(censored + events - entered, starts).clip(0),
            "events": events,
            "censored": censored,
            "entered": entered,
        }

    def _raw(self) -> dict[str, Any]:
        """The cells as plain arrays, from which the reference rebuilds equivalent records."""
        table = self._table
        items = cells_of(table) if table.item is None else items_of(table)
        ordered = table.groups.order == "ordered"
        decoded = {"group": items.tag >> 2, "kind": items.tag & 3}
        return items._asdict() | decoded | {"unit": table.unit, "ordered": ordered}
