"""What a trial is expected to have seen by any date, by integration over its distributions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastsurv._design.crossings import root
from fastsurv._design.generate import check_trial
from fastsurv._errors import InputError
from fastsurv._laws import cumulative_hazard, time_at
from fastsurv._results import Rows
from fastsurv._trial import PiecewiseAccrual, Trial, cohorts
from fastsurv._types import Array
from fastsurv._verify.compare import compare
from fastsurv._verify.twins import verified_by

_NODES = 4000  # shared among the distributions
_MOST, _FEWEST = 400, 20  # for each, of each kind
_NEARLY_ALL = 0.999


def accrual_knots(accrual: Any) -> tuple[Array, Array]:
    """Dates, and the share that is recruited by each."""
    if not isinstance(accrual, PiecewiseAccrual):
        return np.array([0, accrual], float), np.array([0.0, 1.0])
    amounts = np.cumsum([0, *np.multiply(accrual.durations, accrual.rates)])
    return np.cumsum([0, *accrual.durations], dtype=float), amounts / amounts[-1]


def recruited(accrual: Any, date: Array) -> Array:
    return np.interp(date, *accrual_knots(accrual)) if accrual else 1.0 * (date >= 0)


def _edges(trial: Trial, also: Sequence[float]) -> Array:
    """Times since entry, between which little happens. A discrete time has a cell of its own."""
    laws = {id(law): law for own in cohorts(trial) for law in own.laws if law is not None}
    n = int(np.clip(_NODES / 2 / len(laws), _FEWEST, _MOST))
    hazards = np.append(np.geomspace(1e-7, 30, n), -np.log(np.arange(1, n) / n))
    times = [np.array([0, *also, trial.follow_up or 0], float)]
    for law in laws.values():
        inner = getattr(law, "survival", law)
        times.append(np.append(time_at(law, hazards), getattr(inner, "breaks", ())))
        if hasattr(inner, "pmf"):
            times.append(times[-1] * (1 - 1e-12))
    found = np.unique(np.concatenate(times))
    return np.append(0, found[(found >= 0) & (found <= (trial.follow_up or 1e300))])


def _survival(law: Any, times: Array) -> Array:
    """The first of the times is just before 0."""
    with np.errstate(divide="ignore", over="ignore"):
        found = np.ones(times.size) if law is None else np.exp(-cumulative_hazard(law, times))
    found[0] = 1
    return found


@dataclass(frozen=True, eq=False)
class Expected:
    """Arrays are ``[cohort, cell]``, for one patient who is followed for as long as they stay."""

    trial: Trial
    edges: Array
    middles: Array
    at_risk: Array
    events: Array
    free: Array  # not censored, and without the event: Gray's risk set

    @classmethod
    def of(cls, trial: Trial, also: Sequence[float] = ()) -> "Expected":
        edges = _edges(trial, also)
        middles, each = (edges[1:] + edges[:-1]) / 2, []
        for own in cohorts(trial):
            alive = _survival(own.laws[0], edges)
            staying, spared = (_survival(law, middles) for law in own.laws[1:])
            falls = np.maximum(-np.diff(alive), 0) * spared
            free = np.maximum(1 - np.cumsum(falls) + falls, 0)
            each.append(staying * np.array([alive[:-1] * spared, falls, free]))
        return cls(trial, edges, middles, *np.swapaxes(each, 0, 1))

    def followed(self, date: float) -> Array:
        """The patients who have been in the trial long enough to reach each cell."""
        sizes = [own.size for own in cohorts(self.trial)]
        return np.outer(sizes, recruited(self.trial.accrual, date - self.middles))

    def events_by(self, date: float) -> Array:
        """In each cohort."""
        return (self.events * self.followed(date)).sum(axis=1)

    def date_of(self, n_events: float) -> float:
        """Infinite if so many are not expected."""
        events = (self.events * self.followed(math.inf)).sum(axis=0)
        if n_events >= events.sum() * (1 - 1e-9):
            return math.inf
        accrual, first = self.trial.accrual, np.searchsorted(events.cumsum(), n_events)
        if not accrual:
            return float(self.edges[first + 1])
        (dates, shares), low = accrual_knots(accrual), self.middles[first]
        return root(
            lambda date: n_events - events @ np.interp(date - self.middles, dates, shares),
            low,
            low + dates[-1],
        )

    def end(self) -> float:
        trial = self.trial
        return min(trial.stop_time or math.inf, self.date_of(trial.stop_events or math.inf))


def _round_dates(trial: Trial) -> Array:
    expected = Expected.of(trial)
    if (end := expected.end()) == math.inf:
        end = expected.date_of(_NEARLY_ALL * expected.events_by(math.inf).sum())
    end = end if 0 < end < math.inf else 1
    steps = 10.0 ** math.floor(math.log10(end / 15)) * np.array([1, 2, 5, 10])
    step = steps[np.searchsorted(steps, end / 15)]
    return np.append(step * np.arange(1, math.ceil(end / step - 1e-9)), end)


@verified_by(lambda call, found: compare(call.name, found, call.twin(dates=found.date)))
def expected_events(trial: Trial, dates: Any = None, *, verify: bool | None = None) -> Rows:
    """The patients and events that are expected by each date, if the trial has not stopped.

    With the share A recruited by each date, and the chance G of being neither lost nor taken by
    another cause, a patient's chance of an event is ∫ A(date - t) G(t) dF(t).

    Parameters
    ----------
    trial : Trial
        The design.
    dates : array_like, optional
        Times since recruitment began; by default round ones, up to the expected end.
    verify : bool, optional
        Recompute with ``fastsurv.reference``.

    Returns
    -------
    Rows
        ``date``, ``patients`` and ``events``; and each arm's ``events_0``, ``events_1``, ...

    References
    ----------
    Lachin and Foulkes (1986), Biometrics 42, 507-519.

    Examples
    --------
    >>> import fastsurv as fs
    >>> trial = fs.Trial(n=(250, 250), survival=fs.Exponential(median=12), accrual=12)
    >>> fs.expected_events(trial, [12, 24]).events.round(1)
    array([139.3, 319.7])
    """
    check_trial(trial)
    try:
        dates = np.nan if np.asarray(dates).dtype.kind in "mM" else dates
        dates = _round_dates(trial) if dates is None else np.array(dates, float, ndmin=1)
    except (TypeError, ValueError):
        dates = np.array([np.nan])
    if dates.ndim > 1 or not 0 < dates.size <= 10_000 or not (dates >= 0).all():
        raise InputError("dates must be up to 10,000 times of at least 0, since recruitment began")
    expected = Expected.of(
        trial, (dates[:, None] - accrual_knots(trial.accrual)[0][[0, -1]]).ravel()
    )
    events = np.array([expected.events_by(date) for date in dates])
    events = events.reshape(dates.size, len(trial.n), -1).sum(axis=2)
    columns = {"date": dates, "patients": sum(trial.n) * recruited(trial.accrual, dates)}
    columns["events"] = events.sum(axis=1)
    return Rows(
        "Expected by each date", columns | {f"events_{a}": e for a, e in enumerate(events.T)}
    )
