"""The observations' 0/1 matrices, and subspaces by the singular value decomposition."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from derive.model.design import Design

Matrix = NDArray[np.float64]

# Singular values are compared with those of 0/1 or orthonormal matrices, which are of order one or more.
TOLERANCE = 1e-9


def indicators(keys: NDArray[np.intp]) -> Matrix:
    """One 0/1 column for each distinct row of `keys`, in lexicographic order."""
    if not keys.shape[1]:
        return np.ones((len(keys), 1))
    distinct, classes = np.unique(keys, axis=0, return_inverse=True)
    return (classes.reshape(-1, 1) == np.arange(len(distinct))).astype(float)


def incidence(design: Design, factors: Iterable[str]) -> Matrix:
    """Z: one row an observation, and one column for each combination of the factors' levels that occurs."""
    observations = np.repeat(design.codes, design.cell_counts, axis=0)
    return indicators(observations[:, sorted(map(design.factors.index, factors))])


def span(columns: Matrix) -> Matrix:
    """An orthonormal basis of the column space."""
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, values > TOLERANCE * values.max(initial=1)]


def kernel(rows: Matrix) -> Matrix:
    """An orthonormal basis of the vectors that every row is orthogonal to."""
    _, values, right = np.linalg.svd(rows)
    return right[np.count_nonzero(values > TOLERANCE * values.max(initial=1)) :].T


def projector(*blocks: Matrix) -> Matrix:
    """The orthogonal projector onto the columns of all the blocks."""
    basis = span(np.hstack(blocks))
    return basis @ basis.T


def pseudoinverse(matrix: Matrix) -> Matrix:
    return np.asarray(np.linalg.pinv(matrix, rcond=TOLERANCE), float)
