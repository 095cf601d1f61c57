"""Walk expressions that share their parts: once for each part, and without recursion.

SymPy's own traversals visit a shared part at every use, which can take for ever.
"""

from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from sympy import Basic, Expr, Indexed, Lambda, Sum, Symbol, Trace

from derive.symbolic.nodes import LevelMatrix, MatrixTrace

Value = TypeVar("Value")
Parts = Callable[[Basic], Sequence[Basic]]
# Keyed by identity, since comparing two equal expressions would walk their whole trees. The node keeps its id alive.
Memo = dict[int, tuple[Basic, Any]]


def all_parts(node: Basic) -> Sequence[Basic]:
    """Of n[i, j], the subscripts."""
    return node.indices if isinstance(node, Indexed) else node.args


def outer_parts(node: Basic) -> Sequence[Basic]:
    """A Sum or a Trace has none, as its parts mean nothing until its indices have values."""
    return () if isinstance(node, Sum | Trace | MatrixTrace) else all_parts(node)


def bottom_up(
    roots: Iterable[Basic], parts: Parts, done: Container[Hashable] = (), key: Callable[[Basic], Hashable] = id
) -> Iterator[Basic]:
    """Each node once, after its parts. Two are the same if their `key` is. Those that are `done` are passed over."""
    seen: set[Hashable] = set()
    stack: list[tuple[Basic, Iterator[Basic]]] = [(None, iter(roots))]
    while stack:
        for part in stack[-1][1]:
            if (known := key(part)) not in seen and known not in done:
                seen.add(known)
                stack.append((part, iter(parts(part))))
                break
        else:
            node, _ = stack.pop()
            if stack:
                yield node


def nodes(*roots: Basic) -> list[Basic]:
    """Every node, within sums too."""
    return list(bottom_up(roots, all_parts))


def fold(root: Basic, combine: Callable[[Basic, list[Any]], Value], memo: Memo, parts: Parts = outer_parts) -> Value:
    """`combine(node, its parts' values)` from the leaves up."""
    for node in bottom_up([root], parts, memo):
        memo[id(node)] = node, combine(node, [memo[id(part)][1] for part in parts(node)])
    return memo[id(root)][1]


def outer_sum(total: Sum) -> tuple[Expr, Symbol, Expr, Expr]:
    """A Sum as its body, and its outermost index, first value and last value."""
    *inner, (index, first, last) = total.limits
    return Sum(total.function, *inner) if inner else total.function, index, first, last


def unbound(root: Basic, memo: Memo | None = None) -> frozenset[Symbol]:
    """The plain symbols of an expression, less those that its own sums and matrices run over."""

    def combine(node: Basic, held: list[frozenset[Symbol]]) -> frozenset[Symbol]:
        if isinstance(node, Sum):
            free = held[0]
            for index, *limits in node.limits:
                free = (free - {index}).union(*map(unbound, limits))
            return free
        if isinstance(node, LevelMatrix):
            return frozenset().union(*held) - {index for index, _, _ in (*node.rows, *node.columns)}
        if isinstance(node, Lambda):
            return held[1] - set(node.variables)
        return frozenset({node}) if isinstance(node, Symbol) else frozenset().union(*held)

    return fold(root, combine, {} if memo is None else memo, all_parts)
