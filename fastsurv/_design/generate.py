"""Drawing trials, a block at a time."""

from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, check_whole, warn
from fastsurv._kernels.trials import analyse_at, follow
from fastsurv._laws import invert_steps, time_at
from fastsurv._runtime.jobs import MAX_DRAWS, block_rng
from fastsurv._runtime.threads import blocks
from fastsurv._studies.sets import RECORDS_PER_BLOCK
from fastsurv._trial import (
    PiecewiseAccrual,
    Trial,
    has_competing,
)
from fastsurv._types import Array


class Noise(NamedTuple):
    """The random numbers, ``[trial, patient]``: uniform, then unit exponential. 0 where unused."""

    arrival: Array
    death: Array
    dropout: Array
    competing: Array
    scratch: Array


class Trials(NamedTuple):
    time: Array
    event: Array
    enrolled: Array
    duration: Array
    cause: Array  # 0 if censored, 1 for an event, and 2 for the competing cause


def trial_blocks(trial: Trial, n_simulations: int) -> list[slice]:
    if not isinstance(trial, Trial):
        raise InputError(f"trial must be a fastsurv.Trial, not {trial!r}")
    check_whole("n_simulations", n_simulations, MAX_DRAWS)
    return blocks(n_simulations, RECORDS_PER_BLOCK // sum(trial.n))


def arms_of(trial: Trial) -> Array:
    return np.repeat(np.arange(len(trial.n)), trial.n)


def draw_noise(trial: Trial, seed: int, block: slice) -> Noise:
    """Each kind has its own stream, so a longer run starts with the trials of a shorter one."""
    # One allocation, which the allocator keeps for the next block. Four it would hand back.
    shape, competes = (block.stop - block.start, sum(trial.n)), has_competing(trial)
    rows = np.zeros((4 + competes, *shape))
    other = rows[4] if competes else np.broadcast_to(0.0, shape)
    noise = Noise(rows[0], rows[1], rows[2], other, rows[3])
    arrival, death, dropout, *competing = block_rng(seed, block).spawn(3 + competes)
    _exponentials(death, noise.death)
    if trial.accrual:
        arrival.random(out=noise.arrival)
    if any(law is not None for law in trial.dropout):
        _exponentials(dropout, noise.dropout)
    if competing:
        _exponentials(competing[0], noise.competing)
    return noise


def _exponentials(rng: np.random.Generator, out: Array) -> None:
    """By inversion, since NumPy's vectorised logarithm is faster than its ziggurat."""
    np.subtract(1, rng.random(out=out), out=out)
    np.subtract(0, np.log(out, out=out), out=out)


def _arrivals(accrual: Any, uniform: Array) -> Array:
    if not isinstance(accrual, PiecewiseAccrual):
        return np.multiply(accrual, uniform, out=uniform)
    starts, rates = np.append(0, np.cumsum(accrual.durations)[:-1]), np.array(accrual.rates)
    return invert_steps(starts, rates, uniform * (rates @ accrual.durations))


def run_trials(trial: Trial, noise: Noise) -> Trials:
    """Overwrites the noise: fresh arrays would cost as much as all the arithmetic."""
    (uniform, time, leave, other, event_date), competes = noise, has_competing(trial)
    for arm, stop in enumerate(np.cumsum(trial.n)):
        own, dropout = np.s_[:, stop - trial.n[arm] : stop], trial.dropout[arm]
        time[own] = time_at(trial.survival[arm], time[own])
        leave[own] = np.inf if dropout is None else time_at(dropout, leave[own])
        if competes:
            law = trial.competing[arm]
            other[own] = np.inf if law is None else time_at(law, other[own])
    if competes:  # as with dropout, an event wins a tie
        first = (other < time) & (other <= np.minimum(leave, trial.follow_up or np.inf))
        np.minimum(leave, other, out=leave)
    arrival = _arrivals(trial.accrual, uniform)
    event, enrolled = np.empty((2, *time.shape), bool)
    follow(time, leave, float(trial.follow_up or np.inf), arrival, event, event_date)
    end = np.full(len(time), trial.stop_time or np.inf, dtype=np.float64)
    if trial.stop_events is not None:
        event_date.partition(trial.stop_events - 1, axis=1)
        end = np.minimum(end, event_date[:, trial.stop_events - 1])
    if not competes:
        analyse_at(end, arrival, time, event, enrolled)
        return Trials(time, event, enrolled, end, event.view(np.uint8))
    analyse_at(end, arrival, time, ended := event | first, enrolled)
    return Trials(time, ended & event, enrolled, end, ended.view(np.uint8) + (ended & first))


def warn_short(trial: Trial, n_events: Array) -> None:
    if (
        trial.stop_events
        and not trial.stop_time
        and (short := (n_events < trial.stop_events).sum())
    ):
        warn(
            f"{short:,} of {n_events.size:,} trials ran out of patients "
            f"before event {trial.stop_events}"
        )
