"""The words that head a margin of totals, in a table of counts or among rows of data."""

import re

_TOTAL = re.compile(
    r"(?:(?:.* )?(?:sub-?)?total(?:s|es?|e?n)?|totaux|totaal|sum|summe|somme|suma|gesamt|итого|合计|合計|σ)"
    r"(?: ?\(.*\))?[:.]?|(?:sub-?)?totals? (?:for|of) .*"
)
_STATISTIC = re.compile(
    r"(?:(?:grand |overall )?(?:means?|average)|avg|overall|all|median|sd|se|std|min|max|count)[:.]?"
)
# Whatever those two match holds one of these, which are quick to search a whole file for.
STEMS = "tota|sum|somme|gesamt|итого|合|σ|mean|av|all|median|sd|se|std|min|max|count".split("|")  # noqa: SIM905


def is_total(label: str) -> bool:
    return len(label) < 100 and _TOTAL.fullmatch(label.casefold()) is not None


def is_last_margin(label: str) -> bool:
    """At the end of an axis, pandas' All is a total too."""
    return is_total(label) or label.casefold() == "all"


def is_statistic(label: str) -> bool:
    """A word that may head a row of summaries, but is a likely name for a level too."""
    return _STATISTIC.fullmatch(label.casefold()) is not None
