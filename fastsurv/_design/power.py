"""The power of several tests on the same simulated trials."""

from functools import partial
from typing import Any

from fastsurv._design.audits import audit_power
from fastsurv._design.cautions import warn_of
from fastsurv._design.generate import trial_blocks
from fastsurv._design.outcomes import Outcomes, run_block
from fastsurv._design.plan import Plan, Rules
from fastsurv._design.results import PowerResult, SequentialPower, summarised
from fastsurv._design.spending import OBRIEN_FLEMING, Spending
from fastsurv._pvalues import Alternative
from fastsurv._request import check_run
from fastsurv._runtime.jobs import root_seed, run_blocks
from fastsurv._trial import Trial
from fastsurv._types import Executor, Seed
from fastsurv._verify.twins import verified_by


@verified_by(audit_power)
def power(
    trial: Trial,
    *,
    n_simulations: int = 10_000,
    tests: Any = "logrank",
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    looks: Any = None,
    look_times: Any = None,
    spending: Spending = OBRIEN_FLEMING,
    futility: Any = None,
    beta: float = 0.2,
    stratify: bool = True,
    rng: Seed = None,
    workers: int | None = None,
    verify: bool | None = None,
    progress: bool | None = None,
    executor: Executor = None,
) -> PowerResult | SequentialPower:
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
        A test rejects at p ≤ alpha. With looks, it is spent over them all.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that the second group has the higher hazard.
    looks, look_times : array_like, optional
        Interim analyses of two arms: at these events or shares of ``stop_events``, or at these
        dates. The trial's end is the final analysis; if it has none, the last of these is.
    spending, futility, beta
        As for ``boundaries``. Each test gets the bounds of its own expected information.
    stratify : bool
        Whether the tests allow for the trial's strata.
    rng : int or numpy.random.Generator, optional
        Makes the draws repeatable.
    workers, verify, progress
        As in ``fastsurv.Options``.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the draws; by default on local threads.

    Returns
    -------
    PowerResult or SequentialPower
        Each test's ``power`` and its ``std_error``, and every trial's p-values. With looks, also
        the shares that are ``stopped`` by a rejection at each, or as ``futile``.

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
    rules = Rules(tests, alpha, alternative, looks, look_times, spending, futility, beta, stratify)
    plan, run = Plan.of(trial, rules), {"workers": workers, "progress": progress}
    found = simulated(plan, n_simulations, root_seed(rng), executor=executor, **run)
    warn_of(plan, found)
    return summarised(plan, found)


def simulated(plan: Plan, n_simulations: int, seed: int, **run: Any) -> Outcomes:
    tasks = trial_blocks(plan.drawn_as or plan.trial, n_simulations)
    return Outcomes.joined(run_blocks(partial(run_block, plan, seed), tasks, "trials", **run))
