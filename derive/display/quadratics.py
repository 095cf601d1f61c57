"""Restate a quadratic in the shortest of the ways in which people write one.

The engine leaves it as it arose, with an inverse matrix between long linear forms. Only its printing changes here.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import combinations
from operator import add, mul
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx, fmpz_mpoly
from sympy import Add, Expr, Mul, Rational, Symbol

from derive.symbolic.graph import has_variables, is_count, is_variable, operands, postorder
from derive.symbolic.identity import leaves
from derive.symbolic.rational import RationalFunction, RationalFunctions, TooManyTerms

# Past these sizes, multiplying out is slow and seldom gives anything shorter.
_MOST_VARIABLES = 40
_MOST_OTHER_SYMBOLS = 7
_MOST_TERMS = 1_000
_MOST_SQUARES = 10

Matrix = list[list[RationalFunction]]
# Each is a weight, and a linear form.
Squares = list[tuple[RationalFunction, RationalFunction]]


def restated(entry: Expr) -> Expr:
    """An equal expression, for a quadratic in means or effects, or one with quadratics in 1/n inside it."""
    symbols = leaves(entry)
    if not all(symbol.is_Symbol for symbol in symbols):
        return entry
    variables = sorted(filter(is_variable, symbols), key=lambda s: s.name)
    if not variables:
        return _with_reciprocals_expanded(entry) if len(symbols) <= _MOST_VARIABLES else entry
    if len(variables) > _MOST_VARIABLES or len(symbols) - len(variables) > _MOST_OTHER_SYMBOLS:
        return entry
    try:
        return min([entry, *_ways(RationalFunctions(symbols, _MOST_TERMS)(entry), variables)], key=_length)
    except TooManyTerms:
        return entry


def _length(expression: Expr) -> int:
    """Roughly in characters, where a shared part is written once."""
    parts = (part for node in postorder([expression]) for part in operands(node))
    return sum((abs(part.p) * part.q).bit_length() // 3 if part.is_Rational else 3 for part in parts)


def _ways(value: RationalFunction, variables: Sequence[Symbol]) -> Iterator[Expr]:
    """Nothing, unless the value is x'Gx plus a part with no x in it."""
    field = value.field
    places = list(map(field.symbols.index, variables))
    degrees = [{sum(powers[k] for k in places) for powers in p.monoms()} for p in (value.numerator, value.denominator)]
    if degrees[0] - {0} != {2} or degrees[1] != {0}:
        return

    def over_denominator(polynomial: fmpz_mpoly) -> RationalFunction:
        return RationalFunction(field, polynomial, field.ring.constant(1)) * scale

    scale = RationalFunction(field, field.ring.constant(1), value.denominator)
    rest = over_denominator(value.numerator.subs(dict.fromkeys(places, 0))).to_sympy()
    slopes = [value.numerator.derivative(place) for place in places]
    g = [[over_denominator(slope.derivative(place)) / 2 for place in places] for slope in slopes]
    g, totals = _pooled(g, list(map(field, variables)))
    for way in (_differences, _corrected, _contrasts):
        if squares := way(g, totals):
            yield _sum_of_squares(squares) + rest


def _pooled(g: Matrix, x: list[RationalFunction]) -> tuple[Matrix, list[RationalFunction]]:
    """Variables with proportional rows enter only through one weighted total, as the cells of a row do."""
    totals: dict[int, RationalFunction] = {}
    for i in range(len(g)):
        k = next((k for k in totals if _is_multiple(g, i, k)), i)
        totals[k] = x[i] if k == i else totals[k] + g[i][k] / g[k][k] * x[i]
    return [[g[i][j] for j in totals] for i in totals], list(totals.values())


def _is_multiple(g: Matrix, i: int, k: int) -> bool:
    return bool(g[i][k]) and all(g[i][j] * g[k][k] == g[k][j] * g[i][k] for j in (i, *range(len(g))))


def _differences(g: Matrix, x: list[RationalFunction]) -> Squares:
    """Σ w·(x₁ − x₂)² over the pairs, where every row of G adds up to zero."""
    if len(g) * (len(g) - 1) > 2 * _MOST_SQUARES or any(map(sum, g)):
        return []
    return [(-g[i][j], x[i] - x[j]) for i, j in combinations(range(len(g)), 2)]


def _corrected(g: Matrix, x: list[RationalFunction]) -> Squares:
    """Σ w·x² less one correction term, where G is a diagonal matrix less one of rank one."""
    if len(g) < 3 or not (g[0][1] and g[0][2] and g[1][2]):
        return []
    v = [g[0][1] * g[0][2] / g[1][2], *g[0][1:]]
    if any(g[i][j] * v[0] != v[i] * v[j] for i, j in combinations(range(len(g)), 2)):
        return []
    total = sum((weight * total for weight, total in zip(v, x, strict=True)), x[0].field(0))
    return [*((g[i][i] - v[i] * v[i] / v[0], x[i]) for i in range(len(g))), (1 / v[0], total)]


def _contrasts(g: Matrix, x: list[RationalFunction]) -> Squares:
    """One square for each degree of freedom, by completing the square."""
    squares: Squares = []
    for k in range(len(g)):
        row = g[k]
        if row[k] and len(squares) < _MOST_SQUARES:
            squares.append((1 / row[k], sum((w * total for w, total in zip(row, x, strict=True) if w), x[0].field(0))))
            g = [[a - line[k] / row[k] * b for a, b in zip(line, row, strict=True)] if line[k] else line for line in g]
    return [] if any(map(any, g)) else squares


def _sum_of_squares(squares: Squares) -> Expr:
    """Squares with one weight stand together, and factoring leaves each linear form with whole coefficients."""
    by_weight: dict[Expr, list[Expr]] = {}
    for weight, form in squares:
        if weight:
            *_, linear = factors = sorted(Mul.make_args(form.to_sympy()), key=has_variables)
            scale = weight.field(Mul(*factors[:-1]))
            by_weight.setdefault((weight * scale * scale).to_sympy(), []).append(linear**2)
    common = Mul(*set.intersection(*(set(Mul.make_args(weight)) for weight in by_weight)))
    return common * Add(*(weight / common * Add(*alike) for weight, alike in by_weight.items()))


def _with_reciprocals_expanded(entry: Expr) -> Expr:
    """A variance of unweighted means has coefficients that are sums of many products of linear forms in 1/n."""
    counts = list(filter(is_count, leaves(entry)))
    if not counts or not any(symbol.name.startswith("sigma2_") for symbol in leaves(entry)):
        return entry
    ring = fmpq_mpoly_ctx.get(("x", len(counts)), "lex")
    reciprocals = [1 / count for count in counts]
    polynomials: dict[Expr, fmpq_mpoly] = dict(zip(reciprocals, ring.gens(), strict=True))
    polynomials |= {each**2: polynomials[each] ** 2 for each in reciprocals}
    for node in postorder([entry]):
        parts: list[Any] = [polynomials.get(part) for part in operands(node)]
        if node.is_Rational:
            polynomials[node] = ring.constant(fmpq(node.p, node.q))
        elif parts and all(part is not None for part in parts) and (not node.is_Pow or node.exp == 2):
            value = parts[0] ** 2 if node.is_Pow else reduce(add if node.is_Add else mul, parts)
            if value.total_degree() <= 2:
                polynomials[node] = value

    def expanded(total: Expr) -> Expr:
        quadratic = [term for term in total.args if term in polynomials]
        terms = sum((polynomials[term] for term in quadratic), ring.constant(0)).terms()
        products = (
            Mul(Rational(int(weight.p), int(weight.q)), *map(pow, reciprocals, map(int, powers)))
            for powers, weight in terms
        )
        return min(total, Add(*products, *(term for term in total.args if term not in polynomials)), key=_length)

    terms = map(Mul.make_args, Add.make_args(entry))
    return Add(*(Mul(*(expanded(factor) if factor.is_Add else factor for factor in term)) for term in terms))
