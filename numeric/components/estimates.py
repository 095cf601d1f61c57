"""Each kind of method's estimates on one data set, in the one shape that the result needs."""

import math
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from derive.errors import InputError, listing
from derive.formula import RESIDUAL
from derive.lookup import by_term
from derive.model import Model
from numeric.anova import Anova
from numeric.cells import CellData
from numeric.components.likelihood import Likelihood
from numeric.components.minque import Minque, scaled_inverse
from numeric.components.nested import Array
from numeric.ems import float_analysis

# Beyond this ratio of a weight to the residual's, MINQUE's equations lose most of their digits.
MAX_WEIGHT_RATIO = 1e8
# The information is taken at this share of the total where the residual is 0, since V must be inverted.
_LEAST_RESIDUAL = 1e-6


class Estimates(NamedTuple):
    """`values` follow the model's components. The standard errors and −2 log L may be costly, so they wait."""

    values: Array
    errors: Callable[[], Array]
    minus2loglik: Callable[[], float]
    notes: tuple[str, ...]
    converged: bool = True
    iterations: int = 0


def by_mean_squares(cells: CellData, model: Model, method: str, options: Mapping[str, Any]) -> Estimates:
    analysis = float_analysis(cells.design, model.formula, method, restricted=model.restricted, **options)
    table = Anova(cells, analysis)
    values = np.array(list(table.components.values()))
    return Estimates(
        values,
        lambda: np.array(list(table.component_se.values())),
        lambda: _restricted_deviance(cells, model, values),
        (*analysis.notes, *table._component_notes()),
    )


def by_minque(cells: CellData, model: Model, weights: Array) -> Estimates:
    minque = Minque(model, weights)
    values = minque.estimate(cells.means, cells.within)

    def errors() -> Array:
        unit = np.abs(values).max() or 1.0
        variances = minque.variances(values / unit)
        return unit * np.sqrt(np.where(variances >= 0, variances, np.nan))

    given = listing((f"{name} = {weight:g}" for name, weight in zip(model.components, weights, strict=True)), 16)
    notes = [*model.notes, f"The estimates are unbiased, and have least variance if the components are as {given}."]
    if negative := [name for name, value in zip(model.components, values, strict=True) if value < 0]:
        notes.append(f'A negative estimate is kept as it is, here for {listing(negative)}. method="reml" gives none.')
    return Estimates(values, errors, lambda: _restricted_deviance(cells, model, values), tuple(notes))


def minque_weights(model: Model, weights: Any) -> Array:
    """The prior weights in the components' order. They are all 1 where none are given."""
    example = ", ".join(f"{name!r}: 1" for name in model.components[-3:])
    if weights is None:
        return np.ones(len(model.components))
    if not isinstance(weights, Mapping):
        raise InputError(f"`weights` gives a guess at each component, as in {{{example}}}, and is not {weights!r}.")
    names = by_term(dict.fromkeys(model.components), "component")
    given = {names.resolve(name): weight for name, weight in weights.items()}
    if lacking := [name for name in names if name not in given]:
        raise InputError(f"`weights` has none for {listing(lacking)}. Give one for each of {listing(names, 16)}.")
    for name, weight in given.items():
        if not isinstance(weight, Real) or not 0 <= float(weight) < math.inf:
            raise InputError(f"The weight of {name} is {weight!r}. A weight is a guess at a variance: give 0 or more.")
    if not 0 < max(given.values()) <= MAX_WEIGHT_RATIO * given[RESIDUAL]:
        raise InputError(
            f"The weight of {RESIDUAL} must be positive and at least {1 / MAX_WEIGHT_RATIO:g} of the largest. Raise it."
        )
    return np.array([given[name] for name in names], float)


def by_likelihood(cells: CellData, model: Model, method: str) -> Estimates:
    likelihood = Likelihood(model, method)
    values, deviance, converged, iterations = (
        field[0] for field in likelihood.fit(cells.means[None], np.array([cells.within]))
    )

    def errors() -> Array:
        errors, inside = np.full(len(values), np.nan), values > 0
        if converged:
            shares = values / values.sum()
            shares[-1] = shares[-1] or _LEAST_RESIDUAL
            variances = scaled_inverse(likelihood.information(shares)[np.ix_(inside, inside)]).diagonal()
            errors[inside] = values.sum() * np.sqrt(variances)
        return errors

    def notes() -> Iterator[str]:
        yield from model.notes
        if np.isnan(values).all():
            fitted = "every cell's observations are equal" if likelihood.structure.within_df else "nothing else varies"
            yield (
                f"The likelihood has no maximum: {fitted}, so it grows without bound as the residual variance falls "
                'to 0. If rows are repeated, keep one of each; or use method="type2".'
            )
        elif not converged:
            yield (
                f"The search DID NOT CONVERGE in {iterations} steps, and these are its last values. The random terms "
                'may fit the data exactly, or nearly so. Drop a term, or use method="type2".'
            )
        elif zero := [name for name, value in zip(model.components, values, strict=True) if value == 0]:
            yield (
                f"The likelihood is greatest at a variance of 0 for {listing(zero)}. "
                "An estimate of 0 has no standard error."
            )
        if converged and likelihood.contrast_shift:
            yield (
                "−2 log L is for sum-to-zero contrasts. With treatment contrasts, R's default, it is "
                f"{deviance - likelihood.contrast_shift:.4f}. Compare it only between models with the same fixed terms."
            )

    return Estimates(values, errors, lambda: float(deviance), tuple(notes()), bool(converged), int(iterations))


def _restricted_deviance(cells: CellData, model: Model, values: Array) -> float:
    """The REML criterion at another method's estimates, where they are variances of the unrestricted model."""
    if model.restricted or not ((values >= 0).all() and values[-1] > 0):
        return math.nan
    return Likelihood(model, "reml").minus2loglik(cells.means, cells.within, values)
