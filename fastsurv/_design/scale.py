"""The same design at any size."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastsurv._design.boundaries import increasing
from fastsurv._design.expectation import Expected
from fastsurv._design.plan import Rules, Schedule, are_shares
from fastsurv._errors import InputError
from fastsurv._trial import MAX_PATIENTS, Trial
from fastsurv._types import Array


class Scale(NamedTuple):
    """A size is the trial's events, or else the patients of its smallest arm."""

    trial: Trial
    rules: Rules
    by_events: bool
    shares: Array | None  # of the interim looks, in stop_events; or in the patients, without that
    most: int  # the largest size

    @classmethod
    def of(cls, trial: Trial, rules: Rules, by_events: bool) -> "Scale":
        looks = None if rules.looks is None else increasing("looks", rules.looks)
        is_relative = looks is None or are_shares(looks.tolist())
        if by_events and is_relative:
            trial = replace(trial, stop_events=sum(trial.n))
        trial, interim, _ = Schedule.of(trial, rules)
        shares = None if looks is None else looks[looks < 1]
        if not is_relative:
            if by_events and trial.stop_events is None:
                raise InputError("to solve for the events, give looks as shares of them, up to 1")
            shares = np.divide(interim, trial.stop_events or sum(trial.n))
        if by_events:
            most = round(Expected.of(trial).events_by(trial.stop_time or math.inf).sum())
        else:
            most = MAX_PATIENTS // 2 * min(trial.n) // sum(trial.n)
        return cls(trial, rules, by_events, shares, max(most, 1))

    def _arms(self, size: int) -> tuple[int, ...]:
        return tuple(-(-size * own // min(self.trial.n)) for own in self.trial.n)

    def at(self, size: int) -> tuple[Trial, Rules]:
        trial = self.trial
        if self.by_events:
            trial = replace(trial, stop_events=size)
        else:
            n = self._arms(size)
            events = trial.stop_events and -(-trial.stop_events * sum(n) // sum(trial.n))
            trial = replace(trial, n=n, stop_events=events)
        if self.shares is None:
            return trial, self.rules
        looks = np.floor(self.shares * (trial.stop_events or sum(trial.n)) + 0.5).tolist()
        return trial, self.rules._replace(
            looks=looks + [trial.stop_events] * bool(trial.stop_events)
        )

    def holding(self, size: int) -> Trial | None:
        """A trial whose cohorts hold those of any size up to this, however they are rounded."""
        if self.by_events:
            return None
        shares = list((self.trial.strata or {None: 1}).values())
        spare = math.ceil(2 * sum(shares) / min(shares))
        return replace(self.at(size)[0], n=[own + spare for own in self._arms(size)])

    def patients(self, size: int) -> int:
        return sum(self.trial.n if self.by_events else self._arms(size))

    def counted(self, size: int) -> int:
        return size if self.by_events else self.patients(size)

    def out_of_reach(self, target: float, size: int, reached: float) -> InputError:
        remedy = "Check that the arms differ in that time, and in the direction of alternative"
        if self.by_events and reached > 1.5 * self.rules.alpha:
            remedy = 'Give it more patients or time, or pass solve_for="n"'
        if self.by_events and self.most < sum(self.trial.n):
            when = "by stop_time" if self.trial.stop_time else "in all"
            remedy = f"Only {self.most:,} are expected {when}. {remedy}"
        return InputError(
            f"a power of {target:g} is out of this trial's reach: the most is about {reached:.3f}, "
            f"with {self.counted(size):,} {'events' if self.by_events else 'patients'}. {remedy}"
        )
