"""Patterns of empty cells in an a × b table: how they cut its rows and columns, and where they can be filled."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from sympy import Integer, symbols

from derive.base.errors import InputError, cell_text, listing
from derive.base.remedies import PATTERNED_FAMILIES, SYMBOLIC_DESIGN
from derive.model.estimability import is_connected
from derive.symbolic.patterned.groups import Group

MAX_LISTED_CELLS = 12
MAX_LISTED_LEVEL = 1_000

a, b, M, i, j = symbols("a b M i j")


@dataclass(frozen=True)
class Pattern:
    """Each of `empty` is a row group and a column group: all their cells, or the diagonal if they are one group.

    The fill exists, and its closed form has no pole, exactly where `conditions` hold.
    """

    description: str
    rows: tuple[Group, ...] = field(compare=False)
    columns: tuple[Group, ...] = field(compare=False)
    empty: tuple[tuple[Group, Group], ...] = field(compare=False)
    conditions: tuple[Any, ...]

    @property
    def count(self) -> Any:
        """The number of empty cells."""
        return sum((row.size * (1 if row is column else column.size) for row, column in self.empty), Integer(0))

    @property
    def cells(self) -> tuple[tuple[Any, Any], ...]:
        """The empty cells, with i or j for an index that runs from 1 to M."""
        return tuple(
            (
                int(row.first) if row.is_single else i,
                int(column.first) if column.is_single else i if column is row else j,
            )
            for row, column in self.empty
        )


def same_row() -> Pattern:
    first, lost = Group.of(1, 1), Group.of(1, M)
    rows, columns = (first, Group.of(2, a)), (lost, Group.of(M + 1, b))
    return Pattern("cells (1, 1) … (1, M) empty", rows, columns, ((first, lost),), (M >= 1, a >= 2, b > M))


def same_column() -> Pattern:
    first, lost = Group.of(1, 1), Group.of(1, M)
    rows, columns = (lost, Group.of(M + 1, a)), (first, Group.of(2, b))
    return Pattern("cells (1, 1) … (M, 1) empty", rows, columns, ((lost, first),), (M >= 1, a > M, b >= 2))


def diagonal() -> Pattern:
    paired = Group.of(1, M)
    rows, columns = (paired, Group.of(M + 1, a)), (paired, Group.of(M + 1, b))
    conditions = (M >= 1, a >= 2, b >= 2, a >= M, b >= M, a + b > 4)
    return Pattern("cells (1, 1) … (M, M) empty", rows, columns, ((paired, paired),), conditions)


def listed(empty: Any) -> Pattern:
    cells = _checked_cells(empty)
    rows, columns = ({level: Group.of(level, level) for level in sorted({c[axis] for c in cells})} for axis in (0, 1))
    description = f"cell{'s' * (len(cells) > 1)} {listing(map(cell_text, cells), MAX_LISTED_CELLS)} empty"
    return Pattern(
        description if cells else "no cell empty",
        (*rows.values(), _untouched(rows, a)),
        (*columns.values(), _untouched(columns, b)),
        tuple((rows[row], columns[column]) for row, column in cells),
        _connected_where(cells),
    )


def _untouched(touched: Iterable[int], levels: Any) -> Group:
    edges = [Integer(0), *map(Integer, touched), levels + 1]
    return Group(tuple((low + 1, high - 1) for low, high in pairwise(edges) if high - low != 1))


def _connected_where(cells: list[tuple[int, int]]) -> tuple[Any, ...]:
    """A further row or column is full, so it keeps a table connected: only the smallest tables can fall apart."""
    rows, columns = (max([2, *(cell[axis] for cell in cells)]) for axis in (0, 1))
    least_a = rows + (not _is_connected(rows, columns + 1, cells))
    least_b = columns + (not _is_connected(rows + 1, columns, cells))
    corner = () if _is_connected(least_a, least_b, cells) else (a + b > least_a + least_b,)
    return (a >= least_a, b >= least_b, *corner)


def _is_connected(rows: int, columns: int, empty: list[tuple[int, int]]) -> bool:
    occupied = np.ones((rows, columns), bool)
    for row, column in empty:
        occupied[row - 1, column - 1] = False
    return is_connected(occupied)


def _checked_cells(empty: Any) -> list[tuple[int, int]]:
    example = "such as empty=[(1, 1), (2, 3)]"
    if isinstance(empty, str) or not isinstance(empty, Iterable):
        raise InputError(f"`empty` is a list of cells, {example}, not {empty!r}.")
    cells: set[tuple[int, int]] = set()
    for cell in empty:
        labels = tuple(cell) if isinstance(cell, Iterable) and not isinstance(cell, str) else ()
        labels = tuple(int(x) if isinstance(x, str) and x.isdecimal() and len(x) < 10 else x for x in labels)
        if len(labels) != 2 or not all(isinstance(label, Integral) and int(label) >= 1 for label in labels):
            raise InputError(
                f"An empty cell is a row and a column, each a whole number from 1, {example}, but {cell!r} is not. "
                f"For M empty cells, use {PATTERNED_FAMILIES}."
            )
        if max(labels) > MAX_LISTED_LEVEL:
            raise InputError(
                f"Cell {cell_text(labels)} is past row or column {MAX_LISTED_LEVEL:,}, which is the limit. "
                "The order of the levels does not matter: put those with empty cells first."
            )
        cells.add((int(labels[0]), int(labels[1])))
        if len(cells) > MAX_LISTED_CELLS:
            raise InputError(
                f"A family lists at most {MAX_LISTED_CELLS} empty cells. Use {PATTERNED_FAMILIES}, "
                f"which have any number, or {SYMBOLIC_DESIGN}, for a table of one size."
            )
    return sorted(cells)
