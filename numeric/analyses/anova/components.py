"""Variance components from mean squares: estimates, standard errors and shares."""

import math
from collections.abc import Iterable, Mapping

from derive.base.errors import listing
from derive.base.remedies import call
from derive.engine.derivation import Derivation
from numeric.inference.ftest import combine


def estimates(analysis: Derivation, ms: Mapping[str, float]) -> dict[str, float]:
    """NaN where the mean squares cannot estimate a component. Negative estimates are kept."""
    return {
        component: math.nan if weights is None else float(combine(weights, ms, analysis.df).value)
        for component, weights in analysis.equations.estimators.items()
    }


def standard_errors(analysis: Derivation, components: Mapping[str, float]) -> dict[str, float]:
    """The root of 2 tr(QVQV), with the estimates in V. Negative estimates can make it negative, and then it is NaN."""
    unit = max((abs(value) for value in components.values() if math.isfinite(value)), default=0) or 1.0
    scaled = {component: value / unit for component, value in components.items()}

    def error(component: str) -> float:
        terms = analysis.covariance(component, component)
        if terms is None:
            return math.nan
        variance = math.fsum(c * scaled[u] * scaled[v] for (u, v), c in terms.items() if c)
        return unit * math.sqrt(variance) if variance >= 0 else math.nan

    return {component: error(component) for component in components}


def shares(components: Mapping[str, float]) -> dict[str, float]:
    """Each estimate over the sum of them all. A negative one counts as zero, so that every share is from 0 to 1."""
    counted = {component: 0.0 if value < 0 else value for component, value in components.items()}
    total = math.fsum(counted.values())
    return {component: value / total if total > 0 else math.nan for component, value in counted.items()}


def negative_note(names: Iterable[str]) -> str:
    return (
        f"A negative estimate is kept as it is, here for {listing(names)}: the data show no sign of that variance. "
        f"In the shares it counts as zero. {call('variance_components', method='reml')} gives no estimate below zero."
    )
