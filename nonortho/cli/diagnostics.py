"""What a command adds about the fit on request: effect sizes, and each row's fitted value and residual."""

from dataclasses import dataclass
from typing import Annotated, Any

from derive.base.errors import InputError
from derive.display.layout import Report, Table
from derive.display.result import Result
from nonortho.cli.options import flag


@dataclass(frozen=True, repr=False)
class _Listing(Result):
    title: str
    table: Table
    values: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        return self.values

    def _report(self) -> Report:
        return Report(self.title, (self.table,), ())


@dataclass(frozen=True)
class Diagnostics:
    partial_eta2: Annotated[bool, flag("--partial-eta2", "Each source's partial η².", "Estimates")] = False
    residuals: Annotated[bool, flag("--residuals", "Each row's fitted value and residual.", "Estimates")] = False

    def of(self, analysis: Any) -> list[Result]:
        found: list[Result] = []
        if self.partial_eta2:
            if not hasattr(analysis, "partial_eta2"):
                raise InputError("--partial-eta2 needs sums of squares, and --reml has none. Leave out one of them.")
            table = Table(("source", "partial η²"), tuple(analysis.partial_eta2.items()))
            found.append(_Listing("Effect sizes", table, {}))
        if self.residuals:
            fitted, residuals = analysis.fitted.tolist(), analysis.residuals.tolist()
            rows = zip(range(1, len(fitted) + 1), fitted, residuals, strict=True)
            table = Table(("row", "fitted", "residual"), tuple(rows))
            found.append(_Listing("Residuals", table, {"fitted": fitted, "residuals": residuals}))
        return found
