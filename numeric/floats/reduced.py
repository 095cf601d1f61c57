"""Least squares with the largest term absorbed, by conjugate gradients; and the rank of such a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from derive.base.errors import InputError
from derive.base.memory import fits
from derive.base.partitions import Partition
from derive.base.progress import progress
from derive.base.remedies import option
from derive.model.estimability import connected_groups
from numeric.floats.conjugate import BLOCK, conjugate_gradients
from numeric.floats.inverse import RANK_TOLERANCE
from numeric.floats.matrix import Floats, crosstab, squared
from numeric.floats.panels import blocks

MAX_DEPENDENCIES = 1_024
_PEELING_ROUNDS = 30
# A random vector has about 1 along each null vector. The solver leaves far less than this along any other.
_NULL = 1e-2


@dataclass
class SolverSteps:
    """The most steps that a solution has taken, and whether every one converged."""

    most: int = 0
    converged: bool = True


class ReducedSolver:
    """Solves with C = X'WX − B'DB, as `Fit` writes it, and multiplies by B."""

    def __init__(self, absorbed: Partition, rest: Sequence[Partition], weights: Floats, steps: SolverSteps) -> None:
        self._steps = steps
        self._cross = cross = crosstab(absorbed, rest, weights)
        self._reciprocals = 1 / np.bincount(absorbed.codes, weights)[:, None]
        self._own = sparse.vstack([crosstab(term, rest, weights) for term in rest], format="csr")
        sizes = self._own.diagonal()
        diagonal = sizes - squared(cross).T @ self._reciprocals[:, 0]
        # A level that the absorbed term spans has no equation.
        is_left = diagonal > RANK_TOLERANCE * sizes
        self._scales = (is_left / np.sqrt(np.where(is_left, diagonal, 1)))[:, None]
        self._crossed_back = cross.T

    def dot(self, vectors: Floats) -> Floats:
        """B·vectors."""
        product = self._cross @ vectors
        product *= self._reciprocals if vectors.ndim > 1 else self._reciprocals[:, 0]
        return product

    def _times(self, vectors: Floats) -> Floats:
        scaled = self._scales * vectors
        return self._scales * (self._own @ scaled - self._crossed_back @ self.dot(scaled))

    def _solved(self, right: Floats) -> Floats:
        # Once one solution has failed the result is marked, and the rest need not take as long.
        found = conjugate_gradients(self._times, right, most_steps=None if self._steps.converged else 100)
        self._steps.most = max(self._steps.most, len(found.lengths))
        self._steps.converged &= found.converged
        return found.values

    def solve(self, vector: Floats) -> Floats:
        """C⁻·vector, or the same for columns."""
        columns = self._scales * vector.reshape(len(vector), -1)
        for block in blocks(columns.shape[1], BLOCK):
            columns[:, block] = self._solved(columns[:, block])
        return (self._scales * columns).reshape(vector.shape)

    def rank(self) -> int:
        """C's. What a solution leaves of a random vector is a null vector; they are drawn until no new one comes."""
        rng, is_left = np.random.default_rng(0), self._scales > 0
        null = np.zeros((len(is_left), 0))
        for _ in progress(iter(range(MAX_DEPENDENCIES // BLOCK + 1)), "Counting degrees of freedom"):
            vectors = rng.standard_normal((len(is_left), BLOCK)) * is_left
            vectors -= self._solved(self._times(vectors))
            for _ in range(2):
                vectors -= null @ (null.T @ vectors)
            basis, lengths, _ = linalg.svd(vectors, full_matrices=False)
            null = np.hstack([null, basis[:, lengths > _NULL]])
            # With two vectors to spare, none is missed by chance.
            if np.count_nonzero(lengths > _NULL) < BLOCK - 2 or not self._steps.converged:
                return int(is_left.sum()) - null.shape[1]
            if not fits(2 * null.nbytes):
                break
        raise InputError(
            f"The terms of this model overlap in more than {null.shape[1]:,} ways, so the iterative solver cannot "
            f"count their df. Use {option('method', 'reml')}, which needs none, or {option('solver', 'direct')}."
        )


def rank(terms: Sequence[Partition], steps: SolverSteps) -> int:
    """That of these terms' columns together, the largest first."""
    if len(terms) == 2:
        # Two terms share one df in each connected part of their table.
        return terms[0].size + terms[1].size - connected_groups(*terms).size
    # A cell that is alone at some level adds one to the rank. Long tails have many, and each may bring a dependency.
    codes, peeled = np.array([term.codes for term in terms]), 0
    for _ in range(_PEELING_ROUNDS):
        is_alone = np.any([(np.bincount(own) == 1)[own] for own in codes], axis=0)
        if not is_alone.any():
            break
        codes, peeled = codes[:, ~is_alone], peeled + int(is_alone.sum())
    if not codes.size:
        return peeled
    absorbed, *rest = (Partition.of_keys(own, term.size) for own, term in zip(codes, terms, strict=True))
    return peeled + absorbed.size + ReducedSolver(absorbed, rest, np.ones(codes.shape[1]), steps).rank()
