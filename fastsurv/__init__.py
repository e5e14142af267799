"""Fast, checkable comparison of survival curves."""

import concurrent.futures.thread  # noqa: F401  # it cannot load once the main thread has ended
import importlib
from typing import TYPE_CHECKING

from fastsurv._locks import process_lock as _process_lock
from fastsurv._version import __version__

if TYPE_CHECKING:
    from fastsurv._description.describe import describe
    from fastsurv._design.boundaries import boundaries
    from fastsurv._design.expectation import expected_events
    from fastsurv._design.grid import power_grid
    from fastsurv._design.power import power
    from fastsurv._design.sample_size import sample_size
    from fastsurv._design.schoenfeld import events_needed
    from fastsurv._design.simulate import simulate
    from fastsurv._errors import FastsurvWarning, InputError, VerificationError
    from fastsurv._estimators.hazard_ratio import hazard_ratio
    from fastsurv._estimators.incidence import cumulative_incidence
    from fastsurv._estimators.kaplan_meier import kaplan_meier
    from fastsurv._estimators.life_table import life_table
    from fastsurv._estimators.nelson_aalen import nelson_aalen
    from fastsurv._estimators.rates import event_rate
    from fastsurv._estimators.rmst import rmst
    from fastsurv._kernels.public import njit_logrank
    from fastsurv._plots.options import PlotOptions
    from fastsurv._population.net_logrank import net_logrank
    from fastsurv._population.net_survival import net_survival
    from fastsurv._population.one_sample import one_sample_logrank
    from fastsurv._population.rate_table import RateTable
    from fastsurv._regression.models import cox, fine_gray
    from fastsurv._report.report import report
    from fastsurv._request import Options
    from fastsurv._resampling.bootstrap import bootstrap
    from fastsurv._resampling.permutation import permutation_test
    from fastsurv._risk_table import RiskTable, risk_table
    from fastsurv._sources.files.file import File
    from fastsurv._specs import Cut, FirstOf, FlemingHarrington, Modest, PooledTable
    from fastsurv._stat_tests.contingency import mantel_haenszel
    from fastsurv._stat_tests.covariates import covariate_test
    from fastsurv._stat_tests.crossing import maxcombo, renyi_test
    from fastsurv._stat_tests.exponential import cox_f_test, exponential_test
    from fastsurv._stat_tests.gray import gray_test
    from fastsurv._stat_tests.linear_rank import linear_rank_test
    from fastsurv._stat_tests.logrank import logrank, trend_test
    from fastsurv._stat_tests.pairwise import pairwise_logrank
    from fastsurv._studies.batch import logrank_batch
    from fastsurv._studies.cutpoint import best_cutpoint
    from fastsurv._studies.scan import scan
    from fastsurv._trial import (
        Cure,
        Exponential,
        Gray,
        HwangShihDeCani,
        LogNormal,
        MaxCombo,
        PiecewiseAccrual,
        PiecewiseExponential,
        RestrictedMean,
        Trial,
        Weibull,
    )
    from fastsurv._warmup import warmup

__all__ = [
    "Cure",
    "Cut",
    "Exponential",
    "FastsurvWarning",
    "File",
    "FirstOf",
    "FlemingHarrington",
    "Gray",
    "HwangShihDeCani",
    "InputError",
    "LogNormal",
    "MaxCombo",
    "Modest",
    "Options",
    "PiecewiseAccrual",
    "PiecewiseExponential",
    "PlotOptions",
    "PooledTable",
    "RateTable",
    "RestrictedMean",
    "RiskTable",
    "Trial",
    "VerificationError",
    "Weibull",
    "__version__",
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
    "njit_logrank",
    "one_sample_logrank",
    "pairwise_logrank",
    "permutation_test",
    "power",
    "power_grid",
    "renyi_test",
    "report",
    "risk_table",
    "rmst",
    "sample_size",
    "scan",
    "simulate",
    "trend_test",
    "warmup",
]

# A name is imported when it is first used, so that a script pays only for the methods it calls.
_NAMES_IN = {
    "_description.describe": "describe",
    "_design.boundaries": "boundaries",
    "_design.expectation": "expected_events",
    "_design.grid": "power_grid",
    "_design.power": "power",
    "_design.sample_size": "sample_size",
    "_design.schoenfeld": "events_needed",
    "_design.simulate": "simulate",
    "_errors": "FastsurvWarning InputError VerificationError",
    "_estimators.hazard_ratio": "hazard_ratio",
    "_estimators.incidence": "cumulative_incidence",
    "_estimators.kaplan_meier": "kaplan_meier",
    "_estimators.life_table": "life_table",
    "_estimators.nelson_aalen": "nelson_aalen",
    "_estimators.rates": "event_rate",
    "_estimators.rmst": "rmst",
    "_kernels.public": "njit_logrank",
    "_plots.options": "PlotOptions",
    "_population.net_logrank": "net_logrank",
    "_population.net_survival": "net_survival",
    "_population.one_sample": "one_sample_logrank",
    "_population.rate_table": "RateTable",
    "_regression.models": "cox fine_gray",
    "_report.report": "report",
    "_request": "Options",
    "_resampling.bootstrap": "bootstrap",
    "_resampling.permutation": "permutation_test",
    "_risk_table": "RiskTable risk_table",
    "_sources.files.file": "File",
    "_specs": "Cut FirstOf FlemingHarrington Modest PooledTable",
    "_stat_tests.contingency": "mantel_haenszel",
    "_stat_tests.covariates": "covariate_test",
    "_stat_tests.crossing": "maxcombo renyi_test",
    "_stat_tests.exponential": "cox_f_test exponential_test",
    "_stat_tests.gray": "gray_test",
    "_stat_tests.linear_rank": "linear_rank_test",
    "_stat_tests.logrank": "logrank trend_test",
    "_stat_tests.pairwise": "pairwise_logrank",
    "_studies.batch": "logrank_batch",
    "_studies.cutpoint": "best_cutpoint",
    "_studies.scan": "scan",
    "_trial": "Cure Exponential Gray HwangShihDeCani LogNormal MaxCombo PiecewiseAccrual "
    "PiecewiseExponential RestrictedMean Trial Weibull",
    "_warmup": "warmup",
}
_HOMES = {name: module for module, names in _NAMES_IN.items() for name in names.split()}


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


def __getattr__(name: str) -> object:
    if name == "reference":
        return importlib.import_module("fastsurv.reference")
    if name not in _HOMES:
        raise AttributeError(f"module 'fastsurv' has no attribute {name!r}")
    # Two threads that import numba by different ways can meet it half made.
    with _process_lock("import"):
        globals()[name] = found = getattr(importlib.import_module(f"fastsurv.{_HOMES[name]}"), name)
    return found
