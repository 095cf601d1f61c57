"""A family's formulas in the notation of the books: n_i· for a margin, ȳ_i·· for a mean, and Σ_i over a whole range.

What comes out is for printing only. A dot is a subscript like any other, and SymPy does not know what it means.
"""

from collections.abc import Iterator
from dataclasses import replace

from sympy import Basic, Expr, Indexed, IndexedBase, Mul, Sum, Symbol, Tuple

from derive.display.fitting import changed
from derive.display.layout import Entry, Equations, InNotation, Report, is_symbolic
from derive.display.mathematics import DOT, WholeSum
from derive.model.structure import Structure
from derive.symbolic.nodes import GeneralisedInverse, LevelMatrix, Occupied, Reciprocal
from derive.symbolic.walk import Memo, all_parts, fold

_COUNTS, _OCCUPANCY, _MEANS, _TOTALS, _SQUARES = map(IndexedBase, ("n", "w", "ybar", "y", "SS"))
_KEY = {
    "dot": "A dot is a total over that subscript.",
    "w": "w is 1 in an occupied cell, and 0 in an empty one.",
    "empty": "A sum leaves out the terms that would divide by the count of an empty class.",
    "inverse": "A raised − marks a generalised inverse. Any one gives the same trace.",
}


def in_dots(report: Report, family: Structure) -> Report:
    """The report as people read it, with a key to what it uses. CSV keeps the formulas as they were."""
    dots = Dots(family)

    def shown(entry: Entry) -> Entry:
        written = dots(entry)
        return entry if written == entry else InNotation(entry, written)

    def defined(left: Entry, right: Entry) -> tuple[Entry, Entry]:
        if isinstance(right, LevelMatrix):
            left = InNotation(left, IndexedBase(left.name)[tuple(index for index, *_ in right.rows + right.columns)])
        elif is_symbolic(left) and dots(right) == left:
            right = InNotation(right, Dots(family, is_definition=True)(right))
        return left, right

    blocks = [
        replace(block, lines=tuple(defined(*line) for line in block.lines)) if isinstance(block, Equations) else block
        for block in report.blocks
    ]
    blocks = [changed(block, shown) for block in blocks]
    key = " ".join(note for name, note in _KEY.items() if name in dots.used)
    return replace(report, blocks=tuple(blocks), notes=(*report.notes, *[key] * bool(key)))


class Dots:
    """Rewrites expressions from the leaves up. n_·· is N, and w_·· is s, except in their own definitions."""

    def __init__(self, family: Structure, is_definition: bool = False) -> None:
        self._family, self._memo, self._is_definition = family, Memo(), is_definition
        cells = (DOT,) * len(family.factors)
        names = {_COUNTS[cells]: "N"} | ({_OCCUPANCY[cells]: "s"} if family.names_occupied_cells else {})
        self._names = {total: Symbol(name) for total, name in names.items()}
        self._axes = {base: list(range(len(cells))) for base in (_COUNTS, _OCCUPANCY, _MEANS, _TOTALS, _SQUARES)}
        self._axes |= {
            IndexedBase(letter.name): sorted(family.parents[axis])
            for axis, letter in enumerate(family.letters)
            if family.is_ragged(axis)
        }
        self._used: set[str] = set()

    def __call__(self, expression: Basic) -> Basic:
        written = fold(expression, self._rewritten, self._memo, all_parts).xreplace(self._names)
        indexed = written.atoms(Indexed)
        self._used |= {"dot" for entry in indexed if DOT in entry.indices}
        self._used |= {"w" for entry in indexed if entry.base == _OCCUPANCY}
        self._used |= {"w" for name in written.atoms(Symbol) if name == self._names.get(self._all(_OCCUPANCY))}
        return written

    @property
    def used(self) -> frozenset[str]:
        return frozenset(self._used)

    def _all(self, base: IndexedBase) -> Indexed:
        return base[(DOT,) * len(self._family.factors)]

    def _rewritten(self, node: Basic, parts: list[Basic]) -> Basic:
        if isinstance(node, Indexed):
            # A cell's mean is over the observations in it, which have a subscript of their own.
            return _MEANS[(*parts, DOT)] if node.base == _MEANS and len(parts) == len(self._family.factors) else node
        if isinstance(node, Sum):
            summand = parts[0]
            for limit in node.limits:
                summand = self._summed(summand, limit)
            return summand
        if isinstance(node, Reciprocal):
            self._used.add("empty")
            return 1 / parts[0]
        if isinstance(node, Occupied) and getattr(parts[0], "base", None) == _COUNTS:
            is_any_cell = all(index.is_Symbol and index != DOT for index in parts[0].indices)
            return _OCCUPANCY[parts[0].indices] if is_any_cell else Occupied(parts[0])
        if isinstance(node, LevelMatrix):
            return parts[0]
        if isinstance(node, GeneralisedInverse):
            self._used.add("inverse")
        rebuilt = node if all(new is old for new, old in zip(parts, node.args, strict=True)) else node.func(*parts)
        return self._with_means(rebuilt) if rebuilt.is_Mul else rebuilt

    def _summed(self, summand: Expr, limit: Tuple) -> Expr:
        index = limit[0]
        if not self._is_whole(summand, *limit):
            return Sum(summand, limit)
        margin = None if self._is_definition else self._as_total(summand)
        if margin is not None and margin.base not in (_MEANS, _SQUARES) and margin.indices.count(index) == 1:
            return margin.xreplace({index: DOT})
        # Σ_i (Σ_j f)·g is written Σ_ij f·g.
        inner = [factor for factor in Mul.make_args(summand) if isinstance(factor, WholeSum)]
        if len(inner) == 1 and not (rest := summand / inner[0]).has(Sum, *inner[0].variables):
            return WholeSum(inner[0].function * rest, *inner[0].limits, limit)
        return WholeSum(summand, limit)

    def _as_total(self, summand: Expr) -> Indexed | None:
        """The summand as one entry of a table. A count times a mean is a total of the observations."""
        for mean in Mul.make_args(summand):
            if getattr(mean, "base", None) == _MEANS and summand == mean * self._count(mean):
                return _TOTALS[mean.indices]
        return summand if summand.is_Indexed else None

    def _count(self, entry: Indexed) -> Indexed:
        return _COUNTS[entry.indices[:-1]]

    def _with_means(self, product: Expr) -> Expr:
        """A total over its count is a mean."""
        powers = product.as_powers_dict()
        for total, power in powers.items():
            if getattr(total, "base", None) == _TOTALS and powers.get(self._count(total)) == -power:
                product *= (_MEANS[total.indices] * self._count(total) / total) ** power
        return product

    def _is_whole(self, summand: Expr, index: Symbol, first: Expr, last: Expr) -> bool:
        """Whether the range is that of the subscripts which the index stands in, so that it goes without saying."""
        return first == 1 and set(self._ends(summand, index)) == {last}

    def _ends(self, summand: Expr, index: Symbol) -> Iterator[Expr | None]:
        family = self._family
        for entry in summand.atoms(Indexed):
            place = dict(zip(self._axes.get(entry.base, ()), entry.indices, strict=False))
            for axis, subscript in place.items():
                if subscript == index:
                    last = family.levels(axis).xreplace({family.indices[x]: at for x, at in place.items()})
                    yield family.fixed_sizes.get(last, last)
                elif subscript.has(index):
                    yield None
