"""`nonortho components`."""

from typing import Annotated

from nonortho.cli import values
from nonortho.cli.bundle import Bundle
from nonortho.cli.command import Answer
from nonortho.cli.estimates import standard_errors
from nonortho.cli.help import METHOD_NAMES
from nonortho.cli.options import (
    Conventions,
    DataFile,
    DataFormula,
    ReadingFlags,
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
    weights: Weights = None,
    conventions: Conventions,
    summaries: Summaries,
    reading: ReadingFlags,
) -> Answer:
    """Estimate variance components by REML, ML, MINQUE or mean squares.

    Example:
      nonortho components pigs.csv "gain ~ ration + (1|sire)" --method reml
    """
    from nonortho import variance_components

    options = given(method=method, weights=values.components(weights, "--weights") or None) | conventions.keywords
    found = variance_components(summaries.data(reading.table(file)), formula, **options)
    return Answer(Bundle([found], lambda: found.to_dict() | standard_errors(found)))
