"""T'RT as a few sparse matrices in level space, so that a product with it takes no pass over the cells."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from numeric.floats.conjugate import dots
from numeric.floats.matrix import Floats, compact
from numeric.mixed.nested import Chain


class Tables:
    """T'WT and Z'WT, where Z is the finest term of the chain and W holds some `weights` of the rows."""

    def __init__(self, chain: Chain, columns: Floats | sparse.csr_array, weights: Floats) -> None:
        columns = sparse.csr_array(columns)
        self.own = compact(sparse.csr_array(columns.T @ sparse.diags_array(weights, format="csr") @ columns))
        self.cross, self.sizes = sparse.csr_array((0, columns.shape[1])), np.zeros(0)
        if len(chain.levels) > 1:
            self.cross = compact(chain.totals(1, weights * chain.cells, columns))
            self.sizes = chain.sums(1, weights * chain.cells)
        self.crossed_back = self.cross.T

    @cached_property
    def squares(self) -> sparse.csr_array:
        return _squared(self.cross)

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

    def __init__(self, chain: Chain, tables: Tables, variances: list[float | None]) -> None:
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
            diagonal -= (self.tables.squares if cross is self.tables.cross else _squared(cross)).T @ taken[:, 0]
            corner = cross[:, first:]
            block -= (corner.T @ (corner * taken)).toarray()
            if parents is not None:
                cross = sparse.csr_array((parents * left).T) @ cross
        return diagonal, block


def _squared(matrix: sparse.csr_array) -> sparse.csr_array:
    """SciPy's own power would first sort the entries."""
    return sparse.csr_array((matrix.data**2, matrix.indices, matrix.indptr), matrix.shape)
