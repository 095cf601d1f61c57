"""The estimated slopes of the covariates."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from derive.base.errors import InputError
from derive.base.frozen import Frozen
from derive.base.lookup import Lookup
from derive.base.remedies import option
from derive.display.layout import Report, Table
from derive.display.result import Result
from numeric.inference.estimates import Estimate, Fields, KeyedResult, labelled, not_estimable, record, table
from numeric.inference.means_model import MeansModel
from numeric.inference.reference_grid import labels
from numeric.inference.slope_parameters import SlopeParameters

_SHOWN = ("estimate", "se", "df", "lower", "upper", "t", "p")
_UNDETERMINED = "The covariate does not vary there, apart from the other terms."


class SeparateSlopes(KeyedResult[Estimate]):
    """Maps each level to its own slope."""

    _record = Estimate
    _shown = _SHOWN
    _name = "slopes"


class Slopes(Frozen, Result, Lookup[Any]):
    """Maps a covariate to its slope, an `Estimate`; and a line such as "x:g" to the slope at each level of g.

    Where there are separate slopes, the covariate's own is their average, with equal weights.
    """

    def __init__(self, fixed: MeansModel) -> None:
        parameters = fixed.parameters
        if not isinstance(parameters, SlopeParameters):
            raise InputError(
                f"The model has no covariates, so it has no slopes. Name them with {option('covariates')}."
            )
        entries: dict[str, Estimate | SeparateSlopes] = {}
        rows: list[Hashable] = []
        found: list[Fields] = []
        names = {slope.covariate: slope.name for slope in parameters.slopes if not slope.factors}
        for covariate in parameters.columns.names:
            found.append(_estimated(fixed, parameters, covariate, ())[1])
            rows.append(name := names.get(covariate, str(covariate)))
            entries[name] = record(Estimate, found[-1], 0)
        for slope in parameters.slopes:
            if slope.factors:
                lineage = fixed.grid.lineage(slope.factors)
                factors = [*(f for f in fixed.grid.factors if f in lineage - slope.factor_set), *slope.factors]
                keys, fields = _estimated(fixed, parameters, slope.covariate, factors)
                notes = (*fixed.notes(()), *not_estimable(keys, ~np.isnan(fields["estimate"]), _UNDETERMINED))
                entries[slope.name] = SeparateSlopes(f"Slopes of {slope.name}", factors, keys, fields, notes)
                rows += [f"{slope.name} at {', '.join(map(str, k)) if isinstance(k, tuple) else k}" for k in keys]
                found.append(fields)
        Lookup.__init__(self, entries, kind="slope")
        self._title, self._rows = f"Slopes of {fixed.cells.response}", rows
        self._fields: Fields = {name: np.concatenate([np.asarray(own[name]) for own in found]) for name in found[0]}
        self.notes = tuple(self._notes(fixed, len(entries) > len(parameters.columns.names)))

    def _notes(self, fixed: MeansModel, has_separate: bool) -> Iterator[str]:
        if has_separate:
            yield "Where a covariate has separate slopes, its own row is their average, with equal weights."
        yield "The limits are those of 95% confidence intervals."
        yield from fixed.notes(())
        yield from not_estimable(self._rows, ~np.isnan(self._fields["estimate"]), _UNDETERMINED)

    def to_dict(self) -> dict[str, Any]:
        plain = {k: v.to_dict()["slopes"] if isinstance(v, SeparateSlopes) else dict(vars(v)) for k, v in self.items()}
        return {"slopes": plain, "notes": list(self.notes)}

    def _frame(self) -> Table:
        return table(["slope"], self._rows, self._fields)

    def tabulated(self) -> Table:
        return labelled(table(["slope"], self._rows, self._fields, _SHOWN), self._fields["estimate"])

    def _report(self) -> Report:
        return Report(self._title, (self.tabulated(),), self.notes)


def _estimated(
    fixed: MeansModel, parameters: SlopeParameters, covariate: str, factors: Sequence[str]
) -> tuple[list[Hashable], Fields]:
    cells, functions = parameters.gradients(fixed.grid, factors, covariate)
    found, sd = fixed.estimate(functions), parameters.columns.sd[covariate]
    return labels(fixed.model, cells, factors), found._replace(estimate=found.estimate / sd, se=found.se / sd).fields()
