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
from derive.closed.layout import Levels
from derive.display.layout import Equations, Report
from derive.model.family import Family, condition_text
from derive.model.patterns import M, a, b, i
from derive.results.blocks.exact_blocks import ADJUSTED, NON_ORTHOGONAL, ORTHOGONAL, ExactBlocks, spectrum
from derive.symbolic.patterned.factoring import factored
from derive.symbolic.patterned.groups import Group
from derive.symbolic.patterned.matrix import Patterned
from derive.symbolic.patterned.weights import as_weight

v, r, p = sympy.symbols("v r p")
T, Q = sympy.IndexedBase("T"), sympy.IndexedBase("Q")
_RENAMED = {a: v, b: r, M: p}


class ClosedBlocks(ExactBlocks):
    """`C` and `omega` hold each kind of entry. `ss` is in the totals T[i] and the adjusted totals Q[i]."""

    v, r, p = v, r, p
    connected = True

    def __init__(self, family: Family) -> None:
        pattern = family._pattern
        if pattern is None or family.M != M or family._fixed or family._equal:
            raise InputError(
                "A block design has closed forms for Family.diagonal(), same_row() and same_column() as they stand, "
                "with one plot in each occupied cell. For another pattern, or given sizes, pass the table of counts."
            )
        self.design = family
        self._groups = pattern.rows
        treatments, blocks = Levels(pattern.rows), Levels(pattern.columns)
        n = treatments.column @ blocks.column.T
        for row, column in pattern.empty:
            n -= _picking(row) if row is column else Patterned.ones([(row,)], [(column,)])
        replications = _diagonal(n.row_sums(), treatments)
        information = replications - n @ _diagonal(n.T.row_sums(), blocks).inverse() @ n.T
        self.C = self._entries(information)
        self.omega = self._entries((information + n.row_sums() @ n.row_sums().T * (1 / n.total())).inverse())

        within = {group: Levels((group,)).contrasts for group in pattern.rows if not group.is_single}
        free = [group for group, contrasts in within.items() if not (contrasts @ n).terms]
        self.df = self._df(_shown(sum(group.size - 1 for group in free)), v - 1)
        values = _eigenvalues(information, within)
        self.eigenvalues = _multiplicities({group: value for group, value in values.items() if group not in free})
        self.efficiency_factors = _multiplicities(_eigenvalues(replications.inverse() @ information, within))
        self.efficiency = sympy.factor((v - 1) / sum(count / value for value, count in self.efficiency_factors.items()))

        parts = {group: self._squares(group, T if group in free else Q, value) for group, value in values.items()}
        orthogonal = sympy.Add(*(parts.pop(group) for group in free))
        others = sympy.Add(*parts.values())
        self.ss = by_term({ORTHOGONAL: orthogonal, NON_ORTHOGONAL: others, ADJUSTED: orthogonal + others})
        conditions = (a > M if c == (a >= M) else c for c in pattern.conditions)
        self.conditions = tuple(condition.xreplace(_RENAMED) for condition in conditions)
        self.notes = (f"Holds for {', '.join(map(condition_text, self.conditions))}.",)

    def _entries(self, matrix: Patterned) -> Lookup[Expr]:
        def block(row: Group, column: Group) -> Patterned:
            return _picking(row) @ matrix @ _picking(column)

        names = dict(zip(self._groups, ("affected", "unaffected"), strict=True))
        entries: dict[str | tuple[str, str], Expr] = {}
        for group, name in names.items():
            within = block(group, group)
            entries[name] = within.trace() / group.size
            if not group.is_single:
                entries[name, name] = (within.total() - within.trace()) / (group.size * (group.size - 1))
        for one, other in combinations(names, 2):
            entries[names[one], names[other]] = block(one, other).total() / (one.size * other.size)
        return Lookup({key: _shown(value) for key, value in entries.items()}, _in_any_order)

    def _squares(self, group: Group | None, totals: Expr, eigenvalue: Expr) -> Expr:
        """The squared length of the totals' contrasts within a group, or between the groups, over C's eigenvalue."""

        def total(part: Group, power: int = 1) -> Expr:
            ((first, last),) = part.runs
            limits = (i, _shown(first), _shown(last))
            return totals[first] ** power if part.is_single else sympy.Sum(totals[i] ** power, limits)

        if group is not None:
            return (total(group, 2) - total(group) ** 2 / _shown(group.size)) * _shown(1 / eigenvalue)
        # The Q add up to 0, so one group's total gives the other's.
        return total(self._groups[0]) ** 2 * _shown(sum(1 / part.size for part in self._groups) / eigenvalue)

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
        lost = self.design._description.partition(" with ")[2].replace("M", "p")
        return Report(
            f"Block design: v treatments in r blocks, {lost}", (*entries, *self._spectra(), squares), self.notes
        )


def _picking(group: Group) -> Patterned:
    return Patterned.identity([(group,)])


def _diagonal(column: Patterned, levels: Levels) -> Patterned:
    return (column @ levels.column.T).hadamard(levels.identity)


def _eigenvalues(matrix: Patterned, within: dict[Group, Patterned]) -> dict[Group | None, Expr]:
    """The eigenvalue for each group's contrasts. The mean's is 0, so the trace gives the last, under None."""
    traces = {group: (matrix @ contrasts).trace() for group, contrasts in within.items()}
    values: dict[Group | None, Expr] = {group: trace / (group.size - 1) for group, trace in traces.items()}
    return values | {None: matrix.trace() - sum(traces.values())}


def _multiplicities(values: dict[Group | None, Expr]) -> Lookup[Expr]:
    counts: dict[Expr, Expr] = {}
    for group, value in values.items():
        counts[_shown(value)] = counts.get(_shown(value), 0) + _shown(1 if group is None else group.size - 1)
    return spectrum(counts)


def _shown(expression: Expr) -> Expr:
    """Factored, and in Saha and Mitra's letters."""
    weight = as_weight(expression)
    return (expression if weight is None else factored(weight)).xreplace(_RENAMED)


def _in_any_order(key: Expr) -> Expr:
    return tuple(sorted(map(str, key))) if isinstance(key, tuple) else key


def _place(key: Expr) -> str:
    return ", ".join(key) if isinstance(key, tuple) else f"{key} (diagonal)"
