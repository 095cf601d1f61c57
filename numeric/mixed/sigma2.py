"""Values of the components as users give them: one set, or a grid of sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from derive.base.errors import InputError, listing
from derive.base.lookup import Lookup, by_term
from derive.display.layout import Phrase, Subscript
from derive.model.terms import RESIDUAL
from numeric.floats.matrix import Floats

MAX_GRID_POINTS = 20_000
# Past this multiple of the residual, rounding in the large component hides the small ones.
MAX_RATIO = 1e8
# Variances of estimators hold the components' squares, and their standard errors the fourth powers.
MAX_MAGNITUDE = 1e60


@dataclass(frozen=True, eq=False)
class ComponentGrid:
    """Sets of components: a row of `points` for each place in an array of this `shape`. The residual is last."""

    components: tuple[str, ...]
    points: Floats
    shape: tuple[int, ...]

    @classmethod
    def of(cls, given: object, components: Sequence[str], name: str = "sigma2") -> "ComponentGrid":
        """From a mapping of every component to a number or an array."""
        arrays = _by_component(given, components, name)
        sizes = listing(f"{array.shape} for {u}" for u, array in arrays.items() if array.ndim)
        try:
            shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            raise InputError(
                f"The arrays in {name} do not broadcast: their shapes are {sizes}. "
                "Give them one length, or cross them by making one a column."
            ) from None
        if not 0 < math.prod(shape) <= MAX_GRID_POINTS:
            raise InputError(f"A grid has from 1 to {MAX_GRID_POINTS:,} points, but {name} has the shapes {sizes}.")
        points = np.column_stack([np.broadcast_to(array, shape).ravel() for array in arrays.values()])
        _require_range(points, components, name)
        return cls(tuple(components), points, shape)

    @classmethod
    def point(cls, given: object, components: Sequence[str], name: str) -> Floats:
        """One set of components, where a grid will not do."""
        points = cls.of(given, components, name).points
        if len(points) > 1:
            raise InputError(f"Here {name} takes one number for each component, not an array.")
        return points[0]

    @property
    def columns(self) -> dict[str, Floats]:
        """Each component's value at every point."""
        return dict(zip(self.components, self.points.T, strict=True))

    @property
    def varying(self) -> dict[str, Floats]:
        """The columns that are not constant."""
        return {component: values for component, values in self.columns.items() if np.ptp(values)}

    def shaped(self, values: ArrayLike) -> Any:
        """One value for each point, as users get it: a float, or a read-only array of the grid's shape."""
        array = np.array(values, float).reshape(self.shape)
        array.flags.writeable = False
        return array if self.shape else float(array)

    def keyed(self, table: Floats) -> Lookup[Any]:
        """A table of points × components, by component."""
        return by_term(dict(zip(self.components, map(self.shaped, table.T), strict=True)), "component")

    def setting(self) -> Phrase:
        """The constant components, as a report states them."""
        parts: list[str | Subscript | float] = []
        for component, values in self.columns.items():
            if not np.ptp(values):
                parts += [", " if parts else "At ", Subscript("σ²", component), " = ", float(values[0])]
        return Phrase(*parts or ["Over the grid"], ".")


def _by_component(given: object, components: Sequence[str], name: str) -> dict[str, Floats]:
    if not hasattr(given, "items"):
        raise InputError(f"{name} maps each component to its value, as in {dict.fromkeys(components, 1)}.")
    known = by_term(dict.fromkeys(components), "component")
    arrays = {}
    for key, value in given.items():
        component = known.resolve(key)
        if component in arrays:
            raise InputError(f"{name} gives {component} twice, once as {key!r}. Leave one out.")
        arrays[component] = floats(value, f"The value of {component} in {name}")
    if lacking := [component for component in components if component not in arrays]:
        raise InputError(f"{name} has no value for {listing(lacking)}. Give one for every component; 0 is allowed.")
    return {component: arrays[component] for component in components}


def _require_range(points: Floats, components: Sequence[str], name: str) -> None:
    for component, values in zip(components, points.T, strict=True):
        if len(bad := values[~np.isfinite(values) | (values < 0)]):
            raise InputError(
                f"{name} gives {bad[0]:g} for {component}, but a variance is a number from 0 up. "
                "For a negative estimate, give 0."
            )
    residual = points[:, -1]
    if not residual.all():
        raise InputError(f"{name} gives 0 for {RESIDUAL}, which must be positive. Give a small value.")
    if residual.min() < 1 / MAX_MAGNITUDE or points.max() > MAX_MAGNITUDE:
        raise InputError(f"{name} must lie from {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}. Change the unit.")
    if (ratios := (points / residual[:, None]).max(axis=0)).max() > MAX_RATIO:
        raise InputError(
            f"{name} makes {components[int(ratios.argmax())]} {ratios.max():g} times the residual, and floating point "
            f"allows {MAX_RATIO:g}. Use a smaller ratio."
        )


def floats(value: object, what: str) -> Floats:
    """A number, or a rectangular table of them."""
    try:
        array = np.asarray(value)
        if array.dtype.kind in "iufO":
            return array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be a number or a rectangular array of numbers, not {repr(value)[:60]}.")
