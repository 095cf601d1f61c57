"""Data drawn from the model confirm the expectations and the variances. Nothing here takes a trace."""

import numpy as np
import pytest
from agreeing import METHODS

import nonortho as no

DRAWS = 200_000
CROSSED = [[0, 1, 4], [2, 5, 2], [3, 1, 6]]
CLASSES = [[[0, 0], [1, 3], [2, 0]], [[2, 1], [4, 1], [1, 1]], [[3, 0], [1, 2], [2, 5]]]
SIGMA2 = {"A": 2, "B": 0.5, "A:B": 1, "A:B:C": 0.75, "Residual": 3}
CASES = [
    *((CROSSED, "(1|A) + (1|B) + (1|A:B)", method, {}) for method in METHODS),
    (CROSSED, "A + (1|B) + (1|A:B)", "type3", {"restricted": True}),
    (CLASSES, "(1|A) + (1|B) + (1|A:B) + (1|A:B:C)", "unweighted", {"cell_means": "classes"}),
]


def draw(table, effects, restricted):
    """Observations from the model, reduced to their cell means and their sum of squares within cells."""
    generator, design = np.random.default_rng(2), table.design
    cells = np.zeros((DRAWS, *design.shape)) + np.reshape(effects, (-1, *[1] * (len(design.shape) - 1))) + 100
    for component in table.components[:-1]:
        shape = [size if factor in component else 1 for factor, size in zip(design.factors, design.shape, strict=True)]
        own = generator.normal(0, SIGMA2[component] ** 0.5, (DRAWS, *shape))
        cells += own - own.mean(axis=1, keepdims=True) if restricted and component == "A:B" else own
    means, within = np.full(cells.shape, np.nan), np.zeros(DRAWS)
    for position, count in zip(design.codes, design.cell_counts, strict=True):
        y = cells[:, *position] + generator.normal(0, SIGMA2["Residual"] ** 0.5, (count, DRAWS))
        means[:, *position] = y.mean(axis=0)
        within += count * y.var(axis=0)
    return means, within


def assert_mean(values, expected):
    error = values.std() / DRAWS**0.5
    assert abs(values.mean() - float(expected)) < 4 * error
    # The simulation is sharp enough to matter.
    assert error < 0.02 * np.abs(values).mean()


@pytest.mark.parametrize(("counts", "formula", "method", "options"), CASES)
def test_moments_of_simulated_data(counts, formula, method, options):
    table = no.ems(counts, formula, method, **options)
    sigma2 = {component: SIGMA2[component] for component in table.components}
    effects = {"A": [3, -1, 0]} if table.effects else None
    means, within = draw(table, effects["A"] if effects else [0, 0, 0], options.get("restricted"))
    ms = no.lambdify(table.form)(means=means, ssw=within)
    # The approximate method shows working coefficients, but its mean squares are those of the exact one.
    true = no.ems(counts, formula, method.removesuffix("-approx"), **options)
    fixed = table.q.at(effects=effects)
    for source in table.sources:
        assert_mean(ms[source], fixed[source] + sum(true[source, u] * value for u, value in sigma2.items()))

    estimates = no.lambdify(table.estimators)(ms=ms)
    bias, covariance, mse = (part.at(sigma2=sigma2) for part in (table.bias, table.covariance, table.mse))
    errors = {u: estimates[u] - sigma2[u] - float(bias[u]) for u in sigma2}
    for u in sigma2:
        assert_mean(estimates[u], sigma2[u] + bias[u])
        assert_mean((estimates[u] - sigma2[u]) ** 2, mse[u])
        for v in sigma2:
            assert_mean(errors[u] * errors[v], covariance[u, v])
