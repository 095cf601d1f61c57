"""What filling a Design's empty cells does to its analysis, where each cell is one plot."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.typing import NDArray
from sympy import Add, Expr, Symbol, factor, nan

from derive.base.errors import InputError
from derive.base.remedies import call
from derive.closed.fits import finest, signed_margins
from derive.display.abbreviate import abbreviate
from derive.display.layout import Abbreviated
from derive.display.ordering import natural
from derive.exact.scalars import to_sympy
from derive.model.design import Cell
from derive.model.terms import Term
from derive.model.totals import GRAND_TOTAL, total_symbol
from derive.results.explain.missing import LOST, FittedValue, missing_value_steps
from derive.results.explain.page import WorkingLine
from derive.results.missing.fill import Fill
from derive.results.missing.textbook import in_totals

MAX_PLOTS = 400


class DesignAnalysis:
    """The filled table has a row for each occupied cell, and then one for each filled cell."""

    def __init__(self, fill: Fill) -> None:
        self._fill, self.terms = fill, fill.terms

    @cached_property
    def _plots(self) -> list[tuple[int, ...]]:
        plots = [*map(tuple, self._fill.table.codes.tolist()), *self._fill.cells]
        if len(plots) > MAX_PLOTS:
            raise InputError(
                f"This is worked out for up to {MAX_PLOTS} plots, and the table has {len(plots):,}. "
                f"Use a Family, or {call('fill_missing')} on the data."
            )
        return plots

    @cached_property
    def _filling(self) -> fmpq_mat:
        """From the occupied cells' means to the filled table."""
        occupied = len(self._plots) - len(self._fill.cells)
        values = (list(map(fmpq, self._fill.weights(column))) for column in range(len(self._fill.cells)))
        return fmpq_mat([*np.eye(occupied, dtype=int).tolist(), *values])

    def _levels(self, term: Term) -> list[tuple[int, ...]]:
        axes = list(map(self._fill.table.factors.index, term.factors))
        return [tuple(plot[axis] for axis in axes) for plot in self._plots]

    def _columns(self, terms: Sequence[Term]) -> list[list[int]]:
        """Those of the filled table's design matrix."""
        columns = [[1] * len(self._plots)]
        for levels in map(self._levels, terms):
            columns += [[int(level == each) for level in levels] for each in dict.fromkeys(levels)]
        return columns

    def steps(self, cell: Cell) -> Iterator[WorkingLine]:
        fill, own = self._fill, self._fill.table.position(cell)
        unknowns = [LOST[tuple(level + 1 for level in lost)] for lost in fill.cells]
        in_brief = in_totals(fill, {cell: fill.cells.index(own)})
        totals, fitted = dict(in_brief.definitions), []
        for place, (plot, hat) in enumerate(zip(unknowns, self._hat, strict=True), len(fill.means)):
            classes = self._margins(self._plots[place])
            if np.sum([weight * members.astype(object) for weight, _, members in classes], axis=0).tolist() != hat:
                # The filled table is not orthogonal, so the plots are grouped by their weights instead.
                classes = [(weight, None, np.array(hat, object) == weight) for weight in dict.fromkeys(hat) if weight]
            terms = []
            for weight, name, members in classes:
                remains = Add(*compress(fill.means, members))
                totals |= {name: remains} if name else {}
                terms.append((to_sympy(weight), name or remains, Add(*compress(unknowns, members[len(fill.means) :]))))
            fitted.append(FittedValue(plot, terms))
        ordered = dict(sorted(totals.items(), key=lambda total: (total[0] == GRAND_TOTAL, natural(total[0].name))))
        return missing_value_steps(ordered, fitted, unknowns[fill.cells.index(own)], in_brief.shown[cell])

    def _margins(self, plot: tuple[int, ...]) -> list[tuple[fmpq, Symbol | None, NDArray[np.bool_]]]:
        """The classes whose means add up to a plot's fitted value, if the filled table is orthogonal."""
        classes = []
        for margin, sign in signed_margins(finest(frozenset(margin.axes) for margin in self._fill.margins)).items():
            axes = sorted(margin)
            levels = [plot[axis] for axis in axes]
            members = (np.array(self._plots)[:, axes] == levels).all(axis=1)
            classes.append((fmpq(sign, int(members.sum())), total_symbol(self._fill.table, axes, levels), members))
        return classes

    @cached_property
    def _hat(self) -> list[list[fmpq]]:
        """The filled plots' rows of the filled table's hat matrix."""
        reduced, rank = fmpq_mat(self._columns(self.terms)).rref()
        basis = fmpq_mat(reduced.tolist()[:rank])
        return (basis.transpose() * (basis * basis.transpose()).solve(basis)).tolist()[len(self._fill.means) :]

    def _excess(self, terms: Sequence[Term]) -> list[tuple[fmpq, list[fmpq]]]:
        """What the filled plots add to a model's least residual sum of squares, as weighted squares of functions.

        The normal equations are swept with the filled plots' own dummies last. What is left for those is that excess.
        """
        lost, plots = len(self._fill.cells), len(self._plots)
        columns = self._columns(terms)
        x = fmpq_mat([*columns, *np.eye(plots, dtype=int)[plots - lost :].tolist()])
        normal, totals = (x * x.transpose()).tolist(), (x * self._filling).tolist()
        rows, squares = [left + right for left, right in zip(normal, totals, strict=True)], []
        for place in range(len(rows)):
            if pivot := rows[place][place]:
                for below in range(place + 1, len(rows)):
                    if ratio := rows[below][place] / pivot:
                        rows[below] = [a - ratio * b for a, b in zip(rows[below], rows[place], strict=True)]
                squares += [(1 / pivot, rows[place][len(rows) :])] * (place >= len(columns))
        return squares

    def bias(self, term: Term) -> Expr:
        others = [other for other in self._fill.space.model.not_containing(term) if other in self.terms]
        squares = []
        for sign, terms in ((1, others), (-1, [*others, term])):
            for weight, function in self._excess(terms):
                linear = Add(*(to_sympy(c) * mean for c, mean in zip(function, self._fill.means, strict=True)))
                squares.append(sign * to_sympy(weight) * factor(linear) ** 2)
        return Add(*squares)

    def difference_variance(self, term: Term) -> Expr:
        levels, occupied = self._levels(term), len(self._plots) - len(self._fill.cells)
        other = next((level for level in levels if level not in levels[occupied:]), None)
        if other is None or not self._fill.cells:
            return nan
        shares = {levels[occupied]: fmpq(1, levels.count(levels[occupied])), other: fmpq(-1, levels.count(other))}
        contrast = fmpq_mat([[shares.get(level, 0) for level in levels]]) * self._filling
        return to_sympy((contrast * contrast.transpose())[0, 0])

    def written_out(self, formula: Expr) -> Expr:
        return formula

    def abbreviated(self, formulas: Mapping[Any, Expr]) -> Abbreviated:
        return abbreviate(formulas)
