"""Yates's unweighted means, with empty cells filled by least squares: the dissertation's Procedure M."""

from collections.abc import Iterator
from itertools import pairwise

from derive.engine.crossing import Crossing
from derive.engine.filled import FilledTable
from derive.engine.recipe import Method, Recipe, Space
from derive.model.terms import RESIDUAL


def recipe(space: Space, method: Method) -> Recipe:
    return analyse(space, method)[0]


def analyse(space: Space, method: Method) -> tuple[Recipe, FilledTable]:
    """The recipe, and the table that it analyses."""
    crossing = Crossing(space.model)
    *coarser, finest = crossing.factors, *(term.factors for term in crossing.class_terms)
    means = [space.means(finest)]
    for factors in reversed(coarser):
        means.insert(0, space.means(factors, of=means[0] if method.cell_means == "classes" else None))
    table = space.filled(crossing, means[0])
    forms = {term.name: table.sum_of_squares(term) for term in crossing.terms}
    for term, (outer, inner) in zip(crossing.class_terms, pairwise(means), strict=True):
        forms[term.name] = space.deviations(inner, outer, by_size=method.class_ms == "weighted")
    forms[RESIDUAL] = space.residual(space.model.terms)
    return Recipe(forms, tuple(_notes(table, method)), two_way=crossing.two_way), table


def _notes(table: FilledTable, method: Method) -> Iterator[str]:
    cells = "any empty cells" if table.empty is None else f"{table.empty:,} empty cell{'s' * (table.empty > 1)}"
    filled = "" if table.empty == 0 else f", with {cells} filled by least squares"
    yield f"Unweighted means: the table of cell means is analysed as a balanced one{filled}."
    if table.crossing.class_terms:
        means = "observations" if method.cell_means == "observations" else "class means"
        weights = "weighted by their sizes" if method.class_ms == "weighted" else "unweighted"
        yield f"A cell's mean is that of its {means}; in their own sum of squares the classes are {weights}."


METHOD = Method("unweighted", recipe, place=5, is_compared=True, inverts_largest=True)
