"""The way in to the plots of curves, which imports matplotlib only when one is drawn."""

from typing import Any

from fastsurv._errors import optional
from fastsurv._plots.drawing import Drawing
from fastsurv._plots.options import Look


def show(drawing: Drawing, kind: str, look: Look, ax: Any) -> Any:
    optional("matplotlib", "plot")
    from fastsurv._plots.curves import plot_curves
    from fastsurv._plots.stacked import plot_stacked

    if kind == "stacked":
        return plot_stacked(drawing, look, ax)
    return plot_curves(drawing, kind, look, ax)
