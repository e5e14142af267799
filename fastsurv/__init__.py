"""Fast, checkable comparison of survival curves."""

from typing import Any

from fastsurv._errors import FastsurvWarning, InputError, VerificationError
from fastsurv._estimators.hazard_ratio import hazard_ratio
from fastsurv._estimators.kaplan_meier import kaplan_meier
from fastsurv._estimators.life_table import life_table
from fastsurv._estimators.nelson_aalen import nelson_aalen
from fastsurv._estimators.rmst import rmst
from fastsurv._files.file import File
from fastsurv._inputs.options import Options
from fastsurv._methods.contingency import mantel_haenszel
from fastsurv._methods.covariates import covariate_test
from fastsurv._methods.crossing import maxcombo, renyi_test
from fastsurv._methods.exponential import cox_f_test, exponential_test
from fastsurv._methods.linear_rank import linear_rank_test
from fastsurv._methods.logrank import logrank, trend_test
from fastsurv._methods.pairwise import pairwise_logrank
from fastsurv._methods.table import risk_table
from fastsurv._risk_table import RiskTable
from fastsurv._specs import FlemingHarrington, Modest, PooledTable
from fastsurv._version import __version__

__all__ = [
    "FastsurvWarning",
    "File",
    "FlemingHarrington",
    "InputError",
    "Modest",
    "Options",
    "PooledTable",
    "RiskTable",
    "VerificationError",
    "__version__",
    "covariate_test",
    "cox_f_test",
    "exponential_test",
    "hazard_ratio",
    "kaplan_meier",
    "life_table",
    "linear_rank_test",
    "logrank",
    "mantel_haenszel",
    "maxcombo",
    "nelson_aalen",
    "pairwise_logrank",
    "renyi_test",
    "risk_table",
    "rmst",
    "trend_test",
]


def __getattr__(name: str) -> Any:
    # The reference needs scipy.stats, which takes longer to import than all the rest.
    if name == "reference":
        import importlib

        return importlib.import_module("fastsurv.reference")
    raise AttributeError(f"module 'fastsurv' has no attribute {name!r}")
