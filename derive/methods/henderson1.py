"""Henderson's Method I: the balanced formulas, applied to unbalanced totals."""

from derive.base.errors import InputError, listing
from derive.engine.forms import SumOfSquares
from derive.engine.recipe import Options, Recipe
from derive.engine.space import Space
from derive.model.terms import RESIDUAL

NOTE = "Henderson's Method I: its forms are not sums of squares, so they may be negative, and there are no tests."


def recipe(space: Space, options: Options) -> Recipe:
    model = space.model
    if model.fixed:
        raise InputError(
            f"henderson1 is for random models only, and this one has the fixed {listing(t.name for t in model.fixed)}. "
            f"Write (1|{model.fixed[0]}) to make a term random, or use type1 or type2."
        )
    forms: dict[str, SumOfSquares] = {}
    residual = space.residual(())
    for term in sorted(model.terms, key=lambda term: (model.classes(term).size, len(term.factors))):
        form = space.reduction(term, given=())
        for inner in model.terms:
            if model.contains(term, inner):
                form -= forms[inner.name]
        forms[term.name] = form
        residual -= form
    return Recipe(forms | {RESIDUAL: residual}, (NOTE,), has_tests=False)
