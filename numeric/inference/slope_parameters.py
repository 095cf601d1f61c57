"""The fixed effects of a model with covariates: θ has the class effects, and then a slope for each class of each line.

A slope is for one standard deviation of its covariate, measured from the covariate's `origin`. X has the cells, and
then the within rows. The slopes are fitted to what the class terms leave, and the class effects are then corrected.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real

import numpy as np
from scipy import sparse

from derive.base.errors import InputError, unknown
from derive.base.partitions import Codes
from derive.base.remedies import option
from derive.engine.space import LevelSpace
from derive.model.computed import inputs, tree_of
from derive.model.terms import Slope, Term
from numeric.covariates.columns import SlopeColumns
from numeric.covariates.spans import Orthonormal, Span, orthonormal, squared_lengths
from numeric.data.transforms import UNDEFINED, value_of
from numeric.floats import several
from numeric.floats.matrix import Floats
from numeric.inference.linear import PROBES, At, Functions, Parameters, sandwich
from numeric.inference.reference_grid import Points, ReferenceGrid


class SlopeParameters(Parameters):
    """`terms` are the class terms, and `slopes` the other lines. `spans` has both."""

    def __init__(self, space: LevelSpace, terms: Sequence[Term], columns: SlopeColumns) -> None:
        super().__init__(space, terms)
        self.columns = columns
        self._classes = Parameters(space, terms)
        self.slopes = space.model.formula.slopes
        for slope in self.slopes:
            self.spans[slope] = slice(self.size, end := self.size + self.model.classes(slope).size)
            self.size = end

    def origin(self, slope: Slope) -> float:
        """The covariate's mean; but 0 where the model lacks the line's classes, as centring would then change it."""
        return self.columns.mean[slope.covariate] if self.is_centred(slope) else 0.0

    def is_centred(self, slope: Slope) -> bool:
        return self.fit.spans(self.model.classes(slope))

    def _on_cells(self, slope: Slope) -> sparse.csr_array:
        if self.is_centred(slope):
            return self.columns.on_cells(slope)
        shift = self.columns.shifts([slope])[0] * self.space.ones
        return self.columns.on_cells(slope) + several.weighted_indicators(self.model.classes(slope), shift)

    @cached_property
    def _slope_matrix(self) -> sparse.csc_array:
        blocks = [list(map(part, self.slopes)) for part in (self._on_cells, self.columns.on_within_rows)]
        return sparse.vstack([sparse.hstack(row) for row in blocks], format="csc")

    @cached_property
    def matrix(self) -> sparse.csc_array:
        below = sparse.csc_array((self.columns.within_rows, self._classes.size))
        return sparse.hstack([sparse.vstack([self._classes.matrix, below]), self._slope_matrix], format="csc")

    def _stacked(self, values: Floats) -> Floats:
        return self.columns.stacked(*np.split(values, [len(self.columns.roots)]))

    @cached_property
    def _dense(self) -> Floats:
        self.columns.require_room(self.slopes)
        return self._slope_matrix.toarray()

    @cached_property
    def _left(self) -> Floats:
        """What the class terms leave of the slopes' columns."""
        return Span.of(self.columns, self.fit).residuals(self._stacked(self._dense))

    @cached_property
    def _basis(self) -> Orthonormal:
        return orthonormal(self._left, squared_lengths(self._stacked(self._dense)))

    @cached_property
    def _aliases(self) -> Floats:
        """The class effects that fit each slope's column."""
        return np.column_stack([self._classes.solution(column[: len(self.columns.roots)]) for column in self._dense.T])

    @cached_property
    def independent(self) -> Codes:
        return np.concatenate([self._classes.independent, self._classes.size + np.sort(self._basis.kept)])

    @cached_property
    def independent_slopes(self) -> sparse.csr_array:
        """The slopes' independent columns, in the covariates' own units, on which the REML criterion depends."""
        units = [self.columns.sd[slope.covariate] for slope in self.slopes]
        scaled = self._slope_matrix * np.repeat(units, [self.model.classes(slope).size for slope in self.slopes])
        return sparse.csc_array(scaled)[:, np.sort(self._basis.kept)].tocsr()

    def solution(self, means: Floats) -> Floats:
        """`means` goes on with the response in the within rows."""
        left = Span.of(self.columns, self.fit).residuals(self._stacked(means[:, None]))[:, 0]
        slopes = self._basis.mix @ (self._basis.basis.T @ left)
        return np.append(self._classes.solution(means[: len(self.columns.roots)]) - self._aliases @ slopes, slopes)

    def _net(self, matrix: sparse.csr_array) -> Floats:
        """The functions' weights on the slopes, with those that come through the class effects."""
        return matrix[:, self._classes.size :].toarray() - matrix[:, : self._classes.size] @ self._aliases

    def unit_covariance(self, functions: Functions, full: bool) -> Floats:
        mix = self._basis.mix
        of_slopes = sandwich(self._net(functions.matrix) @ mix, np.eye(mix.shape[1]), full)
        return self._classes.unit_covariance(functions, full) + of_slopes

    @cached_property
    def _unseen(self) -> Floats:
        """Random changes of the slopes that the class effects can make up for."""
        basis, mix, kept = self._basis
        changes = np.random.default_rng(2).normal(size=(len(mix), PROBES))
        changes[kept] = 0
        return changes - mix @ (basis.T @ (self._left @ changes))

    def settings(self, at: At = None) -> dict[str, float]:
        """Each covariate's value: its mean, unless `at` gives another."""
        values = {name: self.columns.mean[name] for name in inputs(*self.columns.names)}
        if at is not None and not isinstance(at, Mapping):
            raise InputError(f"Give the covariates' values as in {option('at', {next(iter(values)): 50})}.")
        for name, value in (at or {}).items():
            known = [own for own in values if own == name] or [
                o for o in values if o.casefold() == str(name).casefold()
            ]
            if not known:
                raise unknown("covariate", name, values)
            if not isinstance(value, Real) or not math.isfinite(value):
                raise InputError(f"{option('at')} needs one finite number for {name}, not {value!r:.40}.")
            values[known[0]] = float(value)
        return values

    def _multiple(self, slope: Slope, settings: Mapping[str, float]) -> float:
        value = float(value_of(tree_of(slope.covariate), settings))
        if math.isnan(value):
            raise InputError(
                f"{slope.covariate} has no value there, so choose another with {option('at')}. {UNDEFINED}"
            )
        return (value - self.origin(slope)) / self.columns.sd[slope.covariate]

    def means(self, grid: ReferenceGrid, factors: Sequence[str], at: At = None) -> tuple[Points, Functions]:
        cells, of_classes = self._classes.means(grid, factors)
        settings = self.settings(at)
        return cells, self._joined(grid, factors, of_classes, [self._multiple(s, settings) for s in self.slopes])

    def gradients(self, grid: ReferenceGrid, factors: Sequence[str], covariate: str) -> tuple[Points, Functions]:
        """The slope of each least-squares mean of these factors, for one standard deviation of the covariate."""
        cells = grid.cells(factors)
        count = len(cells.weights)
        nothing = Functions(sparse.csr_array((count, self._classes.size)), np.zeros((count, PROBES)), np.ones(count))
        return cells, self._joined(grid, factors, nothing, [float(s.covariate == covariate) for s in self.slopes])

    def _joined(
        self, grid: ReferenceGrid, factors: Sequence[str], of_classes: Functions, multiples: Sequence[float]
    ) -> Functions:
        """Functions of the class effects, plus these multiples of each line's average slope."""
        random, blocks, drift = np.random.default_rng(3), [of_classes.matrix], of_classes.drift
        for slope, multiple in zip(self.slopes, multiples, strict=True):
            table = grid.existing(grid.points([*factors, *slope.factors]), factors)
            block, unknowns = self.average(Term(slope.factors), table, table.classes(factors).codes, len(of_classes))
            blocks.append(multiple * block)
            drift = drift + multiple * unknowns @ random.normal(size=(unknowns.shape[1], PROBES))
        return self.extended(Functions(sparse.hstack(blocks, format="csr"), drift, of_classes.size))

    def extended(self, functions: Functions) -> Functions:
        """With the drift that is due to the slopes. Functions of the class effects alone get weights of 0 on them."""
        matrix = functions.matrix.copy()
        matrix.resize(len(functions), self.size)
        return Functions(matrix, functions.drift + self._net(matrix) @ self._unseen, functions.size)

    def of_classes(self) -> Parameters:
        for slope in self.slopes:
            if not self.is_centred(slope):
                raise InputError(
                    f"The effects are those at the covariates' means, which needs {':'.join(slope.factors)} as a fixed "
                    f"term beside {slope.name}. Add it to the formula, or use lsmeans."
                )
        return self._classes
