"""The fixed effects of a fitted model: by least squares, generalised where there are random terms."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from derive.base.errors import listing
from derive.model.terms import RESIDUAL
from numeric.floats.matrix import Floats
from numeric.inference.fits.fitted_model import FittedModel, Parts
from numeric.inference.linear import Functions, require_room, sandwich
from numeric.inference.means_model import MeansModel
from numeric.mixed.gls import Gls, generalised_least_squares
from numeric.mixed.nested import quickest

# Generalised least squares needs V to be regular, so it weights as if the residual had at least this share.
_LEAST_RESIDUAL_SHARE = 1e-10


class FixedEffects(MeansModel):
    """`sigma2` holds the components in use: all but those estimated below zero, or at zero unless it `keeps_zeros`."""

    def __init__(self, fit: FittedModel, keeps_zeros: bool = False) -> None:
        super().__init__(fit.parameters, fit.cells)
        self.fit = fit
        self.sigma2 = {u: value for u, value in fit.components.items() if keeps_zeros or not value <= 0}
        self._is_mixed = bool(self.sigma2.keys() - {RESIDUAL})
        self._is_unknown = self._is_mixed and math.isnan(sum(self.sigma2.values()))

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.fit,)

    @cached_property
    def gls(self) -> Gls:
        """The fit of the independent columns of X, with the components scaled to add up to 1."""
        total = sum(self.sigma2.values())
        shares = {u: self.sigma2.get(u, 0) / total for u in self.model.components}
        shares[RESIDUAL] = max(shares[RESIDUAL], _LEAST_RESIDUAL_SHARE)
        columns = self.parameters.matrix[:, self.parameters.independent]
        return generalised_least_squares(self.model, self.fit.rows.values, columns, shares)

    @cached_property
    def solution(self) -> Floats:
        if self._is_unknown:
            return np.full(self.parameters.size, np.nan)
        if not self._is_mixed:
            return self.parameters.solution(self.fit.rows.values)
        solution = np.zeros(self.parameters.size)
        solution[self.parameters.independent] = self.gls.estimates
        return solution

    def parts(self, functions: Functions, full: bool = False) -> Parts:
        if self._is_unknown or not self._is_mixed:
            return {RESIDUAL: self.parameters.unit_covariance(functions, full)}
        rows = self.coefficients(functions)
        return {u: sandwich(rows, self.gls.derivatives[u], full) for u in (*self.sigma2, RESIDUAL)}

    def coefficients(self, functions: Functions) -> Floats:
        """The functions' weights on the estimates of `gls`."""
        independent = self.parameters.independent
        require_room(len(functions), len(independent))
        quick = quickest(functions.matrix)[:, independent]
        return quick if isinstance(quick, np.ndarray) else quick.toarray()

    def variance(self, parts: Parts) -> Floats:
        if self._is_unknown:
            return np.nan * parts[RESIDUAL]
        return sum((value * parts[u] for u, value in self.sigma2.items()), 0 * parts[RESIDUAL])

    def unit_variance(self, parts: Parts) -> Floats:
        return parts[RESIDUAL]

    def standard_errors(self, parts: Parts) -> Floats:
        errors = super().standard_errors(parts)
        if self.fit.components[RESIDUAL]:
            return errors
        # In a perfect fit, a contrast that is free of the random terms has no error, but for rounding.
        noise = _LEAST_RESIDUAL_SHARE * sum(self.sigma2.values()) * parts[RESIDUAL]
        return np.where(errors**2 <= noise, 0.0, errors)

    def df(self, parts: Parts) -> Floats | float:
        return math.nan if self._is_unknown else self.fit.variance_df({u: parts[u] for u in self.sigma2})

    def notes(self, factors: Sequence[str]) -> Iterator[str]:
        if self._is_unknown:
            lacking = listing(u for u, value in self.sigma2.items() if math.isnan(value))
            yield (
                f"The estimates are NaN: generalised least squares needs the variance of {lacking}, which this "
                "analysis cannot estimate. Its own notes say what to change."
            )
            return
        if self.model.random:
            yield (
                f"With random terms, these are generalised least squares estimates at the {self.fit.method} "
                "components of the unrestricted model, and have Satterthwaite's df."
            )
        if self.fit.negative:
            yield f"The negative estimate of the variance of {listing(self.fit.negative)} is taken as zero."
        if math.isnan(self.fit.components[RESIDUAL]):
            yield "The model leaves no residual degrees of freedom, so there are no standard errors or tests."
        elif not self.fit.components[RESIDUAL]:
            yield "The model fits the data exactly, but for rounding, so there is no error to test against."
