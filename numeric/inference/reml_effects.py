"""The fixed effects at the REML estimates, with Satterthwaite's df or with Kenward and Roger's adjustment."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, special

from derive.base.errors import listing
from derive.model.terms import RESIDUAL
from numeric.floats.matrix import Floats
from numeric.inference.fits.fitted_model import Parts
from numeric.inference.fits.maximum_likelihood import LikelihoodFit, satterthwaite_df
from numeric.inference.fixed_effects import FixedEffects
from numeric.inference.ftest import FTest, whole
from numeric.inference.linear import Functions, sandwich
from numeric.inference.wald import kenward_roger_scaling
from numeric.mixed.minque import scaled_inverse

# The key of one more part of a variance. No component can have this name.
_INFLATION = ""


class RemlEffects(FixedEffects):
    """With Satterthwaite's df, from the observed information. A component at zero is held there."""

    fit: LikelihoodFit
    df_name = "Satterthwaite's df"
    at_zero = "is held there, so the tests are those of the model without it"

    def notes(self, factors: Sequence[str]) -> Iterator[str]:
        if not self.fit.converged:
            yield "REML's search did not converge, so there are no df or tests. The analysis's own notes say why."
            return
        if self.model.random:
            yield f"These are generalised least squares estimates at the REML components, with {self.df_name}."
        yield from self.boundary_notes()

    def boundary_notes(self) -> Iterator[str]:
        if zero := [component for component, value in self.fit.components.items() if value == 0]:
            yield f"For {self.df_name}, the variance of {listing(zero)}, which is estimated as 0, {self.at_zero}."


class KenwardRogerEffects(RemlEffects):
    """Their covariance allows for the error in the components, which is taken from the expected information."""

    df_name = "Kenward and Roger's df and standard errors"
    at_zero = "still counts as uncertain, as in pbkrtest"

    def __init__(self, fit: LikelihoodFit) -> None:
        super().__init__(fit, keeps_zeros=True)

    @cached_property
    def _covariance(self) -> Floats:
        """That of the components, in units of their total."""
        return scaled_inverse(self.fit.information)

    @cached_property
    def _inflation(self) -> Floats:
        return self.gls.inflation(self._covariance)

    def parts(self, functions: Functions, full: bool = False) -> Parts:
        parts = dict(super().parts(functions, full))
        if self.fit.converged and self.model.random:
            parts[_INFLATION] = sandwich(self.coefficients(functions), self._inflation, full)
        return parts

    def variance(self, parts: Parts) -> Floats:
        return super().variance(parts) + self.fit.sigma2.sum() * parts.get(_INFLATION, 0)

    def df(self, parts: Parts) -> Floats | float:
        """For one function, their df is Satterthwaite's for the variance before it is inflated."""
        if not self.fit.converged:
            return math.nan
        return satterthwaite_df([parts[u] for u in self.sigma2], self.fit.relative, self._covariance)

    def joint_test(self, functions: Functions) -> FTest[float]:
        if not self.fit.converged or not self.fit.components[RESIDUAL]:
            return super().joint_test(functions)
        parts = self.parts(functions, full=True)
        plain = sum(share * parts[u] for u, share in zip(self.sigma2, self.fit.relative, strict=True))
        whitener = linalg.solve_triangular(np.linalg.cholesky(plain), np.eye(len(functions)), lower=True)
        whitened = {name: whitener @ part @ whitener.T for name, part in parts.items()}
        scale, df = kenward_roger_scaling(np.array([whitened[u] for u in self.sigma2]), self._covariance)
        values = whitener @ self.values(functions)
        f = scale * float(values @ np.linalg.solve(self.variance(whitened), values)) / len(functions)
        return FTest(f, float(whole(df)), float(special.fdtrc(len(functions), df, f)))


DDF: dict[str, type[RemlEffects]] = {"satterthwaite": RemlEffects, "kenward-roger": KenwardRogerEffects}
