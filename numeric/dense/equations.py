"""Estimators and denominators by least squares, where the engine eliminates."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from derive.engine.equations import EstimatingEquations, Weights
from derive.engine.expectations import Coefficients
from derive.model.terms import RESIDUAL
from numeric.dense.projectors import TOLERANCE


class LeastSquares(EstimatingEquations):
    """Weights on the mean squares of the random terms and the residual; None where no combination fits exactly."""

    @cached_property
    def estimators(self) -> Mapping[str, Weights | None]:
        table = self.table.approximate or self.table.coefficients
        return {component: self._solve(table, {component: 1}) for component in self.table.components}

    @cached_property
    def denominators(self) -> Mapping[str, Weights | None]:
        derivation, table = self.table, self.table.coefficients
        fixed = [source for source in derivation.sources if source not in derivation.components]
        testable = [*self._usable(), *filter(derivation.df.get, fixed)]
        return {
            source: self._solve(table, {**table[source], source: 0})
            if derivation.has_tests and source in testable
            else None
            for source in derivation.sources
            if source != RESIDUAL
        }

    def _usable(self) -> list[str]:
        derivation = self.table
        return [source for source in derivation.components if derivation.df[source] and not derivation.fixed[source]]

    def _solve(self, table: Coefficients, target: Mapping[str, float]) -> Weights | None:
        sources, components = self._usable(), self.table.components
        expectations = np.array([[table[source][u] for source in sources] for u in components])
        wanted = np.array([target.get(u, 0) for u in components], float)
        weights = np.linalg.lstsq(expectations, wanted, rcond=TOLERANCE)[0]
        if np.abs(expectations @ weights - wanted).max() > TOLERANCE * np.abs(wanted).max():
            return None
        least = TOLERANCE * np.abs(weights).max(initial=0)
        return {source: float(weight) for source, weight in zip(sources, weights, strict=True) if abs(weight) > least}
