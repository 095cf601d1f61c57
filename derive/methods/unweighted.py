"""Yates's unweighted means, with empty cells filled by least squares: the dissertation's Procedure M."""

from collections.abc import Iterator
from itertools import pairwise

from derive.engine.crossing import Crossing
from derive.engine.filled import FilledTable
from derive.engine.nesting import between_classes, nested_levels
from derive.engine.recipe import Options, Recipe
from derive.engine.space import Space
from derive.model.terms import RESIDUAL


def recipe(space: Space, options: Options) -> Recipe:
    return analyse(space, options)[0]


def analyse(space: Space, options: Options) -> tuple[Recipe, FilledTable]:
    """The recipe, and the table that it analyses."""
    model = space.model
    crossing = Crossing(model)
    levels = nested_levels(space, [crossing.cells, *map(model.classes, crossing.class_terms)], options)
    table = FilledTable(space, crossing, space.by_class(crossing.cells, levels[0].weights))
    forms = {term.name: table.sum_of_squares(term) for term in crossing.terms}
    for term, (outer, inner) in zip(crossing.class_terms, pairwise(levels), strict=True):
        forms[term.name] = between_classes(space, outer, inner, options)
    forms[RESIDUAL] = space.residual(model.terms)
    return Recipe(forms, tuple(_notes(table, options)), two_way=crossing.two_way), table


def _notes(table: FilledTable, options: Options) -> Iterator[str]:
    empty = table.size - table.crossing.cells.size
    filled = f", with {empty:,} empty cell{'s' * (empty > 1)} filled by least squares" if empty else ""
    yield f"Unweighted means: the table of cell means is analysed as a balanced one{filled}."
    if table.crossing.class_terms:
        means = "observations" if options.cell_means == "observations" else "class means"
        weights = "weighted by their sizes" if options.class_ms == "weighted" else "unweighted"
        yield f"A cell's mean is that of its {means}; in their own sum of squares the classes are {weights}."
