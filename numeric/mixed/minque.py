"""Rao's minimum-norm quadratic unbiased estimators. P is taken at prior weights, and y'P·V_u·Py equated to its mean."""

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations

import numpy as np
from scipy import sparse

from derive.base.errors import InputError
from derive.base.memory import require_memory
from derive.base.remedies import option
from derive.model.model import Model
from numeric.floats.matrix import Floats
from numeric.mixed.identifiable import least_squares, require_identifiable
from numeric.mixed.mixed_equations import MixedEquations, RoundingError, information_of
from numeric.mixed.nested import Nested
from numeric.mixed.structure import MixedLayout

# The variances take square matrices of four times this order.
MAX_VARIANCE_LEVELS = 2_000
# What they hold at once: numbers for each cell and component, and matrices of that order.
_CELL_NUMBERS, _MATRICES = 28, 50
# Up to this many cells × components, matrices of cells are quicker than the sparse ones of level space.
_DENSE_ROWS = 2_000
# Past this ratio of the weights, variances in level space are checked for rounding.
_SAFE_RATIO = 10


class Minque:
    """The estimators for one model and one set of `weights`. Without any it is MIVQUE0."""

    def __init__(self, model: Model, weights: Floats | None = None, slopes: sparse.csr_array | None = None) -> None:
        self._structure = MixedLayout.of(model, slopes=slopes)
        require_identifiable(model, self._structure, least_squares(self._structure))
        self._size = len(model.components)
        self.weights = np.eye(self._size)[-1] if weights is None else weights
        self._equations = MixedEquations(self._structure, self.weights / self.weights[-1])
        self._combinations = scaled_inverse(information_of(self._structure, self._equations.sigma2))

    def estimate(self, means: Floats, within: float) -> Floats:
        squares = np.array([root @ root for root in self._structure.roots(self._equations.project(means))])
        squares[-1] += within
        return self._combinations @ squares

    def form(self, component: int) -> tuple[Floats, float]:
        """One estimator, as its matrix on the cell means and its weight on the SS within cells."""
        weights = self._combinations[component]
        squares = (weight * (root.T @ root) for weight, root in zip(weights, self._roots, strict=True))
        return reduce(np.add, squares), weights[-1]

    @cached_property
    def _roots(self) -> list[Floats]:
        return self._structure.roots(self._equations.project(np.eye(len(self._structure.counts))))

    def variances(self, points: Floats) -> Floats:
        """Each estimator's, at each row of components. It is a quadratic in them, so its coefficients serve a grid."""
        if len(self._structure.counts) * self._size <= _DENSE_ROWS:
            coefficients = self._from_forms
        else:
            self._require_level_space()
            if len(points) <= self._size * (self._size + 1) // 2:
                return np.array(list(map(self._in_levels, points)))
            coefficients = self._from_values
        return np.einsum("pu,pv,uvc->pc", points, points, coefficients)

    @cached_property
    def _from_forms(self) -> Floats:
        coefficients = np.empty((self._size,) * 3)
        for component, (matrix, within) in enumerate(map(self.form, range(self._size))):
            products = np.array(self._structure.covariances(matrix))
            coefficients[..., component] = 2 * np.tensordot(products, products, ((1, 2), (2, 1)))
            coefficients[-1, -1, component] += 2 * self._structure.within_df * within**2
        return coefficients

    @cached_property
    def _from_values(self) -> Floats:
        units = np.eye(self._size)
        coefficients = np.zeros((self._size,) * 3)
        for u, unit in enumerate(units):
            coefficients[u, u] = self._in_levels(unit)
        for u, v in combinations(range(self._size), 2):
            coefficients[u, v] = self._in_levels(units[u] + units[v]) - coefficients[u, u] - coefficients[v, v]
        return coefficients

    def _require_level_space(self) -> None:
        if (levels := self._structure.columns.shape[1]) > MAX_VARIANCE_LEVELS:
            raise InputError(
                f"MINQUE's standard errors are limited to {MAX_VARIANCE_LEVELS:,} levels outside the largest nested "
                f"terms, and this model has {levels:,}. Use {option('method', 'reml')}."
            )
        cells = len(self._structure.counts)
        needed = 8 * (_CELL_NUMBERS * self._size * cells + _MATRICES * levels**2)
        require_memory(needed, f"MINQUE's standard errors on {cells:,} cells", f"Use {option('method', 'reml')}.")
        # At the weights themselves the variances are known, as MINQUE is then efficient.
        ratios, known = self._equations.sigma2, 2 * self._combinations.diagonal()
        if ratios.max() > _SAFE_RATIO and not np.allclose(self._in_levels(ratios), known, rtol=1e-4, atol=0):
            raise RoundingError(
                f"With a weight {ratios.max():.3g} times the residual's, MINQUE's variances on a design this large are "
                f"lost in rounding. Bring the {option('weights')} closer together, or use {option('method', 'reml')}."
            )

    def covariance(self, sigma2: Floats) -> Floats:
        """That of the estimators at these components, from the variances of their sums in pairs."""
        self._require_level_space()
        first, second = np.triu_indices(self._size)
        sums = np.zeros((self._size,) * 2)
        rows = self._combinations[first] + self._combinations[second]
        sums[first, second] = sums[second, first] = self._in_levels(sigma2, rows)
        return (sums - np.add.outer(sums.diagonal(), sums.diagonal()) / 4) / 2

    def _in_levels(self, sigma2: Floats, rows: Floats | None = None) -> Floats:
        """2·tr(QVQV) for each estimator y'Qy, where Q = PAP and A combines the V_u as in one of the `rows`."""
        rows = self._combinations if rows is None else rows
        structure, absorber = self._structure, self._equations.absorber
        projection = _Matrix(structure, absorber, [absorber], -self._equations.inverse, [absorber])
        right = projection @ _Matrix.combining(structure, sigma2)
        traces = [(projection @ _Matrix.combining(structure, row) @ right).square_trace() for row in rows]
        return 2 * (np.array(traces) + structure.within_df * (rows[:, -1] * sigma2[-1]) ** 2)


def scaled_inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix whose rows may differ greatly in scale."""
    scales = np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    return np.linalg.inv(matrix / scales) / scales


@dataclass(frozen=True, eq=False)
class _Matrix:
    """nested + [L₁T, L₂T, …]·core·[T'R₁; T'R₂; …], with the L in `lefts` and the R in `rights`."""

    structure: MixedLayout
    nested: Nested
    lefts: list[Nested]
    core: Floats
    rights: list[Nested]

    @classmethod
    def combining(cls, structure: MixedLayout, weights: Floats) -> "_Matrix":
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
