"""Loops as axes. The index of a loop that is d deep runs along the d-th axis before those of the batch."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import mul
from typing import Any

import numpy as np

from numeric.compiled.call_arrays import Array

# A step's value is an array, or a NumPy scalar where nothing varies.
Value = Any
# From this many terms, BLAS repays the copies that it takes to set a contraction up as a matrix product.
_LONG_SUM = 32


def index(first: Value, last: Value, ndim: int) -> Array:
    """Every value that an index takes anywhere in the block."""
    low, high = (int(np.min(first)), int(np.max(last))) if np.size(first) and np.size(last) else (1, 0)
    return np.arange(low, high + 1.0).reshape(max(high + 1 - low, 0), *[1] * (ndim - 1))


def placed(table: Array, depths: Sequence[int]) -> Array:
    """A view of a table, with its first axes on the loops at these depths."""
    order = sorted(range(len(depths)), key=lambda axis: -depths[axis])
    gaps: Any = tuple(slice(None) if depth in depths else None for depth in range(max(depths), 0, -1))
    return table.transpose([*order, *range(len(depths), table.ndim)])[gaps]


def cells(given: Array, subscripts: Sequence[Value], depths: Sequence[int], axes: int) -> Array:
    """An argument's entries. `depths` has 0 for a subscript that is not simply an index."""
    table = given.transpose([*range(axes, given.ndim), *range(axes)])
    if all(depths) and len(set(depths)) == len(depths) and all(map(len, subscripts)):
        return placed(table[tuple(slice(int(run.flat[0]) - 1, int(run.flat[-1])) for run in subscripts)], depths)
    places = [np.array(subscript, np.intp, ndmin=axes) - 1 for subscript in subscripts]
    if all(math.prod(place.shape[place.ndim - axes :]) == 1 for place in places):
        return table[tuple(place.reshape(place.shape[: place.ndim - axes]) for place in places)]
    return table[(*places, *np.indices(table.shape[len(subscripts) :], sparse=True))]


def total(run: Array, first: Value, last: Value, factors: Sequence[Value]) -> Value:
    """The sum of a product over the innermost index, with no array larger than its factors and the result."""
    if np.size(first) > 1 or np.size(last) > 1:
        return np.where((first <= run) & (run <= last), reduce(mul, factors), 0).sum(axis=0)
    inside, outside = [], []
    for factor in factors:
        if np.ndim(factor) < run.ndim:
            outside.append(factor)
        else:
            inside.append(factor if len(factor) == len(run) else np.broadcast_to(factor, (len(run), *factor.shape[1:])))
    if not len(run):
        return np.float64(0)
    return reduce(mul, outside, _contracted(inside) if inside else np.float64(len(run)))


def _contracted(factors: list[Array]) -> Array:
    if len(factors) == 1:
        return factors[0].sum(axis=0)
    waiting, kept = sorted(factors, key=np.size), list[Array]()
    # A factor joins the smallest one that has all its axes.
    while waiting:
        factor = waiting.pop(0)
        covers = (k for k, other in enumerate(waiting) if all(map(int.__le__, factor.shape, other.shape)))
        if len(waiting) + len(kept) > 1 and (k := next(covers, None)) is not None:
            waiting[k] = waiting[k] * factor
        else:
            kept.append(factor)
    terms = math.prod(np.broadcast_shapes(*(factor.shape for factor in kept)))
    is_product = len(kept) == 2 and len(kept[0]) >= _LONG_SUM and terms >= _LONG_SUM * max(map(np.size, kept))
    return np.einsum(",".join(["i..."] * len(kept)) + "->...", *kept, optimize=is_product)


def generalised_inverse(table: Array, axes: int) -> Array:
    """Of a reduced matrix, by sweeping. Its rows add up to zero, which gives each pivot without cancellation."""
    own = table.ndim - axes
    size = math.prod(table.shape[: own // 2])
    matrix = table.reshape(size, size, *table.shape[own:]).copy()
    for k in range(size):
        pivot = -matrix[k, k + 1 :].sum(axis=0)
        scale = np.where(pivot > 0, 1 / pivot, 0)
        multiples = matrix[k] * scale
        matrix -= multiples[:, None] * matrix[k]
        matrix[k] = matrix[:, k] = multiples
        matrix[k, k] = -scale
    return -matrix.reshape(table.shape)
