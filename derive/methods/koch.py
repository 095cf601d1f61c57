"""Koch's symmetric sums: the means of (y − y′)²/2 over the pairs of observations that share the same terms.

Such a mean has as its expectation the sum of the components that the pairs do not share. The means are combined so that
a source's mean square estimates σ²_e, its own component, and those of the terms that contain it.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache, partial

from derive.base.errors import InputError
from derive.engine.covariance import Covariance
from derive.engine.crossing import Factors
from derive.engine.recipe import Method, Recipe, Space
from derive.engine.scalars import Scalar
from derive.methods.henderson1 import as_if_balanced, require_random
from derive.model.model import Model
from derive.model.terms import RESIDUAL, Term

NOTE = (
    "Koch's symmetric sums: each mean square combines means of (y − y′)²/2 over pairs of observations, and may be "
    "negative. The df are Method I's and only scale the forms, so there are no tests."
)
_PAIRS = "some two observations share no term, and for each term some two share it and no term outside it"

# A kind of pair: those that share this term, the terms that it contains, and no other. None shares no term.
Kind = Term | None


def recipe(space: Space, method: Method) -> Recipe:
    model, algebra = space.model, space.algebra
    require_random(model, method)
    sums = cache(space.symmetric_sum)
    indicators = {kind: _indicator(model, kind) for kind in (None, *model.terms)}
    pairs = {kind: algebra.total(sign * sums(f).df for f, sign in signs.items()) for kind, signs in indicators.items()}
    for kind in (kind for kind, count in pairs.items() if algebra.is_zero(count)):
        raise InputError(f"{method} needs two observations that share {_shared(kind)}, and has none. Use henderson1.")

    forms, plain = {}, as_if_balanced(space, model.terms)
    for source, means in _combinations(model).items():
        df = 1 if algebra.is_zero(plain[source].df) else plain[source].df
        weights: dict[Factors, list[Scalar]] = defaultdict(list)
        for kind, multiple in means.items():
            for factors, sign in indicators[kind].items():
                weights[factors].append((multiple * sign) / pairs[kind])
        # The df stay a factor, so that they cancel from a mean square even where they come to 0.
        parts = [(df * algebra.total(each), sums(factors)) for factors, each in weights.items()]
        forms[source] = space.combined(parts, df, _expectation(model, means))
    return Recipe(forms, (NOTE,), has_tests=False, needs={_PAIRS: list(pairs.values())}, df_only_scale=True)


def _shares(model: Model, kind: Kind, term: Term) -> bool:
    return kind is not None and (kind == term or model.contains(kind, term))


def _shared(kind: Kind) -> str:
    return "no term" if kind is None else f"{kind.name} and no term outside it"


def _indicator(model: Model, kind: Kind) -> dict[Factors, int]:
    """1 for the pairs of this kind, as a signed sum of indicators that a pair agrees on some factors."""
    signs = Counter({frozenset[str]().union(*(t.factors for t in model.terms if _shares(model, kind, t))): 1})
    for term in model.terms:
        for factors, sign in [] if _shares(model, kind, term) else list(signs.items()):
            signs[factors | term.factor_set] -= sign
    return {factors: sign for factors, sign in signs.items() if sign}


def _combinations(model: Model) -> dict[str, dict[Kind, int]]:
    """Each source's mean square, as multiples of the means. Sharing t takes off the components of t and those in it."""
    components: dict[Term, Counter[Kind]] = {}
    error = Counter[Kind]({None: 1})
    for term in sorted(model.terms, key=lambda term: sum(map(partial(model.contains, term), model.terms))):
        components[term] = Counter({None: 1, term: -1})
        for inner in filter(partial(model.contains, term), model.terms):
            components[term].subtract(components[inner])
        error.subtract(components[term])
    rows = {RESIDUAL: error}
    for term in model.terms:
        rows[term.name] = error.copy()
        for outer in (term, *model.containing(term)):
            rows[term.name].update(components[outer])
    return {source: {kind: multiple for kind, multiple in row.items() if multiple} for source, row in rows.items()}


def _expectation(model: Model, means: dict[Kind, int]) -> Callable[[Covariance], int]:
    def coefficient(kernel: Covariance) -> int:
        own = [term for term in model.terms if term.factor_set == kernel.factors]
        return sum(multiple for kind, multiple in means.items() if not (own and _shares(model, kind, own[0])))

    return coefficient


METHOD = Method("koch", recipe, place=8)
