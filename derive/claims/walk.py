"""Work an expression out in some arithmetic, visiting each shared part once."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from sympy import Expr, Indexed, S, Sum, Symbol

from derive.base.errors import InputError
from derive.base.remedies import A_DESIGN
from derive.claims.arithmetic import Range, SignedIndex

MAX_SUMMED_TERMS = 200_000

Indices = Mapping[Symbol, Any]


def nodes(*roots: Expr) -> list[Expr]:
    """Each distinct node, once. SymPy's own traversals would visit a shared part at every use."""
    seen: dict[int, Expr] = {}
    stack = list(roots)
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen[id(node)] = node
            stack.extend(_parts(node))
    return list(seen.values())


def outermost_sums(root: Expr) -> list[Sum]:
    sums = [part for part in nodes(root) if isinstance(part, Sum)]
    inner = {id(part) for part in nodes(*(each.function for each in sums))}
    return [each for each in sums if id(each) not in inner]


def _parts(node: Expr) -> Sequence[Expr]:
    return node.indices if isinstance(node, Indexed) else node.args


@dataclass
class Definitions:
    """What names stand for. The key `R[i]` defines `R` at every subscript."""

    plain: dict[Expr, Expr] = field(default_factory=dict)
    subscripted: dict[Any, tuple[tuple[Symbol, ...], Expr]] = field(default_factory=dict)
    _symbols: dict[int, tuple[Expr, tuple[Symbol, ...]]] = field(default_factory=dict)

    def add(self, name: Expr, meaning: Expr) -> None:
        if isinstance(name, Indexed) and all(index.is_Symbol for index in name.indices):
            self.subscripted.setdefault(name.base, (name.indices, meaning))
        else:
            self.plain.setdefault(name, meaning)

    def symbols_in(self, node: Expr) -> tuple[Symbol, ...]:
        """The symbols that a node holds, apart from the indices of its own sums."""
        if id(node) not in self._symbols:
            held = {node} if isinstance(node, Symbol) else {s for part in _parts(node) for s in self.symbols_in(part)}
            self._symbols[id(node)] = node, tuple(held - set(node.variables) if isinstance(node, Sum) else held)
        return self._symbols[id(node)][1]


class Walk(ABC):
    """A subclass gives the arithmetic. `indices` holds the values of the enclosing sums' indices."""

    def __init__(self, definitions: Definitions) -> None:
        self.definitions = definitions
        self._known: dict[Any, tuple[Expr, Any]] = {}
        self._enclosing_terms = 1

    def __call__(self, node: Expr, indices: Indices | None = None) -> Any:
        indices = indices or {}
        key = (id(node), *map(indices.get, self.definitions.symbols_in(node))) if indices else id(node)
        if key not in self._known:
            self._known[key] = node, self.visit(node, indices)
        return self._known[key][1]

    def visit(self, node: Expr, indices: Indices) -> Any:
        if node.is_Rational:
            return self.number(node)
        if node.is_Add:
            return self.add([self(term, indices) for term in node.args])
        if node.is_Mul and not node.is_Matrix:
            return self.multiply([self(factor, indices) for factor in node.args])
        if node.is_Pow and node.exp.is_Integer:
            return self.power(node, indices)
        if isinstance(node, Sum):
            return self.sum(node.function, node.limits, indices)
        if isinstance(node, Symbol | Indexed):
            return self.name(node, indices)
        return self.other(node, indices)

    def other(self, node: Expr, indices: Indices) -> Any:
        raise InputError(f"This entry holds a {type(node).__name__}, which cannot be checked. Use {A_DESIGN}.")

    def name(self, node: Symbol | Indexed, indices: Indices) -> Any:
        if node in indices:
            return self.index(indices[node])
        if node in self.definitions.plain:
            return self(self.definitions.plain[node])
        if isinstance(node, Symbol):
            return self.symbol(node)
        subscripts = tuple(self.subscript(each, indices) for each in node.indices)
        if node.base in self.definitions.subscripted:
            parameters, meaning = self.definitions.subscripted[node.base]
            return self(meaning, dict(zip(parameters, subscripts, strict=True)))
        return self.cell(node.base, subscripts)

    def sum(self, term: Expr, ranges: Sequence[Range], indices: Indices) -> Any:
        """Term by term. The ranges are innermost first. One that runs backwards is empty, unless it is SymPy's."""
        if not ranges:
            return self(term, indices)
        *inner, (index, low, high) = ranges
        first, last = (int(self.subscript(limit, indices)) for limit in (low, high))
        is_negated = isinstance(index, SignedIndex) and last < first - 1
        if is_negated:
            first, last = last + 1, first - 1
        before = self._enclosing_terms
        self._enclosing_terms *= max(1, last - first + 1)
        try:
            if self._enclosing_terms > MAX_SUMMED_TERMS:
                raise TooLarge(
                    f"A sum here has more than {MAX_SUMMED_TERMS:,} terms, which is the limit. "
                    "Check its ranges, which run over levels, or write it as a product of sums."
                )
            total = self.add([self.sum(term, inner, {**indices, index: k}) for k in range(first, last + 1)])
            return self.multiply([self.number(S.NegativeOne), total]) if is_negated else total
        finally:
            self._enclosing_terms = before

    def index(self, value: Any) -> Any:
        return self.number(value)

    def symbol(self, symbol: Symbol) -> Any:
        return symbol

    def cell(self, base: Any, subscripts: tuple[Any, ...]) -> Any:
        return base[subscripts]

    def subscript(self, node: Expr, indices: Indices) -> Any:
        return self(node, indices)

    @abstractmethod
    def number(self, value: Any) -> Any: ...

    @abstractmethod
    def add(self, terms: list[Any]) -> Any: ...

    @abstractmethod
    def multiply(self, factors: list[Any]) -> Any: ...

    @abstractmethod
    def power(self, node: Expr, indices: Indices) -> Any: ...


class TooLarge(InputError):
    """The work would pass a limit."""
