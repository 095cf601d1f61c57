"""The mixed-model equations by conjugate gradients. The reduced matrix C is never formed.

F is the root of C's diagonal, with a Cholesky factor for the fixed columns, and the solver sees A = F⁻¹CF⁻ᵀ. Traces and
log|A| come from ±1 probes (Hutchinson; Ubaru, Chen and Saad), for one term's columns at a time.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from derive.base.progress import progress
from derive.base.remedies import option
from numeric.floats.conjugate import BLOCK, TIGHT, Solution, conjugate_gradients, dots, signs, units
from numeric.floats.matrix import Floats
from numeric.floats.panels import blocks
from numeric.mixed.levels import LevelGram, LevelTables
from numeric.mixed.mixed_equations import LOST, AbsorbedEquations, MixedEquations, RoundingError, cholesky
from numeric.mixed.structure import MixedLayout

FIRST_PROBES = 16
# The likelihood and its information need their solutions to no more than this.
LOOSE = 1e-7
# An error in a probe's solution counts at second order, so it may be this many times as large.
_PROBE_SLACK = 1e4
_USUAL_PRIOR, _TIGHTEST = 1e-3, 1e-15
# A variance of 0 is raised until it adds this share to its levels' diagonal, so that its trace can be divided by it.
_NEGLIGIBLE = 1e-9


class _Probed(NamedTuple):
    """The traces and then the log determinant, with the covariance of their Monte Carlo errors."""

    values: Floats
    covariance: Floats


def equations_at(structure: MixedLayout, sigma2: Floats) -> AbsorbedEquations:
    """By the structure's own solver."""
    return (IterativeEquations if structure.is_iterative else MixedEquations)(structure, sigma2)


class IterativeEquations(AbsorbedEquations):
    """Works in units of the residual's variance. `steps` is the most that any solution has taken."""

    def __init__(
        self, structure: MixedLayout, sigma2: Floats, probes: int = FIRST_PROBES, tolerance: float = TIGHT
    ) -> None:
        super().__init__(structure, sigma2)
        self.probes, self.tolerance = probes, tolerance
        self.steps, self.converged = 1, True
        ratios = self.sigma2 / self.sigma2[-1]
        by_level = {level: float(ratios[term]) for term, level in structure.levels.items()}
        cell_ratio = sum(float(ratios[term]) for term, level in structure.levels.items() if not level)
        variances = [by_level.get(level) for level in range(1, len(structure.chain.levels))]
        self._gram = LevelGram(structure.chain, structure.tables(cell_ratio), variances)

        diagonal, corner = self._gram.diagonal(structure.fixed.shape[1])
        self._random = random = len(diagonal) - len(corner)
        self._ratios = np.zeros(random)
        for term, span in structure.spans.items():
            self._ratios[span] = max(ratios[term], _NEGLIGIBLE / self._gram.tables.own.diagonal()[span].mean())
        pivots = 1 + self._ratios * np.maximum(diagonal[:random], 0)
        factor = np.tril(cholesky(corner))
        self._scaling_log_det = np.log(pivots).sum() + np.log(factor.diagonal() ** 2 / self.sigma2[-1]).sum()
        self._prior = np.append(1 / pivots, np.zeros(len(corner)))[:, None]
        self._scales = np.append(np.sqrt(self._ratios / pivots), np.ones(len(corner)))[:, None]
        self._corner = linalg.solve_triangular(factor, np.eye(len(corner)), lower=True) if len(corner) else corner

    def _scaled(self, vectors: Floats, is_transposed: bool = False) -> Floats:
        """ΛF⁻ᵀ·vectors, or the product with its transpose."""
        scaled = vectors * self._scales
        scaled[self._random :] = (self._corner if is_transposed else self._corner.T) @ vectors[self._random :]
        return scaled

    def _times(self, vectors: Floats) -> Floats:
        product = self._scaled(self._gram.times(self._scaled(vectors)), True)
        product += self._prior * vectors
        return product

    def _solution(self, right: Floats, tolerance: float) -> Solution:
        found = conjugate_gradients(self._times, right, tolerance)
        self.steps = max(self.steps, len(found.lengths))
        if not found.converged:
            self.converged = False
            raise RoundingError(
                f"Conjugate gradients DID NOT CONVERGE in {self.steps:,} steps: the levels are poorly connected, and "
                f"their variances far exceed the residual's. Use {option('solver', 'direct')}, or drop a term."
            )
        return found

    def _explained(self, right: Floats) -> Floats:
        # An error in the solution counts at second order in this sum.
        scaled = self._scaled(right, True)
        found = self._solution(scaled, _PROBE_SLACK * self.tolerance).values
        products = scaled.T @ found
        return self.sigma2[-1] * (products + products.T - found.T @ self._times(found))

    def solve(self, right: Floats) -> Floats:
        # A's least eigenvalue may be as small as the prior's share of a pivot, and it magnifies a residual.
        share = self._prior[: self._random].min(initial=1)
        tolerance = max(self.tolerance * min(share / _USUAL_PRIOR, 1), _TIGHTEST)
        columns = self._scaled(right.reshape(len(right), -1), True)
        for block in blocks(columns.shape[1], BLOCK):
            columns[:, block] = self._solution(columns[:, block], tolerance).values
        return self.sigma2[-1] * self._scaled(columns).reshape(right.shape)

    @cached_property
    def fixed_inverse(self) -> Floats:
        return self.solve(units(len(self._scales), slice(self._random, len(self._scales))))

    @property
    def log_det(self) -> float:
        return self._absorbed_log_det + float(self._scaling_log_det + self._probed.values[-1])

    def traces(self) -> Floats:
        known = np.zeros(len(self.sigma2))
        for term, level in self.structure.levels.items():
            known[term] = self._absorbed_trace(level)
        return self._with_residual(known) + self._probed.values[:-1]

    @property
    def noise(self) -> Floats:
        """The covariance of the Monte Carlo errors in the traces and then in `log_det`."""
        return self._probed.covariance

    @cached_property
    def _probed(self) -> _Probed:
        size = len(self.sigma2) + 1
        values, covariance = np.zeros(size), np.zeros((size, size))
        for stream, span in enumerate([*self.structure.spans.values(), slice(self._random, len(self._scales))]):
            if width := span.stop - span.start:
                samples = np.hstack(list(self._samples(span, stream)))
                if width <= self.probes:
                    values += samples[:-1].sum(axis=1)
                else:
                    mean, spread = _controlled(samples[:-1], samples[-1] / width)
                    values, covariance = values + mean, covariance + spread
        return _Probed(values, covariance)

    def _samples(self, span: slice, stream: int) -> Iterator[Floats]:
        """A column for each probe z of these columns: its share of the traces, z'·log(A)·z, and z'Az − z'z."""
        structure, width, residual = self.structure, span.stop - span.start, self.sigma2[-1]
        for block in progress(list(blocks(min(width, self.probes), BLOCK)), "Estimating traces"):
            probes = np.zeros((len(self._scales), block.stop - block.start))
            probes[span] = units(width, block) if width <= self.probes else signs(width, block, stream)
            lengths = dots(probes, probes)
            found = self._solution(probes, _PROBE_SLACK * self.tolerance)
            if not (len(found.lengths) and found.lengths[0].all()):
                raise RoundingError(LOST)
            traces = np.zeros((len(self.sigma2), len(lengths)))
            for term, own in structure.spans.items():
                if own == span:
                    explained = dots(probes[span], probes[span] - self._prior[span] * found.values[span])
                    traces[term] = explained / self._ratios[span.start] / residual
            # A term of the chain loses tr(K·T'R·V_u·RT) of what it would have without T.
            one, other = self._scaled(found.values), self._scaled(probes)
            by_level = list(map(dots, self._gram.totals(one), self._gram.totals(other)))
            for term, level in structure.levels.items():
                traces[term] = -(by_level[level - 1] if level else self._in_cells(one, other)) / residual
            traces[-1] = -self.sigma2[:-1] @ traces[:-1] / residual
            yield np.vstack([traces, lengths * found.log_quadrature(), lengths / found.lengths[0] - lengths])

    @cached_property
    def _squared_tables(self) -> LevelTables:
        return self.structure.tables_under((self.sigma2[-1] * self._weights[0]) ** 2)

    def _in_cells(self, one: Floats, other: Floats) -> Floats:
        return self._squared_tables.inner(one, self._gram.effects(one), other, self._gram.effects(other))


def _controlled(samples: Floats, control: Floats) -> tuple[Floats, Floats]:
    """Each row's mean, and the means' covariance, after regression on a `control` whose true mean is 0."""
    count, centred = len(control), control - control.mean()
    spread = centred @ centred
    # Where A is diagonal on these columns, the control is only rounding.
    slope = centred / spread if spread > count * TIGHT**2 else np.zeros(count)
    weights = 1 / count - control.mean() * slope
    left = samples - samples.mean(axis=1, keepdims=True)
    left -= np.outer(left @ slope, centred)
    return samples @ weights, left @ left.T * (weights @ weights) / (count - 2)
