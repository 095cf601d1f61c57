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

_RISKY_SPREAD = 10_000
_QUICK_EXACT_CELLS = 400


class FloatAnalysis(Analysis):
    """The engine in floats. `form` and `q`, which hold symbols, go back to exact arithmetic."""

    def __init__(self, space: Space, method: str, options: Options | None = None) -> None:
        super().__init__(space, method, options)
        self._options = options
        self.df = {source: round(df) for source, df in self.df.items()}
        least, most = int(self.design.cell_counts.min()), int(self.design.cell_counts.max())
        if most > _RISKY_SPREAD * least and method != "henderson1" and len(self.components) > 1:
            self._guard_digits(least, most)

    def _guard_digits(self, least: int, most: int) -> None:
        """Where light cells alone link heavy ones, traces cancel, with an error that grows as the spread squared."""
        if len(self.design.codes) <= _QUICK_EXACT_CELLS:
            rows = self._exact.coefficients.items()
            self.coefficients = {source: {u: float(value) for u, value in row.items()} for source, row in rows}
        else:
            self.notes += (
                f"The counts range from {least:,} to {most:,}. If light cells alone link the heavy ones, the "
                "coefficients of the expected mean squares lose digits in floating point; ems gives them exactly.",
            )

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
    method: str | None = None,
    *,
    restricted: bool = False,
    cell_means: str = "observations",
    class_ms: str = "weighted",
) -> EmsTable:
    """The table that `ems` gives, with the same arguments, in floats and at any size."""
    options: dict[str, Any] = {"restricted": restricted, "cell_means": cell_means, "class_ms": class_ms}
    return EmsTable(float_analysis(design, formula, "type2" if method is None else method, **options))
