"""Warnings where the theory of net survival does not reach. docs/calibration.md tests them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastsurv._errors import warn
from fastsurv._kernels.tags import CENSORED, EVENT
from fastsurv._passes.curves import Curves
from fastsurv._passes.net import Weighted
from fastsurv._population.standards import Standard
from fastsurv._results import format_value
from fastsurv._runtime.threads import blocks
from fastsurv._stat_tests.cautions import FEW_FOR_SYMMETRY
from fastsurv._types import Array

_ROWS_IN_CACHE = 1 << 14
HEAVY = 6  # times the mean weight of those at risk
MAX_TIED, MAX_TIED_ONE_SAMPLE = 0.1, 0.02
MAX_UNOBSERVED = 7  # days
FEW_EXPECTED = 10
FEW_TO_STANDARDISE = 120
_FEW_TIED = 10  # so few events say nothing of how coarse the times are


class Heavy(NamedTuple):
    """The first record to leave a curve whose square outweighs all the others', were they equal."""

    time: float
    ratio: float
    at_risk: float


def heavy_record(own: Weighted, moved: Array, at_risk: Array) -> Heavy | None:
    for block in blocks(at_risk.size, _ROWS_IN_CACHE):
        leaving, squares = (moved[block, EVENT] + moved[block, CENSORED]).T
        n, total = at_risk[block], own.survivors[block] + own.events[block]
        is_heavy = (squares * n > total * total) & (squares * n > HEAVY * leaving * total)
        if is_heavy[row := is_heavy.argmax()]:
            ratio = squares[row] / leaving[row] * n[row] / total[row]
            return Heavy(own.time[block][row], ratio, n[row])
    return None


def warn_of_swamping(found: dict[int, Heavy | None], name: Callable[[int], str], what: str) -> None:
    if heavy := {c: own for c, own in found.items() if own is not None}:
        c = min(heavy, key=heavy.__getitem__)
        time, ratio, at_risk = heavy[c]
        warn(
            f"a few very old patients swamp {what}: in {name(c)}, a record that leaves at "
            f"{format_value(time)} has {ratio:,.0f} times the mean weight of the {at_risk:,.0f} at "
            "risk. End follow-up earlier with horizon, or leave out the oldest with where"
        )


def warn_of_unobserved(curves: Curves, days_per_unit: float) -> None:
    """Under late entry a curve can have nobody at risk, and then it stands still."""
    if not curves.table.has_entry:
        return
    rows = np.flatnonzero(curves.at_risk <= 0)
    since = np.where(np.isin(rows, curves.starts), curves.table.start, curves.time[rows - 1])
    if rows.size and (days := (curves.time[rows] - since) * days_per_unit).max() > MAX_UNOBSERVED:
        row, start = rows[days.argmax()], since[days.argmax()]
        label = curves.labels()[np.searchsorted(curves.starts, row, "right") - 1]
        warn(
            f"in {label!r}, nobody is at risk from {format_value(start)} to "
            f"{format_value(curves.time[row])}, so deaths then are missed and the curve is too "
            "high from there on. Widen the period, or start later with start_time"
        )


def _tied_share(curves: Curves) -> float:
    """Of those at risk, the share with whose deaths a death ties on average."""
    if not (curves.events >= _FEW_TIED).any():
        return 0.0
    rows = np.flatnonzero(curves.events)
    events = curves.events[rows]
    return events @ ((events - 1).clip(0) / curves.at_risk[rows]) / events.sum()


def warn_of_coarse_times(curves: Curves) -> None:
    """Both estimators take the times as exact, and their variance ignores ties."""
    if (tied := _tied_share(curves)) > MAX_TIED:
        warn(
            f"a death ties with {tied:.0%} of those at risk on average. Net survival takes the "
            "times as exact, so on such coarse ones it is biased and its errors are off"
        )


def warn_of_one_sample(curves: Curves, expected: Array, alternative: str) -> None:
    needed = FEW_FOR_SYMMETRY if alternative == "greater" else FEW_EXPECTED
    if (fewest := expected.min()) < needed:
        warn(
            f"a group expects only {fewest:.2g} events, and below {needed} this p-value can be "
            "too small; the limits of smr are exact"
        )
    if (tied := _tied_share(curves)) > MAX_TIED_ONE_SAMPLE:
        warn(
            f"an event ties with {tied:.0%} of those at risk on average. If such coarse times "
            "were rounded up, the expected events are too many, and if down, too few"
        )


def warn_of_standard(standard: Standard, youngest: float, sizes: Array) -> None:
    """``sizes`` is ``[curve, band]``. An empty band has a warning of its own."""
    if youngest < standard.ages[0]:
        warn(
            f"the standard starts at the age of {standard.ages[0]:g}, but a record is "
            f"{youngest:.3g}. Younger ones count in its first band; to leave them out, use where"
        )
    worth = 1 / (np.square(standard.shares) / sizes[sizes.all(axis=1)]).sum(axis=1)
    if (fewest := worth.min(initial=np.inf)) < FEW_TO_STANDARDISE - 1e-6:
        warn(
            f"allowing for its bands' weights, a standardised curve has only {fewest:.3g} records, "
            f"and below {FEW_TO_STANDARDISE} its limits tend to be too narrow"
        )
