"""A scan with covariates: each feature in turn is put into the fitted model, at 0."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, sparse, special, stats

from fastsurv._errors import InputError
from fastsurv._specs import USUAL_METHOD
from fastsurv._types import Array
from fastsurv.reference import tails
from fastsurv.reference.cells import columns_of, declared_levels, in_order, is_missing
from fastsurv.reference.covariate_matrix import read_model
from fastsurv.reference.data import Result
from fastsurv.reference.models import Model, total
from fastsurv.reference.partial_likelihood import Evaluated, Stratum


def features_of(features: Any, frame: Any) -> tuple[dict[Any, list[Any]], list[Any]]:
    """The columns by name, and the levels that each declares."""
    if isinstance(features, list) and isinstance(features[0], list):
        features = np.array(features, dtype=object)
    columns = columns_of(features.toarray() if sparse.issparse(features) else features, frame)
    source = features if hasattr(features, "columns") or isinstance(features, dict) else frame
    if source is None or sparse.issparse(features) or isinstance(features, np.ndarray):
        is_listed = isinstance(features, list | tuple) and len(features) == len(columns)
        source = dict(
            zip(columns, features if is_listed else [features] * len(columns), strict=True)
        )
    return columns, [declared_levels(source[name], None)[0] for name in columns]


def _score(model: Model, g: Array, known: Array, is_robust: bool) -> tuple[Array, Array]:
    """The score of the columns g and its covariance, given the covariates and who is known."""
    added = g if known.all() else np.column_stack([~known, g])
    each, p = model.at(model.beta, np.hstack([model.x, added])), model.beta.size
    score, information = total(each, Evaluated.score)[p:], total(each, Evaluated.information)
    slopes = model.inverse @ information[:p, p:]
    covariance = information[p:, p:] - information[p:, :p] @ slopes
    least = 1e-9 * total(each, Evaluated.gross)[p:]
    real = covariance.diagonal() > least
    if is_robust:
        residuals = model.per_record(each, Evaluated.residuals)
        covariance = model.sandwich(residuals[:, p:] - residuals[:, :p] @ slopes)
    covariance = covariance * np.outer(real, real)
    if known.all():
        return score, covariance
    slope = covariance[0, 1:] / max(covariance[0, 0], 1e-300)
    covariance = covariance[1:, 1:] - np.outer(slope, covariance[0, 1:])
    real = covariance.diagonal() > least[1:]
    return score[1:] - slope * score[0], covariance * np.outer(real, real)


def _log_tail(cumulants: Callable[[float], Array], u: float, jump: float) -> float:
    if cumulants(math.exp(11))[1] < u:
        return -math.inf
    if cumulants(math.exp(-12))[1] > u:
        return math.log(0.5)
    s = math.exp(optimize.brentq(lambda t: cumulants(math.exp(t))[1] - u, -12, 11))
    value, _, curvature = cumulants(s)
    w = math.sqrt(max(2 * (s * u - value), 1e-12))
    v = (2 * math.sinh(min(s * jump / 2, 600)) / jump if jump else s) * math.sqrt(
        max(curvature, 1e-300)
    )
    return math.log(0.5) if w < 0.01 else min(stats.norm.logsf(w + math.log(v / w) / w), -w * w / 2)


def _traits(model: Model) -> list[Array]:
    """Each record's log rate of events, and its martingale residual for censoring, standardised."""
    data, rate = model.data, np.zeros(model.data.time.size)
    for own in model.fitted:
        rows = own.stratum.data
        exposure = rows.count * own.risk @ (rows.time - rows.entry.clip(0))
        rate[own.stratum.rows] = np.log(
            own.risk * (rows.count @ rows.event + 0.5) / max(exposure, 1e-300)
        )
    turned = Stratum(data, np.arange(rate.size), ~data.event, False, False)
    lost = (~data.event - Evaluated(turned, model.x[:, :0], 0 * rate).expected()).astype(float)
    gaps = [own - np.average(own, weights=data.count) for own in (rate, lost)]
    return [own / max(np.average(own**2, weights=data.count) ** 0.5, 1e-6) for own in gaps]


def _saddlepoint(model: Model, g: Array, known: Array, z: float, sides: int) -> dict[str, float]:
    """The log p-value by each method that may be chosen. ``g`` is for the known records."""
    count, expected = (
        model.data.count,
        model.per_record(model.fitted, Evaluated.expected).astype(float),
    )
    residual = model.data.event - expected
    g, place = np.unique(
        np.rint((g - g.min()) / np.ptp(g) * 64) / 64 * np.sign(z), return_inverse=True
    )
    size, events = (np.bincount(place, own[known]) for own in (count, count * expected))
    by_size, by_events = g - size @ g / size.sum(), g - events @ g / events.sum()
    u = abs(z) * math.sqrt(events @ by_events**2)

    def drawn(gaps: Array, s: float) -> Array:
        logs = np.outer(s * gaps, residual) + np.log(count / count.sum())
        tilted = special.softmax(logs, axis=1)
        mean = tilted @ residual
        spread = (tilted * (residual - mean[:, None]) ** 2).sum(axis=1)
        return np.array([special.logsumexp(logs, axis=1), gaps * mean, gaps**2 * spread]) @ size

    def counted(s: float) -> Array:
        grown = np.expm1(t := np.minimum(s * by_events, 600))
        return np.array([grown - t, by_events * grown, by_events**2 * (grown + 1)]) @ events

    jump = np.diff(g).min()
    found = {
        "saddlepoint": min(_log_tail(partial(drawn, by_size), u, 0) + math.log(sides), 0),
        "poisson-saddlepoint": min(_log_tail(counted, u - jump / 2, jump) + math.log(sides), 0),
    }
    unlike = sum((by_size[place] @ (count * own)[known]) ** 2 for own in _traits(model))
    unlike /= size @ by_size**2
    if unlike > 13.82 or found["saddlepoint"] == -math.inf:
        del found["saddlepoint"]
    elif unlike <= 3.219:
        del found["poisson-saddlepoint"]
    return found


def _likelihood_ratio(model: Model, level: Array, known: Array, test: dict[str, Any]) -> float:
    count, expected = (
        model.data.count,
        model.per_record(model.fitted, Evaluated.expected).astype(float),
    )
    observed, expected = (
        np.bincount(level, (count * own)[known]) for own in (model.data.event, expected)
    )
    observed, expected = observed[expected > 0], expected[expected > 0]
    pearson, deviance = (
        stats.power_divergence(observed, expected * observed.sum() / expected.sum(), lambda_=power)[
            0
        ]
        for power in (1, 0)
    )
    return tails.chi_square(min(deviance / pearson, 1) * test["statistic"], test["df"])[
        "log10_pvalue"
    ] * math.log(10)


def _is_shaky(test: dict[str, Any], events: float, share: float, least: float, sides: int) -> bool:
    z = min(math.sqrt(test["statistic"]), stats.norm.isf(least / 2))
    return (1 - 2 * share) * z**3 / (6 * math.sqrt(events)) + z**4 / (24 * events) > (0.22, 0.7)[
        sides - 1
    ]


def adjusted_scan(
    time: Any,
    event: Any,
    features: Any,
    *,
    covariates: Any = None,
    coding: str = "groups",
    alternative: str = "two-sided",
    variance: str = "auto",
    adjust: str | None = "holm",
    method: str = USUAL_METHOD,
    baseline: Any = None,
    audit: Any = None,
    **options: Any,
) -> Result:
    """``audit`` is the engine's result, whose choice is followed where two tails all but agree."""
    data, listed, offset = read_model(time, event, covariates, None, baseline, options)
    model, sides = (
        Model(data, listed, offset, data.event, "efron"),
        1 + (alternative == "two-sided"),
    )
    is_robust, rate = (
        model.is_robust or variance == "robust",
        data.count @ data.event / data.count.sum(),
    )
    method, found = "auto" if method is USUAL_METHOD and not is_robust else method, []
    columns, levels = features_of(features, options.get("data"))
    for j, (column, declared) in enumerate(zip(columns.values(), levels, strict=True)):
        known = np.array([not is_missing(column[i]) for i in data.row])
        if not known.all() and options.get("nan_policy") != "omit":
            raise InputError("a feature has missing values")
        cells, count = [column[i] for i in data.row[known]], data.count[known]
        groups = [0, 1] if coding == "dose" else in_order(cells, declared)
        value, n = (
            np.array(cells if coding == "dose" else list(map(groups.index, cells))) * 1,
            count.sum(),
        )
        g = np.zeros((known.size, max(len(groups) - 1, 1)))
        if coding == "dose" and cells:
            gaps = value - np.average(value, weights=count)
            g[known, 0], smallest = value - np.median(value), n
            if np.ptp(value):
                smallest = math.floor(min((count @ gaps**2) ** 2 / (count @ gaps**4), n / 2) + 1e-6)
        else:
            g[known] = value[:, None] == np.arange(1, g.shape[1] + 1)
            smallest = min(np.bincount(value.astype(int), count), default=0)
        score, covariance = _score(model, g, known, is_robust)
        test = tails.normal(score[0], covariance[0, 0], alternative)
        if len(groups) > 2:
            test = tails.chi_square(*tails.quadratic_form(score, covariance)) | {"z": math.nan}
        test |= {"n": n, "n_smallest": smallest, "method": "asymptotic"}
        test["rare"] = bool(test["df"] and smallest * rate < 10)
        if method != "asymptotic" and test["pvalue"] < sides * stats.norm.sf(2):
            events = smallest * (1 - smallest / n) * rate
            events = (
                min(events, covariance[0, 0]) if coding != "dose" and len(groups) == 2 else events
            )
            least = min(0.05 / len(columns), 5e-8)
            if (
                method == "saddlepoint"
                or test["rare"]
                or _is_shaky(test, events, smallest / n, least, sides)
            ):
                each = (
                    {"likelihood-ratio": _likelihood_ratio(model, value, known, test)}
                    if len(groups) > 2
                    else _saddlepoint(model, value, known, test["z"], sides)
                )
                used = max(each, key=each.__getitem__)
                if audit is not None and each.get(audit.method[j], -np.inf) > each[used] - 0.05:
                    used = audit.method[j]
                test |= {
                    "method": used,
                    "pvalue": math.exp(each[used]),
                    "log10_pvalue": each[used] / math.log(10),
                }
        found.append(test)
    result = Result(**{name: np.array([test[name] for test in found]) for name in found[0]})
    result.adjusted_pvalue = tails.adjusted(
        result.pvalue if audit is None else audit.pvalue, adjust
    )
    result.rtol = model.noise if model.is_bounded else 1e-4
    solved = 0.02 * (result.method != "asymptotic") + result.rtol
    result.slack = {"pvalue": 3 * solved * result.pvalue + 1e-300, "log10_pvalue": solved}
    vars(result).update(
        feature=list(columns), adjust=adjust or "none", weight="logrank", **data.left_out
    )
    vars(result).update(alternative=alternative, variance_type="robust" if is_robust else "model")
    return result
