"""Refuse the arguments that do not fit a design or a family."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from derive.base.errors import InputError, listing
from derive.codegen.padding import needs_counts
from derive.evaluate.arguments import CELL_DATA, Argument, axes_of, length_names, shown_sizes, table_argument
from derive.evaluate.counts import pattern, shape_error, symbolic_cells
from derive.evaluate.values import NEEDS_M, require_agreement
from derive.model.counts import MAX_COUNT
from derive.model.design import Design
from derive.model.family import Family
from derive.model.members import occupied_cells
from derive.symbolic.identity import Evaluator
from numeric.compiled.call_arrays import (
    Array,
    Inputs,
    batch_shape,
    floats,
    in_occupied_cells,
    refuse_first,
    require_shapes,
)

_WHOLE = "the counts are whole numbers"

# Each size is one number, or an array over the batch.
Sizes = dict[sympy.Symbol, Any]


class DesignCheck:
    """The counts are checked a block at a time, while they are in the cache. `names` are those of their symbols."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._counts = table_argument("counts", design)
        self.names = sorted({symbol.name for _, count in symbolic_cells(design) for symbol in count.free_symbols})

    @cached_property
    def _pattern(self) -> Array:
        return pattern(self._design)

    @cached_property
    def _fixed(self) -> tuple[Array, Array, Array]:
        """The cells whose counts are numbers, those numbers, and the cells that are empty."""
        flat = self._pattern.ravel()
        return np.flatnonzero(flat >= 0), flat[flat >= 0], np.flatnonzero(flat == 0)

    def whole(self, inputs: Inputs) -> Inputs:
        """The inputs, with a table of counts in place of any values for its symbols."""
        named = {name: inputs[Argument(name)] for name in self.names if Argument(name) in inputs}
        if named:
            if self._counts in inputs or len(named) < len(self.names):
                raise InputError(f"Give either `counts`, or a value for each of {listing(self.names)}.")
            inputs = {argument: array for argument, array in inputs.items() if argument not in map(Argument, named)}
            inputs[self._counts] = self._table(named)
        require_shapes(self._design, self._design.shape, inputs)
        return inputs

    def _table(self, named: Mapping[str, Array]) -> Array:
        batch = batch_shape({Argument(name): array for name, array in named.items()})
        table = np.tile(self._pattern.astype(float), (*batch, *[1] * self._pattern.ndim))
        value = Evaluator(lambda leaf: leaf.p / leaf.q if leaf.is_Rational else named[leaf.name].astype(float))
        for position, count in symbolic_cells(self._design):
            # A fraction such as n/3 may miss a whole number by its last digit.
            cell: Any = (..., *position)
            table[cell] = np.round(value(count), 6)
        return table

    def block(self, block: Inputs, origin: list[int]) -> Inputs:
        """A block that fits, as floats, with harmless values in its empty cells. It starts at `origin` in the batch."""
        checked = floats({argument: array for argument, array in block.items() if argument != self._counts})
        if self._counts in block:
            checked[self._counts] = self._checked_counts(block[self._counts], origin)
        return checked | in_occupied_cells(checked, self._pattern != 0)

    def _checked_counts(self, given: Array, origin: list[int]) -> Array:
        places, values, empty = self._fixed
        is_float = given.dtype.kind == "f"
        counts = np.rint(given, dtype=float, order="C") if is_float else given.astype(float, order="C")
        tables = counts.reshape(-1, self._pattern.size)
        tests = [tables[:, places] == values, *([counts == given] if is_float else [])]
        tables[:, empty] = 1
        if not (all(test.all() for test in tests) and tables.min() >= 1 and tables.max() <= MAX_COUNT):
            tests += [tables >= 1, tables <= MAX_COUNT]
            fits = np.all([test.reshape(len(tables), -1).all(axis=1) for test in tests], axis=0)
            refuse_first(given, fits.reshape(given.shape[: len(origin)]), self._design, origin, _WHOLE)
        return counts


class FamilyCheck:
    """A program finds and checks the sizes of a table of counts. Without one, they are named or shown by shapes."""

    def __init__(self, family: Family) -> None:
        self._family = family
        self._counts, self._means = table_argument("counts", family), table_argument("means", family)
        self.names = [size.name for size in family.sizes]
        conditions = family.general_conditions
        self._conditions = [(c.free_symbols, sympy.lambdify(list(c.free_symbols), c)) for c in conditions]

    def whole(self, inputs: Inputs) -> Inputs:
        """The inputs, with the sizes that their shapes imply."""
        family, inputs = self._family, dict(inputs)
        named = {size: inputs[Argument(size.name)] for size in family.sizes if Argument(size.name) in inputs}
        shapes = {argument: array.shape[-argument.axes :] for argument, array in inputs.items() if argument.axes}
        for argument, lengths in shapes.items():
            if len(lengths) < argument.axes:
                raise shape_error(argument.name, [family.letters[k] for k in axes_of(family, argument)], lengths)
        if family.kind == "square" and self._means in inputs and self._counts not in inputs:
            inputs[self._counts], shapes[self._counts] = ~np.isnan(inputs[self._means]), shapes[self._means]
        if self._counts in inputs:
            names = length_names(family)
            sizes: Sizes = dict(zip(map(sympy.Symbol, names), shapes[self._counts], strict=True))
            require_shapes(family, [sizes[sympy.Symbol(name)] for name in names], inputs)
            require_agreement(named, sizes)
        else:
            sizes = self._sizes_without_counts(inputs, named, shapes)
        return inputs | {Argument(size.name): np.asarray(value) for size, value in sizes.items()}

    def _sizes_without_counts(self, inputs: Inputs, named: Sizes, shapes: Mapping[Argument, tuple[int, ...]]) -> Sizes:
        """It also clears the empty cells of the means."""
        family = self._family
        sizes: Sizes = shown_sizes(family, shapes)
        shape = shapes.get(self._means) or [sizes.get(letter, letter) for letter in family.letters]
        require_shapes(family, [sizes.get(*pair) for pair in zip(family.letters, shape, strict=True)], inputs)
        if self._means in inputs and family.M.is_Symbol and family.M not in {**named, **family.fixed_sizes}:
            sizes[family.M] = np.isnan(inputs[self._means]).sum(axis=tuple(range(-self._means.axes, 0)))
            if not np.all(sizes[family.M]):
                raise InputError(NEEDS_M)
        batch_shape(inputs)
        require_agreement(named, sizes)
        require_agreement(sizes | named, family.fixed_sizes)
        sizes = {**family.fixed_sizes, **named, **sizes}
        self._require_conditions(sizes)
        if self._means in inputs and not needs_counts(family, self._means):
            inputs |= in_occupied_cells(inputs, self._occupied(sizes, shape))
        return sizes

    def most_empty(self, inputs: Inputs) -> int:
        """The largest M in the batch."""
        if self._counts not in inputs:
            return int(np.max(inputs[Argument("M")], initial=0))
        cells = inputs[self._counts].any(axis=-1) if self._family.has_classes else inputs[self._counts]
        return int(np.max((cells == 0).sum(axis=(-2, -1)), initial=0))

    def block(self, block: Inputs, origin: list[int]) -> Inputs:
        """A block of whole counts as floats. The batch runs fastest in memory, as NumPy is slow along a short axis."""
        checked = {argument: _batch_last(array, len(origin)) for argument, array in block.items()}
        if self._counts in block:
            counts = checked[self._counts]
            is_whole = block[self._counts].dtype.kind != "f" or np.array_equal(np.rint(counts), counts)
            if not (is_whole and counts.size and counts.min() >= 0 and counts.max() <= MAX_COUNT):
                good = (np.rint(counts) == counts) & (counts >= 0) & (counts <= MAX_COUNT)
                fits = good.all(axis=tuple(range(len(origin), counts.ndim)))
                refuse_first(block[self._counts], fits, self._family, origin, _WHOLE)
            if any(argument.name in CELL_DATA for argument in block):
                checked |= in_occupied_cells(checked, counts != 0)
        return checked

    def _occupied(self, sizes: Sizes, shape: Iterable[Any]) -> Array:
        family = self._family
        lengths = dict(zip(family.shape, shape, strict=False))
        distinct, which = np.unique(sizes.get(family.M, 0), return_inverse=True)
        tables = np.zeros((len(distinct), *lengths.values()), bool)
        for table, empty in zip(tables, distinct, strict=True):
            table[...] = occupied_cells(family, lengths | {family.M: int(empty)})
        return tables[0] if len(distinct) == 1 else tables[which.reshape(np.shape(sizes[family.M]))]

    def _hold(self, sizes: Sizes) -> Any:
        held: Any = True
        for symbols, condition in self._conditions:
            if symbols <= sizes.keys():
                held = held & condition(*(np.asarray(sizes[symbol], float) for symbol in symbols))
        return held

    def _require_conditions(self, sizes: Sizes) -> None:
        held = self._hold(sizes)
        for value in sizes.values():
            held = held & np.isfinite(value) & (np.rint(value) == value)
        if not np.all(held):
            at = np.unravel_index(np.argmin(held), np.shape(held))
            found = ", ".join(f"{size} = {np.broadcast_to(v, np.shape(held))[at]}" for size, v in sizes.items())
            raise InputError(
                f"These formulas hold for whole numbers with {self._family.where}, but not for {found}. "
                "For a table outside the family, use a Design."
            )


def _batch_last(array: Array, axes: int) -> Array:
    order = [*range(axes, array.ndim), *range(axes)]
    return array.transpose(order).astype(float, order="C").transpose(np.argsort(order))
