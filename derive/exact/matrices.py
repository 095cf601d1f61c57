"""Exact level-space matrices: sparse ones of any scalars, and dense ones of FLINT integers over one denominator."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np
from flint import fmpq, fmpz, fmpz_mat
from numpy.typing import NDArray
from sympy import Basic

from derive.engine.algebra import Vector
from derive.engine.scalars import Scalar
from derive.exact.scalars import add_all

Row = dict[int, Scalar]


def object_vector(values: list[Scalar]) -> Vector:
    return np.fromiter(values, object, len(values))


class ExactMatrix(ABC):
    """Chooses, for each operation, between FLINT's dense arithmetic and a loop over the stored entries."""

    shape: tuple[int, int]

    @property
    @abstractmethod
    def rows(self) -> list[Row]:
        """The entries of each row that are not zero, by column."""

    @property
    @abstractmethod
    def is_rational(self) -> bool: ...

    @property
    @abstractmethod
    def is_full(self) -> bool:
        """Whether dense storage suits it."""

    @property
    @abstractmethod
    def dense(self) -> "DenseMatrix": ...

    @property
    @abstractmethod
    def T(self) -> "ExactMatrix": ...

    @abstractmethod
    def scaled(self, factor: Scalar) -> "ExactMatrix": ...

    def _suits_flint(self, other: "ExactMatrix") -> bool:
        if not (self.is_rational and other.is_rational):
            return False
        sizes = math.prod(self.shape), math.prod(other.shape)
        return (self.is_full and sizes[1] <= 16 * sizes[0]) or (other.is_full and sizes[0] <= 16 * sizes[1])

    def __matmul__(self, other: "ExactMatrix") -> "ExactMatrix":
        if self._suits_flint(other):
            left, right = self.dense, other.dense
            return DenseMatrix(left.numerators * right.numerators, left.denominator * right.denominator)
        rows = []
        for row in self.rows:
            terms = defaultdict(list)
            for inner, value in row.items():
                for column, other_value in other.rows[inner].items():
                    terms[column].append(value * other_value)
            rows.append({column: add_all(own) for column, own in terms.items()})
        return SparseMatrix(rows, other.shape[1])

    def __add__(self, other: "ExactMatrix") -> "ExactMatrix":
        if self._suits_flint(other):
            left, right = self.dense, other.dense
            common = left.denominator.lcm(right.denominator)
            return DenseMatrix(left.over(common) + right.over(common), common)
        rows = [
            one | two | {column: add_all([one[column], two[column]]) for column in one.keys() & two.keys()}
            for one, two in zip(self.rows, other.rows, strict=True)
        ]
        return SparseMatrix(rows, self.shape[1])

    def __sub__(self, other: "ExactMatrix") -> "ExactMatrix":
        return self + other.scaled(-1)

    def inner(self, other: "ExactMatrix") -> Scalar:
        if self._suits_flint(other):
            left, right = self.dense, other.dense
            products = map(mul, left.numerators.entries(), right.numerators.entries())
            return fmpq(sum(products, fmpz(0)), left.denominator * right.denominator)
        pairs = zip(self.rows, other.rows, strict=True)
        return add_all([value * two[column] for one, two in pairs for column, value in one.items() if column in two])

    def gram(self, other: "ExactMatrix") -> "ExactMatrix":
        return self.T @ other

    def sandwich_trace(self, left: "ExactMatrix", right: "ExactMatrix") -> Scalar:
        # Symbols are touched once, after the numbers have been multiplied out.
        return left.inner(self @ right) if self.is_rational else self.inner(left @ right.T)

    def dot(self, vector: Vector) -> Vector:
        return object_vector([add_all([value * vector[j] for j, value in row.items()]) for row in self.rows])

    def quadratic(self, vector: Vector) -> Scalar:
        # Every middle matrix is symmetric.
        return add_all(
            [
                vector[i] * vector[j] * (value if i == j else 2 * value)
                for i, row in enumerate(self.rows)
                for j, value in row.items()
                if j <= i
            ]
        )

    def row_squares(self) -> Vector:
        return object_vector([add_all([value * value for value in row.values()]) for row in self.rows])

    def to_array(self) -> NDArray[Any]:
        array = np.full(self.shape, fmpq(0), object)
        for i, row in enumerate(self.rows):
            for j, value in row.items():
                array[i, j] = value
        return array


class SparseMatrix(ExactMatrix):
    def __init__(self, rows: list[Row], columns: int) -> None:
        self._rows = [{j: value for j, value in row.items() if isinstance(value, Basic) or value} for row in rows]
        self.shape = (len(rows), columns)

    @property
    def rows(self) -> list[Row]:
        return self._rows

    @cached_property
    def is_rational(self) -> bool:
        return not any(isinstance(value, Basic) for row in self._rows for value in row.values())

    @cached_property
    def is_full(self) -> bool:
        return 8 * sum(map(len, self._rows)) >= math.prod(self.shape)

    @cached_property
    def dense(self) -> "DenseMatrix":
        common = fmpz(math.lcm(*{int(value.denominator) for row in self._rows for value in row.values()}))
        numerators = fmpz_mat(*self.shape)
        for i, row in enumerate(self._rows):
            for j, value in row.items():
                numerators[i, j] = (value * common).numerator
        return DenseMatrix(numerators, common)

    @cached_property
    def T(self) -> ExactMatrix:
        if self.is_rational and self.is_full:
            return self.dense.T
        columns: list[Row] = [{} for _ in range(self.shape[1])]
        for i, row in enumerate(self._rows):
            for j, value in row.items():
                columns[j][i] = value
        return SparseMatrix(columns, self.shape[0])

    def scaled(self, factor: Scalar) -> ExactMatrix:
        if factor == 1:
            return self
        return SparseMatrix([{j: factor * value for j, value in row.items()} for row in self._rows], self.shape[1])


class DenseMatrix(ExactMatrix):
    """Entries are not put in lowest terms: with thousands of digits, that would cost more than the products do."""

    is_rational = True
    is_full = True

    def __init__(self, numerators: fmpz_mat, denominator: fmpz) -> None:
        self.numerators = numerators
        self.denominator = denominator
        self.shape = (numerators.nrows(), numerators.ncols())

    @property
    def dense(self) -> "DenseMatrix":
        return self

    def over(self, denominator: fmpz) -> fmpz_mat:
        """The numerators over a multiple of the denominator."""
        return self.numerators * (denominator // self.denominator)

    @cached_property
    def rows(self) -> list[Row]:
        lines = self.numerators.tolist()
        return [{j: fmpq(value, self.denominator) for j, value in enumerate(line) if value} for line in lines]

    @cached_property
    def T(self) -> ExactMatrix:
        return DenseMatrix(self.numerators.transpose(), self.denominator)

    def scaled(self, factor: Scalar) -> ExactMatrix:
        if isinstance(factor, Basic):
            return SparseMatrix(self.rows, self.shape[1]).scaled(factor)
        if factor == 1:
            return self
        return DenseMatrix(self.numerators * factor.numerator, self.denominator * factor.denominator)
