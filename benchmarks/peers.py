"""The other libraries. Each takes a study, and returns the call to time.

A call returns its answer, so that a wrong one shows. Conversion to a peer's own types is not timed.
"""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.data import Study

Call = Callable[[], Any]
DRAWS = 100_000


class Measured(NamedTuple):
    """From a call that keeps its own time, because it runs in another process."""

    answer: Any
    seconds: float


def int32(column: Any) -> Any:
    return None if column is None else column.astype(np.int32)


def statsmodels(s: Study) -> Call:
    from statsmodels.duration.survfunc import survdiff

    weight = {"weight_type": "fh", "fh_p": s.rho} if s.rho else {}
    return lambda: survdiff(s.time, s.event, s.group, strata=s.strata, entry=s.entry, **weight)[0]


def survival(s: Study) -> Call:
    from survival.validation import logrank_test

    arguments = s.time, int32(s.event), int32(s.group), s.rho, int32(s.strata), s.entry, False
    return lambda: logrank_test(*arguments).statistic


def lifelines(s: Study) -> Call:
    from lifelines.statistics import multivariate_logrank_test

    weight = {"weightings": "fleming-harrington", "p": s.rho, "q": 0} if s.rho else {}
    return lambda: multivariate_logrank_test(s.time, s.group, s.event, **weight).test_statistic


def scipy(s: Study) -> Call:
    from scipy import stats

    rows = s.group == 0, s.group == 1
    x, y = (stats.CensoredData.right_censored(s.time[own], ~s.event[own]) for own in rows)
    return lambda: stats.logrank(x, y).statistic ** 2


def scikit_survival(s: Study) -> Call:
    from sksurv.compare import compare_survival
    from sksurv.util import Surv

    outcome = Surv.from_arrays(s.event, s.time)
    return lambda: compare_survival(outcome, s.group)[0]


def _in_r(s: Study, package: str, expression: str, repeats: int) -> Call:
    def call() -> Measured:
        with tempfile.TemporaryDirectory() as folder:
            strata = np.zeros(s.time.size) if s.strata is None else s.strata
            np.array([s.time, s.event, s.group, strata], float).tofile(Path(folder, "data"))
            script = f"""suppressMessages({{library(survival); library({package})}})
                d <- data.frame(matrix(readBin('data', 'double', {4 * s.time.size}), ncol=4))
                names(d) <- c('time', 'event', 'group', 's')
                d$group <- factor(as.integer(d$group)); d$s <- factor(as.integer(d$s))
                seconds <- Inf
                for (i in 1:{repeats})
                    seconds <- min(seconds, system.time(answer <- {expression})[['elapsed']])
                cat(format(answer, digits=17), seconds)"""
            done = subprocess.run(
                ["Rscript", "-e", script], cwd=folder, stdout=subprocess.PIPE, check=True
            )
        return Measured(*map(float, done.stdout.split()))

    return call


def r_survdiff(s: Study) -> Call:
    # R merges near-ties by default, so on distinct times its answer can differ a little.
    formula = "Surv(time, event) ~ group" + ("" if s.strata is None else " + strata(s)")
    return _in_r(s, "survival", f"survdiff({formula}, d, rho={s.rho})$chisq", 1)


def r_coin(s: Study) -> Call:
    formula = "Surv(time, event) ~ group" + ("" if s.strata is None else " | s")
    test = f"logrank_test({formula}, d, distribution=approximate(nresample={DRAWS}))"
    return _in_r(s, "coin", f"pvalue({test})[1]", 3)


def statsmodels_curves(s: Study) -> Call:
    from statsmodels.duration.survfunc import SurvfuncRight

    parts = _by_group(s)
    return lambda: [SurvfuncRight(*part) for part in parts][-1].surv_prob[-1]


def survival_curves(s: Study) -> Call:
    from survival.surv_analysis import survfitkm

    event, group = int32(s.event), int32(s.group)

    def call() -> None:  # reading the curve copies it into a list, which is no part of the fit
        survfitkm(s.time, event, strata=group, timefix=False)

    return call


def lifelines_curves(s: Study) -> Call:
    from lifelines import KaplanMeierFitter

    parts = _by_group(s)
    return lambda: [KaplanMeierFitter().fit(*p) for p in parts][-1].survival_function_.iat[-1, 0]


def scikit_survival_curves(s: Study) -> Call:
    from sksurv.nonparametric import kaplan_meier_estimator

    parts = [(s.event[s.group == g], s.time[s.group == g]) for g in (0, 1)]
    return lambda: [kaplan_meier_estimator(*part, conf_type="log-log") for part in parts][-1][1][-1]


def _by_group(s: Study) -> list[tuple[Any, Any]]:
    return [(s.time[s.group == g], s.event[s.group == g]) for g in (0, 1)]


def r_cuminc(s: Study) -> Call:
    """One call gives the curves and the tests. The answer is the last group's last incidence."""
    return _in_r(s, "cmprsk", "tail(cuminc(d$time, d$event, d$group)[['1 2']]$est, 1)", 1)


def r_gray(s: Study) -> Call:
    return _in_r(s, "cmprsk", "cuminc(d$time, d$event, d$group)$Tests[1, 1]", 1)


def lifelines_incidence(s: Study) -> Call:
    """It breaks ties at random, and has no variance here, which would take quadratic time."""
    from lifelines import AalenJohansenFitter

    def fit(part: tuple[Any, Any], cause: int) -> float:
        fitter = AalenJohansenFitter(seed=0, calculate_variance=False).fit(*part, cause)
        return fitter.cumulative_density_.iat[-1, 0]

    parts = _by_group(s)
    return lambda: [fit(part, cause) for part in parts for cause in (1, 2)][-1]


def scikit_survival_incidence(conf_type: str | None, s: Study) -> Call:
    from sksurv.nonparametric import cumulative_incidence_competing_risks as fit

    parts = _by_group(s)
    return lambda: [fit(cause, time, conf_type=conf_type) for time, cause in parts][-1][1][2, -1]


def scikit_survival_limits(s: Study) -> Call:
    return scikit_survival_incidence("log-log", s)


def scikit_survival_estimate(s: Study) -> Call:
    return scikit_survival_incidence(None, s)


def statsmodels_incidence(s: Study) -> Call:
    from statsmodels.duration.survfunc import CumIncidenceRight

    parts = _by_group(s)
    return lambda: [CumIncidenceRight(*part) for part in parts][-1].cinc[1][-1]


def _bootstrap_loop(s: Study, median: Callable[[Any, Any], float]) -> Call:
    def call() -> float:
        rng, event, n = np.random.default_rng(0), int32(s.event), s.time.size
        picks = (rng.integers(0, n, n) for _ in range(2000))
        return float(np.std([median(s.time[rows], event[rows]) for rows in picks]))

    return call


def statsmodels_bootstrap(s: Study) -> Call:
    from statsmodels.duration.survfunc import SurvfuncRight

    return _bootstrap_loop(s, lambda time, event: SurvfuncRight(time, event).quantile(0.5))


def survival_bootstrap(s: Study) -> Call:
    from survival.surv_analysis import survfitkm

    def median(time: Any, event: Any) -> float:
        fit = survfitkm(time, event, se_fit=False, timefix=False)
        return fit.time[np.argmax(np.asarray(fit.surv) <= 0.5)]

    return _bootstrap_loop(s, median)


def _power_loop(pvalue: Callable[[Any, Any, Any], float], trials: int) -> float:
    """250 per arm with medians 12 and 16, accrual over 12, analysis at event 350."""
    rng, group = np.random.default_rng(0), np.repeat(np.int32([0, 1]), 250)
    scale, rejected = np.repeat([12, 16], 250) / np.log(2), 0
    for _ in range(trials):
        arrival, death = 12 * rng.random(500), scale * rng.standard_exponential(500)
        date = arrival + death
        end = np.partition(date, 349)[349]
        time = np.minimum(death, np.maximum(end - arrival, 0))
        rejected += pvalue(time, (date <= end).astype(np.int32), group) <= 0.05
    return rejected / trials


def survival_power(trials: int) -> Call:
    from survival.validation import logrank_test

    return lambda: _power_loop(lambda *data: logrank_test(*data, timefix=False).p_value, trials)


def lifelines_power(trials: int) -> Call:
    """Runs a twentieth of the trials, and scales the time."""
    from time import perf_counter

    from lifelines.statistics import multivariate_logrank_test

    def call() -> Measured:
        start = perf_counter()
        _power_loop(lambda t, e, g: multivariate_logrank_test(t, g, e).p_value, trials // 20)
        return Measured(None, 20 * (perf_counter() - start))

    return call


def survival_loop(s: Study) -> Call:
    """Over data sets: each column is (sets, records), or shared by all the sets."""
    from survival.validation import logrank_test

    columns = np.broadcast_arrays(s.time, int32(s.event), np.ascontiguousarray(s.group, np.int32))
    return lambda: sum(
        logrank_test(*row, timefix=False).statistic for row in zip(*columns, strict=True)
    )
