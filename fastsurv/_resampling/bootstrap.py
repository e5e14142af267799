"""Bootstrap standard errors and intervals."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fastsurv._dataset import Dataset
from fastsurv._dataset.competing import competing
from fastsurv._errors import InputError, check_choice, check_whole, warn
from fastsurv._passes.sandwich import effective_records
from fastsurv._pvalues import critical_z
from fastsurv._records.values import with_unit
from fastsurv._request import Options, Request
from fastsurv._resampling.audits import TIMED, audit_bootstrap
from fastsurv._resampling.owners import records_to_resample
from fastsurv._resampling.percentiles import spread_of_draws
from fastsurv._resampling.replicates import Resampler
from fastsurv._resampling.statistics import STATISTICS, Settings, measure_of
from fastsurv._results import Result, result
from fastsurv._risk_table import RiskTable
from fastsurv._runtime.jobs import MAX_DRAWS, root_seed, run_blocks
from fastsurv._runtime.threads import blocks
from fastsurv._specs import Weight
from fastsurv._stat_tests.cautions import (
    FEW_FOR_SYMMETRY,
    warn_of_few_owners,
    warn_of_few_records,
)
from fastsurv._tabulation.table import Table
from fastsurv._types import Array, Axes, ColumnLike, Columns, Executor, Label, Seed, TimeLike
from fastsurv._verify.twins import OF_CAUSES, verified_by

_MAX_VARIANCE_LOST = 0.1


@result
class BootstrapResult(Result):
    """An element per name, and ``distribution[draw, name]``.

    A replicate with no finite statistic is NaN in the distribution, and counts in ``n_undefined``.
    A median that is not reached still ranks after all others, as does an infinite ratio. The error
    is then NaN, and so is a limit that falls among such replicates.
    """

    names: tuple[str, ...]
    estimate: Array
    std_error: Array
    lower: Array
    upper: Array
    distribution: Array
    n_undefined: Array
    n_resamples: int
    method: str
    conf_level: float
    groups: tuple[Label, ...]
    n_dropped: int
    n_excluded: int
    _draws: Array  # the distribution in plain numbers, with its infinities

    def plot(self, which: int | str = 0, *, ax: Axes = None) -> Axes:
        """Draw one statistic's distribution, by position or name, and return the Axes."""
        from fastsurv._plots.distribution import plot_distribution

        if isinstance(which, str):
            check_choice("name", which, self.names)
        i = self.names.index(which) if isinstance(which, str) else which
        undefined = f", {self.n_undefined[i]:,} undefined" * bool(self.n_undefined[i])
        title = f"Bootstrap distribution, {self.n_resamples:,} draws{undefined}"
        values = self.distribution[:, i], self.estimate[i], np.array([self.lower[i], self.upper[i]])
        name, is_time = self.names[i], self.estimate.dtype.kind == "m"
        draws, observed, limits = (v / np.timedelta64(1, "D") if is_time else v for v in values)
        return plot_distribution(draws, observed, name + " (days)" * is_time, title, ax, limits)

    def _title(self) -> str:
        limits = f"{100 * self.conf_level:g}% {self.method} limits"
        return f"Bootstrap, {self.n_resamples:,} draws, {limits}"

    def _columns(self) -> Columns:
        return {
            "name": self.names,
            **self._pick("estimate", "std_error", "lower", "upper", "n_undefined"),
        }


@verified_by(audit_bootstrap)
def bootstrap(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    statistic: str | Callable[[RiskTable], ArrayLike] = "median",
    p: Any = None,
    times: TimeLike = None,
    tau: TimeLike = None,
    weight: Weight | None = None,
    contrast: Literal["difference", "ratio"] | None = None,
    n_resamples: int = 2000,
    method: Literal["percentile", "basic", "normal"] = "percentile",
    conf_level: float = 0.95,
    rng: Seed = None,
    executor: Executor = None,
    **options: Unpack[Options],
) -> BootstrapResult:
    """Resample records with replacement, within each group and stratum.

    With ``id`` or ``cluster``, whole subjects or clusters are resampled.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    statistic : str or callable
        Per group, "median", "quantile", "survival" or "rmst"; per group and cause, "incidence" or
        "time_lost", for which ``cause`` chooses those to report; "hazard_ratio" against the first
        group; "logrank", the z of two groups; or a function from a ``RiskTable`` to one or more
        numbers, NaN where undefined. A function runs on one thread unless ``workers`` is given.
    p, times, tau, weight
        For "quantile"; "survival" and "incidence"; "rmst" and "time_lost"; and "logrank".
    contrast : {"difference", "ratio"}, optional
        Set each group's statistic against that of the first.
    n_resamples : int
        The number of draws.
    method : {"percentile", "basic", "normal"}
        How the limits come from the draws.
    conf_level : float
        The level of the confidence limits.
    rng : int or numpy.random.Generator, optional
        Makes the draws repeatable.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the draws; by default on local threads.
    **options
        The data and run options of ``fastsurv.Options``.

    Returns
    -------
    BootstrapResult
        For each of ``names``, the ``estimate``, its error and limits, and the ``distribution``.

    References
    ----------
    Efron (1981), Journal of the American Statistical Association 76, 312-319.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.bootstrap(range(1, 100), [1] * 99, statistic="median", rng=1).estimate
    array([50.])
    """
    check_choice("method", method, ("percentile", "basic", "normal"))
    check_choice("contrast", contrast, ("difference", "ratio", None))
    check_whole("n_resamples", n_resamples, MAX_DRAWS)
    z, seed = critical_z(conf_level), root_seed(rng)
    own = Settings(p, times, tau, weight, contrast)
    if not callable(statistic):
        check_choice("statistic", statistic, STATISTICS)
    for name, value in own._asdict().items():
        if value is not None and (callable(statistic) or name not in STATISTICS[statistic]):
            raise InputError(f"{name} does not apply to statistic={statistic!r}")
    request = Request.of(bootstrap, time, event, group, options)
    data, wanted = _data(request, statistic)
    resampler = Resampler.of(records_to_resample(data), (whole := data.table).start_time)
    table, (measure, names) = resampler.table, measure_of(resampler, whole, statistic, own, wanted)
    _check_segments(resampler, whole)
    estimate = _finite(_values(measure, contrast, table, resampler.as_observed())[0])
    names = names or [f"statistic[{i}]" for i in range(estimate.size)]
    job = partial(_block, resampler, measure, contrast, seed)
    tasks = blocks(n_resamples, resampler.draws_per_block())
    workers = request.workers or (1 if callable(statistic) else None)
    parts = run_blocks(
        job, tasks, "draws", workers=workers, progress=request.progress, executor=executor
    )
    is_quantile = statistic in ("median", "quantile")
    if is_quantile and method == "basic":
        warn('basic limits of a quantile miss it two or three times too often; use "percentile"')
    draws = _gathered(list(parts), names, is_quantile)
    distribution = _finite(draws)
    std_error, lower, upper = np.array(
        [spread_of_draws(d, conf_level, is_quantile) for d in draws.T]
    ).T
    if method == "basic":
        lower, upper = 2 * estimate - upper, 2 * estimate - lower
    elif method == "normal":
        lower, upper = estimate - z * std_error, estimate + z * std_error
    is_time = (is_quantile or statistic in ("rmst", "time_lost")) and contrast != "ratio"
    unit = table.unit if is_time else None
    found = zip(TIMED, (estimate, std_error, lower, upper, distribution), strict=True)
    return BootstrapResult(
        names=tuple(names),
        **{name: with_unit(values, unit) for name, values in found},
        n_undefined=np.isnan(distribution).sum(axis=0),
        n_resamples=n_resamples,
        method=method,
        conf_level=conf_level,
        groups=table.groups.labels(),
        n_dropped=table.left_out.n_dropped,
        n_excluded=table.left_out.n_excluded,
        _draws=draws,
    )


def _data(request: Request, statistic: object) -> tuple[Dataset, Array | None]:
    """With the places of the causes to report, for a statistic that has one for each."""
    if statistic in OF_CAUSES:
        return competing(request, request.cause)
    return Dataset(request._replace(keeps_causes=callable(statistic))), None


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, np.nan)


def _gathered(parts: list[Array], names: list[str], is_quantile: bool) -> Array:
    if any(part.shape[1] != len(names) for part in parts):
        raise InputError("statistic must return as many numbers each time")
    draws = np.concatenate(parts)
    dropped = np.isnan(draws) & (not is_quantile)
    why = "it is not reached" if is_quantile else "it is unbounded"
    beyond = f"There {why}, and ranks beyond all others: the error is NaN, and a limit may be too"
    for found, outcome in (
        (dropped, "The limits rest on the others, so may be too narrow"),
        (~np.isfinite(draws) & ~dropped, beyond),
    ):
        if (counts := found.sum(axis=0)).any():
            share = f"{counts.max():,} of {len(draws):,} replicates"
            warn(f"{names[counts.argmax()]} is undefined in {share}. {outcome}")
    return draws


def _check_segments(resampler: Resampler, table: Table) -> None:
    """Resampling n records gives (n - 1) / n of their variance, which adds up over small strata."""
    sizes, has_owners = resampler.urn.totals, resampler.owner is not None
    lost, noun = sizes.size / sizes.sum(), "clusters or subjects" if has_owners else "records"
    problem = f"each group has about {1 / lost:.2g} {noun}" + " in a stratum" * bool(table.strata)
    if lost == 1 and (table.strata or has_owners):
        remedy = "leave strata out, or use hazard_ratio" if table.strata else "there are too few"
        raise InputError(f"{problem}, so no replicate would differ; {remedy}")
    if table.strata and lost > _MAX_VARIANCE_LOST:
        warn(f"{problem}, so resampling within them understates the variance by about {lost:.0%}")
    if has_owners:
        warn_of_few_owners(resampler.effective_owners(), table)
    elif table.weights_vary:
        warn_of_few_owners(effective_records(table), table)
    else:
        warn_of_few_records(table.sizes()[0], "bootstrap limits", needed=FEW_FOR_SYMMETRY)


def _values(
    measure: Callable[[Array], Array], contrast: str | None, table: Table, counts: Array
) -> Array:
    values = measure(counts)
    if contrast is None:
        return values
    base, others = np.split(values.reshape(len(values), len(table.groups), -1), [1], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        gap = others - base
        found = gap if contrast == "difference" else np.where(gap == -np.inf, gap, others / base)
    return found.reshape(len(values), -1)


def _block(
    resampler: Resampler,
    measure: Callable[[Array], Array],
    contrast: str | None,
    seed: int,
    block: slice,
) -> Array:
    return _values(measure, contrast, resampler.table, resampler.counts(seed, block))
