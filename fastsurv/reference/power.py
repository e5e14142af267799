"""The power of tests, with each trial analysed by the other twins, one look at a time."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import fastsurv._trial as spec
from fastsurv.reference import tails
from fastsurv.reference.crossing import maxcombo
from fastsurv.reference.curves import Curve
from fastsurv.reference.data import Result
from fastsurv.reference.gray import gray_test
from fastsurv.reference.interim import Design, design_of
from fastsurv.reference.rank_tests import logrank
from fastsurv.reference.records import read
from fastsurv.reference.trials import first_times, noises, one_trial

_PER_TRIAL = ("statistic", "z", "pvalue", "rejected", "look", "n_events", "n_patients", "duration")


def _restricted_mean(trial: Result, strata: Any, tau: float | None, alternative: str) -> Any:
    pairs, shares = [], []
    for own in (strata == label for label in np.unique(strata)):
        data = read(trial.time[own], trial.event[own], trial.group[own])
        pairs.append([Curve(arm) for arm in data.split(data.group)])
        shares.append(own.mean())
    tau = tau or min(c.time[-1] for pair in pairs for c in pair)
    areas, variances = np.moveaxis(np.array([[c.area(tau) for c in pair] for pair in pairs]), 2, 0)
    known = all(tau <= c.time[-1] or c.survival[-1] == 0 for pair in pairs for c in pair)
    variance = np.square(shares) @ variances.sum(axis=1) * known
    return tails.normal(shares @ (areas[:, 0] - areas[:, 1]), variance, alternative)


def _test(trial: Result, test: Any, alternative: str, stratify: bool) -> tuple[Any, ...]:
    """The statistic, z and p-value, and whether they are defined."""
    columns, strata = (trial.time, trial.event, trial.group), trial.place * stratify
    own: dict[str, Any] = {"alternative": alternative, "strata": strata}
    if isinstance(test, spec.MaxCombo):
        combo = maxcombo(*columns, weights=test.weights, **own)
        z = max(combo.z, key=abs) if alternative == "two-sided" else combo.statistic
        return combo.statistic, z, combo.pvalue, combo.correlation.any()
    if isinstance(test, spec.RestrictedMean):
        found = _restricted_mean(trial, strata, test.tau, alternative)
    elif isinstance(test, spec.Gray) and trial.event.any():
        found = vars(gray_test(trial.time, trial.cause, trial.group, cause=1, rho=test.rho, **own))
        if not found["df"]:
            z = 0.0 if trial.group.max() == 1 else math.nan
            found |= {"statistic": 0.0, "z": z, "pvalue": 1.0}
    else:
        test = "logrank" if isinstance(test, spec.Gray) else test  # with no event, neither can tell
        found = vars(logrank(*columns, weight=test, **own))
    return found["statistic"], found["z"], found["pvalue"], found["df"] > 0


def _course(
    design: Design, noise: Any, tests: list[Any], alpha: float, turn: Any
) -> list[list[Any]]:
    """For each test, the trial as it stops; and last whether the test is defined then."""
    whole, rows = one_trial(design.trial, noise), []
    looks = [*(one_trial(design.trial, noise, *own) for own in design.looks), whole]
    for j, test in enumerate(tests):
        for k, seen in enumerate(looks):
            if seen is not whole and seen.date >= whole.duration:
                continue
            statistic, z, pvalue, is_defined = test(seen)
            if design.bounds is None:
                rejected = pvalue <= alpha
                break
            rejected = is_defined and turn(z) >= design.bounds["efficacy_bounds"][j][k]
            if rejected or (is_defined and turn(z) < design.bounds["futility_bounds"][j][k]):
                break
        counts = k + 1, seen.event.sum(), seen.enrolled.sum(), seen.duration
        rows.append([statistic, z, pvalue, rejected, *counts, is_defined])
    return rows


def power(
    trial: spec.Trial,
    *,
    n_simulations: int = 10_000,
    tests: Any = "logrank",
    alpha: float = 0.05,
    alternative: str = "two-sided",
    looks: Any = None,
    look_times: Any = None,
    spending: Any = "obrien-fleming",
    futility: Any = None,
    beta: float = 0.2,
    stratify: bool = True,
    rng: Any = None,
    audit: tuple[Any, list[Any]] | None = None,
) -> Result:
    """``audit`` is the engine's result and the noise of its first trials, to be analysed again."""
    named, engine = spec.named_tests(tests), audit and audit[0]
    rule = {"alpha": alpha, "spending": spending, "futility": futility, "beta": beta}
    rule["sides"] = 2 if alternative == "two-sided" else 1
    design = design_of(trial, looks, look_times, list(named.values()), rule, engine)
    each = [
        partial(_test, test=own, alternative=alternative, stratify=stratify)
        for own in named.values()
    ]
    turn = {"two-sided": abs, "greater": lambda z: z, "less": lambda z: -z}[alternative]
    drawn = audit[1] if audit else noises(trial, n_simulations, rng)
    found = np.array([_course(design, own, each, alpha, turn) for own in drawn], float)
    columns = dict(zip(_PER_TRIAL, np.moveaxis(found, 2, 0), strict=False))
    n_undefined = (found[:, :, -1] == 0).sum(axis=0)
    if design.bounds is None:
        columns |= {name: columns[name][:, 0] for name in _PER_TRIAL[5:]}
    counted = columns
    if engine:
        n_undefined = np.maximum(n_undefined, engine.n_undefined)
        counted = {name: getattr(engine, name) for name in columns if hasattr(engine, name)}
        counted.setdefault("rejected", engine.pvalue <= alpha)
        counted.setdefault("n_patients", np.array([engine.mean_patients]))
        columns = {
            name: np.concatenate([columns[name], counted[name][len(found) :]])
            for name in columns
            if hasattr(engine, name)
        }
    rejected, is_simulated = (
        counted["rejected"] > 0,
        [isinstance(t, spec.MaxCombo) for t in named.values()],
    )
    share = rejected.mean(axis=0)
    result = Result(**columns, tests=tuple(named), power=share, n_undefined=n_undefined)
    vars(result).update(
        std_error=np.sqrt(share * (1 - share) / len(rejected)),
        mean_events=counted["n_events"].mean(axis=0),
        mean_patients=counted["n_patients"].mean(axis=0),
        mean_duration=counted["duration"].mean(axis=0),
        alpha=alpha,
        alternative=alternative,
        n_simulations=len(rejected),
        slack={"pvalue": 0.02 * columns["pvalue"] * is_simulated + 1e-300} | design.slack,
    )
    if design.bounds is not None:
        at = counted["look"][..., None] == np.arange(1, len(design.looks) + 2)
        result.stopped = (at & rejected[..., None]).mean(axis=0)
        result.futile = (at & ~rejected[..., None] & ~at[..., -1:]).mean(axis=0)
        vars(result).update(design.shown)
    return result


def events_needed(
    hazard_ratio: float,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    allocation: float = 0.5,
    alternative: str = "two-sided",
) -> int:
    """The fewest events at which z, with mean |log HR| √(events p (1-p)), has the power."""
    critical = stats.norm.isf(alpha / 2 if alternative == "two-sided" else alpha)
    drift = abs(math.log(hazard_ratio)) * math.sqrt(allocation * (1 - allocation))
    return math.ceil(
        first_times(lambda events: power - stats.norm.sf(critical - drift * np.sqrt(events)), 1)[0]
    )
