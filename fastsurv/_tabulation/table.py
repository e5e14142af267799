"""The table that every method reads. ``_kernels.cells`` describes its arrays."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._kernels import tags
from fastsurv._kernels.cells import Cells
from fastsurv._kernels.grouping import interleave
from fastsurv._kernels.rows import sum_by_group, sum_exits
from fastsurv._records.labels import Levels, encode
from fastsurv._records.records import NOBODY, LeftOut, Records
from fastsurv._records.values import EXACT_INTEGERS, Unit, time_point
from fastsurv._request.causes import ONE_CAUSE, Causes
from fastsurv._runtime.arrays import in_shares, sample
from fastsurv._sources.column import Column
from fastsurv._types import Array, TimeLike

NONE: Array = np.zeros(0)  # an amount of one per cell, or no sampling weights, or a weight of one
_PAIR = Levels(np.arange(2))


class Subjects(NamedTuple):
    """How many subjects there are, when some have several rows."""

    per_group: Array
    per_curve: Array  # for each group and stratum that occur together, in that order
    recur: bool  # whether any has several events
    go_on: bool  # whether any has a row after an event


@dataclass(slots=True, eq=False)
class Table:
    """Cells sorted by stratum and time. Equal cells need not be merged. Never changed in place."""

    time: Array  # float64 or int64
    tag: Array
    starts: Array
    count: Array
    weight: Array
    weight_squared: Array
    groups: Levels
    strata: Levels | None = None
    unit: Unit = None
    has_entry: bool = False
    left_out: LeftOut = NOBODY
    start_time: TimeLike = None  # as it was given
    time_unit: str | None = None  # if it was declared
    edges: tuple[tuple[float, ...], ...] = ()  # of each Cut that made its labels
    common_weight: float = 1.0  # every record's sampling weight, or NaN if they vary
    has_cluster: bool = False
    subjects: Subjects | None = None
    causes: Causes | None = None  # None if there is just the one, or they are not kept

    @property
    def weights_vary(self) -> bool:
        return self.common_weight != self.common_weight

    @property
    def has_owners(self) -> bool:
        """Whether a robust variance must add up rows by cluster or subject."""
        return self.has_cluster or self.subjects is not None

    @property
    def is_dependent(self) -> bool:
        """Rows of a subject with one event at most are as good as independent."""
        return self.has_cluster or (self.subjects is not None and self.subjects.recur)

    @property
    def start(self) -> float:
        """When follow-up begins."""
        given = self.start_time
        return 0 if given is None else time_point("start_time", given, self.unit)

    @property
    def cells(self) -> Cells:
        bits = self.time.view(np.int64)
        return Cells(bits, self.tag, self.starts, self.count, self.weight, self.weight_squared)

    @property
    def is_weighted(self) -> bool:
        return self.weight.size > 0

    @property
    def group(self) -> Array:
        return tags.group_of(self.tag)

    @property
    def is_event(self) -> Array:
        return tags.event_of(self.tag) > 0

    @property
    def is_exit(self) -> Array:
        return tags.step_of(self.tag) > 0

    @property
    def stratum(self) -> Array:
        return segment_of(self.starts)

    @property
    def counts(self) -> Array:
        return self.count if self.count.size else np.ones(self.tag.size)

    @property
    def squares(self) -> Array:
        return self.weight_squared if self.weight_squared.size else self.weight**2

    def mean_weight(self) -> float:
        """Sums of weights are reported in this unit, so that rescaling them changes nothing."""
        if not self.is_weighted:
            return 1.0
        if not self.has_entry:
            return float(self.weight.sum() / (self.count.sum() or self.tag.size))
        size, weight = self.exit_sums()[0].sum(axis=0)[:2]
        return float(weight / size)

    def exit_sums(self, edges: Array | None = None) -> Array:
        """``[data set, group, layer]``, for the cells within ``edges``."""
        edges = self.starts[[0, -1]] if edges is None else edges
        sums = np.zeros((edges.size - 1, len(self.groups), 3))
        sum_exits(self.cells, edges, sums)
        return sums

    def per_group(self, values: Array = NONE) -> Array:
        """``[kind, group]``: the number of records, or the sum over them of a value per cell."""
        sums = np.zeros((3, len(self.groups)))
        sum_by_group(self.cells, values, sums)
        return sums

    def sizes(self) -> tuple[Array, Array]:
        """The records of each group, and its events."""
        censored, events, _ = self.per_group().astype(np.int64)
        return censored + events, events

    def n_subjects(self) -> Array:
        return self.sizes()[0] if self.subjects is None else self.subjects.per_group

    def time_index(self) -> Array:
        """For each cell, the number of its (stratum, time) among the distinct ones."""
        opens = np.append(True, self.time[1:] != self.time[:-1])
        opens[self.starts[:-1]] = True
        return np.cumsum(opens) - 1

    def at(self, cells: Array | slice) -> "Table":
        """The per-cell arrays at ``cells``. The caller sets ``starts`` and the labels."""
        names = ("time", "tag", "count", "weight", "weight_squared")
        picked = {name: own[cells] for name in names if (own := getattr(self, name)).size}
        return replace(self, **picked)

    def take(self, cells: Array) -> "Table":
        """Some cells, given in increasing order. Strata and groups left empty are dropped."""
        table, starts = self.at(cells), np.searchsorted(cells, self.starts)
        occupied, (group, used) = np.flatnonzero(np.diff(starts)), encode(Column(table.group))
        table.tag, table.groups = tags.regrouped(table.tag, group), self.groups.take(used.values)
        table.starts = np.append(starts[occupied], cells.size)
        table.strata = None if self.strata is None else self.strata.take(occupied)
        table.subjects = None
        return table

    def censoring_as_events(self) -> "Table":
        return replace(self, tag=tags.turned(self.tag))

    def relabelled(self, groups: Levels, places: Array) -> "Table":
        """With group g as ``places[g]`` of these groups."""
        same = places.tolist() == list(range(places.size))
        tag = self.tag if same else tags.regrouped(self.tag, places[self.group])
        return replace(self, tag=tag, groups=groups)

    def known_causes(self) -> Causes:
        if self.causes is not None:
            return self.causes
        has_events = tags.event_of(sample(self.tag)).any() or self.is_event.any()
        return ONE_CAUSE if has_events else Causes()

    def recoded(self, causes: Causes | None, places: Array, workers: int | None = 1) -> "Table":
        """With cause c as ``places[c]`` of these causes; or if that is negative, as censoring."""
        if places.tolist() == list(range(places.size)):
            return replace(self, causes=causes)
        tag, places = np.empty_like(self.tag), places.astype(np.int64)
        in_shares(lambda r: tags.recode_causes(self.tag[r], places, tag[r]), tag.size, workers)
        return replace(self, tag=tag, causes=causes)

    def pair(self, first: Array, second: Array) -> "Table":
        """Two increasing runs of cells, as groups 0 and 1. The strata lose their labels."""
        size = first.size + second.size
        chosen, time = np.empty(size, np.int64), np.empty(size, self.time.dtype)
        table = replace(self, time=time, tag=np.empty(size, np.int32), groups=_PAIR, strata=None)
        interleave(self.cells, first, second, chosen, table.cells)
        table.starts = np.unique(np.searchsorted(chosen, self.starts))
        amounts = (own[chosen] if own.size else own for own in self.cells[3:])
        table.count, table.weight, table.weight_squared = amounts
        table.subjects = None
        return table

    def require_groups(self, method: str, exactly_two: bool = False) -> None:
        k = self.groups.values.size
        if k < 2 or (exactly_two and k > 2):
            wanted = "exactly two groups" if exactly_two else "at least two groups"
            shown = ", ".join(map(repr, self.groups.labels()[:5])) + ", ..." * (k > 5)
            raise InputError(f"{method} compares {wanted}, but group has {k}: {shown}")

    def refuse(self, method: str, **remedies: str) -> None:
        """Raise if the table was built with one of the named options, and give the remedy."""
        used = {
            "strata": self.strata is not None,
            "entry": self.has_entry,
            "sample_weight": self.is_weighted,
            "cluster": self.is_dependent,
        }
        for option, remedy in remedies.items():
            if used[option]:
                recurs = option == "cluster" and not self.has_cluster
                name = "an id with several events" if recurs else option
                raise InputError(f"{method} cannot honour {name}; {remedy}")


def described(cells: tuple[Array, ...], groups: Levels, records: Records) -> Table:
    """The table of some records, from its time, tag, starts, count, weight and squares."""
    time, tag, starts, count, weight, squares = cells
    if records.counts is not None and count.sum() >= EXACT_INTEGERS * (
        1 if records.entry is None else 2
    ):
        raise InputError(f"{records.name('counts')} adds up to more than 2**53 records, the limit")
    table = Table(time, tag, starts, count, weight, squares, groups, unit=records.unit)
    table.strata = records.strata.levels if records.strata else None
    table.has_entry, table.left_out = records.entry is not None, records.left_out
    table.has_cluster, table.causes = records.cluster is not None, records.causes
    if records.sample_weight is not None:
        table.common_weight = _common(records.sample_weight, records.skip)
    return table


def with_causes_used(table: Table) -> Table:
    """Without those that only rows which were left out, or censored, had."""
    if (causes := table.causes) is None:
        return table
    for tag in (sample(table.tag), table.tag):
        seen = np.bincount(tags.cause_of(tag), tags.event_of(tag), len(causes.labels)) > 0
        if seen.all():
            return table
    used = causes._replace(labels=tuple(compress(causes.labels, seen)))
    return table.recoded(used, used.places_of(causes))


def _common(weights: Array, skip: Array | None) -> float:
    some = sample(weights, skip)
    if (some != some[0]).any():
        return np.nan
    same = weights == some[0]
    return float(some[0]) if (same if skip is None else same | skip).all() else np.nan


def segment_of(starts: Array) -> Array:
    return np.repeat(np.arange(starts.size - 1), np.diff(starts))


def starts_of(segment: Array, n_segments: int) -> Array:
    return np.append(0, np.cumsum(np.bincount(segment, minlength=n_segments)))


def widened(time: Array) -> Array:
    """Times in the table's type. Adding zero turns -0.0 into 0.0, whose bits sort properly."""
    return np.add(time, 0, dtype=np.float64 if time.dtype.kind == "f" else np.int64)
