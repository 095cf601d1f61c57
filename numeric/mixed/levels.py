"""T'RT as a few sparse matrices in level space, so that a product with it takes no pass over the cells."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from derive.base.memory import fits
from derive.base.partitions import Partition
from numeric.floats.conjugate import dots
from numeric.floats.matrix import Floats, crosstab, squared, tabulate
from numeric.mixed.nested import Chain, class_totals, gram

# Pairs of entries are kept while they take under 250 MB, and are under this share of a dense product's work.
_MOST_PAIRS, _SPARSE_PAIRS = 20_000_000, 0.004


class LevelTables:
    """T'WT and Z'WT, where Z is the finest term of the chain, and T is the `terms`' columns and then the `fixed` ones.

    W holds the `weights` of the rows.
    """

    def __init__(self, chain: Chain, terms: Sequence[Partition], fixed: sparse.csr_array, weights: Floats) -> None:
        cells = int(chain.cells.sum())
        entries = fixed.indptr[cells]
        rows = np.repeat(np.arange(cells), np.diff(fixed.indptr[: cells + 1]))
        weighted = weights.take(rows)
        weighted *= fixed.data[:entries]

        def table(classes: Partition) -> sparse.csr_array:
            last = tabulate(classes.codes[rows], fixed.indices[:entries], weighted, (classes.size, fixed.shape[1]))
            return crosstab(classes, terms, weights[:cells], last)

        random = sparse.vstack([sparse.csr_array((0, sum(t.size for t in terms) + fixed.shape[1])), *map(table, terms)])
        random = sparse.csr_array(random)
        last = sparse.hstack([random[:, random.shape[0] :].T, sparse.csr_array(gram(fixed, weights))], format="csr")
        self.own = sparse.vstack([random, last], format="csr")
        self.cross = self.own[:0]
        self.sizes: Floats = np.zeros(0)
        for finest in chain.levels[1:2]:
            classes = Partition(finest.codes[:cells], finest.size)
            self.cross, self.sizes = table(classes), class_totals(classes, weights)
        self.crossed_back = self.cross.T

    @cached_property
    def squares(self) -> sparse.csr_array:
        return squared(self.cross)

    @cached_property
    def pairs(self) -> sparse.csr_array | None:
        """For each row b of Z'WT, the upper triangle of b'b as one long row. None where dense products are quicker."""
        cross, order = self.cross.sorted_indices(), self.cross.shape[1]
        lengths = np.diff(cross.indptr).astype(np.intp)
        starts = np.append(0, np.cumsum(lengths * (lengths + 1) // 2))
        if starts[-1] > min(_MOST_PAIRS, _SPARSE_PAIRS * len(lengths) * order**2) or not fits(32 * starts[-1]):
            return None
        # Each entry is paired with itself and the rest of its row.
        partners = np.repeat(cross.indptr[1:], lengths) - np.arange(cross.nnz)
        second = np.arange(starts[-1])
        second -= np.repeat(np.cumsum(partners) - partners - np.arange(cross.nnz), partners)
        places = np.repeat(cross.indices * order, partners) + cross.indices.take(second)
        products = np.repeat(cross.data, partners) * cross.data.take(second)
        return sparse.csr_array((products, places, starts.astype(places.dtype)), (len(lengths), order**2))

    def upper(self, taken: Floats, scales: Floats) -> Floats:
        """The upper triangle of T'WT − T'WZ·diag(taken)·Z'WT, by way of the `pairs`, with its columns scaled."""
        assert self.pairs is not None
        matrix, own = (self.pairs.T @ -taken).reshape(self.own.shape), sparse.triu(self.own)
        matrix[own.row, own.col] += own.data
        matrix *= scales
        return matrix

    def quadratics(self, upper: Floats) -> Floats:
        """bKb' for each row b of Z'WT, from the upper triangle of K."""
        assert self.pairs is not None
        return 2 * (self.pairs @ upper.ravel()) - self.squares @ upper.diagonal()

    def inner(self, one: Floats, one_effects: Floats, other: Floats, other_effects: Floats) -> Floats:
        """(Tx − Ze)'W(Ty − Zf), for each column."""
        by_class = dots(one_effects, self.sizes[:, None] * other_effects - self.cross @ other)
        return dots(one, self.own @ other - self.crossed_back @ other_effects) + by_class


class _Link(NamedTuple):
    """One level of the chain. A class's effect takes `taken` of its total, and hands `left` of it to its parent."""

    sizes: Floats
    taken: Floats
    left: Floats
    # From these classes to those of the next level.
    parents: sparse.csr_array | None


class LevelGram:
    """T'RT. `variances` are those of the chain's levels from the finest, and None for one that is fixed."""

    def __init__(self, chain: Chain, tables: LevelTables, variances: list[float | None]) -> None:
        self.tables = tables
        self._links: list[_Link] = []
        sizes = tables.sizes[:, None]
        for variance, parents in zip(variances, chain.parents, strict=True):
            left = np.zeros_like(sizes) if variance is None else 1 / (1 + variance * sizes)
            self._links.append(_Link(sizes, 1 / sizes if variance is None else variance * left, left, parents))
            sizes = sizes if parents is None else parents.T @ (left * sizes)

    def times(self, vectors: Floats) -> Floats:
        product = self.tables.own @ vectors
        product -= self.tables.crossed_back @ self.effects(vectors)
        return product

    def effects(self, vectors: Floats) -> Floats:
        """The e for which RT·vectors is W(T·vectors − Ze)."""
        return self._sweep(self.tables.cross @ vectors, 0, None)

    def totals(self, vectors: Floats) -> list[Floats]:
        """Z'RT·vectors, for each level of the chain."""
        found: list[Floats] = []
        self._sweep(self.tables.cross @ vectors, 0, found)
        return found[::-1]

    def _sweep(self, totals: Floats, level: int, found: list[Floats] | None) -> Floats:
        """Up the chain with the totals, and down again with the effects. It writes over `totals`."""
        if level == len(self._links):
            return totals
        sizes, taken, left, parents = self._links[level]
        above = None if parents is None else parents @ self._sweep(parents.T @ (left * totals), level + 1, found)
        if found is not None:
            found.append(left * (totals if above is None else totals - sizes * above))
        totals *= taken
        return totals if above is None else totals + left * above

    def diagonal(self, last: int) -> tuple[Floats, Floats]:
        """The diagonal, and the whole block of the `last` so many columns."""
        cross, first = self.tables.cross, self.tables.own.shape[0] - last
        diagonal, block = self.tables.own.diagonal(), self.tables.own[first:, first:].toarray()
        for _, taken, left, parents in self._links:
            diagonal -= (self.tables.squares if cross is self.tables.cross else squared(cross)).T @ taken[:, 0]
            corner = cross[:, first:]
            block -= (corner.T @ (corner * taken)).toarray()
            if parents is not None:
                cross = sparse.csr_array((parents * left).T) @ cross
        return diagonal, block
