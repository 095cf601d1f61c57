"""A missing value as a page names it: x[1, j] or x₁₁."""

from collections.abc import Sequence

from sympy import Dummy, Expr, S, Sum

from derive.base.errors import InputError, cell_text
from derive.claims.arithmetic import Parsed
from derive.claims.guards import RunsOverLost
from derive.claims.statistics import Statistics
from derive.claims.tables import LOST
from derive.model.design import Design


def missing_value(statistics: Statistics, subscripts: Sequence[Parsed]) -> tuple[Parsed, list[Expr]]:
    """Its formula in the means, and what that takes for granted."""
    design, (cell, shown) = statistics.design, zip(*subscripts, strict=True)
    assert statistics.fill is not None
    if isinstance(design, Design) or not design.M.is_Symbol:
        if not all(level.is_Integer for level in cell):
            raise InputError("Name a missing value by its cell's levels, as in x[1,1].")
        if isinstance(design, Design):
            if not all(1 <= level <= size for level, size in zip(cell, design.shape, strict=True)):
                raise InputError(f"Cell {cell_text(cell)} is outside the table.")
            labels = design.cell_at(int(level) - 1 for level in cell)
            return Parsed(statistics.fill((labels,))[labels], LOST[shown]), []
        return Parsed(statistics.fill(None)[tuple(map(int, cell))], LOST[shown]), []
    (general,) = (tuple(map(S, each)) for each in design.empty)
    index, level = next(pair for pair in zip(general, cell, strict=True) if pair[0].is_Symbol)
    if tuple(each.xreplace({index: level}) for each in general) != cell:
        raise InputError(f"Cell {cell_text(shown)} is not one of the empty cells {cell_text(general)}.")
    entry = statistics.fill(None)[design.empty[0]]
    own = {each: Dummy(each.name) for total in entry.atoms(Sum) for each in total.variables if each != index}
    runs = [RunsOverLost(level, design.M)] if isinstance(level, Dummy) else []
    return Parsed(entry.xreplace({**own, index: level}), LOST[shown]), [1 / LOST[cell], *runs]
