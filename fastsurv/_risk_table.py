"""The table as users hold it: prepared once, for several methods or for adding."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from fastsurv._dataset import Dataset, Prepared
from fastsurv._errors import InputError
from fastsurv._kernels.tags import EVENT, cause_of, kind_of
from fastsurv._passes.curves import sum_of_later
from fastsurv._records.labels import classify
from fastsurv._records.records import Records, concatenated, joined
from fastsurv._records.subjects import spells
from fastsurv._records.values import with_unit
from fastsurv._request import Options, Request
from fastsurv._results import Result, label_array, result
from fastsurv._tabulation.adding import add_tables, check_alike, without_strata
from fastsurv._tabulation.build import build_table, records_of, with_subjects
from fastsurv._tabulation.table import Table
from fastsurv._types import Array, ColumnLike, Columns, Label
from fastsurv._verify.twins import verified


@result
class RiskTable(Result, Prepared):
    """How many records of each group die, are censored or enter at each time of each stratum.

    Made by ``risk_table``. Tables add with ``+`` and ``sum``, and any method takes one in place
    of ``time, event, group``. ``to_frame()`` lists the rows.
    """

    _derived = ("groups", "strata", "causes", "n", "n_events", "n_dropped", "n_excluded")

    @property
    def groups(self) -> tuple[Label, ...]:
        return self._table.groups.labels()

    @property
    def strata(self) -> tuple[Label, ...] | None:
        return None if self._table.strata is None else self._table.strata.labels()

    @property
    def causes(self) -> tuple[Label, ...]:
        """Those that occur; a plain event is the cause 1. Empty if there are too many to keep."""
        return self._table.known_causes().labels

    @property
    def n(self) -> Array:
        """Records per group; with ``id``, subjects."""
        return self._table.n_subjects()

    @property
    def n_events(self) -> Array:
        return self._table.sizes()[1]

    @property
    def n_dropped(self) -> int:
        return self._table.left_out.n_dropped

    @property
    def n_excluded(self) -> int:
        return self._table.left_out.n_excluded

    def without_strata(self) -> "RiskTable":
        """The table of the same records with their strata ignored."""
        records = self._records and replace(self._records, strata=None)
        if records and records.subject:
            return table_of_owners(records, self._table, None)
        return RiskTable(without_strata(self._table), records)

    def __add__(self, other: "RiskTable") -> "RiskTable":
        if not isinstance(other, RiskTable):
            return NotImplemented
        if kept := [t._records for t in (self, other) if t._records and t._records.subject]:
            if len(kept) < 2:
                raise InputError("a table with id cannot be added to one without")
            check_alike(self._table, other._table)
            return table_of_owners(concatenated(*kept), self._table, None)
        total = add_tables(self._table, other._table)
        if not needs_records(total):
            return RiskTable(total)
        return RiskTable(
            total, joined(*(t._records or records_of(t._table) for t in (self, other)))
        )

    def __radd__(self, other: int) -> "RiskTable":
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def _title(self) -> str:
        n_strata = self._table.starts.size - 1
        return "Risk table" + (f" with {n_strata:,} strata" if n_strata > 1 else "")

    def _printed(self) -> Columns:
        each = self._by_cause(self._table.group, self._table.counts) if self.causes[1:] else {}
        return {"group": self.groups, "n": self.n, "events": self.n_events, **each}

    def _by_cause(self, row: Array, amount: Array) -> dict[str, Array]:
        """The cells' events added up by row, if there are several causes."""
        table, causes = self._table, self.causes
        if len(causes) < 2:
            return {}
        place, size = row * len(causes) + cause_of(table.tag), (row.max() + 1) * len(causes)
        sums = np.bincount(place, amount * table.is_event, size).reshape(-1, len(causes))
        return {f"events[{label}]": own for label, own in zip(causes, sums.T, strict=True)}

    def _fields(self) -> dict[str, Any]:
        return super()._fields() | self._rows

    def _columns(self) -> Columns:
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
            **self._by_cause(row, amount),
        }

    def _raw(self) -> dict[str, object]:
        """Plain arrays, from which the reference rebuilds equivalent records."""
        table, kept = self._table, self._records
        raw: dict[str, object] = {
            "unit": table.unit,
            "ordered": table.groups.order.is_ordered,
            "entry": None,
        }
        raw["weights_vary"] = table.weights_vary
        raw["start"] = None if table.start_time is None else table.start
        if kept is None:
            return raw | {
                "time": table.time, "kind": kind_of(table.tag), "group": table.group,
                "cause": cause_of(table.tag),
                "stratum": table.stratum, "count": table.counts,
                "weight": table.weight if table.is_weighted else None,
                "weight_squared": table.squares,
            }  # fmt: skip
        count, weight = (
            np.asarray(kept.counts),
            1 if kept.sample_weight is None else kept.sample_weight,
        )
        raw |= {
            name: own and own.values
            for name, own in (("id", kept.subject), ("cluster", kept.cluster))
        }
        return raw | {
            "time": kept.time, "kind": kept.event * EVENT, "entry": kept.entry,
            "cause": kept.causes_among(table.known_causes()),
            "group": kept.coded_groups(1).codes.astype(int), "stratum": kept.stratum.astype(int),
            "count": count, "weight": count * weight if table.is_weighted else None,
            "weight_squared": count * weight**2,
        }  # fmt: skip


def table_of_owners(records: Records, like: Table, workers: int | None) -> RiskTable:
    """From records put together anew, in which a subject's rows may overlap or now join up."""
    records = spells(records, workers) if records.subject else records
    table = replace(
        build_table(records, workers),
        start_time=like.start_time,
        time_unit=like.time_unit,
        edges=like.edges,
    )
    return RiskTable(with_subjects(table, records) if records.subject else table, records)


def needs_records(table: Table) -> bool:
    return table.has_owners or (table.has_entry and table.is_weighted)


@verified
def risk_table(
    time: ColumnLike, event: ColumnLike = None, group: ColumnLike = None, **options: Unpack[Options]
) -> RiskTable:
    """Count events, censorings and entries per stratum, time and group.

    ``event`` may hold causes, as for ``cumulative_incidence``, and the table then keeps them.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    RiskTable
        Tables add, and any method that needs no further column takes one in place of the columns.

    References
    ----------
    Klein and Moeschberger (2003), Survival Analysis, 2nd ed., Springer, section 7.3.

    Examples
    --------
    >>> import fastsurv as fs
    >>> a = fs.risk_table([1, 3], [1, 1], ["A", "A"])
    >>> b = fs.risk_table([2, 4], [1, 1], ["B", "B"])
    >>> round(fs.logrank(a + b).statistic, 4)
    0.6154
    """
    request = Request.of(risk_table, time, event, group, options)
    return table_of(Dataset(request._replace(keeps_causes=True)))


def table_of(data: Dataset) -> RiskTable:
    keeps = needs_records(data.table) or data.has_subjects
    return RiskTable(data.table, data.distinct_records() if keeps else None)
