"""Weights as people write them: factored, with (a − 1)(b − 1) − M for ab − a − b − M + 1."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import Any

from sympy import Add, Integer, Mul

from derive.symbolic.identity import tree_size
from derive.symbolic.patterned.weights import FIELD, ONE, Poly, Weight, ratio

# Longer polynomials are too long to read in any form.
_MAX_SHORTENED_TERMS, _MAX_CORRECTED_TERMS = 40, 150
# Sizes at which b − M and its like are positive, which is how they should be written.
_AMPLE = [2 if symbol.name == "M" else 1000 - place for place, symbol in enumerate(FIELD.symbols)]


class _Keyed(str):
    """A polynomial under its text, since FLINT's own cannot be hashed."""

    def __init__(self, poly: Poly) -> None:
        self.poly = poly


def factored(weight: Weight) -> Any:
    """A SymPy product of irreducible polynomials, each of them positive in a large table."""
    return Mul(*_quotient(weight))


def readable(weight: Weight) -> tuple[Any, ...]:
    """The factors of a weight, with one written as 1 plus a correction where the correction is short.

    They are left apart, since SymPy would multiply a lone number into a bracket.
    """
    return _readable(_Keyed(weight.numerator), _Keyed(weight.denominator))


@lru_cache(maxsize=4096)
def _readable(top: _Keyed, bottom: _Keyed) -> tuple[Any, ...]:
    weight = Weight(FIELD, top.poly, bottom.poly)
    best, longest = _quotient(weight), _size(_factors(top, True)) / 2
    for near_one in _near_one(weight):
        correction = near_one - 1
        if (size := _size(_factors(_Keyed(correction.numerator), True))) <= longest:
            best, longest = (*_quotient(weight / near_one), 1 + Mul(*_quotient(correction))), size
    return best


def _size(factors: tuple[Any, ...]) -> int:
    return sum(tree_size(factor) for factor in factors if not factor.is_Integer)


def _near_one(weight: Weight) -> Iterator[Weight]:
    """The numerator's one bracket, over each divisor of the denominator that has the same leading terms."""
    if not 3 < len(weight.numerator) <= _MAX_CORRECTED_TERMS or len(weight.denominator) > _MAX_CORRECTED_TERMS:
        return
    bracket = weight.numerator / weight.numerator.term_content()
    if [power for _, power in bracket.factor()[1]] != [1]:
        return
    choices = ([poly**k for k in range(int(power) + 1)] for poly, power in weight.denominator.factor()[1])
    for chosen in product((ONE, -ONE), *choices):
        if sum(poly.total_degree() for poly in chosen) == bracket.total_degree():
            divisor = math.prod(chosen, start=ONE)
            if (bracket - divisor).total_degree() < bracket.total_degree():
                yield ratio(bracket, divisor)


def _quotient(weight: Weight) -> tuple[Any, ...]:
    (over, *above), (under, *below) = (_factors(_Keyed(poly), True) for poly in (weight.numerator, weight.denominator))
    return (over / under, *above, *(factor**-1 for factor in below))


@lru_cache(maxsize=4096)
def _factors(key: _Keyed, shorten: bool) -> tuple[Any, ...]:
    content, irreducible = key.poly.factor()
    constant, factors = int(content), []
    for poly, power in irreducible:
        sign = -1 if poly(*_AMPLE) < 0 else 1
        constant *= sign ** int(power)
        factors.append((_shortest if shorten else _expanded)(_Keyed(poly * sign)) ** int(power))
    return (Integer(constant), *factors)


@lru_cache(maxsize=4096)
def _expanded(key: _Keyed) -> Any:
    return FIELD.expanded(key.poly)


@lru_cache(maxsize=4096)
def _shortest(key: _Keyed) -> Any:
    best, fewest = None, _length(key.poly)
    for base, coefficients in _in_powers(key.poly) if 2 < len(key.poly) <= _MAX_SHORTENED_TERMS else ():
        length = sum(1 + sum(_length(factor) for factor, _ in own.factor()[1]) for own in coefficients.values())
        length += (1 + base.is_Add) * sum(map(bool, coefficients))
        if length < fewest:
            best, fewest = (base, coefficients), length
    if best is None:
        return _expanded(key)
    return Add(*(Mul(best[0] ** power, *_factors(_Keyed(own), False)) for power, own in best[1].items()))


def _in_powers(poly: Poly) -> Iterator[tuple[Any, dict[int, Poly]]]:
    """The polynomial in powers of each size, and of each size less 1."""
    for symbol, size, degree in zip(FIELD.symbols, FIELD.ring.gens(), poly.degrees(), strict=True):
        for shift in (0, 1) if degree else ():
            rest, coefficients = poly, {}
            for power in range(int(degree) + 1):
                rest, coefficients[power] = divmod(rest, size - shift)
            yield symbol - shift, {power: own for power, own in coefficients.items() if own}


def _length(poly: Poly) -> int:
    """About how many signs and symbols it takes to write. The ring's variables are x0, x1, …."""
    return len(poly) + str(poly).count("x")
