"""The moments of a user's own quadratic in a family's cell means. Its matrix goes to the same traces as a method's."""

from functools import cached_property

from sympy import Symbol

from derive.closed.forms import ClosedForm, QuadraticForm
from derive.closed.space import ClosedSpace
from derive.symbolic.indexed.matrices import COLUMN, ROW, IndexMatrix
from derive.symbolic.indexed.monomials import Array
from derive.symbolic.indexed.tensors import Tensor

MEAN = Symbol("mu")
# Copies of the cells' indices that neither a matrix nor a user's sum has.
_FIRST, _SECOND = 3, 4


class ClosedStatistic:
    """ȳ′Qȳ + l′ȳ + c + within·SSW. K is a component's covariance over its σ², and m is the means' expectation."""

    def __init__(self, space: ClosedSpace, value: Tensor, within: Tensor) -> None:
        self.space, self.indexing, self.value = space, space.indexing, value
        indexing, cells = space.indexing, space.indexing.axes(space.cells)
        slope = value.derivative(indexing.mean, indexing.indices(space.cells, _FIRST))
        curvature = slope.derivative(indexing.mean, indexing.indices(space.cells, _SECOND))
        self.is_quadratic = not curvature.holds(lambda array: array is indexing.mean)
        names = {index: index._replace(copy=ROW if index.copy == _FIRST else COLUMN) for index in curvature.free}
        quadratic = QuadraticForm(IndexMatrix(cells, cells, curvature.renamed(names)) * indexing.ring.field(2) ** -1)
        self._slope = slope.renamed({index: index._replace(copy=COLUMN) for index in slope.free})
        self._form = ClosedForm(space.algebra, indexing.constant(1), ((1, quadratic),), within)

    def _total(self, terms: list[Tensor]) -> Tensor:
        return Tensor.total(self.indexing.ring, terms)

    def _kernels(self, component: str) -> list:
        return [(self.indexing.constant(weight), kernel) for weight, kernel in self.space.kernels[component]]

    def coefficient(self, component: str) -> Tensor:
        """tr(QK), with what SSW adds."""
        return self._total([self._form.expected(kernel) * weight for weight, kernel in self._kernels(component)])

    def trace(self, one: str, other: str) -> Tensor:
        """tr(QKQK₂), with what SSW adds."""
        return self._total(
            [
                self._form.covaried(kernel, self._form, other_kernel) * weight * other_weight
                for weight, kernel in self._kernels(one)
                for other_weight, other_kernel in self._kernels(other)
            ]
        )

    @cached_property
    def _expected(self) -> Tensor:
        general = Tensor.entry(self.indexing.ring, self.indexing.ring.arrays.setdefault(MEAN, Array("mu", (), MEAN)))
        return (general + self.space.fixed_means(self.space.effects)) * self.indexing.occupancy(self.space.cells)

    def _at_expectation(self, tensor: Tensor) -> Tensor:
        return tensor.replaced(lambda array, power: self._expected**power if array is self.indexing.mean else None)

    def fixed_part(self) -> Tensor:
        """m′Qm + l′m + c."""
        return self._at_expectation(self.value)

    def gradient_variance(self, component: str) -> Tensor:
        """g′Kg, where g = 2Qm + l."""
        gradient = IndexMatrix((), self.indexing.axes(self.space.cells), self._at_expectation(self._slope))
        return self._total([self.space.variances(gradient, kernel) * w for w, kernel in self._kernels(component)])
