"""What all the pictures share."""

import textwrap
from contextvars import ContextVar
from typing import Any

import numpy as np

from fastsurv._errors import InputError, optional
from fastsurv._results import format_value

# Okabe and Ito's palette, with grey for its yellow. Dashes tell curves apart without colour.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#808080")
DASHES: tuple[Any, ...] = (
    "-",
    (0, (4, 1.2)),
    (0, (1, 1)),
    (0, (5, 1.2, 1, 1.2)),
    (0, (9, 2)),
    (0, (4, 1, 1, 1, 1, 1)),
    (0, (2.2, 2.2)),
    (0, (1, 2.6)),
)
MARKERS = "os^Dv<>P"
MAX_CURVES, MAX_PANELS = 28, 12
PLAIN_TEXT = {"parse_math": False, "usetex": False}  # a label with dollar signs is not a formula


# Whether a new figure is only to be saved, so that pyplot and its backend need not know of it.
DETACHED = ContextVar("detached", default=False)


def new_figure(width: float, height: float) -> Any:
    if DETACHED.get():
        make = optional("matplotlib.figure", "plot").Figure
    else:
        make = optional("matplotlib.pyplot", "plot").figure
    figure = make(figsize=(width, height), layout="constrained")
    figure.get_layout_engine().set(w_pad=0.08, h_pad=0.08)
    return figure


def new_axes(ax: Any, width: float, height: float) -> Any:
    ax = new_figure(width, height).add_subplot() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def new_panels(ax: Any, k: int, width: float, height: float, each: str) -> list[Any]:
    """The caller's, or a grid of panels of this size."""
    if k > MAX_PANELS:
        raise InputError(f"each {each} has a panel, and {k:,} are past the limit of {MAX_PANELS}")
    if ax is None:
        across = min(k, 2 if k < 7 else 3)
        down = -(-k // across)
        figure = new_figure(width * across, height * down)
        ax = [figure.add_subplot(down, across, i + 1) for i in range(k)]
    if np.size(ax) < k:
        raise InputError(f"each {each} has a panel of its own, so ax must be a list of {k} Axes")
    return [new_axes(own, 0, 0) for own in np.ravel(ax)[:k]]


def dash_of(i: int) -> Any:
    """Past the palette, a colour comes again with another dash."""
    return DASHES[(i + i // len(COLOURS)) % len(DASHES)]


def font_size() -> float:
    """Of legends and tables, in points."""
    return 0.9 * optional("matplotlib", "plot").rcParams["font.size"]


def label_text(label: Any, width: int, lines: int) -> str:
    """Wrapped; if still too long, cut in the middle, since labels often differ only at the end."""
    parts = label if isinstance(label, tuple) else (label,)
    text = ", ".join(map(format_value, parts))
    wrapped = textwrap.wrap(text, width) or [""]
    if len(wrapped) > lines:
        wrapped = [*wrapped[: lines - 1], "…" + text[1 - width :]]
    return "\n".join(wrapped)
