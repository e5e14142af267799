"""The events or patients that a trial needs: from large-sample theory, refined by simulation."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np

from fastsurv._design.audits import audit_run
from fastsurv._design.cautions import warn_of
from fastsurv._design.expectation import Expected, expected_events
from fastsurv._design.generate import trial_blocks
from fastsurv._design.outcomes import Outcomes
from fastsurv._design.plan import (
    Plan,
    RuleOptions,
    Rules,
    asymptotic_power,
    expectation,
)
from fastsurv._design.power import simulated
from fastsurv._design.results import PowerResult, SequentialPower, summarised
from fastsurv._design.scale import Scale
from fastsurv._design.search import Guess, first_guess, refined
from fastsurv._errors import InputError, check_choice, check_fraction, warn
from fastsurv._request import check_run
from fastsurv._results import Result, Rows, result
from fastsurv._runtime.jobs import root_seed
from fastsurv._trial import Trial, named_tests
from fastsurv._types import Columns, Executor, Seed
from fastsurv._verify.compare import agree
from fastsurv._verify.twins import Call, verified_by

MAX_RECORDS = 10**10  # in one run of the search
_NOUNS = {"events": "events", "n": "patients"}
_ERRORS = 7  # five times that of a difference
_NEARLY = 0.03  # the asymptotic power may be so far short of a target that a simulation reaches
_SPARE = 1.15  # times the first guess, for the patients that all sizes share


@result
class SampleSize(Result):
    """``size_error`` is the Monte Carlo error of what is solved for; ``std_error``, the power's."""

    n: tuple[int, ...]
    patients: int
    events: int
    power: float
    std_error: float
    size_error: float
    asymptotic: int | None  # None if theory falls just short of the power
    looks: tuple[int, ...] | None
    solve_for: str
    trial: Trial
    simulated: PowerResult | SequentialPower

    def expected_events(self, dates: Any = None) -> Rows:
        """As ``fastsurv.expected_events`` gives for this trial."""
        return expected_events(self.trial, dates)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"trial": repr(self.trial)}

    def _title(self) -> str:
        own = self.simulated
        return f"Sample size for {own.tests[0]}, at {own.alpha:g} {own.alternative}"

    def _columns(self) -> Columns:
        duration = np.ravel(self.simulated.mean_duration)
        return self._one_row("n", "patients", "events", "power", "std_error") | {
            "mean_duration": duration
        }

    def _notes(self) -> list[str]:
        noun = _NOUNS[self.solve_for]
        looks = [f"looks at {', '.join(map(str, self.looks))} events"] if self.looks else []
        return [
            *looks,
            f"the Monte Carlo error is {self.size_error:.2g} {noun}, from "
            f"{self.simulated.n_simulations:,} trials"
            + (f"; theory gives {self.asymptotic:,}" if self.asymptotic else ""),
        ]


def _audit(call: Call, found: SampleSize) -> None:
    """Fresh trials of that size, themselves verified, must have much the same power."""
    given = {"beta": 1 - call.given["power"], **call.given, "looks": found.looks}
    rules = Rules(**{name: given[name] for name in Rules._fields if name in given})
    plan, n, seed = Plan.of(found.trial, rules), given["n_simulations"], call.seed + 1
    run = {name: given[name] for name in ("workers", "progress", "executor")}
    fresh = summarised(plan, simulated(plan, n, seed, **run))
    audit_run(found.trial, rules, seed, fresh)
    again = fresh.power.item()
    agree("sample_size.power", found.power, again, _ERRORS * found.std_error + 1e-3)


@verified_by(_audit)
def sample_size(
    trial: Trial,
    *,
    power: float = 0.8,
    solve_for: Literal["events", "n"] = "events",
    n_simulations: int = 10_000,
    rng: Seed = None,
    workers: int | None = None,
    verify: bool | None = None,
    progress: bool | None = None,
    executor: Executor = None,
    **options: Unpack[RuleOptions],
) -> SampleSize:
    """The fewest events or patients with which a test has the power, under any hazards.

    The search starts where large-sample theory gives that power. It then simulates a few sizes with
    the same random numbers, until one has the power and is within the Monte Carlo error of the
    smallest that has.

    Parameters
    ----------
    trial : Trial
        The design, at any size.
    power : float
        The chance of rejecting that is wanted.
    solve_for : {"events", "n"}
        "events" varies ``stop_events``. "n" scales the arms, and ``stop_events`` with them; the
        length of recruitment stays. Either way, ``looks`` keep their proportions.
    n_simulations, rng, workers, verify, progress, executor
        As for ``power``, at each size.
    **options
        The other options of ``power``, with one test. ``beta`` is by default 1 - ``power``.

    Returns
    -------
    SampleSize
        ``n``, ``events``, the simulated ``power``, and the ``trial`` and ``looks`` that have it;
        ``size_error``, the ``asymptotic`` answer, and ``expected_events()``.

    References
    ----------
    Lakatos (1988), Biometrics 44, 229-241.

    Examples
    --------
    >>> import fastsurv as fs
    >>> arms = fs.Exponential(median=12), fs.Exponential(median=16)
    >>> found = fs.sample_size(fs.Trial(n=(250, 250), survival=arms, accrual=12), rng=1)
    >>> round(found.events, -1)
    380
    """
    check_run(workers, verify=verify, progress=progress)
    check_choice("solve_for", solve_for, _NOUNS)
    check_fraction("power", power)
    rules = Rules.of("sample_size", {"beta": 1 - power} | options)
    trial_blocks(trial, n_simulations)
    check_fraction("alpha", rules.alpha)
    if len(named_tests(rules.tests)) > 1 or power <= rules.alpha:
        raise InputError("sample_size takes one test, and a power above alpha")
    rules.check(trial)
    if n_simulations * min(power, 1 - power) < 10:
        raise InputError(
            f"{n_simulations:,} trials cannot show a power of {power:g}; simulate more"
        )
    scale = Scale.of(trial, rules, solve_for == "events")
    expected = expectation(scale.trial, rules)
    guess = first_guess(lambda size: asymptotic_power(*scale.at(size), expected), power, scale.most)
    if guess.power < power - _NEARLY:
        raise scale.out_of_reach(power, guess.size, guess.power)
    if (patients := scale.patients(guess.size)) * n_simulations > MAX_RECORDS:
        raise InputError(
            f"in theory this takes {scale.counted(guess.size):,} {_NOUNS[solve_for]}, and "
            f"{n_simulations:,} trials of {patients:,} would take too long; lower n_simulations"
        )
    run = {"workers": workers, "progress": progress, "executor": executor}
    draw = partial(simulated, n_simulations=n_simulations, seed=root_seed(rng), **run)
    best, plan, found = _searched(scale, expected, draw, guess, power, n_simulations)
    warn_of(plan, found)
    own, trial = summarised(plan, found), plan.trial
    by_then = replace(expected, trial=trial).events_by(trial.stop_time or math.inf).sum()
    final = (trial.stop_events,) if trial.stop_events else ()
    return SampleSize(
        n=tuple(trial.n),
        patients=sum(trial.n),
        events=trial.stop_events or round(by_then),
        power=own.power.item(),
        std_error=own.std_error.item(),
        size_error=best.error(power, n_simulations) * scale.counted(best.size) / best.size,
        asymptotic=scale.counted(guess.size) if guess.power >= power else None,
        looks=None if rules.looks is None else plan.schedule.looks + final,
        solve_for=solve_for,
        trial=trial,
        simulated=own,
    )


def _searched(
    scale: Scale,
    expected: Expected,
    draw: Callable[[Plan], Outcomes],
    guess: Guess,
    target: float,
    n_simulations: int,
) -> tuple[Guess, Plan, Outcomes]:
    """Trials of different sizes share their first patients, drawn as those of the largest."""
    room = int(_SPARE * guess.size + 3 * guess.error(target, n_simulations)) + 4
    most = scale.most if scale.by_events else min(room, scale.most)
    largest, enough, refused = scale.holding(most), dict[int, tuple[Plan, Outcomes]](), {}

    def power_at(size: int) -> float:
        try:
            plan = Plan.of(*scale.at(size), expected)._replace(drawn_as=largest)
        except InputError as error:  # its looks or strata do not suit this size
            if size > guess.size:
                raise InputError(
                    f"a power of {target:g} needs more than theory gives, but there {error}"
                ) from None
            refused[size] = error
            return 0
        if (power := (found := draw(plan)).rejected.mean()) >= target:
            enough.clear()
            enough[size] = plan, found
        return power

    best = refined(power_at, guess, target, n_simulations, most)
    if best.power >= target:
        if refused and best.size - max(refused) <= 1 + best.error(target, n_simulations):
            warn(f"a smaller trial might have the power, but there {refused[max(refused)]}")
        return best, *enough[best.size]
    if most == scale.most or best.power < target / 2:
        raise scale.out_of_reach(target, best.size, best.power)
    guess = guess._replace(size=min(most * 5 // 4, scale.most))
    return _searched(scale, expected, draw, guess, target, n_simulations)
