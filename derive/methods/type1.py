"""Sequential sums of squares: SAS VARCOMP's TYPE1, and one form of Henderson's Method III."""

from derive.engine.recipe import Method, Recipe, Space
from derive.model.terms import RESIDUAL


def recipe(space: Space, method: Method) -> Recipe:
    terms = space.model.terms
    forms = {term.name: space.reduction(term, given=terms[:place]) for place, term in enumerate(terms)}
    note = "Type I sums of squares: each term is adjusted for those written before it."
    return Recipe(forms | {RESIDUAL: space.residual(terms)}, (note,))


METHOD = Method("type1", recipe, place=1, is_compared=True)
