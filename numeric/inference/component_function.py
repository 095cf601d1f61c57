"""A function of the variance components, as a user writes it: "4*sire/total". The text is parsed, and never run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from derive.base.errors import InputError, UnknownName, unknown
from derive.base.lookup import by_term
from derive.model.computed import Tree, evaluate, leaves
from derive.model.syntax.arithmetic import Arithmetic
from numeric.data.transforms import OPERATIONS
from numeric.floats.matrix import Floats

# In a tree, a component is its place as text. These two are the other leaves.
_TOTAL, _MEAN = "total", "mean"
_STEP = 1e-20
_PROBES = 3


class _Reader(Arithmetic):
    """Its names are those of the components, `total` and `mean`."""

    def __init__(self, text: str, components: Sequence[str]) -> None:
        super().__init__(text)
        self._places = by_term({component: place for place, component in enumerate(components)})

    def whole(self) -> Tree:
        tree = self._sum("a component or a number")
        if self.next.kind != "end":
            raise self.unexpected("a sign such as + or *")
        return tree

    def unexpected(self, wanted: str) -> InputError:
        found = "ends" if self.next.kind == "end" else f"has {self.next.text!r}"
        return self.error(
            self.next,
            f"The expression {found} where {wanted.replace('column', 'component')} should come. Write it as in "
            "4*sire/total, and put a name with other characters in back-ticks.",
        )

    def name(self, wanted: str) -> str:
        first, factors = self.next, [super().name(wanted)]
        while self.take(":"):
            factors.append(super().name("a factor"))
        name = ":".join(factors)
        if self.next.kind == "(":
            return name
        is_word = name in (_TOTAL, _MEAN) and self.text[first.start - 1 : first.start] != "`"
        if is_word and name in self._places:
            raise self.error(first, f"{name} is also a component. For that one, write `{name}`, in back-ticks.")
        try:
            return name if is_word else str(self._places[name])
        except UnknownName:
            raise self.error(first, str(unknown("component", name, [*self._places, _TOTAL, _MEAN]))) from None


def _analytic(name: str, *operands: NDArray[Any]) -> NDArray[Any]:
    """An operation, continued a little way off the real line."""
    return operands[0] * np.sign(operands[0].real) if name == "abs" else OPERATIONS[name](*operands)


class ComponentFunction:
    """A point has the components along its first axis, and then the mean. `named` marks those that the text uses."""

    def __init__(self, text: object, components: Sequence[str]) -> None:
        if not isinstance(text, str):
            raise InputError(f'Give a function of the components as text, such as "4*sire/total", not {text!r}.')
        self._tree = _Reader(text, components).whole()
        names = set(leaves(self._tree))
        if names <= {_MEAN}:
            raise InputError(f"{text!r} has no variance component in it. Name one, such as {components[0]}.")
        self.named = np.array([str(place) in names or _TOTAL in names for place in range(len(components))])
        self.has_mean = _MEAN in names

    def __call__(self, points: NDArray[np.inexact]) -> Floats:
        def leaf(name: str | float) -> NDArray[Any]:
            if not isinstance(name, str):
                return np.asarray(name)
            return points[:-1].sum(axis=0) if name == _TOTAL else points[-1 if name == _MEAN else int(name)]

        with np.errstate(all="ignore"):
            return evaluate(self._tree, leaf, _analytic)

    def gradient(self, point: Floats) -> Floats:
        """By a complex step, which has no cancellation."""
        steps = _STEP * np.where(point != 0, np.abs(point), 1)
        with np.errstate(all="ignore"):
            return self(point[:, None] + 1j * np.diag(steps)).imag / steps

    def weights(self, scale: float, mean: float) -> Floats | None:
        """Where it is a function of one sum of the components, with no weight below zero: those weights.

        Its gradient then has one direction everywhere, which is tried at a few points of about this `scale`.
        """
        points = scale * np.random.default_rng(0).uniform(0.5, 2, (_PROBES, len(self.named)))
        gradients = np.array([self.gradient(np.append(point, mean))[:-1] for point in points])
        with np.errstate(all="ignore"):
            directions = np.round(gradients / gradients.sum(axis=1, keepdims=True), 13)
            is_one_sum = (np.abs(directions - directions[0]) <= 1e-10).all() and (directions[0] >= 0).all()
        return directions[0] if is_one_sum else None
