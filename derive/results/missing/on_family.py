"""Missing-value formulas for a family, in the totals of the occupied cells' means."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

from sympy import Add, Expr, Ge, Indexed, IndexedBase, S, Sum, Symbol, Tuple, default_sort_key, symbols

from derive.base.errors import InputError, UnknownName, cell_text, listing
from derive.base.lookup import by_label, label_spelling
from derive.base.remedies import PATTERNED_FAMILIES, Remedy, option
from derive.closed.derivation import at_sizes
from derive.closed.fits import signed_margins
from derive.closed.missing import LostPlots
from derive.closed.space import model_of
from derive.display.layout import Abbreviated
from derive.model.family import Family
from derive.model.patterns import EmptyCell, M, i, j
from derive.model.structure import REPLICATES
from derive.model.terms import Formula, Term
from derive.model.totals import GRAND_TOTAL
from derive.results.explain.missing import LOST, FittedValue, missing_value_steps
from derive.results.explain.page import WorkingLine
from derive.results.missing.parts import MissingValues
from derive.symbolic.gather import over_one_denominator

k, l = symbols("k l")  # noqa: E741


class FamilyMissingValues(MissingValues):
    """With M empty cells there is one entry, such as x[1, j]. Any other index may be put for its j."""

    def __getitem__(self, key: Any) -> Any:
        if key in self or self.design.M != M:
            return super().__getitem__(key)
        (general,) = self.design.empty
        index = _index_in(self.design, key)
        entry = super().__getitem__(general).subs(i if i in general else j, index)
        return at_sizes(entry, self.design) if index == M else entry

    def _cell(self, name: Any) -> Any:
        """M empty cells are alike, so the first stands for any that is not given by number."""
        if self.design.M != M:
            return self.resolve(name)
        index = _index_in(self.design, name)
        return tuple(
            (index if isinstance(index, int) else 1) if level in (i, j) else level for level in self.design.empty[0]
        )


def _level(label: Any) -> Any:
    """Text is a number or one letter. Symbols are matched by name, whatever their assumptions."""
    if isinstance(label, Integral) or (isinstance(label, str) and label.isdecimal() and len(label) < 10):
        return int(label)
    return Symbol(str(label)) if isinstance(label, str | Symbol) and re.fullmatch("[A-Za-z]", str(label)) else label


def _index_in(family: Family, cell: Any) -> Any:
    """What a cell puts for the index of a family's M empty cells."""
    (general,) = family.empty
    labels = tuple(cell) if isinstance(cell, tuple | list) and len(cell) == 2 else (None, None)
    labels = tuple(map(_level, labels))
    index = labels[0 if i in general else 1]
    most = family.fixed_sizes.get(M)
    is_level = isinstance(index, int) and 1 <= index <= (most or index)
    is_symbolic = (
        hasattr(index, "free_symbols") and index.free_symbols and not index.has(k, l, *family.shape, REPLICATES)
    )
    if not (is_level or is_symbolic) or labels != tuple(index if level in (i, j) else level for level in general):
        raise UnknownName(
            f"Cell {cell!r} is not one of the empty cells {cell_text(general)}, whose index runs from 1 to "
            f"{most or M}. Put a whole number for it, or M, or a letter other than a, b, k, l and n."
        )
    return index


def family_missing_values(family: Family, formula: str | Formula | None, cells: object) -> FamilyMissingValues:
    """The fitted values, in the empty cells, of an unweighted fit to the means of the others."""
    if family.kind == "unbalanced":
        raise InputError(
            "An unbalanced family does not say which cells are empty. List them, as in Family(empty=[(1, 1)]), or "
            f"give {option('cells')} with a balanced family or a Latin square."
        )
    family = family.with_classes(None) if family.has_classes else family
    if not family.empty and cells is not None:
        family, cells = family.without(cells), None
    if not family.empty:
        raise InputError(
            f"This family has no empty cell, so nothing is missing. Name the lost ones with {option('cells')}, or "
            f"list them, as in {Remedy('Family(empty=[(1, 1)])', '--empty 1,1')}, or use {PATTERNED_FAMILIES}."
        )
    fill = _FamilyFill(family.changed(is_saturated=True), formula)
    wanted = _wanted(family, cells)
    in_totals = {cell: fill.value(cell) for cell in wanted}
    fit = listing(term.name for term in fill.terms) if fill.terms else "the mean"
    return FamilyMissingValues(
        {cell: fill.written_out(value) for cell, value in in_totals.items()},
        fill.family,
        f"Missing values for {family.description}",
        notes=(*fill.family.notes, f"Unweighted least squares on the occupied cells' means, fitting {fit}."),
        spelling=label_spelling,
        label=lambda cell: IndexedBase("x")[cell],
        abbreviated=lambda: fill.abbreviated(in_totals),
    ).of(fill)


def _wanted(family: Family, cells: object) -> list[EmptyCell]:
    if cells is None:
        return list(family.empty)
    if isinstance(cells, str) or not isinstance(cells, Iterable):
        raise InputError(f"{option('cells')} is a list of empty cells, such as [(1, 1)], not {cells!r}.")
    if family.M == M:
        indices = [_index_in(family, cell) for cell in cells]
        return [tuple(index if level in (i, j) else level for level in family.empty[0]) for index in indices]
    return list(map(by_label(dict.fromkeys(family.empty), "empty cell").resolve, cells))


class _FamilyFill:
    """Its formulas are in named totals, such as R[1] and G, until they are `written_out`."""

    def __init__(self, family: Family, formula: str | Formula | None) -> None:
        self.model = model_of(family, formula)
        self.terms = [term for term in self.model.terms if len(term.factors) < len(family.factors)]
        self._plots = LostPlots(family)
        self._write, self._weights = self._plots.indexing.write, self._plots.indexing.ring.field
        self._fill = self._fitting(self.terms)
        self.family = self._without_poles(family) if family.kind == "square" else family

    def _fitting(self, terms: Iterable[Term]) -> Any:
        return self._plots.fill([self._plots.family.axes_of(term.factors) for term in terms])

    def _without_poles(self, family: Family) -> Family:
        """A small square may not determine several lost plots. It is then a root of their denominator."""
        ((side, least),) = (condition.args for condition in family.pattern.conditions)
        roots = (
            root
            for root in range(least, 10 * len(family.empty) + least)
            if not self._fill.solved.entry.denominator(root)
        )
        return family.changed(
            pattern=replace(family.pattern, conditions=(Ge(side, max(roots, default=least - 1) + 1),))
        )

    def value(self, cell: EmptyCell) -> Expr:
        plots, (general,) = self._plots, self.family.empty if self.family.M == M else (cell,)
        subscripts = plots.subscripts(plots.indexing.cells, list(map(S, general)))
        terms = self._write.terms(self._fill.values.entry, subscripts, frozenset(self.family.indices[:2]))
        running = {index: level for index, level in zip(general, cell, strict=True) if isinstance(index, Symbol)}
        return over_one_denominator(terms, self._weights).subs(running)

    def steps(self, cell: EmptyCell) -> Iterator[WorkingLine]:
        lost = [cell] if self.family.M == M else self.family.empty
        fitted, value = [self._fitted(each) for each in lost], self.value(cell)
        named = self._totals(Tuple(value, *(total for each in fitted for _, total, _ in each.terms)))
        totals = {total: self._plots.meaning(total) for total in sorted(named, key=self._total_order)}
        if self.family.M == M:
            totals = dict(self.abbreviated({cell: Tuple(*named)}).definitions)
        for step in missing_value_steps(totals, fitted, LOST[cell], value):
            yield replace(step, left=at_sizes(step.left, self.family), right=at_sizes(step.right, self.family))

    def _fitted(self, cell: EmptyCell) -> FittedValue:
        """The fitted value of a balanced table is a signed sum of its margins' means."""
        plots, terms = self._plots, []
        for axes, sign in signed_margins(self._fill.partitions).items():
            total = self._write(plots.total(axes), plots.subscripts(axes, [S(cell[axis]) for axis in sorted(axes)]))
            if self.family.M != M:
                put = Add(*(LOST[other] for other in self.family.empty if all(other[x] == cell[x] for x in axes)))
            elif any(isinstance(self.family.empty[0][axis], Symbol) for axis in axes):
                put = LOST[cell]
            else:
                put = Sum(
                    LOST[tuple(k if isinstance(level, Symbol) else level for level in self.family.empty[0])], (k, 1, M)
                )
            terms.append((sign / self._write(plots.plots(axes)), total, put))
        return FittedValue(LOST[cell], terms)

    def _total_order(self, total: Expr) -> tuple[object, ...]:
        return (
            total == GRAND_TOTAL,
            sorted(self._plots.totals[getattr(total, "base", total)][0]),
            default_sort_key(total),
        )

    def bias(self, term: Term) -> Expr:
        """Each of the two residual sums of squares that the term's is a difference of exceeds its least value."""
        others = [other for other in self.model.not_containing(term) if other in self.terms]
        return self._fitting(others).excess(self._fill) - self._fitting([*others, term]).excess(self._fill)

    def difference_variance(self, term: Term) -> Expr:
        axis = self.family.factors.index(term.factors[0])
        affected = self._plots.group(self._plots.cells[axis], S(self.family.empty[0][axis]))
        return at_sizes(self._fill.difference_variance(axis, affected), self.family)

    def _totals(self, formula: Expr) -> set[Expr]:
        return {total for total in formula.atoms(Indexed) if total.base in self._plots.totals} | (
            formula.atoms(Symbol) & {GRAND_TOTAL}
        )

    def written_out(self, formula: Expr) -> Expr:
        return at_sizes(
            formula.xreplace({total: self._plots.meaning(total) for total in self._totals(formula)}), self.family
        )

    def abbreviated(self, formulas: Mapping[Any, Expr]) -> Abbreviated:
        """A total at an index that runs is defined once, at the index of the lost cells."""
        totals = {total for formula in formulas.values() for total in self._totals(formula)}
        lost = self.family.empty[0] if self.family.M == M else ()
        named = {self._general(total, lost) for total in totals}
        order = sorted(named, key=self._total_order)
        shown = {key: at_sizes(formula, self.family) for key, formula in formulas.items()}
        return Abbreviated(shown, {total: at_sizes(self._plots.meaning(total), self.family) for total in order})

    def _general(self, total: Expr, lost: EmptyCell) -> Expr:
        return total.base[lost[min(self._plots.totals[total.base][0])]] if lost and total != GRAND_TOTAL else total
