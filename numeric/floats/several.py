"""The engine's fits and forms, applied to several columns of cell means at once."""

from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from derive.base.partitions import Partition
from derive.engine.fit import Fit
from derive.engine.forms import Quadratic, Reduction, SumOfSquares
from derive.engine.squares import Basis, Incidence, Square
from numeric.floats.matrix import Floats


def weighted_indicators(classes: Partition, weights: Floats) -> sparse.csr_array:
    """diag(weights)·Z."""
    count = len(classes.codes)
    return sparse.csr_array((weights, classes.codes, np.arange(count + 1)), (count, classes.size))


def effects(fit: Fit, columns: Floats) -> dict[Partition, Floats]:
    """As `Fit.effects`."""
    weights = fit.weighting.means
    averages = fit.reciprocals[:, None] * (weighted_indicators(fit.absorbed, weights).T @ columns)
    if not fit.rest:
        return {fit.absorbed: averages}
    left = columns - averages.take(fit.absorbed.codes, axis=0)
    solved = fit.inverse.solve(_functions(Incidence(fit.rest, weights), left))
    by_term = np.split(solved, np.cumsum([term.size for term in fit.rest]))
    return {fit.absorbed: averages - fit.shares.dot(solved), **dict(zip(fit.rest, by_term, strict=False))}


def fitted(fit: Fit, columns: Floats) -> Floats:
    """As `Fit.fitted`."""
    if fit.absorbed.is_finest:
        return columns
    return reduce(add, (found.take(term.codes, axis=0) for term, found in effects(fit, columns).items()))


def times(form: SumOfSquares, columns: Floats) -> Floats:
    """G·columns, where the sum of squares is ȳ'Gȳ besides what it takes from within cells."""
    return sum((multiple * _times(part, columns) for multiple, part in form.parts), np.zeros(columns.shape))


def inner(left: Floats, right: Floats, full: bool) -> Floats:
    """left'·right in `full`, or only its diagonal."""
    return left.T @ right if full else np.einsum("ij,ij->j", left, right)


def products(part: Quadratic, columns: Floats, full: bool) -> Floats:
    """As `Quadratic.value`: columns'·G·columns in `full`, or only its diagonal."""
    if isinstance(part, Reduction):
        change = fitted(part.larger, columns) - fitted(part.smaller, columns) if part.rank else np.zeros(columns.shape)
        change *= np.sqrt(part.larger.weighting.table)[:, None]
        return inner(change, change, full)
    columns = columns - fitted(part.unseen, columns) if part.unseen else columns
    found = (
        sign * s.scale * inner(_functions(s.basis, columns), _weighed(s, columns), full) for sign, s in part.squares
    )
    return sum(found, inner(columns[:0], columns[:0], full))


def _times(part: Quadratic, columns: Floats) -> Floats:
    if isinstance(part, Reduction) and part.larger.weighting is part.space.by_count:
        if not part.rank:
            return np.zeros(columns.shape)
        return part.space.counts[:, None] * (fitted(part.larger, columns) - fitted(part.smaller, columns))
    products = (sign * square.scale * _spread(square.basis, _weighed(square, columns)) for sign, square in part.squares)
    return sum(products, np.zeros(columns.shape))


def _weighed(square: Square, columns: Floats) -> Floats:
    """ML'·columns."""
    functions = _functions(square.basis, columns)
    return functions if square.middle is None else square.middle.dot(functions)


def _functions(basis: Basis, columns: Floats) -> Floats:
    """L'·columns."""
    found = []
    for incidence, mix in basis.parts:
        totals = np.vstack([weighted_indicators(term, incidence.weights).T @ columns for term in incidence.terms])
        found.append(totals if mix is None else mix.T.dot(totals))
    return reduce(add, found)


def _spread(basis: Basis, coefficients: Floats) -> Floats:
    """L·coefficients."""
    found = []
    for incidence, mix in basis.parts:
        mixed = coefficients if mix is None else mix.dot(coefficients)
        by_term = np.split(mixed, np.cumsum([term.size for term in incidence.terms]))
        found += [
            weighted_indicators(t, incidence.weights) @ part for t, part in zip(incidence.terms, by_term, strict=False)
        ]
    return reduce(add, found)
