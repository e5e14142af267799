"""Net survival, with every record weighed at every time."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from fastsurv._types import Array
from fastsurv.reference.curves import Curves, curves_of
from fastsurv.reference.data import Data, Result
from fastsurv.reference.population import Population, cohort, over, period_in_years, sums_at

ICSS: dict[str, dict[float, float]] = {
    "icss1": {15: 0.07, 45: 0.12, 55: 0.23, 65: 0.29, 75: 0.29},
    "icss2": {15: 0.28, 45: 0.17, 55: 0.21, 65: 0.20, 75: 0.14},
    "icss3": {15: 0.60, 45: 0.10, 55: 0.10, 65: 0.10, 75: 0.10},
}


class Estimates(NamedTuple):
    survival: Array
    observed_survival: Array
    expected_survival: Array
    disease: Array
    other: Array
    doubt: Array  # a bound on the engine's error between the times of the data
    variance: Array
    disease_variance: Array


def estimates(data: Data, population: Population, method: str, at: Array) -> Estimates:
    """Of one curve, at any times."""
    start, end = data.start or 0, data.time.max()
    times = np.unique([*data.time, *np.append(data.entry, at).clip(start, end), start])
    plain = sums_at(data, population, times, is_weighted=False)
    rate, observed = over(plain.hazard, plain.end), np.cumprod(over(plain.survivors, plain.end, 1))
    if method == "ederer2":
        own, net = plain, observed * np.exp(np.cumsum(rate))
    else:
        own = sums_at(data, population, times, is_weighted=True)
        net = np.cumprod(over(own.end, own.start, 1) * over(own.survivors, own.end, 1))
    other = np.cumsum(np.append(1, observed[:-1]) * rate)
    disease, noise = 1 - observed - other, over(plain.squares, plain.end * plain.survivors)
    place = np.searchsorted(times, at.clip(start, end))
    found = np.array(
        [
            net[place],
            observed[place],
            np.where(at > end, np.nan, np.exp(-np.cumsum(rate))[place]),
            disease[place],
            other[place],
            np.maximum(over(own.doubt, own.end), over(plain.doubt, plain.end))[place],
            (net**2 * np.cumsum(over(own.squares, own.end**2)))[place],
            [noise[: j + 1] @ (observed + disease - disease[j])[: j + 1] ** 2 for j in place],
        ]
    )
    found[:, (at > end) & (observed[-1] > 0)] = np.nan
    return Estimates(*found)


@dataclass(frozen=True)
class Settings:
    population: Population
    method: str
    standard: str | None
    weights: dict[float, float]  # by the first age of each band
    period: Any
    conf_type: str
    conf_level: float
    looser: float = 0.0


def standardised(data: Data, settings: Settings, at: Array) -> Array:
    ages, total = sorted(settings.weights), np.zeros((len(Estimates._fields), at.size))
    band = np.digitize([float(settings.population.age[row]) for row in data.row], ages[1:])
    for b, first in enumerate(ages):
        if not (band == b).any():
            return total * np.nan
        share = settings.weights[first] / sum(settings.weights.values())
        own = np.array(estimates(data.where(band == b), settings.population, settings.method, at))
        total += own * np.array([share] * 6 + [share**2] * 2)[:, None]
    return total


def limit(s: Array, margin: Array, observed: Array, conf_type: str) -> Array:
    """Log-log limits are those of the observed survival, scaled as it is to the net."""
    with np.errstate(all="ignore"):
        if conf_type == "log-log":
            moved = observed ** np.exp(margin / s / np.log(observed))
            return np.where(margin == 0, s, s / observed * moved)
        return np.maximum(s + margin, 0) if conf_type == "plain" else s * np.exp(margin / s)


class NetCurves(Result):
    def __init__(self, curves: dict[Any, Any], settings: Settings, at: Any = None) -> None:
        vars(self).update(vars(Curves(curves, settings.conf_type, settings.conf_level, at)))
        vars(self).update(vars(settings), settings=settings, points=at)
        times = [np.array(own.time if at is None else at, float) for own in curves.values()]
        each = zip(curves.values(), times, strict=True)
        found = self.found = Estimates(
            *np.hstack([standardised(c.data, settings, t) for c, t in each])
        )
        s, z = found.survival, stats.norm.ppf((1 + settings.conf_level) / 2)
        error = np.where(s > 0, np.sqrt(found.variance), np.nan)
        values = dict(zip(Estimates._fields[:3], found, strict=False), std_error=error)
        self.doubt = np.nan_to_num(found.doubt) * (at is not None) + 1e-9 + settings.looser
        self.slack = {name: self.doubt * np.fmax(own, 1) for name, own in values.items()}
        for name, margin in (("lower", -z * error), ("upper", z * error)):
            values[name] = limit(s, margin, found.observed_survival, settings.conf_type)
            moved = (
                limit(
                    s + way * self.slack["survival"],
                    margin,
                    found.observed_survival,
                    settings.conf_type,
                )
                for way in (-1, 1)
            )
            spread = np.nan_to_num(np.ptp([values[name], *moved], axis=0), posinf=np.inf)
            self.slack[name] = spread + z * self.slack["std_error"]
        vars(self).update(values, rtol=self.rtol + settings.looser)

    def loosened(self, error: float) -> "NetCurves":
        return NetCurves(self.curves, replace(self.settings, looser=error))

    def __getitem__(self, label: Any) -> "NetCurves":
        return NetCurves({label: self.curves[label]}, self.settings, self.points)

    def at(self, times: Any) -> "NetCurves":
        return NetCurves(self.curves, self.settings, np.atleast_1d(times))

    def crude(self, times: Any = None) -> Result:
        own = self if times is None else self.at(times)
        disease, error = own.found.disease, np.sqrt(own.found.disease_variance)
        found = Result(group=own.group, time=own.time, disease=disease, std_error=error)
        found.other, found.rtol = own.found.other, own.rtol
        found.lower, found.upper = disease - self.z * error, np.minimum(disease + self.z * error, 1)
        found.slack = dict.fromkeys(("disease", "other"), own.doubt)
        found.slack |= dict.fromkeys(("std_error", "lower", "upper"), 4 * own.doubt + 1e-7)
        return found


def net_survival(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    rates: Any,
    age: Any = None,
    date: Any = None,
    match: Any = None,
    method: str = "pohar-perme",
    standard: Any = None,
    period: Any = None,
    conf_type: str = "log-log",
    conf_level: float = 0.95,
    **options: Any,
) -> NetCurves:
    data, population = cohort((time, event, group), (rates, age, date, match), period, options)
    name, weights = None, {0.0: 1.0}
    if isinstance(standard, str):
        name = "icss" + standard[-1]
        weights = ICSS[name]
    elif standard is not None:
        name, weights = "custom", dict(standard.items())
    curves = curves_of(data)
    for own in curves.values():  # for the counts, which are Kaplan and Meier's
        own.values = {"survival": own.survival, "std_error": 0 * own.survival}
    years = period_in_years(period)
    return NetCurves(
        curves, Settings(population, method, name, weights, years, conf_type, conf_level)
    )
