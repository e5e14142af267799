"""Print the tables of interim looks in docs/calibration.md; fail if a size is off in silence.

python -m calibration.interim [TRIALS]
"""

import math
import sys
import warnings
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

import fastsurv as fs
from calibration.run import STANDARD_ERRORS, Cell
from calibration.verdicts import LEVEL

EXCESS = 0.005  # that the tests themselves have in a few hundred patients, even at one look
MEDIAN = fs.Exponential(median=12)
NULL = fs.Trial(n=(250, 250), survival=MEDIAN, accrual=12, stop_events=350)
THIRDS = {"looks": [1 / 3, 2 / 3]}
POCOCK = THIRDS | {"spending": "pocock"}
STRATA = {
    "strata": {"low": 3, "middle": 2, "high": 1},
    "survival": {
        "low": fs.Exponential(median=20),
        "middle": MEDIAN,
        "high": fs.Exponential(mean=9),
    },
}
TESTS = {
    "Log-rank": "logrank",
    "Gehan": "gehan",
    "Tarone-Ware": "tarone-ware",
    "Peto-Prentice": "peto-prentice",
    "Fleming-Harrington (0, 1)": fs.FlemingHarrington(0, 1),
    "`Modest(6)`": fs.Modest(6),
    "A function": lambda rows: np.sqrt(rows.time) * rows.at_risk,
    "MaxCombo": "maxcombo",
    "RMST, each look's own tau": "rmst",
    "RMST to 15": fs.RestrictedMean(15),
    "Gray": "gray",
}
DESIGNS: dict[str, tuple[str, dict[str, Any], dict[str, Any]]] = {
    "a": ("500 patients over 12 months, median 12, looks at thirds of 350 events", {}, THIRDS),
    "b": ("Pocock's spending", {}, POCOCK),
    "c": ("Pocock's, at fifths", {}, POCOCK | {"looks": [0.2, 0.4, 0.6, 0.8]}),
    "d": (
        "looks at months 10 and 17, the end at 28, and Hwang-Shih-DeCani (-2)",
        {"stop_events": None, "stop_time": 28},
        {"look_times": [10, 17], "spending": fs.HwangShihDeCani(-2)},
    ),
    "e": (
        "one-sided, with futility at z = -1",
        {},
        THIRDS | {"alternative": "less", "futility": -1},
    ),
    "f": ("375 and 125 patients, greater", {"n": (375, 125)}, THIRDS | {"alternative": "greater"}),
    "g": ("375 and 125 patients, less", {"n": (375, 125)}, THIRDS | {"alternative": "less"}),
    "h": ("80 patients and 56 events", {"n": (40, 40), "stop_events": 56}, THIRDS),
    "i": ("three strata, and Pocock's", STRATA, POCOCK),
    "j": (
        "recruitment over 48 months, a fifth cured, dropout, 250 events, and Pocock's",
        {"accrual": 48, "survival": fs.Cure(0.2, MEDIAN), "stop_events": 250}
        | {"dropout": fs.Exponential(mean=100)},
        POCOCK,
    ),
    "k": (
        "a competing cause, 240 events, and Pocock's",
        {"competing": fs.Exponential(median=24), "stop_events": 240},
        POCOCK,
    ),
    "l": ("times in whole months, and Pocock's", {"survival": stats.geom(0.056)}, POCOCK),
    "m": ("80 patients, 56 events, and Pocock's", {"n": (40, 40), "stop_events": 56}, POCOCK),
    "n": ("450 and 50 patients, and Pocock's", {"n": (450, 50)}, POCOCK),
    "o": ("140 patients, 96 events, and Pocock's", {"n": (70, 70), "stop_events": 96}, POCOCK),
    "p": (
        "200 and 100 patients, Weibull (2) with median 20, the end at 40, less",
        {"n": (200, 100), "survival": fs.Weibull(shape=2, median=20)}
        | {"stop_events": None, "stop_time": 40},
        {"look_times": [20], "alternative": "less"},
    ),
}


def size(test: str, design: str, trials: int) -> Cell | None:
    """None if it is refused. A warning that trials are undefined excuses nothing."""
    _, fields, options = DESIGNS[design]
    seed = zlib.crc32(f"{test} {design}".encode())
    with warnings.catch_warnings(record=True) as cautions:
        warnings.simplefilter("always", fs.FastsurvWarning)
        try:
            own = {"tests": TESTS[test], "n_simulations": trials, "rng": seed}
            found = fs.power(replace(NULL, **fields), **own, **options)
        except fs.InputError as error:
            if "no restricted mean" in str(error) or "add under" in str(error):
                return None
            raise
    errors, warned = round(found.power[0] * trials), any("too often" in str(c) for c in cautions)
    return Cell(trials, errors, trials * warned, errors * (not warned))


def holds(cell: Cell) -> bool:
    margin = STANDARD_ERRORS * math.sqrt(LEVEL * (1 - LEVEL) / cell.runs)
    return cell.silent_errors / cell.runs <= LEVEL + EXCESS + margin


def _shown(cell: Cell | None) -> str:
    text = f"{100 * cell.errors / cell.runs:.1f}{'w' * bool(cell.warned)}" if cell else ""
    return text if cell is None or holds(cell) else f"**{text}**"


DELAYED = fs.PiecewiseExponential(breaks=[6], rates=np.log(2) / 12 * np.array([1, 0.6]))
SEARCHES: dict[str, dict[str, Any]] = {
    "events, log-rank": {},
    "patients, Fleming-Harrington (0, 1)": {"solve_for": "n", "tests": fs.FlemingHarrington(0, 1)},
    "events, with looks and futility": THIRDS | {"alternative": "less", "futility": -1},
}


def spread(search: str, repeats: int, trials: int = 2000) -> tuple[float, float]:
    """The answers' standard deviation over the error that they report; and their true power."""
    trial, options = replace(NULL, survival=(MEDIAN, DELAYED)), SEARCHES[search]
    each = [fs.sample_size(trial, n_simulations=trials, rng=i, **options) for i in range(repeats)]
    sizes = [own.patients if own.solve_for == "n" else own.events for own in each]
    options = {name: own for name, own in options.items() if name != "solve_for"}
    true = [fs.power(own.trial, rng=repeats + i, **options).power[0] for i, own in enumerate(each)]
    return np.std(sizes, ddof=1) / each[0].size_error, np.mean(true)


def main(trials: int = 20_000) -> int:
    failed = 0
    print(f"| test | {' | '.join(DESIGNS)} |\n|---" + "|--:" * len(DESIGNS) + "|")
    for test in TESTS:
        cells = [size(test, design, int(trials)) for design in DESIGNS]
        failed += sum(not holds(cell) for cell in cells if cell)
        print(f"| {test} | {' | '.join(map(_shown, cells))} |", flush=True)
    print("\n| `sample_size` for 0.8 | spread over `size_error` | true power |\n|---|--:|--:|")
    for search in SEARCHES:
        ratio, power = spread(search, 60)
        failed += not (0.7 < ratio < 1.35 and abs(power - 0.8) < 0.006)
        print(f"| {search} | {ratio:.2f} | {power:.3f} |", flush=True)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
