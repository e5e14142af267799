"""Events per person-time."""

import math
from typing import Unpack

import numpy as np
from scipy import special

from fastsurv._dataset import table_for
from fastsurv._errors import InputError, check_fraction
from fastsurv._passes.curves import curves_of
from fastsurv._records.values import time_point
from fastsurv._request import Options, Request
from fastsurv._results import Result, format_value, result
from fastsurv._types import Array, ColumnLike, Columns, Label, TimeLike
from fastsurv._verify.twins import verified


@result
class EventRateResult(Result):
    """``person_time`` is counted in units of ``per``. With strata, a group is a pair."""

    groups: tuple[Label, ...]
    n: Array
    events: Array
    person_time: Array
    estimate: Array
    lower: Array
    upper: Array
    per: TimeLike
    conf_level: float
    n_dropped: int
    n_excluded: int

    def _title(self) -> str:
        limits = f"{100 * self.conf_level:g}% exact limits"
        return f"Events per {format_value(self.per)} of person-time, {limits}"

    def _columns(self) -> Columns:
        names = ("n", "events", "person_time", "estimate", "lower", "upper")
        return {"group": self.groups, **self._pick(*names)}


@verified
def event_rate(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    per: TimeLike = None,
    conf_level: float = 0.95,
    **options: Unpack[Options],
) -> EventRateResult:
    """The events of each group (and stratum) over its time at risk, with exact Poisson limits.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    per : time, optional
        The person-time that the rate refers to: with times in days, 365_250 is 1,000 years. By
        default 1, or one day for timedeltas.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    EventRateResult
        Each group's ``events``, ``person_time``, and their ratio as ``estimate`` with limits.

    References
    ----------
    Garwood (1936), Biometrika 28, 437-442.

    Examples
    --------
    >>> import fastsurv as fs
    >>> rate = fs.event_rate([10, 20, 30, 40], [1, 0, 1, 0], per=100)
    >>> rate.estimate, rate.lower.round(3), rate.upper.round(3)
    (array([2.]), array([0.242]), array([7.225]))
    """
    check_fraction("conf_level", conf_level)
    request = Request.of(event_rate, time, event, group, options)
    table, why = table_for(request), "exact limits need a Poisson count of independent events"
    table.refuse("event_rate", sample_weight=why, cluster=why)
    if per is None:
        per = 1 if table.unit is None else np.timedelta64(1, "D")
    # Unlike a time in the data, this may be longer than their type can count.
    unit = None if table.unit is None else np.dtype("m8[s]")
    length = time_point("per", per, unit)
    if not 0 < length < math.inf:
        raise InputError(f"per must be finite and above 0, not {per!r}")
    if unit is not None:
        length *= float(np.ones((), unit) / np.ones((), table.unit))
    curves = curves_of(table, request.workers)
    gaps, first, d = (
        np.diff(curves.time, prepend=0).astype(float),
        curves.starts[:-1],
        curves.n_events,
    )
    gaps[first] = curves.time[first] - np.float64(table.start)
    person_time = np.add.reduceat(curves.at_risk * gaps, first) / length
    divisor = np.where(person_time > 0, person_time, np.nan)
    lower, upper = poisson_limits(d, conf_level)
    return EventRateResult(
        groups=curves.labels(),
        n=curves.n,
        events=d,
        person_time=person_time,
        estimate=d / divisor,
        lower=lower / divisor,
        upper=upper / divisor,
        per=per,
        conf_level=conf_level,
        **table.left_out._asdict(),
    )


def poisson_limits(count: Array, conf_level: float) -> tuple[Array, Array]:
    """Garwood's, for the mean."""
    tail = (1 - conf_level) / 2
    lower = np.where(count > 0, special.gammaincinv(np.maximum(count, 1), tail), 0)
    return lower, special.gammainccinv(count + 1, tail)
