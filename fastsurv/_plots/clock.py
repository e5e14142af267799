"""Time as it is shown: its unit, and the steps that are round in it."""

import math
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError
from fastsurv._results import readable_unit
from fastsurv._types import Array

_DAY = 86400
SECONDS_IN = {
    "years": 365.25 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "weeks": 7 * _DAY,
    "days": _DAY,
    "hours": 3600,
    "minutes": 60,
    "seconds": 1,
}
_ROUND_STEPS = {
    "years": (0.25, 0.5, 1, 2, 5, 10),
    "months": (1, 2, 3, 6, 12, 24, 36, 60, 120),
    "weeks": (1, 2, 4, 8, 12, 26, 52, 104, 260),
    "days": (1, 2, 7, 14, 30, 60, 90, 180, 365),
    "hours": (1, 2, 3, 6, 12, 24),
    "minutes": (1, 2, 5, 10, 15, 30, 60),
}


class Clock(NamedTuple):
    """One of the data's units lasts ``own``, and one that is shown ``shown``."""

    name: str | None
    own: float = 1
    shown: float = 1

    @classmethod
    def of(
        cls, unit: Any, time_unit: str | None, longest: Any, wanted: str | None = None
    ) -> "Clock":
        """``unit`` is the type of durations, and ``time_unit`` what plain numbers are in."""
        if unit is not None:
            tick = np.ones((), unit)
            name = wanted or readable_unit(tick * longest / 3)[1]
            return cls(name, float(tick / np.timedelta64(1, "s")), SECONDS_IN[name])
        if wanted in (None, time_unit):
            return cls(time_unit)
        if time_unit is None:
            raise InputError(
                f"to show times in {wanted}, their own unit must be known: give time_unit with the "
                "data"
            )
        return cls(wanted, SECONDS_IN[time_unit], SECONDS_IN[str(wanted)])

    @property
    def title(self) -> str:
        return f"Time ({self.name})" if self.name else "Time"

    def to_shown(self, time: Any) -> Any:
        return time / (self.shown / self.own)

    def to_own(self, shown: Any) -> Any:
        """Without the round-off that would put a tick just past the time it names."""
        exact = np.asarray(shown, float) * self.shown / self.own
        return np.where(np.abs(exact - exact.round()) < 1e-12 * exact, exact.round(), exact)


def round_step(least: float, unit: str | None) -> float:
    """The shortest round step that is at least this long."""
    steps = _ROUND_STEPS.get(unit or "")
    if steps and steps[0] / 2 < least <= steps[-1]:
        return next(own for own in steps if own >= least)
    power = 10.0 ** math.floor(math.log10(least))
    return next(own * power for own in (1, 2, 5, 10, 20) if own * power >= least * (1 - 1e-9))


def multiples(step: float, left: float, right: float) -> Array:
    """Between the two, as they would be typed: 0.3, and not 3 x 0.1."""
    first, last = math.ceil(max(left, 0) / step - 1e-9), math.floor(right / step + 1e-9)
    return np.array([float(f"{i * step:.12g}") for i in range(first, last + 1)])
