"""The name, colour and dashes of each curve."""

from typing import Any

from fastsurv._errors import InputError, optional
from fastsurv._plots.drawing import Drawing, Steps
from fastsurv._plots.options import Look
from fastsurv._plots.style import COLOURS, MARKERS, dash_of
from fastsurv._results import format_value
from fastsurv._types import Label


class Naming:
    """A *key* is what a colour stands for: a group, with its stratum unless that has a panel.

    With several causes too, dashes tell those apart, and markers the groups. With one group, the
    causes are the keys.
    """

    def __init__(
        self, drawing: Drawing, look: Look, n_earlier: int, is_piled: bool = False
    ) -> None:
        self.drawing, self.n_earlier, self.is_piled = drawing, n_earlier, is_piled
        self.has_pairs = bool(drawing.strata) and not look.panels
        self.groups = list(dict.fromkeys(map(self.group_of, drawing.curves)))
        self.is_crossed = len(self.groups) > 1 and len(drawing.causes) > 1 and not is_piled
        self.by_cause = is_piled or (len(drawing.causes) > 1 and not self.is_crossed)
        self.keys = list(drawing.causes) if self.by_cause else self.groups
        plain = [own.group for own in drawing.curves]
        others = [*self.groups, *plain, *drawing.strata.values(), *drawing.causes]
        self.labels = look.each("labels", self.keys, others)
        self.colours = look.each("colors", self.keys, [] if self.by_cause else plain)
        dashed = list(drawing.causes) if self.is_crossed else self.keys
        self.dashes = look.each("linestyles", dashed, [] if drawing.causes[1:] else plain)
        line = optional("matplotlib.lines", "plot").Line2D
        for option, given in (("color", self.colours), ("linestyle", self.dashes)):
            for own in given.values():
                try:
                    line([], [], **{option: own})
                except (ValueError, TypeError):
                    raise InputError(f"{own!r} is not a {option} that matplotlib knows") from None

    def group_of(self, steps: Steps) -> Label:
        return (steps.group, self.drawing.strata[steps.stratum]) if self.has_pairs else steps.group

    def name(self, label: Label) -> str:
        """As the caller renamed it, whole or part by part."""
        if label in self.labels or not isinstance(label, tuple):
            return format_value(self.labels.get(label, label))
        is_ungrouped = self.has_pairs and all(own.group == "all" for own in self.drawing.curves)
        return ", ".join(map(self.name, label[1:] if is_ungrouped and label[0] == "all" else label))

    def cause_name(self, i: int) -> str:
        """A number that names a group too is the group's in ``labels``."""
        cause = self.drawing.causes[i]
        is_group = not self.by_cause and any(own.group == cause for own in self.drawing.curves)
        if isinstance(cause, str) or (cause in self.labels and not is_group):
            return self.name(cause)
        return f"cause {format_value(cause)}"

    def label(self, steps: Steps) -> str:
        if self.by_cause:
            return self.cause_name(steps.cause)
        name = self.name(self.group_of(steps))
        return f"{name}, {self.cause_name(steps.cause)}" if self.is_crossed else name

    def style(self, steps: Steps) -> dict[str, Any]:
        key = self.drawing.causes[steps.cause] if self.by_cause else self.group_of(steps)
        i = self.n_earlier + self.keys.index(key)
        fallback = key if self.by_cause else steps.group
        colour = self.colours.get(key, self.colours.get(fallback, COLOURS[i % len(COLOURS)]))
        style = {"color": colour, "linewidth": 1.5}
        if self.is_piled:
            return style | {"linewidth": 6, "solid_capstyle": "butt"}
        if not self.is_crossed:
            dash = self.dashes.get(key, self.dashes.get(fallback, dash_of(i)))
            return style | {"linestyle": dash}
        dash = self.dashes.get(self.drawing.causes[steps.cause], dash_of(steps.cause))
        marks = {"marker": MARKERS[i % len(MARKERS)], "markersize": 4}
        return style | marks | {"linestyle": dash, "markevery": (0.05 + 0.02 * (i % 8), 0.2)}
