"""Two sides made ready for a Trial: their statistics derived, and on a Design their sums written out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from sympy import Expr, Indexed, Integer, Sum, Symbol

from derive.base.errors import InputError
from derive.base.remedies import A_FAMILY
from derive.claims.family_space import family_space
from derive.claims.moments import Cov, E
from derive.claims.names import Names
from derive.claims.spaces import Demands, DesignSpace, PointSpace
from derive.claims.statistics import Statistics, assumed
from derive.claims.tables import CELL_MEAN, CELL_SQUARES, COUNT, DATA, OBSERVATION
from derive.claims.trial import Trial
from derive.claims.unroll import unrolled
from derive.claims.walk import holds, replaced, written_out
from derive.closed.derivation import WITHIN_CELLS
from derive.model.design import Design
from derive.model.symbols import indexed_symbol
from derive.symbolic.evaluation import Range
from derive.symbolic.walk import nodes

MAX_PLACINGS = 500


@dataclass(frozen=True)
class Sides:
    """The `claim` is held against the `entry`, wherever the `free` indices are in range and none of the `needs` is 0.

    It has a value only where all that was `cancelled` from it has one.
    """

    claim: Expr
    entry: Expr
    cancelled: tuple[Expr, ...] = ()
    needs: tuple[Expr, ...] = ()
    free: tuple[Range, ...] = ()
    # The entry as it is printed, if it is a derived one.
    shown: Expr | None = None


class Comparer:
    """`cell` is the empty cell that a derived entry fills. One that is `replicated` needs a residual mean square."""

    def __init__(
        self, names: Names, statistics: Statistics | None, cell: Sequence[Symbol | int] = (), replicated: bool = False
    ) -> None:
        self.names, self.statistics, self._cell, self._replicated = names, statistics, cell, replicated

    def trials(self, sides: Sides) -> Iterator[tuple[Mapping[Symbol, Integer], Trial]]:
        """On a Design there is one for each value of the free indices, which comes with it."""
        sides = self.prepared(sides)
        if not isinstance(self.names.design, Design):
            yield {}, self._trial(sides, self.space(sides))
            return
        placings = list(islice(self._placings(sides.free, {}), MAX_PLACINGS + 1))
        if len(placings) > MAX_PLACINGS:
            raise InputError(f"This line stands for more than {MAX_PLACINGS:,} equations here. Check it on {A_FAMILY}.")
        seen = set()
        for at in placings:
            if all(self.unrolled(need, at) != 0 for need in sides.needs):
                claim, *cancelled = (self.unrolled(part, at) for part in (sides.claim, *sides.cancelled))
                entry = self.unrolled(sides.entry, at) if sides.shown is None else sides.entry
                if (claim, entry) not in seen:
                    seen.add((claim, entry))
                    placed = Sides(claim, entry, tuple(cancelled), shown=sides.shown)
                    yield at, self._trial(placed, self.space(placed))

    def _placings(self, free: Sequence[Range], at: dict[Symbol, Integer]) -> Iterator[dict[Symbol, Integer]]:
        if not free:
            yield at
            return
        index, *ends = free[0]
        first, last = (self.unrolled(end, at) for end in ends)
        if not (first.is_Integer and last.is_Integer):
            raise InputError(f"The range of {index.name} must be numbers on a Design. Give those, or use {A_FAMILY}.")
        for level in range(first, last + 1):
            yield from self._placings(free[1:], {**at, index: Integer(level)})

    def unrolled(self, value: Expr, at: Mapping[Symbol, Integer]) -> Expr:
        is_needed = self._has_moments(value)
        return unrolled(value, self.names, self.statistics.distribution if self.statistics and is_needed else None, at)

    def _has_moments(self, *values: Expr) -> bool:
        return self.statistics is not None and any(isinstance(part, E | Cov) for part in nodes(*values))

    def _trial(self, sides: Sides, space: PointSpace) -> Trial:
        shown = sides.entry if sides.shown is None else sides.shown
        return Trial(sides.claim, sides.entry, shown, self.names.definitions, space, sides.cancelled)

    def space(self, sides: Sides) -> PointSpace:
        design, parts = self.names.design, nodes(sides.claim, sides.entry, *sides.cancelled)
        is_line = sides.shown is None
        if isinstance(design, Design):
            return DesignSpace(design, self._replicated, is_line=is_line)
        limits = [end for part in parts if isinstance(part, Sum) for each in part.limits for end in each[1:]]
        is_by_observation = any(getattr(part, "base", None) == OBSERVATION for part in parts if part.is_Indexed)
        demands = Demands(
            self.statistics.distribution if self.statistics and self._has_moments(sides.claim, sides.entry) else None,
            sides.free,
            tuple(dict.fromkeys((*assumed(design), *sides.needs))),
            is_by_observation or any(end.has(COUNT) for end in (*limits, *(each[2] for each in sides.free))),
            is_line,
            self.statistics.formula if self.statistics else None,
        )
        return family_space(design, self._cell, self._replicated, demands)

    def prepared(self, sides: Sides) -> Sides:
        """A claim in a derived entry's own terms is left as it is."""
        if sides.shown is not None and not self._needs_data(sides):
            return sides
        (claim, entry, *cancelled), needs = self.in_data([sides.claim, sides.entry, *sides.cancelled])
        own = (written_out(need, self.names.definitions) for need in sides.needs)
        free = tuple(
            (index, *(written_out(end, self.names.definitions) for end in ends)) for index, *ends in sides.free
        )
        return Sides(claim, entry, tuple(cancelled), (*own, *needs), free)

    def in_data(self, values: Sequence[Expr], always: bool = False) -> tuple[list[Expr], list[Expr]]:
        """With every name written out, and what must not be 0 for that. Mean squares alone stay, unless `always`."""
        tables, needs = self.names.tables, list[Expr]()
        values = [self._to_indexed(written_out(value, self.names.definitions)) for value in values]
        if self.statistics:
            values, needs = self.statistics.resolved(values, self._to_indexed, always)
        values = [written_out(value, tables.pooled) if holds(value, WITHIN_CELLS) else value for value in values]
        if any(holds(value, OBSERVATION) for value in values):
            values = [written_out(value, tables.by_observation) for value in values]
        return values, [need for need in needs if need != 1]

    def _needs_data(self, sides: Sides) -> bool:
        """Whether the two sides may name one thing in two ways, as by a mean square and by the means."""
        statistics, parts = self.statistics, nodes(sides.claim)
        bases = {part.base for part in parts if isinstance(part, Indexed)}
        if (bases & {OBSERVATION, CELL_SQUARES} and not holds(sides.entry, CELL_SQUARES)) or OBSERVATION in bases:
            return True
        if statistics is None:
            return False
        if self._has_moments(sides.claim) or statistics.is_named_in(sides.claim):
            return True
        both = [self._to_indexed(written_out(side, self.names.definitions)) for side in (sides.claim, sides.entry)]
        has_squares = any(holds(side, *statistics.ms.values()) for side in both)
        return has_squares and any(holds(side, WITHIN_CELLS, *DATA) for side in both)

    def _to_indexed(self, value: Expr) -> Expr:
        """A Design's symbols for its cells' means and sums of squares, as entries of those tables."""
        return replaced(value, self._entries) if self._entries and isinstance(value, Expr) else value

    @cached_property
    def _entries(self) -> dict[Expr, Expr]:
        design, found = self.names.design, {}
        if not isinstance(design, Design):
            return {}
        for code in design.codes.tolist():
            cell = tuple(level + 1 for level in code)
            found[design.mean_symbol(tuple(code))] = CELL_MEAN[cell]
            found[indexed_symbol(CELL_SQUARES.name, code, design.shape)] = CELL_SQUARES[cell]
        return found
