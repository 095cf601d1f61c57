"""`nonortho missing`."""

from typing import Annotated

from typer import Option

from derive.base.errors import listing
from nonortho.cli import values
from nonortho.cli.bundle import Bundle
from nonortho.cli.command import Answer
from nonortho.cli.ems import merged
from nonortho.cli.options import CountsLayout, Export, Formula, OptionalFormula, ReadingFlags
from nonortho.cli.shapes import OptionalCounts, ShapeFlags, counts_and_formula

PARTS = ("values", "bias", "difference_variance")


def missing(
    counts: OptionalCounts = None,
    model: OptionalFormula = None,
    *,
    cells: Annotated[
        list[str] | None,
        Option("--cells", help='The empty cells to fill, as in "1,1;2,2". Without it: all.', metavar="CELLS"),
    ] = None,
    show: Annotated[
        list[str] | None, Option(help=f"Any of {listing(PARTS)}. Without it: values.", metavar="PARTS")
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
      nonortho missing --family latin-square --cells 1,1,1 --show values,bias
    """
    from nonortho import missing_values

    names = values.parts(show, PARTS, export)
    counts, formula = counts_and_formula(counts, model, formula, shape)
    design = shape.design(counts, formula, layout, reading)
    formulas = missing_values(design, formula, values.cells(cells) or None)
    shown = {name: formulas if name == "values" else getattr(formulas, name) for name in names}
    first, *more = shown.values()
    result = Bundle([first, *more], lambda: merged(shown, "values")) if more else first
    return Answer(first.export(export) if export else result, notes=shape.notes(design))
