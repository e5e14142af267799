"""What an Axes of curves remembers, and the table of counts that it draws below them.

The table is laid out whenever it is drawn, so it follows the ticks, the limits and the size of the
figure. A second plot on the Axes finds the board and adds to it. This module needs matplotlib.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import Locator
from matplotlib.transforms import Bbox, IdentityTransform

from fastsurv._digits import amount
from fastsurv._plots.clock import Clock, multiples, round_step
from fastsurv._plots.options import MOST_TICKS
from fastsurv._plots.style import PLAIN_TEXT, font_size, label_text
from fastsurv._types import Array

HEADINGS = {"at_risk": "Number at risk", "events": "Events", "censored": "Censored"}
_LINE, _GAP, _DIGIT, _KEY = 1.25, 0.25, 0.62, 2.6  # in font sizes
_MOST_STEPS = 8


class Row(NamedTuple):
    name: str
    key: dict[str, Any] | None  # the style of its line
    read: Callable[[Array], Array]
    clock: Clock
    start: float  # in the data's unit

    def texts(self, ticks: Array) -> list[str]:
        times = self.clock.to_own(ticks)
        pairs = zip(times, self.read(times.clip(self.start)), strict=True)
        return [amount(n) if time >= self.start * (1 - 1e-12) else "" for time, n in pairs]


class Board(Artist):
    def __init__(self, ax: Any, kind: str, clock: Clock) -> None:
        super().__init__()
        self.kind, self.clock, self.size = kind, clock, font_size()
        self.blocks: dict[str, list[Row]] = {}
        self.lines: list[Any] = []  # for the legend
        self.keyed: set[str] = set()  # the names that the table shows with their lines
        self.notes: list[str] = []
        self.note_box: Any = None
        self.n_colours, self.digits, self.is_percent = 0, 1, False
        self.xlim: list[float | None] = [None, None]  # as they were chosen
        self.ylim: list[float | None] = [None, None]
        self.longest = self.highest = 0.0
        self.legend: bool | str = True
        self.owns_figure, self.slot = False, ax.get_position()
        self.headroom, self.grown = 0.0, np.zeros(2)  # in points: for a legend above; the figure
        self._parts: list[Any] = []
        self.set_clip_on(False)
        ax.add_artist(self)

    @classmethod
    def on(cls, ax: Any) -> "Board | None":
        return next((own for own in ax.artists if isinstance(own, cls)), None)

    def add(self, heading: str, row: Row, digits: int) -> None:
        self.blocks.setdefault(heading, []).append(row._replace(name=label_text(row.name, 30, 2)))
        self.keyed.add(row.name)
        self.digits = max(self.digits, digits)

    @property
    def extent(self) -> tuple[float, float]:
        """About how far the table reaches to the left of the Axes and down, in points."""
        names = [row.name for rows in self.blocks.values() for row in rows]
        lines = sum(name.count("\n") + 1 + _GAP for name in names) + 1.6 * len(self.blocks)
        widest = max((len(line) for name in names for line in name.split("\n")), default=0)
        across = _DIGIT * (widest + self.digits / 2) + _KEY + 2
        return across * self.size * bool(names), lines * _LINE * self.size

    def get_children(self) -> list[Any]:
        return self._parts

    def draw(self, renderer: Any) -> None:
        if self.get_visible():
            for part in self._laid_out(renderer):
                part.draw(renderer)
        self.stale = False

    def get_window_extent(self, renderer: Any = None) -> Any:
        boxes = [part.get_window_extent(renderer) for part in self._laid_out(renderer)]
        return Bbox.union(boxes) if boxes else self.axes.bbox

    def _laid_out(self, renderer: Any) -> list[Any]:
        ax, em = self.axes, self.size * self.figure.dpi / 72
        self._parts = []
        if not self.blocks:
            return self._parts
        ticks, places = self._columns(em)
        cells = {name: [row.texts(ticks) for row in rows] for name, rows in self.blocks.items()}
        first = max((len(row[0]) for rows in cells.values() for row in rows if row), default=0)
        right = min([ax.bbox.x0, *(places[:1] - _DIGIT * em * first / 2)]) - 0.7 * em
        below = ax.xaxis.get_tightbbox(renderer)
        y, headings = min(ax.bbox.y0, below.y0 if below else np.inf), []
        for heading, rows in self.blocks.items():
            y -= 0.35 * _LINE * em
            headings.append(self._text(right, y, heading, "left", weight="bold"))
            y -= (1 + _GAP) * _LINE * em
            for row, texts in zip(rows, cells[heading], strict=True):
                if row.name:
                    self._text(right - (_KEY + 0.4) * em * bool(row.key), y, row.name, "right")
                if row.key:
                    ends = np.array([right - _KEY * em, right - _KEY * em / 2, right])
                    self._keep(Line2D(ends, [y - 0.5 * em] * 3, **row.key | {"markevery": [1]}))
                for x, text in zip(places, texts, strict=True):
                    self._text(x, y, text, "center")
                y -= (row.name.count("\n") + 1 + _GAP) * _LINE * em
        left = min(part.get_window_extent(renderer).x0 for part in self._parts)
        for own in headings:
            own.set_x(left)
        return self._parts

    def _columns(self, em: float) -> tuple[Array, Array]:
        """The ticks in view and where they are, less any whose numbers would overprint."""
        ax, ticks = self.axes, np.sort(self.axes.get_xticks())
        locator, room = ax.xaxis.get_major_locator(), _DIGIT * em * (self.digits + 0.5)

        def placed(times: Array) -> Array:
            return ax.get_xaxis_transform().transform(np.c_[times, np.zeros(times.size)])[:, 0]

        row = next(iter(self.blocks.values()))[0]
        if row.start and isinstance(locator, RoundTicks) and not locator.step:
            start = np.array([row.clock.to_shown(row.start)])  # a landmark has a column of its own
            ticks = ticks[ticks >= start]
            if not ticks.size or placed(ticks)[0] - placed(start)[0] > em / 2:
                ticks = np.append(start, ticks)
        places = placed(ticks)
        kept: list[int] = []
        for i in np.flatnonzero((places > ax.bbox.x0 - 0.01) & (places < ax.bbox.x1 + 0.01)):
            if not kept or abs(places[i] - places[kept[-1]]) > room:
                kept.append(int(i))
        return ticks[kept], places[kept]

    def _text(self, x: float, y: float, text: str, side: str, **style: Any) -> Any:
        style |= {"ha": side, "va": "top", "fontsize": self.size, **PLAIN_TEXT}
        return self._keep(Text(x, y, text, **style))

    def _keep(self, part: Any) -> Any:
        part.set(transform=IdentityTransform(), figure=self.figure, clip_on=False)
        self._parts.append(part)
        return part


class RoundTicks(Locator):
    """Multiples of a step: the one given, or a round one that leaves room for the table."""

    def __init__(self, board: Board, step: float | None) -> None:
        self.board, self.step = board, step

    def __call__(self) -> Array:
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Array:
        board, (left, right) = self.board, sorted((vmin, vmax))
        if self.step and right - left < MOST_TICKS * self.step:
            return multiples(self.step, left, right)
        width = board.axes.bbox.width * 72 / board.figure.dpi
        digits = max(board.digits, len(f"{right:.0f}"))
        steps = np.clip(width / (_DIGIT * board.size * (digits + 2)), 2, _MOST_STEPS)
        return multiples(round_step((right - left) / steps / 1.05, board.clock.name), left, right)
