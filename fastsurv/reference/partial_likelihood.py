"""The partial likelihood, a term for each event, in extended precision.

The l-th of d tied events meets a risk set in which, by Efron's rule, each of those d weighs
1 - l/d. By Fine and Gray's, a record that had another cause at T weighs G(t-) / G(T-) ever after.
"""

from functools import cached_property
from typing import Any

import numpy as np

from fastsurv._types import Array
from fastsurv.reference.data import Data
from fastsurv.reference.long_sums import places

Long = np.longdouble


def _column(values: Array, like: Array) -> Array:
    return values.reshape(-1, *[1] * (like.ndim - 1))


def sum_from(key: Array, values: Array, points: Array, side: Any = "left") -> Array:
    """For each point, the sum of the values whose key is at it or later; or if "right", later."""
    order = np.argsort(key, kind="stable")
    later = np.cumsum(values[order][::-1], axis=0, dtype=Long)[::-1]
    later = np.concatenate([later, np.zeros((1, *values.shape[1:]), Long)])
    return later[np.searchsorted(key[order], points, side)]


def sum_until(key: Array, values: Array, points: Array, side: Any = "right") -> Array:
    """The same for keys at the point or earlier; or if "left", earlier."""
    return sum_from(-key, values, -points, "left" if side == "right" else "right")


class Stratum:
    def __init__(
        self, data: Data, rows: Array, died: Array, is_efron: bool, has_rivals: bool
    ) -> None:
        own = self.data = data.where(rows)
        self.rows, self.died = rows, died[rows]
        self.rival = own.event & ~self.died & has_rivals
        times, self.which = np.unique(own.time[self.died], return_inverse=True)
        ties, weight = (
            np.bincount(self.which, v[self.died], times.size) for v in (own.count, own.w)
        )
        steps = ties if is_efron else np.ones(times.size)
        known = {d: places(int(d)) for d in set(steps.tolist())}
        each = [known[d] for d in steps.tolist()]
        self.j = np.repeat(np.arange(times.size), [x.size for x, _ in each]).astype(int)
        self.gone, self.part = (
            np.concatenate([[], *(pair[i] for pair in each)]) / steps[self.j] for i in (0, 1)
        )
        self.time, self.weight, self.n_times = times[self.j], weight[self.j] * self.part, times.size

    @cached_property
    def censoring(self) -> tuple[Array, Array, Array]:
        """The times of censoring, its hazard, and the weight at risk."""
        own, lost = self.data, ~self.data.event
        times, which = np.unique(own.time[lost], return_inverse=True)
        at_risk = sum_from(own.time, own.w, times)
        return times, np.bincount(which, own.w[lost], times.size) / at_risk, at_risk

    def uncensored(self, points: Array) -> Array:
        """G(t-)."""
        times, hazard, _ = self.censoring
        return np.append(1, np.cumprod(1 - hazard))[np.searchsorted(times, points)]

    def by_time(self, index: Array, values: Array) -> Array:
        out = np.zeros((self.n_times, *values.shape[1:]), Long)
        np.add.at(out, index, values)
        return out

    def in_risk_sets(self, values: Array) -> Array:
        """For each term, the weighted sum of a value of the records."""
        own, values = self.data, values * _column(self.data.w, values)
        found = sum_from(own.time, values, self.time) - sum_from(own.entry, values, self.time)
        found -= _column(self.gone, values) * self.by_time(self.which, values[self.died])[self.j]
        if self.rival.any():
            stay = values[self.rival] / _column(self.uncensored(own.time[self.rival]), values)
            stay = sum_until(own.time[self.rival], stay, self.time, "left")
            found += stay * _column(self.uncensored(self.time), values)
        return found

    def while_at_risk(self, values: Array) -> Array:
        """For each record, the sum of a value of the terms, times its place in their risk sets."""
        own = self.data
        found = sum_until(self.time, values, own.time) - sum_until(self.time, values, own.entry)
        found[self.died] -= self.by_time(self.j, values * _column(self.gone, values))[self.which]
        if self.rival.any():
            later = values * _column(self.uncensored(self.time), values)
            later = sum_from(self.time, later, own.time[self.rival], "right")
            found[self.rival] += later / _column(self.uncensored(own.time[self.rival]), values)
        return found

    def at_own_event(self, values: Array) -> Array:
        """For each record with an event, the mean of a value over the terms of its time."""
        found = np.zeros((self.died.size, *values.shape[1:]), Long)
        found[self.died] = self.by_time(self.j, values * _column(self.part, values))[self.which]
        return found


class Evaluated:
    """One stratum at some β."""

    def __init__(self, stratum: Stratum, x: Array, predictor: Array) -> None:
        self.stratum, self.x = stratum, x[stratum.rows].astype(Long)
        self.origin, linear = np.median(self.x, axis=0), predictor[stratum.rows].astype(Long)
        self.x -= self.origin
        self.level = np.median(linear)
        self.risk = np.exp(linear - self.level)
        self.total = stratum.in_risk_sets(self.risk)
        self.mean = stratum.in_risk_sets(self.risk[:, None] * self.x) / self.total[:, None]
        self.hazard = stratum.weight / self.total
        self.loglik = stratum.data.w * stratum.died @ (
            linear - self.level
        ) - stratum.weight @ np.log(self.total)

    def score(self, factor: Any = 1) -> Array:
        own = self.stratum
        observed = own.data.w * own.at_own_event(factor * np.ones(own.j.size)) @ self.x
        return (observed - (own.weight * factor) @ self.mean).astype(float)

    def information(self, factor: Any = 1) -> Array:
        """Σ over the terms, of the covariance of x in the risk set."""
        weight, p = self.stratum.weight * factor, self.x.shape[1]
        found = np.zeros((p, p))
        for a in range(p):
            second = self.stratum.in_risk_sets((self.risk * self.x[:, a])[:, None] * self.x[:, a:])
            spread = second / self.total[:, None] - self.mean[:, a, None] * self.mean[:, a:]
            found[a, a:] = found[a:, a] = weight @ spread
        return found

    def gross(self) -> Array:
        return (self.stratum.data.w * self.expected() @ self.x**2).astype(float)

    def expected(self) -> Array:
        return self.risk * self.stratum.while_at_risk(self.hazard)

    def influence(self, x: Array, mean: Array, factor: Any = 1) -> Array:
        """``[record, column]``: ∫ factor (x - mean) dM, and its part through the censoring."""
        own, factor = self.stratum, factor * np.ones(self.total.size)
        hazard, weighted = self.hazard * factor, mean * (self.hazard * factor)[:, None]
        found = x * own.at_own_event(factor)[:, None] - own.at_own_event(mean * factor[:, None])
        found -= self.risk[:, None] * (
            x * own.while_at_risk(hazard)[:, None] - own.while_at_risk(weighted)
        )
        if own.rival.any():
            times, lost, at_risk = own.censoring
            left, stay = own.data.time[own.rival], own.uncensored(own.time)
            amount = (own.data.w * self.risk)[own.rival] / own.uncensored(left)
            q = sum_until(left, amount[:, None] * x[own.rival], times, "left")
            q *= sum_from(own.time, stay * hazard, times)[:, None]
            q -= sum_until(left, amount, times, "left")[:, None] * sum_from(
                own.time, stay[:, None] * weighted, times
            )
            q /= at_risk[:, None]
            found -= sum_until(times, q * lost[:, None], own.data.time)
            found[~own.data.event] += q[np.searchsorted(times, own.data.time[~own.data.event])]
        return found.astype(float)

    def residuals(self, factor: Any = 1) -> Array:
        return self.influence(self.x, self.mean, factor)
