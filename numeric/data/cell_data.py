"""Data reduced to all that an analysis needs: each cell's count and mean, and the SS within cells."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from derive.base.partitions import Codes
from derive.model.design import Design
from numeric.data.covariates import Covariates


@dataclass(frozen=True, eq=False)
class CellData:
    """`means[c]` is the mean of the design's cell c, less `centre`.

    The centre is taken off first, so that a response such as 1e9 plus noise keeps its digits.
    `row_cells` and `row_values` (less `centre` too) are the rows that were used, where the data had rows in memory.
    `is_exact` says that the centre was taken off integers, decimals or text before they were rounded to floats.
    `is_used` marks those rows among all that were given.
    `cross_products[j, c]` is the sum of products of covariate j and the response, about their means in cell c.
    `own_squares` is each cell's share of `within`, unless a summary gave only their total.
    """

    design: Design
    response: str
    centre: float
    means: NDArray[np.float64]
    within: float
    notes: tuple[str, ...] = ()
    row_cells: Codes | None = None
    row_values: NDArray[np.float64] | None = None
    is_exact: bool = False
    is_used: NDArray[np.bool_] | None = None
    covariates: Covariates | None = None
    cross_products: NDArray[np.float64] | None = None
    own_squares: NDArray[np.float64] | None = None
