"""SAS's Type III. With no empty cell it is Yates's weighted squares of means."""

from derive.engine.recipe import Method, Recipe, Space
from derive.model.terms import RESIDUAL


def recipe(space: Space, method: Method) -> Recipe:
    terms = space.model.terms
    # The largest matrices come first, so that a refusal of one does not wait for the rest.
    forms = {term.name: space.hypothesis(term) for term in sorted(terms, key=lambda term: -len(term.factors))}
    note = "Type III sums of squares, as in SAS: the hypotheses do not depend on the counts of the occupied cells."
    return Recipe(forms | {RESIDUAL: space.residual(terms)}, (note,))


METHOD = Method("type3", recipe, place=3, is_compared=True, inverts_largest=True)
