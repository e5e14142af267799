"""Censoring simulated trials. Arrays have the shape (trials, patients)."""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.jit import kernel
from fastsurv._types import Array


class Histories(NamedTuple):
    """Of trials that never stop."""

    arrival: Array
    time: Array
    cause: Array  # 0 if censored, 1 for an event, and 2 for the competing cause


class Seen(NamedTuple):
    time: Array
    cause: Array
    n_events: Array  # per trial
    n_patients: Array


@kernel
def follow(
    time: Array, dropout: Array, follow_up: float, arrival: Array, cause: Array, event_date: Array
) -> None:
    """Cut the times to death short at dropout and at the end of follow-up."""
    for t in range(time.shape[0]):
        for i in range(time.shape[1]):
            leave = min(dropout[t, i], follow_up)
            died = (time[t, i] <= leave) & (time[t, i] < np.inf)
            cause[t, i], event_date[t, i] = died, arrival[t, i] + time[t, i] if died else np.inf
            time[t, i] = min(time[t, i], leave)


@kernel
def close(end: Array, arrival: Array, time: Array) -> None:
    """An infinite end becomes the last arrival or departure."""
    for t in range(time.shape[0]):
        if end[t] == np.inf:
            date = 0.0
            for i in range(time.shape[1]):
                date = max(date, arrival[t, i] + (time[t, i] if time[t, i] < np.inf else 0.0))
            end[t] = date


@kernel
def cut(whole: Histories, rows: Array, dates: Array, out: Seen) -> None:
    """These trials, each as it is seen at its date."""
    for t in range(rows.size):
        arrival, time, cause = whole.arrival[rows[t]], whole.time[rows[t]], whole.cause[rows[t]]
        date, seen_time, seen_cause, events, patients = dates[t], out.time[t], out.cause[t], 0, 0
        for i in range(time.size):
            # Compared on the calendar, so that round-off cannot lose the event that ends the trial.
            ended = arrival[i] + time[i] <= date
            seen_time[i] = time[i] if ended else max(date - arrival[i], 0.0)
            seen_cause[i] = cause[i] * ended
            events, patients = events + (cause[i] == 1) * ended, patients + (arrival[i] <= date)
        out.n_events[t], out.n_patients[t] = events, patients
