"""SymPy expressions in a family's counts and means, taken into the algebra of sums."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count

from sympy import Expr, Indexed, IndexedBase, S, Sum, Symbol

from derive.base.errors import InputError
from derive.base.remedies import SYMBOLIC_DESIGN
from derive.closed.indexing import ByClass, Indexing, Span
from derive.model.family import Family
from derive.symbolic.indexed.monomials import Array, Index
from derive.symbolic.indexed.tensors import Tensor
from derive.symbolic.nodes import Occupied, Reciprocal

MAX_TERMS = 5_000
# Lower copies of an index are a matrix's rows and columns, and the subscripts of derivatives.
_FIRST_COPY = 10

# The array that a table stands for in an Indexing, and the axis of each of its subscripts.
Table = tuple[Callable[[Indexing], Array], Sequence[int]]


class Unreadable(InputError):
    """A part that the algebra has no form for."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}. Use {SYMBOLIC_DESIGN}, or narrow the family with `fix`.")


class Reading:
    """Cuts the family's axes wherever these expressions need, and then gives each as a Tensor.

    `data` names the tables that must be understood. A part without them that has no form in the algebra, such as
    a triangular sum of counts, is carried along whole.
    """

    def __init__(self, family: Family, expressions: Iterable[Expr], data: Mapping[IndexedBase, Table]) -> None:
        self._family, self._data = family, dict(data)
        self._fixed = {size: S(value) for size, value in family.fixed}
        self._tables = _count_tables(family) | self._data
        found = [span for expression in expressions for span in self._spans(expression.xreplace(self._fixed), {})]
        spans = list(dict.fromkeys(span for is_needed, span in found if is_needed))
        self.indexing = Indexing(family, spans)
        for span in dict.fromkeys(span for is_needed, span in found if span not in spans):
            with suppress(InputError):
                self.indexing = Indexing(family, [*spans, span])
                spans.append(span)
        self._cut = set(spans)
        self._copies = count(_FIRST_COPY)

    def _spans(self, node: Expr, limits: Mapping[Symbol, Span]) -> Iterator[tuple[bool, tuple[int, Span]]]:
        if isinstance(node, Sum):
            yield from self._spans(node.function, {**limits, **{at: (first, last) for at, first, last in node.limits}})
        elif isinstance(node, Indexed) and node.base in self._tables:
            for axis, at in zip(self._tables[node.base][1], node.indices, strict=True):
                span = limits.get(at, (at, at))
                if self._is_plain(axis, span):
                    yield node.base in self._data, (axis, span)
        else:
            for part in node.args:
                yield from self._spans(part, limits)

    def _is_plain(self, axis: int, span: Span) -> bool:
        """Whether it is a run of levels that the sizes settle."""
        is_ragged = axis < len(self._family.factors) and self._family.is_ragged(axis)
        return not is_ragged and all(end.free_symbols <= set(self._family.sizes) for end in span)

    def __call__(self, expression: Expr) -> Tensor:
        return self._tensor(expression.xreplace(self._fixed), {})

    def _tensor(self, node: Expr, bound: Mapping[Symbol, Index]) -> Tensor:
        try:
            tensor = self._understood(node, bound)
        except Unreadable:
            if node.has(*self._data):
                raise
            return self._opaque(node, bound)
        if len(tensor.terms) > MAX_TERMS:
            raise InputError(str(Unreadable(f"Multiplied out, this has more than {MAX_TERMS:,} kinds of term")))
        return tensor

    def _understood(self, node: Expr, bound: Mapping[Symbol, Index]) -> Tensor:
        indexing = self.indexing
        if not node.has(*bound) and indexing.ring.field.of(node) is not None:
            return indexing.constant(node)
        if isinstance(node, Sum):
            return self._sum(node, bound)
        if isinstance(node, Indexed) and node.base in self._tables:
            return self._entry(self._tables[node.base][0](indexing), node.indices, bound)
        if node.is_Add:
            return Tensor.total(indexing.ring, [self._tensor(part, bound) for part in node.args])
        if node.is_Mul:
            return self._product([self._tensor(part, bound) for part in node.args])
        if node.is_Pow and node.exp.is_Integer:
            base = self._tensor(node.base, bound)
            return self._product([base if node.exp > 0 else base.reciprocal()] * abs(int(node.exp)))
        if isinstance(node, Reciprocal | Occupied) and len((total := self._tensor(node.args[0], bound)).terms) == 1:
            return total.reciprocal() * (total if isinstance(node, Occupied) else 1)
        raise Unreadable("This has a part that is neither a sum, a product nor a whole power")

    def _product(self, factors: Sequence[Tensor]) -> Tensor:
        product, *others = factors
        for factor in others:
            if len(product.terms) * len(factor.terms) > 10 * MAX_TERMS:
                raise InputError(str(Unreadable(f"Multiplied out, this has more than {MAX_TERMS:,} kinds of term")))
            product *= factor
        return product

    def _opaque(self, node: Expr, bound: Mapping[Symbol, Index]) -> Tensor:
        used = sorted(node.free_symbols & bound.keys(), key=lambda symbol: (bound[symbol].axis, symbol.name))
        names = [Symbol(f"subscript {place}") for place in range(len(used))]
        template = node.subs(dict(zip(used, names, strict=True)), simultaneous=True)
        places = [bound[symbol]._replace(copy=place) for place, symbol in enumerate(used)]
        key = template, *places
        array = self.indexing.ring.arrays.setdefault(key, _Opaque(template, names, places))
        renaming = {index: bound[symbol] for index, symbol in zip(places, used, strict=True)}
        return Tensor.entry(self.indexing.ring, array).renamed(renaming)

    def _entry(self, array: Array, subscripts: Sequence[Expr], bound: Mapping[Symbol, Index]) -> Tensor:
        names, levels = {}, []
        for index, at in zip(array.indices, subscripts, strict=True):
            if at in bound and bound[at].axis != index.axis:
                raise Unreadable("The statistic sums along a diagonal, or over a triangle")
            names[index] = bound.get(at) or index._replace(copy=next(self._copies))
            if at not in bound:
                levels.append((names[index], self._within(names[index], (at, at))))
        entry = Tensor.entry(self.indexing.ring, array).renamed(names)
        return math.prod((level for _, level in levels), start=entry).sum([index for index, _ in levels])

    def _within(self, index: Index, span: Span) -> Tensor:
        if (index.axis, span) not in self._cut:
            raise Unreadable("A mean has a shifted subscript, or a sum of means has limits that vary")
        ring = self.indexing.ring
        return Tensor.total(ring, (Tensor.within(ring, g, index) for g in self.indexing.groups_in(index.axis, span)))

    def _sum(self, node: Sum, bound: Mapping[Symbol, Index]) -> Tensor:
        *inner, (symbol, first, last) = node.limits
        summand = Sum(node.function, *inner) if inner else node.function
        if not (last.has(Indexed) or self.indexing.facts.never_negative(last - first + 1)):
            raise Unreadable("A sum of means has a range that can run backwards, or limits that vary")
        if symbol not in summand.free_symbols:
            return self._tensor(last - first + 1, bound) * self._tensor(summand, bound)
        entries = (entry for entry in summand.atoms(Indexed) if entry.base in self._tables and symbol in entry.indices)
        axis = min((self._tables[entry.base][1][entry.indices.index(symbol)] for entry in entries), default=None)
        if axis is None:
            raise Unreadable("A mean has a shifted subscript, or a sum's index is no subscript")
        (index,) = self.indexing.indices([axis], next(self._copies))
        inside = {**bound, symbol: index}
        terms = math.prod(self._needed_classes(summand, inside), start=self._tensor(summand, inside))
        return terms.times(self._range(index, symbol, (first, last), inside), [index])

    def _range(self, index: Index, symbol: Symbol, span: Span, bound: Mapping[Symbol, Index]) -> Tensor:
        """1 on the levels that a sum runs over."""
        (first, last), levels = span, index.range
        if levels.size is not None:
            return self._within(index, span)
        if first != 1 or not isinstance(last, Indexed) or last.base != levels.runs[0][1]:
            raise Unreadable("A sum over nested levels does not take them all")
        axes = frozenset((*levels.parents, index.axis))
        return self._entry(self.indexing.count_array(axes, axes), (*last.indices, symbol), bound)

    def _needed_classes(self, summand: Expr, bound: Mapping[Symbol, Index]) -> Iterator[Tensor]:
        """In an unbalanced family, a sum omits each term that uses an empty class's mean or divides by its count."""
        if self._family.kind != "unbalanced" or isinstance(summand, Sum):
            return
        if isinstance(summand, Indexed) and summand.base in self._data:
            array = self._data[summand.base][0](self.indexing)
            if isinstance(array, ByClass) and array.occupancy:
                yield self._entry(array.occupancy, summand.indices, bound)
        elif summand.is_Pow and summand.exp.is_negative and not summand.has(*self._data):
            divisor = self._tensor(summand.base, bound)
            if len(divisor.terms) == 1:
                yield divisor * divisor.reciprocal()
        elif not isinstance(summand, Indexed):
            for part in summand.args:
                yield from self._needed_classes(part, bound)


class _Opaque(Array):
    """An expression that the algebra takes as it stands. `names` are its subscripts."""

    def __init__(self, template: Expr, names: Sequence[Symbol], indices: Sequence[Index]) -> None:
        super().__init__(f"value {template}", indices)
        self._template, self._names = template, names

    def entry(self, subscripts: Sequence[Expr]) -> Expr:
        # Its own sums get indices that no subscript can be taken for.
        taken = {index for total in self._template.atoms(Sum) for index in total.variables} & {*subscripts}
        fresh = self._template.xreplace({index: Symbol(f"{index.name}0") for index in taken})
        return fresh.xreplace(dict(zip(self._names, subscripts, strict=True)))


def _count_tables(family: Family) -> dict[IndexedBase, Table]:
    """The counts, and each nested factor's numbers of levels."""

    def table(within: frozenset[int], of: frozenset[int]) -> Table:
        return (lambda indexing: indexing.count_array(within, of)), sorted(within)

    cells = frozenset(range(len(family.factors)))
    tables = {family.counts: table(cells, cells if family.is_equal else cells | {len(cells)})}
    for axis in filter(family.is_ragged, cells):
        tables[family.levels(axis).base] = table(family.parents[axis], family.parents[axis] | {axis})
    return tables
