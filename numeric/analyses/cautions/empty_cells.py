"""Say which combinations of crossed factors have no data. Rows of data do not show it, as a table of counts does."""

import math
from collections.abc import Iterator
from itertools import permutations, product

from derive.base.errors import cell_text, listing
from derive.model.model import Model
from derive.model.terms import Term

_NAMED_CELLS = 5
_SEARCHED_CELLS = 10_000


def empty_cell_notes(model: Model, method: str) -> Iterator[str]:
    """One note for each interaction with empty cells that contains no other such."""
    mains = {term.factors[0]: term for term in model.terms if len(term.factors) == 1}
    gapped: list[Term] = []
    for term in sorted(model.terms, key=lambda term: len(term.factors)):
        if not term.factor_set <= mains.keys() or any(other.factor_set < term.factor_set for other in gapped):
            continue
        margins = [mains[factor] for factor in term.factors]
        cells = math.prod(model.classes(margin).size for margin in margins)
        empty = cells - model.classes(term).size
        if empty and not any(model.contains(*pair) for pair in permutations(margins, 2)):
            gapped.append(term)
            named = (
                f": {listing(_empty_cells(model, term))}" if empty <= _NAMED_CELLS and cells <= _SEARCHED_CELLS else ""
            )
            yield f"{term.name} has no data in {empty:,} of its {cells:,} cells{named}."
    if method == "type3" and not all(term.random for term in gapped):
        yield (
            "With empty cells, a Type III hypothesis depends on which cells they are, and no longer compares plain "
            "averages of cell means."
        )


def _empty_cells(model: Model, term: Term) -> Iterator[str]:
    design = model.design
    axes = [design.factors.index(factor) for factor in term.factors]
    occupied = set(map(tuple, model.positions(term.factors).tolist()))
    for place in product(*(range(design.shape[axis]) for axis in axes)):
        if place not in occupied:
            yield cell_text(design.levels[axis][index] for axis, index in zip(axes, place, strict=True))
