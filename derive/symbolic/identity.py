"""Evaluate unexpanded expressions, whose shared parts make their trees huge, and test them for zero.

A rational function that vanishes at a random point modulo a 61-bit prime is zero, but for a chance of
(its degree)/2⁶¹.
"""

from collections.abc import Callable
from functools import reduce
from hashlib import blake2b
from operator import add, mul
from typing import Any

from flint import nmod
from sympy import Basic

from derive.symbolic.walk import Memo, bottom_up, fold

PRIME = 2**61 - 1


def is_operation(node: Basic) -> bool:
    """A sum, a product or a whole power. Anything else, a `Sum` too, is a leaf."""
    return bool(node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer))


def _operands(node: Basic) -> tuple[Basic, ...]:
    if not is_operation(node):
        return ()
    return node.args[:1] if node.is_Pow else node.args


def leaves(expression: Basic) -> set[Basic]:
    """The symbols, and other things that are neither numbers nor operations."""
    return {node for node in bottom_up([expression], _operands) if not is_operation(node) and not node.is_Rational}


def tree_size(expression: Basic) -> int:
    """The number of nodes that writing it out in full would take."""
    return fold(expression, lambda _, sizes: 1 + sum(sizes), {}, _operands)


class Evaluator:
    """Evaluates in any field. `leaf` gives the value of a rational number, a symbol or a `Sum`.

    Values are remembered, so one Evaluator should serve all the expressions that share parts.
    """

    def __init__(self, leaf: Callable[[Basic], Any]) -> None:
        self._leaf = leaf
        self._values: Memo = {}

    def __call__(self, expression: Basic) -> Any:
        return fold(expression, self._value, self._values, _operands)

    def _value(self, node: Basic, operands: list[Any]) -> Any:
        if not operands:
            return self._leaf(node)
        if node.is_Pow:
            power = operands[0] ** abs(node.exp.p)
            return power if node.exp.p > 0 else 1 / power
        return reduce(add if node.is_Add else mul, operands)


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
