"""Quadratic estimators of the components behind one face, and the bound on their variance.

Each takes `points`, a row for each set of components, and answers with a column for each component.
"""

from functools import cached_property, reduce
from itertools import combinations
from typing import Any, Protocol

import numpy as np

from derive.engine.analysis import Analysis
from derive.engine.recipe import Options
from derive.engine.space import Space
from derive.model import Model
from derive.progress import progress
from numeric.choice.sampling import Form, require_work
from numeric.components.equations import Equations
from numeric.components.identifiable import least_squares, require_identifiable
from numeric.components.minque import Minque, scaled_inverse
from numeric.components.structure import Structure
from numeric.ems import FloatAnalysis
from numeric.floats.algebra import FloatAlgebra
from numeric.floats.matrix import Floats

_BOUND_OVERHEAD = 5e7
# Up to this many cells × components, matrices of cells are quicker than the sparse ones of level space.
_DENSE_ROWS = 2_000


class Estimators(Protocol):
    """One method on one design. A component that it cannot estimate has NaN, and no form."""

    def bias(self, points: Floats) -> Floats: ...

    def variance(self, points: Floats) -> Floats: ...

    def form(self, component: int) -> Form | None: ...


def bias_of(analysis: Analysis, component: str, sigma2: dict[str, Any]) -> Any:
    """The bias of one estimator, in the analysis's own arithmetic."""
    terms = analysis.bias(component)
    return np.nan if terms is None else sum(coefficient * sigma2[u] for u, coefficient in terms.items())


def variance_of(analysis: Analysis, component: str, sigma2: dict[str, Any]) -> Any:
    """The variance of one estimator, in the analysis's own arithmetic."""
    terms = analysis.covariance(component, component)
    return np.nan if terms is None else sum(c * sigma2[u] * sigma2[v] for (u, v), c in terms.items())


class AnovaEstimators:
    """Combinations of one method's mean squares."""

    def __init__(self, space: Space, method: str, options: Options) -> None:
        self.analysis = FloatAnalysis(space, method, options)
        self._question = (space.model, method, options)

    def __getstate__(self) -> tuple[Model, str, Options]:
        """The engine's working matrices cannot be pickled, so they are made again."""
        return self._question

    def __setstate__(self, question: tuple[Model, str, Options]) -> None:
        model, method, options = self._question = question
        self.analysis = FloatAnalysis(Space(model, FloatAlgebra()), method, options)

    def _table(self, moment: Any, points: Floats) -> Floats:
        sigma2 = dict(zip(self.analysis.components, points.T, strict=True))
        return np.column_stack([np.broadcast_to(moment(self.analysis, u, sigma2), len(points)) for u in sigma2]) + 0.0

    def bias(self, points: Floats) -> Floats:
        return self._table(bias_of, points)

    def variance(self, points: Floats) -> Floats:
        return self._table(variance_of, points)

    def form(self, component: int) -> Form | None:
        weights = self.analysis.equations.estimators[self.analysis.components[component]]
        return None if weights is None else Form.of(self.analysis, weights)


class MinqueEstimators:
    """MINQUE at one set of weights. Without any it is MIVQUE0, which weights the residual alone."""

    def __init__(self, model: Model, weights: Floats | None = None) -> None:
        self._size = len(model.components)
        self._minque = Minque(model, np.eye(self._size)[-1] if weights is None else weights)

    def bias(self, points: Floats) -> Floats:
        return np.zeros_like(points)

    def variance(self, points: Floats) -> Floats:
        """A variance is a quadratic in the components, so its coefficients serve a whole grid."""
        is_small = len(self._minque.structure.counts) * self._size <= _DENSE_ROWS
        if not is_small and len(points) <= self._size * (self._size + 1) // 2:
            return np.array([self._minque.variances(point) for point in points])
        return np.einsum("pu,pv,uvc->pc", points, points, self._from_forms if is_small else self._from_values)

    @cached_property
    def _from_forms(self) -> Floats:
        structure = self._minque.structure
        coefficients = np.empty((self._size,) * 3)
        for component, form in enumerate(map(self.form, range(self._size))):
            products = np.array(structure.covariances(form.matrix))
            coefficients[..., component] = 2 * np.tensordot(products, products, ((1, 2), (2, 1)))
            coefficients[-1, -1, component] += 2 * structure.within_df * form.within**2
        return coefficients

    @cached_property
    def _from_values(self) -> Floats:
        units = np.eye(self._size)
        coefficients = np.zeros((self._size,) * 3)
        for u, unit in enumerate(units):
            coefficients[u, u] = self._minque.variances(unit)
        for u, v in combinations(range(self._size), 2):
            coefficients[u, v] = self._minque.variances(units[u] + units[v]) - coefficients[u, u] - coefficients[v, v]
        return coefficients

    @cached_property
    def _roots(self) -> list[Floats]:
        structure = self._minque.structure
        return structure.roots(self._minque.equations.project(np.eye(len(structure.counts))))

    def form(self, component: int) -> Form:
        weights = self._minque.combinations[component]
        squares = (weight * (root.T @ root) for weight, root in zip(weights, self._roots, strict=True))
        return Form(reduce(np.add, squares), weights[-1])


class Bound:
    """The least variance of an unbiased, translation-invariant estimator: the inverse of the REML information."""

    def __init__(self, model: Model) -> None:
        self._structure = Structure.of(model)
        require_identifiable(model, self._structure, least_squares(model))

    def over(self, points: Floats) -> Floats:
        cells, levels = self._structure.columns.shape
        if len(points) > 1:
            work = len(points) * (_BOUND_OVERHEAD * (1 + cells / 2_000) + 4.0 * levels**3)
            require_work("The bound", work, "Use a smaller grid.")
        return np.array([self.at(point) for point in progress(points, "Working out the bound")])

    def at(self, point: Floats) -> Floats:
        information = Equations(self._structure, point / point[-1]).information()
        return 2 * point[-1] ** 2 * scaled_inverse(information).diagonal()
