"""REML and ML from cell summaries: the likelihood of the cell means, times that of the SS within cells."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from derive.model import Model
from numeric.components.equations import Equations
from numeric.components.fixed import contrast_shift
from numeric.components.identifiable import least_squares, require_identifiable
from numeric.components.moments import batched_moments, is_small, reduced_moments
from numeric.components.nested import Array
from numeric.components.search import Fits, Point, minimise
from numeric.components.structure import Structure

_BATCH_CELLS = 20_000
# Residuals below this share of the response's spread are rounding.
_ROUNDING = 1e-13


class Likelihood:
    """One model's likelihood on one design, for any data. `method` is "reml" or "ml"."""

    def __init__(self, model: Model, method: str) -> None:
        self.structure = structure = Structure.of(model)
        self._fixed = least_squares(model)
        require_identifiable(model, structure, self._fixed)
        # ML takes its determinant from a model with no fixed part.
        no_columns = np.zeros((len(structure.counts), 0))
        self._determinant = structure if method == "reml" else Structure.of(model, no_columns)
        self._df = structure.counts.sum() - self._determinant.rank
        self.contrast_shift = contrast_shift(model, structure.rank) if method == "reml" else 0.0
        self._is_small = is_small(structure)

    def fit(self, means: Array, within: Array) -> Fits:
        """Estimates for each row of cell `means`, with its SS `within` cells.

        Where the likelihood has no maximum, because nothing varies that the residual must explain, they are NaN.
        """
        counts, size = self.structure.counts, len(self.structure.random) + 1
        residuals = self._residuals(means)
        scales = (residuals**2 @ counts + within) / counts.sum()
        noise = _ROUNDING**2 * (means**2 @ counts)
        rows = np.flatnonzero((within if self.structure.within_df else scales * counts.sum()) > noise)
        count = len(means)
        fits = Fits(np.full((count, size), np.nan), np.full(count, np.nan), np.zeros(count, bool), np.zeros(count, int))
        batch = max(1, _BATCH_CELLS // (len(counts) * size))
        for first in range(0, len(rows), batch):
            part = rows[first : first + batch]
            found = self._best(residuals[part] / np.sqrt(scales[part, None]), within[part] / scales[part])
            for field, values in zip(fits, found, strict=True):
                field[part] = values
            fits.sigma2[part] *= scales[part, None]
            fits.minus2loglik[part] += self._df * np.log(scales[part])
        return fits

    def minus2loglik(self, means: Array, within: float, sigma2: Array) -> float:
        """−2 log L at these components."""
        residuals = self._residuals(means[None])[0]
        quadratic = residuals @ Equations(self.structure, sigma2).project(residuals) + within / sigma2[-1]
        return float(Equations(self._determinant, sigma2).log_det + self._constant(sigma2[-1]) + quadratic)

    def information(self, sigma2: Array) -> Array:
        """The expected information about the components."""
        return Equations(self._determinant, sigma2).information() / 2

    def _residuals(self, means: Array) -> Array:
        """The likelihood is the same without the fixed effects, and large ones would cost it digits."""
        return self._fixed.project(means.T).T / self.structure.counts

    def _constant(self, residual: Array) -> Array:
        """What turns the cell means' log determinant into that of the observations, with the normal constant."""
        within = np.log(self.structure.counts).sum() + self.structure.within_df * np.log(residual)
        return within + self._df * np.log(2 * np.pi) + self.contrast_shift

    def _best(self, means: Array, within: Array) -> Fits:
        """A small design's likelihood can have a second maximum on the boundary, so its search has several starts."""
        start = self._start(means, within)
        size = start.shape[1]
        masks = np.ones((1, size))
        if self._is_small:
            residual = np.eye(size)[-1]
            masks = np.unique(np.vstack([masks, 1 - np.eye(size)[:-1], residual, 1 - 0.97 * residual]), axis=0)
        tries = len(masks)
        objective = partial(self._point, np.repeat(means, tries, axis=0), np.repeat(within, tries))
        fits = minimise(objective, (start[:, None] * masks).reshape(-1, size))
        # Of searches that end at one maximum, prefer one that converged.
        merit = np.nan_to_num(fits.minus2loglik - 1e-4 * fits.converged, nan=np.inf).reshape(-1, tries)
        return Fits(*(field[merit.argmin(axis=1) + tries * np.arange(len(means))] for field in fits))

    def _start(self, means: Array, within: Array) -> Array:
        """Sweep out each term's class means, coarsest first, and take off the residual's share of their variance."""
        structure, counts = self.structure, self.structure.counts
        size = len(structure.random) + 1
        spreads, shares = np.zeros((len(means), size)), np.zeros(size)
        left = means.T
        for term in np.argsort([classes.size for classes in structure.random]):
            z = structure.indicators[term]
            sizes = z.T @ counts
            effects = z.T @ (left * counts[:, None]) / sizes[:, None]
            left = left - z @ effects
            spreads[:, term], shares[term] = np.mean(effects**2, axis=0), np.mean(1 / sizes)
        pooled = np.maximum(counts @ left**2 / len(counts), 1e-3)
        residual = within / structure.within_df if structure.within_df else pooled
        start = np.maximum(spreads - np.outer(residual, shares), spreads / 2)
        start[:, -1] = residual
        return start

    def _point(self, means: Array, within: Array, rows: NDArray[np.intp], sigma2: Array) -> Point:
        """The deviance at the best multiple of `sigma2`, which has a closed form."""
        evaluate = batched_moments if self._is_small else reduced_moments
        log_det, traces, quadratic, squares, average = evaluate(self.structure, self._determinant, means[rows], sigma2)
        residual, within = sigma2[:, -1], within[rows]
        traces[:, -1] += self.structure.within_df / residual
        squares[:, -1] += within / residual**2
        average[:, -1, -1] += within / residual**3
        multiple = (quadratic + within / residual) / self._df
        multiple[~(multiple > 0)] = np.nan
        deviance = log_det + self._constant(residual) + self._df * (np.log(multiple) + 1)
        multiple = multiple[:, None]
        gradient = traces / multiple - squares / multiple**2
        return Point(sigma2 * multiple, deviance, gradient, average / multiple[:, None] ** 3)
