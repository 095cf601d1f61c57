"""Each method's efficiency against a variance ratio."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from derive.display.plots.canvas import COLOURS, FAINT, INK, MUTED, add_legend, canvas, describe, label
from numeric.floats.matrix import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A method looks the same in every plot. Methods often coincide, so the first is broad and later ones dashed.
_STYLES = {
    "type1": (5, "-"),
    "type2": (0, (0, (6, 2))),
    "type3": (2, "-"),
    "henderson1": (4, "-"),
    "unweighted": (1, (0, (3, 2))),
    "unweighted-approx": (3, (0, (1, 1.2))),
    "henderson2": (4, (0, (6, 2))),
    "koch": (7, (0, (3, 2))),
    "unweighted-scaled": (8, (0, (6, 2, 1, 2))),
    "mivque0": (9, (0, (6, 2, 1, 2))),
    "minque": (6, (0, (6, 2, 1, 2))),
    "reml": (8, "o"),
    "ml": (7, "s"),
}
_MARKED_POINTS = 8


@dataclass(frozen=True)
class Panel:
    """One component's `curves` over the `ratios` of `against` to the residual.

    `simulated` holds each simulated method's ratios, efficiencies and standard errors. `given` is a ratio to mark.
    """

    component: str
    against: str
    ratios: Floats
    curves: Mapping[str, Floats]
    simulated: Mapping[str, tuple[Floats, Floats, Floats]]
    given: float = 0
    held: str = ""


def plot_efficiency(panels: Sequence[Panel], ax: "Axes | None" = None) -> "Figure":
    """A panel for each component, or for as many as `ax` has room for."""
    size = (6.4, 3.6) if len(panels) == 1 else (3.9, 3.3)
    figure, all_axes = canvas(ax, size, len(panels), 2 if len(panels) == 4 else 3)
    handles: dict[str, object] = {}
    for axes, panel in zip(all_axes, panels, strict=False):
        handles |= _draw(axes, panel)
    drawn, names = list(handles.values()), list(handles)
    if ax is not None:
        add_legend(all_axes[-1], drawn, names, handlelength=3)
    elif len(panels) == 1:
        add_legend(all_axes[0], drawn, names, loc="upper left", bbox_to_anchor=(1, 1), handlelength=3)
    else:
        columns = min(len(names), 5 if len(panels) in (2, 4) else 7)
        add_legend(figure, drawn, names, loc="outside lower center", ncols=columns, handlelength=3)
    return figure


def _draw(axes: "Axes", panel: Panel) -> dict[str, object]:
    handles: dict[str, object] = {}
    axes.axhline(1, color=INK, linewidth=0.7)
    if panel.given:
        axes.axvline(panel.given, color=MUTED, linewidth=0.8, linestyle=":")
    order = np.argsort(panel.ratios)
    marker = "." if len(order) <= _MARKED_POINTS else ""
    for method, values in panel.curves.items():
        colour, dashes = _STYLES.get(method, (8, "-"))
        style: dict[str, Any] = {
            "color": COLOURS[colour],
            "linestyle": dashes,
            "linewidth": 3.6 if method == "type1" else 1.8,
            "marker": marker,
        }
        (handles[method],) = axes.plot(panel.ratios[order], values[order], zorder=2 + (dashes != "-"), **style)
    for method, (ratios, values, errors) in panel.simulated.items():
        colour, shape = _STYLES[method]
        style = {"color": COLOURS[colour], "fmt": shape, "markersize": 4, "linewidth": 1, "zorder": 4}
        handles[f"{method}, ± 2 SE"] = axes.errorbar(ratios, values, 2 * errors, **style)
    if panel.ratios.min() > 0 and panel.ratios.max() >= 10 * panel.ratios.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(lambda ratio, _: f"{float(f'{ratio:.3g}'):g}")
        axes.minorticks_off()
        if panel.ratios.max() < 100 * panel.ratios.min() or len(order) <= _MARKED_POINTS:
            axes.set_xticks(panel.ratios[order][:: -(-len(order) // _MARKED_POINTS)])
    # Equal efficiencies differ by rounding, which must not fill the panel.
    low, high = axes.get_ylim()
    axes.set_ylim(max(min(low, 0.9), 0), max(high, 1.02))
    axes.grid(color=FAINT)
    across = f"σ²({label(panel.against)}) / σ²(Residual)" + f"\nwith {label(panel.held, 44)}" * bool(panel.held)
    describe(axes, f"Estimating σ²({label(panel.component)})", across, "efficiency: bound / mse")
    return handles
