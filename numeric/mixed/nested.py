"""Cells × cells matrices that follow a chain of nested partitions, held and multiplied in linear space.

A matrix is a sum of parts. The part (level, a, b) has the entry a_i·b_j where cells i and j share a class of that
level, and 0 elsewhere. Level 0 is the cells themselves, so its part is a diagonal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from derive.base.partitions import Codes, Partition
from numeric.floats.matrix import Floats

# Above this share of non-zero entries, BLAS multiplies faster than a sparse product does.
_DENSE_SHARE = 0.06
# Below this many entries, setting up sparse products costs more than they save.
_DENSE_ENTRIES = 20_000
# The same, for a sparse matrix that is kept for many products.
_COUNTED_ENTRIES = 4_000
# A matrix with this share of non-zero entries is quicker dense, while it fits the processor's cache.
_FULL_SHARE = 0.15
_MAX_FULL_ENTRIES = 500_000


# NumPy's annotations give whole numbers even where there are weights.
_weighted_counts = cast(Callable[[Codes, Floats, int], Floats], np.bincount)


def indicators(classes: Partition, rows: int = 0) -> sparse.csr_array:
    """Z, the sparse 0/1 matrix of cells × classes. Rows of zeros follow, if it is to have more `rows`."""
    cells = len(classes.codes)
    starts = np.minimum(np.arange(max(rows, cells) + 1), cells)
    return sparse.csr_array((np.ones(cells), classes.codes, starts), shape=(len(starts) - 1, classes.size))


def quickest(matrix: sparse.csr_array) -> Floats | sparse.csr_array:
    """The matrix in the form that multiplies faster: dense, if it is small or has few zeros."""
    entries = matrix.shape[0] * matrix.shape[1]
    is_full = entries < min(matrix.nnz / _FULL_SHARE, _MAX_FULL_ENTRIES)
    return matrix.toarray() if is_full or entries < _DENSE_ENTRIES else matrix


def compressed(matrix: Floats | sparse.sparray) -> sparse.csr_array:
    """The matrix as a sparse one. SciPy's own way from a dense one takes several times as long."""
    if not isinstance(matrix, np.ndarray):
        return matrix if isinstance(matrix, sparse.csr_array) else sparse.csr_array(matrix)
    rows, places = np.nonzero(matrix)
    return sparse.csr_array(
        (matrix[rows, places], places, np.searchsorted(rows, np.arange(len(matrix) + 1))), matrix.shape
    )


def gram(columns: sparse.csr_array, weights: Floats) -> Floats:
    """columns'·diag(weights)·columns, as a dense matrix."""
    quick = quickest(columns)
    product = quick.T @ (quick * weights[:, None])
    return product if isinstance(product, np.ndarray) else product.toarray()


def class_totals(classes: Partition, values: Floats) -> Floats:
    """Z'·values, for a vector or for columns. Any rows past the cells are left out."""
    cells = values[: len(classes.codes)]
    if cells.ndim == 1:
        return _weighted_counts(classes.codes, cells, classes.size)
    if cells.size >= _DENSE_ENTRIES:
        return indicators(classes).T @ cells
    width = cells.shape[1]
    places = classes.codes[:, None] * width + np.arange(width)
    return _weighted_counts(places.ravel(), cells.ravel(), classes.size * width).reshape(classes.size, width)


class Chain:
    """Partitions of the cells, each coarser than the one before, after a first level that is the rows themselves.

    The rows are the cells and then any within rows, which no random term reaches: `cells` is 1 or 0 for each row.
    """

    def __init__(self, links: Sequence[Partition], cells: int, rows: int) -> None:
        padded = (Partition(np.append(link.codes, np.zeros(rows - cells, np.intp)), link.size) for link in links)
        self.levels = (Partition(np.arange(rows), rows), *padded)
        self.ones = np.ones(rows)
        self.cells = self.ones if rows == cells else (np.arange(rows) < cells).astype(float)
        self._narrow: _Narrow | None = None

    def narrow(self, columns: Floats) -> "_Narrow":
        """Dense columns, made ready for many products. A chain serves one model, so the last ones are kept."""
        if self._narrow is None or self._narrow.columns is not columns:
            self._narrow = _Narrow(self.levels, columns)
        return self._narrow

    @cached_property
    def _adders(self) -> list[sparse.csr_array]:
        return [indicators(classes).T.tocsr() for classes in self.levels]

    @cached_property
    def parents(self) -> list[sparse.csr_array | None]:
        """For each level after the rows, the 0/1 matrix of its classes × those of the next. The last has none."""
        cells, links = int(self.cells.sum()), self.levels[1:]
        members = (Partition(link.codes[:cells], link.size).members for link in links)
        found = [indicators(Partition(up.codes[own], up.size)) for up, own in zip(links[1:], members, strict=False)]
        return [*found, None] if links else []

    def spread(self, level: int, values: Floats) -> Floats:
        """values·ZZ': each cell, along the last axis, gets its class's total."""
        if not level:
            return values
        codes = self.levels[level].codes
        return (_weighted_counts(codes, values, 0) if values.ndim == 1 else self.sums(level, values.T).T).take(
            codes, axis=-1
        )

    def sums(self, level: int, values: Floats) -> Floats:
        """Z'·values, for a vector or for dense columns."""
        is_short = values.ndim == 1 or values.size < _COUNTED_ENTRIES
        return class_totals(self.levels[level], values) if is_short else self._adders[level] @ values

    def totals(self, level: int, weights: Floats, columns: sparse.csr_array) -> sparse.csr_array:
        """Z'·diag(weights)·columns, for sparse columns."""
        adder = self._adders[level]
        return sparse.csr_array((weights[adder.indices], adder.indices, adder.indptr), shape=adder.shape) @ columns


class NestedPart(NamedTuple):
    level: int
    left: Floats
    right: Floats


class _Narrow:
    """Dense columns T. Z'·diag(v)·T is linear in v, so one sparse product gives it for all the vectors of a level."""

    def __init__(self, levels: Sequence[Partition], columns: Floats) -> None:
        self.columns, self._rows = columns, np.ascontiguousarray(columns.T)
        cells, width = columns.shape
        rows, places = np.divmod(np.flatnonzero(columns != 0), width or 1)
        entries, starts = columns[rows, places], np.searchsorted(rows, np.arange(cells + 1))
        self._adders = [
            sparse.csc_array(
                (entries, places * classes.size + classes.codes[rows], starts), (width * classes.size, cells)
            )
            for classes in levels[1:]
        ]

    def between(self, parts: Sequence[NestedPart]) -> Floats:
        width = len(self._rows)
        diagonal = sum(left * right for level, left, right in parts if not level)
        product = (self._rows * diagonal) @ self.columns
        for at, adder in enumerate(self._adders if width else (), 1):
            if own := [part for part in parts if part.level == at]:
                lefts = (adder @ np.transpose([part.left for part in own])).reshape(width, -1)
                rights = (adder @ np.transpose([part.right for part in own])).reshape(width, -1)
                product += lefts @ rights.T
        return product


@dataclass(frozen=True, eq=False)
class Nested:
    """A sum of parts on one chain. A product has no more parts than its two factors together."""

    chain: Chain
    parts: tuple[NestedPart, ...]

    @classmethod
    def diagonal(cls, chain: Chain, values: Floats) -> "Nested":
        return cls(chain, (NestedPart(0, values, chain.ones),))

    @property
    def transposed(self) -> "Nested":
        return Nested(self.chain, tuple(NestedPart(level, right, left) for level, left, right in self.parts))

    def apply(self, values: Floats, below: float = np.inf) -> Floats:
        """The product with a vector or with columns, counting only the levels `below` the one given."""
        # With the cells along the last axis, NumPy's inner loops are long.
        rows = np.ascontiguousarray(values.T)
        product = None
        for level, left, right in self.parts:
            if level < below:
                term = self.chain.spread(level, right * rows)
                term *= left
                product = term if product is None else np.add(product, term, out=product)
        return np.zeros(values.shape) if product is None else product.T

    def __matmul__(self, other: "Nested") -> "Nested":
        # The product of two parts lies at the coarser of their levels, and keeps the outer vector of that part.
        parts = [NestedPart(level, self.apply(left, level + 1), right) for level, left, right in other.parts]
        transposed = other.transposed
        parts += [NestedPart(level, left, transposed.apply(right, level)) for level, left, right in self.parts if level]
        return Nested(self.chain, tuple(part for part in parts if part.left.any() and part.right.any()))

    def trace(self) -> float:
        return float(sum(left @ right for _, left, right in self.parts))

    def between(self, columns: Floats | sparse.csr_array) -> Floats:
        """T'·self·T as a dense matrix."""
        if isinstance(columns, np.ndarray):
            return self.chain.narrow(columns).between(self.parts)
        product = np.zeros((columns.shape[1],) * 2)
        for level, left, right in self.parts:
            one = self.chain.totals(level, left, columns)
            other = one if right is left else self.chain.totals(level, right, columns)
            if one.nnz > _DENSE_SHARE * one.shape[0] * one.shape[1]:
                product += one.toarray().T @ other.toarray()
            else:
                entries = (one.T.tocsr() @ other).tocoo(copy=False)
                np.add.at(product.ravel(), entries.row * len(product) + entries.col, entries.data)
        return product
