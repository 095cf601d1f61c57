"""Unweighted means, solved as if no cell were empty and all were equally precise: the dissertation's Procedure M̂."""

from dataclasses import replace

from derive.engine.recipe import Options, Recipe
from derive.engine.scalars import Scalar
from derive.engine.space import Space
from derive.engine.squares import Covariance
from derive.methods import unweighted

NOTE = (
    "The coefficients are the balanced ones, with the mean of 1/n over the occupied cells for the residual. "
    "The estimators use them, and so may be biased; the tests use the true ones."
)


def recipe(space: Space, options: Options) -> Recipe:
    exact, table = unweighted.analyse(space, options)
    crossing = table.crossing
    terms = {term.name: term for term in crossing.terms}

    def approximate(source: str, kernel: Covariance) -> Scalar | None:
        if source not in terms:
            return None
        axes = table.axes_of(kernel)
        if axes is None:
            return space.fit([crossing.cells], table.weighting).trace(kernel) / crossing.cells.size
        if terms[source] == crossing.interaction:
            return None
        return table.balanced_expectation(terms[source], axes) / exact.forms[source].df

    return replace(exact, approximate=approximate, notes=(*exact.notes, NOTE))
