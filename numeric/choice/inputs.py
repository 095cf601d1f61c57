"""Check what users give to compare, power and plan."""

import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from derive.base.errors import InputError, cell_text, listing, unknown
from derive.base.lookup import label_spelling
from derive.base.partitions import Codes
from derive.base.remedies import option
from derive.methods import method_named
from derive.model.design import Design
from numeric.floats.matrix import Floats
from numeric.mixed.sigma2 import MAX_MAGNITUDE, floats


def whole_number(value: object, name: str, least: int, most: int) -> int:
    """An option that counts something."""
    number: Any = value if isinstance(value, numbers.Real) and not isinstance(value, bool) else math.nan
    if not least <= number <= most or number % 1:
        raise InputError(f"{option(name)} is a whole number from {least:,} to {most:,}, not {repr(value)[:60]}.")
    return int(number)


def method_name(name: object, choices: Collection[str]) -> str:
    """A method that the caller offers."""
    if isinstance(name, str) and name == "henderson3":
        # Its refusal explains the choice between type1 and type2.
        method_named(name)
    if not isinstance(name, str) or name not in choices:
        raise unknown("method here called", name, choices)
    return name


def by_cell(
    given: Any, design: Design, layouts: Sequence[Sequence[str]], cells: Codes, name: str, default: float = math.nan
) -> Floats:
    """A number for each of these cells, from a table or a mapping over the factors of the first layout that fits."""
    shapes = {tuple(factors): tuple(design.shape[design.factors.index(f)] for f in factors) for factors in layouts}
    is_mapping = hasattr(given, "keys") and getattr(given, "ndim", 1) == 1
    table = None if is_mapping else floats(given, f"{option(name)}")
    entries: dict[Any, Any] = {label_spelling(key): value for key, value in given.items()} if is_mapping else {}
    for factors, shape in shapes.items():
        if table.shape == shape if table is not None else all(len(key) == len(shape) for key in entries):
            axes = [design.factors.index(factor) for factor in factors]
            break
    else:
        wanted = (f"{' × '.join(factors)} ({' × '.join(map(str, shape))})" for factors, shape in shapes.items())
        raise InputError(f"{option(name)} must be a table, or a mapping by cell, over {listing(wanted, last='or')}.")
    keys = [tuple(str(design.levels[axis][cell[axis]]) for axis in axes) for cell in cells.tolist()]
    for key in entries:
        for axis, label in zip(axes, key, strict=True):
            if label not in design.level_positions[axis]:
                raise unknown(f"level of {design.factors[axis]} called", label, design.levels[axis])
    if table is None:
        values = floats([entries.get(key, default) for key in keys], f"Each value in {option(name)}")
    else:
        values = table[tuple(cells[:, axes].T)]
    for key, value in zip(keys, values, strict=True):
        if np.ndim(value) or not abs(value) <= MAX_MAGNITUDE:
            raise InputError(f"{option(name)} needs one finite number for {cell_text(key)}, and has {value}.")
    return values


def plain(value: Any) -> Any:
    """Nested look-ups and arrays, as dicts and lists."""
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
