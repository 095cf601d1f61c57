"""The designs of a family whose sizes do not say which cells have data: any unbalanced one, and the Latin squares."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, combinations, count, islice, product

import numpy as np
from sympy import Expr, Integer

from derive.claims.normal import Setting
from derive.claims.points import Point, Variable
from derive.claims.spaces import EQUAL_COUNTS, Demands, PointSpace, Sizes
from derive.claims.tables import COUNT, DATA, OCCUPANCY
from derive.claims.walk import NoSuchCell
from derive.model.design import Design
from derive.model.family import Family
from derive.symbolic.facts import Facts

NO_EMPTY_CELL = "no empty cell"
_SMALL_TABLES, _GROWN_TABLES, _FRAMES_SCANNED, _PATTERNS_SCANNED = 6, 6, 40, 64
# A table is grown in one direction after another while it has fewer cells than this.
_AMPLE_CELLS = 14
_SQUARES = 4

Cell = tuple[int, ...]
Cells = frozenset[Cell]
# The number of levels on a ragged axis, for a cell of the axes before it.
Levels = Callable[[int, Cell], int]


class TableSpace(PointSpace):
    """A point's `cells` are the occupied ones. A nested level that a class lacks is an empty cell, as in padding."""

    is_strict = False
    family: Family

    def __init__(self, family: Family, replicated: bool, special: Sequence[str], demands: Demands) -> None:
        super().__init__(
            special, replicated and family.kind != "square" and family.n not in family.fixed_sizes, demands
        )
        self.family, self._axes = family, range(len(family.factors))
        self._ragged = {family.levels(axis).base: axis for axis in self._axes if family.is_ragged(axis)}
        self._may_have_gaps = family.may_be_empty(frozenset(self._axes)) and family.kind != "square" and not special

    def _look_up(self, point: Point, variable: Variable) -> int:
        if not isinstance(variable, tuple):
            return super()._look_up(point, variable)
        (base, cell), family = variable, self.family
        if base in self._ragged:
            axis = self._ragged[base]
            return max((c[axis] for c in point.cells if self._parents(axis, c) == cell), default=0)
        if base in (COUNT, OCCUPANCY, *DATA):
            sizes = (point.sizes.get(letter, math.inf) for letter in family.letters)
            if not all(1 <= level <= size for level, size in zip(cell, sizes, strict=False)):
                raise NoSuchCell(f"it uses {base.name}[{', '.join(map(str, cell))}], which is outside the table")
            if cell[: len(self._axes)] not in point.cells:
                return 0
            if base == OCCUPANCY or (base == COUNT and family.kind == "square"):
                return 1
            if base == COUNT and family.is_equal:
                return point.sizes[family.n]
        return super()._look_up(point, variable)

    def _parents(self, axis: int, cell: Cell) -> Cell:
        return tuple(cell[parent] for parent in sorted(self.family.parents[axis]))

    def is_count(self, variable: Variable) -> bool:
        return isinstance(variable, tuple) and variable[0] == COUNT

    def _frame(self, sizes: Sizes, levels: Levels) -> list[Cell]:
        """Every cell that the ranges of the indices reach."""
        cells: list[Cell] = [()]
        for axis, letter in enumerate(self.family.letters):
            lasts = (sizes.get(letter) or levels(axis, self._parents(axis, cell)) for cell in cells)
            cells = [(*cell, level + 1) for cell, last in zip(cells, lasts, strict=True) for level in range(last)]
        return cells

    def _is_design(self, sizes: Sizes, cells: Cells) -> bool:
        """Whether each class of a factor's parents has its levels 1, 2, …, and all of them where a size counts them."""
        for axis, letter in enumerate(self.family.letters):
            found = defaultdict(set)
            for cell in cells:
                found[self._parents(axis, cell)].add(cell[axis])
            if any(len(levels) != sizes.get(letter, max(levels)) for levels in found.values()):
                return False
        return bool(cells)

    def _is_example(self, sizes: Sizes, cells: Cells) -> bool:
        """Whether it is a design that `ems` takes, with no two terms that divide the cells alike."""
        terms = self.demands.formula.terms if self.demands.formula else ()
        axes = [self.family.axes_of(term.factors) for term in terms]

        def classes(own: Iterable[int]) -> int:
            return len({tuple(cell[axis] for axis in sorted(own)) for cell in cells})

        pairs = combinations(axes, 2)
        return self._is_design(sizes, cells) and not any(classes(u) == classes(v) == classes(u | v) for u, v in pairs)

    def _drawn(self, sizes: Sizes, most: int, has_gaps: bool) -> Point:
        """With up to `most` levels in each class on the ragged axes."""
        drawn: dict[object, int] = {}

        def levels(axis: int, parents: Cell) -> int:
            alike = axis if EQUAL_COUNTS in self.special else (axis, parents)
            return drawn.setdefault(
                alike, self._random.randint(1, most) if axis in drawn else drawn.setdefault(axis, most)
            )

        cells = frozenset(frame := self._frame(sizes, levels))
        terms = [
            sorted(axes) for t in self.family.terms if self.family.may_be_empty(axes := self.family.axes_of(t.factors))
        ]
        for _ in range(1 + len(frame) // 5 if has_gaps and self._may_have_gaps else 0):
            own, lost = self._random.choice(terms), self._random.choice(frame)
            fewer = frozenset(cell for cell in cells if any(cell[x] != lost[x] for x in own))
            cells = fewer if self._is_design(sizes, fewer) else cells
        return Point(sizes, cells=cells)

    @cached_property
    def _least(self) -> Sizes:
        return next(self.family.valid_sizes())

    @cached_property
    def _free(self) -> list[Expr]:
        return [size for size in self.family.sizes if size not in self.family.fixed_sizes]

    def _grown(self, cells: int) -> Sizes:
        sizes = {size: max(value, 2) if size in self._free else value for size, value in self._least.items()}
        order = self._random.sample(self._free, len(self._free))
        for size in order * 3:
            sizes[size] += math.prod(sizes.values()) * 2 ** len(self._ragged) < cells
        return sizes

    def points(self) -> Iterator[Point]:
        """A slow claim is tested at only the first few, so those are two of the least special, and the smallest."""
        if self.family.kind == "square":
            return islice(self._squares(), _SQUARES)
        most = 3 if len(self._axes) < 4 else 2
        grown = (self._drawn(self._grown(_AMPLE_CELLS), most, place != 1) for place in range(_GROWN_TABLES))
        small = enumerate(islice(self.family.valid_sizes(), _SMALL_TABLES))
        least = (self._drawn(sizes, 1 + (place + 1) % 3, place % 2 == 0) for place, sizes in small)
        return chain(islice(grown, 2), least, grown)

    def further_points(self, could_differ: Callable[[Sizes], bool], lengths: Sequence[Expr]) -> Iterator[Point]:
        if self.family.kind == "square":
            return
        for size, growth in product(self._free, (4, 9, 24)):
            yield self._drawn({**self._grown(0), size: self._least[size] + growth}, 2, True)
        if self._ragged:
            yield self._drawn(self._grown(0), 9 if len(self._ragged) < 3 else 4, True)

    def smaller_points(self, point: Point) -> Iterator[Point]:
        if self.family.kind == "square":
            yield from islice(self._squares(), _SQUARES)
            return
        for sizes, frame in islice(self._frames(), _FRAMES_SCANNED):
            lost = range(len(frame) - 1, -1, -1) if self._may_have_gaps else [0]
            patterns = (frozenset(frame).difference(gaps) for size in lost for gaps in combinations(frame, size))
            if len(frame) > 9:
                patterns = (frozenset(frame).difference(gaps) for gaps in ([], frame[:1]) if len(gaps) in lost)
            for cells in islice((cells for cells in patterns if self._is_example(sizes, cells)), _PATTERNS_SCANNED):
                # Small counts may happen to be special, so those are drawn twice.
                yield from (Point(sizes, cells=cells) for _ in range(1 + self.demands.has_observations))

    def _frames(self) -> Iterator[tuple[Sizes, list[Cell]]]:
        """In order of their numbers of cells. A ragged class has one level, and those that it was given."""
        queue, seen, order = [(0, 0, self._least, tuple[object, ...]())], set(), count(1)
        while queue:
            _, _, sizes, added = heapq.heappop(queue)
            frame = self._frame_with(sizes, added)
            yield sizes, frame
            classes = dict.fromkeys((axis, self._parents(axis, c)) for axis in self._ragged.values() for c in frame)
            larger = [({**sizes, size: sizes[size] + 1}, added) for size in self._free]
            for grown, more in (*larger, *((sizes, (*added, each)) for each in classes)):
                cells = self._frame_with(grown, more)
                if (key := (*grown.values(), *cells)) not in seen:
                    seen.add(key)
                    heapq.heappush(queue, (len(cells) * grown.get(self.family.n, 1), next(order), grown, more))

    def _frame_with(self, sizes: Sizes, added: tuple[object, ...]) -> list[Cell]:
        return self._frame(sizes, lambda axis, parents: 1 + added.count((axis, parents)))

    def _squares(self) -> Iterator[Point]:
        """Alphabet m has r + m·c modulo t in row r and column c. That makes a square where t has no small factor."""
        alphabets = len(self._axes) - 2
        for sizes in islice(self.family.valid_sizes(), 30):
            (side,) = sizes.values()
            if math.gcd(side, math.factorial(alphabets)) == 1:
                plots = [
                    (r, c, *((r + m * c) % side for m in range(1, alphabets + 1))) for r, c in np.ndindex(side, side)
                ]
                if (names := self._labels(plots, [{} for _ in self._axes], self.family.empty)) is not None:
                    for labels in names:
                        spare = (level for level in range(1, side + 1) if level not in set(labels.values()))
                        labels |= dict(zip([k for k in range(side) if k not in labels], list(spare), strict=True))
                    cells = frozenset(tuple(labels[k] for labels, k in zip(names, plot, strict=True)) for plot in plots)
                    yield Point(sizes, cells=cells.difference(self.family.empty))

    def _labels(
        self, plots: list[Cell], names: list[dict[int, int]], lost: Sequence[Cell]
    ) -> list[dict[int, int]] | None:
        """Labels for some levels of each factor, under which the square has the lost plots."""
        if not lost:
            return names
        for plot in plots:
            more = [{level: label, **labels} for labels, level, label in zip(names, plot, lost[0], strict=True)]
            fits = all(len(set(each.values())) == len(each) for each in more)
            if fits and lost[0] == tuple(map(dict.get, more, plot)) and (found := self._labels(plots, more, lost[1:])):
                return found
        return None

    def least_counts(self, point: Point) -> dict[Variable, int]:
        has_counts = not self.family.is_equal and self.family.kind != "square"
        return {(COUNT, cell): 1 for cell in sorted(point.cells) if has_counts}

    def design_at(self, point: Point) -> Design:
        counts = np.zeros(np.max(list(point.cells), axis=0), np.int64)
        for cell in point.cells:
            counts[tuple(level - 1 for level in cell)] = self._look_up(point, (COUNT, cell))
        is_hierarchy = self._ragged and self.family.is_hierarchy
        return (Design.nested if is_hierarchy else Design)(counts.tolist(), self.family.factors)

    @cached_property
    def setting(self) -> Setting:
        given = {size: Integer(value) for size, value in self.family.fixed}
        return Setting(tuple(self._free), given, self.demands.free[::-1], Facts(self._free, self.family.conditions))

    @property
    def special_cases(self) -> tuple[str, ...]:
        has_counts = not self.family.is_equal and self.family.kind != "square"
        return (*[EQUAL_COUNTS] * has_counts, *[NO_EMPTY_CELL] * self._may_have_gaps)

    def restricted(self, special: Sequence[str]) -> PointSpace:
        return TableSpace(self.family, self.replicated, special, self.demands)
