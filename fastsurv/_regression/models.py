"""Cox's model, and Fine and Gray's."""

from typing import Any, Literal, Unpack

import numpy as np

from fastsurv._errors import InputError, check_choice
from fastsurv._kernels.tags import event_of
from fastsurv._passes.regression.parts import BRESLOW, EFRON, RIVALS
from fastsurv._pvalues import critical_z
from fastsurv._regression.audits import audit_model
from fastsurv._regression.cautions import warn_of_little_data, warn_of_unequal_censoring
from fastsurv._regression.estimates import coefficients, overall_tests, score_test
from fastsurv._regression.fitting import fitted
from fastsurv._regression.results import CoxResult, FineGrayResult
from fastsurv._regression.study import Outcome, Study, plain_study, studied
from fastsurv._regression.terms import with_covariates
from fastsurv._request import CompetingOptions, Options, Request
from fastsurv._types import ColumnLike
from fastsurv._verify.twins import verified_by


@verified_by(audit_model)
def cox(
    time: ColumnLike,
    event: ColumnLike = None,
    covariates: Any = None,
    *,
    ties: Literal["efron", "breslow"] = "efron",
    offset: ColumnLike = None,
    baseline: Any = None,
    conf_level: float = 0.95,
    **options: Unpack[Options],
) -> CoxResult:
    """Cox regression: the hazard is h(t) exp(x'β), with a free h in each stratum.

    The variance is robust if sampling weights vary, ``cluster`` is given, or an ``id`` has several
    events. Covariates that change over time are rows ``(entry, time]`` of one ``id``. With a
    warning, a collinear or constant covariate gets NaN, and one with no finite maximum ±inf.

    Parameters
    ----------
    time, event : array_like or str
        The columns, or their names with ``data``.
    covariates : array_like, list, mapping or frame
        A matrix of shape (records, covariates), a frame, or a list of columns or names. Text,
        categoricals and ``Cut`` are labels, with a coefficient for each level but the baseline.
    ties : {"efron", "breslow"}
        The partial likelihood of tied events.
    offset : array_like or str, optional
        Added to the log hazard, with a coefficient of 1.
    baseline : mapping, optional
        From a covariate's name to the level to compare with; by default, or if None, the first. A
        column of numbers that is named here is read as labels.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    CoxResult
        ``coef``, ``hazard_ratio`` and its limits, and the likelihood-ratio, Wald and score tests.
        Its methods are ``ph_test``, ``concordance``, ``residuals``, ``survival``, ``standardized``
        and ``plot``.

    References
    ----------
    Cox (1972), Journal of the Royal Statistical Society B 34, 187-220.

    Examples
    --------
    >>> import fastsurv as fs
    >>> time, event = [1, 1, 6, 6, 8, 9] * 10, [1, 0, 1, 1, 0, 1] * 10
    >>> fit = fs.cox(time, event, {"arm": list("bbbaaa") * 10}, ties="breslow")
    >>> fit.names, fit.coef.round(4)
    (('arm: b',), array([1.4753]))
    """
    check_choice("ties", ties, (EFRON, BRESLOW))
    z, request = critical_z(conf_level), Request.of(cox, time, event, None, options)
    is_plain = request.is_bare and offset is None and baseline is None
    study = plain_study(request, covariates, ties) if is_plain else None
    study = study or _study(request, covariates, offset, baseline, Outcome(ties))
    fields = _fields(study, z)
    fields["score_statistic"], fields["score_pvalue"] = score_test(fields["_fit"], study.route)
    return CoxResult(**fields, ties=ties, conf_level=conf_level)


@verified_by(audit_model)
def fine_gray(
    time: ColumnLike,
    event: ColumnLike = None,
    covariates: Any = None,
    *,
    cause: Any = None,
    offset: ColumnLike = None,
    baseline: Any = None,
    conf_level: float = 0.95,
    **options: Unpack[CompetingOptions],
) -> FineGrayResult:
    """Regression on the incidence of one cause: 1 - F(t) is exp(-H(t) exp(x'β)).

    A record that has another cause stays in the risk set, with the weight G(t-) / G(T-), where G is
    its stratum's curve of censoring. The variance is robust, and allows for G being an estimate.
    Ties are by Breslow's rule, as in R's ``cmprsk::crr``. Delayed entry is refused.

    Parameters
    ----------
    time, event : array_like or str
        The columns, or their names with ``data``. ``event`` holds the cause.
    covariates : array_like, list, mapping or frame
        A matrix of shape (records, covariates), a frame, or a list of columns or names. Text,
        categoricals and ``Cut`` are labels, with a coefficient for each level but the baseline.
    cause : label or list, optional
        The cause to model, or several that count as one. It is needed if there is a choice.
    offset : array_like or str, optional
        Added to the log hazard, with a coefficient of 1.
    baseline : mapping, optional
        From a covariate's name to the level to compare with; by default, or if None, the first. A
        column of numbers that is named here is read as labels.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    FineGrayResult
        As for ``cox``, with ``incidence`` for given covariates.

    References
    ----------
    Fine and Gray (1999), Journal of the American Statistical Association 94, 496-509.

    Examples
    --------
    >>> import fastsurv as fs
    >>> time, cause = [1, 2, 3, 4, 5, 6] * 20, [1, 2, 1, 1, 2, 1] * 20
    >>> fs.fine_gray(time, cause, {"dose": [2, 0, 1, 2, 1, 0] * 20}, cause=1).coef.round(3)
    array([1.023])
    """
    z, request = critical_z(conf_level), Request.of(fine_gray, time, event, None, options)
    study = _study(request, covariates, offset, baseline, Outcome(RIVALS, cause))
    found = FineGrayResult(
        **_fields(study, z), ties=BRESLOW, conf_level=conf_level, cause=study.outcome.label
    )
    warn_of_unequal_censoring(found._fit)
    return found


def _study(
    request: Request, given: Any, offset: ColumnLike, baseline: Any, outcome: Outcome
) -> Study:
    request, covariates = with_covariates(request, given, offset, baseline)
    if not covariates:
        raise InputError(
            "a model needs covariates, after time and event: a matrix, a frame, or a list of "
            "columns or names"
        )
    return studied(request, covariates, outcome)


def _fields(study: Study, z: float) -> dict[str, Any]:
    fit, table = fitted(study), study.table
    is_listed = not (table.count.size or table.has_entry or table.causes)
    n_events = np.count_nonzero(event_of(table.tag)) if is_listed else study.route.rows.ties.sum()
    tests, n_events = overall_tests(fit), int(n_events)
    warn_of_little_data(fit, n_events, tests["df"])
    return (
        coefficients(fit, z)
        | tests
        | table.left_out._asdict()
        | {
            "n": table.tag.size if is_listed else int(table.n_subjects().sum()),
            "n_events": n_events,
            "variance_type": "robust" if study.is_robust else "model",
            "_fit": fit,
        }
    )
