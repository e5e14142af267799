"""Rank tests for the association of survival with numeric covariates."""

from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np

from fastsurv._errors import InputError, check_choice, warn
from fastsurv._kernels.rows import running_sum
from fastsurv._passes.curves import sum_of_later
from fastsurv._passes.pooled import Pooled, each_event, pool
from fastsurv._passes.scores import RowScores, cell_scores
from fastsurv._pvalues import chi_square_tail
from fastsurv._request import Options, refuse
from fastsurv._results import Result, Rows, chi_square_line, label_array, result
from fastsurv._source import as_records, verified
from fastsurv._sources.containers import named
from fastsurv._tabulation.build import record_table
from fastsurv._types import Array, ColumnLike

MAX_COVARIATES = 2000
_SINGULAR = 1e-9  # a variance this small a part of what it was computed from is zero


@result
class CovariateResult(Result):
    """Per covariate, then jointly. A positive ``score`` means longer survival at high values."""

    covariates: tuple[Any, ...]
    score: Array
    std_error: Array
    statistic: Array
    pvalue: Array
    covariance: Array
    joint_statistic: float
    joint_df: int
    joint_pvalue: float
    stepwise: Rows
    scores: str
    n_dropped: int

    def _title(self) -> str:
        return f"Covariate tests, {self.scores} scores"

    def _columns(self) -> Mapping[str, Any]:
        return {
            "covariate": self.covariates,
            **self._pick("score", "std_error", "statistic", "pvalue"),
        }

    def _notes(self) -> list[str]:
        return [
            "jointly: "
            + chi_square_line(self.joint_statistic, self.joint_df, self.joint_pvalue, None)
        ]


@verified
def covariate_test(
    time: ColumnLike,
    event: ColumnLike,
    covariates: Any,
    *,
    scores: Literal["logrank", "wilcoxon"] = "logrank",
    **options: Unpack[Options],
) -> CovariateResult:
    """The TEST statement of SAS's PROC LIFETEST: each covariate alone, jointly, and stepwise.

    ``covariates`` is a column, a list of columns or names, a 2-D array, a mapping or a frame. The
    log-rank form is the Cox score test with Breslow ties. The Wilcoxon form is Prentice's, averaged
    over the orders of tied events.
    """
    check_choice("scores", scores, ("logrank", "wilcoxon"))
    refuse("covariate_test", options, "sample_weight")
    if scores == "wilcoxon":
        refuse("covariate_test with Wilcoxon scores", options, "entry")
    names, columns = named(covariates, options.get("data"))
    if not 1 <= len(names) <= MAX_COVARIATES or covariates is None:
        raise InputError(f"give from 1 to {MAX_COVARIATES:,} covariates")
    records = as_records(
        time, event, options, {f"covariates[{i}]": c for i, c in enumerate(columns)}
    )
    table = record_table(records, options)
    z = np.column_stack([records.finite(key) for key in records.extra])[table.item]
    # Neither test depends on a stratum's origin, and a near one keeps the sums from cancelling.
    z -= z[table.starts[1:] - 1][table.stratum]
    sums = _logrank_sums if scores == "logrank" else _wilcoxon_sums
    score, gross, correction = sums(pool(table, options.get("workers")), z)
    covariance = gross - correction
    informative = covariance.diagonal() > _SINGULAR * gross.diagonal()
    if not informative.all():
        warn(f"the covariate {names[informative.argmin()]!r} holds no information, so its p = 1")
    covariance *= np.outer(informative, informative)
    score *= informative
    statistic = score**2 / np.where(informative, covariance.diagonal(), 1)
    order, gains = _forward_steps(score, covariance)
    steps, so_far = np.arange(1, gains.size + 1), np.cumsum(gains)
    stepwise = {
        "covariate": label_array(names)[order],
        "statistic": so_far,
        "df": steps,
        "pvalue": chi_square_tail(so_far, steps)[0],
        "increment": gains,
        "increment_pvalue": chi_square_tail(gains, 1)[0],
    }
    return CovariateResult(
        covariates=names,
        score=score,
        std_error=np.sqrt(covariance.diagonal()),
        statistic=statistic,
        pvalue=chi_square_tail(statistic, 1)[0],
        covariance=covariance,
        joint_statistic=float(gains.sum()),
        joint_df=gains.size,
        joint_pvalue=chi_square_tail(gains.sum(), gains.size)[0],
        stepwise=Rows("Forward stepwise sequence", stepwise),
        scores=scores,
        n_dropped=table.n_dropped,
    )


def _later_sums(values: Array, starts: Array) -> Array:
    return np.column_stack([sum_of_later(column, starts) for column in values.T])


def _outer(z: Array, weights: Array) -> Array:
    return z.T @ (z * weights[:, None])


def _logrank_sums(rows: Pooled, z: Array) -> tuple[Array, Array, Array]:
    """Σ d (covariance of z over the risk set) is Σ Λ z z' over records, less Σ d z̄ z̄'."""
    table = rows.table
    exposure = (
        -cell_scores(
            rows, RowScores(0 * rows.events, running_sum(rows.events / rows.at_risk, rows.starts))
        )
        * table.counts
    )
    net = np.where(table.is_exit, table.counts, -table.counts)
    mean = _later_sums(z * net[:, None], table.starts)[rows.cell] / rows.at_risk[:, None]
    score = (exposure - table.is_event * table.counts) @ z
    return score, _outer(z, exposure), _outer(mean, rows.events)


def _wilcoxon_sums(rows: Pooled, z: Array) -> tuple[Array, Array, Array]:
    """Prentice's sums, with b = a* - a.

    Over the orders of d tied events, the z in each place has their mean z̄ and covariance C, and two
    places have the covariance -C / (d - 1). So V is its value at the means, less a multiple of C.
    """
    table, d, m = rows.table, rows.events, rows.cell.size
    row, n, starts = each_event(rows)
    a = np.exp(-running_sum(np.log1p(1 / n), starts))
    b = a * np.expm1(running_sum(np.log1p(1 / (n * (n + 2))), starts))
    edges = np.append(0, np.cumsum(d)).astype(np.int64)
    last = edges[1:] - 1  # censored records follow the last of the tied events

    def per_time(values: Array) -> Array:
        return np.bincount(row, values, m)

    def per_record(values: Array) -> Array:
        """The mean over the tied places for an event, and the last place for a censored record."""
        tied = 2 * rows.at_cells(per_time(values) / d)
        return np.where(table.is_event, tied, rows.at_cells(values[last])) * table.counts

    latest = rows.at_cells(np.arange(1.0, m + 1)).astype(np.int64)

    def total(chosen: Array) -> Array:
        sums = [np.bincount(latest, column * table.counts * chosen, m + 1)[1:] for column in z.T]
        return np.column_stack(sums)

    mean = total(table.is_event) / d[:, None]
    x = 2 * mean[row]
    x[last] += total(~table.is_event)
    half = x * a[:, None]
    half = (_later_sums(half, starts) - half / 2).T @ (x * b[:, None])
    pairs = per_time(b * (sum_of_later(a, edges) - a))
    tie = 4 * (per_time(a * b) - 2 * pairs / np.maximum(d - 1, 1)) * (d > 1)
    spread = _outer(z, rows.at_cells(tie / d) * table.is_event * table.counts) - _outer(mean, tie)
    score = ((latest > 0) * table.counts - per_record(a)) @ z
    return score, _outer(z, per_record(a * (1 - a - b))), half + half.T + spread


def _forward_steps(score: Array, covariance: Array) -> tuple[Array, Array]:
    """The covariates in the order of what each adds to the joint statistic, and those gains."""
    u, v, order, gains = score.copy(), covariance.copy(), [], []
    while (left := np.flatnonzero(v.diagonal() > _SINGULAR * covariance.diagonal())).size:
        gain = u[left] ** 2 / v.diagonal()[left]
        pick = np.argmax(gain >= gain.max() * (1 - _SINGULAR) - 1e-18)  # the first of a tie
        best = left[pick]
        order.append(best)
        gains.append(gain[pick])
        slope = v[best] / v[best, best]
        u, v = u - slope * u[best], v - np.outer(slope, v[best])
    return np.array(order, dtype=np.int64), np.array(gains)
