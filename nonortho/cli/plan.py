"""`nonortho plan`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from nonortho.cli import values
from nonortho.cli.command import Answer
from nonortho.cli.help import METHOD_NAMES
from nonortho.cli.options import (
    Conventions,
    Counts,
    CountsLayout,
    Formula,
    OptionalFormula,
    ReadingFlags,
    Sigma2,
    given,
    one_formula,
    option,
    plot_option,
)


def plan(
    counts: Counts,
    model: OptionalFormula = None,
    *,
    sigma2: Sigma2,
    target: Annotated[str | None, Option(help="The component to estimate best.", metavar="TERM")] = None,
    add: Annotated[int | None, Option(help="How many observations to add.", metavar="N")] = None,
    drop: Annotated[int | None, Option(help="How many observations to drop.", metavar="N")] = None,
    costs: Annotated[
        str | None, Option(help='The cost of an observation in each cell, as in "1 1; 2 5".', metavar="TABLE")
    ] = None,
    budget: Annotated[float | None, Option(help="The most that the observations may cost.", metavar="COST")] = None,
    closed: Annotated[
        list[str] | None, Option(help='Cells that may not change, as in "1,1;2,3".', metavar="CELLS")
    ] = None,
    layout: CountsLayout,
    formula: Formula = None,
    method: Annotated[str | None, option("Model", f"{METHOD_NAMES}; or mivque0 or reml.", "NAME")] = None,
    conventions: Conventions,
    reading: ReadingFlags,
    plot: Annotated[Path | None, plot_option("the new pattern of counts")] = None,
) -> Answer:
    """Find where to add or drop observations.

    Example:
      nonortho plan "0 1 1; 2 2 2; 3 3 3" --sigma2 A=1,B=1,A:B=0.25,Residual=1 --add 6 --target A
    """
    import nonortho

    formula = one_formula(model, formula)
    design, components = layout.design(counts, formula, reading), values.components(sigma2, "--sigma2")
    options = given(method=method, costs=values.table(costs, "--costs"), budget=budget) | conventions.keywords
    best = nonortho.plan(
        design, components, add=add, drop=drop, target=target, formula=formula, closed=values.cells(closed), **options
    )
    return Answer(best, {plot: best.plot}, notes=design.notes)
