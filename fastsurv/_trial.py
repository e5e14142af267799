"""How a caller describes a trial. These hold parameters only, so the reference can share them."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastsurv._errors import InputError, check_finite_number, check_number, check_whole
from fastsurv._specs import MAXCOMBO_WEIGHTS, Weight, weight_list, weight_name

MAX_PATIENTS, MAX_ARMS, MAX_STRATA = 100_000_000, 100, 100
_LAWS = ("survival", "dropout", "competing")


def _one_of(spec: object, *names: str) -> None:
    given = [name for name in names if getattr(spec, name) is not None]
    if len(given) != 1:
        raise InputError(f"{type(spec).__name__} takes exactly one of {', '.join(names)}")
    check_number(given[0], getattr(spec, given[0]))


def _store_numbers(spec: object, name: str, *, zero_ok: bool) -> None:
    values = tuple(np.atleast_1d(getattr(spec, name)).tolist())
    for value in values:
        check_number(f"each of {name}", value, zero_ok=zero_ok)
    object.__setattr__(spec, name, values)


@dataclass(frozen=True, kw_only=True)
class Exponential:
    """A constant hazard, given by one of its median, its mean and its rate."""

    median: float | None = None
    mean: float | None = None
    rate: float | None = None

    def __post_init__(self) -> None:
        _one_of(self, "median", "mean", "rate")


@dataclass(frozen=True, kw_only=True)
class Weibull:
    """S(t) = exp(-(t / scale)^shape). Give the scale or the median."""

    shape: float
    scale: float | None = None
    median: float | None = None

    def __post_init__(self) -> None:
        check_number("shape", self.shape)
        _one_of(self, "scale", "median")


@dataclass(frozen=True, kw_only=True)
class LogNormal:
    """log T is normal, with the standard deviation ``sigma``."""

    median: float
    sigma: float

    def __post_init__(self) -> None:
        check_number("median", self.median)
        check_number("sigma", self.sigma)


@dataclass(frozen=True, kw_only=True)
class PiecewiseExponential:
    """The hazard is ``rates[0]`` until ``breaks[0]``, and so on; the last rate holds for ever."""

    breaks: Sequence[float]
    rates: Sequence[float]

    def __post_init__(self) -> None:
        _store_numbers(self, "breaks", zero_ok=False)
        _store_numbers(self, "rates", zero_ok=True)
        if len(self.rates) != len(self.breaks) + 1 or any(a >= b for a, b in pairwise(self.breaks)):
            raise InputError("breaks must increase, and there must be one more rate than breaks")


@dataclass(frozen=True)
class Cure:
    """A ``fraction`` never has the event, and the rest follow ``survival``."""

    fraction: float
    survival: Any

    def __post_init__(self) -> None:
        if not isinstance(self.fraction, Real) or not 0 <= self.fraction < 1:
            raise InputError(f"fraction must be at least 0 and below 1, not {self.fraction!r}")
        check_distribution("survival", self.survival)


@dataclass(frozen=True, kw_only=True)
class PiecewiseAccrual:
    """Successive periods of recruitment. The ``rates`` are relative: the trial fixes the total."""

    durations: Sequence[float]
    rates: Sequence[float]

    def __post_init__(self) -> None:
        _store_numbers(self, "durations", zero_ok=False)
        _store_numbers(self, "rates", zero_ok=True)
        if len(self.rates) != len(self.durations) or not any(self.rates):
            raise InputError("there must be a rate for each duration, and one above 0")


def check_distribution(name: str, value: Any) -> None:
    if isinstance(value, Exponential | Weibull | LogNormal | PiecewiseExponential | Cure):
        return
    if not (hasattr(value, "support") and (hasattr(value, "isf") or hasattr(value, "iccdf"))):
        raise InputError(
            f"{name} must be Exponential, Weibull, LogNormal, PiecewiseExponential, Cure or a "
            f"frozen SciPy distribution, not {value!r}"
        )
    if not (np.ndim(lowest := value.support()[0]) == 0 and lowest >= 0):
        raise InputError(
            f"{name} must be one distribution of times of at least 0, not from {lowest}"
        )


def _may_never_end(spec: Any) -> bool:
    if isinstance(spec, Cure):
        return spec.fraction > 0 or _may_never_end(spec.survival)
    return spec is None or (isinstance(spec, PiecewiseExponential) and not spec.rates[-1])


@dataclass(frozen=True)
class Trial:
    """A trial, analysed at ``stop_time`` or ``stop_events``, whichever comes first.

    Attributes
    ----------
    n
        Patients in each arm.
    survival
        A distribution per arm, or one for all.
    accrual
        The length of uniform recruitment, or a ``PiecewiseAccrual``; 0 starts all at once.
    dropout
        The distribution of time to dropout per arm (None for none), or one for all.
    follow_up
        Censor each patient this long after their own entry.
    stop_time
        Analyse at this calendar time (type I censoring).
    stop_events
        Analyse at this event (type II); if it never comes, when the last patient leaves.
    competing
        The distribution of time to a competing cause per arm (None for none), or one for all. It
        and ``survival`` then give the two cause-specific hazards, and only the cause of
        ``survival`` counts as an event.
    strata
        A mapping from each stratum's label to its share of every arm. Then ``survival``,
        ``dropout`` and ``competing`` may each be a mapping from those labels too.
    """

    n: Sequence[int]
    survival: Any
    _: KW_ONLY
    accrual: float | PiecewiseAccrual = 0
    dropout: Any = None
    follow_up: float | None = None
    stop_time: float | None = None
    stop_events: int | None = None
    competing: Any = None
    strata: Mapping[Any, float] | None = None

    def __post_init__(self) -> None:
        if np.ndim(self.n) != 1 or not 1 <= len(self.n) <= MAX_ARMS:
            raise InputError(
                f"n must give the size of each of 1 to {MAX_ARMS} arms, such as (250, 250)"
            )
        for size in (*self.n, sum(self.n)):
            check_whole("n", size, MAX_PATIENTS)
        object.__setattr__(self, "n", tuple(map(int, self.n)))
        if self.strata is not None:
            object.__setattr__(self, "strata", _shares(self.strata))
        for name in _LAWS:
            object.__setattr__(self, name, self._laws(name))
        if not isinstance(self.accrual, PiecewiseAccrual):
            check_number("accrual", self.accrual, zero_ok=True)
        for name in ("follow_up", "stop_time"):
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name))
        if self.stop_events is not None:
            check_whole("stop_events", self.stop_events, sum(self.n))
        each = cohorts(self)
        if empty := [own for own in each if not own.size]:
            raise InputError(
                f"an arm of {self.n[empty[0].arm]} patients leaves none for the stratum "
                f"{list(self.strata or ())[empty[0].stratum]!r}"
            )
        endless = any(all(map(_may_never_end, own.laws)) for own in each)
        if endless and not (self.follow_up or self.stop_time or self.stop_events):
            raise InputError(
                "cured patients never leave; set stop_time, stop_events, follow_up or dropout"
            )

    def _laws(self, name: str) -> Any:
        if not isinstance(value := getattr(self, name), Mapping):
            return _per_arm(name, value, len(self.n))
        if set(value) != set(self.strata or ()) or not value:
            raise InputError(
                f"{name} is given for the strata {list(value)}, so strata must map those same "
                "labels to their shares of the patients"
            )
        return {label: _per_arm(name, value[label], len(self.n)) for label in self.strata or ()}


def _per_arm(name: str, value: Any, n_arms: int) -> tuple[Any, ...]:
    arms = tuple(value) if isinstance(value, list | tuple) else (value,) * n_arms
    if len(arms) != n_arms:
        raise InputError(f"{name} has {len(arms)} distributions for {n_arms} arms")
    for spec in arms:
        if spec is not None or name == "survival":
            check_distribution(name, spec)
    return arms


def _shares(strata: Any) -> dict[Any, float]:
    if not isinstance(strata, Mapping) or not 1 <= len(strata) <= MAX_STRATA:
        raise InputError(
            f"strata must map each of 1 to {MAX_STRATA} labels to its share of the patients, as in "
            '{"low": 0.6, "high": 0.4}'
        )
    for share in strata.values():
        check_number("each share in strata", share)
    return dict(strata)


class Cohort(NamedTuple):
    """The patients of one arm in one stratum."""

    arm: int
    stratum: int
    size: int
    laws: tuple[Any, ...]  # of survival, dropout and the competing cause


def cohorts(trial: Trial) -> list[Cohort]:
    """By arm, then stratum. As under stratified randomisation, the sizes are fixed."""
    strata, found = trial.strata or {None: 1}, []
    shares, given = np.cumsum([0, *strata.values()]), [getattr(trial, name) for name in _LAWS]
    for arm, n in enumerate(trial.n):
        sizes = np.diff((n * (shares / shares[-1]) + 0.500001).astype(int)).tolist()
        for s, label in enumerate(strata):
            laws = tuple((own[label] if isinstance(own, dict) else own)[arm] for own in given)
            found.append(Cohort(arm, s, sizes[s], laws))
    return found


def has_competing(trial: Trial) -> bool:
    return any(own.laws[2] is not None for own in cohorts(trial))


@dataclass(frozen=True)
class HwangShihDeCani:
    """The spending function (1 - exp(-gamma t)) / (1 - exp(-gamma)) (Hwang, Shih and DeCani 1990).

    -4 is close to O'Brien and Fleming's, and 1 to Pocock's. 0 spends in proportion.
    """

    gamma: float

    def __post_init__(self) -> None:
        if not isinstance(self.gamma, Real) or not abs(float(self.gamma)) <= 40:
            raise InputError(f"gamma must be a number from -40 to 40, not {self.gamma!r}")


@dataclass(frozen=True)
class MaxCombo:
    """In ``power``, the test ``maxcombo`` with these weights."""

    weights: Sequence[Weight] = MAXCOMBO_WEIGHTS

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", weight_list(self.weights))

    def __str__(self) -> str:
        listed = f"({', '.join(map(weight_name, self.weights))})"
        return "maxcombo" + listed * (self.weights != MAXCOMBO_WEIGHTS)


@dataclass(frozen=True)
class RestrictedMean:
    """In ``power``, the test of a difference in ``rmst``; by default to each trial's own tau."""

    tau: float | None = None

    def __post_init__(self) -> None:
        if self.tau is not None:
            check_number("tau", self.tau)

    def __str__(self) -> str:
        return "rmst" if self.tau is None else f"rmst({self.tau:g})"


@dataclass(frozen=True)
class Gray:
    """In ``power``, ``gray_test`` of the cause that ``Trial.survival`` describes."""

    rho: float = 0

    def __post_init__(self) -> None:
        check_finite_number("rho", self.rho)

    def __str__(self) -> str:
        return f"gray({self.rho:g})" if self.rho else "gray"


def named_tests(tests: Any) -> dict[str, Any]:
    """``tests`` is one test, a list of them, or a mapping from a name to each."""
    shorthand = {"maxcombo": MaxCombo(), "rmst": RestrictedMean(), "gray": Gray()}
    listed = (
        tests.values()
        if isinstance(tests, dict)
        else tests
        if isinstance(tests, list | tuple)
        else [tests]
    )
    specs: list[Any] = [
        shorthand.get(test, test) if isinstance(test, str) else test for test in listed
    ]
    names = [
        str(s) if isinstance(s, MaxCombo | RestrictedMean | Gray) else weight_name(s) for s in specs
    ]
    found = dict(zip(tests if isinstance(tests, dict) else names, specs, strict=True))
    if not found or len(found) < len(specs):
        raise InputError(
            f"tests must be one or more with distinct names, not {names}; pass a dict to name them"
        )
    return found
