"""Classes within cells: how each level's mean is taken, and the sum of squares between its classes."""

from dataclasses import dataclass

from derive.base.partitions import Partition
from derive.engine.algebra import Vector
from derive.engine.covariance import Covariance
from derive.engine.fit import Fits
from derive.engine.forms import Quadratic, SumOfSquares
from derive.engine.scalars import Scalar
from derive.engine.squares import ClassSquare


@dataclass(frozen=True, eq=False)
class ClassMeans:
    """One depth of nesting. The mean of a class is the total of its cells' means under `weights`."""

    classes: Partition
    weights: Vector
    is_of_observations: bool

    def values(self, space: Fits, cell_means: Vector) -> Vector:
        return space.algebra.totals(self.classes, self.weights * cell_means)


def class_means(space: Fits, classes: Partition, inner: ClassMeans | None) -> ClassMeans:
    """The means of the classes' observations, or the plain means of the `inner` means."""
    if inner is None:
        return ClassMeans(classes, space.shares(classes), True)
    numbers = _totals_over(space, inner, classes, space.ones[: inner.classes.size])
    return ClassMeans(classes, inner.weights / numbers[classes.codes], False)


def between_classes(space: Fits, inner: ClassMeans, outer: ClassMeans, by_size: bool) -> SumOfSquares:
    """Σ weight · (class mean − the mean of the class that it lies in)²."""
    df = inner.classes.size - outer.classes.size
    return SumOfSquares(space, df, ((1, _Deviations(space, inner, outer, by_size)),))


def _totals_over(space: Fits, inner: ClassMeans, outer: Partition, by_class: Vector) -> Vector:
    return space.algebra.totals(Partition(outer.codes[inner.classes.members], outer.size), by_class)


class _Deviations(Quadratic):
    """Σw(m − m₀)² = Σwm² − Wx² + W(x − m₀)² in each outer class, where x is the w-weighted mean and W = Σw."""

    def __init__(self, space: Fits, inner: ClassMeans, outer: ClassMeans, by_size: bool) -> None:
        algebra = space.algebra
        weights = algebra.totals(inner.classes, space.counts) if by_size else space.ones[: inner.classes.size]
        totals = _totals_over(space, inner, outer.classes, weights)
        pooled = inner.weights * weights[inner.classes.codes] / totals[outer.classes.codes]
        squares = [
            (1, ClassSquare(algebra, inner.classes, inner.weights, weights)),
            (-1, ClassSquare(algebra, outer.classes, pooled, totals)),
        ]
        if by_size or outer.is_of_observations:
            squares.append((1, ClassSquare(algebra, outer.classes, pooled - outer.weights, totals)))

        def known(kernel: Covariance) -> Scalar | None:
            is_shared = not kernel.is_error and space.refines(outer.classes, space.square(kernel).classes)
            return algebra.number(0) if is_shared else None

        super().__init__(space, squares, known)
        self._outer, self._inner, self._weights = outer, inner, weights

    def value(self, means: Vector) -> Scalar:
        outer, inner = self._outer, self._inner
        centres = outer.values(self.space, means)[outer.classes.codes[inner.classes.members]]
        return self.space.algebra.sum(self._weights * (inner.values(self.space, means) - centres) ** 2)
