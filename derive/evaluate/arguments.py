"""Which argument gives each symbol its value. `at`, `lambdify` and `export` all take the same ones."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import sympy

from derive.base.errors import InputError, listing, unknown
from derive.base.lookup import by_label, by_term
from derive.evaluate.counts import Position
from derive.model.design import Design
from derive.model.entries import Entries
from derive.model.family import Family
from derive.model.symbols import indexed_symbol


class Argument(NamedTuple):
    """A keyword and, where it takes a mapping, one key of it. The value is a table with this many axes."""

    name: str
    key: str | None = None
    axes: int = 0

    def __str__(self) -> str:
        return self.name if self.key is None else f"{self.name}[{self.key!r}]"


# A symbol is one place of an argument. An IndexedBase is the whole table, and has no position.
Slots = dict[sympy.Expr, tuple[Argument, Position]]

SSW = Argument("ssw")
# Each cell's own sum of squares, as a table.
CELL_SS = "cell_ss"
# The tables with a value for each occupied cell.
CELL_DATA = ("means", CELL_SS)
MAPPINGS = {"sigma2": "component", "ms": "source", "effects": "fixed term"}


def table_argument(name: str, design: Design | Family) -> Argument:
    """`counts`, `means` or `cell_ss`: one axis for each factor."""
    return Argument(name, None, len(design.factors))


def levels_argument(family: Family, axis: int) -> Argument:
    """A nested factor's number of levels in each class of its parents, which is counted from the counts."""
    return Argument(f"levels_{family.letters[axis]}", None, len(family.parents[axis]))


def length_names(family: Family) -> list[str]:
    """What the length of each axis of a table of counts is called. A padded one may exceed its number of levels."""
    return [
        f"most_{'classes' if family.has_classes else letter}" if family.is_padded(axis) else letter.name
        for axis, letter in enumerate(family.letters)
    ]


def slots(formulas: Entries) -> Slots:
    """Every symbol that these formulas may hold, apart from those in a Design's counts."""
    design, symbols = formulas.design, formulas.symbols
    found: Slots = {sympy.Symbol("SSW"): (SSW, ())}
    for name in ("sigma2", "ms"):
        found |= {symbol: (Argument(name, key), ()) for key, symbol in getattr(symbols, name).items()}
    for term, effects in symbols.effects.items():
        found |= dict(_effect_slots(design, term, effects))
    means, squares = table_argument("means", design), table_argument(CELL_SS, design)
    if isinstance(design, Design):
        tables = product((("ybar", means), ("SS", squares)), map(tuple, design.codes.tolist()))
        return found | {indexed_symbol(stem, cell, design.shape): (table, cell) for (stem, table), cell in tables}
    found[design.own_squares] = squares, ()
    found |= {design.mean: (means, ()), design.counts: (table_argument("counts", design), ())}
    for axis in filter(design.is_ragged, range(len(design.factors))):
        found[design.levels(axis).base] = levels_argument(design, axis), ()
    return found | {size: (Argument(size.name), ()) for size in design.sizes}


def _effect_slots(
    design: Design | Family, term: str, effects: Mapping[Any, Any]
) -> Iterator[tuple[sympy.Expr, tuple[Argument, Position]]]:
    axes = term_axes(design, term)
    argument = Argument("effects", term, len(axes))
    for labels, symbol in effects.items():
        if isinstance(symbol, sympy.Indexed):
            yield symbol.base, (argument, ())
        elif isinstance(design, Design):
            yield symbol, (argument, _position(design, axes, labels))


def term_axes(design: Design | Family, term: str) -> list[int]:
    """Where the factors of a term stand in the design. A factor's own name may hold a colon."""
    for axis, factor in enumerate(design.factors):
        if term == factor:
            return [axis]
        if term.startswith(f"{factor}:") and (rest := term_axes(design, term[len(factor) + 1 :])):
            return [axis, *rest]
    return []


def axes_of(design: Design | Family, argument: Argument) -> list[int]:
    """The design's axis for each of a table's own."""
    return list(range(argument.axes)) if argument.key is None else term_axes(design, argument.key)


def shown_sizes(family: Family, shapes: Mapping[Argument, tuple[int, ...]]) -> dict[sympy.Expr, int]:
    """The numbers of levels that tables of these shapes show. Where they disagree, the first is taken."""
    sizes: dict[sympy.Expr, int] = {}
    for argument, shape in shapes.items():
        for axis, size in zip(axes_of(family, argument), shape, strict=False):
            if not family.is_ragged(axis):
                sizes.setdefault(family.letters[axis], size)
    return sizes


def _position(design: Design, axes: list[int], labels: Iterable[object]) -> Position:
    return tuple(design.level_positions[axis][str(label)] for axis, label in zip(axes, labels, strict=True))


def given_arguments(formulas: Entries, keywords: Mapping[str, Any]) -> dict[Argument, Any]:
    """A caller's keywords, with each mapping taken apart and its keys checked."""
    design = formulas.design
    given: dict[Argument, Any] = {}
    for name, value in keywords.items():
        if value is None:
            continue
        if name in ("counts", *CELL_DATA):
            _require_same_order(design, name, value)
        if name == "counts":
            given[table_argument(name, design)] = value.counts if isinstance(value, Design) else value
        elif name in CELL_DATA:
            given[table_argument(name, design)] = _table(design, list(range(len(design.factors))), value)
        elif name in MAPPINGS:
            given |= _taken_apart(formulas, name, value)
        else:
            given[Argument(name)] = value
    return given


def _require_same_order(design: Design | Family, name: str, table: Any) -> None:
    """A table is read by position, so one whose own names show another order would be misread."""
    axes: list[tuple[object, Iterable[object]]]
    if isinstance(table, Design):
        axes = list(zip(table.factors, table.levels, strict=True))
    else:
        axes = [(getattr(axis, "name", None), axis) for axis in getattr(table, "axes", ())]
    orders: list[tuple[str, Iterable[object], Iterable[object]]]
    orders = [("factors", [factor for factor, _ in axes], design.factors)]
    if isinstance(design, Design):
        sides = zip(axes, design.factors, design.levels, strict=False)
        orders += [(f"levels of {factor}", labels, levels) for (_, labels), factor, levels in sides]
    for kind, *lists in orders:
        given, own = (list(map(str, names)) for names in lists)
        if given != own and sorted(given) == sorted(own):
            raise InputError(
                f"The {name} have the {kind} in the order {listing(given)}, and these formulas in the order "
                f"{listing(own)}. Put them in that order."
            )


def _taken_apart(formulas: Entries, name: str, mapping: Any) -> dict[Argument, Any]:
    known = by_term(dict(getattr(formulas.symbols, name)), MAPPINGS[name])
    if not known:
        return {}
    if not hasattr(mapping, "items"):
        raise InputError(f"`{name}` maps each {MAPPINGS[name]} to its value, as in {{{next(iter(known))!r}: …}}.")
    given = {}
    for written, value in mapping.items():
        key = known.resolve(written)
        axes = term_axes(formulas.design, key) if name == "effects" else []
        argument = Argument(name, key, len(axes))
        if argument in given:
            raise InputError(f"`{name}` gives {key} twice. Keep one of them.")
        if axes and term_axes(formulas.design, str(written)) not in ([], axes):
            raise InputError(f"The effects of {key} have their axes in that order. Give them as {key!r}.")
        given[argument] = _table(formulas.design, axes, value) if axes else value
    return given


def _table(design: Design | Family, axes: list[int], value: Any) -> Any:
    """A mapping by label as a table, with NaN wherever it is silent."""
    if not isinstance(value, Mapping):
        return value
    if not isinstance(design, Design):
        raise InputError("A family takes its means and effects as arrays, since their shape gives its size.")
    table = np.full([design.shape[axis] for axis in axes], np.nan, object)
    cells = product(*(design.levels[axis] for axis in axes))
    places = by_label(dict(zip(cells, np.ndindex(table.shape), strict=True)), "cell")
    for cell, entry in value.items():
        table[places[cell]] = entry
    return table


def unknown_keyword(name: str, others: Iterable[object]) -> InputError:
    return unknown("argument", name, dict.fromkeys(["counts", "means", *MAPPINGS, SSW.name, CELL_SS, *others]))


def free_index(key: object) -> sympy.Symbol | None:
    """The symbol in a key such as (1, j), which stands for M entries of a family. None for any other key."""
    return next((part for part in key if isinstance(part, sympy.Symbol)), None) if isinstance(key, tuple) else None


def key_at(key: tuple[Any, ...], place: int) -> tuple[int, ...]:
    """One of the cells that (1, j) stands for."""
    return tuple(place if isinstance(part, sympy.Symbol) else int(part) for part in key)
