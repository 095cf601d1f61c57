"""`nonortho repeated`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nonortho.cli.bundle import Bundle, merged
from nonortho.cli.command import Answer
from nonortho.cli.diagnostics import Diagnostics
from nonortho.cli.estimates import MeansOptions, plain
from nonortho.cli.options import DataFile, ReadingFlags, flag, given, plot_option
from nonortho.cli.values import items


def repeated(
    file: DataFile,
    response: Annotated[
        str, Argument(help="The column of measurements. With --wide, a name for them.", metavar="RESPONSE")
    ],
    *,
    within: Annotated[list[str], Option(help="The factors that vary within a subject.", metavar="NAMES")],
    subject: Annotated[
        str, Option(help="The column that tells the subjects apart; subject unless given.", metavar="COLUMN")
    ] = "subject",
    between: Annotated[list[str] | None, Option(help="The factors that group the subjects.", metavar="NAMES")] = None,
    method: Annotated[str | None, Option(help="type2 (the default) or type3.", metavar="NAME")] = None,
    wide: Annotated[
        list[str] | None,
        Option(
            help="With one row a subject, the columns of measurements: t1,t2,t3. Names such as pre_1 give two factors.",
            metavar="COLUMNS",
        ),
    ] = None,
    multivariate: Annotated[bool, flag("--multivariate", "Add Wilks's and Pillai's tests.")] = False,
    estimates: MeansOptions,
    diagnostics: Diagnostics,
    reading: ReadingFlags,
    plot_residuals: Annotated[Path | None, plot_option("the residuals")] = None,
) -> Answer:
    """Analyse repeated measures, with corrections for sphericity.

    Examples:
      nonortho repeated long.csv score --subject id --between group --within time
      nonortho repeated wide.csv score --wide t1,t2,t3 --within time
    """
    from nonortho import repeated_measures

    table = reading.table(file)
    if wide:
        table = table.long(items(wide), items(within), response, subject)
    analysis = repeated_measures(table, response, subject, items(between), items(within), **given(method=method))
    found, tests = estimates.of(analysis), [analysis.wilks, analysis.pillai] if multivariate else []
    added = [*tests, *diagnostics.of(analysis)]
    parts = [analysis, *added, *(result for results in found.values() for result in results.values())]
    bundle = Bundle(parts, lambda: merged([analysis, *added]) | plain(found))
    return Answer(bundle, {plot_residuals: analysis.plot_residuals})
