"""Residuals against fitted values, and against normal quantiles."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from derive.plots.canvas import COLOURS, FAINT, MUTED, canvas, describe, label

_MOST_POINTS = 20_000
_KEPT_EXTREMES = 500


def plot_residuals(fitted: ArrayLike, residuals: ArrayLike, response: str, ax: Any = None) -> Any:
    """Both panels, or the first alone if `ax` is one Axes. Of very many points, the extremes and a share are drawn."""
    figure, panels = canvas(ax, (4.2, 3.6), panels=2)
    fitted, residuals = np.asarray(fitted, float), np.asarray(residuals, float)
    order = np.argsort(residuals)[: np.count_nonzero(~np.isnan(residuals))]
    count = len(order)
    ranks = np.arange(count)
    if count > _MOST_POINTS:
        is_extreme = np.minimum(ranks, ranks[::-1]) < _KEPT_EXTREMES
        ranks = ranks[is_extreme | (ranks % -(-count // _MOST_POINTS) == 0)]
    shown = order[ranks]
    is_dense = count > 1_000
    dots = {"s": 5 if is_dense else 24, "alpha": 0.4 if is_dense else 0.75, "color": COLOURS[0], "linewidths": 0}
    share = f" ({len(shown):,} of {count:,})" if len(shown) < count else ""

    panels[0].axhline(0, color=MUTED, linewidth=0.8)
    panels[0].scatter(fitted[shown], residuals[shown], rasterized=is_dense, **dots)
    describe(panels[0], f"Residuals{share}", f"fitted {label(response)}", "residual")
    for axes in panels[1:]:
        # Blom's plotting positions.
        quantiles = ndtri((ranks + 0.625) / (count + 0.25))
        axes.plot(quantiles, residuals[order].mean() + residuals[order].std() * quantiles, color=MUTED, linewidth=0.8)
        axes.scatter(quantiles, residuals[shown], rasterized=is_dense, **dots)
        describe(axes, "Normal plot", "normal quantile", "residual")
    for axes in panels:
        axes.grid(color=FAINT)
    return figure
