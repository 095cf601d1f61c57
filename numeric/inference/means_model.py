"""What means, comparisons and contrasts are made from: estimates of the fixed effects, and their errors."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, special

from numeric.data.cell_data import CellData
from numeric.floats.matrix import Floats, Mask
from numeric.floats.threads import SCIPY
from numeric.inference.estimates import EstimateArrays
from numeric.inference.fits.fitted_model import Parts
from numeric.inference.ftest import FTest, whole
from numeric.inference.linear import Functions, Parameters, sandwich
from numeric.inference.reference_grid import ReferenceGrid
from numeric.inference.wald import fai_cornelius_df


class MeansModel(ABC):
    """The fixed terms' `parameters`, fitted to `cells`. A subclass says what errors the estimates have.

    A variance is a sum of `parts`, each times one estimated variance. Parts add as covariances do, so the errors of
    all the differences of some means follow from the parts of the means.
    """

    def __init__(self, parameters: Parameters, cells: CellData) -> None:
        self.cells = cells
        self.model = parameters.model
        self.grid = ReferenceGrid(self.model)
        self.parameters = parameters

    @cached_property
    def solution(self) -> Floats:
        """One solution θ for the centred response: by least squares, unless a subclass weights the cells otherwise."""
        return self.parameters.solution(self.cells.means)

    def values(self, functions: Functions) -> Floats:
        """The functions at that solution, estimable or not."""
        return functions.matrix @ self.solution + self.cells.centre * functions.total_weight

    @abstractmethod
    def parts(self, functions: Functions, full: bool = False) -> Parts:
        """The parts of the functions' variances, or of their `full` covariance matrix."""

    @abstractmethod
    def variance(self, parts: Parts) -> Floats:
        """The estimated variances, or covariances, that have these parts."""

    @abstractmethod
    def unit_variance(self, parts: Parts) -> Floats:
        """The variances if the observations were independent, with variance 1: the divisor in a contrast's SS."""

    @abstractmethod
    def df(self, parts: Parts) -> Floats | float:
        """The df of those variances."""

    @abstractmethod
    def notes(self, factors: Sequence[str]) -> Iterable[str]:
        """How the means of these factors are estimated, and whether their tests are those of the table."""

    @property
    def why_undetermined(self) -> str:
        """Why a function of the means may not be estimable."""
        slope = ", or a slope that is collinear with other terms," if self.parameters.slopes else ","
        term = "an interaction or a covariate" if self.parameters.slopes else "an interaction"
        return (
            f"That needs the mean of an empty cell{slope} which the model does not determine. Drop {term} from the "
            "formula, or use a contrast that gives those cells no weight."
        )

    def standard_errors(self, parts: Parts) -> Floats:
        return np.sqrt(np.maximum(self.variance(parts), 0))

    def with_errors(self, values: Floats, parts: Parts, estimable: Mask) -> EstimateArrays:
        """Estimates with their standard errors and df; NaN for those that are not `estimable`."""
        columns = values, self.standard_errors(parts), self.df(parts)
        return EstimateArrays(*(np.where(estimable, column, np.nan) for column in columns))

    def estimate(self, functions: Functions) -> EstimateArrays:
        return self.with_errors(self.values(functions), self.parts(functions), functions.estimable)

    def joint_test(self, functions: Functions) -> FTest[float]:
        """Wald's test that some independent, estimable functions are all zero.

        It is the average of the squared t's of the combinations that are uncorrelated both here and if the
        observations were independent. They depend on the hypothesis alone, and not on the order of the levels.
        """
        parts = self.parts(functions, full=True)
        covariance = self.variance(parts)
        if not np.isfinite(covariance).all():
            return FTest(np.nan, np.nan, np.nan)
        with SCIPY.on_one_thread():
            rows = linalg.eigh(covariance, self.unit_variance(parts))[1].T
        singles = {name: sandwich(rows, part, False) for name, part in parts.items()}
        found = self.with_errors(rows @ self.values(functions), singles, np.ones(len(rows), bool))
        f, df = float(np.mean(found.t**2)), float(whole(fai_cornelius_df(found.df)))
        return FTest(f, df, float(special.fdtrc(len(rows), df, f)))
