"""Expected mean squares in floats, at any size."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from itertools import combinations_with_replacement, product
from typing import Any, TypeVar

from derive.base.errors import InputError
from derive.base.memory import TooLarge, require_memory
from derive.base.progress import working
from derive.base.remedies import option
from derive.engine.analysis import Analysis
from derive.engine.covariance import ERROR, Covariance
from derive.engine.derivation import Polynomial
from derive.engine.expectations import Coefficients
from derive.engine.recipe import Method
from derive.engine.space import LevelSpace
from derive.methods import method_named
from derive.model.design import Design, as_design
from derive.model.model import Model
from derive.model.terms import Formula
from derive.results.formulas import remembered
from derive.results.table import EmsTable
from numeric.floats.algebra import FloatAlgebra
from numeric.floats.conjugate import ITERATIVE_TABLES
from numeric.floats.probed import ProbedSpace

Found = TypeVar("Found")

_RISKY_SPREAD = 10_000
_QUICK_EXACT_CELLS = 400
_QUICK_POLYNOMIAL_CELLS = 5_000
# Past this order one factorisation takes several seconds.
_DIRECT_ORDER = 6_000
# The numbers that a table holds at once for each cell, and by a method that inverts the largest term.
_CELL_NUMBERS, _INVERTING_NUMBERS = 13, 33


class FloatAnalysis(Analysis):
    """The engine in floats. `form` and `q`, which hold symbols, go back to exact arithmetic.

    Where light cells alone link heavy ones, traces cancel, with an error that grows as the square of the counts'
    spread. A small design with a wide spread therefore takes its traces from exact arithmetic too.
    """

    def __init__(self, space: LevelSpace, method: Method) -> None:
        counts = space.model.design.cell_counts
        least, most = int(counts.min()), int(counts.max())
        is_risky = most > _RISKY_SPREAD * least
        self._traced: Analysis | None = None
        if is_risky and len(counts) <= _QUICK_EXACT_CELLS:
            # Many terms can pass the limits of exact arithmetic even so.
            with suppress(InputError):
                self._traced = _exactly(space.model, method)
        super().__init__(space, method)
        self.df = {source: round(df) for source, df in self.df.items()}
        if is_risky and not self._traced and len(self.components) > 1:
            self.notes += (
                f"The counts range from {least:,} to {most:,}. If light cells alone link the heavy ones, coefficients "
                "and variances lose digits in floating point; ems gives them exactly.",
            )

    def _true_table(self) -> Coefficients:
        if not self._traced:
            return super()._true_table()
        return {source: _floats(row) for source, row in self._traced.coefficients.items()}

    def _fixed_terms(self, source: str) -> tuple[str, ...]:
        return self._traced.fixed[source] if self._traced else super()._fixed_terms(source)

    def ms_covariance(self, one: str, other: str) -> Polynomial:
        return _floats(self._traced.ms_covariance(one, other)) if self._traced else super().ms_covariance(one, other)

    def covariance(self, one: str, other: str) -> Polynomial | None:
        if not self._traced:
            return super().covariance(one, other)
        exact = self._traced.covariance(one, other)
        return None if exact is None else _floats(exact)

    def covariance_at(self, one: str, other: str, sigma2: Mapping[str, float]) -> float | None:
        """`covariance` at these components, where that is quicker than the polynomial. Otherwise None.

        A term with a level for each cell makes one diagonal with the residual, and so a third as many traces.
        """
        space, weights = self.space, self.equations.estimators
        if not self.definition.inverts_largest or space.cells.size <= _QUICK_POLYNOMIAL_CELLS:
            return None
        kernels: dict[Covariance, float] = defaultdict(float)
        for component, parts in space.kernels.items():
            for share, kernel in parts:
                kernels[kernel] += share * sigma2[component]
        residual = kernels.pop(ERROR)
        finest = next((k for k, size in kernels.items() if size and space.square(k).classes.is_finest), None)
        if finest is None or not (weights[one] and weights[other]) or not math.isfinite(sum(sigma2.values())):
            return None
        size = kernels.pop(finest)
        kernels[Covariance(finest.factors, residual / size)] = size
        terms = []
        for ends in product((weights[one] or {}).items(), (weights[other] or {}).items()):
            (source, weight), (other_source, other_weight) = sorted(ends)
            form, other_form = self.forms[source], self.forms[other_source]
            traces = [residual**2 * form.within_trace(other_form)]
            for u, v in combinations_with_replacement(kernels, 2):
                traces.append((2 - (u == v)) * kernels[u] * kernels[v] * form.covariance(u, other_form, v))
            terms.append(2 * weight * other_weight / self.df[source] / self.df[other_source] * math.fsum(traces))
        return math.fsum(terms)

    @cached_property
    def _exact(self) -> Analysis:
        return self._traced or _exactly(self.space.model, self.definition)


def _exactly(model: Model, method: Method) -> Analysis:
    from derive.exact.algebra import ExactAlgebra

    return Analysis(LevelSpace(model, ExactAlgebra(model.design)), method)


def _floats(values: Mapping[Any, Any]) -> dict[Any, float]:
    return {key: float(value) for key, value in values.items()}


def numeric_design(design: Any) -> Design:
    """A Design whose counts are all numbers."""
    checked = as_design(design)
    if checked.is_symbolic:
        raise InputError(
            "This needs numbers, but the design has symbolic counts. Use ems, then .at(counts) or lambdify."
        )
    return checked


def float_analysis(
    design: Any,
    formula: str | Formula | None = None,
    method: str | None = None,
    *,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
    solver: str | None = "direct",
) -> FloatAnalysis:
    """One method's quadratic forms on one design, and their moments. A `solver` of None is chosen by size."""
    model = Model.of(numeric_design(design), formula, restricted)
    named = method_named(method, cell_means, class_ms)
    return solved(lambda space: FloatAnalysis(space, named), model, named, solver)


def solved(analyse: Callable[[LevelSpace], Found], model: Model, method: Method, solver: str | None) -> Found:
    """Analyse the model in the solver's space. The direct one refuses a large matrix before it forms it."""
    cells = len(model.design.codes)
    remedy = f"Use {option('method', 'type2')}, or" if method.inverts_largest else "Use"
    needed = 8 * cells * (_INVERTING_NUMBERS if method.inverts_largest else _CELL_NUMBERS)
    require_memory(needed, f"{method} on {cells:,} cells", f"{remedy} fewer factors, or a sample of the rows.")
    if solver == "direct" or method.name not in ITERATIVE_TABLES:
        return analyse(LevelSpace(model, FloatAlgebra()))
    if solver is None:
        with suppress(TooLarge):
            return analyse(LevelSpace(model, FloatAlgebra(_DIRECT_ORDER)))
    return analyse(ProbedSpace(model))


@remembered
@working("Working out the table")
def numeric_ems(
    design: Any,
    formula: str | None = None,
    method: str | None = None,
    *,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> EmsTable:
    """The table that `ems` gives, with the same arguments, in floats and at any size."""
    return EmsTable(
        float_analysis(design, formula, method, restricted=restricted, cell_means=cell_means, class_ms=class_ms)
    )
