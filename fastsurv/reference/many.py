"""Batches and scans, as loops over single tests."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fastsurv._errors import InputError, VerificationError
from fastsurv._specs import USUAL_METHOD, Cut, FirstOf, weight_name
from fastsurv._types import Array
from fastsurv.reference import tails
from fastsurv.reference.cells import declared_levels, in_order, is_missing, values_of
from fastsurv.reference.data import Data, Result
from fastsurv.reference.permutation import shuffled
from fastsurv.reference.rank_tests import test_of
from fastsurv.reference.records import read
from fastsurv.reference.robust import variance_type
from fastsurv.reference.scan_tails import corrected, is_doubtful
from fastsurv.reference.score_scan import adjusted_scan, features_of

_FIELDS = ("statistic", "df", "pvalue", "log10_pvalue", "z")


def _relabelled(data: Data, labels: list[Any], levels: list[Any] | None = None) -> Data:
    """The rows whose label is known, grouped by it."""
    known = [i for i, label in enumerate(labels) if not is_missing(label)]
    groups = in_order([labels[i] for i in known], levels)
    group = np.array([groups.index(labels[i]) for i in known], dtype=int)
    return replace(data.where(np.array(known, dtype=int)), group=group, groups=tuple(groups))


def _tested(sets: list[Data], weight: Any, alternative: str, kinds: list[str]) -> Result:
    nothing = Result(**tails.normal(0, 0, alternative))
    tests = [
        test_of(own, weight, alternative, kind == "robust") if len(own.groups) > 1 else nothing
        for own, kind in zip(sets, kinds, strict=True)
    ]
    result = Result(**{name: np.array([getattr(test, name) for test in tests]) for name in _FIELDS})
    vars(result).update(
        n=[own.count.sum() for own in sets], weight=weight_name(weight), alternative=alternative
    )
    result.rtol = max(test.rtol for test in tests)
    result.variance_type = max(kinds, key=lambda kind: kind != "hypergeometric")
    return result


def _end_to_end(value: Any, n_sets: int) -> list[Any]:
    if np.ndim(value) == 1:
        return values_of(value) * n_sets
    rows = value if isinstance(value, list | tuple) else np.asanyarray(value)
    return [x for row in rows for x in values_of(row)]


def _each_column(value: Any, frame: Any, change: Callable[[Any], Any]) -> Any:
    """The argument or arguments, with each single column or matrix changed."""
    if isinstance(value, dict):
        return {role: _each_column(own, frame, change) for role, own in value.items()}
    if isinstance(value, Cut):
        return replace(value, column=_each_column(value.column, frame, change))
    if isinstance(value, FirstOf):
        return FirstOf(*(_each_column(own, frame, change) for own in value.columns))
    if isinstance(value, list | tuple) and any(
        isinstance(own, Cut | FirstOf)
        or (isinstance(own, str) and own in (frame or ()))
        or str(getattr(own, "dtype", "")).startswith("date")
        for own in value
    ):
        return [_each_column(own, frame, change) for own in value]
    return change(frame[value] if isinstance(value, str) else value)


def logrank_batch(
    time: Any,
    event: Any,
    group: Any,
    *,
    replicate: Any = None,
    weight: Any = "logrank",
    alternative: str = "two-sided",
    variance: str = "auto",
    **options: Any,
) -> Result:
    frame: Any = options.get("data")
    levels = None
    if replicate is None:
        given = {"time": time, "event": event, "group": group}
        roles = ("strata", "entry", "counts", "sample_weight", "cluster")
        given |= {role: options.pop(role, None) for role in roles}
        if not isinstance(options.get("where"), str | Mapping):
            given["where"] = options.pop("where", None)
        given = {role: own for role, own in given.items() if own is not None}
        leaves: list[Any] = []
        _each_column(given, frame, lambda own: leaves.append(own) or own)  # type: ignore[func-returns-value]
        n_sets = max((len(v) for v in leaves if np.ndim(v) == 2), default=1)
        long = _each_column(given, frame, lambda own: _end_to_end(own, n_sets))
        levels = None if isinstance(group, Cut) else declared_levels(group, frame)[0]
        ids = np.repeat(np.arange(n_sets), np.shape(leaves[0])[-1]).tolist()
        tiled = (
            {k: _end_to_end(v, n_sets) for k, v in frame.items()}
            if frame and options.get("where") is not None
            else None
        )
        data = read(**(options | long | {"data": tiled}))
    else:
        ids = values_of(replicate, frame)
        data = read(time, event, group, also=[ids], **options)
    rows = defaultdict(list)
    for i, row in enumerate(data.row):
        rows[ids[row]].append(i)
    order = declared_levels(frame[replicate] if isinstance(replicate, str) else replicate, None)[0]
    labels = in_order(
        [
            v
            for i, v in enumerate(ids)
            if not is_missing(v) and (replicate is None or i not in data.excluded)
        ],
        order,
    )
    parts = [data.where(np.array(rows[label], dtype=int)) for label in labels]
    sets = [
        _relabelled(own, [data.groups[g] for g in own.group], levels or list(data.groups))
        for own in parts
    ]
    if variance == "auto":  # which each set settles for itself
        sets = [replace(own, weights_vary=len(set(own.sampling)) > 1) for own in sets]
    result = _tested(sets, weight, alternative, [variance_type(own, variance) for own in sets])
    vars(result).update(replicate=labels, no_information=result.df == 0, **data.left_out)
    return result


def scan(
    time: Any,
    event: Any,
    features: Any,
    *,
    covariates: Any = None,
    coding: str = "groups",
    weight: Any = "logrank",
    alternative: str = "two-sided",
    variance: str = "auto",
    adjust: str | None = "holm",
    method: str = USUAL_METHOD,
    n_resamples: int = 999,
    rng: Any = None,
    audit: tuple[Any, list[tuple[Array, Array]]] | None = None,
    **options: Any,
) -> Result:
    """``audit`` is the engine's result, and some Westfall-Young draws with their log10 p-values.

    Those draws are then recomputed, and the engine's choice of method is followed.
    """
    if covariates is not None or coding == "dose":
        options |= {
            "alternative": alternative,
            "variance": variance,
            "adjust": adjust,
            "method": method,
        }
        return adjusted_scan(time, event, features, covariates=covariates, coding=coding, **options)
    data = read(time, event, **options)
    columns, levels = features_of(features, options.get("data"))

    def tested(rows: Array) -> tuple[list[Data], Result]:
        sets = [
            _relabelled(data, [c[i] for i in rows], own)
            for c, own in zip(columns.values(), levels, strict=True)
        ]
        return sets, _tested(sets, weight, alternative, [variance_type(data, variance)] * len(sets))

    sets, result = tested(data.row)
    if options.get("nan_policy") != "omit" and min(result.n) < data.count.sum():
        raise InputError("a feature has missing values")
    result.n_smallest = np.array([min(own.total(own.count), default=0) for own in sets])
    result.rare = (result.df > 0) & (
        result.n_smallest * (data.count @ data.event / data.count.sum()) < 10
    )
    result.method, errors = ["asymptotic"] * len(sets), np.full(len(sets), 1e-300)
    for j, own in enumerate(sets):
        if method == "asymptotic" or not result.df[j]:
            continue
        cap = min(0.05 / len(sets), 5e-8)
        wanted = len(own.groups) == 2
        if method == "auto":
            wanted = result.rare[j] or is_doubtful(own, data, weight, alternative, cap)
        if wanted:
            used = None if audit is None else audit[0].method[j]
            result.method[j], log_p, error = corrected(own, weight, method, alternative, used)
            result.pvalue[j], result.log10_pvalue[j] = math.exp(log_p), log_p / math.log(10)
            errors[j] += error
    simulated = np.equal(result.method, "exact") & (errors > 1e-300)
    solved = np.isin(result.method, ["saddlepoint", "likelihood-ratio"])
    in_logs = np.where(simulated, np.inf, 1e-8 + solved * (1e-4 - 1e-6 * result.log10_pvalue))
    result.slack = {"pvalue": errors, "log10_pvalue": in_logs}

    if adjust != "westfall-young":
        result.adjusted_pvalue = tails.adjusted(
            result.pvalue if audit is None else audit[0].pvalue, adjust
        )
    elif audit is None:
        generator, observed = np.random.default_rng(rng), result.log10_pvalue
        null = np.array(
            [
                tested(data.row[shuffled(data, generator)])[1].log10_pvalue
                for _ in range(n_resamples)
            ]
        )
        hits = [
            (null[:, observed >= own].min(axis=1) <= own + 1e-9 * max(1, -own)).sum()
            for own in observed
        ]
        shares = (np.array(hits) + 1) / (n_resamples + 1)
        result.adjusted_pvalue = np.array([shares[observed <= own].max() for own in observed])
    else:
        stratum_of = dict(zip(data.row.tolist(), data.stratum.tolist(), strict=True))
        for rows, found in audit[1]:
            if (
                sorted(rows) != sorted(data.row)
                or [stratum_of[i] for i in rows] != data.stratum.tolist()
            ):
                raise VerificationError("a draw is not a shuffle within strata")
            if not np.allclose(found, expected := tested(rows)[1].log10_pvalue, 1e-8, 1e-8):
                raise VerificationError(
                    f"a draw: the engine gives {found}, but the reference gives {expected}"
                )
        result.adjusted_pvalue = audit[0].adjusted_pvalue
    vars(result).update(feature=list(columns), adjust=adjust or "none", **data.left_out)
    return result
