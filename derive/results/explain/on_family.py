"""A family's sum of squares in pieces, as the algebra of sums takes their traces."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, count

from sympy import Add, Expr, Indexed, IndexedBase, S, Symbol, collect

from derive.closed.derivation import ClosedDerivation
from derive.closed.forms import ClosedForm, QuadraticForm, Spelt, SquaredDeviations
from derive.closed.indexing import ByClass
from derive.display.mathematics import DOT, text
from derive.engine.covariance import ERROR
from derive.model.dots import Dots
from derive.model.structure import Axes
from derive.model.symbols import Symbols
from derive.model.terms import RESIDUAL
from derive.results.explain.page import WorkingLine
from derive.results.explain.pieces import MEAN, OF_A_SQUARE, WITHIN, Parted, Piece
from derive.symbolic.indexed.matrices import IndexMatrix
from derive.symbolic.indexed.monomials import Array
from derive.symbolic.indexed.tensors import Tensor
from derive.symbolic.nodes import MatrixTrace

_OF_A_TRACE = "E(q′·C⁻·q) is the trace of C⁻·E(q·q′), and tr(C⁻·C) is the rank of C"
# A piece of more characters than this gets a name, as it is written three times.
_LONG = 24


class _Total(ByClass):
    """y_i··, the total of the observations in a class."""

    def entry(self, subscripts: Sequence[Expr]) -> Expr:
        given = dict(zip(sorted(self.axes), subscripts, strict=True))
        return Indexed(IndexedBase("y"), *(given.get(axis, DOT) for axis in sorted(self.indexing.observations)))


class _MeanOfSquare(Spelt):
    def __init__(self, axes: Axes, tensor: Tensor, pieces: "_Pieces") -> None:
        super().__init__(pieces.indexing, axes, tensor)
        self._symbols = pieces.symbols

    def written(self, entry: Expr, power: int) -> Expr:
        return collect(entry, self._symbols, exact=True) ** power


def parted_on_family(derivation: ClosedDerivation, source: str, name: Symbol, symbols: Symbols) -> Parted:
    return _Pieces(derivation, symbols).of(source, name)


class _Pieces:
    def __init__(self, derivation: ClosedDerivation, symbols: Symbols) -> None:
        self.derivation, self.space, self.indexing = derivation, derivation.space, derivation.indexing
        self.sigma2, self.symbols = symbols.sigma2, [*symbols.sigma2.values(), MEAN**2]
        self.observed = Tensor.entry(self.indexing.ring, self.indexing.mean)
        self.means = self._constant(MEAN) + self.space.fixed_means(self.space.effects)
        self.steps: list[WorkingLine] = []
        self._names = (Symbol(f"P{number}") for number in count(1))

    def _constant(self, symbol: Symbol) -> Tensor:
        return Tensor.entry(
            self.indexing.ring, self.indexing.ring.arrays.setdefault(symbol.name, Array(symbol.name, (), symbol))
        )

    def of(self, source: str, name: Symbol) -> Parted:
        terms = [(self.derivation.scalars.expression(w), form) for w, form in self.derivation.forms[source].terms]
        pieces: list[Piece] = []
        is_multiplied_out = False
        for weight, form in terms:
            in_totals = self._in_totals(form)
            is_multiplied_out |= bool(in_totals)
            own = [*(in_totals or self._as_defined(form)), *self._within(form)]
            pieces += [replace(piece, multiple=piece.multiple * weight) for piece in own]
        total = Add(*(piece.multiple * piece.value for piece in pieces))
        if len(pieces) == len(self.steps) == 1 and total == self.steps[0].left:
            return Parted(
                [replace(self.steps[0], left=name, reason="its definition")], [replace(pieces[0], value=name)]
            )
        parts = [part for _, form in terms for _, part in form.parts]
        if is_multiplied_out and not any(part.matrix.chains for part in parts):
            defined = self.derivation.form(source) * self.derivation.scalars.expression(self.derivation.df[source])
            chain = [
                WorkingLine(name, defined, "its definition", True),
                WorkingLine(None, total, "multiply the squares out", True),
            ]
        else:
            chain = [WorkingLine(name, total, "its definition", True)]
        return Parted([*self.steps, *chain], pieces)

    def _in_totals(self, form: ClosedForm) -> list[Piece]:
        """As uncorrected sums, and what an inverse adds. Nothing, where deviations show more, or it is no such sum."""
        matrix, indexing, family = form.matrix(), self.indexing, self.indexing.family
        if not matrix or (self.space.effects and not matrix.chains):
            return []
        rest, found = matrix.entry, []
        every = (
            frozenset(axes)
            for size in range(len(indexing.cells), -1, -1)
            for axes in combinations(indexing.cells, size)
        )
        for axes in (axes for axes in every if all(family.parents[axis] <= axes for axis in axes)):
            totals = indexing.incidence(axes, indexing.cells) @ self.space.by_count.totals
            square = SquaredDeviations(axes, totals, indexing.count(axes).reciprocal(), lambda _: False)
            own, left = dict(square.matrix.entry.weights()), dict(rest.weights())
            if own and own.keys() <= left.keys():
                first = max(own, key=lambda monomial: (len(monomial.ties) - len(monomial.ranges), monomial.key))
                rest -= square.matrix.entry * (multiple := left[first] / own[first])
                found.append((multiple.to_sympy(), square))
        if rest:
            return []
        pieces = [self._square(multiple, square, is_total=True) for multiple, square in found]
        inverses = IndexMatrix(matrix.rows, matrix.columns, rest, matrix.chains)
        return pieces + ([self._by_trace(S.One, QuadraticForm(inverses))] if matrix.chains else [])

    def _as_defined(self, form: ClosedForm) -> Iterator[Piece]:
        """Each block of classes that the empty cells treat alike has deviations of its own."""
        for multiple, part in form.parts:
            if not isinstance(part, SquaredDeviations) or part.root.chains:
                yield self._by_trace(S(multiple), part)
                continue
            for block in part.weights.blocks(self.indexing.indices(part.axes)):
                square = SquaredDeviations(part.axes, part.root, part.weights * block, part.ignores)
                if self.indexing.write(square.value(self.indexing, self.observed)) != 0:
                    yield self._square(S(multiple), square)

    def _square(self, multiple: Expr, square: SquaredDeviations, is_total: bool = False) -> Piece:
        indexing, ring, indices = self.indexing, self.indexing.ring, self.indexing.indices(square.axes)
        value = square.value(indexing, self.observed)
        if is_total:
            total = Tensor.entry(ring, _Total(indexing, f"total {sorted(square.axes)}", square.axes), 2)
            value = square.weights.times(total, indices)
        mean = (square.root @ IndexMatrix(indexing.axes(indexing.cells), (), self.means)).entry
        is_bracketed = len(mean.terms) > 1
        terms = [Tensor.entry(ring, Spelt(indexing, square.axes, mean), 2) if is_bracketed else mean * mean]
        for component, kernels in self.space.kernels.items():
            scale = self._constant(self.sigma2[component])
            terms += [self.space.variances(square.root, kernel) * weight * scale for weight, kernel in kernels]
        each = Tensor.entry(ring, _MeanOfSquare(square.axes, Tensor.total(ring, terms), self))
        unsummed = indexing.write(square.weights.times(each, indices))
        moments = (unsummed, OF_A_SQUARE), (self._expectation(square), "add up" if indices else "simplify")
        return Piece(multiple, self._named(indexing.write(value)), moments)

    def _by_trace(self, multiple: Expr, part: QuadraticForm) -> Piece:
        value = self.indexing.write(part.value(self.indexing, self.observed))
        return Piece(multiple, self._named(value), ((self._expectation(part), _OF_A_TRACE),))

    def _expectation(self, part: QuadraticForm) -> Expr:
        indexing = self.indexing
        form = ClosedForm(self.space.algebra, indexing.constant(0), ((1, part),))
        # Effects read best in their deviations, and μ alone multiplied out.
        fixed = part if self.space.effects else QuadraticForm(part.matrix)
        terms = [indexing.write(fixed.value(indexing, self.means))]
        for component, kernels in self.space.kernels.items():
            trace = Tensor.total(indexing.ring, (form.expected(kernel) * weight for weight, kernel in kernels))
            terms.append(indexing.write(trace) * self.sigma2[component])
        return Add(*terms)

    def _within(self, form: ClosedForm) -> Iterator[Piece]:
        if form.within:
            trace = ClosedForm(form.scalars, form.rank, (), form.within).expected(ERROR)
            multiple, value = self.derivation.within(form).as_coeff_Mul()
            expectation = self.indexing.write(trace) * self.sigma2[RESIDUAL] / multiple
            yield Piece(multiple, value, ((expectation, WITHIN),))

    def _named(self, value: Expr) -> Expr:
        is_trace = value.has(MatrixTrace)
        if not is_trace and len(text(Dots(self.indexing.family)(value))) <= _LONG:
            return value
        reason = "the part that needs the normal equations solved" if is_trace else "a sum of squared deviations"
        self.steps.append(WorkingLine(name := next(self._names), value, reason, shows_sums=True))
        return name
