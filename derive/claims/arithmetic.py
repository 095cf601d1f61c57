"""Build a claim's sums, products and powers, refusing those that would take too long to work out."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

from sympy import Add, Expr, Mul, Pow, Rational, Sum

from derive.base.errors import InputError
from derive.symbolic.evaluation import Range

MAX_EXPONENT = 100
MAX_DIGITS = 1_000
MAX_INDICES = 8


class Parsed(NamedTuple):
    """A part of a claim: its `value`, and how it is `shown` back, with the user's names left in it."""

    value: Expr
    shown: Expr

    def __neg__(self) -> "Parsed":
        return Parsed(-self.value, -self.shown)


ParsedRange = tuple[Parsed, Parsed, Parsed]


def parsed_total(terms: Sequence[Parsed]) -> Parsed:
    return _both(added, terms)


def parsed_product(factors: Sequence[Parsed]) -> Parsed:
    return _both(multiplied, factors)


def parsed_power(base: Parsed, exponent: Parsed) -> Parsed:
    return _both(lambda parts: raised(parts[0], exponent.value), [base])


def parsed_sum(term: Parsed, ranges: Sequence[ParsedRange]) -> Parsed:
    def built(parts: Sequence[Expr]) -> Expr:
        return summed(parts[0], list(zip(parts[1::3], parts[2::3], parts[3::3], strict=True)))

    return _both(built, [term, *(part for each in ranges for part in each)])


def _both(operation: Callable[[Sequence[Expr]], Expr], parts: Sequence[Parsed]) -> Parsed:
    """Only the value is held to the limits. A part that passes them as it is shown is shown as its value."""
    value = operation([part.value for part in parts])
    if any(part.shown is not part.value for part in parts):
        with suppress(InputError):
            return Parsed(value, operation([part.shown for part in parts]))
    return Parsed(value, value)


def decimal(text: str) -> Expr:
    """The fraction that decimal text stands for."""
    exponent = text.lower().partition("e")[2]
    if len(text) > MAX_DIGITS or abs(int(exponent or 0)) > MAX_DIGITS:
        raise InputError(f"A number in a claim is limited to {MAX_DIGITS:,} digits.")
    return Rational(*Decimal(text).as_integer_ratio())


def added(terms: Iterable[Expr]) -> Expr:
    terms = list(terms)
    # Like terms are put over one denominator, which can grow far too long before the result is checked.
    denominators: dict[Expr, int] = {}
    for number, rest in (term.as_coeff_Mul() for term in terms):
        if number.is_Rational and number.q > 1:
            denominators[rest] = math.lcm(denominators.get(rest, 1), number.q)
            _require_digits(denominators[rest].bit_length() - 1)
    return _checked(Add(*terms))


def multiplied(factors: Sequence[Expr]) -> Expr:
    _require_digits(sum(map(_bits, factors)))
    return _checked(Mul(*factors))


def raised(base: Expr, exponent: Expr) -> Expr:
    require_exponent(exponent)
    _require_digits(_bits(base) * abs(int(exponent)))
    if base == 0 and exponent < 0:
        raise InputError("This divides by zero. The count of an empty cell is 0.")
    return _checked(Pow(base, exponent))


def require_exponent(exponent: Expr) -> None:
    if not exponent.is_Integer:
        raise InputError("An exponent must be a whole number. Every formula here is a ratio of polynomials.")
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(f"An exponent is limited to {MAX_EXPONENT}. Check the power, or simplify the claim.")


def summed(term: Expr, ranges: Sequence[Range]) -> Expr:
    """The ranges may come in any order: one whose limits hold another's index goes inside it."""
    if len(ranges) > MAX_INDICES:
        raise InputError(f"A sum is limited to {MAX_INDICES} indices. Write it as a product of sums.")
    waiting, outermost_first = list(ranges), []
    while waiting:
        indices = [index for index, _, _ in waiting]
        ready = next((each for each in waiting if not each[1].has(*indices) and not each[2].has(*indices)), None)
        if ready is None:
            raise InputError("The limits of this sum depend on their own index. Give each index a range, as in i=2..a.")
        waiting.remove(ready)
        outermost_first.append(ready)
    return Sum(term, *reversed(outermost_first))


def _checked(result: Expr) -> Expr:
    """SymPy gathers numbers and equal bases, so a short claim can still make a huge number or power."""
    for term in Add.make_args(result):
        _require_digits(_bits(term))
        for factor in Mul.make_args(term):
            if factor.is_Pow and factor.exp.is_Integer:
                require_exponent(factor.exp)
    return result


def _bits(term: Expr) -> int:
    number = term.as_coeff_Mul()[0]
    return int(max(abs(number.p), number.q).bit_length()) - 1 if number.is_Rational else 0


def _require_digits(bits: int) -> None:
    if bits * 3 > MAX_DIGITS * 10:
        raise InputError(f"A number in a claim is limited to {MAX_DIGITS:,} digits. Cancel it down first.")
