"""A level-space matrix of floats, dense or sparse, whichever is quicker."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from derive.base.memory import TooLarge, fits, require_memory
from derive.base.partitions import Codes, Partition
from derive.base.remedies import option
from numeric.floats.panels import product, symmetric_product

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

# One factorisation of such a matrix takes a minute, however much memory there is.
MAX_DENSE_ENTRIES = 200_000_000
# The bytes to allow for each entry of a matrix, as about five of its size are alive at once.
_ENTRY_BYTES = 40

# BLAS does about this many multiplications in the time that a sparse product takes for one.
_SPARSE_BY_DENSE_COST = 30
_SPARSE_BY_SPARSE_COST = 250
_ALWAYS_DENSE_ENTRIES = 20_000
# Below this order, halving a product saves less than it costs.
_HALVED_ORDER = 400


def _has_room(entries: float) -> bool:
    return entries <= MAX_DENSE_ENTRIES and fits(_ENTRY_BYTES * entries)


def require_dense(rows: int, columns: int, remedy: str | None = None, needed: float | None = None) -> None:
    """Refuse, before allocating, work on a matrix that would not fit. `needed` is its bytes, where they are known."""
    if needed is None and _has_room(rows * columns):
        return
    work = f"Work on a {rows:,} × {columns:,} matrix"
    remedy = remedy or (
        f"For data, type1, type2 and henderson1 form no such matrix with {option('solver', 'iterative')}. "
        "Use one of them, or drop a large term. A column of measurements cannot be a factor."
    )
    if rows * columns > MAX_DENSE_ENTRIES:
        raise TooLarge(f"{work} would take too long: the limit is {MAX_DENSE_ENTRIES:,} entries. {remedy}")
    require_memory(_ENTRY_BYTES * rows * columns if needed is None else needed, work, remedy)


def tabulate(rows: Codes, columns: Codes, weights: Floats, shape: tuple[int, int]) -> sparse.csr_array:
    """The total weight at each row and column. Its indices have 32 bits where they fit, so products read less."""
    if shape[0] * shape[1] <= len(weights):
        return sparse.csr_array(np.bincount(rows * shape[1] + columns, weights, shape[0] * shape[1]).reshape(shape))
    kind = np.int32 if max(len(weights), *shape) < 2**31 else np.int64
    return sparse.csr_array((weights, (rows.astype(kind), columns.astype(kind))), shape)


def crosstab(
    rows: Partition, columns: Sequence[Partition], weights: Floats, *more: sparse.csr_array
) -> sparse.csr_array:
    """Z'·diag(weights)·[Z₁ Z₂ …], with any `more` columns after it."""
    tables = [
        sparse.diags_array(np.bincount(rows.codes, weights), format="csr")
        if own is rows
        else tabulate(rows.codes, own.codes, weights, (rows.size, own.size))
        for own in columns
    ] + list(more)
    return tables[0] if len(tables) == 1 else sparse.hstack(tables, format="csr")


def squared(matrix: sparse.csr_array) -> sparse.csr_array:
    """Each entry's square."""
    return sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)


def is_dense_enough(entries: int, rows: int, columns: int) -> bool:
    return rows * columns <= max(_ALWAYS_DENSE_ENTRIES, 8 * entries) and _has_room(rows * columns)


class FloatMatrix:
    """Holds a NumPy array, or a SciPy sparse one. A sparse one that is diagonal also has that `diagonal`."""

    __slots__ = ("data", "diagonal", "is_dense")

    def __init__(self, data: Any, diagonal: Floats | None = None) -> None:
        self.diagonal = diagonal
        if not isinstance(data, np.ndarray) and is_dense_enough(data.nnz, *data.shape):
            data = data.toarray()
        self.data = data
        self.is_dense = isinstance(data, np.ndarray)

    @classmethod
    def of_diagonal(cls, vector: Floats) -> "FloatMatrix":
        size = len(vector)
        if is_dense_enough(size, size, size):
            return cls(np.diag(vector))
        return cls(sparse.csr_array((vector, np.arange(size), np.arange(size + 1)), (size, size)), vector)

    @property
    def T(self) -> "FloatMatrix":
        return FloatMatrix(self.data.T) if self.diagonal is None else self

    def to_array(self) -> Floats:
        if self.is_dense:
            return self.data
        require_dense(*self.data.shape)
        return self.data.toarray()

    def __matmul__(self, other: "FloatMatrix") -> "FloatMatrix":
        left, right = self.data, other.data
        if self.diagonal is not None and other.diagonal is not None:
            return FloatMatrix.of_diagonal(self.diagonal * other.diagonal)
        if self.diagonal is not None and other.is_dense:
            return FloatMatrix(right * self.diagonal[:, None])
        if other.diagonal is not None and self.is_dense:
            return FloatMatrix(left * other.diagonal)
        (rows, inner), columns = left.shape, right.shape[1]
        if self.is_dense or other.is_dense:
            require_dense(rows, columns)
            if self.is_dense and other.is_dense:
                return FloatMatrix(product(left, right))
            cost = _SPARSE_BY_DENSE_COST * (rows * right.nnz if self.is_dense else left.nnz * columns)
        else:
            products = float(_entries_by_line(left, 0) @ _entries_by_line(right, 1))
            if not _has_room(products):
                require_dense(rows, columns)
            cost = _SPARSE_BY_SPARSE_COST * products
        if cost > rows * inner * columns and _has_room(max(4 * max(rows, columns) * inner, rows * columns)):
            return FloatMatrix(product(self.to_array(), other.to_array()))
        return FloatMatrix(left @ right)

    def gram(self, other: "FloatMatrix") -> "FloatMatrix":
        order = self.data.shape[1]
        if not (self.is_dense and other.is_dense) or order < _HALVED_ORDER:
            return self.T @ other
        require_dense(order, order)
        return FloatMatrix(symmetric_product(self.data, other.data))

    def __add__(self, other: "FloatMatrix") -> "FloatMatrix":
        for one, two in (self, other), (other, self):
            if one.is_dense and two.diagonal is not None:
                total = one.data.copy("K")
                total[np.diag_indices(len(total))] += two.diagonal
                return FloatMatrix(total)
        return FloatMatrix(self.data + other.data)

    def __sub__(self, other: "FloatMatrix") -> "FloatMatrix":
        if self.diagonal is not None and other.is_dense:
            return self + other.scaled(-1)
        return FloatMatrix(self.data - other.data)

    def scaled(self, factor: float) -> "FloatMatrix":
        if factor == 1:
            return self
        return FloatMatrix(self.data * factor, None if self.diagonal is None else self.diagonal * factor)

    def dot(self, vector: Floats) -> Floats:
        return self.data @ vector

    def quadratic(self, vector: Floats) -> Any:
        return (vector * self.dot(vector)).sum(axis=0)

    def inner(self, other: "FloatMatrix") -> float:
        if self.is_dense and other.is_dense:
            return float(np.einsum("ij,ij->i", self.data, other.data).sum())
        one, two = (other, self) if self.is_dense or other.diagonal is not None else (self, other)
        if one.diagonal is not None:
            return float((one.diagonal * two.data.diagonal()).sum())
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
