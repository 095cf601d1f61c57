"""Run a program on a block of designs, with one NumPy operation a step.

Every value has the batch's axes last. Each open loop adds one axis in front, so a Sum is one reduction.
"""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial, reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from derive.codegen.program import Program, Step
from derive.evaluate.arguments import Argument
from derive.model.design import Design
from numeric.compiled.call_arrays import Array
from numeric.compiled.products import Basis, needed, with_products

# A step's value is an array, or a NumPy scalar where nothing varies.
Value = Any


class Kernel:
    """The program's steps as functions of their operands' values, in floats of one type."""

    def __init__(self, program: Program, design: Any, dtype: type[np.floating] = np.float64) -> None:
        self._program, self._dtype = program, dtype
        is_design = isinstance(design, Design)
        steps, self._weights = with_products(program, design.shape) if is_design else (program.steps, {})
        self._steps = steps
        order = needed(steps, program)
        kept = {output.step for output in program.outputs}
        operands = {place: self._operands(steps[place]) for place in order}
        last_use = {operand: place for place in order for operand in operands[place]}
        self._plan = []
        live = self.width = 0
        for place in order:
            spent = {operand for operand in operands[place] if last_use[operand] == place} - kept
            self._plan.append((place, self._function(place, steps[place]), operands[place], tuple(spent)))
            self.width = max(self.width, live + 1)
            live += 1 - len(spent)
        self.depth = max(map(program.depth, program.parents), default=0)

    def _operands(self, step: Step) -> tuple[int, ...]:
        """A reduction needs its index's limits too, for they may differ along the other axes."""
        return step.operands + (self._steps[step.operands[0]].operands if step.op == "sum" else ())

    def __call__(self, inputs: Mapping[Argument, Array], axes: int) -> dict[int, Value]:
        """The outputs' values, by place. `inputs` have `axes` batch axes, and then their own."""
        block = _Block(inputs, axes, {basis: self._product(basis, inputs[basis.argument]) for basis in self._weights})
        values: dict[int, Value] = {}
        for place, function, operands, spent in self._plan:
            values[place] = function(block, *[values[operand] for operand in operands])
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
                return lambda _, *factors: reduce(mul, factors)
            case "reciprocal":
                return lambda _, value: 1 / value
            case "power":
                exponent = int(detail) if detail.denominator == 1 else float(detail)
                return lambda _, base: base**exponent
            case "equal":
                return lambda _, one, other: 1.0 * (one == other)
            case "index":
                return partial(_index, self._program.depth(place))
            case "cell":
                return partial(_cell, detail)
            case "sum":
                return _sum
        return _trace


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


def _index(depth: int, block: _Block, first: Value, last: Value) -> Array:
    low, high = (int(np.min(first)), int(np.max(last))) if np.size(first) and np.size(last) else (1, 0)
    return np.arange(low, high + 1.0).reshape(max(high + 1 - low, 0), *[1] * (depth - 1 + block.axes))


def _cell(argument: Argument, block: _Block, *indices: Value) -> Array:
    table = np.moveaxis(block.inputs[argument], range(block.axes), range(-block.axes, 0))
    places = [np.array(index, np.intp, ndmin=block.axes) - 1 for index in indices]
    if all(math.prod(place.shape[place.ndim - block.axes :]) == 1 for place in places):
        return table[tuple(place.reshape(place.shape[: place.ndim - block.axes]) for place in places)]
    return table[(*places, *np.indices(table.shape[argument.axes :], sparse=True))]


def _sum(_: _Block, index: Array, term: Value, first: Value, last: Value) -> Array:
    if np.size(first) > 1 or np.size(last) > 1 or np.ndim(term) < index.ndim:
        term = np.where((first <= index) & (index <= last), term, 0)
    return np.sum(term, axis=0)


def _trace(_: _Block, row: Array, column: Array, *entries: Value) -> Array:
    left, right = (np.moveaxis(entry, (1, 0), (-2, -1)) for entry in np.broadcast_arrays(*entries, row, column)[:2])
    return np.trace(np.linalg.solve(left.astype(float), right.astype(float)), axis1=-2, axis2=-1)
