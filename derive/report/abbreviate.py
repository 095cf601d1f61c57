"""Name the long and repeated parts of formulas, so that each fits on a line or two."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import Any

from sympy import Expr, Indexed, Sum, Symbol

from derive.formulas import Abbreviated
from derive.report.gather import Unbuilt, gather
from derive.report.graph import Node, Shapes, cell_symbol, operands, postorder, symbol_names, tree_size
from derive.report.mathematics import MAX_FRACTION_DIGITS

# An expression with more nodes than this is never written out without naming its parts.
MAX_UNABBREVIATED_NODES = 500
# Roughly in characters: a part gets a name past the first; one that is used again, past the others.
_LONG, _REPEATED, _REPEATED_SUM_OF_CELLS = 60, 28, 12
_DATA = {"n", "ybar"}


def is_huge(expression: Any) -> bool:
    """Whether naming its parts would shorten it. Nothing shortens a sum of many small terms."""
    if not isinstance(expression, Expr) or tree_size(expression) <= MAX_UNABBREVIATED_NODES:
        return False
    return not expression.is_Add or any(tree_size(term) > _LONG for term in expression.args)


def abbreviate(formulas: Mapping[Any, Any], widest: float = math.inf, taken: Iterable[str] = ()) -> Abbreviated:
    """Sums of like terms are named Σ₁, Σ₂, …, totals of counts n₁₊ and the like, and other parts u₁, u₂, ….

    An entry that is still longer than `widest` characters is itself named, to keep a table narrow.
    Names in `taken` are not used.
    """
    entries = dict(formulas)
    roots = list(dict.fromkeys(entry for entry in entries.values() if isinstance(entry, Expr)))
    namer = _Namer(roots, taken)
    shown = {key: namer.shown(entry, widest) if isinstance(entry, Expr) else entry for key, entry in entries.items()}
    totals_first = sorted(namer.names.items(), key=lambda named: _total_order(named[1].name))
    return Abbreviated(shown, {name: part for part, name in totals_first})


def _total_order(name: str) -> tuple[Any, ...]:
    is_summed = [index == "plus" for index in name.split("_")]
    return (0, sum(is_summed), is_summed) if any(is_summed) else (1,)


class _Namer:
    """Builds the expressions again from the leaves up, with a name in place of each part that deserves one."""

    def __init__(self, roots: Sequence[Expr], taken: Iterable[str]) -> None:
        nodes = postorder(roots)
        leaves = [node for node in nodes if not operands(node)]
        self._shapes = Shapes()
        self._taken = {*taken, *symbol_names(leaves)}
        self._numbers: dict[str, Any] = defaultdict(lambda: count(1))
        self._margins = _margins(leaves)
        self._widths: dict[Expr, int] = {}
        self._built: dict[Node, Expr] = {}
        self.names: dict[Expr, Symbol] = {}

        gathering = gather((node for node in nodes if node.is_Add and self._shapes.has_cells(node)), self._shapes)
        self._terms = gathering.terms
        self._groups = set(gathering.groups)
        order = postorder([*gathering.groups, *roots], self._children)
        self._uses = Counter(child for node in order for child in self._children(node))
        self._uses.update(root for root in roots if root in self._uses)
        self._within_groups = {child for group in self._groups for child in self._children(group)}
        for node in order:
            parts = [self._built[child] for child in self._children(node)]
            built = node.func(*parts) if parts or isinstance(node, Unbuilt) else node
            self._built[node] = self._name(built) if self._deserves_name(node, built) else built

    def shown(self, entry: Expr, widest: float) -> Expr:
        built = self._built[entry]
        return self._name(built) if not built.is_Atom and self._width(built) > widest else built

    def _children(self, node: Node) -> Sequence[Node]:
        if isinstance(node, Unbuilt):
            return node.args
        # Parts are numbered as they are met, so a sum's terms are met in the order of their cells.
        return self._terms.get(node) or (
            sorted(node.args, key=self._shapes.first_cell) if node.is_Add else operands(node)
        )

    def _deserves_name(self, node: Node, built: Expr) -> bool:
        uses = self._uses[node]
        if built.is_Atom:
            return False
        if built in self.names or node in self._groups or (uses and self._margin(built)):
            return True
        if isinstance(built, Sum):
            is_listed = uses == 1 and node in self._within_groups
            return not is_listed and any(part.base.name in _DATA for part in built.atoms(Indexed))
        if not uses or not (built.is_Add or (built.is_Mul and uses > 1)):
            return False
        repeated = _REPEATED_SUM_OF_CELLS if built.is_Add and self._shapes.has_cells(built) else _REPEATED
        return self._width(built) > (repeated if uses > 1 else _LONG)

    def _margin(self, part: Expr) -> str | None:
        return self._margins.get(frozenset(part.args)) if part.is_Add else None

    def _name(self, part: Expr) -> Symbol:
        if part not in self.names:
            name = self._margin(part)
            is_sum = isinstance(part, Sum) or (part.is_Add and len(set(map(self._shapes.of, part.args))) == 1)
            stem = "Sigma" if is_sum else "u"
            while not name or name in self._taken:
                name = f"{stem}{next(self._numbers[stem])}"
            self.names[part] = Symbol(name)
        return self.names[part]

    def _width(self, part: Expr) -> int:
        if part not in self._widths:
            if children := operands(part):
                width = sum(map(self._width, children)) + (3 if part.is_Add else 1) * (len(children) - 1)
            elif part.is_Rational:
                width = min(MAX_FRACTION_DIGITS, round((part.p.bit_length() + part.q.bit_length()) * math.log10(2)))
            elif part.is_Symbol:
                width = min(len(part.name), 3)
            else:
                width = 30 if isinstance(part, Sum) else 6
            self._widths[part] = width
        return self._widths[part]


def _margins(leaves: Iterable[Expr]) -> dict[frozenset[Expr], str]:
    """The name, such as n_1_plus, for the total of the counts that agree in some of their indices."""
    cells = {leaf: cell[1] for leaf in leaves if (cell := cell_symbol(leaf)) and cell[0] == "n"}
    dimensions = {len(position) for position in cells.values()}
    if len(dimensions) != 1 or not 1 < max(dimensions) <= 5:
        return {}
    totals = defaultdict(list)
    for summed in range(1, 2 ** max(dimensions)):
        for symbol, position in cells.items():
            indices = ("plus" if summed >> axis & 1 else str(index) for axis, index in enumerate(position))
            totals["_".join(["n", *indices])].append(symbol)
    return {frozenset(symbols): name for name, symbols in totals.items()}
