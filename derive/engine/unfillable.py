"""Say why a table's empty cells cannot be filled: the groups that fall apart, or the cells that fail."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from derive.base.errors import InputError, cell_text, listing
from derive.base.partitions import Partition
from derive.engine.crossing import Crossing, Factors

_REMEDY = "Use type1, type2, type3 or henderson1, which need no filled cells."
_SEARCHED_CELLS = 100_000
_SEARCHED_LEVELS = 3_000


def unfillable(crossing: Crossing) -> InputError:
    """The error for a table in which some empty cell is not estimable."""
    if (
        len(crossing.axes) == 2
        and not any(crossing.parents.values())
        and len(set(crossing.margins) - {frozenset()}) == 2
    ):
        groups = _group_names(crossing)
        return InputError(
            f"The empty cells cannot be filled, because the table is not connected: it falls apart into "
            f"{len(groups):,} groups, {listing(groups, 4)}. Analyse each group alone, or add a cell that links them. "
            + _REMEDY
        )
    cells = [cell_text(_labels(crossing, cell)) for cell in islice(_failing_cells(crossing), 7)]
    named = listing(cells) if len(cells) < 7 else f"{', '.join(cells[:6])} and more"
    return InputError(
        f"The empty cells cannot be filled: the occupied cells do not determine {named if cells else 'all'} "
        f"of the table of {crossing}. Drop interactions from the formula, or add data there. {_REMEDY}"
    )


def connected_groups(rows: Partition, columns: Partition) -> Partition:
    """The cells, grouped so that a chain of shared rows and columns links any two of a group."""
    links = np.arange(rows.size)
    while True:
        least = np.full(columns.size, rows.size)
        np.minimum.at(least, columns.codes, links[rows.codes])
        merged = links.copy()
        np.minimum.at(merged, links[rows.codes], least[columns.codes])
        while not np.array_equal(merged, merged[merged]):
            merged = merged[merged]
        if np.array_equal(merged, links):
            return Partition.of_keys(links[rows.codes], rows.size)
        links = merged


def _group_names(crossing: Crossing) -> list[str]:
    design = crossing.model.design
    groups = connected_groups(*crossing.axes.values())

    def side(axis: str, group: int) -> str:
        labels = design.levels[design.factors.index(axis)]
        return f"{axis} {listing(labels[i] for i in np.unique(crossing.axes[axis].codes[groups.codes == group]))}"

    shown = [f"[{' with '.join(side(axis, group) for axis in crossing.axes)}]" for group in range(min(groups.size, 4))]
    return shown + [""] * (groups.size - len(shown))


def _labels(crossing: Crossing, cell: tuple[int, ...]) -> Iterator[object]:
    design = crossing.model.design
    for axis, index in zip(crossing.axes, cell, strict=True):
        yield f"no. {index + 1}" if crossing.parents[axis] else design.levels[design.factors.index(axis)][index]


def _failing_cells(crossing: Crossing) -> Iterator[tuple[int, ...]]:
    """The cells whose fitted value moves when the effects move in a direction that the data do not see."""
    names = list(crossing.axes)
    margins = list(dict.fromkeys(crossing.margins))
    starts = np.cumsum([0, *map(crossing.levels, margins)], dtype=object)
    if starts[-1] > _SEARCHED_LEVELS:
        return

    def columns(cells: np.ndarray) -> np.ndarray:
        return np.array(
            [start + _flat(crossing, axes, names, cells) for axes, start in zip(margins, starts, strict=False)]
        )

    occupied = columns(np.array([axis.codes for axis in crossing.axes.values()]))
    normal = np.zeros((starts[-1], starts[-1]))
    for row, column in product(occupied, repeat=2):
        np.add.at(normal, (row, column), 1)
    values, vectors = np.linalg.eigh(normal)
    unseen = vectors[:, values < 1e-10 * values[-1]]
    direction = unseen @ np.random.default_rng(0).normal(size=unseen.shape[1])
    table = list(islice(product(*(range(axis.size) for axis in crossing.axes.values())), _SEARCHED_CELLS))
    moves = direction[columns(np.array(table).T)].sum(axis=0)
    yield from (table[place] for place in np.flatnonzero(np.abs(moves) > 1e-7 * np.abs(direction).max()))


def _flat(crossing: Crossing, axes: Factors, names: list[str], cells: np.ndarray) -> np.ndarray:
    index = np.zeros(cells.shape[1], np.intp)
    for name, codes in zip(names, cells, strict=True):
        if name in axes:
            index = index * crossing.axes[name].size + codes
    return index
