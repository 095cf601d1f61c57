"""The engine's arithmetic in rationals and symbols, and the sizes up to which it is quick."""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate

import numpy as np
from flint import fmpq, fmpz, fmpz_mat
from numpy.typing import NDArray
from sympy import Basic

from derive.base.errors import InputError
from derive.base.partitions import Codes, Partition
from derive.base.remedies import A_FAMILY, call
from derive.engine.algebra import Vector
from derive.engine.scalars import Scalar
from derive.exact.inverse import MAX_COFACTOR_RANK, ExactInverse
from derive.exact.matrices import DenseMatrix, ExactMatrix, Row, SparseMatrix, object_vector
from derive.exact.scalars import ExactScalars, add_all
from derive.model.design import Design
from derive.symbolic.identity import leaves

MAX_EXACT_CELLS = 250_000
MAX_EXACT_ORDER = 400
MAX_SYMBOLIC_COUNTS = 2_500
MAX_VARIANCE_SYMBOLS = 36
MAX_VARIANCE_CELLS = 150
# The order of the largest matrix in the counts that is inverted, by the number of distinct symbols.
MAX_SYMBOLIC_RANK = {1: 15, 2: 9, 3: 6}


class ExactAlgebra(ExactScalars):
    """Vectors are arrays of objects."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        if len(design.codes) > MAX_EXACT_CELLS:
            raise InputError(
                f"Exact results are limited to {MAX_EXACT_CELLS:,} occupied cells, and this design has "
                f"{len(design.codes):,}. Use {call('numeric_ems')}, which gives the same table in floats."
            )
        counts = [n for n in design.cell_counts if isinstance(n, Basic)] if design.is_symbolic else []
        if len(counts) > MAX_SYMBOLIC_COUNTS:
            raise InputError(
                f"A table may have {MAX_SYMBOLIC_COUNTS:,} symbolic counts, and this one has {len(counts):,}. "
                f"Use {A_FAMILY} for closed forms at any size, or give the counts as numbers."
            )
        self._cells = len(design.codes)
        self._symbols = len(set().union(*map(leaves, counts)))

    def vector(self, values: Vector) -> Vector:
        return object_vector([value if isinstance(value, Basic) else fmpq(value) for value in values.tolist()])

    def number(self, value: int | Fraction) -> fmpq:
        return fmpq(value.numerator, value.denominator)

    def sum(self, vector: Vector) -> Scalar:
        return add_all(vector.tolist())

    def totals(self, classes: Partition, vector: Vector) -> Vector:
        groups: list[list[Scalar]] = [[] for _ in range(classes.size)]
        for code, value in zip(classes.codes.tolist(), vector.tolist(), strict=True):
            groups[code].append(value)
        return object_vector(list(map(add_all, groups)))

    def crosstab(self, rows: Sequence[Partition], columns: Sequence[Partition], weights: Vector) -> ExactMatrix:
        starts = [0, *accumulate(term.size for term in columns)]
        values = weights.tolist()
        if all(isinstance(value, fmpq) and value.q == 1 and abs(value.p) < 2**63 // len(values) for value in values):
            whole = np.array([int(value.p) for value in values], np.int64)
            return SparseMatrix([row for term in rows for row in _whole_rows(term, columns, whole)], starts[-1])
        table: list[Row] = []
        for term in rows:
            groups: list[dict[int, list[Scalar]]] = [defaultdict(list) for _ in range(term.size)]
            for other, start in zip(columns, starts, strict=False):
                for i, j, value in zip(term.codes.tolist(), (other.codes + start).tolist(), values, strict=True):
                    groups[i][j].append(value)
            table.extend({j: add_all(own) for j, own in group.items()} for group in groups)
        return SparseMatrix(table, starts[-1])

    def diagonal(self, vector: Vector) -> ExactMatrix:
        return SparseMatrix([{i: add_all([value])} for i, value in enumerate(vector)], len(vector))

    def identity(self, size: int) -> ExactMatrix:
        return self.diagonal(np.full(size, fmpq(1), object))

    def constant(self, numerators: Vector, denominators: Sequence[int]) -> ExactMatrix:
        common = math.lcm(*denominators)
        multiples = np.array([common // denominator for denominator in denominators], object)
        return DenseMatrix(fmpz_mat((numerators * multiples[:, None]).tolist()), fmpz(common))

    def holds_symbols(self, vector: Vector) -> bool:
        return bool(self._symbols) and any(isinstance(entry, Basic) for entry in vector)

    def finds_rank(self, weights: Vector) -> bool:
        return not self.holds_symbols(weights)

    def require_size(self, rows: int, columns: int) -> None:
        if min(rows, columns) > MAX_EXACT_ORDER:
            raise InputError(
                f"This needs exact arithmetic on a {rows:,} × {columns:,} matrix, and the limit is {MAX_EXACT_ORDER} "
                f"levels besides the largest term's. Use {call('numeric_ems')}, which gives the same table in floats."
            )

    def require_invertible(self, rank: int) -> None:
        limit = MAX_SYMBOLIC_RANK.get(self._symbols, MAX_COFACTOR_RANK)
        if self._symbols and rank > limit:
            raise InputError(
                f"This method inverts a matrix of order {rank} in the counts, and with {self._symbols} symbols the "
                f"limit is {limit}, as for a {limit + 1} × {limit + 1} table. Use unweighted or henderson1, which "
                f"reach {MAX_SYMBOLIC_COUNTS:,} symbolic counts, or give more of the counts as numbers."
            )

    def require_variances(self) -> None:
        if self._symbols > MAX_VARIANCE_SYMBOLS or (self._symbols and self._cells > MAX_VARIANCE_CELLS):
            raise InputError(
                f"Symbolic variances are derived for up to {MAX_VARIANCE_SYMBOLS} symbols in {MAX_VARIANCE_CELLS} "
                f"cells, and this design has {self._symbols} in {self._cells:,}. "
                f"Give the counts as numbers, or use {A_FAMILY} for closed forms."
            )

    def invert(self, matrix: ExactMatrix, reference: Vector | None = None, kept: Codes | None = None) -> ExactInverse:
        return ExactInverse(matrix, kept)


def _whole_rows(term: Partition, columns: Sequence[Partition], weights: NDArray[np.int64]) -> list[Row]:
    """One term's rows of a cross-tabulation. NumPy adds whole numbers exactly, and far faster than FLINT one by one."""
    rows: list[Row] = [{} for _ in range(term.size)]
    start = 0
    for other in columns:
        joint = Partition.crossing((term, other), len(weights))
        totals = np.zeros(joint.size, np.int64)
        np.add.at(totals, joint.codes, weights)
        places = term.codes[joint.members].tolist(), (other.codes[joint.members] + start).tolist()
        for i, j, total in zip(*places, totals.tolist(), strict=True):
            rows[i][j] = fmpq(total)
        start += other.size
    return rows
