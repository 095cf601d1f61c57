"""Rational functions in lowest terms, on FLINT's polynomials: a normal form."""

from collections.abc import Iterable
from typing import TypeAlias

from flint import fmpq, fmpz_mpoly, fmpz_mpoly_ctx
from sympy import Add, Basic, Integer, Mul, Rational, default_sort_key

from derive.symbolic.identity import Evaluator

Operand: TypeAlias = "RationalFunction | Basic | fmpq | int"


class TooManyTerms(ArithmeticError):
    """A polynomial has outgrown its field's budget."""


class RationalFunctions:
    """The field of rational functions in these symbols, or `Sum`s. Calling it converts a number or an expression."""

    ordering = "degrevlex"

    def __init__(self, symbols: Iterable[Basic], max_terms: int | None = None, sort: bool = True) -> None:
        self.symbols = tuple(sorted(symbols, key=default_sort_key) if sort else symbols)
        self.max_terms = max_terms
        self.ring = fmpz_mpoly_ctx.get(("x", max(1, len(self.symbols))), self.ordering)
        self._generators = dict(zip(self.symbols, self.ring.gens(), strict=False))
        self._convert = Evaluator(self._leaf)

    def product(self, one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
        """All the costly work goes through this and `gcd`, so that a subclass can put a limit on it."""
        return one * other

    def gcd(self, one: fmpz_mpoly, other: fmpz_mpoly) -> fmpz_mpoly:
        return one.gcd(other)

    def _leaf(self, node: Basic) -> "RationalFunction":
        if node.is_Rational:
            return self(fmpq(node.p, node.q))
        return self.generator(node)

    def generator(self, symbol: Basic) -> "RationalFunction":
        return RationalFunction(self, self._generators[symbol], self.ring.constant(1))

    def __call__(self, value: Operand) -> "RationalFunction":
        if isinstance(value, RationalFunction):
            return value
        if isinstance(value, Basic):
            return self._convert(value)
        return RationalFunction(self, self.ring.constant(value.numerator), self.ring.constant(value.denominator))

    def expanded(self, polynomial: fmpz_mpoly) -> Basic:
        """A polynomial as a SymPy sum."""
        return Add(
            *(
                Mul(Integer(int(coefficient)), *(s ** int(e) for s, e in zip(self.symbols, powers, strict=False) if e))
                for powers, coefficient in polynomial.terms()
            )
        )


class RationalFunction:
    """Numerator and denominator have no common factor, and the denominator's leading coefficient is positive."""

    __slots__ = ("denominator", "field", "numerator")

    def __init__(self, field: RationalFunctions, numerator: fmpz_mpoly, denominator: fmpz_mpoly) -> None:
        if field.max_terms is not None and len(numerator) + len(denominator) > field.max_terms:
            raise TooManyTerms
        self.field = field
        self.numerator = numerator
        self.denominator = denominator

    def __add__(self, other: Operand) -> "RationalFunction":
        field, other = self.field, self.field(other)
        shared = field.gcd(self.denominator, other.denominator)
        left, right = self.denominator / shared, other.denominator / shared
        numerator = field.product(self.numerator, right) + field.product(other.numerator, left)
        if numerator.is_zero():
            return field(0)
        common = field.gcd(numerator, shared)
        return RationalFunction(field, numerator / common, field.product(left, other.denominator / common))

    __radd__ = __add__

    def __mul__(self, other: Operand) -> "RationalFunction":
        field, other = self.field, self.field(other)
        one, two = field.gcd(self.numerator, other.denominator), field.gcd(other.numerator, self.denominator)
        numerator = field.product(self.numerator / one, other.numerator / two)
        return RationalFunction(field, numerator, field.product(self.denominator / two, other.denominator / one))

    __rmul__ = __mul__

    def __neg__(self) -> "RationalFunction":
        return RationalFunction(self.field, -self.numerator, self.denominator)

    def __sub__(self, other: Operand) -> "RationalFunction":
        return self + -self.field(other)

    def __rsub__(self, other: Operand) -> "RationalFunction":
        return -self + other

    def __truediv__(self, other: Operand) -> "RationalFunction":
        return self * self.field(other) ** -1

    def __rtruediv__(self, other: Operand) -> "RationalFunction":
        return self**-1 * other

    def __pow__(self, power: int) -> "RationalFunction":
        if power >= 0:
            result = self.field(1)
            for _ in range(power):
                numerator = self.field.product(result.numerator, self.numerator)
                result = RationalFunction(
                    self.field, numerator, self.field.product(result.denominator, self.denominator)
                )
            return result
        if not self:
            raise ZeroDivisionError("the rational function is zero")
        sign = 1 if self.numerator.leading_coefficient() > 0 else -1
        return RationalFunction(self.field, sign * self.denominator, sign * self.numerator) ** -power

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __eq__(self, other: object) -> bool:
        return not self - other

    def to_sympy(self) -> Basic:
        """A product of irreducible factors."""
        if not self:
            return Integer(0)
        (top, above), (bottom, below) = self.numerator.factor(), self.denominator.factor()
        factors = [self.field.expanded(f) ** (sign * int(e)) for sign, fs in ((1, above), (-1, below)) for f, e in fs]
        return Mul(Rational(int(top), int(bottom)), *factors)
