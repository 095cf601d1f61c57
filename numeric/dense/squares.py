"""Each method's sums of squares, as N × N matrices written straight from their definitions."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from derive.model.model import Model
from derive.model.terms import RESIDUAL, Term
from numeric.dense.projectors import Matrix, incidence, kernel, projector, pseudoinverse, span


class DenseForm(NamedTuple):
    """SS = y'·matrix·y."""

    matrix: Matrix
    df: int


Squares = dict[str, DenseForm]


def counted(matrix: Matrix) -> DenseForm:
    """A projector's trace is its rank, and a signed sum of projectors has that sum of ranks for its df."""
    return DenseForm(matrix, round(np.trace(matrix)))


def reduction(z: Callable[[Iterable[str]], Matrix], term: Term, given: Iterable[Term]) -> DenseForm:
    """R(term | the mean and the `given` terms), where `z` makes the 0/1 matrix of a set of factors."""
    before = [z(()), *(z(other.factors) for other in given)]
    return counted(projector(*before, z(term.factors)) - projector(*before))


def residual(model: Model) -> Squares:
    """What the whole model leaves."""
    fitted = projector(*_blocks(model))
    return {RESIDUAL: counted(np.eye(len(fitted)) - fitted)}


def type1(model: Model) -> Squares:
    return _reductions(model, lambda term: model.terms[: model.terms.index(term)])


def type2(model: Model) -> Squares:
    return _reductions(model, model.not_containing)


def type3(model: Model) -> Squares:
    blocks = _blocks(model)
    x = np.hstack(blocks)
    owner = np.repeat(np.arange(-1, len(model.terms)), [block.shape[1] for block in blocks])
    estimable, solution = span(x.T), pseudoinverse(x)

    def involving_only(terms: list[int]) -> Matrix:
        return estimable @ kernel(estimable[~np.isin(owner, terms)])

    squares = {}
    for index, term in enumerate(model.terms):
        containing = [place for place, other in enumerate(model.terms) if model.contains(other, term)]
        wide, narrow = involving_only([index, *containing]), involving_only(containing)
        hypothesis = wide @ kernel(narrow.T @ wide)
        # L'β is estimated by (L'X⁺)y, and its SS is the squared length of y's projection on those rows.
        squares[term.name] = counted(projector(solution.T @ hypothesis))
    return squares | residual(model)


def henderson1(model: Model) -> Squares:
    """It takes the random terms alone."""
    mean = projector(incidence(model.design, ()))
    own: dict[Term, Matrix] = {}
    for term in sorted(model.random, key=lambda term: sum(model.contains(term, other) for other in model.terms)):
        within = sum(matrix for other, matrix in own.items() if model.contains(term, other))
        own[term] = projector(incidence(model.design, term.factors)) - mean - within
    left = np.eye(len(mean)) - mean - sum(own.values())
    return {term.name: counted(matrix) for term, matrix in own.items()} | {RESIDUAL: counted(left)}


def henderson2(model: Model) -> Squares:
    blocks = _blocks(model)
    is_fixed = np.repeat([False, *(not term.random for term in model.terms)], [block.shape[1] for block in blocks])
    whole = np.hstack(blocks)
    adjusted = np.eye(len(whole)) - whole[:, is_fixed] @ pseudoinverse(whole)[is_fixed]
    plain = henderson1(model)
    random = {t.name: DenseForm(adjusted.T @ plain[t.name].matrix @ adjusted, plain[t.name].df) for t in model.random}
    return type2(model) | random


def koch(model: Model) -> Squares:
    terms, z = model.terms, partial(incidence, model.design)
    shared = np.stack([z(term.factors) @ z(term.factors).T for term in terms], axis=-1)
    within = np.array([[one == other or model.contains(one, other) for other in terms] for one in terms])
    kinds = np.vstack([within, np.zeros(len(terms), bool)])
    means = []
    for kind in kinds:
        pairs = (shared == kind).all(axis=-1) * (1 - np.eye(len(shared)))
        means.append((np.diag(pairs.sum(axis=1)) - pairs) / pairs.sum())
    # Both the means' expectations and the sources' have σ²_e last.
    expected, wanted = (np.c_[rows, np.ones(len(kinds))] for rows in (~kinds, np.vstack([within.T, kinds[-1]])))
    squares = np.tensordot(wanted @ np.linalg.inv(expected), means, 1)
    df = {source: square.df or 1 for source, square in henderson1(model).items()}
    return {s: DenseForm(matrix * df[s], df[s]) for s, matrix in zip(model.sources, squares, strict=True)}


def _blocks(model: Model) -> list[Matrix]:
    return [incidence(model.design, factors) for factors in ((), *(term.factors for term in model.terms))]


def _reductions(model: Model, given: Callable[[Term], Iterable[Term]]) -> Squares:
    z = partial(incidence, model.design)
    return {term.name: reduction(z, term, given(term)) for term in model.terms} | residual(model)


def covariance(model: Model, term: Term, z: Callable[[Iterable[str]], Matrix]) -> Matrix:
    """A random term's covariance over σ²: ZZ', with I − J/a for each factor over which it is restricted."""
    factors, centred = model.centring(term)
    product = np.ones((len(z(())),) * 2)
    for factor in sorted(factors):
        product *= z([factor]) @ z([factor]).T - (1 / centred[factor] if factor in centred else 0)
    return product
