"""Censoring simulated trials, and their usual test. Arrays have the shape (trials, patients)."""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.jit import kernel
from fastsurv._types import Array

N_BUCKETS, CROWD = 1024, 48
_SHIFT = 46  # leaves 64 buckets to each doubling of the date
_INFINITY = 0x7FF << 52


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


@kernel
def ranked(bits: Array, ranks: Array, scratch: Array, out: Array) -> bool:
    """``out[k, trial]`` is the value at the kth of the rising ranks, from 1. All are floats' bits.

    It sorts only the bucket that holds each. False if that has more than a ``CROWD``.
    """
    counts, held = scratch[: N_BUCKETS + 1], scratch[N_BUCKETS + 1 :]
    for t in range(bits.shape[0]):
        own, top = bits[t], 0
        for i in range(own.size):
            top = max(top, own[i] if own[i] < _INFINITY else 0)
        base, counts[:] = (top >> _SHIFT) - (N_BUCKETS - 1), 0
        for i in range(own.size):
            counts[np.uint64(min(max((own[i] >> _SHIFT) - base, 0), N_BUCKETS))] += 1
        bucket = below = 0
        for k in range(ranks.size):
            while below + counts[bucket] < ranks[k]:
                bucket, below = bucket + 1, below + counts[bucket]
            if bucket == N_BUCKETS:
                out[k, t] = _INFINITY
                continue
            if bucket == 0 or counts[bucket] > CROWD:
                return False
            n = 0
            for i in range(own.size):
                if own[i] >> _SHIFT == base + bucket:
                    place, n = n, n + 1
                    while place and held[place - 1] > own[i]:
                        held[place], place = held[place - 1], place - 1
                    held[place] = own[i]
            out[k, t] = held[ranks[k] - below - 1]
    return True


@kernel
def pack(time: Array, cause: Array, n_first: int, scale: Array, keys: Array) -> None:
    """Each time, scaled and cut to a whole number, with two more bits for the event and the arm."""
    for t in range(keys.shape[0]):
        own, causes, out, factor = time[t], cause[t], keys[t], scale[t]
        for i in range(out.size):
            out[i] = (np.int32(own[i] * factor) << 2) + 2 * (causes[i] == 1) + (i >= n_first)


@kernel
def two_arms(keys: Array, inverse: Array, out: Array) -> None:
    """``out[trial]`` is the second arm's log-rank score and its variance, from sorted keys.

    The variance is NaN if an event shares its whole number with any other time.
    """
    for t in range(keys.shape[0]):
        own, n1, score, variance, is_tied = keys[t], 0, 0.0, 0.0, False
        for i in range(own.size - 1):
            is_tied |= ((own[i] ^ own[i + 1]) < 4) & (own[i + 1] & 2 != 0)
        for n in range(1, own.size + 1):
            key = own[np.uint64(own.size - n)]
            n1 += key & 1
            share = inverse[np.uint64((key & 2) // 2 * n)]
            score += ((key & 1) * n - n1) * share
            variance += (n1 * (n - n1)) * (share * share)
        out[t, 0], out[t, 1] = score, np.nan if is_tied else variance
