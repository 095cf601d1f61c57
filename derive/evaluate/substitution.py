"""Put values into expressions exactly. Whatever becomes a number is worked out in FLINT's rationals."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from operator import mul
from typing import Any, TypeAlias

import sympy
from flint import fmpq, fmpq_mat
from sympy import Expr
from sympy.polys.matrices import DomainMatrix

from derive.symbolic.evaluation import Definitions, Evaluation, Indices, Range
from derive.symbolic.nodes import GeneralisedInverse, LevelMatrix, MatrixTrace, Occupied, Reciprocal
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
        if isinstance(node, MatrixTrace):
            return self._matrix_trace(node, indices)
        if isinstance(node, Reciprocal | Occupied):
            count = _expression(self(node.args[0], indices))
            # A symbol for a cell's count stands for an occupied one.
            is_occupied = count != 0 and not count.has(sympy.Indexed)
            return _compact((1 / count if isinstance(node, Reciprocal) else 1) if is_occupied else node.func(count))
        return _compact(node.func(*(_expression(self(part, indices)) for part in node.args))) if node.args else node

    def _matrix_trace(self, node: MatrixTrace, indices: Indices) -> Partial:
        matrices = [getattr(factor, "matrix", factor) for factor in node.args]
        places = [[self._places(side, indices) for side in (matrix.rows, matrix.columns)] for matrix in matrices]
        if not self._unroll or any(None in sides for sides in places):
            return MatrixTrace(*(self._kept(factor, indices) for factor in node.args))
        entries = [
            [[self(matrix.entry, {**indices, **row, **column}) for column in columns or ()] for row in rows or ()]
            for matrix, (rows, columns) in zip(matrices, places, strict=True)
        ]
        is_numeric = all(isinstance(entry, fmpq) for matrix in entries for row in matrix for entry in row)
        return _chain_trace(
            entries if is_numeric else [[list(map(_expression, r)) for r in m] for m in entries], is_numeric
        )

    def _places(self, ranges: Sequence[Range], indices: Indices) -> list[dict[Expr, int]] | None:
        """The indices' values in each row, or None where their limits are not numbers."""
        places: list[dict[Expr, int]] = [{}]
        for index, *limits in ranges:
            ends = [[self(limit, {**indices, **place}) for limit in limits] for place in places]
            if not all(isinstance(end, fmpq) for pair in ends for end in pair):
                return None
            runs = (range(int(first), int(last) + 1) for first, last in ends)
            places = [{**place, index: value} for place, run in zip(places, runs, strict=True) for value in run]
        return places

    def _kept(self, factor: sympy.Basic, indices: Indices) -> sympy.Basic:
        if isinstance(factor, GeneralisedInverse):
            return GeneralisedInverse(self._kept(factor.matrix, indices))
        inner = {**indices, **{index: index for index, _, _ in (*factor.rows, *factor.columns)}}
        sides = ([[self.expression(part, inner) for part in limits] for limits in side] for side in factor.args[1:])
        return LevelMatrix(self.expression(factor.entry, inner), *(map(tuple, side) for side in sides))


def _chain_trace(matrices: Sequence[list[list[Partial]]], is_numeric: bool) -> Partial:
    """tr(C⁻F·C⁻G·…). Each C is inverted on independent rows and columns, and its neighbours keep only those."""

    def matrix(rows: list[list[Partial]]) -> Any:
        return fmpq_mat(rows) if is_numeric else DomainMatrix.from_list_sympy(len(rows), len(rows[0]), rows).to_field()

    def independent(rows: list[list[Partial]]) -> list[int]:
        echelon, rank = matrix(rows).rref()
        return [row.index(1) for row in echelon.tolist()[:rank]] if is_numeric else list(rank)

    kept = [independent(reduced) for reduced in matrices[::2]]
    if not all(kept):
        return fmpq()
    factors = []
    for reduced, other, rows, columns in zip(matrices[::2], matrices[1::2], kept, kept[1:] + kept[:1], strict=True):
        factors.append(matrix([[reduced[r][c] for c in rows] for r in rows]).inv())
        factors.append(matrix([[other[r][c] for c in columns] for r in rows]))
    product = reduce(mul, factors)
    return sum(product[k, k] for k in range(len(kept[0]))) if is_numeric else _compact(product.to_Matrix().trace())


def _compact(value: Partial | int) -> Partial:
    return fmpq(value.numerator, value.denominator) if isinstance(value, int | sympy.Rational) else value


def _expression(value: Partial | int) -> Expr:
    if isinstance(value, fmpq):
        return sympy.Rational.from_coprime_ints(int(value.p), int(value.q))
    return sympy.Integer(value) if isinstance(value, int) else value
