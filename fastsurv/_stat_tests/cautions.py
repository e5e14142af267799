"""Warnings where a formula's large-sample theory does not reach. docs/calibration.md tests them."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._errors import warn
from fastsurv._kernels.tags import ENTRY
from fastsurv._kernels.thin import RiskRows, last_thin_rows, long_thin_starts
from fastsurv._passes.curves import Curves
from fastsurv._passes.pooled import pool
from fastsurv._passes.scores import RowScores, cell_scores
from fastsurv._passes.sums import chi_squares, weighted_sums
from fastsurv._pvalues import chi_square_tail
from fastsurv._records.values import Unit, with_unit
from fastsurv._results import format_value
from fastsurv._specs import FlemingHarrington, Weight, weight_name
from fastsurv._tabulation.table import Table
from fastsurv._types import Array

FEW_AT_RISK = 10
FEW_OWNERS = 35  # in a group, for a robust variance
FEW_RECORDS = 30  # in a group
FEW_FOR_SYMMETRY = 60  # for limits that are symmetric about a skewed estimate
FEW_FOR_PLAIN_HAZARD = 150  # a cumulative hazard is the most skewed of those
FEW_EVENTS = 25  # of a cause in a group, for symmetric limits
FEW_TO_CONTRAST = 5  # the same, for a difference or ratio
FEW_FOR_LATE = 70  # for a weight that rises with time
MAX_SKEWNESS = 0.15  # of a score, for one tail
NOT_THIN = -math.inf
_PERMUTE = ". The p-value of permutation_test holds in small samples"
_PERMUTE_CLUSTERS = f"{_PERMUTE}; give it clusters that span groups as strata, not as cluster"
_HIDDEN_HAZARD = 0.01  # what a thin start may hide, even if it happens to hold no event


def _are_late(weights: Sequence[Weight]) -> bool:
    return bool(weights) and all(isinstance(w, FlemingHarrington) and w.gamma for w in weights)


def warn_of_few_owners(
    owners: Array, table: Table, weights: Sequence[Weight] = (), is_joint: bool = False
) -> None:
    """``owners`` is each group's effective number of clusters, subjects or records.

    A joint test of several groups needs more of them, a weight that rises with time yet more, and
    a test of weighted clusters the most.
    """
    needed = FEW_OWNERS * (3 if _are_late(weights) else 2 if is_joint and owners.size > 2 else 1)
    if (weights or is_joint) and table.has_cluster and table.weights_vary:
        needed = 4 * FEW_OWNERS
    if (fewest := float(owners.min())) < needed - 1e-6:
        remedy = "" if table.is_weighted else _PERMUTE_CLUSTERS if table.has_cluster else _PERMUTE
        noun = "clusters" if table.has_cluster else "subjects" if table.subjects else "records"
        warn(
            f"too few {noun} for this variance: allowing for their sizes and weights, a "
            f"group has {fewest:.3g}, and it needs {needed}. P-values may be too small and limits "
            f"too narrow{remedy}"
        )


def warn_of_few_records(n: Array, what: str, remedy: str = "", needed: int = FEW_RECORDS) -> None:
    if (fewest := n.min()) < needed:
        warn(
            f"a group has only {fewest:.0f} records, and below {needed} {what} tend to be too "
            f"narrow{remedy}"
        )


def warn_of_few_events(events: Array, what: str, needed: int, remedy: str = "") -> None:
    """``events`` are those of each group and cause, up to each time that is read."""
    if (fewest := events.min(initial=needed)) == 0:
        warn(
            "an estimate is 0 with no error, since a group has had no event of the cause. That "
            "does not show it to be impossible there, so limits that rest on it are too narrow"
        )
    elif fewest < needed - 0.5 and needed > 1:
        warn(
            f"an estimate rests on only {max(fewest, 1):.0f} events of its cause, and below "
            f"{needed} {what} tend to be too narrow{remedy}"
        )


def warn_of_late_weight(n: Array, weight: Weight) -> None:
    if _are_late([weight]) and n.min() < FEW_FOR_LATE:
        warn(
            f"a group has only {n.min():.0f} records, and below {FEW_FOR_LATE} the late weight "
            f"{weight_name(weight)} tends to give too small a p-value{_PERMUTE}"
        )


def warn_of_skew(
    table: Table, alternative: str, scores: ArrayLike = (0, 1), pairs: Array | None = None
) -> None:
    """For one tail of Σ score × events, which is long on the side of a small group."""
    if alternative == "two-sided":
        return
    n, events = table.sizes()
    expected = (n if pairs is None else n[pairs]) * (events.sum() / n.sum())
    warn_of_skewed(expected, alternative, scores, _PERMUTE)


def warn_of_skewed(
    expected: Array, alternative: str, scores: ArrayLike = (0, 1), remedy: str = ""
) -> None:
    with np.errstate(invalid="ignore", divide="ignore"):
        gaps = scores - (expected * scores).sum(-1, keepdims=True) / expected.sum(-1, keepdims=True)
        skewness = (expected * gaps**3).sum(-1) / (expected * gaps**2).sum(-1) ** 1.5
    if (skewness * (1 if alternative == "greater" else -1) > MAX_SKEWNESS).any():
        warn(
            "with so few events in a small group, a one-sided p-value in its direction tends to be "
            f"too small{remedy}"
        )


def warn_of_unequal_censoring(
    table: Table, weight: Weight, covariance: Array, workers: int | None
) -> None:
    """For a permutation variance, if it is well below the log-rank's and censoring differs."""
    usual = weighted_sums(table, weight, workers).covariance
    if not (usual.diagonal() > 1.05 * covariance.diagonal()).any():
        return
    turned = weighted_sums(table.censoring_as_events(), "logrank", workers)
    statistic, df = (own.item() for own in chi_squares(turned.score[None], turned.covariance[None]))
    if chi_square_tail(statistic, df)[0] < 0.01:
        warn(
            "the groups are censored differently, so the permutation variance and this p-value "
            "are too small; logrank and the studentized permutation_test allow for that"
        )


def warn_of_informative_weights(table: Table, workers: int | None) -> None:
    """By the log-rank test of the weights themselves, as a covariate."""
    rows, (n, events) = pool(table, workers), table.sizes()
    score = cell_scores(rows, RowScores.of(rows, np.ones(rows.cell.size))) @ table.weight
    spread = table.squares @ table.is_exit / n.sum() - table.mean_weight() ** 2
    if score**2 > 9 * events.sum() * max(spread, 1e-9 * table.mean_weight() ** 2):
        warn(
            "the sampling weights are related to the outcome, so Xie and Liu's variance can be far "
            'off; leave variance="xie-liu" out'
        )


def thin_until(time: Array, at_risk: Array, events: Array, starts: Array) -> float:
    """The time after which no event falls in a thin risk set, or ``NOT_THIN`` if none does."""
    rows = np.empty(starts.size - 1, np.int64)
    last_thin_rows(RiskRows(time, at_risk, events, starts), float(FEW_AT_RISK), rows)
    return time[rows[rows >= 0]].max().item() if (rows >= 0).any() else NOT_THIN


def warn_of_curves(
    curves: Curves,
    workers: int | None,
    symmetric: str = "",
    remedy: str = "",
    needed: int = FEW_FOR_SYMMETRY,
) -> None:
    """``symmetric`` names the limits, if they are of a kind that needs more records."""
    table = curves.table
    if curves.owners is not None and table.has_owners:
        warn_of_few_owners(curves.owners.effective(workers), table)
    elif table.weights_vary:
        squares = np.add.reduceat(curves.squares, curves.starts[:-1])[:, :ENTRY].sum(axis=1)
        total = sum(
            np.add.reduceat(own, curves.starts[:-1]) for own in (curves.events, curves.censored)
        )
        warn_of_few_owners(total**2 / squares, table)
    elif symmetric:
        warn_of_few_records(curves.n, symmetric, remedy, needed)
    warn_of_thin_curves(curves)


def warn_of_thin_curves(curves: Curves, what: str = "a curve") -> None:
    if curves.table.has_entry:
        at_risk, ends = curves.effective_at_risk(), np.empty(curves.group.size, np.int64)
        events = np.where(curves.events < curves.at_risk, curves.hazard(), 1) * at_risk
        rows = RiskRows(curves.time, at_risk, events, curves.starts)
        long_thin_starts(rows, float(FEW_AT_RISK), _HIDDEN_HAZARD, ends)
        until = max([thin_until(*rows), *curves.time[ends[ends >= 0]].tolist()])
        warn_of_thin_start(until, curves.table.unit, what)


def weights_thin_until(table: Table, weights: Sequence[Weight], workers: int | None) -> float:
    """The same for the pooled curve, if any of these weights comes from it."""
    if not (table.has_entry and any(map(_uses_the_curve, weights))):
        return NOT_THIN
    rows = pool(table, workers)
    return thin_until(rows.time, rows.at_risk, rows.events, rows.starts)


def _uses_the_curve(weight: Weight) -> bool:
    if isinstance(weight, FlemingHarrington):
        return bool(weight.rho or weight.gamma)
    return not isinstance(weight, str) or "peto" in weight_name(weight)


def warn_of_thin_weights(table: Table, weights: Sequence[Weight], workers: int | None) -> None:
    if table.has_entry:
        warn_of_thin_start(weights_thin_until(table, weights, workers), table.unit, "the weight")


def warn_of_thin_start(until: float, unit: Unit, what: str) -> None:
    if until == NOT_THIN:
        return
    start = format_value(float(until))
    if unit is not None:
        time = with_unit(np.array([until]), unit)[0]
        coarser = (time.astype(f"m8[{code}]") for code in ("D", "h", "s"))
        start = repr(next((own for own in coarser if own == time), time))
    elif float(start) < until:  # rounded down, it would keep the very event that is meant
        start = repr(until)
    warn(
        f"{what} rests on a small early risk set, before later records enter. A curve "
        f"that falls to 0 there stays at 0; start later, with start_time={start}"
    )
