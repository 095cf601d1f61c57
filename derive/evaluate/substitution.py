"""Put values into expressions exactly. Whatever becomes a number is worked out in FLINT's rationals."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from flint import fmpq

from derive.symbolic.walk import Memo, fold, outer_sum, unbound

Indices = Mapping[Any, Any]


class Substitution:
    """`symbol(s)` gives a symbol's value, and `cell(base, indices)` a table's. Either gives None to leave it.

    With `unroll`, a Sum whose limits are numbers is written out.
    """

    def __init__(self, symbol: Callable[[Any], Any], cell: Callable[[Any, list[int]], Any], unroll: bool) -> None:
        self._symbol, self._cell, self._unroll = symbol, cell, unroll
        self._memo: Memo = {}
        self._sums: dict[Any, Any] = {}
        self._unbound: dict[Any, set[Any]] = {}

    def __call__(self, expression: Any, indices: Indices | None = None) -> Any:
        value = _expression(self._value(sympy.sympify(expression, strict=True), indices or {}))
        return sympy.nan if value is sympy.zoo else value

    def _value(self, expression: Any, indices: Indices) -> Any:
        return fold(expression, lambda node, parts: self._node(node, parts, indices), {} if indices else self._memo)

    def _node(self, node: Any, parts: list[Any], indices: Indices) -> Any:
        if isinstance(node, sympy.Indexed):
            known = all(isinstance(part, fmpq) for part in parts)
            value = self._cell(node.base, [int(part.p) for part in parts]) if known else None
            return node.base[tuple(map(_expression, parts))] if value is None else _compact(value)
        if node.is_Symbol:
            value = indices[node] if node in indices else self._symbol(node)
            return node if value is None else _compact(value)
        if isinstance(node, sympy.Sum | sympy.Trace):
            return self._reduction(node, indices)
        if not parts:
            return _compact(node)
        numbers = [part for part in parts if isinstance(part, fmpq)]
        rest = [part for part in parts if not isinstance(part, fmpq)]
        if node.is_Add:
            return _total(parts)
        if node.is_Mul:
            product = math.prod(numbers)
            return _compact(sympy.Mul(_expression(product), *rest)) if rest else product
        if node.is_Pow and not rest and parts[1].q == 1:
            return sympy.nan if parts[0] == 0 and parts[1] < 0 else parts[0] ** int(parts[1].p)
        return _compact(node.func(*map(_expression, parts)))

    def _reduction(self, node: Any, indices: Indices) -> Any:
        if node not in self._unbound:
            self._unbound[node] = unbound(node)
        used = {index: value for index, value in indices.items() if index in self._unbound[node]}
        key = node, *used.items()
        if key not in self._sums:
            self._sums[key] = self._sum(node, used) if isinstance(node, sympy.Sum) else self._trace(node, used)
        return self._sums[key]

    def _sum(self, node: Any, indices: Indices) -> Any:
        body, index, first, last = outer_sum(node)
        first, last = self._value(first, indices), self._value(last, indices)
        if self._unroll and isinstance(first, fmpq) and isinstance(last, fmpq):
            return _total([self._value(body, {**indices, index: fmpq(k)}) for k in range(first.p, last.p + 1)])
        limits = index, _expression(first), _expression(last)
        return sympy.Sum(self(body, {**indices, index: index}), limits)

    def _trace(self, node: Any, indices: Indices) -> Any:
        def explicit(matrix: Any) -> Any:
            if not isinstance(matrix, sympy.FunctionMatrix):
                return matrix.func(*(explicit(part) if part.is_Matrix else part for part in matrix.args))
            (row, column), body = matrix.lamda.variables, matrix.lamda.expr
            shape = [self(size, indices) for size in matrix.shape]
            if self._unroll and all(size.is_Integer for size in shape):
                return sympy.ImmutableMatrix(
                    *shape, lambda r, c: self(body, {**indices, row: fmpq(int(r)), column: fmpq(int(c))})
                )
            entry = self(body, {**indices, row: row, column: column})
            return sympy.FunctionMatrix(*shape, sympy.Lambda((row, column), entry))

        trace = sympy.Trace(explicit(node.arg))
        return trace if trace.has(sympy.FunctionMatrix) else _compact(trace.doit())


def _total(terms: list[Any]) -> Any:
    number = sum((term for term in terms if isinstance(term, fmpq)), fmpq())
    rest = [term for term in terms if not isinstance(term, fmpq)]
    return _compact(sympy.Add(_expression(number), *rest)) if rest else number


def _compact(value: Any) -> Any:
    return fmpq(value.p, value.q) if isinstance(value, sympy.Rational) else value


def _expression(value: Any) -> Any:
    if isinstance(value, fmpq):
        return sympy.Rational.from_coprime_ints(int(value.p), int(value.q))
    return sympy.Integer(value) if isinstance(value, int) else value
