"""The pattern of a design's counts, with its empty cells."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError
from derive.display.plots.canvas import AS_TEXT, COLOURS, INK, MUTED, canvas, describe, label, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.image import AxesImage

MAX_SIDE_CELLS = 10**15

# A longer side is drawn in blocks of cells, so that the whole table is never built.
_PIXELS = 400
_WRITTEN_SIDE = 25
_SHADES = ("#DCEAF5", "#6FAFD6", "#08508C")


class OccupiedCells(Protocol):
    """The arrays that are drawn: row c of `codes` holds the positions of the levels of the cell with count c."""

    factors: tuple[str, ...]
    levels: tuple[tuple[Any, ...], ...]
    codes: NDArray[np.intp]
    cell_counts: NDArray[Any]

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def counts(self) -> NDArray[Any]: ...

    @property
    def is_symbolic(self) -> bool: ...


def plot_pattern(
    design: OccupiedCells, ax: Any = None, changes: NDArray[np.int64] | None = None, title: str = ""
) -> Any:
    """Shade each cell by its count. `changes`, a table of the design's shape, marks what was added or dropped."""
    factors = range(len(design.factors))
    down, across = _Side(design, factors[: len(factors) // 2]), _Side(design, factors[len(factors) // 2 :])
    is_written = max(len(down), len(across)) <= _WRITTEN_SIDE
    inches = min(0.62, 9 / max(len(down), len(across)))
    width, height = (max(len(across) * inches + 1, 3.6), len(down) * inches + 1.2) if is_written else (6.8, 5.4)
    figure, (axes,) = canvas(ax, (width + 0.08 * down.longest, height + 0.05 * across.longest))

    image = _shade(axes, design, down, across)
    if is_written:
        _write(axes, design, image, down, across, changes)
    elif not design.is_symbolic:
        name = "count" if down.block == across.block == 1 else "mean count in a block of cells"
        bar = axes.figure.colorbar(image, ax=axes, shrink=0.7, label=f"{name}; white is empty")
        bar.outline.set_visible(False)
        bar.ax.tick_params(labelsize=9, color=MUTED)
    for side, axis, rule in ((down, axes.yaxis, axes.axhline), (across, axes.xaxis, axes.axvline)):
        name_ticks(axis, side)
        for edge in side.edges():
            rule(edge - 0.5, color=INK, linewidth=1.2, zorder=3)
    axes.spines[:].set_visible(not is_written)
    axes.spines[:].set_color(MUTED)
    axes.tick_params(length=0)
    describe(axes, title or _summary(design), across.name, down.name)
    return figure


class _Side(Sequence[str]):
    """The names of the rows or the columns: every combination of some factors' levels, the outermost first."""

    def __init__(self, design: OccupiedCells, axes: Sequence[int]) -> None:
        self.axes = list(axes)
        self.levels = [design.levels[axis] for axis in axes]
        self.shape = [len(levels) for levels in self.levels]
        if math.prod(self.shape) > MAX_SIDE_CELLS:
            raise InputError(f"This table has over {MAX_SIDE_CELLS:,} rows, too many to draw. Plot fewer factors.")
        self.name = " / ".join(label(design.factors[axis]) for axis in axes)
        self.block = -(-len(self) // _PIXELS)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, place: Any) -> Any:
        positions = np.unravel_index(place, self.shape)
        return " / ".join(str(levels[index]) for levels, index in zip(self.levels, positions, strict=True))

    @property
    def longest(self) -> int:
        """About how many characters a name takes."""
        return len(label(" / ".join(max(map(str, levels), key=len) for levels in self.levels)))

    def places(self, codes: NDArray[np.intp]) -> NDArray[np.intp]:
        """The row or column of each cell."""
        return codes[:, self.axes] @ np.array([math.prod(self.shape[i + 1 :]) for i in range(len(self.axes))], np.int64)

    def block_sizes(self) -> NDArray[np.intp]:
        return np.diff(np.arange(0, len(self), self.block), append=len(self))

    def edges(self) -> range:
        """Where the outermost factor changes its level."""
        step = len(self) // self.shape[0] if len(self.axes) > 1 and self.shape[0] <= _WRITTEN_SIDE else len(self)
        return range(step, len(self), step)


def _shade(axes: "Axes", design: OccupiedCells, down: _Side, across: _Side) -> "AxesImage":
    from matplotlib.colors import LinearSegmentedColormap

    cells = np.outer(down.block_sizes().astype(float), across.block_sizes())
    totals = np.zeros(cells.shape)
    blocks = tuple(side.places(design.codes) // side.block for side in (down, across))
    np.add.at(totals, blocks, 1 if design.is_symbolic else design.cell_counts)
    counts = np.ma.masked_equal(totals / cells, 0)
    return axes.imshow(
        counts,
        cmap=LinearSegmentedColormap.from_list("counts", _SHADES),
        vmin=0,
        vmax=counts.max() * (3 if counts.min() == counts.max() else 1),
        extent=(-0.5, len(across) - 0.5, len(down) - 0.5, -0.5),
        aspect="auto",
        interpolation="nearest",
    )


def _write(
    axes: "Axes",
    design: OccupiedCells,
    image: Any,
    down: _Side,
    across: _Side,
    changes: NDArray[np.int64] | None,
) -> None:
    """Write each count in its cell, and hatch the empty ones."""
    from matplotlib.patches import Rectangle

    from derive.display.mathematics import text

    codes = np.indices(design.shape).reshape(len(design.shape), -1).T
    texts = [label(text(n), 12) if not isinstance(n, int) else str(n) for n in design.counts.ravel().tolist()]
    moves = np.zeros(len(codes), int) if changes is None else changes.ravel()
    points = 72 / axes.figure.dpi * min(axes.bbox.height / len(down), axes.bbox.width / len(across))
    size = min(11, 0.55 * points, 1.4 * points / max(map(len, texts)))
    for row, column, count, move in zip(down.places(codes), across.places(codes), texts, moves, strict=True):
        shade = image.get_array()[row, column]
        is_empty = shade is np.ma.masked
        square = ((column - 0.44, row - 0.44), 0.88, 0.88)
        ink = "white" if not is_empty and image.norm(shade) > 0.65 else INK
        if is_empty:
            axes.add_patch(Rectangle(*square, fill=False, hatch="////", edgecolor="#CCCCCC", linewidth=0.6))
        else:
            axes.text(column, row - 0.1 * bool(move), count, size=size, color=ink, ha="center", va="center", **AS_TEXT)
        if move:
            axes.add_patch(Rectangle(*square, fill=False, edgecolor=COLOURS[1], linewidth=2, zorder=4))
            change = f"{move:+d}".replace("-", "−")
            axes.text(column, row + 0.24, change, size=0.75 * size, color=ink, weight="bold", ha="center", va="center")
    axes.hlines(np.arange(len(down) + 1) - 0.5, -0.5, len(across) - 0.5, color="white", linewidth=2)
    axes.vlines(np.arange(len(across) + 1) - 0.5, -0.5, len(down) - 0.5, color="white", linewidth=2)


def _summary(design: OccupiedCells) -> str:
    size = math.prod(design.shape)
    empty = size - len(design.codes)
    cells = f"{empty:,} of {size:,} cells empty" if empty else "no empty cell"
    return f"Symbolic counts, {cells}" if design.is_symbolic else f"N = {design.cell_counts.sum():,}, {cells}"
