"""The symbol table: every name that a claim about one entry may use, under the spellings that printing gives it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

from sympy import Add, Dummy, Expr, Indexed, IndexedBase, Integer, S, Sum, Symbol

from derive.base.errors import InputError, unknown
from derive.claims.arithmetic import Parsed
from derive.claims.spelling import spelled, squashed
from derive.claims.statistics import Statistics
from derive.claims.tables import Tables
from derive.display.mathematics import DOT, text
from derive.evaluate.arguments import term_axes
from derive.model.design import Design
from derive.model.entries import Entries
from derive.model.family import Family
from derive.model.symbols import Symbols, indexed_symbol
from derive.model.terms import RESIDUAL
from derive.model.totals import GRAND_TOTAL, total, total_stem, total_symbol
from derive.symbolic.evaluation import Definitions
from derive.symbolic.nodes import LevelMatrix
from derive.symbolic.walk import nodes

_MEAN_STEMS = ("ybar", "mean")
_GREEK = ("alpha", "beta", "gamma")
_MOST_FACTORS_IN_A_TOTAL = 3

Position = tuple[int, ...]


@dataclass(frozen=True)
class Stem:
    """A name that takes a subscript for each of `axes`. On a Design, `at` gives its value at a position from 0.

    A total is only an abbreviation, so the user may define it anew, as they may not the counts, means and effects.
    """

    base: IndexedBase
    axes: tuple[int, ...]
    at: Callable[[Position], Expr] | None = None
    is_total: bool = False


class Names:
    """The design's own symbols, its sizes and totals, and the parts that printing names.

    A symbol's own name and its printed text always mean that symbol. Looser spellings may fit more than one.
    """

    def __init__(self, design: Design | Family, cell: tuple[Any, ...] | None = None) -> None:
        """`cell` is the empty cell that the entry fills, if it is a missing value."""
        self.design, self.tables = design, Tables(design)
        self.definitions = Definitions()
        self.stems: dict[str, Stem] = {}
        self.by_term: dict[str, Mapping[str, Symbol]] = {}
        self.free_indices = {index.name: Parsed(index, index) for index in cell or () if isinstance(index, Symbol)}
        # The symbols that the formulas are in, which no abbreviation and no index may be called.
        self.reserved: set[str] = set()
        self.matrices: dict[str, LevelMatrix] = {}
        self._exact: dict[str, dict[Expr, Parsed]] = defaultdict(dict)
        self._loose: dict[str, dict[Expr, Parsed]] = defaultdict(dict)
        if isinstance(design, Design):
            self._add_design(design)
        else:
            self._add_family(design)
        self._add_cell_totals(cell)

    @classmethod
    def of(cls, formulas: Entries, statistics: Statistics | None, cell: tuple[Any, ...] | None = None) -> "Names":
        """With the symbols that these formulas hold, and the parts that printing them, or their table, names."""
        names = cls(formulas.design, cell)
        if statistics and not formulas.symbols.sigma2:
            names.add_symbols(Symbols(statistics.sigma2, statistics.ms, getattr(formulas, "effects", {})))
        names.add_symbols(formulas.symbols)
        for name, meaning in formulas.printed_names.items():
            names._add_printed(name, meaning)
        names.add_entries(formulas.named_entries)
        return names

    def add_entries(self, entries: Mapping[str, Expr]) -> None:
        for name, entry in entries.items():
            self._define(Symbol(name), entry)

    def add_symbols(self, symbols: Symbols) -> None:
        """A fixed term's effects are α_A[i] as they are printed, and α_i, β_j and (αβ)_ij as books have them."""
        for term, by_cell in symbols.effects.items():
            effect, axes = next(iter(by_cell.values())), tuple(term_axes(self.design, term))
            if isinstance(effect, Indexed):
                stem = Stem(effect.base, axes)
            else:
                stem = Stem(
                    IndexedBase(_without_position(effect.name)), axes, partial(self._effect, term, axes, by_cell)
                )
            self.stems[spelled(stem.base.name)] = stem
            if max(axes) < len(_GREEK):
                self.stems.setdefault("".join(_GREEK[axis] for axis in axes), replace(stem, is_total=True))
        self._add_terms(symbols.sigma2, symbols.ms)

    def add_held(self, *expressions: Expr) -> None:
        """Whatever else the entry holds, such as SSW or a family's effects."""
        parts = nodes(*expressions)
        bound = {index for part in parts if isinstance(part, Sum) for index in part.variables}
        bound |= {index for part in parts if isinstance(part, Indexed) for index in part.indices}
        for part in parts:
            if isinstance(part, Indexed) and not self.tables.stem(part.base.name):
                self.stems.setdefault(spelled(part.base.name), Stem(part.base, tuple(range(len(part.indices)))))
            elif isinstance(part, Symbol) and part not in bound and not self._has_stem(part):
                self._add_symbol(part)

    def meanings(self, written: str) -> list[Parsed]:
        """What a name with no subscripts could stand for."""
        return list((self._exact.get(written) or self._loose.get(spelled(written), {})).values())

    def lookalikes(self, written: str) -> list[Parsed]:
        """The others that a loose reading of an exact name would fit, as σ²_e fits a factor called e."""
        exact = self._exact.get(written, {})
        return [other for shown, other in self._loose.get(spelled(written), {}).items() if exact and shown not in exact]

    def is_exact(self, written: str) -> bool:
        return written in self._exact

    def stem(self, written: str) -> Stem | None:
        if found := self.stems.get(spelled(written)):
            return found
        alike = [stem for name, stem in self.stems.items() if name.replace("_", "") == squashed(written)]
        return alike[0] if len(alike) == 1 else None

    def listed(self) -> list[str]:
        """For a message: the sizes, the names with subscripts, and then the rest."""
        plain = dict.fromkeys(shown.name for meanings in self._exact.values() for shown in meanings if shown.is_Symbol)
        stems = [f"{name}[{','.join('ijklpqrs'[: len(stem.axes)])}]" for name, stem in self.stems.items()]
        return [*(name for name in plain if len(name) == 1), *stems, *(name for name in plain if len(name) > 1)]

    def _add(self, name: Symbol, value: Expr | None = None) -> None:
        meaning = Parsed(name if value is None else value, name)
        for written in (name.name, text(name)):
            self._exact[written][name] = meaning
            self._alias(written, meaning)

    def _alias(self, written: str, meaning: Parsed) -> None:
        self._loose[spelled(written)][meaning.shown] = meaning

    def _define(self, name: Symbol, meaning: Expr) -> None:
        if spelled(name.name) not in self.reserved:
            self._add(name)
            self.definitions.add(name, meaning)

    def _add_symbol(self, symbol: Symbol) -> None:
        self._add(symbol)
        self.reserved.add(spelled(symbol.name))

    def _add_design(self, design: Design) -> None:
        axes = tuple(range(len(design.factors)))
        for letter, levels in zip("abcdefgh", design.shape, strict=False):
            self._add(Symbol(letter), Integer(levels))
        self._add(Symbol("M"), Integer(math.prod(design.shape) - len(design.codes)))
        self.stems["n"] = Stem(IndexedBase("n"), axes, lambda at: S(design.counts_by_position.get(at, 0)))
        self.stems |= dict.fromkeys(_MEAN_STEMS, Stem(IndexedBase("ybar"), axes, design.mean_symbol))
        for size in range(1, min(len(axes), _MOST_FACTORS_IN_A_TOTAL + 1)):
            for some in combinations(axes, size):
                stem = total_stem(design.factors, some)
                self.stems[spelled(stem)] = Stem(
                    IndexedBase(stem), some, partial(self._total, design, some), is_total=True
                )
        counts = design.cell_counts.tolist()
        if design.is_symbolic:
            for code, count in zip(design.codes.tolist(), counts, strict=True):
                for symbol in S(count).free_symbols:
                    if symbol != count or symbol.name != indexed_symbol("n", code, design.shape).name:
                        self._add_symbol(symbol)
        self._define(Symbol("N"), Add(*counts))
        self._define(Symbol("s"), Integer(len(counts)))
        self._define(GRAND_TOTAL, total(design, (), ()))

    def _total(self, design: Design, axes: tuple[int, ...], position: Position) -> Expr:
        name, meaning = total_symbol(design, axes, position), total(design, axes, position)
        if spelled(name.name) in self.reserved:
            return meaning
        self.definitions.add(name, meaning)
        return name

    def _effect(self, term: str, axes: tuple[int, ...], by_cell: Mapping[Any, Symbol], position: Position) -> Expr:
        assert isinstance(self.design, Design)
        cell = tuple(self.design.levels[axis][at] for axis, at in zip(axes, position, strict=True))
        if cell not in by_cell:
            raise unknown(f"effect of {term} in the cell", cell, by_cell)
        return by_cell[cell]

    def _add_family(self, family: Family) -> None:
        tables, axes = self.tables, self.tables.cells
        if family.kind != "unbalanced":
            self._add(Symbol("M"), family.M)
        for size in family.sizes:
            self._add_symbol(size)
        self.stems |= dict.fromkeys(_MEAN_STEMS, Stem(family.mean, axes))
        everything = [DOT] * len(axes)
        if family.kind == "square":
            self._define(Symbol("N"), family.letters[0] ** 2 - family.M)
        elif family.is_equal and family.kind != "unbalanced":
            occupied = math.prod(family.shape[: len(family.crossed)]) - family.M
            self._define(Symbol("N"), family.n * occupied * math.prod(family.shape[len(family.crossed) :]))
        else:
            self._define(Symbol("N"), tables.value("n", everything)[0])
        if not family.is_equal:
            self.stems["n"] = Stem(family.n, axes)
        if Symbol("s") not in family.letters and family.kind != "square":
            is_known = family.kind != "unbalanced"
            self._define(
                Symbol("s"), math.prod(family.shape) - family.M if is_known else tables.value("w", everything)[0]
            )
        if any(map(family.is_ragged, axes)):
            return
        self._define(GRAND_TOTAL, tables.total_of_means(everything))
        for size in range(1, min(len(axes), _MOST_FACTORS_IN_A_TOTAL + 1)):
            for some in combinations(axes, size):
                base, at = IndexedBase(total_stem(family.factors, some)), {axis: Dummy("k") for axis in some}
                self.stems[spelled(base.name)] = Stem(base, some, is_total=True)
                self.definitions.add(base[tuple(at.values())], tables.total_of_means([at.get(x, DOT) for x in axes]))

    def _add_cell_totals(self, cell: tuple[Any, ...] | None) -> None:
        """Without a subscript, R and C are the totals of the empty cell's own row and column."""
        if cell is None or len(cell) != len(self.design.factors):
            return
        at = [place + 1 for place in self.design.position(cell)] if isinstance(self.design, Design) else cell
        for name, stem in self.stems.items():
            if stem.is_total and name not in self.reserved and name[0].isupper():
                self._alias(name, self.subscripted(stem, [Parsed(S(at[axis]), S(at[axis])) for axis in stem.axes]))

    def _add_printed(self, name: Expr, meaning: Expr) -> None:
        if isinstance(meaning, LevelMatrix):
            self.matrices[spelled(name.name)] = meaning
        elif isinstance(name, Indexed):
            stem = Stem(name.base, tuple(range(len(name.indices))), is_total=True)
            self.stems.setdefault(spelled(name.base.name), stem)
            self.definitions.add(name, meaning)
        elif isinstance(name, Symbol):
            # Where cells pool their classes, a Design's printed totals are not the sums that ours would be.
            if isinstance(self.design, Design) or name != GRAND_TOTAL:
                self.definitions.plain[name] = meaning
            if not self._has_stem(name):
                self._add(name)

    def _add_terms(self, sigma2: Mapping[str, Symbol], ms: Mapping[str, Symbol]) -> None:
        self.by_term = {stem: found for stem, found in (("sigma2", sigma2), ("MS", ms), ("ms", ms)) if found}
        for stem, by_term in self.by_term.items():
            for term, symbol in by_term.items():
                self._add_symbol(symbol)
                powers = {"sigma2": 1, "sigma4": 2, "sigma": S.Half} if stem == "sigma2" else {stem: 1}
                tags = {symbol.name.partition("_")[2], *([term, "E"] if term == RESIDUAL else [term])}
                for prefix, power in powers.items():
                    for tag in tags:
                        for written in (f"{prefix}_{tag}", f"{prefix}_{squashed(tag)}", prefix + squashed(tag)):
                            self._alias(written, Parsed(symbol**power, symbol**power))
                    # The symbol's own subscript means its term in σ⁴_A and σ_A, as it does in σ²_A.
                    for spelling in {"sigma4": ("sigma4", "σ⁴"), "sigma": ("sigma", "σ")}.get(prefix, ()):
                        written = f"{spelling}_{text(symbol).partition('_')[2]}"
                        self._exact[written][symbol**power] = Parsed(symbol**power, symbol**power)

    def _has_stem(self, symbol: Symbol) -> bool:
        """Whether the name is read as a stem and its subscripts, as n12 is."""
        stem = self.stems.get(spelled(_without_position(symbol.name)))
        return stem is not None and stem.at is not None and symbol.name[-1].isdigit()

    def level(self, stem: Stem, place: int, word: str) -> Expr | None:
        """The position, from 1, of the level with this label. Where no label is a number, numbers count positions."""
        if not stem.at or not isinstance(self.design, Design):
            return None
        axis = stem.axes[place]
        positions = self.design.level_positions[axis]
        label = word[1:-1] if word[:1] in "'\"`" and word[:1] == word[-1:] else word
        if label in positions:
            return Integer(positions[label] + 1)
        by_number = {_number(other): position for other, position in positions.items() if _number(other) is not None}
        if _number(label) in by_number:
            return Integer(by_number[_number(label)] + 1)
        if label != word or (by_number and _number(label) is not None):
            raise unknown(f"level of {self.design.factors[axis]} called", label, positions)
        return None

    def fits(self, stem: Stem, subscripts: Sequence[Expr]) -> bool:
        """False where a whole number is past the last level of its factor."""
        pairs = zip(stem.axes, subscripts, strict=True)
        return not stem.at or not any(at.is_Integer and at > self.design.shape[axis] for axis, at in pairs)

    def require_levels(self, subscripts: Iterable[Expr]) -> None:
        for subscript in subscripts:
            if subscript.is_number and not (subscript.is_Integer and subscript >= 1):
                raise InputError(f"A subscript is a whole number from 1, but this one is {subscript}.")

    def subscripted(self, stem: Stem, subscripts: Sequence[Parsed]) -> Parsed:
        """On a Design, a subscript counts levels from 1, and whole numbers give the value itself."""
        values, shown = zip(*subscripts, strict=True)
        name = stem.base.name
        self.require_levels(values)
        if not stem.at or not all(subscript.is_Integer for subscript in values):
            return Parsed(stem.base[values], stem.base[shown])
        for axis, subscript in zip(stem.axes, values, strict=True):
            if subscript > self.design.shape[axis]:
                raise InputError(
                    f"{self.design.factors[axis]} has {self.design.shape[axis]} levels, so {name} cannot have "
                    f"the subscript {subscript}. Check the subscripts, and the ranges of the sums."
                )
        position = tuple(int(subscript) - 1 for subscript in values)
        value = stem.at(position)
        is_named = value.is_Symbol and name != "n"
        return Parsed(value, value if is_named else indexed_symbol(name, position, self.design.shape))


def _without_position(name: str) -> str:
    """`n` for n12 and n_1_12, and `alpha_x1` for alpha_x1_2."""
    words = name.split("_")
    while len(words) > 1 and words[-1].isdecimal():
        words.pop()
    return "_".join(words) if len(words) <= name.count("_") else name.rstrip("0123456789")


def _number(label: str) -> float | None:
    with suppress(ValueError):
        return float(label) if label[-1:].isdigit() else None
    return None
