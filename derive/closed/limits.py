"""Limits of closed forms as the table grows."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from sympy import Add, Dummy, Indexed, Integer, Mul, Sum, Trace, nan, oo, summation, zoo

from derive.symbolic.patterned.factoring import factored
from derive.symbolic.patterned.gather import by_part, gathered, terms_of
from derive.symbolic.patterned.weights import FIELD, Poly, Weight, as_weight, ratio


def limit_of(expression: Any, growing: Sequence[Any]) -> Any:
    """Each Sum is its number of terms times a mean. The means stay bounded, so only the weights have limits."""
    if expression is nan or expression.has(Trace):
        return nan
    means: dict[Any, Any] = {}

    @cache
    def in_means(node: Any) -> Any:
        if isinstance(node, Sum):
            mean = Dummy(positive=True)
            means[mean] = node / _order(node)
            return mean * _order(node)
        if node.is_Pow and node.base.is_Add and node.exp < 0 and as_weight(node) is None:
            # A divisor's own growth belongs in the weight.
            base = in_means(node.base)
            growth = Mul(*(size ** _degree(base, size) for size in growing))
            return growth**node.exp * gathered(base / growth) ** node.exp
        return node.func(*map(in_means, node.args)) if node.is_Add or node.is_Mul or node.is_Pow else node

    def of(node: Any) -> Any:
        terms = by_part(terms_of(node, expand=True))
        return Add(*(_limit(weight, growing) * of_part(part) for part, weight in terms.items()))

    def of_part(part: Any) -> Any:
        powers = (factor.as_base_exp() for factor in Mul.make_args(part))
        return Mul(*((of(base) if base.is_Add else base) ** power for base, power in powers))

    value = of(in_means(expression))
    if value.has(nan, zoo):
        return nan
    return value.xreplace(means) if value.has(oo, -oo) else gathered(value.xreplace(means))


def _degree(expression: Any, size: Any) -> int:
    place = FIELD.symbols.index(size)
    weights = by_part(terms_of(expression, expand=True)).values()
    return max(int(weight.numerator.degrees()[place] - weight.denominator.degrees()[place]) for weight in weights)


def _order(node: Any) -> Any:
    """How a sum of bounded terms grows. A sum over a cell's classes is itself bounded."""
    if isinstance(node, Sum):
        return summation(
            _order(node.function), *(own if not own[2].has(Indexed) else (own[0], 1, 1) for own in node.limits)
        )
    if as_weight(node) is not None and not node.is_number:
        return node
    if node.is_Pow:
        return _order(node.base) ** node.exp
    if node.is_Add or node.is_Mul:
        return node.func(*map(_order, node.args))
    return Integer(1)


def _limit(weight: Weight, growing: Sequence[Any]) -> Any:
    """The limit as these sizes grow, at any relative speeds. It is NaN where the speeds matter."""
    if not weight:
        return Integer(0)
    places = [FIELD.symbols.index(size) for size in growing]
    (above, high), (below, low) = _dominant(weight.numerator, places), _dominant(weight.denominator, places)
    excess = [one - other for one, other in zip(high, low, strict=True)]
    if below and max(excess) <= 0:
        return Integer(0) if min(excess) < 0 else factored(ratio(above, below))
    if above and below and min(excess) >= 0:
        leading = Mul.make_args(factored(ratio(above, below)))
        return Mul(oo, *(factor for factor in leading if not _is_positive(factor.as_base_exp()[0])))
    return nan


def _is_positive(factor: Any) -> bool:
    return bool(factor.is_Symbol or (factor + 1).is_Symbol)


def _dominant(poly: Poly, places: Sequence[int]) -> tuple[Poly, list[int]]:
    """The coefficient of the term that has the highest degree in each of some variables, and those degrees."""
    degrees = [int(poly.degrees()[place]) for place in places]
    terms = {
        tuple(0 if place in places else power for place, power in enumerate(powers)): coefficient
        for powers, coefficient in poly.terms()
        if [powers[place] for place in places] == degrees
    }
    return FIELD.ring.from_dict(terms), degrees
