"""Vectors, cross-tabulations and scalars in floats."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from derive.base.memory import TooLarge
from derive.base.partitions import Codes, Partition
from numeric.floats.inverse import CholeskyInverse
from numeric.floats.matrix import FloatMatrix, Floats, is_dense_enough, require_dense, tabulate

# Terms that cancel to this share of the largest of them are taken to cancel exactly.
CANCELLATION = 1e-11
# Past this ratio of the largest count to the smallest, rank is read from the occupancy, which is well scaled.
WIDE_SPREAD = 1e3
_MANY_CELLS = 10_000


class FloatScalars:
    """Zero is decided by relative cancellation alone, so no result depends on a unit."""

    nan = math.nan

    def total(self, terms: Iterable[float]) -> float:
        values = list(terms)
        total = math.fsum(values)
        return 0.0 if abs(total) <= CANCELLATION * max(map(abs, values), default=0) else total

    def is_zero(self, value: float) -> bool:
        return bool(value == 0)

    def tidy(self, value: float) -> float:
        return float(value)

    def expression(self, value: Any) -> Any:
        return value


class FloatAlgebra(FloatScalars):
    """NumPy, SciPy's sparse arrays and LAPACK. It inverts nothing past `most_order`."""

    def __init__(self, most_order: float = math.inf) -> None:
        self._most_order = most_order
        # The entries of the largest dense matrix so far.
        self.largest = 0

    def vector(self, values: NDArray[Any]) -> Floats:
        return values.astype(float)

    def number(self, value: int | Fraction) -> float:
        return float(value)

    def sum(self, vector: Floats) -> Any:
        return vector.sum(axis=0)

    def totals(self, classes: Partition, vector: Floats) -> Floats:
        if classes.size == 1:
            # Pairwise summation: one running total of a million terms would lose three digits.
            return vector.sum(keepdims=True)
        if len(vector) > _MANY_CELLS and classes.starts is not None:
            return np.add.reduceat(vector, classes.starts, dtype=float)
        return np.asarray(np.bincount(classes.codes, vector, classes.size), float)

    def crosstab(self, rows: Sequence[Partition], columns: Sequence[Partition], weights: Floats) -> FloatMatrix:
        blocks = [[self._block(row, column, weights) for column in columns] for row in rows]
        if len(rows) == len(columns) == 1:
            return blocks[0][0]
        if all(block.is_dense for line in blocks for block in line):
            return FloatMatrix(np.block([[block.data for block in line] for line in blocks]))
        return FloatMatrix(sparse.block_array([[sparse.csr_array(b.data) for b in line] for line in blocks]).tocsr())

    def _block(self, rows: Partition, columns: Partition, weights: Floats) -> FloatMatrix:
        shape = (rows.size, columns.size)
        if rows is columns:
            return self.diagonal(self.totals(rows, weights))
        if 1 in shape:
            return FloatMatrix(self.totals(columns if rows.size == 1 else rows, weights).reshape(shape))
        if is_dense_enough(len(weights), *shape):
            # A table is filled far sooner in the order of its rows.
            if len(weights) > _MANY_CELLS and rows.starts is None and columns.starts is not None:
                return self._block(columns, rows, weights).T
            keys = rows.codes * columns.size
            keys += columns.codes
            return FloatMatrix(np.bincount(keys, weights, rows.size * columns.size).reshape(shape))
        return FloatMatrix(tabulate(rows.codes, columns.codes, weights, shape))

    def diagonal(self, vector: Floats) -> FloatMatrix:
        return FloatMatrix.of_diagonal(vector)

    def identity(self, size: int) -> FloatMatrix:
        return self.diagonal(np.ones(size))

    def constant(self, numerators: NDArray[Any], denominators: Sequence[int]) -> FloatMatrix:
        if not numerators.any():
            return FloatMatrix(sparse.csr_array(numerators.shape))
        return FloatMatrix(numerators / np.array(denominators)[:, None])

    def holds_symbols(self, vector: Floats) -> bool:
        return False

    def finds_rank(self, weights: Floats) -> bool:
        return bool(weights.max() <= WIDE_SPREAD * max(weights.min(), 1))

    def require_size(self, rows: int, columns: int) -> None:
        if min(rows, columns) > self._most_order:
            raise TooLarge(f"A matrix has more than {self._most_order:,} rows and columns.")
        require_dense(rows, columns)
        self.largest = max(self.largest, rows * columns)

    def require_invertible(self, rank: int) -> None:
        """Whatever fits in memory can be inverted."""

    def require_variances(self) -> None:
        """They need no larger matrices than the expectations do."""

    def invert(
        self, matrix: FloatMatrix, reference: Floats | None = None, kept: Codes | None = None
    ) -> CholeskyInverse:
        return CholeskyInverse(matrix.to_array(), reference, kept)
