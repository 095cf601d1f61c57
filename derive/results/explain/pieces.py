"""The expectation of a mean square, from the quadratics that its sum of squares is made of."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sympy import Add, Expr, Symbol

from derive.results.explain.page import E, WorkingLine

MEAN = Symbol("mu")
OF_A_SQUARE = "the mean of a square is the squared mean plus the variance"
WITHIN = "within a cell only the errors differ, and n observations have n − 1 df"


@dataclass(frozen=True)
class Piece:
    """A sum of squares holds `multiple` times this `value`. `moments` is the chain that gives its expectation."""

    multiple: Expr
    value: Expr
    moments: tuple[tuple[Expr, str], ...]


@dataclass(frozen=True)
class Parted:
    """The steps that take a sum of squares apart, and the pieces that they end in."""

    steps: Sequence[WorkingLine]
    pieces: Sequence[Piece]


def expectation_steps(parted: Parted, mean_square: Symbol, df: Expr, expectation: Expr) -> Iterator[WorkingLine]:
    yield from parted.steps
    for piece in parted.pieces:
        for place, (right, reason) in enumerate(piece.moments):
            yield WorkingLine(None if place else E(piece.value), right, reason, place < len(piece.moments) - 1)
    total = Add(*(piece.multiple * E(piece.value) for piece in parted.pieces))
    yield WorkingLine(E(mean_square), total / df, "E is linear; divide by the df", shows_sums=True)
    yield WorkingLine(None, expectation, "put these in, and collect each component")
