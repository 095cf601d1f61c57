"""The exact value of each symbol that a caller has given, and the design that is left."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr

from derive.base.errors import InputError, cell_text, listing
from derive.base.remedies import A_DESIGN
from derive.evaluate.arguments import (
    CELL_SS,
    MAPPINGS,
    Argument,
    axes_of,
    given_arguments,
    levels_argument,
    shown_sizes,
    slots,
    table_argument,
    unknown_keyword,
)
from derive.evaluate.counts import Position, count_values, shape_error, symbolic_cells
from derive.evaluate.substitution import Substitution
from derive.model.counts import count_array, padded
from derive.model.design import Design
from derive.model.entries import Entries
from derive.model.family import Family
from derive.model.members import Unpadded, nested_levels, observed, sizes_of
from derive.model.symbols import indexed_symbol

Array = NDArray[np.generic]

NEEDS_M = "The means alone do not say how many cells are empty. Give `M=`, or the counts, or NaN in the empty cells."


class Values:
    """`symbols` holds the counts and sizes that are known, and `design` is the design with those put in."""

    def __init__(self, formulas: Entries, keywords: Mapping[str, object]) -> None:
        source = self._source = formulas.design
        given = given_arguments(formulas, keywords)
        self._slots = slots(formulas)
        self._given = dict(given)
        self._classes: dict[Argument, NDArray[np.bool_]] = {}
        self._unused = {argument.name for argument in given if not argument.axes and argument.key is None} - {"ssw"}
        counts = self._given.pop(table_argument("counts", source), None)
        is_padded = isinstance(source, Family) and any(source.parents)
        self._tables = {
            argument: _objects(argument, padded(value, np.nan) if is_padded else value)
            for argument, value in self._given.items()
            if argument.axes
        }
        table = None if counts is None else count_array(padded(counts, 0) if is_padded else counts)
        self.symbols: dict[Expr, Expr]
        self.design: Any
        if isinstance(source, Design):
            self._bind_design(source, table)
        else:
            self._bind_family(source, table)
        self.substitute = Substitution(self.symbol, self.cell, unroll=bool(self._tables)).expression
        for text, gap in source.assumptions if isinstance(source, Family) and table is not None else ():
            if self.substitute(gap) != 0:
                raise unmet(text)

    def _require_shapes(self, shape: Sequence[Expr | int]) -> None:
        for argument, value in self._tables.items():
            require_shape(argument, [shape[axis] for axis in axes_of(self._source, argument)], value.shape)

    def require_all_used(self) -> None:
        """Refuse a keyword that no symbol has asked for."""
        if self._unused:
            sizes = () if isinstance(self._source, Design) else map(str, self._source.sizes)
            raise unknown_keyword(min(self._unused), sizes)

    def _named(self, symbols: Iterable[Expr]) -> dict[Expr, Expr]:
        named = {symbol: Argument(symbol.name) for symbol in symbols if Argument(symbol.name) in self._given}
        self._unused -= {argument.name for argument in named.values()}
        return {symbol: exact(self._given[argument], str(argument)) for symbol, argument in named.items()}

    def _bind_design(self, design: Design, table: Array | None) -> None:
        cells = list(symbolic_cells(design))
        named = self._named({symbol for _, count in cells for symbol in count.free_symbols})
        if table is not None:
            self.symbols = count_values(design, table)
            require_agreement(named, self.symbols)
        elif named:
            self.symbols, table = named, design.counts
            for position, count in cells:
                table[position] = count.xreplace(named)
                if table[position] == 0:
                    raise InputError(
                        f"That would empty cell {cell_text(design.cell_at(position))}, which these formulas take "
                        "to be occupied. Derive them again for the design with that cell empty."
                    )
        else:
            self.symbols = {}
        self.design = design if table is None else design.with_counts(table)
        self._require_shapes(design.shape)

    def _bind_family(self, family: Family, table: Array | None) -> None:
        named = self._named(family.sizes)
        means = self._tables.get(table_argument("means", family))
        if table is None and means is not None and family.kind == "square":
            table = np.vectorize(lambda mean: int(not _is_blank(mean)))(means)
        if table is not None:
            if table.ndim > len(family.factors):
                raise InputError(
                    f"`at` takes one table, with a dimension for each of {listing(family.factors)}, but the counts "
                    f"have {table.ndim}. For a batch of tables, use lambdify."
                )
            sizes = sizes_of(family, table)
            require_agreement(named, sizes)
            self._require_shapes(table.shape)
            unpadded = Unpadded(family, table)
            self._tables = {key: unpadded.alike(each, axes_of(family, key)) for key, each in self._tables.items()}
            table = unpadded.counts
            is_nested = family.is_hierarchy and family.kind == "unbalanced"
            self.design = Design.nested(table, family.factors) if is_nested else Design(table, family.factors)
            self._tables[table_argument("counts", family)] = np.where(table != 0, 1, 0) if family.is_equal else table
            for axis in filter(family.is_ragged, range(table.ndim)):
                self._tables[levels_argument(family, axis)] = nested_levels(family, table, axis)
        else:
            sizes = self._sizes_of_tables(family, named)
            require_agreement(named, sizes)
            require_agreement(named | sizes, family.fixed_sizes)
            sizes |= named
            free = {size.name: value for size, value in sizes.items() if size not in family.fixed_sizes}
            self.design = family.fix(**free) if free else family
            self._require_shapes([self.design.fixed_sizes.get(letter, letter) for letter in family.letters])
        self.symbols = {size: sympy.S(value) for size, value in {**family.fixed_sizes, **sizes}.items()}

    def _sizes_of_tables(self, family: Family, named: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
        sizes = shown_sizes(family, {argument: table.shape for argument, table in self._tables.items()})
        means = self._tables.get(table_argument("means", family))
        if means is not None and family.M.is_Symbol and family.M not in {**named, **family.fixed_sizes}:
            sizes[family.M] = sum(map(_is_blank, means.flat))
            if not sizes[family.M]:
                raise InputError(NEEDS_M)
        return sizes

    def symbol(self, symbol: Expr) -> Expr | None:
        """A symbol's value, or None where it was not given."""
        if symbol in self.symbols:
            return self.symbols[symbol]
        argument, position = self._slots.get(symbol, (Argument(symbol.name), ()))
        if argument.axes:
            return self._entry(argument, position)
        if argument not in self._given or (argument.name in MAPPINGS and argument.key is None):
            return None
        self._unused.discard(argument.name)
        return exact(self._given[argument], str(argument))

    def cell(self, base: Expr, indices: list[int]) -> Expr | None:
        """The value at these indices, from 1, or None where that table was not given."""
        argument, _ = self._slots.get(base, (Argument(""), ()))
        position = tuple(index - 1 for index in indices)
        if argument.name in ("means", "effects", CELL_SS) and isinstance(self.design, Design):
            # A sum over all classes gives an empty one no weight, so whatever stands for it is ignored.
            if not _within(argument, self._observed(argument), position):
                return sympy.S.Zero
            if argument.name != "effects" and argument not in self._tables:
                return indexed_symbol(base.name, position, self.design.shape)
        return self._entry(argument, position)

    def _observed(self, argument: Argument) -> NDArray[np.bool_]:
        """Which entries of a table of means or effects belong to classes with data."""
        if argument not in self._classes:
            axes = axes_of(self._source, argument)
            found = observed(self._tables[table_argument("counts", self._source)], axes)
            self._classes[argument] = np.einsum(found, list(range(found.ndim)), axes)
        return self._classes[argument]

    def _entry(self, argument: Argument, position: Position) -> Expr | None:
        if argument not in self._tables:
            return None
        place = f"{argument} at {cell_text(index + 1 for index in position)}"
        value = exact(_within(argument, self._tables[argument], position), place)
        if value is sympy.nan:
            raise missing_entry(place)
        return value


def _within(argument: Argument, table: Array, position: Position) -> object:
    if len(position) != table.ndim or not all(
        0 <= at < length for at, length in zip(position, table.shape, strict=True)
    ):
        cell, shape = cell_text(index + 1 for index in position), " × ".join(map(str, table.shape))
        raise InputError(f"These formulas use {argument} at {cell}, which is outside a table of {shape}.")
    return table[position]


def _is_blank(mean: object) -> bool:
    return mean is None or mean != mean or mean is sympy.nan


def _objects(argument: Argument, value: object) -> Array:
    try:
        return np.array(value, object)
    except ValueError:
        raise InputError(f"The {argument} are ragged. Give every row the same length.") from None


def exact(value: object, place: str) -> Expr:
    """A number as the fraction that its decimal text stands for: 0.1 is 1/10. An expression stays as it is."""
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, sympy.Expr) and not value.is_Float:
        return value
    if isinstance(value, numbers.Rational):
        return sympy.Rational(int(value.numerator), int(value.denominator))
    if not isinstance(value, numbers.Real | Decimal | sympy.Float):
        raise InputError(
            f"{place} is {value!r:.60}, but `at` takes one number or SymPy expression for it. For arrays, use lambdify."
        )
    if not np.isfinite(float(value)):
        return sympy.nan
    return sympy.Rational(*Fraction(str(value)).as_integer_ratio())


def unmet(assumption: str) -> InputError:
    return InputError(f"These formulas assume that {assumption}, which is not so here. For this table, use {A_DESIGN}.")


def missing_entry(place: str) -> InputError:
    return InputError(f"{place} is not a finite number, but these formulas need it. Only empty cells are ignored.")


def require_shape(argument: Argument, shape: list[Expr | int | str], given: tuple[int, ...]) -> None:
    """Refuse a table of another shape. A size that is still a symbol matches any."""
    if len(given) != len(shape) or any(
        isinstance(size, numbers.Integral) and size != found for size, found in zip(shape, given, strict=True)
    ):
        raise shape_error(argument.name if argument.key is None else f"effects of {argument.key}", shape, given)


def require_agreement(named: Mapping[Expr, Expr], found: Mapping[Expr, Expr]) -> None:
    for symbol, value in named.items():
        if symbol in found and np.any(found[symbol] != value):
            raise InputError(f"{symbol} is given as {value}, but here it is {found[symbol]}. Leave out `{symbol}=`.")
