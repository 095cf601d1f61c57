"""`nonortho manova`."""

from typing import Annotated

from typer import Argument

from nonortho.cli.command import Answer
from nonortho.cli.options import Conventions, Covariates, DataFile, MethodName, ReadingFlags, RemlFlags, given
from nonortho.cli.values import items


def manova(
    file: DataFile,
    responses: Annotated[str, Argument(help='The columns to analyse, as in "y1,y2,log(y3)".', metavar="RESPONSES")],
    formula: Annotated[str, Argument(help='The model\'s right side, as in "a*b + (1|c)".', metavar="FORMULA")],
    *,
    method: MethodName = None,
    covariates: Covariates = None,
    reml: RemlFlags,
    conventions: Conventions,
    reading: ReadingFlags,
) -> Answer:
    """Analyse several responses, by themselves and together.

    Example:
      nonortho manova example:trial "log(pain),sleep" "base + arm + (1|site)" --covariates base
    """
    import nonortho

    options = given(method=method, covariates=items(covariates)) | reml.keywords | conventions.keywords
    return Answer(nonortho.manova(reading.table(file), items(responses), formula, **options))
