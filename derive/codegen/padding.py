"""A family's formulas on an array of counts that is padded with zeros: its sizes, its levels and what it must satisfy.

All of it is written as sums over the whole array, so that every language gets it from the program.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations

from sympy import Add, Dummy, Eq, Expr, Function, Indexed, IndexedBase, KroneckerDelta, Lt, Mul, Rel, S, Sum, Symbol

from derive.evaluate.arguments import CELL_DATA, Argument, Slots, axes_of, length_names
from derive.model.family import Family
from derive.model.structure import REPLICATES, condition_text
from derive.symbolic.nodes import Occupied

# A subscript for each of some axes.
Place = Mapping[int, Expr]
Requirement = tuple[Rel, str]


class Where(Function):
    """Its second argument where the first is not zero, and otherwise zero."""


def needs_counts(family: Family, argument: Argument) -> bool:
    """Whether it takes the counts to say what is in this table, or which of its entries stand for nothing."""
    if not argument.axes or argument.name not in (*CELL_DATA, "effects"):
        return bool(argument.axes)
    axes = frozenset(axes_of(family, argument))
    is_open = family.kind == "unbalanced" and not family.is_equal
    return is_open or any(map(family.is_ragged, axes)) or family.may_be_empty(axes)


class Padding:
    """`slots` are those of the arrays as they are given, and of their `lengths`. `sizes` are the family's in them."""

    def __init__(self, family: Family, known: Slots, is_centred: bool) -> None:
        self.family, self._axes = family, range(len(family.factors))
        self.lengths = [
            Dummy(name) if family.is_padded(axis) else Symbol(name) for axis, name in enumerate(length_names(family))
        ]
        self._indices = [Dummy("index") for _ in self._axes]
        self._levels = {family.levels(x).base: x for x in self._axes if family.is_ragged(x)}
        self._tables = {base: axes_of(family, argument) for base, (argument, _) in known.items() if argument.axes}
        self._tables |= {base: sorted(family.parents[axis]) for base, axis in self._levels.items()}
        self._given = {base: IndexedBase(Dummy("given")) for base in self._tables if base not in self._levels}
        self.slots: Slots = {given: known[base] for base, given in self._given.items()}
        self.slots |= {length: (Argument(length.name), ()) for length in self.lengths}
        self._margins: dict[tuple[tuple[int, Expr], ...], Expr] = {}
        self.sizes = dict(self._sizes())
        cell = self._place(self._axes)
        total = self._total(Where(self.count(cell), self._given[family.mean][tuple(cell.values())]), cell)
        self._centre = total / self._classes(self._axes) if is_centred else S.Zero

    def _place(self, axes: Iterable[int]) -> dict[int, Expr]:
        return {axis: self._indices[axis] for axis in sorted(axes)}

    def _total(self, term: Expr, axes: Iterable[int]) -> Expr:
        limits = [(self._indices[axis], 1, self.lengths[axis]) for axis in sorted(axes, reverse=True)]
        return Sum(term, *limits) if limits else term

    def count(self, place: Place) -> Expr:
        """The number of observations in a class, which is zero in the padding."""
        key = tuple(place.items())
        if key not in self._margins:
            count = self._given[self.family.counts][tuple(place.get(x, self._indices[x]) for x in self._axes)]
            self._margins[key] = self._total(count, set(self._axes) - set(place))
        return self._margins[key]

    def _classes(self, axes: Iterable[int]) -> Expr:
        """The number of classes of these factors that have data."""
        place = self._place(axes)
        return self._total(Occupied(self.count(place)), place) if place else S.One

    def _levels_in(self, parents: Place, axis: int) -> Expr:
        return self._total(Occupied(self.count({**parents, axis: self._indices[axis]})), [axis])

    def _sizes(self) -> Iterator[tuple[Symbol, Expr]]:
        family = self.family
        for axis, parents in enumerate(family.parents):
            if family.is_padded(axis) and not family.is_ragged(axis):
                yield family.letters[axis], self._classes({*parents, axis}) / self._classes(parents)
        if family.M.is_Symbol:
            yield family.M, self._empty_cells
        if family.is_equal:
            yield REPLICATES, self.count({}) / self._classes(self._axes)

    @property
    def _empty_cells(self) -> Expr:
        return math.prod(self.lengths[axis] for axis in self.family.crossed) - self._classes(self.family.crossed)

    def meaning(self, entry: Indexed) -> Expr | None:
        """One of the formulas' own tables, in the given ones. A mean or an effect is 0 for a class with no data."""
        if entry.base not in self._tables:
            return None
        place = dict(zip(self._tables[entry.base], entry.indices, strict=True))
        if entry.base in self._levels:
            return self._levels_in(place, self._levels[entry.base])
        given = self._given[entry.base][entry.indices]
        if entry.base == self.family.counts:
            return Occupied(given) if self.family.is_equal else given
        return Where(self.count(place), given - self._centre if entry.base == self.family.mean else given)

    def levels(self, index: Symbol, first: Expr, last: Expr) -> Place | None:
        """Where an index runs over all the levels on a padded axis, its class. That axis comes last."""
        family = self.family
        if first == 1 and isinstance(last, Indexed) and last.base in self._levels:
            return {**dict(zip(self._tables[last.base], last.indices, strict=True)), self._levels[last.base]: index}
        whole = (axis for axis in family.crossed if family.is_padded(axis) and family.letters[axis] == last)
        return next(({axis: index} for axis in whole if first == 1), None)

    def vanishes(self, factor: Expr, place: Place) -> bool:
        """Whether a factor that divides by nothing is zero where that class has no data."""
        if isinstance(factor, Indexed):
            own = dict(zip(self._tables.get(factor.base, ()), factor.indices, strict=False))
            return place.items() <= own.items()
        if isinstance(factor, Sum):
            return not set(factor.variables) & set(place.values()) and self.vanishes(factor.function, place)
        if factor.is_Add or factor.is_Mul:
            return (all if factor.is_Add else any)(self.vanishes(part, place) for part in factor.args)
        return (factor.is_Pow or isinstance(factor, Occupied)) and self.vanishes(factor.args[0], place)

    def requirements(self) -> Iterator[Requirement]:
        """The sizes come first, since they keep the later ones inside the table."""
        family = self.family
        for condition in (*family.general_conditions, *(Eq(size, value) for size, value in family.fixed)):
            yield (
                condition,
                f"{condition.lhs} = {condition.rhs}" if condition.is_Equality else condition_text(condition),
            )
        gaps = self._square() if family.kind == "square" else self._pattern() if family.kind != "unbalanced" else ()
        yield from ((_is_zero(gap), f"the table is {family.description}") for gap in gaps)
        yield from ((_is_zero(gap), "the counts are equal") for gap in (self._spreads() if family.is_equal else ()))
        yield from ((_is_zero(gap), text) for text, gap in family.assumptions)

    def _pattern(self) -> Iterator[Expr]:
        yield self._empty_cells - self.family.M
        for cell in self.family.empty:
            count = self.count(dict(enumerate(map(S, cell))))
            running = {level for level in cell if isinstance(level, Symbol)}
            yield Sum(count, (*running, 1, self.family.M)) if running else count

    def _square(self) -> Iterator[Expr]:
        """With the lost plots put back, each pair of levels of two factors meets once."""
        lost = self.family.empty
        yield Add(*(self.count(dict(enumerate(map(S, plot)))) for plot in lost))
        for pair in combinations(self._axes, 2):
            back = (Mul(*(KroneckerDelta(self._indices[axis], plot[axis]) for axis in pair)) for plot in lost)
            yield self._total((self.count(self._place(pair)) + Add(*back) - 1) ** 2, pair)

    def _spreads(self) -> Iterator[Expr]:
        def spread(number: Expr, mean: Expr, axes: Iterable[int]) -> Expr:
            return self._total(Occupied(number) * (number - mean) ** 2, axes)

        yield spread(self.count(self._place(self._axes)), REPLICATES, self._axes)
        for axis, parents in enumerate(self.family.parents):
            if parents:
                yield spread(self._levels_in(self._place(parents), axis), self.family.letters[axis], parents)

    def packed(self, axes: Iterable[int]) -> Iterator[Requirement]:
        """Formulas that number the levels need the padding last. The places of L levels then add to L(L + 1)/2."""
        for axis in filter(self.family.is_padded, axes):
            parents, index = self._place(self.family.parents[axis]), self._indices[axis]
            levels = self._levels_in(parents, axis)
            places = self._total(index * Occupied(self.count({**parents, axis: index})), [axis])
            gap = self._total(2 * places - levels * (levels + 1), parents)
            yield (
                _is_zero(gap),
                f"the levels of {self.family.factors[axis]} come first, and the zeros that pad them last",
            )


def _is_zero(gap: Expr) -> Rel:
    """Each gap is at least 1/2 where it is not zero, so anything much smaller is rounding."""
    return Lt(gap**2, S.One / 16, evaluate=False)
