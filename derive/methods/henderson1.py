"""Henderson's Method I: the balanced formulas, applied to unbalanced totals."""

from collections.abc import Sequence

from derive.base.errors import InputError, listing
from derive.engine.recipe import Form, Method, Recipe, Space
from derive.model.model import Model
from derive.model.terms import RESIDUAL, Term

NOTE = "Henderson's Method I: its forms are not sums of squares, so they may be negative, and there are no tests."


def recipe(space: Space, method: Method) -> Recipe:
    require_random(space.model, method)
    return Recipe(as_if_balanced(space, space.model.terms), (NOTE,), has_tests=False)


def require_random(model: Model, method: Method) -> None:
    if model.fixed:
        raise InputError(
            f"{method} is for random models only, and this one has the fixed {listing(t.name for t in model.fixed)}. "
            f"Write (1|{model.fixed[0]}) to make a term random, or use type1 or type2."
        )


def as_if_balanced(space: Space, terms: Sequence[Term]) -> dict[str, Form]:
    """Each term's sum of squares between classes, less those of the terms within it. The residual is the rest."""
    model = space.model
    forms: dict[str, Form] = {}
    residual = space.residual(())
    for term in sorted(terms, key=lambda term: (model.classes(term).size, len(term.factors))):
        form = space.reduction(term, given=())
        for inner in terms:
            if model.contains(term, inner):
                form -= forms[inner.name]
        forms[term.name] = form
        residual -= form
    return forms | {RESIDUAL: residual}


METHOD = Method("henderson1", recipe, place=4, is_compared=True)
