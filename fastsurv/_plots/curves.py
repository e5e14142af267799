"""Survival curves with their limits, censoring marks and numbers at risk."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastsurv._errors import InputError, optional
from fastsurv._plots.drawing import Drawing, Steps
from fastsurv._plots.style import COLOURS, DASHES, PLAIN_TEXT, label_text, new_axes
from fastsurv._results import readable_unit
from fastsurv._types import Array

MAX_CURVES = len(COLOURS) * len(DASHES)
_RESOLUTION = 1000  # a long curve is drawn to this fraction of each axis
_MAX_MARKS = 150  # more censoring marks on a curve than this would only thicken it
_FONT, _LINE = 9, 11.5  # points
_Y_LABELS = {
    "survival": "Survival probability",
    "cumulative-hazard": "Cumulative hazard",
    "log-log": "log(−log survival)",
}


def plot_curves(
    drawing: Drawing,
    kind: str,
    ax: Any,
    limits: bool,
    censor_marks: bool,
    at_risk: bool,
    test: tuple[str, float] | None,
) -> Any:
    k = len(drawing.curves)
    if k > MAX_CURVES:
        raise InputError(
            f"{k} curves cannot be told apart; the limit is {MAX_CURVES}. Plot km[label]"
        )
    ax = new_axes(ax, 7.5, 4.2 + at_risk * table_height(drawing))
    per_unit, unit_name = time_scale(drawing)
    scale = _y_scale(kind, drawing.is_hazard)
    lines = []
    for i, steps in enumerate(drawing.curves):
        colour, dash = COLOURS[i % len(COLOURS)], DASHES[i % len(DASHES) if k > 2 else 0]
        rows = visible_rows(steps, kind == "log-log")
        start = 0.0 if drawing.is_hazard else 1.0
        x = np.append(0, steps.time[rows]) / per_unit
        y, low, high = (scale(np.append(start, values[rows])) for values in steps[3:])
        if kind == "log-log":
            x[x <= 0] = np.nan
        style = {"color": colour, "linestyle": dash, "linewidth": 1.6}
        lines += ax.step(x, y, where="post", label=label_text(drawing.labels[i], 40, 2), **style)
        if limits:
            shade(ax, x, low, high, color=colour, alpha=0.15 if k < 4 else 0.1)
        marked = np.flatnonzero(steps.censored > 0) if censor_marks else ()
        if 0 < len(marked) <= _MAX_MARKS:
            at = steps.time[marked] / per_unit, scale(steps.estimate[marked])
            ax.plot(*at, "|", color=colour, markersize=6)

    ax.set_xlabel(f"Time{unit_name}" + (", log scale" if kind == "log-log" else ""))
    ax.set_ylabel(_Y_LABELS[kind])
    if kind == "log-log":
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        if ax.get_xlim()[1] < 300 * ax.get_xlim()[0]:
            ax.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
    else:
        ax.set_xlim(left=0)
        ax.set_ylim(0, 1.02 if kind == "survival" else None)
    add_legend(ax, lines, test)
    if at_risk:
        numbers_at_risk(ax, drawing, per_unit)
    return ax


def shade(ax: Any, x: Array, low: Array, high: Array, **style: Any) -> Any:
    """Each step is a rectangle of its own, so the last one with limits reaches its end."""
    edges, bounds = np.repeat(x, 2)[1:-1], (np.repeat(v[:-1], 2) for v in (low, high))
    return ax.fill_between(edges, *bounds, linewidth=0, **style)


def add_legend(ax: Any, lines: list[Any], test: tuple[str, float] | None, **style: Any) -> None:
    style = {"frameon": False, "fontsize": _FONT, "ncols": 1 + len(lines) // 12} | style
    if test is not None:
        name, p = test
        shown = f"{name} < 0.0001" if p < 1e-4 else f"{name} = {p:.2g}"
        lines = lines + ax.plot([], [], " ", label=shown)  # there it keeps clear of the curves
    if len(lines) > 1:
        legend = ax.legend(lines, ["-"] * len(lines), **style)
        for text, line in zip(legend.get_texts(), lines, strict=True):
            text.set(text=line.get_label(), **PLAIN_TEXT)


def _names(drawing: Drawing) -> list[str]:
    return [label_text(label, 26, 2) for label in drawing.labels]


def table_height(drawing: Drawing) -> float:
    """Of the numbers at risk, in inches."""
    return (sum(name.count("\n") + 1.25 for name in _names(drawing)) + 2) * _LINE / 72


def time_scale(drawing: Drawing) -> tuple[float, str]:
    """How many of the data's time units make one on the axis, and that unit's name."""
    longest = max(steps.time[-1] for steps in drawing.curves)
    return time_axis(drawing.unit, drawing.time_unit, longest)


def time_axis(unit: Any, time_unit: str | None, longest: Any) -> tuple[float, str]:
    if unit is None:
        return 1.0, f" ({time_unit})" if time_unit else ""
    own = np.ones((), unit)
    shown, name = readable_unit(own * longest / 3)
    return float(shown / own), f" ({name})"


def _y_scale(kind: str, is_hazard: bool) -> Callable[[Array], Array]:
    def scale(values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            if kind == "survival":
                return np.exp(-values) if is_hazard else values
            hazard = values if is_hazard else -np.log(values)
            shown = np.log(hazard) if kind == "log-log" else hazard
        return np.where(np.isfinite(shown), shown, np.nan)

    return scale


def visible_rows(steps: Steps, log_time: bool) -> Array:
    """All rows of a short curve. Of a long one, those on both sides of each visible change."""
    n, time = steps.time.size, steps.time
    if n <= 4 * _RESOLUTION:
        return np.arange(n)
    first = time[1] if time[0] == 0 else time[0]
    grid = (np.geomspace if log_time else np.linspace)(first, time[-1], _RESOLUTION)
    height = np.abs(steps.estimate - steps.estimate[0])  # rises, for a hazard or a survival curve
    ends = np.geomspace(1, n, _RESOLUTION // 4).astype(np.int64)  # where log scales move fastest
    rows = np.concatenate([
        np.searchsorted(time, grid),
        np.searchsorted(height, np.linspace(0, height[-1], _RESOLUTION)),
        ends,
        n - ends,
    ])  # fmt: skip
    return np.unique(np.concatenate([rows - 1, rows]).clip(0, n - 1))


def numbers_at_risk(
    ax: Any, drawing: Drawing, per_unit: float, colours: Sequence[str] = COLOURS
) -> None:
    """Text below the axis, at its ticks. It is anchored in points, so it survives any resizing."""
    left, right = ax.get_xlim()
    if ax.get_xscale() == "linear":
        most = max(own.at_risk(np.append(0, own.time)).max() for own in drawing.curves)
        digits = len(f"{most:,.0f}")
        width = ax.get_position().width * ax.figure.get_figwidth() * 72
        columns = int(np.clip(0.75 * width / (0.65 * _FONT * (digits + 2)), 2, 8))
        locator = optional("matplotlib.ticker", "plot").MaxNLocator(
            columns, steps=[1, 2, 2.5, 5, 10]
        )
        ax.xaxis.set_major_locator(locator)
    ticks = np.array([t for t in ax.get_xticks() if left <= t <= right])
    ax.set_xticks(ticks)
    numbers = [[f"{n:,.0f}" for n in s.at_risk(ticks * per_unit)] for s in drawing.curves]
    indent = -8 - 0.33 * _FONT * max((len(row[0]) for row in numbers if row), default=0)
    text = {"textcoords": "offset points", "fontsize": _FONT, "va": "top", **PLAIN_TEXT}
    text |= {"annotation_clip": False}
    y = -42.0
    ax.annotate(
        "Number at risk", (0, 0), (indent, y), "axes fraction", ha="right", weight="bold", **text
    )
    y -= 1.25 * _LINE
    for i, (name, row) in enumerate(zip(_names(drawing), numbers, strict=True)):
        colour = colours[i % len(colours)]
        ax.annotate(name, (0, 0), (indent, y), "axes fraction", ha="right", color=colour, **text)
        for tick, number in zip(ticks, row, strict=True):
            ax.annotate(number, (tick, 0), (0, y), ("data", "axes fraction"), ha="center", **text)
        y -= (name.count("\n") + 1.25) * _LINE
