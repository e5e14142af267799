"""The weight w at each event time."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from fastsurv._errors import InputError
from fastsurv._passes.pooled import Pooled
from fastsurv._records.values import time_point, with_unit
from fastsurv._specs import FlemingHarrington, Modest, PooledTable, Weight, weight_name
from fastsurv._tabulation.table import segment_of
from fastsurv._types import Array


def _peto_prentice(rows: Pooled) -> Array:
    return rows.survival_before(extra_at_risk=1) * (1 - rows.events / (rows.at_risk + 1))


NAMED: dict[str, Callable[[Pooled], Array]] = {
    "logrank": lambda rows: np.ones(rows.cell.size),
    "gehan": lambda rows: rows.at_risk,
    "tarone-ware": lambda rows: np.sqrt(rows.at_risk),
    "peto-prentice": _peto_prentice,
    "modified-peto": lambda rows: _peto_prentice(rows) * rows.at_risk / (rows.at_risk + 1),
}


def weights_at(rows: Pooled, weight: Weight) -> Array:
    name = weight_name(weight)
    if isinstance(weight, str):
        return NAMED[name](rows)
    if isinstance(weight, FlemingHarrington):
        return _fleming_harrington(rows.survival_before(), weight)
    values = _modest(rows, weight) if isinstance(weight, Modest) else _custom(rows, weight)
    if not np.isfinite(values).all():
        time = with_unit(rows.time[~np.isfinite(values)], rows.table.unit)[0]
        raise InputError(f"the weight {name} is not finite at time {time}")
    if 0 < np.abs(values).max(initial=0) < 1e-100:
        raise InputError(f"the weight {name} is so small that its square vanishes; rescale it")
    return values


def _fleming_harrington(survival: Array, weight: FlemingHarrington) -> Array:
    """Works in place: on distinct times a temporary array costs as much as the arithmetic."""
    if not weight.gamma:
        survival **= weight.rho
        return survival
    values = np.subtract(1, survival, out=None if weight.rho else survival)
    values **= weight.gamma
    if weight.rho:
        survival **= weight.rho
        values *= survival
    return values


def _modest(rows: Pooled, weight: Modest) -> Array:
    early = rows.time < time_point("t_star", weight.t_star, rows.table.unit)
    before, stratum = rows.survival_before(), segment_of(rows.starts)
    floor = np.ones(rows.starts.size - 1)  # S(t*-) in each stratum
    np.minimum.at(floor, stratum[early], (before * (1 - rows.events / rows.at_risk))[early])
    with np.errstate(divide="ignore"):
        return 1 / np.maximum(before, floor[stratum])


def _custom(rows: Pooled, function: Callable[[PooledTable], object]) -> Array:
    before = rows.survival_before()
    after = before * (1 - rows.events / rows.at_risk)
    columns = with_unit(rows.time, rows.table.unit), rows.at_risk, rows.events, after, before
    values = np.empty(rows.cell.size)
    for lo, hi in pairwise(np.unique(rows.starts).tolist()):
        own = np.asarray(function(PooledTable(*(column[lo:hi].copy() for column in columns))))
        if own.dtype.kind not in "biuf" or own.shape not in ((), (hi - lo,)):
            raise InputError(
                f"a weight function must return a number for each of the {hi - lo} event times, "
                f"but returned {own.dtype} of shape {own.shape}"
            )
        values[lo:hi] = own
    return values
