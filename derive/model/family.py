"""A design of symbolic size."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import FrozenInstanceError, fields, replace
from itertools import combinations
from numbers import Integral
from typing import Any, Self

from sympy import Expr, Ge, IndexedBase, Sum, Symbol

from derive.base.errors import InputError, cell_text, unknown
from derive.base.remedies import A_DESIGN
from derive.display.layout import Report, Table
from derive.display.result import Result
from derive.model import patterns
from derive.model.design import factor_names
from derive.model.patterns import M, Pattern, a, b
from derive.model.structure import REPLICATES, Structure, sizes_text
from derive.model.syntax import parse
from derive.model.terms import Formula, Term, full_factorial
from derive.symbolic.nodes import Occupied

MAX_FACTORS = 8

# The letters that stand for a factor's number of levels, unless others are asked for.
_LETTERS = "abcdefghs"
_CLASSES, _SIDE = Symbol("s"), Symbol("t")
# What closed forms and claims write for other things.
_RESERVED = "nNMGRCTEwy"


class Family(Result, Structure):
    """A table of crossed factors, a × b unless more or fewer are named, with these cells empty, or none.

    Each other cell has a count, such as `n[i, j]`. The class methods give the other kinds of family.
    `ems` and `missing_values` give closed forms for it, which hold wherever its `conditions` do.
    """

    a, b = a, b
    mean, own_squares = IndexedBase("ybar"), IndexedBase("SS")

    def __init__(self, empty: Iterable[tuple[int, ...]] = (), factors: Sequence[str] | None = None) -> None:
        names = None if factors is None else _names(factors)
        cells = patterns.checked_cells(empty, len(names) if names else None)
        names = names or _names(factor_names(None, len(cells[0]) if cells else 2))
        letters = (a, b) if len(names) == 2 else _letters(names)
        self._store(_crossed("crossed", names, letters, patterns.listed(cells, letters)))

    def _store(self, structure: Structure) -> Self:
        self.__dict__.update(_fields(structure))
        for axis, letter in enumerate(self.letters):
            if len(letter.name) == 1:
                self.__dict__[letter.name] = IndexedBase(letter.name) if self.is_ragged(axis) else letter
        return self

    @classmethod
    def _of(cls, structure: Structure) -> Self:
        return cls.__new__(cls)._store(structure)

    def changed(self, **changes: Any) -> Self:
        """The family with other values for some fields of its Structure. They are not checked."""
        return self._of(replace(Structure(**_fields(self)), **changes))

    @classmethod
    def same_row(cls, factors: Sequence[str] | None = None) -> Self:
        """Cells (1, 1) … (1, M) are empty."""
        return cls._of(_crossed("crossed", factor_names(factors, 2), (a, b), patterns.SAME_ROW))

    @classmethod
    def same_column(cls, factors: Sequence[str] | None = None) -> Self:
        """Cells (1, 1) … (M, 1) are empty."""
        return cls._of(_crossed("crossed", factor_names(factors, 2), (a, b), patterns.SAME_COLUMN))

    @classmethod
    def diagonal(cls, factors: Sequence[str] | None = None) -> Self:
        """Cells (1, 1) … (M, M) are empty."""
        return cls._of(_crossed("crossed", factor_names(factors, 2), (a, b), patterns.DIAGONAL))

    @classmethod
    def balanced(cls, factors: Sequence[str] = ("A", "B"), sizes: Sequence[str] | None = None) -> Self:
        """Factors of a, b, c, … levels, or of these `sizes`, with n replicates.

        A factor that a formula nests has its levels within each parent.
        """
        names = _names(factors)
        letters = _letters(names) if sizes is None else _checked_sizes(sizes, len(names))
        return cls._of(_crossed("balanced", names, letters, patterns.listed((), letters))).equal_counts()

    @classmethod
    def unbalanced(cls, structure: str) -> Self:
        """Any counts on factors that are crossed and nested as in "A", "A/B/C", "A*B" or "(A/B)*C".

        A nested factor has b[i] levels in class i. Crossed factors may have any cells empty, but no level.
        """
        formula = parse(structure)
        uses = {factor: {term for term in formula.terms if factor in term.factors} for factor in formula.factors}
        for one, other in combinations(uses, 2):
            if uses[one] == uses[other]:
                raise InputError(
                    f"{one} and {other} only occur together, so they may be crossed or nested. "
                    f"Write {one}*{other} or {one}/{other}."
                )
        ordered: dict[str, None] = {}
        for factor in sorted(uses, key=_position_in(structure)):
            lineage = (other for other in uses if uses[factor] <= uses[other])
            ordered |= dict.fromkeys(sorted(lineage, key=lambda other: -len(uses[other])))
        names = _names(ordered)
        parents = tuple(frozenset(k for k, other in enumerate(names) if uses[f] < uses[other]) for f in names)
        letters = _letters(names)
        pattern = patterns.listed((), [letter for letter, above in zip(letters, parents, strict=True) if not above])
        terms = tuple(Term(term.factors, random=True) for term in formula.terms)
        return cls._of(Structure("unbalanced", names, letters, parents, pattern, terms))

    @classmethod
    def latin_square(cls, factors: Sequence[str] = ("row", "col", "trt")) -> Self:
        """A t × t square with one observation a plot. Each factor past the third adds an orthogonal alphabet."""
        names = _names(factors)
        if len(names) < 3:
            raise InputError('A Latin square has three factors or more, such as ["row", "col", "trt"].')
        pattern = Pattern("no plot lost", (), (Ge(_SIDE, len(names) - 1),))
        terms = tuple(Term((name,), random=True) for name in names)
        return cls._of(_crossed("square", names, (_SIDE,) * len(names), pattern)).changed(terms=terms)

    def equal_counts(self) -> Self:
        """The same cells with n observations in each, and one number of levels for a nested factor, such as s or b."""
        return self if self.kind == "square" else self.changed(is_equal=True, assumptions=())

    def fix(self, **sizes: int) -> Self:
        """The part of the family with these sizes, as in `fix(a=3, M=2)`."""
        free = {size.name: size for size in self.sizes if size not in self.fixed_sizes}
        for name, value in sizes.items():
            if name not in free:
                raise unknown("free size", name, free)
            if not isinstance(value, Integral) or isinstance(value, bool):
                raise InputError(f"A size is a whole number, but {name} is {value!r}.")
        fixed = self.fixed_sizes | {free[name]: int(value) for name, value in sizes.items()}
        # Every condition only gets easier as a size other than M grows.
        ample = 10 * max(patterns.MAX_LISTED_LEVEL, *fixed.values(), 1)
        if not self.holds({size: 1 if size == M else ample for size in self.sizes} | fixed):
            raise InputError(f"The family has no design with {sizes_text(fixed)}: it needs {self.where}.")
        return self.changed(fixed=tuple(fixed.items()))

    def with_classes(self, name: str | None) -> Self:
        """A crossed family with classes of this name within its cells, or with none."""
        kept = len(self.crossed)
        letter = _CLASSES if _CLASSES not in self.letters[:kept] else Symbol("r")
        added = [] if name is None else [(name, letter, self.crossed)]
        axes = [*zip(self.factors[:kept], self.letters, self.parents, strict=False), *added]
        factors, letters, parents = zip(*axes, strict=True)
        fixed = tuple(pair for pair in self.fixed if pair[0] in (*letters, M, REPLICATES))
        return self.changed(factors=factors, letters=letters, parents=parents, fixed=fixed)

    def without(self, cells: object) -> Self:
        """A family that has no empty cell, less these."""
        lost = patterns.checked_cells(cells, len(self.crossed), "cells")
        if self.kind != "square":
            return self.changed(pattern=patterns.listed(lost, self.letters[: len(self.crossed)]))
        for one, other in combinations(lost, 2):
            if sum(x == y for x, y in zip(one, other, strict=True)) > 1:
                raise InputError(
                    f"Plots {cell_text(one)} and {cell_text(other)} agree on two factors, so no square has both. "
                    "Give each plot its own row, column and letters."
                )
        least = max([len(self.factors), *map(max, lost)])
        return self.changed(pattern=Pattern(patterns.described(lost), tuple(lost), (Ge(_SIDE, least),)))

    @property
    def formula(self) -> Formula:
        """The model that is taken where none is given: the structure's own terms, all random."""
        crossed = self.terms or full_factorial(self.factors[: len(self.crossed)]).terms
        return Formula(None, (*crossed, *[Term(self.factors, random=True)] * self.has_classes))

    @property
    def n(self) -> IndexedBase | Symbol:
        """The counts, such as `n[i, j]`. With equal counts it is one symbol."""
        return REPLICATES if self.is_equal else self.counts

    @property
    def s(self) -> IndexedBase | Expr:
        """The number of classes in each cell, `s[i, j]`. In an unbalanced family, the number of occupied cells."""
        if "s" in self.__dict__ or self.kind != "unbalanced":
            return self.__dict__.get("s", _CLASSES if self.is_equal else IndexedBase("s"))
        occupied, waiting, limits = self.counts[self.indices[: len(self.factors)]], [*range(len(self.factors))], []
        while waiting:
            # As in derived sums, the first index is the innermost, unless another's range depends on it.
            axis = next(x for x in waiting if not any(x in self.parents[y] and self.is_ragged(y) for y in waiting))
            limits.append((self.indices[axis], 1, self.levels(axis)))
            waiting.remove(axis)
        return Sum(occupied if self.is_equal else Occupied(occupied), *limits)

    @property
    def notes(self) -> tuple[str, ...]:
        return (f"Holds for {self.where}.", *(f"It is assumed that {text}." for text, _ in self.assumptions))

    @property
    def _key(self) -> tuple[object, ...]:
        return self.kind, self.factors, self.letters, self.parents, self.empty, self.is_equal, frozenset(self.fixed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot assign to {name!r}: Family objects are frozen")

    def __reduce__(self) -> tuple[object, ...]:
        return self._of, (Structure(**_fields(self)),)

    def to_dict(self) -> dict[str, object]:
        return {
            "factors": list(self.factors),
            "shape": [self.fixed_sizes.get(size, size) for size in self.shape],
            "empty": list(map(list, self.empty)),
            "conditions": list(self.conditions),
            "notes": list(self.notes),
        }

    def _report(self) -> Report:
        levels = [self.fixed_sizes.get(size, size) for size in map(self.levels, range(len(self.factors)))]
        table = Table(("factor", "levels"), tuple(zip(self.factors, levels, strict=True)))
        return Report(f"Family: {self.description}", (table,), self.notes)


def _fields(structure: Structure) -> dict[str, Any]:
    return {field.name: getattr(structure, field.name) for field in fields(Structure)}


def _crossed(kind: Any, names: tuple[str, ...], letters: tuple[Symbol, ...], pattern: Pattern) -> Structure:
    return Structure(kind, names, letters, (frozenset(),) * len(names), pattern)


def _names(factors: Iterable[str]) -> tuple[str, ...]:
    names = list(factors) if isinstance(factors, Iterable) and not isinstance(factors, str) else [factors]
    if not 1 <= len(names) <= MAX_FACTORS:
        raise InputError(
            f'A family has 1 to {MAX_FACTORS} factors, such as ["A", "B"], not {len(names)}. '
            f"For more, use {A_DESIGN} whose counts are all one symbol."
        )
    return factor_names(names, len(names))


def _position_in(text: str) -> Callable[[str], int]:
    """The factors keep the order in which they were written, which a formula's terms need not have."""

    def position(name: str) -> int:
        found = re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", text)
        return found.start() if found else len(text)

    return position


def _letters(names: Sequence[str]) -> tuple[Symbol, ...]:
    """Factors that are all named by letters keep them."""
    lowered = [name.lower() for name in names]
    usable = len(set(lowered)) == len(lowered) and set(lowered) <= set(_LETTERS)
    return tuple(map(Symbol, lowered if usable else _LETTERS[: len(names)]))


def _checked_sizes(sizes: Sequence[str], factors: int) -> tuple[Symbol, ...]:
    names = [str(size) for size in sizes] if isinstance(sizes, Iterable) and not isinstance(sizes, str) else [sizes]
    if len(names) != factors or len(set(names)) != factors:
        raise InputError(f'`sizes` has a distinct letter for each of the {factors} factors, as in ["r", "a", "b"].')
    for name in names:
        if not isinstance(name, str) or not re.fullmatch("[A-Za-z]", name) or name in _RESERVED:
            raise InputError(
                f"{name!r} cannot stand for a number of levels. Use one letter, other than those that mean something "
                "else in closed forms: n, N, M, G, R, C, T, E, w and y."
            )
    return tuple(map(Symbol, names))
