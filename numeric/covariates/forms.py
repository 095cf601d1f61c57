"""Sums of squares that are adjusted for covariates: one of the engine's projections, plus Q₁Q₁', less Q₀Q₀'."""

from functools import partial
from typing import cast

import numpy as np

from derive.engine.covariance import Covariance
from derive.engine.forms import SumOfSquares
from derive.engine.space import LevelSpace
from numeric.covariates.spans import SPANNED, Span, class_part
from numeric.floats.matrix import Floats
from numeric.floats.several import inner, weighted_indicators


class AdjustedForm:
    """What the `larger` span explains beyond the `smaller`. With no larger, it is all that the smaller leaves."""

    def __init__(self, larger: Span | None, smaller: Span) -> None:
        self.smaller = smaller
        self._space, self._roots = cast(LevelSpace, smaller.fit.space), smaller.columns.roots
        self._signed = [(1, larger), (-1, smaller)] if larger else [(-1, smaller)]
        gain = self._space.gain(larger.fit if larger else self._space.fit([self._space.cells]), smaller.fit)
        self.classes = smaller.dropped or SumOfSquares.of(gain)
        if not larger:
            self.classes = SumOfSquares(self._space, gain.rank + self._space.within_df, ((1, gain),), within=1)
        self.df = round(self.classes.df) + sum(sign * span.basis.shape[1] for sign, span in self._signed)
        self._expectations: dict[Covariance, float] = {}

    def project(self, vectors: Floats) -> Floats:
        """G·vectors."""
        projected = class_part(self.classes, self._roots, vectors)
        for sign, span in self._signed:
            basis = span.basis[span.rows]
            projected[span.rows] += basis @ (sign * basis.T.dot(vectors[span.rows]))
        return projected

    def value(self, means: Floats, within: float) -> float:
        """The sum of squares, from the cell `means` followed by the within rows, and what is left `within` cells."""
        return float(self.products(means[:, None], False)[0] + self.classes.within * within) if self.df else 0.0

    def products(self, columns: Floats, full: bool) -> Floats:
        """The same for several responses, with their products if in `full`, and with nothing left within cells."""
        projected = self.project(self.smaller.columns.stacked(*np.split(columns, [len(self._roots)])))
        return inner(projected, projected, full)

    def _totals(self, kernel: Covariance, vectors: Floats) -> Floats:
        """Z'·vectors, over the observations."""
        return weighted_indicators(self._space.square(kernel).classes, self._roots).T @ vectors[: len(self._roots)]

    def _covary(self, kernel: Covariance, vectors: Floats) -> Floats:
        """K·vectors."""
        if kernel.is_error:
            return vectors
        classes = self._space.square(kernel).classes
        return self.smaller.columns.stacked(self._totals(kernel, vectors)[classes.codes])

    def expectation(self, kernel: Covariance) -> float:
        """tr(GK)."""
        if kernel.is_error or not self.df:
            return float(self.df)
        if kernel not in self._expectations:
            traces = [self.classes.expectation(kernel)]
            for sign, span in self._signed:
                if span.dropped or not span.fit.absorbs(kernel):
                    traces.append(sign * span.trace(self._space.square(kernel).classes))
            trace = self._space.algebra.total(traces)
            self._expectations[kernel] = trace if trace > SPANNED * self._space.counts.sum() else 0.0
        return self._expectations[kernel]

    def covariance(self, kernel: Covariance, other: "AdjustedForm", other_kernel: Covariance) -> float:
        """tr(GKG₂K₂). A term QQ' of G gives tr((KQ)'·G₂·K₂Q)."""
        if not all(form.expectation(k) for form in (self, other) for k in (kernel, other_kernel)):
            return 0.0
        traces = [self.classes.covariance(kernel, other.classes, other_kernel)]
        for form, middle in ((self, other.project), (other, partial(class_part, self.classes, self._roots))):
            for sign, span in form._signed:
                left, right = self._covary(kernel, span.basis), self._covary(other_kernel, span.basis)
                traces.append(sign * float(np.vdot(left, middle(right))))
        return self._space.algebra.total(traces)
