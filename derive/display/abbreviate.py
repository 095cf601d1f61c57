"""Name the long and repeated parts of formulas, so that each fits on a line or two."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any

from sympy import Add, Expr, Indexed, Mul, Pow, S, Sum, Symbol

from derive.display.gather import Unbuilt, gather
from derive.display.layout import Abbreviated
from derive.display.mathematics import MAX_FRACTION_DIGITS
from derive.display.notation import Name
from derive.display.ordering import SortKey, is_backward, is_subject, natural
from derive.display.quadratics import restated
from derive.display.standing import with_names
from derive.symbolic.gather import with_common_factors_out
from derive.symbolic.graph import Node, Shapes, cell_symbol, is_count, operands, postorder, symbol_names
from derive.symbolic.identity import Evaluator, tree_size
from derive.symbolic.nodes import GeneralisedInverse, MatrixTrace

# An expression with more nodes than this is never written out without naming its parts.
MAX_UNABBREVIATED_NODES = 500
# Roughly in characters, the width past which a part is named: if it is used once, again, or often.
_LONG, _REPEATED, _SHORT = 60, 28, 12
# Weights are put over a common denominator, unless that makes them larger than this.
_LARGEST_WEIGHT = 10**6
_OFTEN = 8
_DATA = {"n", "w", "ybar"}


def abbreviate_huge(expressions: Sequence[Expr]) -> Abbreviated:
    """Only those that are too large to write out, each keyed by itself."""
    huge = {expression: expression for expression in expressions if _is_huge(expression)}
    return abbreviate(huge, taken=symbol_names(expressions)) if huge else Abbreviated({}, {})


def _is_huge(expression: object) -> bool:
    """Whether naming its parts would shorten it. Nothing shortens a sum of many small terms."""
    if not isinstance(expression, Expr) or tree_size(expression) <= MAX_UNABBREVIATED_NODES:
        return False
    return not expression.is_Add or any(tree_size(term) > _LONG for term in expression.args)


def abbreviate(
    formulas: Mapping[Any, Any],
    widest: float = math.inf,
    taken: Iterable[str] = (),
    *,
    counts: Sequence[Expr] = (),
    known: Mapping[Symbol, Expr] | None = None,
    named: Mapping[Symbol, Expr] | None = None,
    letter: str = "",
) -> Abbreviated:
    """Sums of like terms are named Σ₁, Σ₂, …, totals of counts n₁₊ and the like, and other parts u₁, u₂, ….

    An entry that is still longer than `widest` characters is itself named, to keep a table narrow. No new name prints
    like one that is `taken`, or is in the design's `counts`, or is among the `known` definitions, which are used
    wherever they fit. What is `named` already, such as N, keeps its name. A `letter` stands for both Σ and u.
    """
    renamed = with_names([entry for entry in formulas.values() if isinstance(entry, Expr)], named or {})
    entries = {key: restated(renamed[entry]) if isinstance(entry, Expr) else entry for key, entry in formulas.items()}
    roots = list(dict.fromkeys(entry for entry in entries.values() if isinstance(entry, Expr)))
    unknown = {name: part for name, part in (named or {}).items() if name not in (known or {})}
    namer = _Namer(roots, taken, counts, {**unknown, **(known or {})}, letter)
    shown = {key: namer.shown(entry, widest) if isinstance(entry, Expr) else entry for key, entry in entries.items()}
    return with_definitions(shown, dict(sorted(namer.definitions.items(), key=_definition_order)))


def with_definitions(shown: Mapping[Any, Any], definitions: Mapping[Symbol, Expr]) -> Abbreviated:
    """These entries, and those of the definitions that they need."""
    roots = [entry for entry in shown.values() if isinstance(entry, Expr)]

    def parts(node: Node) -> Sequence[Node]:
        if isinstance(node, MatrixTrace | GeneralisedInverse):
            return node.args
        return [definitions[node]] if node in definitions else operands(node)

    used = set(postorder(roots, parts))
    return Abbreviated(shown, {name: part for name, part in definitions.items() if name in used})


def _definition_order(definition: tuple[Symbol, Expr]) -> SortKey:
    """Totals of counts come first. The others stay in the order in which they were named."""
    name = definition[0].name
    is_summed = [index == "plus" for index in name.split("_")]
    return (0, sum(is_summed), is_summed, natural(name)) if any(is_summed) else (1,)


class _Namer:
    """Builds the expressions again from the leaves up, with a name in place of each part that deserves one."""

    def __init__(
        self,
        roots: Sequence[Expr],
        taken: Iterable[str],
        counts: Sequence[Expr],
        known: Mapping[Symbol, Expr],
        letter: str,
    ) -> None:
        nodes = postorder(roots)
        leaves = [node for node in nodes if not operands(node)]
        self._shapes = Shapes()
        self._taken = set(map(Name.of, (*taken, *symbol_names([*leaves, *counts, *known]))))
        self._letter = letter
        self._numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(1))
        self._margins = _margins([*leaves, *counts])
        self._values = {leaf: 4.0 for leaf in leaves if is_count(leaf)}
        self._widths: dict[Expr, int] = {}
        self._built: dict[Node, tuple[Expr, Expr]] = {}
        self.definitions = dict(known)
        self._names = {part: name for name, part in reversed(list(known.items()))}

        gathering = gather((node for node in nodes if node.is_Add and self._shapes.has_cells(node)), self._shapes)
        self._terms = gathering.terms
        self._groups = set(gathering.groups)
        order = postorder([*gathering.groups, *roots], self._children)
        self._uses = self._count_uses(order, roots)
        self._within_groups = {child for group in self._groups for child in self._children(group)}
        # Where one letter names both, the sums take the first numbers.
        for node in sorted(order, key=lambda node: bool(letter) and not isinstance(node, Sum)):
            number, part = self._rebuilt(node)
            self._built[node] = self._named(number, part) if self._deserves_name(node, part) else (number, part)

    def shown(self, entry: Expr, widest: float) -> Expr:
        number, part = self._built[entry]
        is_wide = not part.is_Atom and self._width(part) > widest
        return Mul(*self._named(number, part)) if is_wide else number * _as_multiple(part)

    def _count_uses(self, order: Sequence[Node], roots: Sequence[Expr]) -> Counter[Node]:
        """How often each part of another would be printed. A product or power is printed wherever it is used."""
        uses: Counter[Node] = Counter()
        entries = set(roots)
        for node in reversed(order):
            if uses[node] and node in entries:
                uses[node] += 1
            for child in self._children(node):
                uses[child] += 1 if node.func is Add else min(max(uses[node], 1), _OFTEN)
        return uses

    def _rebuilt(self, node: Node) -> tuple[Expr, Expr]:
        """A number, and what it multiplies. Kept apart, parts that differ only by a number get one name."""
        parts = [self._built[child] for child in self._children(node)]
        if node.func is Mul:
            return Mul(*(number for number, _ in parts)), Mul(*(part for _, part in parts))
        if node.func is Pow:
            (number, base), exponent = parts[0], node.exp
            return (number**exponent, base**exponent) if exponent.is_Integer else (S.One, (number * base) ** exponent)
        if isinstance(node, MatrixTrace):
            return S.One, MatrixTrace(*map(self._matrix, node.args))
        if node.func is not Add:
            return (node, S.One) if node.is_Rational else (S.One, node)
        total = Add(*(number * part for number, part in parts))
        number, rest = total.primitive()
        weights = [term.as_coeff_Mul()[0] for term in Add.make_args(rest)]
        if any(not weight.is_Rational or abs(weight) > _LARGEST_WEIGHT for weight in weights):
            return S.One, total
        return (
            (-number, -rest) if rest.is_Add and self._shapes.has_cells(rest) and is_backward(rest) else (number, rest)
        )

    def _matrix(self, matrix: Node) -> Node:
        """C is a reduced matrix, and F any other."""
        if isinstance(matrix, GeneralisedInverse):
            return GeneralisedInverse(self._name(matrix.matrix, self._letter.capitalize() or "C", "C"))
        return self._name(matrix, self._letter.capitalize() or "F")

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
        if isinstance(built, Sum) and built.function.is_Indexed and built.function.base.name not in _DATA:
            # A total of numbers of levels, such as b_·, is as short as a name.
            return False
        if built in self._names or node in self._groups or (uses and self._margin(built)):
            return True
        if isinstance(built, Sum):
            is_listed = uses == 1 and node in self._within_groups
            return not is_listed and any(part.base.name in _DATA for part in built.atoms(Indexed))
        if not uses or not (built.is_Add or (built.is_Mul and uses > 1)):
            return False
        is_familiar = built.is_Add and (uses >= _OFTEN or self._shapes.has_cells(built))
        return self._width(built) > (_LONG if uses == 1 else _SHORT if is_familiar else _REPEATED)

    def _margin(self, part: Expr) -> str | None:
        return self._margins.get(frozenset(part.args)) if part.is_Add else None

    def _named(self, number: Expr, part: Expr) -> tuple[Expr, Symbol]:
        """A name stands for something positive where the counts are equal: a determinant, and not its negative."""
        value = self._at_equal_counts(part)
        if value < 0 and part.is_Add:
            number, part, value = -number, -part, -value
        name = self._name(part, self._letter or ("Sigma" if self._is_plain_sum(part) else "u"), self._margin(part))
        self._values[name] = value
        return number, name

    def _at_equal_counts(self, part: Expr) -> float:
        """NaN where the part holds anything but counts."""
        try:
            value = Evaluator(lambda leaf: leaf.p / leaf.q if leaf.is_Rational else self._values.get(leaf, math.nan))
            return round(float(value(part)), 9)
        except ArithmeticError:
            return math.nan

    def _name(self, part: Expr, stem: str, name: str | None = None) -> Symbol:
        """Its own `name` if that is free, or else the next one on the stem."""
        if part not in self._names:
            while not name or Name.of(name) in self._taken:
                name = f"{stem}{next(self._numbers[stem])}"
            self._taken.add(Name.of(name))
            self._names[part] = Symbol(name)
            self.definitions[Symbol(name)] = part
        return self._names[part]

    def _is_plain_sum(self, part: Expr) -> bool:
        """Like terms, added up with no weights and no other named parts."""
        if not part.is_Add:
            return isinstance(part, Sum)
        is_nested = any(name.startswith("u") for name in symbol_names(part.args[:1]))
        return not is_nested and len(set(map(self._shapes.of, part.args))) == 1

    def _width(self, part: Expr) -> int:
        if part not in self._widths:
            if children := operands(part):
                width = sum(map(self._width, children)) + (3 if part.is_Add else 1) * (len(children) - 1)
            elif part.is_Rational:
                width = min(MAX_FRACTION_DIGITS, round((part.p.bit_length() + part.q.bit_length()) * math.log10(2)))
            elif part.is_Symbol:
                width = min(len(part.name), 3)
            else:
                width = 30 if isinstance(part, Sum) and not part.function.is_Indexed else 6
            self._widths[part] = width
        return self._widths[part]


def _as_multiple(total: Expr) -> Expr:
    """Mean squares that have one weight share it, as in (MS_A − MS_e)/n₀."""
    if not total.is_Add:
        return total
    shared = with_common_factors_out(total)
    sums = [factor for factor in Mul.make_args(shared) if factor.is_Add and len(factor.args) == len(total.args)]
    is_plain = any(all(is_subject(term.as_coeff_Mul()[1]) for term in each.args) for each in sums)
    return shared if is_plain else total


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
