"""Exact scalars: FLINT's rationals while a value is a number, and SymPy's expressions once it holds a symbol."""

from collections.abc import Iterable

import sympy
from flint import fmpq
from sympy import Add, Basic, Rational
from sympy.core.sympify import converter

from derive.engine.scalars import Scalar
from derive.symbolic.identity import Evaluator, fingerprints, leaves, tree_size
from derive.symbolic.rational import RationalFunctions, TooManyTerms

# A normal form is tried only where it has a chance of being the shorter one.
_NORMAL_FORM_SYMBOLS = 4
_NORMAL_FORM_TERMS = 1_000

ZERO = fmpq(0)


def to_sympy(value: Scalar) -> sympy.Expr:
    if isinstance(value, Basic):
        return value
    return Rational.from_coprime_ints(int(value.numerator), int(value.denominator))


# SymPy converts FLINT's numbers itself only where it has chosen FLINT for its own arithmetic.
converter.setdefault(fmpq, to_sympy)


def add_all(terms: list[Scalar]) -> Scalar:
    """The sum, as a FLINT rational if it is a number."""
    if not any(isinstance(term, Basic) for term in terms):
        return sum(terms, ZERO)
    total = Add(*map(to_sympy, terms))
    return fmpq(total.p, total.q) if total.is_Rational else total


class ExactScalars:
    """Expressions stay unexpanded, so whether one is zero, or constant, is decided at random points."""

    nan = sympy.nan

    def __init__(self) -> None:
        self._first, self._second = fingerprints(0), fingerprints(1)

    def total(self, terms: Iterable[Scalar]) -> Scalar:
        total = add_all(list(terms))
        return ZERO if self.is_zero(total) else total

    def is_zero(self, value: Scalar) -> bool:
        return bool((self._first(value) if isinstance(value, Basic) and not value.is_Number else value) == 0)

    def expression(self, value: Scalar) -> sympy.Expr:
        return to_sympy(value)

    def tidy(self, value: Scalar) -> sympy.Expr:
        if not isinstance(value, Basic) or value.is_Atom:
            return to_sympy(value)
        symbols = leaves(value)
        if self._first(value) == self._second(value):
            point = {symbol: fmpq(2**31 + 7919 * place**2) for place, symbol in enumerate(symbols)}
            return to_sympy(Evaluator(lambda leaf: fmpq(leaf.p, leaf.q) if leaf.is_Rational else point[leaf])(value))
        if len(symbols) > _NORMAL_FORM_SYMBOLS:
            return value
        try:
            return min(value, RationalFunctions(symbols, _NORMAL_FORM_TERMS)(value).to_sympy(), key=tree_size)
        except TooManyTerms:
            return value
