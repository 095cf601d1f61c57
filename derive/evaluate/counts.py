"""Read a design's count symbols off a table: where the counts are `2*n` and `m + 1`, find n and m."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import NDArray

from derive.base.errors import InputError, cell_text, listing
from derive.model.counts import Counts
from derive.model.design import Design

Position = tuple[int, ...]


@dataclass(frozen=True)
class CountEquations:
    """`cells` are symbols that equal one cell's count, and `solved` gives the other symbols in them.

    Each of the `ties` is zero where a table keeps the design's relations, as between n and 2*n.
    """

    cells: dict[sympy.Symbol, Position]
    solved: dict[sympy.Symbol, sympy.Expr]
    ties: tuple[sympy.Expr, ...]


def reading(design: Design) -> CountEquations:
    """Eliminate the symbols one at a time, each from a count that is linear in it."""
    cells: dict[sympy.Symbol, Position] = {}
    pending = []
    for position, count in symbolic_cells(design):
        symbol = count if count.is_Symbol and count not in cells else sympy.Dummy()
        cells[symbol] = position
        if symbol is not count:
            pending.append(symbol - count)
    pending.sort(key=lambda equation: len(equation.free_symbols))
    solved: dict[sympy.Symbol, sympy.Expr] = {}
    ties: list[sympy.Expr] = []
    while pending:
        stuck = [equation for equation in pending if not _eliminate(equation, cells, solved, ties)]
        if len(stuck) == len(pending):
            unknown = _unknowns(stuck[0].xreplace(solved), cells)
            raise InputError(
                f"No count of the design is linear in {listing(unknown, last='or')}, so a table of counts does not "
                f"settle it. Give such a count a symbol of its own, or use `.at({unknown[0]}=…)`."
            )
        pending = stuck
    # Symbols that only occur together, as in m + n, can share their total in any way. A half makes no factor vanish.
    spare = {symbol: sympy.S.Half for value in solved.values() for symbol in _unknowns(value, cells)}
    return CountEquations(
        cells, {symbol: value.xreplace(spare) for symbol, value in solved.items()} | spare, tuple(ties)
    )


def _eliminate(
    equation: sympy.Expr,
    cells: dict[sympy.Symbol, Position],
    solved: dict[sympy.Symbol, sympy.Expr],
    ties: list[sympy.Expr],
) -> bool:
    equation = equation.xreplace(solved)
    if _unknowns(equation, cells):
        equation = sympy.cancel(equation)
    unknowns = _unknowns(equation, cells)
    if not unknowns:
        ties.append(equation)
        return True
    for symbol in unknowns:
        polynomial = sympy.Poly(sympy.numer(equation), symbol)
        if polynomial.degree() == 1:
            slope, intercept = polynomial.all_coeffs()
            value = {symbol: -intercept / slope}
            # Only a solution that came from a count with several symbols can still hold this one.
            solved.update({known: old.xreplace(value) for known, old in solved.items() if old.has(symbol)} | value)
            return True
    return False


def _unknowns(expression: sympy.Expr, cells: dict[sympy.Symbol, Position]) -> list[sympy.Expr]:
    return sorted((symbol for symbol in expression.free_symbols if symbol not in cells), key=str)


def symbolic_cells(design: Design) -> Iterable[tuple[Position, sympy.Expr]]:
    """The position and the count of each cell whose count is not a number."""
    cells = zip(map(tuple, design.codes.tolist()), design.cell_counts.tolist(), strict=True)
    return ((position, count) for position, count in cells if not isinstance(count, int))


def pattern(design: Design) -> NDArray[np.int64]:
    """The table of counts, with −1 for each that is symbolic."""
    table = design.counts
    for position, _ in symbolic_cells(design):
        table[position] = -1
    return table.astype(np.int64)


def shape_error(what: str, shape: Iterable[object], given: Iterable[int]) -> InputError:
    wanted, found = (" × ".join(map(str, sizes)) or "one number" for sizes in (shape, given))
    return InputError(f"These formulas take a table of {wanted} {what}, but the {what} given are {found}.")


def count_values(design: Design, table: Counts) -> dict[sympy.Symbol, sympy.Expr]:
    """The value of each count symbol in one checked table. A table that does not fit the design is refused."""
    if table.ndim > len(design.shape) and table.shape[-len(design.shape) :] == design.shape:
        raise InputError("`at` takes one table of counts, and this is a batch of them. For a batch, use lambdify.")
    if table.shape != design.shape:
        raise shape_error("counts", design.shape, table.shape)

    def refuse(position: Position, wanted: object) -> InputError:
        return InputError(
            f"Cell {cell_text(design.cell_at(position))} has the count {table[position]}, but these formulas are for "
            f"a design in which it is {wanted}. Derive them again for the design that you have."
        )

    expected = pattern(design)
    for position in map(tuple, np.argwhere(np.where(expected < 0, table == 0, table != expected))):
        raise refuse(position, {-1: "occupied", 0: "empty"}.get(expected[position], expected[position]))
    found = reading(design)
    known = {symbol: sympy.S(table[position]) for symbol, position in found.cells.items()}
    values = known | {symbol: value.xreplace(known) for symbol, value in found.solved.items()}
    for position, count in symbolic_cells(design):
        implied = count.xreplace(values)
        if implied != table[position] and sympy.cancel(implied - table[position]) != 0:
            raise refuse(position, f"{count}, which the other counts make {implied}")
    return values
