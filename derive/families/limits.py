"""Limits of closed forms as the table grows."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from sympy import Add, Dummy, Indexed, Integer, Mul, Sum, Trace, nan, oo, summation

from derive.patterned.gather import by_part, gathered, terms_of
from derive.patterned.weights import as_weight, limit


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
        return node.func(*map(in_means, node.args)) if node.is_Add or node.is_Mul or node.is_Pow else node

    def of(node: Any) -> Any:
        terms = by_part(terms_of(node, expand=True))
        return Add(*(limit(weight, growing) * of_part(part) for part, weight in terms.items()))

    def of_part(part: Any) -> Any:
        powers = (factor.as_base_exp() for factor in Mul.make_args(part))
        return Mul(*((of(base) if base.is_Add else base) ** power for base, power in powers))

    value = of(in_means(expression))
    if value.has(nan):
        return nan
    return value.xreplace(means) if value.has(oo, -oo) else gathered(value.xreplace(means))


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
