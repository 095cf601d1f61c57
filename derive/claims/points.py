"""Exact values of an expression at one point: one design, and a number for each other symbol."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import add, mul
from typing import TypeAlias

from flint import fmpq, fmpq_mat
from sympy import Expr, FunctionMatrix, Indexed, IndexedBase, Inverse, KroneckerDelta, MatMul, Symbol, Trace

from derive.base.errors import cell_text
from derive.claims.walk import TooLarge, Walk
from derive.symbolic.evaluation import Definitions, Indices

# One step is one operation on small numbers. A longer one costs more than in proportion to its length.
MAX_STEPS = 2_000_000
_BITS_IN_A_STEP = 1_000

# A symbol, or an IndexedBase and its subscripts.
Variable: TypeAlias = Symbol | tuple[IndexedBase, tuple[int, ...]]


class NoSuchCell(Exception):
    """It needs a cell that is empty or is outside the table, or has a sum with a term that has no value."""


@dataclass(frozen=True)
class Point:
    """`sizes` pick a family's design and, for a free index, its cell. `values` grows as variables are met."""

    sizes: Mapping[Symbol, int] = field(default_factory=dict)
    values: dict[Variable, int] = field(default_factory=dict)

    def having(self, values: Mapping[Variable, int]) -> "Point":
        return Point(self.sizes, {**self.values, **values})


class Value(Walk[fmpq]):
    """`look_up` gives each variable's value at the point."""

    def __init__(self, definitions: Definitions, look_up: Callable[[Variable], int]) -> None:
        super().__init__(definitions)
        self._look_up = look_up
        self.steps = 0

    def number(self, value: Expr | int) -> fmpq:
        return fmpq(value.numerator, value.denominator)

    def symbol(self, symbol: Symbol) -> fmpq:
        return fmpq(self._look_up(symbol))

    def cell(self, base: IndexedBase, subscripts: tuple[int, ...]) -> fmpq:
        return fmpq(self._look_up((base, subscripts)))

    def subscript(self, node: Expr, indices: Indices) -> int:
        if node in indices:
            return int(indices[node])
        value = self(node, indices)
        if value.q != 1:
            raise NoSuchCell("it has a subscript or a limit that is not a whole number")
        return int(value.p)

    def add(self, terms: list[fmpq]) -> fmpq:
        return self._combined(add, terms) if terms else fmpq(0)

    def multiply(self, factors: list[fmpq]) -> fmpq:
        return self._combined(mul, factors)

    def _combined(self, operation: Callable[[fmpq, fmpq], fmpq], operands: list[fmpq]) -> fmpq:
        """Even a sum of small fractions can grow long, so each partial result is paid for."""
        result = operands[0]
        self._spend(0)
        for operand in operands[1:]:
            self._spend(result.height_bits() + operand.height_bits())
            result = operation(result, operand)
        return result

    def power(self, node: Expr, indices: Indices) -> fmpq:
        base, exponent = self(node.base, indices), int(node.exp)
        if not base and exponent < 0 and isinstance(node.base, Indexed) and node.base.base.name == "n":
            cell = cell_text(self.subscript(each, indices) for each in node.base.indices)
            raise NoSuchCell(f"it divides by the count of cell {cell}, which is empty")
        if not base and exponent < 0 and not indices.keys().isdisjoint(self.definitions.symbols_in(node.base)):
            raise NoSuchCell("it divides by zero in a term of a sum")
        self._spend(base.height_bits() * abs(exponent))
        return base**exponent

    def other(self, node: Expr, indices: Indices) -> fmpq | fmpq_mat:
        """The one coefficient that has no form in sums is the trace of a product of matrices."""
        if isinstance(node, KroneckerDelta):
            return fmpq(self(node.args[0], indices) == self(node.args[1], indices))
        if isinstance(node, FunctionMatrix):
            (row, column), entry = node.lamda.args
            rows, columns = (range(self.subscript(size, indices)) for size in node.shape)
            return fmpq_mat([[self(entry, {**indices, row: k, column: m}) for m in columns] for k in rows])
        if isinstance(node, Inverse):
            return self(node.arg, indices).inv()
        if isinstance(node, MatMul):
            return reduce(mul, (self(factor, indices) for factor in node.args))
        if isinstance(node, Trace):
            matrix = self(node.arg, indices)
            return self.add([matrix[k, k] for k in range(matrix.nrows())])
        return super().other(node, indices)

    def _spend(self, bits: int) -> None:
        self.steps += 1 + int((bits // _BITS_IN_A_STEP) ** 1.6)
        if self.steps > MAX_STEPS:
            raise TooLarge(
                f"Working this out on one design takes more than {MAX_STEPS:,} steps, which is the limit. "
                "Lower the claim's powers, or check it on a smaller design."
            )
