"""The engine's arithmetic for many tables of counts at once, all on one pattern of occupied cells.

A vector is cells × batch, a matrix batch × rows × columns, and a scalar has the batch axis alone.
Whatever is free of the counts has a batch of one, and broadcasts.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from derive.base.partitions import Codes, Partition
from numeric.floats.algebra import CANCELLATION
from numeric.floats.inverse import CholeskyInverse
from numeric.floats.matrix import Floats, require_dense


class Disagreement(Exception):
    """The engine must branch on a value that is zero in only part of the batch. Run the two parts separately."""

    def __init__(self, is_zero: NDArray[np.bool_]) -> None:
        self.is_zero = is_zero


class BatchedMatrix:
    """A stack of small dense matrices."""

    __slots__ = ("data",)

    def __init__(self, data: Floats) -> None:
        self.data = data

    @property
    def T(self) -> "BatchedMatrix":
        return BatchedMatrix(self.data.mT)

    def __matmul__(self, other: "BatchedMatrix") -> "BatchedMatrix":
        return BatchedMatrix(self.data @ other.data)

    def __add__(self, other: "BatchedMatrix") -> "BatchedMatrix":
        return BatchedMatrix(self.data + other.data)

    def __sub__(self, other: "BatchedMatrix") -> "BatchedMatrix":
        return BatchedMatrix(self.data - other.data)

    def gram(self, other: "BatchedMatrix") -> "BatchedMatrix":
        return self.T @ other

    def scaled(self, factor: Any) -> "BatchedMatrix":
        return BatchedMatrix(self.data * np.reshape(factor, (-1, 1, 1)))

    def dot(self, vector: Floats) -> Floats:
        return (self.data @ vector.T[:, :, None])[:, :, 0].T

    def quadratic(self, vector: Floats) -> Floats:
        return (vector * self.dot(vector)).sum(axis=0)

    def inner(self, other: "BatchedMatrix") -> Floats:
        return np.einsum("...ij,...ij->...", self.data, other.data)

    def row_squares(self) -> Floats:
        return np.einsum("bij,bij->ib", self.data, self.data)

    def sandwich_trace(self, left: "BatchedMatrix", right: "BatchedMatrix") -> Floats:
        return left.inner(self @ right)

    def to_array(self) -> Floats:
        return self.data


class BatchedInverse:
    """The inverse of each matrix on the same `kept` columns."""

    scale = 1.0

    def __init__(self, matrices: Floats, kept: Codes) -> None:
        self.kept = kept
        block = (slice(None), kept[:, None], kept)
        self.matrix = BatchedMatrix(np.zeros_like(matrices))
        self.matrix.data[block] = np.linalg.inv(matrices[block])

    def solve(self, vector: Floats) -> Floats:
        return self.matrix.dot(vector)


class BatchedAlgebra:
    """Ranks depend on the pattern alone, so they are found once, from a batch of one."""

    nan = math.nan

    def total(self, terms: Iterable[Any]) -> Any:
        values = list(terms)
        if len(values) < 2:
            return sum(values)
        total = sum(values)
        return total * (abs(total) > CANCELLATION * reduce(np.maximum, map(abs, values)))

    def is_zero(self, value: Any) -> bool:
        nonzero = np.count_nonzero(value)
        if 0 < nonzero < np.size(value):
            raise Disagreement(value == 0)
        return not nonzero

    def tidy(self, value: Any) -> Any:
        return value

    def expression(self, value: Any) -> Any:
        return value

    def vector(self, values: NDArray[Any]) -> Floats:
        return values.astype(float)[:, None]

    def number(self, value: int | Fraction) -> float:
        return float(value)

    def sum(self, vector: Floats) -> Floats:
        return vector.sum(axis=0)

    def totals(self, classes: Partition, vector: Floats) -> Floats:
        return _totals(classes.codes, classes.size, vector)

    def crosstab(self, rows: Sequence[Partition], columns: Sequence[Partition], weights: Floats) -> BatchedMatrix:
        def block(row: Partition, column: Partition) -> Floats:
            totals = _totals(row.codes * column.size + column.codes, row.size * column.size, weights)
            return totals.T.reshape(-1, row.size, column.size)

        lines = [np.concatenate([block(row, column) for column in columns], axis=2) for row in rows]
        return BatchedMatrix(np.ascontiguousarray(lines[0] if len(lines) == 1 else np.concatenate(lines, axis=1)))

    def diagonal(self, vector: Floats) -> BatchedMatrix:
        return BatchedMatrix(np.eye(len(vector)) * np.ascontiguousarray(vector.T)[:, None])

    def identity(self, size: int) -> BatchedMatrix:
        return BatchedMatrix(np.eye(size)[None])

    def constant(self, numerators: NDArray[Any], denominators: Sequence[int]) -> BatchedMatrix:
        return BatchedMatrix((numerators / np.array(denominators)[:, None])[None])

    def holds_symbols(self, vector: Floats) -> bool:
        return False

    def finds_rank(self, weights: Floats) -> bool:
        return bool(weights.max() <= 1 and weights.shape[1] == 1)

    def require_size(self, rows: int, columns: int) -> None:
        require_dense(rows, columns)

    def require_invertible(self, rank: int) -> None:
        """Whatever fits in memory can be inverted."""

    def require_variances(self) -> None:
        """They need no larger matrices than the expectations do."""

    def invert(
        self, matrix: BatchedMatrix, reference: Floats | None = None, kept: Codes | None = None
    ) -> BatchedInverse:
        if kept is None:
            kept = CholeskyInverse(matrix.data[0], None if reference is None else reference[:, 0], None).kept
        return BatchedInverse(matrix.data, kept)


def _totals(keys: Codes, size: int, vector: Floats) -> Floats:
    if vector.shape[1] == 1:
        return np.bincount(keys, vector[:, 0], size).astype(float, copy=False)[:, None]
    return sparse.csc_array((np.ones(len(keys)), keys, np.arange(len(keys) + 1)), (size, len(keys))) @ vector
