"""A family's structure: its factors, how they are nested, which cells have data, and what its sizes are called."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from sympy import Expr, Ge, Gt, IndexedBase, Integer, Rel, Symbol, false, true

from derive.base.errors import listing
from derive.model.patterns import EmptyCell, M, Pattern
from derive.model.terms import Term

REPLICATES = Symbol("n")
_INDEX_LETTERS = "ijklmxzpquvhgfedc"

Axes = frozenset[int]
Sizes = Mapping[Symbol, int]


class Assumption(NamedTuple):
    """Something that formulas take a table to be, such as connected. `gap` is 0 exactly where it is."""

    text: str
    gap: Expr


@dataclass(frozen=True, repr=False)
class Structure:
    """A factor's place among the `factors` is its axis. `letters` name their numbers of levels.

    | kind | the cells with data |
    | --- | --- |
    | crossed | all but those of the `pattern`. A last factor may be classes within the cells |
    | balanced | the same, with equal counts from the start |
    | unbalanced | any, so long as every level has some |
    | square | t² of them, one for each pair of levels of any two factors, less those of the `pattern` |
    """

    kind: Literal["crossed", "balanced", "unbalanced", "square"]
    factors: tuple[str, ...]
    letters: tuple[Symbol, ...]
    # For each axis, all those that it is nested in. They come before it.
    parents: tuple[Axes, ...]
    pattern: Pattern
    # The terms of the model that is taken where none is given, unless that is the full factorial.
    terms: tuple[Term, ...] = ()
    is_equal: bool = False
    fixed: tuple[tuple[Symbol, int], ...] = ()
    # Whether the sizes that leave the interaction no df belong to it. They can be filled, but not analysed.
    is_saturated: bool = False
    assumptions: tuple[Assumption, ...] = ()

    def axes_of(self, factors: Iterable[str]) -> Axes:
        return frozenset(map(self.factors.index, factors))

    @cached_property
    def crossed(self) -> Axes:
        """The axes that are nested in no other."""
        return frozenset(axis for axis, parents in enumerate(self.parents) if not parents)

    def is_ragged(self, axis: int) -> bool:
        """Whether its number of levels differs from one parent to another, as b[i] does."""
        return bool(self.parents[axis]) and not self.is_equal

    def is_padded(self, axis: int) -> bool:
        """Whether a table may have places on this axis that are all zeros, and so are no levels."""
        return self.kind == "unbalanced" or bool(self.parents[axis])

    @property
    def is_hierarchy(self) -> bool:
        """Whether there are several factors, each nested in all those before it."""
        return len(self.factors) > 1 and all(len(above) == axis for axis, above in enumerate(self.parents))

    @property
    def has_classes(self) -> bool:
        return self.kind == "crossed" and bool(self.parents[-1])

    @property
    def names_occupied_cells(self) -> bool:
        """Whether s is the number of occupied cells: where that is unknown, and no factor has the letter."""
        return self.kind == "unbalanced" and Symbol("s") not in self.letters

    def may_be_empty(self, axes: Axes) -> bool:
        """Whether a class of these factors may have no data, though its nested levels are in their ranges."""
        if self.kind == "square":
            return len(axes) > 2 or bool(self.empty and len(axes) == 2)
        innermost = max(axes, default=None)
        if self.kind != "unbalanced" or innermost is None:
            return False
        if axes - {innermost} != self.parents[innermost]:
            return True
        return not self.is_ragged(innermost) and self.may_be_empty(axes - {innermost})

    def may_lack_df(self, axes: Axes) -> bool:
        """Whether the conditions on the sizes leave it open that a term of these factors has no df."""
        return any(self.parents[axis] for axis in axes) or self.may_be_empty(axes)

    @cached_property
    def indices(self) -> tuple[Symbol, ...]:
        """The usual index on each axis, then that of the observations in a cell, and then spare ones."""
        return tuple(index for index in map(Symbol, _INDEX_LETTERS) if index not in self.letters)

    @property
    def counts(self) -> IndexedBase:
        """The table that a design is read from: n, or w, which is 1 in the occupied cells, where n is one number."""
        return IndexedBase("w" if self.is_equal else "n")

    def levels(self, axis: int) -> Expr:
        """The number of levels on one axis, such as a or b[i]."""
        parents = tuple(self.indices[parent] for parent in sorted(self.parents[axis]))
        return IndexedBase(self.letters[axis].name)[parents] if self.is_ragged(axis) else self.letters[axis]

    @cached_property
    def shape(self) -> tuple[Symbol, ...]:
        """The symbols for the factors' numbers of levels, but for those that differ from parent to parent."""
        return tuple(letter for axis, letter in enumerate(self.letters) if not self.is_ragged(axis))

    @property
    def M(self) -> Expr:
        """The number of empty cells: a symbol, or the number listed."""
        return self.pattern.count

    @property
    def empty(self) -> tuple[EmptyCell, ...]:
        """The empty cells. An index i or j runs from 1 to M."""
        return self.pattern.cells

    @cached_property
    def sizes(self) -> tuple[Symbol, ...]:
        """The symbols that pick one design, apart from its unequal counts. Those that were fixed are among them."""
        return (*dict.fromkeys(self.shape), *[M] * (self.M == M), *[REPLICATES] * self.is_equal)

    @property
    def fixed_sizes(self) -> dict[Symbol, int]:
        return dict(self.fixed)

    @cached_property
    def conditions(self) -> tuple[Rel, ...]:
        """The inequalities that the sizes satisfy, as SymPy relations."""
        known = {size: Integer(value) for size, value in self.fixed}
        left = (condition.xreplace(known) for condition in self.general_conditions)
        return tuple(dict.fromkeys(c.reversed if c.lhs.is_number else c for c in left if c not in (true, false)))

    @cached_property
    def general_conditions(self) -> tuple[Rel, ...]:
        """The same, before any size is fixed."""
        conditions = self.pattern.conditions
        if self.empty and self.kind != "square" and not self.is_saturated:
            df = Gt(math.prod(self.letters[axis] - 1 for axis in self.crossed), self.M)
            least = {c.lhs: c.rhs for c in conditions if c.lhs.is_Symbol}
            if self.M == M:
                conditions = (*(c for c in conditions if not c.lhs.is_Add), df)
            elif df.xreplace(least) is false:
                conditions = (*(c for c in conditions if c != (sum(self.letters[:2]) > 4) or len(self.crossed) > 2), df)
        nested = [self.letters[axis] for axis, parents in enumerate(self.parents) if parents] + [REPLICATES]
        return (*conditions, *(size >= 1 for size in nested if self.is_equal))

    @property
    def where(self) -> str:
        return ", ".join([*[sizes_text(self.fixed_sizes)] * bool(self.fixed), *map(condition_text, self.conditions)])

    def holds(self, sizes: Sizes) -> bool:
        values = {size: Integer(value) for size, value in sizes.items()}
        agrees = all(sizes[size] == value for size, value in self.fixed)
        return agrees and all(condition.xreplace(values) is true for condition in self.general_conditions)

    def valid_sizes(self) -> Iterator[dict[Symbol, int]]:
        """Every valid choice of sizes, smallest table first. It is endless unless they are fixed."""
        least = dict.fromkeys(self.sizes, 1) | self.fixed_sizes
        for condition in self.conditions:
            if condition.lhs.is_Symbol and condition.rhs.is_number and isinstance(condition, Ge | Gt):
                least[condition.lhs] = max(least[condition.lhs], int(condition.rhs) + isinstance(condition, Gt))
        start = tuple(least.values())
        queue, seen = [(0, start)], {start}
        while queue:
            _, values = heapq.heappop(queue)
            sizes = dict(zip(self.sizes, values, strict=True))
            if self.holds(sizes):
                yield sizes
            for place, size in enumerate(self.sizes):
                grown = (*values[:place], values[place] + 1, *values[place + 1 :])
                if grown not in seen and size not in self.fixed_sizes and (size != M or sizes[M] < max(values[:2])):
                    seen.add(grown)
                    weight = math.prod(value for other, value in zip(self.sizes, grown, strict=True) if other != M)
                    heapq.heappush(queue, (weight, grown))

    def empty_at(self, sizes: Sizes) -> tuple[tuple[int, ...], ...]:
        """The empty cells of one design, from 1."""
        places = range(1, sizes[M] + 1) if self.M == M else [0]
        return tuple(tuple(x if isinstance(x, int) else k for x in cell) for cell in self.empty for k in places)

    @property
    def description(self) -> str:
        levels = [str(self.fixed_sizes.get(letter, letter)) for letter in self.letters]
        size = " × ".join(levels[axis] for axis in sorted(self.crossed))
        lost = f" with {self.pattern.description}" * bool(self.empty)
        if self.kind == "balanced":
            return f"a balanced table of {size} cells{lost or ' with n replicates'}"
        if self.kind == "square":
            name = {3: "Latin", 4: "Graeco-Latin"}.get(len(levels), "hyper-Graeco-Latin")
            return f"a {levels[0]} × {levels[0]} {name} square{lost}"
        equal = ", equal counts" * self.is_equal
        if self.kind == "unbalanced":
            is_open = any(self.may_be_empty(self.axes_of(term.factors)) for term in self.terms)
            factors = listing(map(self._placed, range(len(levels))), len(levels))
            return f"{'a' if equal else 'an unbalanced'} design of {factors}{', any cells empty' * is_open}{equal}"
        classes = f", classes {self.factors[-1]} within cells" * self.has_classes
        return f"a table of {size} cells with {self.pattern.description}{classes}{equal}"

    def _placed(self, axis: int) -> str:
        parents = ":".join(self.factors[parent] for parent in sorted(self.parents[axis]))
        return f"{self.factors[axis]} within {parents}" if parents else self.factors[axis]


def condition_text(condition: Rel) -> str:
    """`(a − 1)(b − 1) > M`."""
    text = str(condition).replace(">=", "≥").replace("<=", "≤")
    return text.replace(")*(", ")(").replace("*", "·").replace("-", "−")


def sizes_text(sizes: Mapping[Symbol, object]) -> str:
    return ", ".join(f"{size} = {value}" for size, value in sizes.items())
