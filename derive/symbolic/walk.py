"""Walk expressions that share their parts: once for each part, and without recursion."""

from collections.abc import Callable
from typing import Any

import sympy

# Keyed by identity, since comparing two equal expressions would walk their whole trees. The node keeps its id alive.
Memo = dict[int, tuple[Any, Any]]


def fold(root: Any, combine: Callable[[Any, list[Any]], Any], memo: Memo) -> Any:
    """`combine(node, its parts' values)` from the leaves up.

    A Sum or a Trace is a leaf, as its parts mean nothing until its indices have values.
    """
    stack = [root]
    while stack:
        node = stack[-1]
        if id(node) in memo:
            stack.pop()
            continue
        parts = _parts(node)
        waiting = [part for part in parts if id(part) not in memo]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            memo[id(node)] = node, combine(node, [memo[id(part)][1] for part in parts])
    return memo[id(root)][1]


def _parts(node: Any) -> tuple[Any, ...]:
    if isinstance(node, sympy.Sum | sympy.Trace):
        return ()
    return node.indices if isinstance(node, sympy.Indexed) else node.args


def outer_sum(total: Any) -> tuple[Any, Any, Any, Any]:
    """A Sum as its body, and its outermost index, first value and last value."""
    *inner, (index, first, last) = total.limits
    return sympy.Sum(total.function, *inner) if inner else total.function, index, first, last


def unbound(node: Any) -> set[Any]:
    """The plain symbols of a Sum or a Trace, less those that it runs over."""
    if isinstance(node, sympy.Sum):
        body, index, first, last = outer_sum(node)
        return (unbound(body) - {index}) | unbound(first) | unbound(last)
    if isinstance(node, sympy.Lambda):
        return unbound(node.expr) - set(node.variables)
    if isinstance(node, sympy.Indexed):
        return set().union(*map(unbound, node.indices))
    return {node} if node.is_Symbol else set().union(*map(unbound, node.args))
