"""A quadratic's moments on a Family. Two means covary where they share a level, which merges their sums' indices."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count, islice, product
from typing import Any

from sympy import Add, Dummy, Expr, Indexed, Mul, S, Sum, Symbol

from derive.base.errors import InputError
from derive.claims.family_space import FamilySpace
from derive.claims.points import NoSuchCell
from derive.claims.walk import Definitions, TooLarge
from derive.closed.base import effect_in, general_effects, model_of
from derive.model.family import Family
from derive.model.terms import RESIDUAL
from derive.results.expect.moments import MEAN
from derive.results.expect.regions import Regions, Term, added_up
from derive.symbolic.patterned.gather import by_part, terms_of, weighted

MAX_VARIANCE_TERMS = 120
_DESIGNS_TRIED = 6

# A multiple of the covariance that is 1 where two cells agree on these axes. None is the residual's, with its 1/n.
Kernel = tuple[Expr, tuple[int, ...] | None]


class FamilyMoments:
    def __init__(self, family: Family, formula: Any, restricted: bool, statistic: Expr, names: Definitions) -> None:
        if family._has_classes:
            raise InputError("expect does not take a family with classes in its cells. Use a Design of three factors.")
        self.model = model_of(family, formula, restricted)
        self._family = family
        regions = Regions(family, statistic, names)
        _require_counts(family, statistic, names)
        self._terms, self._within = regions.terms, regions.within
        self._quadratic = [term for term in regions.terms if len(term.means) == 2]
        self._within_df = regions.within_df() if regions.within != 0 else S.Zero

    def _axes(self, factors: Iterable[str]) -> tuple[int, ...]:
        return tuple(sorted(map(self._family.factors.index, factors)))

    def _kernels(self, component: str) -> Iterator[Kernel]:
        if component == RESIDUAL:
            yield S.One, None
            return
        (term,) = (term for term in self.model.random if term.name == component)
        for _, kept in self.model.covariance(term):
            averaged = self._axes(term.factor_set - kept)
            yield math.prod((-1 / self._family.shape[axis] for axis in averaged), start=S.One), self._axes(kept)

    def _joined(self, term: Term, one: int, other: int, kernel: Kernel) -> Term | None:
        """The term with the covariance of two of its means as a further factor, or None where that is zero."""
        multiple, axes = kernel
        limits = {index: (low, high) for index, low, high in term.ranges}
        for axis in range(len(self._family.shape)) if axes is None else axes:
            left, right = term.means[one].indices[axis], term.means[other].indices[axis]
            if limits.get(left, left) != limits.get(right, right):
                return None
            if left != right:
                term = term.replaced({right: left})
        if axes is None:
            multiple /= self._family.n if self._family._equal else self._family.n[term.means[one].indices]
        return Term(term.weight * multiple, term.means, term.ranges)

    def _paired(self, terms: Iterable[Term | None], one: int, other: int, component: str) -> list[Term]:
        kernels = list(self._kernels(component))
        joined = (self._joined(term, one, other, kernel) for term in terms if term for kernel in kernels)
        return [term for term in joined if term]

    def _total(self, terms: Iterable[Term], extra: Expr = S.Zero) -> Expr:
        """The terms' weights, summed over their ranges."""
        alike = by_part(((part, t.ranges), weight) for t in terms for part, weight in terms_of(t.weight, expand=True))
        sums = [_named(added_up(*key)) * weighted([(S.One, weight)]) for key, weight in alike.items() if weight]
        fixed = {size: S(value) for size, value in self._family._fixed.items()}
        return weighted(terms_of(Add(*sums, _named(extra)).xreplace(fixed), expand=True))

    def coefficient(self, component: str) -> Expr:
        within = self._within * self._within_df if component == RESIDUAL else S.Zero
        return self._total(self._paired(self._quadratic, 0, 1, component), within)

    @cached_property
    def _squared(self) -> list[Term]:
        return self._products(self._quadratic)

    def _products(self, terms: Sequence[Term]) -> list[Term]:
        if len(terms) > MAX_VARIANCE_TERMS:
            raise InputError(
                f"A closed-form variance is limited to {MAX_VARIANCE_TERMS} kinds of term, and this statistic has "
                f"{len(terms)}. Its expectation can still be looked up. For the variance, use a Design."
            )
        copies = {index: Dummy("k") for term in terms for index, _, _ in term.ranges}
        others = [term.replaced(copies) for term in terms]
        return [Term(s.weight * t.weight, s.means + t.means, s.ranges + t.ranges) for s in terms for t in others]

    def trace(self, one: str, other: str) -> Expr:
        # The terms are not symmetric in their two means, so all four ways of pairing them off are averaged.
        terms = [
            term
            for left, right in product((0, 1), (2, 3))
            for term in self._paired(self._paired(self._squared, left, right, one), 1 - left, 5 - right, other)
        ]
        within = self._within**2 * self._within_df if one == other == RESIDUAL else S.Zero
        return self._total((Term(term.weight / 4, (), term.ranges) for term in terms), within)

    @property
    def effects(self) -> Mapping[str, Any]:
        return general_effects(self.model)

    def _expected(self, mean: Indexed) -> Expr:
        return MEAN + effect_in(self.model, self.model.sources, mean.indices)

    def fixed_part(self) -> Expr:
        return self._total(Term(t.weight * Mul(*map(self._expected, t.means)), (), t.ranges) for t in self._terms)

    @cached_property
    def _squared_gradient(self) -> list[Term]:
        gradient = [
            Term(term.weight * Mul(*map(self._expected, term.means[:k] + term.means[k + 1 :])), (mean,), term.ranges)
            for term in self._terms
            for k, mean in enumerate(term.means)
        ]
        # The other mean's indices are summed first: the general mean mostly cancels there.
        alike = defaultdict(list)
        names = [Dummy("k") for _ in self._family.shape]
        for term in gradient:
            own = {at: name for at, name in zip(term.means[0].indices, names, strict=True) if isinstance(at, Dummy)}
            term = term.replaced(own)
            kept = tuple(sorted((each for each in term.ranges if each[0] in names), key=lambda r: names.index(r[0])))
            alike[term.means, kept].append(Term(term.weight, (), tuple(r for r in term.ranges if r not in kept)))
        totals = {key: self._total(terms) for key, terms in alike.items()}
        return self._products([Term(_unnamed(total), *key) for key, total in totals.items() if total != 0])

    def gradient_variance(self, component: str) -> Expr:
        return self._total(self._paired(self._squared_gradient, 0, 1, component))


def _require_counts(family: Family, statistic: Expr, names: Definitions) -> None:
    """The weights are never multiplied out, so a count that some table lacks is looked for on the smallest ones."""
    space = FamilySpace(family, (), replicated=False)
    for point in islice(space.points(), _DESIGNS_TRIED):
        try:
            with suppress(ZeroDivisionError, TooLarge):
                space.evaluator(point, names)(statistic)
        except NoSuchCell as error:
            raise InputError(f"The statistic has no value on some tables: {error}. Check its ranges.") from None


def _named(node: Expr, taken: frozenset[Symbol] = frozenset()) -> Expr:
    """Give the sums' indices their usual letters, so that equal sums look the same: i and k for rows, j and l."""
    if not node.has(Sum):
        return node
    if not isinstance(node, Sum):
        return node.func(*(_named(part, taken) for part in node.args))
    axes = {
        index: min(
            (cell.indices.index(index) for cell in node.function.atoms(Indexed) if index in cell.indices), default=0
        )
        for index in node.variables
    }
    new: dict[Symbol, Symbol] = {}
    for index, axis in axes.items():
        choices = (Symbol("ijkl"[k] if k < 4 else f"k{k}") for k in count(axis % 2, 2))
        new[index] = next(name for name in choices if name not in taken and name not in new.values())
    limits = sorted(((new[index], low, high) for index, low, high in node.limits), key=lambda each: each[0].name)
    return Sum(_named(_unnamed(node.function).xreplace(new), taken | set(new.values())), *limits)


def _unnamed(node: Expr) -> Expr:
    """Give each sum indices of its own, which no other name can capture."""
    if not node.has(Sum):
        return node
    if not isinstance(node, Sum):
        return node.func(*map(_unnamed, node.args))
    new = {index: Dummy("k") for index in node.variables}
    return Sum(_unnamed(node.function).xreplace(new), *(limit.xreplace(new) for limit in node.limits))
