"""Log hazard ratios against time: scaled Schoenfeld residuals, and their means in runs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastsurv._digits import pvalue_phrase
from fastsurv._errors import InputError
from fastsurv._plots.clock import Clock
from fastsurv._plots.style import COLOURS, PLAIN_TEXT, label_text, new_axes, new_figure
from fastsurv._types import Array

MAX_PANELS = 24
_MOST_POINTS, _MOST_RUNS, _ACROSS = 400, 20, 3


class Drift(NamedTuple):
    name: str
    values: Array  # for each event
    coef: float
    pvalue: float
    is_joint: bool  # whether that is of all the covariate's levels


def plot_drifts(drifts: Sequence[Drift], events: tuple[Array, ...], units: Any, ax: Any) -> Any:
    """``events`` gives each one's place on the clock, its time and its weight."""
    if len(drifts) > (MAX_PANELS if ax is None else np.size(ax)):
        raise InputError(f"{len(drifts)} coefficients need a panel each; name one to plot")
    order, across = np.argsort(events[0], kind="stable"), min(len(drifts), _ACROSS)
    clock, time, weight = (own[order] for own in events)
    shown = Clock.of(units[0], units[1], time.max())
    if ax is None:
        down = -(-len(drifts) // across)
        figure = new_figure(1.5 + 3.4 * across, 0.6 + 2.8 * down)
        ax = [figure.add_subplot(down, across, i + 1) for i in range(len(drifts))]
    n_runs = int(np.clip(np.sqrt(order.size) / 2, 1, _MOST_RUNS))
    runs = np.unique(np.searchsorted(clock, clock[np.arange(n_runs) * order.size // n_runs]))
    ticks = np.unique(
        np.searchsorted(clock, np.linspace(clock[0], clock[-1], 5)).clip(0, order.size - 1)
    )

    def mean(values: Array) -> Array:
        return np.add.reduceat(weight * values, runs) / np.add.reduceat(weight, runs)

    panels = [new_axes(own, 0, 0) for own in np.ravel(ax)[: len(drifts)]]
    for own, (name, values, coef, pvalue, is_joint) in zip(panels, drifts, strict=True):
        values = values[order]
        middle, size = mean(values), np.diff(runs, append=order.size)
        error = np.sqrt(np.add.reduceat((weight * (values - middle.repeat(size))) ** 2, runs))
        error /= np.add.reduceat(weight, runs)
        if order.size <= _MOST_POINTS:  # more would hide the means, and dwarf their range
            own.plot(clock, values, ".", color="0.7", markersize=3)
        own.axhline(coef, color=COLOURS[1], linestyle="--", linewidth=1.2)
        own.errorbar(
            mean(clock), middle, 2 * error, fmt="o-", color=COLOURS[0], markersize=3, lw=1.2
        )
        own.set_xticks(
            clock[ticks], [f"{float(f'{t:.3g}'):g}" for t in shown.to_shown(time[ticks])]
        )
        own.set_title(
            f"{label_text(name, 30, 2)} ({'joint ' * bool(is_joint)}{pvalue_phrase(pvalue)})",
            fontsize=10,
            **PLAIN_TEXT,
        )
        own.set(xlabel=shown.title, ylabel="Log hazard ratio")
    return panels[0] if len(panels) == 1 else panels
