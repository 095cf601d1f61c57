"""Generalised inverses by Cholesky factorisation."""

from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from derive.base.errors import InputError
from derive.base.partitions import Codes
from numeric.floats.matrix import FloatMatrix, Floats
from numeric.floats.panels import cholesky_factor, mirrored, pivoted_factor, upper_inverse
from numeric.floats.threads import SCIPY

# A level is redundant where the others leave less than this share of its own weight. Rounding leaves about
# 1e-16 × the number of levels; a real link leaves at least 1/(weight × the length of its chain of links).
RANK_TOLERANCE = 1e-10

# Below these LAPACK starts no threads, and above them the work outlasts any fight with NumPy's.
_CONTESTED_ORDERS = range(32, 2_000)

_TOO_UNEQUAL = "The counts are too unequal for floating point. Use ems, which is exact."


class CholeskyInverse:
    """Factorises once. The explicit inverse, which many analyses never need, is formed on request."""

    scale = 1.0

    def __init__(self, matrix: Floats, reference: Floats | None, kept: Codes | None) -> None:
        self._size = len(matrix)
        with self._threads():
            if kept is None or reference is not None:
                # Even at a known rank, pivoting drops a heavy level, against which the others are well determined.
                reference = np.diagonal(matrix) if reference is None else reference
                self.kept, self._factor = pivoted_cholesky(matrix, reference, None if kept is None else len(kept))
                return
            self.kept = kept
            factor = cholesky_factor(matrix.take(kept, 0).take(kept, 1))
        if factor is None:
            raise InputError(_TOO_UNEQUAL)
        self._factor = factor

    def _threads(self) -> AbstractContextManager[None]:
        return SCIPY.on_one_thread() if self._size in _CONTESTED_ORDERS else nullcontext()

    @cached_property
    def matrix(self) -> FloatMatrix:
        if not len(self.kept):
            return FloatMatrix(np.zeros((self._size, self._size)))
        rank = len(self.kept)
        with self._threads():
            inverse = mirrored(upper_inverse(self._factor))
        # The columns that were not kept read the first one's entries, and then lose them.
        places, dropped = np.zeros(self._size, np.intp), np.ones(self._size, bool)
        places[self.kept], dropped[self.kept] = np.arange(rank), False
        inverse = inverse.take(places, 0).take(places, 1)
        inverse[dropped] = inverse[:, dropped] = 0
        return FloatMatrix(inverse)

    def solve(self, vector: Floats) -> Floats:
        solution = np.zeros(vector.shape)
        if len(self.kept):
            solution[self.kept] = lapack.dpotrs(self._factor, vector[self.kept], lower=True)[0]
        return solution


def pivoted_cholesky(matrix: Floats, reference: Floats, known_rank: int | None) -> tuple[Codes, Floats]:
    """The independent columns, and the Cholesky factor on them."""
    root = np.sqrt(reference)
    scaled = matrix / root
    scaled /= root[:, None]
    # LAPACK holds every pivot but the first to the tolerance.
    tolerance = RANK_TOLERANCE if known_rank is None else 0
    if known_rank == 0 or np.diagonal(scaled).max() <= tolerance:
        return np.zeros(0, np.intp), np.zeros((0, 0))
    kept, factor = pivoted_factor(scaled, tolerance)
    del scaled
    if known_rank is not None and len(kept) < known_rank:
        raise InputError(_TOO_UNEQUAL)
    kept = kept[:known_rank]
    return kept, np.multiply(factor[:known_rank, :known_rank], root[kept, None], order="F")
