"""A model's cell means in one arithmetic: how they can be weighted, and how they covary."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from derive.base.partitions import Partition
from derive.engine.algebra import Algebra, Vector
from derive.engine.covariance import ERROR, Covariance
from derive.engine.scalars import Scalar
from derive.engine.squares import ClassSquare
from derive.engine.traces import Traces
from derive.model.model import Model
from derive.model.terms import RESIDUAL


@dataclass(frozen=True, eq=False)
class Weighting:
    """How cells count in a fit: `means` weights their means in totals, and `table` in cross-tabulations.

    The two differ where several cells make one unit of weight 1. Its mean is then theirs under `means`,
    while `table` picks one of them, so that cross-tabulations stay free of the counts.
    """

    means: Vector
    table: Vector


class CellMeans:
    """`counts` stands in for the design's own, on the same occupied cells: a batch of them, for instance."""

    def __init__(self, model: Model, algebra: Algebra, counts: Vector | None = None) -> None:
        self.model = model
        self.algebra = algebra
        self.traces = Traces(algebra)
        self.cells = model.design.partition(model.design.factors)
        self.counts = algebra.vector(model.design.cell_counts) if counts is None else counts
        self.by_count = Weighting(self.counts, self.counts)
        self._squares: dict[Covariance, ClassSquare] = {}
        self._refinements: dict[tuple[Partition, Partition], bool] = {}

    @cached_property
    def ones(self) -> Vector:
        return self.algebra.vector(np.ones(self.cells.size, np.int64))

    @cached_property
    def by_cell(self) -> Weighting:
        """Every occupied cell counts once."""
        return Weighting(self.ones, self.ones)

    def by_class(self, classes: Partition, means: Vector | None = None) -> Weighting:
        """Every class counts once. Its mean is that of its observations, unless `means` gives other weights."""
        if classes.is_finest:
            return self.by_cell
        chosen = np.zeros(self.cells.size, np.int64)
        chosen[classes.members] = 1
        return Weighting(self.shares(classes) if means is None else means, self.algebra.vector(chosen))

    def shares(self, classes: Partition) -> Vector:
        """Each cell's share of the observations in its class."""
        if classes.is_finest:
            return self.ones
        return self.counts / self.algebra.totals(classes, self.counts)[classes.codes]

    @cached_property
    def within_df(self) -> Scalar:
        return self.algebra.sum(self.counts) - self.cells.size

    def refines(self, finer: Partition, coarser: Partition) -> bool:
        if (finer, coarser) not in self._refinements:
            self._refinements[finer, coarser] = finer.refines(coarser)
        return self._refinements[finer, coarser]

    def square(self, kernel: Covariance) -> ClassSquare:
        """What a covariance is among the cell means: ZZ′, or diag(1/n) for the residual's."""
        if kernel not in self._squares:
            classes = self.cells if kernel.factors is None else self.model.design.partition(kernel.factors)
            diagonal = 1 / self.counts if kernel.is_error else self.ones[: classes.size]
            if kernel.noise:
                diagonal = diagonal + kernel.noise / self.counts
            self._squares[kernel] = ClassSquare(self.algebra, classes, self.ones, diagonal)
        return self._squares[kernel]

    @cached_property
    def kernels(self) -> dict[str, list[tuple[Scalar, Covariance]]]:
        """Each component's covariance over σ², as a weighted sum."""
        number = self.algebra.number
        return {
            term.name: [(number(weight), Covariance(factors)) for weight, factors in self.model.covariance(term)]
            for term in self.model.random
        } | {RESIDUAL: [(number(1), ERROR)]}
