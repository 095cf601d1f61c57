"""How an analysis of variance is shown."""

import math
from typing import TYPE_CHECKING

from derive.display.layout import Block, Entry, Equations, Phrase, Probability, Report, Subscript, Table, combination
from numeric.inference.estimates import shown_df

if TYPE_CHECKING:
    from numeric.analyses.anova.variance_analysis import Anova


def report(result: "Anova") -> Report:
    """The table, the tests' denominators, the expected mean squares and the components."""
    denominators = {
        source: combination((weight, Subscript("MS", other)) for other, weight in weights.items())
        for source, weights in result.denominator.items()
        if weights
    }
    blocks: list[Block]
    if any(weights and list(weights.values()) != [1] for weights in result.denominator.values()):
        # A combination is too wide for a column.
        lines = tuple((Phrase("den(", source, ")"), own) for source, own in denominators.items())
        blocks = [_table(result, {}), Equations(lines, "Denominators of the tests")]
    else:
        blocks = [_table(result, denominators)]
    ems = result.ems._table(result.ems)
    without_df = tuple((source, *coefficients) for source, _, *coefficients in ems.rows)
    blocks.append(Table((ems.header[0], *ems.header[2:]), without_df, title="Expected mean squares"))
    if len(result.components) > 1:
        blocks.append(_components(result))
    return Report(f"Analysis of variance ({result.method}): {result.formula}", tuple(blocks), result.notes)


def frame(result: "Anova") -> Table:
    """The table, with its columns named as the result's attributes are."""
    names = ("df", "ss", "ms", "f", "den_df", "p")
    rows = ((source, *(getattr(result, name).get(source, math.nan) for name in names)) for source in result.sources)
    return Table(("source", *names), tuple(rows))


def _table(result: "Anova", denominators: dict[str, Entry]) -> Table:
    columns: dict[str, dict[str, Entry]] = {"df": dict(result.df), "SS": dict(result.ss), "MS": dict(result.ms)}
    if any(result.denominator.values()):
        columns |= {
            "F": dict(result.f),
            "den. df": {source: shown_df(df) for source, df in result.den_df.items()},
            "p": {source: Probability(p) for source, p in result.p.items()},
        }
    if denominators:
        columns["denominator"] = denominators
    rows = ((source, *(column.get(source) for column in columns.values())) for source in result.sources)
    return Table(("source", *columns), tuple(rows))


def _components(result: "Anova") -> Table:
    flags = any(value < 0 for value in result.components.values())
    rows = (
        (component, value, result.shares[component], *["negative" if value < 0 else None] * flags)
        for component, value in result.components.items()
    )
    return Table(("component", "estimate", "share", *["flag"] * flags), tuple(rows), title="Variance components")
