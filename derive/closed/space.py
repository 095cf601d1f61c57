"""The sums of squares that a recipe may ask for, on a family. `Space` says what each of them is."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations
from typing import cast

import numpy as np
from sympy import Expr, IndexedBase, S

from derive.base.errors import InputError
from derive.closed.fits import ClosedFit, NoClosedForm, Units, finest
from derive.closed.forms import ClosedCombination, ClosedForm, QuadraticForm, SquaredDeviations, sandwich
from derive.closed.indexing import GRAND, Indexing
from derive.closed.scalars import NamedScalars
from derive.engine.covariance import ERROR, Covariance
from derive.engine.crossing import Crossing, Factors
from derive.engine.filled import FilledTable
from derive.model.design import Design
from derive.model.family import Family
from derive.model.model import Model
from derive.model.structure import Axes
from derive.model.symbols import term_tags
from derive.model.terms import RESIDUAL, Formula, Term
from derive.symbolic.indexed.matrices import IndexMatrix
from derive.symbolic.indexed.monomials import Array
from derive.symbolic.indexed.tensors import Tensor


def model_of(family: Family, formula: str | Formula | None, restricted: bool = False) -> Model:
    """The formula on the smallest complete table, which has the same nesting and restrictions as any other."""
    table = Design(np.ones((2,) * len(family.factors), int), family.factors)
    model = Model.of(table, family.formula if formula is None else formula, restricted)
    for term in model.terms:
        axes = family.axes_of(term.factors)
        lacking = frozenset().union(*(family.parents[axis] for axis in axes)) - axes
        if lacking:
            whole = ":".join(family.factors[axis] for axis in sorted(axes | lacking))
            raise InputError(f"This family nests a factor of {term.name} in another, so write that term as {whole}.")
        if family.kind == "square" and len(axes) > 1:
            raise InputError(f"A Latin square cannot tell {term.name} from its other terms. Use main effects alone.")
    return model


class ClosedSpace:
    """`fits` holds every fit that a recipe has asked for."""

    def __init__(self, indexing: Indexing, model: Model) -> None:
        self.indexing, self.family, self.model = indexing, indexing.family, model
        self.algebra = NamedScalars(indexing)
        self.cells = indexing.cells
        self.by_count = Units(self.cells, indexing.incidence(self.cells, self.cells), indexing.count(self.cells))
        self.fits: dict[tuple[frozenset[Axes], Units], ClosedFit] = {}
        self._adjusted: dict[QuadraticForm, SquaredDeviations] = {}
        self._reductions: dict[tuple[ClosedFit, ClosedFit], SquaredDeviations] = {}

    def _axes(self, term: Term) -> Axes:
        return self.family.axes_of(term.factors)

    @cached_property
    def kernels(self) -> dict[str, list[tuple[Expr, Covariance]]]:
        return {term.name: list(self._kernels(term)) for term in self.model.random} | {RESIDUAL: [(S.One, ERROR)]}

    def _kernels(self, term: Term) -> Iterable[tuple[Expr, Covariance]]:
        """In the restricted model, each (I − J/a) is multiplied out."""
        factors, centred = self.model.centring(term)
        if ragged := [factor for factor in centred if self.family.is_ragged(self.family.factors.index(factor))]:
            raise NoClosedForm(f"{term.name} would sum to zero over {ragged[0]}, whose number of levels varies")
        for averaged in (chosen for size in range(len(centred) + 1) for chosen in combinations(centred, size)):
            sizes = (-self.family.letters[axis] for axis in self.family.axes_of(averaged))
            yield 1 / math.prod(sizes, start=S.One), Covariance(factors - set(averaged))

    @cached_property
    def effects(self) -> dict[str, Array]:
        """Each fixed term's effects, whose subscripts are in the order of its factors."""
        tags = term_tags(self.model.sources)
        return {
            term.name: Array(
                f"effect {tags[term.name]}",
                [self.indexing.indices([self.family.factors.index(factor)])[0] for factor in term.factors],
                IndexedBase(f"alpha_{tags[term.name]}"),
            )
            for term in self.model.fixed
        }

    def fixed_means(self, terms: Iterable[str]) -> Tensor:
        """The sum of these fixed terms' effects in each cell."""
        ring = self.indexing.ring
        return Tensor.total(ring, (Tensor.entry(ring, self.effects[name]) for name in terms))

    def fit(self, partitions: Iterable[Axes], units: Units | None = None) -> ClosedFit:
        key = finest(partitions), units or self.by_count
        return self.fits.get(key) or self.fits.setdefault(key, ClosedFit(self.indexing, *key))

    def gain(self, larger: ClosedFit, smaller: ClosedFit) -> ClosedForm:
        """What a fit explains beyond a smaller one: Σ weight · (the change in the fitted value)²."""
        if larger is smaller:
            return ClosedForm(self.algebra, self.indexing.constant(0), ())
        if (larger, smaller) not in self._reductions:
            units, axes = larger.units, GRAND.union(*larger.partitions)
            change = (larger.hat - smaller.hat) @ units.totals
            self._reductions[larger, smaller] = SquaredDeviations(
                axes,
                change.on_rows(self.indexing.axes(axes)),
                units.weights.sum(self.indexing.indices(units.axes - axes)),
                smaller.spans,
                lambda: units.totals.T @ change,
            )
        return ClosedForm(self.algebra, larger.rank - smaller.rank, ((1, self._reductions[larger, smaller]),))

    def reduction(self, term: Term, given: Iterable[Term]) -> ClosedForm:
        others = list(map(self._axes, given))
        return self.gain(self.fit([*others, self._axes(term)]), self.fit(others))

    def residual(self, terms: Iterable[Term]) -> ClosedForm:
        lack_of_fit = self.gain(self.fit([self.cells]), self.fit(map(self._axes, terms)))
        within = self.indexing.count() - self.indexing.count(of=self.cells)
        return ClosedForm(self.algebra, lack_of_fit.rank + within, lack_of_fit.parts, within=1)

    def hypothesis(self, term: Term) -> ClosedForm:
        """The hypothesis is that the term's unweighted means are fitted by what it shares with the other terms.

        Those means are independent, so its sum of squares is a reduction, with their precisions as weights.
        """
        axes, others = self._axes(term), self.model.not_containing(term)
        containing = list(map(self._axes, self.model.containing(term)))
        if not containing or self.by_count.weights.weight is not None or self.family.kind == "square":
            return self.reduction(term, others)
        cells = self.family.axes_of(self.model.formula.factors)
        is_complete = self.indexing.occupancy(cells).weight is not None
        is_within = len(containing) == 1 and all(self._axes(other) < axes for other in others)
        if cells not in containing or not (is_complete or is_within):
            raise NoClosedForm(f"the hypothesis for {term.name} is not one of plain means")
        if self.family.may_be_empty(axes):
            raise NoClosedForm(f"a class of {term.name} may be empty, and its mean then has no precision")
        means = self.means(term.factors, of=self.means(self.model.formula.factors)).means
        units = Units(axes, means, self.variances(means, ERROR).reciprocal())
        return self.gain(self.fit([axes], units), self.fit([axes & self._axes(other) for other in others], units))

    def variances(self, means: IndexMatrix, kernel: Covariance) -> Tensor:
        """What a covariance adds to the variance of each of these means."""
        axes = None if kernel.factors is None else self.family.axes_of(kernel.factors)
        spread = means.T if axes is None else self.indexing.incidence(axes, self.cells) @ means.T
        return (spread.T @ (sandwich(self.indexing, None, spread, None) if axes is None else spread)).diagonal_entries()

    def means(self, factors: Iterable[str], of: Units | None = None) -> Units:
        """Each occupied class has the weight 1."""
        axes, inner, indexing = self.family.axes_of(factors), of or self.by_count, self.indexing
        if axes == inner.axes:
            return Units(axes, inner.means, indexing.occupancy(axes))
        sizes = inner.weights.sum(indexing.indices(inner.axes - axes))
        means = indexing.incidence(axes, inner.axes) @ inner.totals * sizes.reciprocal()
        return Units(axes, means, indexing.occupancy(axes))

    def deviations(self, inner: Units, outer: Units, by_size: bool) -> ClosedForm:
        indexing = self.indexing
        root = inner.means - indexing.incidence(inner.axes, outer.axes) @ outer.means
        weights = indexing.count(inner.axes) if by_size else inner.weights
        part = SquaredDeviations(inner.axes, root, weights, outer.axes.__ge__)
        return ClosedForm(self.algebra, indexing.count(of=inner.axes) - indexing.count(of=outer.axes), ((1, part),))

    def filled(self, crossing: Crossing, means: Units) -> "ClosedFill":
        return ClosedFill(self, crossing, means)

    def less_fixed_effects(self, form: ClosedForm) -> ClosedForm:
        fixed = self.fit(map(self._axes, self.model.fixed))

        def ignores(plain: SquaredDeviations, axes: Axes) -> bool:
            return plain.ignores(axes) or fixed.spans(axes)

        for part in {cast(SquaredDeviations, part) for _, part in form.parts} - set(self._adjusted):
            self._adjusted[part] = SquaredDeviations(
                part.axes,
                part.root - part.root @ self._fixed_part,
                part.weights,
                partial(ignores, part),
            )
        return replace(form, parts=tuple((k, self._adjusted[part]) for k, part in form.parts), _between={})

    @cached_property
    def _fixed_part(self) -> IndexMatrix:
        whole = self.fit(map(self._axes, self.model.terms))
        return whole.part_of(finest(map(self._axes, self.model.fixed))) @ self.by_count.totals

    def symmetric_sum(self, factors: Factors) -> ClosedForm:
        indexing, axes, cells = self.indexing, self.family.axes_of(factors), self.cells
        sizes, counts = indexing.count(axes), indexing.count(cells)
        between = SquaredDeviations(
            cells,
            self.by_count.means - indexing.incidence(cells, axes) @ self.means(factors).means,
            counts * sizes,
            axes.__ge__,
            lambda: self.by_count.totals * sizes - (indexing.agreeing(cells, axes) * counts).T * counts,
        )
        pairs = sizes.times(sizes - 1, indexing.indices(axes))
        if self.family.kind == "square":
            # A plot has one observation, and no two plots agree on two factors.
            has_pairs = len(axes) < 2
            return ClosedForm(self.algebra, pairs * int(has_pairs), ((1, between),) * has_pairs)
        return ClosedForm(self.algebra, pairs, ((1, between),) * (axes != cells), within=sizes)

    def combined(
        self, parts: Sequence[tuple[Expr, ClosedForm]], df: Expr, coefficient: Callable[[Covariance], int]
    ) -> ClosedCombination:
        return ClosedCombination(tuple((S(weight), form) for weight, form in parts), S(df), coefficient)

    def uncorrected(self, factors: Factors | None, kernel: Covariance) -> Expr:
        if factors is None:
            return self.algebra.of(self.indexing.count())
        axes = self.family.axes_of(factors)
        root = self.means(factors).means
        part = SquaredDeviations(axes, root, self.indexing.count(axes), lambda _: False)
        return self.algebra.of(ClosedForm(self.algebra, self.indexing.count(of=axes), ((1, part),)).expected(kernel))


class ClosedFill(FilledTable):
    """The filled table is its fit plus residuals that are orthogonal to it, so its effects are the fit's."""

    def __init__(self, space: ClosedSpace, crossing: Crossing, units: Units) -> None:
        self.space, self.crossing, self.units = space, crossing, units
        family, indexing = space.family, space.indexing
        margins = list(map(family.axes_of, crossing.margins))
        if ragged := [family.factors[axis] for axis in sorted(units.axes) if family.is_ragged(axis)]:
            raise NoClosedForm(f"{ragged[0]} is crossed with another factor, so its number of levels must not vary")
        if any(map(family.may_be_empty, margins)):
            raise NoClosedForm("a whole class of one of its terms may be empty, and could not be filled")
        self.fit = space.fit(margins, units)
        empty = (
            math.prod(map(indexing.constant, map(self.size, crossing.axes))) - indexing.count(of=units.axes)
        ).weight
        self.empty = int(number) if empty is not None and (number := empty.to_sympy()).is_Integer else None

    def size(self, axis: str) -> Expr:
        return self.space.family.letters[self.space.family.factors.index(axis)]

    def mean_variance(self, kernel: Covariance) -> Expr:
        space, indexing = self.space, self.space.indexing
        total = self.units.weights.times(space.variances(self.units.means, kernel), indexing.indices(self.units.axes))
        cells = indexing.count(of=self.units.axes)
        return space.algebra.coefficient(total, cells) / space.algebra.of(cells)

    def sum_of_squares(self, term: Term) -> ClosedForm:
        space, indexing, units = self.space, self.space.indexing, self.units
        if term == self.crossing.interaction:
            return space.gain(space.fit([units.axes], units), self.fit)
        axes = space.family.axes_of(self.crossing.span(term.factors))
        effects = [space.family.axes_of(effect) for effect in self.crossing.effects[term]]
        contrasts = Tensor.total(indexing.ring, (self._contrasts(effect) for effect in effects))
        root = IndexMatrix(indexing.axes(axes), indexing.axes(units.axes), contrasts) @ self.fit.hat @ units.totals

        def ignores(seen: Axes) -> bool:
            # The fill reproduces the effects that it fits, so they show as they would in a balanced table.
            return self.fit.spans(seen) and not any(effect <= seen for effect in effects)

        weights = indexing.constant(1).sum(indexing.indices(units.axes - axes))
        part = SquaredDeviations(axes, root, weights, ignores)
        return ClosedForm(space.algebra, indexing.constant(S(self.df(term))), ((1, part),))

    def _contrasts(self, effect: Axes) -> Tensor:
        """Centre on the effect's axes, and average over the others."""
        indexing, letters = self.space.indexing, self.space.family.letters
        shares = {axis: indexing.constant(1 / letters[axis]) for axis in self.units.axes}
        alike = {axis: indexing.incidence(frozenset({axis}), frozenset({axis})).entry for axis in effect}
        return math.prod(
            (alike[axis] - share if axis in effect else share for axis, share in shares.items()),
            start=indexing.constant(1),
        )
