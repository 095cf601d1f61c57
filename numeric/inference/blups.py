"""Predictions of a random term's effects."""

from collections.abc import Iterator

import numpy as np

from derive.base.errors import InputError, listing
from derive.base.lookup import by_term
from derive.base.remedies import option
from derive.model.terms import Term
from numeric.inference.estimates import Estimate, EstimateArrays, KeyedResult, percent, probability
from numeric.inference.fits.fitted_model import FittedModel
from numeric.inference.reference_grid import labels, observed
from numeric.mixed import simulated
from numeric.mixed.iterative import equations_at
from numeric.mixed.prediction import error_variances, predictions

# The df need the error variances' derivatives, which are taken over this relative change in each component.
_STEP = 1e-6


class Blups(KeyedResult[Estimate]):
    """Maps each level of a random term to its predicted effect: `.estimate`, `.se`, `.df`, `.lower` and `.upper`."""

    _record = Estimate
    _shown = ("estimate", "se", "df", "lower", "upper")
    _name = "blups"

    def __init__(self, fit: FittedModel, name: str, level: float) -> None:
        level = probability(level, "level", 0.95)
        term = _random_term(fit, name)
        written = [factor.strip().strip("`") for factor in str(name).split(":")]
        factors = written if set(written) == term.factor_set else term.factors
        cells = observed(fit.model, term.factors)
        order = cells.classes(factors).members
        columns = EstimateArrays(*(column[order] for column in _predicted(fit, term)))
        title = f"Predicted effects of {':'.join(factors)} on {fit.cells.response}"
        keys = labels(fit.model, cells.take(order), factors)
        super().__init__(title, factors, keys, columns.fields(level), list(_notes(fit, term, level)))


def _random_term(fit: FittedModel, name: str) -> Term:
    model = fit.model
    if name in by_term({term.name: term for term in model.fixed}):
        raise InputError(f"{name} is fixed, so it is estimated and not predicted. Ask for its {option('effects')}.")
    if not model.random:
        raise InputError("The model has no random effects to predict. Write a random term as (1|factor).")
    return by_term({term.name: term for term in model.random}, "random term")[name]


def _predicted(fit: FittedModel, term: Term) -> EstimateArrays:
    place, size = fit.model.random.index(term), fit.model.classes(term).size
    total = sum(max(value, 0) for value in fit.components.values())
    if np.isnan(total) or fit.components[term.name] <= 0:
        return EstimateArrays(np.full(size, 0 * total), np.full(size, 0 * total), np.full(size, np.nan))
    equations = equations_at(fit.structure, fit.relative)
    variances, parts = error_variances(equations, place), {}
    for (component, value), step in zip(fit.components.items(), np.diag(_STEP * fit.relative), strict=True):
        if value > 0:
            moved = error_variances(equations_at(fit.structure, fit.relative + step), place)
            parts[component] = (moved - variances) / step.sum()
    df = np.broadcast_to(fit.variance_df(parts), size)
    return EstimateArrays(predictions(equations, place, fit.rows.values), np.sqrt(total * variances), df)


def _notes(fit: FittedModel, term: Term, level: float) -> Iterator[str]:
    if lacking := [component for component, value in fit.components.items() if np.isnan(value)]:
        yield f"The predictions need the variance of {listing(lacking)}, which this analysis cannot estimate."
    elif fit.components[term.name] <= 0:
        yield f"The variance of {term.name} is estimated at 0 or below, so every prediction is 0, and has no interval."
    else:
        yield (
            f"These are best linear unbiased predictions at the {fit.method} components. A standard error is that of "
            "the prediction less the true effect, and allows for the error in the fixed effects."
        )
        yield f"The limits are those of {percent(level)} prediction intervals, where there are Satterthwaite's df."
        if fit.structure.is_iterative and not simulated.is_exact(fit.structure, fit.model.random.index(term)):
            yield (
                f"The standard errors are from {simulated.PREDICTION_DRAWS} seeded simulations. Each is good to about "
                "1% where the levels are well connected, and to 10% at worst."
            )
        if fit.negative:
            yield f"The negative estimate of the variance of {listing(fit.negative)} is taken as zero."
