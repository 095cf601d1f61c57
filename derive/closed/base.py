"""What the derivations for all families share."""

from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from sympy import Add, IndexedBase, Integer, Mul, Symbol, symbols

from derive.base.lookup import by_term
from derive.closed.layout import Axes
from derive.engine.derivation import Derivation
from derive.model.design import Design
from derive.model.family import Family
from derive.model.model import Model
from derive.model.symbols import term_tags
from derive.model.terms import Formula, Term
from derive.symbolic.patterned.gather import GatheredScalars

WITHIN_CELLS = Symbol("SSW")
INDICES = symbols("i j k l m x y z")


def model_of(family: Family, formula: str | Formula | None, restricted: bool) -> Model:
    """The formula on the smallest complete table, which has the same nesting and restrictions as any other."""
    return Model.of(Design(np.ones((2,) * len(family.factors)), family.factors), formula, restricted)


def effect_in(model: Model, terms: Collection[str], cell: Sequence[Any]) -> Any:
    """The sum of these fixed terms' effects in one cell."""
    tags, levels = term_tags(model.sources), dict(zip(model.design.factors, cell, strict=False))
    chosen = (term for term in model.fixed if term.name in terms)
    return Add(*(IndexedBase(f"alpha_{tags[term.name]}")[tuple(levels[f] for f in term.factors)] for term in chosen))


def general_effects(model: Model) -> Mapping[str, Any]:
    """For each fixed term, its effect at the general indices i, j, …."""
    general = {term.name: effect_in(model, [term.name], INDICES) for term in model.fixed}
    return by_term({name: {effect.indices: effect} for name, effect in general.items()}, "fixed term")


class FamilyDerivation(Derivation):
    scalars = GatheredScalars()
    design: Family

    def __init__(self, family: Family, model: Model, method: str) -> None:
        self.design, self.model, self.method, self.formula = family, model, method, model.formula
        self.sources, self.components, self.notes = model.sources, model.components, model.notes
        self.terms = {term.name: term for term in model.terms}
        self.axes = {term.name: frozenset(map(family.factors.index, term.factors)) for term in model.terms}

    def centred(self, term: Term) -> Axes:
        """The factors over which a random term sums to zero."""
        kept = min((factors for _, factors in self.model.covariance(term)), key=len)
        return frozenset(map(self.design.factors.index, term.factor_set - kept))

    def levels(self, axes: Iterable[int]) -> Any:
        return Mul(*(self.design.shape[axis] for axis in axes))

    @property
    def effects(self) -> Mapping[str, Any]:
        return general_effects(self.model)

    def form(self, source: str) -> Any:
        return self.mean_square(source, self.mean, WITHIN_CELLS)

    def q(self, source: str) -> Any:
        terms = self.fixed[source]
        return self.mean_square(source, lambda *cell: effect_in(self.model, terms, cell), 0) if terms else Integer(0)

    def mean(self, *cell: Any) -> Any:
        return self.design.mean[cell]

    @abstractmethod
    def mean_square(self, source: str, mean: Callable[..., Any], within: Any) -> Any:
        """A mean square, from each cell's mean and the SS within cells."""
