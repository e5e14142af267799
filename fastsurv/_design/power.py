"""The power of several tests on the same simulated trials, and Schoenfeld's formula."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from fastsurv._design.audits import audit_power
from fastsurv._design.generate import (
    arms_of,
    draw_noise,
    run_trials,
    trial_blocks,
    warn_short,
)
from fastsurv._errors import InputError, check_fraction, check_number, warn
from fastsurv._estimators.rmst import known_until
from fastsurv._passes.curves import curves_of
from fastsurv._passes.gray import gray_per_set, is_indefinite
from fastsurv._passes.pooled import pool
from fastsurv._passes.sums import standardized
from fastsurv._pvalues import Alternative, check_alternative, extremity, normal_tail
from fastsurv._records.records import Records
from fastsurv._request import Request, check_run
from fastsurv._request.causes import Causes
from fastsurv._results import Result, result
from fastsurv._runtime.jobs import root_seed, run_blocks
from fastsurv._sources.column import Column
from fastsurv._stat_tests.crossing import combo_sums
from fastsurv._stat_tests.gray import warn_of_ties
from fastsurv._stat_tests.max_normal import max_test
from fastsurv._studies.sets import Tests, set_tests, stacked_table
from fastsurv._tabulation.table import Table
from fastsurv._trial import Gray, MaxCombo, RestrictedMean, Trial, has_competing, named_tests
from fastsurv._types import Array, Columns, Executor, Seed
from fastsurv._verify.twins import verified, verified_by

_LOG2_POINTS = 10  # MaxCombo p-values within about 0.5%, far below the Monte Carlo error
_FIRST_CAUSE = np.array([True, False])


@result
class PowerResult(Result):
    """An element per test; ``statistic``, ``z`` and ``pvalue`` have the shape (trials, tests).

    For every test z > 0 means that the second arm does worse. A trial in which a test has no
    information, or whose follow-up ends before tau, does not reject, and counts in ``n_undefined``.
    """

    tests: tuple[str, ...]
    power: Array
    std_error: Array
    n_undefined: Array
    mean_events: float
    mean_duration: float
    statistic: Array
    z: Array
    pvalue: Array
    n_events: Array
    duration: Array
    alpha: float
    alternative: str
    n_simulations: int

    def _title(self) -> str:
        return f"Power in {self.n_simulations:,} trials, at {self.alpha:g} {self.alternative}"

    def _columns(self) -> Columns:
        return {"test": self.tests, **self._pick("power", "std_error", "n_undefined")}

    def _notes(self) -> list[str]:
        return [f"mean events {self.mean_events:.5g}, mean duration {self.mean_duration:.5g}"]


@verified_by(audit_power)
def power(
    trial: Trial,
    *,
    n_simulations: int = 10_000,
    tests: Any = "logrank",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    rng: Seed = None,
    workers: int | None = None,
    verify: bool | None = None,
    progress: bool | None = None,
    executor: Executor = None,
) -> PowerResult:
    """The share of simulated trials in which each test rejects. No trial's records are kept.

    Parameters
    ----------
    trial : Trial
        The design.
    n_simulations : int
        The number of trials.
    tests : test, list or dict
        Any weights, "maxcombo" or ``MaxCombo(weights)``, "rmst" or ``RestrictedMean(tau)``, and
        "gray" or ``Gray(rho)``. A dict names them. With a competing cause, Gray's test is of the
        event's incidence and the others are of its hazard.
    alpha : float
        A test rejects at p ≤ alpha.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that the second group has the higher hazard.
    rng : int or numpy.random.Generator, optional
        Makes the draws repeatable.
    workers, verify, progress
        As in ``fastsurv.Options``.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the draws; by default on local threads.

    Returns
    -------
    PowerResult
        Each test's ``power`` and its ``std_error``, and every trial's p-values.

    References
    ----------
    Morris, White and Crowther (2019), Statistics in Medicine 38, 2074-2102.

    Examples
    --------
    >>> import fastsurv as fs
    >>> arms = fs.Exponential(median=12), fs.Exponential(median=16)
    >>> trial = fs.Trial(n=(250, 250), survival=arms, accrual=12, stop_events=350)
    >>> fs.power(trial, n_simulations=20_000, rng=1).power.round(1)
    array([0.8])
    """
    check_run(workers, verify=verify, progress=progress)
    check_fraction("alpha", alpha)
    tasks, seed, specs = trial_blocks(trial, n_simulations), root_seed(rng), named_tests(tests)
    check_alternative(alternative, len(trial.n))
    pairwise = any(isinstance(spec, MaxCombo | RestrictedMean) for spec in specs.values())
    if len(trial.n) < 2 or (pairwise and len(trial.n) > 2):
        raise InputError("power needs at least two arms, and MaxCombo and RMST exactly two")
    if has_competing(trial) and any(isinstance(own, RestrictedMean) for own in specs.values()):
        raise InputError('with a competing cause, the event has no restricted mean; use "gray"')
    job = partial(_analyse, trial, list(specs.values()), alternative, seed)
    parts = run_blocks(job, tasks, "trials", workers=workers, progress=progress, executor=executor)
    statistic, z, pvalue, defined, n_events, duration, signs = map(
        np.concatenate, zip(*parts, strict=True)
    )
    warn_short(trial, n_events)
    warn_of_ties(signs.sum(axis=0))
    share, n_undefined = (pvalue <= alpha).mean(axis=0), (defined == 0).sum(axis=0)
    if n_undefined.any():
        worst = list(specs)[n_undefined.argmax()]
        warn(f"{worst} is undefined in {n_undefined.max():,} trials, which count as not rejecting")
    return PowerResult(
        tests=tuple(specs),
        power=share,
        std_error=np.sqrt(share * (1 - share) / n_simulations),
        n_undefined=n_undefined,
        mean_events=float(n_events.mean()),
        mean_duration=float(duration.mean()),
        statistic=statistic,
        z=z,
        pvalue=pvalue,
        n_events=n_events,
        duration=duration,
        alpha=alpha,
        alternative=alternative,
        n_simulations=n_simulations,
    )


def _analyse(
    trial: Trial, specs: list[Any], alternative: str, seed: int, block: slice
) -> tuple[Array, ...]:
    trials = run_trials(trial, draw_noise(trial, seed, block))
    n_trials, n = trials.time.shape
    group = Column(np.tile(arms_of(trial).astype(np.int8), n_trials))
    records = Records(trials.time.ravel(), trials.event.ravel(), group)
    if competes := has_competing(trial) and any(isinstance(spec, Gray) for spec in specs):
        records.event, records.cause = trials.cause.ravel() > 0, trials.cause.ravel() >> 1
        records.causes = Causes((1, 2))
    stack, _ = stacked_table(
        records, np.repeat(np.arange(n_trials, dtype=np.int32), n), Request(None)
    )
    each: list[tuple[Array, ...]] = []
    with_causes, edges = stack.table, stack.edges
    table = with_causes.recoded(None, np.array([0, -1])) if competes else with_causes
    stack, signs = stack._replace(table=table), np.zeros((n_trials, 3))
    for spec in specs:
        if isinstance(spec, Gray):
            sums, own = gray_per_set(with_causes, np.arange(n_trials + 1), _FIRST_CAUSE, spec.rho)
            covariance = sums.covariance * ~is_indefinite(sums.covariance)[:, None, None]
            found, signs = Tests.of(sums.n, sums.score, covariance, alternative), own
            each.append((found.statistic, found.z, found.pvalue, found.df > 0))
        elif isinstance(spec, MaxCombo):
            each.append(_maxcombo(table, edges, spec, alternative))
        elif isinstance(spec, RestrictedMean):
            each.append(_restricted_mean(table, spec, alternative))
        else:
            found = set_tests(stack, spec, alternative)[0]
            each.append((found.statistic, found.z, found.pvalue, found.df > 0))
    tests = map(np.column_stack, zip(*each, strict=True))
    return *tests, trials.event.sum(axis=1), trials.duration, signs


def _maxcombo(table: Table, edges: Array, spec: MaxCombo, alternative: str) -> tuple[Array, ...]:
    z, correlation = combo_sums(pool(table, 1), spec.weights, edges, 1)
    statistic, pvalue, _ = max_test(z, correlation, alternative, _LOG2_POINTS)
    best = np.abs(z).argmax(axis=1) if alternative == "two-sided" else None
    signed = statistic if best is None else z[np.arange(len(z)), best]
    return statistic, signed, pvalue, np.asarray(correlation.any(axis=(1, 2)))


def _restricted_mean(table: Table, spec: RestrictedMean, alternative: str) -> tuple[Array, ...]:
    curves = curves_of(table, 1)  # every trial's first arm, then every trial's second
    survival, _ = curves.greenwood()
    tau = curves.last_time.reshape(2, -1).min(axis=0)
    tau = tau if spec.tau is None else np.full(tau.size, spec.tau)
    later, mean = curves.areas(survival, np.tile(tau, 2))
    variance = curves.total_variance(later).reshape(2, -1).sum(axis=0)
    defined = (variance > 0) & (tau <= known_until(curves, survival).reshape(2, -1).min(axis=0))
    z = standardized(np.subtract(*mean.reshape(2, -1)), variance * defined)
    return z**2, z, np.where(defined, normal_tail(z, alternative)[0], 1), defined


@verified
def events_needed(
    hazard_ratio: float,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    allocation: float = 0.5,
    alternative: Alternative = "two-sided",
    verify: bool | None = None,
) -> int:
    """Schoenfeld's number of events for the log-rank test: (z_α + z_β)² / (p (1-p) log² HR).

    Parameters
    ----------
    hazard_ratio : float
        The second arm's hazard over the first's.
    power, alpha : float
        The chance of rejecting under that ratio, and under no effect.
    allocation : float
        p, the share of patients in either arm.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that the second group has the higher hazard.
    verify : bool, optional
        Recompute with ``fastsurv.reference``.

    Returns
    -------
    int
        The events in both arms together, rounded up.

    References
    ----------
    Schoenfeld (1983), Biometrics 39, 499-503.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.events_needed(0.75, power=0.8)
    380
    """
    check_number("hazard_ratio", hazard_ratio)
    check_alternative(alternative)
    own = {"power": power, "alpha": alpha, "allocation": allocation}
    for name, value in own.items():
        check_fraction(name, value)
    effect = extremity(math.log(hazard_ratio), alternative)
    if effect <= 0 or power <= alpha:
        raise InputError(
            "hazard_ratio must differ from 1 in the direction tested, and power exceed alpha"
        )
    z = special.ndtri(power) - special.ndtri(alpha / (2 if alternative == "two-sided" else 1))
    return math.ceil((z / effect) ** 2 / (allocation * (1 - allocation)))
