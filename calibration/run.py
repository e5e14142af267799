"""Running one method on many studies of one design."""

import math
import warnings
import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import fastsurv as fs
from calibration.designs import DESIGNS, Rng
from calibration.methods import LEVEL, METHODS

STANDARD_ERRORS = 3.5  # so that a table of some 750 cells passes, unless one is truly off
REFUSALS = ("cannot honour", "two groups", "moves whole", "rows after an event")


class Cell(NamedTuple):
    """Counts of runs."""

    runs: int
    errors: int
    warned: int
    silent_errors: int

    @property
    def holds(self) -> bool:
        """Whether it errs without a warning no more often than its level allows."""
        margin = STANDARD_ERRORS * math.sqrt(LEVEL * (1 - LEVEL) * self.runs)
        return self.silent_errors <= LEVEL * self.runs + margin

    def __str__(self) -> str:
        shown = f"{100 * self.errors / self.runs:.1f}" + "w" * (self.warned > 0.1 * self.runs)
        return shown if self.holds else f"**{shown}**"


def simulate(method: str, design: str, runs: int) -> Cell | None:
    """None if the method refuses the design. Each pair has a seed of its own."""
    (errs, _, skips), own = METHODS[method], DESIGNS[design]
    if design in skips:
        return None
    return counted(lambda rng: errs(own.draw(rng), own, rng), f"{method} {design}", runs)


def counted(errs: Callable[[Rng], bool], seed: str, runs: int) -> Cell | None:
    rng, found = np.random.default_rng(zlib.crc32(seed.encode())), []
    for _ in range(runs):
        with warnings.catch_warnings(record=True) as cautions:
            warnings.simplefilter("always", fs.FastsurvWarning)
            try:
                found.append((errs(rng), bool(cautions)))
            except fs.InputError as error:
                if any(words in str(error) for words in REFUSALS):
                    return None
                found.append((False, True))
    erred, warned = np.array(found).T
    return Cell(runs, int(erred.sum()), int(warned.sum()), int((erred & ~warned).sum()))
