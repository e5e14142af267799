"""Power curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._plots.style import (
    COLOURS,
    MARKERS,
    MAX_CURVES,
    PLAIN_TEXT,
    dash_of,
    label_text,
    new_axes,
)
from fastsurv._results import format_value
from fastsurv._types import Array

_IN_THE_AXES = 5  # curves, with their legend


def plot_power(
    x: Array, name: str, power: Array, std_error: Array, others: Mapping[str, Array], ax: Any
) -> Any:
    """A curve for each combination of the ``others``, with 95% limits of the simulation."""
    curves: dict[tuple[str, ...], list[int]] = {}
    for row in range(x.size):
        label = (
            own[row] if isinstance(own[row], str) else f"{factor} = {format_value(own[row])}"
            for factor, own in others.items()
        )
        curves.setdefault(tuple(label), []).append(row)
    if len(curves) > MAX_CURVES:
        raise InputError(f"{len(curves):,} curves cannot be told apart; the limit is {MAX_CURVES}")
    is_crowded, is_numeric = len(curves) > _IN_THE_AXES, x.dtype != object
    ax, lines = new_axes(ax, 9 if is_crowded else 6.5, 4.2), []
    if not is_numeric:
        places = {own: i for i, own in enumerate(dict.fromkeys(x))}
        x = np.array([places[own] for own in x])
        ax.set_xticks(range(len(places)), [label_text(own, 18, 3) for own in places], **PLAIN_TEXT)
    for i, listed in enumerate(curves.values()):
        rows, colour = np.array(listed)[np.argsort(x[listed])], COLOURS[i % len(COLOURS)]
        at = x[rows] + (not is_numeric) * 0.4 * ((i + 0.5) / len(curves) - 0.5)
        style = {"marker": MARKERS[i % len(MARKERS)], "markersize": 4, "color": colour}
        lines += ax.plot(at, power[rows], linestyle=dash_of(i) if is_numeric else "", **style)
        ax.vlines(at, *(power[rows] + np.outer([-1.96, 1.96], std_error[rows])), color=colour)
    ax.set(ylim=(0, 1.02), ylabel="Power")
    ax.set_xlabel(label_text(name.replace("_", " "), 70, 2), **PLAIN_TEXT)
    ax.grid(axis="y", alpha=0.3)
    if others:
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if is_crowded else {}
        # Older matplotlib drops a label that starts with an underscore, so they are set afterwards.
        legend = ax.legend(lines, ["x"] * len(lines), frameon=False, **place)
        for text, own in zip(legend.get_texts(), curves, strict=True):
            text.set(text=label_text(own, 45, 2), **PLAIN_TEXT)
    return ax
