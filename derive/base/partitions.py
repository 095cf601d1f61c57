"""Partitions of a design's occupied cells. A partition stands for a term's 0/1 matrix Z."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.intp]

_MANY = 1_000


@dataclass(frozen=True, eq=False)
class Partition:
    """`codes[c]` is the class of item c, from 0 to `size` − 1. No class is empty."""

    codes: Codes
    size: int

    @classmethod
    def whole(cls, items: int) -> "Partition":
        """One class: the general mean."""
        return cls(np.zeros(items, np.intp), 1)

    @classmethod
    def of_keys(cls, keys: Codes, bound: int) -> "Partition":
        """One class for each distinct key in `range(bound)`, in the keys' order."""
        if bound > 8 * len(keys) + 1024:
            return cls._by_sorting(keys, bound)
        # Marking the keys that occur takes linear time, where sorting them would not.
        occurs = np.zeros(bound, bool)
        occurs[keys] = True
        size = int(np.count_nonzero(occurs))
        return cls(keys if size == bound else (np.cumsum(occurs) - 1)[keys], size)

    @classmethod
    def _by_sorting(cls, keys: Codes, bound: int) -> "Partition":
        bits = len(keys).bit_length()
        if len(keys) < _MANY or int(bound) << bits >= 2**63:
            distinct, codes = np.unique(keys, return_inverse=True)
            return cls(codes, len(distinct))
        # With each key's place in its low bits, a plain sort serves, and is several times as quick as argsort.
        packed = np.left_shift(keys, bits, dtype=np.int64)
        packed |= np.arange(len(keys))
        packed.sort()
        places = packed & (2**bits - 1)
        packed >>= bits
        ranks = np.zeros(len(keys), np.intp)
        np.cumsum(packed[1:] != packed[:-1], out=ranks[1:])
        packed[places] = ranks
        return cls(packed, int(ranks[-1]) + 1)

    @classmethod
    def crossing(cls, partitions: Iterable["Partition"], items: int) -> "Partition":
        """The combinations that occur, in lexicographic order."""
        joint = None
        for other in partitions:
            joint = cls.of_keys(joint.codes * other.size + other.codes, joint.size * other.size) if joint else other
        return joint or cls.whole(items)

    @property
    def is_finest(self) -> bool:
        """Whether every item is a class of its own."""
        return self.size == len(self.codes)

    @cached_property
    def members(self) -> Codes:
        """One item of each class."""
        members = np.empty(self.size, np.intp)
        members[self.codes] = np.arange(len(self.codes))
        return members

    @cached_property
    def starts(self) -> Codes | None:
        """Each class's first item, if the items are in the order of their classes."""
        is_sorted = not np.any(self.codes[1:] < self.codes[:-1])
        return np.searchsorted(self.codes, np.arange(self.size)) if is_sorted else None

    def refines(self, other: "Partition") -> bool:
        """Whether each class lies within one class of `other`. Equal partitions refine each other."""
        if self is other or self.is_finest or other.size == 1:
            return True
        if self.size < other.size:
            return False
        return bool(np.array_equal(other.codes[self.members][self.codes], other.codes))
