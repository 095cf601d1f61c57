"""A family in the algebra of sums: a range for each factor, and its marginal counts.

The observations within a cell are one more factor, nested in all the others. So n_i·, the number of observations in a
row, and b_i, the number of levels of B in it, are the same kind of thing: the number of occupied classes of some
factors within a class of fewer.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, cmp_to_key, reduce
from itertools import pairwise
from operator import mul

from sympy import Add, Expr, IndexedBase, Integer, S, Symbol

from derive.base.errors import InputError
from derive.base.remedies import SYMBOLIC_DESIGN
from derive.model.family import Family
from derive.model.structure import Axes
from derive.symbolic.facts import Facts
from derive.symbolic.indexed.matrices import ROW, IndexMatrix, indices
from derive.symbolic.indexed.monomials import Array, Index, Range, Ring
from derive.symbolic.indexed.tensors import Tensor, as_tensor
from derive.symbolic.indexed.writing import Writer
from derive.symbolic.nodes import Occupied, Reciprocal

Span = tuple[Expr, Expr]
GRAND: Axes = frozenset()


class Indexing:
    """Each axis is cut into the groups of levels that the empty cells, and any further `spans` on it, treat alike."""

    def __init__(self, family: Family, spans: Iterable[tuple[int, Span]] = ()) -> None:
        self.family = family
        self._fixed = {size: Integer(value) for size, value in family.fixed}
        self.ring = Ring(family.sizes)
        self.facts = Facts([size for size in family.sizes if size not in self._fixed], family.conditions)
        self.replicate = len(family.factors)
        self.cells: Axes = frozenset(range(self.replicate))
        self.observations = self.cells | {self.replicate}
        self._groups: dict[tuple[Span, ...], Range] = {}
        self._counts: dict[tuple[Axes, Axes], Count] = {}
        wanted = [*spans, *((axis, self._span(level)) for cell in family.empty for axis, level in enumerate(cell))]
        # On a diagonal, row i is tied to column i, so the first M rows and columns are cut alike.
        if self.is_diagonal:
            wanted += [(1 - axis, span) for axis, span in wanted if self._lies_in(span, self._span(family.M))]
            wanted += [(1 - axis, (S.One, span[0] - 1)) for axis, span in wanted if self._cuts_diagonal(span)]
        self.ranges = tuple(self._range(x, [span for axis, span in wanted if axis == x]) for x in self.observations)
        self.write = Writer(family.indices, len(self.cells))

    def _span(self, level: int | Symbol) -> Span:
        return (S(level), S(level)) if isinstance(level, int) else (S.One, self.family.M.xreplace(self._fixed))

    def _lies_in(self, inner: Span, outer: Span) -> bool:
        return self.facts.never_negative(inner[0] - outer[0]) and self.facts.never_negative(outer[1] - inner[1])

    def _cuts_diagonal(self, span: Span) -> bool:
        return span[0] != 1 and self._lies_in((S.One, span[0] - 1), self._span(self.family.M))

    def _range(self, axis: int, spans: Sequence[Span]) -> Range:
        family = self.family
        if axis == self.replicate:
            parents, last = self.cells, S.One if family.kind == "square" else family.n
        else:
            parents, last = family.parents[axis], getattr(family.levels(axis), "base", family.letters[axis])
        if isinstance(last, IndexedBase):
            return Range(f"axis {axis}", ((S.One, last),), None, axis, (), tuple(sorted(parents)))
        last = last.xreplace(self._fixed)
        return Range(f"axis {axis}", ((S.One, last),), self.ring.field(last).numerator, axis, self._cut(last, spans))

    def _cut(self, last: Expr, spans: Sequence[Span]) -> tuple[Range, ...]:
        """Runs of levels that lie in the same spans are one group."""
        cuts = {S.Zero, last, *(first - 1 for first, _ in spans), *(end for _, end in spans)}
        ordered = sorted(cuts, key=cmp_to_key(self._order))
        if (ordered[0], ordered[-1]) != (0, last):
            raise InputError(f"A subscript or a sum goes outside the {last} levels of its factor. Check its range.")
        alike: dict[tuple[bool, ...], list[Span]] = {}
        for place, (before, end) in enumerate(pairwise(ordered)):
            inside = tuple(ordered.index(first - 1) <= place < ordered.index(stop) for first, stop in spans)
            alike.setdefault(inside, []).append((before + 1, end))
        return tuple(self._group(tuple(runs)) for runs in alike.values()) if len(alike) > 1 else ()

    def _order(self, one: Expr, other: Expr) -> int:
        for sign in (-1, 1):
            if self.facts.never_negative(sign * (one - other)):
                return sign
        raise InputError(
            f"The table is cut after level {one} and after level {other}, and which comes first depends on the "
            f"sizes. Use {SYMBOLIC_DESIGN}, or narrow the family with `fix`."
        )

    def _group(self, runs: tuple[Span, ...]) -> Range:
        size = self.ring.field(Add(*(last - first + 1 for first, last in runs))).numerator
        return self._groups.setdefault(runs, Range(f"levels {runs}", runs, size))

    def groups_in(self, axis: int, span: Span) -> tuple[Range, ...]:
        """The groups that make up a span at whose ends the axis is cut."""
        whole = self.ranges[axis]
        inside = tuple(group for group in whole.groups if all(self._lies_in(run, span) for run in group.runs))
        return (whole,) if len(inside) == len(whole.groups) else inside

    def axes(self, axes: Iterable[int]) -> tuple[Range, ...]:
        return tuple(self.ranges[axis] for axis in sorted(axes))

    def indices(self, axes: Iterable[int], copy: int = ROW) -> tuple[Index, ...]:
        return indices(self.axes(axes), copy)

    def constant(self, value: object) -> Tensor:
        return Tensor.constant(self.ring, value.xreplace(self._fixed) if isinstance(value, Expr) else value)

    def incidence(self, rows: Axes, columns: Axes) -> IndexMatrix:
        """1 where a class of the rows and one of the columns agree on the factors that they share."""
        return IndexMatrix.agreeing(self.ring, self.axes(rows), self.axes(columns))

    def agreeing(self, axes: Axes, shared: Axes) -> IndexMatrix:
        """ZZ′ among the classes of `axes`, for the classes of the `shared` ones."""
        return IndexMatrix(self.axes(axes), self.axes(axes), self.incidence(shared, shared).entry)

    def count(self, within: Axes = GRAND, of: Axes | None = None) -> Tensor:
        """The number of observations, or of occupied classes `of` some factors, in each class `within` fewer."""
        return Tensor.entry(self.ring, self.count_array(within, self.observations if of is None else of))

    def occupancy(self, axes: Axes) -> Tensor:
        return self.count(axes, of=axes)

    def count_array(self, within: Axes, of: Axes) -> "Count":
        return self._counts.get((within, of)) or self._counts.setdefault((within, of), Count(self, within, of))

    @cached_property
    def empty_blocks(self) -> list[tuple[Range, ...]]:
        """The groups on each crossed axis that empty cells lie in. Where an index runs, it is one index for all."""
        blocks = []
        for cell in self.family.empty:
            groups = [self.groups_in(axis, self._span(level)) for axis, level in enumerate(cell)]
            blocks += [tuple(choices[k % len(choices)] for choices in groups) for k in range(max(map(len, groups)))]
        return blocks

    @cached_property
    def is_diagonal(self) -> bool:
        return any(cell[0] == cell[1] and isinstance(cell[0], Symbol) for cell in self.family.empty)

    @cached_property
    def empty(self) -> Tensor:
        """1 in the listed empty cells."""
        cell = self.indices(self.family.crossed)
        if self.is_diagonal:
            return Tensor.total(self.ring, (Tensor.within(self.ring, block[0], *cell) for block in self.empty_blocks))
        within = ((Tensor.within(self.ring, *pair) for pair in zip(b, cell, strict=True)) for b in self.empty_blocks)
        return Tensor.total(self.ring, (reduce(mul, each) for each in within))

    @cached_property
    def mean(self) -> Array:
        """ȳ, the mean of each occupied cell."""
        return ByClass(self, "ybar", self.cells, self.family.mean)

    @cached_property
    def own_squares(self) -> Array:
        """The sum of squares within each occupied cell."""
        return ByClass(self, "own squares", self.cells, self.family.own_squares)


class ByClass(Array):
    """A value for each occupied class of some factors. In a sum it counts as 0 for an empty one."""

    vanishes = True

    def __init__(self, indexing: Indexing, key: str, axes: Axes, base: IndexedBase | None = None) -> None:
        super().__init__(key, indexing.indices(axes), base)
        self.indexing, self.axes = indexing, axes
        self.meets_empty_cells = bool(indexing.family.empty) and axes >= indexing.family.crossed

    @property
    def occupancy(self) -> Array | None:
        return self.indexing.count_array(self.axes, self.axes) if self.axes else None

    def _is_in_empty_block(self, cell: Sequence[int], ranges: Sequence[Range]) -> bool:
        crossed = cell[: len(self.indexing.family.crossed)]
        return self.meets_empty_cells and tuple(ranges[at] for at in crossed) in self.indexing.empty_blocks

    def is_zero(self, cell: Sequence[int], ranges: Sequence[Range]) -> bool:
        return self._is_in_empty_block(cell, ranges) and not self.apart(cell, ranges)

    def apart(self, cell: Sequence[int], ranges: Sequence[Range]) -> tuple[int, int] | None:
        is_across = self.indexing.is_diagonal and self._is_in_empty_block(cell, ranges) and cell[0] != cell[1]
        return (cell[0], cell[1]) if is_across else None

    def skips_cells(self, power: int) -> bool:
        return self.meets_empty_cells


class Count(ByClass):
    """The number of occupied classes `of` some factors in each class of the `axes`."""

    def __init__(self, indexing: Indexing, axes: Axes, of: Axes) -> None:
        super().__init__(indexing, f"count {len(indexing.observations - of)} {sorted(of)} in {sorted(axes)}", axes)
        self.of, self.is_occupancy = of, of == axes

    def summed(self, place: int) -> Array | None:
        axis = sorted(self.axes)[place]
        has_child = any(axis in self._parents(other) for other in self.axes)
        return None if has_child else self.indexing.count_array(self.axes - {axis}, self.of)

    def _parents(self, axis: int) -> Axes:
        return self.indexing.cells if axis == self.indexing.replicate else self.indexing.family.parents[axis]

    @cached_property
    def _known(self) -> Tensor | None:
        """Its value, where the family's sizes and pattern settle that, or where it is a multiple of another count."""
        indexing, family, axes, of = self.indexing, self.indexing.family, self.axes, self.of
        if not of:
            return indexing.constant(1)
        innermost = max(of)
        if indexing.ranges[innermost].size is None:
            return None
        if of - {innermost} == self._parents(innermost):
            return indexing.count(axes - {innermost}, of - {innermost}).sum(indexing.indices({innermost} - axes))
        if family.kind == "unbalanced" or (family.kind == "square" and family.empty):
            return None
        if family.kind == "square" and len(axes) > 2:
            return None if self.is_occupancy else indexing.occupancy(axes)
        if family.kind == "square":
            return indexing.constant(family.letters[0] ** (2 - len(axes)))
        return (1 - indexing.empty * int(of == family.crossed)).sum(indexing.indices(of - axes))

    def is_known(self, power: int) -> bool:
        return self._known is not None

    def value(self, power: int) -> Tensor:
        return as_tensor(self._known) ** power

    def skips_cells(self, power: int) -> bool:
        return self.meets_empty_cells and power < 0

    def spelling(self) -> Tensor:
        """A sum over the table of counts, or over whether each class is occupied."""
        indexing = self.indexing
        if self.is_occupancy and not self._may_be_empty:
            return indexing.constant(1)
        if self.is_occupancy or self.of == indexing.observations:
            summand = _Summand(self, indexing.cells, None)
        else:
            summand = _Summand(self, self.of, indexing.count_array(self.of, self.of))
        summed = indexing.indices(summand.axes - self.axes)
        return Tensor.entry(indexing.ring, summand).sum(summed)

    @property
    def _may_be_empty(self) -> bool:
        return self.indexing.replicate not in self.axes and self.indexing.family.may_be_empty(self.axes)

    def written(self, entry: Expr, power: int) -> Expr:
        family = self.indexing.family
        if self.is_occupancy:
            is_zero_or_one = family.kind == "square" or (family.is_equal and self.axes == self.indexing.cells)
            return entry if is_zero_or_one else Occupied(entry)
        return Reciprocal(entry) ** -power if power < 0 and self._may_be_empty else entry**power


class _Summand(ByClass):
    """What a marginal count adds up: the table of counts, or an occupancy. The algebra leaves its sums as they are."""

    def __init__(self, total: Count, axes: Axes, occupancy: Count | None) -> None:
        super().__init__(total.indexing, f"term of {total.key}", axes, total.indexing.family.counts)
        self._occupancy = occupancy
        # The N of a two-way table has few blocks, and is written without the counts of its empty cells.
        self._is_by_blocks = not total.axes and len(self.indexing.family.crossed) == 2

    def skips_cells(self, power: int) -> bool:
        return self.meets_empty_cells and self._is_by_blocks

    def spelling(self) -> Tensor | None:
        return self._occupancy.spelling() if self._occupancy else None

    def written(self, entry: Expr, power: int) -> Expr:
        return self._occupancy.written(entry, power) if self._occupancy else entry**power
