"""A compiled function's arguments as arrays."""

from collections.abc import Iterable, Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from derive.base.errors import InputError, cell_text, listing
from derive.evaluate.arguments import CELL_DATA, Argument, axes_of
from derive.evaluate.counts import count_values
from derive.evaluate.values import missing_entry, require_shape, unmet
from derive.model.counts import count_array
from derive.model.design import Design
from derive.model.family import Family
from derive.model.members import sizes_of

Array = NDArray[Any]
Inputs = dict[Argument, Array]


def numbers(argument: Argument, value: ArrayLike) -> Array:
    """An array of real numbers, not copied where it is one already. None and a masked entry are NaN."""
    try:
        array = np.ma.filled(value.astype(float), np.nan) if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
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


def refuse_first(tables: Array, fits: Array, design: Design | Family, origin: list[int], demand: str) -> NoReturn:
    """Raise what the exact check has to say about the first table of counts that does not fit, or else the `demand`.

    `origin` is where these tables start in the batch.
    """
    fits = np.broadcast_to(fits, tables.shape[: len(origin)])
    place = tuple(map(int, np.unravel_index(np.argmin(fits), fits.shape)))
    where = f"In the table at {np.add(place, origin).tolist()} of the batch: " if place else ""
    try:
        table = count_array(tables[place])
        count_values(design, table) if isinstance(design, Design) else sizes_of(design, table)
    except InputError as error:
        raise InputError(f"{where}{error}") from None
    raise InputError(f"{where}{unmet(demand)}")


def in_occupied_cells(inputs: Inputs, occupied: Array) -> Inputs:
    """The means and the cells' sums of squares, with zero for whatever stood in the empty cells."""
    tables = {key: np.where(occupied, table, 0.0) for key, table in inputs.items() if key.name in CELL_DATA}
    for argument, table in tables.items():
        if not np.isfinite(table).all():
            place = np.argwhere(~np.isfinite(table))[0][-argument.axes :]
            raise missing_entry(f"{argument} at {cell_text(place + 1)}")
    return tables


def floats(block: Inputs) -> Inputs:
    """Integers would overflow in silence."""
    return {argument: np.asarray(array, float, "C") for argument, array in block.items()}


def require_shapes(design: Design | Family, shape: Iterable[Any], inputs: Inputs) -> None:
    sizes = list(shape)
    for argument, array in inputs.items():
        if argument.axes:
            require_shape(argument, [sizes[axis] for axis in axes_of(design, argument)], array.shape[-argument.axes :])
