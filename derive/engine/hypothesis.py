"""The hypotheses of SAS's Type III, empty cells included.

A term's hypothesis is made of the estimable functions that involve only it and the terms containing it, and whose
coefficients are orthogonal to those that involve only the containing terms. It depends on the occupancy alone.
"""

from collections.abc import Sequence

import numpy as np

from derive.base.partitions import Codes, Partition
from derive.engine.algebra import Matrix
from derive.engine.covariance import ERROR
from derive.engine.fit import Fit, Fits, apply_inverse
from derive.engine.forms import Quadratic, Reduction, SumOfSquares
from derive.engine.squares import Mixture, Square
from derive.model.terms import Term


def hypothesis(space: Fits, term: Term) -> SumOfSquares:
    """(Lȳ)′(L·diag(1/n)·L′)⁻(Lȳ), for the term's functions L."""
    model, algebra = space.model, space.algebra
    levels, others = model.classes(term), model.not_containing(term)
    containing = [model.classes(other) for other in model.containing(term)]
    if all(classes.size == levels.size for classes in containing):
        return SumOfSquares.of(Reduction(space.fit([*others, term]), space.fit(others)))

    swept = space.fit(others, space.by_cell)
    kept = algebra.invert(swept.reduced_matrix([levels]), swept.sizes([levels])).kept
    if not len(kept):
        return SumOfSquares(space, 0, ())
    algebra.require_invertible(len(kept))
    units = model.design.partition(model.formula.factors)
    if any(classes.size == units.size for classes in containing):
        functions = _in_the_cells(space, levels, containing, swept, units)
        covariance = space.traces.link(functions, (space.square(ERROR),), functions)
    else:
        functions, covariance = _in_the_effects(space, levels, containing, swept)
    inverse = algebra.invert(covariance, kept=kept)
    quadratic = Quadratic(
        space,
        [(1, Square(functions, inverse.matrix, inverse.scale))],
        lambda kernel: (
            algebra.number(len(kept)) if kernel.is_error else algebra.number(0) if swept.absorbs(kernel) else None
        ),
    )
    return SumOfSquares(space, len(kept), ((1, quadratic),))


def _in_the_cells(
    space: Fits, levels: Partition, containing: Sequence[Partition], swept: Fit, units: Partition
) -> Mixture:
    """Where a containing term has a parameter for every cell.

    Orthogonality of coefficients is then orthogonality of cell contrasts in the metric ΣZZ' of the containing terms.
    Its inverse is a ridge regression, so the functions are the term's totals of that regression's residuals.
    """
    coarser = [classes for classes in containing if classes.size < units.size]
    ridge = len(containing) - len(coarser)
    return Fit(space, swept.terms, space.by_class(units), coarser, ridge).adjusted_totals([levels])


def _in_the_effects(
    space: Fits, levels: Partition, containing: Sequence[Partition], swept: Fit
) -> tuple[Mixture, Matrix]:
    """Otherwise: spread the term's levels over the containing terms' effects, and project on what is estimable."""
    algebra = space.algebra
    sizes = swept.sizes(containing)
    reduced = swept.reduced_matrix(containing)
    inverse = algebra.invert(reduced, sizes)
    algebra.require_invertible(len(inverse.kept))
    coefficients = algebra.diagonal(1 / sizes) @ algebra.crosstab(containing, [levels], space.ones)

    null = algebra.identity(len(sizes)) - apply_inverse(inverse, reduced)
    overlap = algebra.invert(null.T @ null, kept=_complement(inverse.kept, len(sizes)))
    coefficients = coefficients - null @ apply_inverse(overlap, null.T @ coefficients)

    weighted = space.fit(swept.terms)
    normal_inverse = algebra.invert(weighted.reduced_matrix(containing), weighted.sizes(containing), inverse.kept)
    solution = apply_inverse(normal_inverse, coefficients)
    return weighted.adjusted_totals(containing).times(solution, levels.size), coefficients.T @ solution


def _complement(kept: Codes, size: int) -> Codes:
    return np.setdiff1d(np.arange(size), kept)
