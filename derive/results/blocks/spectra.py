"""The exact matrix operations that block designs need, in FLINT's rationals."""

from collections.abc import Iterable

import numpy as np
import sympy
from flint import fmpq, fmpq_mat, fmpz_mat
from sympy import Expr, Matrix

# Above this degree, SymPy takes too long to tell a polynomial's roots apart.
MAX_ROOT_DEGREE = 12


def diagonal(values: Iterable[fmpq | int]) -> fmpq_mat:
    return fmpq_mat(np.diag(np.array(list(values), object)).tolist())


def number(value: fmpq) -> Expr:
    return sympy.Rational(int(value.numerator), int(value.denominator))


def to_sympy(matrix: fmpq_mat) -> Matrix:
    return sympy.ImmutableMatrix(matrix.nrows(), matrix.ncols(), list(map(number, matrix.entries())))


def orthogonal_complement(vectors: list[list[int]]) -> list[list[int]]:
    """Mutually orthogonal rows of whole numbers, which span all that is orthogonal to the `vectors`."""
    kernel, size = fmpz_mat(vectors).nullspace()
    if not size:
        return []
    basis = fmpz_mat([_primitive(row) for row in kernel.transpose().tolist()[:size]])
    # Fraction-free elimination on [BB' | B] is Gram and Schmidt's process, in whole numbers.
    gram = (basis * basis.transpose()).tolist()
    upper = fmpz_mat([left + right for left, right in zip(gram, basis.tolist(), strict=True)]).fflu()[3]
    return [_primitive(row[size:]) for row in upper.tolist()]


def _primitive(row: list[fmpq]) -> list[int]:
    """The smallest whole multiple, with its first entry positive."""
    whole = np.array(list(map(int, row)), object)
    return list(whole // (np.gcd.reduce(whole) * (1 if whole[whole != 0][0] > 0 else -1)))


def orthonormal(rows: list[list[int]], width: int) -> Matrix:
    scales = [1 / sympy.sqrt(sum(entry**2 for entry in row)) for row in rows]
    entries = [entry * scale for row, scale in zip(rows, scales, strict=True) for entry in row]
    return sympy.ImmutableMatrix(len(rows), width, entries)


def eigenvalues(matrix: fmpq_mat, zeros: int) -> dict[Expr, int]:
    """The real eigenvalues and their multiplicities, in rising order, without this many that are 0.

    One that is neither rational nor a quadratic surd is a CRootOf, or a Float past MAX_ROOT_DEGREE.
    """
    found = []
    for factor, multiplicity in matrix.charpoly().numer().right_shift(zeros).factor()[1]:
        near = sorted(float(root.real) for root, _ in factor.complex_roots())
        if factor.degree() > MAX_ROOT_DEGREE:
            roots = list(map(sympy.Float, near))
        else:
            polynomial = sympy.Poly(list(map(int, factor.coeffs()[::-1])), sympy.Symbol("x"))
            roots = [sympy.rootof(polynomial, index, radicals=len(near) < 3) for index in range(len(near))]
        found += [(place, root, multiplicity) for place, root in zip(near, roots, strict=True)]
    values: dict[Expr, int] = {}
    for _, root, multiplicity in sorted(found, key=lambda entry: entry[0]):
        values[root] = values.get(root, 0) + multiplicity
    return values
