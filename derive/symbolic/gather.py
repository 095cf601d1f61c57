"""Expressions as weights times parts, where a part is anything that is not a rational function of the sizes."""

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import product
from typing import TypeVar

from sympy import Add, Expr, Mul, Rational, S

from derive.symbolic.factoring import factored, readable
from derive.symbolic.identity import tree_size
from derive.symbolic.rational import RationalFunction
from derive.symbolic.weights import Weights

Part = TypeVar("Part")
Terms = Iterable[tuple[Expr, RationalFunction]]


def terms_of(expression: Expr, weights: Weights, expand: bool = False) -> Iterator[tuple[Expr, RationalFunction]]:
    """Each part with its weight. A product of several sums of parts is one part, unless it is to be expanded."""
    if expression.is_Add and weights.of(expression) is None:
        for term in expression.args:
            yield from terms_of(term, weights, expand)
        return
    factors = {factor: weights.of(factor) for factor in Mul.make_args(expression)}
    weight = math.prod((each for each in factors.values() if each is not None), start=weights(1))
    rest = [factor for factor, each in factors.items() if each is None]
    sums, plain = [], []
    for factor in rest:
        base, power = factor.as_base_exp()
        if base.is_Add and power > 0 and (expand or (len(rest) == 1 and power == 1)):
            sums += [list(terms_of(base, weights, expand))] * int(power)
        else:
            plain.append(factor)
    for chosen in product(*sums):
        yield Mul(*plain, *(part for part, _ in chosen)), math.prod((each for _, each in chosen), start=weight)


def by_part(terms: Iterable[tuple[Part, RationalFunction]]) -> dict[Part, RationalFunction]:
    totals: dict[Part, RationalFunction] = {}
    for part, weight in terms:
        totals[part] = totals[part] + weight if part in totals else weight
    return {part: weight for part, weight in totals.items() if weight}


def weighted(terms: Terms) -> Expr:
    """The sum, with each weight factored, and taken out of the parts whose weights differ only by a number."""
    alike: dict[tuple[Expr, ...], list[tuple[Rational, Expr]]] = {}
    for part, weight in by_part(terms).items():
        number, *factors = readable(weight)
        alike.setdefault(tuple(factors), []).append((number, part))
    groups = []
    for shared, multiples in alike.items():
        numbers = [number for number, _ in multiples]
        common = Rational(math.gcd(*(number.p for number in numbers)), math.lcm(*(number.q for number in numbers)))
        common = -common if max(numbers) < 0 else common
        groups.append(Mul(common, *shared, Add(*(number / common * part for number, part in multiples))))
    return Add(*groups)


def over_one_denominator(terms: Terms, weights: Weights) -> Expr:
    """The sum as one fraction, with what all its weights share taken out."""
    totals, common = by_part(terms), weights.one
    for weight in totals.values():
        common = common * (weight.denominator / common.gcd(weight.denominator))
    shared = reduce(lambda gcd, weight: gcd.gcd(weight.numerator), totals.values(), 0 * weights.one) or weights.one
    outside = factored(weights.ratio(shared, common)).as_coeff_Mul()[1]
    return weighted((part, weight / weights(outside)) for part, weight in totals.items()) * outside


def gathered(expression: Expr | int, weights: Weights) -> Expr:
    """The shortest form that is cheap to find. A lone weight near 1 is written as 1 plus the rest."""
    expression = S(expression)
    if expression.is_Atom:
        return expression
    weight = weights.of(expression)
    if weight is None:
        return weighted(terms_of(expression, weights))
    whole = Mul(*readable(weight))
    return whole if weight.denominator.is_constant() else min(whole, 1 + factored(weight - 1), key=tree_size)


def with_common_factors_out(value: Expr) -> Expr:
    powers = [dict(factor.as_base_exp() for factor in Mul.make_args(term)) for term in Add.make_args(value)]
    shared = reduce(set.intersection, ({base for base in term if not base.is_Number} for term in powers))
    exponents = {base: [term[base] for term in powers] for base in shared}
    common = Mul(*(base ** min(each, key=abs) for base, each in exponents.items() if min(each) * max(each) > 0))
    return common * Add(*(term / common for term in Add.make_args(value)))
