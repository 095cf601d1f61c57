"""A fit of class terms, with further columns: P = P_fit + QQ', where Q is orthonormal, and orthogonal to the fit.

Vectors are `stacked`, as `SlopeColumns` has them, so a projection is symmetric.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from derive.base.partitions import Codes, Partition
from derive.engine.fit import Fit
from derive.engine.forms import SumOfSquares
from derive.model.terms import Slope, Term
from numeric.covariates.columns import SlopeColumns
from numeric.floats import several
from numeric.floats.inverse import pivoted_cholesky
from numeric.floats.matrix import Floats

# A column is spanned where a fit leaves less than this share of its sum of squares. Its rounding leaves far less.
SPANNED = 1e-16


class Orthonormal(NamedTuple):
    """`basis` is `columns @ mix`, and uses only the `kept` columns."""

    basis: Floats
    mix: Floats
    kept: Codes


def squared_lengths(columns: Floats) -> Floats:
    return np.einsum("ij,ij->j", columns, columns)


def orthonormal(residuals: Floats, lengths: Floats) -> Orthonormal:
    """A basis for what a fit has left of some columns, which had these squared lengths."""
    gram = residuals.T @ residuals
    left = np.flatnonzero(gram.diagonal() > SPANNED * lengths)
    if not len(left):
        return Orthonormal(residuals[:, :0], np.zeros((len(gram), 0)), left)
    places, factor = pivoted_cholesky(gram[np.ix_(left, left)], gram.diagonal()[left], None)
    mix = np.zeros((len(gram), len(places)))
    mix[left[places]] = _inverse_transposed(factor)
    basis = residuals @ mix
    # Cholesky's errors grow as the square of the condition number. A second pass takes them out.
    if np.min(factor.diagonal() ** 2 / gram.diagonal()[left[places]]) < 1e-3:
        again = _inverse_transposed(linalg.cholesky(basis.T @ basis, lower=True))
        basis, mix = basis @ again, mix @ again
    return Orthonormal(basis, mix, left[places])


def _inverse_transposed(lower: Floats) -> Floats:
    return np.tril(linalg.lapack.dtrtri(lower, lower=True)[0]).T


def class_part(form: SumOfSquares, roots: Floats, vectors: Floats) -> Floats:
    """The projection whose squared length is one of the engine's sums of squares. `roots` are those of the counts."""
    if not form.df:
        return np.zeros(vectors.shape)
    cells, scale = len(roots), roots[:, None]
    return np.vstack([several.times(form, vectors[:cells] / scale) / scale, form.within * vectors[cells:]])


@dataclass(frozen=True, eq=False)
class Span:
    """The fit, less any hypothesis `dropped`, and with the further columns `basis`, which span `slopes`."""

    columns: SlopeColumns
    fit: Fit
    basis: Floats
    dropped: SumOfSquares | None = None
    slopes: tuple[Slope, ...] = ()
    _traces: dict[Partition, float] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, columns: SlopeColumns, fit: Fit, dropped: SumOfSquares | None = None) -> "Span":
        return cls(columns, fit, np.zeros((len(columns.roots) + columns.within_rows, 0)), dropped)

    @property
    def rows(self) -> slice:
        """Those on which it leaves anything, and so has its basis. A fit of the cells leaves only the within rows."""
        return slice(len(self.columns.roots) if self.fit.absorbed.is_finest and not self.dropped else 0, None)

    def has(self, line: Term) -> bool:
        """Whether it is known to hold the line's columns, with no arithmetic."""
        if isinstance(line, Slope):
            return line in self.slopes
        return not self.dropped and self.fit.spans(self.columns.classes(line))

    def trace(self, classes: Partition) -> float:
        """tr(QQ'ZZ'), where Z has the indicators of these classes."""
        if classes not in self._traces:
            roots = self.columns.roots
            totals = several.weighted_indicators(classes, roots).T @ self.basis[: len(roots)] if self.basis.size else 0
            self._traces[classes] = float(np.vdot(totals, totals))
        return self._traces[classes]

    def residuals(self, vectors: Floats) -> Floats:
        roots = self.columns.roots
        cells, left = len(roots), np.zeros(vectors.shape)
        left[cells:] = vectors[cells:]
        if not self.fit.absorbed.is_finest:
            means = np.divide(vectors[:cells], roots[:, None], out=left[:cells])
            means -= several.fitted(self.fit, means)
            means *= roots[:, None]
        if self.dropped:
            left += class_part(self.dropped, roots, vectors)
        return left - self.basis @ (self.basis.T @ left) if self.basis.size else left

    def with_columns(self, vectors: Floats) -> "Span":
        return self.with_residuals(self.residuals(vectors), squared_lengths(vectors))

    def with_residuals(self, residuals: Floats, lengths: Floats) -> "Span":
        """With the columns, of these squared lengths, that it leaves these residuals of."""
        basis = found = orthonormal(residuals[self.rows], lengths).basis
        if len(found) < len(residuals):
            basis = np.zeros((len(residuals), found.shape[1]))
            basis[self.rows] = found
        return replace(self, basis=np.hstack([self.basis, basis]) if self.basis.size else basis)

    def is_centred_alike(self, slope: Slope) -> bool:
        """Whether it surely has the slope's classes, so that the covariate's origin makes no difference."""
        return not slope.factors or self.has(Term(slope.factors))

    def with_slopes(self, slopes: Sequence[Slope], mix: Floats | None = None) -> "Span":
        """With these slopes' columns, or some combinations of them, for the covariates as they are and not centred."""
        if not slopes:
            return self
        wider = self if mix is not None else replace(self, slopes=(*self.slopes, *slopes))
        centred = self.columns.centred(slopes)
        centred = centred if mix is None else centred @ mix
        if self.fit.rank == 1 and not (self.dropped or self.basis.size or any(slope.factors for slope in slopes)):
            # Centring has swept out the mean already.
            return wider.with_residuals(centred, squared_lengths(centred))
        if all(map(self.is_centred_alike, slopes)):
            return wider.with_columns(centred)
        # A column is its centred part plus a shift, which may be 1e7 times as large. Combinations whose shifts are
        # spanned already are found from the shifts alone, and keep only their centred parts. So nothing cancels.
        shifts = self.columns.indicators(slopes) * self.columns.shifts(slopes)
        shifts = shifts if mix is None else shifts @ mix
        left = self.residuals(shifts)
        basis, solution, kept = orthonormal(left, squared_lengths(shifts))
        is_spanned = squared_lengths(left) <= SPANNED * squared_lengths(shifts)
        weights = solution @ (basis.T @ left) * ~is_spanned
        weights[:, kept] = 0
        vectors = centred - centred @ weights
        lengths = squared_lengths(centred) + squared_lengths(centred @ weights)
        residuals = self.residuals(vectors)
        residuals[:, kept] += left[:, kept]
        return wider.with_residuals(residuals, lengths)
