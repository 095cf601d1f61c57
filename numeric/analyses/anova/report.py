"""How an analysis of variance by mean squares is shown."""

from collections.abc import Iterator, Mapping

from derive.display.layout import Block, Entry, Equations, Phrase, Subscript, Table, combination
from numeric.analyses.source_table import probabilities, source_table
from numeric.inference.estimates import shown_df
from numeric.inference.fits.fitted_model import FittedModel
from numeric.inference.fits.mean_squares import MeanSquareFit
from numeric.inference.ftest import by_field


def blocks(fit: MeanSquareFit, ems: Table) -> Iterator[Block]:
    """The table, the tests' denominators, the expected mean squares and the components."""
    tested = {source: weights for source, weights in fit.denominators.items() if weights}
    denominators = {
        source: combination((weight, Subscript("MS", other)) for other, weight in weights.items())
        for source, weights in tested.items()
    }
    # A combination is too wide for a column.
    has_combinations = any(list(weights.values()) != [1] for weights in tested.values())
    columns: dict[str, Mapping[str, Entry]] = {"df": fit.df, "SS": fit.ss, "MS": fit.ms}
    if tested:
        columns["F"] = by_field(fit.tests, "f")
        columns["den. df"] = {source: shown_df(test.den_df) for source, test in fit.tests.items()}
        columns["p"] = probabilities(by_field(fit.tests, "p"))
    if tested and not has_combinations:
        columns["denominator"] = denominators
    yield source_table("source", fit.analysis.sources, columns)
    if has_combinations:
        lines = tuple((Phrase("den(", source, ")"), shown) for source, shown in denominators.items())
        yield Equations(lines, "Denominators of the tests")
    without_df = tuple((source, *coefficients) for source, _, *coefficients in ems.rows)
    yield Table((ems.header[0], *ems.header[2:]), without_df, title="Expected mean squares")
    if fit.model.random:
        yield components_table(fit)


def components_table(fit: FittedModel) -> Table:
    columns: dict[str, Mapping[str, Entry]] = {"estimate": fit.components, "share": fit.shares}
    if fit.negative:
        columns["flag"] = dict.fromkeys(fit.negative, "negative")
    return source_table("component", fit.components, columns, title="Variance components")
