"""Classes within cells: how each level's mean is taken, and the sum of squares between its classes."""

from collections.abc import Sequence
from dataclasses import dataclass

from derive.base.partitions import Partition
from derive.engine.algebra import Vector
from derive.engine.forms import Quadratic, SumOfSquares
from derive.engine.recipe import Options
from derive.engine.space import Space
from derive.engine.squares import ClassSquare


@dataclass(frozen=True, eq=False)
class Level:
    """One depth of nesting. The mean of a class is the total of its cells' means under `weights`."""

    classes: Partition
    weights: Vector

    def means(self, space: Space, cell_means: Vector) -> Vector:
        return space.algebra.totals(self.classes, self.weights * cell_means)


def nested_levels(space: Space, depths: Sequence[Partition], options: Options) -> list[Level]:
    """From the coarsest classes to the finest, whose mean is always that of their observations."""
    levels = [Level(depths[-1], space.shares(depths[-1]))]
    for classes in reversed(depths[:-1]):
        inner = levels[0]
        if options.cell_means == "observations":
            weights = space.shares(classes)
        else:
            weights = (
                inner.weights / _totals_over(space, inner, classes, space.ones[: inner.classes.size])[classes.codes]
            )
        levels.insert(0, Level(classes, weights))
    return levels


def between_classes(space: Space, outer: Level, inner: Level, options: Options) -> SumOfSquares:
    """Σ weight · (class mean − the mean of the class that it lies in)²."""
    if (options.cell_means, options.class_ms) == ("observations", "weighted"):
        return space.reduction(inner.classes, given=[outer.classes])
    return SumOfSquares(
        space, inner.classes.size - outer.classes.size, ((1, _Deviations(space, outer, inner, options)),)
    )


def _totals_over(space: Space, inner: Level, outer: Partition, by_class: Vector) -> Vector:
    return space.algebra.totals(Partition(outer.codes[inner.classes.members], outer.size), by_class)


class _Deviations(Quadratic):
    """Σw(m − m₀)² = Σwm² − Wx² + W(x − m₀)² in each outer class, where x is the w-weighted mean and W = Σw."""

    def __init__(self, space: Space, outer: Level, inner: Level, options: Options) -> None:
        algebra = space.algebra
        is_weighted = options.class_ms == "weighted"
        weights = algebra.totals(inner.classes, space.counts) if is_weighted else space.ones[: inner.classes.size]
        totals = _totals_over(space, inner, outer.classes, weights)
        pooled = inner.weights * weights[inner.classes.codes] / totals[outer.classes.codes]
        squares = [
            (1, ClassSquare(algebra, inner.classes, inner.weights, weights)),
            (-1, ClassSquare(algebra, outer.classes, pooled, totals)),
        ]
        if is_weighted or options.cell_means == "observations":
            squares.append((1, ClassSquare(algebra, outer.classes, pooled - outer.weights, totals)))
        super().__init__(
            space,
            squares,
            lambda k: algebra.number(0) if not k.is_error and space.refines(outer.classes, k.classes) else None,
        )
        self._outer, self._inner, self._weights = outer, inner, weights

    def value(self, means: Vector) -> object:
        outer, inner = self._outer, self._inner
        centres = outer.means(self.space, means)[outer.classes.codes[inner.classes.members]]
        return self.space.algebra.sum(self._weights * (inner.means(self.space, means) - centres) ** 2)
