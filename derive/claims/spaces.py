"""The designs on which a claim must hold: here, every value of a Design's symbols."""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from flint import fmpq
from sympy import Expr, S, Symbol

from derive.claims.moments import Distribution
from derive.claims.normal import Setting
from derive.claims.points import MAX_STEPS, MAX_STEPS_OF_A_LINE, Point, Value, Variable
from derive.claims.tables import CELL_MEAN, CELL_SQUARES, COUNT, OBSERVATION, OCCUPIED_MEAN
from derive.claims.walk import NoSuchCell
from derive.model.design import Design
from derive.model.family import Family
from derive.model.symbols import indexed_symbol
from derive.model.terms import Formula
from derive.symbolic.evaluation import Definitions, Range

Sizes = dict[Symbol, int]

EQUAL_COUNTS = "equal counts"
_LARGEST_VALUE = 10**6
# Counts repeat in a large table, so that the sum of their reciprocals keeps a short denominator.
_DISTINCT_COUNTS = 64
_SMALL_COUNTS = [3, 1, 2, 4, 2, 5]
_MOST_PLACINGS = 12
_POINTS_ON_A_DESIGN = 12
_FEW_SYMBOLS = 4


@dataclass(frozen=True)
class Demands:
    """What a claim asks of a point besides its design.

    It is made for each value of its `free` indices, outermost first, and only where none of its `needs` is 0. Its
    moments are under the `distribution`. If it `has_observations` one by one, the counts must be small.
    """

    distribution: Distribution | None = None
    free: tuple[Range, ...] = ()
    needs: tuple[Expr, ...] = ()
    has_observations: bool = False
    # Whether both sides are the user's, as on a page.
    is_line: bool = False
    # A counterexample is, if it can be, a design on which the terms of this formula can be told apart.
    formula: Formula | None = None


class PointSpace(ABC):
    """`special` names the restrictions, such as equal counts. Points are drawn from a fixed seed."""

    # Whether only a proof excuses a claim that divides by a sum which is zero at some point.
    is_strict = True
    family: Family | None = None

    def __init__(self, special: Sequence[str], replicated: bool, demands: Demands) -> None:
        """Where the formulas use the residual mean square, a design must be `replicated` to have one."""
        self.special, self.replicated, self.demands = tuple(special), replicated, demands
        self._random = random.Random(1967)
        self._counts = [self._random.randint(2, _LARGEST_VALUE) for _ in range(_DISTINCT_COUNTS)]
        self._counts = _SMALL_COUNTS if demands.has_observations else self._counts

    def evaluator(self, point: Point, definitions: Definitions, distribution: Distribution | None = None) -> Value:
        most = MAX_STEPS_OF_A_LINE if self.demands.is_line and self.family else MAX_STEPS
        return Value(definitions, partial(self._look_up, point), distribution or self.demands.distribution, most)

    def placed(self, point: Point) -> list[Point]:
        """The point with values for the free indices: the first two levels and the last, in most combinations."""
        points = [point]
        for index, *ends in self.demands.free:
            lasts: list[tuple[Point, int, int]] = []
            for each in points:
                with suppress(NoSuchCell):
                    low, high = (int(self.evaluator(each, Definitions())(end)) for end in ends)
                    lasts.append((each, low, high))
            levels = ((each, k) for each, low, high in lasts for k in sorted({low, low + 1, high}) if low <= k <= high)
            points = [replace(each, sizes={**each.sizes, index: level}) for each, level in levels]
            if len(points) > _MOST_PLACINGS:
                points = [points[0], *self._random.sample(points[1:], _MOST_PLACINGS)]
        return points

    def _look_up(self, point: Point, variable: Variable) -> int:
        if variable in point.sizes:
            return point.sizes[variable]
        if EQUAL_COUNTS in self.special and self.is_count(variable):
            return self._counts[0]
        if isinstance(variable, tuple):
            base, cell = variable
            if base == CELL_SQUARES and self._look_up(point, (COUNT, cell)) < 2:
                return 0
            if base == OBSERVATION and not 1 <= cell[-1] <= self._look_up(point, (COUNT, cell[:-1])):
                raise NoSuchCell(f"it uses y[{', '.join(map(str, cell))}], which is past its cell's last observation")
            variable = (CELL_MEAN, cell) if base == OCCUPIED_MEAN else variable
        if variable not in point.values:
            point.values[variable] = self._draw(variable)
        return point.values[variable]

    def _draw(self, variable: Variable) -> int:
        if isinstance(variable, tuple) and self.is_count(variable):
            return self._random.choice(self._counts)
        return self._random.randint(2, _LARGEST_VALUE)

    @abstractmethod
    def is_count(self, variable: Variable) -> bool: ...

    @abstractmethod
    def points(self) -> Iterator[Point]:
        """Where every claim is tested. The last is the least special."""

    def further_points(self, could_differ: Callable[[Sizes], bool], lengths: Sequence[Expr]) -> Iterator[Point]:
        """Where a claim that could not be proved is tested as well. Its sums have these numbers of terms."""
        return iter(())

    def smaller_points(self, point: Point) -> Iterator[Point]:
        """Points on the smallest tables, in order, up to this point's."""
        return iter(())

    def lowered_points(self, point: Point, size: Symbol) -> Iterator[Point]:
        """Points that differ from this one in having less of one size, the least first."""
        return iter(())

    @abstractmethod
    def least_counts(self, point: Point) -> dict[Variable, int]:
        """The variables that make up the counts, with the least value of each."""

    @abstractmethod
    def design_at(self, point: Point) -> Design | None:
        """None where the values are not those of a design."""

    @property
    @abstractmethod
    def setting(self) -> Setting: ...

    @property
    @abstractmethod
    def special_cases(self) -> tuple[str, ...]: ...

    @abstractmethod
    def restricted(self, special: Sequence[str]) -> "PointSpace": ...


class DesignSpace(PointSpace):
    def __init__(self, design: Design, replicated: bool, special: Sequence[str] = (), is_line: bool = False) -> None:
        super().__init__(special, replicated and design.is_symbolic, Demands(is_line=is_line))
        self.design = design
        self._cell_counts = [S(count) for count in design.cell_counts.tolist()] if design.is_symbolic else []
        self._symbols = dict.fromkeys(s for count in self._cell_counts for s in sorted(count.free_symbols, key=str))

    def _look_up(self, point: Point, variable: Variable) -> int:
        """A cell with one observation has no sum of squares within it."""
        if count := self._counts_by_squares.get(variable):
            return super()._look_up(point, variable) * (self.evaluator(point, Definitions())(count) != 1)
        return super()._look_up(point, variable)

    @cached_property
    def _counts_by_squares(self) -> dict[Variable, Expr]:
        pairs = zip(self.design.codes.tolist(), self._cell_counts, strict=False)
        return {indexed_symbol(CELL_SQUARES.name, code, self.design.shape): count for code, count in pairs}

    def is_count(self, variable: Variable) -> bool:
        return variable in self._symbols

    def points(self) -> Iterator[Point]:
        return (Point() for _ in range(_POINTS_ON_A_DESIGN))

    def least_counts(self, point: Point) -> dict[Variable, int]:
        bare = set(self._cell_counts)
        return {symbol: int(symbol in bare) for symbol in self._symbols}

    def design_at(self, point: Point) -> Design | None:
        if not self.design.is_symbolic:
            return self.design
        value = self.evaluator(point, Definitions())
        try:
            counts: list[fmpq] = [value(count) for count in self._cell_counts]
        except ZeroDivisionError:
            return None
        if any(count.q != 1 or not 1 <= count < 2**63 for count in counts):
            return None
        whole = np.array([int(count.p) for count in counts])
        return Design.from_cells(self.design.factors, self.design.levels, self.design.codes, whole)

    @cached_property
    def setting(self) -> Setting:
        symbols = tuple(self._symbols)
        if EQUAL_COUNTS in self.special:
            return Setting(symbols[:1], dict.fromkeys(symbols[1:], symbols[0]))
        return Setting(symbols if len(symbols) <= _FEW_SYMBOLS else ())

    @property
    def special_cases(self) -> tuple[str, ...]:
        return (EQUAL_COUNTS,) if len(self._symbols) > 1 and all(count.is_Symbol for count in self._cell_counts) else ()

    def restricted(self, special: Sequence[str]) -> PointSpace:
        return DesignSpace(self.design, self.replicated, special, self.demands.is_line)
