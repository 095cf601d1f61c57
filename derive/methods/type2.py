"""Fitting constants: Yates's method, and another form of Henderson's Method III."""

from derive.engine.recipe import Method, Recipe, Space
from derive.model.terms import RESIDUAL


def recipe(space: Space, method: Method) -> Recipe:
    model = space.model
    forms = {term.name: space.reduction(term, given=model.not_containing(term)) for term in model.terms}
    note = "Type II sums of squares: each term is adjusted for every term that does not contain it."
    return Recipe(forms | {RESIDUAL: space.residual(model.terms)}, (note,))


METHOD = Method("type2", recipe, place=2, is_compared=True)
