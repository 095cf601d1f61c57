"""SymPy expressions in a family's counts and means, taken into the algebra of sums."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count, filterfalse

from sympy import Expr, Indexed, IndexedBase, KroneckerDelta, S, Sum, Symbol

from derive.base.errors import InputError
from derive.base.remedies import SYMBOLIC_DESIGN
from derive.closed.indexing import Indexing, Span
from derive.closed.statistic import MEAN
from derive.model.family import Family
from derive.symbolic.identity import is_operation
from derive.symbolic.indexed.monomials import Array, ConnectedSum, Index
from derive.symbolic.indexed.tensors import Bracket, Tensor
from derive.symbolic.nodes import GeneralisedInverse, LevelMatrix, MatrixTrace, Occupied, Reciprocal
from derive.symbolic.walk import Memo, bottom_up, nodes, unbound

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
        found = [span for expression in expressions for span in self._outer_spans(expression)]
        spans = list(dict.fromkeys(span for is_needed, span in found if is_needed))
        self.indexing = Indexing(family, spans)
        for span in dict.fromkeys(span for is_needed, span in found if span not in spans):
            with suppress(InputError):
                self.indexing = Indexing(family, [*spans, span])
                spans.append(span)
        self._cut = set(spans)
        self._copies = count(_FIRST_COPY)
        self._held: Memo = {}
        self._runs: dict[Index, Span] = {}
        self._matrices: dict[object, tuple[Tensor, Sequence[Index], Sequence[Index]]] = {}
        self._read: dict[tuple[object, ...], Tensor] = {}

    def _outer_spans(self, expression: Expr) -> Iterator[tuple[bool, tuple[int, Span]]]:
        """A sum that many terms share is looked at once."""

        def outer(node: Expr) -> Sequence[Expr]:
            return node.args if is_operation(node) else ()

        for leaf in dict.fromkeys(filterfalse(is_operation, bottom_up([expression], outer))):
            yield from self._spans(leaf.xreplace(self._fixed), {})

    def _spans(self, node: Expr, limits: Mapping[Symbol, Span]) -> Iterator[tuple[bool, tuple[int, Span]]]:
        if isinstance(node, Sum):
            yield from self._spans(node.function, {**limits, **{at: (first, last) for at, first, last in node.limits}})
        elif isinstance(node, LevelMatrix):
            yield from self._spans(Sum(node.entry, *node.rows, *node.columns), limits)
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
        is_ragged = self._family.is_ragged(axis) if axis < len(self._family.factors) else not self._family.is_equal
        return not is_ragged and all(end.free_symbols <= set(self._family.sizes) for end in span)

    def __call__(self, expression: Expr, free: Mapping[Symbol, Index] | None = None) -> Tensor:
        return self._tensor(expression.xreplace(self._fixed), free or {})

    def freed(self, term: Expr, ranges: Sequence[Sequence[Expr]]) -> tuple[dict[Symbol, Index], Tensor]:
        """Indices for the term's (index, first, last), outermost first, and what is 1 over those ranges."""
        free: dict[Symbol, Index] = {}
        within = self.indexing.constant(1)
        for symbol, *ends in ranges:
            first, last = (end.xreplace(self._fixed) for end in ends)
            (free[symbol],) = self.indexing.indices([self._axis(term, symbol, free, last)], next(self._copies))
            self._runs[free[symbol]] = first, last
            within *= self._range(free[symbol], symbol, (first, last), free)
        return free, within

    def _tensor(self, node: Expr, bound: Mapping[Symbol, Index]) -> Tensor:
        held = unbound(node, self._held)
        key = node, *(pair for pair in bound.items() if pair[0] in held)
        if key not in self._read:
            self._read[key] = self._limited(node, bound)
        return self._read[key]

    def _limited(self, node: Expr, bound: Mapping[Symbol, Index]) -> Tensor:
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
        if isinstance(node, Reciprocal | Occupied):
            total = self._tensor(node.args[0], bound)
            inverse = total and total.reciprocal()
            # A bracket times its reciprocal would be taken for 1, though it may be 0.
            if not inverse.holds(lambda array: isinstance(array, Bracket | ConnectedSum)):
                return inverse * (total if isinstance(node, Occupied) else 1)
        if isinstance(node, KroneckerDelta) and all(at in bound for at in node.args):
            one, other = (bound[at] for at in node.args)
            if one.axis == other.axis:
                return Tensor.within(indexing.ring, one.range, one, other)
            # A row can be told to equal a column only in a group of levels that the two axes share.
            shared = [group for group in one.range.groups if group in other.range.groups]
            equal, inside = (
                Tensor.total(indexing.ring, (Tensor.within(indexing.ring, group, *own) for group in shared))
                for own in ((one, other), (one,))
            )
            return equal + self._opaque(node, bound) * (1 - inside)
        if isinstance(node, MatrixTrace) and not unbound(node, self._held) & bound.keys():
            return self._trace(node)
        if node == MEAN:
            return Tensor.entry(indexing.ring, indexing.ring.arrays.setdefault(MEAN, Array("mu", (), MEAN)))
        raise Unreadable("This has a part that is neither a sum, a product nor a whole power")

    def _product(self, factors: Sequence[Tensor]) -> Tensor:
        product, *others = factors
        for factor in others:
            if len(product.terms) * len(factor.terms) > 10 * MAX_TERMS:
                raise InputError(str(Unreadable(f"Multiplied out, this has more than {MAX_TERMS:,} kinds of term")))
            product *= factor
        return product

    def _trace(self, node: MatrixTrace) -> Tensor:
        """A plain sum, in which a generalised inverse is a table that is known by its matrix alone."""
        factors = [self._matrix(matrix) for matrix in node.args]
        total, rows, columns = factors[0]
        for entry, following, last in [*factors[1:], (self.indexing.constant(1), rows, ())]:
            if [index.axis for index in columns] != [index.axis for index in following]:
                raise Unreadable("The columns of a matrix are not the rows of the next")
            total = total.renamed(dict(zip(columns, following, strict=True))).times(entry, following)
            columns = last
        return total

    def _matrix(self, matrix: LevelMatrix | GeneralisedInverse) -> tuple[Tensor, Sequence[Index], Sequence[Index]]:
        """An entry, and the indices of its row and its column."""
        if matrix not in self._matrices:
            self._matrices[matrix] = self._entries(matrix)
        # A matrix may stand twice in one product, so each use has indices of its own.
        entry, *sides = self._matrices[matrix]
        names = {index: index._replace(copy=next(self._copies)) for side in sides for index in side}
        return entry.renamed(names), [names[index] for index in sides[0]], [names[index] for index in sides[1]]

    def _entries(self, matrix: LevelMatrix | GeneralisedInverse) -> tuple[Tensor, Sequence[Index], Sequence[Index]]:
        if isinstance(matrix, LevelMatrix):
            free, within = self.freed(matrix.entry, [*matrix.rows, *matrix.columns])
            down, across = ([free[limits[0]] for limits in side] for side in (matrix.rows, matrix.columns))
            return self._tensor(matrix.entry, free) * within, down, across
        entry, rows, columns = self._matrix(matrix.matrix)
        if [index.axis for index in rows] != [index.axis for index in columns]:
            raise Unreadable("A matrix that is inverted is not square")
        own = [index._replace(copy=copy) for copy, side in enumerate((rows, columns)) for index in side]
        there, back = (dict(zip(order, own, strict=True)) for order in ((*rows, *columns), (*columns, *rows)))
        if len(set(own)) < len(own) or entry.renamed(there) - entry.renamed(back):
            raise Unreadable("A matrix that is inverted is not symmetric")
        # The Moore–Penrose inverse is symmetric too, so it is some table plus its transpose.
        weight, shape = entry.renamed(there).primitive()
        array = self.indexing.ring.arrays.setdefault(("⁻", shape.key), HalfInverse(f"inverse {shape.key}", own))
        halves = (Tensor.entry(self.indexing.ring, array).renamed(_inverted(names)) for names in (there, back))
        return Tensor.total(self.indexing.ring, halves) * weight**-1, rows, columns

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
            is_across = at in bound and bound[at].axis != index.axis
            names[index] = bound[at] if at in bound and not is_across else index._replace(copy=next(self._copies))
            if is_across:
                levels.append((names[index], self._across(bound[at], names[index])))
            elif at not in bound:
                levels.append((names[index], self._within(names[index], (at, at))))
        entry = Tensor.entry(self.indexing.ring, array).renamed(names)
        return math.prod((level for _, level in levels), start=entry).sum([index for index, _ in levels])

    def _across(self, index: Index, other: Index) -> Tensor:
        """1 where an index equals one on another axis, as in R_i + C_i. Both axes must group its levels alike."""
        span, ring = self._runs.get(index), self.indexing.ring
        groups = self.indexing.groups_in(index.axis, span) if span and (index.axis, span) in self._cut else ()
        if not groups or not all(group in other.range.groups for group in groups):
            raise Unreadable("The statistic sums along a diagonal, or over a triangle")
        return Tensor.total(ring, (Tensor.within(ring, group, index, other) for group in groups))

    def _within(self, index: Index, span: Span) -> Tensor:
        if (index.axis, span) not in self._cut:
            raise Unreadable("A mean has a shifted subscript, or a sum of means has limits that vary")
        ring = self.indexing.ring
        return Tensor.total(ring, (Tensor.within(ring, g, index) for g in self.indexing.groups_in(index.axis, span)))

    def _sum(self, node: Sum, bound: Mapping[Symbol, Index]) -> Tensor:
        *inner, (symbol, first, last) = node.limits
        summand = Sum(node.function, *inner) if inner else node.function
        if not (first == 1 and last.is_Indexed if last.has(Indexed) else self._runs_forward(first, last)):
            raise Unreadable("A sum of means has a range that can run backwards, or limits that vary")
        if symbol not in summand.free_symbols:
            return self._tensor(last - first + 1, bound) * self._tensor(summand, bound)
        (index,) = self.indexing.indices([self._axis(summand, symbol, bound, last)], next(self._copies))
        inside, self._runs[index] = {**bound, symbol: index}, (first, last)
        return self._tensor(summand, inside).times(self._range(index, symbol, (first, last), inside), [index])

    def _runs_forward(self, first: Expr, last: Expr) -> bool:
        return not first.has(Indexed) and self.indexing.facts.never_negative(last - first + 1)

    def _axis(self, term: Expr, symbol: Symbol, bound: Mapping[Symbol, Index], last: Expr) -> int:
        """That of a subscript which the index stands in, of an index that it is compared with, or of its limit."""
        parts = nodes(term)
        entries = (part for part in parts if isinstance(part, Indexed) and part.base in self._tables)
        axes = [
            self._tables[entry.base][1][entry.indices.index(symbol)] for entry in entries if symbol in entry.indices
        ]
        deltas = (part for part in parts if isinstance(part, KroneckerDelta) and symbol in part.args)
        axes = axes or [bound[at].axis for delta in deltas for at in delta.args if at in bound and at != symbol]
        axes = axes or [
            axis for axis, letter in enumerate(self._family.letters) if last == letter.xreplace(self._fixed)
        ]
        if not axes:
            raise Unreadable("A mean has a shifted subscript, or a sum's index is no subscript")
        return min(axes)

    def _range(self, index: Index, symbol: Symbol, span: Span, bound: Mapping[Symbol, Index]) -> Tensor:
        """1 on the levels that a sum runs over."""
        (first, last), levels = span, index.range
        if levels.size is not None:
            return self._within(index, span)
        if first != 1 or not isinstance(last, Indexed) or last.base != levels.runs[0][1] or last.has(symbol):
            raise Unreadable("A sum over nested levels does not take them all")
        axes = frozenset((*levels.parents, index.axis))
        return self._entry(self.indexing.count_array(axes, axes), (*last.indices, symbol), bound)


class HalfInverse(Array):
    """It has no spelling, so a tensor that holds it can be compared, but not written."""


def _inverted(names: Mapping[Index, Index]) -> dict[Index, Index]:
    return {new: old for old, new in names.items()}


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
