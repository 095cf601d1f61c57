"""A level-space matrix of floats, dense or sparse, whichever is quicker."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from derive.base.errors import InputError

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# 1.6 GB. Several such matrices are alive at once.
MAX_DENSE_ENTRIES = 200_000_000

# BLAS does about this many multiplications in the time that a sparse product takes for one.
_SPARSE_BY_DENSE_COST = 30
_SPARSE_BY_SPARSE_COST = 250
_ALWAYS_DENSE_ENTRIES = 20_000


def require_dense(rows: int, columns: int) -> None:
    """Refuse, before allocating, a matrix that would not fit."""
    if rows * columns > MAX_DENSE_ENTRIES:
        raise InputError(
            f"This needs a {rows:,} × {columns:,} matrix of {rows * columns * 8 / 1e9:,.1f} GB, and the limit is "
            f"{MAX_DENSE_ENTRIES * 8 / 1e9:.1f} GB. Under type1 and type2 one term may have any number of levels, as "
            "may terms nested in one another; henderson1 has no such limit. Use one of them, or drop a large term. "
            "If a column holds measurements, it cannot be a factor."
        )


def is_dense_enough(entries: int, rows: int, columns: int) -> bool:
    return rows * columns <= min(max(_ALWAYS_DENSE_ENTRIES, 8 * entries), MAX_DENSE_ENTRIES)


class FloatMatrix:
    """Holds a NumPy array, or a SciPy sparse one."""

    __slots__ = ("data", "is_dense")

    def __init__(self, data: Any) -> None:
        if not isinstance(data, np.ndarray) and is_dense_enough(data.nnz, *data.shape):
            data = data.toarray()
        self.data = data
        self.is_dense = isinstance(data, np.ndarray)

    @property
    def T(self) -> "FloatMatrix":
        return FloatMatrix(self.data.T)

    def to_array(self) -> Floats:
        if self.is_dense:
            return self.data
        require_dense(*self.data.shape)
        return self.data.toarray()

    def __matmul__(self, other: "FloatMatrix") -> "FloatMatrix":
        left, right = self.data, other.data
        (rows, inner), columns = left.shape, right.shape[1]
        if self.is_dense or other.is_dense:
            require_dense(rows, columns)
            if self.is_dense and other.is_dense:
                return FloatMatrix(left @ right)
            cost = _SPARSE_BY_DENSE_COST * (rows * right.nnz if self.is_dense else left.nnz * columns)
        else:
            products = _entries_by_line(left, 0) @ _entries_by_line(right, 1)
            if products > MAX_DENSE_ENTRIES:
                require_dense(rows, columns)
            cost = _SPARSE_BY_SPARSE_COST * products
        if cost > rows * inner * columns and max(rows, columns) * inner <= MAX_DENSE_ENTRIES // 4:
            return FloatMatrix(self.to_array() @ other.to_array())
        return FloatMatrix(left @ right)

    def __add__(self, other: "FloatMatrix") -> "FloatMatrix":
        return FloatMatrix(self.data + other.data)

    def __sub__(self, other: "FloatMatrix") -> "FloatMatrix":
        return FloatMatrix(self.data - other.data)

    def scaled(self, factor: float) -> "FloatMatrix":
        return self if factor == 1 else FloatMatrix(self.data * factor)

    def dot(self, vector: Floats) -> Floats:
        return self.data @ vector

    def quadratic(self, vector: Floats) -> Any:
        return (vector * self.dot(vector)).sum(axis=0)

    def inner(self, other: "FloatMatrix") -> float:
        if self.is_dense and other.is_dense:
            return float(np.einsum("ij,ij->i", self.data, other.data).sum())
        one, two = (other, self) if self.is_dense else (self, other)
        return float(one.data.multiply(two.data).sum())

    def row_squares(self) -> Floats:
        return np.einsum("ij,ij->i", self.data, self.data) if self.is_dense else self.data.power(2).sum(axis=1)

    def sandwich_trace(self, left: "FloatMatrix", right: "FloatMatrix") -> float:
        return left.inner(self @ right)


def _entries_by_line(matrix: sparse.sparray, axis: int) -> Floats:
    """The number of stored entries in each column (axis 0) or row (axis 1)."""
    if (matrix.format == "csr") == (axis == 1):
        return np.diff(matrix.indptr).astype(float)
    return np.bincount(matrix.indices, minlength=matrix.shape[1 - axis]).astype(float)
