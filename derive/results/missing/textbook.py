"""Missing values in as few totals as textbooks use: (a·R + b·C − G)/((a − 1)(b − 1)) and its like.

The totals are not independent, since the rows' add up to G and so do the columns'. Each relation among them is used to
get rid of the total that a reader would least expect to see.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat
from sympy import Add

from derive.display.layout import Abbreviated
from derive.exact.scalars import to_sympy
from derive.model.totals import total_symbol
from derive.results.missing.fill import Fill

# Past this many totals, finding their relations would take seconds, and a formula is printed in all of them.
_MOST_RELATED_TOTALS = 1_000


def in_totals(fill: Fill, columns: Mapping[Any, int]) -> Abbreviated:
    """`columns` gives each key's place among the fill's cells."""
    if not columns:
        return Abbreviated({}, {})
    margins = sorted(
        {margin.classes: margin for margin in fill.margins[::-1]}.values(), key=lambda m: (len(m.axes), m.axes)
    )
    totals = [(margin, place) for margin in margins for place in range(margin.classes.size)]
    symbols = [total_symbol(fill.table, margin.axes, margin.positions[place]) for margin, place in totals]
    members = fill.crossing.cells.members
    sizes = {margin: np.bincount(margin.classes.codes[members]) for margin in margins}
    is_short = [sizes[margin][place] < sizes[margin].max() for margin, place in totals]
    relations = _relations(fill, [margin.classes for margin in margins]) if len(totals) <= _MOST_RELATED_TOTALS else []
    shown = {}
    used: set[int] = set()
    for key, column in columns.items():
        blocks = (fill.on_totals.get(margin.classes) for margin, _ in totals)
        weights = [fmpq(0) if b is None else b[place, column] for b, (_, place) in zip(blocks, totals, strict=True)]
        own = {margin: margin.place(fill.cells[column]) for margin in margins}
        unexpected = [(own[margin] != place, not is_short[k], k) for k, (margin, place) in enumerate(totals)]
        order = [k for *_, k in sorted(unexpected, reverse=True)]
        kept = {k: weight for k, weight in zip(order, _reduced(weights, relations, order), strict=True) if weight}
        shown[key] = Add(*(to_sympy(weight) * symbols[k] for k, weight in kept.items()))
        used.update(kept)
    definitions = {}
    for k in sorted(used, key=lambda k: (k == 0, k)):
        margin, place = totals[k]
        definitions[symbols[k]] = Add(*(fill.means[c] for c in np.flatnonzero(margin.classes.codes[members] == place)))
    return Abbreviated(shown, definitions)


def _relations(fill: Fill, terms: list[Any]) -> list[list[fmpq]]:
    """The combinations of totals that are zero whatever the means: the null space of the normal equations."""
    normal: Any = fill.space.algebra.crosstab(terms, terms, fill.space.ones)
    rows = _echelon(fmpq_mat(normal.dense.numerators))
    size = normal.shape[0]
    return [
        [fmpq(k == free) - (rows[k][free] if k in rows else 0) for k in range(size)]
        for free in range(size)
        if free not in rows
    ]


def _reduced(weights: list[fmpq], relations: list[list[fmpq]], order: list[int]) -> list[fmpq]:
    """The same value, listed in this order, with no weight on the earliest totals that it can do without."""
    reduced = [weights[k] for k in order]
    for pivot, row in _echelon(fmpq_mat([[row[k] for k in order] for row in relations])).items() if relations else ():
        if weight := reduced[pivot]:
            reduced = [own - weight * other for own, other in zip(reduced, row, strict=True)]
    return reduced


def _echelon(matrix: fmpq_mat) -> dict[int, list[fmpq]]:
    """The rows of the reduced echelon form, by the column of their leading 1."""
    echelon, rank = matrix.rref()
    return {row.index(1): row for row in echelon.tolist()[:rank]}
