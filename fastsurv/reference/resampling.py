"""The bootstrap: draw records, and compute the whole statistic again."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from fastsurv._errors import VerificationError
from fastsurv._types import Array
from fastsurv.reference.causes import chosen
from fastsurv.reference.cox import cox_model
from fastsurv.reference.curves import Curve
from fastsurv.reference.data import Data, Result
from fastsurv.reference.incidence import Incidence
from fastsurv.reference.permutation import margins
from fastsurv.reference.rank_tests import described, table_rows, test_of
from fastsurv.reference.records import read
from fastsurv.reference.robust import variance_type


def _percentile(ordered: list[float], share: float) -> float:
    place = share * (len(ordered) - 1)
    below, above = ordered[math.floor(place)], ordered[math.ceil(place)]
    if math.isinf(below) or math.isinf(above):
        return math.nan
    return below + (above - below) * (place % 1)


def _pools(data: Data) -> tuple[Data, Array, Array]:
    """The units, the one that each row is in, and the pool that each unit is drawn from."""
    (units, unit), pool = data.units(), 0
    for name, size in (("stratum", 0), ("group", len(data.groups))):
        own = getattr(units, name)
        is_constant = data.owner is None or (own[unit] == getattr(data, name)).all()
        pool = pool * size + own * is_constant
    return units, unit, np.asarray(pool)


def _resamples(data: Data, rng: np.random.Generator, n: int) -> Iterator[Data]:
    units, unit, pool = _pools(data)
    pools, members = Data.split_rows(pool), Data.split_rows(unit)
    for _ in range(n):
        picks = np.concatenate([rng.choice(own, own.size) for own in pools])
        if data.owner is None:
            yield units.where(picks)
            continue
        sample = data.where(np.concatenate([members[i] for i in picks]))
        copy = np.repeat(np.arange(picks.size), [members[i].size for i in picks])
        subject = None if sample.subject is None else copy * data.time.size + sample.subject
        yield replace(sample, cluster=None if data.cluster is None else copy, subject=subject)


def _check_replicate(sample: Data, data: Data) -> None:
    def whole(d: Data) -> list[frozenset[Any]]:
        return [frozenset(margins(own, own.time, own.event).items()) for own in d.split(d.owner)]

    if sample.owner is None:
        if margins(sample, sample.stratum, sample.group) != margins(data, data.stratum, data.group):
            raise VerificationError("a replicate changed the size of a group in a stratum")
    elif len(drawn := whole(sample)) != len(given := whole(data)) or {*drawn} - {*given}:
        raise VerificationError("a replicate is not as many whole clusters as the data have")


def bootstrap(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    statistic: Any = "median",
    p: Any = None,
    times: Any = None,
    tau: Any = None,
    weight: Any = None,
    contrast: str | None = None,
    n_resamples: int = 2000,
    method: str = "percentile",
    conf_level: float = 0.95,
    rng: Any = None,
    audit: tuple[Any, Array, list[Any]] | None = None,
    **options: Any,
) -> Result:
    """A function as ``statistic`` receives what ``reference.risk_table`` returns.

    ``audit`` is the engine's result, its draws and its first replicates. Those are then recomputed,
    and the other draws taken as given. Otherwise the names are just the positions.
    """
    competes = statistic in ("incidence", "time_lost")
    cause = options.pop("cause", None) if competes else None
    data = read(time, event, group, **options, takes_causes=competes or callable(statistic))
    wanted = range(len(data.causes)) if cause is None else chosen(data.causes, cause)
    end = min(own.time.max() for own in data.split(data.group)) if tau is None else data.number(tau)

    def of_curve(c: Curve) -> list[float]:
        if statistic == "rmst":
            return [c.area(end)[0]]
        if statistic == "time_lost":
            return [float(Incidence(c, i).jumps @ np.maximum(end - c.time, 0)) for i in wanted]
        unknown = c.time[-1] if c.survival[-1] > 0 else math.inf
        if statistic == "incidence":
            return [
                math.nan if t > unknown else float(Incidence(c, i).jumps @ (c.time <= t))
                for i in wanted
                for t in np.atleast_1d(data.number(times))
            ]
        if statistic == "survival":
            return [
                math.nan if t > unknown else c.survival_at(t)
                for t in np.atleast_1d(data.number(times))
            ]
        found = (c.falls_to(c.survival, 1 - q) for q in np.atleast_1d(0.5 if p is None else p))
        return [math.inf if math.isnan(t) else t for t in found]

    def value(sample: Data) -> Array:
        by_curve = competes or statistic in ("median", "quantile", "survival", "rmst")
        if not (by_curve or sample.total(sample.count).all()):
            return np.full(value(data).size, np.nan)
        if callable(statistic):
            return np.ravel(statistic(table_rows(sample)))
        if statistic == "hazard_ratio":
            found = cox_model(sample, "efron", None, 0.95).estimate
            return np.where(found == 0, -np.inf, found)
        if statistic == "logrank":
            test = test_of(
                sample, weight or "logrank", robust=variance_type(data, "auto") == "robust"
            )
            return np.array([test.z if test.df else math.nan])
        read = {own.group[0]: of_curve(Curve(own)) for own in sample.split(sample.group)}
        absent = np.full(len(next(iter(read.values()))), np.nan)
        found = np.array([read.get(g, absent) for g in range(len(data.groups))])
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.where(
                np.isinf(found[0]) & np.isfinite(found[1:]), -np.inf, found[1:] / found[0]
            )
            return {None: found, "difference": found[1:] - found[0], "ratio": ratio}[
                contrast
            ].ravel()

    if audit is None:
        samples = _resamples(data, np.random.default_rng(rng), n_resamples)
        estimate, draws = value(data), np.array(list(map(value, samples)))
    else:
        estimate, draws = audit[0].estimate if callable(statistic) else value(data), audit[1].copy()
        for i, sample in enumerate(map(read, audit[2])):
            _check_replicate(sample, data)
            codes = np.array([data.groups.index(label) for label in sample.groups])
            sample = replace(sample, group=codes[sample.group], groups=data.groups)
            draws[i] = draws[i] if callable(statistic) else value(sample)

    estimate, rows, tail = np.where(np.isinf(estimate), np.nan, estimate), [], (1 - conf_level) / 2
    for centre, column in zip(estimate, draws.T, strict=True):
        defined = column[~np.isnan(column)]
        # Two medians that are both unreached could differ either way.
        unknown = column.size - defined.size if statistic in ("median", "quantile") else 0
        if defined.size < 2:
            rows.append([math.nan] * 3)
            continue
        error = math.nan if unknown or np.isinf(defined).any() else np.std(defined, ddof=1)
        low = _percentile([-math.inf] * unknown + sorted(defined), tail)
        high = _percentile(sorted(defined) + [math.inf] * unknown, 1 - tail)
        margin = stats.norm.isf(tail) * error
        limits = {"percentile": (low, high), "basic": (2 * centre - high, 2 * centre - low)}
        rows.append([error, *limits.get(method, (centre - margin, centre + margin))])
    draws[np.isinf(draws)] = np.nan
    std_error, lower, upper = np.array(rows).T
    result = Result(
        estimate=estimate, std_error=std_error, lower=lower, upper=upper, distribution=draws
    )
    scale = 1 if statistic in ("logrank", "survival", "incidence") else float(data.time.max())
    result.slack = dict.fromkeys(vars(result), 1e-10 * scale)
    names = tuple(map(str, range(estimate.size))) if audit is None else audit[0].names
    settings = {"n_resamples": len(draws), "method": method, "conf_level": conf_level}
    return described(result, data, names=names, n_undefined=np.isnan(draws).sum(axis=0), **settings)
