"""Limits of closed forms as the table grows."""

from collections.abc import Sequence
from functools import cache

from flint import fmpz_mpoly
from sympy import Add, Dummy, Expr, Indexed, Integer, Mul, Sum, Symbol, nan, oo, summation, zoo

from derive.symbolic.factoring import factored
from derive.symbolic.gather import by_part, gathered, terms_of
from derive.symbolic.nodes import MatrixTrace, Reciprocal
from derive.symbolic.rational import RationalFunction
from derive.symbolic.weights import Weights


def limit_of(expression: Expr, growing: Sequence[Symbol], weights: Weights) -> Expr:
    """Each Sum is its number of terms times a mean. The means stay bounded, so only the weights have limits."""
    if expression is nan or expression.has(MatrixTrace):
        return nan
    if not expression.has(*growing):
        return expression
    means: dict[Expr, Expr] = {}

    @cache
    def in_means(node: Expr) -> Expr:
        if isinstance(node, Sum):
            mean = Dummy(positive=True)
            means[mean] = node / _order(node, weights)
            return mean * _order(node, weights)
        if node.is_Pow and node.base.is_Add and node.exp < 0 and weights.of(node) is None:
            # A divisor's own growth belongs in the weight.
            base = in_means(node.base)
            growth = Mul(*(size ** _degree(base, size, weights) for size in growing))
            return growth**node.exp * gathered(base / growth, weights) ** node.exp
        return node.func(*map(in_means, node.args)) if node.is_Add or node.is_Mul or node.is_Pow else node

    def of(node: Expr) -> Expr:
        terms = by_part(terms_of(node, weights, expand=True))
        return Add(*(_limit(weight, growing, weights) * of_part(part) for part, weight in terms.items()))

    def of_part(part: Expr) -> Expr:
        powers = (factor.as_base_exp() for factor in Mul.make_args(part))
        return Mul(*((of(base) if base.is_Add else base) ** power for base, power in powers))

    value = of(in_means(expression))
    if value.has(nan, zoo):
        return nan
    return value.xreplace(means) if value.has(oo, -oo) else gathered(value.xreplace(means), weights)


def _degree(expression: Expr, size: Symbol, weights: Weights) -> int:
    place = weights.symbols.index(size)
    found = by_part(terms_of(expression, weights, expand=True)).values()
    return max(int(weight.numerator.degrees()[place] - weight.denominator.degrees()[place]) for weight in found)


def _order(node: Expr, weights: Weights) -> Expr:
    """How a sum of bounded terms grows. A sum over nested levels is itself bounded."""
    if isinstance(node, Sum):
        return summation(
            _order(node.function, weights), *((run[0], 1, 1) if run[2].has(Indexed) else run for run in node.limits)
        )
    if weights.of(node) is not None and not node.is_number:
        return node
    if isinstance(node, Reciprocal):
        return 1 / _order(node.args[0], weights)
    if node.is_Pow:
        return _order(node.base, weights) ** node.exp
    if node.is_Add or node.is_Mul:
        return node.func(*(_order(part, weights) for part in node.args))
    return Integer(1)


def _limit(weight: RationalFunction, growing: Sequence[Symbol], weights: Weights) -> Expr:
    """The limit as these sizes grow, at any relative speeds. It is NaN where the speeds matter."""
    if not weight:
        return Integer(0)
    places = [weights.symbols.index(size) for size in growing]
    (above, high), (below, low) = _dominant(weight.numerator, places), _dominant(weight.denominator, places)
    excess = [one - other for one, other in zip(high, low, strict=True)]
    if below and max(excess) <= 0:
        return Integer(0) if min(excess) < 0 else factored(weights.ratio(above, below))
    if above and below and min(excess) >= 0:
        leading = Mul.make_args(factored(weights.ratio(above, below)))
        return Mul(oo, *(factor for factor in leading if not _is_positive(factor.as_base_exp()[0])))
    return nan


def _is_positive(factor: Expr) -> bool:
    return bool(factor.is_Symbol or (factor + 1).is_Symbol)


def _dominant(poly: fmpz_mpoly, places: Sequence[int]) -> tuple[fmpz_mpoly, list[int]]:
    """The coefficient of the term that has the highest degree in each of some variables, and those degrees."""
    degrees = [int(poly.degrees()[place]) for place in places]
    terms = {
        tuple(0 if place in places else power for place, power in enumerate(powers)): coefficient
        for powers, coefficient in poly.terms()
        if [powers[place] for place in places] == degrees
    }
    return poly.context().from_dict(terms), degrees
