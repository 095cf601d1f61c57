"""`nonortho explain`."""

from typing import Annotated

from typer import Argument, Option

from derive.base.errors import InputError
from nonortho.cli.command import Answer
from nonortho.cli.ems import part
from nonortho.cli.options import Conventions, CountsLayout, Formula, MethodName, ReadingFlags, flag, given
from nonortho.cli.shapes import ShapeFlags
from nonortho.cli.verify import entry_named


def explain(
    words: Annotated[
        list[str],
        Argument(
            help="The counts, unless there is a shape; then a source, a coefficient such as K2, or a missing value "
            "such as x11.",
            metavar="[COUNTS] NAME",
        ),
    ],
    *,
    of: Annotated[
        str | None,
        Option(help="estimators, variance or covariance, where NAME is a component, or two.", metavar="PART"),
    ] = None,
    lines: Annotated[bool, flag("--lines", "Print the bare page, as `nonortho verify` reads it.")] = False,
    shape: ShapeFlags,
    layout: CountsLayout,
    formula: Formula = None,
    method: MethodName = None,
    conventions: Conventions,
    reading: ReadingFlags,
) -> Answer:
    """Show the derivation of a formula, line by line.

    Examples:
      nonortho explain --structure A A
      nonortho explain --structure A/B A --of variance
      nonortho explain "0 1 1; 2 2 2; 3 3 3" K1 --method unweighted
      nonortho explain --shape a,b --empty 1,1 x11
    """
    import nonortho

    if len(words) != (1 if shape else 2):
        raise InputError("Give the counts or a shape, and then one name, such as A, K2 or x11.")
    design = shape.design(None if shape else words[0], formula, layout, reading)
    subject, key = entry_named(words[-1], of, default="table")
    if subject == "missing":
        lost = (
            [tuple(map(int, key))]
            if getattr(design, "kind", "") in ("balanced", "square") and not design.empty
            else None
        )
        page = nonortho.missing_values(design, formula, lost).explain(key)
    else:
        page = part(nonortho.ems(design, formula, **given(method=method), **conventions.keywords), subject).explain(key)
    return Answer("\n".join(page.lines) if lines else page, notes=shape.notes(design))
