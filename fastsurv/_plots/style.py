"""What all the pictures share."""

import textwrap
from typing import Any

from fastsurv._errors import optional
from fastsurv._results import format_value

# Okabe and Ito's palette, less its yellow. Dashes tell curves apart in grey too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
PLAIN_TEXT = {"parse_math": False, "usetex": False}  # a label with dollar signs is not a formula


def new_axes(ax: Any, width: float, height: float) -> Any:
    if ax is None:
        pyplot = optional("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label_text(label: Any, width: int, lines: int) -> str:
    """Wrapped; if still too long, cut in the middle, since labels often differ only at the end."""
    parts = label if isinstance(label, tuple) else (label,)
    text = ", ".join(map(format_value, parts))
    wrapped = textwrap.wrap(text, width) or [""]
    if len(wrapped) > lines:
        wrapped = [*wrapped[: lines - 1], "…" + text[1 - width :]]
    return "\n".join(wrapped)
