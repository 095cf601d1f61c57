"""Expressions as weights times parts, where a part is anything that is not a rational function of the sizes."""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

from sympy import Add, Integer, Mul, nan

from derive.symbolic.identity import tree_size
from derive.symbolic.patterned.factoring import factored, readable
from derive.symbolic.patterned.weights import FIELD, ONE, Weight, as_weight, ratio

Terms = Iterable[tuple[Any, Weight]]


def terms_of(expression: Any, expand: bool = False) -> Iterator[tuple[Any, Weight]]:
    """Each part with its weight. A product of several sums of parts is one part, unless it is to be expanded."""
    if expression.is_Add and as_weight(expression) is None:
        for term in expression.args:
            yield from terms_of(term, expand)
        return
    factors = {factor: as_weight(factor) for factor in Mul.make_args(expression)}
    weight = math.prod((own for own in factors.values() if own is not None), start=FIELD(1))
    rest = [factor for factor, own in factors.items() if own is None]
    sums, plain = [], []
    for factor in rest:
        base, power = factor.as_base_exp()
        if base.is_Add and power > 0 and (expand or (len(rest) == 1 and power == 1)):
            sums += [list(terms_of(base, expand))] * int(power)
        else:
            plain.append(factor)
    for chosen in product(*sums):
        yield Mul(*plain, *(part for part, _ in chosen)), math.prod((own for _, own in chosen), start=weight)


def by_part(terms: Terms) -> dict[Any, Weight]:
    totals: dict[Any, Weight] = {}
    for part, weight in terms:
        totals[part] = totals[part] + weight if part in totals else weight
    return totals


def weighted(terms: Terms) -> Any:
    """The sum, with each weight factored, and the parts of one weight put together."""
    alike: dict[str, tuple[Weight, list[Any]]] = {}
    for part, weight in by_part(terms).items():
        alike.setdefault(f"{weight.numerator}/{weight.denominator}", (weight, []))[1].append(part)
    return Add(*(Mul(*readable(weight), Add(*parts)) for weight, parts in alike.values()))


def over_one_denominator(terms: Terms) -> Any:
    """The sum as one fraction."""
    totals, common = by_part(terms), ONE
    for weight in totals.values():
        common = common * (weight.denominator / common.gcd(weight.denominator))
    bottom = factored(ratio(common)).as_coeff_Mul()[1]
    return weighted((part, weight * as_weight(bottom)) for part, weight in totals.items()) / bottom


def gathered(expression: Any) -> Any:
    """The shortest form that is cheap to find. A lone weight near 1 is written as 1 plus the rest."""
    expression = Integer(0) + expression
    weight = as_weight(expression)
    if weight is None:
        return weighted(terms_of(expression))
    whole = Mul(*readable(weight))
    return whole if weight.denominator.is_constant() else min(whole, 1 + factored(weight - 1), key=tree_size)


class GatheredScalars:
    """The Scalars of closed forms."""

    nan = nan

    def total(self, terms: Iterable[Any]) -> Any:
        return gathered(Add(*terms))

    def is_zero(self, value: Any) -> bool:
        return bool(value == 0)

    def tidy(self, value: Any) -> Any:
        return gathered(value)

    def expression(self, value: Any) -> Any:
        return value
