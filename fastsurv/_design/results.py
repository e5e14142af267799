"""What ``power`` gives, with interim looks and without."""

from typing import Any

import numpy as np

from fastsurv._design.outcomes import Outcomes
from fastsurv._design.plan import Plan
from fastsurv._results import Result, Rows, result
from fastsurv._types import Array, Columns


@result
class PowerResult(Result):
    """An element per test; ``statistic``, ``z`` and ``pvalue`` have the shape (trials, tests).

    For every test z > 0 means that the second arm does worse. A trial in which a test has no
    information, or whose follow-up ends before tau, does not reject, and counts in ``n_undefined``.
    """

    tests: tuple[str, ...]
    power: Array
    std_error: Array
    n_undefined: Array
    mean_events: float
    mean_duration: float
    statistic: Array
    z: Array
    pvalue: Array
    n_events: Array
    duration: Array
    alpha: float
    alternative: str
    n_simulations: int
    mean_patients: float

    def _title(self) -> str:
        return f"Power in {self.n_simulations:,} trials, at {self.alpha:g} {self.alternative}"

    def _columns(self) -> Columns:
        return {"test": self.tests, **self._pick("power", "std_error", "n_undefined")}

    def _notes(self) -> list[str]:
        return [f"mean events {self.mean_events:.5g}, mean duration {self.mean_duration:.5g}"]


@result
class SequentialPower(Result):
    """As without looks, but each test stops a trial in its own time.

    So the means have an element per test, and what describes a trial has the shape (trials, tests),
    and is of the ``look``, from 1, at which it stopped. ``pvalue`` is that look's nominal one.
    ``stopped``, ``futile``, ``information`` and the bounds have the shape (tests, looks).
    """

    tests: tuple[str, ...]
    power: Array
    std_error: Array
    n_undefined: Array
    mean_events: Array
    mean_patients: Array
    mean_duration: Array
    stopped: Array
    futile: Array
    information: Array
    efficacy_bounds: Array
    futility_bounds: Array
    look_events: Array
    look_times: Array
    statistic: Array
    z: Array
    pvalue: Array
    rejected: Array
    look: Array
    n_events: Array
    n_patients: Array
    duration: Array
    alpha: float
    alternative: str
    n_simulations: int

    def by_look(self) -> Rows:
        """For each test and look: when it is expected, its bounds, and the shares that stop."""
        n_tests, n_looks = self.stopped.shape
        columns = {
            "test": np.repeat(np.array(self.tests, object), n_looks),
            "look": np.tile(np.arange(1, n_looks + 1), n_tests),
            "events": np.tile(self.look_events, n_tests),
            "time": np.tile(self.look_times, n_tests),
            "information": self.information.ravel(),
            "efficacy": self.efficacy_bounds.ravel(),
            "futility": self.futility_bounds.ravel(),
        }
        return Rows(
            "By look", columns | {"stopped": self.stopped.ravel(), "futile": self.futile.ravel()}
        )

    def _title(self) -> str:
        return f"Power in {self.n_simulations:,} trials, at {self.alpha:g} {self.alternative}"

    def _columns(self) -> Columns:
        means = "mean_events", "mean_patients", "mean_duration"
        return {"test": self.tests, **self._pick("power", "std_error", "n_undefined", *means)}

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n\n{self.by_look()!r}"

    def _repr_html_(self) -> str:
        return super()._repr_html_() + self.by_look()._repr_html_()


def summarised(plan: Plan, found: Outcomes) -> PowerResult | SequentialPower:
    n, share = len(found.z), found.rejected.mean(axis=0)
    shared: dict[str, Any] = {
        "tests": tuple(plan.specs),
        "power": share,
        "std_error": np.sqrt(share * (1 - share) / n),
        "n_undefined": n - found.is_defined.sum(axis=0),
        "statistic": found.statistic,
        "z": found.z,
        "pvalue": found.pvalue,
        "alpha": plan.alpha,
        "alternative": plan.alternative,
        "n_simulations": n,
    }
    if not plan.bounds:
        n_events, duration = found.n_events[:, 0].copy(), found.duration[:, 0].copy()
        return PowerResult(
            **shared,
            mean_events=float(n_events.mean()),
            mean_patients=float(found.n_patients.mean()),
            mean_duration=float(duration.mean()),
            n_events=n_events,
            duration=duration,
        )
    looks = range(len(plan.dates))
    stopped, futile = (
        np.column_stack([(own & (found.look == look)).mean(axis=0) for look in looks])
        for own in (found.rejected, ~found.rejected & (found.look < looks[-1]))
    )
    return SequentialPower(
        **shared,
        mean_events=found.n_events.mean(axis=0),
        mean_patients=found.n_patients.mean(axis=0),
        mean_duration=found.duration.mean(axis=0),
        stopped=stopped,
        futile=futile,
        information=np.array([own.information for own in plan.bounds]),
        efficacy_bounds=np.array([own.efficacy for own in plan.bounds]),
        futility_bounds=np.array([own.futility for own in plan.bounds]),
        look_events=np.round(plan.events, 6),
        look_times=np.array(plan.dates),
        rejected=found.rejected,
        look=found.look + 1,
        n_events=found.n_events,
        n_patients=found.n_patients,
        duration=found.duration,
    )
