"""Weights: rational functions of the sizes."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from sympy import Add, Integer, Mul, Rational, Symbol, nan, oo

from derive.exact.rational import RationalFunction, RationalFunctions

Poly = Any
Weight = RationalFunction

# The letters that can stand for a number of levels.
LETTERS = "abcdefghpqrstuvw"
FIELD = RationalFunctions(map(Symbol, (*LETTERS, "M", "n")))
ZERO, ONE = FIELD.ring.constant(0), FIELD.ring.constant(1)
# Sizes at which b − M and its like are positive, which is how they should be written.
_AMPLE = [2 if symbol.name == "M" else 1000 - place for place, symbol in enumerate(FIELD.symbols)]
_MAX_SHORTENED_TERMS = 60


@lru_cache(maxsize=4096)
def as_weight(expression: Any) -> Weight | None:
    """None where the expression holds more than sizes."""
    if isinstance(expression, int) or expression.is_Rational or expression in FIELD.symbols:
        return FIELD(expression)
    if not (expression.is_Add or expression.is_Mul or (expression.is_Pow and expression.exp.is_Integer)):
        return None
    parts = []
    for argument in expression.args:
        if (part := as_weight(argument)) is None:
            return None
        parts.append(part)
    if expression.is_Pow:
        return parts[0] ** int(expression.exp)
    return sum(parts, FIELD(0)) if expression.is_Add else math.prod(parts, start=FIELD(1))


def ratio(top: Poly, bottom: Poly = ONE) -> Weight:
    return Weight(FIELD, top, ONE) / Weight(FIELD, bottom, ONE)


def factored(weight: Weight, shorten: bool = True) -> Any:
    """A SymPy product of irreducible polynomials, each of them positive in a large table."""
    if not weight:
        return Integer(0)
    (top, above), (bottom, below) = weight.numerator.factor(), weight.denominator.factor()
    factors = [Rational(int(top), int(bottom))]
    for poly, power in (*above, *((poly, -power) for poly, power in below)):
        sign = -1 if poly(*_AMPLE) < 0 else 1
        own = (_shortest if shorten else FIELD.expanded)(poly * sign)
        factors += [Integer(sign) ** int(power), own ** int(power)]
    return Mul(*factors)


def _shortest(poly: Poly) -> Any:
    """An irreducible polynomial, expanded or else in powers of one size, or of that size less 1."""
    best, fewest = None, _length(poly)
    for symbol, size, degree in zip(FIELD.symbols, FIELD.ring.gens(), poly.degrees(), strict=True):
        for shift in (0, 1) if degree > 0 and 2 < len(poly) <= _MAX_SHORTENED_TERMS else ():
            rest, powers = poly, {}
            for power in range(int(degree) + 1):
                rest, coefficient = divmod(rest, size - shift)
                if coefficient:
                    powers[(symbol - shift) ** power] = coefficient
            length = sum(_length(factor) for own in powers.values() for factor, _ in own.factor()[1])
            length += len(powers) + (1 + shift) * (len(powers) - (1 in powers))
            if length < fewest:
                best, fewest = powers, length
    if best is None:
        return FIELD.expanded(poly)
    return Add(*(Mul(power, *Mul.make_args(factored(ratio(own), shorten=False))) for power, own in best.items()))


def _length(poly: Poly) -> int:
    """About how many symbols and signs it takes to write."""
    return sum(1 + sum(map(bool, powers)) for powers in poly.monoms())


def limit(weight: Weight, growing: Sequence[Any]) -> Any:
    """The limit as these sizes grow, at any relative speeds. It is NaN where the speeds matter."""
    if not weight:
        return Integer(0)
    places = [FIELD.symbols.index(size) for size in growing]
    (above, high), (below, low) = _dominant(weight.numerator, places), _dominant(weight.denominator, places)
    excess = [one - other for one, other in zip(high, low, strict=True)]
    if below and max(excess) <= 0:
        return Integer(0) if min(excess) < 0 else factored(ratio(above, below))
    if above and below and min(excess) >= 0:
        return oo * factored(ratio(above, below))
    return nan


def _dominant(poly: Poly, places: Sequence[int]) -> tuple[Poly, list[int]]:
    """The coefficient of the term that has the highest degree in each of some variables, and those degrees."""
    degrees = [int(poly.degrees()[place]) for place in places]
    terms = {
        tuple(0 if place in places else power for place, power in enumerate(powers)): coefficient
        for powers, coefficient in poly.terms()
        if [powers[place] for place in places] == degrees
    }
    return FIELD.ring.from_dict(terms), degrees


def solve(system: list[list[Poly]], columns: int) -> tuple[list[list[Poly]], Poly]:
    """The first columns of a nonsingular matrix's inverse, over one denominator.

    This is Bareiss's elimination: each step divides exactly by the last pivot, so no fraction is ever formed.
    """
    size = len(system)
    rows = [[*row, *(ONE if place == k else ZERO for k in range(columns))] for place, row in enumerate(system)]
    previous = ONE
    for step in range(size):
        found = next(place for place in range(step, size) if rows[place][step])
        rows[step], rows[found] = rows[found], rows[step]
        lead = rows[step]
        pivot = lead[step]
        rows = [
            row if row is lead else [(pivot * x - row[step] * y) / previous for x, y in zip(row, lead, strict=True)]
            for row in rows
        ]
        previous = pivot
    return [row[size:] for row in rows], previous
