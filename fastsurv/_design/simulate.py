"""Simulated trials as arrays."""

import math
from dataclasses import replace

import numpy as np

from fastsurv._design.audits import audit_simulation
from fastsurv._design.generate import (
    arms_of,
    check_trial,
    draw_noise,
    run_trials,
    strata_of,
    trial_blocks,
    warn_short,
)
from fastsurv._design.plan import counts_of
from fastsurv._errors import InputError, check_number, check_whole
from fastsurv._request import check_run
from fastsurv._results import Result, label_array, result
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
    ``stratum`` holds the trial's labels, or 0 if it has none.
    """

    time: Array
    event: Array
    group: Array
    enrolled: Array
    duration: Array
    cause: Array
    stratum: Array
    _competes: bool
    _is_stratified: bool

    def _title(self) -> str:
        return f"{len(self.time):,} simulated trials of {self.time.shape[1]:,} patients"

    def _printed(self) -> Columns:
        counts = {"enrolled": self.enrolled.sum(axis=1), "events": self.event.sum(axis=1)}
        counts |= {"competing": (self.cause == 2).sum(axis=1)} if self._competes else {}
        return {"replicate": range(len(self.time)), **counts, "duration": self.duration}

    def _columns(self) -> Columns:
        names = ("time", "event", "group", "enrolled", *["cause"] * self._competes)
        names += ("stratum",) * self._is_stratified
        long = {name: getattr(self, name).ravel() for name in names}
        return {"replicate": np.repeat(np.arange(len(self.time)), self.time.shape[1]), **long}


@verified_by(audit_simulation)
def simulate(
    trial: Trial,
    *,
    n_simulations: int = 1,
    look: float | None = None,
    look_time: float | None = None,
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
    look, look_time : number, optional
        Give the same trials as they are seen at this event or share of ``stop_events``, or at this
        date, if they last so long.
    rng : int or numpy.random.Generator, optional
        Makes the draws repeatable.
    workers, verify, progress
        As in ``fastsurv.Options``.

    Returns
    -------
    Simulation
        ``time``, ``event``, ``cause``, ``group``, ``stratum`` and ``enrolled``, each of shape
        (trials, patients).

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
    trial = _until(trial, look, look_time)
    tasks, seed = trial_blocks(trial, n_simulations), root_seed(rng)
    shape = (n_simulations, sum(trial.n))
    if math.prod(shape) > MAX_RECORDS:
        raise InputError(f"simulate returns at most {MAX_RECORDS:,} records; power keeps none")
    time, cause, enrolled = np.empty(shape), np.empty(shape, np.uint8), np.empty(shape, bool)
    duration = np.empty(n_simulations)

    def job(block: slice) -> None:
        trials = run_trials(trial, draw_noise(trial, seed, block))
        time[block], cause[block], *_ = trials.seen(-1, np.arange(block.stop - block.start))
        duration[block] = trials.dates[-1]
        enrolled[block] = trials.whole.arrival <= duration[block, None]

    list(run_blocks(job, tasks, "trials", workers=workers, progress=progress))
    warn_short(trial, (event := cause == 1).sum(axis=1))
    labels = label_array(list(trial.strata or [0]))
    return Simulation(
        time=time,
        event=event,
        group=np.broadcast_to(arms_of(trial), shape),
        enrolled=enrolled,
        duration=duration,
        cause=cause,
        stratum=np.broadcast_to(labels[strata_of(trial)], shape),
        _competes=has_competing(trial),
        _is_stratified=trial.strata is not None,
    )


def _until(trial: Trial, look: float | None, look_time: float | None) -> Trial:
    check_trial(trial)
    if look is not None:
        check_number("look", look)
        (look,) = counts_of([float(look)], trial)
        check_whole("look", look, trial.stop_events or sum(trial.n))
        trial = replace(trial, stop_events=look)
    if look_time is not None:
        check_number("look_time", look_time)
        trial = replace(trial, stop_time=min(look_time, trial.stop_time or math.inf))
    return trial
