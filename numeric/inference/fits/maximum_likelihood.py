"""The fit by REML or ML."""

from collections.abc import Iterator

import numpy as np

from derive.base.errors import listing
from derive.base.remedies import option
from derive.model.model import Model
from numeric.data.cell_data import CellData
from numeric.floats.matrix import Floats
from numeric.inference.fits.fitted_model import FittedModel
from numeric.mixed.likelihood import Likelihood
from numeric.mixed.minque import scaled_inverse

# The information is taken at this share of the total where the residual is 0, since V must be inverted.
_LEAST_RESIDUAL = 1e-6


class LikelihoodFit(FittedModel):
    """`method` is "reml" or "ml". `sigma2` holds the estimates, in the order of the model's components."""

    def __init__(self, cells: CellData, model: Model, method: str) -> None:
        super().__init__(cells, model, method)
        self.likelihood = Likelihood(model, method)
        found = self.likelihood.fit(cells.means[None], np.array([cells.within]))
        self.sigma2: Floats = found.sigma2[0]
        self.minus2loglik = float(found.minus2loglik[0])
        self.converged = bool(found.converged[0])
        self.iterations = int(found.iterations[0])

    def _estimates(self) -> Floats:
        return self.sigma2

    def _standard_errors(self) -> Floats:
        """From the expected information about the components that are above zero."""
        errors, inside = np.full(len(self.sigma2), np.nan), self.sigma2 > 0
        if self.converged:
            shares = self.sigma2 / self.sigma2.sum()
            shares[-1] = shares[-1] or _LEAST_RESIDUAL
            variances = scaled_inverse(self.likelihood.information(shares)[np.ix_(inside, inside)]).diagonal()
            errors[inside] = self.sigma2.sum() * np.sqrt(variances)
        return errors

    def method_notes(self) -> Iterator[str]:
        yield from self.model.notes
        if np.isnan(self.sigma2).all() and not self.iterations:
            has_replicates = self.likelihood.structure.within_df
            cause = "every cell's observations are equal" if has_replicates else "nothing else varies"
            yield (
                f"The likelihood has no maximum: {cause}, so it grows without bound as the residual variance falls "
                f"to 0. If rows are repeated, keep one of each; or use {option('method', 'type2')}."
            )
        elif not self.converged:
            yield (
                f"The search DID NOT CONVERGE, and these are its values at step {self.iterations}. The random terms "
                "may fit the data exactly, or so nearly that the residual is lost in rounding. Drop a term, make the "
                f"largest one fixed, or use {option('method', 'type2')}."
            )
        elif zero := [component for component, value in self.components.items() if value == 0]:
            yield (
                f"The likelihood is greatest at a variance of 0 for {listing(zero)}. "
                "An estimate of 0 has no standard error."
            )
        if self.converged and self.likelihood.contrast_shift:
            yield (
                "−2 log L is for sum-to-zero contrasts. With treatment contrasts, R's default, it is "
                f"{self.minus2loglik - self.likelihood.contrast_shift:.4f}. "
                "Compare it only between models with the same fixed terms."
            )
