"""The sweep for two groups in a few cells. It is quick to call, and quick to compile."""

from fastsurv._kernels.jit import inline, kernel
from fastsurv._kernels.keys import SMALL_TAG_BITS, unpack_bucket
from fastsurv._kernels.sweep import COVARIANCE, EXPECTED, OBSERVED, SCORE, SIZE
from fastsurv._kernels.tags import event_of, group_of
from fastsurv._types import Array

SHORT = 2048  # cells, past which vectors pay
SHORT_COUNTED = 1 << 15  # or past which they would save much beside counting the records


@kernel
def sweep_short(time: Array, tag: Array, count: Array, sums: Array) -> None:
    """One stratum with no entries or weights. ``sums`` is as in ``sweep``."""
    _sweep(time, tag, count, sums)


@kernel
def sweep_keys(keys: Array, base: int, tag: Array, sums: Array, n: Array) -> tuple[float, ...]:
    """Unpack the sorted keys of ``pack_small`` and sweep them, in the one call.

    Gives the score and its variance, the fewer expected events, and Σ (O - E)² / E.
    """
    unpack_bucket(keys, tag, 0, base, SMALL_TAG_BITS)
    _sweep(keys, tag, None, sums)
    n[0], n[1] = sums[SIZE, 0], sums[SIZE, 1]
    first, second = sums[EXPECTED, 0], sums[EXPECTED, 1]
    rough = (sums[OBSERVED, 0] - first) ** 2 / first + (sums[OBSERVED, 1] - second) ** 2 / second
    return sums[SCORE, 1], sums[COVARIANCE, 0], min(first, second), rough


@inline
def _sweep(time: Array, tag: Array, count: Array | None, sums: Array) -> None:
    n = second = died = died_second = events = events_second = 0.0
    expected_first = expected_second = score = variance = 0.0
    for i in range(tag.size - 1, -1, -1):
        x, event = group_of(tag[i]), event_of(tag[i])
        held = 1.0 if count is None else count[i] if count.size else 1.0
        n, second = n + held, second + held * x
        died, died_second = died + held * event, died_second + held * (event & x)
        if i and time[i - 1] == time[i]:
            continue
        share = 1.0 / n
        p, q = (n - second) * share, second * share
        expected_first, expected_second = expected_first + died * p, expected_second + died * q
        score += died_second * p - (died - died_second) * q
        variance += p * q * (died * (n - died) / (n - 1) if died > 1 else died)
        events, events_second = events + died, events_second + died_second
        died = died_second = 0.0
    sums[SIZE, 0], sums[SIZE, 1] = n - second, second
    sums[OBSERVED, 0], sums[OBSERVED, 1] = events - events_second, events_second
    sums[EXPECTED, 0], sums[EXPECTED, 1] = expected_first, expected_second
    sums[SCORE, 0], sums[SCORE, 1] = 0.0 - score, score
    sums[COVARIANCE, 0] = sums[COVARIANCE + 1, 1] = variance
    sums[COVARIANCE, 1] = sums[COVARIANCE + 1, 0] = 0.0 - variance
