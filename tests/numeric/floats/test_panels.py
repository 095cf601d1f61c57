import numpy as np
import pytest
from numpy.testing import assert_allclose

from numeric.floats import panels


@pytest.fixture(autouse=True)
def in_panels(monkeypatch):
    monkeypatch.setattr(panels, "WHOLE_ORDER", 5)
    monkeypatch.setattr(panels, "_PANEL", 6)


def roots(order, rank):
    rng = np.random.default_rng(rank)
    return rng.normal(size=(order, rank)) * np.exp(rng.normal(size=(order, 1)))


def test_panels_give_the_factor_the_inverse_and_products():
    root = roots(23, 40)
    matrix = root @ root.T
    factor = panels.cholesky_factor(np.triu(matrix))
    assert_allclose(factor, np.linalg.cholesky(matrix), atol=1e-12)
    assert_allclose(panels.mirrored(panels.upper_inverse(factor)), np.linalg.inv(matrix), atol=1e-10)
    assert_allclose(panels.product(root, root.T), matrix, atol=1e-12)
    assert_allclose(panels.symmetric_product(root.T, root.T), matrix, atol=1e-12)
    assert panels.cholesky_factor(matrix - np.diag(np.arange(23) == 20) * 1e6) is None


@pytest.mark.parametrize("rank", [1, 6, 17, 30, 31])
def test_pivoting_by_panels_finds_the_rank(rank):
    root = roots(31, rank)
    root = np.vstack([root, root[:9]])
    matrix = root @ root.T
    kept, factor = panels.pivoted_factor(matrix.copy(), 1e-9)
    assert len(kept) == rank
    assert_allclose(np.tril(factor) @ np.tril(factor).T, matrix[np.ix_(kept, kept)], atol=1e-9)
