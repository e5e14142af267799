"""Slow twins of fastsurv's methods, written from the definitions, to read and to check against.

Each takes the same arguments as the engine's function of that name, less those that control the
run, and returns an object with the same fields. They share no computation with the engine: only
its error classes, and the classes that hold the parameters of weights and trials.

Start with ``rank_tests.stratum_terms``, which is the textbook's table for the log-rank test.
"""

from fastsurv.reference.classical import (
    cox_f_test,
    exponential_test,
    mantel_haenszel,
)
from fastsurv.reference.covariates import covariate_test
from fastsurv.reference.cox import hazard_ratio
from fastsurv.reference.crossing import maxcombo, renyi_test
from fastsurv.reference.curves import kaplan_meier, nelson_aalen
from fastsurv.reference.cutpoint import best_cutpoint
from fastsurv.reference.description import describe
from fastsurv.reference.effects import event_rate, life_table, rmst
from fastsurv.reference.gray import gray_test
from fastsurv.reference.incidence import cumulative_incidence
from fastsurv.reference.many import logrank_batch, scan
from fastsurv.reference.net import net_survival
from fastsurv.reference.net_comparison import net_logrank
from fastsurv.reference.one_sample import one_sample_logrank
from fastsurv.reference.permutation import permutation_test
from fastsurv.reference.planning import power_grid, sample_size
from fastsurv.reference.power import events_needed, power
from fastsurv.reference.rank_tests import (
    linear_rank_test,
    logrank,
    pairwise_logrank,
    risk_table,
    trend_test,
)
from fastsurv.reference.regression import cox, fine_gray
from fastsurv.reference.resampling import bootstrap
from fastsurv.reference.score_scan import adjusted_scan as adjusted_scan
from fastsurv.reference.sequential import boundaries
from fastsurv.reference.trials import expected_events, simulate

__all__ = [
    "best_cutpoint",
    "bootstrap",
    "boundaries",
    "covariate_test",
    "cox",
    "cox_f_test",
    "cumulative_incidence",
    "describe",
    "event_rate",
    "events_needed",
    "expected_events",
    "exponential_test",
    "fine_gray",
    "gray_test",
    "hazard_ratio",
    "kaplan_meier",
    "life_table",
    "linear_rank_test",
    "logrank",
    "logrank_batch",
    "mantel_haenszel",
    "maxcombo",
    "nelson_aalen",
    "net_logrank",
    "net_survival",
    "one_sample_logrank",
    "pairwise_logrank",
    "permutation_test",
    "power",
    "power_grid",
    "renyi_test",
    "risk_table",
    "rmst",
    "sample_size",
    "scan",
    "simulate",
    "trend_test",
]
