"""What surrounds the curves: the axes, the legend, and room for the table."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, LogLocator

from fastsurv._errors import InputError, check_choice, warn
from fastsurv._plots.board import Board, RoundTicks
from fastsurv._plots.clock import Clock
from fastsurv._plots.drawing import Drawing
from fastsurv._plots.options import MOST_TICKS, Look
from fastsurv._plots.style import PLAIN_TEXT, label_text

_PROBABILITIES = ("survival", "failure")
_TITLES = {
    "survival": "Survival probability",
    "failure": "Probability of the event",
    "cumulative-hazard": "Cumulative hazard",
    "log-log": "log(−log survival)",
}
_INSIDE = 4  # curves, past which the legend goes above them
_MOST_LINES = 4  # of a legend above, or twice that inside; past them the table serves as one
_MARGIN = 50  # the points that the y axis takes in any case


def clock_for(drawing: Drawing, look: Look, kind: str, ax: Any) -> Clock:
    """Before anything is drawn: check that the options fit, and the Axes if it is in use."""
    if look.percent and kind not in _PROBABILITIES:
        raise InputError(f"percent needs a probability, which {kind!r} is not")
    if isinstance(look.legend, str):
        check_choice("legend", look.legend, ("above", *Legend.codes))
    if kind == "log-log" and any(own is not None and own <= 0 for own in look.xlim):
        raise InputError("on a log scale, xlim must be above 0")
    if look.xlim[1] is not None and look.xlim[1] <= (look.xlim[0] or 0):
        raise InputError(f"xlim must end above 0, not at {look.xlim[1]!r}")
    if kind != "log-log" and look.ylim[1] is not None and look.ylim[1] <= (look.ylim[0] or 0):
        raise InputError(f"ylim must end above 0, not at {look.ylim[1]!r}")
    if ax is not None and not (np.size(ax) and all(isinstance(own, Axes) for own in np.ravel(ax))):
        raise InputError(f"ax must be matplotlib's Axes, not {type(ax).__name__}")
    board, wanted = None if ax is None else Board.on(np.ravel(ax)[0]), look.display_unit
    if board and board.kind != kind and look.ylabel is None:
        warn(f"this Axes is labelled for {board.kind!r}, and now shows {kind!r} too; give ylabel")
    if board and board.clock.name:
        if wanted not in (None, board.clock.name):
            raise InputError(
                f"this Axes shows {board.clock.name}, so display_unit cannot be {wanted}"
            )
        if drawing.unit is not None or drawing.time_unit:
            wanted = board.clock.name
        elif wanted is None:
            warn(f"these times are taken for {board.clock.name}, like the Axes'; give time_unit")
    longest = max(steps.time[-1] for steps in drawing.curves)
    clock = Clock.of(drawing.unit, drawing.time_unit, longest, wanted)
    span = (look.xlim[1] or clock.to_shown(longest)) - (look.xlim[0] or 0)
    if isinstance(look.ticks, float) and 1.02 * span >= MOST_TICKS * look.ticks:
        raise InputError(
            f"a step of {look.ticks:g} gives over {MOST_TICKS} ticks; ticks are in the unit that "
            "is shown, which display_unit sets"
        )
    return clock


def board_of(
    ax: Any, kind: str, clock: Clock, look: Look, drawing: Drawing, is_ours: bool
) -> Board:
    """With the axes named and their ticks set. An earlier plot's choices stand until changed."""
    board, is_log = Board.on(ax), kind == "log-log"
    if is_new := board is None:
        board = Board(ax, kind, clock)
        board.owns_figure = is_ours
        if is_log:
            ax.set_xscale("log")
            ax.xaxis.set_minor_formatter("")
        ax.xaxis.set_major_formatter("{x:,.10g}")
        ax.set_xlabel(clock.title + ", log scale" * is_log)
    assert board is not None
    if isinstance(look.ticks, list):
        ax.xaxis.set_major_locator(FixedLocator(look.ticks))
    elif look.ticks or (is_new and not is_log):
        ax.xaxis.set_major_locator(RoundTicks(board, look.ticks))
    if is_new or look.percent > board.is_percent:
        title, board.is_percent = drawing.titles.get(kind, _TITLES[kind]), look.percent
        if look.percent:
            ax.yaxis.set_major_formatter(_percent)
            title = title.replace("Survival probability", "Survival") + " (%)"
        ax.set_ylabel(title, **PLAIN_TEXT)
    for name in ("xlabel", "ylabel"):
        if (text := getattr(look, name)) is not None:
            getattr(ax, f"set_{name}")(str(text), **PLAIN_TEXT)
    for i in (0, 1):
        x, y = look.xlim[i], look.ylim[i]
        board.xlim[i] = board.xlim[i] if x is None else x
        board.ylim[i] = board.ylim[i] if y is None else y / (100 if board.is_percent else 1)
    if isinstance(look.ticks, list):
        board.longest = max(board.longest, look.ticks[-1])
    board.legend = board.legend if look.legend is True else look.legend
    return board


def _percent(share: float, _: int) -> str:
    return f"{100 * share:.6g}"


def set_limits(board: Board) -> None:
    ax, (left, right), (bottom, top) = board.axes, board.xlim, board.ylim
    if board.kind == "log-log":
        ax.autoscale()
        ax.set(xlim=(left, right), ylim=(bottom, top))
        if isinstance(locator := ax.xaxis.get_major_locator(), LogLocator):
            locator.set_params(subs=(1, 2, 5) if np.divide(*ax.get_xlim()) > 1 / 300 else (1,))
        return
    if right is None:
        right = max(1.02 * board.longest, 1.5 * (left or 0)) or 1
    if top is None:
        top = 1.02 * max(board.highest, board.kind == "survival", 1.5 * (bottom or 0)) or 1
    ax.set(xlim=(left or 0, right), ylim=(bottom or 0, top))


def add_legend(board: Board, title: str | None, shows_curves: bool = True) -> None:
    """Notes are among its entries, where they keep clear of the curves."""
    ax, lines = board.axes, board.lines * (shows_curves and bool(board.legend))
    if board.note_box:
        board.note_box.remove()
    lines = lines if len(lines) > 1 or board.notes else []
    notes, place = board.notes, board.legend if isinstance(board.legend, str) else "best"
    is_above = place == "above" or (board.legend is True and len(lines) > _INSIDE)
    texts = [*(label_text(own.get_label(), 40, 2) for own in lines), *notes]
    n_lines = _above(board, lines)[1] if is_above else sum(own.count("\n") + 1 for own in texts)
    if board.legend is True and n_lines > _MOST_LINES * (1 if is_above else 2):
        lines = [own for own in lines if own.get_label() not in board.keyed]
    names = [label_text(line.get_label(), 40, 2) for line in lines]
    blanks, board.note_box, pad = [Line2D([], [], linestyle="") for _ in notes], None, None
    if lines and is_above:
        across, n_lines = _above(board, lines)
        above: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
        _legend(board, lines, names, ncols=across, columnspacing=1.2, **above)
        pad = board.size * (1.45 * n_lines + 1.5)
        if notes:
            board.note_box = _legend(board, blanks, notes, is_second=True, handlelength=0)
    elif lines or notes:
        place = "best" if is_above else place
        _legend(board, lines + blanks, names + notes, loc=place, handlelength=3 * bool(lines))
    elif ax.get_legend() and board.legend and len(board.lines) > 1:  # an earlier plot's
        ax.get_legend().remove()
    if title := title or ax.get_title():
        ax.set_title(title, pad=pad, **PLAIN_TEXT)
    board.headroom = pad or 0


def _above(board: Board, lines: list[Any]) -> tuple[int, int]:
    """The columns and the lines of text of a legend that is no wider than the Axes."""
    names = [label_text(line.get_label(), 40, 2).split("\n") for line in lines] or [[""]]
    width = board.slot.width * board.figure.bbox.width * 72 / board.figure.dpi
    width -= 0 if board.owns_figure else max(board.extent[0] - _MARGIN, 0)
    column = board.size * (0.55 * max(len(line) for name in names for line in name) + 5)
    down = -(-len(names) // int(np.clip(width / column, 1, len(names))))
    return -(-len(names) // down), down * max(map(len, names))


def _legend(
    board: Board, lines: list[Any], texts: list[str], is_second: bool = False, **style: Any
) -> Any:
    style = {"frameon": False, "fontsize": board.size, "handlelength": 3, "loc": "best"} | style
    ax, stand_ins = board.axes, ["-"] * len(lines)  # matplotlib drops those that start with _
    if is_second:
        legend = ax.add_artist(Legend(ax, lines, stand_ins, labelspacing=0.3, **style))
    else:
        legend = ax.legend(lines, stand_ins, labelspacing=0.3, **style)
    for own, text in zip(legend.get_texts(), texts, strict=True):
        own.set(text=text, **PLAIN_TEXT)
    return legend


def make_room(boards: list[Board]) -> None:
    """Our own figure grows. In the caller's, with no layout engine, the Axes gives way."""
    first, figure = boards[0], boards[0].figure
    if first.owns_figure:
        down, across = first.axes.get_subplotspec().get_geometry()[:2]
        wide = max(max(own.extent[0] for own in boards) - _MARGIN, 0)
        high = max(own.extent[1] + own.headroom for own in boards)
        figure.set_size_inches(
            figure.get_size_inches() + np.array([across, down]) * ([wide, high] - first.grown) / 72
        )
        first.grown = np.array([wide, high])
    elif figure.figure.get_layout_engine() is None:
        for board in (own for own in boards if own.blocks or own.headroom):
            slot, (wide, high) = board.slot, board.extent
            points = figure.bbox.size * 72 / figure.dpi
            left = min(max(wide - _MARGIN, 0) / points[0], 0.4 * slot.width)
            low = min((high + 5 * bool(high)) / points[1], 0.55 * slot.height)
            top = min(max(board.headroom - 15, 0) / points[1], 0.2 * slot.height)
            board.axes.set_position(
                [slot.x0 + left, slot.y0 + low, slot.width - left, slot.height - low - top]
            )
            board.axes.set_in_layout(True)  # so that a later tight_layout still counts it
