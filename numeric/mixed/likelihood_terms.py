"""What the likelihood needs from the cell means at given components, for a batch of data sets.

A large design solves its reduced equations once for each data set. A small one absorbs nothing but the cells' own
variance, so that the whole batch takes a few array operations.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from numeric.floats.matrix import Floats
from numeric.mixed.mixed_equations import AbsorbedEquations, MixedEquations, RoundingError
from numeric.mixed.structure import MixedLayout

_SMALL_LEVELS = 60
_SMALL_CELLS = 300


class LikelihoodTerms(NamedTuple):
    """The first axis runs over data sets. One whose equations are singular has NaN.

    Under ML, `log_det` and `traces` have V⁻¹ in place of P.
    """

    log_det: Floats  # log|V| + log|X'V⁻¹X|
    traces: Floats  # tr(P·V_u)
    quadratic: Floats  # y'Py
    squares: Floats  # y'P·V_u·Py
    average: Floats  # y'P·V_u·P·V_v·Py


def is_small(structure: MixedLayout) -> bool:
    levels = structure.rank + sum(classes.size for classes in structure.random if not classes.is_finest)
    return levels <= _SMALL_LEVELS and len(structure.counts) <= _SMALL_CELLS and not structure.absorbs_fixed


def reduced_moments(
    structure: MixedLayout,
    determinant: MixedLayout,
    means: Floats,
    sigma2: Floats,
    solved: Callable[[MixedLayout, Floats], AbsorbedEquations] = MixedEquations,
) -> LikelihoodTerms:
    """The `determinant` structure is the same one under REML, and has no fixed part under ML."""
    count, size = sigma2.shape
    moments = LikelihoodTerms(*(np.full((count, *shape), np.nan) for shape in ((), (size,), (), (size,), (size, size))))
    for row, (values, components) in enumerate(zip(means, sigma2, strict=True)):
        with suppress(RoundingError):
            equations = solved(structure, components)
            projected = equations.project(values)
            working = structure.covariances(projected)
            moments.squares[row] = squares = [root @ root for root in structure.roots(projected)]
            # As PVP = P this is y'Py, in a form where the rounding in Py counts only at second order.
            moments.quadratic[row] = 2 * values @ projected - components @ squares
            moments.average[row] = equations.products(working)
            if determinant is not structure:
                equations = solved(determinant, components)
            moments.log_det[row], moments.traces[row] = equations.log_det, equations.traces()
    return moments


def batched_moments(structure: MixedLayout, determinant: MixedLayout, means: Floats, sigma2: Floats) -> LikelihoodTerms:
    """The same as `reduced_moments`, for a small design, by the QR factors of [√W·TΛ; I]."""
    cells = len(structure.counts)
    cell_level = np.array([*(classes.is_finest for classes in structure.random), True])
    diagonals = np.outer(cell_level, structure.chain.cells)
    diagonals[-1] = 1 / structure.counts
    blocks = {term: z.toarray() for term, z in enumerate(structure.indicators) if not cell_level[term]}
    columns = np.hstack([*blocks.values(), structure.fixed.toarray()])
    owners = np.array([term for term, block in blocks.items() for _ in block.T], np.intp)
    random = len(owners)

    weights = 1 / (sigma2 @ diagonals)
    roots = np.sqrt(weights)[:, None]
    whitened = columns * roots.mT
    stacked = np.zeros((len(means), cells + random, columns.shape[1]))
    stacked[:, :cells], stacked[:, cells:, :random] = whitened, np.eye(random)
    stacked[:, :cells, :random] *= np.sqrt(sigma2[:, None, owners])
    basis, triangle = np.linalg.qr(stacked)

    def residuals(values: Floats) -> Floats:
        """Their inner products are those of the values under P."""
        left = -((values * roots) @ basis[:, :cells] @ basis.mT)
        left[..., :cells] += values * roots
        return left

    left = residuals(means[:, None])[:, 0]
    projected = left[:, None, :cells] * roots
    working = projected * diagonals
    for term, block in blocks.items():
        working[:, term] = projected[:, 0] @ block @ block.T
    working_left = residuals(working)

    width = random + determinant.rank
    fitted = basis[:, :cells, :width]
    traces = (weights * (1 - np.sum(fitted**2, axis=2))) @ diagonals.T
    by_column = weights @ columns[:, :random] - np.sum((fitted.mT @ whitened[..., :random]) ** 2, axis=1)
    traces += by_column @ (owners[:, None] == np.arange(len(diagonals)))
    log_det = np.log(np.einsum("bii->bi", triangle)[:, :width] ** 2).sum(axis=1) - np.log(weights).sum(axis=1)
    squares = np.sum(projected * working, axis=2)
    return LikelihoodTerms(log_det, traces, np.sum(left**2, axis=1), squares, working_left @ working_left.mT)
