"""Symmetric sums: Σ (y − y′)²/2 over the ordered pairs of observations within the classes of some factors."""

from derive.base.partitions import Partition
from derive.engine.algebra import Vector
from derive.engine.covariance import Covariance
from derive.engine.fit import Fit, Fits
from derive.engine.forms import Quadratic, SumOfSquares
from derive.engine.scalars import Scalar
from derive.engine.squares import ClassSquare


def symmetric_sum(space: Fits, classes: Partition) -> SumOfSquares:
    """It is Σ size × sum of squares over the classes, and its df is the number of pairs."""
    sizes = space.algebra.totals(classes, space.counts)
    parts = () if classes.is_finest else ((1, _BetweenCells(space, classes, sizes)),)
    return SumOfSquares(space, space.algebra.sum(sizes * (sizes - 1)), parts, by_cell=sizes[classes.codes])


class _BetweenCells(Quadratic):
    """Σ size·n·ȳ² over the cells, less Σ total² over the classes."""

    def __init__(self, space: Fits, classes: Partition, sizes: Vector) -> None:
        algebra = space.algebra
        self._weights = space.counts * sizes[classes.codes]
        squares = [
            (1, ClassSquare(algebra, space.cells, space.ones, self._weights)),
            (-1, ClassSquare(algebra, classes, space.counts, space.ones[: classes.size])),
        ]

        def known(kernel: Covariance) -> Scalar | None:
            is_shared = not kernel.is_error and space.refines(classes, space.square(kernel).classes)
            return algebra.number(0) if is_shared else None

        super().__init__(space, squares, known)
        self.unseen: Fit = space.fit([classes])

    def value(self, means: Vector) -> Scalar:
        deviations = means - self.unseen.fitted(means)
        return self.space.algebra.sum(self._weights * deviations * deviations)
