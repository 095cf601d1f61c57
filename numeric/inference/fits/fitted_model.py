"""What every fit of a mixed model has, however its components were estimated. Means and tests need no more."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np

from derive.base.errors import listing
from derive.base.lookup import Lookup, by_term
from derive.base.remedies import call
from derive.engine.space import Space
from derive.model.model import Model
from derive.model.terms import Term
from numeric.data.cell_data import CellData
from numeric.floats.algebra import FloatAlgebra
from numeric.floats.matrix import Floats
from numeric.mixed.likelihood import Likelihood

# The variances of some estimates are Σ σ²_u · parts[u]. So the parts are also their derivatives by the components.
Parts = Mapping[str, Floats]


def residual_terms(model: Model) -> list[Term]:
    """The random terms that have one observation at each level, and so are the residual under another name."""
    is_unreplicated = bool(np.all(model.design.cell_counts == 1))
    return [term for term in model.random if is_unreplicated and model.classes(term).is_finest]


class FittedModel(ABC):
    """A model, its data, and the estimated `components`. One that the data cannot give is NaN."""

    converged = True
    iterations = 0

    def __init__(self, cells: CellData, model: Model, method: str) -> None:
        self.cells = cells
        self.model = model
        self.method = method

    def __getstate__(self) -> dict[str, object]:
        """The engine's working matrices cannot be pickled, and are made again when they are needed."""
        return {name: value for name, value in vars(self).items() if name != "space"}

    @abstractmethod
    def _estimates(self) -> Iterable[float]:
        """In the order of the model's components."""

    @abstractmethod
    def _standard_errors(self) -> Iterable[float]:
        """In the same order."""

    @abstractmethod
    def method_notes(self) -> Iterator[str]:
        """What the method assumes, and what it met in these data."""

    def _by_component(self, values: Iterable[float]) -> Lookup[float]:
        return by_term(dict(zip(self.model.components, map(float, values), strict=True)), "component")

    @cached_property
    def components(self) -> Lookup[float]:
        return self._by_component(self._estimates())

    @cached_property
    def component_se(self) -> Lookup[float]:
        return self._by_component(self._standard_errors())

    @cached_property
    def shares(self) -> Lookup[float]:
        """Each estimate over the sum of them all. A negative one counts as zero, so that a share is from 0 to 1."""
        counted = [0.0 if value < 0 else value for value in self.components.values()]
        total = math.fsum(counted)
        return self._by_component(value / total if total > 0 else math.nan for value in counted)

    @property
    def negative(self) -> list[str]:
        """The components whose estimates are below zero."""
        return [component for component, value in self.components.items() if value < 0]

    @cached_property
    def minus2loglik(self) -> float:
        """The REML criterion at the estimates, where they are variances of the unrestricted model."""
        values = np.array(list(self.components.values()))
        if self.model.restricted or not ((values >= 0).all() and values[-1] > 0):
            return math.nan
        return Likelihood(self.model, "reml").minus2loglik(self.cells.means, self.cells.within, values)

    @cached_property
    def space(self) -> Space:
        """For least-squares fits of the model's terms."""
        return Space(self.model, FloatAlgebra())

    def variance_df(self, parts: Parts) -> Floats | float:
        """The df of the estimated variances Σ σ̂²_u · parts[u]. NaN where the method has no tests."""
        return math.nan

    def component_notes(self) -> Iterator[str]:
        if self.negative:
            yield (
                f"A negative estimate is kept as it is, here for {listing(self.negative)}: the data show no sign of "
                f"that variance. In the shares it counts as zero. {call('variance_components', method='reml')} gives "
                "no estimate below zero."
            )
