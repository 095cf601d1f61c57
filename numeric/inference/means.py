"""Least-squares means."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from derive.base.errors import listing, unknown
from derive.model.computed import Computed, inputs
from numeric.data.transforms import undone
from numeric.floats.matrix import Floats
from numeric.inference.estimates import Estimate, KeyedResult, not_estimable, percent, probability
from numeric.inference.linear import At
from numeric.inference.means_model import MeansModel
from numeric.inference.reference_grid import labels
from numeric.plots.mean_plot import plot_means

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNDONE = (
    "The means and limits of {} are transformed back, so they estimate medians: after a logarithm, geometric means. "
    "Standard errors are by the delta method, and t and p stay on the model's scale."
)


class LsMeans(KeyedResult[Estimate]):
    """Maps each level, or tuple of levels, to its mean: `.estimate`, `.se`, `.df`, `.lower` and `.upper`."""

    _record = Estimate
    _shown = ("estimate", "se", "df", "lower", "upper")
    _name = "lsmeans"

    def __init__(self, fixed: MeansModel, term: str, level: float, at: At = None, scale: str = "model") -> None:
        if scale not in ("model", "original"):
            raise unknown("scale", scale, ("model", "original"))
        level = probability(level, "level", 0.95)
        factors = fixed.grid.named(term)
        cells, functions = fixed.parameters.means(fixed.grid, factors, at)
        keys = labels(fixed.model, cells, factors)
        columns = fixed.estimate(functions)
        notes = (
            *averaging_notes(fixed, factors, at),
            f"The limits are those of {percent(level)} confidence intervals.",
            *fixed.notes(factors),
            *not_estimable(keys, functions.estimable, fixed.why_undetermined),
        )
        response, fields = fixed.cells.response, columns.fields(level)
        if scale == "original" and isinstance(response, Computed):
            fields = _undone(response, fields)
            notes = (*notes, _UNDONE.format(response))
            (response,) = inputs(response)
        self._response = response
        title = f"Least-squares means of {self._response} by {':'.join(factors)}"
        super().__init__(title, factors, keys, fields, notes)
        self._level = level

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the means with their intervals; for several factors, as an interaction plot. Returns the figure."""
        means = {key if len(self._stub) > 1 else (key,): (m.estimate, m.lower, m.upper) for key, m in self.items()}
        return plot_means(self._stub, means, self._response, self._level, ax)


def _undone(response: str, fields: dict[str, Floats]) -> dict[str, Floats]:
    """The standard error is by the delta method. An interval that holds a pole, as 1/y's may, has no limit there."""
    estimate, derivative = undone(response, fields["estimate"])
    ends = np.array([undone(response, fields[end])[0] for end in ("lower", "upper")])
    lower, upper = np.where(derivative < 0, ends[::-1], ends)
    limits = {"lower": np.where(lower > estimate, -np.inf, lower), "upper": np.where(upper < estimate, np.inf, upper)}
    return fields | limits | {"estimate": estimate, "se": fields["se"] * np.abs(derivative)}


def averaging_notes(fixed: MeansModel, factors: Sequence[str], at: At = None) -> Iterator[str]:
    """What the means of these factors are averaged over, and where the covariates are held."""
    grid = fixed.grid
    if settings := fixed.parameters.settings(at):
        values = listing((f"{name} = {value:.10g}" for name, value in settings.items()), len(settings))
        yield f"Means are adjusted to {values}{'' if at else ', the average of the rows'}."

    def described(factor: str) -> str:
        parents = [other for other in grid.factors if other in grid.parents[factor]]
        return f"{factor} within {':'.join(parents)}" if parents else factor

    if others := [described(factor) for factor in grid.factors if factor not in grid.lineage(factors)]:
        yield f"Means are averaged with equal weights over the levels of {listing(others)}."
