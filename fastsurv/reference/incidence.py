"""Aalen-Johansen curves, with their variances written out as sums over the event times."""

import math
from typing import Any

import numpy as np
from scipy import stats

from fastsurv._errors import InputError
from fastsurv._types import Array
from fastsurv.reference.causes import chosen
from fastsurv.reference.curves import Curve, Curves, curves_of, limits, table_of
from fastsurv.reference.data import Data, Result
from fastsurv.reference.records import read
from fastsurv.reference.risk_sets import exactly_at
from fastsurv.reference.tails import WALD, contrasts, with_test_slack

_LEVELS = ("incidence", "std_error", "lower", "upper")


class Incidence:
    """One cause in one group. Arrays have an element for each time of the all-cause curve."""

    def __init__(self, curve: Curve, cause: int, is_aalen: bool = False) -> None:
        self.curve, self.is_aalen, data = curve, is_aalen, curve.data
        self.is_own = data.event & (data.cause == cause)
        self.events = exactly_at(data.time, data.w * self.is_own, curve.time)
        self.others = exactly_at(data.time, data.w * (data.event & ~self.is_own), curve.time)
        self.before = np.append(1, curve.survival[:-1]).astype(np.longdouble)
        self.jumps = self.before * self.events / curve.at_risk
        self.value = np.cumsum(self.jumps).astype(float)
        self.is_all = (curve.survival == 0) & (np.cumsum(self.before * self.others) == 0)
        self.value[self.is_all] = 1
        self.rows = np.union1d(np.flatnonzero(self.events), [curve.time.size - 1])
        self.ends = [np.searchsorted(curve.time, t, "right") for t in (data.time, data.entry)]

    def terms(self, gain: Any) -> tuple[Array, Array, Array]:
        """The variance of Σ gain dF is Σ (a x² - 2 b x + c), with x the part still to come."""
        n, d, size = self.curve.at_risk.astype(np.longdouble), self.events, gain * self.before
        if not self.is_aalen:
            return (
                self.curve.hazard / self.curve.survivors,
                size * d / n**2,
                size**2 * d * (n - d) / n**3,
            )
        own, other = (
            e / n**2 * np.where(e > 1, 1 - (e - 1) / np.maximum(n - 1, 1), 1)
            for e in (d, self.others)
        )
        rise = n / self.curve.survivors  # S(t-) / S(t), or 0 where the curve ends
        return (own + other) * rise**2, size * own * rise, size**2 * own

    def influences(self, gain: Any) -> Array:
        """Of each record or owner on Σ gain dF, by the derivative in its weight."""
        c, data, (leave, enter) = self.curve, self.curve.data, self.ends
        rise = gain * self.jumps
        loss = np.append(np.cumsum(rise[::-1])[-2::-1], 0) / c.survivors
        direct = gain * self.before / c.at_risk
        exposure = np.append(0, np.cumsum(rise / c.at_risk - loss * c.hazard))
        found = self.is_own * direct[leave - 1] - data.event * loss[leave - 1]
        found = (found - exposure[leave] + exposure[enter]).astype(float)
        if not c.by_owner:
            return np.sqrt(data.q) * found
        totals = np.bincount(data.owner, data.w * found)
        return totals * (totals @ totals > 1e-24 * float((direct**2 + loss**2) @ c.events))

    def total(self, gain: Any) -> tuple[float, float]:
        """Σ gain dF, and its variance."""
        rise = gain * self.jumps
        if self.curve.is_robust:
            return float(rise.sum()), float((self.influences(gain) ** 2).sum())
        (a, b, c), x = self.terms(gain), np.append(np.cumsum(rise[::-1])[-2::-1], 0)
        return float(rise.sum()), max(float((a * x**2 - 2 * b * x + c).sum()), 0.0)

    def variances(self) -> Array:
        """Of F, at ``rows``. A robust one takes a pass over the records for each."""
        time, rows = self.curve.time, self.rows
        if self.curve.is_robust:
            found = np.array([self.total(time <= t)[1] for t in time[rows]])
        else:  # x is F(t) - F(u), so expand the square
            (a, b, c), f = self.terms(1), np.cumsum(self.jumps)
            sums = np.cumsum([a, a * f + b, a * f**2 + 2 * b * f + c], axis=1)
            found = (f**2 * sums[0] - 2 * f * sums[1] + sums[2])[rows].astype(float).clip(0)
        # Once the cause has taken everyone, all terms cancel but the last time's own.
        last = self.terms(1)[2][self.is_all.argmax()] if self.is_aalen else 0
        return np.where(self.is_all[rows], float(last), found)

    def covariance(self, other: "Incidence", gain: Any) -> float:
        if not self.curve.by_owner:
            return 0.0
        both = (own.influences(gain(own.curve.time)) for own in (self, other))
        return math.fsum(a * b for a, b in zip(*both, strict=False))


def share_limits(share: float, margin: float, conf_type: str) -> tuple[float, float]:
    if share == 1 and conf_type != "log-log":
        return max(1 - margin, 0) if conf_type == "plain" else math.exp(-margin), 1.0
    return limits(share, margin, conf_type) if share else (0.0, 0.0)


class Incidences(Result):
    """The long form. ``runs`` maps each group to each cause to its ``Incidence``."""

    def __init__(self, runs: dict[Any, Any], data: Data, settings: Any, at: Any = None) -> None:
        self.runs, self.data, self.settings = runs, data, settings
        self.groups, self.causes = tuple(runs), tuple(next(iter(runs.values())))
        self.each = [(g, cause, own) for g in runs for cause, own in runs[g].items()]
        vars(self).update(settings, **data.left_out, unit=data.unit)
        self.z = stats.norm.ppf((1 + self.conf_level) / 2)
        self.n = [runs[g][self.causes[0]].curve.data.n_subjects().sum() for g in runs]
        self.n_events = [
            [c.curve.data.count @ c.is_own for c in own.values()] for own in runs.values()
        ]
        parts = [self._columns(own, at) for _, _, own in self.each]
        for name in parts[0]:
            setattr(self, name, np.concatenate([part[name] for part in parts]))
        named = [row for row, part in zip(self.each, parts, strict=True) for _ in part["time"]]
        self.group, self.cause = [row[0] for row in named], [row[1] for row in named]
        self.rtol, error = data.rtol, self._slack(self.std_error)
        self.slack = {"std_error": error, "lower": 4 * error, "upper": 4 * error}

    def _slack(self, std_error: Array, scale: Any = 1.0) -> Array:
        """Round-off in a variance that cancels, as it shows in the root."""
        noise = 1e-13 / max(self.data.count.sum() ** 0.5, 1) + 0.2 * self.data.rtol
        return scale * noise / np.fmax(std_error / scale, math.sqrt(noise))

    def _columns(self, own: Incidence, times: Array | None) -> dict[str, Array]:
        curve, rows = own.curve, own.rows
        if not hasattr(own, "columns"):
            value, error = own.value[rows], np.sqrt(own.variances())
            pairs = zip(value.tolist(), (self.z * error).tolist(), strict=True)
            lower, upper = np.array([share_limits(*pair, self.conf_type) for pair in pairs]).T
            vars(own)["columns"] = dict(zip(_LEVELS, (value, error, lower, upper), strict=True))
        levels = vars(own)["columns"]
        if times is None:
            shared = {"time": curve.time, "at_risk": curve.at_risk, "events": own.events}
            return {name: values[rows] for name, values in shared.items()} | levels
        columns = Curves._columns(curve, times)
        since = np.sort(np.append(-1, times))[np.argsort(np.argsort(times, kind="stable"))]
        spans = ((curve.time > a) & (curve.time <= b) for a, b in zip(since, times, strict=True))
        columns["events"] = np.array([own.events[span].sum() for span in spans])
        unknown = (times > curve.time[-1]) & (curve.survival[-1] > 0)
        for name, values in levels.items():
            read = np.append(0, values)[np.searchsorted(curve.time[rows], times, "right")]
            columns[name] = np.where(unknown, np.nan, read)
        return columns

    def __getitem__(self, label: Any) -> "Incidences":
        return Incidences({label: self.runs[label]}, self.data, self.settings)

    def at(self, times: Any) -> "Incidences":
        return Incidences(
            self.runs, self.data, self.settings, np.atleast_1d(self.data.number(times))
        )

    def _against(self, baseline: Any) -> list[tuple[dict[str, Any], Incidence, Incidence]]:
        found = []
        for group, cause, own in self.each:
            base = baseline if self.data.strata is None else (baseline, group[1])
            if base != group and base in self.runs:
                found.append(({"group": group, "cause": cause}, own, self.runs[base][cause]))
        return found

    def _contrasts(self, rows: list[Any], names: tuple[str, ...], scale: float) -> dict[str, Any]:
        """From each row's names, its two estimates with their variances, and their covariance."""
        found = [[named | own for own in contrasts(a, b, c, self.z)] for named, a, b, c in rows]
        tables = [table_of([own[i] for own in found], (*names, *WALD), self.data) for i in (0, 1)]
        value, variance = np.array([row[1:3] for row in rows]).reshape(-1, 2, 2).transpose(2, 0, 1)
        noise = self._slack(np.sqrt(variance), scale) + 1e-12 * scale
        for table, size in zip(tables, (np.ones(1), np.where(value > 0, value, 1)), strict=True):
            table.slack = dict.fromkeys(WALD[:4], 4 * (noise / size).sum(axis=1))
            with_test_slack(table)
        gaps, ratios = tables
        ratios.slack = dict(ratios.slack) | {  # its limits are symmetric in logarithms
            name: ratios.slack[name] * np.nan_to_num(1 + getattr(ratios, name), posinf=0)
            for name in ("lower", "upper")
        }
        return {"difference": gaps, "ratio": ratios, "conf_level": self.conf_level}

    def compare(self, times: Any, *, baseline: Any = None) -> Result:
        baseline, rows = self.data.groups[0] if baseline is None else baseline, []
        for named, own, base in self._against(baseline):
            for t in np.atleast_1d(self.data.number(times)):
                read = [self._columns(run, np.array([t])) for run in (own, base)]
                a, b = ((run["incidence"][0], run["std_error"][0] ** 2) for run in read)
                shared = own.covariance(base, lambda time, t=t: time <= t) if a[1] * b[1] else 0
                rows.append((named | {"time": t}, a, b, shared))
        return Result(baseline=baseline, **self._contrasts(rows, ("group", "cause", "time"), 1))

    def time_lost(self, tau: Any = None, *, baseline: Any = None) -> Result:
        ends = (own.curve.time[-1] for _, _, own in self.each)
        end = float(min(ends) if tau is None else self.data.number(tau))
        baseline, span = (
            self.data.groups[0] if baseline is None else baseline,
            end - (self.data.start or 0) or 1,
        )

        def left(time: Array) -> Array:
            return np.maximum(end - time, 0)

        totals, rows = {own: own.total(left(own.curve.time)) for _, _, own in self.each}, []
        for group, cause, own in self.each:
            lost, error = totals[own][0], math.sqrt(totals[own][1])
            shares = share_limits(min(lost / span, 1), self.z * error / span, self.conf_type)
            row = {"group": group, "cause": cause, "estimate": lost, "std_error": error}
            rows.append(row | {"lower": span * shares[0], "upper": span * shares[1]})
        pairs = [
            (named, totals[own], totals[base], own.covariance(base, left))
            for named, own, base in self._against(baseline)
        ]
        found = table_of(rows, tuple(rows[0]), self.data, tau=end, baseline=baseline)
        found.slack = dict.fromkeys(WALD[1:4], 4 * self._slack(found.std_error, span))
        vars(found).update(self._contrasts(pairs, ("group", "cause"), span))
        return found


def cumulative_incidence(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    cause: Any = None,
    variance: str = "delta",
    conf_type: str = "log-log",
    conf_level: float = 0.95,
    **options: Any,
) -> Incidences:
    data = read(time, event, group, **options, takes_causes=True)
    if not data.causes or (variance == "aalen" and (data.weighted or data.is_dependent)):
        raise InputError("there are no events, or Aalen's variance does not apply")
    wanted = range(len(data.causes)) if cause is None else chosen(data.causes, cause)
    runs = {
        label: {data.causes[i]: Incidence(curve, i, variance == "aalen") for i in wanted}
        for label, curve in curves_of(data).items()
    }
    kind = "robust" if data.weights_vary or data.is_dependent else variance
    settings = {"variance_type": kind, "conf_type": conf_type, "conf_level": conf_level}
    return Incidences(runs, data, settings)
