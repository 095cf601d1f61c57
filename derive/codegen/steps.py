"""Collect a program's steps, each distinct one once."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from derive.codegen.program import TOP, Step, depth_of

ONE = Fraction(1)
# The steps for an index's first and last values.
Limits = tuple[int, ...]


class Scaled(NamedTuple):
    """A weight on a step, or a bare number. Weights wait, so that they can join the sum that they stand in."""

    weight: Fraction
    step: int | None = None


class MatrixTable(NamedTuple):
    """A table whose first indices give the row, and whose others give the column."""

    table: int
    rows: Sequence[Limits]
    columns: Sequence[Limits]


class Steps:
    """An index is known by its limits and the loop around it, so sums that differ only in letters are one step."""

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.scopes: list[int] = []
        self._places: dict[Step, int] = {}
        self._has_loops = False

    def add(self, step: Step, scope: int | None = None) -> int:
        place = self._places.setdefault(step, len(self.steps))
        if place == len(self.steps):
            self.steps.append(step)
            self.scopes.append(
                place if step.op == "index" else self.innermost(step.operands) if scope is None else scope
            )
        return place

    def depth(self, scope: int) -> int:
        return depth_of(self.steps, scope)

    def innermost(self, steps: Iterable[int]) -> int:
        return max((self.scopes[step] for step in steps), key=self.depth, default=TOP) if self._has_loops else TOP

    def place(self, value: Scaled) -> int:
        if value.step is None:
            return self.add(Step("number", (), value.weight))
        return value.step if value.weight == 1 else self.add(Step("linear", (value.step,), (value.weight,)))

    def product(self, parts: Sequence[Scaled]) -> Scaled:
        factors = sorted(part.step for part in parts if part.step is not None)
        weight = ONE
        for part in parts:
            weight = weight if part.weight is ONE else weight * part.weight
        return Scaled(weight, self.add(Step("product", tuple(factors)))) if factors[1:] else Scaled(weight, *factors)

    def linear(self, parts: Sequence[Scaled]) -> int:
        terms = sorted((part for part in parts if part.step is not None), key=lambda term: term.step or 0)
        for number in (part.weight for part in parts if part.step is None):
            terms.append(Scaled(ONE if number > 0 else -ONE, self.place(Scaled(abs(number)))))
        weights, steps = zip(*terms, strict=True)
        return self.add(Step("linear", steps, weights))

    def where(self, count: int, value: Scaled) -> Scaled:
        return Scaled(value.weight, self.add(Step("where", (count, self.place(Scaled(ONE, value.step))))))

    def loops(self, ranges: Iterable[Limits], scope: int = TOP) -> list[int]:
        """Open an index for each range, each inside the one before."""
        self._has_loops = True
        return [scope := self.add(Step("index", limits, scope)) for limits in ranges]

    def sum(self, index: int, term: Scaled) -> Scaled:
        step = Step("sum", (index, self.place(Scaled(ONE, term.step))))
        return Scaled(term.weight, self.add(step, self.steps[index].detail))

    def table(self, indices: Sequence[int], entry: int) -> int:
        return self.add(Step("table", (*indices, entry)), TOP)

    def element(self, table: int, indices: Iterable[int]) -> Scaled:
        return Scaled(ONE, self.add(Step("element", (table, *indices))))

    def can_tabulate(self, index: int) -> bool:
        """Whether its values are the same in every pass of the loops around it, and start at 1, 2, … or M + 1."""
        first, last = self.steps[index].operands
        op, _, detail = self.steps[first]
        is_positive = (op == "number" and detail >= 1) or (op == "linear" and min(detail) >= 1)
        return is_positive and self.scopes[first] == self.scopes[last] == TOP

    def trace(self, matrices: Sequence[MatrixTable]) -> Scaled:
        """Of a product in which they pair off, as C⁻F·C⁻G does, so that two traces can share a pair."""
        pairs = list(map(self._times, matrices[::2], matrices[1::2])) if matrices[2:] else matrices
        left, right = reduce(self._times, pairs[:-1]), pairs[-1]
        rows = self.loops(left.rows)
        inner = self.loops(left.columns, rows[-1])
        return self._contracted([*rows, *inner], (left.table, rows + inner), (right.table, inner + rows))

    def _times(self, left: MatrixTable, right: MatrixTable) -> MatrixTable:
        rows = self.loops(left.rows)
        columns = self.loops(right.columns, rows[-1])
        inner = self.loops(left.columns, columns[-1])
        entry = self._contracted(inner, (left.table, rows + inner), (right.table, inner + columns))
        return MatrixTable(self.table(rows + columns, self.place(entry)), left.rows, right.columns)

    def _contracted(self, indices: Sequence[int], *elements: tuple[int, list[int]]) -> Scaled:
        total = self.product([self.element(*element) for element in elements])
        for index in reversed(indices):
            total = self.sum(index, total)
        return total
