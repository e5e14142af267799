"""Hazard ratios and their limits, one to a line."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastsurv._digits import with_limits
from fastsurv._errors import InputError
from fastsurv._plots.style import COLOURS, PLAIN_TEXT, label_text, new_axes
from fastsurv._types import Array

MAX_LINES = 150
_WIDEST = 1e6  # a limit further from 1 than this runs off the side


def plot_forest(names: Sequence[str], ratios: Array, axis_name: str, ax: Any) -> Any:
    """``ratios[estimate | lower | upper, line]``. A baseline is 1 with no limits."""
    if len(names) > MAX_LINES:
        raise InputError(f"{len(names)} lines are past the limit of {MAX_LINES}; choose covariates")
    ax, y = new_axes(ax, 7.5, 1.1 + 0.28 * len(names)), np.arange(len(names))
    usual = np.append(ratios[(ratios > 1 / _WIDEST) & (ratios < _WIDEST)], 1)
    margin = max(usual.max() / usual.min(), 1.01) ** 0.08
    left, right = usual.min() / margin, usual.max() * margin
    estimate, lower, upper = ratios.clip(left, right)
    is_baseline, is_inside = (ratios[0] == 1) & np.isnan(ratios[1]), estimate == ratios[0]
    ax.axvline(1, color="0.6", linewidth=0.8)
    ax.hlines(y, lower, upper, color=COLOURS[0], linewidth=1.6)
    for chosen, face in ((is_inside & ~is_baseline, COLOURS[0]), (is_baseline, "white")):
        ax.plot(
            estimate[chosen], y[chosen], "s", color=COLOURS[0], markerfacecolor=face, markersize=5
        )
    ax.set(xscale="log", xlim=(left, right), ylim=(len(names) - 0.4, -0.6), xlabel=axis_name)
    ax.set_xticks(_ticks(left, right), [f"{tick:g}" for tick in _ticks(left, right)])
    ax.minorticks_off()
    ax.set_yticks(y, [label_text(name, 40, 1) for name in names], fontsize=9, **PLAIN_TEXT)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    for i, own in enumerate(ratios.T):
        text = "baseline" if is_baseline[i] else with_limits(*own)
        place = (1, i), (8, 0), ("axes fraction", "data"), "offset points"
        ax.annotate(text, *place, va="center", fontsize=9, annotation_clip=False)
    return ax


def _ticks(left: float, right: float) -> Array:
    if right / left < 4:
        step = next(
            own
            for own in (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5)
            if right - left < 7 * own
        )
        ticks = 1 + step * np.arange(-7, 8)
    else:
        steps = (
            [1, 1.5, 2, 3, 5, 7] if right / left < 20 else [1, 2, 5] if right / left < 300 else [1]
        )
        ticks = np.outer(10.0 ** np.arange(-6, 7, 1 + (right / left > 1e7)), steps).ravel()
    return ticks[(left <= ticks) & (ticks <= right)]
