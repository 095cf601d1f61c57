"""What every fit of a mixed model has, however its components were estimated. Means and tests need no more."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from derive.base.errors import listing
from derive.base.lookup import Lookup, by_term
from derive.base.progress import working
from derive.base.remedies import call
from derive.engine.space import LevelSpace
from derive.model.model import Model
from derive.model.terms import Term
from numeric.covariates.columns import SlopeColumns
from numeric.data.cell_data import CellData
from numeric.floats.algebra import FloatAlgebra
from numeric.floats.matrix import Floats
from numeric.inference.chi_squares import ChiSquares
from numeric.inference.linear import Parameters
from numeric.inference.slope_parameters import SlopeParameters
from numeric.mixed.likelihood import Likelihood
from numeric.mixed.minque import scaled_inverse
from numeric.mixed.structure import MixedLayout

# The variances of some estimates are Σ σ²_u · parts[u]. So the parts are also their derivatives by the components.
Parts = Mapping[str, Floats]


# The residual is taken at this share of the total where it is 0, since V must be inverted.
_LEAST_RESIDUAL = 1e-6


class MixedRows(NamedTuple):
    """The response in the cells and in any within rows, the SS `within` cells that is left, and the slopes' columns."""

    values: Floats
    within: float
    slopes: sparse.csr_array | None


def residual_terms(model: Model) -> list[Term]:
    """The random terms that have one observation at each level, and so are the residual under another name."""
    is_unreplicated = bool(np.all(model.design.cell_counts == 1))
    return [term for term in model.random if is_unreplicated and model.classes(term).is_finest]


class FittedModel(ABC):
    """A model, its data, and the estimated `components`. One that the data cannot give is NaN."""

    converged = True
    iterations = 0
    solver = "direct"

    def __init__(self, cells: CellData, model: Model, method: str) -> None:
        self.cells = cells
        self.model = model
        self.method = method

    def __getstate__(self) -> dict[str, object]:
        """The engine's working matrices cannot be pickled, and are made again when they are needed."""
        return {name: value for name, value in vars(self).items() if name not in ("space", "parameters")}

    @abstractmethod
    def _estimates(self) -> Iterable[float]:
        """In the order of the model's components."""

    @abstractmethod
    def _standard_errors(self) -> Iterable[float]:
        """In the same order."""

    @abstractmethod
    def _covariance(self, sigma2: Floats) -> Floats:
        """That of the estimates, if the components are `sigma2`."""

    @abstractmethod
    def method_notes(self) -> Iterator[str]:
        """What the method assumes, and what it met in these data."""

    def _by_component(self, values: Iterable[float]) -> Lookup[float]:
        return by_term(dict(zip(self.model.components, map(float, values), strict=True)), "component")

    @cached_property
    def components(self) -> Lookup[float]:
        return self._by_component(self._estimates())

    @cached_property
    @working("Working out standard errors")
    def component_se(self) -> Lookup[float]:
        return self._by_component(self._standard_errors())

    def _monte_carlo_errors(self) -> Iterable[float]:
        return np.zeros(len(self.model.components))

    @cached_property
    def monte_carlo_se(self) -> Lookup[float]:
        """How far random probes may have put each estimate from the direct solver's."""
        return self._by_component(self._monte_carlo_errors())

    def _probing_note(self, *others: str) -> str:
        """For the iterative solver. `others` are further errors to list."""
        errors = [f"{error:.2g} for {name}" for name, error in self.monte_carlo_se.items() if error > 0]
        if not errors:
            return (
                "The equations were solved iteratively. The estimates have no Monte Carlo error; their standard errors "
                "may come from seeded random probes, and are good to 1 or 2%."
            )
        return (
            "The equations were solved iteratively, with traces from seeded random probes. The Monte Carlo error is "
            f"{listing([*errors, *others], 32)}. Standard errors are good to 1 or 2%."
        )

    def combination_se(self, weights: Floats) -> float:
        """The standard error of Σ weights · components, as `component_se` gives that of one."""
        estimates, used = np.nan_to_num(list(self.components.values())), weights != 0
        unit, size = np.abs(estimates).max() or 1.0, np.abs(weights).max()
        variance = (
            weights[used] / size @ self._covariance(estimates / unit)[np.ix_(used, used)] @ (weights[used] / size)
        )
        return float(unit * size * np.sqrt(variance)) if variance >= 0 else math.nan

    @cached_property
    def relative(self) -> Floats:
        """Variances for V: the estimates in units of their total, with 0 for a negative one, and some residual."""
        relative = np.array(list(self.shares.values()))
        relative[-1] = relative[-1] or _LEAST_RESIDUAL
        return relative

    @cached_property
    def information(self) -> Floats:
        """What the estimates say about the components, in those units."""
        return scaled_inverse(self._covariance(self.relative))

    @cached_property
    def chi_squares(self) -> ChiSquares | None:
        """Mean squares that stand for the estimates in intervals. None where the estimates are no use for that."""
        if not (self.converged and np.isfinite(self.relative).all()):
            return None
        sizes = [*(self.model.classes(term).size for term in self.model.random), math.inf]
        try:
            found = ChiSquares.from_information(self.information, self.relative, np.argsort(sizes, kind="stable"))
        except np.linalg.LinAlgError:
            return None
        return replace(found, ms=found.ms * sum(max(value, 0) for value in self.components.values()))

    @property
    def matched_chi_squares(self) -> ChiSquares | None:
        """The same, each with the df that its own variance at the estimates implies."""
        return self.chi_squares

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
        likelihood = Likelihood(self.model, "reml", self.rows.slopes, self.solver)
        return likelihood.minus2loglik(self.rows.values, self.rows.within, values)

    @cached_property
    def space(self) -> LevelSpace:
        """For least-squares fits of the model's terms."""
        return LevelSpace(self.model, FloatAlgebra())

    @cached_property
    def slope_columns(self) -> SlopeColumns | None:
        covariates = self.cells.covariates
        return SlopeColumns(self.model, covariates) if covariates and self.model.formula.slopes else None

    @cached_property
    def parameters(self) -> Parameters:
        """The fixed effects and the slopes."""
        if self.slope_columns is None:
            return Parameters(self.space, self.model.fixed)
        return SlopeParameters(self.space, self.model.fixed, self.slope_columns)

    @cached_property
    def rows(self) -> MixedRows:
        """The data, as the mixed-model equations take them."""
        return self._rows_of(self.cells)

    def _rows_of(self, cells: CellData) -> MixedRows:
        if cells.cross_products is None or not isinstance(self.parameters, SlopeParameters):
            return MixedRows(cells.means, cells.within, None)
        within, left = self.parameters.columns.within_response(cells)
        return MixedRows(np.append(cells.means, within), float(left), self.parameters.independent_slopes)

    @cached_property
    def structure(self) -> MixedLayout:
        return MixedLayout.of(self.model, slopes=self.rows.slopes, solver=None)

    def for_means(self) -> Self:
        """The fit whose components make up V."""
        return self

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
