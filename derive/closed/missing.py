"""Missing plots at symbolic size, in the totals of the plots that remain.

With H the whole table's projector on a model, E the lost cells and y₀ the data with zeros there, the values that leave
those cells no residual are x = (I − E′HE)⁻¹E′Hy₀. H is a signed sum of margins' means, so Hy₀ is one of their totals.
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from itertools import product

from sympy import Expr, Indexed, IndexedBase, S, Symbol

from derive.closed.fits import balanced_hat, finest, signed_margins
from derive.closed.indexing import Indexing
from derive.model.family import Family
from derive.model.structure import Axes
from derive.model.totals import GRAND_TOTAL, total_stem
from derive.symbolic.gather import over_one_denominator, terms_of, weighted
from derive.symbolic.indexed.matrices import COLUMN, IndexMatrix
from derive.symbolic.indexed.monomials import Array, Range
from derive.symbolic.indexed.tensors import Tensor
from derive.symbolic.indexed.writing import Subscripts
from derive.symbolic.rational import RationalFunction


class LostPlots:
    """A family's empty cells, in a table with one plot a cell."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self.indexing = indexing = Indexing(family.changed(fixed=()))
        self.cells = indexing.axes(indexing.cells)
        self.lost = IndexMatrix.diagonal(self.cells, indexing.empty)
        self.totals: dict[Expr, tuple[Axes, Array]] = {}
        self._fills: dict[frozenset[Axes], LostValues] = {}

    def plots(self, axes: Axes) -> Tensor:
        """The number of plots in a class of these factors, before any was lost."""
        if self.family.kind == "square":
            return self.indexing.constant(self.family.letters[0] ** (2 - len(axes)))
        return self.indexing.constant(1).sum(self.indexing.indices(self.indexing.cells - axes))

    def total(self, axes: Axes) -> Tensor:
        name = IndexedBase(total_stem(self.family.factors, sorted(axes))) if axes else GRAND_TOTAL
        array = Array(f"total {sorted(axes)}", self.indexing.indices(axes), name)
        return Tensor.entry(self.indexing.ring, self.totals.setdefault(name, (axes, array))[1])

    def fill(self, partitions: Collection[Axes]) -> "LostValues":
        fitted = finest(partitions)
        return self._fills.get(fitted) or self._fills.setdefault(fitted, LostValues(self, fitted))

    def subscripts(self, axes: Axes, levels: Sequence[Expr]) -> Subscripts:
        """A whole number is that level, and anything else is one of the first M."""
        indices = self.indexing.indices(axes)
        return {index: (level, self.group(index.range, level)) for index, level in zip(indices, levels, strict=True)}

    def group(self, levels: Range, level: Expr) -> Range:
        single = (group for group in levels.groups if group.is_single and group.runs[0][0] == level)
        return next(single, levels.groups[0])

    def meaning(self, total: Indexed | Symbol) -> Expr:
        """A total as a sum of means. Its indices are none of i and j, which a lost cell's own may be."""
        indexing, (axes, _) = self.indexing, self.totals[getattr(total, "base", total)]
        means = Tensor.entry(indexing.ring, indexing.mean)
        if self.family.kind == "square":
            # Its counts are 1 for the plots that remain, and 0 elsewhere.
            plot, value = (
                Array(base.name, indexing.mean.indices, base) for base in (self.family.counts, self.family.mean)
            )
            means = Tensor.entry(indexing.ring, plot) * Tensor.entry(indexing.ring, value)
        taken = frozenset(self.family.indices[:2] if len(indexing.cells) == 2 else ())
        summed = means.sum(indexing.indices(indexing.cells - axes))
        return indexing.write(summed, self.subscripts(axes, getattr(total, "indices", ())), taken)


class LostValues:
    """The missing values under a model of these `partitions`."""

    def __init__(self, plots: LostPlots, partitions: frozenset[Axes]) -> None:
        self.plots, self.partitions, self.indexing = plots, partitions, plots.indexing
        sizes = {axes: plots.plots(axes) for axes in signed_margins(partitions)}
        self.hat = balanced_hat(self.indexing, self.indexing.cells, partitions, sizes.__getitem__)
        # The residual sum of squares is a quadratic in the values that are put in, and this is its matrix.
        self.curvature = plots.lost - plots.lost @ self.hat @ plots.lost
        self.solved = self.curvature.inverse(plots.lost)

    @cached_property
    def values(self) -> IndexMatrix:
        """A column, with the value in each lost cell."""
        plots, signs = self.plots, signed_margins(self.partitions)
        means = (plots.total(axes) * plots.plots(axes).reciprocal() * sign for axes, sign in signs.items())
        return self.solved @ IndexMatrix(plots.cells, (), Tensor.total(self.indexing.ring, means))

    def excess(self, other: "LostValues") -> Expr:
        """What another model's values add to this one's least residual sum of squares."""
        plots, write, change = self.plots, self.indexing.write, other.values - self.values
        if plots.family.M.is_Symbol:
            return write((change.T @ (self.curvature @ change)).entry)
        # With listed cells, each one's change stays in its bracket.
        cells = [plots.subscripts(self.indexing.cells, list(map(S, cell))) for cell in plots.family.empty]
        changes = [over_one_denominator(write.terms(change.entry, cell), self.indexing.ring.field) for cell in cells]
        terms: list[tuple[Expr, RationalFunction]] = []
        for (row, one), (column, two) in product(zip(cells, changes, strict=True), repeat=2):
            both = {**row, **{index._replace(copy=COLUMN): level for index, level in column.items()}}
            terms += terms_of(write(self.curvature.entry, both) * one * two, self.indexing.ring.field)
        return weighted(terms)

    def difference_variance(self, axis: int, affected: Range) -> Expr:
        """Over σ²_e, between the filled table's means of a level in this group and of one that lost no plot.

        The filled table's covariance is the whole one's, plus E(I − E′HE)⁻¹E′ for contrasts that the model holds.
        """
        indexing, axes = self.indexing, frozenset({axis})
        (row,), (column,) = indexing.indices(axes), indexing.indices(axes, COLUMN)
        by_level = indexing.incidence(axes, indexing.cells)
        added = (by_level @ self.solved @ by_level.T).entry.times(
            Tensor.within(indexing.ring, affected, row, column), [row, column]
        )
        share = self.plots.plots(axes).reciprocal()
        return indexing.write(share * 2) + indexing.write(
            added * share**2 * indexing.ring.field.ratio(affected.size) ** -1
        )
