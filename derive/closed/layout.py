"""The matrices of an a × b table with empty cells: its projectors, and the fill."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from itertools import product

from derive.model.patterns import Pattern
from derive.symbolic.patterned.groups import Group
from derive.symbolic.patterned.matrix import Patterned

# The factors of a term, by their places in the family.
Axes = frozenset[int]

ROWS, COLUMNS = frozenset({0}), frozenset({1})
CELLS, GRAND = ROWS | COLUMNS, ROWS & COLUMNS


class Levels:
    """I, J, and the projectors on the mean and on the contrasts, for one factor."""

    def __init__(self, groups: tuple[Group, ...]) -> None:
        classes = [(group,) for group in groups]
        self.identity = Patterned.identity(classes)
        self.ones = Patterned.ones(classes, classes)
        self.column = Patterned.ones(classes, [()])
        self.average = self.column.T * (1 / self.identity.trace())
        self.mean = self.column @ self.average
        self.contrasts = self.identity - self.mean

    def projector(self, in_line: bool) -> Patterned:
        return self.contrasts if in_line else self.mean

    def covariance(self, in_term: bool, is_centred: bool) -> Patterned:
        return self.contrasts if is_centred else self.identity if in_term else self.ones


class Layout:
    """Every matrix here has a row or a column for each of the ab cells, and ignores the empty ones' values."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.levels = Levels(pattern.rows), Levels(pattern.columns)
        picks = (
            Patterned.diagonal_of(row) if row is column else Patterned.identity([(row, column)])
            for row, column in pattern.empty
        )
        self.empty = sum(picks, Patterned({}))
        self.occupied = Patterned.identity(product(pattern.rows, pattern.columns)) - self.empty @ self.empty.T
        self._forms: dict[Axes, Patterned] = {}

    def projector(self, axes: Axes) -> Patterned:
        """On one line of the balanced analysis."""
        row, column = (own.projector(axis in axes) for axis, own in enumerate(self.levels))
        return row.kron(column)

    def covariance(self, axes: Axes, centred: Axes) -> Patterned:
        """ZZ' for the term of these factors, which sums to zero over those that are `centred`."""
        row, column = (own.covariance(axis in axes, axis in centred) for axis, own in enumerate(self.levels))
        return row.kron(column)

    def solved(self, fitted: Iterable[Axes]) -> Patterned:
        """From the empty cells' fitted values, with zeros in those cells, to the values that leave them no residual."""
        left = (self.projector(axes) for axes in (ROWS, COLUMNS, CELLS) if axes not in fitted)
        return (self.empty.T @ sum(left, Patterned({})) @ self.empty).inverse() @ self.empty.T

    @cached_property
    def fill(self) -> Patterned:
        """From the cell means to the filled table."""
        residuals = self.projector(CELLS) @ self.occupied
        return self.occupied - self.empty @ (self.solved((ROWS, COLUMNS)) @ residuals)

    def effects(self, axes: Axes) -> Patterned:
        """From the cell means to the filled table's grand mean, or to its row or column means less that."""
        row, column = (own.contrasts if axis in axes else own.average for axis, own in enumerate(self.levels))
        return row.kron(column) @ self.fill

    def sum_of_squares(self, axes: Axes) -> Patterned:
        """The quadratic form of one line of the filled table's analysis."""
        if axes not in self._forms:
            self._forms[axes] = self.fill.T @ (self.projector(axes) @ self.fill)
        return self._forms[axes]


@lru_cache(maxsize=8)
def layout_of(pattern: Pattern) -> Layout:
    return Layout(pattern)
