"""The algebra of patterned matrices, against explicit matrices."""

from itertools import product

import numpy as np
import pytest
from sympy import Matrix, Rational, eye, symbols

from derive.symbolic.patterned.groups import Group
from derive.symbolic.patterned.matrix import Patterned, free
from derive.symbolic.patterned.weights import FIELD

a, M = symbols("a M")
SIZES = {a: 5, M: 2}
ONE, FEW, REST = Group.of(1, 1), Group.of(1, M), Group.of(M + 1, a)
CLASSES = [(ONE,), (FEW, FEW), (ONE, REST)]


def explicit(matrix):
    def members(own):
        return list(product(*(range(group.size.subs(SIZES)) for group in free(own))))

    def number(poly):
        return FIELD.expanded(poly).subs(SIZES)

    places = [(own, member) for own in CLASSES for member in members(own)]
    entries = np.zeros((len(places),) * 2, object)
    for (row, column, links), value in matrix.terms.items():
        weight = number(value) / number(matrix.denominator)
        for left, right in product(members(row), members(column)):
            if len(set(zip(links, left + right, strict=True))) == len(set(links)):
                entries[places.index((row, left)), places.index((column, right))] += weight
    return Matrix(entries)


@pytest.fixture(scope="module")
def matrices():
    few = [(FEW,)]
    picks, spread = Patterned.diagonal_of(FEW), Patterned.identity(few).kron(Patterned.ones(few, few))
    identity, ones = Patterned.identity(CLASSES), Patterned.ones(CLASSES, CLASSES)
    return identity * a + ones * Rational(1, 2) + picks @ picks.T, identity + spread @ picks @ picks.T - ones * (1 / M)


def test_products_and_traces(matrices):
    x, y = matrices
    left, right = explicit(x), explicit(y)
    assert explicit(x @ y.T) == left * right.T != left * right
    assert explicit(x.hadamard(y)) == left.multiply_elementwise(right)
    assert (x @ y).trace().subs(SIZES) == (left * right).trace()
    assert y.total().subs(SIZES) == sum(right)


def test_inverses(matrices):
    for matrix in matrices:
        assert explicit(matrix.inverse()) * explicit(matrix) == eye(8)
