"""Curves with their limits, censoring marks, medians and table. This module needs matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from fastsurv._digits import amount
from fastsurv._errors import InputError
from fastsurv._plots.board import HEADINGS, Board, Row
from fastsurv._plots.clock import Clock
from fastsurv._plots.drawing import HAZARD, INCIDENCE, SURVIVAL, Drawing, Steps
from fastsurv._plots.frame import add_legend, board_of, clock_for, make_room, set_limits
from fastsurv._plots.naming import Naming
from fastsurv._plots.notes import notes_of
from fastsurv._plots.options import Look
from fastsurv._plots.style import MAX_CURVES, PLAIN_TEXT, label_text, new_axes, new_panels
from fastsurv._types import Array

_RESOLUTION = 1000  # a long curve is drawn to this fraction of each axis
_MAX_MARKS = 150  # more censoring marks on a curve than this would only thicken it


def plot_curves(drawing: Drawing, kind: str, look: Look, ax: Any) -> Any:
    if look.panels and not drawing.strata:
        raise InputError("panels needs curves with strata")
    if missing := [name for name in look.rows if name not in drawing.curves[0].counts]:
        raise InputError(f"a model's curves have no counts, so leave out {missing[0]}")
    strata: Sequence[int | None] = sorted(drawing.strata) if look.panels else [None]
    each = [[own for own in drawing.curves if s in (None, own.stratum)] for s in strata]
    if (k := max(map(len, each))) > MAX_CURVES:
        raise InputError(
            f"{k} curves cannot be told apart; the limit is {MAX_CURVES}. Plot one by its label, "
            "or with strata use panels=True"
        )
    if not look.panels and np.ndim(ax):
        raise InputError("ax must be one Axes, unless panels=True")
    clock, earlier = (
        clock_for(drawing, look, kind, ax),
        ax is not None and Board.on(np.ravel(ax)[0]),
    )
    naming = Naming(drawing, look, earlier.n_colours if earlier else 0)
    if len(drawing.causes) == 1:
        title = f"{drawing.titles[kind]}, {label_text(naming.cause_name(0), 36, 2)}"
        drawing = drawing._replace(titles={kind: title})
    notes = [notes_of(drawing, look, s, not i, naming.name) for i, s in enumerate(strata)]
    panels = new_panels(ax, len(strata), 4.6, 3.5, "stratum") if look.panels else None
    boards = [
        board_of(own, kind, clock, look, drawing, ax is None)
        for own in panels or [new_axes(ax, 6.8, 4)]
    ]
    for board, curves, own_notes in zip(boards, each, notes, strict=True):
        for steps in curves:
            _draw(board, drawing, steps, kind, look, clock, naming, len(curves))
        if naming.is_crossed and len(curves) > 4:
            board.lines[-len(curves) :] = _factors(curves, naming)
        if look.median:
            _draw_medians(board, curves, kind, clock, naming)
        add_rows(board, drawing, curves, look, clock, naming)
        board.notes += own_notes
        board.n_colours += len(naming.keys)
    for i, (board, stratum) in enumerate(zip(boards, strata, strict=True)):
        board.longest, board.highest = np.max(
            [(own.longest, own.highest) for own in boards], axis=0
        )
        set_limits(board)
        name = None if stratum is None else label_text(naming.name(drawing.strata[stratum]), 40, 2)
        is_keyed = not i or len(each[i]) > len(each[0]) or len(each[0]) < len(naming.keys)
        add_legend(board, name or look.title, is_keyed)
    if panels and look.title:
        panels[0].figure.suptitle(look.title, **PLAIN_TEXT)
    make_room(boards)
    return panels or boards[0].axes


def _draw(
    board: Board,
    drawing: Drawing,
    steps: Steps,
    kind: str,
    look: Look,
    clock: Clock,
    naming: Naming,
    n_curves: int,
) -> None:
    ax, style = board.axes, naming.style(steps)
    left, right = clock.to_own([max(board.xlim[0] or 0, 0), board.xlim[1] or np.finfo("f4").max])
    rows = visible_rows(steps, kind == "log-log", (left, right))
    time = np.append(drawing.start, steps.time[rows])
    x, first = clock.to_shown(time), float(drawing.measure == SURVIVAL)
    y, low, high = (
        _scaled(np.append(first, own[rows]), drawing.measure, kind)
        for own in (steps.estimate, steps.lower, steps.upper)
    )
    board.longest = max(board.longest, x[-1])
    heights = np.fmax(y, np.fmax(low, high)) if look.limits and kind != "survival" else y
    board.highest = np.fmax.reduce(heights[time <= right], initial=board.highest)
    if kind == "log-log":
        x[x <= 0] = np.nan
    board.lines += ax.step(x, y, where="post", label=naming.label(steps), **style)
    if look.limits:
        shade(ax, x, low, high, color=style["color"], alpha=0.15 if n_curves < 4 else 0.08)
    if look.censor_marks and steps.censored is not None:
        lo, hi = np.searchsorted(steps.time, left), np.searchsorted(steps.time, right, "right")
        if 0 < (marked := lo + np.flatnonzero(steps.censored[lo:hi])).size <= _MAX_MARKS:
            heights = _scaled(steps.estimate[marked], drawing.measure, kind)
            ax.plot(clock.to_shown(steps.time[marked]), heights, "|", color=style["color"], ms=6)


def _factors(curves: list[Steps], naming: Naming) -> list[Any]:
    """For a legend: a line for each group and for each cause, in place of one for each pair."""
    groups = {naming.name(naming.group_of(own)): naming.style(own) for own in curves[::-1]}
    causes = {
        naming.cause_name(own.cause): naming.style(own) | {"color": "black", "marker": ""}
        for own in curves
    }
    entries = [*reversed(groups.items()), *causes.items()]
    return [Line2D([], [], label=name, **style | {"markevery": None}) for name, style in entries]


def _draw_medians(
    board: Board, curves: list[Steps], kind: str, clock: Clock, naming: Naming
) -> None:
    ax, half = board.axes, float(_scaled(np.array(0.5), SURVIVAL, kind))
    found = [(clock.to_shown(own.median()), naming.style(own)["color"]) for own in curves]
    reached = [(x, colour) for x, colour in found if x == x]
    style = {"linewidth": 0.8, "linestyle": (0, (3, 3)), "zorder": 1.5}
    least, lowest = (1e-300, -1e3) if kind == "log-log" else (0, 0)
    for x, colour in reached:
        ax.add_artist(Line2D([x, x], [lowest, half], color=colour, **style))
    if reached:
        ax.add_artist(
            Line2D([least, max(x for x, _ in reached)], [half] * 2, color="0.35", **style)
        )


def add_rows(
    board: Board, drawing: Drawing, curves: list[Steps], look: Look, clock: Clock, naming: Naming
) -> None:
    """Events are those of each curve's cause. The other rows are of its group."""
    for name in look.rows:
        heading = HEADINGS[name] + " (weighted)" * drawing.is_weighted
        for steps in (own for own in curves if name == "events" or not own.cause):
            label, key = naming.label(steps), naming.style(steps)
            if name != "events" and (naming.by_cause or naming.is_crossed):
                label = "" if naming.by_cause else naming.name(naming.group_of(steps))
            row = Row(label, key if label else None, steps.counts[name], clock, drawing.start)
            times = np.linspace(drawing.start, steps.time[-1], 50)
            board.add(heading, row, max(len(amount(own)) for own in row.read(times)))


def shade(ax: Any, x: Array, low: Array, high: Array, **style: Any) -> Any:
    """Each step is a rectangle of its own, so the last one with limits reaches its end."""
    edges, bounds = np.repeat(x, 2)[1:-1], (np.repeat(v[:-1], 2) for v in (low, high))
    return ax.fill_between(edges, *bounds, linewidth=0, **style)


def _scaled(values: Array, measure: str, kind: str) -> Array:
    if (measure, kind) in ((SURVIVAL, "survival"), (INCIDENCE, "failure")):
        return values
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind in ("survival", "failure"):
            survival = np.exp(-values) if measure == HAZARD else values
            return survival if kind == "survival" else 1 - survival
        hazard = values if measure == HAZARD else -np.log(values)
        shown = np.log(hazard) if kind == "log-log" else hazard
    return np.where(np.isfinite(shown), shown, np.nan)


def visible_rows(steps: Steps, log_time: bool, window: tuple[float, float]) -> Array:
    """All rows of a short curve. Of a long one, those on both sides of each visible change."""
    n, time = steps.time.size, steps.time
    if n <= 4 * _RESOLUTION:
        return np.arange(n)
    first, spaced = time[1] if time[0] == 0 else time[0], np.geomspace if log_time else np.linspace
    height = np.abs(steps.estimate - steps.estimate[0])  # rises, for a hazard or a survival curve
    ends = np.geomspace(1, n, _RESOLUTION // 4).astype(np.int64)  # where log scales move fastest
    found: list[Array] = [ends, n - ends]
    for lo, hi in {(first, time[-1]), tuple(np.clip(window, first, time[-1]))}:
        along = np.searchsorted(time, np.asarray(spaced(lo, hi, _RESOLUTION))).clip(0, n - 1)
        levels = np.linspace(height[along[0]], height[along[-1]], _RESOLUTION)
        found += [along, np.searchsorted(height, levels)]
    rows = np.concatenate(found)
    return np.unique(np.concatenate([rows - 1, rows]).clip(0, n - 1))
