"""The fit by REML or ML."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from derive.base.errors import listing
from derive.base.remedies import option
from derive.model.model import Model
from numeric.data.cell_data import CellData
from numeric.floats.matrix import Floats
from numeric.inference.fits.fitted_model import FittedModel, Parts
from numeric.inference.ftest import whole
from numeric.mixed.likelihood import Likelihood
from numeric.mixed.minque import scaled_inverse
from numeric.mixed.newton import Maxima

# What a fit holds that does not depend on the response.
_SHARED = ("model", "method", "solver", "likelihood", "structure", "space", "slope_columns", "parameters")


def satterthwaite_df(gradient: Sequence[Floats], sigma2: Floats, covariance: Floats) -> Floats:
    """2v²/(g'Ag) for the variances v = g'σ², where A is the `covariance` of the components."""
    stacked = np.stack(gradient, axis=-1)
    variances = stacked @ sigma2
    shares = stacked / np.where(variances > 0, variances, np.nan)[..., None]
    spread = np.sum(shares @ covariance * shares, axis=-1)
    return whole(2 / np.where(spread > 0, spread, np.nan))


class LikelihoodFit(FittedModel):
    """`method` is "reml" or "ml". `sigma2` holds the estimates, in the order of the model's components."""

    def __init__(self, cells: CellData, model: Model, method: str, solver: str | None = None) -> None:
        super().__init__(cells, model, method)
        self.likelihood = Likelihood(model, method, self.rows.slopes, solver)
        self.structure, self.solver = self.likelihood.structure, self.likelihood.solver
        self._take(self.likelihood.fit(self.rows.values[None], np.array([self.rows.within])), 0)

    def _take(self, found: Maxima, place: int) -> None:
        self.sigma2: Floats = found.sigma2[place]
        self.minus2loglik = float(found.minus2loglik[place])
        self.converged = bool(found.converged[place])
        self.iterations = int(found.iterations[place])
        self._noise: Floats = found.noise[place]

    def refitted(self, responses: Sequence[CellData]) -> list[Self]:
        """The fits of other responses on the same design and covariates, which are searched for together."""
        rows = list(map(self._rows_of, responses))
        values = np.reshape([own.values for own in rows], (len(rows), len(self.rows.values)))
        found, fits = self.likelihood.fit(values, np.array([own.within for own in rows])), []
        for place, cells in enumerate(responses):
            fit = object.__new__(type(self))
            vars(fit).update({name: getattr(self, name) for name in _SHARED}, cells=cells, rows=rows[place])
            fit._take(found, place)
            fits.append(fit)
        return fits

    def _estimates(self) -> Floats:
        return self.sigma2

    def _monte_carlo_errors(self) -> Floats:
        return self._noise[:-1]

    @cached_property
    def information(self) -> Floats:
        """The expected information."""
        return self.likelihood.information(self.relative)

    def _covariance(self, sigma2: Floats) -> Floats:
        """`sigma2` is a multiple of the estimates. Those at zero are held there."""
        covariance, inside = np.full((len(sigma2),) * 2, np.nan), np.ix_(sigma2 > 0, sigma2 > 0)
        if self.converged:
            covariance[inside] = sigma2.sum() ** 2 * scaled_inverse(self.information[inside])
        return covariance

    def _standard_errors(self) -> Floats:
        total = self.sigma2.sum()
        variances = self._covariance(self.sigma2 / total).diagonal()
        return total * np.sqrt(np.where(variances >= 0, variances, np.nan))

    @cached_property
    def _observed_covariance(self) -> Floats:
        """That of the components above zero. The observed information is twice the average one less the expected."""
        total, inside = self.sigma2.sum(), self.sigma2 > 0
        means, within = self.rows.values / np.sqrt(total), self.rows.within / total
        observed = 2 * self.likelihood.average_information(means, within, self.relative) - self.information
        return scaled_inverse(observed[np.ix_(inside, inside)])

    def variance_df(self, parts: Parts) -> Floats | float:
        """Satterthwaite's, from the observed information. A component at zero is held there."""
        if not self.converged:
            return math.nan
        gradient = [parts[component] for component, value in self.components.items() if value > 0]
        return satterthwaite_df(gradient, self.relative[self.sigma2 > 0], self._observed_covariance)

    def method_notes(self) -> Iterator[str]:
        yield from self.model.notes
        if np.isnan(self.sigma2).all() and not self.iterations:
            has_replicates = self.likelihood.structure.within_df
            cause = "every cell's observations are equal" if has_replicates else "nothing else varies"
            yield (
                f"The likelihood has no maximum: {cause}, so it grows without bound as the residual variance falls "
                f"to 0. If rows are repeated, keep one of each; or use {option('method', 'type2')}."
            )
        elif not self.converged and self.solver == "iterative":
            yield (
                f"The iterative search DID NOT CONVERGE, and these are its values at step {self.iterations}. The "
                "levels may be poorly connected, or the random terms may fit the data almost exactly. Use "
                f"{option('solver', 'direct')}, or drop a term."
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
        if self.converged and self.solver == "iterative":
            yield self._probing_note(f"{self._noise[-1]:.2g} for −2 log L")
        if self.converged and self.likelihood.contrast_shift:
            yield (
                "−2 log L is for sum-to-zero contrasts. With treatment contrasts, R's default, it is "
                f"{self.minus2loglik - self.likelihood.contrast_shift:.4f}. "
                "Compare it only between models with the same fixed terms."
            )
