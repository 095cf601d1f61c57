"""Tensors as plain SymPy: factored weights times Sums, nested so that each index is summed as early as it can be."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count

from sympy import Add, Expr, IndexedBase, KroneckerDelta, Mul, Sum, Symbol

from derive.symbolic.gather import weighted
from derive.symbolic.indexed.matrices import COLUMN, ChainTrace, IndexMatrix, indices
from derive.symbolic.indexed.monomials import ConnectedSum, Factor, Index, Monomial, Range
from derive.symbolic.indexed.tensors import Tensor, as_tensor
from derive.symbolic.nodes import GeneralisedInverse, LevelMatrix, MatrixTrace

# For each free index, what is written for it, and the levels that it is known to lie among.
Subscripts = Mapping[Index, tuple[Expr, Range]]
Taken = frozenset[Expr]


@dataclass(frozen=True)
class _Summation:
    """The sum of a product over index number `at`."""

    at: int
    inside: tuple["Factor | _Summation", ...]

    @cached_property
    def cell(self) -> tuple[int, ...]:
        return tuple({at for part in self.inside for at in part.cell} - {self.at})


class Writer:
    """`letters[axis]` is the usual index on that axis. The later ones are spares, for a second index on an axis."""

    def __init__(self, letters: Sequence[Symbol], axes: int) -> None:
        self._letters, self._axes = letters, axes
        self._written: dict[object, Expr] = {}

    def __call__(self, tensor: Tensor, subscripts: Subscripts | None = None, taken: Taken = frozenset()) -> Expr:
        return weighted(self.terms(tensor, subscripts, taken))

    def terms(self, tensor: Tensor, subscripts: Subscripts | None = None, taken: Taken = frozenset()) -> Iterator:
        """Each part with its weight. The letters in `taken` belong to sums that this one stands in."""
        subscripts = subscripts or {}
        taken = taken.union(*(name.free_symbols for name, _ in subscripts.values()))
        for index, (_, levels) in subscripts.items():
            if not levels.is_whole:
                tensor *= Tensor.within(tensor.ring, levels, index)
        grouped = tensor.by_groups(lambda monomial: any(f.array.skips_cells(f.power) for f in monomial.factors))
        for monomial, weight in sorted(grouped.weights(), key=lambda term: term[0].key):
            yield self._monomial(tensor, monomial, subscripts, taken), weight

    def _monomial(self, tensor: Tensor, monomial: Monomial, subscripts: Subscripts, taken: Taken) -> Expr:
        names = {at: levels.runs[0][0] for at, levels in enumerate(monomial.ranges) if levels.is_single}
        deltas = []
        for index, at in monomial.ties:
            name, levels = subscripts[index]
            if levels.is_whole and not (monomial.ranges[at].is_whole or monomial.ranges[at].is_single):
                raise ArithmeticError("an entry differs from one group of levels to another")
            deltas.append(KroneckerDelta(name, names.setdefault(at, name)))
        return Mul(*deltas, *(self._part(tensor, monomial, part, names, taken) for part in _nested(monomial)))

    def _part(
        self, tensor: Tensor, monomial: Monomial, part: Factor | _Summation, names: dict[int, Expr], taken: Taken
    ) -> Expr:
        if isinstance(part, Factor):
            cell = tuple((names[at], monomial.ranges[at]) for at in part.cell)
            key = part.array, cell, taken
            if key not in self._written:
                self._written[key] = self._entry(tensor, part, cell, taken)
            return part.array.written(self._written[key], part.power)
        index, place = _first_use(monomial, part.at)
        name = self._name(index.axis, taken)
        inner = names | {part.at: name}
        summand = Mul(*(self._part(tensor, monomial, each, inner, taken | {name}) for each in part.inside))
        parents = [names[place[axis]] for axis in index.range.parents]
        runs = _runs(monomial.ranges[part.at], parents)
        skipped = {other for f in part.inside if isinstance(f, Factor) for other in _skipped(monomial, f, part.at)}
        if len(skipped) > 1:
            raise ArithmeticError("a sum must leave out two levels that may be the same")
        for other in skipped:
            ((first, last),) = runs
            runs = [(first, names[other] - 1), (names[other] + 1, last)]
        return Add(*(summation(summand, name, first, last) for first, last in runs))

    def _entry(self, tensor: Tensor, factor: Factor, cell: Sequence[tuple[Expr, Range]], taken: Taken) -> Expr:
        array = factor.array
        subscripts = dict(zip(array.indices, cell, strict=True))
        if isinstance(array, ChainTrace):
            pairs = ((GeneralisedInverse(self.matrix(c.matrix)), self.matrix(other)) for c, other in array.cycle)
            return MatrixTrace(*chain(*pairs))
        if isinstance(array, ConnectedSum):
            if not array.indices and factor.power > 0:
                return self._monomial(tensor, array.monomial, {}, taken)
            return self(Tensor(tensor.ring, [(array.monomial, tensor.ring.one)], tensor.ring.one), subscripts, taken)
        spelling = array.spelling()
        if spelling is None:
            return array.entry([name for name, _ in cell])
        return self(as_tensor(spelling), subscripts, taken)

    def matrix(self, matrix: IndexMatrix) -> LevelMatrix:
        subscripts: dict[Index, tuple[Expr, Range]] = {}
        sides = []
        for side in (indices(matrix.rows), indices(matrix.columns, COLUMN)):
            names: dict[int, Expr] = {}
            limits = []
            for index in side:
                names[index.axis] = name = self._name(index.axis, frozenset(name for name, _ in subscripts.values()))
                subscripts[index] = name, index.range
                limits.append((name, *_runs(index.range, [names[axis] for axis in index.range.parents])[0]))
            sides.append(limits)
        return LevelMatrix(self(matrix.entry, subscripts), *sides)

    def _name(self, axis: int, taken: Taken) -> Symbol:
        spares = self._letters[self._axes :]
        numbered = (Symbol(f"{self._letters[axis]}{number}") for number in count(1))
        choices = chain([self._letters[axis]], spares[axis:], spares, numbered)
        return next(letter for letter in choices if letter not in taken)


def summation(summand: Expr, index: Symbol, first: Expr, last: Expr) -> Expr:
    """A Sum, unless it has one term or none, or its terms are all alike."""
    if last - first == -1 or not summand.has(index):
        return summand * (last - first + 1)
    return summand.subs(index, first) if first == last else Sum(summand, (index, first, last))


def _runs(levels: Range, parents: Sequence[Expr]) -> list[tuple[Expr, Expr]]:
    return [(first, last[tuple(parents)] if isinstance(last, IndexedBase) else last) for first, last in levels.runs]


def _first_use(monomial: Monomial, at: int) -> tuple[Index, dict[int, int]]:
    """The subscript that an index first stands in, and the index on each axis there."""
    array, cell, _ = next(factor for factor in monomial.factors if at in factor.cell)
    return array.indices[cell.index(at)], {index.axis: k for index, k in zip(array.indices, cell, strict=True)}


def _skipped(monomial: Monomial, factor: Factor, at: int) -> list[int]:
    pair = factor.array.apart(factor.cell, monomial.ranges) if factor.array.skips_cells(factor.power) else None
    return [other for other in pair if other != at] if pair and at in pair else []


def _nested(monomial: Monomial) -> list[Factor | _Summation]:
    """Sum first over the index that leaves the fewest others in its sum, and over a nested one before its parents."""
    parts: list[Factor | _Summation] = list(monomial.factors)
    uses = {at: _first_use(monomial, at) for at in monomial.summed}

    def cost(at: int) -> tuple[int, ...]:
        is_parent = any(place[axis] == at for index, place in uses.values() for axis in index.range.parents)
        inside = [part.cell for part in parts if at in part.cell]
        others = {other for cell in inside for other in cell if not monomial.ranges[other].is_single}
        return is_parent, len(others), len(inside), uses[at][0].axis

    while uses:
        at = min(uses, key=cost)
        del uses[at]
        inside = tuple(part for part in parts if at in part.cell)
        parts = [*(part for part in parts if at not in part.cell), _Summation(at, inside)]
    return parts
