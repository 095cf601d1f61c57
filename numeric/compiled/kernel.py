"""Run a program on a block of designs, with one NumPy operation a step.

Every value has the batch's axes last. Each open loop adds one axis in front, so a Sum is one contraction.
"""

import operator
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from derive.codegen.program import Program, Step
from derive.evaluate.arguments import Argument
from derive.model.design import Design
from numeric.compiled import loops
from numeric.compiled.call_arrays import Array
from numeric.compiled.loops import Value
from numeric.compiled.products import Basis, with_products

_RELATIONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


class Misfit(Exception):
    """Where in the block a requirement holds, and what it demands."""


class Kernel:
    """The program's steps as functions of their operands' values, in floats of one type."""

    def __init__(self, program: Program, design: Any, dtype: type[np.floating] = np.float64) -> None:
        self._program, self._dtype = program, dtype
        is_design = isinstance(design, Design)
        steps, self._weights = with_products(program, design.shape) if is_design else (program.steps, {})
        steps = [_contraction(step, steps) if step.op == "sum" else step for step in steps]
        order = program.needed(steps)
        kept = {*program.results, *(steps[o.running].operands[1] for o in program.outputs if o.running is not None)}
        last_use = {operand: place for place in order for operand in steps[place].operands}
        self._plan = []
        # The most values that are held at once, for each number of axes that their loops give them.
        self._widths: Counter[int] = Counter()
        live: Counter[int] = Counter()
        ranks = _ranks(steps, order)
        for place in order:
            operands = steps[place].operands
            spent = {operand for operand in operands if last_use[operand] == place} - kept
            self._plan.append((place, self._function(place, steps[place]), operands, tuple(spent)))
            rank = ranks[place]
            live[rank] += 1
            self._widths[rank] = max(self._widths[rank], live[rank])
            for operand in spent:
                live[ranks[operand]] -= 1

    def values_held(self, length: int) -> int:
        """About how many numbers one design takes at most, where no axis of its tables is longer than this."""
        return sum(width * length**rank for rank, width in self._widths.items())

    def __call__(self, inputs: Mapping[Argument, Array], axes: int) -> dict[int, Value]:
        """The results' values, by place. `inputs` have `axes` batch axes, and then their own."""
        block = _Block(inputs, axes, {basis: self._product(basis, inputs[basis.argument]) for basis in self._weights})
        values: dict[int, Value] = {}
        requirements = self._program.requirements
        for place, function, operands, spent in self._plan:
            values[place] = function(block, *[values[operand] for operand in operands])
            if place in requirements and not np.all(values[place]):
                raise Misfit(values[place] != 0, requirements[place])
            for operand in spent:
                del values[operand]
        return values

    def _product(self, basis: Basis, table: Array) -> Array:
        weights = self._weights[basis]
        flat = table.reshape(-1, weights.shape[1])
        product = weights @ (1 / flat if basis.reciprocal else flat).T
        return product.reshape(len(weights), *table.shape[: -basis.argument.axes])

    def _number(self, value: Fraction | None) -> Value:
        if value is None:
            return self._dtype("nan")
        # Scaling by a power of two keeps a huge rational out of Python's floats, which are narrower than long doubles.
        exponent = value.numerator.bit_length() - value.denominator.bit_length()
        if abs(exponent) < 900:
            return self._dtype(value)
        return np.ldexp(self._dtype(value / Fraction(2) ** exponent), exponent)

    def _function(self, place: int, step: Step) -> Callable[..., Value]:
        detail = step.detail
        match step.op:
            case "number":
                number = self._number(detail)
                return lambda _: number
            case "read":
                return lambda block: block.inputs[detail[0]][(..., *detail[1])]
            case "row":
                return lambda block: block.products[detail[0]][detail[1]]
            case "linear":
                return partial(_linear, [int(w) if w in (1, -1) else self._number(w) for w in detail])
            case "product":
                return lambda _, *factors: reduce(operator.mul, factors)
            case "reciprocal":
                return lambda _, value: 1 / value
            case "power":
                exponent = int(detail) if detail.denominator == 1 else float(detail)
                return lambda _, base: base**exponent
            case "compare":
                return lambda _, one, other: _RELATIONS[detail](one, other).astype(self._dtype)
            case "where":
                return lambda _, count, value: np.where(count != 0, value, 0)
        return self._loop_function(place, step)

    def _loop_function(self, place: int, step: Step) -> Callable[..., Value]:
        program = self._program
        depths = [program.depth(operand) if program.steps[operand].op == "index" else 0 for operand in step.operands]
        match step.op:
            case "index":
                depth = program.depth(place)
                return lambda block, first, last: loops.index(first, last, depth + block.axes)
            case "cell":
                return lambda block, *subscripts: loops.cells(block.inputs[step.detail], subscripts, depths, block.axes)
            case "table":
                return lambda _, *parts: np.broadcast_to(parts[-1], np.broadcast_shapes(*map(np.shape, parts)))
            case "element":
                return lambda _, table, *indices: loops.placed(table, depths[:0:-1])
            case "inverse":
                return lambda block, table: loops.generalised_inverse(table, block.axes)
        return lambda _, index, first, last, *factors: loops.total(index, first, last, factors)


def _contraction(total: Step, steps: Sequence[Step]) -> Step:
    """A sum takes its term's factors, so that their product is never formed. Its limits may differ along other axes."""
    index, term = total.operands
    op, operands, detail = steps[term]
    factors = operands if op == "product" else operands * 2 if (op, detail) == ("power", 2) else (term,)
    return Step("sum", (index, *steps[index].operands, *factors))


def _ranks(steps: Sequence[Step], order: Sequence[int]) -> dict[int, int]:
    """How many indices each step's value runs over."""
    held: dict[int, frozenset[int]] = {}
    for place in order:
        op, operands, _ = steps[place]
        inner = frozenset[int]().union(*(held[operand] for operand in operands[op == "element" :]))
        held[place] = frozenset([place]) if op == "index" else inner - {operands[0]} if op == "sum" else inner
    return {place: len(indices) for place, indices in held.items()}


class _Block(NamedTuple):
    inputs: Mapping[Argument, Array]
    axes: int
    products: Mapping[Basis, Array]


def _linear(weights: list[Value], _: _Block, *terms: Value) -> Value:
    total = None
    for weight, term in zip(weights, terms, strict=True):
        if total is None:
            total = term if weight == 1 else weight * term
        else:
            total = total + term if weight == 1 else total - term if weight == -1 else total + weight * term
    return total
