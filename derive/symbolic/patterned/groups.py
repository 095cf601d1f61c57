"""Groups of interchangeable levels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sympy import Add, Integer


@dataclass(frozen=True, eq=False)
class Group:
    """Levels that a pattern treats alike, as runs (first, last), from 1. A run may be empty: last = first − 1.

    Groups are compared by identity. Rows and columns share a group where row i is paired with column i.
    """

    runs: tuple[tuple[Any, Any], ...]

    @classmethod
    def of(cls, first: Any, last: Any) -> "Group":
        return cls(((Integer(0) + first, Integer(0) + last),))

    @cached_property
    def size(self) -> Any:
        return Add(*(last - first + 1 for first, last in self.runs))

    @cached_property
    def is_single(self) -> bool:
        return bool(self.size == 1)

    @property
    def first(self) -> Any:
        return self.runs[0][0]
