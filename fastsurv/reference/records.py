"""The records, read one value at a time, with none of the engine's input code."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv.reference.causes import causes_in_order, causes_of, chosen
from fastsurv.reference.cells import (
    codes_of,
    declared_levels,
    events_of,
    is_missing,
    times_of,
    values_of,
)
from fastsurv.reference.data import NEVER, Data
from fastsurv.reference.derived import (
    Factor,
    between,
    factors_of,
    first_of,
    in_unit,
    is_pair,
    labelled,
)
from fastsurv.reference.where import kept_rows


def read(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    data: Any = None,
    where: Any = None,
    strata: Any = None,
    entry: Any = None,
    counts: Any = None,
    sample_weight: Any = None,
    id: Any = None,
    cluster: Any = None,
    event_value: Any = None,
    censored_value: Any = None,
    cause: Any = None,
    cutoff: Any = None,
    time_unit: str | None = None,
    start_time: Any = None,
    horizon: Any = None,
    timefix: bool = False,
    round_to: Any = None,
    nan_policy: str = "raise",
    also: Sequence[list[Any]] = (),
    takes_causes: bool = False,
    joins: bool = True,
    window: Callable[[Data], Data] | None = None,
) -> Data:
    """Apply the data options. A row with a missing value in ``also`` is incomplete too.

    ``window`` cuts the follow-up down to a calendar period.
    """
    if hasattr(time, "_raw"):
        records = _from_table(time)
        if cause is not None:
            records = _only(records, chosen(records.causes, cause))
        return rescaled(_follow_up(records, None, None, timefix, horizon))
    if isinstance(time, np.ndarray) and time.dtype.names:
        event, time, group = (
            *(time[name] for name in time.dtype.names),
            event if group is None else group,
        )
    given = {"event": event, "counts": counts, "sample_weight": sample_weight}
    column = {name: values_of(value, data) for name, value in given.items() if value is not None}
    cut, excluded = set[int](), set[int]()
    if is_pair(time, data):
        time_unit = time_unit or "days"
        column["time"], cut, excluded = between(time, data, cutoff, time_unit)
    else:
        column["time"] = in_unit(first_of(time, data), time_unit)
    if entry is not None:
        entered = column["entry"] = in_unit(first_of(entry, data), time_unit)
        excluded |= {
            i for i in cut if not is_missing(entered[i]) and entered[i] >= column["time"][i]
        }
    n_rows = len(column["time"])
    if where is not None:
        excluded |= {i for i, is_kept in enumerate(kept_rows(where, data, n_rows)) if not is_kept}
    cells, causes, cause_of = column["event"], [1], [1] * n_rows
    if takes_causes or cause is not None:
        column["event"], cause_of = causes_of(cells, event_value, censored_value)
        causes = causes_in_order(cause_of, cells, declared_levels(event, data)[0])
    else:
        column["event"] = events_of(cells, event_value, censored_value)
    if event_value is not None and censored_value is not None:  # any other code is no value
        column["event"] = [None if own == "?" else own for own in column["event"]]
    given = {"group": group, "strata": strata, "id": id, "cluster": cluster}
    factors = {
        n: factors_of(own, data, n == "strata") for n, own in given.items() if own is not None
    }
    labels = [factor.cells for own in factors.values() for factor in own]
    rows = enumerate(zip(*column.values(), *labels, *also, strict=True))
    complete = [i for i, values in rows if i not in excluded and not any(map(is_missing, values))]
    n_dropped = n_rows - len(excluded) - len(complete)
    if (n_dropped and nan_policy != "omit") or not complete:
        raise InputError("there are missing values, or no records")

    def kept(name: str, default: Any) -> list[Any]:
        return [column[name][i] for i in complete] if name in column else [default] * len(complete)

    times, unit = times_of(kept("time", 0) + (kept("entry", 0) if "entry" in column else []))
    exits, entries = times[: len(complete)], times[len(complete) :]
    if not np.isfinite(times).all() or times.min() < 0 or (entries >= exits[: entries.size]).any():
        raise InputError("times must be finite and not negative, and entries before exits")
    if "?" in kept("event", 0):
        raise InputError("events must be 0 or 1, unless event_value says otherwise")
    count, weight = np.array(kept("counts", 1), float), np.array(kept("sample_weight", 1), float)
    records = Data(
        time=exits,
        event=np.array([column["event"][i] and i not in cut for i in complete], bool),
        entry=entries if entries.size else np.full_like(exits, NEVER),
        group=np.zeros(len(complete), int),
        stratum=np.zeros(len(complete), int),
        count=count,
        w=count * weight,
        q=count * weight**2,
        row=np.array(complete),
        sampling=weight,
        groups=("all",),
        strata=None,
        weighted=sample_weight is not None,
        ordered=[factor.is_ordered for factor in factors.get("group", ())] == [True],
        unit=unit,
        left_out={"n_dropped": n_dropped, "n_excluded": len(excluded)},
        excluded=frozenset(excluded),
    )
    place, records.causes = {own: i for i, own in enumerate(causes)}, tuple(causes)
    records.cause = np.where(records.event, [place.get(cause_of[i], 0) for i in complete], -1)
    records = records if cause is None else _only(records, chosen(causes, cause))
    records = _follow_up(
        records.where(records.w > 0), round_to, start_time, timefix, horizon, window
    )
    records = _only(records, sorted(set(records.cause.tolist()) - {-1}))
    _label(records, factors)
    records.weights_vary = len(set(records.sampling)) > 1
    if id is not None:
        joined = whole_spells(records, also)
        records = joined if joins else records
    return rescaled(records)


def _only(d: Data, places: list[int]) -> Data:
    """With the events of every other cause censored."""
    cause = np.array([places.index(own) if own in places else -1 for own in d.cause.tolist()], int)
    causes = tuple(d.causes[i] for i in places)
    return replace(d, event=d.event & (cause >= 0), cause=cause, causes=causes)


def whole_spells(d: Data, also: Sequence[list[Any]]) -> Data:
    """Join the rows of a subject that only continue one another."""
    kept: list[int] = []
    entry = d.entry.copy()
    for i in np.lexsort((d.time, d.subject)).tolist():
        if kept and d.subject[last := kept[-1]] == d.subject[i]:
            if d.entry[i] < d.time[last]:
                raise InputError("the rows of a subject overlap")
            alike = {
                (d.group[j], d.stratum[j], d.sampling[j], *(own[d.row[j]] for own in also))
                for j in (last, i)
            }
            if d.entry[i] == d.time[last] and not d.event[last] and len(alike) == 1:
                entry[i] = entry[kept.pop()]
        kept.append(i)
    return replace(d, entry=entry).where(np.array(kept))


def _label(d: Data, factors: Mapping[str, list[Factor]]) -> None:
    rows = d.row.tolist()

    def analysed(cells: list[Any]) -> list[Any]:
        """A cell for each record; or for each subject, once for each of its values."""
        if d.subject is not None:
            return [
                cell for _, cell in {(s, cells[i]) for s, i in zip(d.subject, rows, strict=True)}
            ]
        return [cells[i] for i, n in zip(rows, d.count, strict=True) for _ in range(int(n))]

    fields = {"id": "subject", "cluster": "cluster", "group": "group", "strata": "stratum"}
    for name in (name for name in fields if name in factors):
        labels, levels = labelled(factors[name], rows, analysed, name != "strata")
        setattr(d, fields[name], codes_of(labels, levels))
        if name in ("group", "strata"):
            setattr(d, "groups" if name == "group" else name, tuple(levels))


def _follow_up(
    d: Data, round_to: Any, start_time: Any, timefix: bool, horizon: Any, window: Any = None
) -> Data:
    """Move the times as the options ask, then drop the labels that are no longer used."""

    def move(function: Any) -> None:
        d.time = np.array([function(t) for t in d.time.tolist()])
        d.entry = np.array([NEVER if t == NEVER else function(t) for t in d.entry.tolist()])

    if round_to is not None:
        step = d.number(round_to)
        near = Fraction(step).limit_denominator(10**9)
        top, bottom = near.as_integer_ratio() if float(near) == step else (step, 1)
        move(lambda t: math.floor(t * bottom / top + 0.5) * top / bottom)
    d = d if window is None else window(d)
    if start_time is not None:
        start = d.start = d.number(start_time)
        d.left_out["n_excluded"] += int(d.count[d.time <= start].sum())
        d = d.where(d.time > start)
        if not d.time.size:
            raise InputError("every record ends by start_time")
        start = int(start) if start % 1 == 0 and d.time.dtype.kind == "i" else start
        d.entry = np.array([NEVER if t == NEVER else max(t, start) for t in d.entry.tolist()])
    if timefix:
        distinct = sorted({*d.time.tolist(), *d.entry.tolist()} - {NEVER})
        tolerance, mean = math.sqrt(2.0**-52), math.fsum(distinct) / len(distinct)
        merged = {distinct[0]: distinct[0]}
        for before, t in zip(distinct, distinct[1:], strict=False):  # noqa: RUF007
            tied = t - before <= tolerance or (t - before) / mean <= tolerance
            merged[t] = merged[before] if tied else t
        move(merged.__getitem__)
    if horizon is not None:
        end = d.number(horizon)
        d.left_out["n_dropped"] += int(d.count[d.entry >= end].sum())
        d = d.where(d.entry < end)
        d.event = d.event & (d.time <= end)
        d.time = np.array([min(t, end) for t in d.time.tolist()])
    used, d.group = np.unique(d.group, return_inverse=True)
    d.groups = tuple(d.groups[g] for g in used)
    used, d.stratum = np.unique(d.stratum, return_inverse=True)
    d.strata = None if d.strata is None else tuple(d.strata[s] for s in used)
    return d


def rescaled(d: Data) -> Data:
    mean_weight = math.fsum(d.w) / d.count.sum()
    return replace(d, w=d.w / mean_weight, q=d.q / mean_weight**2)


def _from_table(table: Any) -> Data:
    raw = table._raw()
    time, count, weighted = raw["time"], raw["count"], raw["weight"] is not None
    cells = Data(
        time=time,
        event=raw["kind"] == 1,
        entry=np.full_like(time, NEVER) if raw["entry"] is None else raw["entry"],
        group=raw["group"],
        stratum=raw["stratum"],
        count=count,
        w=raw["weight"] if weighted else count,
        q=raw["weight_squared"] if weighted else count,
        row=np.arange(time.size),
        groups=table.groups,
        strata=table.strata,
        weighted=weighted,
        ordered=raw["ordered"],
        unit=raw["unit"],
        left_out={"n_dropped": table.n_dropped, "n_excluded": table.n_excluded},
        start=raw["start"],
        causes=table.causes,
        cause=np.where(raw["kind"] == 1, raw["cause"].astype(int), -1),
        weights_vary=raw["weights_vary"],
        **{
            field: np.unique(raw[name], return_inverse=True)[1]
            for field, name in (("subject", "id"), ("cluster", "cluster"))
            if raw.get(name) is not None
        },
    )
    entering = raw["kind"] == 2
    if not entering.any():
        return cells
    # A table does not say who entered when. Any valid pairing gives the same risk sets, so the
    # latest entry of a group goes with its latest exit, and so on.
    pairs = []
    for own in cells.split(cells.stratum * len(cells.groups) + cells.group):
        entries = [[time[i], count[i]] for i in own.row if entering[i]]
        for i in own.row[~entering[own.row]][::-1]:
            left = count[i]
            while left:
                entry, taken = (
                    (entries[-1][0], min(left, entries[-1][1])) if entries else (NEVER, left)
                )
                pairs.append((i, entry, taken))
                left -= taken
                if entries:
                    entries[-1][1] -= taken
                    if not entries[-1][1]:
                        entries.pop()
    rows, entry, taken = map(np.array, zip(*pairs, strict=True))
    return replace(cells.where(rows), entry=entry, count=taken, w=taken, q=taken)
