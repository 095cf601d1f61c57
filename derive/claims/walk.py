"""Work a claim out, with a limit on the terms of its sums, and write out the names in it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce

from flint import fmpq, fmpq_mat
from sympy import Basic, Dummy, Expr, Indexed, KroneckerDelta, Rational, S, Sum, Symbol

from derive.base.errors import InputError
from derive.base.remedies import A_DESIGN
from derive.symbolic.evaluation import Definitions, Evaluation, Indices, Number, Range
from derive.symbolic.nodes import GeneralisedInverse, LevelMatrix, MatrixTrace, Occupied, Reciprocal
from derive.symbolic.walk import Memo, all_parts, bottom_up, fold, outer_parts

MAX_SUMMED_TERMS = 200_000
MAX_MATRIX_ROWS = 60


class TooMuchWork(InputError):
    """The work would pass a limit."""


class NoSuchCell(Exception):
    """It needs a cell that is empty or is outside the table, or has a sum with a term that has no value."""


def rewritten(root: Expr, rule: Callable[[Expr], Expr | None]) -> Expr:
    """From the leaves up, with what the rule gives in place of each part. None keeps the part."""

    def rebuilt(node: Basic, parts: list[Basic]) -> Basic:
        if any(new is not old for new, old in zip(parts, all_parts(node), strict=True)):
            node = node.base[tuple(parts)] if isinstance(node, Indexed) else node.func(*parts)
        return node if (value := rule(node)) is None else value

    return fold(root, rebuilt, Memo(), all_parts)


def replaced(root: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """With values for some symbols. Unlike `xreplace`, and `has` beside `holds`, it visits a shared part once."""
    return rewritten(root, lambda node: values.get(node) if isinstance(node, Symbol) else None) if values else root


def holds(root: Basic, *wanted: Basic | type) -> bool:
    """Whether it has one of these symbols, an entry of one of these tables, or a part of one of these kinds."""
    kinds, names = tuple(each for each in wanted if isinstance(each, type)), set(wanted)
    parts = bottom_up([root], all_parts)
    return any(
        isinstance(p, kinds) or (p.base if isinstance(p, Indexed) else p if isinstance(p, Symbol) else None) in names
        for p in parts
    )


def written_out(root: Expr, definitions: Definitions) -> Expr:
    """With each name's meaning in its place. A total's sums get fresh indices, which no subscript can be taken for."""
    done: dict[Expr, Expr] = {}

    def meaning(node: Expr) -> Expr | None:
        if not isinstance(node, Symbol | Indexed) or node in done:
            return done.get(node) if isinstance(node, Symbol | Indexed) else None
        if node in definitions.plain:
            done[node] = rewritten(definitions.plain[node], meaning)
        elif isinstance(node, Indexed) and node.base in definitions.subscripted:
            parameters, general = definitions.subscripted[node.base]
            bound = {index for total in general.atoms(Sum) for index in total.variables}
            general = general.xreplace({index: Dummy(index.name) for index in bound.difference(parameters)})
            done[node] = rewritten(general.xreplace(dict(zip(parameters, node.indices, strict=True))), meaning)
        return done.get(node)

    return rewritten(root, meaning)


def outermost_sums(root: Expr) -> list[Sum]:
    return [part for part in bottom_up([root], outer_parts) if isinstance(part, Sum)]


class Walk(Evaluation[Number]):
    def __init__(self, definitions: Definitions) -> None:
        super().__init__(definitions)
        self._enclosing_terms = 1
        self._matrices: dict[tuple[object, ...], list[list[Number]]] = {}

    def visit(self, node: Expr, indices: Indices) -> Number:
        """A term that is for an empty class is 0, though its other factors have no value."""
        for factor in node.args if node.is_Mul else ():
            if isinstance(factor.args[0] if factor.is_Pow else factor, Occupied) and self.is_zero(
                self(factor, indices)
            ):
                return self.number(S.Zero)
        return super().visit(node, indices)

    def is_zero(self, value: Number) -> bool:
        return not value

    def rational(self, node: Expr, indices: Indices) -> fmpq:
        """The value of a part that must be a number."""
        raise InputError(f"A generalised inverse is worked out only for numbers. Use {A_DESIGN} or a Family.")

    def other(self, node: Expr, indices: Indices) -> Number:
        if isinstance(node, KroneckerDelta):
            one, other = (self.subscript(part, indices) for part in node.args)
            return self.number(S(int(one == other)))
        if isinstance(node, Occupied | Reciprocal):
            if self.is_zero(self(node.args[0], indices)):
                return self.number(S.Zero)
            return self.number(S.One) if isinstance(node, Occupied) else self(1 / node.args[0], indices)
        if isinstance(node, MatrixTrace):
            return self.trace(node, indices)
        raise InputError(f"This entry holds a {type(node).__name__}, which cannot be checked. Use {A_DESIGN}.")

    def trace(self, node: MatrixTrace, indices: Indices, choice: int = 0) -> Number:
        """Each `choice` takes other generalised inverses."""

        def times(left: list[list[Number]], right: list[list[Number]]) -> list[list[Number]]:
            if len(left[0]) != len(right):
                raise NoSuchCell("it multiplies matrices whose sizes do not fit")
            return self.matrix_product(left, right)

        whole = reduce(times, (self._matrix(m, indices, choice * isinstance(m, GeneralisedInverse)) for m in node.args))
        if len(whole) != len(whole[0]):
            raise NoSuchCell("it takes the trace of a matrix that is not square")
        return self.add([row[place] for place, row in enumerate(whole)])

    def matrix_product(self, left: list[list[Number]], right: list[list[Number]]) -> list[list[Number]]:
        pairs = ([zip(row, column, strict=True) for column in zip(*right, strict=True)] for row in left)
        return [[self.add([self.multiply(list(pair)) for pair in each]) for each in row] for row in pairs]

    def _matrix(self, matrix: LevelMatrix | GeneralisedInverse, indices: Indices, choice: int) -> list[list[Number]]:
        held = self.definitions.symbols_in(matrix)
        key = self.definitions.number_of(matrix), choice, *(pair for pair in indices.items() if pair[0] in held)
        if key not in self._matrices:
            self._matrices[key] = self._entries_of(matrix, indices, choice)
        return self._matrices[key]

    def _entries_of(
        self, matrix: LevelMatrix | GeneralisedInverse, indices: Indices, choice: int
    ) -> list[list[Number]]:
        is_inverse = isinstance(matrix, GeneralisedInverse)
        own, value = (matrix.matrix, self.rational) if is_inverse else (matrix, self)
        rows = [list(self._places(own.columns, row)) for row in self._places(own.rows, indices)]
        if not rows or not all(rows):
            raise ZeroDivisionError
        entries = [[value(own.entry, place) for place in row] for row in rows]
        if not is_inverse:
            return entries
        inverse = _generalised_inverse(fmpq_mat(entries), choice).tolist()
        return [[self.number(Rational(int(x.p), int(x.q))) for x in row] for row in inverse]

    def _places(self, ranges: Sequence[Range], indices: Indices) -> Iterator[Indices]:
        if not ranges:
            yield indices
            return
        index, *ends = ranges[0]
        first, last = (int(self.subscript(end, indices)) for end in ends)
        if last - first >= MAX_MATRIX_ROWS:
            raise TooMuchWork(
                f"A matrix here has more than {MAX_MATRIX_ROWS} rows, which is the limit. Check its indices."
            )
        for level in range(first, last + 1):
            yield from self._places(ranges[1:], {**indices, index: level})

    def sum_over(self, values: range, term: Expr, ranges: Sequence[Range], indices: Indices) -> Number:
        before = self._enclosing_terms
        self._enclosing_terms *= max(1, values.stop - values.start)
        try:
            if self._enclosing_terms > MAX_SUMMED_TERMS:
                raise TooMuchWork(
                    f"A sum here has more than {MAX_SUMMED_TERMS:,} terms, which is the limit. "
                    "Check its ranges, which run over levels, or write it as a product of sums."
                )
            return super().sum_over(values, term, ranges, indices)
        finally:
            self._enclosing_terms = before


def _generalised_inverse(matrix: fmpq_mat, choice: int) -> fmpq_mat:
    """Reducing [C I] to [R E] gives EC = R, so the rows of E, put where R has its pivots, make one: G.

    Every other is G + U − GCUCG for some U.
    """
    rows, columns = matrix.nrows(), matrix.ncols()
    beside = [[*row, *(int(place == k) for k in range(rows))] for place, row in enumerate(matrix.tolist())]
    inverse = fmpq_mat(columns, rows)
    for row in fmpq_mat(beside).rref()[0].tolist():
        if (pivot := next(place for place, entry in enumerate(row) if entry)) < columns:
            for place, entry in enumerate(row[columns:]):
                inverse[pivot, place] = entry
    free = fmpq_mat(columns, rows, [choice * (place**3 % 1009 + 1) for place in range(rows * columns)])
    return inverse + free - inverse * matrix * free * matrix * inverse
