"""Cox regression in the other libraries. As in ``peers``, each returns the call to time."""

import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.data import Cohort
from benchmarks.peers import Call, Measured, int32


def survival_bare(s: Cohort) -> Call:
    """Its fastest entry, with no residuals or concordance."""
    from survival.regression import coxph_fit_raw

    event = int32(s.event)
    return lambda: coxph_fit_raw(s.time, event, s.x, resid=False).coefficients[0]


def survival(s: Cohort) -> Call:
    from survival.regression import coxph_fit

    event = int32(s.event)
    return lambda: coxph_fit(s.time, event, s.x).coefficients[0]


def statsmodels(s: Cohort) -> Call:
    from statsmodels.duration.hazard_regression import PHReg

    return lambda: PHReg(s.time, s.x, s.event, ties="efron").fit().params[0]


def lifelines(s: Cohort) -> Call:
    import pandas as pd
    from lifelines import CoxPHFitter

    frame = pd.DataFrame(s.x).rename(columns=str).assign(time=s.time, event=s.event)
    return lambda: CoxPHFitter().fit(frame, "time", "event").params_.iloc[0]


def scikit_survival(s: Cohort) -> Call:
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    outcome = Surv.from_arrays(s.event, s.time)
    return lambda: CoxPHSurvivalAnalysis(ties="efron").fit(s.x, outcome).coef_[0]


def r_coxph(s: Cohort) -> Call:
    def call() -> Measured:
        columns = np.column_stack([s.time, s.event, s.x])
        script = f"""library(survival)
            d <- data.frame(matrix(readBin('data', 'double', {columns.size}), {s.time.size}))
            took <- system.time(fit <- coxph(Surv(X1, X2) ~ ., d, timefix=FALSE))
            cat(format(coef(fit)[1], digits=17), took[['elapsed']])"""
        with tempfile.TemporaryDirectory() as folder:
            columns.T.tofile(Path(folder, "data"))
            done = subprocess.run(
                ["Rscript", "-e", script], cwd=folder, stdout=subprocess.PIPE, check=True
            )
        return Measured(*map(float, done.stdout.split()))

    return call


def survival_loop(s: Cohort, features: Any) -> Call:
    """A fit for each feature, as a dose."""
    from survival.regression import coxph_fit_raw

    x, event = np.column_stack([s.x, s.time]), int32(s.event)

    def call() -> None:
        for column in features.T:
            x[:, -1] = column
            coxph_fit_raw(s.time, event, x, resid=False)

    return call
