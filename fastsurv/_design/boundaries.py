"""Error-spending bounds for interim looks."""

import math
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from fastsurv._design.crossings import drift_for, efficacy_bounds
from fastsurv._design.spending import OBRIEN_FLEMING, Spending, is_spending, spent_by
from fastsurv._errors import InputError, check_fraction, check_number, warn
from fastsurv._results import Result, result
from fastsurv._types import Array, Columns
from fastsurv._verify.twins import verified

MAX_LOOKS = 50
LEAST_GROWTH = 1.001  # of the information, from one look to the next
_UNDER_RUN = 0.85  # a last look with less may be no final analysis


@result
class Boundaries(Result):
    """An element per look. A bound is for z in the direction tested, or for |z| if two-sided."""

    information: Array
    z: Array
    nominal_pvalue: Array
    spent: Array
    futility: Array
    inflation: float
    alpha: float
    sides: int
    _beta: float

    def _title(self) -> str:
        return f"Boundaries at {self.alpha:g}, {'two' if self.sides == 2 else 'one'}-sided"

    def _columns(self) -> Columns:
        futility = ["futility"] * (not np.isnan(self.futility).all())
        names = "information", "z", "nominal_pvalue", "spent", *futility
        return {"look": np.arange(1, self.z.size + 1), **self._pick(*names)}

    def _notes(self) -> list[str]:
        line = (
            f"a power of {1 - self._beta:g} takes {self.inflation:.4f} times a single look's events"
        )
        return [line] * math.isfinite(self.inflation)


def increasing(name: str, given: Any) -> Array:
    values = np.atleast_1d(np.asarray(given, object)).tolist()
    if not 1 <= len(values) <= MAX_LOOKS or any(isinstance(own, bool) for own in values):
        raise InputError(f"{name} must be from 1 to {MAX_LOOKS} numbers, not {given!r:.200}")
    for value in values:
        check_number(f"each of {name}", value)
    if (np.diff(found := np.array(values, float)) <= 0).any():
        raise InputError(f"{name} must increase from each look to the next, but it is {values}")
    return found


def too_close(t: Array) -> int:
    """The first look, from 1, that adds almost nothing; or 0."""
    is_close = t[1:] < LEAST_GROWTH * t[:-1] * (1 - 1e-12)
    return int(is_close.argmax()) + 2 if is_close.any() else 0


def alpha_spent(spending: Any, t: Array, alpha: float, sides: int, is_final: bool = True) -> Array:
    spent = sides * spent_by("spending", spending, t, alpha / sides)
    spent[-1] = alpha if is_final else spent[-1]
    return np.minimum(spent, alpha)


def listed_futility(futility: Any, n_looks: int, sides: int) -> Array:
    """With NaN for none, as at the last look."""
    values = np.atleast_1d(np.asarray(futility, object)).tolist()
    values = values * (n_looks - 1) if np.ndim(np.asarray(futility, object)) == 0 else values
    if len(values) != n_looks - 1 or not all(
        own is None or (isinstance(own, Real) and not isinstance(own, bool)) for own in values
    ):
        raise InputError(
            f"futility must be a spending function, one z, or a z or None for each of the "
            f"{n_looks - 1} interim looks, not {futility!r:.200}"
        )
    found = np.array([*values, None], float)
    found[found == -np.inf] = np.nan
    if sides == 2 and (found <= 0).any():
        raise InputError(
            "a two-sided test is futile when |z| is below the bound, which must then be above 0. "
            "To stop when the effect has the wrong sign, test one side"
        )
    return found


def futility_bounds(futility: Any, t: Array, efficacy: Array, beta: float, sides: int) -> Array:
    if is_spending(futility):
        found = np.full(t.size, np.nan)
        drift_for(t, efficacy, found, spent_by("futility", futility, t, beta), sides, beta)
        return found
    found = listed_futility(futility, t.size, sides)
    if (is_crossed := found >= efficacy).any():
        k = is_crossed.argmax()
        raise InputError(
            f"the futility bound {found[k]:g} is not below the efficacy bound {efficacy[k]:.4g} of "
            "its look, so every trial would stop there"
        )
    return found


def check_rates(alpha: float, beta: float, sides: int) -> None:
    check_fraction("alpha", alpha)
    check_fraction("beta", beta)
    if alpha >= 0.5 * sides or not 1e-8 <= beta < 1 - alpha:
        raise InputError("alpha must be below 0.5 on each side, and beta from 1e-8 to 1 - alpha")


@verified
def boundaries(
    information: Any,
    *,
    alpha: float | None = None,
    sides: int = 1,
    spending: Spending = OBRIEN_FLEMING,
    futility: Any = None,
    beta: float = 0.2,
    planned: float | None = None,
    final: bool | None = None,
    verify: bool | None = None,
) -> Boundaries:
    """The z at which each look rejects, so that all together err with the chance ``alpha``.

    The statistics are normal, with the correlation √(t_j / t_k) at the fractions t of the
    information. A bound for efficacy depends only on the looks so far. So a trial can give the
    information that it has reached, and the bounds that it has used stay as they were.

    Parameters
    ----------
    information : array_like
        At each look: fractions of what was planned, or events, or a weighted score's variances.
    alpha : float, optional
        Over all the looks and sides; by default 0.025 on each side.
    sides : {1, 2}
        With two, the bounds are symmetric.
    spending : {"obrien-fleming", "pocock"}, HwangShihDeCani or callable
        Lan and DeMets's functions, or your own: f(t) for the share spent, or f(t, alpha).
    futility : float, list or spending function, optional
        Stop if z is below this: one value, or a value or None for each interim look. A spending
        function spends ``beta``. They do not bind, so they leave the other bounds as they are.
    beta : float
        One less the power, for a spending function in ``futility``, and for ``inflation``.
    planned : float, optional
        The information planned for the end. By default 1 if the first value is below 1, and
        otherwise the last value.
    final : bool, optional
        Whether the last look ends the trial, and spends all that is left. By default it does.
    verify : bool, optional
        Recompute with ``fastsurv.reference``.

    Returns
    -------
    Boundaries
        Per look ``z``, ``nominal_pvalue``, the alpha ``spent`` so far, and ``futility``. The last
        look needs ``inflation`` times the information of a trial without looks.

    References
    ----------
    Lan and DeMets (1983), Biometrika 70, 659-663.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.boundaries([1 / 3, 2 / 3, 1]).z.round(4)
    array([3.7103, 2.5114, 1.993 ])
    """
    if sides not in (1, 2):
        raise InputError(f"sides must be 1 or 2, not {sides!r}")
    alpha, is_final = 0.025 * sides if alpha is None else alpha, final is None or bool(final)
    check_rates(alpha, beta, sides)
    t = _fractions(increasing("information", information), planned, final)
    spent = alpha_spent(spending, t, alpha, sides, is_final)
    z, inflation = efficacy_bounds(t, spent, sides), math.nan
    if is_final:
        futile = futility_bounds(futility, t, z, beta, sides)
        drift = drift_for(t, z, futile, None, sides, beta)
        inflation = t[-1] * (drift / (special.ndtri(alpha / sides) + special.ndtri(beta))) ** 2
    elif is_spending(futility):
        raise InputError("to spend beta, futility needs all the looks: add those still planned")
    else:
        futile = futility_bounds(futility, np.append(t, 1), np.append(z, np.inf), beta, sides)[:-1]
    return Boundaries(
        information=t,
        z=z,
        nominal_pvalue=sides * special.ndtr(-z),
        spent=spent,
        futility=futile,
        inflation=float(inflation),
        alpha=alpha,
        sides=int(sides),
        _beta=beta,
    )


def _fractions(given: Array, planned: float | None, final: bool | None) -> Array:
    if planned is not None:
        check_number("planned", planned)
    elif given[0] > 1 and not (final is None or final):
        raise InputError("with final=False, give the information that is planned for the end")
    t = given / (planned or (1 if given[0] < 1 else given[-1]))
    if (t[:-1] >= 1).any():
        raise InputError(
            f"look {(t >= 1).argmax() + 1} already has all the information that was planned, so it "
            "is the last. If the values are not fractions of that, give planned"
        )
    if look := too_close(t):
        raise InputError(f"look {look} adds under 0.1% to the information; leave one out")
    if final is None and t[-1] < _UNDER_RUN:
        warn(
            f"the last look has {t[-1]:.0%} of the planned information, but spends all the alpha "
            "that is left. If more looks will follow, pass final=False; if not, final=True"
        )
    return t
