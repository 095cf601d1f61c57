"""Weights as people write them: factored, with (a − 1)(b − 1) − M for ab − a − b − M + 1."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import cast

from flint import fmpz_mpoly
from sympy import Add, Expr, Integer, Mul

from derive.symbolic.identity import tree_size
from derive.symbolic.rational import RationalFunction
from derive.symbolic.weights import Weights

# Longer polynomials are too long to read in any form.
_MAX_SHORTENED_TERMS, _MAX_CORRECTED_TERMS = 40, 150


@dataclass(frozen=True)
class _Keyed:
    """A polynomial under its text, since FLINT's own cannot be hashed."""

    weights: Weights
    text: str
    poly: fmpz_mpoly = field(compare=False)

    def like(self, poly: fmpz_mpoly) -> "_Keyed":
        return _Keyed(self.weights, str(poly), poly)


def _parts(weight: RationalFunction) -> list[_Keyed]:
    return [_Keyed(cast(Weights, weight.field), str(poly), poly) for poly in (weight.numerator, weight.denominator)]


def factored(weight: RationalFunction) -> Expr:
    """A SymPy product of irreducible polynomials, each of them positive in a large table."""
    return Mul(*_quotient(weight))


def readable(weight: RationalFunction) -> tuple[Expr, ...]:
    """The factors of a weight, with one written as 1 plus a correction where the correction is short.

    They are left apart, since SymPy would multiply a lone number into a bracket.
    """
    return _readable(*_parts(weight))


@lru_cache(maxsize=4096)
def _readable(top: _Keyed, bottom: _Keyed) -> tuple[Expr, ...]:
    weight = RationalFunction(top.weights, top.poly, bottom.poly)
    best, longest = _quotient(weight), _size(_factors(top, True)) / 2
    for near_one in _near_one(top.weights, top.poly, bottom.poly):
        correction = near_one - 1
        if (size := _size(_factors(top.like(correction.numerator), True))) <= longest:
            best, longest = (*_quotient(weight / near_one), 1 + Mul(*_quotient(correction))), size
    return best


def _size(factors: tuple[Expr, ...]) -> int:
    return sum(tree_size(factor) for factor in factors if not factor.is_Integer)


def _near_one(weights: Weights, top: fmpz_mpoly, bottom: fmpz_mpoly) -> Iterator[RationalFunction]:
    """The numerator's one bracket, over each divisor of the denominator that has the same leading terms."""
    if not 3 < len(top) <= _MAX_CORRECTED_TERMS or len(bottom) > _MAX_CORRECTED_TERMS:
        return
    bracket = top / top.term_content()
    if [power for _, power in bracket.factor()[1]] != [1]:
        return
    choices = ([poly**k for k in range(int(power) + 1)] for poly, power in bottom.factor()[1])
    for chosen in product((weights.one, -weights.one), *choices):
        if sum(poly.total_degree() for poly in chosen) == bracket.total_degree():
            divisor = math.prod(chosen, start=weights.one)
            if (bracket - divisor).total_degree() < bracket.total_degree():
                yield weights.ratio(bracket, divisor)


def _quotient(weight: RationalFunction) -> tuple[Expr, ...]:
    (over, *above), (under, *below) = (_factors(part, True) for part in _parts(weight))
    return (over / under, *above, *(factor**-1 for factor in below))


@lru_cache(maxsize=4096)
def _factors(key: _Keyed, shorten: bool) -> tuple[Expr, ...]:
    content, irreducible = key.poly.factor()
    constant, factors = int(content), []
    for poly, power in irreducible:
        sign = -1 if poly(*key.weights.sample) < 0 else 1
        constant *= sign ** int(power)
        factors.append((_shortest if shorten else _expanded)(key.like(poly * sign)) ** int(power))
    return (Integer(constant), *factors)


@lru_cache(maxsize=4096)
def _expanded(key: _Keyed) -> Expr:
    return key.weights.expanded(key.poly)


@lru_cache(maxsize=4096)
def _shortest(key: _Keyed) -> Expr:
    best, fewest = None, _length(key.poly)
    for base, coefficients in _in_powers(key) if 2 < len(key.poly) <= _MAX_SHORTENED_TERMS else ():
        length = sum(1 + sum(_length(factor) for factor, _ in poly.factor()[1]) for poly in coefficients.values())
        length += (1 + base.is_Add) * sum(map(bool, coefficients))
        if length < fewest:
            best, fewest = (base, coefficients), length
    if best is None:
        return _expanded(key)
    return Add(*(Mul(best[0] ** power, *_factors(key.like(poly), False)) for power, poly in best[1].items()))


def _in_powers(key: _Keyed) -> Iterator[tuple[Expr, dict[int, fmpz_mpoly]]]:
    """The polynomial in powers of each size, and of each size less 1."""
    for symbol, size, degree in zip(key.weights.symbols, key.weights.ring.gens(), key.poly.degrees(), strict=True):
        for shift in (0, 1) if degree else ():
            rest, coefficients = key.poly, {}
            for power in range(int(degree) + 1):
                rest, coefficients[power] = divmod(rest, size - shift)
            yield symbol - shift, {power: poly for power, poly in coefficients.items() if poly}


def _length(poly: fmpz_mpoly) -> int:
    """About how many signs and symbols it takes to write. The ring's variables are x0, x1, …."""
    return len(poly) + str(poly).count("x")
