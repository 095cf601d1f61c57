"""Work out an expression that has sums and subscripts, in any arithmetic, visiting each shared part once."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from sympy import Dummy, Expr, Indexed, IndexedBase, S, Sum, Symbol

from derive.symbolic.walk import Memo, unbound

Number = TypeVar("Number")
# An index, and its first and last values.
Range = tuple[Symbol, Expr, Expr]
# The values of the enclosing sums' indices.
Indices = Mapping[Symbol, Any]


class SignedIndex(Dummy):
    """The index of SymPy's own Sum. Where its range runs backwards, the terms between its limits are subtracted."""


@dataclass
class Definitions:
    """What names stand for. The key `R[i]` defines `R` at every subscript."""

    plain: dict[Expr, Expr] = field(default_factory=dict)
    subscripted: dict[IndexedBase, tuple[tuple[Symbol, ...], Expr]] = field(default_factory=dict)
    _symbols: Memo = field(default_factory=dict)
    _alike: Memo = field(default_factory=dict)
    _firsts: dict[Expr, Expr] = field(default_factory=dict)

    def add(self, name: Expr, meaning: Expr) -> None:
        if isinstance(name, Indexed) and all(index.is_Symbol for index in name.indices):
            self.subscripted.setdefault(name.base, (name.indices, meaning))
        else:
            self.plain.setdefault(name, meaning)

    def number_of(self, node: Expr) -> int:
        """The same for equal expressions, which are slow to compare, and so are compared only once."""
        if id(node) not in self._alike:
            self._alike[id(node)] = node, id(self._firsts.setdefault(node, node))
        return self._alike[id(node)][1]

    def symbols_in(self, node: Expr) -> frozenset[Symbol]:
        known = self._symbols.get(id(node))
        return known[1] if known else unbound(node, self._symbols)


class Evaluation(ABC, Generic[Number]):
    """A subclass gives the arithmetic."""

    def __init__(self, definitions: Definitions) -> None:
        self.definitions = definitions
        self.known: dict[Hashable, tuple[Expr, Number]] = {}

    def __call__(self, node: Expr, indices: Indices | None = None) -> Number:
        """A part is worked out once for each value of the indices that it holds."""
        key: Hashable = self.definitions.number_of(node) if isinstance(node, Sum) else id(node)
        if indices:
            held = self.definitions.symbols_in(node)
            key = (key, *[pair for pair in indices.items() if pair[0] in held])
        if key not in self.known:
            self.known[key] = node, self.visit(node, indices or {})
        return self.known[key][1]

    def visit(self, node: Expr, indices: Indices) -> Number:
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

    def name(self, node: Symbol | Indexed, indices: Indices) -> Number:
        if node in indices:
            return self.index(indices[node])
        if self.definitions.plain and node in self.definitions.plain:
            return self(self.definitions.plain[node])
        if isinstance(node, Symbol):
            return self.symbol(node)
        subscripts = tuple(self.subscript(each, indices) for each in node.indices)
        if node.base in self.definitions.subscripted:
            parameters, meaning = self.definitions.subscripted[node.base]
            return self(meaning, dict(zip(parameters, subscripts, strict=True)))
        return self.cell(node.base, subscripts)

    def sum(self, term: Expr, ranges: Sequence[Range], indices: Indices) -> Number:
        """Term by term. The ranges are innermost first. One that runs backwards is empty, unless it is SymPy's."""
        if not ranges:
            return self(term, indices)
        index, low, high = ranges[-1]
        first, last = (int(self.subscript(limit, indices)) for limit in (low, high))
        if isinstance(index, SignedIndex) and last < first - 1:
            between = self.sum_over(range(last + 1, first), term, ranges, indices)
            return self.multiply([self.number(S.NegativeOne), between])
        return self.sum_over(range(first, last + 1), term, ranges, indices)

    def sum_over(self, values: range, term: Expr, ranges: Sequence[Range], indices: Indices) -> Number:
        """With these values for the outermost index."""
        return self.add([self.sum(term, ranges[:-1], {**indices, ranges[-1][0]: value}) for value in values])

    def index(self, value: Any) -> Number:
        return self.number(value)

    def symbol(self, symbol: Symbol) -> Number:
        return symbol

    def cell(self, base: IndexedBase, subscripts: tuple[Any, ...]) -> Number:
        return base[subscripts]

    def subscript(self, node: Expr, indices: Indices) -> Any:
        return self(node, indices)

    @abstractmethod
    def number(self, value: Expr | int) -> Number: ...

    @abstractmethod
    def add(self, terms: list[Number]) -> Number: ...

    @abstractmethod
    def multiply(self, factors: list[Number]) -> Number: ...

    @abstractmethod
    def power(self, node: Expr, indices: Indices) -> Number: ...

    @abstractmethod
    def other(self, node: Expr, indices: Indices) -> Number: ...
