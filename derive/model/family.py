"""A design of symbolic size."""

import heapq
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sympy import Ge, Gt, IndexedBase, Integer, Symbol, false, true

from derive.base.errors import InputError, cell_text, listing, unknown
from derive.base.frozen import Frozen
from derive.base.remedies import A_DESIGN
from derive.display.layout import Report, Table
from derive.display.result import Result
from derive.model import patterns
from derive.model.design import factor_names
from derive.model.patterns import M, Pattern, a, b, i, j
from derive.symbolic.patterned.weights import LETTERS

MAX_BALANCED_FACTORS = 8

Sizes = Mapping[Any, int]
REPLICATES, CLASSES = Symbol("n"), Symbol("s")


class Family(Frozen, Result):
    """An a × b table with these cells empty, or none, and a count `n[i, j]` in each of the others.

    `ems` and `missing_values` give closed forms for it, which hold wherever its `conditions` do.
    """

    a, b = a, b
    mean = IndexedBase("ybar")

    factors: tuple[str, ...]
    # None in a balanced family.
    _pattern: Pattern | None
    _equal: bool
    _fixed: Sizes
    # Whether the sizes that leave the interaction no df belong to it. They can be filled, but not analysed.
    _saturated: bool

    def __init__(self, empty: Iterable[tuple[int, int]] = (), factors: Sequence[str] | None = None) -> None:
        self._store(factor_names(factors, 2), patterns.listed(empty))

    def _store(
        self,
        factors: tuple[str, ...],
        pattern: Pattern | None,
        equal: bool = False,
        fixed: Sizes | None = None,
        saturated: bool = False,
    ) -> "Family":
        self.factors, self._pattern, self._equal = factors, pattern, equal
        self._fixed, self._saturated = dict(fixed or {}), saturated
        return self

    def _with(self, **changes: Any) -> "Family":
        own = {"pattern": self._pattern, "equal": self._equal, "fixed": self._fixed, "saturated": self._saturated}
        return Family.__new__(Family)._store(**{"factors": self.factors, **own, **changes})

    def _without_classes(self) -> "Family":
        fixed = {size: value for size, value in self._fixed.items() if size != CLASSES}
        return self._with(factors=self.factors[:2], fixed=fixed) if self._has_classes else self

    @classmethod
    def same_row(cls, factors: Sequence[str] | None = None) -> "Family":
        """Cells (1, 1) … (1, M) are empty."""
        return cls.__new__(cls)._store(factor_names(factors, 2), patterns.same_row())

    @classmethod
    def same_column(cls, factors: Sequence[str] | None = None) -> "Family":
        """Cells (1, 1) … (M, 1) are empty."""
        return cls.__new__(cls)._store(factor_names(factors, 2), patterns.same_column())

    @classmethod
    def diagonal(cls, factors: Sequence[str] | None = None) -> "Family":
        """Cells (1, 1) … (M, M) are empty."""
        return cls.__new__(cls)._store(factor_names(factors, 2), patterns.diagonal())

    @classmethod
    def balanced(cls, factors: Sequence[str] = ("A", "B")) -> "Family":
        """Factors of a, b, c, … levels, with n replicates. A nested factor has its levels within each parent."""
        names = list(factors) if isinstance(factors, Iterable) and not isinstance(factors, str) else [factors]
        if not 1 <= len(names) <= MAX_BALANCED_FACTORS:
            raise InputError(
                f'A balanced family has 1 to {MAX_BALANCED_FACTORS} factors, such as ["A", "B"], not {len(names)}. '
                f"For more, use {A_DESIGN} whose counts are all one symbol."
            )
        return cls.__new__(cls)._store(factor_names(names, len(names)), None, equal=True)

    def equal_counts(self) -> "Family":
        """The same pattern with n observations in every occupied cell, or in each of its s classes."""
        return self._with(equal=True)

    def fix(self, **sizes: int) -> "Family":
        """The part of the family with these sizes, as in `fix(a=3, M=2)`."""
        free = {size.name: size for size in self._sizes if size not in self._fixed}
        for name, value in sizes.items():
            if name not in free:
                raise unknown("free size", name, free)
            if not isinstance(value, Integral) or isinstance(value, bool):
                raise InputError(f"A size is a whole number, but {name} is {value!r}.")
        fixed = {**self._fixed, **{free[name]: int(value) for name, value in sizes.items()}}
        narrowed = self._with(fixed=fixed)
        # Every condition only gets easier as a size other than M grows.
        ample = 10 * max(patterns.MAX_LISTED_LEVEL, *fixed.values(), 1)
        if not self._holds({size: 1 if size == M else ample for size in self._sizes} | fixed):
            raise InputError(f"The family has no design with {_sizes_text(fixed)}: it needs {self._where}.")
        return narrowed

    @property
    def M(self) -> Any:
        """The number of empty cells: a symbol, or the number listed."""
        return self._pattern.count if self._pattern else Integer(0)

    @property
    def n(self) -> Any:
        """The counts `n[i, j]`, or `n[i, j, k]` with classes in the cells. With equal counts it is one symbol."""
        return REPLICATES if self._equal else IndexedBase("n")

    @property
    def s(self) -> Any:
        """The number of classes in each cell, `s[i, j]`, where a formula nests a third factor in the cells."""
        return CLASSES if self._equal else IndexedBase("s")

    @cached_property
    def shape(self) -> tuple[Any, ...]:
        """The symbols for the factors' numbers of levels."""
        if self._pattern:
            return (a, b, CLASSES) if self._has_classes and self._equal else (a, b)
        letters = [name.lower() for name in self.factors]
        usable = len(set(letters)) == len(letters) and all(letter in set(LETTERS) for letter in letters)
        return tuple(map(Symbol, letters if usable else LETTERS[: len(letters)]))

    @property
    def empty(self) -> tuple[tuple[Any, Any], ...]:
        """The empty cells. An index i or j runs from 1 to M."""
        return self._pattern.cells if self._pattern else ()

    @cached_property
    def conditions(self) -> tuple[Any, ...]:
        """The inequalities that the sizes satisfy, as SymPy relations."""
        known = {size: Integer(value) for size, value in self._fixed.items()}
        left = (condition.xreplace(known) for condition in self._general_conditions)
        return tuple(dict.fromkeys(c.reversed if c.lhs.is_number else c for c in left if c not in (true, false)))

    @cached_property
    def _general_conditions(self) -> tuple[Any, ...]:
        replicated = (REPLICATES >= 1,) if self._equal else ()
        if not self._pattern:
            return (*(size >= 2 for size in self.shape), *replicated)
        own = self._pattern.conditions
        if self.M != 0:
            df = (Ge if self._saturated else Gt)((a - 1) * (b - 1), self.M)
            least = {c.lhs: c.rhs for c in own if c.lhs.is_Symbol}
            if not self._saturated and (self.M == M or df.xreplace(least) is false):
                own = (*(c for c in own if c != (a + b > 4)), df)
        return (*own, *(size >= 1 for size in self.shape[2:]), *replicated)

    @property
    def _has_classes(self) -> bool:
        return self._pattern is not None and len(self.factors) > 2

    @cached_property
    def _sizes(self) -> tuple[Any, ...]:
        """The symbols that pick one design, apart from its unequal counts. Those that were fixed are among them."""
        return (*self.shape, *([M] if self.M == M else []), *([REPLICATES] if self._equal else []))

    @property
    def _where(self) -> str:
        return ", ".join([*([_sizes_text(self._fixed)] if self._fixed else []), *map(condition_text, self.conditions)])

    def _holds(self, sizes: Sizes) -> bool:
        values = {size: Integer(value) for size, value in sizes.items()}
        agrees = all(sizes[size] == value for size, value in self._fixed.items())
        return agrees and all(condition.xreplace(values) is true for condition in self._general_conditions)

    def _valid_sizes(self) -> Iterator[dict[Any, int]]:
        """Every valid choice of sizes, smallest table first. It is endless unless they are fixed."""
        least = dict.fromkeys(self._sizes, 1) | dict(self._fixed)
        for condition in self.conditions:
            if condition.lhs.is_Symbol and condition.rhs.is_number and isinstance(condition, Ge | Gt):
                least[condition.lhs] = max(least[condition.lhs], int(condition.rhs) + isinstance(condition, Gt))
        start = tuple(least.values())
        queue, seen = [(0, start)], {start}
        while queue:
            _, values = heapq.heappop(queue)
            sizes = dict(zip(self._sizes, values, strict=True))
            if self._holds(sizes):
                yield sizes
            for place, size in enumerate(self._sizes):
                grown = (*values[:place], values[place] + 1, *values[place + 1 :])
                if grown not in seen and size not in self._fixed and (size != M or sizes[M] < max(values[:2])):
                    seen.add(grown)
                    weight = math.prod(value for other, value in zip(self._sizes, grown, strict=True) if other != M)
                    heapq.heappush(queue, (weight, grown))

    def _empty_at(self, sizes: Sizes) -> tuple[tuple[int, int], ...]:
        """The empty cells of one design, from 1."""
        if self.M != M:
            return self.empty
        ((row, column),) = self.empty
        return tuple((k if row == i else row, k if column in (i, j) else column) for k in range(1, sizes[M] + 1))

    def _occupied(self, sizes: Sizes) -> NDArray[np.bool_]:
        """True in the occupied cells of a table of this family's `shape`."""
        occupied = np.ones([sizes[size] for size in self.shape], bool)
        for row, column in self._empty_at(sizes):
            occupied[row - 1, column - 1] = False
        return occupied

    def _sizes_of(self, counts: NDArray[Any]) -> dict[Any, Any]:
        """The sizes of one table of counts, with 0 in its empty cells. A table from outside the family is refused."""
        if counts.ndim != len(self.factors):
            raise InputError(
                f"The counts need one dimension for each of {listing(self.factors)}, but they have {counts.ndim}."
            )
        filled = np.asarray(counts != 0, bool)
        occupied = np.asarray(filled.any(axis=2)) if len(self.shape) < filled.ndim else filled
        sizes: dict[Any, Any] = dict(zip(self.shape, occupied.shape, strict=True))
        if self.M == M:
            sizes[M] = int(np.count_nonzero(~filled.reshape(*filled.shape[:2], -1).any(axis=2)))
        if self._equal:
            distinct = list(dict.fromkeys(counts[filled].tolist()))
            if len(distinct) != 1:
                raise InputError(f"These formulas are for equal counts, but the table has {listing(distinct)}.")
            sizes[REPLICATES] = distinct[0]
        # A symbolic n stands for any count.
        whole = {size: int(value) if getattr(value, "is_number", True) else 2 for size, value in sizes.items()}
        if not self._holds(whole):
            raise InputError(
                f"These formulas hold for {self._where}, but the table has {_sizes_text(sizes)}. "
                f"For that table, use {A_DESIGN}."
            )
        wrong = np.argwhere(occupied != self._occupied(whole))
        if len(wrong):
            raise InputError(
                f"Cell {cell_text(wrong[0] + 1)} is {'occupied' if occupied[tuple(wrong[0])] else 'empty'}, but these "
                f"formulas are for {self._description}. Put the levels in that order, or use {A_DESIGN}."
            )
        if self._has_classes and (filled[..., 1:] > filled[..., :-1]).any():
            raise InputError("Each cell lists its classes first, and then zeros. Move the zeros to the end.")
        return sizes

    @property
    def _description(self) -> str:
        size = " × ".join(str(self._fixed.get(size, size)) for size in self.shape[: 2 if self._pattern else None])
        if not self._pattern:
            return f"a balanced table of {size} cells with n replicates"
        classes = f", classes {self.factors[2]} within cells" if self._has_classes else ""
        return f"a table of {size} cells with {self._pattern.description}{classes}{', equal counts' * self._equal}"

    @property
    def notes(self) -> tuple[str, ...]:
        return (f"Holds for {self._where}.",)

    def __getattr__(self, name: str) -> Any:
        """`family.c`, and the other symbols for a balanced family's levels."""
        if len(name) == 1 and Symbol(name) in self.shape:
            return Symbol(name)
        raise AttributeError(f"'Family' object has no attribute {name!r}")

    @property
    def _key(self) -> tuple[Any, ...]:
        return self.factors, self._pattern, self._equal, frozenset(self._fixed.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def to_dict(self) -> dict[str, Any]:
        return {
            "factors": list(self.factors),
            "shape": [self._fixed.get(size, size) for size in self.shape],
            "empty": list(map(list, self.empty)),
            "conditions": list(self.conditions),
            "notes": list(self.notes),
        }

    def _report(self) -> Report:
        levels = [self._fixed.get(size, size) for size in self.shape]
        if len(levels) < len(self.factors):
            levels.append(self.s[i, j])
        table = Table(("factor", "levels"), tuple(zip(self.factors, levels, strict=True)))
        return Report(f"Family: {self._description}", (table,), self.notes)


def condition_text(condition: Any) -> str:
    """`(a − 1)(b − 1) > M`."""
    text = str(condition).replace(">=", "≥").replace("<=", "≤")
    return text.replace(")*(", ")(").replace("*", "·").replace("-", "−")


def _sizes_text(sizes: Sizes) -> str:
    return ", ".join(f"{size} = {value}" for size, value in sizes.items())
