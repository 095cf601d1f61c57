"""The sums of squares that a recipe may ask for, on a design of one size."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from derive.base.partitions import Partition
from derive.engine.class_means import ClassMeans, between_classes, class_means
from derive.engine.covariance import Covariance
from derive.engine.crossing import Crossing, Factors
from derive.engine.fit import Fit, Fits
from derive.engine.fixed_part import FixedPart
from derive.engine.forms import Reduction, SumOfSquares
from derive.engine.hypothesis import hypothesis
from derive.engine.least_squares_fill import LeastSquaresFill
from derive.engine.pairs import symmetric_sum
from derive.engine.scalars import Scalar
from derive.model.terms import Term


class LevelSpace(Fits):
    """`Space` says what each of these is."""

    def reduction(self, term: Term | Partition, given: Iterable[Term | Partition]) -> SumOfSquares:
        others = list(given)
        return SumOfSquares.of(self.gain(self.fit([*others, term]), self.fit(others)))

    def gain(self, larger: Fit, smaller: Fit) -> Reduction:
        return Reduction(larger, smaller)

    def residual(self, terms: Iterable[Term]) -> SumOfSquares:
        lack_of_fit = self.reduction(self.cells, terms)
        return SumOfSquares(self, lack_of_fit.df + self.within_df, lack_of_fit.parts, within=1)

    def hypothesis(self, term: Term) -> SumOfSquares:
        return hypothesis(self, term)

    def means(self, factors: Iterable[str], of: ClassMeans | None = None) -> ClassMeans:
        return class_means(self, self.model.design.partition(factors), of)

    def deviations(self, inner: ClassMeans, outer: ClassMeans, by_size: bool) -> SumOfSquares:
        if by_size and outer.is_of_observations:
            return self.reduction(inner.classes, given=[outer.classes])
        return between_classes(self, inner, outer, by_size)

    def filled(self, crossing: Crossing, means: ClassMeans) -> LeastSquaresFill:
        return LeastSquaresFill(self, crossing, self.by_class(means.classes, means.weights))

    def less_fixed_effects(self, form: SumOfSquares) -> SumOfSquares:
        return self._fixed_part.taken_off(form)

    @cached_property
    def _fixed_part(self) -> FixedPart:
        return FixedPart(self)

    def symmetric_sum(self, factors: Factors) -> SumOfSquares:
        return symmetric_sum(self, self.model.design.partition(factors))

    def combined(
        self, parts: Sequence[tuple[Scalar, SumOfSquares]], df: Scalar, coefficient: Callable[[Covariance], int]
    ) -> SumOfSquares:
        quadratics = tuple((weight * multiple, part) for weight, form in parts for multiple, part in form.parts)
        by_cell = np.sum([form.cell_weights * weight for weight, form in parts], axis=0)
        return SumOfSquares(self, df, quadratics, by_cell=by_cell, coefficient=coefficient)

    def uncorrected(self, factors: Factors | None, kernel: Covariance) -> Scalar:
        if factors is None:
            return self.algebra.sum(self.counts)
        return self.fit([self.model.design.partition(factors)]).trace(kernel)
