"""Unweighted means, by building the whole table of cell means and filling its empty cells."""

from collections.abc import Iterable, Mapping

import numpy as np

from derive.base.errors import InputError
from derive.engine.crossing import Crossing
from derive.engine.recipe import Method
from derive.engine.unfillable import unfillable
from derive.model.model import Model
from numeric.dense.projectors import TOLERANCE, Matrix, incidence, indicators, pseudoinverse
from numeric.dense.squares import DenseForm, Squares, covariance, reduction, residual

MAX_TABLE_CELLS = 2_000


class Unweighted:
    """`means` takes the observations to the occupied cells' means, and `filled` takes them to the whole table."""

    def __init__(self, model: Model, method: Method) -> None:
        self.model, self.method = model, method
        self.crossing = crossing = Crossing(model)
        shape = [axis.size for axis in crossing.axes.values()]
        size = crossing.levels(crossing.axes)
        if size > MAX_TABLE_CELLS:
            raise InputError(
                f"dense_ems builds the whole table of means, of up to {MAX_TABLE_CELLS:,} cells, and this one has "
                f"{size:,}. Use numeric_ems."
            )
        self.table = np.array(list(np.ndindex(*shape)), np.intp).reshape(size, len(shape))
        place = np.zeros(len(model.design.codes), np.intp)
        for axis in crossing.axes.values():
            place = place * axis.size + axis.codes
        place = np.repeat(place, model.design.cell_counts)
        self.occupied = np.isin(np.arange(size), place)
        self.depths = [indicators(place[:, None]), *(incidence(model.design, t.factors) for t in crossing.class_terms)]
        self.means = self._means(0)
        self.filled = self._fill()

    def z(self, factors: Iterable[str]) -> Matrix:
        """The 0/1 matrix of some crossed factors, with one row for each cell of the whole table."""
        wanted = self.crossing.span(factors)
        return indicators(self.table[:, [axis in wanted for axis in self.crossing.axes]])

    def _parents(self, depth: int) -> Matrix:
        """The 0/1 matrix that puts each class at this depth in its class at the depth above."""
        return np.sign(self.depths[depth].T @ self.depths[depth - 1])

    def _means(self, depth: int) -> Matrix:
        if self.method.cell_means == "observations" or depth == len(self.depths) - 1:
            return _averages(self.depths[depth])
        return _averages(self._parents(depth + 1)) @ self._means(depth + 1)

    def _fill(self) -> Matrix:
        x = np.hstack([self.z(()), *map(self.z, self.crossing.margins)])
        solution = pseudoinverse(x[self.occupied])
        if np.abs(x @ solution @ x[self.occupied] - x).max() > TOLERANCE:
            raise unfillable(self.crossing)
        filled = x @ solution @ self.means
        filled[self.occupied] = self.means
        return filled

    def _balanced(self) -> Squares:
        """The analysis of a complete table with one value a cell."""
        terms = sorted(self.crossing.terms, key=lambda t: (len(self.crossing.span(t.factors)), len(t.factors)))
        return {term.name: reduction(self.z, term, terms[:place]) for place, term in enumerate(terms)}

    def squares(self) -> Squares:
        interaction = self.crossing.interaction
        lost = {interaction.name: np.count_nonzero(~self.occupied)} if interaction else {}
        squares = {
            source: DenseForm(self.filled.T @ matrix @ self.filled, df - int(lost.get(source, 0)))
            for source, (matrix, df) in self._balanced().items()
        }
        for depth, term in enumerate(self.crossing.class_terms, 1):
            parents = self._parents(depth)
            deviations = self._means(depth) - parents @ self._means(depth - 1)
            weights = self.depths[depth].sum(axis=0) if self.method.class_ms == "weighted" else 1
            squares[term.name] = DenseForm((deviations.T * weights) @ deviations, len(parents) - parents.shape[1])
        return squares | residual(self.model)

    def working_coefficients(self, covariances: Mapping[str, Matrix]) -> dict[str, dict[str, float]]:
        """Those of a complete table, whose cell means all have the average variance of the occupied ones."""
        on_table = {
            component: np.eye(len(self.table)) * np.trace(self.means @ matrix @ self.means.T) / len(self.means)
            for component, matrix in covariances.items()
        } | {term.name: covariance(self.model, term, self.z) for term in self.crossing.terms if term.random}
        return {
            source: {component: float(np.sum(matrix * own)) / df for component, own in on_table.items()}
            for source, (matrix, df) in self._balanced().items()
            if df
        }

    def scaled(self, covariances: Mapping[str, Matrix]) -> dict[str, dict[str, float]]:
        """The true ones, but for what varies within the cells, whose means are given one variance."""
        crossed, squares = {term.name for term in self.crossing.terms}, self.squares()
        cells = self.depths[0] @ self.depths[0].T
        taken = {
            u: matrix if u in crossed else cells * np.trace(self.means @ matrix @ self.means.T) / len(self.means)
            for u, matrix in covariances.items()
        }
        return {
            source: {u: float(np.sum(squares[source].matrix * own)) / squares[source].df for u, own in taken.items()}
            for source in crossed
            if squares[source].df
        }


def _averages(z: Matrix) -> Matrix:
    return (z / z.sum(axis=0)).T
