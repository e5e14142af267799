"""Simulated trials as arrays."""

import math

import numpy as np

from fastsurv._design.audits import audit_simulation
from fastsurv._design.generate import (
    Trials,
    arms_of,
    draw_noise,
    run_trials,
    trial_blocks,
    warn_short,
)
from fastsurv._errors import InputError
from fastsurv._request import check_run
from fastsurv._results import Result, result
from fastsurv._runtime.jobs import root_seed, run_blocks
from fastsurv._trial import Trial, has_competing
from fastsurv._types import Array, Columns, Seed
from fastsurv._verify.twins import verified_by

MAX_RECORDS = 1_000_000_000


@result
class Simulation(Result):
    """Arrays of shape (trials, patients), and a ``duration`` per trial. Groups are 0, 1, ...

    A patient who would arrive after the analysis is not ``enrolled``, and is censored at time 0.
    ``cause`` is 0 if censored, 1 for an ``event``, and 2 for the trial's competing cause.
    """

    time: Array
    event: Array
    group: Array
    enrolled: Array
    duration: Array
    cause: Array
    _competes: bool

    def _title(self) -> str:
        return f"{len(self.time):,} simulated trials of {self.time.shape[1]:,} patients"

    def _printed(self) -> Columns:
        counts = {"enrolled": self.enrolled.sum(axis=1), "events": self.event.sum(axis=1)}
        counts |= {"competing": (self.cause == 2).sum(axis=1)} if self._competes else {}
        return {"replicate": range(len(self.time)), **counts, "duration": self.duration}

    def _columns(self) -> Columns:
        names = ("time", "event", "group", "enrolled", *["cause"] * self._competes)
        long = {name: getattr(self, name).ravel() for name in names}
        return {"replicate": np.repeat(np.arange(len(self.time)), self.time.shape[1]), **long}


@verified_by(audit_simulation)
def simulate(
    trial: Trial,
    *,
    n_simulations: int = 1,
    rng: Seed = None,
    workers: int | None = None,
    verify: bool | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Draw trials. With the same ``rng``, these are the trials that ``power`` analyses.

    Parameters
    ----------
    trial : Trial
        The design.
    n_simulations : int
        The number of trials.
    rng : int or numpy.random.Generator, optional
        Makes the draws repeatable.
    workers, verify, progress
        As in ``fastsurv.Options``.

    Returns
    -------
    Simulation
        ``time``, ``event``, ``cause``, ``group`` and ``enrolled``, of shape (trials, patients).

    References
    ----------
    Bender, Augustin and Blettner (2005), Statistics in Medicine 24, 1713-1723.

    Examples
    --------
    >>> import fastsurv as fs
    >>> trial = fs.Trial(n=(50, 50), survival=fs.Exponential(median=12), stop_events=60)
    >>> fs.simulate(trial, n_simulations=3, rng=1).event.sum(axis=1)
    array([60, 60, 60])
    """
    check_run(workers, verify=verify, progress=progress)
    tasks, seed = trial_blocks(trial, n_simulations), root_seed(rng)
    shape = (n_simulations, sum(trial.n))
    if math.prod(shape) > MAX_RECORDS:
        raise InputError(f"simulate returns at most {MAX_RECORDS:,} records; power keeps none")
    event, enrolled = np.empty((2, *shape), bool)
    out = Trials(np.empty(shape), event, enrolled, np.empty(shape[0]), np.empty(shape, np.uint8))

    def job(block: slice) -> None:
        for column, values in zip(
            out, run_trials(trial, draw_noise(trial, seed, block)), strict=True
        ):
            column[block] = values

    list(run_blocks(job, tasks, "trials", workers=workers, progress=progress))
    warn_short(trial, out.event.sum(axis=1))
    group = np.broadcast_to(arms_of(trial), shape)
    return Simulation(**out._asdict(), group=group, _competes=has_competing(trial))
