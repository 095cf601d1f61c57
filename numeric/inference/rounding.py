"""Tell a sum of squares from rounding error, so that a perfect fit gives 0 and not a huge F."""

from typing import NamedTuple

import numpy as np

from derive.base.errors import InputError
from derive.base.remedies import option
from derive.model.terms import RESIDUAL
from numeric.covariates.analysis import CovariateAnalysis
from numeric.data.cell_data import CellData
from numeric.floats.analysis import FloatAnalysis
from numeric.floats.matrix import Floats, Mask

_EPSILON = float(np.finfo(float).eps)
# Fitted values are good to this share of the data's spread.
_FIT_ERROR = 500 * _EPSILON
_SAMPLED_VALUES = 1_000
_FEWEST_ROWS = 20


class Rounding(NamedTuple):
    """What rounding alone can add to a sum of squares: `fitting` in all, and `storage` for each df."""

    fitting: Floats
    storage: Floats

    @classmethod
    def of(cls, total: float | Floats, centre: float | Floats, values: Floats | None) -> "Rounding":
        """`total` is the sum of squares about `centre`. `values` are the centred responses, if the rows were kept.

        For several responses, each has a last axis that runs over them.
        """
        sample = np.zeros(0) if values is None else values[: max(_SAMPLED_VALUES // np.size(centre), _FEWEST_ROWS)]
        # Values with more digits than a float near the centre can hold were centred as text, and lost none.
        lost = np.where(np.any((centre + sample) - centre != sample, axis=0), 0.0, _EPSILON * np.abs(centre) / 2)
        return cls(_FIT_ERROR**2 * np.asarray(total), lost**2)

    def explains(self, ss: float | Floats, df: int, coefficient: float = 1) -> Mask:
        """Whether rounding could have made it. Rounding is one more residual variance, and has its `coefficient`."""
        return np.abs(ss) <= abs(coefficient) * (self.fitting + df * self.storage)

    def cleaned(self, ss: float, df: int, coefficient: float = 1) -> float:
        return 0.0 if not ss or self.explains(ss, df, coefficient) else float(ss)


def sums_of_squares(analysis: FloatAnalysis | CovariateAnalysis, cells: CellData) -> dict[str, float]:
    """Each source's sum of squares. One that rounding alone could have made is 0."""
    total = float(np.dot(cells.design.cell_counts * cells.means, cells.means)) + cells.within
    rounding = Rounding.of(total, 0.0 if cells.is_exact else cells.centre, cells.row_values)
    if isinstance(analysis, CovariateAnalysis):
        found = analysis.adjusted_squares(cells)
    elif analysis.weighs_cells:
        found = analysis.sums_of_squares(cells.means, _own_squares(cells, analysis.method))
    else:
        found = analysis.sums_of_squares(cells.means, cells.within)
    return {
        source: rounding.cleaned(ss, analysis.df[source], analysis.coefficients[source][RESIDUAL])
        for source, ss in found.items()
    }


def _own_squares(cells: CellData, method: str) -> Floats:
    if cells.own_squares is None and cells.within:
        raise InputError(
            f"{method} needs each cell's own sum of squares, and these data give only their total. Name a column of "
            f"standard deviations as {option('sd')}, or use {option('method', 'henderson1')}."
        )
    return np.zeros(len(cells.means)) if cells.own_squares is None else cells.own_squares
