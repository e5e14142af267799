"""Compiling ahead of time."""

import warnings
from typing import Any

import numpy as np

from fastsurv._design.power import power
from fastsurv._errors import FastsurvWarning
from fastsurv._estimators.hazard_ratio import hazard_ratio
from fastsurv._estimators.incidence import cumulative_incidence
from fastsurv._estimators.kaplan_meier import kaplan_meier
from fastsurv._estimators.nelson_aalen import nelson_aalen
from fastsurv._estimators.rmst import rmst
from fastsurv._population.net_survival import net_survival
from fastsurv._population.rate_table import RateTable
from fastsurv._regression.models import cox, fine_gray
from fastsurv._resampling.bootstrap import bootstrap
from fastsurv._resampling.permutation import permutation_test
from fastsurv._risk_table import risk_table
from fastsurv._runtime.arrays import SMALL
from fastsurv._specs import Cut, FirstOf
from fastsurv._stat_tests.crossing import maxcombo
from fastsurv._stat_tests.gray import gray_test
from fastsurv._stat_tests.logrank import logrank
from fastsurv._stat_tests.short import short_test
from fastsurv._studies.batch import logrank_batch
from fastsurv._studies.cutpoint import best_cutpoint
from fastsurv._studies.scan import scan
from fastsurv._trial import Exponential, Trial


def warmup() -> None:
    """Compile the kernels for the usual types of column, or load them from the cache.

    Call it in a container build to fill the cache, or before starting worker processes so that
    they do not all compile at once. Any other type still compiles on its first use.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.warmup()
    """
    rng = np.random.default_rng(0)
    quiet: Any = {"verify": False, "progress": False}
    rates = RateTable({"age": [0], "rate": [0.01]})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FastsurvWarning)
        for n in (60, 4 * SMALL):
            time, event, group = 1 + rng.exponential(50, n), rng.random(n) < 0.8, np.arange(n) % 2
            days, strata = np.ceil(time), np.arange(n) % 3
            for times in (time, days, days / 7, np.sqrt(days), days.astype(np.int64)):
                for groups in (group, group.astype(np.int8)):
                    logrank(times, event, groups, verify=False)
                    logrank(times, event, groups, strata=strata, verify=False)
                logrank(times, event, group, entry=times // 2, verify=False)
                logrank(
                    times, event * 1, np.array(["a", "b"])[group], sample_weight=time, verify=False
                )
            start = np.zeros(n, "M8[us]")
            pair = start, FirstOf(start + days.astype("m8[D]"), start)
            for marker in (time, strata):
                logrank(pair, event, Cut(marker, quantiles=2), where=time > 2, verify=False)
            for times in (time, days):
                logrank(times, event, group, cluster=np.arange(n) // 3, verify=False)
                kaplan_meier(times, event, group, cluster=np.arange(n) // 3, verify=False)
                cumulative_incidence(times, strata, group, verify=False)
                cox(times, event, {"arm": group, "size": time % 1}, baseline={"arm": 0}, **quiet)
                net_survival(times, event, group, rates=rates, age=50 + strata, **quiet)
                gray_test(times, strata, group, cause=1, verify=False)
                permutation_test(times, event, strata, n_resamples=2, rng=0, **quiet)
        kaplan_meier(rng.random(4 * n), np.tile(event, 4), np.tile(group, 4), verify=False)
        permutation_test(np.arange(n) // 300, event | True, group, n_resamples=64, rng=0, **quiet)
        data = time[:60], event[:60], group[:60]
        short_test(*data)
        permutation_test(*data, n_resamples=512, rng=0, **quiet)
        table = risk_table(*data, verify=False)
        kaplan_meier(table, verify=False).quantile()
        for method in (nelson_aalen, rmst, hazard_ratio, maxcombo):
            method(table, verify=False)
        permutation_test(*(column[:6] for column in data), method="exact", **quiet)
        bootstrap(table, n_resamples=2, rng=0, **quiet)
        scan(data[0], data[1], data[2][:, None], **quiet)
        fine_gray(data[0], strata[:60], time[:60] % 1, cause=1, **quiet).concordance()
        scan(data[0], data[1], data[2][:, None], covariates=time[:60] % 1, **quiet)
        best_cutpoint(data[0], data[1], np.arange(60), n_resamples=2, rng=0, **quiet)
        logrank_batch(time.reshape(64, -1), event.reshape(64, -1), group.reshape(64, -1), **quiet)
        trial = Trial(n=(50, 50), survival=Exponential(median=1))
        for n_simulations in (2, 200):
            power(trial, n_simulations=n_simulations, rng=0, **quiet)
            power(trial, n_simulations=n_simulations, looks=[40, 80], rng=0, **quiet)
