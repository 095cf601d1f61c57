"""Unweighted means on an a × b table with a pattern of empty cells."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement, product
from typing import Any

from sympy import Add, Integer

from derive.base.errors import InputError
from derive.base.remedies import A_DESIGN, EQUAL_COUNTS
from derive.closed.base import FamilyDerivation
from derive.closed.cells import NestedCells, PlainCells
from derive.closed.layout import CELLS, COLUMNS, GRAND, ROWS, Axes, layout_of
from derive.engine.derivation import Polynomial
from derive.engine.equations import Weights
from derive.engine.recipe import Method
from derive.model.family import Family
from derive.model.model import Model
from derive.model.terms import RESIDUAL
from derive.symbolic.patterned.gather import gathered
from derive.symbolic.patterned.matrix import Patterned
from derive.symbolic.patterned.sums import CellValue, i, j, over, row_value, summed

# A variance has a term for each pair of classes of cells, and each term's weight is a large polynomial.
MAX_VARIANCE_CLASSES = 25

# Pairs of components, each with a part of its coefficient.
Terms = Iterable[tuple[tuple[str, ...], Any]]


class UnweightedMeans(FamilyDerivation):
    """The cell means have the covariance Σ σ²·K over the table's own terms, plus Σ σ²·diag(v) over those within cells.

    Each K is patterned, and each v is a value for every cell, such as 1/n.
    """

    def __init__(self, family: Family, model: Model, method: str, options: Method) -> None:
        super().__init__(family, model, method)
        self.layout = layout = layout_of(family._pattern)
        names = {axes: name for name, axes in self.axes.items()}
        self.lines = {names[axes]: axes for axes in (ROWS, COLUMNS, CELLS) if axes in names}
        self.nested = next((name for name in self.axes if name not in self.lines), None)
        self.cells = NestedCells(family, self.nested, options) if self.nested else PlainCells(family)
        self.patterned = {
            term.name: layout.covariance(self.axes[term.name], self.centred(term))
            for term in model.random
            if term.name in self.lines
        }
        if CELLS in names:
            self.two_way = names[ROWS], names[COLUMNS], names[CELLS]
        self.df = self._degrees_of_freedom()
        self.coefficients = {source: self._expectation(source) for source in self.sources}
        self.fixed = {source: tuple(self._fixed_terms(source)) for source in self.sources}
        if method == "unweighted-approx":
            self.approximate = {source: self._working(source) for source in self.sources}

    def _degrees_of_freedom(self) -> dict[str, Any]:
        df = {source: self.layout.projector(axes).trace() for source, axes in self.lines.items()}
        if self.two_way:
            df[self.two_way[2]] -= self.design.M
        if self.nested:
            df[self.nested] = gathered(self._total(self.cells.classes) - self.layout.occupied.trace())
        df[RESIDUAL] = gathered(self._total(self.cells.count) - 1 - Add(*df.values()))
        return {source: df[source] for source in self.sources}

    def _total(self, value: CellValue) -> Any:
        return summed(self.layout.occupied.diagonal(), value, None)

    def _matrix(self, weights: Weights) -> Patterned:
        """The form, in the cell means, of the part of Σ weight·MS that comes from the table of means."""
        forms = (
            self.layout.sum_of_squares(axes) * (weights[source] / self.df[source])
            for source, axes in self.lines.items()
            if source in weights
        )
        return sum(forms, Patterned({}))

    def _expectation(self, source: str) -> dict[str, Any]:
        own = dict.fromkeys(self.components, Integer(0))
        if source in self.lines:
            form = self._matrix({source: 1})
            own |= {name: form.hadamard(covariance).total() for name, covariance in self.patterned.items()}
            own |= {name: summed(form.diagonal(), self.cells.variance(name), None) for name in self.cells.components}
        elif isinstance(self.cells, NestedCells) and source == self.nested:
            own |= {name: self._total(self.cells.expectation(name)) / self.df[source] for name in self.cells.components}
        else:
            own[RESIDUAL] = Integer(1)
        return {component: gathered(value) for component, value in own.items()}

    def _working(self, source: str) -> dict[str, Any]:
        """The coefficients as if no cell were empty, and each had the mean variance of those that are not."""
        own = dict(self.coefficients[source])
        if source in self.lines:
            projector, cells = self.layout.projector(self.lines[source]), self.layout.occupied.trace()
            own |= {name: projector.hadamard(k).total() / projector.trace() for name, k in self.patterned.items()}
            own |= {name: self._total(self.cells.variance(name)) / cells for name in self.cells.components}
        return own

    def _fixed_terms(self, source: str) -> Iterator[str]:
        form = self._matrix({source: 1})
        for term in self.model.fixed:
            if form.hadamard(self.layout.covariance(self.axes[term.name], GRAND)).total() != 0:
                yield term.name

    def mean(self, *cell: Any) -> Any:
        return self.cells.mean(*cell)

    def mean_square(self, source: str, mean: CellValue, within: Any) -> Any:
        if source in self.lines:
            return self._sum_of_squares(self.lines[source], mean) / self.df[source]
        if isinstance(self.cells, NestedCells) and source == self.nested:
            return self._total(self.cells.sum_of_squares) / self.df[source]
        self._require_interaction("form")
        return within / self.df[source]

    def _sum_of_squares(self, axes: Axes, mean: CellValue) -> Any:
        """Written in deviations, which do not cancel in floating point."""
        layout = self.layout
        rows, columns, grand = (layout.effects(own) for own in (ROWS, COLUMNS, GRAND))
        if axes != CELLS:
            effects, (axis,) = layout.effects(axes), axes
            index, groups = (i, j)[axis], (layout.pattern.rows, layout.pattern.columns)[axis]
            squares = (over(row_value(effects, (group,), (index,), mean) ** 2, (index, group)) for group in groups)
            return self.design.shape[1 - axis] * Add(*squares)
        centre = row_value(grand, (), (), mean)

        def block(row: Any, column: Any) -> Any:
            fitted = centre + row_value(rows, (row,), (i,), mean) + row_value(columns, (column,), (j,), mean)
            own = layout.occupied.diagonal().rows((row, column))
            return summed(own, lambda *cell: (mean(*cell) - fitted) ** 2, None)

        return Add(*(block(row, column) for row, column in product(layout.pattern.rows, layout.pattern.columns)))

    def _require_interaction(self, what: str) -> None:
        if not self.two_way:
            raise InputError(
                f"Without the interaction, the Residual comes from a weighted fit, so its {what} has no closed form. "
                f"Add the interaction to the formula, or use {A_DESIGN}."
            )

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        return self._covariance({one: Integer(1)}, {other: Integer(1)})

    def covariance(self, one: str, other: str) -> Polynomial | None:
        # Combining the forms first gives each Sum once, with one weight.
        left, right = self.equations.estimators[one], self.equations.estimators[other]
        return None if left is None or right is None else self._covariance(left, right)

    def _covariance(self, left: Weights, right: Weights) -> Polynomial:
        """2·tr(PVQV), for two combinations of mean squares."""
        self._require_interaction("variance")
        terms = defaultdict(list)
        p, q = self._matrix(left), self._matrix(right)
        for pair, value in (*self._between_cells(p, q), *self._within_cells(left, right, p, q)):
            terms[tuple(sorted(pair, key=self.components.index))].append(2 * value)
        totals = {(one, other): gathered(Add(*values)) for (one, other), values in terms.items()}
        return {pair: value for pair, value in totals.items() if value != 0}

    def _between_cells(self, p: Patterned, q: Patterned) -> Terms:
        if not p.terms or not q.terms:
            return
        self._require_few_classes()
        pk, kq = (
            {name: p @ k for name, k in self.patterned.items()},
            {name: k @ q for name, k in self.patterned.items()},
        )
        for one, other in product(self.patterned, repeat=2):
            yield (one, other), pk[one].hadamard(kq[other]).total()
        for one, other in product(self.patterned, self.cells.components):
            yield (one, other), summed(pk[one].hadamard(q).row_sums() * 2, self.cells.variance(other), None)
        for one, other in combinations_with_replacement(self.cells.components, 2):
            both = p.hadamard(q) * (1 if one == other else 2)
            yield (one, other), summed(both, self.cells.variance(one), self.cells.variance(other))

    def _within_cells(self, left: Weights, right: Weights, p: Patterned, q: Patterned) -> Terms:
        yield (RESIDUAL, RESIDUAL), left.get(RESIDUAL, 0) * right.get(RESIDUAL, 0) / self.df[RESIDUAL]
        if not isinstance(self.cells, NestedCells) or not self.nested:
            return
        x, y = (weights.get(self.nested, 0) / self.df[self.nested] for weights in (left, right))
        for pair in product(self.cells.components, repeat=2):
            yield pair, x * y * self._total(self.cells.with_itself(*pair))
            for weight, form in ((x, q), (y, p)):
                yield pair, weight * summed(form.diagonal(), self.cells.with_mean(*pair), None)

    def _require_few_classes(self) -> None:
        rows, columns = (len(groups) - 1 for groups in (self.layout.pattern.rows, self.layout.pattern.columns))
        if not self.design._equal and (rows + 1) * (columns + 1) > MAX_VARIANCE_CLASSES:
            raise InputError(
                f"The empty cells touch {rows} rows and {columns} columns. With unequal counts, variances are limited "
                f"to (rows + 1)(columns + 1) ≤ {MAX_VARIANCE_CLASSES}, since they have a term for every two blocks of "
                f"the table. Use {EQUAL_COUNTS}, or {A_DESIGN} for a table of one size."
            )
