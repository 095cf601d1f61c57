"""The fitted values of an unweighted fit to the occupied cells' means, at cells that are empty."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import compress, product

import numpy as np
from sympy import Add, Expr

from derive.base.errors import InputError, cell_text, listing
from derive.base.partitions import Partition
from derive.base.remedies import call, option
from derive.engine.algebra import Vector
from derive.engine.crossing import Crossing
from derive.engine.scalars import Scalar
from derive.engine.space import LevelSpace
from derive.engine.unfillable import unfillable
from derive.exact.algebra import ExactAlgebra
from derive.exact.matrices import SparseMatrix
from derive.exact.scalars import to_sympy
from derive.model.design import Cell, Design
from derive.model.estimability import undetermined
from derive.model.model import Model

MAX_SEARCHED_CELLS = 1_000_000
MAX_WEIGHTS = 2_000_000

Position = tuple[int, ...]
Axes = tuple[int, ...]


class _AsLabelled(Crossing):
    """The design's own cells, unless the formula has classes within them. Levels keep their labels."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        if not self.class_terms:
            self.factors = model.design.factors
            self.parents = {factor: self.nesting.parents.get(factor, frozenset()) for factor in self.factors}
            self.axes = {factor: axis for factor in self.factors if (axis := self._axis(factor)).size > 1}
            self.cells = model.design.partition(self.factors)

    def _axis(self, factor: str) -> Partition:
        # A fit, unlike a balanced analysis, takes any number of nested levels in each parent.
        return self.model.design.partition([factor])


class Margin:
    """One term's classes, each found by the position of its levels on the `axes` of the table."""

    def __init__(self, table: Design, axes: Axes, classes: Partition, cell_of: Partition) -> None:
        self.axes, self.classes = axes, classes
        self.positions = [tuple(row) for row in table.codes[cell_of.codes[classes.members]][:, list(axes)].tolist()]
        self._places = {position: place for place, position in enumerate(self.positions)}

    def place(self, cell: Position) -> int:
        """The class in which a cell lies, or −1 if that class has no data."""
        return self._places.get(tuple(cell[axis] for axis in self.axes), -1)


class Fill:
    """`table` is that of the crossed factors, whose cells pool any classes within them.

    Column c of `on_totals[classes]` weights the totals of those classes in the value of `cells[c]`.
    """

    def __init__(self, model: Model, cells: Iterable[Cell] | None) -> None:
        design = model.design
        self.space = LevelSpace(model, ExactAlgebra(design))
        self.crossing = crossing = _AsLabelled(model)
        axes = [design.factors.index(factor) for factor in crossing.factors]
        codes = design.codes[crossing.cells.members][:, axes]
        levels = [design.levels[axis] for axis in axes]
        self.table = Design.from_cells(crossing.factors, levels, codes, np.ones(len(codes), np.int64))
        self._occupied = set(map(tuple, codes.tolist()))
        self.terms = [term for term in crossing.terms if crossing.span(term.factors) != crossing.axes.keys()]
        self.margins = [self._margin(factors) for factors in ((), *(term.factors for term in self.terms))]
        self.cells = self._empty_cells() if cells is None else self._chosen(cells)
        if len(self.cells) * len(design.codes) > MAX_WEIGHTS:
            raise InputError(
                f"Formulas for {len(self.cells):,} cells, each in {len(design.codes):,} means, would have more than "
                f"{MAX_WEIGHTS:,} terms, which is the limit. Choose some with {option('cells')}, or use "
                f"{call('fill_missing')} on the data."
            )
        if self.cells:
            self._solve()
            self._require_estimable(is_whole_table=cells is None)

    def _margin(self, factors: Iterable[str]) -> Margin:
        axes = tuple(sorted(map(self.table.factors.index, factors)))
        classes = self.space.model.design.partition(self.table.factors[axis] for axis in axes)
        return Margin(self.table, axes, classes, self.crossing.cells)

    def _empty_cells(self) -> list[Position]:
        if math.prod(self.table.shape) > MAX_SEARCHED_CELLS:
            raise InputError(
                f"The table has {math.prod(self.table.shape):,} cells, and only {MAX_SEARCHED_CELLS:,} are searched "
                f"for empty ones. Name those that you want with {option('cells')}."
            )
        # A nested level under another parent is no cell at all.
        nested = [self._margin({factor, *parents}) for factor, parents in self.crossing.parents.items() if parents]
        return [
            cell
            for cell in product(*map(range, self.table.shape))
            if cell not in self._occupied and all(margin.place(cell) >= 0 for margin in nested)
        ]

    def _chosen(self, cells: object) -> list[Position]:
        if isinstance(cells, str) or not isinstance(cells, Iterable):
            raise InputError(f"{option('cells')} is a list of empty cells, such as [(1, 1)], not {cells!r}.")
        given = list(cells)
        is_one_cell = given and not any(isinstance(cell, tuple | list | np.ndarray) for cell in given)
        chosen = list(dict.fromkeys(map(self.table.position, [given] if is_one_cell else given)))
        for cell in chosen:
            if cell in self._occupied:
                raise InputError(f"Cell {self._text(cell)} has data, so it is not missing. To estimate it, make it 0.")
        return chosen

    def _text(self, cell: Position) -> str:
        return cell_text(self.table.cell_at(cell))

    def _indicators(self, terms: Sequence[Partition]) -> SparseMatrix:
        """The classes of these terms, against the cells that lie in them."""
        rows = []
        for classes in terms:
            margin = next(margin for margin in self.margins if margin.classes is classes)
            block: list[dict[int, Scalar]] = [{} for _ in range(classes.size)]
            for column, cell in enumerate(self.cells):
                if (place := margin.place(cell)) >= 0:
                    block[place][column] = self.space.algebra.number(1)
            rows += block
        return SparseMatrix(rows, len(self.cells))

    def _solve(self) -> None:
        fit = self.space.fit(self.terms, self.space.by_class(self.crossing.cells))
        rest = self._indicators(fit.rest) if fit.rest else None
        solved = fit.solve(self._indicators([fit.absorbed]), rest)
        terms = [fit.absorbed, *fit.rest]
        blocks = np.split(np.vstack([part.to_array() for part in solved]), np.cumsum([term.size for term in terms]))
        self.on_totals = dict(zip(terms, blocks, strict=False))

    def weights(self, column: int) -> Vector:
        """The weight of each of the table's occupied cells in one value."""
        members = self.crossing.cells.members
        return np.sum([block[classes.codes[members], column] for classes, block in self.on_totals.items()], axis=0)

    def _require_estimable(self, is_whole_table: bool) -> None:
        places = [np.array([margin.place(cell) for cell in self.cells]) for margin in self.margins]
        # Only the occupancy matters, and so symbolic counts stay out of it.
        fit = self.space.fit(self.terms, self.space.by_cell)
        is_open = undetermined([margin.classes for margin in self.margins], places, fit.effects)
        failing = [self._text(cell) for cell in compress(self.cells, is_open)]
        if failing and is_whole_table and not any(self.crossing.parents.values()):
            can_fill_some = len(failing) < len(self.cells)
            others = f" To fill only the cells that can be, name them with {option('cells')}." if can_fill_some else ""
            raise InputError(f"{unfillable(self.crossing)}{others}")
        if failing:
            raise InputError(
                f"The occupied cells do not determine {listing(failing)} in a fit of {self.description}. "
                f"Drop interactions from the formula, or choose other cells with {option('cells')}."
            )

    @property
    def description(self) -> str:
        return listing(term.name for term in self.terms) if self.terms else "the mean"

    @cached_property
    def means(self) -> list[Expr]:
        """The mean of each of the table's occupied cells: that of its observations, where it holds several classes."""
        cells, design = self.crossing.cells, self.space.model.design
        shares = [to_sympy(share) for share in self.space.shares(cells)]
        means = np.array(list(design.mean.values()), object) * shares
        return [to_sympy(mean) for mean in self.space.algebra.totals(cells, means)]

    def value(self, column: int) -> Expr:
        return Add(*(to_sympy(weight) * mean for weight, mean in zip(self.weights(column), self.means, strict=True)))
