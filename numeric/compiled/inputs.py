"""A compiled function's arguments as arrays, checked against its design or family."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import sympy
from numpy.typing import NDArray

from derive.counts import MAX_COUNT, count_array
from derive.design import Design
from derive.errors import InputError, cell_text, listing
from derive.evaluate.arguments import Argument, classes_argument, table_argument, term_axes
from derive.evaluate.counts import count_values, pattern, shape_error
from derive.evaluate.values import NEEDS_M, missing_entry, require_agreement, require_shape

Array = NDArray[Any]
Inputs = dict[Argument, Array]


def numbers(argument: Argument, value: Any) -> Array:
    """An array of real numbers, not copied where it is one already. None and a masked entry are NaN."""
    try:
        array = np.ma.filled(value.astype(float), np.nan) if np.ma.isMaskedArray(value) else np.asarray(value)
        if array.dtype == object and not any(isinstance(entry, str | bytes) for entry in array.flat):
            array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        array = None
    if array is None or array.dtype.kind not in "biuf":
        raise InputError(
            f"{argument} must be real numbers, in rows of equal length, but is {value!r:.60}. "
            "For symbols and exact values, use `.at`."
        )
    return array


def batch_shape(inputs: Mapping[Argument, Array]) -> tuple[int, ...]:
    """What the axes before each argument's own broadcast to."""
    shapes = {argument: array.shape[: array.ndim - argument.axes] for argument, array in inputs.items()}
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = listing(f"{shape} for {argument}" for argument, shape in shapes.items() if shape)
        raise InputError(
            f"The batches do not broadcast together: their shapes are {found}. "
            "For every combination, give each its own axis, as in grid[:, None]."
        ) from None


def refuse_first(tables: Array, fits: Array, check: Callable[[Array], Any], origin: Any = 0) -> NoReturn:
    """Raise what the exact check has to say about the first table of counts that does not fit.

    `origin` is where these tables start in the batch.
    """
    place = tuple(map(int, np.unravel_index(np.argmin(fits), fits.shape)))
    where = f"In the table at {np.add(place, origin).tolist()} of the batch: " if place else ""
    try:
        check(count_array(tables[place]))
    except InputError as error:
        raise InputError(f"{where}{error}") from None
    raise InputError(f"{where}The counts are too large to check in floats. Use `.at`.")


def occupied_means(argument: Argument, means: Array, occupied: Array) -> Array:
    """The means, with zero for whatever stood in the empty cells."""
    means = np.where(occupied, means, 0.0)
    if not np.isfinite(means).all():
        place = np.argwhere(~np.isfinite(means))[0][-argument.axes :]
        raise missing_entry(f"{argument} at {cell_text(place + 1)}")
    return means


def _floats(block: Inputs) -> Inputs:
    """Integers would overflow in silence."""
    return {argument: np.asarray(array, float, "C") for argument, array in block.items()}


def _require_shapes(design: Any, shape: Iterable[Any], inputs: Inputs) -> None:
    sizes = list(shape)
    for argument, array in inputs.items():
        if argument.axes:
            axes = range(argument.axes) if argument.key is None else term_axes(design, argument.key)
            require_shape(argument, [sizes[axis] for axis in axes], array.shape[-argument.axes :])


class DesignCheck:
    """The counts are checked a block at a time, while they are in the cache."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._counts, self._means = table_argument("counts", design), table_argument("means", design)
        self._bounds = np.empty((2, 0))

    @cached_property
    def _pattern(self) -> Array:
        return pattern(self._design)

    def whole(self, inputs: Inputs) -> Inputs:
        _require_shapes(self._design, self._design.shape, inputs)
        return inputs

    def block(self, block: Inputs, origin: list[int]) -> Inputs:
        """A block that fits, as floats, with its empty cells cleared."""
        given, block = block, _floats(block)
        if self._counts in block and not self._fit(block[self._counts], given[self._counts].dtype.kind == "f"):
            self.refuse(block[self._counts], origin)
        if self._means in block:
            block[self._means] = occupied_means(self._means, block[self._means], self._pattern != 0)
        return block

    def _fit(self, counts: Array, may_be_fractional: bool) -> bool:
        flat = counts.reshape(-1)
        bounds = self._bounds
        if bounds.shape[1] < len(flat):
            # Bounds as long as the block let NumPy make one pass, where broadcasting would make one for each table.
            bounds = self._bounds = np.tile(self._table_bounds(), len(flat) // math.prod(self._design.shape))
        least, most = bounds[:, : len(flat)]
        return bool(
            (flat >= least).all() and (flat <= most).all() and (not may_be_fractional or (np.rint(flat) == flat).all())
        )

    def _table_bounds(self) -> Array:
        expected = self._pattern.ravel().astype(float)
        return np.where(expected < 0, [[1], [MAX_COUNT]], expected)

    def refuse(self, counts: Array, origin: list[int], tied: Any = True) -> NoReturn:
        """`tied` is False for the tables that break a relation between the counts."""
        least, most = self._table_bounds().reshape(2, *self._design.shape)
        good = (counts >= least) & (counts <= most) & (np.rint(counts) == counts)
        fits = good.all(axis=tuple(range(-self._counts.axes, 0))) & tied
        refuse_first(counts, fits, lambda table: count_values(self._design, table), origin)


class FamilyCheck:
    """The sizes come from the tables' shape, and M and n may differ from one table of the batch to the next."""

    def __init__(self, family: Any) -> None:
        self._family = family
        self._counts, self._means = table_argument("counts", family), table_argument("means", family)
        conditions = family._general_conditions
        self._conditions = [(c.free_symbols, sympy.lambdify(list(c.free_symbols), c)) for c in conditions]

    def whole(self, inputs: Inputs) -> Inputs:
        """The inputs, with the sizes that they imply."""
        family, inputs = self._family, dict(inputs)
        named = {size: inputs[Argument(size.name)] for size in family._sizes if Argument(size.name) in inputs}
        table = self._counts if self._counts in inputs else self._means
        shape: list[Any] = [*family.shape, "s"]
        sizes: dict[Any, Any] = {}
        if table in inputs:
            if inputs[table].ndim < table.axes:
                raise shape_error(table.name, shape[: table.axes], inputs[table].shape)
            shape = list(inputs[table].shape[-table.axes :])
            sizes = dict(zip(family.shape, shape, strict=False))
        _require_shapes(family, shape, inputs)
        if self._counts in inputs:
            sizes |= self._sizes_of_counts(inputs[self._counts], sizes)
            if family._has_classes:
                inputs[classes_argument()] = np.count_nonzero(inputs[self._counts], axis=-1)
        elif self._means in inputs and family.M.is_Symbol and family.M not in {**named, **family._fixed}:
            sizes[family.M] = np.isnan(inputs[self._means]).sum(axis=self._table_axes)
            if not np.all(sizes[family.M]):
                raise InputError(NEEDS_M)
        batch_shape(inputs)
        require_agreement(named, sizes)
        require_agreement(sizes | named, family._fixed)
        sizes = {**family._fixed, **named, **sizes}
        self._require_conditions(sizes)
        if self._means in inputs:
            occupied = inputs[self._counts] != 0 if self._counts in inputs else self._occupied(sizes, shape)
            inputs[self._means] = occupied_means(self._means, inputs[self._means], occupied)
        return inputs | {Argument(size.name): np.asarray(value) for size, value in sizes.items()}

    def block(self, block: Inputs, origin: list[int]) -> Inputs:
        """A block as floats: nothing is left to check."""
        return _floats(block)

    @property
    def _table_axes(self) -> tuple[int, ...]:
        return tuple(range(-self._counts.axes, 0))

    def _sizes_of_counts(self, counts: Array, sizes: dict[Any, Any]) -> dict[Any, Any]:
        family, axes, found = self._family, self._table_axes, {}
        filled = counts != 0
        good = (counts >= 0) & (counts <= MAX_COUNT)
        if counts.dtype.kind == "f":
            good &= np.rint(counts) == counts
        if family.M.is_Symbol:
            found[family.M] = (~(filled[..., 0] if family._has_classes else filled)).sum(axis=(-2, -1))
        if family._equal:
            found[family.n] = counts.max(axis=axes, initial=0)
            good &= ~filled | (counts == np.expand_dims(found[family.n], axes))
        fits = good.all(axis=axes) & self._hold(sizes | found)
        for size, value in family._fixed.items():
            fits = fits & ((sizes | found)[size] == value)
        if np.all(fits) and counts.size:
            occupied = self._occupied(sizes | found, counts.shape[-len(axes) :])
            if len(family.shape) < len(axes):
                # A cell's classes come first and its zeros last, and an occupied cell has a class.
                good = filled <= np.concatenate([occupied, filled[..., :-1]], axis=-1)
                good &= filled[..., :1] == occupied
            else:
                good = filled == occupied
            fits = good.all(axis=axes)
        if not np.all(fits):
            refuse_first(counts, fits, family._sizes_of)
        return found

    def _occupied(self, sizes: Mapping[Any, Any], shape: Iterable[int]) -> Array:
        """True in the occupied cells, with an axis of length one for classes that differ in number."""
        family = self._family
        own = dict(zip(family.shape, shape, strict=False))
        distinct, which = np.unique(sizes.get(family.M, 0), return_inverse=True)
        tables = np.zeros((len(distinct), *own.values()), bool)
        for table, empty in zip(tables, distinct, strict=True):
            table[...] = family._occupied(own | {family.M: int(empty)})
        occupied = tables[0] if len(distinct) == 1 else tables[which.reshape(np.shape(sizes[family.M]))]
        return occupied[..., None] if len(family.shape) < len(family.factors) else occupied

    def _hold(self, sizes: Mapping[Any, Any]) -> Any:
        held: Any = True
        for symbols, condition in self._conditions:
            if symbols <= sizes.keys():
                held = held & condition(*(np.asarray(sizes[symbol], float) for symbol in symbols))
        return held

    def _require_conditions(self, sizes: Mapping[Any, Any]) -> None:
        held = self._hold(sizes)
        for value in sizes.values():
            held = held & np.isfinite(value) & (np.rint(value) == value)
        if not np.all(held):
            at = np.unravel_index(np.argmin(held), np.shape(held))
            found = ", ".join(f"{size} = {np.broadcast_to(v, np.shape(held))[at]}" for size, v in sizes.items())
            raise InputError(
                f"These formulas hold for whole numbers with {self._family._where}, but not for {found}. "
                "For a table outside the family, use a Design."
            )
