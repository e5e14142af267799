"""A model's curves. Each is a weighted mean of exp(-H(t) exp(x'β)), over one profile or many."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from fastsurv._types import Array
from fastsurv.reference.cells import values_of
from fastsurv.reference.data import Result
from fastsurv.reference.models import Model
from fastsurv.reference.partial_likelihood import sum_until


class Mixture(NamedTuple):
    x: Array
    offset: Array
    stratum: Array
    share: Array | None = None  # for a mean over the records: whether each counts


def of_profiles(
    model: Model, given: Any, options: Mapping[str, Any], placed: Any = None
) -> dict[Any, Mixture]:
    """``placed`` numbers each profile's stratum, as the engine has read it."""
    names, labels = [own.name for own in model.covariates], None
    if hasattr(given, "iloc"):
        labels = given.index.tolist() if given.ndim == 2 and given.index.is_unique else None
        given = {name: given[name] for name in given.keys()}  # noqa: SIM118
    elif isinstance(given, list) and isinstance(given[0], Mapping):
        given = {name: [own[name] for own in given] for name in given[0]}
    elif hasattr(given, "columns"):
        given = {name: given[name] for name in getattr(given, "column_names", given.columns)}
    if not isinstance(given, Mapping) or not set(names) <= set(map(str, given)):
        rows = np.array(list(given.values()) if isinstance(given, Mapping) else given, object)
        given = dict(zip(names, rows.reshape(-1, len(names)).T, strict=True))
    cells = {
        str(k): [v] if isinstance(v, tuple) or not np.ndim(v) else values_of(v)
        for k, v in given.items()
    }

    def column(argument: str) -> list[Any] | None:
        own = options.get(argument)
        each: list[Any] = [
            getattr(v, "column", v)
            for v in (own if isinstance(own, list) and len(own) < 9 else [own])
        ]
        each = (
            [argument]
            if argument in cells
            else [str(v if isinstance(v, str | int) else getattr(v, "name", "")) for v in each]
        )
        if own is None or not set(each) <= set(cells):
            return None
        n = max(len(cells[name]) for name in each)
        columns = [cells[name] * (n // len(cells[name])) for name in each]
        return columns[0] if len(each) == 1 else list(zip(*columns, strict=True))

    offset, strata, known = column("offset") or [0], column("strata"), model.data.strata
    n = max(
        len(own) for own in (*(cells[name] for name in names), offset, strata or [0], placed or [0])
    )
    x = np.hstack(
        [own.columns(cells[own.name] * (n // len(cells[own.name]))) for own in model.covariates]
    )
    found = {}
    for i, label in enumerate(labels or range(n)):
        places = {label: 0} if known is None else {(label, own): s for s, own in enumerate(known)}
        if placed:
            places = {label: placed[i]}
        elif known is not None and strata:
            places = {label: list(map(str, known)).index(str(strata[i % len(strata)]))}
        for name, s in places.items():
            found[name] = Mixture(
                x[i : i + 1], np.array([offset[i % len(offset)]], float), np.array([s])
            )
    return found


def of_levels(model: Model, column: Any, values: Any) -> dict[Any, Mixture]:
    names, data = [own.name for own in model.covariates], model.data
    i = names.index(str(column) if str(column) in names else f"x{column}")
    counts, found = np.ones(data.time.size), {}
    if data.subject is not None:  # its first row stands for a subject
        order = np.lexsort((data.time, data.subject))
        counts[order[1:]] = np.diff(data.subject[order]) > 0
    covariate = model.covariates[i]
    for value in values or covariate.levels or sorted(set(covariate.cells)):
        x = model.x.copy()
        x[:, model.term == i] = covariate.columns([value])
        found[value] = Mixture(x, model.offset, data.stratum, counts)
    return found


def _curve(model: Model, mixture: Mixture, times: Array) -> tuple[Array, Array]:
    """S and its variance. For a single profile, the variance of log S."""
    data, is_mean, p = model.data, mixture.share is not None, model.beta.size
    weight = data.w * mixture.share / (data.w @ mixture.share) if is_mean else np.ones(1)
    each, on_beta = np.zeros((weight.size, times.size)), np.zeros((times.size, p))
    variance, direct = (
        np.zeros(times.size),
        np.zeros((data.time.size * model.is_robust, times.size)),
    )
    for s in set(mixture.stratum.tolist()):
        own, rows = model.fitted[s], mixture.stratum == s
        time, x = own.stratum.time, mixture.x[rows] - own.origin
        risk = np.exp(mixture.x[rows] @ model.beta + mixture.offset[rows] - own.level)
        hazard = sum_until(time, own.hazard, times)
        each[rows] = np.exp(-np.outer(risk := np.minimum(risk, 1e100), hazard))
        slope = (each[rows] if is_mean else np.ones((1, times.size))) * (weight[rows] * risk)[
            :, None
        ]
        on_hazard = slope.sum(axis=0)
        on_beta += slope.T @ x * hazard[:, None] - on_hazard[:, None] * sum_until(
            time, own.mean * own.hazard[:, None], times
        )
        variance += on_hazard**2 * sum_until(time, own.hazard / own.total, times)
        if model.is_robust:
            steps = (time[:, None] <= times) * on_hazard / own.total[:, None]
            direct[own.stratum.rows] = own.influence(np.zeros((own.risk.size, times.size)), -steps)
    survival = weight @ each
    apart = np.zeros((1, times.size))
    if mixture.share is not None:
        apart = (survival - each) * mixture.share[:, None] / (data.w @ mixture.share)
    if model.is_robust:
        influence = direct + model.scores() @ model.inverse @ on_beta.T + apart
        return survival, (model.units(influence) ** 2).sum(axis=0)
    variance += ((on_beta @ model.inverse) * on_beta).sum(axis=1)
    return survival, variance + (data.q @ apart**2 if is_mean else 0)


def _limits(survival: Array, sigma: Array, z: float, conf_type: str) -> Array:
    """``sigma`` is the standard error of log S."""
    margin = np.array([[-z], [z]]) * sigma
    with np.errstate(all="ignore"):
        if conf_type == "log-log":
            found = np.where(survival == 1, 1, survival ** np.exp(margin / np.log(survival)))
        else:
            found = survival * (np.exp(margin) if conf_type == "log" else 1 + margin)
    return np.where(survival == 0, 0 if conf_type == "log-log" else np.nan, found.clip(0, 1))


class Curves(Result):
    @classmethod
    def of(
        cls,
        model: Model,
        mixtures: dict[Any, Mixture],
        is_incidence: bool,
        conf_level: float,
        times: Any = None,
        conf_type: str = "log-log",
        shown: list[Array] | None = None,
    ) -> "Curves":
        """``shown`` gives each curve's times, where the engine chose them."""
        data, rows = model.data, []
        for i, mixture in enumerate(mixtures.values()):
            within = np.isin(data.stratum, mixture.stratum)
            end, died = (
                data.time[within].max(),
                model.per_record(model.fitted, lambda own: own.stratum.died),
            )
            own = np.unique(np.append(data.time[within & died], end))
            if times is not None or shown is not None:
                own = np.atleast_1d(data.number(times if shown is None else shown[i]))
            parts = np.array_split(
                own, 1 + own.size * (data.time.size if model.is_robust else len(mixture.x)) // 2**21
            )
            survival, variance = map(
                np.concatenate,
                zip(*(_curve(model, mixture, t) for t in parts if t.size), strict=True),
            )
            survival[own > end] = np.nan
            sigma = np.sqrt(variance.clip(0)) / (
                1 if mixture.share is None else np.maximum(survival, 1e-300)
            )
            lower, upper = _limits(survival, sigma, stats.norm.ppf((1 + conf_level) / 2), conf_type)
            values = (
                (1 - survival, 1 - upper, 1 - lower) if is_incidence else (survival, lower, upper)
            )
            rows.append((own, survival * sigma, *values))
        names = ("time", "std_error", "incidence" if is_incidence else "survival", "lower", "upper")
        return cls(
            groups=tuple(mixtures),
            group=[label for label, own in zip(mixtures, rows, strict=True) for _ in own[0]],
            **dict(zip(names, map(np.concatenate, zip(*rows, strict=True)), strict=True)),
            conf_type=conf_type,
            conf_level=conf_level,
            unit=data.unit,
            rtol=model.noise,
            slack=dict.fromkeys(names[1:], 10 * model.noise),
            source=(model, mixtures, is_incidence, conf_level),
        )

    def at(self, times: Any) -> "Curves":
        return self.of(*self.source, times=times, conf_type=self.conf_type)  # type: ignore[misc]

    def __getitem__(self, label: Any) -> "Curves":
        model, mixtures, *rest = self.source
        shown = [self.time[[own == label for own in self.group]]]
        shown = shown if self.unit is None else [shown[0] * np.ones((), self.unit)]
        return self.of(
            model, {label: mixtures[label]}, *rest, conf_type=self.conf_type, shown=shown
        )  # type: ignore[misc]
