"""Sums of squares, as signed sums of Squares together with what their structure already tells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from derive.engine.algebra import Matrix, Vector
from derive.engine.covariance import Covariance
from derive.engine.fit import Fit, Fits
from derive.engine.scalars import Scalar
from derive.engine.squares import Incidence, Square

SignedSquares = Sequence[tuple[int, Square]]


class Quadratic:
    """A non-negative form ȳ'Gȳ. `known` gives tr(GK) for a kernel where structure decides it, and otherwise None.

    Such traces are exact in floats and short in symbols, and a known zero saves every variance that involves it.
    `unseen` is a fit that G ignores. Taking it off the means first keeps large effects from cancelling in the squares.
    """

    unseen: Fit | None = None

    def __init__(self, space: Fits, squares: SignedSquares, known: Callable[[Covariance], Scalar | None]) -> None:
        self.space = space
        self.squares = squares
        self._known = known

    def ignores(self, kernel: Covariance) -> bool:
        """Whether GK = 0."""
        known = self._known(kernel)
        return known is not None and self.space.algebra.is_zero(known)

    def expectation(self, kernel: Covariance) -> Scalar:
        """tr(GK)."""
        known = self._known(kernel)
        if known is not None:
            return known
        traces = self.space.traces
        return self.space.algebra.total(
            sign * traces.expected(square, self.space.square(kernel)) for sign, square in self.squares
        )

    def covariance(self, kernel: Covariance, other: "Quadratic", other_kernel: Covariance) -> Scalar:
        """tr(GKG₂K₂)."""
        if any(form.ignores(k) for form in (self, other) for k in (kernel, other_kernel)):
            return self.space.algebra.number(0)
        return self._cycle(kernel, other, other_kernel)

    def _cycle(self, kernel: Covariance, other: "Quadratic", other_kernel: Covariance) -> Scalar:
        traces = self.space.traces
        return self.space.algebra.total(
            sign
            * other_sign
            * traces.cycle(square, self.space.square(kernel), other_square, self.space.square(other_kernel))
            for sign, square in self._squares_beside(kernel, other_kernel)
            for other_sign, other_square in other._squares_beside(kernel, other_kernel)
        )

    def _squares_beside(self, *kernels: Covariance) -> SignedSquares:
        """Those of a form that has the same product with one of these kernels."""
        return self.squares

    def expression(self, means: Vector) -> Scalar:
        """ȳ'Gȳ as textbooks write it, with corrections subtracted."""
        algebra = self.space.algebra
        return algebra.total(sign * square.value(algebra, means) for sign, square in self.squares)

    def value(self, means: Vector) -> Scalar:
        """ȳ'Gȳ, in the way that loses fewest digits."""
        return self.expression(means)


class Reduction(Quadratic):
    """What a larger fit explains beyond a smaller one within it."""

    def __init__(self, larger: Fit, smaller: Fit) -> None:
        self.space = larger.space
        self.larger = larger
        self.smaller = smaller

    @property
    def rank(self) -> int:
        return self.larger.rank - self.smaller.rank

    @cached_property
    def squares(self) -> SignedSquares:  # type: ignore[override]
        plus, minus = self.larger.squares, self.smaller.squares
        return [(1, s) for s in plus if s not in minus] + [(-1, s) for s in minus if s not in plus]

    def ignores(self, kernel: Covariance) -> bool:
        return self.rank == 0 or self.smaller.absorbs(kernel)

    def expectation(self, kernel: Covariance) -> Scalar:
        if self.ignores(kernel):
            return self.space.algebra.number(0)
        return self.space.algebra.total([self.larger.trace(kernel), -self.smaller.trace(kernel)])

    def covariance(self, kernel: Covariance, other: Quadratic, other_kernel: Covariance) -> Scalar:
        # Under the counts' own weights a reduction is a projection: with the error between them, two multiply out.
        if (
            self._projects
            and isinstance(other, Reduction)
            and other._projects
            and (kernel.is_error or other_kernel.is_error)
        ):
            if (self.larger, self.smaller) == (other.larger, other.smaller):
                return self.expectation(other_kernel if kernel.is_error else kernel)
            if self._precedes(other) or other._precedes(self):
                return self.space.algebra.number(0)
        return super().covariance(kernel, other, other_kernel)

    def _squares_beside(self, *kernels: Covariance) -> SignedSquares:
        # The larger fit reproduces the effects that it absorbs, as the cells' own does without an inverse.
        # Where nothing is subtracted as it is, nothing can cancel, and that is worth more.
        is_reproduced = self._projects and self.larger.rest and any(map(self.larger.absorbs, kernels))
        subtracts = any(sign < 0 for sign, _ in self.squares)
        return self._unexplained.squares if is_reproduced and subtracts else self.squares

    @cached_property
    def _unexplained(self) -> "Reduction":
        return Reduction(self.space.fit([self.space.cells]), self.smaller)

    @property
    def _projects(self) -> bool:
        return self.larger.weighting is self.space.by_count

    def _precedes(self, other: "Reduction") -> bool:
        return all(map(other.smaller.spans, self.larger.terms))

    def value(self, means: Vector) -> Scalar:
        if self.rank == 0:
            return self.space.algebra.number(0)
        change = self.larger.fitted(means) - self.smaller.fitted(means)
        return self.space.algebra.sum(self.larger.weighting.table * change * change)


@dataclass(frozen=True, eq=False)
class SumOfSquares:
    """One source: Σ multiple · quadratic, plus `within` times the sum of squares within cells.

    Where the cells' own sums of squares have unequal weights, those are `by_cell` instead. `coefficient` gives a
    covariance's coefficient in the mean square, where that is known without a trace.
    """

    space: Fits
    df: Scalar
    parts: tuple[tuple[Scalar, Quadratic], ...]
    within: int = 0
    by_cell: Vector | None = None
    coefficient: Callable[[Covariance], int] | None = None

    @classmethod
    def of(cls, gain: Reduction) -> "SumOfSquares":
        return cls(gain.space, gain.rank, ((1, gain),))

    def __sub__(self, other: "SumOfSquares") -> "SumOfSquares":
        multiples = {quadratic: multiple for multiple, quadratic in self.parts}
        for multiple, quadratic in other.parts:
            multiples[quadratic] = multiples.get(quadratic, 0) - multiple
        parts = tuple((multiple, quadratic) for quadratic, multiple in multiples.items() if multiple)
        return SumOfSquares(self.space, self.df - other.df, parts, self.within - other.within)

    @property
    def cell_weights(self) -> Vector:
        """The weight of each cell's own sum of squares."""
        return self.space.ones * self.within if self.by_cell is None else self.by_cell

    def within_trace(self, *others: "SumOfSquares") -> Scalar:
        forms, space = (self, *others), self.space
        if all(form.by_cell is None for form in forms):
            return math.prod(form.within for form in forms) * space.within_df
        return space.algebra.sum(math.prod((form.cell_weights for form in forms), start=space.counts - 1))

    def expectation(self, kernel: Covariance) -> Scalar:
        if self.coefficient:
            return self.df * self.space.algebra.number(self.coefficient(kernel))
        terms = [multiple * quadratic.expectation(kernel) for multiple, quadratic in self.parts]
        if kernel.is_error:
            terms.append(self.within_trace())
        return self.space.algebra.total(terms)

    def covariance(self, kernel: Covariance, other: "SumOfSquares", other_kernel: Covariance) -> Scalar:
        """tr(GKG₂K₂), over the observations."""
        terms = [
            multiple * other_multiple * quadratic.covariance(kernel, other_quadratic, other_kernel)
            for multiple, quadratic in self.parts
            for other_multiple, other_quadratic in other.parts
        ]
        if kernel.is_error and other_kernel.is_error:
            terms.append(self.within_trace(other))
        return self.space.algebra.total(terms)

    def _within_part(self, within: Scalar | Vector) -> Scalar:
        return self.within * within if self.by_cell is None else self.space.algebra.sum(self.by_cell * within)

    def value(self, means: Vector, within: Scalar | Vector) -> Scalar:
        """From the cell means and the sum of squares within cells: each cell's own, if they are weighted `by_cell`."""
        return sum((multiple * part.value(means) for multiple, part in self.parts), self._within_part(within))

    def expression(self, means: Vector, within: Scalar | Vector) -> Scalar:
        terms = [multiple * quadratic.expression(means) for multiple, quadratic in self.parts]
        return self.space.algebra.total([*terms, self._within_part(within)])

    def matrix(self) -> Matrix:
        """G itself, cells × cells, for the eigenvalues that small designs need."""
        space = self.space
        space.algebra.require_size(space.cells.size, space.cells.size)
        cells = Incidence((space.cells,), space.ones)
        matrix = space.algebra.diagonal(0 * space.ones)
        for multiple, quadratic in self.parts:
            for sign, square in quadratic.squares:
                basis = space.traces.link(cells, (), square.basis)
                matrix = matrix + (basis @ square.weigh(basis.T)).scaled(multiple * sign * square.scale)
        return matrix
