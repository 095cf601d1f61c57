"""A long sum of one term over blocks of cells, written with summation signs."""

from collections import defaultdict
from collections.abc import Sequence

from sympy import Add, Expr, Function, IndexedBase, Sum, Symbol, symbols

from derive.symbolic.graph import cell_symbol

_FEWEST_TERMS = 9
_FEWEST_TERMS_A_BLOCK = 5
_INDICES = symbols("i j k l")

Cell = tuple[int, ...]
# The first and last level on each axis.
Block = tuple[tuple[int, int], ...]


def as_ranges(total: Expr) -> Expr | None:
    """Σ(i=2..30, j=2..30) 1/n[i,j] for those 841 terms, or None where the terms are not of that kind."""
    if len(total.args) < _FEWEST_TERMS:
        return None
    cells, patterns = [], set()
    for term in total.args:
        positions = {cell[1] for cell in map(cell_symbol, term.atoms(Symbol)) if cell}
        if len(positions) != 1 or term.has(Sum, Function, *_INDICES):
            return None
        cells.append(positions.pop())
        patterns.add(_moved(term, (0,) * len(cells[-1])))
        if len(patterns) > 1 or len(cells[-1]) > len(_INDICES):
            return None
    blocks = _blocks(sorted(cells))
    if len(set(cells)) < len(cells) or len(blocks) * _FEWEST_TERMS_A_BLOCK > len(cells):
        return None
    return Add(*(_summed(total.args[0], block) for block in blocks))


def _moved(term: Expr, indices: Sequence[Expr | int]) -> Expr:
    found = {symbol: cell_symbol(symbol) for symbol in term.atoms(Symbol)}
    return term.xreplace({symbol: IndexedBase(cell[0])[tuple(indices)] for symbol, cell in found.items() if cell})


def _summed(term: Expr, block: Block) -> Expr:
    ranges = [(index, low, high) for index, (low, high) in zip(_INDICES, block, strict=False)]
    summand = _moved(term, [index if low < high else low for index, low, high in ranges])
    limits = [(index, low, high) for index, low, high in ranges if low < high]
    return Sum(summand, *limits) if limits else summand


def _blocks(cells: Sequence[Cell]) -> list[Block]:
    """Cut sorted cells into blocks. Neighbouring levels of the first factor share a block that is alike in the rest."""
    if not cells[0]:
        return [()]
    rests = defaultdict(list)
    for level, *rest in cells:
        rests[level].append(tuple(rest))
    runs: dict[Block, list[list[int]]] = defaultdict(list)
    for level, cells_of_level in rests.items():
        for block in _blocks(cells_of_level):
            if runs[block] and runs[block][-1][1] == level - 1:
                runs[block][-1][1] = level
            else:
                runs[block].append([level, level])
    return [((low, high), *block) for block, spans in runs.items() for low, high in spans]
