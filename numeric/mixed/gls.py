"""Generalised least squares for the fixed effects of a mixed model, at given components."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from derive.base.errors import InputError
from derive.base.memory import require_memory
from derive.model.model import Model
from numeric.floats.matrix import Floats
from numeric.mixed.iterative import equations_at
from numeric.mixed.mixed_equations import AbsorbedEquations
from numeric.mixed.structure import MixedLayout

MAX_DERIVATIVE_ENTRIES = 10**8
_COPIES = 5


@dataclass(frozen=True, eq=False)
class Gls:
    """The estimates of the fixed columns' coefficients, and their covariance."""

    estimates: Floats
    covariance: Floats
    _components: tuple[str, ...]
    _equations: AbsorbedEquations

    @cached_property
    def _weights(self) -> Floats:
        """V⁻¹X(X'V⁻¹X)⁻¹: the estimates are weights'·means."""
        equations, structure = self._equations, self._equations.structure
        cells, size = structure.fixed.shape
        if cells * size > MAX_DERIVATIVE_ENTRIES:
            raise InputError(
                f"Satterthwaite's df for {size:,} fixed effects on {cells:,} cells need {cells * size:,} numbers, and "
                f"the limit is {MAX_DERIVATIVE_ENTRIES:,}. Make the fixed term with the most levels random."
            )
        work = f"Satterthwaite's df for {size:,} fixed effects on {cells:,} cells"
        require_memory(8 * _COPIES * cells * size, work, "Make the fixed term with the most levels random.")
        return equations.absorber.apply(structure.columns @ equations.fixed_inverse)

    @cached_property
    def derivatives(self) -> dict[str, Floats]:
        """The derivative of the covariance by each component, for Satterthwaite's df."""
        # The weights are the best ones, so a change in them does not count at first order.
        roots = self._equations.structure.roots(self._weights)
        return {name: root.T @ root for name, root in zip(self._components, roots, strict=True)}

    def inflation(self, covariance: Floats) -> Floats:
        """What Kenward and Roger add to the estimates' covariance, where the components have this `covariance`.

        The weights' derivative by component u is −P·V_u·weights, so it is 2 Σ covariance_uv·weights'V_u·P·V_v·weights.
        """
        images = self._equations.structure.covariances(self._weights)
        inflation = np.zeros_like(self.covariance)
        for row, image in zip(covariance, images, strict=True):
            mixture = sum((weight * other for weight, other in zip(row, images, strict=True)), np.zeros(1))
            inflation += image.T @ self._equations.project(mixture)
        return inflation + inflation.T


def generalised_least_squares(model: Model, means: Floats, fixed: sparse.csr_array, sigma2: Mapping[str, float]) -> Gls:
    """Fit the cell `means` to the independent columns `fixed`. No component may be negative, nor V singular."""
    size = fixed.shape[1]
    structure = MixedLayout.of(model, fixed, solver=None)
    equations = equations_at(structure, np.array([sigma2[name] for name in model.components], float))
    return Gls(equations.effects(means)[-size:], equations.fixed_inverse[-size:], model.components, equations)
