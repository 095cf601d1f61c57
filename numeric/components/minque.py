"""Rao's minimum-norm quadratic unbiased estimators. P is taken at prior weights, and y'P·V_u·Py equated to its mean."""

from dataclasses import dataclass

import numpy as np

from derive.errors import InputError
from derive.model import Model
from numeric.components.equations import Equations
from numeric.components.identifiable import least_squares, require_identifiable
from numeric.components.nested import Nested
from numeric.components.structure import Structure
from numeric.floats.matrix import Floats

# The variances take square matrices of four times this order.
MAX_VARIANCE_LEVELS = 2_000


class Minque:
    """The estimators for one model and one set of `weights`, the last of which is the residual's."""

    def __init__(self, model: Model, weights: Floats) -> None:
        self.structure = Structure.of(model)
        require_identifiable(model, self.structure, least_squares(model))
        self.equations = Equations(self.structure, weights / weights[-1])
        self.combinations = scaled_inverse(self.equations.information())

    def estimate(self, means: Floats, within: float) -> Floats:
        squares = np.array([root @ root for root in self.structure.roots(self.equations.project(means))])
        squares[-1] += within
        return self.combinations @ squares

    def variances(self, sigma2: Floats) -> Floats:
        """2·tr(QVQV) for each estimator y'Qy, where Q = PAP and A is a combination of the V_u."""
        structure, absorber = self.structure, self.equations.absorber
        if structure.columns.shape[1] > MAX_VARIANCE_LEVELS:
            raise InputError(
                f"MINQUE's standard errors are limited to {MAX_VARIANCE_LEVELS:,} levels outside the largest nested "
                f'terms, and this model has {structure.columns.shape[1]:,}. Use method="reml".'
            )
        projection = _Matrix(structure, absorber, [absorber], -self.equations.inverse, [absorber])
        right = projection @ _Matrix.combining(structure, sigma2)
        traces = [(projection @ _Matrix.combining(structure, row) @ right).square_trace() for row in self.combinations]
        return 2 * (np.array(traces) + structure.within_df * (self.combinations[:, -1] * sigma2[-1]) ** 2)


def scaled_inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix whose rows may differ greatly in scale."""
    scales = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return np.linalg.inv(matrix / scales) / scales


@dataclass(frozen=True, eq=False)
class _Matrix:
    """nested + [L₁T, L₂T, …]·core·[T'R₁; T'R₂; …], with the L in `lefts` and the R in `rights`."""

    structure: Structure
    nested: Nested
    lefts: list[Nested]
    core: Floats
    rights: list[Nested]

    @classmethod
    def combining(cls, structure: Structure, weights: Floats) -> "_Matrix":
        """Σ weight_u·V_u."""
        nested, diagonal = structure.split(weights)
        identity = Nested.diagonal(structure.chain, structure.chain.ones)
        return cls(structure, nested, [identity], np.diag(diagonal), [identity])

    def _gram(self, lefts: list[Nested]) -> Floats:
        return np.block([[(right @ left).between(self.structure.columns) for left in lefts] for right in self.rights])

    def __matmul__(self, other: "_Matrix") -> "_Matrix":
        corner = self.core @ self._gram(other.lefts) @ other.core
        return _Matrix(
            self.structure,
            self.nested @ other.nested,
            self.lefts + [self.nested @ left for left in other.lefts],
            np.block([[self.core, corner], [np.zeros(corner.T.shape), other.core]]),
            [right @ other.nested for right in self.rights] + other.rights,
        )

    def square_trace(self) -> float:
        mixed = np.vdot(self.core.T, self._gram([self.nested @ left for left in self.lefts]))
        low_rank = self.core @ self._gram(self.lefts)
        return float((self.nested @ self.nested).trace() + 2 * mixed + np.vdot(low_rank, low_rank.T))
