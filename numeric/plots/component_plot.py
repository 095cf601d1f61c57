"""Variance components with their intervals."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from derive.display.plots.canvas import COLOURS, FAINT, INK, MUTED, canvas, describe, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# On few df an upper limit is hundreds of times its estimate. Past this multiple of the largest, it becomes an arrow.
_REACH = 4


def plot_components(
    components: Mapping[str, tuple[float, float, float]], method: str, level: float = 0.95, ax: "Axes | None" = None
) -> "Figure":
    """A bar for each component's (estimate, low, high). A negative estimate has its own colour."""
    figure, (axes,) = canvas(ax, (6.4, min(1.3 + 0.45 * len(components), 12)))
    estimates, low, high = np.array(list(components.values()), float).T
    rows = np.arange(len(estimates))
    reach = _REACH * np.abs(np.nan_to_num(estimates)).max() or np.inf
    colours = np.where(estimates < 0, COLOURS[1], COLOURS[0])
    axes.barh(rows, np.nan_to_num(estimates), height=0.55, color=colours, alpha=0.75)
    axes.hlines(rows, np.clip(low, -reach, reach), np.clip(high, -reach, reach), color=INK, linewidth=1.2)
    for ends, arrow in ((low, "<"), (high, ">")):
        for row, end in zip(rows, ends, strict=True):
            is_cut = abs(end) > reach
            axes.plot(np.clip(end, -reach, reach), row, marker=arrow if is_cut else "|", color=INK, markersize=6)
            if is_cut:
                axes.text(np.sign(end) * reach, row - 0.14, _number(end), size=8, color=MUTED, ha="center")
    for row, estimate in zip(rows, estimates, strict=True):
        text = "not estimable" if np.isnan(estimate) else _number(estimate)
        axes.text(1.02, row, text, transform=axes.get_yaxis_transform(), size=9, color=INK, va="center")
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(axis="x", color=FAINT)
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)
    name_ticks(axes.yaxis, list(components))
    intervals = "" if np.isnan(high).all() else f", with {100 * level:g}% intervals"
    describe(axes, f"Variance components ({method}){intervals}", "variance")
    return figure


def _number(value: float) -> str:
    return f"{value:.4g}".replace("-", "−")
