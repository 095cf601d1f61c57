"""Quadratic estimators of the components behind one face, and the bound on their variance.

Each takes `points`, a row for each set of components, and answers with a column for each component.
"""

from typing import Any, Protocol

import numpy as np

from derive.base.progress import progress
from derive.engine.analysis import Analysis
from derive.engine.recipe import Method
from derive.engine.space import LevelSpace
from derive.model.model import Model
from numeric.choice.sampling import CellForm, require_work
from numeric.floats.algebra import FloatAlgebra
from numeric.floats.analysis import FloatAnalysis
from numeric.floats.matrix import Floats
from numeric.mixed.identifiable import least_squares, require_identifiable
from numeric.mixed.minque import Minque, scaled_inverse
from numeric.mixed.mixed_equations import information_of
from numeric.mixed.structure import MixedLayout

_BOUND_OVERHEAD = 5e7


class Estimators(Protocol):
    """One method on one design. A component that it cannot estimate has NaN, and no form."""

    def bias(self, points: Floats) -> Floats: ...

    def variance(self, points: Floats) -> Floats: ...

    def form(self, component: int) -> CellForm | None: ...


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

    def __init__(self, space: LevelSpace, method: Method) -> None:
        self.analysis = FloatAnalysis(space, method)
        self._question = (space.model, method)

    def __getstate__(self) -> tuple[Model, Method]:
        """The engine's working matrices cannot be pickled, so they are made again."""
        return self._question

    def __setstate__(self, question: tuple[Model, Method]) -> None:
        model, method = self._question = question
        self.analysis = FloatAnalysis(LevelSpace(model, FloatAlgebra()), method)

    def _table(self, moment: Any, points: Floats) -> Floats:
        sigma2 = dict(zip(self.analysis.components, points.T, strict=True))
        return np.column_stack([np.broadcast_to(moment(self.analysis, u, sigma2), len(points)) for u in sigma2]) + 0.0

    def bias(self, points: Floats) -> Floats:
        return self._table(bias_of, points)

    def variance(self, points: Floats) -> Floats:
        return self._table(variance_of, points)

    def form(self, component: int) -> CellForm | None:
        weights = self.analysis.equations.estimators[self.analysis.components[component]]
        return None if weights is None else CellForm.of(self.analysis, weights)


class MinqueEstimators:
    """MINQUE at one set of weights. Without any it is MIVQUE0, which weights the residual alone."""

    def __init__(self, model: Model, weights: Floats | None = None) -> None:
        self._minque = Minque(model, weights)

    def bias(self, points: Floats) -> Floats:
        return np.zeros_like(points)

    def variance(self, points: Floats) -> Floats:
        return self._minque.variances(points)

    def form(self, component: int) -> CellForm:
        return CellForm(*self._minque.form(component))


class Bound:
    """The least variance of an unbiased, translation-invariant estimator: the inverse of the REML information."""

    def __init__(self, model: Model) -> None:
        self._structure = MixedLayout.of(model)
        require_identifiable(model, self._structure, least_squares(self._structure))

    def over(self, points: Floats) -> Floats:
        cells, levels = self._structure.columns.shape
        if len(points) > 1:
            work = len(points) * (_BOUND_OVERHEAD * (1 + cells / 2_000) + 4.0 * levels**3)
            require_work("The bound", work, "Use a smaller grid.")
        return np.array([self.at(point) for point in progress(points, "Working out the bound")])

    def at(self, point: Floats) -> Floats:
        information = information_of(self._structure, point / point[-1])
        return 2 * point[-1] ** 2 * scaled_inverse(information).diagonal()
