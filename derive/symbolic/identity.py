"""Walk unexpanded expressions, whose shared parts make their trees huge, and test them for zero.

A rational function that vanishes at a random point modulo a 61-bit prime is zero, but for a chance of
(its degree)/2⁶¹.
"""

from collections.abc import Callable, Iterator
from functools import reduce
from hashlib import blake2b
from operator import add, mul
from typing import Any

from flint import nmod
from sympy import Basic

PRIME = 2**61 - 1


def is_operation(node: Basic) -> bool:
    """A sum, a product or a whole power. Anything else, a `Sum` too, is a leaf."""
    return bool(node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer))


def _operands(node: Basic) -> tuple[Basic, ...]:
    return node.args[:1] if node.is_Pow else node.args


def distinct_nodes(expression: Basic, seen: Any = ()) -> Iterator[Basic]:
    """Each node once, operands first. Nodes whose `id` is in `seen` are passed over."""
    visited: set[int] = set()
    stack = [(expression, False)]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            yield node
        elif id(node) not in visited and id(node) not in seen:
            visited.add(id(node))
            stack.append((node, True))
            if is_operation(node):
                stack.extend((operand, False) for operand in _operands(node))


def leaves(expression: Basic) -> set[Basic]:
    """The symbols, and other things that are neither numbers nor operations."""
    return {node for node in distinct_nodes(expression) if not is_operation(node) and not node.is_Rational}


def tree_size(expression: Basic) -> int:
    """The number of nodes that writing it out in full would take."""
    sizes: dict[int, int] = {}
    for node in distinct_nodes(expression):
        sizes[id(node)] = 1 + (sum(sizes[id(operand)] for operand in _operands(node)) if is_operation(node) else 0)
    return sizes[id(expression)]


class Evaluator:
    """Evaluates in any field. `leaf` gives the value of a rational number, a symbol or a `Sum`.

    Values are remembered, so one Evaluator should serve all the expressions that share parts.
    """

    def __init__(self, leaf: Callable[[Basic], Any]) -> None:
        self._leaf = leaf
        # The node is held too, so that its id stays its own.
        self._values: dict[int, tuple[Any, Basic]] = {}

    def __call__(self, expression: Basic) -> Any:
        values = self._values
        for node in distinct_nodes(expression, values):
            if not is_operation(node):
                value = self._leaf(node)
            elif node.is_Pow:
                value = values[id(node.base)][0] ** abs(node.exp.p)
                value = value if node.exp.p > 0 else 1 / value
            else:
                value = reduce(add if node.is_Add else mul, (values[id(operand)][0] for operand in node.args))
            values[id(node)] = value, node
        return values[id(expression)][0]


def fingerprints(seed: int = 0) -> Evaluator:
    """An Evaluator at one reproducible random point, modulo the prime."""
    point: dict[Basic, nmod] = {}

    def leaf(node: Basic) -> nmod:
        if node.is_Rational:
            return nmod(node.p % PRIME, PRIME) / nmod(node.q % PRIME, PRIME)
        if node not in point:
            digest = blake2b(f"{seed} {len(point)}".encode(), digest_size=16).digest()
            point[node] = nmod(int.from_bytes(digest) % PRIME, PRIME)
        return point[node]

    return Evaluator(leaf)
