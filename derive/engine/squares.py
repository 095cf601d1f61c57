"""Quadratic forms ȳ'LML'ȳ in the cell means, stored so that no cells × cells matrix is ever built.

L is made of terms' incidence matrices, which are only codes, and of matrices the size of the terms' levels.
A variance component's ZZ' has the same shape, so one kind of object serves for both sides of a trace.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from derive.base.partitions import Partition
from derive.engine.algebra import Algebra, Matrix, Vector
from derive.engine.scalars import Scalar


@dataclass(frozen=True, eq=False)
class Incidence:
    """diag(weights) [Z_t …]: the weighted totals of these terms' classes."""

    terms: tuple[Partition, ...]
    weights: Vector

    def __eq__(self, other: object) -> bool:
        """Equal ones share their links."""
        return isinstance(other, Incidence) and self.terms == other.terms and self.weights is other.weights

    def __hash__(self) -> int:
        return hash((self.terms, id(self.weights)))

    @cached_property
    def size(self) -> int:
        return sum(term.size for term in self.terms)

    @property
    def parts(self) -> tuple[tuple["Incidence", Matrix | None], ...]:
        return ((self, None),)

    def apply(self, algebra: Algebra, means: Vector) -> Vector:
        weighted = self.weights * means
        return np.concatenate([algebra.totals(term, weighted) for term in self.terms])


@dataclass(frozen=True, eq=False)
class Mixture:
    """Σ incidence · mix: `size` linear functions of the cell means. A mix of None is the identity."""

    parts: tuple[tuple[Incidence, Matrix | None], ...]
    size: int

    def times(self, matrix: Matrix, size: int) -> "Mixture":
        return Mixture(tuple((totals, matrix if mix is None else mix @ matrix) for totals, mix in self.parts), size)

    def apply(self, algebra: Algebra, means: Vector) -> Vector:
        applied = ((totals.apply(algebra, means), mix) for totals, mix in self.parts)
        return reduce(add, (vector if mix is None else mix.T.dot(vector) for vector, mix in applied))


Basis = Incidence | Mixture


@dataclass(frozen=True, eq=False)
class Square:
    """scale · LML'. A middle of None is the identity."""

    basis: Basis
    middle: Matrix | None = None
    scale: Scalar = 1

    @property
    def size(self) -> int:
        return self.basis.size

    def weigh(self, matrix: Matrix) -> Matrix:
        return matrix if self.middle is None else self.middle @ matrix

    def value(self, algebra: Algebra, means: Vector) -> Scalar:
        functions = self.basis.apply(algebra, means)
        return self.scale * (algebra.sum(functions**2) if self.middle is None else self.middle.quadratic(functions))


class ClassSquare(Square):
    """Σ over one term's classes of `diagonal` × (weighted total)²."""

    def __init__(self, algebra: Algebra, classes: Partition, weights: Vector, diagonal: Vector) -> None:
        object.__setattr__(self, "basis", Incidence((classes,), weights))
        self.algebra = algebra
        self.classes = classes
        self.weights = weights
        self.diagonal = diagonal

    @cached_property
    def middle(self) -> Matrix:  # type: ignore[override]
        return self.algebra.diagonal(self.diagonal)

    @cached_property
    def cell_diagonal(self) -> Vector:
        """The diagonal of the whole form, which is all of it where each class is one cell."""
        return self.weights * self.weights * self.diagonal[self.classes.codes]

    def value(self, algebra: Algebra, means: Vector) -> Scalar:
        return algebra.sum(self.diagonal * self.basis.apply(algebra, means) ** 2)
