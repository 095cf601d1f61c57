"""Traces of products of Squares, taken in level space.

tr(L₁M₁L₁' L₂M₂L₂' …) is a cycle of small matrices M_i and links L_i'L_j. The cycle is cut at its smallest
Squares, and one that is diagonal in the cells only changes the weights of a cross-tabulation.
"""

from fractions import Fraction
from functools import reduce
from operator import add, mul
from typing import TypeGuard

from derive.engine.algebra import Algebra, Matrix, Vector
from derive.engine.scalars import Scalar
from derive.engine.squares import Basis, ClassSquare, Incidence, Mixture, Square

Squares = tuple[Square, ...]

# Links are reused across a table's variances. This many entries, 320 MB of floats, are kept at most.
_KEPT_ENTRIES = 40_000_000


class Traces:
    """Works out traces in one arithmetic, and remembers the links."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self._matrices: dict[tuple[object, Squares, object], tuple[Matrix, int]] = {}
        self._entries = 0
        self._cycles: dict[Squares, Scalar] = {}

    def expected(self, square: Square, kernel: ClassSquare) -> Scalar:
        """tr(SK), where K is diagonal or some ZZ'."""
        algebra = self.algebra
        if isinstance(square, ClassSquare):
            if _is_diagonal(kernel):
                return self._against_diagonal(square, kernel.cell_diagonal)
            if square.classes.is_finest:
                return algebra.sum(square.cell_diagonal)
            return algebra.sum(square.diagonal * self.link(square.basis, (), kernel.basis).row_squares())
        if _is_diagonal(kernel) and (square.middle is None or self._only_kernel_is_symbolic(square, kernel)):
            return square.scale * self._part_by_part(square, (kernel,))
        return square.scale * self._closed(square, (kernel,))

    def cycle(self, *squares: Square) -> Scalar:
        """The trace of the product."""
        if squares not in self._cycles:
            self._cycles[squares] = reduce(mul, (square.scale for square in squares), self._unscaled(squares))
        return self._cycles[squares]

    def link(self, left: Basis, between: Squares, right: Basis) -> Matrix:
        """left' (the product of `between`, without their scales) right."""
        if (right, between[::-1], left) in self._matrices:
            return self._matrices[right, between[::-1], left][0].T
        key = (left, between, right)
        if key in self._matrices:
            return self._matrices[key][0]
        is_diagonal = left == right and isinstance(left, Incidence) and len(left.terms) == 1
        entries = left.size if is_diagonal and _smallest(between) is None else left.size * right.size
        return self._keep(key, self._new_link(left, between, right), entries)

    def _new_link(self, left: Basis, between: Squares, right: Basis) -> Matrix:
        cut = _smallest(between)
        is_symmetric = left == right and between == between[::-1]
        if cut is None and isinstance(left, Incidence) and isinstance(right, Incidence):
            weights = reduce(mul, _diagonals(between), left.weights * right.weights)
            return self.algebra.crosstab(left.terms, right.terms, weights)
        if cut is None or _are_fine(between, left, right):
            if is_symmetric:
                half = reduce(add, (self._half_row(left, row, between) for row in range(len(left.parts))))
                return half + half.T
            return reduce(add, (self._mixed_row(totals, mix, between, right) for totals, mix in left.parts))
        square = between[cut]
        weighed = self._weighed(square, between[cut + 1 :], right)
        if is_symmetric and 2 * cut + 1 == len(between):
            return self.link(square.basis, between[:cut][::-1], left).gram(weighed)
        return self.link(left, between[:cut], square.basis) @ weighed

    def _mixed_row(self, totals: Incidence, mix: Matrix | None, between: Squares, right: Basis) -> Matrix:
        if mix is not None:
            return mix.T @ self.link(totals, between, right)
        return reduce(add, (_mixed(self.link(totals, between, other), own) for other, own in right.parts))

    def _half_row(self, basis: Basis, row: int, between: Squares) -> Matrix:
        """One part's share of a symmetric link's lower triangle, which takes half the products of the whole."""
        totals, mix = basis.parts[row]
        own = _mixed(self.link(totals, between, totals).scaled(self.algebra.number(Fraction(1, 2))), mix)
        half = reduce(add, (_mixed(self.link(totals, between, other), its) for other, its in basis.parts[:row]), own)
        return half if mix is None else mix.T @ half

    def _weighed(self, square: Square, between: Squares, right: Basis) -> Matrix:
        key = (square, between, right)
        if key in self._matrices:
            return self._matrices[key][0]
        return self._keep(key, square.weigh(self.link(square.basis, between, right)), square.size * right.size)

    def _keep(self, key: tuple[object, Squares, object], matrix: Matrix, entries: int) -> Matrix:
        # A link too large to be dense is sparse, and holds far fewer entries than its shape.
        entries = min(entries, _KEPT_ENTRIES // 8)
        self._matrices[key] = matrix, entries
        self._entries += entries
        while self._entries > _KEPT_ENTRIES:
            self._entries -= self._matrices.pop(next(iter(self._matrices)))[1]
        return matrix

    def _unscaled(self, squares: Squares) -> Scalar:
        start = _smallest(squares)
        if start is None:
            return self.algebra.sum(reduce(mul, _diagonals(squares)))
        first, rest = squares[start], squares[start + 1 :] + squares[:start]
        cut = _smallest(rest)
        if cut is None and isinstance(first, ClassSquare):
            return self._against_diagonal(first, reduce(mul, _diagonals(rest)))
        if cut is None and first.middle is None:
            return self._part_by_part(first, rest)
        if cut is None or _are_fine(rest, first.basis):
            return self._closed(first, rest)
        # Two halves that are alike take one product between them.
        if len(rest) == 3 and not _is_diagonal(rest[1]) and rest[1].size <= rest[cut].size and rest[0] is rest[2]:
            cut = 1
        second = rest[cut]
        there = self._weighed(first, rest[:cut], second.basis)
        return there.inner(self._weighed(second, rest[cut + 1 :], first.basis).T)

    def _closed(self, square: Square, between: Squares) -> Scalar:
        link = self.link(square.basis, between, square.basis)
        return (self.algebra.identity(square.size) if square.middle is None else square.middle).inner(link)

    def _against_diagonal(self, square: ClassSquare, diagonal: Vector) -> Scalar:
        totals = self.algebra.totals(square.classes, square.weights * square.weights * diagonal)
        return self.algebra.sum(square.diagonal * totals)

    def _only_kernel_is_symbolic(self, square: Square, kernel: ClassSquare) -> bool:
        holds_symbols = self.algebra.holds_symbols
        return holds_symbols(kernel.diagonal) and not any(holds_symbols(part.weights) for part, _ in square.basis.parts)

    def _part_by_part(self, square: Square, between: Squares) -> Scalar:
        """tr(ML'KL) without forming L'KL, each of whose entries would hold every cell's symbol."""
        identity = self.algebra.identity
        parts = [(totals, identity(totals.size) if mix is None else mix) for totals, mix in square.basis.parts]
        terms = []
        for row, (totals, mix) in enumerate(parts):
            weighed = square.weigh(mix.T).T
            for column, (other, other_mix) in enumerate(parts[: row + 1]):
                trace = self.link(totals, between, other).sandwich_trace(weighed, other_mix)
                terms.append(trace if row == column else 2 * trace)
        return self.algebra.total(terms)


def _mixed(link: Matrix, mix: Matrix | None) -> Matrix:
    return link if mix is None else link @ mix


def _is_diagonal(square: Square) -> TypeGuard[ClassSquare]:
    return isinstance(square, ClassSquare) and square.classes.is_finest


def _diagonals(squares: Squares) -> list[Vector]:
    return [square.cell_diagonal for square in squares if _is_diagonal(square)]


def _smallest(squares: Squares) -> int | None:
    """The place of the smallest Square that is not diagonal in the cells."""
    places = (place for place, square in enumerate(squares) if not _is_diagonal(square))
    return min(places, key=lambda place: squares[place].size, default=None)


def _are_fine(squares: Squares, *ends: Basis) -> bool:
    """Whether these have so many classes that they must be summed over while all is sparse, before any mixing."""
    widths = [totals.size for end in ends if isinstance(end, Mixture) for totals, _ in end.parts]
    return bool(widths) and all(
        _is_diagonal(square) or (isinstance(square, ClassSquare) and square.size > 4 * max(widths))
        for square in squares
    )
