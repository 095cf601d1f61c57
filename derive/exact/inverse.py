"""Exact generalised inverses: of numbers by FLINT, and of expressions without expanding them."""

from functools import cache, cached_property
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz, fmpz_mat, nmod_mat
from sympy import Basic

from derive.base.partitions import Codes
from derive.engine.algebra import Vector
from derive.engine.scalars import Scalar
from derive.exact.matrices import DenseMatrix, ExactMatrix, SparseMatrix
from derive.exact.scalars import add_all
from derive.symbolic.identity import PRIME, leaves
from derive.symbolic.rational import RationalFunctions

# Written out by cofactors, a determinant of this order has 120 products.
MAX_COFACTOR_RANK = 5

Square = list[list[Any]]


class ExactInverse:
    """The rank is found at once, and the inverse itself on request."""

    def __init__(self, matrix: ExactMatrix, kept: Codes | None) -> None:
        self._given = matrix
        self.kept = _independent_columns(matrix.dense.numerators) if kept is None else kept

    @cached_property
    def _parts(self) -> tuple[ExactMatrix, Scalar]:
        given, kept = self._given, self.kept.tolist()
        size = given.shape[0]
        if not kept:
            return SparseMatrix([{}] * size, size), 1
        if given.is_rational:
            return _rational_inverse(given.dense, kept), 1
        square = [[given.rows[i].get(j, fmpq(0)) for j in kept] for i in kept]
        adjugate, determinant = (_by_cofactors if len(kept) <= MAX_COFACTOR_RANK else _by_elimination)(square)
        rows = {i: dict(zip(kept, row, strict=True)) for i, row in zip(kept, adjugate, strict=True)}
        return SparseMatrix([rows.get(i, {}) for i in range(size)], size), 1 / determinant

    @property
    def matrix(self) -> ExactMatrix:
        return self._parts[0]

    @property
    def scale(self) -> Scalar:
        return self._parts[1]

    def solve(self, vector: Vector) -> Vector:
        return self.matrix.dot(vector) * self.scale


def _independent_columns(numerators: fmpz_mat) -> Codes:
    """The earliest ones. Modulo a 61-bit prime they are those over the rationals, and far quicker to find."""
    echelon, rank = nmod_mat(numerators, PRIME).rref()
    kept: list[int] = []
    for column in range(numerators.ncols()):
        if len(kept) < rank and echelon[len(kept), column] != 0:
            kept.append(column)
    return np.array(kept, np.intp)


def _rational_inverse(matrix: DenseMatrix, kept: list[int]) -> DenseMatrix:
    lines, size = matrix.numerators.tolist(), matrix.shape[0]
    square = fmpq_mat(fmpz_mat([[lines[i][j] for j in kept] for i in kept])) / matrix.denominator
    inverse, denominator = square.inv().numer_denom()
    numerators = np.zeros((size, size), object)
    numerators[np.ix_(kept, kept)] = inverse.tolist()
    return DenseMatrix(fmpz_mat(numerators.tolist()), fmpz(denominator))


def _by_cofactors(square: Square) -> tuple[Square, Scalar]:
    """The adjugate and the determinant of a symmetric matrix. No division is nested in them, and minors are shared."""

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Scalar:
        if not rows:
            return fmpq(1)
        if rows > columns:
            return minor(columns, rows)
        entries = (square[min(rows[0], j)][max(rows[0], j)] for j in columns)
        return add_all([entry * minor(rows[1:], _without(columns, k)) * (-1) ** k for k, entry in enumerate(entries)])

    every = tuple(range(len(square)))
    adjugate = [[(-1) ** (i + j) * minor(_without(every, i), _without(every, j)) for j in every] for i in every]
    return adjugate, minor(every, every)


def _without(items: tuple[int, ...], place: int) -> tuple[int, ...]:
    return items[:place] + items[place + 1 :]


def _by_elimination(square: Square) -> tuple[Square, Scalar]:
    """Gauss–Jordan in lowest terms, for a few symbols. Every leading minor is positive, so there is no pivoting."""
    field = RationalFunctions(set().union(*(leaves(e) for row in square for e in row if isinstance(e, Basic))))
    rows = [list(map(field, row)) for row in square]
    for k, pivot_row in enumerate(rows):
        reciprocal = 1 / pivot_row[k]
        pivot_row[k] = field(1)
        pivot_row[:] = [entry * reciprocal for entry in pivot_row]
        for row in rows:
            if row is not pivot_row:
                multiple, row[k] = row[k], field(0)
                row[:] = [entry - multiple * other for entry, other in zip(row, pivot_row, strict=True)]
    upper = {(i, j): row[j].to_sympy() for i, row in enumerate(rows) for j in range(i, len(rows))}
    return [[add_all([upper[min(i, j), max(i, j)]]) for j in range(len(rows))] for i in range(len(rows))], fmpq(1)
