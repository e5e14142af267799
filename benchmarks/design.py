"""Interim looks and sample sizes, beside a run of ``power`` and beside R's rpact.

python -m benchmarks.design
"""

import subprocess
import timeit
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import fastsurv as fs
from benchmarks.cases import TRIAL
from benchmarks.conftest import duration, ratio
from benchmarks.peers import Call

TRIALS, LOOKS = 20_000, [117, 233, 350]
LESS: dict[str, Any] = {"alpha": 0.025, "alternative": "less", "rng": 0}
_RPACT = f"""suppressMessages(library(rpact))
    g <- getDesignGroupSequential(informationRates=c(117, 233, 350) / 350, typeOfDesign='asOF')
    run <- function(n) getSimulationSurvival(g, median1=16, median2=12, accrualTime=c(0, 12),
        maxNumberOfSubjects=500, plannedEvents=c(117, 233, 350), directionUpper=FALSE,
        maxNumberOfIterations=n, seed=1)
    invisible(run(10)); took <- system.time(s <- run({TRIALS}))
    cat(s$overallReject, took[['elapsed']])"""


def in_turns(*calls: Call, rounds: int = 5) -> Any:
    """The best of each, since the host's speed changes within seconds."""
    return np.min(
        [[timeit.timeit(call, number=1) for call in calls] for _ in range(rounds)], axis=0
    )


def main() -> None:
    power, null = (
        partial(fs.power, n_simulations=TRIALS, **LESS),
        replace(TRIAL, survival=TRIAL.survival[0]),
    )
    print("| test | one look | three, over one | with no effect |\n|---|---|---|---|")
    for test in ("logrank", fs.FlemingHarrington(0, 1), "maxcombo", "rmst", "gray"):
        each = (
            partial(power, own, tests=test, looks=at)
            for own in (TRIAL, null)
            for at in (None, LOOKS)
        )
        one, three, null_one, null_three = in_turns(*each, rounds=3 if test == "maxcombo" else 5)
        print(
            f"| {test} | {duration(one)} | {ratio(three / one)} | {ratio(null_three / null_one)} |"
        )
    strata = replace(TRIAL, strata=dict.fromkeys("abcd", 1))
    size = partial(fs.sample_size, TRIAL, **LESS)
    work = {
        "`power`, four strata": partial(power, strata),
        "`sample_size`, events": size,
        "with 20,000 trials": partial(size, n_simulations=TRIALS),
        "patients": partial(size, solve_for="n"),
        "events, three looks": partial(size, looks=LOOKS),
        "patients, three looks": partial(size, solve_for="n", looks=LOOKS),
        "events, three looks, beta spent": partial(size, looks=LOOKS, futility="obrien-fleming"),
        "`boundaries`, three looks": partial(fs.boundaries, LOOKS),
    }
    print("\n| work | time | over `power` at one look |\n|---|---|---|")
    plain, *each_time = in_turns(partial(power, TRIAL), *work.values(), rounds=4)
    for name, seconds in zip(work, each_time, strict=True):
        print(f"| {name} | {duration(seconds)} | {ratio(seconds / plain)} |")
    done = subprocess.run(["Rscript", "-e", _RPACT], stdout=subprocess.PIPE, check=True)
    (answer, theirs), call = (
        map(float, done.stdout.split()[-2:]),
        partial(power, TRIAL, looks=LOOKS),
    )
    ours, alone = in_turns(call, partial(call, workers=1))
    print(
        f"\nrpact takes {duration(theirs)} for a power of {answer:.3f}, and fastsurv "
        f"{duration(ours)} for {call().power[0]:.3f}: {ratio(theirs / ours)}, or "
        f"{ratio(theirs / alone)} on one thread"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
