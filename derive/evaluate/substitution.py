"""Put values into expressions exactly. Whatever becomes a number is worked out in FLINT's rationals."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import sympy
from flint import fmpq
from sympy import Expr

from derive.symbolic.evaluation import Definitions, Evaluation, Indices, Range
from derive.symbolic.walk import bottom_up, outer_parts

# A number, or an expression in the symbols that were not given.
Partial: TypeAlias = fmpq | Expr


class Substitution(Evaluation[Partial]):
    """`symbol(s)` gives a symbol's value, and `cell(base, indices)` a table's. Either gives None to leave it.

    With `unroll`, a Sum whose limits are numbers is written out.
    """

    def __init__(
        self, symbol: Callable[[Expr], Expr | None], cell: Callable[[Expr, list[int]], Expr | None], unroll: bool
    ) -> None:
        super().__init__(Definitions())
        self._symbol, self._cell, self._unroll = symbol, cell, unroll

    def expression(self, expression: Expr | int, indices: Indices | None = None) -> Expr:
        expression = sympy.sympify(expression, strict=True)
        # Taken from the leaves up, a deep expression needs no deep recursion.
        for part in () if indices else bottom_up([expression], outer_parts, self.known):
            self(part)
        value = _expression(self(expression, indices))
        return sympy.nan if value is sympy.zoo else value

    def number(self, value: Expr | int) -> Partial:
        return _compact(value)

    def symbol(self, symbol: Expr) -> Partial:
        value = self._symbol(symbol)
        return symbol if value is None else _compact(value)

    def cell(self, base: Expr, subscripts: tuple[Partial, ...]) -> Partial:
        is_known = all(isinstance(subscript, fmpq) for subscript in subscripts)
        value = self._cell(base, [int(subscript.p) for subscript in subscripts]) if is_known else None
        return base[tuple(map(_expression, subscripts))] if value is None else _compact(value)

    def add(self, terms: list[Partial]) -> Partial:
        number = sum((term for term in terms if isinstance(term, fmpq)), fmpq())
        rest = [term for term in terms if not isinstance(term, fmpq)]
        return _compact(sympy.Add(_expression(number), *rest)) if rest else number

    def multiply(self, factors: list[Partial]) -> Partial:
        number = math.prod(factor for factor in factors if isinstance(factor, fmpq))
        rest = [factor for factor in factors if not isinstance(factor, fmpq)]
        return _compact(sympy.Mul(_expression(number), *rest)) if rest else number

    def power(self, node: Expr, indices: Indices) -> Partial:
        base, exponent = self(node.base, indices), int(node.exp)
        return sympy.nan if isinstance(base, fmpq) and not base and exponent < 0 else _compact(base**exponent)

    def sum(self, term: Expr, ranges: Sequence[Range], indices: Indices) -> Partial:
        limits = [self(limit, indices) for limit in ranges[-1][1:]] if ranges else []
        if not ranges or (self._unroll and all(isinstance(limit, fmpq) for limit in limits)):
            return super().sum(term, ranges, indices)
        index = ranges[-1][0]
        body = _expression(self.sum(term, ranges[:-1], {**indices, index: index}))
        return sympy.Sum(body, (index, *map(_expression, limits)))

    def other(self, node: Expr, indices: Indices) -> Partial:
        if isinstance(node, sympy.Trace):
            return self._trace(node, indices)
        return _compact(node.func(*(_expression(self(part, indices)) for part in node.args))) if node.args else node

    def _trace(self, node: Expr, indices: Indices) -> Partial:
        def explicit(matrix: Expr) -> Expr:
            if not isinstance(matrix, sympy.FunctionMatrix):
                return matrix.func(*(explicit(part) if part.is_Matrix else part for part in matrix.args))
            (row, column), body = matrix.lamda.variables, matrix.lamda.expr
            shape = [self.expression(size, indices) for size in matrix.shape]
            if self._unroll and all(size.is_Integer for size in shape):
                return sympy.ImmutableMatrix(
                    *shape, lambda r, c: self.expression(body, {**indices, row: int(r), column: int(c)})
                )
            entry = self.expression(body, {**indices, row: row, column: column})
            return sympy.FunctionMatrix(*shape, sympy.Lambda((row, column), entry))

        trace = sympy.Trace(explicit(node.arg))
        return trace if trace.has(sympy.FunctionMatrix) else _compact(trace.doit())


def _compact(value: Partial | int) -> Partial:
    return fmpq(value.numerator, value.denominator) if isinstance(value, int | sympy.Rational) else value


def _expression(value: Partial | int) -> Expr:
    if isinstance(value, fmpq):
        return sympy.Rational.from_coprime_ints(int(value.p), int(value.q))
    return sympy.Integer(value) if isinstance(value, int) else value
