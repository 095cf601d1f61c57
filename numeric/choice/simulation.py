"""The moments of REML and ML, which have no exact form, by simulation.

MINQUE at the true components follows both closely, and its mean and variance are known. It serves as a control
variate, which typically cuts the standard errors severalfold.
"""

from typing import NamedTuple

import numpy as np

from derive.base.progress import progress
from derive.model.model import Model
from numeric.choice.estimators import Bound, MinqueEstimators
from numeric.choice.sampling import Population, batches, require_feasible
from numeric.floats.matrix import Floats
from numeric.mixed.likelihood import Likelihood

QUANTITIES = ("bias", "variance", "mse")

# One fit's cost in multiplications, for each component, where fits are batched and where they are not.
_BATCHED_FIT = 3e6
_LONE_FIT = 2e8


class Simulated(NamedTuple):
    """Each quantity's values and standard errors, as points × components, and how many fits did not converge."""

    values: dict[str, Floats]
    errors: dict[str, Floats]
    unconverged: int


def simulate(model: Model, method: str, points: Floats, replicates: int, seed: int) -> Simulated:
    """Fit `replicates` data sets at each point."""
    likelihood, bound = Likelihood(model, method), Bound(model)
    lone_work = len(likelihood.starts) * (_LONE_FIT + 10.0 * likelihood.structure.columns.shape[1] ** 3)
    fit_work = _BATCHED_FIT if likelihood.is_small else lone_work
    work = (replicates * fit_work + 10.0 * len(model.design.codes) ** 3 + _LONE_FIT) * points.size
    require_feasible(model, f"Simulating {method}", work, "Ask for fewer replicates, or a smaller grid.")
    draws = list(batches(model, replicates, seed, 1_000 if likelihood.is_small else 10))
    moments, unconverged = [], 0
    for point in progress(points, f"Simulating {method}"):
        population, best = Population(model, point), MinqueEstimators(model, point)
        forms = [best.form(component) for component in range(len(point))]
        fitted, controls = [], []
        for draw in progress(draws, f"Simulating {method}"):
            data = population.draw(*draw)
            fits = likelihood.fit(*data)
            unconverged += int(np.count_nonzero(~fits.converged))
            fitted.append(fits.sigma2 - point)
            controls.append(np.column_stack([form.values(*data) for form in forms]) - point)
        moments.append(list(map(_moments, np.vstack(fitted).T, np.vstack(controls).T, bound.at(point))))
    values, errors = (dict(zip(QUANTITIES, part, strict=True)) for part in np.transpose(moments, (2, 3, 0, 1)))
    return Simulated(values, errors, unconverged)


def _moments(errors: Floats, control: Floats, control_variance: float) -> Floats:
    """One component's bias, variance and mse; then their standard errors."""
    standard = control / np.sqrt(control_variance)
    # Both controls have mean zero, so the intercept of a regression on them is the mean that is wanted.
    regressors = np.column_stack([np.ones_like(standard), standard, standard**2 - 1])
    weights = np.linalg.pinv(regressors)
    bias, mse = weights[0] @ errors, weights[0] @ errors**2
    influence = np.column_stack([errors, errors**2 - 2 * bias * errors, errors**2])
    # The jackknife's residuals: a square has heavy tails, and its largest values pull the regression towards them.
    leverage = np.sum(regressors * weights.T, axis=1, keepdims=True)
    residuals = (influence - regressors @ (weights @ influence)) / (1 - leverage)
    return np.array([[bias, mse - bias**2, mse], np.sqrt(weights[0] ** 2 @ residuals**2)])
