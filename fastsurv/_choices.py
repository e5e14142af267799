"""The words that options take. It imports nothing, so that ``fastsurv --help`` is quick."""

ALTERNATIVES = ("two-sided", "greater", "less")
VARIANCES = ("auto", "robust", "xie-liu")
DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
WEIGHT_NAMES = {
    "logrank": "logrank",
    "gehan": "gehan",
    "wilcoxon": "gehan",
    "breslow": "gehan",
    "tarone-ware": "tarone-ware",
    "peto-prentice": "peto-prentice",
    "modified-peto": "modified-peto",
}
