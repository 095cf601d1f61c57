"""Ratios of polynomials in lowest terms, with a limit on the work, so that no claim can make a proof hang."""

from collections.abc import Iterable
from typing import Any

from flint import fmpz_mpoly_ctx
from sympy import Add, Expr, Mul, Rational

MAX_TERM_PRODUCTS = 20_000_000
MAX_DEGREE = 1_000
MAX_COEFFICIENT_BITS = 100_000
MAX_FACTORED_TERMS = 300
# What a greatest common divisor costs for each term, beside one product of terms.
_GCD_WORK = 20

Polynomial = Any
Ratio = tuple[Polynomial, Polynomial]


class Undecided(Exception):
    """The normal form does not reach this expression, or would take too long."""


class Ratios:
    """The arithmetic of rational functions in these variables."""

    def __init__(self, variables: Iterable[Expr], effort: float) -> None:
        self.variables = tuple(variables)
        self._ring = fmpz_mpoly_ctx.get(("x", max(1, len(self.variables))), "lex")
        self._unit = self._ring.constant(1)
        self._generators = dict(zip(self.variables, self._ring.gens(), strict=False))
        self._work_left = MAX_TERM_PRODUCTS * effort
        self.zero, self.one, self.minus_one = map(self.number, (0, 1, -1))

    def __contains__(self, variable: Expr) -> bool:
        return variable in self._generators

    def number(self, value: Any) -> Ratio:
        return self._unit * int(value.numerator), self._unit * int(value.denominator)

    def variable(self, variable: Expr) -> Ratio:
        return self._generators[variable], self._unit

    def widened(self, ratio: Ratio) -> Ratio:
        """A ratio whose variables are the first of ours."""
        return ratio[0].project_to_context(self._ring), ratio[1].project_to_context(self._ring)

    def add(self, one: Ratio, other: Ratio) -> Ratio:
        if one[1] == other[1]:
            return self._lowest(one[0] + other[0], one[1])
        own, others = self._lowest(one[1], other[1])
        return self._lowest(self._times(one[0], others) + self._times(other[0], own), self._times(one[1], others))

    def multiply(self, one: Ratio, other: Ratio) -> Ratio:
        if one is self.one or other is self.one:
            return other if one is self.one else one
        (top, under), (over, bottom) = self._lowest(one[0], other[1]), self._lowest(other[0], one[1])
        return self._times(top, over), self._times(bottom, under)

    def power(self, ratio: Ratio, exponent: int) -> Ratio:
        if exponent < 0 and not ratio[0]:
            raise Undecided
        top, bottom = ratio if exponent > 0 else self._lowest(ratio[1], ratio[0])
        result = self.one
        for _ in range(abs(exponent)):
            result = self._times(result[0], top), self._times(result[1], bottom)
        return result

    def _times(self, one: Polynomial, other: Polynomial) -> Polynomial:
        bits = one.leading_coefficient().bit_length() + other.leading_coefficient().bit_length()
        self._work_left -= len(one) * len(other) * (1 + len(self.variables) // 16 + bits // 128)
        if self._work_left < 0 or bits > MAX_COEFFICIENT_BITS or one.total_degree() + other.total_degree() > MAX_DEGREE:
            raise Undecided
        return one * other

    def _lowest(self, top: Polynomial, bottom: Polynomial) -> Ratio:
        if bottom.is_one():
            return top, bottom
        self._work_left -= _GCD_WORK * (len(top) + len(bottom))
        if self._work_left < 0:
            raise Undecided
        common = top.gcd(bottom) * (1 if bottom.leading_coefficient() > 0 else -1)
        return top / common, bottom / common

    def vanishes(self, ratio: Ratio, values: Any) -> bool:
        """Whether the ratio is zero, or has a pole, at these values of the variables."""
        point = [values[variable] for variable in self.variables] or [0]
        return not (ratio[0](*point) and ratio[1](*point))

    def expression(self, ratio: Ratio) -> Expr:
        """The ratio in SymPy, factored."""
        if len(ratio[0]) + len(ratio[1]) > MAX_FACTORED_TERMS:
            raise Undecided
        (over, above), (under, below) = ratio[0].factor(), ratio[1].factor()
        factors = [*above, *((polynomial, -power) for polynomial, power in below)]
        return Mul(Rational(int(over), int(under)), *(self._written(part) ** int(power) for part, power in factors))

    def _written(self, polynomial: Polynomial) -> Expr:
        return Add(
            *(
                Mul(int(coefficient), *(base ** int(power) for base, power in zip(self.variables, powers, strict=True)))
                for powers, coefficient in polynomial.terms()
            )
        )
