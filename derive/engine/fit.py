"""Least squares on the cell means, with the largest term absorbed.

With Z the absorbed term, X the rest and W the weights: D = Z'WZ is diagonal, B = D⁻¹Z'WX, and only the reduced
matrix C = X'WX − B'DB is ever factorised.
"""

from collections.abc import Iterable, MutableMapping, Sequence
from functools import cached_property, reduce
from operator import add
from weakref import WeakValueDictionary

import numpy as np

from derive.base.partitions import Partition
from derive.engine.algebra import Inverse, Matrix, Vector
from derive.engine.cell_means import CellMeans, Weighting
from derive.engine.covariance import Covariance
from derive.engine.scalars import Scalar
from derive.engine.squares import ClassSquare, Incidence, Mixture, Square
from derive.model.terms import Term


class Fit:
    """The fit of some terms. `ridge` is added to the diagonal of the terms in `penalised`."""

    def __init__(
        self,
        space: "Fits",
        terms: Sequence[Partition],
        weighting: Weighting,
        penalised: Sequence[Partition] = (),
        ridge: int = 1,
    ) -> None:
        self.space = space
        self.algebra = space.algebra
        self.terms = tuple(terms)
        self.weighting = weighting
        columns = [(term, 0) for term in terms] + [(term, ridge) for term in penalised]
        columns.sort(key=lambda column: -column[0].size)
        self.absorbed = columns[0][0]
        self.rest = tuple(term for term, _ in columns[1:])
        self._ridges = [ridge for _, ridge in columns]
        self._last_fitted: tuple[Vector, Vector] | None = None
        self._traces: dict[Covariance, Scalar] = {}

    def spans(self, classes: Partition) -> bool:
        return any(self.space.refines(term, classes) for term in self.terms)

    def absorbs(self, kernel: Covariance) -> bool:
        """Whether the fit spans the effects that have this covariance."""
        return not kernel.is_error and self.spans(self.space.square(kernel).classes)

    @cached_property
    def rank(self) -> int:
        if not self.rest:
            return self.absorbed.size
        if not self.algebra.finds_rank(self.weighting.table):
            return self._by_occupancy.rank
        return self.absorbed.size + len(self.inverse.kept)

    @cached_property
    def _by_occupancy(self) -> "Fit":
        return self.space.fit(self.terms, self.space.by_cell)

    @cached_property
    def _of_absorbed(self) -> "Fit":
        return self.space.fit([self.absorbed], self.weighting)

    def _table(self, rows: Sequence[Partition], columns: Sequence[Partition]) -> Matrix:
        return self.algebra.crosstab(rows, columns, self.weighting.table)

    def sizes(self, terms: Sequence[Partition]) -> Vector:
        """The weight of each class of these terms."""
        return np.concatenate([self.algebra.totals(term, self.weighting.table) for term in terms])

    @cached_property
    def reciprocals(self) -> Vector:
        """The diagonal of D⁻¹."""
        return 1 / (self.sizes([self.absorbed]) + self._ridges[0])

    @cached_property
    def _averaging(self) -> Matrix:
        return self.algebra.diagonal(self.reciprocals)

    @cached_property
    def _incidence(self) -> Matrix:
        return self._table([self.absorbed], self.rest)

    @cached_property
    def shares(self) -> Matrix:
        """B."""
        return self._averaging @ self._incidence

    @cached_property
    def inverse(self) -> Inverse:
        """C⁻."""
        algebra = self.algebra
        size = sum(term.size for term in self.rest)
        algebra.require_size(size, size)
        kept = None
        if not algebra.finds_rank(self.weighting.table):
            kept = self._by_occupancy.inverse.kept
            algebra.require_invertible(len(kept))
        reduced = self._table(self.rest, self.rest) - self._incidence.gram(self.shares)
        if any(self._ridges[1:]):
            ridges = np.repeat(self._ridges[1:], [term.size for term in self.rest])
            reduced = reduced + algebra.diagonal(algebra.vector(ridges))
        return algebra.invert(reduced, self.sizes(self.rest), kept)

    @cached_property
    def _totals(self) -> tuple[Incidence, Incidence]:
        return Incidence((self.absorbed,), self.weighting.means), Incidence(self.rest, self.weighting.means)

    @cached_property
    def squares(self) -> tuple[Square, ...]:
        """The sum of squares that the fit explains: the absorbed term's, then the rest's, adjusted for it."""
        if not self.rest:
            return (ClassSquare(self.algebra, self.absorbed, self.weighting.means, self.reciprocals),)
        inverse = self.inverse
        absorbed, rest = self._totals
        adjusted = Mixture(((rest, None), (absorbed, self.shares.scaled(-1))), rest.size)
        return (*self._of_absorbed.squares, Square(adjusted, inverse.matrix, inverse.scale))

    def trace(self, kernel: Covariance) -> Scalar:
        """The expectation of that sum of squares under one kernel."""
        if kernel not in self._traces:
            if kernel.is_error and self.weighting is self.space.by_count:
                trace = self.algebra.number(self.rank)
            elif self.absorbs(kernel):
                trace = self.algebra.sum(self.weighting.table)
            else:
                trace = self.algebra.total(
                    self.space.traces.expected(s, self.space.square(kernel)) for s in self.squares
                )
            self._traces[kernel] = trace
        return self._traces[kernel]

    def effects(self, means: Vector) -> dict[Partition, Vector]:
        """One solution of the normal equations: the effects of the absorbed term, and then of the rest."""
        absorbed, rest = self._totals
        averages = self.reciprocals * absorbed.apply(self.algebra, means)
        if not self.rest:
            return {self.absorbed: averages}
        effects = self.inverse.solve(rest.apply(self.algebra, means - averages[self.absorbed.codes]))
        by_term = np.split(effects, np.cumsum([term.size for term in self.rest]))
        return {self.absorbed: averages - self.shares.dot(effects), **dict(zip(self.rest, by_term, strict=False))}

    def fitted(self, means: Vector) -> Vector:
        """The fitted value of each cell."""
        if self.absorbed.is_finest:
            return means
        if self._last_fitted and self._last_fitted[0] is means:
            return self._last_fitted[1]
        fitted = reduce(add, (effects[term.codes] for term, effects in self.effects(means).items()))
        self._last_fitted = means, fitted
        return fitted

    def solve(self, absorbed: Matrix, rest: Matrix | None) -> list[Matrix]:
        """Solve the normal equations, for right-hand sides given as the absorbed term's rows and the rest's."""
        averages = self._averaging @ absorbed
        if rest is None:
            return [averages]
        effects = apply_inverse(self.inverse, rest - self._incidence.T @ averages)
        return [averages - self.shares @ effects, effects]

    def estimates(self, absorbed: Matrix, rest: Matrix | None, size: int) -> Mixture:
        """The estimates of `size` estimable functions, whose coefficients on the effects are these columns."""
        return Mixture(tuple(zip(self._totals, self.solve(absorbed, rest), strict=False)), size)

    def _tables_against(self, terms: Sequence[Partition]) -> tuple[Matrix, Matrix | None]:
        return self._table([self.absorbed], terms), self._table(self.rest, terms) if self.rest else None

    def adjusted_totals(self, terms: Sequence[Partition]) -> Mixture:
        """The totals of the fit's residuals, over the classes of other terms."""
        totals = Incidence(tuple(terms), self.weighting.means)
        explained = self.estimates(*self._tables_against(terms), totals.size)
        return Mixture(((totals, None), *((i, mix.scaled(-1)) for i, mix in explained.parts if mix)), totals.size)

    def reduced_matrix(self, terms: Sequence[Partition]) -> Matrix:
        """The normal equations of other terms, once this fit is swept out."""
        size = sum(term.size for term in terms)
        self.algebra.require_size(size, size)
        tables = self._tables_against(terms)
        reduced = self._table(terms, terms)
        averages = self._averaging @ tables[0]
        reduced = reduced - tables[0].gram(averages)
        if tables[1] is None:
            return reduced
        adjusted = tables[1] - self._incidence.T @ averages
        return reduced - adjusted.gram(apply_inverse(self.inverse, adjusted))


class Fits(CellMeans):
    """Hands out fits, each made once, so that a reduced matrix is factorised once."""

    @cached_property
    def _fits(self) -> MutableMapping[tuple[frozenset[Partition], Weighting], Fit]:
        # Fits refer to their space. Holding them weakly lets both be freed as soon as a result is dropped.
        return WeakValueDictionary()

    def fit(self, terms: Iterable[Term | Partition], weighting: Weighting | None = None) -> Fit:
        """The least-squares fit of the mean and these terms, weighted by the counts unless told otherwise."""
        given = [self.model.classes(term) if isinstance(term, Term) else term for term in terms]
        finest: list[Partition] = []
        for classes in sorted(given or [self.model.design.partition(())], key=lambda classes: -classes.size):
            if not any(self.refines(other, classes) for other in finest):
                finest.append(classes)
        key = (frozenset(finest), weighting or self.by_count)
        return self._fits.get(key) or self._fits.setdefault(key, self._new_fit(finest, key[1]))

    def _new_fit(self, terms: Sequence[Partition], weighting: Weighting) -> Fit:
        return Fit(self, terms, weighting)


def apply_inverse(inverse: Inverse, matrix: Matrix) -> Matrix:
    """C⁻ · matrix."""
    return (inverse.matrix @ matrix).scaled(inverse.scale)
