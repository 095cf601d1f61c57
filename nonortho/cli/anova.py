"""`nonortho anova`."""

from pathlib import Path
from typing import Annotated

from derive.base.errors import InputError
from nonortho.cli.bundle import Bundle, merged
from nonortho.cli.command import Answer
from nonortho.cli.diagnostics import Diagnostics
from nonortho.cli.estimates import Estimates, plain, standard_errors
from nonortho.cli.options import (
    Conventions,
    Covariates,
    DataFile,
    DataFormula,
    MethodName,
    ReadingFlags,
    RemlFlags,
    Solver,
    Summaries,
    given,
    plot_option,
)
from nonortho.cli.values import items


def anova(
    file: DataFile,
    formula: DataFormula,
    *,
    method: MethodName = None,
    covariates: Covariates = None,
    reml: RemlFlags,
    solver: Solver = None,
    conventions: Conventions,
    estimates: Estimates,
    diagnostics: Diagnostics,
    summaries: Summaries,
    reading: ReadingFlags,
    plot_means: Annotated[Path | None, plot_option("the means of the first --lsmeans")] = None,
    plot_components: Annotated[Path | None, plot_option("the components")] = None,
    plot_residuals: Annotated[Path | None, plot_option("the residuals")] = None,
) -> Answer:
    """Analyse data: tests, expected mean squares and components.

    Examples:
      nonortho anova example:pigs "gain ~ sire*ration" --method type3 --lsmeans sire
      nonortho anova example:pigs "gain ~ ration + (1|sire)" --intervals mls
      nonortho anova example:trial "log(pain) ~ base + arm" --covariates base --pairwise arm --control placebo
      nonortho anova example:pigs "gain ~ ration + (1|sire)" --reml --ddf kenward-roger --pairwise ration
    """
    import nonortho

    if method in ("reml", "ml", "mivque0", "minque"):
        tests = " For tests at the REML estimates, use --reml." * (method == "reml")
        raise InputError(
            f"{method} gives no analysis of variance. Use `nonortho components` with --method {method}.{tests}"
        )
    if plot_means and not estimates.lsmeans:
        raise InputError("--plot-means draws least-squares means. Name their term with --lsmeans.")
    data = summaries.data(reading.table(file))
    options = given(method=method, solver=solver, covariates=items(covariates)) | reml.keywords | conventions.keywords
    analysis = nonortho.anova(data, formula, **options)
    found, added = estimates.of(analysis), diagnostics.of(analysis)
    bundle = Bundle(
        [analysis, *(result for results in found.values() for result in results.values()), *added],
        lambda: merged([analysis, *added]) | standard_errors(analysis) | plain(found),
    )
    plots = {
        plot_means: lambda: next(iter(found["lsmeans"].values())).plot(),
        plot_components: analysis.plot_components,
        plot_residuals: lambda: analysis.plot_residuals(),
    }
    return Answer(bundle, plots)
