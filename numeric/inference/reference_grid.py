"""The table over which least-squares means average: crossed factors in full, nested ones within their parents."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from derive.base.errors import InputError, listing, unknown
from derive.base.partitions import Codes, Partition
from derive.model.model import Model
from derive.model.nesting import Nesting
from derive.model.terms import Term
from numeric.floats.matrix import Floats, Mask

MAX_GRID_CELLS = 10_000_000


class Points(NamedTuple):
    """Cells, as the position of each one's level of each factor. A position past the last is a level with no data."""

    codes: Mapping[str, Codes]
    weights: Floats

    def classes(self, factors: Iterable[str]) -> Partition:
        """The cells, grouped by these factors in this order."""
        margins = (Partition.of_keys(self.codes[f], int(self.codes[f].max(initial=0)) + 1) for f in factors)
        return Partition.crossing(margins, len(self.weights))

    def take(self, rows: Codes | Mask) -> "Points":
        return Points({factor: codes[rows] for factor, codes in self.codes.items()}, self.weights[rows])


def observed(model: Model, factors: Iterable[str]) -> Points:
    """One cell for each class of these factors that has data, in the order of the classes."""
    names = list(factors)
    positions = model.positions(names)
    return Points(dict(zip(names, positions.T, strict=True)), np.ones(len(positions)))


def match(known: Points, points: Points, factors: Sequence[str]) -> tuple[Codes, Codes]:
    """Number the combinations of these factors alike in two sets of cells."""
    both = {factor: np.concatenate([known.codes[factor], points.codes[factor]]) for factor in factors}
    codes = Points(both, np.concatenate([known.weights, points.weights])).classes(factors).codes
    return codes[: len(known.weights)], codes[len(known.weights) :]


def labels(model: Model, points: Points, factors: Sequence[str]) -> list[Hashable]:
    """Each cell's key: its label, or a tuple of them for several factors."""
    levels = dict(zip(model.design.factors, model.design.levels, strict=True))
    columns = [[levels[factor][code] for code in points.codes[factor].tolist()] for factor in factors]
    return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))


class ReferenceGrid(Nesting):
    """The factors of the fixed terms. As in the table, a factor that the data nest is nested, whatever the formula."""

    def __init__(self, model: Model) -> None:
        separate = (Term(slope.factors) for slope in model.formula.slopes if slope.factors)
        super().__init__(model.design, (*model.fixed, *separate))
        self.model = model

    def levels(self, factor: str) -> tuple[Hashable, ...]:
        return self.model.design.levels[self.model.design.factors.index(factor)]

    def named(self, term: object) -> tuple[str, ...]:
        """The fixed factors that a user names, as "a:b" or as a list."""
        design = self.model.design
        if isinstance(term, str):
            names = [term] if term in design.factors else [name.strip().strip("`") for name in re.split("[:*]", term)]
        elif isinstance(term, list | tuple) and term:
            names = list(term)
        else:
            raise InputError(f'Name a factor, or several as in "a:b", not {term!r}.')
        for name in names:
            if name in self.model.formula.covariates:
                raise InputError(f"{name} is a covariate, so it has no levels. Ask for the slopes, or name a factor.")
            if not isinstance(name, str) or name not in design.factors:
                raise unknown("fixed factor", name, self.factors)
            if name not in self.factors:
                raise InputError(
                    f"{name} is random in this model, so it has a variance, and no means or effects. "
                    "To compare its levels, write it as a fixed term."
                )
            if names.count(name) > 1:
                raise InputError(f"{name} is named twice in {term!r}. Name each factor once.")
        return tuple(names)

    def points(self, factors: Iterable[str]) -> Points:
        """Every cell of these factors and their parents. Each factor divides a cell's weight equally."""
        lineage = self.lineage(factors)
        points = Points({}, np.ones(1))
        for factor in sorted((f for f in self.factors if f in lineage), key=lambda f: len(self.lineage([f]))):
            points = self._divided(points, factor)
        return points

    def _divided(self, points: Points, factor: str) -> Points:
        parents = sorted(self.parents[factor])
        children = observed(self.model, [*parents, factor])
        families, wanted = match(children, points, parents)
        sizes = np.bincount(families, minlength=wanted.max() + 1)
        # Parents that never occur together get one child, at a level with no data.
        counts = np.maximum(sizes[wanted], 1)
        if counts.sum() > MAX_GRID_CELLS:
            raise InputError(
                f"The table of {listing([*points.codes, factor])} has {int(counts.sum()):,} cells, and means are "
                f"averaged over at most {MAX_GRID_CELLS:,}. Ask for fewer factors at once, or make a large one random."
            )
        rows = np.repeat(np.arange(len(counts)), counts)
        places = (np.cumsum(sizes) - sizes)[wanted][rows] + np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        levels = children.codes[factor][np.argsort(families, kind="stable")]
        codes = np.where(sizes[wanted][rows] > 0, levels.take(places, mode="clip"), levels.max() + 1)
        return Points({**points.take(rows).codes, factor: codes}, (points.weights / counts)[rows])

    def existing(self, points: Points, factors: Iterable[str]) -> Points:
        """Without the cells at which one of these factors has no level."""
        sizes = dict(zip(self.model.design.factors, self.model.design.shape, strict=True))
        exists = np.ones(len(points.weights), bool)
        for factor in self.lineage(factors):
            exists &= points.codes[factor] < sizes[factor]
        return points.take(exists)

    def cells(self, factors: Sequence[str]) -> Points:
        """The cells that have a least-squares mean, in lexicographic order."""
        points = self.existing(self.points(factors), factors)
        classes = points.classes(factors)
        if not classes.is_finest:
            lineage = [factor for factor in self.factors if factor in self.lineage(factors)]
            parents = [factor for factor in lineage if factor not in factors]
            raise InputError(
                f"{':'.join(factors)} is nested in {listing(parents)}, so one label stands for several of its levels. "
                f"Ask for {':'.join(lineage)}."
            )
        return points.take(classes.members)
