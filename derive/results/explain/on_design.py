"""A Design's sum of squares in pieces: the squares and products of linear functions of its cell means."""

from collections.abc import Iterator, Mapping
from itertools import count

import numpy as np
from sympy import Add, Expr, Mul, S, Symbol

from derive.base.errors import InputError
from derive.base.remedies import Remedy
from derive.display.quadratics import restated
from derive.engine.space import LevelSpace
from derive.exact.algebra import ExactAlgebra
from derive.exact.scalars import to_sympy
from derive.model.model import Model
from derive.model.symbols import indexed_symbol
from derive.model.terms import RESIDUAL
from derive.results.explain.page import WorkingLine
from derive.results.explain.pieces import MEAN, OF_A_SQUARE, WITHIN, Parted, Piece

MAX_EXPLAINED_CELLS = 64
_OF_A_PRODUCT = "the mean of a product is the product of the means plus the covariance"
# A linear function of more means than this gets a name.
_MOST_UNNAMED = 3

Linear = Mapping[Symbol, Expr]


def require_few_cells(model: Model) -> None:
    if (cells := len(model.design.codes)) > MAX_EXPLAINED_CELLS:
        family = Remedy('Family.unbalanced("A*B")', "--structure")
        raise InputError(
            f"A derivation is written out for up to {MAX_EXPLAINED_CELLS} occupied cells, and this design has "
            f"{cells:,}. For the same steps in dot notation, explain the table of a family, such as {family}."
        )


def parted_on_design(model: Model, sum_of_squares: Expr, name: Symbol, sigma2: Mapping[str, Expr]) -> Parted:
    return _Pieces(model, sigma2).of(restated(sum_of_squares), name)


class _Pieces:
    def __init__(self, model: Model, sigma2: Mapping[str, Expr]) -> None:
        design = model.design
        self._model, self._sigma2, self._space = model, sigma2, LevelSpace(model, ExactAlgebra(design))
        self._means = list(design.mean.values())
        counts = list(map(S, design.cell_counts.tolist()))
        own = (indexed_symbol("SS", cell, design.shape) for cell in design.codes.tolist())
        self._within_df = {Symbol("SSW"): Add(*counts) - len(counts)} | {
            s: n - 1 for s, n in zip(own, counts, strict=True)
        }
        self._data = {*self._means, *self._within_df}
        self._names: dict[Expr, Symbol] = {}
        self._numbers = count(1)

    def of(self, total: Expr, name: Symbol) -> Parted:
        multiples: dict[tuple[Expr, ...], Expr] = {}
        for multiple, factors in self._products(total):
            multiples[factors] = multiples.get(factors, 0) + multiple
        pieces = [self._piece(multiple, factors) for factors, multiple in multiples.items() if multiple != 0]
        steps = [WorkingLine(short, linear, "a linear function of the means") for linear, short in self._names.items()]
        written = Add(*(piece.multiple * piece.value for piece in pieces))
        return Parted([*steps, WorkingLine(name, written, "the sum of squares, in the cell means")], pieces)

    def _degree(self, part: Expr) -> int:
        """In the observations. A sum of squares within cells is of the second."""
        if not part.free_symbols & self._data:
            return 0
        if part.is_Add or part.is_Mul:
            return (max if part.is_Add else sum)(map(self._degree, part.args))
        return self._degree(part.base) * int(part.exp) if part.is_Pow else 1 + (part in self._within_df)

    def _products(self, quadratic: Expr) -> Iterator[tuple[Expr, tuple[Expr, ...]]]:
        """Each is a multiple of two linear functions, or of one sum of squares within cells."""
        for term in Add.make_args(quadratic):
            multiple, rest = term.as_independent(*self._data, as_Add=False)
            factors = [
                base
                for factor in Mul.make_args(rest)
                for base in [factor.as_base_exp()[0]] * int(factor.as_base_exp()[1])
            ]
            if rest.is_Add:
                yield from ((multiple * inner, parts) for inner, parts in self._products(rest))
            elif term != 0:
                scales, linears = zip(*(factor.primitive() for factor in factors), strict=True)
                yield multiple * Mul(*scales), linears

    def _piece(self, multiple: Expr, factors: tuple[Expr, ...]) -> Piece:
        if len(factors) == 1:
            return Piece(multiple, factors[0], ((self._within_df[factors[0]] * self._sigma2[RESIDUAL], WITHIN),))
        one, other = (np.array([factor.diff(mean) for mean in self._means], object) for factor in factors)
        moment = Add(self._mean(one) * self._mean(other), *self._covariance(one, other))
        reason = OF_A_SQUARE if factors[0] == factors[1] else _OF_A_PRODUCT
        return Piece(multiple, Mul(*map(self._named, factors)), ((moment, reason),))

    def _named(self, linear: Expr) -> Expr:
        if len(linear.free_symbols) <= _MOST_UNNAMED:
            return linear
        return self._names.get(linear) or self._names.setdefault(linear, Symbol(f"L{next(self._numbers)}"))

    def _totals(self, weights: np.ndarray, codes: np.ndarray) -> list[Expr]:
        return [Add(*weights[codes == code]).together() for code in range(codes.max() + 1)]

    def _mean(self, weights: np.ndarray) -> Expr:
        terms = [Add(*weights).together() * MEAN]
        for term in self._model.fixed:
            totals = self._totals(weights, self._model.classes(term).codes)
            terms += [t * effect for t, effect in zip(totals, self._model.effects[term.name].values(), strict=True)]
        return Add(*terms)

    def _covariance(self, one: np.ndarray, other: np.ndarray) -> Iterator[Expr]:
        """Each effect is shared by a class, so it is the two totals of weights in that class that multiply."""
        design = self._model.design
        for component, kernels in self._space.kernels.items():
            terms = []
            for weight, kernel in kernels:
                if kernel.factors is None:
                    terms += list(one * other / np.array(list(map(S, design.cell_counts.tolist())), object))
                else:
                    codes = design.partition(kernel.factors).codes
                    terms += [
                        to_sympy(weight) * x * y
                        for x, y in zip(self._totals(one, codes), self._totals(other, codes), strict=True)
                    ]
            yield Add(*terms) * self._sigma2[component]
