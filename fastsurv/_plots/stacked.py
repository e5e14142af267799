"""Cumulative incidence: a curve per group and cause, or the causes piled up."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fastsurv._errors import InputError, optional
from fastsurv._plots.curves import (
    MAX_CURVES,
    add_legend,
    numbers_at_risk,
    shade,
    table_height,
    time_scale,
    visible_rows,
)
from fastsurv._plots.drawing import Drawing
from fastsurv._plots.style import COLOURS, DASHES, PLAIN_TEXT, label_text, new_axes
from fastsurv._types import Label

_HATCHES = ("", "//", "..", "xx")
_MAX_PANELS = 12


def _check_count(n: int, most: int, what: str, remedy: str) -> None:
    if n > most:
        raise InputError(f"{n} {what} cannot be told apart here; the limit is {most}. {remedy}")


def _cause_name(cause: Label) -> str:
    return label_text(cause if isinstance(cause, str) else f"cause {cause}", 40, 2)


def _finish(ax: Any, unit_name: str, title: str = "Cumulative incidence") -> None:
    ax.set_xlabel(f"Time{unit_name}")
    ax.set_ylabel(title, **PLAIN_TEXT)
    ax.set_xlim(left=0)
    ax.set_ylim(0, min(ax.get_ylim()[1], 1.02))


def plot_incidences(
    drawn: Mapping[Label, Drawing],
    ax: Any,
    limits: bool,
    at_risk: bool,
    test: tuple[str, float] | None,
) -> Any:
    """Colours tell groups apart, and dashes causes. Where there is only one, the other has both."""
    first = next(iter(drawn.values()))
    k, n_causes = len(first.labels), len(drawn)
    is_crossed = k > 1 and n_causes > 1
    _check_count(
        k, len(COLOURS) if is_crossed else MAX_CURVES, "groups", "Plot one cause, or one group"
    )
    _check_count(n_causes, len(DASHES) if is_crossed else MAX_CURVES, "causes", "Choose with cause")
    ax = new_axes(ax, 7.5, 4.2 + at_risk * table_height(first))
    (per_unit, unit_name), lines = time_scale(first), []
    for g, group in enumerate(first.labels):
        for c, (cause, drawing) in enumerate(drawn.items()):
            steps, i = drawing.curves[g], g if k > 1 else c
            rows, colour = visible_rows(steps, False), COLOURS[i % len(COLOURS)]
            dash = DASHES[c if is_crossed else i % len(DASHES) * (k * n_causes > 2)]
            x = np.append(0, steps.time[rows]) / per_unit
            y, low, high = (np.append(0, values[rows]) for values in steps[3:])
            names = [label_text(group, 40, 2)] * (k > 1) + [_cause_name(cause)] * (n_causes > 1)
            style = {"color": colour, "linestyle": dash, "linewidth": 1.6}
            lines += ax.step(x, y, where="post", label=", ".join(names), **style)
            if limits:
                shade(ax, x, low, high, color=colour, alpha=0.15 if k * n_causes < 4 else 0.1)
    alone = "" if n_causes > 1 else f", {_cause_name(next(iter(drawn)))}"
    _finish(ax, unit_name, f"Cumulative incidence{alone}")
    add_legend(ax, lines, test)
    if at_risk:
        numbers_at_risk(ax, first, per_unit, COLOURS if k > 1 else ["black"])
    return ax


def plot_stacked(drawn: Mapping[Label, Drawing], ax: Any, at_risk: bool) -> Any:
    first = next(iter(drawn.values()))
    _check_count(len(first.labels), _MAX_PANELS, "groups", "Plot one group")
    _check_count(len(drawn), len(COLOURS) * len(_HATCHES), "causes", "Choose with cause")
    panels, (per_unit, unit_name) = _panels(ax, len(first.labels), at_risk), time_scale(first)
    end = max(steps.time[-1] for steps in first.curves) / per_unit
    for g, panel in enumerate(panels):
        each = [drawing.curves[g] for drawing in drawn.values()]
        time = np.unique(np.concatenate([[0], *(s.time[visible_rows(s, False)] for s in each)]))
        below, areas = np.zeros(time.size), []
        for c, (cause, steps) in enumerate(zip(drawn, each, strict=True)):
            passed = np.searchsorted(steps.time, time, "right")
            above = below + steps.estimate[passed - 1] * (passed > 0)
            style = {"facecolor": COLOURS[c % len(COLOURS)], "hatch": _HATCHES[c // len(COLOURS)]}
            # The last step has no width of its own, but it may be the largest.
            x = np.append(time / per_unit, time[-1] / per_unit + 0.005 * end)
            low, high = (np.append(own, 0) for own in (below, above))
            areas.append(shade(panel, x, low, high, label=_cause_name(cause), alpha=0.8, **style))
            below = above
        panel.set(xlim=(0, 1.02 * end or 1), ylim=(0, 1))
        _finish(panel, unit_name)
        if len(panels) > 1 or first.labels[g] != "all":
            panel.set_title(label_text(first.labels[g], 40, 2), **PLAIN_TEXT)
        if not g:
            add_legend(panel, areas[::-1], None, loc="upper left")
        if at_risk:
            own = first._replace(labels=("",), curves=[first.curves[g]])
            numbers_at_risk(panel, own, per_unit)
    return panels if len(panels) > 1 else panels[0]


def _panels(ax: Any, k: int, at_risk: bool) -> list[Any]:
    if ax is None:
        columns = k if k < 4 else 2 if k == 4 else 3
        rows = math.ceil(k / columns)
        size = max(4.8 * columns, 7.5), (3.8 + 0.5 * at_risk) * rows
        figure = optional("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
        ax = [figure.add_subplot(rows, columns, i + 1) for i in range(k)]
    if np.size(ax) != k:
        raise InputError(f"each group has a panel of its own, so ax must be a list of {k} Axes")
    return [new_axes(own, 0, 0) for own in np.ravel(ax)]
