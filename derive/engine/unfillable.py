"""Say why a table's empty cells cannot be filled: the groups that fall apart, or the cells that fail."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from derive.base.errors import InputError, cell_text, listing
from derive.base.partitions import Codes
from derive.engine.crossing import Crossing, Factors
from derive.model.estimability import connected_groups, undetermined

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
    cells = [cell_text(_labels(crossing, cell)) for cell in _failing_cells(crossing)[:7]]
    named = listing(cells) if len(cells) < 7 else f"{', '.join(cells[:6])} and more"
    return InputError(
        f"The empty cells cannot be filled: the occupied cells do not determine {named if cells else 'all'} "
        f"of the table of {crossing}. Drop interactions from the formula, or add data there. {_REMEDY}"
    )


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


def _failing_cells(crossing: Crossing) -> list[tuple[int, ...]]:
    """The cells of the table that the margins do not determine, as far as a quick search can tell."""
    margins = list(dict.fromkeys(crossing.margins))
    if sum(map(crossing.levels, margins)) > _SEARCHED_LEVELS:
        return []
    table = list(islice(product(*(range(axis.size) for axis in crossing.axes.values())), _SEARCHED_CELLS))
    wanted, occupied = np.array(table).T, np.array([axis.codes for axis in crossing.axes.values()])
    terms, places = [crossing.margin(axes) for axes in margins], []
    for axes, classes in zip(margins, terms, strict=True):
        class_at = np.full(crossing.levels(axes), -1)
        class_at[_flat(crossing, axes, occupied)] = classes.codes
        places.append(class_at[_flat(crossing, axes, wanted)])
    return [table[place] for place in np.flatnonzero(undetermined(terms, places))]


def _flat(crossing: Crossing, axes: Factors, cells: Codes) -> Codes:
    """Each cell's place in the full table of these axes. `cells` has a row for every axis of the crossing."""
    index = np.zeros(cells.shape[1], np.intp)
    for (name, axis), codes in zip(crossing.axes.items(), cells, strict=True):
        if name in axes:
            index = index * axis.size + codes
    return index
