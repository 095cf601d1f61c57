"""The names that a claim about one entry may use."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import sympy
from sympy import Add, Expr, Indexed, IndexedBase, Integer, S, Sum, Symbol, Trace

from derive.base.errors import InputError, unknown
from derive.claims.spelling import spelled
from derive.claims.walk import Definitions, nodes
from derive.evaluate.arguments import term_axes
from derive.model.design import Design
from derive.model.entries import Entries
from derive.model.terms import RESIDUAL
from derive.model.totals import GRAND_TOTAL, total, total_stem, total_symbol

# A cell's mean, taken as 0 where the cell is empty: what a family's totals add up.
OCCUPIED_MEAN = IndexedBase("occupied_ybar")
_MEAN_STEMS = ("ybar", "mean")
_MOST_FACTORS_IN_A_TOTAL = 3


@dataclass(frozen=True)
class _Stem:
    """A name that takes a subscript for each of `axes`. On a Design, `at` gives its value at a position from 0."""

    base: IndexedBase
    axes: tuple[int, ...]
    at: Callable[[tuple[int, ...]], Expr] | None = None


class Names:
    """The design's own symbols, its sizes and totals, and the parts that printing names."""

    def __init__(self, design: Any, cell: tuple[Any, ...] | None = None) -> None:
        """`cell` is the empty cell that the entry fills, if it is a missing value."""
        self.design = design
        self.definitions = Definitions()
        self.stems: dict[str, _Stem] = {}
        self.values: dict[str, Expr] = {}
        self.by_term: dict[str, Mapping[str, Symbol]] = {}
        self.free_indices = {index.name: index for index in cell or () if isinstance(index, Symbol)}
        self.reserved: set[str] = set()
        self.traces: set[Expr] = set()
        if isinstance(design, Design):
            self._add_design(design)
        else:
            self._add_family(design)
        self._add_own_totals(cell)

    def add_formulas(self, formulas: Entries, entry: Expr) -> None:
        """The symbols that these formulas hold, and the parts that printing them names."""
        symbols = formulas.symbols
        for term, by_cell in symbols.effects.items() if isinstance(self.design, Design) else ():
            stem = next(iter(by_cell.values())).name.rstrip("0123456789_")
            axes = tuple(term_axes(self.design, term))
            self.stems[spelled(stem)] = _Stem(IndexedBase(stem), axes, partial(self._effect, axes, by_cell))
        for name, meaning in formulas.abbreviated.definitions.items():
            self._add_printed(name, meaning)
        self._add_terms(symbols.sigma2, symbols.ms)
        for name, coefficient in formulas.named_entries.items():
            self._define(Symbol(name), coefficient)
        self.add_held(entry, *(effect for term in symbols.effects.values() for effect in term.values()))

    def _define(self, name: Symbol, meaning: Expr) -> None:
        if spelled(name.name) not in self.reserved:
            self.values[spelled(name.name)] = name
            self.definitions.add(name, meaning)

    def _add_symbol(self, symbol: Symbol) -> None:
        self.values[spelled(symbol.name)] = self.values[symbol.name] = symbol
        self.reserved.add(spelled(symbol.name))

    def _add_design(self, design: Design) -> None:
        axes = tuple(range(len(design.factors)))
        self.values |= dict(zip("abcdefgh", map(Integer, design.shape), strict=False))
        self.values["M"] = Integer(math.prod(design.shape) - len(design.codes))
        self.stems["n"] = _Stem(IndexedBase("n"), axes, lambda at: S(design._counts_by_position.get(at, 0)))
        self.stems |= dict.fromkeys(_MEAN_STEMS, _Stem(IndexedBase("ybar"), axes, design._mean_symbol))
        for size in range(1, min(len(axes), _MOST_FACTORS_IN_A_TOTAL + 1)):
            for some in combinations(axes, size):
                stem = total_stem(design.factors, some)
                self.stems[spelled(stem)] = _Stem(IndexedBase(stem), some, partial(self._total, some))
        counts = design.cell_counts.tolist()
        if design.is_symbolic:
            for code, count in zip(design.codes.tolist(), counts, strict=True):
                standard = "n" + design._mean_symbol(tuple(code)).name.removeprefix("ybar")
                for symbol in S(count).free_symbols:
                    if symbol != count or symbol.name != standard:
                        self._add_symbol(symbol)
        self._define(Symbol("N"), Add(*counts))
        self._define(GRAND_TOTAL, total(design, (), ()))

    def _total(self, axes: tuple[int, ...], position: tuple[int, ...]) -> Expr:
        name, meaning = total_symbol(self.design, axes, position), total(self.design, axes, position)
        if spelled(name.name) in self.reserved:
            return meaning
        self.definitions.add(name, meaning)
        return name

    def _effect(self, axes: tuple[int, ...], by_cell: Mapping[Any, Symbol], position: tuple[int, ...]) -> Expr:
        return by_cell[tuple(self.design.levels[axis][at] for axis, at in zip(axes, position, strict=True))]

    def _add_family(self, family: Any) -> None:
        self.values["M"] = family.M
        for size in family._sizes:
            self._add_symbol(size)
        axes = tuple(range(len(family.factors)))
        crossed = axes[:2] if family._has_classes else axes
        indices = sympy.symbols(f"k_1:{len(axes) + 1}")
        ranges = [(indices[axis], 1, family.shape[axis]) for axis in reversed(crossed)]
        self.stems |= dict.fromkeys(_MEAN_STEMS, _Stem(family.mean, axes))
        if family._equal:
            self._define(Symbol("N"), family.n * (math.prod(family.shape) - family.M * math.prod(family.shape[2:])))
        else:
            self.stems["n"] = _Stem(family.n, axes)
            classes = [(indices[2], 1, family.s[indices[:2]])] if family._has_classes else []
            self._define(Symbol("N"), Sum(family.n[indices], *classes, *ranges))
        if family._has_classes and not family._equal:
            self.stems["s"] = _Stem(family.s, crossed)
        if len(axes) == 2:
            mean = OCCUPIED_MEAN[indices] if family.empty else family.mean[indices]
            self._define(GRAND_TOTAL, Sum(mean, *ranges))
            for axis, other in zip(axes, ranges, strict=True):
                base = IndexedBase(total_stem(family.factors, (axis,)))
                self.stems[base.name] = _Stem(base, (axis,))
                self.definitions.add(base[indices[axis]], Sum(mean, other))

    def _add_own_totals(self, cell: tuple[Any, ...] | None) -> None:
        """Without a subscript, R and C are the totals of the empty cell's own row and column."""
        if cell is None or len(cell) != len(self.design.factors):
            return
        at = [place + 1 for place in self.design.position(cell)] if isinstance(self.design, Design) else cell
        for name, stem in self.stems.items():
            if name[0] in "RCT" and name not in self.reserved:
                self.values[name] = self.subscripted(name, [S(at[axis]) for axis in stem.axes])

    def _add_printed(self, name: Expr, meaning: Expr) -> None:
        if isinstance(name, Indexed):
            self.stems.setdefault(spelled(name.base.name), _Stem(name.base, tuple(range(len(name.indices)))))
            self.definitions.add(name, meaning)
        elif isinstance(name, Symbol):
            # Where cells pool their classes, a Design's printed totals are not the sums that ours would be.
            if isinstance(self.design, Design) or name != GRAND_TOTAL:
                self.definitions.plain[name] = meaning
            if not self._has_stem(name):
                self.values[spelled(name.name)] = name
                self.values.setdefault(name.name.replace("_", ""), name)

    def _add_terms(self, sigma2: Mapping[str, Symbol], ms: Mapping[str, Symbol]) -> None:
        self.by_term = {stem: own for stem, own in (("sigma2", sigma2), ("MS", ms), ("ms", ms)) if own}
        for stem, by_term in self.by_term.items():
            for term, symbol in by_term.items():
                self._add_symbol(symbol)
                for tag in (symbol.name.partition("_")[2], term, *("E" if term == RESIDUAL else "")):
                    self.values.setdefault(spelled(f"{stem}_{tag}"), symbol)
                    if stem == "sigma2":
                        self.values.setdefault(spelled(f"sigma4_{tag}"), symbol**2)
                        self.values.setdefault(spelled(f"sigma_{tag}"), symbol**S.Half)

    def add_held(self, *expressions: Expr) -> None:
        """Whatever else the entry holds, such as SSW or a family's effects."""
        parts = list(nodes(*expressions))
        self.traces.update(part for part in parts if isinstance(part, Trace))
        bound = {index for part in parts if isinstance(part, Sum) for index in part.variables}
        bound |= {index for part in parts if isinstance(part, Indexed) for index in part.indices}
        for part in parts:
            if isinstance(part, Indexed):
                self.stems.setdefault(spelled(part.base.name), _Stem(part.base, tuple(range(len(part.indices)))))
            elif isinstance(part, Symbol) and part not in bound and not self._has_stem(part):
                self._add_symbol(part)

    def _has_stem(self, symbol: Symbol) -> bool:
        """Whether the name is read as a stem and its subscripts, as n12 is."""
        stem = spelled(symbol.name).rstrip("0123456789_")
        return stem != spelled(symbol.name) and stem in self.stems and self.stems[stem].at is not None

    def level(self, stem: str, place: int, word: str) -> Expr | None:
        """The position, from 1, of the level with this label. Where no label is a number, numbers count positions."""
        if stem not in self.stems or not self.stems[stem].at:
            return None
        axis = self.stems[stem].axes[place]
        positions, label = self.design.level_positions[axis], word.strip("'\"`")
        if label in positions:
            return Integer(positions[label] + 1)
        if label != word or (label.isdecimal() and any(map(str.isdecimal, positions))):
            raise unknown(f"level of {self.design.factors[axis]} called", label, positions)
        return None

    def subscripted(self, name: str, subscripts: Sequence[Expr]) -> Expr:
        """On a Design, a subscript counts levels from 1, and whole numbers give the value itself."""
        stem = self.stems[name]
        for subscript in subscripts:
            if subscript.is_number and not (subscript.is_Integer and subscript >= 1):
                raise InputError(f"A subscript is a whole number from 1, but this one is {subscript}.")
        if not stem.at or not all(subscript.is_Integer for subscript in subscripts):
            return stem.base[tuple(subscripts)]
        for axis, subscript in zip(stem.axes, subscripts, strict=True):
            if subscript > self.design.shape[axis]:
                raise InputError(
                    f"{self.design.factors[axis]} has {self.design.shape[axis]} levels, so {name} cannot have "
                    f"the subscript {subscript}. Check the subscripts, and the ranges of the sums."
                )
        return stem.at(tuple(int(subscript) - 1 for subscript in subscripts))
