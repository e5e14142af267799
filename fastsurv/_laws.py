"""The cumulative hazard of each distribution of times, and its inverse."""

import math
from typing import Any

import numpy as np
from scipy import special

from fastsurv._trial import Cure, Exponential, LogNormal, PiecewiseExponential, Weibull
from fastsurv._types import Array

_LN2 = math.log(2)


def cumulative_hazard(law: Any, time: Array) -> Array:
    match law:
        case Exponential(median=median, mean=mean, rate=rate):
            return time * (rate or (_LN2 / median if median else 1 / (mean or math.nan)))
        case Weibull(shape=shape, scale=scale, median=median):
            return (time / (scale or median)) ** shape * (1 if scale else _LN2)
        case LogNormal(median=median, sigma=sigma):
            return -special.log_ndtr(np.log(median / time) / sigma)
        case PiecewiseExponential(breaks=breaks, rates=rates):
            starts, piece = np.append(0, breaks), np.searchsorted(breaks, time, "right")
            before = np.append(0, np.cumsum(np.diff(starts) * rates[:-1]))
            return before[piece] + np.array(rates)[piece] * (time - starts[piece])
        case Cure(fraction=fraction, survival=survival):
            own = cumulative_hazard(survival, time)
            return -np.log1p((1 - fraction) * np.expm1(-own)) if fraction else own
    return -(law.logsf if hasattr(law, "logsf") else law.logccdf)(time)


def time_at(spec: Any, hazard: Array) -> Array:
    """The time by which the cumulative hazard reaches each value; infinite if it never does."""
    match spec:
        case Exponential(median=median, mean=mean, rate=rate):
            return hazard * (mean or (median / _LN2 if median else 1 / (rate or math.nan)))
        case Weibull(shape=shape, scale=scale, median=median):
            return (scale or median) * (hazard if scale else hazard / _LN2) ** (1 / shape)  # type: ignore[operator]
        case LogNormal(median=median, sigma=sigma):
            return median * np.exp(-sigma * special.ndtri_exp(-hazard))
        case PiecewiseExponential(breaks=breaks, rates=rates):
            return invert_steps(np.append(0, breaks), np.array(rates), hazard)
        case Cure(fraction=fraction, survival=survival):
            left = (np.exp(-hazard) - fraction) / (1 - fraction)
            return np.where(left > 0, time_at(survival, -np.log(left.clip(1e-300, 1))), np.inf)
    return (spec.isf if hasattr(spec, "isf") else spec.iccdf)(np.exp(-hazard)).astype(np.float64)


def invert_steps(starts: Array, rates: Array, amount: Array) -> Array:
    """When a rate that changes at ``starts`` has added up to ``amount``."""
    reached = np.append(0, np.cumsum(rates[:-1] * np.diff(starts)))
    piece = np.searchsorted(reached, amount, "right") - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(
            rates[piece] > 0, starts[piece] + (amount - reached[piece]) / rates[piece], np.inf
        )
