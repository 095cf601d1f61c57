"""Refuse the arguments that do not fit a design or a family."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy

from derive.base.errors import InputError, listing
from derive.codegen.program import TIE_TOLERANCE, compile_ties
from derive.evaluate.arguments import Argument, axes_of, classes_argument, shown_sizes, table_argument
from derive.evaluate.counts import count_values, pattern, shape_error, symbolic_cells
from derive.evaluate.values import NEEDS_M, require_agreement
from derive.model.counts import MAX_COUNT
from derive.model.design import Design
from derive.model.members import occupied_cells, sizes_of
from derive.symbolic.identity import Evaluator
from numeric.compiled.call_arrays import (
    Array,
    Inputs,
    batch_shape,
    floats,
    occupied_means,
    refuse_first,
    require_shapes,
)
from numeric.compiled.kernel import Kernel

# Each size is one number, or an array over the batch.
Sizes = dict[sympy.Symbol, Any]


class DesignCheck:
    """The counts are checked a block at a time, while they are in the cache. `names` are those of their symbols."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._counts, self._means = table_argument("counts", design), table_argument("means", design)
        self.names = sorted({symbol.name for _, count in symbolic_cells(design) for symbol in count.free_symbols})

    @cached_property
    def _pattern(self) -> Array:
        return pattern(self._design)

    @cached_property
    def _fixed(self) -> tuple[Array, Array, Array]:
        """The cells whose counts are numbers, those numbers, and the cells that are empty."""
        flat = self._pattern.ravel()
        return np.flatnonzero(flat >= 0), flat[flat >= 0], np.flatnonzero(flat == 0)

    @cached_property
    def _ties(self) -> Kernel:
        return Kernel(compile_ties(self._design), self._design)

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
        if self._means in block:
            checked[self._means] = occupied_means(self._means, checked[self._means], self._pattern != 0)
        return checked

    def _checked_counts(self, given: Array, origin: list[int]) -> Array:
        places, values, empty = self._fixed
        is_float = given.dtype.kind == "f"
        counts = np.rint(given, dtype=float, order="C") if is_float else given.astype(float, order="C")
        tables = counts.reshape(-1, self._pattern.size)
        tests = [tables[:, places] == values, *([counts == given] if is_float else [])]
        tables[:, empty] = 1
        tests += [abs(tie) < TIE_TOLERANCE for tie in self._ties({self._counts: counts}, len(origin)).values()]
        if not (all(test.all() for test in tests) and tables.min() >= 1 and tables.max() <= MAX_COUNT):
            tests += [tables >= 1, tables <= MAX_COUNT]
            fits = np.all([test.reshape(len(tables), -1).all(axis=1) for test in tests], axis=0)
            refuse_first(given, fits.reshape(given.shape[: len(origin)]), partial(count_values, self._design), origin)
        return counts


class FamilyCheck:
    """The sizes come from the tables' shape, and M and n may differ from one table of the batch to the next."""

    def __init__(self, family: Any) -> None:
        self._family = family
        self._counts, self._means = table_argument("counts", family), table_argument("means", family)
        self.names = [size.name for size in family.sizes]
        conditions = family.general_conditions
        self._conditions = [(c.free_symbols, sympy.lambdify(list(c.free_symbols), c)) for c in conditions]

    def whole(self, inputs: Inputs) -> Inputs:
        """The inputs, with the sizes that they imply."""
        family, inputs = self._family, dict(inputs)
        named = {size: inputs[Argument(size.name)] for size in family.sizes if Argument(size.name) in inputs}
        shapes = {argument: array.shape[-argument.axes :] for argument, array in inputs.items() if argument.axes}
        for argument, lengths in shapes.items():
            if len(lengths) < argument.axes:
                raise shape_error(argument.name, [[*family.shape, "s"][k] for k in axes_of(family, argument)], lengths)
        sizes: Sizes = shown_sizes(family, shapes)
        shape = shapes.get(self._counts) or shapes.get(self._means) or [*(sizes.get(s, s) for s in family.shape), "s"]
        require_shapes(family, shape, inputs)
        if self._counts in inputs:
            sizes |= self._sizes_of_counts(inputs[self._counts], sizes)
            if family.has_classes:
                inputs[classes_argument()] = np.count_nonzero(inputs[self._counts], axis=-1)
        elif self._means in inputs and family.M.is_Symbol and family.M not in {**named, **family.fixed_sizes}:
            sizes[family.M] = np.isnan(inputs[self._means]).sum(axis=self._table_axes)
            if not np.all(sizes[family.M]):
                raise InputError(NEEDS_M)
        batch_shape(inputs)
        require_agreement(named, sizes)
        require_agreement(sizes | named, family.fixed_sizes)
        sizes = {**family.fixed_sizes, **named, **sizes}
        self._require_conditions(sizes)
        if self._means in inputs:
            occupied = inputs[self._counts] != 0 if self._counts in inputs else self._occupied(sizes, shape)
            inputs[self._means] = occupied_means(self._means, inputs[self._means], occupied)
        return inputs | {Argument(size.name): np.asarray(value) for size, value in sizes.items()}

    def block(self, block: Inputs, origin: list[int]) -> Inputs:
        """A block as floats: nothing is left to check."""
        return floats(block)

    @property
    def _table_axes(self) -> tuple[int, ...]:
        return tuple(range(-self._counts.axes, 0))

    def _sizes_of_counts(self, counts: Array, sizes: Sizes) -> Sizes:
        family, axes, found = self._family, self._table_axes, {}
        filled = counts != 0
        good = (counts >= 0) & (counts <= MAX_COUNT)
        if counts.dtype.kind == "f":
            good &= np.rint(counts) == counts
        if family.M.is_Symbol:
            found[family.M] = (~(filled[..., 0] if family.has_classes else filled)).sum(axis=(-2, -1))
        if family.is_equal:
            found[family.n] = counts.max(axis=axes, initial=0)
            good &= ~filled | (counts == np.expand_dims(found[family.n], axes))
        fits = good.all(axis=axes) & self._hold(sizes | found)
        for size, value in family.fixed_sizes.items():
            fits = fits & ((sizes | found)[size] == value)
        if np.all(fits) and counts.size:
            occupied = self._occupied(sizes | found, counts.shape[-len(axes) :])
            if len(family.shape) < len(axes):
                # A cell's classes come first and its zeros last, and an occupied cell has a class.
                good = (filled[..., :1] == occupied) & (filled == np.minimum.accumulate(filled, axis=-1))
            else:
                good = filled == occupied
            fits = good.all(axis=axes)
        if not np.all(fits):
            refuse_first(counts, fits, partial(sizes_of, family))
        return found

    def _occupied(self, sizes: Sizes, shape: Iterable[Any]) -> Array:
        """True in the occupied cells, with an axis of length one for classes that differ in number."""
        family = self._family
        lengths = dict(zip(family.shape, shape, strict=False))
        distinct, which = np.unique(sizes.get(family.M, 0), return_inverse=True)
        tables = np.zeros((len(distinct), *lengths.values()), bool)
        for table, empty in zip(tables, distinct, strict=True):
            table[...] = occupied_cells(family, lengths | {family.M: int(empty)})
        occupied = tables[0] if len(distinct) == 1 else tables[which.reshape(np.shape(sizes[family.M]))]
        return occupied[..., None] if len(family.shape) < len(family.factors) else occupied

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
