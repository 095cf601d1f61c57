"""A long sum of one term over a block of cells, written with a summation sign."""

import math

from sympy import Expr, Function, IndexedBase, Sum, Symbol, symbols

from derive.report.graph import cell_symbol

_FEWEST_TERMS = 9
_INDICES = symbols("i j k l")


def as_range(total: Expr) -> Expr | None:
    """Σ(i=2..30, j=2..30) 1/n[i,j] for those 841 terms, or None where the terms are not of that kind."""
    if len(total.args) < _FEWEST_TERMS:
        return None
    pattern = None
    cells = []
    for term in total.args:
        found = {symbol: cell for symbol in term.atoms(Symbol) if (cell := cell_symbol(symbol))}
        positions = {position for _, position in found.values()}
        if len(positions) != 1 or term.has(Sum, Function, *_INDICES):
            return None
        general = term.xreplace({symbol: IndexedBase(stem)[0] for symbol, (stem, _) in found.items()})
        cells.append(positions.pop())
        if (pattern or general) != general or len(cells[0]) != len(cells[-1]) or len(cells[0]) > len(_INDICES):
            return None
        pattern = general
    edges = [(min(axis), max(axis)) for axis in zip(*cells, strict=True)]
    if not len(cells) == len(set(cells)) == math.prod(high - low + 1 for low, high in edges):
        return None
    limits = [(index, low, high) for index, (low, high) in zip(_INDICES, edges, strict=False)]
    cell = tuple(index if low < high else low for index, low, high in limits)
    summand = term.xreplace({symbol: IndexedBase(stem)[cell] for symbol, (stem, _) in found.items()})
    return Sum(summand, *((index, low, high) for index, low, high in limits if low < high))
