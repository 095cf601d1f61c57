"""A table of cell means with its empty cells filled, as the unweighted methods see it in any arithmetic."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from derive.engine.covariance import Covariance
from derive.engine.crossing import Crossing, Factors
from derive.engine.scalars import Scalar
from derive.model.terms import Term


class FilledTable(ABC):
    """It is analysed as a balanced table with one value a cell."""

    crossing: Crossing
    # The number of empty cells, which is None where it varies with the size.
    empty: int | None

    @abstractmethod
    def size(self, axis: str) -> Scalar:
        """The number of levels along one axis."""

    @abstractmethod
    def sum_of_squares(self, term: Term) -> Any:
        """One line of the analysis, as a form. The interaction of all the axes loses a df for each empty cell."""

    @abstractmethod
    def mean_variance(self, kernel: Covariance) -> Scalar:
        """What a covariance within the cells adds to the variance of a cell's mean, on average."""

    def levels(self, axes: Iterable[str]) -> Scalar:
        return math.prod(map(self.size, axes))

    def df(self, term: Term, within: Factors | None = None) -> Scalar:
        """The df of a term's effects in the balanced table, or of those that lie `within` some axes."""
        effects = (effect for effect in self.crossing.effects[term] if within is None or effect <= within)
        return sum(math.prod(self.size(axis) - 1 for axis in effect) for effect in effects)

    def axes_of(self, kernel: Covariance) -> Factors | None:
        """The axes on which a covariance's effects lie, or None where they vary within the table's cells."""
        if kernel.factors is None or not kernel.factors.issubset(self.crossing.factors):
            return None
        return self.crossing.span(kernel.factors)

    def balanced_expectation(self, term: Term, axes: Factors) -> Scalar:
        """What effects on these axes add to a term's sum of squares when no cell is empty."""
        return self.df(term, axes) * self.levels(self.crossing.axes.keys() - axes)
