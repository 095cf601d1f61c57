"""A column that is worked out from others, such as log(y) or 100*after/before. Its text is parsed, and never run."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self, TypeVar

V = TypeVar("V")

FUNCTIONS = ("log", "log2", "log10", "log1p", "sqrt", "exp", "abs")


class Operation(NamedTuple):
    """One of `FUNCTIONS`, or a sign of arithmetic. An operand is a column's name, a number or another operation."""

    name: str
    operands: tuple["Tree", ...]


Tree = Operation | str | float


class Computed(str):
    """As text it is the column's name, so it goes wherever a name does. `tree` says how to work it out."""

    tree: Tree

    def __new__(cls, text: str, tree: Tree = "") -> Self:
        column = super().__new__(cls, text)
        column.tree = tree
        return column


def tree_of(column: str) -> Tree:
    return column.tree if isinstance(column, Computed) else column


def leaves(tree: Tree) -> Iterator[str]:
    """The columns of the data that it uses, as often as it uses them."""
    if isinstance(tree, Operation):
        for operand in tree.operands:
            yield from leaves(operand)
    elif isinstance(tree, str):
        yield tree


def inputs(*columns: str) -> list[str]:
    """The distinct columns of the data that these are, or are made from."""
    return list(dict.fromkeys(leaf for column in columns for leaf in leaves(tree_of(column))))


def evaluate(tree: Tree, leaf: Callable[[str | float], V], apply: Callable[..., V]) -> V:
    """`leaf` gives a column or a number in some arithmetic, and `apply(name, *operands)` does an operation in it."""
    if isinstance(tree, Operation):
        return apply(tree.name, *(evaluate(operand, leaf, apply) for operand in tree.operands))
    return leaf(tree)
