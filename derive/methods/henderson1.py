"""Henderson's Method I: the balanced formulas, applied to unbalanced totals."""

from derive.base.errors import InputError, listing
from derive.engine.recipe import AnySpace, Form, Method, Recipe
from derive.model.terms import RESIDUAL

NOTE = "Henderson's Method I: its forms are not sums of squares, so they may be negative, and there are no tests."


def recipe(space: AnySpace, method: Method) -> Recipe:
    model = space.model
    if model.fixed:
        raise InputError(
            f"henderson1 is for random models only, and this one has the fixed {listing(t.name for t in model.fixed)}. "
            f"Write (1|{model.fixed[0]}) to make a term random, or use type1 or type2."
        )
    forms: dict[str, Form] = {}
    residual = space.residual(())
    for term in sorted(model.terms, key=lambda term: (model.classes(term).size, len(term.factors))):
        form = space.reduction(term, given=())
        for inner in model.terms:
            if model.contains(term, inner):
                form -= forms[inner.name]
        forms[term.name] = form
        residual -= form
    return Recipe(forms | {RESIDUAL: residual}, (NOTE,), has_tests=False)


METHOD = Method("henderson1", recipe, place=4, is_compared=True)
