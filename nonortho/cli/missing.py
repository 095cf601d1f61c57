"""`nonortho missing`."""

from typing import Annotated

from typer import Option

from nonortho.cli import values
from nonortho.cli.command import Answer
from nonortho.cli.options import CountsLayout, Export, Formula, OptionalFormula, ReadingFlags
from nonortho.cli.shapes import OptionalCounts, ShapeFlags, counts_and_formula


def missing(
    counts: OptionalCounts = None,
    model: OptionalFormula = None,
    *,
    cells: Annotated[
        list[str] | None,
        Option("--cells", help='The empty cells to fill, as in "1,1;2,2". Without it: all.', metavar="CELLS"),
    ] = None,
    export: Export = None,
    shape: ShapeFlags,
    layout: CountsLayout,
    formula: Formula = None,
    reading: ReadingFlags,
) -> Answer:
    """Derive the formula for each empty cell's missing value.

    Examples:
      nonortho missing "0 1 1; 2 2 2; 3 3 3"
      nonortho missing --shape a,b --empty 1,1
      nonortho missing --family diagonal
    """
    from nonortho import missing_values

    counts, formula = counts_and_formula(counts, model, formula, shape)
    design = shape.design(counts, formula, layout, reading)
    formulas = missing_values(design, formula, values.cells(cells) or None)
    return Answer(formulas.export(export) if export else formulas, notes=shape.notes(design))
