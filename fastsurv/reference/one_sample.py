"""The one-sample log-rank test, a record at a time."""

import math
from typing import Any

import numpy as np
from scipy import stats

from fastsurv._errors import InputError
from fastsurv.reference import tails
from fastsurv.reference.curves import curves_of
from fastsurv.reference.data import Data, Result
from fastsurv.reference.population import cohort
from fastsurv.reference.records import read
from fastsurv.reference.trials import survival


def one_sample_logrank(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    rates: Any = None,
    age: Any = None,
    date: Any = None,
    match: Any = None,
    period: Any = None,
    expected: Any = None,
    alternative: str = "two-sided",
    conf_level: float = 0.95,
    **options: Any,
) -> Result:
    if rates is None:
        options["time_unit"] = options.get("time_unit") or "days"
        data = read(time, event, group, **options)
    else:
        data, population = cohort((time, event, group), (rates, age, date, match), period, options)
    if data.weighted or data.is_dependent:
        raise InputError("the one-sample test takes no weights or clusters")

    def due(own: Data, i: int) -> float:
        ends = np.array([max(own.entry[i], own.start or 0), own.time[i]], float)
        with np.errstate(divide="ignore"):
            hazard = (
                population.hazard(own.row[i], ends) if rates else -np.log(survival(expected, ends))
            )
        return own.count[i] * (hazard[1] - hazard[0])

    each = {label: curve.data for label, curve in curves_of(data).items()}
    o = np.array([own.count @ own.event for own in each.values()])
    e = np.array([math.fsum(due(own, i) for i in range(own.time.size)) for own in each.values()])
    tests = [tails.normal(a - b, b, alternative) for a, b in zip(o, e, strict=True)]
    fields = ("z", "statistic", "pvalue", "log10_pvalue")
    found = Result(
        **{name: np.where(e > 0, [own[name] for own in tests], np.nan) for name in fields}
    )
    divisor = np.where(e > 0, e, np.nan)
    found.lower = np.nan_to_num(stats.chi2.ppf((1 - conf_level) / 2, 2 * o)) / 2 / divisor
    found.upper = stats.chi2.ppf((1 + conf_level) / 2, 2 * o + 2) / 2 / divisor
    found.n = [own.n_subjects().sum() for own in each.values()]
    vars(found).update(groups=tuple(each), observed=o, expected=e, smr=o / divisor, **data.left_out)
    vars(found).update(alternative=alternative, conf_level=conf_level)
    found.rtol = 1e-13 * float(np.max(np.array(found.n) / np.where(e > 0, e, np.inf)))  # of log S
    return found
