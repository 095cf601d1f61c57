"""The search for one response's maximum by the iterative solver, with as many probes as its Monte Carlo error needs."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from numeric.floats.conjugate import TIGHT, probes_wanted
from numeric.floats.matrix import Floats
from numeric.mixed.iterative import FIRST_PROBES, LOOSE, IterativeEquations
from numeric.mixed.likelihood_terms import LikelihoodTerms, reduced_moments
from numeric.mixed.mixed_equations import RoundingError
from numeric.mixed.newton import PROBED, PROBED_LARGE, Iterate, Maxima, minimise
from numeric.mixed.structure import MixedLayout

# The search itself ends within about this share of a standard error, and this much of the least −2 log L.
_SEARCH_ERROR = 1e-3
_MANY_LEVELS, _MANY_CELLS = 1_000, 20_000
# A component at zero is surely there if its gradient is this many Monte Carlo errors.
_SURE = 4


class ProbedSearch:
    """`point` turns the terms at some components into an iterate. The same probes serve every step."""

    def __init__(
        self,
        structure: MixedLayout,
        determinant: MixedLayout,
        means: Floats,
        point: Callable[[LikelihoodTerms, Floats], Iterate],
    ) -> None:
        self._structure, self._determinant, self._means, self._point = structure, determinant, means[None], point
        self._probes = FIRST_PROBES * (4 if len(structure.counts) < _MANY_CELLS else 1)
        self._tolerance, self._steps = LOOSE, 1
        self._latest: IterativeEquations | None = None
        self._has_stalled = False
        # At each search's last point: the covariance of the errors in the gradient and deviance, and the iterate.
        self._last: dict[int, tuple[Floats, Iterate]] = {}

    def best(self, starts: Floats) -> Maxima:
        is_large = all(classes.size >= _MANY_LEVELS for classes in self._structure.random)
        iterations = 0
        while True:
            searches = minimise(self._objective, starts, PROBED_LARGE if is_large else PROBED)
            found, row = searches.best(len(starts)), int(searches.winners(len(starts))[0])
            found.iterations[0] = iterations = iterations + found.iterations[0]
            found.converged[0] &= not self._has_stalled
            if not (found.converged[0] or self._has_stalled or self._tolerance == TIGHT):
                # Where the components differ greatly, what loose solutions leave can stall the search.
                self._tolerance, starts = TIGHT, found.sigma2
                continue
            if not found.converged[0]:
                found.noise[0] = np.nan
                return found
            found.noise[0], share = _errors(*self._last[row], found.sigma2[0])
            work = self._steps * len(self._structure.counts) * (len(self._structure.spans) + 1)
            if (wanted := probes_wanted(self._probes, share, work)) == self._probes:
                return found
            self._probes, starts = wanted, found.sigma2

    def _equations(self, structure: MixedLayout, sigma2: Floats) -> IterativeEquations:
        if self._has_stalled:
            raise RoundingError
        self._latest = IterativeEquations(structure, sigma2, self._probes, self._tolerance)
        return self._latest

    def _objective(self, rows: NDArray[np.intp], sigma2: Floats) -> Iterate:
        points = [self._at(row, own[None]) for row, own in zip(rows.tolist(), sigma2, strict=True)]
        return Iterate(*map(np.concatenate, zip(*points, strict=True)))

    def _at(self, row: int, sigma2: Floats) -> Iterate:
        terms = reduced_moments(self._structure, self._determinant, self._means, sigma2, self._equations)
        point, equations, self._latest = self._point(terms, sigma2), self._latest, None
        if equations and np.isfinite(point.deviance[0]):
            units = np.append(np.full(sigma2.size, sigma2.sum() / point.sigma2.sum()), 1)
            self._last[row] = equations.noise * np.outer(units, units), Iterate(*(field[0].copy() for field in point))
            self._steps = equations.steps
        # Shorter steps would each take as long to fail.
        self._has_stalled |= bool(equations and not equations.converged)
        return point


def _errors(noise: Floats, point: Iterate, sigma2: Floats) -> tuple[Floats, float]:
    """Those of the estimates and of −2 log L, and the largest share of a standard error."""
    curvature = point.curvature
    is_unsure = (point.gradient < _SURE * np.sqrt(noise.diagonal()[:-1])) & (curvature.diagonal() > 0)
    free = np.flatnonzero((sigma2 > 0) | is_unsure)
    inside, scales = np.ix_(free, free), np.sqrt(curvature.diagonal()[free])
    inverse = np.linalg.pinv(curvature[inside] / scales / scales[:, None]) / scales / scales[:, None]
    sampling = 2 * inverse.diagonal()
    variances = np.zeros(len(noise))
    variances[free] = np.diagonal(inverse @ noise[inside] @ inverse) + _SEARCH_ERROR**2 * sampling
    variances[-1] = noise[-1, -1] + _SEARCH_ERROR**2
    return np.sqrt(variances), float(np.sqrt(np.max(variances[free] / sampling)))
