"""`nonortho ems`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from derive.base.errors import InputError, listing, unknown
from nonortho.cli.bundle import Bundle
from nonortho.cli.command import Answer
from nonortho.cli.options import (
    Conventions,
    CountsLayout,
    Export,
    Formula,
    MethodName,
    OptionalFormula,
    ReadingFlags,
    flag,
    given,
    plot_option,
)
from nonortho.cli.shapes import OptionalCounts, ShapeFlags, counts_and_formula
from nonortho.cli.values import items

PARTS = ("table", "k", "estimators", "bias", "variance", "covariance", "mse", "denominator", "form", "q")


def ems(
    counts: OptionalCounts = None,
    model: OptionalFormula = None,
    *,
    show: Annotated[
        list[str] | None,
        Option(help=f"Any of {listing(PARTS, 10)}. Without it: table.", metavar="PARTS"),
    ] = None,
    numeric: Annotated[bool, flag("--numeric", "Work in floats, for a large design.")] = False,
    export: Export = None,
    shape: ShapeFlags,
    layout: CountsLayout,
    formula: Formula = None,
    method: MethodName = None,
    conventions: Conventions,
    reading: ReadingFlags,
    plot: Annotated[Path | None, plot_option("the pattern of counts")] = None,
) -> Answer:
    """Derive expected mean squares, exactly or in closed form.

    Examples:
      nonortho ems "0 1 1; 2 2 2; 3 3 3" --method unweighted
      nonortho ems --shape 3,3 --empty 1,1 --method unweighted
      nonortho ems --family same-row --method unweighted --show k
      nonortho ems --family balanced "A + (1|B) + (1|A:B)"
    """
    import nonortho

    names = items(show)
    for name in names:
        if name not in PARTS:
            raise unknown("part", name, PARTS)
    counts, formula = counts_and_formula(counts, model, formula, shape)
    design = shape.design(counts, formula, layout, reading)
    if shape and (numeric or plot):
        raise InputError('--numeric and --plot need counts, such as "0 1 1; 2 2 2", in place of a shape.')
    derive: Any = nonortho.numeric_ems if numeric else nonortho.ems
    table = derive(design, formula, **given(method=method), **conventions.keywords)
    plots: dict[Path | None, Any] = {plot: design.plot} if plot else {}
    notes = shape.notes(design)

    if export:
        if len(names) > 1:
            raise InputError("--export writes one part at a time. Name one with --show.")
        return Answer(part(table, *names or ["table"]).export(export), plots, notes=notes)
    parts = {name: part(table, name) for name in names or ["table"]}
    # The printed table shows the K's too.
    listed = parts | ({"k": table.k} if "table" in parts and table.k_places else {})
    return Answer(Bundle(list(parts.values()), lambda: _merged(listed)), plots, notes=notes)


def _merged(parts: dict[str, Any]) -> dict[str, Any]:
    values = {name: part.to_dict() for name, part in parts.items()}
    return {**values.pop("table", {}), **values}


def part(table: Any, name: str) -> Any:
    return table if name == "table" else getattr(table, name)
