"""Missing-value formulas for a family, in the row, column and grand totals of the occupied cells' means."""

import math
import re
from collections.abc import Callable, Iterable
from functools import cache
from numbers import Integral
from typing import Any

from sympy import IndexedBase, Integer, Symbol, default_sort_key

from derive.base.errors import InputError, UnknownName, cell_text, listing
from derive.base.lookup import by_label, label_spelling
from derive.base.remedies import PATTERNED_FAMILIES, Remedy, option
from derive.closed.base import model_of
from derive.closed.layout import CELLS, COLUMNS, GRAND, ROWS, Axes, Layout, layout_of
from derive.display.layout import Abbreviated
from derive.model.family import REPLICATES, Family
from derive.model.patterns import M
from derive.model.terms import Formula
from derive.results.formulas import Formulas
from derive.symbolic.patterned.gather import over_one_denominator
from derive.symbolic.patterned.matrix import Class, Patterned
from derive.symbolic.patterned.sums import at_sizes, i, j, k, l, over, row_value
from derive.symbolic.patterned.weights import ratio

_NAMES = {ROWS: IndexedBase("R"), COLUMNS: IndexedBase("C")}

# The total of one margin, for a class of its levels and the indices of one of them.
Total = Callable[[Axes, Class, tuple[Any, ...]], Any]


class MissingValues(Formulas):
    """With M empty cells there is one entry, such as x[1, j]. Any other index may be put for its j."""

    def __getitem__(self, key: Any) -> Any:
        if key in self or self.design.M != M:
            return super().__getitem__(key)
        (general,) = self.design.empty
        index = _index_in(self.design, key)
        entry = super().__getitem__(general).subs(i if i in general else j, index)
        return at_sizes(entry, self.design._fixed) if index == M else entry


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
    most = family._fixed.get(M)
    is_level = isinstance(index, int) and 1 <= index <= (most or index)
    is_symbolic = (
        hasattr(index, "free_symbols") and index.free_symbols and not index.has(k, l, *family.shape, REPLICATES)
    )
    if not (is_level or is_symbolic) or labels != tuple(index if own in (i, j) else own for own in general):
        raise UnknownName(
            f"Cell {cell!r} is not one of the empty cells {cell_text(general)}, whose index runs from 1 to "
            f"{most or M}. Put a whole number for it, or M, or a letter other than a, b, k, l and n."
        )
    return index


def family_missing_values(family: Family, formula: str | Formula | None = None, cells: Any = None) -> MissingValues:
    """The fitted values, in the empty cells, of an unweighted fit to the means of the others."""
    if not family.empty:
        raise InputError(
            f"This family has no empty cell, so nothing is missing. List some, as in "
            f"{Remedy('Family(empty=[(1, 1)])', '--empty 1,1')}, "
            f"or use {PATTERNED_FAMILIES}."
        )
    family = family._without_classes()._with(saturated=True)
    model = model_of(family, formula, False)
    fitted = [own for own in (ROWS, COLUMNS) if any(t.factors == (family.factors[min(own)],) for t in model.terms)]
    fill = _Fill(layout_of(family._pattern), fitted)
    definitions: dict[Any, Any] = {}

    @cache
    def written_out(axes: Axes, own: Class, at: tuple[Any, ...]) -> Any:
        return row_value(fill.margins[axes].T @ fill.layout.occupied, own, at, lambda *cell: family.mean[cell])

    def named(axes: Axes, own: Class, at: tuple[Any, ...]) -> Any:
        if not axes:
            definitions[Symbol("G")] = written_out(axes, own, at)
            return Symbol("G")
        general = at if own[0].is_single else (i if axes == ROWS or i in family.empty[0] else j,)
        definitions[_NAMES[axes][general]] = written_out(axes, own, general)
        return _NAMES[axes][at]

    wanted = _wanted(family, fill.layout, cells)

    def entries(total: Total) -> dict[Any, Any]:
        return {cell: at_sizes(fill.value(own, cell, total), family._fixed) for cell, own in wanted.items()}

    def abbreviated() -> Abbreviated:
        shown = entries(named)
        order = sorted(definitions, key=lambda name: ("RCG".index(str(name)[0]), default_sort_key(name)))
        return Abbreviated(shown, {name: at_sizes(definitions[name], family._fixed) for name in order})

    fit = listing(family.factors[min(axes)] for axes in fitted) if fitted else "the mean"
    return MissingValues(
        entries(written_out),
        family,
        f"Missing values for {family._description}",
        notes=(*family.notes, f"Unweighted least squares on the occupied cells' means, fitting {fit}."),
        spelling=label_spelling,
        label=lambda cell: IndexedBase("x")[cell],
        abbreviated=abbreviated,
    )


def _wanted(family: Family, layout: Layout, cells: Any) -> dict[tuple[Any, Any], Class]:
    """The cells to give, each with its class."""
    classes: list[Class] = [(row,) if row is column else (row, column) for row, column in layout.pattern.empty]
    known = dict(zip(family.empty, classes, strict=True))
    if cells is None:
        return known
    if isinstance(cells, str) or not isinstance(cells, Iterable):
        raise InputError(f"{option('cells')} is a list of empty cells, such as [(1, 1)], not {cells!r}.")
    if family.M == M:
        indices = [_index_in(family, cell) for cell in cells]
        return {tuple(index if own in (i, j) else own for own in family.empty[0]): classes[0] for index in indices}
    lookup = by_label(known, "empty cell")
    return {lookup.resolve(cell): lookup[cell] for cell in cells}


class _Fill:
    """The fit's projector is a combination of the margins' ZZ', so the fill is one of the margins' totals Z'y."""

    def __init__(self, layout: Layout, fitted: list[Axes]) -> None:
        self.layout = layout
        solved = layout.solved(fitted)
        self.margins: dict[Axes, Patterned] = {}
        self.weights: dict[Axes, Patterned] = {}
        for axes in (*fitted, GRAND):
            row, column = (own.identity if axis in axes else own.column for axis, own in enumerate(layout.levels))
            self.margins[axes] = margin = row.kron(column)
            # Each line fitted is its margin's mean less the grand mean.
            share = Integer(1 if axes else 1 - len(fitted))
            cells = math.prod(layout.levels[axis].identity.trace() for axis in CELLS - axes)
            self.weights[axes] = solved @ margin * (share / cells)

    def value(self, own: Class, cell: tuple[Any, Any], total: Total) -> Any:
        index = next((at for at, group in zip(cell, own, strict=False) if not group.is_single), None)
        terms = []
        for axes, weights in self.weights.items():
            rows = weights.rows(own)
            for (_, margin, links), value in rows.terms.items():
                if not margin or margin[0].is_single:
                    part = total(axes, margin, tuple(group.first for group in margin))
                elif links == (0, 0):
                    part = total(axes, margin, (index,))
                else:
                    bound = k if axes == ROWS else l
                    part = over(total(axes, margin, (bound,)), (bound, margin[0]))
                terms.append((part, ratio(value, rows.denominator)))
        return over_one_denominator(terms)
