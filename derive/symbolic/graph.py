"""The parts of a printed formula: its arithmetic, its cells' symbols, and which parts have one shape."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

from sympy import Add, Basic, Mul, Pow, Sum, Symbol

from derive.symbolic.walk import bottom_up

Node = Any

_CELL_SYMBOL = re.compile(r"([A-Za-z]+)(\d+|(?:_\d+)+)")
_PLACED_SYMBOL = re.compile(r"alpha_|n_.*plus")


def operands(node: Node) -> Sequence[Node]:
    """Only arithmetic is opened. A part lifted out of a Sum would lose its index."""
    return node.args if isinstance(node, Add | Mul | Pow) else ()


def postorder(roots: Iterable[Node], children: Callable[[Node], Sequence[Node]] = operands) -> list[Node]:
    """Every node after its children. Equal ones are met once, as they would print alike."""
    return list(bottom_up(roots, children, key=lambda node: node))


def symbol_names(expressions: Iterable[Node]) -> set[str]:
    leaves = (node for node in postorder(expressions) if not operands(node))
    return {symbol.name for leaf in leaves for symbol in leaf.atoms(Symbol)}


def cell_symbol(node: Basic) -> tuple[str, tuple[int, ...]] | None:
    """("n", (1, 2)) for the symbol n12 or n_1_2."""
    match = _CELL_SYMBOL.fullmatch(node.name) if node.is_Symbol else None
    if not match or match[1] == "K":
        return None
    stem, digits = match.groups()
    return stem, tuple(map(int, digits[1:].split("_") if "_" in digits else digits))


def is_count(node: Basic) -> bool:
    cell = cell_symbol(node)
    return cell is not None and cell[0] == "n"


def is_variable(node: Basic) -> bool:
    """A cell mean or a fixed effect of a Design."""
    return bool(node.is_Symbol and not node.is_Indexed and node.name.startswith(("ybar", "alpha_")))


def has_variables(node: Basic) -> bool:
    return any(map(is_variable, postorder([node])))


def _placed_symbol(node: Basic) -> tuple[str, tuple[int, ...]] | None:
    """("n_plus_", (2,)) for the total n_plus_2, so that like totals have one shape. Likewise for an effect."""
    if not node.is_Symbol or node.is_Indexed or not _PLACED_SYMBOL.match(node.name):
        return None
    return re.sub(r"\d+", "", node.name), tuple(map(int, re.findall(r"\d+", node.name)))


class Shapes:
    """Expressions have the same shape if they differ only in their cells, as 1/n₁₂ and Σ 1/n[i,j] do."""

    def __init__(self) -> None:
        self._shapes: dict[Node, int] = {}
        self._numbers: dict[Hashable, int] = {}
        self._first_cells: dict[Node, tuple[int, ...]] = {}

    def of(self, node: Node) -> int:
        if node not in self._shapes:
            for part in postorder([node], lambda part: () if part in self._shapes else operands(part)):
                if part not in self._shapes:
                    self._shapes[part] = self._shape(part)
        return self._shapes[node]

    def has_cells(self, node: Node) -> bool:
        self.of(node)
        return node in self._first_cells

    def first_cell(self, node: Node) -> tuple[int, ...]:
        self.of(node)
        return self._first_cells.get(node, ())

    def _shape(self, node: Node) -> int:
        cell, children = cell_symbol(node) or _placed_symbol(node), operands(node)
        cells = [self._first_cells[child] for child in children if child in self._first_cells]
        if cell or cells or node.is_Indexed or isinstance(node, Sum):
            self._first_cells[node] = cell[1] if cell else min(cells, default=())
        if isinstance(node, Sum):
            return self.of(node.function)
        key: Hashable = cell[0] if cell else node.base.name if node.is_Indexed else node
        if children:
            key = (node.func, frozenset(self._shapes[child] for child in children))
        return self._numbers.setdefault(key, len(self._numbers))
