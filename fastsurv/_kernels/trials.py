"""Censoring simulated trials. Arrays have the shape (trials, patients)."""

import numpy as np

from fastsurv._kernels.jit import kernel
from fastsurv._types import Array


@kernel
def follow(
    time: Array, dropout: Array, follow_up: float, arrival: Array, event: Array, event_date: Array
) -> None:
    """Cut the times to death short at dropout and at the end of follow-up."""
    for t in range(time.shape[0]):
        for i in range(time.shape[1]):
            leave = min(dropout[t, i], follow_up)
            died = (time[t, i] <= leave) & (time[t, i] < np.inf)
            event[t, i], event_date[t, i] = died, arrival[t, i] + time[t, i] if died else np.inf
            time[t, i] = min(time[t, i], leave)


@kernel
def analyse_at(end: Array, arrival: Array, time: Array, event: Array, enrolled: Array) -> None:
    """Censor each trial at its ``end``. An infinite one becomes the last arrival or departure."""
    for t in range(time.shape[0]):
        date = end[t]
        if date == np.inf:
            date = 0.0
            for i in range(time.shape[1]):
                date = max(date, arrival[t, i] + (time[t, i] if time[t, i] < np.inf else 0.0))
            end[t] = date
        for i in range(time.shape[1]):
            # Compared on the calendar, so that round-off cannot lose the event that ends the trial.
            ended = arrival[t, i] + time[t, i] <= date
            time[t, i] = time[t, i] if ended else max(date - arrival[t, i], 0.0)
            event[t, i], enrolled[t, i] = event[t, i] & ended, arrival[t, i] <= date
