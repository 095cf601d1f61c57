"""The fixed part's model matrix X. The restricted likelihood depends on its contrasts, by a constant.

The equations use treatment contrasts, which are sparse. −2 log L is reported for sum-to-zero contrasts. Both are built
as R builds them, so that the same aliased columns are dropped.
"""

import math
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from derive.base.partitions import Codes, Partition
from derive.model.model import Model
from numeric.floats.matrix import Floats
from numeric.mixed.nested import gram, indicators

# A column is aliased when the earlier ones leave less than this share of its squared length.
_ALIASED = 1e-9
MAX_ALIASED_COLUMNS = 2_000


class _Coding(NamedTuple):
    """A fixed term's classes, their levels of each factor, and which of its factors lose a level to contrasts."""

    classes: Partition
    positions: Codes
    shape: list[int]
    contrasted: list[bool]

    @property
    def width(self) -> int:
        return math.prod(size - loses for size, loses in zip(self.shape, self.contrasted, strict=True))


def _codings(model: Model, covariate: str | None = None) -> Iterator[_Coding]:
    """Those of the fixed terms, which follow the mean, or else those of one covariate's slopes."""
    design = model.design
    earlier: list[frozenset[str]] = [] if covariate else [frozenset()]
    terms = [slope for slope in model.formula.slopes if slope.covariate == covariate] if covariate else model.fixed
    for term in sorted(terms, key=lambda term: len(term.factors)):
        classes, axes = model.classes(term), [design.factors.index(factor) for factor in term.factors]
        contrasted = [any(term.factor_set - {factor} <= other for other in earlier) for factor in term.factors]
        yield _Coding(classes, model.positions(term.factors), [design.shape[i] for i in axes], contrasted)
        earlier.append(term.factor_set)


def treatment_contrasts(model: Model, absorbed: Partition | None) -> sparse.csr_array:
    """The mean, then each term less its factors' first levels, but for the terms that `absorbed` already spans."""
    # Each cell's column in each term, or −1 where its class has none.
    places, width = [np.zeros(len(model.design.codes), np.intp)], 1
    for classes, positions, _, contrasted in _codings(model):
        if not (absorbed and absorbed.refines(classes)):
            order = np.lexsort(positions.T)
            kept, columns = order[positions[order][:, contrasted].all(axis=1)], np.full(classes.size, -1)
            columns[kept] = np.arange(width, width := width + len(kept))
            places.append(columns[classes.codes])
    table = np.transpose(places)
    entries, starts = table[table >= 0], np.append(0, np.cumsum(np.sum(table >= 0, axis=1)))
    return sparse.csr_array((np.ones(len(entries)), entries, starts), shape=(len(table), width))


def _sum_contrasts(model: Model) -> sparse.csr_array:
    blocks: list[Floats | sparse.sparray] = [np.ones((len(model.design.codes), 1))]
    for classes, positions, shape, contrasted in _codings(model):
        factors = [
            sparse.vstack([sparse.eye_array(size - 1), -np.ones((1, size - 1))]) if loses else sparse.eye_array(size)
            for size, loses in zip(shape[::-1], contrasted[::-1], strict=True)
        ]
        rows = np.ravel_multi_index(tuple(positions.T), shape, order="F")
        blocks.append(sparse.csr_array(reduce(sparse.kron, factors))[rows[classes.codes]])
    return sparse.hstack(list(map(sparse.csr_array, blocks)), format="csr")


def contrast_shift(model: Model, rank: int, slope_rank: int = 0) -> float:
    """What sum-to-zero contrasts add to log|X'V⁻¹X|, over treatment contrasts. It is 0 past the limit on aliasing.

    `slope_rank` is the part of the `rank` that is due to covariates. Slopes that are aliased add nothing.
    """
    covariates = dict.fromkeys(slope.covariate for slope in model.formula.slopes)
    slopes = [coding for covariate in covariates for coding in _codings(model, covariate)]
    is_whole = sum(coding.width for coding in slopes) == slope_rank
    return _terms_shift(model, rank - slope_rank) + (_full_rank_shift(slopes) if is_whole else 0)


def _full_rank_shift(codings: list[_Coding]) -> float:
    """Between the two sets of contrasts for k levels, the change of basis has determinant k."""
    return sum(
        2 * math.log(size) * coding.width / (size - 1)
        for coding in codings
        for size, loses in zip(coding.shape, coding.contrasted, strict=True)
        if loses and coding.width
    )


def _terms_shift(model: Model, rank: int) -> float:
    codings = list(_codings(model))
    width = 1 + sum(coding.width for coding in codings)
    if width == rank:
        return _full_rank_shift(codings)
    if width > MAX_ALIASED_COLUMNS or 1 in model.design.shape:
        return 0.0
    summed, treated = (_pivots(columns, None) for columns in (_sum_contrasts(model), treatment_contrasts(model, None)))
    return float(np.log(summed[summed > 0]).sum() - np.log(treated[treated > 0]).sum())


def independent_columns(columns: sparse.csr_array, absorbed: Partition | None) -> sparse.csr_array:
    """The columns that neither the `absorbed` classes nor the earlier columns span."""
    pivots = _pivots(columns, absorbed)
    return columns if pivots.all() else columns[:, np.flatnonzero(pivots)]


def _pivots(columns: sparse.csr_array, absorbed: Partition | None) -> Floats:
    """What the earlier columns leave of each one's squared length. LAPACK would reorder them, and keep others."""
    products = gram(columns, np.ones(columns.shape[0]))
    lengths = products.diagonal().copy()
    if absorbed:
        totals = indicators(absorbed).T @ columns
        products -= (totals.T @ sparse.diags_array(1 / np.bincount(absorbed.codes)) @ totals).toarray()
    pivots, factor, rank = np.zeros(len(products)), np.zeros_like(products), 0
    for column in range(len(products)):
        done = factor[:rank, column:]
        row = products[column, column:] - done[:, 0] @ done
        if row[0] > _ALIASED * lengths[column]:
            pivots[column], factor[rank, column:] = row[0], row / np.sqrt(row[0])
            rank += 1
    return pivots
