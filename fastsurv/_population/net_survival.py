"""Net survival, by Pohar Perme's estimator or Ederer II."""

from typing import Any, Literal, Unpack

import numpy as np

from fastsurv._errors import check_choice
from fastsurv._estimators.limits import CONF_TYPES
from fastsurv._passes.net import Course
from fastsurv._population import cautions
from fastsurv._population.audits import audit_population
from fastsurv._population.cohort import Cohort, in_numbers, unit_is_assumed
from fastsurv._population.matching import Matcher
from fastsurv._population.net_curves import EDERER, POHAR_PERME, Mixture, NetFit, NetSurvival
from fastsurv._population.rate_table import RateTable
from fastsurv._population.standards import Standard, pooled
from fastsurv._pvalues import critical_z
from fastsurv._request import Options, Request
from fastsurv._runtime.threads import ROWS_PER_THREAD, thread_map
from fastsurv._stat_tests.cautions import warn_of_curves
from fastsurv._types import ColumnLike
from fastsurv._verify.twins import verified_by

_MOST_OF_IT = 0.95  # of a group's follow-up; its bands seldom end on the very same day


@verified_by(audit_population)
def net_survival(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    rates: RateTable,
    age: ColumnLike = None,
    date: ColumnLike = None,
    match: Any = None,
    method: Literal["pohar-perme", "ederer2"] = "pohar-perme",
    standard: Any = None,
    period: Any = None,
    conf_type: Literal["log-log", "log", "plain"] = "log-log",
    conf_level: float = 0.95,
    **options: Unpack[Options],
) -> NetSurvival:
    """The survival that patients would have if their disease were the only cause of death.

    Each record at risk has the weight w(t), the inverse of its survival by the rate table. With W
    their sum, Pohar Perme's curve falls by the factor 1 - Σ w dN / W at a death, and grows as W
    does between exits. So it can rise, and pass 1. The variance of its logarithm is Σ w² dN / W².
    Ederer II has w = 1, and grows by the mean rate of those at risk.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. The event is death from any cause, and times are
        in days unless ``time_unit`` says otherwise.
    rates : RateTable
        The general population's death rates.
    age, date : array_like or str
        At time 0: the age in years, and the date or decimal year. With ``time=(start, end)`` the
        date is by default the start.
    match : mapping, optional
        For any of the table's ``by`` columns: the records' column, if it has another name; or a
        mapping from the records' codes to the table's; or both, as a pair.
    method : {"pohar-perme", "ederer2"}
        Ederer II is steadier, but biased if the excess hazard depends on age.
    standard : {"icss1", "icss2", "icss3"} or mapping, optional
        Average the curves of age bands by an International Cancer Survival Standard, or by a
        mapping from the first age of each band to its weight.
    period : pair of years or dates, optional
        Use only the follow-up between these two moments. The years 2015 to 2019 are (2015, 2020).
    conf_type : {"log-log", "log", "plain"}
        The scale on which the limits are symmetric. "log-log" is that of the observed survival,
        so its limits too may pass 1.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``, but for ``cluster``.

    Returns
    -------
    NetSurvival
        A row per group and time, with ``observed_survival`` and Ederer II's ``expected_survival``.
        Its methods are ``at``, ``crude``, ``summary`` and ``plot``.

    References
    ----------
    Pohar Perme, Stare and Estève (2012), Biometrics 68, 113-120.
    Corazziari, Quinn and Capocaccia (2004), European Journal of Cancer 40, 2307-2316.

    Examples
    --------
    >>> import fastsurv as fs
    >>> rates = fs.RateTable({"age": [0, 70], "rate": [0.02, 0.08]})  # made up
    >>> time, age = [1, 2, 3, 4] * 20, [60, 80, 50, 75] * 20
    >>> net = fs.net_survival(time, [1, 0, 0, 0] * 20, rates=rates, age=age, time_unit="years")
    >>> net.at(1).survival.round(4)
    array([0.7967])
    """
    check_choice("method", method, (POHAR_PERME, EDERER))
    check_choice("conf_type", conf_type, CONF_TYPES)
    critical_z(conf_level)
    given = Request.of(net_survival, time, event, group, options)
    request, matcher = Matcher.of(in_numbers(given, period), rates, age, date, match)
    if weights := None if standard is None else Standard.of(standard):
        request = weights.stratifying(request, age)
    cohort = Cohort.of("net_survival", request, matcher, unit_is_assumed(given))
    curves, labels = cohort.curves, cohort.curves.labels()
    sums, heavy = cohort.on_grid(method == POHAR_PERME), {}

    def course(c: int) -> Course:
        plain = own = sums.plain(c)
        if method == POHAR_PERME:
            own, rows = sums.weighted(c), curves.rows(c)
            heavy[c] = cautions.heavy_record(own, sums.moved[rows], curves.at_risk[rows])
        return Course.of(sums.grid, plain, own)

    workers = request.workers if curves.time.size > ROWS_PER_THREAD else 1
    courses = thread_map(course, range(len(labels)), workers)
    cautions.warn_of_swamping(dict(sorted(heavy.items())), lambda c: repr(labels[c]), "the curve")
    cautions.warn_of_coarse_times(curves)
    cautions.warn_of_unobserved(curves, cohort.days_per_unit)
    symmetric = "" if weights or conf_type == "log-log" else f"{conf_type} limits"
    warn_of_curves(curves, workers, symmetric, "; the default limits hold better")
    mixtures = [Mixture([own], (1.0,), ()) for own in courses]
    if weights:
        sizes = np.append(curves.n, 0)
        curves, labels, bands = pooled(curves, weights)
        mixtures = [
            Mixture([courses[c] if c >= 0 else None for c in own], weights.shares, weights.labels)
            for own in bands
        ]
        cautions.warn_of_standard(weights, sums.sums.extremes.youngest, sizes[bands])
    fit = NetFit.of(curves, labels, mixtures, conf_type, conf_level, workers)
    fit = fit.described(method, weights and weights.name, request.period, sums.is_exact)
    if weights:
        fit.warn_of_bands(np.arange(len(labels)), _MOST_OF_IT * curves.last_time)
    return NetSurvival._of(fit)
