"""`nonortho compare`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from derive.base.errors import InputError
from nonortho.cli import values
from nonortho.cli.command import Answer
from nonortho.cli.options import (
    ClassOptions,
    Counts,
    CountsLayout,
    Formula,
    OptionalFormula,
    ReadingFlags,
    Simulation,
    Weights,
    given,
    one_formula,
    plot_option,
)

_RANGE_POINTS = 13


def compare(
    counts: Counts,
    model: OptionalFormula = None,
    *,
    sigma2: Annotated[
        list[str],
        Option(
            help='The variance components, as in A=1,B=1,A:B=0.25,Residual=1. For a grid: A=0.1..10 or "A=1 2 4".',
            metavar="VALUES",
        ),
    ],
    methods: Annotated[
        list[str] | None,
        Option(
            "--methods",
            "--method",
            help="As in type1,unweighted,reml. Without it: all that are exact.",
            metavar="NAMES",
        ),
    ] = None,
    layout: CountsLayout,
    formula: Formula = None,
    weights: Weights = None,
    classes: ClassOptions,
    simulation: Simulation,
    reading: ReadingFlags,
    plot: Annotated[Path | None, plot_option("the methods' efficiencies")] = None,
) -> Answer:
    """Compare the estimators of a design's variance components.

    Example:
      nonortho compare "0 1 1; 2 2 2; 3 3 3" --sigma2 A=1,B=1,A:B=0.25,Residual=1 --plot mse.png
    """
    import nonortho

    formula = one_formula(model, formula)
    design = layout.design(counts, formula, reading)
    comparison = nonortho.compare(
        design,
        _grid(sigma2),
        formula,
        values.items(methods) or None,
        **given(weights=values.components(weights, "--weights") or None),
        **classes.keywords,
        **simulation.keywords,
    )
    return Answer(comparison, {plot: comparison.plot}, notes=design.notes)


def _grid(typed: list[str]) -> dict[str, Any]:
    """Each component with several values gets an axis of its own."""
    import numpy as np

    texts = values.assignments(values.items(typed), "--sigma2", values.COMPONENTS_EXAMPLE)
    points = {name: _points(text) for name, text in texts.items()}
    varied = [name for name, listed in points.items() if len(listed) > 1]
    axes = dict(zip(varied, np.ix_(*(points[name] for name in varied)), strict=True))
    return {name: axes.get(name, listed[0]) for name, listed in points.items()}


def _points(text: str) -> list[float]:
    import numpy as np

    if ".." not in text:
        return values.numbers(text, "--sigma2")
    low, high = (values.number(end, "--sigma2") for end in text.split("..", 1))
    if not 0 <= low < high:
        raise InputError(f"A range in --sigma2 runs upward from 0 or more, as in 0.1..10, but it has {text!r}.")
    return list(np.geomspace(low, high, _RANGE_POINTS) if low else np.linspace(low, high, _RANGE_POINTS))
