"""Read the numbers that a user gives for a factor's levels."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from derive.base.errors import InputError, listing
from derive.base.lookup import by_label
from numeric.floats.matrix import Floats

# A number for each level in order, or a mapping that names some levels.
LevelWeights = ArrayLike | Mapping[Any, Any]


def per_level(given: object, name: str, levels: Sequence[Hashable], default: float = 0.0) -> Floats:
    """One finite number for each level: from a list in the levels' order, or from a mapping that names some."""
    if hasattr(given, "to_dict") and hasattr(given, "index"):
        # A pandas Series goes by its labels, as it does in pandas.
        given = given.to_dict()
    if isinstance(given, Mapping):
        places = by_label({level: place for place, level in enumerate(levels)}, f"level of {name} called")
        named = {places[level]: value for level, value in given.items()}
        given = [named.get(place, default) for place in range(len(levels))]
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError, OverflowError):
        numbers = np.zeros(0)
    if numbers.shape != (len(levels),) or not np.isfinite(numbers).all():
        raise InputError(
            f"{name} has {len(levels):,} levels, so it needs {len(levels):,} finite numbers, in the order "
            f"{listing(levels)}. Give them as a list, or as a mapping from level to number."
        )
    return numbers


def weight_rows(given: object, name: str, levels: Sequence[Hashable]) -> Floats:
    """One row of weights, or several. The cells of several factors may also be weighted by a table of their shape."""
    if isinstance(given, np.ndarray) or hasattr(given, "columns"):
        given = np.asarray(given).tolist()
    if not (isinstance(given, list | tuple) and given and not np.isscalar(given[0])):
        return per_level(given, name, levels)[None]
    if all(isinstance(level, tuple) for level in levels):
        with suppress(ValueError):
            if np.shape(given) == tuple(len(set(margin)) for margin in zip(*levels, strict=True)):
                return per_level(np.ravel(given), name, levels)[None]
    return np.array([per_level(row, name, levels) for row in given])
