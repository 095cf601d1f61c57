"""Tell a sum of squares from rounding error, so that a perfect fit gives 0 and not a huge F."""

import numpy as np

from numeric.cells import CellData
from numeric.ems import FloatAnalysis

_EPSILON = float(np.finfo(float).eps)
# Fitted values are good to this share of the data's spread.
_FIT_ERROR = 500 * _EPSILON
_SAMPLED_ROWS = 1_000


def sums_of_squares(analysis: FloatAnalysis, cells: CellData) -> dict[str, float]:
    """Each source's sum of squares. One that rounding alone could have made is 0."""
    total = float(np.dot(analysis.space.counts * cells.means, cells.means)) + cells.within
    stored = _storage_error(cells) ** 2
    sums = {}
    for source, value in analysis.sums_of_squares(cells.means, cells.within).items():
        # Rounding acts as one more residual variance, and so has the residual's coefficient.
        coefficient = abs(analysis.coefficients[source][analysis.components[-1]])
        noise = coefficient * (_FIT_ERROR**2 * total + analysis.df[source] * stored)
        sums[source] = float(value) if abs(value) > noise or (value and not noise >= 0) else 0.0
    return sums


def _storage_error(cells: CellData) -> float:
    """The most that a response near the centre lost when it became a float."""
    if cells.row_values is not None:
        sample = cells.row_values[:_SAMPLED_ROWS]
        if np.any((cells.centre + sample) - cells.centre != sample):
            # These hold more digits than a float near the centre can: they were centred as text.
            return 0.0
    return _EPSILON * abs(cells.centre) / 2
