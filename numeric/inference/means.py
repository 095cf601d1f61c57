"""Least-squares means."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from derive.base.errors import listing
from numeric.inference.estimates import Estimate, KeyedResult, not_estimable, percent, probability
from numeric.inference.means_model import MeansModel
from numeric.inference.reference_grid import ReferenceGrid, labels
from numeric.plots.mean_plot import plot_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

UNDETERMINED = (
    "That needs the mean of an empty cell, which the model does not determine. Drop an interaction from the "
    "formula, or use a contrast that gives those cells no weight."
)


class LsMeans(KeyedResult[Estimate]):
    """Maps each level, or tuple of levels, to its mean: `.estimate`, `.se`, `.df`, `.lower` and `.upper`."""

    _record = Estimate
    _shown = ("estimate", "se", "df", "lower", "upper")
    _name = "lsmeans"

    def __init__(self, fixed: MeansModel, term: str, level: float) -> None:
        level = probability(level, "level", 0.95)
        factors = fixed.grid.named(term)
        cells, functions = fixed.parameters.means(fixed.grid, factors)
        keys = labels(fixed.model, cells, factors)
        columns = fixed.estimate(functions)
        notes = (
            *averaging_notes(fixed.grid, factors),
            f"The limits are those of {percent(level)} confidence intervals.",
            *fixed.notes(factors),
            *not_estimable(keys, functions.estimable, UNDETERMINED),
        )
        self._response = fixed.cells.response
        title = f"Least-squares means of {self._response} by {':'.join(factors)}"
        super().__init__(title, factors, keys, columns.fields(level), notes)
        self._level = level

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the means with their intervals; for several factors, as an interaction plot. Returns the figure."""
        means = {key if len(self._stub) > 1 else (key,): (m.estimate, m.lower, m.upper) for key, m in self.items()}
        return plot_means(self._stub, means, self._response, self._level, ax)


def averaging_notes(grid: ReferenceGrid, factors: Sequence[str]) -> Iterator[str]:
    """What the means of these factors are averaged over."""

    def described(factor: str) -> str:
        parents = [other for other in grid.factors if other in grid.parents[factor]]
        return f"{factor} within {':'.join(parents)}" if parents else factor

    if others := [described(factor) for factor in grid.factors if factor not in grid.lineage(factors)]:
        yield f"Means are averaged with equal weights over the levels of {listing(others)}."
