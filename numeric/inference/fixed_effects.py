"""Estimate linear functions of the fixed effects: by least squares, generalised where there are random terms.

A variance is Σ σ²_u · part_u over the components. The parts are also its derivatives, which give Satterthwaite's df.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from derive.base.errors import listing
from derive.model.terms import RESIDUAL
from numeric.floats.matrix import FloatMatrix, Floats
from numeric.inference.estimates import EstimateArrays
from numeric.inference.ftest import combine
from numeric.inference.linear import Functions, Parameters, require_room
from numeric.inference.reference_grid import ReferenceGrid
from numeric.mixed.gls import Gls, generalised_least_squares

if TYPE_CHECKING:
    from numeric.analyses.anova.variance_analysis import Anova

Parts = Mapping[str, Floats]

# Generalised least squares needs V to be regular, so it weights as if the residual had at least this share.
_LEAST_RESIDUAL_SHARE = 1e-10


class FixedEffects:
    """The fixed part of one analysis. `sigma2` holds the components that are in use: those above zero."""

    def __init__(self, result: "Anova") -> None:
        self.result = result
        self.model = result._analysis.space.model
        self.grid = ReferenceGrid(self.model)
        self.parameters = Parameters(result._analysis.space, self.model.fixed)
        self.sigma2 = {u: value for u, value in result.components.items() if not value <= 0}
        self._is_mixed = bool(self.sigma2.keys() - {RESIDUAL})
        self._is_unknown = self._is_mixed and math.isnan(sum(self.sigma2.values()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FixedEffects, (self.result,)

    @cached_property
    def _independent(self) -> Any:
        """The places in θ of columns of X that have full rank."""
        fit = self.parameters.fit
        absorbed, rest = self.parameters.places(fit)
        return np.concatenate([absorbed, rest[fit.inverse.kept]]) if fit.rest else absorbed

    @cached_property
    def _gls(self) -> Gls:
        total = sum(self.sigma2.values())
        shares = {u: self.sigma2.get(u, 0) / total for u in self.model.components}
        shares[RESIDUAL] = max(shares[RESIDUAL], _LEAST_RESIDUAL_SHARE)
        columns = self.parameters.matrix[:, self._independent]
        return generalised_least_squares(self.model, self.result._cells.means, columns, shares)

    @cached_property
    def _solution(self) -> Floats:
        parameters = self.parameters
        if self._is_unknown:
            return np.full(parameters.size, np.nan)
        if not self._is_mixed:
            return parameters.solution(parameters.fit, self.result._cells.means[:, None])[:, 0]
        solution = np.zeros(parameters.size)
        solution[self._independent] = self._gls.estimates
        return solution

    def values(self, functions: Functions) -> Floats:
        """The functions at one solution of the normal equations, estimable or not."""
        return functions.matrix @ self._solution + self.result._cells.centre * functions.total_weight

    def parts(self, functions: Functions, full: bool = False) -> Parts:
        """What multiplies each component in the functions' variances, or in their `full` covariance matrix."""

        def sandwich(rows: Floats, middle: Floats) -> Floats:
            return rows @ middle @ rows.T if full else np.einsum("ij,ij->i", rows @ middle, rows)

        if self._is_mixed and not self._is_unknown:
            require_room(len(functions), len(self._independent))
            rows = functions.matrix[:, self._independent].toarray()
            return {u: sandwich(rows, self._gls.derivatives[u]) for u in {*self.sigma2, RESIDUAL}}
        fit = self.parameters.fit
        absorbed, rest = (functions.matrix[:, places] for places in self.parameters.places(fit))
        weighted = absorbed * fit._reciprocals
        part = (weighted @ absorbed.T).toarray() if full else weighted.multiply(absorbed).sum(axis=1)
        if fit.rest:
            require_room(*rest.shape)
            adjusted = rest.toarray() - absorbed @ cast(FloatMatrix, fit._shares).data
            part = part + sandwich(adjusted, fit.inverse.matrix.to_array())
        return {RESIDUAL: part}

    def variance(self, parts: Parts) -> Floats:
        if self._is_unknown:
            return np.nan * parts[RESIDUAL]
        return sum((value * parts[u] for u, value in self.sigma2.items()), 0 * parts[RESIDUAL])

    def columns(self, values: Floats, parts: Parts, estimable: Any) -> EstimateArrays:
        """Estimates with their standard errors and df; NaN for those that are not `estimable`."""
        variance = np.maximum(self.variance(parts), 0)
        if not self.result.ms[RESIDUAL]:
            # In a perfect fit, a contrast that is free of the random terms has no error, but for rounding.
            noise = _LEAST_RESIDUAL_SHARE * sum(self.sigma2.values()) * parts[RESIDUAL]
            variance = np.where(variance <= noise, 0.0, variance)
        se = np.sqrt(variance)
        return EstimateArrays(*(np.where(estimable, column, np.nan) for column in (values, se, self._df(parts))))

    def estimate(self, functions: Functions) -> EstimateArrays:
        return self.columns(self.values(functions), self.parts(functions), functions.estimable)

    def _df(self, parts: Parts) -> Any:
        result = self.result
        if self._is_unknown or not result._analysis.has_tests:
            return np.nan
        if not self._is_mixed:
            return result.df[RESIDUAL] or np.nan
        weights: dict[str, Any] = {}
        for component in self.sigma2:
            for source, weight in (result._analysis.equations.estimators[component] or {}).items():
                weights[source] = weights.get(source, 0) + weight * parts[component]
        df = combine(weights, result.ms, result.df).df
        return np.where(np.isclose(df, np.round(df), rtol=1e-9, atol=0), np.round(df), df)

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """How the estimates were made."""
        result, notes = self.result, []
        if self._is_unknown:
            lacking = listing(u for u, value in self.sigma2.items() if math.isnan(value))
            return (
                f"The estimates are NaN: generalised least squares needs the variance of {lacking}, which this "
                "analysis cannot estimate. Its own notes say what to change.",
            )
        if self.model.random:
            notes.append(
                f"With random terms, these are generalised least squares estimates at the {result.method} components "
                "of the unrestricted model, and have Satterthwaite's df."
            )
        if negative := [u for u, value in result.components.items() if value < 0]:
            notes.append(f"The negative estimate of the variance of {listing(negative)} is taken as zero.")
        if not result.df[RESIDUAL]:
            notes.append("The model leaves no residual degrees of freedom, so there are no standard errors or tests.")
        elif not result.ms[RESIDUAL]:
            notes.append("The model fits the data exactly, but for rounding, so there is no error to test against.")
        return tuple(notes)
