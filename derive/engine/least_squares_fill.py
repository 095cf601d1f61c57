"""The table of cell means with its empty cells filled, analysed as a balanced one.

The table is never built. It is a fit plus residuals that are orthogonal to the fit, so each effect's sum of
squares is one of contrasts in the fitted effects, and the highest interaction's is the fit's residual.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from derive.base.partitions import Partition
from derive.engine.algebra import Matrix
from derive.engine.cell_means import Weighting
from derive.engine.covariance import Covariance
from derive.engine.crossing import Crossing, Factors
from derive.engine.filled import FilledTable
from derive.engine.fit import Fits
from derive.engine.forms import Quadratic, Reduction, SumOfSquares
from derive.engine.scalars import Scalar
from derive.engine.squares import Square
from derive.engine.unfillable import unfillable
from derive.model.terms import Term


class LeastSquaresFill(FilledTable):
    """`weighting` gives each of the table's cells weight 1, and says how its mean is taken."""

    def __init__(self, space: Fits, crossing: Crossing, weighting: Weighting) -> None:
        self.space = space
        self.crossing = crossing
        self.weighting = weighting
        self.empty = self.levels(crossing.axes) - crossing.cells.size
        self._axes_of = {crossing.margin(axes): axes for axes in crossing.margins}
        self.fit = space.fit(self._axes_of, weighting)
        if any(classes.size < self.levels(axes) for classes, axes in self._axes_of.items()):
            raise unfillable(crossing)
        if self.fit.rank < 1 + sum(map(self.df, crossing.terms)):
            raise unfillable(crossing)

    def size(self, axis: str) -> int:
        return self.crossing.axes[axis].size

    def mean_variance(self, kernel: Covariance) -> Scalar:
        return self.space.fit([self.crossing.cells], self.weighting).trace(kernel) / self.crossing.cells.size

    def sum_of_squares(self, term: Term) -> SumOfSquares:
        if term == self.crossing.interaction:
            return SumOfSquares.of(Reduction(self.space.fit([self.crossing.cells], self.weighting), self.fit))

        def known(kernel: Covariance) -> Scalar | None:
            # The fill reproduces the effects that it fits, so they contribute as in a balanced table.
            axes = self.axes_of(kernel)
            is_reproduced = axes is not None and (axes != self.crossing.axes.keys() or not self.empty)
            return self.balanced_expectation(term, axes) if axes is not None and is_reproduced else None

        squares = [(1, self._square(effect)) for effect in self.crossing.effects[term]]
        return SumOfSquares(self.space, self.df(term), ((1, Quadratic(self.space, squares, known)),))

    def balanced_expectation(self, term: Term, axes: Factors) -> Scalar:
        return self.space.algebra.number(super().balanced_expectation(term, axes))

    def _square(self, effect: Factors) -> Square:
        fit, levels = self.fit, self.levels(effect)
        rest = self._contrasts(fit.rest, effect) if fit.rest else None
        estimates = fit.estimates(self._contrasts([fit.absorbed], effect), rest, levels)
        return Square(estimates, scale=self.space.algebra.number(self.levels(self.crossing.axes.keys() - effect)))

    def _contrasts(self, terms: Sequence[Partition], effect: Factors) -> Matrix:
        """An effect of the filled table in the fitted terms' own effects: centre on its axes, average over the rest."""
        algebra, crossing = self.space.algebra, self.crossing
        sizes = [term.size for term in terms]
        algebra.require_size(sum(sizes), self.levels(effect))
        blocks = []
        for term in terms:
            axes = self._axes_of[term]
            factors = (
                size * np.eye(size, dtype=np.int64) - 1 if name in effect else np.ones((size, 1), np.int64)
                for name, size in ((name, axis.size) for name, axis in crossing.axes.items() if name in axes)
            )
            shape = (term.size, self.levels(effect))
            blocks.append(reduce(np.kron, factors) if effect <= axes else np.zeros(shape, np.int64))
        return algebra.constant(np.vstack(blocks), np.repeat(sizes, sizes).tolist())
