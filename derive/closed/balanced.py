"""Balanced tables, for any crossed and nested formula.

The cell means split into strata, one for each set of factors: the Kronecker product of the contrasts of those factors
and the means of the others. Every term's covariance is a multiple of the identity on each stratum, and a method only
decides which strata a term takes.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import cache
from itertools import combinations, combinations_with_replacement
from typing import Any

from sympy import Add, Integer, Mul, nan

from derive.base.errors import InputError
from derive.closed.base import INDICES, FamilyDerivation
from derive.closed.layout import GRAND, Axes, Levels
from derive.engine.crossing import Crossing
from derive.engine.derivation import Polynomial
from derive.engine.recipe import Method
from derive.model.family import Family
from derive.model.model import Model
from derive.model.terms import RESIDUAL
from derive.symbolic.patterned.gather import gathered
from derive.symbolic.patterned.groups import Group
from derive.symbolic.patterned.sums import over


@cache
def _eigenvalue(levels: Any, in_stratum: bool, in_term: bool, is_centred: bool) -> Any:
    """Of one factor's part of a term's covariance, on its part of a stratum."""
    own = Levels((Group.of(1, levels),))
    projector = own.projector(in_stratum)
    return (projector @ own.covariance(in_term, is_centred)).trace() / projector.trace()


def _subsets(axes: Axes) -> Iterator[Axes]:
    return (frozenset(subset) for size in range(len(axes) + 1) for subset in combinations(sorted(axes), size))


class Balanced(FamilyDerivation):
    def __init__(self, family: Family, model: Model, method: str, options: Method) -> None:
        super().__init__(family, model, method)
        self.everything = frozenset(range(len(family.factors)))
        self.groups = [Group.of(1, size) for size in family.shape]
        self.centring = {term.name: self.centred(term) for term in model.random}
        self.strata = {name: self._strata_of(name) for name in self.axes}
        fitted = {stratum for axes in self.axes.values() for stratum in _subsets(axes)} | {GRAND}
        self.strata[RESIDUAL] = [stratum for stratum in _subsets(self.everything) if stratum not in fitted]
        self.df = {source: gathered(Add(*map(self._rank, own))) for source, own in self.strata.items()}
        self.df[RESIDUAL] = gathered(self.df[RESIDUAL] + self.levels(self.everything) * (family.n - 1))
        self.scale = dict.fromkeys(self.sources, Integer(1))
        if method not in ("type1", "type2"):
            self._require_margins()
        if method.startswith("unweighted"):
            self._analyse_means(options)
        self.coefficients = {s: {u: self._coefficient(s, u) for u in self.components} for s in self.sources}
        self.fixed = {
            source: tuple(term.name for term in model.fixed if any(stratum <= self.axes[term.name] for stratum in own))
            for source, own in self.strata.items()
        }

    def _strata_of(self, term: str) -> list[Axes]:
        own, terms = self.axes[term], list(self.axes.values())
        given = terms[: terms.index(own)] if self.method == "type1" else [other for other in terms if not own <= other]
        return [stratum for stratum in _subsets(own) if stratum and not any(stratum <= other for other in given)]

    def _require_margins(self) -> None:
        known = {GRAND, *self.axes.values()}
        for (one, first), (other, second) in combinations(self.axes.items(), 2):
            if first & second not in known:
                shared = ":".join(self.design.factors[axis] for axis in sorted(first & second))
                raise InputError(
                    f"The formula has {one} and {other} but not {shared}, so even on balanced data the methods "
                    f"differ, and only type1 and type2 have a closed form. Use one of them, or add {shared}."
                )

    def _analyse_means(self, options: Method) -> None:
        """A sum of squares of means is the usual one, over the number of observations in each mean."""
        crossing = Crossing(self.model)
        self.two_way = crossing.two_way
        cells = frozenset(map(self.design.factors.index, crossing.factors))
        self.scale |= {term.name: 1 / self._replicates(cells) for term in crossing.terms}
        if options.class_ms == "unweighted":
            self.scale |= {term.name: 1 / self._replicates(self.axes[term.name]) for term in crossing.class_terms}

    def _replicates(self, axes: Axes) -> Any:
        return self.design.n * self.levels(self.everything - axes)

    def _rank(self, stratum: Axes) -> Any:
        return Mul(*(self.design.shape[axis] - 1 for axis in stratum))

    def _on(self, stratum: Axes, component: str) -> Any:
        """The multiple of the identity that a component's covariance is on a stratum."""
        if component == RESIDUAL:
            return Integer(1)
        own, centred = self.axes[component], self.centring[component]
        parts = [_eigenvalue(n, x in stratum, x in own, x in centred) for x, n in enumerate(self.design.shape)]
        return Mul(self.design.n, *parts) if all(parts) else Integer(0)

    def _moment(self, source: str, *components: str) -> Any:
        """The mean, over a source's df, of the product of these components' multiples."""
        if self.df[source] == 0:
            return nan
        if source == RESIDUAL:
            return Integer(set(components) == {RESIDUAL})
        values = {stratum: Mul(*(self._on(stratum, u) for u in components)) for stratum in self.strata[source]}
        if len(distinct := set(values.values())) == 1:
            return distinct.pop()
        return gathered(Add(*(self._rank(stratum) * value for stratum, value in values.items())) / self.df[source])

    def _coefficient(self, source: str, component: str) -> Any:
        return self.scale[source] * self._moment(source, component)

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        if one != other:
            return {}
        present = [u for u in self.components if self.coefficients[one][u] != 0]
        scale = self.scale[one] ** 2 / self.df[one]
        pairs = combinations_with_replacement(present, 2)
        return {(u, v): (2 if u == v else 4) * scale * self._moment(one, u, v) for u, v in pairs}

    def mean_square(self, source: str, mean: Callable[..., Any], within: Any) -> Any:
        if self.df[source] == 0:
            return nan
        # Multiplied out, the projector on some strata is a signed sum of the margins' means.
        signs: Counter[Axes] = Counter()
        for stratum in self.strata[source]:
            signs.update({margin: (-1) ** len(stratum - margin) for margin in _subsets(stratum)})
        cell = mean(*INDICES[: len(self.groups)])
        deviation = Add(*(sign * self._mean_over(cell, self.everything - m) for m, sign in signs.items() if sign))
        axes = self.axes.get(source, self.everything)
        squares = self._replicates(axes) * self._over(gathered(deviation) ** 2, axes)
        return self.scale[source] * (squares + (within if source == RESIDUAL else 0)) / self.df[source]

    def _over(self, value: Any, axes: Axes) -> Any:
        return over(value, *((INDICES[axis], self.groups[axis]) for axis in sorted(axes)))

    def _mean_over(self, value: Any, axes: Axes) -> Any:
        return self._over(value, axes) / self.levels(axes)
