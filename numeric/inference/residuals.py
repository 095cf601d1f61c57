"""Fitted values and residuals, for each row of the data."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from derive.base.errors import InputError
from numeric.data.cell_data import CellData
from numeric.floats.matrix import Floats, Mask
from numeric.inference.fits.fitted_model import FittedModel
from numeric.inference.fixed_effects import FixedEffects
from numeric.inference.linear import Parameters
from numeric.inference.slope_parameters import SlopeParameters
from numeric.mixed.iterative import equations_at
from numeric.plots.residuals import plot_residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class RowFit(NamedTuple):
    response: str
    fitted: Floats
    residuals: Floats

    @classmethod
    def of(cls, response: str, centre: float, values: Floats, fitted: Floats, is_used: Mask | None) -> Self:
        """From the centred `values` of the rows that were used."""
        columns = np.full((2, len(values if is_used is None else is_used)), np.nan)
        columns[:, slice(None) if is_used is None else is_used] = centre + fitted, values - fitted
        columns.flags.writeable = False
        return cls(response, *columns)


class RowQueries:
    """A result that has residuals. It gives `_fit_rows`."""

    def _fit_rows(self) -> RowFit:
        raise NotImplementedError

    @cached_property
    def _row_fit(self) -> RowFit:
        return self._fit_rows()

    @property
    def fitted(self) -> Floats:
        """The fitted value of each row of the data, with its random effects. NaN for a row that was left out."""
        return self._row_fit.fitted

    @property
    def residuals(self) -> Floats:
        """The response less `fitted`."""
        return self._row_fit.residuals

    def plot_residuals(self, ax: "Axes | None" = None) -> "Figure":
        """Draw the residuals against the fitted values, and against normal quantiles. Returns the figure."""
        return plot_residuals(self.fitted, self.residuals, self._row_fit.response, ax)


def by_least_squares(fit: FittedModel) -> RowFit:
    """With all the terms fitted as if they were fixed, so that the residuals' squares add up to the table's."""
    terms, columns = fit.model.terms, fit.slope_columns
    parameters = Parameters(fit.space, terms) if columns is None else SlopeParameters(fit.space, terms, columns)
    solution = parameters.solution(fit.rows.values)
    return _in_rows(fit.cells, parameters.matrix @ solution, parameters, solution)


def by_prediction(effects: FixedEffects) -> RowFit:
    """With the random effects predicted. The cells' residuals are then σ²_e·diag(1/n)·Py."""
    fit = effects.fit
    if not np.isfinite(fit.relative).all():
        raise InputError("There are no residuals, as the components could not be estimated. The notes say why.")
    left = fit.relative[-1] * equations_at(fit.structure, fit.relative).project(fit.rows.values)
    return _in_rows(fit.cells, fit.rows.values - left / fit.structure.counts, effects.parameters, effects.solution)


def _in_rows(cells: CellData, means: Floats, parameters: Parameters, solution: Floats) -> RowFit:
    """Each cell's fitted mean, plus the slopes times how far a row's covariates are from their means in the cell."""
    if cells.row_cells is None or cells.row_values is None:
        raise InputError(
            "Residuals need the observations, and only the cells' summaries were kept: the data were a Summary, "
            "a lazy frame or a very large file. Analyse a frame that is in memory."
        )
    fitted = means[cells.row_cells]
    if isinstance(parameters, SlopeParameters):
        for slope in parameters.slopes:
            by_cell = solution[parameters.spans[slope]][parameters.model.classes(slope).codes]
            fitted += by_cell[cells.row_cells] * parameters.columns.within_cells(slope.covariate, cells.row_cells)
    return RowFit.of(cells.response, cells.centre, cells.row_values, fitted, cells.is_used)
