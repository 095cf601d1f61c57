"""Least-squares values for empty cells, as formulas in the other cells' means."""

from typing import Any

from derive.base.lookup import Deferred, label_spelling
from derive.display.layout import Subscript
from derive.model.design import as_design, is_family
from derive.model.model import Model
from derive.model.terms import full_factorial
from derive.results.formulas import remembered
from derive.results.missing.fill import Fill
from derive.results.missing.on_design import DesignAnalysis
from derive.results.missing.parts import MissingValues
from derive.results.missing.textbook import in_totals

__all__ = ["missing_values"]


@remembered
def missing_values(design: Any, formula: str | None = None, cells: Any = None) -> MissingValues:
    """The value for each empty cell of a Design or a Family, linear in `design.mean`, and printed in totals.

    It is the fitted value of an unweighted fit to the occupied cells' means. The fit is of the `formula`'s terms,
    less the interaction of all the crossed factors; None is the full factorial. `cells` chooses which cells to fill,
    such as the lost plots of a Latin square, which is a three-way table with most of its cells empty.
    """
    if is_family(design):
        from derive.results.missing.on_family import family_missing_values

        return family_missing_values(design, formula, cells)
    design = as_design(design)
    model = Model(design, full_factorial(design.factors)) if formula is None else Model.of(design, formula)
    fill = Fill(model, cells)
    columns = {fill.table.cell_at(cell): column for column, cell in enumerate(fill.cells)}
    notes = [f"Unweighted least squares on the cell means, fitting {fill.description}."]
    if not fill.crossing.cells.is_finest:
        notes.append(f"The cells are those of {fill.crossing}, and the mean of each is that of its observations.")
    if any(str(label) != str(place) for labels in design.levels for place, label in enumerate(labels, 1)):
        notes.append("The subscripts of totals and means count each factor's levels from 1, in the table's order.")
    return MissingValues(
        Deferred(columns, lambda cell: fill.value(columns[cell])),
        design,
        "Missing values",
        notes=(*(notes if columns else ["There is no empty cell to fill."]), *design.notes),
        spelling=label_spelling,
        label=_label,
        abbreviated=lambda: in_totals(fill, columns),
    ).of(DesignAnalysis(fill))


def _label(cell: tuple[Any, ...]) -> Subscript:
    labels = list(map(str, cell))
    return Subscript("x", ("" if all(len(label) == 1 and label.isdigit() for label in labels) else ",").join(labels))
