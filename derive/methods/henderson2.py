"""Henderson's Method II: Method I, on the data less the fixed terms' part of a fit of every term."""

from collections.abc import Sequence

from derive.base.errors import InputError, listing
from derive.engine.recipe import Method, Recipe, Space
from derive.engine.scalars import Scalar
from derive.methods.henderson1 import as_if_balanced
from derive.model.terms import RESIDUAL, Term

NOTE = (
    "Henderson's Method II: the random terms' forms are Method I's, on the data less the fitted fixed effects. They "
    "may be negative, and there are no tests. A fixed term has its Type II sum of squares."
)


def recipe(space: Space, method: Method) -> Recipe:
    model = space.model
    _require_separate_parts(space, method)
    forms = {term.name: space.reduction(term, given=model.not_containing(term)) for term in model.fixed}
    plain = as_if_balanced(space, model.random)
    for term in model.random:
        forms[term.name] = space.less_fixed_effects(plain[term.name]) if model.fixed else plain[term.name]
    return Recipe(forms | {RESIDUAL: space.residual(model.terms)}, (NOTE,), has_tests=False)


def _require_separate_parts(space: Space, method: Method) -> None:
    """With rank[X Z] = rank X + rank Z − 1, every solution gives the same fixed part, up to a constant."""
    model = space.model
    tangled = [
        f"{outer.name} contains {inner.name}"
        for fixed in model.fixed
        for random in model.random
        for outer, inner in ((fixed, random), (random, fixed))
        if model.contains(outer, inner)
    ]

    def left(terms: Sequence[Term]) -> Scalar:
        return space.residual(terms).df

    if not tangled and space.algebra.is_zero(
        space.algebra.total([left(model.random), -left(model.terms), -left(()), left(model.fixed)])
    ):
        return
    reason = listing(tangled) if tangled else "some contrast of the fixed terms is also one of the random terms"
    raise InputError(
        f"{method} needs fixed effects that can be told apart from the random ones, but {reason}. Use type1 or type2."
    )


METHOD = Method("henderson2", recipe, place=7)
