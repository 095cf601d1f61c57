"""LS-means with their intervals: one factor's, or an interaction's."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from derive.base.errors import InputError
from derive.display.plots.canvas import COLOURS, FAINT, MARKERS, MUTED, add_legend, canvas, describe, label, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_LINES = 30


def plot_means(
    factors: Sequence[str],
    means: Mapping[tuple[Hashable, ...], tuple[float, float, float]],
    response: str,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Figure":
    """Each cell's (estimate, low, high). The first factor runs across, and the others' levels make the lines."""
    places = {name: place for place, name in enumerate(dict.fromkeys(cell[0] for cell in means))}
    lines = list(dict.fromkeys(cell[1:] for cell in means))
    others = ":".join(factors[1:])
    if len(lines) > MAX_LINES:
        raise InputError(
            f"This plot would have a line for each of the {len(lines):,} levels of {others}, and the limit is "
            f"{MAX_LINES}. Write the factor with most levels first, or plot a term with fewer."
        )
    figure, (axes,) = canvas(ax, (min(4 + 0.25 * len(places), 10) + 1.2 * bool(others), 3.8))
    spread = min(0.08 * (len(lines) - 1), 0.5)
    is_crowded = len(places) > 40
    handles = []
    for index, (line, shift) in enumerate(zip(lines, np.linspace(-spread / 2, spread / 2, len(lines)), strict=True)):
        estimates, low, high = np.array([means.get((name, *line), (np.nan,) * 3) for name in places], float).T
        across, colour = np.arange(len(places)) + shift, COLOURS[index % len(COLOURS)]
        axes.vlines(across, low, high, color=colour, linewidth=0.7 if is_crowded else 1.6, alpha=0.55)
        style = {"marker": MARKERS[index % len(MARKERS)], "markersize": 3 if is_crowded else 7, "mec": "white"}
        handles += axes.plot(across, estimates, color=colour, linestyle="-" if others else "", mew=0.6, **style)
        lacking = [places[name] for name in places if np.isnan(means.get((name, *line), (0,))[0])]
        for place in [] if is_crowded else lacking:
            where = {"transform": axes.get_xaxis_transform(), "rotation": 90, "ha": "center", "va": "bottom"}
            axes.text(place + shift, 0.03, "not estimable", size=8, color=colour if others else MUTED, **where)
    axes.set_xlim(-0.5, len(places) - 0.5)
    axes.grid(axis="y", color=FAINT)
    name_ticks(axes.xaxis, list(places))
    describe(axes, f"LS-means with {100 * level:g}% intervals", label(factors[0]), label(response))
    if others:
        names = [label(", ".join(map(str, line))) for line in lines]
        columns = -(-len(lines) // 15)
        add_legend(axes, handles, names, label(others), loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    return figure
