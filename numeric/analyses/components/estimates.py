"""Each kind of method's estimates on one data set, in the one shape that the result needs."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from derive.base.errors import listing
from derive.base.remedies import option
from derive.model.model import Model
from numeric.analyses.anova import Anova
from numeric.analyses.anova.components import negative_note
from numeric.data.cells import CellData
from numeric.floats.analysis import float_analysis
from numeric.floats.matrix import Floats
from numeric.mixed.likelihood import Likelihood
from numeric.mixed.minque import Minque, scaled_inverse
from numeric.mixed.newton import Fits

# The information is taken at this share of the total where the residual is 0, since V must be inverted.
_LEAST_RESIDUAL = 1e-6


class Estimates(NamedTuple):
    """`values` follow the model's components. The standard errors may be costly, so they wait.

    Only a method that maximises a likelihood has `minus2loglik`.
    """

    values: Floats
    errors: Callable[[], Floats]
    notes: tuple[str, ...]
    minus2loglik: float | None = None
    converged: bool = True
    iterations: int = 0


def by_mean_squares(cells: CellData, model: Model, method: str, options: Mapping[str, Any]) -> Estimates:
    analysis = float_analysis(cells.design, model.formula, method, restricted=model.restricted, **options)
    table = Anova(cells, analysis)
    values = np.array(list(table.components.values()))
    return Estimates(values, partial(_anova_errors, table), (*analysis.notes, *table._component_notes()))


def _anova_errors(table: Anova) -> Floats:
    return np.array(list(table.component_se.values()))


def by_minque(cells: CellData, model: Model, weights: Floats | None) -> Estimates:
    minque = Minque(model, weights)
    values = minque.estimate(cells.means, cells.within)
    given = listing((f"{name} = {weight:g}" for name, weight in zip(model.components, minque.weights, strict=True)), 16)
    notes = [*model.notes, f"The estimates are unbiased, and have least variance if the components are as {given}."]
    if negative := [name for name, value in zip(model.components, values, strict=True) if value < 0]:
        notes.append(negative_note(negative))
    return Estimates(values, partial(_minque_errors, minque, values), tuple(notes))


def _minque_errors(minque: Minque, values: Floats) -> Floats:
    unit = np.abs(values).max() or 1.0
    variances = minque.variances(values[None] / unit)[0]
    return unit * np.sqrt(np.where(variances >= 0, variances, np.nan))


def by_likelihood(cells: CellData, model: Model, method: str) -> Estimates:
    likelihood = Likelihood(model, method)
    fit = Fits(*(field[0] for field in likelihood.fit(cells.means[None], np.array([cells.within]))))
    errors, notes = partial(_likelihood_errors, likelihood, fit), tuple(_likelihood_notes(model, likelihood, fit))
    return Estimates(fit.sigma2, errors, notes, float(fit.minus2loglik), bool(fit.converged), int(fit.iterations))


def _likelihood_errors(likelihood: Likelihood, fit: Fits) -> Floats:
    errors, inside = np.full(len(fit.sigma2), np.nan), fit.sigma2 > 0
    if fit.converged:
        shares = fit.sigma2 / fit.sigma2.sum()
        shares[-1] = shares[-1] or _LEAST_RESIDUAL
        variances = scaled_inverse(likelihood.information(shares)[np.ix_(inside, inside)]).diagonal()
        errors[inside] = fit.sigma2.sum() * np.sqrt(variances)
    return errors


def _likelihood_notes(model: Model, likelihood: Likelihood, fit: Fits) -> Iterator[str]:
    yield from model.notes
    if np.isnan(fit.sigma2).all() and not fit.iterations:
        fitted = "every cell's observations are equal" if likelihood.structure.within_df else "nothing else varies"
        yield (
            f"The likelihood has no maximum: {fitted}, so it grows without bound as the residual variance falls "
            f"to 0. If rows are repeated, keep one of each; or use {option('method', 'type2')}."
        )
    elif not fit.converged:
        yield (
            f"The search DID NOT CONVERGE, and these are its values at step {fit.iterations}. The random terms may fit "
            "the data exactly, or so nearly that the residual is lost in rounding. Drop a term, make the largest one "
            f"fixed, or use {option('method', 'type2')}."
        )
    elif zero := [name for name, value in zip(model.components, fit.sigma2, strict=True) if value == 0]:
        yield (
            f"The likelihood is greatest at a variance of 0 for {listing(zero)}. "
            "An estimate of 0 has no standard error."
        )
    if fit.converged and likelihood.contrast_shift:
        yield (
            "−2 log L is for sum-to-zero contrasts. With treatment contrasts, R's default, it is "
            f"{fit.minus2loglik - likelihood.contrast_shift:.4f}. "
            "Compare it only between models with the same fixed terms."
        )


def restricted_deviance(cells: CellData, model: Model, values: Floats) -> float:
    """The REML criterion at another method's estimates, where they are variances of the unrestricted model."""
    if model.restricted or not ((values >= 0).all() and values[-1] > 0):
        return math.nan
    return Likelihood(model, "reml").minus2loglik(cells.means, cells.within, values)
