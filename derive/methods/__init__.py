"""The methods. Each is one file with a `recipe`, which gives every source a sum of squares in any arithmetic."""

from collections.abc import Callable

from derive.base.errors import InputError, unknown
from derive.base.remedies import call
from derive.engine.recipe import Options, Recipe
from derive.engine.space import Space
from derive.methods import henderson1, type1, type2, type3, unweighted, unweighted_approx

METHODS: dict[str, Callable[[Space, Options], Recipe]] = {
    "type1": type1.recipe,
    "type2": type2.recipe,
    "type3": type3.recipe,
    "henderson1": henderson1.recipe,
    "unweighted": unweighted.recipe,
    "unweighted-approx": unweighted_approx.recipe,
}


def recipe_for(method: str) -> Callable[[Space, Options], Recipe]:
    """The recipe of the method with this name."""
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]
    if method == "henderson3":
        raise InputError(
            "Henderson's Method III is a family of methods, so choose one: 'type1' adjusts each term for those "
            "written before it, and 'type2' for every term that does not contain it."
        )
    if method in ("reml", "ml", "mivque0", "minque"):
        raise InputError(f"{method!r} has no table of mean squares. Use {call('variance_components', method=method)}.")
    raise unknown("method", method, METHODS)
