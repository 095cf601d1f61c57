"""Sums of squares at symbolic size: matrices in the cell means, and their traces against the covariances."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from sympy import Expr, S

from derive.closed.indexing import GRAND, ByClass, Indexing
from derive.closed.scalars import NamedScalars
from derive.engine.covariance import Covariance
from derive.model.structure import Axes
from derive.symbolic.indexed.matrices import IndexMatrix
from derive.symbolic.indexed.tensors import Tensor


class QuadraticForm:
    """ȳ′Gȳ, where G is the `matrix`."""

    def __init__(self, matrix: IndexMatrix) -> None:
        self.matrix = matrix

    def ignores(self, axes: Axes) -> bool:
        """Whether it is known not to see the effects of these factors."""
        return False

    def value(self, indexing: Indexing, means: Tensor) -> Tensor:
        column = IndexMatrix(indexing.axes(indexing.cells), (), means)
        return (column.T @ self.matrix @ column).trace()


class SquaredDeviations(QuadraticForm):
    """Σ weight · deviation², over the classes of some `axes`, where the deviations are `root`·ȳ.

    Its matrix is root′·diag(weights)·root, unless `matrix` gives that more briefly.
    """

    def __init__(
        self,
        axes: Axes,
        root: IndexMatrix,
        weights: Tensor,
        ignores: Callable[[Axes], bool],
        matrix: Callable[[], IndexMatrix] | None = None,
    ) -> None:
        self.axes, self.root, self.weights, self._ignores, self._matrix = axes, root, weights, ignores, matrix

    def ignores(self, axes: Axes) -> bool:
        return self._ignores(axes)

    @cached_property
    def matrix(self) -> IndexMatrix:  # type: ignore[override]
        return self._matrix() if self._matrix else self.root.T @ (self.root * self.weights)

    def value(self, indexing: Indexing, means: Tensor) -> Tensor:
        """With the deviations left in their brackets, so that nothing large cancels in floating point."""
        deviations = self.root @ IndexMatrix(indexing.axes(indexing.cells), (), means)
        if deviations.chains:
            return super().value(indexing, means)
        if not deviations:
            return deviations.entry
        # A weight that every term has comes out of the bracket, where it may cancel.
        scale, shape = deviations.entry.primitive()
        is_common = all(weight.to_sympy() in (1, -1) for _, weight in shape.weights())
        if is_common and not scale.to_sympy().is_number:
            squares = Tensor.entry(indexing.ring, Spelt(indexing, self.axes, shape), 2) * scale**2
        else:
            squares = Tensor.entry(indexing.ring, Spelt(indexing, self.axes, deviations.entry), 2)
        return self.weights.times(squares, indexing.indices(self.axes))


class Spelt(ByClass):
    """A value for each class, such as its deviation, which is written in a bracket of its own."""

    vanishes = False

    def __init__(self, indexing: Indexing, axes: Axes, tensor: Tensor) -> None:
        super().__init__(indexing, f"deviation {tensor.key}", axes)
        self._tensor = tensor

    def spelling(self) -> Tensor:
        """The empty cells are left out of the sum, and so are the terms that only they have."""
        tensor = self._tensor
        is_diagonal = self.meets_empty_cells and self.indexing.is_diagonal
        kept = (m for m in tensor.terms if not is_diagonal or len({at for _, at in m.ties}) == len(m.ties))
        return Tensor(tensor.ring, ((m, tensor.terms[m]) for m in kept), tensor.denominator)

    def skips_cells(self, power: int) -> bool:
        return bool(self.indexing.family.empty)


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """One source: Σ multiple · part, plus `within` times the sum of squares within cells, which may vary by cell."""

    scalars: NamedScalars
    rank: Tensor
    parts: tuple[tuple[int, QuadraticForm], ...]
    within: int | Tensor = 0
    _between: dict[tuple[Covariance, Covariance], IndexMatrix] = field(default_factory=dict)

    @property
    def indexing(self) -> Indexing:
        return self.scalars.indexing

    @cached_property
    def df(self) -> Expr:
        return self.scalars.of(self.rank)

    def __sub__(self, other: "ClosedForm") -> "ClosedForm":
        multiples = {part: multiple for multiple, part in self.parts}
        for multiple, part in other.parts:
            multiples[part] = multiples.get(part, 0) - multiple
        parts = tuple((multiple, part) for part, multiple in multiples.items() if multiple)
        return ClosedForm(self.scalars, self.rank - other.rank, parts, self.within - other.within)

    def _axes(self, kernel: Covariance) -> Axes | None:
        return None if kernel.factors is None else self.indexing.family.axes_of(kernel.factors)

    def matrix(self, *kernels: Covariance) -> IndexMatrix | None:
        """G, less the parts that one of these covariances makes zero. None where no part is left."""
        seen = [axes for axes in map(self._axes, kernels) if axes is not None]
        parts = [part.matrix * multiple for multiple, part in self.parts if not any(map(part.ignores, seen))]
        return sum(parts[1:], parts[0]) if parts else None

    def between(self, left: Covariance, right: Covariance) -> IndexMatrix | None:
        if (left, right) not in self._between and (matrix := self.matrix(left, right)):
            self._between[left, right] = sandwich(self.indexing, self._axes(left), matrix, self._axes(right))
        return self._between.get((left, right))

    @property
    def terms(self) -> tuple[tuple[Expr, "ClosedForm"], ...]:
        return ((S.One, self),)

    def _within_trace(self, weight: int | Tensor) -> Tensor:
        """Σ weight · (n − 1) over the occupied cells."""
        indexing, cells = self.indexing, self.indexing.cells
        if isinstance(weight, Tensor) and weight.free:
            return (indexing.count(cells) - indexing.occupancy(cells)).times(weight, indexing.indices(cells))
        return (indexing.count() - indexing.count(GRAND, of=cells)) * weight

    def expected(self, kernel: Covariance) -> Tensor:
        """tr(GK)."""
        indexing, axes, matrix = self.indexing, self._axes(kernel), self.matrix(kernel)
        within = self._within_trace(self.within) if kernel.is_error and self.within else indexing.constant(0)
        if not matrix:
            return within
        if axes is not None and not matrix.chains:
            return matrix.trace_with(indexing.agreeing(indexing.cells, axes))
        return sandwich(indexing, axes, matrix, axes).trace() + within

    def covaried(self, kernel: Covariance, other: "ClosedForm", other_kernel: Covariance) -> Tensor:
        """tr(GKG₂K₂)."""
        is_within = kernel.is_error and other_kernel.is_error
        within = self._within_trace(self.within * other.within) if is_within else self.indexing.constant(0)
        left = self.between(kernel, other_kernel)
        right = left and other.between(other_kernel, kernel)
        return left.trace_with(right) + within if left and right else within

    def expectation(self, kernel: Covariance) -> Expr:
        return self.scalars.coefficient(self.expected(kernel), self.rank)

    def covariance(self, kernel: Covariance, other: "ClosedForm", other_kernel: Covariance) -> Expr:
        return self.scalars.of(self.covaried(kernel, other, other_kernel))

    def value(self, means: Tensor) -> Tensor:
        """Apart from the sum of squares within cells."""
        return Tensor.total(self.indexing.ring, (part.value(self.indexing, means) * k for k, part in self.parts))


@dataclass(frozen=True)
class ClosedCombination:
    """Σ weight · form, whose weights hold sums. It is not multiplied out, so that those sums keep their names."""

    terms: tuple[tuple[Expr, ClosedForm], ...]
    df: Expr
    coefficient: Callable[[Covariance], int]

    def expectation(self, kernel: Covariance) -> Expr:
        return self.df * self.coefficient(kernel)


def sandwich(indexing: Indexing, left: Axes | None, matrix: IndexMatrix, right: Axes | None) -> IndexMatrix:
    """Z′·matrix·Z₂ for two sets of factors. None is the residual, whose Z is I, and whose 1/n goes on the left."""
    if right is not None:
        matrix @= indexing.incidence(indexing.cells, right)
    if left is None:
        return matrix * indexing.count(indexing.cells).reciprocal()
    return indexing.incidence(left, indexing.cells) @ matrix
