"""Σ(j=1..i−1) f + Σ(j=i+1..M) f is one sum over 1..M that leaves out j = i. The algebra takes that, and no triangle."""

from collections.abc import Sequence
from functools import partial

from sympy import Add, Expr, KroneckerDelta, Mul, Sum

from derive.claims.walk import rewritten
from derive.symbolic.evaluation import Range
from derive.symbolic.walk import nodes


def without_triangles(expression: Expr, free: Sequence[Range]) -> Expr:
    def inside(node: Expr) -> Expr | None:
        if not isinstance(node, Sum) or (term := _within(node.function, node.limits)) is node.function:
            return None
        return Sum(term, *node.limits)

    # Once two triangles are one sum, its own index may cut those within it.
    joined = _within(rewritten(expression, inside), free)
    return expression if joined is expression else without_triangles(joined, free)


def _within(term: Expr, ranges: Sequence[Range]) -> Expr:
    sums = [part for part in nodes(term) if isinstance(part, Sum)]
    for index, first, last in ranges:
        is_cut = any(total.limits[-1][2] == index - 1 for total in sums)
        if is_cut and not any(index in total.variables for total in sums):
            term = rewritten(term, partial(_joined, (index, first, last)))
    return term


def _joined(outer: Range, node: Expr) -> Expr | None:
    """Only where the two triangles make up the range that i itself runs over."""
    (i, first, last), terms = outer, list(node.args) if node.is_Add else []
    for term in list(terms):
        for lower in (factor for factor in Mul.make_args(term) if isinstance(factor, Sum)):
            *inner, (j, low, high) = lower.limits
            rest = Mul(*(factor for factor in Mul.make_args(term) if factor is not lower))
            upper = rest * Sum(lower.function, *inner, (j, i + 1, last))
            if (low, high) == (first, i - 1) and upper in terms and term in terms:
                whole = Sum(lower.function * (1 - KroneckerDelta(i, j)), *inner, (j, first, last))
                terms = [rest * whole, *(other for other in terms if other not in (term, upper))]
    return Add(*terms) if len(terms) < len(node.args) and terms else None
