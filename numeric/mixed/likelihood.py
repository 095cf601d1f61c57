"""REML and ML from cell summaries: the likelihood of the cell means, times that of the SS within cells."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from derive.model.model import Model
from numeric.floats.matrix import Floats
from numeric.floats.panels import WHOLE_ORDER
from numeric.floats.threads import NUMPY, SCIPY
from numeric.mixed import simulated
from numeric.mixed.identifiable import least_squares, require_identifiable
from numeric.mixed.iterative import LOOSE, IterativeEquations, equations_at
from numeric.mixed.likelihood_terms import LikelihoodTerms, batched_moments, is_small, reduced_moments
from numeric.mixed.mixed_equations import information_of
from numeric.mixed.model_matrix import contrast_shift
from numeric.mixed.nested import class_totals
from numeric.mixed.newton import COSTLY, EXACT, Iterate, Maxima, minimise
from numeric.mixed.probed_search import ProbedSearch
from numeric.mixed.structure import MixedLayout

_BATCH_CELLS = 20_000
_COSTLY_CELLS = 5_000
_FEW_LEVELS = 30
_UNEQUAL = 5
# Threads only slow the factorisation of a smaller matrix.
_THREADED_ORDER = 500
# Residuals below this share of the response's spread are rounding.
_ROUNDING = 1e-13


class Likelihood:
    """One model's likelihood on one design, for any data. `method` is "reml" or "ml".

    With `slopes`, as in MixedLayout, the means go on with the response in the within rows; `within` is what is left.
    A `solver` of None is chosen by size.
    """

    @NUMPY.on_one_thread()
    def __init__(
        self, model: Model, method: str, slopes: sparse.csr_array | None = None, solver: str | None = "direct"
    ) -> None:
        self.structure = structure = MixedLayout.of(model, slopes=slopes, solver=solver)
        self.solver = "iterative" if structure.is_iterative else "direct"
        self._fixed = least_squares(structure)
        require_identifiable(model, structure, self._fixed)
        # ML takes its determinant from a model with no fixed part.
        no_columns = np.zeros((len(structure.counts), 0))
        self._determinant = structure if method == "reml" else MixedLayout.of(model, no_columns, solver=self.solver)
        self._df = structure.observations - self._determinant.rank
        slope_rank = 0 if slopes is None else slopes.shape[1]
        self.contrast_shift = contrast_shift(model, structure.rank, slope_rank) if method == "reml" else 0.0
        self.is_small = is_small(structure)

    def fit(self, means: Floats, within: Floats) -> Maxima:
        """Estimates for each row of cell `means`, with its SS `within` cells.

        They are NaN where the likelihood has no maximum, because nothing varies that the residual must explain, and
        where the equations are lost in rounding from the start.
        """
        counts, size = self.structure.counts, len(self.structure.random) + 1
        with NUMPY.on_one_thread():
            residuals = self._residuals(means)
        scales = (residuals**2 @ counts + within) / counts.sum()
        noise = _ROUNDING**2 * (means**2 @ counts)
        rows = np.flatnonzero((within if self.structure.within_df else scales * counts.sum()) > noise)
        count = len(means)
        unknown = np.full((count, size), np.nan), np.full(count, np.nan)
        fits = Maxima(*unknown, np.zeros(count, bool), np.zeros(count, int), np.zeros((count, size + 1)))
        batch = 1 if self.structure.is_iterative else max(1, _BATCH_CELLS // (len(counts) * size))
        for first in range(0, len(rows), batch):
            part = rows[first : first + batch]
            with self._threads():
                found = self._best(residuals[part] / np.sqrt(scales[part, None]), within[part] / scales[part])
            for field, values in zip(fits, found, strict=True):
                field[part] = values
            fits.sigma2[part] *= scales[part, None]
            fits.noise[part, :-1] *= scales[part, None]
            fits.minus2loglik[part] += self._df * np.log(scales[part])
        return fits

    @contextmanager
    def _threads(self) -> Iterator[None]:
        """Only the library that does most of the factorising keeps its threads."""
        order = 0 if self.structure.is_iterative else self.structure.width
        with (
            NUMPY.on_one_thread() if order <= WHOLE_ORDER else nullcontext(),
            nullcontext() if _THREADED_ORDER <= order <= WHOLE_ORDER else SCIPY.on_one_thread(),
        ):
            yield

    def minus2loglik(self, means: Floats, within: float, sigma2: Floats) -> float:
        """−2 log L at these components."""
        residuals = self._residuals(means[None])[0]
        quadratic = residuals @ equations_at(self.structure, sigma2).project(residuals) + within / sigma2[-1]
        return float(equations_at(self._determinant, sigma2).log_det + self._constant(sigma2[-1]) + quadratic)

    def information(self, sigma2: Floats) -> Floats:
        """The expected information about the components."""
        if self.structure.is_iterative:
            return simulated.information(IterativeEquations(self._determinant, sigma2, tolerance=LOOSE)) / 2
        return information_of(self._determinant, sigma2) / 2

    def average_information(self, means: Floats, within: float, sigma2: Floats) -> Floats:
        """y'P·V_u·P·V_v·Py/2: the mean of the observed information and the expected."""
        equations = equations_at(self.structure, sigma2)
        working = np.transpose(self.structure.covariances(equations.project(self._residuals(means[None])[0])))
        average = working.T @ equations.project(working)
        average[-1, -1] += within / sigma2[-1] ** 3
        return average / 2

    def _residuals(self, means: Floats) -> Floats:
        """The likelihood is the same without the fixed effects, and large ones would cost it digits."""
        return self._fixed.project(means.T).T / self.structure.counts

    def _constant(self, residual: Floats) -> Floats:
        """What turns the cell means' log determinant into that of the observations, with the normal constant."""
        within = np.log(self.structure.counts).sum() + self.structure.within_df * np.log(residual)
        return within + self._df * np.log(2 * np.pi) + self.contrast_shift

    @cached_property
    def starts(self) -> Floats:
        """A row for each search, to multiply the first guess by.

        A likelihood can have several maxima where the design is small, or a term has few levels of unequal size.
        """
        structure = self.structure
        *terms, residual = np.eye(len(structure.random) + 1)
        rows = [np.ones_like(residual)]
        if self.is_small:
            rows += [residual, 1 - 0.97 * residual, *(1 - term for term in terms)]
        else:
            for term, sizes in zip(terms, structure.roots(structure.counts), strict=False):
                if len(sizes) <= _FEW_LEVELS and sizes.max() >= _UNEQUAL * sizes.min():
                    rows += [1 - term, 1 + 30 * term]
        return np.unique(rows, axis=0)

    def _best(self, means: Floats, within: Floats) -> Maxima:
        tries, size = self.starts.shape
        starts = (self._guess(means, within)[:, None] * self.starts).reshape(-1, size)
        if self.structure.is_iterative:
            return ProbedSearch(self.structure, self._determinant, means[0], partial(self._point, within)).best(starts)
        evaluate = batched_moments if self.is_small else reduced_moments

        def objective(rows: NDArray[np.intp], sigma2: Floats) -> Iterate:
            terms = evaluate(self.structure, self._determinant, means[rows // tries], sigma2)
            return self._point(within[rows // tries], terms, sigma2)

        return minimise(objective, starts, COSTLY if len(self.structure.counts) > _COSTLY_CELLS else EXACT).best(tries)

    def _guess(self, means: Floats, within: Floats) -> Floats:
        """Sweep out each term's class means, coarsest first, and take off the residual's share of their variance."""
        structure, counts = self.structure, self.structure.counts
        size = len(structure.random) + 1
        spreads, shares = np.zeros((len(means), size)), np.zeros(size)
        left = means.T
        for term in np.argsort([classes.size for classes in structure.random]):
            classes = structure.random[term]
            sizes = class_totals(classes, counts)
            effects = class_totals(classes, left * counts[:, None]) / sizes[:, None]
            left = left - structure.spread(classes, effects)
            spreads[:, term], shares[term] = np.mean(effects**2, axis=0), np.mean(1 / sizes)
        pooled = np.maximum(counts @ left**2 / len(counts), 1e-3)
        residual = within / structure.within_df if structure.within_df else pooled
        start = np.maximum(spreads - np.outer(residual, shares), spreads / 2)
        start[:, -1] = residual
        return start

    def _point(self, within: Floats, terms: LikelihoodTerms, sigma2: Floats) -> Iterate:
        """The deviance at the best multiple of `sigma2`, which has a closed form."""
        log_det, traces, quadratic, squares, average = terms
        residual = sigma2[:, -1]
        traces[:, -1] += self.structure.within_df / residual
        squares[:, -1] += within / residual**2
        average[:, -1, -1] += within / residual**3
        multiple = (quadratic + within / residual) / self._df
        multiple[~(multiple > 0)] = np.nan
        deviance = log_det + self._constant(residual) + self._df * (np.log(multiple) + 1)
        multiple = multiple[:, None]
        gradient = traces / multiple - squares / multiple**2
        return Iterate(sigma2 * multiple, deviance, gradient, average / multiple[:, None] ** 3)
