"""A table with a row for each source or component, from columns that are keyed by them."""

from collections.abc import Iterable, Mapping

from derive.display.layout import Entry, Probability, Table

# The attributes that make up an analysis of variance, and how they are headed in print.
TEST_HEADINGS = {"df": "df", "ss": "SS", "ms": "MS", "f": "F", "den_df": "den. df", "p": "p"}


def source_table(
    stub: str,
    sources: Iterable[str],
    columns: Mapping[str, Mapping[str, Entry]],
    blank: float | None = None,
    title: str = "",
) -> Table:
    """`blank` stands where a column has no entry for a source."""
    rows = tuple((source, *(column.get(source, blank) for column in columns.values())) for source in sources)
    return Table((stub, *columns), rows, title=title)


def probabilities(p: Mapping[str, float]) -> dict[str, Probability]:
    """A column that prints as p-values do."""
    return {source: Probability(value) for source, value in p.items()}
