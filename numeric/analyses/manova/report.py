"""The tables of several responses."""

from collections.abc import Mapping, Sequence

from derive.display.layout import Probability, Table
from numeric.floats.matrix import Floats
from numeric.inference.estimates import shown_df


def own_tests(responses: Sequence[str], fields: Mapping[str, Mapping[str, Floats]]) -> Table:
    """A row for each response and tested source. `fields` are df, f, den_df and p."""
    columns = {source: [field[source].tolist() for field in fields.values()] for source in fields["f"]}
    rows = ((y, s, *(column[place] for column in columns[s])) for place, y in enumerate(responses) for s in columns)
    return Table(("response", "source", *fields), tuple(rows), 2)


def shown(tests: Table) -> Table:
    rows = ((y, s, df, f, shown_df(den_df), Probability(p)) for y, s, df, f, den_df, p in tests.rows)
    return Table(("response", "source", "df", "F", "den. df", "p"), tuple(rows), 2, "Each response by itself")


def components(responses: Sequence[str], estimates: Mapping[str, Floats]) -> Table:
    rows = zip(responses, *(values.tolist() for values in estimates.values()), strict=True)
    return Table(("response", *estimates), tuple(rows), title="Variance components")


def matrices(title: str, responses: Sequence[str], found: Mapping[str, Floats]) -> Table:
    rows = ((u, y, *row) for u in found for y, row in zip(responses, found[u].tolist(), strict=True))
    return Table(("component", "response", *responses), tuple(rows), 2, title)
