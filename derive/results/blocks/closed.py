"""A randomised block design of v treatments in r blocks, with p plots missing, in closed form.

The treatments fall into two groups: those that lost a plot, and the others. Every matrix acts as a multiple of the
identity on the contrasts within each group, and on the one contrast between them.
"""

from itertools import combinations
from typing import Any

import sympy
from sympy import Expr

from derive.base.errors import InputError
from derive.base.lookup import Lookup, by_term
from derive.closed.indexing import Indexing
from derive.display.layout import Equations, Report
from derive.model.family import Family
from derive.model.patterns import M, a, b, i
from derive.model.structure import condition_text
from derive.results.blocks.exact_blocks import ADJUSTED, NON_ORTHOGONAL, ORTHOGONAL, ExactBlocks, spectrum
from derive.symbolic.factoring import factored
from derive.symbolic.indexed.matrices import COLUMN, ROW, IndexMatrix
from derive.symbolic.indexed.monomials import Range
from derive.symbolic.indexed.tensors import Tensor
from derive.symbolic.weights import weights_in

_TREATMENTS, _BLOCKS = frozenset({0}), frozenset({1})
v, r, p = sympy.symbols("v r p")
T, Q = sympy.IndexedBase("T"), sympy.IndexedBase("Q")
_RENAMED = {a: v, b: r, M: p}


class ClosedBlocks(ExactBlocks):
    """`C` and `omega` hold each kind of entry. `ss` is in the totals T[i] and the adjusted totals Q[i]."""

    v, r, p = v, r, p
    connected = True

    def __init__(self, family: Family) -> None:
        if family.M != M or family.fixed or family.is_equal or family.has_classes:
            raise InputError(
                "A block design has closed forms for Family.diagonal(), same_row() and same_column() as they stand, "
                "with one plot in each occupied cell. For another pattern, or given sizes, pass the table of counts."
            )
        self.design = family
        self._indexing = indexing = Indexing(family)
        treatments, blocks = indexing.axes(_TREATMENTS), indexing.axes(_BLOCKS)
        self._groups = treatments[0].groups
        (block,), (column,) = indexing.indices(_BLOCKS), indexing.indices(_BLOCKS, COLUMN)
        n = IndexMatrix(treatments, blocks, indexing.occupancy(indexing.cells).renamed({block: column}))
        replications, sizes = (indexing.count(axes, of=indexing.cells) for axes in (_TREATMENTS, _BLOCKS))
        information = IndexMatrix.diagonal(treatments, replications) - n @ (n.T * sizes.reciprocal())
        self.C = self._entries(information)
        shares = IndexMatrix(treatments, (), replications)
        identity = IndexMatrix.diagonal(treatments, Tensor.total(indexing.ring, map(self._within, self._groups)))
        completed = information + shares @ shares.T * indexing.count(of=indexing.cells).reciprocal()
        self.omega = self._entries((identity @ completed @ identity).inverse(identity))

        within = {group: self._contrasts(group) for group in self._groups if not group.is_single}
        free = [group for group, contrasts in within.items() if not contrasts @ n]
        self.df = self._df(_shown(sum((_size(group) - 1 for group in free), sympy.S.Zero)), v - 1)
        values = self._eigenvalues(information, within)
        self.eigenvalues = _multiplicities({group: value for group, value in values.items() if group not in free})
        self.efficiency_factors = _multiplicities(self._eigenvalues(information * replications.reciprocal(), within))
        self.efficiency = sympy.factor((v - 1) / sum(count / value for value, count in self.efficiency_factors.items()))

        parts = {group: self._squares(group, T if group in free else Q, value) for group, value in values.items()}
        orthogonal = sympy.Add(*(parts.pop(group) for group in free))
        others = sympy.Add(*parts.values())
        self.ss = by_term({ORTHOGONAL: orthogonal, NON_ORTHOGONAL: others, ADJUSTED: orthogonal + others})
        conditions = (a > M if c == (a >= M) else c for c in family.pattern.conditions)
        self.conditions = tuple(condition.xreplace(_RENAMED) for condition in conditions)
        self.notes = (f"Holds for {', '.join(map(condition_text, self.conditions))}.",)

    def _within(self, group: Range, copy: int = ROW) -> Tensor:
        return Tensor.within(self._indexing.ring, group, *self._indexing.indices(_TREATMENTS, copy))

    def _ones(self, row: Range, column: Range) -> IndexMatrix:
        treatments = self._indexing.axes(_TREATMENTS)
        return IndexMatrix(treatments, treatments, self._within(row) * self._within(column, COLUMN))

    def _contrasts(self, group: Range) -> IndexMatrix:
        ones = self._ones(group, group)
        return IndexMatrix.diagonal(ones.rows, self._within(group)) - ones * (1 / _size(group))

    def _entries(self, matrix: IndexMatrix) -> Lookup[Expr]:
        write, names = self._indexing.write, dict(zip(self._groups, ("affected", "unaffected"), strict=True))
        entries: dict[str | tuple[str, str], Expr] = {}
        for group, name in names.items():
            size, diagonal = _size(group), write((matrix * self._within(group)).trace())
            entries[name] = diagonal / size
            if not group.is_single:
                entries[name, name] = (write(matrix.trace_with(self._ones(group, group))) - diagonal) / (
                    size * (size - 1)
                )
        for one, other in combinations(names, 2):
            total = write(matrix.trace_with(self._ones(one, other)))
            entries[names[one], names[other]] = total / (_size(one) * _size(other))
        return Lookup({key: _shown(value) for key, value in entries.items()}, _in_any_order)

    def _eigenvalues(self, matrix: IndexMatrix, within: dict[Range, IndexMatrix]) -> dict[Range | None, Expr]:
        """The eigenvalue for each group's contrasts. The mean's is 0, so the trace gives the last, under None."""
        traces = {group: self._indexing.write(matrix.trace_with(contrasts)) for group, contrasts in within.items()}
        values: dict[Range | None, Expr] = {group: trace / (_size(group) - 1) for group, trace in traces.items()}
        return values | {None: self._indexing.write(matrix.trace()) - sum(traces.values())}

    def _squares(self, group: Range | None, totals: Expr, eigenvalue: Expr) -> Expr:
        """The squared length of the totals' contrasts within a group, or between the groups, over C's eigenvalue."""

        def total(part: Range, power: int = 1) -> Expr:
            ((first, last),) = part.runs
            limits = (i, _shown(first), _shown(last))
            return totals[first] ** power if part.is_single else sympy.Sum(totals[i] ** power, limits)

        if group is not None:
            return (total(group, 2) - total(group) ** 2 / _shown(_size(group))) * _shown(1 / eigenvalue)
        # The Q add up to 0, so one group's total gives the other's.
        return total(self._groups[0]) ** 2 * _shown(sum(1 / _size(part) for part in self._groups) / eigenvalue)

    def to_dict(self) -> dict[str, Any]:
        matrices = {
            name: {_place(key): value for key, value in entries.items()}
            for name, entries in (("C", self.C), ("omega", self.omega))
        }
        return {**matrices, **self._shared(), "ss": dict(self.ss), "notes": list(self.notes)}

    def _report(self) -> Report:
        entries = (
            Equations(tuple((_place(key), value) for key, value in entries.items()), title)
            for title, entries in (("C", self.C), ("Ω", self.omega))
        )
        squares = Equations(tuple(self.ss.items())[:2], "Sums of squares")
        lost = self.design.pattern.description.replace("M", "p")
        return Report(
            f"Block design: v treatments in r blocks, {lost}", (*entries, *self._spectra(), squares), self.notes
        )


def _size(group: Range) -> Expr:
    ((first, last),) = group.runs
    return last - first + 1


def _multiplicities(values: dict[Range | None, Expr]) -> Lookup[Expr]:
    counts: dict[Expr, Expr] = {}
    for group, value in values.items():
        counts[_shown(value)] = counts.get(_shown(value), 0) + _shown(
            sympy.S.One if group is None else _size(group) - 1
        )
    return spectrum(counts)


def _shown(expression: Expr) -> Expr:
    """Factored, and in Saha and Mitra's letters."""
    weight = weights_in((a, b, M)).of(expression)
    return (expression if weight is None else factored(weight)).xreplace(_RENAMED)


def _in_any_order(key: Expr) -> Expr:
    return tuple(sorted(map(str, key))) if isinstance(key, tuple) else key


def _place(key: Expr) -> str:
    return ", ".join(key) if isinstance(key, tuple) else f"{key} (diagonal)"
