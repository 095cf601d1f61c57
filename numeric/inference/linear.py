"""Linear functions of the fixed effects, and whether the data can estimate them.

The parameters θ are the mean, then one effect for each class of each fixed term. X is their 0/1 matrix.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import cast

import numpy as np
from scipy import sparse

from derive.base.errors import InputError
from derive.base.partitions import Codes, Partition
from derive.base.remedies import option
from derive.engine.fit import Fit
from derive.engine.space import LevelSpace
from derive.model.estimability import null_direction
from derive.model.terms import Slope, Term
from numeric.floats.algebra import CANCELLATION
from numeric.floats.matrix import FloatMatrix, Floats, Mask
from numeric.inference.reference_grid import Points, ReferenceGrid, match, observed
from numeric.mixed.nested import compressed

MAX_COEFFICIENTS = 50_000_000

# The values of some covariates, by name.
At = Mapping[str, float] | None

PROBES = 3
# Below this many weights, a sparse matrix costs more to set up than it saves.
_DENSE_WEIGHTS = 10_000
# A drift below this share of a function's size is rounding. A real one is about the weight of one cell.
_DRIFT_TOLERANCE = 1e-8


def require_room(functions: int, parameters: int) -> None:
    if functions * parameters > MAX_COEFFICIENTS:
        raise InputError(
            f"{functions:,} estimates from {parameters:,} effects need {functions * parameters:,} coefficients, and "
            f"the limit is {MAX_COEFFICIENTS:,}. Ask for a term with fewer levels, for one contrast, or for "
            f"polynomials of a lower {option('degree')}; or make the largest fixed term random."
        )


def is_rounding(rows: Floats, size: Floats | float) -> Mask:
    """Whether each row, which sums weights of this size, is zero but for rounding."""
    return np.abs(rows).max(axis=-1) <= _DRIFT_TOLERANCE * size


def sandwich(rows: Floats, middle: Floats, full: bool) -> Floats:
    """rows·middle·rows' in `full`, or only its diagonal."""
    return rows @ middle @ rows.T if full else np.einsum("ij,ij->i", rows @ middle, rows)


@dataclass(frozen=True, eq=False)
class Functions:
    """The functions Lθ, one in each row of the sparse `matrix`.

    `drift` is how far each moves when θ moves at random in directions that the data do not see, which include the
    effects of classes that have no data. A function is estimable if it stays put; `size` is the scale for that.
    """

    matrix: sparse.csr_array
    drift: Floats
    size: Floats

    def __len__(self) -> int:
        return len(self.size)

    @property
    def estimable(self) -> Mask:
        return is_rounding(self.drift, self.size)

    @property
    def total_weight(self) -> Floats:
        """The coefficient of the mean: 1 for a mean, and exactly 0 for a contrast."""
        weight = self.matrix @ np.eye(1, self.matrix.shape[1])[0]
        return np.where(np.abs(weight) <= CANCELLATION * self.size, 0.0, weight)

    def take(self, rows: Codes) -> "Functions":
        return Functions(self.matrix[rows], self.drift[rows], self.size[rows])

    def combined(self, weights: Floats | sparse.sparray) -> "Functions":
        """One combination of the functions for each row of `weights`."""
        weights = compressed(weights)
        return Functions(weights @ self.matrix, weights @ self.drift, abs(weights) @ self.size)


class Parameters:
    """`spans[term]` are the term's places in θ. The mean is the term with no factors."""

    slopes: tuple[Slope, ...] = ()

    def __init__(self, space: LevelSpace, terms: Sequence[Term]) -> None:
        self.space = space
        self.model = space.model
        self.terms = (Term(()), *terms)
        ends = np.cumsum([self.model.classes(term).size for term in self.terms]).tolist()
        self.spans = {term: slice(start, end) for term, start, end in zip(self.terms, [0, *ends], ends, strict=False)}
        self.size: int = ends[-1]

    @cached_property
    def matrix(self) -> sparse.csc_array:
        """X."""
        places = np.transpose([self.model.classes(term).codes + self.spans[term].start for term in self.terms])
        starts = np.arange(0, places.size + 1, len(self.terms))
        return sparse.csr_array((np.ones(places.size), places.ravel(), starts), (len(places), self.size)).tocsc()

    @cached_property
    def fit(self) -> Fit:
        return self.space.fit(self.terms)

    @cached_property
    def _places(self) -> tuple[Codes, Codes]:
        """Where the fit's absorbed effects, and its others, stand in θ. It leaves out terms that these span."""
        spans = [self._class_spans[classes] for classes in (self.fit.absorbed, *self.fit.rest)]
        absorbed, *rest = (np.arange(span.start, span.stop) for span in spans)
        return absorbed, np.concatenate([absorbed[:0], *rest])

    @cached_property
    def _class_spans(self) -> Mapping[Partition, slice]:
        return {self.model.classes(term): span for term, span in self.spans.items()}

    @cached_property
    def independent(self) -> Codes:
        """The places in θ of columns of X that have full rank."""
        absorbed, rest = self._places
        return np.concatenate([absorbed, rest[self.fit.inverse.kept]]) if self.fit.rest else absorbed

    def solution(self, means: Floats) -> Floats:
        """One least-squares solution θ for these cell means."""
        solution = np.zeros(self.size)
        for classes, effects in self.fit.effects(means).items():
            solution[self._class_spans[classes]] = effects
        return solution

    def unit_covariance(self, functions: Functions, full: bool) -> Floats:
        """The variances of least-squares estimates over σ²_e, or their `full` covariance matrix: L(X'X)⁻L'."""
        fit = self.fit
        absorbed, rest = (functions.matrix[:, places] for places in self._places)
        weighted = absorbed * fit.reciprocals
        covariance = (weighted @ absorbed.T).toarray() if full else weighted.multiply(absorbed).sum(axis=1)
        if not fit.rest:
            return covariance
        require_room(*rest.shape)
        adjusted = rest.toarray() - absorbed @ cast(FloatMatrix, fit.shares).data
        return covariance + sandwich(adjusted, fit.inverse.matrix.to_array(), full)

    @cached_property
    def _null_directions(self) -> Floats:
        """Random directions d with Xd = 0. The occupancy decides them, and is better scaled than the counts."""
        fit, draw = self.space.fit(self.terms, self.space.by_cell), np.random.default_rng(0)
        terms = [self.model.classes(term) for term in self.terms]
        probes = ([draw.normal(size=classes.size) for classes in terms] for _ in range(PROBES))
        return np.column_stack([np.concatenate(null_direction(terms, effects, fit.effects)) for effects in probes])

    def at(self, points: Points) -> Functions:
        """The expected value in each of these cells."""
        rows = np.arange(len(points.weights))
        return self._averages(len(rows), ((points, rows) for _ in self.terms))

    def settings(self, at: At = None) -> dict[str, float]:
        """The covariates' values, at which means are taken."""
        if at is not None and not (isinstance(at, Mapping) and not at):
            raise InputError(f"{option('at')} gives values of covariates, and this model has none. Leave it out.")
        return {}

    def of_classes(self) -> "Parameters":
        """Those of the class terms alone. Their functions must be `extended` before they are estimated."""
        return self

    def extended(self, functions: Functions) -> Functions:
        return functions

    def means(self, grid: ReferenceGrid, factors: Sequence[str], at: At = None) -> tuple[Points, Functions]:
        """The cells of these factors, and the least-squares mean of each."""
        self.settings(at)
        cells = grid.cells(factors)

        @lru_cache(maxsize=2)
        def table(lineage: frozenset[str]) -> tuple[Points, Codes]:
            points = grid.existing(grid.points(lineage), factors)
            return points, points.classes(factors).codes

        lineages = (frozenset(grid.lineage([*factors, *term.factors])) for term in self.terms)
        return cells, self._averages(len(cells.weights), map(table, lineages))

    def _averages(self, count: int, tables: Iterable[tuple[Points, Codes]]) -> Functions:
        """Each term gives its effects' weighted mean over some cells, which come with the function that they serve."""
        random = np.random.default_rng(1)
        blocks, drift = [], np.zeros((count, PROBES))
        for term, (points, rows) in zip(self.terms, tables, strict=True):
            block, unknowns = self.average(term, points, rows, count)
            drift += block @ self._null_directions[self.spans[term]]
            drift += unknowns @ random.normal(size=(unknowns.shape[1], PROBES))
            blocks.append(block)
        return Functions(sparse.hstack(blocks, format="csr"), drift, np.ones(count))

    def average(
        self, term: Term, points: Points, rows: Codes, count: int
    ) -> tuple[sparse.csr_array, Floats | sparse.csr_array]:
        """The weights of each function's cells, on the term's classes, and on the classes that have no data."""
        known, wanted = match(observed(self.model, term.factors), points, term.factors)
        width = int(max(known.max(), wanted.max())) + 1
        weights = points.weights / np.bincount(rows, points.weights)[rows]
        block: Floats | sparse.csr_array
        if count * width < _DENSE_WEIGHTS:
            block = np.bincount(rows * width + wanted, weights, count * width).reshape(count, width)
        else:
            block = sparse.csr_array((weights, (rows, wanted)), (count, width))
        return compressed(block[:, known]), block[:, np.flatnonzero(np.bincount(known, minlength=width) == 0)]
