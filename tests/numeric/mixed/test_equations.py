import numpy as np
import pytest
from flint import fmpq_mat
from mixed_models import Plain, simulated
from numpy.testing import assert_allclose

from numeric.mixed import levels, minque, nested, structure
from numeric.mixed import likelihood_terms as moments
from numeric.mixed import mixed_equations as equations
from numeric.mixed.gls import generalised_least_squares
from numeric.mixed.likelihood import Likelihood

FORMULAS = [
    "y ~ 1",
    "y ~ (1|A)",
    "y ~ (1|A*B)",
    "y ~ (1|A/B/C)",
    "y ~ (1|A/B) + (1|C)",
    "y ~ (1|A*B*C)",
    "y ~ A + (1|A:B) + (1|C)",
    "y ~ A*B + (1|C) + (1|A:C)",
    "y ~ B + A:C + (1|A:B)",
]


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(structure, "_ABSORBED_FIXED_LEVELS", 0)
    monkeypatch.setattr(nested, "_DENSE_ENTRIES", 0)
    monkeypatch.setattr(nested, "_DENSE_SHARE", 0.3)
    monkeypatch.setattr(equations, "_DENSE_CELLS", 0)
    monkeypatch.setattr(minque, "_DENSE_ROWS", 0)
    monkeypatch.setattr(moments, "_SMALL_CELLS", 0)


@pytest.fixture(params=["small", "large"])
def either_size(request):
    if request.param == "large":
        request.getfixturevalue("as_if_large")


@pytest.mark.parametrize("method", ["reml", "ml"])
@pytest.mark.parametrize("formula", FORMULAS)
def test_the_fit_meets_the_conditions_for_a_maximum(formula, method, either_size):
    plain = Plain(simulated((5, 4, 3), seed=1), formula)
    likelihood = Likelihood(plain.model, method)
    fits = likelihood.fit(plain.cells.means[None], np.array([plain.cells.within]))
    sigma2 = fits.sigma2[0]
    score = plain.score(sigma2, method)
    assert fits.converged[0]
    assert_allclose(score[sigma2 > 0], 0, atol=1e-5)
    assert (score[sigma2 == 0] > 0).all()
    assert_allclose(likelihood.information(sigma2), plain.information(sigma2, method), rtol=1e-8, atol=1e-10)
    assert_allclose(likelihood.minus2loglik(plain.cells.means, plain.cells.within, sigma2), fits.minus2loglik[0])
    if method == "ml":
        assert_allclose(fits.minus2loglik[0], plain.ml_deviance(sigma2), rtol=1e-11)


def exact_information(plain, sigma2):
    """For a random model at whole-number components, in rational arithmetic."""
    parts = [fmpq_mat(part.astype(int).tolist()) for part in plain.parts]
    inverse, ones = fmpq_mat(plain.v(sigma2).astype(int).tolist()).inv(), fmpq_mat([[1]] * len(plain.y))
    weighted = inverse * ones
    p = inverse - weighted * (ones.transpose() * weighted).inv() * weighted.transpose()
    products = [np.array((p * part).tolist()) for part in parts]
    return np.array([[float((one * other.T).sum() / 2) for one in products] for other in products])


@pytest.mark.parametrize(
    ("counts", "size"),
    [([[[1, 2], [0, 1]], [[2, 0], [1, 3]]], "small"), (1 + np.eye(3, dtype=int)[:, :, None] * [1, 0], "large")],
)
def test_the_information_keeps_its_digits_where_components_differ_greatly(counts, size, request):
    if size == "large":
        request.getfixturevalue("as_if_large")
    cells = np.repeat(np.argwhere(np.ones_like(counts)), np.ravel(counts), axis=0)
    plain = Plain(dict(zip("ABC", cells.T, strict=True), y=np.arange(len(cells))), "y ~ (1|(A + B + C)^2)")
    for large in np.eye(6)[3:], 1 - np.eye(6)[3:]:
        for sigma2 in np.column_stack([1e6 * large, np.ones(3)]):
            information = Likelihood(plain.model, "reml").information(sigma2)
            assert_allclose(information.diagonal(), exact_information(plain, sigma2).diagonal(), rtol=1e-6)


@pytest.mark.parametrize("prior", [0, 0.7])
@pytest.mark.parametrize("formula", FORMULAS)
def test_minque_and_its_variance_equal_their_definitions(formula, prior, either_size):
    plain = Plain(simulated((5, 4, 3), seed=2), formula)
    weights = np.append(prior * np.arange(1, len(plain.parts)), 2)
    forms, estimators = plain.minque_forms(weights), minque.Minque(plain.model, weights)
    estimates = estimators.estimate(plain.cells.means, plain.cells.within)
    assert_allclose(estimates, forms @ plain.y @ plain.y, rtol=1e-8)
    products = forms @ plain.v(estimates)
    (variances,) = estimators.variances(estimates[None])
    assert_allclose(variances, 2 * np.einsum("uij,uji->u", products, products), rtol=1e-8)


@pytest.mark.parametrize("sigma2", [(1.5, 0.5, 2.0, 0.3, 1.0), (0, 0.5, 0, 0, 3.0)])
def test_generalised_least_squares_and_the_derivatives_of_its_covariance(sigma2):
    data = simulated((3, 5, 4), seed=3)
    plain = Plain(data, "y ~ A + (1|B) + (1|C) + (1|A:B) + (1|A:B:C)")
    components = dict(zip(plain.model.components, sigma2, strict=True))
    gls = generalised_least_squares(
        plain.model, plain.cells.means, np.eye(3)[plain.cells.design.codes[:, 0]], components
    )
    x = np.eye(3)[data["A"]]
    weighted = np.linalg.solve(plain.v(sigma2), x)
    covariance = np.linalg.inv(x.T @ weighted)
    assert_allclose(gls.covariance, covariance, atol=1e-12)
    assert_allclose(gls.estimates + plain.cells.centre, covariance @ weighted.T @ plain.y)
    for name, part in zip(components, plain.parts, strict=True):
        assert_allclose(gls.derivatives[name], covariance @ weighted.T @ part @ weighted @ covariance, atol=1e-12)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_a_batch_of_data_sets_converges_and_equals_single_fits(method):
    plain = Plain(simulated((3, 3), seed=4), "y ~ (1|A*B)")
    generator = np.random.default_rng(0)
    means, within = generator.normal(size=(300, len(plain.cells.means))), generator.chisquare(5, 300)
    likelihood = Likelihood(plain.model, method)
    fits = likelihood.fit(means, within)
    assert fits.converged.all()
    for row in (0, 150, 299):
        assert_allclose(likelihood.fit(means[[row]], within[[row]]).sigma2[0], fits.sigma2[row], rtol=1e-6)


@pytest.mark.parametrize("formula", ["y ~ (1|A*B)", "y ~ A + (1|A:B) + (1|C)"])
def test_a_last_step_taken_unseen_ends_at_the_maximum(formula, as_if_large, monkeypatch):
    monkeypatch.setattr("numeric.mixed.likelihood._COSTLY_CELLS", 0)
    plain = Plain(simulated((9, 8, 3), seed=2), formula)
    likelihood = Likelihood(plain.model, "reml")
    fits = likelihood.fit(plain.cells.means[None], np.array([plain.cells.within]))
    sigma2 = fits.sigma2[0]
    score, information = plain.score(sigma2, "reml"), plain.information(sigma2, "reml")
    assert fits.converged[0] and (sigma2 > 0).all()
    assert score @ np.linalg.solve(information, score) < 1e-9
    at_estimates = likelihood.minus2loglik(plain.cells.means, plain.cells.within, sigma2)
    assert fits.minus2loglik[0] == pytest.approx(at_estimates, abs=1e-9)


@pytest.mark.parametrize("sigma2", [[2.0, 0.5, 1.5], [0.0, 0.0, 1.0], [1e-7, 1e4, 1.0]])
def test_the_short_cuts_of_many_rows_keep_the_terms(sigma2, monkeypatch):
    plain = Plain(simulated((9, 6, 3), seed=2), "y ~ C + (1|A) + (1|B)")
    fitted, arguments = structure.MixedLayout.of(plain.model), (plain.cells.means[None], np.array([sigma2]))
    expected = moments.batched_moments(fitted, fitted, *arguments)
    monkeypatch.setattr(equations, "_MANY_ROWS", 0)
    monkeypatch.setattr(structure, "_TALL", 0)
    monkeypatch.setattr(levels, "_SPARSE_PAIRS", 1)
    for found, known in zip(moments.reduced_moments(fitted, fitted, *arguments), expected, strict=True):
        assert_allclose(found, known, rtol=1e-6, atol=1e-9 * np.abs(known).max())
    assert fitted.tables(0.0).pairs is not None
