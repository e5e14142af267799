"""Grafféo's test, with every record weighed at every time."""

from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._types import Array
from fastsurv.reference import tails
from fastsurv.reference.data import Data, Result
from fastsurv.reference.population import Population, cohort, over, sums_at
from fastsurv.reference.rank_tests import described


class NetTest(Result):
    def loosened(self, error: float) -> "NetTest":
        """``error`` is relative to the weighted deaths, both expected and observed."""
        score = error * self.scale + 1e-300
        spread = np.sqrt(self.covariance.diagonal())
        z = score / spread[spread > 0].min(initial=np.inf) * self.score.size + 1e-8
        statistic = z * (2 * np.sqrt(self.statistic) + z)
        self.slack = dict.fromkeys(("observed", "expected", "score"), score)
        self.slack |= {"covariance": error * spread.max() ** 2, "z": z, "pvalue": z}
        self.slack |= {"statistic": statistic, "log10_pvalue": statistic + z}
        return self


def _stratum_sums(data: Data, population: Population) -> list[Array]:
    """The shares are taken at the middle of every half day."""
    k, start = len(data.groups), data.start or 0
    fine = np.arange(start, data.time.max(), population.per_year / 365.25 / 2)
    ends = np.unique([start, *fine, *data.time, *data.entry[data.entry >= 0]])
    times = np.union1d(ends, middles := (ends[1:] + ends[:-1]) / 2)
    each = [sums_at(data.where(data.group == g), population, times, True) for g in range(k)]
    start, end, _, events, squares, *_ = np.swapaxes(each, 0, 1)
    share, growth = over(end, end.sum(axis=0) + 0 * end), end - start
    grown = np.diff(growth.sum(axis=0).cumsum()[np.searchsorted(times, ends)])
    expected = share @ events.sum(axis=0) - share[:, np.searchsorted(times, middles)] @ grown
    covariance = np.zeros((k, k))
    for g in range(k):
        gaps = np.eye(k)[g][:, None] - share
        covariance += (gaps * squares[g]) @ gaps.T
    return [
        (events - growth).sum(axis=1),
        expected,
        covariance,
        np.array([growth.sum(), events.sum()]),
    ]


def net_logrank(
    time: Any,
    event: Any = None,
    group: Any = None,
    *,
    rates: Any,
    age: Any = None,
    date: Any = None,
    match: Any = None,
    period: Any = None,
    alternative: str = "two-sided",
    **options: Any,
) -> Result:
    data, population = cohort((time, event, group), (rates, age, date, match), period, options)
    if len(data.groups) < 2:
        raise InputError("a comparison needs at least two groups")
    each = [_stratum_sums(own, population) for own in data.split(data.stratum)]
    observed, expected, covariance, (growth, deaths) = (
        np.sum(own, axis=0) for own in zip(*each, strict=True)
    )
    score = observed - expected
    found = NetTest(**tails.score_test(score, covariance, alternative), covariance=covariance)
    vars(found).update(n=data.n_subjects(), n_events=data.total(data.count * data.event))
    vars(found).update(
        observed=observed, expected=expected, score=score, scale=growth + 1e-3 * deaths
    )
    return described(
        found.loosened(1e-6 * (1 + rates.rates.max()) ** 2), data, alternative=alternative
    )
