"""The events that the log-rank test needs under proportional hazards."""

import math

from scipy import special

from fastsurv._errors import InputError, check_fraction, check_number
from fastsurv._pvalues import Alternative, check_alternative, extremity
from fastsurv._verify.twins import verified


@verified
def events_needed(
    hazard_ratio: float,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    allocation: float = 0.5,
    alternative: Alternative = "two-sided",
    verify: bool | None = None,
) -> int:
    """Schoenfeld's number of events for the log-rank test: (z_α + z_β)² / (p (1-p) log² HR).

    Parameters
    ----------
    hazard_ratio : float
        The second arm's hazard over the first's.
    power, alpha : float
        The chance of rejecting under that ratio, and under no effect.
    allocation : float
        p, the share of patients in either arm.
    alternative : {"two-sided", "greater", "less"}
        "greater" tests that the second group has the higher hazard.
    verify : bool, optional
        Recompute with ``fastsurv.reference``.

    Returns
    -------
    int
        The events in both arms together, rounded up.

    References
    ----------
    Schoenfeld (1983), Biometrics 39, 499-503.

    Examples
    --------
    >>> import fastsurv as fs
    >>> fs.events_needed(0.75, power=0.8)
    380
    """
    check_number("hazard_ratio", hazard_ratio)
    check_alternative(alternative)
    own = {"power": power, "alpha": alpha, "allocation": allocation}
    for name, value in own.items():
        check_fraction(name, value)
    effect = extremity(math.log(hazard_ratio), alternative)
    if effect <= 0 or power <= alpha:
        raise InputError(
            "hazard_ratio must differ from 1 in the direction tested, and power exceed alpha"
        )
    z = special.ndtri(power) - special.ndtri(alpha / (2 if alternative == "two-sided" else 1))
    return math.ceil((z / effect) ** 2 / (allocation * (1 - allocation)))
