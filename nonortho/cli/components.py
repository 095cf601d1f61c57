"""`nonortho components`."""

from typing import Annotated

from nonortho.cli import values
from nonortho.cli.bundle import Bundle
from nonortho.cli.command import Answer
from nonortho.cli.estimates import ComponentOptions, plain, standard_errors
from nonortho.cli.help import METHOD_NAMES
from nonortho.cli.options import (
    Conventions,
    Covariates,
    DataFile,
    DataFormula,
    ReadingFlags,
    Solver,
    Summaries,
    Weights,
    given,
    option,
)


def components(
    file: DataFile,
    formula: DataFormula,
    *,
    method: Annotated[str | None, option("Model", f"reml, ml, mivque0, minque, {METHOD_NAMES}.", "NAME")] = None,
    covariates: Covariates = None,
    weights: Weights = None,
    solver: Solver = None,
    conventions: Conventions,
    estimates: ComponentOptions,
    summaries: Summaries,
    reading: ReadingFlags,
) -> Answer:
    """Estimate variance components by REML, ML, MINQUE or mean squares.

    Examples:
      nonortho components example:pigs "gain ~ ration + (1|sire)" --method reml
      nonortho components example:pigs "gain ~ (1|sire)" --method reml --estimate "4*sire/total" --blups sire
    """
    from nonortho import variance_components

    options = (
        given(method=method, solver=solver, weights=values.components(weights, "--weights") or None)
        | conventions.keywords
    )
    analysis = variance_components(
        summaries.data(reading.table(file)), formula, covariates=values.items(covariates), **options
    )
    found = estimates.of(analysis)
    results = [analysis, *(result for kind in found.values() for result in kind.values())]
    return Answer(Bundle(results, lambda: analysis.to_dict() | standard_errors(analysis) | plain(found)))
