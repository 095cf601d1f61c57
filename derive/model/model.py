"""A formula bound to a design: each term's classes, what contains what, and the random terms' covariances."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from derive.base.errors import InputError, listing, unknown
from derive.base.lookup import Lookup, by_label, by_term, term_spelling
from derive.base.partitions import Codes, Partition
from derive.base.remedies import option
from derive.model.design import Cell, Design
from derive.model.nesting import parents_in_data
from derive.model.symbols import indexed_symbol, term_tags
from derive.model.syntax import parse
from derive.model.terms import RESIDUAL, Formula, Term, full_factorial

if TYPE_CHECKING:
    from sympy import Symbol


@dataclass(frozen=True, eq=False)
class Model:
    """The terms of a model, as they fall on one design's occupied cells."""

    design: Design
    formula: Formula
    restricted: bool = False

    @classmethod
    def of(cls, design: Design, formula: str | Formula | None = None, restricted: bool = False) -> "Model":
        """Bind and check a formula. None is the full factorial, all random."""
        if restricted not in (True, False):
            raise InputError(f"{option('restricted')} is True or False, not {restricted!r}.")
        parsed = _all_terms(design) if formula is None else parse(formula, lambda: design.factors)
        for factor in parsed.factors:
            if factor not in design.factors:
                raise unknown("factor", factor, design.factors)
        for term in parsed.terms if design.is_nested else ():
            if set(whole := design.factors[: max(map(design.factors.index, term.factors)) + 1]) != term.factor_set:
                raise InputError(
                    f"This design nests a factor of {term.name} in another, so write it as {':'.join(whole)}."
                )
        model = cls(design, parsed, restricted)
        model._require_distinct_terms()
        return model

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.formula.terms

    @property
    def fixed(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if not term.random)

    @property
    def random(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.random)

    @property
    def sources(self) -> tuple[str, ...]:
        return (*(term.name for term in self.terms), RESIDUAL)

    @property
    def components(self) -> tuple[str, ...]:
        return (*(term.name for term in self.random), RESIDUAL)

    def classes(self, term: Term) -> Partition:
        return self.design.partition(term.factors)

    def positions(self, factors: Sequence[str]) -> Codes:
        """A row for each class of these factors, with the position of its level of each."""
        design = self.design
        return design.codes[design.partition(factors).members][:, [design.factors.index(f) for f in factors]]

    def labels(self, factors: Sequence[str], classes: Codes | slice = slice(None)) -> list[Cell]:
        """The levels of each class of these factors, or of the chosen `classes`."""
        levels = [self.design.levels[self.design.factors.index(factor)] for factor in factors]
        rows = self.positions(factors)[classes].tolist()
        return [tuple(labels[place] for labels, place in zip(levels, row, strict=True)) for row in rows]

    def contains(self, outer: Term, inner: Term) -> bool:
        """Whether `outer` has all of `inner`'s factors and more, or strictly refines its classes."""
        return (outer, inner) in self._containment

    def containing(self, term: Term) -> list[Term]:
        return [other for other in self.terms if self.contains(other, term)]

    def not_containing(self, term: Term) -> list[Term]:
        """The other terms that do not contain this one."""
        return [other for other in self.terms if other != term and not self.contains(other, term)]

    @cached_property
    def _containment(self) -> frozenset[tuple[Term, Term]]:
        return frozenset(
            (outer, inner)
            for outer in self.terms
            for inner in self.terms
            if outer.factor_set > inner.factor_set
            or (
                self.classes(outer).size > self.classes(inner).size and self.classes(outer).refines(self.classes(inner))
            )
        )

    def covariance(self, term: Term) -> tuple[tuple[Fraction, frozenset[str]], ...]:
        """A random term's covariance over σ², as a weighted sum of ZZ' for sets of factors.

        It is one set unless the model is restricted, where each (I − J/a) is multiplied out.
        """
        factors, centred = self.centring(term)
        return tuple(
            (Fraction((-1) ** size, math.prod(centred[factor] for factor in averaged)), factors - set(averaged))
            for size in range(len(centred) + 1)
            for averaged in combinations(centred, size)
        )

    def centring(self, term: Term) -> tuple[frozenset[str], dict[str, int]]:
        """A random term's factors, and the number of levels a of each one over which it sums to zero.

        A nested factor sums to zero within its parents, which join the factors, so its labelling does not matter.
        """
        factors, centred = term.factor_set, {}
        fixed = {factor for other in self.fixed for factor in other.factors} if self.restricted else set()
        for factor in filter(fixed.__contains__, term.factors):
            for parents in (parents_in_data(self.design, factor, self.formula.factors, self.terms), frozenset[str]()):
                if self._is_margin((term.factor_set | parents) - {factor}, term):
                    factors |= parents
                    outer = self.design.partition(parents).codes
                    centred[factor] = int(np.bincount(outer[self.design.partition([factor]).members]).max())
                    break
        return factors, centred

    def _is_margin(self, factors: frozenset[str], term: Term) -> bool:
        """Whether the model has a term of these factors, however it is written."""
        margin = self.design.partition(factors)
        is_coarser = margin.size < self.classes(term).size
        return any(
            other.factor_set == factors or (is_coarser and _same(self.classes(other), margin)) for other in self.terms
        )

    @cached_property
    def effects(self) -> Lookup[Lookup["Symbol"]]:
        """The symbols for each fixed term's effects, in the order of its classes."""
        tags = term_tags(self.sources)
        return by_term({term.name: self._effects(term, tags[term.name]) for term in self.fixed}, "fixed term")

    def _effects(self, term: Term, tag: str) -> Lookup["Symbol"]:
        shape = [self.design.partition([factor]).size for factor in term.factors]
        symbols = (indexed_symbol(f"alpha_{tag}_", place, shape) for place in self.positions(term.factors).tolist())
        return by_label(dict(zip(self.labels(term.factors), symbols, strict=True)))

    def _require_distinct_terms(self) -> None:
        if len({term_spelling(term.name) for term in self.terms}) < len(self.terms):
            raise InputError(
                "Two terms have the same name, because of a `:` or of outer spaces in a factor's own name. "
                "Rename that factor."
            )
        for one, other in combinations(self.terms, 2):
            written_within = one.factor_set < other.factor_set or other.factor_set < one.factor_set
            if not written_within and _same(self.classes(one), self.classes(other)):
                raise InputError(
                    f"The terms {one.name} and {other.name} divide the data into the same classes, "
                    "so they cannot be told apart. Leave one of them out of the formula."
                )

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the data, and not the formula, say about the model."""
        notes = list(self._nesting_notes())
        if self.restricted:
            notes.append("Restricted model: a random interaction sums to zero over the levels of its fixed factors.")
        elif self.fixed and any(len(term.factors) > 1 for term in self.random):
            notes.append("Random interactions are unrestricted, as in SAS and lme4.")
        return tuple(notes)

    def _nesting_notes(self) -> Iterator[str]:
        for term in self.terms:
            unwritten = [
                other
                for other in self.terms
                if self.contains(term, other)
                and not other.factor_set < term.factor_set
                and self.classes(other).size > 1
            ]
            parents = [t.name for t in unwritten if not any(self.contains(other, t) for other in unwritten)]
            if parents:
                yield (
                    f"{term.name} is nested in {listing(parents)}: each of its levels occurs with only one level "
                    f"of {'each' if len(parents) > 1 else parents[0]}, and it is analysed so."
                )


def _all_terms(design: Design) -> Formula:
    if not design.is_nested:
        return full_factorial(design.factors)
    return Formula(None, tuple(Term(design.factors[: depth + 1], True) for depth in range(len(design.factors))))


def _same(one: Partition, other: Partition) -> bool:
    return one.size == other.size and one.refines(other)
