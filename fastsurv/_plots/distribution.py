"""The distribution of a resampled statistic, with the observed value marked."""

from typing import Any

import numpy as np

from fastsurv._plots.style import COLOURS, PLAIN_TEXT, label_text, new_axes
from fastsurv._types import Array


def plot_distribution(
    draws: Array, observed: Any, name: str, title: str, ax: Any, limits: Any = ()
) -> Any:
    ax = new_axes(ax, 6.5, 4)
    draws = draws[np.isfinite(draws)]
    bins = int(np.clip(np.sqrt(draws.size), 10, 60))
    ax.hist(draws, bins=bins, color=COLOURS[0], alpha=0.6)
    ax.axvline(observed, color=COLOURS[1], linewidth=2, label=f"observed {observed:.4g}")
    for i, limit in enumerate(limits):
        ax.axvline(limit, color="black", linestyle=":", label=None if i else "confidence limits")
    ax.set_xlabel(label_text(name, 70, 2), **PLAIN_TEXT)
    ax.set_ylabel("Draws")
    ax.set_title(title, fontsize=10, **PLAIN_TEXT)
    ax.legend(frameon=False)
    return ax
