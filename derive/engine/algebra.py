"""The arithmetic that the engine asks for. `derive.exact` and `numeric.floats` each supply it.

A vector is a NumPy array whose first axis runs over cells or classes. The engine never compares its entries.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Protocol

from numpy.typing import NDArray

from derive.base.partitions import Codes, Partition
from derive.engine.scalars import Scalar, Scalars

Vector = NDArray[Any]


class Matrix(Protocol):
    """A matrix with as many rows and columns as some terms have levels. It picks its own storage."""

    @property
    def T(self) -> "Matrix": ...

    def __matmul__(self, other: Any) -> "Matrix": ...

    def __add__(self, other: Any) -> "Matrix": ...

    def __sub__(self, other: Any) -> "Matrix": ...

    def gram(self, other: Any) -> "Matrix":
        """A'B, where that is known to be symmetric."""

    def scaled(self, factor: Scalar) -> "Matrix": ...

    def dot(self, vector: Vector) -> Vector: ...

    def quadratic(self, vector: Vector) -> Scalar:
        """x'Ax."""

    def inner(self, other: Any) -> Scalar:
        """tr(A'B), without the product."""

    def row_squares(self) -> Vector:
        """The sum of squares of each row."""

    def sandwich_trace(self, left: Any, right: Any) -> Scalar:
        """tr(left' A right)."""

    def to_array(self) -> NDArray[Any]: ...


class Inverse(Protocol):
    """A generalised inverse of a positive semi-definite matrix: `scale · matrix`, zero outside the `kept` columns."""

    @property
    def kept(self) -> Codes: ...

    @property
    def scale(self) -> Scalar: ...

    @property
    def matrix(self) -> Matrix: ...

    def solve(self, vector: Vector) -> Vector: ...


class Algebra(Scalars, Protocol):
    """Makes vectors and matrices, and inverts."""

    def vector(self, values: Vector) -> Vector:
        """Counts, or other whole numbers, in this arithmetic."""

    def number(self, value: int | Fraction) -> Scalar: ...

    def sum(self, vector: Vector) -> Scalar: ...

    def totals(self, classes: Partition, vector: Vector) -> Vector:
        """Z'x."""

    def crosstab(self, rows: Sequence[Partition], columns: Sequence[Partition], weights: Vector) -> Matrix:
        """[Z_r …]' diag(weights) [Z_c …]."""

    def diagonal(self, vector: Vector) -> Matrix: ...

    def identity(self, size: int) -> Matrix: ...

    def constant(self, numerators: Vector, denominators: Sequence[int]) -> Matrix:
        """A matrix of whole numbers, each row over its own denominator."""

    def holds_symbols(self, vector: Vector) -> bool: ...

    def finds_rank(self, weights: Vector) -> bool:
        """Whether `invert` can tell the rank under these weights. If not, it comes from the occupancy alone."""

    def require_size(self, rows: int, columns: int) -> None:
        """Refuse a dense matrix that is too large, before it is built."""

    def require_invertible(self, rank: int) -> None:
        """Refuse to invert a matrix in the counts where that would take too long, before it is built."""

    def invert(self, matrix: Any, reference: Vector | None = None, kept: Codes | None = None) -> Inverse:
        """A generalised inverse. `kept` are independent columns that give the whole rank, where they are known.

        `reference` is the diagonal before anything was swept out; with it, other such columns may be chosen.
        """

    def require_variances(self) -> None:
        """Refuse the variances of a design that has too many symbols for them."""
