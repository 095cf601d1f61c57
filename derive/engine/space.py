"""A model's cell means in one arithmetic: what a method's recipe is written against."""

from collections.abc import Iterable, MutableMapping
from functools import cached_property
from weakref import WeakValueDictionary

import numpy as np

from derive.base.partitions import Partition
from derive.engine.algebra import Algebra, Vector
from derive.engine.fit import Fit, Weighting
from derive.engine.forms import Reduction, SumOfSquares
from derive.engine.scalars import Scalar
from derive.engine.squares import ClassSquare, Covariance
from derive.engine.traces import Traces
from derive.model.model import Model
from derive.model.terms import RESIDUAL, Term


class Space:
    """Hands out fits and kernels, each made once, so that a reduced matrix is factorised once.

    `counts` stands in for the design's own, on the same occupied cells: a batch of them, for instance.
    """

    def __init__(self, model: Model, algebra: Algebra, counts: Vector | None = None) -> None:
        self.model = model
        self.algebra = algebra
        self.traces = Traces(algebra)
        self.cells = model.design.partition(model.design.factors)
        self.counts = algebra.vector(model.design.cell_counts) if counts is None else counts
        self.by_count = Weighting(self.counts, self.counts)
        # Fits refer to their space. Holding them weakly lets both be freed as soon as a result is dropped.
        self._fits: MutableMapping[tuple[frozenset[Partition], Weighting], Fit] = WeakValueDictionary()
        self._kernels: dict[frozenset[str], Covariance] = {}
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

    def fit(self, terms: Iterable[Term | Partition], weighting: Weighting | None = None) -> Fit:
        """The least-squares fit of the mean and these terms, weighted by the counts unless told otherwise."""
        given = [self.model.classes(term) if isinstance(term, Term) else term for term in terms]
        finest: list[Partition] = []
        for classes in sorted(given or [self.model.design.partition(())], key=lambda classes: -classes.size):
            if not any(self.refines(other, classes) for other in finest):
                finest.append(classes)
        key = (frozenset(finest), weighting or self.by_count)
        return self._fits.get(key) or self._fits.setdefault(key, Fit(self, finest, key[1]))

    def reduction(self, term: Term | Partition, given: Iterable[Term | Partition]) -> SumOfSquares:
        """R(term | given): the drop in the residual sum of squares when the term joins the mean and `given`."""
        others = list(given)
        return SumOfSquares.of(Reduction(self.fit([*others, term]), self.fit(others)))

    def residual(self, terms: Iterable[Term]) -> SumOfSquares:
        """What the mean and these terms leave of the observations."""
        lack_of_fit = self.reduction(self.cells, terms)
        return SumOfSquares(self, lack_of_fit.df + self.within_df, lack_of_fit.parts, within=1)

    def kernel(self, factors: frozenset[str]) -> Covariance:
        """ZZ' for the classes of these factors."""
        if factors not in self._kernels:
            classes = self.model.design.partition(factors)
            square = ClassSquare(self.algebra, classes, self.ones, self.ones[: classes.size])
            self._kernels[factors] = Covariance(factors, square)
        return self._kernels[factors]

    @cached_property
    def error(self) -> Covariance:
        """diag(1/n): what the residual variance adds to the cell means."""
        return Covariance(None, ClassSquare(self.algebra, self.cells, self.ones, 1 / self.counts))

    @cached_property
    def kernels(self) -> dict[str, list[tuple[Scalar, Covariance]]]:
        """Each component's covariance over σ², as a weighted sum of kernels."""
        number = self.algebra.number
        return {
            term.name: [(number(weight), self.kernel(factors)) for weight, factors in self.model.covariance(term)]
            for term in self.model.random
        } | {RESIDUAL: [(number(1), self.error)]}
