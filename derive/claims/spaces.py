"""The designs on which a claim must hold: every value of a Design's symbols, or every member of a Family."""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import numpy as np
from flint import fmpq
from sympy import Dummy, Expr, Integer, S, Symbol

from derive.claims.facts import Facts
from derive.claims.names import OCCUPIED_MEAN
from derive.claims.normal import Setting
from derive.claims.points import NoSuchCell, Point, Value, Variable
from derive.claims.walk import Definitions
from derive.design import Design
from derive.errors import cell_text

Sizes = dict[Symbol, int]

EQUAL_COUNTS = "equal counts"
_LARGEST_VALUE = 10**6
# Counts repeat in a large table, so that the sum of their reciprocals keeps a short denominator.
_DISTINCT_COUNTS = 64
_POINTS_ON_A_DESIGN = 12
_SMALL_DESIGNS, _SCANNED_DESIGNS = 10, 300
_STEPS_TO_LARGER_DESIGNS = (6, 10, 15)
_MOST_GROWTH = 600
_FEW_SYMBOLS = 4


class Space(ABC):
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

    def further_points(self, is_telling: Callable[[Sizes], bool]) -> Iterator[Point]:
        """Where a claim that could not be proved is tested as well."""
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
    def restricted(self, special: Sequence[str]) -> "Space": ...


class DesignSpace(Space):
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
        return Design._from_cells(self.design.factors, self.design.levels, self.design.codes, whole)

    @cached_property
    def setting(self) -> Setting:
        symbols = tuple(self._symbols)
        if EQUAL_COUNTS in self.special:
            return Setting(symbols[:1], dict.fromkeys(symbols[1:], symbols[0]))
        return Setting(symbols if len(symbols) <= _FEW_SYMBOLS else ())

    @property
    def special_cases(self) -> tuple[str, ...]:
        return (EQUAL_COUNTS,) if len(self._symbols) > 1 and all(count.is_Symbol for count in self._cell_counts) else ()

    def restricted(self, special: Sequence[str]) -> Space:
        return DesignSpace(self.design, self.replicated, special)


class FamilySpace(Space):
    def __init__(self, family: Any, cell: Sequence[Any], replicated: bool, special: Sequence[str] = ()) -> None:
        """`cell` is the empty cell that the entry fills, if any. Its index, or its level, is at most M."""
        super().__init__(special, replicated and family.n not in family._fixed)
        self.family, self._cell = family, tuple(cell)
        self._free = tuple(dict.fromkeys(index for index in cell if isinstance(index, Symbol)))
        self._given: dict[Symbol, Expr] = {size: Integer(value) for size, value in family._fixed.items()}
        if "M = 1" in special:
            self._given[family.M] = S.One
        if "a = b" in special:
            kept, tied = sorted(family.shape[:2], key=lambda size: size not in self._given)
            self._given[tied] = self._given.get(kept, kept)
        self._empty: dict[tuple[int, ...], frozenset[tuple[int, int]]] = {}

    def _look_up(self, point: Point, variable: Variable) -> int:
        if not isinstance(variable, tuple):
            return super()._look_up(point, variable)
        base, cell = variable
        if base.name in ("n", "s", "ybar") or base == OCCUPIED_MEAN:
            shape = [point.sizes[size] for size in self.family.shape]
            if len(cell) > len(shape):
                shape.append(self._look_up(point, (self.family.s, cell[:2])))
            if not all(1 <= level <= size for level, size in zip(cell, shape, strict=False)):
                raise NoSuchCell(f"it uses {base.name}[{', '.join(map(str, cell))}], which is outside the table")
            if cell[:2] in self._empty_at(point.sizes):
                if base.name == "ybar":
                    raise NoSuchCell(f"it uses the mean of cell {cell_text(cell)}, which is empty")
                return 0
        return super()._look_up(point, (self.family.mean if base == OCCUPIED_MEAN else base, cell))

    def _empty_at(self, sizes: Mapping[Symbol, int]) -> frozenset[tuple[int, int]]:
        key = tuple(sizes.values())
        if key not in self._empty:
            self._empty[key] = frozenset(self.family._empty_at(sizes))
        return self._empty[key]

    def _draw(self, variable: Variable) -> int:
        if self.is_count(variable):
            return self._random.choice(self._counts)
        return self._random.randint(1, 3) if _stem(variable) == "s" else super()._draw(variable)

    def is_count(self, variable: Variable) -> bool:
        return _stem(variable) == "n"

    def _tied(self, sizes: Sizes) -> Sizes:
        return {size: int(self._given.get(size, size).xreplace(sizes)) for size in self.family._sizes}

    def _admits(self, sizes: Sizes) -> bool:
        is_empty = self._free or not self._cell or self._cell in self._empty_at(sizes)
        is_replicated = not self.replicated or sizes.get(self.family.n, 2) > 1
        return bool(is_empty and is_replicated and self.family._holds(sizes))

    @cached_property
    def _smallest(self) -> list[Sizes]:
        general = _first_sizes(self.family)
        tied = {tuple(sizes.values()): sizes for sizes in map(self._tied, general)}
        found = list(islice(filter(self._admits, tied.values()), _SMALL_DESIGNS))
        # A cell such as (1, 40), or a = b with a listed cell far from the diagonal, is beyond the first few tables.
        reach = max(*general[0].values(), *(level for level in self._cell if not isinstance(level, Symbol)), 1)
        far = self._tied({size: reach + 2 * (size != self.family.M) for size in general[0]})
        return found or ([far] if self._admits(far) else [])

    def _growing(self) -> Iterator[Sizes]:
        """A random walk through ever larger designs."""
        sizes = self._smallest[0]
        free = [size for size in sizes if size not in self._given]
        for _ in range(_MOST_GROWTH if free else 0):
            size = self._random.choice(free)
            if self._admits(grown := self._tied({**sizes, size: sizes[size] + 1})):
                yield (sizes := grown)

    def _points_at(self, sizes: Sizes) -> Iterator[Point]:
        if not self._free:
            return iter([Point(sizes)])
        count = sizes[self.family.M]
        return (Point({**sizes, self._free[0]: level}) for level in sorted({1, min(2, count), count}))

    def points(self) -> Iterator[Point]:
        if self._smallest:
            walk = list(islice(self._growing(), max(_STEPS_TO_LARGER_DESIGNS)))
            larger = [sizes for step, sizes in enumerate(walk, 1) if step in _STEPS_TO_LARGER_DESIGNS]
            for sizes in (*self._smallest, *larger):
                yield from self._points_at(sizes)

    def further_points(self, is_telling: Callable[[Sizes], bool]) -> Iterator[Point]:
        for sizes in islice(filter(is_telling, self._growing()), 0, 12, 2):
            yield from self._points_at(sizes)

    def smaller_points(self, point: Point) -> Iterator[Point]:
        for sizes in islice(self.family._valid_sizes(), _SCANNED_DESIGNS):
            if self._weight(sizes) > self._weight(point.sizes):
                return
            if self._admits(sizes):
                yield from self._points_at(sizes)

    def _weight(self, sizes: Mapping[Symbol, int]) -> int:
        return math.prod(sizes[size] for size in self.family._sizes if size != self.family.M)

    def lowered_points(self, point: Point, size: Symbol) -> Iterator[Point]:
        for value in range(1, point.sizes[size] if size in self.family._sizes else 0):
            if self._admits(sizes := {**self._tied(dict(point.sizes)), size: value}):
                yield from self._points_at(sizes)

    def _cells(self, point: Point) -> list[tuple[int, ...]]:
        cells = [tuple(cell) for cell in (np.argwhere(self.family._occupied(point.sizes)) + 1).tolist()]
        if not self.family._has_classes or self.family._equal:
            return cells
        return [(*cell, k + 1) for cell in cells for k in range(self._look_up(point, (self.family.s, cell)))]

    def least_counts(self, point: Point) -> dict[Variable, int]:
        if self.family._equal:
            return {}
        cells = self._cells(point)
        classes = {(self.family.s, cell[:2]): 1 for cell in cells if self.family._has_classes}
        return classes | {(self.family.n, cell): 1 for cell in cells}

    def design_at(self, point: Point) -> Design:
        cells = self._cells(point)
        counts = np.zeros(np.max(cells, axis=0), np.int64)
        for cell in cells:
            count = self._look_up(point, self.family.n if self.family._equal else (self.family.n, cell))
            counts[tuple(level - 1 for level in cell)] = count
        return Design(counts, self.family.factors)

    @cached_property
    def setting(self) -> Setting:
        family, given = self.family, self._given
        count = family.M.xreplace(given)
        reached = [count >= level for level in self._cell if count.is_Symbol and not isinstance(level, Symbol)]
        conditions = [*(condition.xreplace(given) for condition in family.conditions), *reached]
        scalars = tuple(size for size in family._sizes if size not in given)
        facts = Facts(scalars, conditions, family.empty, count)
        free = tuple((index, S.One, count) for index in self._free)
        return Setting(scalars, given, free, facts, Dummy("n") if EQUAL_COUNTS in self.special else None)

    @property
    def special_cases(self) -> tuple[str, ...]:
        family = self.family
        applies = {
            "a = b": [size.name for size in family.shape[:2]] == ["a", "b"] and {*family.shape[:2]} - {*self._given},
            EQUAL_COUNTS: not family._equal,
            "M = 1": family.M.is_Symbol and family.M not in self._given,
        }
        return tuple(name for name in applies if applies[name])

    def restricted(self, special: Sequence[str]) -> Space:
        return FamilySpace(self.family, self._cell, self.replicated, special)


@lru_cache(maxsize=32)
def _first_sizes(family: Any) -> tuple[Sizes, ...]:
    return tuple(islice(family._valid_sizes(), 3 * _SMALL_DESIGNS))


def _stem(variable: Variable) -> str | None:
    return variable[0].name if isinstance(variable, tuple) else None
