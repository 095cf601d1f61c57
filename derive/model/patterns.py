"""Patterns of empty cells in a table of crossed factors, and the sizes at which they can be filled."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral

from flint import fmpz_mat
from sympy import Add, Expr, Integer, Rel, Symbol, symbols

from derive.base.errors import InputError, cell_text, listing
from derive.base.remedies import PATTERNED_FAMILIES, SYMBOLIC_DESIGN

MAX_LISTED_CELLS = 12
MAX_LISTED_LEVEL = 1_000

a, b, M, i, j = symbols("a b M i j")

EmptyCell = tuple[int | Symbol, ...]


@dataclass(frozen=True)
class Pattern:
    """An index i or j in the `cells` runs from 1 to M.

    The fill exists, and its closed form has no pole, exactly where `conditions` hold.
    """

    description: str
    cells: tuple[EmptyCell, ...]
    conditions: tuple[Rel, ...]

    @property
    def count(self) -> Expr:
        """The number of empty cells."""
        is_running = any(isinstance(level, Symbol) for cell in self.cells for level in cell)
        return M if is_running else Integer(len(self.cells))


SAME_ROW = Pattern("cells (1, 1) … (1, M) empty", ((1, j),), (M >= 1, a >= 2, b > M))
SAME_COLUMN = Pattern("cells (1, 1) … (M, 1) empty", ((i, 1),), (M >= 1, a > M, b >= 2))
DIAGONAL = Pattern("cells (1, 1) … (M, M) empty", ((i, i),), (M >= 1, a >= 2, b >= 2, a >= M, b >= M, a + b > 4))


def listed(cells: Sequence[tuple[int, ...]], sizes: Sequence[Symbol]) -> Pattern:
    """A factor with a level that no cell touches hinders no fill. So only the smallest tables can lack one."""
    least = [max([2, *(cell[axis] for cell in cells)]) for axis in range(len(sizes))]
    tight: list[tuple[int, ...]] = []
    for number in range(1, len(sizes) + 1) if cells else ():
        for axes in combinations(range(len(sizes)), number):
            shape = [size + (axis not in axes) for axis, size in enumerate(least)]
            if not any(set(axes).issuperset(fewer) for fewer in tight) and not _can_fill(cells, shape):
                tight.append(axes)
    bounds = (size >= least[axis] + ((axis,) in tight) for axis, size in enumerate(sizes))
    corners = (Add(*(sizes[x] for x in axes)) > sum(least[x] for x in axes) for axes in tight if len(axes) > 1)
    return Pattern(described(cells), tuple(cells), (*bounds, *corners))


def described(cells: Sequence[tuple[int, ...]]) -> str:
    named = listing(map(cell_text, cells), MAX_LISTED_CELLS)
    return f"cell{'s' * (len(cells) > 1)} {named} empty" if cells else "no cell empty"


def _can_fill(cells: Sequence[tuple[int, ...]], shape: Sequence[int]) -> bool:
    """Whether the highest interaction's projector, Π (δ − 1/size), is nonsingular among the empty cells."""

    def entry(one: tuple[int, ...], other: tuple[int, ...]) -> int:
        return math.prod(size * (x == y) - 1 for x, y, size in zip(one, other, shape, strict=True))

    return bool(fmpz_mat([[entry(one, other) for other in cells] for one in cells]).det())


def checked_cells(empty: object, factors: int | None, name: str = "empty") -> list[tuple[int, ...]]:
    """The distinct cells that a user listed, each with a level for each of so many factors, or of any one number."""
    shown = factors or 2
    example = f"such as {name}=[{cell_text([1] * shown)}, {cell_text(range(2, shown + 2))}]"
    if isinstance(empty, str) or not isinstance(empty, Iterable):
        raise InputError(f"`{name}` is a list of cells, {example}, not {empty!r}.")
    cells: set[tuple[int, ...]] = set()
    for cell in empty:
        labels = tuple(cell) if isinstance(cell, Iterable) and not isinstance(cell, str) else ()
        labels = tuple(int(x) if isinstance(x, str) and x.isdecimal() and len(x) < 10 else x for x in labels)
        factors = factors or max(2, len(labels))
        if len(labels) != factors or not all(isinstance(label, Integral) and int(label) >= 1 for label in labels):
            parts = "a row and a column" if factors == 2 else f"a level of each of the {factors} factors"
            raise InputError(
                f"An empty cell is {parts}, each a whole number from 1, {example}, but {cell!r} is not. "
                f"For M empty cells, use {PATTERNED_FAMILIES}."
            )
        if max(labels) > MAX_LISTED_LEVEL:
            raise InputError(
                f"Cell {cell_text(labels)} is past row or column {MAX_LISTED_LEVEL:,}, which is the limit. "
                "The order of the levels does not matter: put those with empty cells first."
            )
        cells.add(tuple(map(int, labels)))
        if len(cells) > MAX_LISTED_CELLS:
            raise InputError(
                f"A family lists at most {MAX_LISTED_CELLS} empty cells. Use {PATTERNED_FAMILIES}, "
                f"which have any number, or {SYMBOLIC_DESIGN}, for a table of one size."
            )
    if cells and factors == 1:
        raise InputError("With one factor, an empty cell is no level at all. Leave it out, and list none.")
    return sorted(cells)
