"""Unweighted means, solved as if no cell were empty and all were equally precise: the dissertation's Procedure M̂."""

from dataclasses import replace

from derive.engine.covariance import Covariance
from derive.engine.recipe import Method, Recipe, Space
from derive.engine.scalars import Scalar
from derive.methods.unweighted import analyse

NOTE = (
    "The coefficients are the balanced ones, with the mean of 1/n over the occupied cells for the residual. "
    "The estimators use them, and so may be biased; the tests use the true ones."
)


def recipe(space: Space, method: Method) -> Recipe:
    exact, table = analyse(space, method)
    crossing = table.crossing
    terms = {term.name: term for term in crossing.terms}

    def approximate(source: str, kernel: Covariance) -> Scalar | None:
        if source not in terms:
            return None
        axes = table.axes_of(kernel)
        if axes is None:
            return table.mean_variance(kernel)
        if terms[source] == crossing.interaction:
            return None
        return table.balanced_expectation(terms[source], axes) / exact.forms[source].df

    return replace(exact, approximate=approximate, notes=(*exact.notes, NOTE))


METHOD = Method("unweighted-approx", recipe, place=6, is_compared=True, inverts_largest=True)
