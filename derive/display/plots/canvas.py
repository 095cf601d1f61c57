"""Figures in one style, on which users' labels stay text."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from derive.base.errors import InputError
from derive.display.escape import visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#6A51A3", "#8C6D31", "#222222", "#999999")
MARKERS = "osD^vPX"
INK = "#333333"
MUTED = "#777777"
FAINT = "#E6E6E6"
# Matplotlib would otherwise typeset whatever stands between two dollar signs.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST_LABEL = 32
_MOST_TICKS = 30
_CHARACTER_INCHES = 0.085


def canvas(ax: Any, size: tuple[float, float], panels: int = 1, columns: int = 3) -> tuple[Any, list[Any]]:
    """The figure and the axes to draw on: the user's own, or new ones of `size` inches each."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError("Plots need Matplotlib, which is the extra nonortho[plot]: pip install matplotlib") from None
    figure: Any
    if ax is None:
        columns = min(columns, panels)
        rows = -(-panels // columns)
        figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        axes = [figure.add_subplot(rows, columns, place + 1) for place in range(panels)]
    else:
        axes = list(np.ravel(ax))[:panels]
        if not axes or not all(isinstance(one, pyplot.Axes) for one in axes):
            raise InputError(f"`ax` is a Matplotlib Axes, or None for a new figure, not a {type(ax).__name__}.")
        figure = axes[0].figure.figure
    if "inline" in pyplot.get_backend():
        figure._repr_mimebundle_ = partial(_withdraw, figure)
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.spines[["left", "bottom"]].set_color(MUTED)
        one.tick_params(which="both", color=MUTED, labelcolor=INK, labelsize=9)
        one.set_axisbelow(True)
    return figure, axes


def _withdraw(figure: "Figure", **_: object) -> None:
    """Jupyter is showing the figure as a cell's value, so pyplot must not show it again when the cell ends."""
    from matplotlib import pyplot

    pyplot.close(figure)


def label(value: object, longest: int = _LONGEST_LABEL) -> str:
    """A name or level on one line, with its middle left out if it is long."""
    text = visible(str(value))
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


def describe(ax: "Axes", title: str, across: str = "", up: str = "") -> None:
    """Give the axes a title and name its two directions."""
    ax.set_title(title, loc="left", fontsize=11, color=INK, **AS_TEXT)
    ax.set_xlabel(across, fontsize=10, color=INK, **AS_TEXT)
    ax.set_ylabel(up, fontsize=10, color=INK, **AS_TEXT)


def name_ticks(axis: Any, names: Sequence[object]) -> None:
    """Put the names at 0, 1, 2, …: as many as there is room for, and aslant where they would collide."""
    places = range(0, len(names), -(-len(names) // _MOST_TICKS))
    texts = [label(names[place]) for place in places]
    room = axis.axes.bbox.width / axis.figure.dpi / len(texts)
    is_tight = axis.axis_name == "x" and max(map(len, texts)) * _CHARACTER_INCHES > room
    slant = {"rotation": 45 if room > 0.2 else 90, "ha": "right", "va": "center", "rotation_mode": "anchor"}
    axis.set_ticks(places, texts, **AS_TEXT, **(slant if is_tight else {}))


def add_legend(owner: Any, handles: Sequence[Any], names: Sequence[str], title: str = "", **placing: Any) -> None:
    """A legend on some axes or a figure."""
    # The names go in afterwards, as Matplotlib drops one that starts with an underscore.
    legend = owner.legend(handles, ["-"] * len(names), frameon=False, fontsize=9, alignment="left", **placing)
    legend.set_title(title, {"size": 9, "weight": "bold"})
    for text, name in zip([legend.get_title(), *legend.get_texts()], [title, *names], strict=True):
        text.set(text=name, color=INK, **AS_TEXT)
