import numpy as np
import pytest
from scipy import stats

from numeric.choice.imhof import chance_positive


@pytest.mark.parametrize("top", [1, 2, 7, 3000])
@pytest.mark.parametrize("bottom", [1, 2, 15, 1e6])
@pytest.mark.parametrize("chance", [1e-7, 0.05, 0.6, 0.9999])
def test_a_ratio_of_chi_squares_is_f(top, bottom, chance):
    f = stats.f.isf(chance, top, bottom)
    found = chance_positive(np.array([1 / top, -f / bottom]), np.array([top, bottom], float), np.zeros(2))
    # Older SciPy's own F distribution loses digits at a million df, so take the nearer tail of the beta.
    above, below = top * f / (top * f + bottom), bottom / (top * f + bottom)
    expected = stats.beta.sf(above, top / 2, bottom / 2) if above < 0.5 else stats.beta.cdf(below, bottom / 2, top / 2)
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("top, bottom", [(1, 1), (2, 5), (4, 1e5)])
@pytest.mark.parametrize("noncentrality", [0.1, 9, 400, 1e5])
def test_noncentral(top, bottom, noncentrality):
    for f in (3, (top + noncentrality) / top):
        weights, df = np.array([1 / top, -f / bottom]), np.array([top, bottom], float)
        found = chance_positive(weights, df, np.array([noncentrality, 0]))
        assert found == pytest.approx(stats.ncf.sf(f, top, bottom, noncentrality), abs=1e-9)


def test_a_known_residual_gives_chi_square():
    found = chance_positive(np.array([1, -3.84e-13]), np.array([1, 1e13]), np.zeros(2))
    assert found == pytest.approx(stats.chi2.sf(3.84, 1), abs=1e-10)


@pytest.mark.parametrize("seed", range(10))
def test_exponentials_of_very_different_scales(seed):
    """With two df each, partial fractions give the chance."""
    weights = 10 ** np.random.default_rng(seed).uniform(-6, 6, 6) * [1, -1, 1, -1, 1, -1]
    exact = sum(np.prod([w / (w - other) for other in weights if other != w]) for w in weights if w > 0)
    assert chance_positive(weights, np.full(6, 2.0), np.zeros(6)) == pytest.approx(exact, abs=1e-11)


def test_weights_of_one_sign():
    assert chance_positive(np.array([2.0, -1]), np.array([1.0, 0]), np.zeros(2)) == 1
    assert chance_positive(np.array([0.0, -1]), np.ones(2), np.zeros(2)) == 0
