"""A plot as the bytes of a file."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from fastsurv._errors import optional
from fastsurv._plots.style import DETACHED


def picture(draw: Callable[[], Any], kind: str, style: str | None = None) -> bytes:
    """``style`` names one of matplotlib's, in place of the user's own settings."""
    styles, image, token = optional("matplotlib.style", "plot"), io.BytesIO(), DETACHED.set(True)
    settings = {"svg.fonttype": "none", "svg.hashsalt": "fastsurv"}  # the same bytes each time
    try:
        with styles.context([style or {}, settings]), warnings.catch_warnings():
            if kind == "svg":  # its text is set by the viewer, which has more fonts
                warnings.filterwarnings("ignore", "Glyph")
            drawn = draw()
            figure = (drawn[0] if isinstance(drawn, list) else drawn).figure
            undated = {"Date": None} if kind == "svg" else None
            figure.savefig(image, format=kind, dpi=200, metadata=undated)
    finally:
        DETACHED.reset(token)
    return image.getvalue()
