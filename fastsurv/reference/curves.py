"""Kaplan-Meier and Nelson-Aalen, a time at a time."""

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import integrate, optimize, stats

from fastsurv._types import Array
from fastsurv.reference.data import Data, Result
from fastsurv.reference.records import read
from fastsurv.reference.risk_sets import at_risk, exactly_at
from fastsurv.reference.robust import while_at_risk
from fastsurv.reference.tails import WALD, contrasts, with_test_slack

TOLERANCE = 1e-10
_BITS = 150


def _whole(values: Array) -> list[int]:
    """In units of 2 ** -_BITS, so that Python's integers can add and cancel them exactly."""
    return list(map(int, np.ldexp(values, _BITS).tolist()))


def limits(s: float, margin: float, conf_type: str) -> tuple[float, float]:
    """Limits for S, where ``margin`` is a critical value times the standard error of S."""
    if not 0 < s < 1:
        return (1.0, 1.0) if s == 1 else (math.nan, math.nan)
    if conf_type == "plain":
        return max(s - margin, 0), min(s + margin, 1)
    if conf_type == "log":
        return s * math.exp(-margin / s), min(s * math.exp(min(margin / s, 700)), 1)
    shift = min(margin / abs(s * math.log(s)), 700)
    return s ** math.exp(shift), s ** math.exp(-shift)


class Curve:
    """One group's risk sets at each time that anyone leaves, and the estimates there."""

    def __init__(self, data: Data, by_owner: bool = False) -> None:
        self.data, self.time = data, np.unique(data.time)
        self.by_owner, self.is_robust = by_owner, by_owner or data.weighted
        self.at_risk = at_risk(data, data.w, self.time)
        self.events = exactly_at(data.time, data.w * data.event, self.time)
        self.censored = exactly_at(data.time, data.w * ~data.event, self.time)
        nobody_left = at_risk(data, data.count, self.time) == exactly_at(
            data.time, data.count * data.event, self.time
        )
        self.hazard = np.where(nobody_left, 1, self.events / self.at_risk)
        self.survivors = np.where(nobody_left, np.inf, self.at_risk - self.events)  # as a divisor
        self.survival = np.cumprod(1 - self.hazard)
        self.values: dict[str, Array] = {}

    def variance(self, slope: Array) -> Array:
        """The variance, up to each time, of a sum that gains ``slope`` per extra event there.

        It is Σ influence² over owners, or else over records. An influence is what it was after the
        last exit or entry, less the weight at risk times the hazard since. So each stretch adds
        a quadratic in the hazard.
        """
        data = self.data
        w, jumps = _whole(data.w if self.by_owner else np.sqrt(data.q)), _whole(slope)
        drift = [0, *itertools.accumulate(_whole(slope * self.hazard))]
        leave, enter = (
            np.searchsorted(self.time, t, "right").tolist() for t in (data.time, data.entry)
        )
        changes = [[0] * (len(drift) + 1) for _ in range(3)]
        for rows in (
            data.split_rows(data.owner) if self.by_owner else np.arange(len(w))[:, None].tolist()
        ):
            moves = [(enter[i], w[i], 0) for i in rows]
            moves += [
                (leave[i], -w[i], jumps[leave[i] - 1] * w[i] if data.event[i] else 0) for i in rows
            ]
            constant = weight = 0
            for (place, step, jump), (until, _, _) in itertools.pairwise(
                [*sorted(moves), (-1, 0, 0)]
            ):
                constant, weight = constant + jump + step * drift[place], weight + step
                for own, term in zip(
                    changes, (constant**2, -2 * constant * weight, weight**2), strict=True
                ):
                    own[place] += term
                    own[until] -= term
        totals = zip(*map(itertools.accumulate, changes), drift, strict=False)
        found = np.array([(a + b * g + c * g * g) / 2 ** (4 * _BITS) for a, b, c, g in totals])[1:]
        apart = np.cumsum(slope**2 * exactly_at(data.time, data.q * data.event, self.time))
        return found * (found > 1e-24 * apart)  # the slopes' own round-off is no variance

    def influence(self, loss: Array) -> dict[int, float]:
        """Of each owner, on what has the slope ``loss`` in each time's log(1 - hazard)."""
        data, slope = self.data, loss / self.survivors
        own = data.event * slope[np.searchsorted(self.time, data.time)]
        own -= while_at_risk(data, self.time, slope * self.hazard)
        return dict(enumerate(np.bincount(data.owner, data.w * own)))

    def covariance(self, loss: Array, other: "Curve", its_loss: Array) -> float:
        if not self.by_owner:
            return 0.0
        theirs = other.influence(its_loss)
        return math.fsum(v * theirs.get(owner, 0) for owner, v in self.influence(loss).items())

    def greenwood(self, loss: Any = 1.0) -> Array:
        if self.is_robust:
            return self.variance(loss / self.survivors)
        return np.cumsum(loss**2 * self.hazard / self.survivors)

    def survival_at(self, t: Any) -> Any:
        return np.append(1, self.survival)[np.searchsorted(self.time, t, "right")]

    def area(self, tau: float, after: float = -1) -> tuple[float, float]:
        """∫ S up to tau, and its variance; from 0, or given survival until ``after``."""
        later = self.area_to_come(tau) * (self.time > after)
        first = np.append(self.time[self.time > after], tau).min()
        head = self.survival_at(after) * (first - max(after, 0))
        return head + later.max(), self.greenwood(later)[-1]

    def area_to_come(self, tau: float) -> Array:
        pieces = self.survival * np.diff(np.append(self.time, tau).clip(None, tau))
        return np.cumsum(pieces[::-1])[::-1]

    def falls_to(self, curve: Array, level: float, rule: str = "midpoint") -> float:
        reached, passed = (
            self.time[curve <= level + TOLERANCE],
            self.time[curve < level - TOLERANCE],
        )
        if not (passed if rule == "below" else reached).size:
            return math.nan
        end = passed[0] if passed.size else self.time[-1]
        return {
            "midpoint": (float(reached[0]) + float(end)) / 2,
            "at-or-below": reached[0],
            "below": end,
        }[rule]


def curves_of(data: Data) -> dict[Any, Curve]:
    found, by_owner = {}, data.is_dependent or (data.weighted and data.owner is not None)
    for own in data.split(data.group * (data.stratum.max() + 1) + data.stratum):
        label = data.groups[own.group[0]]
        found[label if data.strata is None else (label, data.strata[own.stratum[0]])] = Curve(
            own, by_owner
        )
    return found


def table_of(rows: list[dict[str, Any]], names: tuple[str, ...], data: Data, **more: Any) -> Result:
    columns = {name: [row[name] for row in rows] for name in names}
    arrays = {
        name: v if name in ("group", "cause") else np.array(v, float) for name, v in columns.items()
    }
    return Result(**arrays, unit=data.unit, rtol=data.rtol, **more)


class Curves(Result):
    """The long form of several curves."""

    def __init__(
        self, curves: dict[Any, Curve], conf_type: str, conf_level: float, at: Any = None
    ) -> None:
        self.curves, self.conf_type, self.conf_level = curves, conf_type, conf_level
        self.data = next(iter(curves.values())).data
        self.z = stats.norm.ppf((1 + conf_level) / 2)
        self.groups, self.unit = tuple(curves), self.data.unit
        vars(self).update(self.data.left_out)
        self.n = [c.data.n_subjects().sum() for c in curves.values()]
        self.n_events = [c.data.count @ c.data.event for c in curves.values()]
        parts = [self._columns(curve, at) for curve in curves.values()]
        vars(self).update(
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        )
        self.group = [g for g, part in zip(curves, parts, strict=True) for _ in part["time"]]
        noise = (
            1e-7 if next(iter(curves.values())).is_robust else 1e-12
        )  # the root of a sum that can cancel
        self.data = max((c.data for c in curves.values()), key=lambda own: own.rtol)
        self.noise, self.rtol = noise, self.data.rtol
        error = noise + self.data.error_slack(self.std_error)
        self.slack = {"std_error": error, "lower": 2 * error, "upper": 2 * error, "survival": 1e-14}

    @staticmethod
    def _columns(c: Curve, times: Array | None) -> dict[str, Array]:
        if times is None:
            return {
                "time": c.time,
                "at_risk": c.at_risk,
                "events": c.events,
                "censored": c.censored,
            } | c.values
        start = c.data.start or 0
        entering = c.data.w[c.data.entry == start].sum() * (times == start)
        present = (at_risk(c.data, c.data.w, times) + entering) * (times >= start)
        columns = {"time": times, "at_risk": present}
        ranking = sorted(range(times.size), key=lambda i: times[i])
        since = np.empty(times.size)
        since[ranking] = np.append(-1, times[ranking])[:-1]
        for name in ("events", "censored"):
            spans = [(c.time > a) & (c.time <= b) for a, b in zip(since, times, strict=True)]
            columns[name] = np.array([getattr(c, name)[span].sum() for span in spans])
        is_hazard = "hazard" in c.values
        for name, values in c.values.items():
            start = name == "survival" or (name in ("lower", "upper") and not is_hazard)
            read = np.append(float(start), values)[np.searchsorted(c.time, times, "right")]
            read = read * np.isin(times, c.time) if name == "hazard" else read
            columns[name] = np.where(
                (times > c.time[-1]) & (c.values["survival"][-1] > 0), np.nan, read
            )
        return columns

    def __getitem__(self, label: Any) -> "Curves":
        return Curves({label: self.curves[label]}, self.conf_type, self.conf_level)

    def at(self, times: Any) -> "Curves":
        return Curves(
            self.curves, self.conf_type, self.conf_level, np.atleast_1d(self.data.number(times))
        )

    def quantile(self, p: Any = 0.5, *, rule: str = "midpoint", epsilon: float = 0.05) -> Result:
        rows = []
        for label, c in self.curves.items():
            for share in np.atleast_1d(p):
                level, s = 1 - share, c.survival
                row = {name: c.falls_to(c.values[name], level, rule) for name in ("lower", "upper")}
                estimate, error = c.falls_to(s, level, rule), math.nan
                above = np.flatnonzero((c.events > 0) & (s >= level + epsilon - TOLERANCE))
                below = np.flatnonzero((c.events > 0) & (s <= level - epsilon + TOLERANCE))
                if above.size and below.size and not math.isnan(estimate):
                    density = (s[above[-1]] - s[below[0]]) / (c.time[below[0]] - c.time[above[-1]])
                    error = c.values["std_error"][c.time <= estimate][-1] / density
                row |= {"group": label, "p": share, "estimate": estimate, "std_error": error}
                rows.append(
                    row
                    | {
                        "normal_lower": estimate - self.z * error,
                        "normal_upper": estimate + self.z * error,
                    }
                )
        noise = dict.fromkeys(("std_error", "normal_lower", "normal_upper"), self._time_noise())
        return table_of(rows, tuple(rows[0]), self.data, slack=noise)

    def compare(self, times: Any, *, baseline: Any = None) -> Result:
        baseline, found, noise = self.data.groups[0] if baseline is None else baseline, [], []
        for label, c in self.curves.items():
            base = self.curves[baseline if self.data.strata is None else (baseline, label[1])]
            for t in np.atleast_1d(self.data.number(times)) if c is not base else ():
                read = [self._columns(own, np.array([t])) for own in (c, base)]
                a, b = ((own["survival"][0], own["std_error"][0] ** 2) for own in read)
                noise.append(sum(self.data.error_slack(np.sqrt(v)) / (s or 1) for s, v in (a, b)))
                shared = a[0] * b[0] * c.covariance(c.time <= t, base, base.time <= t)
                found.append(
                    [row | {"group": label, "time": t} for row in contrasts(a, b, shared, self.z)]
                )
        slack = dict.fromkeys(WALD[:4], 10 * (self.noise + self.rtol) + 3 * np.array(noise))
        gaps, ratios = (
            with_test_slack(table_of(list(rows), ("group", "time", *WALD), self.data, slack=slack))
            for rows in zip(*found, strict=True)
        )
        for name in ("lower", "upper"):  # they are symmetric in logarithms
            ratios.slack[name] = slack[name] * np.nan_to_num(1 + getattr(ratios, name), posinf=0)
        return Result(baseline=baseline, difference=gaps, ratio=ratios, conf_level=self.conf_level)

    def median_follow_up(self) -> Result:
        rows = []
        for label, c in self.curves.items():
            turned = Curve(replace(c.data, event=~c.data.event))
            levels = {"estimate": 0.5, "q25": 0.75, "q75": 0.25}
            rows.append({name: turned.falls_to(turned.survival, s) for name, s in levels.items()})
            rows[-1]["group"] = label
        return table_of(rows, tuple(rows[0]), self.data)

    def _time_noise(self) -> float:
        return 10 * (self.noise + self.rtol) * max(float(c.time[-1]) for c in self.curves.values())

    def mean_residual_life(self, times: Any, *, tau: Any = None) -> Result:
        end = (
            min(c.time[-1] for c in self.curves.values()) if tau is None else self.data.number(tau)
        )
        rows = []
        for label, c in self.curves.items():
            for t in np.atleast_1d(self.data.number(times)):
                (area, variance), alive = c.area(end, t), c.survival_at(t) or math.nan
                mean, error = area / alive, math.sqrt(variance) / alive
                row = {"group": label, "time": t, "estimate": mean, "std_error": error}
                rows.append(row | {"lower": mean - self.z * error, "upper": mean + self.z * error})
        noise = dict.fromkeys(("std_error", "lower", "upper"), self._time_noise())
        return table_of(rows, tuple(rows[0]), self.data, slack=noise)

    def bands(self, kind: str = "hall-wellner", *, start: Any = None, end: Any = None) -> Result:
        first = 0 if start is None else self.data.number(start)
        last = math.inf if end is None else self.data.number(end)
        rows = []
        for label, c in self.curves.items():
            kept = (c.events > 0) & (c.survival > 0) & (c.time >= first) & (c.time <= last)
            if kind == "equal-precision" and start is None:
                inner, left = (
                    kept & (np.cumsum(c.events) >= 10),
                    (c.at_risk - c.events) * (c.events > 0),
                )
                if end is None:
                    inner &= np.cumsum(left[::-1] >= 5)[::-1] > 0
                kept = inner if inner.any() else kept
            if not kept.any():
                continue
            n, variance = c.data.count.sum(), c.greenwood()[kept]
            a, b = (n * v / (1 + n * v) for v in variance[[0, -1]])
            value = _critical_value(kind, a, b, self.conf_level)
            for t, s, v in zip(c.time[kept], c.survival[kept], variance, strict=True):
                width = (1 + n * v) / math.sqrt(n) if kind == "hall-wellner" else math.sqrt(v)
                lower, upper = limits(s, value * width * s, self.conf_type)
                rows.append(
                    {
                        "group": label,
                        "time": t,
                        "survival": s,
                        "lower": lower,
                        "upper": upper,
                        "critical_value": value,
                    }
                )
        names = ("group", "time", "survival", "lower", "upper", "critical_value")
        return table_of(rows, names, self.data, slack=dict.fromkeys(names[3:], 1e-5))


def _critical_value(kind: str, a: float, b: float, level: float) -> float:
    def equal_precision(c: float) -> float:
        return 1 - stats.norm.pdf(c) * (4 / c + (c - 1 / c) * math.log(b * (1 - a) / (a * (1 - b))))

    def hall_wellner(c: float) -> float:
        """Brownian motion killed at ±c, expanded in cosines, between free motion on either side."""
        frequency = (
            (2 * np.arange(min(int(3 * c / math.sqrt(b - a)) + 2, 2000)) + 1) * math.pi / (2 * c)
        )

        def projection(variance: float) -> Array:
            x = np.linspace(0, min(c, 9 * math.sqrt(variance)), 4001)
            return 2 * integrate.simpson(
                stats.norm.pdf(x, 0, math.sqrt(variance)) * np.cos(np.outer(frequency, x)), x=x
            )

        modes = np.exp(-(frequency**2) * (b - a) / 2) * projection(a) * projection(1 - b)
        return math.sqrt(2 * math.pi) * modes.sum() / c

    if kind == "equal-precision":
        return optimize.brentq(lambda c: equal_precision(c) - level, 1, 40)
    if a == b:
        return stats.norm.ppf((1 + level) / 2) * math.sqrt(a * (1 - a))
    return optimize.brentq(lambda c: hall_wellner(c) - level, 1e-4, 8 * math.sqrt(min(b, 0.25)))


def kaplan_meier(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    conf_type: str = "log-log",
    conf_level: float = 0.95,
    **options: Any,
) -> Curves:
    curves, z = curves_of(read(time, event, group, **options)), stats.norm.ppf((1 + conf_level) / 2)
    for c in curves.values():
        error = np.where(c.survival > 0, c.survival * np.sqrt(c.greenwood()), np.nan)
        pairs = [
            limits(s, z * e, conf_type)
            for s, e in zip(c.survival.tolist(), error.tolist(), strict=True)
        ]
        lower, upper = np.array(pairs).T
        c.values = {"survival": c.survival, "std_error": error, "lower": lower, "upper": upper}
    return Curves(curves, conf_type, conf_level)


def nelson_aalen(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    conf_type: str = "log",
    conf_level: float = 0.95,
    **options: Any,
) -> Curves:
    curves, z = curves_of(read(time, event, group, **options)), stats.norm.ppf((1 + conf_level) / 2)
    for c in curves.values():
        total = np.cumsum(c.hazard)
        error = np.sqrt(
            c.variance(1 / c.at_risk) if c.is_robust else np.cumsum(c.events / c.at_risk**2)
        )
        c.values = {
            "hazard": c.hazard,
            "cumulative_hazard": total,
            "survival": np.exp(-total),
            "std_error": error,
        }
        shift = np.divide(z * error, total, out=np.zeros(total.size), where=total > 0)
        if conf_type == "log":
            c.values |= {"lower": total * np.exp(-shift), "upper": total * np.exp(shift)}
        else:
            c.values |= {"lower": np.maximum(total * (1 - shift), 0), "upper": total * (1 + shift)}
    return Curves(curves, conf_type, conf_level)
