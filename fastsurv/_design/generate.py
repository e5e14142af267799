"""Drawing trials, a block at a time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, check_whole, warn
from fastsurv._kernels.trials import CROWD, N_BUCKETS, Histories, Seen, close, cut, follow, ranked
from fastsurv._laws import invert_steps, time_at
from fastsurv._runtime.jobs import MAX_DRAWS, block_rng
from fastsurv._runtime.threads import blocks
from fastsurv._studies.sets import RECORDS_PER_BLOCK
from fastsurv._trial import (
    PiecewiseAccrual,
    Trial,
    cohorts,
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


def check_trial(trial: object) -> None:
    if not isinstance(trial, Trial):
        raise InputError(f"trial must be a fastsurv.Trial, not {trial!r}")


def trial_blocks(trial: Trial, n_simulations: int) -> list[slice]:
    check_trial(trial)
    check_whole("n_simulations", n_simulations, MAX_DRAWS)
    return blocks(n_simulations, RECORDS_PER_BLOCK // sum(trial.n))


def arms_of(trial: Trial) -> Array:
    return np.repeat(np.arange(len(trial.n)), trial.n)


def strata_of(trial: Trial) -> Array:
    each = cohorts(trial)
    return np.repeat([own.stratum for own in each], [own.size for own in each])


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
    if any(own.laws[1] is not None for own in cohorts(trial)):
        _exponentials(dropout, noise.dropout)
    if competing:
        _exponentials(competing[0], noise.competing)
    return noise


def shared_noise(trial: Trial, larger: Trial, seed: int, block: slice) -> Noise:
    """That of the first patients of each of a larger trial's cohorts."""
    noise, starts = (
        draw_noise(larger, seed, block),
        np.cumsum([0, *(c.size for c in cohorts(larger))]),
    )
    kept = np.concatenate([starts[c] + np.arange(own.size) for c, own in enumerate(cohorts(trial))])
    return Noise(*(own.take(kept, axis=1) for own in noise))


def _exponentials(rng: np.random.Generator, out: Array) -> None:
    """By inversion, since NumPy's vectorised logarithm is faster than its ziggurat."""
    np.subtract(1, rng.random(out=out), out=out)
    np.subtract(0, np.log(out, out=out), out=out)


def _arrivals(accrual: Any, uniform: Array) -> Array:
    if not isinstance(accrual, PiecewiseAccrual):
        return np.multiply(accrual, uniform, out=uniform)
    starts, rates = np.append(0, np.cumsum(accrual.durations)[:-1]), np.array(accrual.rates)
    return invert_steps(starts, rates, uniform * (rates @ accrual.durations))


class Trials(NamedTuple):
    whole: Histories
    dates: Array  # [look, trial]. The last is the end, and any other may come after that.
    scratch: Array

    def seen(self, look: int, rows: Array) -> Seen:
        """Its times hold until the next call."""
        time, counts = self.scratch[: rows.size], np.empty((2, rows.size), np.int64)
        out = Seen(time, np.empty(time.shape, np.uint8), *counts)
        cut(self.whole, rows, self.dates[look, rows], out)
        return out


def _dates_of(event_date: Array, ranks: Array) -> Array:
    """``[rank, trial]``. It may reorder each trial's."""
    found, scratch = (
        np.empty((ranks.size, len(event_date))),
        np.empty(N_BUCKETS + 1 + CROWD, np.int64),
    )
    if not ranked(event_date.view(np.int64), ranks, scratch, found.view(np.int64)):
        for k, rank in reversed(list(enumerate(ranks))):
            event_date.partition(rank - 1, axis=1)
            found[k], event_date = event_date[:, rank - 1], event_date[:, :rank]
    return found


def run_trials(
    trial: Trial, noise: Noise, looks: Sequence[int] = (), look_times: Sequence[float] = ()
) -> Trials:
    """Overwrites the noise: fresh arrays would cost as much as all the arithmetic."""
    (uniform, time, leave, other, event_date), competes = noise, has_competing(trial)
    stop = 0
    for cohort in cohorts(trial):
        own, stop = np.s_[:, stop : stop + cohort.size], stop + cohort.size
        for out, law in zip((time, leave, other)[: 2 + competes], cohort.laws, strict=False):
            out[own] = np.inf if law is None else time_at(law, out[own])
    if competes:  # as with dropout, an event wins a tie
        first = (other < time) & (other <= np.minimum(leave, trial.follow_up or np.inf))
        np.minimum(leave, other, out=leave)
    arrival, cause = _arrivals(trial.accrual, uniform), np.empty(time.shape, np.uint8)
    follow(time, leave, float(trial.follow_up or np.inf), arrival, cause, event_date)
    if competes:
        cause += 2 * first.view(np.uint8)
    dates = np.empty((len(looks) + len(look_times) + 1, len(time)))
    dates[len(looks) :] = np.array([*look_times, trial.stop_time or np.inf])[:, None]
    if ranks := [*looks, *[trial.stop_events] * bool(trial.stop_events)]:
        found = _dates_of(event_date, np.array(ranks, np.int64))
        dates[-1] = np.minimum(dates[-1], found[-1] if trial.stop_events else np.inf)
        dates[: len(looks)] = found[: len(looks)]
    close(dates[-1], arrival, time)
    return Trials(Histories(arrival, time, cause), dates, event_date)


def warn_short(trial: Trial, n_events: Array, where: str = "") -> None:
    if (
        trial.stop_events
        and not trial.stop_time
        and (short := (n_events < trial.stop_events).sum())
    ):
        warn(
            f"{where}{short:,} of {n_events.size:,} trials ran out of patients "
            f"before event {trial.stop_events}"
        )
