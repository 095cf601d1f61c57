"""The designs on which a claim must hold: here, every value of a Design's symbols."""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from flint import fmpq
from sympy import Expr, S, Symbol

from derive.claims.normal import Setting
from derive.claims.points import Point, Value, Variable
from derive.model.design import Design
from derive.symbolic.evaluation import Definitions

Sizes = dict[Symbol, int]

EQUAL_COUNTS = "equal counts"
_LARGEST_VALUE = 10**6
# Counts repeat in a large table, so that the sum of their reciprocals keeps a short denominator.
_DISTINCT_COUNTS = 64
_POINTS_ON_A_DESIGN = 12
_FEW_SYMBOLS = 4


class PointSpace(ABC):
    """`special` names the restrictions, such as equal counts. Points are drawn from a fixed seed."""

    def __init__(self, special: Sequence[str], replicated: bool) -> None:
        """Where the formulas use the residual mean square, a design must be `replicated` to have one."""
        self.special, self.replicated = tuple(special), replicated
        self._random = random.Random(1967)
        self._counts = [self._random.randint(2, _LARGEST_VALUE) for _ in range(_DISTINCT_COUNTS)]

    def evaluator(self, point: Point, definitions: Definitions) -> Value:
        return Value(definitions, lambda variable: self._look_up(point, variable))

    def _look_up(self, point: Point, variable: Variable) -> int:
        if variable in point.sizes:
            return point.sizes[variable]
        if EQUAL_COUNTS in self.special and self.is_count(variable):
            return self._counts[0]
        if variable not in point.values:
            point.values[variable] = self._draw(variable)
        return point.values[variable]

    def _draw(self, variable: Variable) -> int:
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
    def __init__(self, design: Design, replicated: bool, special: Sequence[str] = ()) -> None:
        super().__init__(special, replicated and design.is_symbolic)
        self.design = design
        self._cell_counts = [S(count) for count in design.cell_counts.tolist()] if design.is_symbolic else []
        self._symbols = dict.fromkeys(s for count in self._cell_counts for s in sorted(count.free_symbols, key=str))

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
        return DesignSpace(self.design, self.replicated, special)
