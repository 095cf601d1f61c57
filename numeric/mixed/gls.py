"""Generalised least squares for the fixed effects of a mixed model, at given components."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from derive.base.errors import InputError
from derive.model.model import Model
from numeric.floats.matrix import Floats
from numeric.mixed.mixed_equations import MixedEquations
from numeric.mixed.structure import Structure

MAX_DERIVATIVE_ENTRIES = 10**8


@dataclass(frozen=True, eq=False)
class Gls:
    """The estimates of the fixed columns' coefficients, and their covariance."""

    estimates: Floats
    covariance: Floats
    _components: tuple[str, ...]
    _equations: MixedEquations

    @cached_property
    def derivatives(self) -> dict[str, Floats]:
        """The derivative of the covariance by each component, for Satterthwaite's df."""
        equations, structure = self._equations, self._equations.structure
        cells, size = structure.fixed.shape
        if cells * size > MAX_DERIVATIVE_ENTRIES:
            raise InputError(
                f"Satterthwaite's df for {size:,} fixed effects on {cells:,} cells need {cells * size:,} numbers, and "
                f"the limit is {MAX_DERIVATIVE_ENTRIES:,}. Make the fixed term with the most levels random."
            )
        # The estimates are weights'·means, and best, so a change in the weights does not count at first order.
        weights = equations.absorber.apply(structure.columns @ equations.inverse[:, -size:])
        return {name: root.T @ root for name, root in zip(self._components, structure.roots(weights), strict=True)}


def generalised_least_squares(model: Model, means: Floats, fixed: sparse.csr_array, sigma2: Mapping[str, float]) -> Gls:
    """Fit the cell `means` to the independent columns `fixed`. No component may be negative, nor V singular."""
    size = fixed.shape[1]
    equations = MixedEquations(Structure.of(model, fixed), np.array([sigma2[name] for name in model.components], float))
    return Gls(equations.effects(means)[-size:], equations.inverse[-size:, -size:], model.components, equations)
