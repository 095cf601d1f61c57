"""Unweighted means, solved as if all cell means were equally precise: the dissertation's section 5.4.2."""

from dataclasses import replace

from derive.engine.covariance import Covariance
from derive.engine.recipe import Method, Recipe, Space
from derive.engine.scalars import Scalar
from derive.methods.unweighted import analyse

NOTE = (
    "The coefficients allow for the empty cells, but give every cell's mean the average variance of the occupied ones. "
    "The estimators use them, and so may be biased; the tests use the true ones."
)


def recipe(space: Space, method: Method) -> Recipe:
    exact, table = analyse(space, method)
    sources = {term.name for term in table.crossing.terms}
    # Independent cell means of variance 1 have the covariance of an effect for each cell.
    cells = Covariance(frozenset(table.crossing.factors))

    def approximate(source: str, kernel: Covariance) -> Scalar | None:
        if source not in sources or table.axes_of(kernel) is not None:
            return None
        return table.mean_variance(kernel) * (exact.forms[source].expectation(cells) / exact.forms[source].df)

    return replace(exact, approximate=approximate, notes=(*exact.notes, NOTE))


METHOD = Method("unweighted-scaled", recipe, place=9, inverts_largest=True)
