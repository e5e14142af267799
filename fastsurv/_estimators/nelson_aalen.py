"""The Nelson-Aalen estimator of the cumulative hazard."""

from typing import Any, Literal, Unpack

import numpy as np

from fastsurv._dataset import Dataset
from fastsurv._errors import check_choice
from fastsurv._estimators.steps import Fit, StepCurves
from fastsurv._kernels.rows import running_sum
from fastsurv._passes.curves import curves_with_variance
from fastsurv._plots.options import Look, PlotOptions
from fastsurv._plots.show import show
from fastsurv._pvalues import critical_z
from fastsurv._request import Options, Request
from fastsurv._results import result
from fastsurv._stat_tests.cautions import FEW_FOR_PLAIN_HAZARD, warn_of_curves
from fastsurv._types import Array, Axes, ColumnLike
from fastsurv._verify.twins import verified


@result
class NelsonAalen(StepCurves):
    """``std_error``, ``lower`` and ``upper`` are those of H; ``survival`` is exp(-H)."""

    hazard: Array  # d / n
    cumulative_hazard: Array

    def plot(
        self,
        kind: Literal["survival", "failure", "cumulative-hazard", "log-log"] = "cumulative-hazard",
        *,
        ax: Axes = None,
        limits: bool = True,
        censor_marks: bool = True,
        at_risk: bool = True,
        pvalue: Any = False,
        **options: Unpack[PlotOptions],
    ) -> Axes:
        """Draw the curves and return the Axes, as ``KaplanMeier.plot`` does."""
        look = Look.of(
            options, limits=limits, censor_marks=censor_marks, at_risk=at_risk, pvalue=pvalue
        )
        return show(self._drawn(kind), kind, look, ax)

    def _title(self) -> str:
        return f"Nelson-Aalen estimate, {100 * self.conf_level:g}% {self.conf_type} limits"


@verified
def nelson_aalen(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    conf_type: Literal["log", "plain"] = "log",
    conf_level: float = 0.95,
    **options: Unpack[Options],
) -> NelsonAalen:
    """The cumulative hazard H(t) = Σ d/n, with a curve per group (and stratum).

    Its variance is Σ d/n², or the infinitesimal jackknife's with weights or clusters.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    conf_type : {"log", "plain"}
        The scale on which the limits are symmetric.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    NelsonAalen
        A row per group and time, with ``at`` and ``plot``.

    References
    ----------
    Aalen (1978), Annals of Statistics 6, 701-726.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.nelson_aalen([1, 1, 2], [1, 1, 1]).cumulative_hazard.round(4)
    array([0.6667, 1.6667])
    """
    check_choice("conf_type", conf_type, ("log", "plain"))
    request, z = Request.of(nelson_aalen, time, event, group, options), critical_z(conf_level)
    curves = curves_with_variance(Dataset(request), request.workers)
    hazard, per_record = curves.hazard(), 1 / np.where(curves.at_risk > 0, curves.at_risk, np.inf)
    total = running_sum(hazard, curves.starts)
    symmetric = "plain limits" * (conf_type == "plain")
    warn_of_curves(curves, request.workers, symmetric, '; "log" holds', FEW_FOR_PLAIN_HAZARD)
    if not curves.is_robust:
        std_error = np.sqrt(running_sum(hazard * per_record, curves.starts))
    else:
        std_error = np.sqrt(curves.weighted_variance(per_record, request.workers))
    if conf_type == "log":
        factor = np.exp(z * std_error / np.where(total > 0, total, 1))
        lower, upper = total / factor, total * factor
    else:
        lower, upper = np.maximum(total - z * std_error, 0), total + z * std_error
    values = {"hazard": hazard, "cumulative_hazard": total, "std_error": std_error}
    values |= {"lower": lower, "upper": upper, "survival": np.exp(-total)}
    initial = dict.fromkeys(values, 0.0) | {"survival": 1.0}
    return NelsonAalen._of(Fit(curves, curves.labels(), values, initial, conf_type, conf_level))
