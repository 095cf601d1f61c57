"""`nonortho power`."""

from typing import Annotated

from typer import Option

from nonortho.cli import values
from nonortho.cli.command import Answer
from nonortho.cli.options import (
    Conventions,
    Counts,
    CountsLayout,
    Formula,
    MethodName,
    OptionalFormula,
    ReadingFlags,
    Sigma2,
    Simulation,
    given,
    one_formula,
)


def power(
    counts: Counts,
    model: OptionalFormula = None,
    *,
    sigma2: Sigma2,
    source: Annotated[str, Option(help="The source to test, as in A:B.", metavar="TERM")],
    alpha: Annotated[float, Option(help="The test's nominal size; 0.05 unless given.", metavar="SIZE")] = 0.05,
    means: Annotated[
        str | None, Option(help='A fixed source\'s true means: "10 12 15", or a table "1 2; 3 5".', metavar="TABLE")
    ] = None,
    layout: CountsLayout,
    formula: Formula = None,
    method: MethodName = None,
    conventions: Conventions,
    simulation: Simulation,
    reading: ReadingFlags,
) -> Answer:
    """Find the true size and power of a source's test.

    Examples:
      nonortho power "0 1 1; 2 2 2; 3 3 3" --sigma2 A=1,B=1,A:B=0.25,Residual=1 --source A:B
      nonortho power "4 5 6" --formula diet --sigma2 Residual=4 --source diet --means "10 12 15"
    """
    import nonortho

    formula = one_formula(model, formula)
    design, components = layout.design(counts, formula, reading), values.components(sigma2, "--sigma2")
    options = given(method=method, means=values.table(means, "--means")) | conventions.keywords | simulation.keywords
    return Answer(nonortho.power(design, components, source, formula, alpha=alpha, **options), notes=design.notes)
