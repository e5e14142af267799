"""Numbers with the digits that a paper would print."""

import math


def significant(value: float, digits: int = 3) -> str:
    """With no exponent in the usual range, and never coarser than a whole number."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "∞" if value > 0 else "−∞"
    if not value:
        return "0"
    if not 1e-5 <= abs(value) < 1e15:
        return f"{value:.{digits - 1}e}"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    return f"{value:,.{max(digits - 1 - exponent, 0)}f}"


def with_limits(estimate: float, lower: float, upper: float) -> str:
    """A ratio or a rate, with digits enough to tell it from its limits."""
    if math.isnan(estimate):
        return "not estimable"
    each = ([significant(own, n) for own in (estimate, lower, upper)] for n in range(3, 7))
    plain = [significant(own) for own in (estimate, lower, upper)]
    return "{} ({} to {})".format(*next((own for own in each if len(set(own)) == 3), plain))


def pvalue_text(p: float) -> str:
    """Two digits; or more, if those would hide which side of 0.05 it is on."""
    if not 1e-4 <= p <= 0.99:
        return "-" if math.isnan(p) else "< 0.0001" if p < 1e-4 else "> 0.99"
    return next((own for n in (2, 3, 4) if float(own := significant(p, n)) != 0.05), "0.05")


def pvalue_phrase(p: float, name: str = "p") -> str:
    text = pvalue_text(p)
    return f"{name} is undefined" if text == "-" else f"{name} {'= ' * (text[0] == '0')}{text}"


def amount(value: float) -> str:
    """A count, or a sum of weights, which is shown as 0 only if it is."""
    if value >= 10 or value == round(value):
        return f"{value:,.0f}"
    return "<0.01" if value < 0.01 else significant(value, 2)
