"""Which variance a test of the log-rank family uses, and its sums under that choice."""

from typing import Literal

from fastsurv._choices import VARIANCES
from fastsurv._errors import check_choice
from fastsurv._passes.robust import robust_sums
from fastsurv._passes.sandwich import effective_records
from fastsurv._passes.second import Source
from fastsurv._passes.sums import Sums, weighted_sums
from fastsurv._specs import Weight
from fastsurv._stat_tests.cautions import (
    warn_of_few_owners,
    warn_of_informative_weights,
    warn_of_late_weight,
    warn_of_thin_weights,
)
from fastsurv._tabulation.table import Table

Variance = Literal["auto", "robust", "xie-liu"]
ROBUST, USUAL = "robust", "hypergeometric"


def check_variance(variance: str) -> None:
    if variance != "auto":
        check_choice("variance", variance, VARIANCES)


def variance_type(table: Table, variance: str, warn: bool = True) -> str:
    """With equal weights, Xie and Liu's variance is the usual one."""
    if variance == "xie-liu":
        table.refuse('variance="xie-liu"', cluster="leave variance out")
        if table.weights_vary and warn:
            warn_of_informative_weights(table, None)
            warn_of_few_owners(effective_records(table)[0], table)
        return variance if table.weights_vary else USUAL
    return ROBUST if variance == ROBUST or table.weights_vary or table.is_dependent else USUAL


def variance_note(kind: str) -> str:
    """For a result's title."""
    return "" if kind == USUAL else f", {kind} variance"


def logrank_sums(source: Source, weight: Weight, kind: str, workers: int | None) -> Sums:
    """With the warnings that the design calls for."""
    table = source.table
    warn_of_thin_weights(table, [weight], workers)
    if kind != ROBUST:
        warn_of_late_weight((sums := weighted_sums(table, weight, workers)).n, weight)
        return sums
    sums, owners = robust_sums(source, weight, workers)
    warn_of_few_owners(owners, table, [weight], is_joint=True)
    return sums
