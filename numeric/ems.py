"""Expected mean squares in floats, at any size."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from derive.design import as_design
from derive.engine.analysis import Analysis
from derive.engine.recipe import Options
from derive.engine.space import Space
from derive.errors import InputError
from derive.formula import Formula
from derive.model import Model
from derive.table import EmsTable
from numeric.floats.algebra import FloatAlgebra

if TYPE_CHECKING:
    from derive.design import Design


class FloatAnalysis(Analysis):
    """The engine in floats. Only `form` and `q`, which hold symbols, go back to exact arithmetic."""

    def __init__(self, space: Space, method: str, options: Options | None = None) -> None:
        super().__init__(space, method, options)
        self._options = options
        self.df = {source: round(df) for source, df in self.df.items()}

    @cached_property
    def _exact(self) -> Analysis:
        from derive.exact.algebra import ExactAlgebra

        return Analysis(Space(self.space.model, ExactAlgebra(self.design)), self.method, self._options)


def numeric_design(design: Any) -> "Design":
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
    method: str = "type2",
    *,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> FloatAnalysis:
    """One method's quadratic forms on one design, and their moments."""
    model = Model.of(numeric_design(design), formula, restricted)
    return FloatAnalysis(Space(model, FloatAlgebra()), method, Options(cell_means, class_ms))


def numeric_ems(
    design: Any,
    formula: str | None = None,
    method: str = "type2",
    *,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> EmsTable:
    """The table that `ems` gives, with the same arguments, in floats and at any size."""
    return EmsTable(
        float_analysis(design, formula, method, restricted=restricted, cell_means=cell_means, class_ms=class_ms)
    )
