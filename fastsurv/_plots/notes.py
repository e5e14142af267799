"""The p-value and the hazard ratios that go with some curves, as lines of text."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from fastsurv._digits import pvalue_phrase, with_limits
from fastsurv._errors import InputError
from fastsurv._plots.drawing import Drawing
from fastsurv._plots.options import Look
from fastsurv._plots.style import label_text
from fastsurv._types import Label


def notes_of(
    drawing: Drawing, look: Look, stratum: int | None, is_first: bool, name_of: Callable[..., str]
) -> list[str]:
    """For a stratum's panel, or the only one. What the caller gave stands in the first alone."""
    notes = []
    for option in ("pvalue", "hazard_ratio"):
        name, given, scope = "p", getattr(look, option), ""
        if given is True or given is np.True_:
            if drawing.compare is None:
                raise InputError(f"these curves have no {option} of their own; pass a result as it")
            name, given = drawing.compare(option, stratum)
        elif not is_first:
            continue
        elif stratum is not None:
            scope = "All strata: "
        if given is not False and given is not None and given is not np.False_:
            lines = [_pvalue(given, name)] if option == "pvalue" else _ratios(given, name_of)
            notes += [scope + lines[0], *lines[1:]]
    return notes + [str(look.note)] * (is_first and look.note is not None)


def _pvalue(given: Any, name: str) -> str:
    p = getattr(given, "pvalue", given)
    if isinstance(p, np.ndarray) and not p.ndim:
        p = p.item()
    if not isinstance(p, Real) or float(p) < 0 or float(p) > 1:
        raise InputError("pvalue must be True, a number from 0 to 1, or a test with one p-value")
    return pvalue_phrase(float(p), name)


def _ratios(given: Any, name_of: Callable[[Label], str]) -> list[str]:
    if hasattr(given, "ph_pvalue"):
        title = f"Hazard ratio against {label_text(name_of(given.baseline), 40, 2)}"
        names, estimates = list(map(name_of, given.groups)), given.estimate
    elif hasattr(given, "coef"):
        title, names, estimates = given._ratio, given.names, given.hazard_ratio
    else:
        raise InputError("hazard_ratio must be True, or a result of hazard_ratio, cox or fine_gray")
    rows = zip(names, estimates, given.lower, given.upper, strict=True)
    lines = [f"{label_text(name, 40, 2)}: {with_limits(*own)}" for name, *own in rows]
    return [f"{title} ({100 * given.conf_level:g}% CI)", *lines]
