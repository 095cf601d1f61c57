"""Letter groups: two means share a letter exactly when they do not differ significantly."""

from collections.abc import Iterator
from itertools import groupby
from string import ascii_letters

import numpy as np
from numpy.typing import NDArray


def letters(alike: NDArray[np.bool_]) -> list[str]:
    """Each mean's letters, from the symmetric matrix of which pairs are alike. Past 52 groups, they are numbered.

    A mean that is not alike to itself gets none.
    """
    groups: list[list[int]] = [[] for _ in alike]
    count = 0
    for count, members in enumerate(_cliques(alike), 1):
        for member in members:
            groups[member].append(count)
    if count <= len(ascii_letters):
        return ["".join(ascii_letters[group - 1] for group in memberships) for memberships in groups]
    return [", ".join(_runs(memberships)) for memberships in groups]


def _cliques(alike: NDArray[np.bool_]) -> Iterator[list[int]]:
    """Groups that cannot grow, until every alike pair is in one. A set of means is held as the bits of an integer."""
    neighbours = [int.from_bytes(np.packbits(row, bitorder="little").tobytes(), "little") for row in alike]
    uncovered = list(neighbours)
    for first in range(len(alike)):
        while uncovered[first]:
            members, clique, candidates = [first], 1 << first, neighbours[first] & ~(1 << first)
            while candidates:
                # Those that still lack a letter in common with the first come before the others.
                pool = candidates & uncovered[first] or candidates
                bit = pool & -pool
                members.append(bit.bit_length() - 1)
                clique |= bit
                candidates &= neighbours[members[-1]] & ~bit
            for member in members:
                uncovered[member] &= ~clique
            yield members


def _runs(numbers: list[int]) -> Iterator[str]:
    for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0]):
        first, *rest = (number for _, number in run)
        yield f"{first}–{rest[-1]}" if rest else str(first)
