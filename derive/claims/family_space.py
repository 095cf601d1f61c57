"""The designs on which a claim about a Family must hold: all its sizes, with any counts."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray
from sympy import Dummy, Expr, Integer, S, Symbol

from derive.base.errors import cell_text
from derive.claims.normal import Setting
from derive.claims.points import Point, Variable
from derive.claims.spaces import EQUAL_COUNTS, Demands, PointSpace, Sizes
from derive.claims.table_space import TableSpace
from derive.claims.tables import CELL_MEAN, COUNT, DATA, LOST, OBSERVATION, OCCUPANCY
from derive.claims.walk import NoSuchCell
from derive.model.design import Design
from derive.model.family import Family
from derive.model.members import occupied_cells
from derive.symbolic.evaluation import Definitions
from derive.symbolic.facts import Facts
from derive.symbolic.walk import nodes

_SMALL_DESIGNS, _SCANNED_DESIGNS = 10, 300
_STEPS_TO_LARGER_DESIGNS = (6, 10, 15)
_MOST_GROWTH = 600
_MOST_CLASSES = 5
_LOPSIDED_DESIGNS, _LEAST_REACH, _MOST_REACH = 500, 100, 10_000


class FamilySpace(PointSpace):
    family: Family

    def __init__(
        self, family: Family, cell: Sequence[Symbol | int], replicated: bool, special: Sequence[str], demands: Demands
    ) -> None:
        """`cell` is the empty cell that the entry fills, if any. Its index, or its level, is at most M."""
        super().__init__(special, replicated and family.n not in family.fixed_sizes, demands)
        self._classes = family.levels(-1).base if family.is_ragged(-1) else None
        self.family, self._cell = family, tuple(cell)
        self._free = tuple(dict.fromkeys(index for index in cell if isinstance(index, Symbol) and index != family.M))
        self._given: dict[Symbol, Expr] = {size: Integer(value) for size, value in family.fixed_sizes.items()}
        if "M = 1" in special:
            self._given[family.M] = S.One
        if "a = b" in special:
            kept, tied = sorted(family.shape[:2], key=lambda size: size not in self._given)
            self._given[tied] = self._given.get(kept, kept)
        self._empty: dict[tuple[int, ...], frozenset[tuple[int, ...]]] = {}

    def _look_up(self, point: Point, variable: Variable) -> int:
        if not isinstance(variable, tuple):
            return super()._look_up(point, variable)
        base, cell = variable
        family = self.family
        if base == LOST:
            if cell not in self._empty_at(point.sizes):
                raise NoSuchCell(f"it uses the missing value of cell {cell_text(cell)}, which is not empty")
            return 1
        if base in (COUNT, OCCUPANCY, *DATA) or base == self._classes:
            crossed, shape = len(family.crossed), [point.sizes[size] for size in family.shape]
            if len(shape) < min(len(cell), len(family.factors)):
                shape.append(self._look_up(point, (self._classes, cell[:crossed])))
            if not all(1 <= level <= size for level, size in zip(cell, shape, strict=False)):
                raise NoSuchCell(f"it uses {base.name}[{', '.join(map(str, cell))}], which is outside the table")
            if cell[:crossed] in self._empty_at(point.sizes):
                if base in (CELL_MEAN, OBSERVATION):
                    raise NoSuchCell(f"it uses the mean of cell {cell_text(cell)}, which is empty")
                return 0
            if base == OCCUPANCY or (base == COUNT and family.is_equal):
                return 1 if base == OCCUPANCY else point.sizes[family.n]
        return super()._look_up(point, variable)

    def _empty_at(self, sizes: Mapping[Symbol, int]) -> frozenset[tuple[int, ...]]:
        key = tuple(sizes.values())
        if key not in self._empty:
            self._empty[key] = frozenset(self.family.empty_at(sizes))
        return self._empty[key]

    def _draw(self, variable: Variable) -> int:
        is_of_classes = isinstance(variable, tuple) and variable[0] == self._classes
        return self._random.randint(1, _MOST_CLASSES) if is_of_classes else super()._draw(variable)

    def is_count(self, variable: Variable) -> bool:
        return _stem(variable) == "n"

    def _tied(self, sizes: Sizes) -> Sizes:
        return {size: int(self._given.get(size, size).xreplace(sizes)) for size in self.family.sizes}

    def _admits(self, sizes: Sizes) -> bool:
        cell = tuple(sizes.get(level, level) for level in self._cell)
        is_empty = self._free or not cell or cell in self._empty_at(sizes)
        is_replicated = not self.replicated or sizes.get(self.family.n, 2) > 1
        return bool(is_empty and is_replicated and self.family.holds(sizes))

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
        levels = {1, 2, 3, count // 2, count - 1, count}
        return (Point({**sizes, self._free[0]: level}) for level in sorted(levels) if 1 <= level <= count)

    def points(self) -> Iterator[Point]:
        if self._smallest:
            walk = list(islice(self._growing(), max(_STEPS_TO_LARGER_DESIGNS)))
            larger = [sizes for step, sizes in enumerate(walk, 1) if step in _STEPS_TO_LARGER_DESIGNS]
            for sizes in (*self._smallest, *larger):
                yield from self._points_at(sizes)

    def further_points(self, could_differ: Callable[[Sizes], bool], lengths: Sequence[Expr]) -> Iterator[Point]:
        larger = islice(filter(could_differ, self._growing()), 6, 18, 2)
        for sizes in chain(larger, self._lopsided(could_differ, lengths)):
            yield from self._points_at(sizes)

    def _lopsided(self, could_differ: Callable[[Sizes], bool], lengths: Sequence[Expr]) -> Iterator[Sizes]:
        """For each range, a design on which it has several terms, and one on which it runs backwards.

        The walk grows all the sizes together, so it would never give i = b + 5..a a term.
        """
        least = self._smallest[0]
        # Each size is also made large for its own sake.
        lengths = [*lengths, *(size - least[size] - _SMALL_DESIGNS for size in self.setting.scalars)]
        furthest = max((abs(int(part)) for part in nodes(*lengths) if part.is_Rational), default=0)
        reach = min(max(_LEAST_REACH, 10 * furthest), _MOST_REACH)
        drawn = (
            {size: value + int(reach ** self._random.random()) - 1 for size, value in least.items()}
            for _ in range(_LOPSIDED_DESIGNS)
        )
        wanted = {(place, sign) for place in range(len(lengths)) for sign in (-1, 1)}
        for sizes in sorted(map(self._tied, drawn), key=self._weight):
            value = self.evaluator(Point(dict.fromkeys(self._free, 1) | sizes), Definitions())
            with suppress(ZeroDivisionError):
                met = {(place, sign) for place, sign in wanted if sign * value(lengths[place]) > 1}
                if met and self._admits(sizes) and could_differ(sizes):
                    wanted -= met
                    yield sizes

    def smaller_points(self, point: Point) -> Iterator[Point]:
        for sizes in islice(self.family.valid_sizes(), _SCANNED_DESIGNS):
            if self._weight(sizes) > self._weight(point.sizes):
                return
            if self._admits(sizes):
                yield from self._points_at(sizes)

    def _weight(self, sizes: Mapping[Symbol, int]) -> int:
        return math.prod(sizes[size] for size in self.family.sizes if size != self.family.M)

    def lowered_points(self, point: Point, size: Symbol) -> Iterator[Point]:
        for value in range(1, point.sizes[size] if size in self.family.sizes else 0):
            if self._admits(sizes := {**self._tied(dict(point.sizes)), size: value}):
                yield from self._points_at(sizes)

    def least_counts(self, point: Point) -> dict[Variable, int]:
        """Those that the point holds, and one more, in case a replicate is needed. Every other count is 1."""
        family = self.family
        if family.is_equal:
            return {}
        last = tuple((np.argwhere(occupied_cells(family, point.sizes))[-1] + 1).tolist())
        held = (each for each in point.values if isinstance(each, tuple) and each[0] in (COUNT, self._classes))
        cells = sorted({last, *(cell[: len(last)] for _, cell in held)})
        if not family.has_classes:
            return {(family.n, cell): 1 for cell in cells}
        first, *further = ([(family.n, (*cell, k + 1)) for cell in cells] for k in range(_MOST_CLASSES))
        return dict.fromkeys(chain(first, [(self._classes, cell) for cell in cells], *further), 1)

    def design_at(self, point: Point) -> Design:
        family = self.family
        counts = occupied_cells(family, point.sizes).astype(np.int64)
        if family.is_equal:
            return Design(counts * point.sizes[family.n], family.factors)
        if family.has_classes:
            classes = counts * self._table(point, family.letters[-1].name, counts.shape)
            counts = (np.arange(classes.max()) < classes[..., None]).astype(np.int64)
        return Design(counts * self._table(point, "n", counts.shape), family.factors)

    def _table(self, point: Point, stem: str, shape: tuple[int, ...]) -> NDArray[np.int64]:
        table = np.ones(shape, np.int64)
        for variable, value in point.values.items():
            if _stem(variable) == stem and all(level <= size for level, size in zip(variable[1], shape, strict=True)):
                table[tuple(level - 1 for level in variable[1])] = value
        return table

    @cached_property
    def setting(self) -> Setting:
        family, given = self.family, self._given
        count = family.M.xreplace(given)
        reached = [count >= level for level in self._cell if count.is_Symbol and not isinstance(level, Symbol)]
        conditions = [*(condition.xreplace(given) for condition in family.conditions), *reached]
        scalars = tuple(size for size in family.sizes if size not in given)
        facts = Facts(scalars, conditions, family.empty, count)
        free = (*self.demands.free[::-1], *((index, S.One, count) for index in self._free))
        return Setting(scalars, given, free, facts, Dummy("n") if EQUAL_COUNTS in self.special else None)

    @property
    def special_cases(self) -> tuple[str, ...]:
        family = self.family
        applies = {
            "a = b": [size.name for size in family.shape[:2]] == ["a", "b"] and {*family.shape[:2]} - {*self._given},
            EQUAL_COUNTS: not family.is_equal,
            "M = 1": family.M.is_Symbol and family.M not in self._given,
        }
        return tuple(name for name in applies if applies[name])

    def restricted(self, special: Sequence[str]) -> PointSpace:
        return FamilySpace(self.family, self._cell, self.replicated, special, self.demands)


def family_space(family: Family, cell: Sequence[Symbol | int], replicated: bool, demands: Demands) -> PointSpace:
    if family.kind in ("unbalanced", "square"):
        return TableSpace(family, replicated, (), demands)
    return FamilySpace(family, cell, replicated, (), demands)


@lru_cache(maxsize=32)
def _first_sizes(family: Family) -> tuple[Sizes, ...]:
    return tuple(islice(family.valid_sizes(), 3 * _SMALL_DESIGNS))


def _stem(variable: Variable) -> str | None:
    return variable[0].name if isinstance(variable, tuple) else None
