"""Weights: rational functions of the sizes."""

import math
from functools import lru_cache
from typing import Any

from sympy import Symbol

from derive.symbolic.rational import RationalFunction, RationalFunctions

Poly = Any
Weight = RationalFunction

# The letters that can stand for a number of levels.
LETTERS = "abcdefghs"
FIELD = RationalFunctions(map(Symbol, (*LETTERS, "M", "n")))
ZERO, ONE = FIELD.ring.constant(0), FIELD.ring.constant(1)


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
