"""Exact values of an expression at one point: one design, and a number for each other symbol."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import add, mul
from typing import TypeAlias

from flint import fmpq, fmpq_mat
from sympy import Expr, Indexed, IndexedBase, Symbol

from derive.base.errors import cell_text
from derive.claims.moments import ClaimMoments, Cov, Distribution, E
from derive.claims.tables import CELL_MEAN, COUNT, OCCUPIED_MEAN
from derive.claims.walk import NoSuchCell, TooMuchWork, Walk
from derive.symbolic.evaluation import Definitions, Indices
from derive.symbolic.nodes import MatrixTrace, Reciprocal

# One step is one operation on small numbers. A longer one costs more than in proportion to its length.
MAX_STEPS, MAX_STEPS_OF_A_LINE = 2_000_000, 250_000
_BITS_IN_A_STEP = 1_000

# A symbol, or an IndexedBase and its subscripts.
Variable: TypeAlias = Symbol | tuple[IndexedBase, tuple[int, ...]]


@dataclass(frozen=True)
class Point:
    """`sizes` pick a family's design and, for a free index, its cell. `values` grows as variables are met.

    Where the sizes leave it open which cells have data, `cells` are those that have.
    """

    sizes: Mapping[Symbol, int] = field(default_factory=dict)
    values: dict[Variable, int] = field(default_factory=dict)
    cells: frozenset[tuple[int, ...]] = frozenset()

    def having(self, values: Mapping[Variable, int]) -> "Point":
        return Point(self.sizes, {**self.values, **values}, self.cells)


class Value(Walk[fmpq]):
    """`look_up` gives each variable's value at the point."""

    def __init__(
        self,
        definitions: Definitions,
        look_up: Callable[[Variable], int],
        distribution: Distribution | None = None,
        most_steps: int = MAX_STEPS,
    ) -> None:
        super().__init__(definitions)
        self._look_up, self._distribution = look_up, distribution
        self.steps, self._most_steps = 0, most_steps
        self._cells: dict[tuple[str, tuple[int, ...]], fmpq] = {}
        self.seen: dict[Variable, int] = {}

    def number(self, value: Expr | int) -> fmpq:
        return fmpq(value.numerator, value.denominator)

    def symbol(self, symbol: Symbol) -> fmpq:
        return fmpq(self.seen.setdefault(symbol, self._look_up(symbol)))

    def cell(self, base: IndexedBase, subscripts: tuple[int, ...]) -> fmpq:
        if (key := (base.name, subscripts)) not in self._cells:
            value = self._look_up((base, subscripts))
            self._cells[key], self.seen[CELL_MEAN if base == OCCUPIED_MEAN else base, subscripts] = fmpq(value), value
        return self._cells[key]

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
        # A divisor such as n_i − 1 is zero only at special counts.
        is_in_term = not base and exponent < 0 and not node.base.has(COUNT)
        if is_in_term and not indices.keys().isdisjoint(self.definitions.symbols_in(node.base)):
            raise NoSuchCell("it divides by zero in a term of a sum")
        self._spend(base.height_bits() * abs(exponent))
        return base**exponent

    def rational(self, node: Expr, indices: Indices) -> fmpq:
        return self(node, indices)

    def other(self, node: Expr, indices: Indices) -> fmpq:
        if isinstance(node, Reciprocal):
            return (count := self(node.args[0], indices)) and 1 / count
        return self._moments.moment(node, indices) if isinstance(node, E | Cov) else super().other(node, indices)

    def trace(self, node: MatrixTrace, indices: Indices, choice: int = 0) -> fmpq:
        if (value := super().trace(node, indices)) != super().trace(node, indices, choice=1):
            raise NoSuchCell("it has a trace that depends on which generalised inverse is taken")
        return value

    def matrix_product(self, left: list[list[fmpq]], right: list[list[fmpq]]) -> list[list[fmpq]]:
        self._spend(max(entry.height_bits() for row in left for entry in row), len(left) * len(right))
        return (fmpq_mat(left) * fmpq_mat(right)).tolist()

    @cached_property
    def _moments(self) -> ClaimMoments:
        assert self._distribution is not None
        return ClaimMoments(self._distribution, self, lambda steps: self._spend(0, steps))

    def _spend(self, bits: int, steps: int = 1) -> None:
        self.steps += steps + int((bits // _BITS_IN_A_STEP) ** 1.6)
        if self.steps > self._most_steps:
            raise TooMuchWork(
                f"Working this out on one design takes more than {self._most_steps:,} steps, which is the limit. "
                "Lower the claim's powers, or check it on a smaller design."
            )
