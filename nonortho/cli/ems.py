"""`nonortho ems`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from derive.base.errors import InputError, listing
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
from nonortho.cli.values import assignments, parts

PARTS = (
    "table", "k", "estimators", "bias", "variance", "covariance", "mse", "denominator", "den_df", "form", "q",
    "uncorrected", "ms_covariance",
)  # fmt: skip


def ems(
    counts: OptionalCounts = None,
    model: OptionalFormula = None,
    *,
    show: Annotated[
        list[str] | None,
        Option(help=f"Any of {listing(PARTS, len(PARTS))}. Without it: table.", metavar="PARTS"),
    ] = None,
    at: Annotated[
        str | None,
        Option(
            help="The values of a shape's formulas at these counts, as in \"2 3; 1 2 4\", or a file's.",
            metavar="COUNTS",
        ),
    ] = None,
    define: Annotated[
        list[str] | None,
        Option(help="A formula of your own, to show in place of the table. Repeatable.", metavar="NAME=TEXT"),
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
      nonortho ems --structure A/B --show table,estimators
      nonortho ems --family balanced "A + (1|B) + (1|A:B)"
    """
    import nonortho

    names = parts(show, PARTS, export)
    counts, formula = counts_and_formula(counts, model, formula, shape)
    design = shape.design(counts, formula, layout, reading)
    if shape and (numeric or plot):
        raise InputError('--numeric and --plot need counts, such as "0 1 1; 2 2 2", in place of a shape.')
    if at is not None and not shape:
        raise InputError("--at goes with --shape, --family or --structure. With counts, leave it out.")
    derive: Any = nonortho.numeric_ems if numeric else nonortho.ems
    table = derive(design, formula, **given(method=method), **conventions.keywords)
    if define and (numeric or show):
        raise InputError("--define shows exact formulas of your own, so leave out --numeric and --show.")
    if at is not None:
        from nonortho.files.designs import is_typed
        from nonortho.files.typed import parse_counts

        named = replace(layout, factors=",".join(design.factors))
        table = table.at(parse_counts(at, is_ragged=True) if is_typed(at) else named.design(at, formula, reading))
    plots: dict[Path | None, Any] = {plot: design.plot} if plot and isinstance(design, nonortho.Design) else {}
    notes = shape.notes(design)

    if define:
        own = table.define(**assignments(define, "--define", '"icc=(MSA - MSE)/MSA"', str.partition))
        return Answer(own.export(export) if export else own, plots, notes=notes)
    if export:
        return Answer(part(table, names[0]).export(export), plots, notes=notes)
    shown = {name: part(table, name) for name in names}
    # The printed table shows the K's too.
    listed = shown | ({"k": table.k} if "table" in shown and table.k_places else {})
    return Answer(Bundle(list(shown.values()), lambda: merged(listed, "table")), plots, notes=notes)


def merged(results: dict[str, Any], main: str) -> dict[str, Any]:
    """The main result's entries, and each other's under its name."""
    values = {name: result.to_dict() for name, result in results.items()}
    return {**values.pop(main, {}), **values}


def part(table: Any, name: str) -> Any:
    return table if name == "table" else getattr(table, name)
