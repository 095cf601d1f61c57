"""The moments of whatever is linear or quadratic in a family's observations, from its derivatives and normality.

With m the expectation of z, V its covariance and H the second derivatives of f,

    E f = f(m) + tr(HV)/2        Cov(f, f₂) = ∇f(m)′·V·∇f₂(m) + tr(HVH₂V)/2.

z holds the cell means, or the observations themselves. Beside the means, each cell's own sum of squares is σ²_e times
an independent χ².
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

from sympy import IndexedBase, Symbol

from derive.closed.indexing import ByClass, Indexing
from derive.closed.space import ClosedSpace
from derive.model.family import Family
from derive.model.structure import Axes
from derive.model.terms import RESIDUAL
from derive.symbolic.indexed.monomials import Array, Index
from derive.symbolic.indexed.tensors import Tensor

MEAN = Symbol("mu")
OBSERVATION, CELL_SQUARES = IndexedBase("y"), Family.own_squares
# Copies of the indices that neither a matrix nor a user's sum has.
_FIRST, _SECOND = 3, 4


def observations(indexing: Indexing) -> Array:
    return indexing.ring.arrays.setdefault(OBSERVATION, ByClass(indexing, "y", indexing.observations, OBSERVATION))


class ClosedStatistic:
    """z′Qz + l′z + c + Σ t·SS. K is a component's covariance over its σ². It may have free indices of its own."""

    def __init__(self, space: ClosedSpace, value: Tensor, by_observation: bool = False) -> None:
        self.space, self.indexing, self.value = space, space.indexing, value
        indexing = space.indexing
        self._z = observations(indexing) if by_observation else indexing.mean
        self._axes = indexing.observations if by_observation else indexing.cells
        self._slope = value.derivative(self._z, self._indices(self._axes, _FIRST))
        self._curvature = self._slope.derivative(self._z, self._indices(self._axes, _SECOND))
        self._within = value.derivative(indexing.own_squares, self._indices(indexing.cells, _FIRST))
        data = (indexing.mean, observations(indexing), indexing.own_squares)
        self.is_quadratic = not any(part.holds(data.__contains__) for part in (self._curvature, self._within))

    def _indices(self, axes: Axes, copy: int) -> tuple[Index, ...]:
        return self.indexing.indices(axes, copy)

    def _total(self, terms: Iterator[Tensor]) -> Tensor:
        return Tensor.total(self.indexing.ring, terms)

    def _kernels(self, component: str, copy: int) -> Iterator[tuple[Tensor, Axes]]:
        """K is a sum of Z·diag(weights)·Z′, where Z is for the classes of some axes."""
        indexing = self.indexing
        for weight, kernel in self.space.kernels[component]:
            if kernel.factors is not None:
                yield indexing.constant(weight), indexing.family.axes_of(kernel.factors)
            elif self._z is indexing.mean:
                yield self._as_copy(indexing.count(self._axes).reciprocal(), copy), self._axes
            else:
                yield indexing.constant(1), self._axes

    def _as_copy(self, tensor: Tensor, copy: int) -> Tensor:
        return tensor.renamed({index: index._replace(copy=copy) for index in tensor.free})

    def _between(self, rows: Axes, columns: Axes) -> Tensor:
        """Z′HZ₂."""
        others = (*self._indices(self._axes - rows, _FIRST), *self._indices(self._axes - columns, _SECOND))
        return self._curvature.sum(others)

    def _over_within_df(self, weights: Tensor) -> Tensor:
        cells = self.indexing.cells
        df = self._as_copy(self.indexing.count(cells) - self.indexing.occupancy(cells), _FIRST)
        return weights.times(df, self._indices(cells, _FIRST))

    def coefficient(self, component: str) -> Tensor:
        """Of the component in the expectation."""

        def terms() -> Iterator[Tensor]:
            for weights, axes in self._kernels(component, _FIRST):
                rows, columns = self._indices(axes, _FIRST), self._indices(axes, _SECOND)
                diagonal = self._between(axes, axes).renamed(dict(zip(columns, rows, strict=True)))
                yield diagonal.times(weights, rows) * self.indexing.ring.field(2) ** -1
            if component == RESIDUAL:
                yield self._over_within_df(self._within)

        return self._total(terms())

    def trace(self, one: str, two: str, other: "ClosedStatistic") -> Tensor:
        """tr(QKQ₂K₂), with what the sums of squares within cells add."""

        def terms() -> Iterator[Tensor]:
            for (left, rows), (right, columns) in product(self._kernels(one, _FIRST), self._kernels(two, _SECOND)):
                both = (*self._indices(rows, _FIRST), *self._indices(columns, _SECOND))
                weighed = self._between(rows, columns) * (left * right)
                yield weighed.times(other._between(rows, columns), both) * self.indexing.ring.field(4) ** -1
            if one == two == RESIDUAL:
                yield self._over_within_df(self._within * other._within)

        return self._total(terms())

    @cached_property
    def _expected(self) -> Tensor:
        general = Tensor.entry(self.indexing.ring, self.indexing.ring.arrays.setdefault(MEAN, Array("mu", (), MEAN)))
        return (general + self.space.fixed_means(self.space.effects)) * self.indexing.occupancy(self._axes)

    def _at_expectation(self, tensor: Tensor) -> Tensor:
        def value(array: Array, power: int) -> Tensor | None:
            if array is self.indexing.own_squares:
                return self.indexing.constant(0)
            return self._expected**power if array is self._z else None

        return tensor.replaced(value)

    def fixed_part(self) -> Tensor:
        """m′Qm + l′m + c."""
        return self._at_expectation(self.value)

    @cached_property
    def _gradient(self) -> Tensor:
        return self._at_expectation(self._slope)

    def gradient_covariance(self, component: str, other: "ClosedStatistic") -> Tensor:
        """g′Kg₂, where g = 2Qm + l."""

        def terms() -> Iterator[Tensor]:
            for weights, axes in self._kernels(component, _FIRST):
                left, right = (each._gradient.sum(self._indices(self._axes - axes, _FIRST)) for each in (self, other))
                yield (left * weights).times(right, self._indices(axes, _FIRST))

        return self._total(terms())
