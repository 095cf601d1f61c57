"""A model as the unweighted methods see it: a table of crossed factors, with classes nested in its cells."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import combinations

import numpy as np

from derive.base.errors import InputError, listing
from derive.base.partitions import Partition
from derive.model.model import Model
from derive.model.nesting import Nesting
from derive.model.terms import Term

Factors = frozenset[str]


class Crossing:
    """`terms` live on the table whose `axes` are the crossed factors; `class_terms` lie within its cells, in depth.

    A factor that is nested in some axes but crossed with others is numbered within its parents.
    One with a single level is no axis.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        terms, class_terms = list(model.terms), []
        while innermost := self._class_term(terms):
            terms.remove(innermost)
            class_terms.append(innermost)
        self.terms = tuple(terms)
        self.class_terms = tuple(reversed(class_terms))
        self.factors = tuple(f for f in model.design.factors if any(f in term.factors for term in terms))
        self.nesting = Nesting(model.design, self.terms, crossed_by=model.terms)
        self.parents = {factor: self.nesting.parents[factor] for factor in self.factors}
        axes = {factor: self._axis(factor) for factor in self.factors}
        self.axes = {factor: axis for factor, axis in axes.items() if axis.size > 1}
        self.cells = model.design.partition(self.factors)
        self._margins: dict[Factors, Partition] = {}

    def _class_term(self, terms: list[Term]) -> Term | None:
        for term in terms:
            others = [other for other in terms if other != term]
            is_new = bool(term.factor_set.difference(*(other.factors for other in others)))
            if others and is_new and self._lies_within_cells(term, others):
                return term
        return None

    def _lies_within_cells(self, term: Term, others: list[Term]) -> bool:
        model = self.model
        if not all(model.contains(term, other) for other in others):
            return False
        cells = model.design.partition(factor for other in others for factor in other.factors)
        if cells.size == 1:
            return all(other.factor_set < term.factor_set for other in others)
        # A column that only numbers the cells is their interaction, unless the model has that already.
        return model.classes(term).size > cells.size or any(model.classes(t).size == cells.size for t in others)

    def _axis(self, factor: str) -> Partition:
        design = self.model.design
        if not self.parents[factor]:
            return design.partition([factor])
        parents, levels = design.partition(self.parents[factor]), design.partition([factor])
        joint = Partition.crossing([parents, levels], len(levels.codes))
        children = np.bincount(parents.codes[joint.members])
        if children.min() != children.max():
            names = ":".join(f for f in self.factors if f in self.parents[factor])
            raise InputError(
                f"{factor} is nested in {names} and crossed with other factors, so unweighted means need the same "
                f"number of its levels in each {names}, but there are from {children.min()} to {children.max()}. "
                "Use type2 or type3."
            )
        return Partition(joint.codes % children[0], int(children[0]))

    def span(self, factors: Iterable[str]) -> Factors:
        """The axes that these crossed factors stand for: themselves, and all that they are nested in."""
        return self.nesting.lineage(factors).intersection(self.axes)

    def levels(self, axes: Iterable[str]) -> int:
        return math.prod(self.axes[axis].size for axis in axes)

    def df(self, effect: Factors) -> int:
        return math.prod(self.axes[axis].size - 1 for axis in effect)

    def margin(self, axes: Factors) -> Partition:
        """The classes of these axes, in lexicographic order."""
        if not any(self.parents[axis] for axis in axes):
            return self.model.design.partition(axes)
        if axes not in self._margins:
            ordered = (classes for axis, classes in self.axes.items() if axis in axes)
            self._margins[axes] = Partition.crossing(ordered, len(self.cells.codes))
        return self._margins[axes]

    @cached_property
    def _by_degree(self) -> list[Term]:
        return sorted(self.terms, key=lambda term: (len(self.span(term.factors)), len(term.factors)))

    @cached_property
    def interaction(self) -> Term | None:
        """The interaction of all the axes, if the model has it."""
        return next((term for term in self._by_degree if self.span(term.factors) == self.axes.keys()), None)

    @cached_property
    def margins(self) -> list[Factors]:
        """The axes of each term that fills the table: all but that interaction."""
        return [axes for term in self._by_degree if (axes := self.span(term.factors)) != self.axes.keys()]

    @cached_property
    def effects(self) -> dict[Term, list[Factors]]:
        """The main effects and interactions of the balanced table that each term takes. `interaction` has the rest."""
        taken: set[Factors] = set()
        effects: dict[Term, list[Factors]] = {}
        for term in self._by_degree:
            axes = self.span(term.factors)
            effects[term] = [] if axes == self.axes.keys() else [e for e in _subsets(axes) if e not in taken]
            taken.update(effects[term])
        return effects

    @property
    def two_way(self) -> tuple[str, str, str] | None:
        """The row, column and interaction terms, if that is what the table has."""
        main = {term.factors[0]: term.name for term in self.terms if len(term.factors) == 1}
        if len(self.axes) != 2 or self.interaction is None or not main.keys() >= self.axes.keys():
            return None
        rows, columns = (main[axis] for axis in self.axes)
        return rows, columns, self.interaction.name

    def __str__(self) -> str:
        return listing(self.axes)


def _subsets(axes: Factors) -> Iterator[Factors]:
    return (frozenset(subset) for size in range(len(axes)) for subset in combinations(sorted(axes), size + 1))
