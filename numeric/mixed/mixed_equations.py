"""The mixed-model equations at given components, and their direct solution by one dense Cholesky factorisation.

R is the inverse of the chain's share of V. With Λ = diag(σ for a random column of T, 1 for a fixed one), the reduced
matrix is C = ΛT'RTΛ + diag(1 or 0), and K = ΛC⁻¹Λ. Then P = V⁻¹ − V⁻¹X(X'V⁻¹X)⁻¹X'V⁻¹ is R − RTKT'R.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from derive.base.errors import InputError
from numeric.floats.matrix import Floats
from numeric.floats.panels import cholesky_factor, mirrored, product, upper_inverse
from numeric.floats.threads import NUMPY, SCIPY
from numeric.mixed.levels import LevelTables
from numeric.mixed.nested import Nested, NestedPart
from numeric.mixed.structure import MixedLayout

# This share of the total stands in for a component of 0, so that Λ can be divided by. It is far below rounding.
_NEGLIGIBLE = 1e-40
# A pivot that is a smaller share of its diagonal entry has under three digits left.
_LEAST_PIVOT = 1e-13
_DENSE_CELLS = 100
# With this many rows, one vector at a time stays in the processor's cache, and tables of levels repay their making.
_MANY_ROWS = 20_000
# A difference that is a smaller share of its terms has lost too many digits.
_CANCELLED = 1e-3
LOST = (
    "A variance is so large beside the residual's that, with these counts, the mixed-model equations are lost in "
    "rounding. Make its term fixed."
)


class RoundingError(InputError):
    """The components differ too greatly for floating point."""


def cholesky(matrix: Floats) -> Floats:
    """The lower factor. It writes over the matrix."""
    diagonal = matrix.diagonal().copy()
    factor = cholesky_factor(matrix)
    if factor is None or not (factor.diagonal() ** 2 > _LEAST_PIVOT * diagonal).all():
        raise RoundingError(LOST)
    return factor


class AbsorbedEquations(ABC):
    """What both solvers share. Raises RoundingError where the equations are nearly singular."""

    def __init__(self, structure: MixedLayout, sigma2: Floats) -> None:
        self.structure = structure
        self.sigma2 = np.asarray(sigma2, float)
        self._absorbed_log_det = self._absorb(structure.cell_variances(self.sigma2))

    @property
    @abstractmethod
    def log_det(self) -> float:
        """log|V| + log|X'V⁻¹X| for the cell means."""

    @abstractmethod
    def traces(self) -> Floats:
        """tr(P·V_u) for each component: the derivatives of `log_det`."""

    @abstractmethod
    def solve(self, right: Floats) -> Floats:
        """K·right."""

    @property
    @abstractmethod
    def fixed_inverse(self) -> Floats:
        """K's columns for the fixed effects. Their last rows are those effects' covariance."""

    def _absorb(self, diagonal: Floats) -> float:
        """Build R a level at a time, by Sherman and Morrison's formula in each class. Gives the log determinant."""
        structure, chain = self.structure, self.structure.chain
        variances = {level: self.sigma2[term] for term, level in structure.levels.items()}
        weights = 1 / diagonal
        log_det = np.log(diagonal).sum()
        parts = [NestedPart(0, weights, chain.ones)]
        # The row sums of R over the cells, as it stands after each level.
        self._weights = [weights := weights if chain.cells is chain.ones else weights * chain.cells]
        for level, classes in enumerate(chain.levels[1:], 1):
            totals = np.bincount(classes.codes, weights)
            # A fixed term is the limit of a random one whose variance grows without bound.
            prior, variance = (1.0, variances[level]) if level in variances else (0.0, 1.0)
            pivots = prior + variance * totals
            if prior and pivots.max() * _LEAST_PIVOT > 1:
                raise RoundingError(LOST)
            log_det += np.log(pivots).sum()
            shrunk = pivots.take(classes.codes)
            np.divide(weights, shrunk, out=shrunk)
            parts.append(NestedPart(level, -variance * shrunk, weights))
            self._weights.append(weights := np.multiply(shrunk, prior, out=shrunk))
        self.absorber = Nested(chain, tuple(parts))
        return float(log_det)

    def effects(self, values: Floats) -> Floats:
        """The solution for the columns of T: predicted random effects, then estimated fixed ones."""
        right = self.structure.totals(self.absorber.apply(values))
        return self.solve(right) if right.size else right

    def project(self, values: Floats) -> Floats:
        """P·values."""
        fitted = self.structure.times(self.effects(values))
        return self.absorber.apply(np.subtract(values, fitted, out=fitted))

    def products(self, vectors: Sequence[Floats]) -> Floats:
        """v'Pw for each pair of these vectors."""
        if len(vectors[0]) < _MANY_ROWS:
            return np.array(vectors) @ self.project(np.transpose(vectors))
        products, right = [], []
        for absorbed in map(self.absorber.apply, vectors):
            products.append([absorbed @ other for other in vectors])
            right.append(self.structure.totals(absorbed))
        return np.array(products) - (self._explained(np.transpose(right)) if self.structure.width else 0)

    def _explained(self, right: Floats) -> Floats:
        """right'·K·right."""
        return right.T @ self.solve(right)

    def _absorbed_trace(self, level: int) -> float:
        """tr(R·V_u) for the term at this level of the chain."""
        coarser = (
            left @ self.structure.chain.spread(level, right) for _, left, right in self.absorber.parts[level + 1 :]
        )
        return float(self._weights[level].sum() + sum(coarser))

    def _with_residual(self, traces: Floats) -> Floats:
        """The residual's trace follows from the others, as tr(PV) = cells − rank."""
        left = len(self.structure.counts) - self.structure.rank - traces[:-1] @ self.sigma2[:-1]
        return np.append(traces[:-1], left / self.sigma2[-1])


class MixedEquations(AbsorbedEquations):
    """Solved directly."""

    def __init__(self, structure: MixedLayout, sigma2: Floats) -> None:
        super().__init__(structure, sigma2)
        variances = structure.column_variances(self.sigma2)
        self._is_random = np.arange(len(variances)) < len(variances) - structure.fixed.shape[1]
        self._scales = np.sqrt(np.where(self._is_random, np.maximum(variances, _NEGLIGIBLE * self.sigma2.sum()), 1))
        reduced = self._gram * self._scales if self._paired is None else self._paired.upper(self._taken, self._scales)
        reduced *= self._scales[:, None] / (1 if self._paired is None else self.sigma2[-1])
        reduced.flat[:: len(reduced) + 1] += self._is_random
        self._factor = cholesky(reduced)

    @cached_property
    def _paired(self) -> LevelTables | None:
        """Where one random term is absorbed, every step's T'RT weighs the same sparse products."""
        structure = self.structure
        if len(structure.counts) < _MANY_ROWS or structure.absorbs_fixed or list(structure.levels.values()) != [1]:
            return None
        return structure.tables(0.0) if structure.spans and structure.tables(0.0).pairs is not None else None

    @cached_property
    def _taken(self) -> Floats:
        """The share of its total that each absorbed class takes."""
        ratio = self.sigma2[next(iter(self.structure.levels))] / self.sigma2[-1]
        return ratio / (1 + ratio * self.structure.tables(0.0).sizes)

    @cached_property
    def _gram(self) -> Floats:
        return self.absorber.between(self.structure.columns)

    @property
    def log_det(self) -> float:
        return self._absorbed_log_det + 2 * float(np.log(self._factor.diagonal()).sum())

    def _upper_inverse(self) -> Floats:
        """K's upper triangle."""
        upper = upper_inverse(self._factor)
        upper *= self._scales
        upper *= self._scales[:, None]
        return upper

    @cached_property
    def inverse(self) -> Floats:
        """K."""
        return mirrored(self._upper_inverse()) if len(self._scales) else self._factor

    @cached_property
    def fixed_inverse(self) -> Floats:
        width = len(self._scales)
        with SCIPY.on_one_thread():
            return self.solve(np.eye(width, self.structure.fixed.shape[1], self.structure.fixed.shape[1] - width))

    def solve(self, right: Floats) -> Floats:
        return (self._scales * linalg.lapack.dpotrs(self._factor, (self._scales * right.T).T, lower=True)[0].T).T

    def _absorbed(self, term: int) -> Nested:
        """R·V_u·R for the residual or a term of the chain, with no part at a finer level than the term's own."""
        chain = self.structure.chain
        level = self.structure.levels.get(term, 0)
        weights = self._weights[level] if term in self.structure.levels else self.absorber.parts[0].left
        vector = weights if term in self.structure.levels else weights / np.sqrt(self.structure.counts)
        inner = Nested(chain, (NestedPart(level, vector, vector),))
        divisors = np.where(chain.cells, weights, 1)
        coarser = [NestedPart(at, left, right / divisors) for at, left, right in self.absorber.parts[level + 1 :]]
        sweep = Nested(chain, (NestedPart(0, chain.ones, chain.ones), *coarser))
        return sweep @ inner @ sweep.transposed if coarser else inner

    def _covariance(self, term: int) -> Nested:
        return self.structure.split(np.eye(len(self.sigma2))[term])[0]

    def traces(self) -> Floats:
        structure = self.structure
        traces = np.zeros(len(self.sigma2))
        upper = self.inverse if self._paired is None else self._upper_inverse()
        for term, span in structure.spans.items():
            variance, size = self._scales[span.start] ** 2, span.stop - span.start
            explained = size - upper.diagonal()[span].sum() / variance
            if self._paired is None or explained < _CANCELLED * size:
                explained = np.vdot(self.inverse[span], self._gram[span])
            traces[term] = explained / variance
        for term, level in structure.levels.items():
            if self._paired is None:
                lost = np.vdot(self.inverse, self._absorbed(term).between(structure.columns))
            else:
                left = (1 - self._taken * self._paired.sizes) / self.sigma2[-1]
                lost = left**2 @ self._paired.quadratics(upper)
            traces[term] = self._absorbed_trace(level) - lost
        return self._with_residual(traces)

    def information_in_levels(self) -> Floats:
        """tr(P·V_u·P·V_v) for the cell means. As PVP = P, the residual's row follows from the others and the traces."""
        size, residual = len(self.sigma2), self.sigma2[-1]
        information, traces = self._information(size - 1)
        traces = self._with_residual(traces)
        information[-1] = information[:, -1] = (traces - information @ self.sigma2) / residual
        information[-1, -1] -= information[-1, :-1] @ self.sigma2[:-1] / residual
        if information[-1, -1] * residual**2 < _CANCELLED * len(self.structure.counts):
            return self._information(size)[0]
        return information

    def _information(self, size: int) -> tuple[Floats, Floats]:
        """That matrix and the random terms' traces, for the first `size` components. The rest is left at 0."""
        structure, inverse = self.structure, self.inverse
        information, traces = np.zeros((len(self.sigma2),) * 2), np.zeros(len(self.sigma2))
        absorbed = {term: self._absorbed(term) for term in range(size) if term not in structure.spans}
        products = {term: product(inverse, matrix.between(structure.columns)) for term, matrix in absorbed.items()}
        for term, level in structure.levels.items():
            traces[term] = self._absorbed_trace(level) - np.trace(products[term])
        for one, other in combinations_with_replacement(absorbed, 2):
            both = absorbed[one] @ self._covariance(other)
            information[one, other] = information[other, one] = (
                both.trace()
                - 2 * np.vdot(inverse, (both @ self.absorber).between(structure.columns))
                + np.vdot(products[one], products[other].T)
            )
        # Z_u'P is u's rows of KT'R/σ²_u, which is free of the cancellation in R − RTKT'R.
        for term, span in structure.spans.items():
            variance = self._scales[span.start] ** 2
            rows = inverse[span] / variance
            traces[term] = np.vdot(rows, self._gram[span])
            for other, other_span in structure.spans.items():
                if other >= term:
                    information[term, other] = information[other, term] = np.sum(
                        product(rows, self._gram[:, other_span]) ** 2
                    )
            for other, found in products.items():
                information[term, other] = information[other, term] = np.vdot(found[span], rows) / variance
        return information, traces


def information_of(structure: MixedLayout, sigma2: Floats) -> Floats:
    """tr(P·V_u·P·V_v) over the observations: twice the expected information, and the matrix of MINQUE."""
    if len(structure.counts) <= _DENSE_CELLS and not structure.absorbs_fixed:
        information = _information_in_cells(structure, sigma2)
    else:
        information = MixedEquations(structure, sigma2).information_in_levels()
    information[-1, -1] += structure.within_df / sigma2[-1] ** 2
    return information


@NUMPY.on_one_thread()
@SCIPY.on_one_thread()
def _information_in_cells(structure: MixedLayout, sigma2: Floats) -> Floats:
    """By square roots, with no subtraction: in a small design, large components can take all of a term's df."""
    roots = structure.roots(linalg.null_space(structure.fixed.toarray().T))
    triangle = np.linalg.qr(np.vstack([s * root for s, root in zip(np.sqrt(sigma2), roots, strict=True)]), "r")
    whitened = (linalg.solve_triangular(triangle, root.T, trans="T", check_finite=False) for root in roots)
    shares = np.array([(root @ root.T).ravel() for root in whitened])
    return shares @ shares.T
