"""Standard populations, and averaging a group's age bands by one."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, check_choice
from fastsurv._passes.curves import Curves
from fastsurv._records.bands import band_labels
from fastsurv._request import Request
from fastsurv._request.roles import members
from fastsurv._specs import MAX_BANDS, Cut
from fastsurv._types import Array, ColumnLike, Label

# Corazziari, Quinn and Capocaccia (2004), European Journal of Cancer 40, 2307-2316.
_ICSS_AGES = (15, 45, 55, 65, 75)
ICSS = {"icss1": (7, 12, 23, 29, 29), "icss2": (28, 17, 21, 20, 14), "icss3": (60, 10, 10, 10, 10)}


class Standard(NamedTuple):
    name: str
    ages: tuple[float, ...]  # at which each band starts
    shares: tuple[float, ...]

    @classmethod
    def of(cls, given: Any) -> "Standard":
        name = "custom"
        if isinstance(given, str):
            check_choice("standard", name := given.lower().replace("-", "").replace(" ", ""), ICSS)
            given = dict(zip(_ICSS_AGES, ICSS[name], strict=True))
        pairs = list(given.items()) if isinstance(given, Mapping) or hasattr(given, "items") else []
        if not (
            1 < len({age for age, _ in pairs}) == len(pairs) <= MAX_BANDS
            and all(isinstance(v, Real) and 0 <= float(v) < math.inf for own in pairs for v in own)
            and all(weight for _, weight in pairs)
        ):
            raise InputError(
                'standard must be "icss1", "icss2" or "icss3", or map the first age of each of '
                f"several bands to a weight above 0, as in {{0: 0.4, 65: 0.6}}, not {given!r:.200}"
            )
        ages, weights = np.array(sorted(pairs), float).T
        return cls(name, tuple(ages.tolist()), tuple((weights / weights.sum()).tolist()))

    @property
    def labels(self) -> list[str]:
        return band_labels(self.ages[1:])

    def stratifying(self, request: Request, age: ColumnLike) -> Request:
        """With the band as a last column of strata."""
        roles = request.roles()
        role = f"strata[{len(members(roles.columns, 'strata'))}]"
        columns, cuts = {**roles.columns, role: age}, {**roles.cuts, role: Cut(age, self.ages[1:])}
        return request._replace(resolved=roles._replace(columns=columns, cuts=cuts))


class Pooled(NamedTuple):
    curves: Curves  # without the bands, and fit only for counting
    labels: tuple[Label, ...]
    bands: Array  # [curve, band]: the banded curve, or -1 if it has no records


def pooled(banded: Curves, standard: Standard) -> Pooled:
    found: dict[Label, list[int]] = {}
    label: Any
    for c, label in enumerate(banded.labels()):
        group, strata = label
        *others, band = strata if isinstance(strata, tuple) else (strata,)
        key = (group, tuple(others) if others[1:] else others[0]) if others else group
        found.setdefault(key, [-1] * len(standard.ages))[standard.labels.index(band)] = c
    members_of = [[c for c in own if c >= 0] for own in found.values()]
    parts = [_added(banded, own) for own in members_of]
    time, at_risk, events, censored = map(np.concatenate, zip(*parts, strict=True))
    n, n_events = (
        np.array([v[own].sum() for own in members_of]) for v in (banded.n, banded.n_events)
    )
    firsts = [own[0] for own in members_of]
    curves = replace(
        banded,
        group=banded.group[firsts],
        stratum=banded.stratum[firsts],
        starts=np.cumsum([0, *(own[0].size for own in parts)]),
        time=time,
        at_risk=at_risk,
        events=events,
        censored=censored,
        n=n,
        n_events=n_events,
    )
    return Pooled(curves, tuple(found), np.array(list(found.values())))


def _added(banded: Curves, curves: list[int]) -> tuple[Array, ...]:
    """The times, numbers at risk, events and censorings of several curves together."""
    rows = np.concatenate([np.arange(banded.starts[c], banded.starts[c + 1]) for c in curves])
    rows = rows[np.argsort(banded.time[rows], kind="stable")]
    time = banded.time[rows]
    firsts = np.flatnonzero(np.append(True, time[1:] != time[:-1]))
    following = np.append(banded.at_risk, 0)[rows + 1] * ~np.isin(rows + 1, banded.starts)
    each = banded.at_risk[rows] - following, banded.events[rows], banded.censored[rows]
    leaving, events, censored = (np.add.reduceat(own, firsts) for own in each)
    return time[firsts], np.maximum(np.cumsum(leaving[::-1])[::-1], 0), events, censored
