"""Residuals against fitted values, and against normal quantiles."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from derive.display.plots.canvas import COLOURS, FAINT, MUTED, canvas, describe, label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_QUANTILES = 4_000


def plot_residuals(fitted: ArrayLike, residuals: ArrayLike, response: str, ax: "Axes | None" = None) -> "Figure":
    """Both panels, or the first alone if `ax` is one Axes."""
    figure, panels = canvas(ax, (4.2, 3.6), panels=2)
    fitted, residuals = np.asarray(fitted, float), np.asarray(residuals, float)
    ordered = np.sort(residuals[~np.isnan(residuals)])
    count = len(ordered)
    is_dense = count > 1_000
    dots = {"ms": 2.5 if is_dense else 5, "alpha": 0.35 if is_dense else 0.75, "color": COLOURS[0], "mew": 0}

    panels[0].plot(fitted, residuals, "o", rasterized=is_dense, **dots)
    panels[0].axhline(0, color=MUTED, linewidth=0.8)
    describe(panels[0], "Residuals", f"fitted {label(response)}", "residual")
    for axes in panels[1:]:
        # Between the tails, the points of a large sample merge into a line that a share of them draws as well.
        ranks = np.arange(count)
        ranks = ranks[
            (np.minimum(ranks, ranks[::-1]) < _MOST_QUANTILES) | (ranks % (count // _MOST_QUANTILES + 1) == 0)
        ]
        quantiles = ndtri((ranks + 0.625) / (count + 0.25))
        axes.plot(quantiles, ordered.mean() + ordered.std() * quantiles, color=MUTED, linewidth=0.8)
        axes.plot(quantiles, ordered[ranks], "o", rasterized=is_dense, **dots)
        describe(axes, "Normal plot", "normal quantile", "residual")
    for axes in panels:
        axes.grid(color=FAINT)
    return figure
