"""Counts, observations and their totals, as the dot notation names them: n_i·, y_ijk, ȳ_i··, b_·.

A sum over the observations of a cell is turned into the cell's mean and its own sum of squares wherever it can be. It
then takes no longer for a large count than for a small one, and has a meaning where the count is a symbol.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

from sympy import Add, Dummy, Expr, Indexed, IndexedBase, Integer, Mul, Pow, S, Sum, Symbol

from derive.base.errors import InputError
from derive.claims.walk import rewritten
from derive.closed.derivation import WITHIN_CELLS
from derive.closed.statistic import CELL_SQUARES, OBSERVATION
from derive.display.mathematics import DOT
from derive.model.design import Design
from derive.model.family import Family
from derive.symbolic.evaluation import Definitions, Range
from derive.symbolic.nodes import Occupied, Reciprocal
from derive.symbolic.walk import nodes, unbound

COUNT, OCCUPANCY, CELL_MEAN = map(IndexedBase, ("n", "w", "ybar"))
# A cell's mean, taken as 0 where the cell is empty: what totals add up.
OCCUPIED_MEAN = IndexedBase("occupied_ybar")
# It has a value only at an empty cell, and so can stand guard beside a missing value.
LOST = IndexedBase("x")
DATA = (CELL_MEAN, OCCUPIED_MEAN, CELL_SQUARES, OBSERVATION)
_LETTERS, _INDICES = "abcdefgh", "ijklmxzpq"

Cell = Sequence[Expr]


class Tables:
    """The axis after the factors' is that of the observations within a cell. A subscript that is DOT is summed."""

    def __init__(self, design: Design | Family) -> None:
        self.design, self.replicate = design, len(design.factors)
        self.cells = tuple(range(self.replicate))
        if isinstance(design, Design):
            self._parents = [self.cells[: axis * design.is_nested] for axis in self.cells]
            self.levels = {letter: axis for axis, letter in enumerate(_LETTERS) if self._is_nested(axis)}
            self.indices = [*_INDICES][: self.replicate + 1]
            self.has_empty = len(design.codes) < math.prod(design.shape)
            self.is_equal = len(set(design.cell_counts.tolist())) == 1
            self.has_plots = set(design.cell_counts.tolist()) == {1}
        else:
            self._parents = [tuple(sorted(parents)) for parents in design.parents]
            is_named = design.kind == "unbalanced" or not design.is_equal
            self.levels = {design.letters[x].name: x for x in self.cells if is_named and self._is_nested(x)}
            self.indices = [index.name for index in design.indices[: self.replicate + 1]]
            self.has_empty = bool(design.empty) or design.may_be_empty(frozenset(self.cells))
            self.is_equal = design.is_equal
            self.has_plots = design.kind == "square" or design.fixed_sizes.get(design.n) == 1
        # Whether a sum leaves out the empty classes even where its range is given.
        self.omits = isinstance(design, Family) and design.kind in ("unbalanced", "square")
        self._running = [Dummy(letter) for letter in [*self.indices, *"r" * self.replicate][: self.replicate + 1]]

    def _is_nested(self, axis: int) -> bool:
        return axis < self.replicate and bool(self._parents[axis])

    def parents(self, axis: int) -> tuple[int, ...]:
        """The axes on which its number of levels depends."""
        if axis == self.replicate:
            return () if self.is_equal and not self.has_empty and isinstance(self.design, Family) else self.cells
        return self._parents[axis] if isinstance(self.design, Design) or self.design.is_ragged(axis) else ()

    def stem(self, name: str) -> str | None:
        """The table that a name in ASCII stands for."""
        stem = {"Y": "y", "Ybar": "ybar", "mean": "ybar"}.get(name, name)
        return stem if stem in ("n", "y", "ybar", "SS", *self.levels, *"w" * self.has_empty) else None

    def arities(self, stem: str | None) -> list[int]:
        if stem in self.levels:
            return [len(self._parents[self.levels[stem]])]
        return [*[self.replicate + 1] * (stem in ("y", "ybar")), self.replicate] if stem else []

    def axes(self, stem: str) -> tuple[int, ...]:
        return self._parents[self.levels[stem]] if stem in self.levels else (*self.cells, self.replicate)

    def last(self, axis: int, place: Mapping[int, Expr]) -> Expr | None:
        """The number of levels on an axis, where `place` has the subscripts that it depends on."""
        parents = [place.get(parent, DOT) for parent in self.parents(axis)]
        if DOT in parents:
            return None
        if axis == self.replicate:
            return self.count(parents)
        if isinstance(self.design, Design):
            return IndexedBase(_LETTERS[axis])[tuple(parents)] if parents else Integer(self.design.shape[axis])
        return IndexedBase(self.design.letters[axis].name)[tuple(parents)] if parents else self.design.letters[axis]

    def count(self, cell: Cell) -> Expr:
        if isinstance(self.design, Design) or not self.is_equal:
            return COUNT[tuple(cell)]
        return self.design.n * self.occupancy(cell)

    def occupancy(self, cell: Cell) -> Expr:
        if not self.has_empty:
            return S.One
        is_table = isinstance(self.design, Family) and self.is_equal
        return OCCUPANCY[tuple(cell)] if is_table else Occupied(COUNT[tuple(cell)])

    def _mean(self, cell: Cell) -> Expr:
        return (OCCUPIED_MEAN if self.has_empty else CELL_MEAN)[tuple(cell)]

    def value(self, stem: str, subscripts: Cell) -> tuple[Expr, Expr | None]:
        """An entry or a total, and for a mean what is 0 where its class is empty."""
        if stem in self.levels:
            axis = self.levels[stem]
            place, ranges = self._opened(self._parents[axis], subscripts)
            return _total(self.last(axis, place), ranges), None
        cell, (within, *_) = subscripts[: self.replicate], subscripts[self.replicate :] or [None]
        if stem in ("y", "ybar") and within is None and not (self.has_plots or self._is_plain_mean(stem, cell)):
            raise InputError(
                f"Here {stem.replace('ybar', 'ȳ')} takes {self.replicate + 1} subscripts: one for each factor, and a "
                "last one that counts within the cell. Write a dot for each that is summed."
            )
        if within not in (None, DOT):
            if stem != "y":
                raise InputError("A mean is over the observations in its cells, so its last subscript is a dot.")
            place, ranges = self._opened((*self.cells, self.replicate), subscripts)
            return _total(OBSERVATION[tuple(place.values())], ranges), None
        place, ranges = self._opened(self.cells, cell)
        at = list(place.values())
        if stem == "SS":
            return _total(CELL_SQUARES[tuple(at)], ranges), None
        if stem in ("n", "w"):
            return _total(self.count(at) if stem == "n" else self.occupancy(at), ranges), None
        count, total = _total(self.count(at), ranges), _total(self.count(at) * self._mean(at), ranges)
        if stem == "y":
            return total, None if ranges or within == DOT else self.need(count)
        return total / count if ranges else CELL_MEAN[tuple(at)], self.need(count)

    def _is_plain_mean(self, stem: str, cell: Cell) -> bool:
        """With equal counts, the mean of the observations is that of the cell means."""
        return stem == "ybar" and (self.is_equal or DOT not in cell)

    def _opened(self, axes: Sequence[int], subscripts: Cell) -> tuple[dict[int, Expr], list[Range]]:
        """An index in place of each dot, and their ranges, innermost first."""
        given = dict(zip(axes, subscripts, strict=True))
        place = {axis: self._running[axis] if at == DOT else at for axis, at in given.items()}
        for axis, at in given.items():
            if at != DOT and self.last(axis, given) is None:
                raise InputError("A nested level belongs to one parent, so its parents' subscripts cannot be dots.")
        return place, [(place[x], S.One, self.last(x, place)) for x in reversed(axes) if given[x] == DOT]

    def total_of_means(self, subscripts: Cell) -> Expr:
        place, ranges = self._opened(self.cells, subscripts)
        return _total(self._mean(list(place.values())), ranges)

    def uncorrected(self, axes: Sequence[int] | None) -> Expr:
        """Σ total²/count over the classes of some factors, with those that they are nested in. None gives Σy²."""
        own = self.cells if axes is None else {*axes, *(parent for axis in axes for parent in self._parents[axis])}
        place = {axis: Dummy(self._running[axis].name) for axis in sorted(own)}
        cell = [place.get(axis, DOT) for axis in self.cells]
        count, (mean, need) = self.value("n", cell)[0], self.value("ybar", [*cell, DOT])
        term = count * mean**2 + (CELL_SQUARES[tuple(cell)] if axes is None else 0)
        return _total(term * (need or 1), [(place[x], S.One, self.last(x, place)) for x in reversed(place)])

    def need(self, count: Expr) -> Expr | None:
        """Where this is the count of a class that may be empty: what is 0 there, and 1 elsewhere."""
        count = core = count.as_independent(Indexed, as_Add=False)[1]
        summed: set[Expr] = set()
        while isinstance(core, Sum | Occupied):
            summed.update(getattr(core, "variables", ()))
            core = core.args[0]
        if not (self.has_empty and isinstance(core, Indexed) and core.base in (COUNT, OCCUPANCY)):
            return None
        axes = frozenset(axis for axis, at in enumerate(core.indices) if at not in summed)
        is_open = self.design.may_be_empty(axes) if isinstance(self.design, Family) and self.omits else len(axes) > 1
        return (count if isinstance(count, Occupied) else Occupied(count)) if is_open else None

    def with_zeros(self, value: Expr) -> Expr:
        """With 0 for an empty class's mean and for 1 over its count, as the entries of a matrix have them."""

        def rule(node: Expr) -> Expr | None:
            if isinstance(node, Indexed) and node.base == CELL_MEAN:
                return OCCUPIED_MEAN[node.indices]
            is_divisor = isinstance(node, Pow) and node.exp.is_negative and self.need(node.base)
            return Reciprocal(node.base) ** -node.exp if is_divisor else None

        return rewritten(value, rule) if self.has_empty else value

    def within_cells(self, term: Expr, ranges: Sequence[Range]) -> tuple[Expr, list[Range]]:
        """Take the sums over a whole cell: Σ_k f(y_k) = n·f(ȳ) + ssw·f″/2, for a quadratic f."""
        left = list(ranges)
        for limits in ranges:
            index, first, last = limits
            if first != 1 or any(end.has(index) for each in left for end in each[1:]):
                continue
            if index not in unbound(term) and (self.need(last) or getattr(last, "base", None) == COUNT):
                term = term * last * (self.need(last) or 1)
            elif (reduced := self._over_cell(term, index, last)) is not None:
                term = reduced
            else:
                continue
            left.remove(limits)
        return term, left

    def _over_cell(self, term: Expr, index: Symbol, last: Expr) -> Expr | None:
        parts = nodes(term)
        found = {part for part in parts if isinstance(part, Indexed) and index in unbound(part)}
        if len(found) != 1 or (entry := found.pop()).base != OBSERVATION or entry.indices[-1] != index:
            return None
        cell, value = entry.indices[:-1], Dummy()
        inner = {index, *(each for part in parts if isinstance(part, Sum) for each in part.variables)}
        general = term.xreplace({entry: value})
        is_whole = last in (self.count(cell), getattr(self.design, "n", None) if not self.has_empty else None)
        if not is_whole or any(at.has(*inner) for at in cell) or index in unbound(general):
            return None
        degree, leading = _leading(general, value)
        if degree > 2:
            return None
        squares = CELL_SQUARES[cell] * leading if degree == 2 else 0
        return (self.need(last) or 1) * (last * general.xreplace({value: CELL_MEAN[cell]}) + squares)

    @cached_property
    def pooled(self) -> Definitions:
        """SSW, in the cells' own sums of squares."""
        place, ranges = self._opened(self.cells, [DOT] * self.replicate)
        return Definitions({WITHIN_CELLS: _total(CELL_SQUARES[tuple(place.values())], ranges)})

    @cached_property
    def by_observation(self) -> Definitions:
        """A cell's mean and sum of squares, in its observations."""
        cell, index = tuple(Dummy() for _ in self.cells), self._running[-1]
        last, entry = self.count(cell), OBSERVATION[(*cell, index)]
        occupied = self.need(last) or 1
        total, squares = (Sum(entry**power, (index, 1, last)) for power in (1, 2))
        meanings = {
            CELL_MEAN: total / last * (occupied if self.omits else 1),
            OCCUPIED_MEAN: total / last * occupied,
            CELL_SQUARES: (squares - total**2 / last) * occupied,
        }
        return Definitions({}, {base: (cell, meaning) for base, meaning in meanings.items()})


def _total(term: Expr, ranges: Sequence[Range]) -> Expr:
    """What does not vary stays outside the sum."""
    for index, _, last in ranges:
        outside, inside = term.as_independent(index, as_Add=False)
        term = outside * (last if inside == 1 else Sum(inside, (index, 1, last)))
    return term


def _leading(node: Expr, value: Symbol) -> tuple[float, Expr]:
    """Its degree in the value as it is written, and that power's coefficient. It is ∞ for all but a polynomial."""
    if not node.has(value):
        return 0, node
    if node == value:
        return 1, S.One
    if isinstance(node, Sum) and not any(limits.has(value) for limits in node.limits):
        degree, leading = _leading(node.function, value)
        return degree, Sum(leading, *node.limits)
    if node.is_Pow and node.exp.is_Integer and node.exp > 0:
        degree, leading = _leading(node.base, value)
        return degree * int(node.exp), leading**node.exp
    if not (node.is_Add or node.is_Mul):
        return math.inf, node
    degrees, parts = zip(*(_leading(part, value) for part in node.args), strict=True)
    if node.is_Mul:
        return sum(degrees), Mul(*parts)
    return max(degrees), Add(*(part for degree, part in zip(degrees, parts, strict=True) if degree == max(degrees)))
