"""The incidences of the causes piled up, in a panel for each group. This needs matplotlib."""

from typing import Any

import numpy as np

from fastsurv._errors import InputError
from fastsurv._plots.curves import add_rows, shade, visible_rows
from fastsurv._plots.drawing import Drawing
from fastsurv._plots.frame import add_legend, board_of, clock_for, make_room, set_limits
from fastsurv._plots.naming import Naming
from fastsurv._plots.options import Look
from fastsurv._plots.style import MAX_CURVES, PLAIN_TEXT, label_text, new_panels

_HATCHES = ("", "///", "...", "\\\\\\", "xxx", "---", "|||")  # one fewer than the colours


def plot_stacked(drawing: Drawing, look: Look, ax: Any) -> Any:
    for name in ("pvalue", "hazard_ratio", "median", "linestyles"):
        if (given := getattr(look, name)) is not None and given is not False:
            raise InputError(f'{name} is for curves, so it needs kind="curves"')
    if look.panels:
        raise InputError('each group has a panel already; for strata, panels needs kind="curves"')
    if len(drawing.causes) > MAX_CURVES:
        raise InputError(f"more than {MAX_CURVES} causes cannot be told apart; choose with cause")
    clock = clock_for(drawing, look, "failure", ax)
    naming = Naming(drawing, look, 0, is_piled=True)
    width, height = (4.6, 3.5) if len(naming.groups) > 1 else (6.8, 4)
    panels = new_panels(ax, len(naming.groups), width, height, "group")
    boards = [board_of(own, "failure", clock, look, drawing, ax is None) for own in panels]
    end = clock.to_shown(max(steps.time[-1] for steps in drawing.curves))
    window = clock.to_own([max(look.xlim[0] or 0, 0), look.xlim[1] or end])
    for board, group in zip(boards, naming.groups, strict=True):
        each = [own for own in drawing.curves if naming.group_of(own) == group]
        shown = (own.time[visible_rows(own, False, window)] for own in each)
        time = np.unique(np.concatenate([[drawing.start], *shown]))
        # The last step has no width of its own, but it may be the largest.
        x, below = (
            np.append(x := clock.to_shown(time), x[-1] + 0.005 * end),
            np.zeros(time.size + 1),
        )
        for steps in each:
            passed = np.searchsorted(steps.time, time, "right")
            above = below + np.append(steps.estimate[passed - 1] * (passed > 0), 0)
            style = {"facecolor": naming.style(steps)["color"], "edgecolor": "white"}
            style |= {"hatch": _HATCHES[steps.cause % len(_HATCHES)], "label": naming.label(steps)}
            board.lines.insert(0, shade(board.axes, x, below, above, **style))
            below = above
        add_rows(board, drawing, each, look, clock, naming)
        board.longest, board.highest = max(board.longest, end), 1 / 1.02
        set_limits(board)
        is_first, is_alone = board is boards[0], len(boards) == 1
        board.notes += [str(look.note)] * (is_first and look.note is not None)
        if board.legend is True and len(each) < 5:
            board.legend = "upper left"
        title = None if group == "all" else label_text(naming.name(group), 40, 2)
        add_legend(board, (is_alone and look.title) or title, is_first)
    if look.title and len(panels) > 1:
        panels[0].figure.suptitle(look.title, **PLAIN_TEXT)
    make_room(boards)
    return panels if len(panels) > 1 else panels[0]
