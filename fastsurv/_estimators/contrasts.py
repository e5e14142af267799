"""Differences and ratios of estimates, with Wald limits and p-values."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fastsurv._errors import InputError, unknown
from fastsurv._passes.sums import standardized
from fastsurv._pvalues import normal_tail
from fastsurv._records.values import Unit, with_unit
from fastsurv._results import Rows, format_pvalue, format_value
from fastsurv._types import Array, Label

_CANCELLED = 1e-13  # a variance this small a part of its terms is round-off


class Pairs(NamedTuple):
    """``[estimate | that of its baseline, contrast]``, and the covariance of the two."""

    value: Array
    variance: Array
    covariance: Array

    @classmethod
    def of(
        cls, value: Array, variance: Array, covariance: Array, others: Array, partner: Array
    ) -> "Pairs":
        """From arrays by curve. Whatever each of ``others`` has is set against its partner's."""
        both = np.array([others, partner[others]])
        return cls(
            value[both].reshape(2, -1), variance[both].reshape(2, -1), covariance[others].ravel()
        )


def baseline_index(baseline: Label, labels: tuple[Label, ...]) -> int:
    if baseline is not None and baseline not in labels:
        raise unknown("baseline", baseline, labels)
    return 0 if baseline is None else labels.index(baseline)


def partners(group: Array, stratum: Array, base: int) -> Array:
    """For each curve, that of the baseline in its stratum; or -1 if there is none."""
    partner = np.full(stratum.max() + 1, -1)
    partner[stratum[group == base]] = np.flatnonzero(group == base)
    return partner[stratum]


def check_partners(partner: Array, labels: tuple[Label, ...], baseline: Label) -> None:
    if (partner < 0).any():
        alone = labels[int(partner.argmin())]
        raise InputError(f"the stratum of {alone!r} has no records of the baseline, {baseline!r}")


def interval(value: Array, variance: Array, z: float) -> dict[str, Array]:
    error = np.sqrt(variance)
    margin = z * error
    return {"estimate": value, "std_error": error, "lower": value - margin, "upper": value + margin}


def difference(pairs: Pairs, z: float) -> tuple[dict[str, Array], dict[str, Array]]:
    """The estimate with its limits, and the test."""
    value, apart = pairs.value[0] - pairs.value[1], pairs.variance.sum(axis=0)
    variance = apart - 2 * pairs.covariance
    variance[variance < _CANCELLED * apart] = 0
    statistic = np.where(np.isnan(variance), np.nan, standardized(value, variance))
    pvalue, log10_pvalue = normal_tail(statistic, "two-sided")
    test = {"z": statistic, "pvalue": pvalue, "log10_pvalue": log10_pvalue}
    return interval(value, variance, z), test


def ratio(pairs: Pairs, z: float) -> dict[str, Array]:
    """The same on the scale of logarithms, on which ``std_error`` stays."""
    value, variance, covariance = pairs
    with np.errstate(divide="ignore", invalid="ignore"):
        logs = Pairs(np.log(value), variance / value**2, covariance / value.prod(axis=0))
        found, test = difference(logs, z)
    return found | {name: np.exp(found[name]) for name in ("estimate", "lower", "upper")} | test


class Ratios(NamedTuple):
    estimate: Array
    lower: Array
    upper: Array
    z: Array


def hazard_ratios(beta: Array, std_error: Array, z: float) -> Ratios:
    """From their logarithms. One that is not finite has an infinite error, and no test."""
    margin, each = z * std_error, zip(beta.tolist(), std_error.tolist(), strict=True)
    if all(error > 1e-200 and abs(own) + z * error < 700 for own, error in each):  # and quickly
        return Ratios(np.exp(beta), np.exp(beta - margin), np.exp(beta + margin), beta / std_error)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        middle = np.where(np.isfinite(beta), beta, 0)
        wald = np.where(std_error == 0, 0, beta / std_error)
        return Ratios(np.exp(beta), np.exp(middle - margin), np.exp(middle + margin), wald)


def in_unit(columns: Mapping[str, Array], unit: Unit) -> dict[str, Array]:
    return {name: with_unit(values, unit) for name, values in columns.items()}


def contrast_line(name: str, rows: Rows, i: int, conf_level: float) -> str:
    return (
        f"{name}: {format_value(rows.estimate[i])} ({100 * conf_level:g}% limits "
        f"{format_value(rows.lower[i])} to {format_value(rows.upper[i])}), "
        f"p = {format_pvalue(rows.pvalue[i], rows.log10_pvalue[i])}"
    )
