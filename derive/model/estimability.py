"""What the occupied cells determine: which classes they link, and which functions of the effects they estimate.

A function of the effects is estimable if it stays put when the effects move in any direction d with Xd = 0. One such
direction, drawn at random, shows that for all functions at once: an estimable one always passes, and another almost
never does.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from derive.base.partitions import Codes, Partition

# Floats, or exact numbers as objects.
Numbers = NDArray[Any]
# Gives one least-squares solution for some values of the cells. It may leave out terms that the others span.
Solver = Callable[[Numbers], Mapping[Partition, Numbers]]


def connected_groups(rows: Partition, columns: Partition) -> Partition:
    """The cells, grouped so that a chain of shared rows and columns links any two of a group."""
    links = np.arange(rows.size)
    while True:
        least = np.full(columns.size, rows.size)
        np.minimum.at(least, columns.codes, links[rows.codes])
        merged = links.copy()
        np.minimum.at(merged, links[rows.codes], least[columns.codes])
        while not np.array_equal(merged, merged[merged]):
            merged = merged[merged]
        if np.array_equal(merged, links):
            return Partition.of_keys(links[rows.codes], rows.size)
        links = merged


def null_direction(terms: Sequence[Partition], effects: Sequence[Numbers], solve: Solver) -> list[Numbers]:
    """The part of these effects that the cells do not see: the effects, less a fit to the values that they make."""
    values = np.sum([effect[classes.codes] for classes, effect in zip(terms, effects, strict=True)], axis=0)
    fitted = dict(solve(values))
    return [effect - fitted.pop(classes, 0) for classes, effect in zip(terms, effects, strict=True)]


def undetermined(terms: Sequence[Partition], places: Sequence[Codes], solve: Solver | None = None) -> NDArray[np.bool_]:
    """For some further cells, whether a fit of the terms leaves their values open.

    `places[t]` holds each cell's class of term t, or −1 where that class has no data. `solve` works in exact
    arithmetic. Without it, the normal equations are solved in floats.
    """
    draw = np.random.default_rng(0)
    if solve:
        effects = [draw.integers(2**60, size=classes.size).astype(object) for classes in terms]
    else:
        effects = [draw.normal(size=classes.size) for classes in terms]
    direction = null_direction(terms, effects, solve or (lambda values: _least_squares(terms, values)))
    moves = np.sum([moved[codes] for moved, codes in zip(direction, places, strict=True)], axis=0)
    return (np.min(places, axis=0) < 0) | (moves != 0 if solve else np.abs(moves) > 1e-7)


def _least_squares(terms: Sequence[Partition], values: Numbers) -> dict[Partition, Numbers]:
    starts = np.cumsum([0, *(classes.size for classes in terms)])
    columns = [start + classes.codes for start, classes in zip(starts, terms, strict=False)]
    normal = np.zeros((starts[-1], starts[-1]))
    for row, column in product(columns, repeat=2):
        np.add.at(normal, (row, column), 1)
    totals = np.concatenate([np.bincount(classes.codes, values) for classes in terms])
    solution = np.linalg.pinv(normal, 1e-10, hermitian=True) @ totals
    return dict(zip(terms, np.split(solution, starts[1:]), strict=False))
