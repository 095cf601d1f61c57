"""SAS's Type III, empty cells included.

A term's hypothesis is made of the estimable functions that involve only it and the terms containing it, and whose
coefficients are orthogonal to those that involve only the containing terms. It depends on the occupancy alone.
"""

from collections.abc import Sequence

import numpy as np

from derive.base.partitions import Codes, Partition
from derive.engine.algebra import Matrix
from derive.engine.fit import Fit, apply_inverse
from derive.engine.forms import Quadratic, SumOfSquares
from derive.engine.recipe import Options, Recipe
from derive.engine.space import Space
from derive.engine.squares import Mixture, Square
from derive.model.terms import RESIDUAL, Term

NOTE = "Type III sums of squares, as in SAS: the hypotheses do not depend on the counts of the occupied cells."


def recipe(space: Space, options: Options) -> Recipe:
    model = space.model
    forms = {term.name: _hypothesis(space, term) for term in model.terms}
    return Recipe(forms | {RESIDUAL: space.residual(model.terms)}, (NOTE,))


def _hypothesis(space: Space, term: Term) -> SumOfSquares:
    model, algebra = space.model, space.algebra
    own, others = model.classes(term), model.not_containing(term)
    containing = [model.classes(other) for other in model.containing(term)]
    if all(classes.size == own.size for classes in containing):
        return space.reduction(term, given=others)

    swept = space.fit(others, space.by_cell)
    kept = algebra.invert(swept.reduced_matrix([own]), swept.sizes([own])).kept
    if not len(kept):
        return SumOfSquares(space, 0, ())
    algebra.require_invertible(len(kept))
    units = model.design.partition(model.formula.factors)
    if any(classes.size == units.size for classes in containing):
        functions = _in_the_cells(space, own, containing, swept, units)
        covariance = space.traces.link(functions, (space.error.square,), functions)
    else:
        functions, covariance = _in_the_effects(space, own, containing, swept)
    inverse = algebra.invert(covariance, kept=kept)
    quadratic = Quadratic(
        space,
        [(1, Square(functions, inverse.matrix, inverse.scale))],
        lambda kernel: (
            algebra.number(len(kept)) if kernel.is_error else algebra.number(0) if swept.spans(kernel.classes) else None
        ),
    )
    return SumOfSquares(space, len(kept), ((1, quadratic),))


def _in_the_cells(
    space: Space, own: Partition, containing: Sequence[Partition], swept: Fit, units: Partition
) -> Mixture:
    """Where a containing term has a parameter for every cell.

    Orthogonality of coefficients is then orthogonality of cell contrasts in the metric ΣZZ' of the containing terms.
    Its inverse is a ridge regression, so the functions are the term's totals of that regression's residuals.
    """
    coarser = [classes for classes in containing if classes.size < units.size]
    ridge = len(containing) - len(coarser)
    return Fit(space, swept.terms, space.by_class(units), coarser, ridge).adjusted_totals([own])


def _in_the_effects(
    space: Space, own: Partition, containing: Sequence[Partition], swept: Fit
) -> tuple[Mixture, Matrix]:
    """Otherwise: spread the term's levels over the containing terms' effects, and project on what is estimable."""
    algebra = space.algebra
    sizes = swept.sizes(containing)
    reduced = swept.reduced_matrix(containing)
    inverse = algebra.invert(reduced, sizes)
    algebra.require_invertible(len(inverse.kept))
    coefficients = algebra.diagonal(1 / sizes) @ algebra.crosstab(containing, [own], space.ones)

    null = algebra.identity(len(sizes)) - apply_inverse(inverse, reduced)
    overlap = algebra.invert(null.T @ null, kept=_complement(inverse.kept, len(sizes)))
    coefficients = coefficients - null @ apply_inverse(overlap, null.T @ coefficients)

    weighted = space.fit(swept.terms)
    normal_inverse = algebra.invert(weighted.reduced_matrix(containing), weighted.sizes(containing), inverse.kept)
    solution = apply_inverse(normal_inverse, coefficients)
    return weighted.adjusted_totals(containing).times(solution, own.size), coefficients.T @ solution


def _complement(kept: Codes, size: int) -> Codes:
    return np.setdiff1d(np.arange(size), kept)
