"""Rational functions with a limit on the work, so that no claim can make a proof hang."""

from collections.abc import Iterable, Mapping

from flint import fmpz_mpoly
from sympy import Expr

from derive.symbolic.rational import RationalFunction, RationalFunctions

MAX_TERM_PRODUCTS = 20_000_000
MAX_DEGREE = 1_000
MAX_COEFFICIENT_BITS = 100_000
MAX_FACTORED_TERMS = 300
# What a greatest common divisor costs for each term, beside one product of terms.
_GCD_WORK = 20


class Undecided(Exception):
    """The normal form does not reach this expression, or would take too long."""


class Ratios(RationalFunctions):
    """`effort` is the share of the limit that may be spent. The symbols keep their order, so that more can follow."""

    ordering = "lex"

    def __init__(self, symbols: Iterable[Expr], effort: float) -> None:
        super().__init__(symbols, sort=False)
        self._work_left = MAX_TERM_PRODUCTS * effort
        self.one = self(1)

    def product(self, one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
        bits = one.leading_coefficient().bit_length() + other.leading_coefficient().bit_length()
        self._spend(len(one) * len(other) * (1 + len(self.symbols) // 16 + bits // 128))
        if bits > MAX_COEFFICIENT_BITS or one.total_degree() + other.total_degree() > MAX_DEGREE:
            raise Undecided
        return one * other

    def gcd(self, one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
        if other.is_one():
            return other
        self._spend(_GCD_WORK * (len(one) + len(other)))
        return one.gcd(other)

    def _spend(self, work: int) -> None:
        self._work_left -= work
        if self._work_left < 0:
            raise Undecided

    def widened(self, ratio: RationalFunction) -> RationalFunction:
        """A ratio whose symbols are the first of ours."""
        return RationalFunction(self, *(p.project_to_context(self.ring) for p in (ratio.numerator, ratio.denominator)))


def vanishes(ratio: RationalFunction, values: Mapping[Expr, int]) -> bool:
    """Whether the ratio is zero, or has a pole, at these values of its symbols."""
    point = [values[symbol] for symbol in ratio.field.symbols] or [0]
    return not (ratio.numerator(*point) and ratio.denominator(*point))


def factored(ratio: RationalFunction) -> Expr:
    if len(ratio.numerator) + len(ratio.denominator) > MAX_FACTORED_TERMS:
        raise Undecided
    return ratio.to_sympy()
