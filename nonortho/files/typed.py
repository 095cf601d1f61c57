"""Counts typed in: "0 1 1; 2 2 2"."""

import json
import re
from decimal import Decimal
from typing import Any

from derive.base.errors import InputError, error_at
from derive.base.remedies import Remedy
from derive.model.counts import MAX_COUNT

MAX_TYPED = 1_000_000
EMPTY_MARKS = frozenset({"x", "×", "-", "–", "—", "−", "."})

_TOKEN = re.compile(r"(?P<layer>\]\s*\]\s*,\s*\[\s*\[|\|)|(?P<row>\]\s*,?\s*\[|[;\n])|(?P<gap>,\s*,)|[^\s,;|\[\]]+")
_DECIMAL = re.compile(r"\+?\d{1,20}(?:\.|[.,]\d{1,20})?(?:[eE][-+]?\d{1,2})?")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_EXAMPLE = 'as in "0 1 1; 2 2 2"'


def count_in(text: str) -> int | None:
    """The count that this stands for, if it is one."""
    if text.casefold() in EMPTY_MARKS:
        return 0
    if not _DECIMAL.fullmatch(text) or _GROUPED.fullmatch(text):
        return None
    value = Decimal(text.replace(",", "."))
    return int(value) if value <= MAX_COUNT and value == int(value) else None


def not_a_count(text: str) -> str:
    """Why this is no count, and what is one."""
    if re.fullmatch(r"[-−–][0-9.,]*[0-9]", text):
        cause = "is negative"
    elif re.fullmatch(r"[0-9]+", text):
        cause = f"is over the limit of {MAX_COUNT:,}"
    elif _GROUPED.fullmatch(text):
        cause = "is fractional, or has a thousands separator"
    else:
        cause = "is fractional" if re.fullmatch(r"[0-9]*[.,/][0-9]+", text) else "is not a count"
    return f"{cause}. A count is a whole number in plain digits, with 0, X or - for an empty cell."


def parse_counts(text: str, is_ragged: bool = False) -> list[Any]:
    """Rows end at `;`, and the layers of a three-way table at `|`. One row alone is a one-way design.

    The rows and layers of a hierarchy, which `is_ragged`, may differ in length. In brackets it may have any depth.
    """
    if len(text) > MAX_TYPED:
        raise InputError(f"Counts typed in are limited to {MAX_TYPED:,} characters. Put them in a file.")
    if is_ragged and text.lstrip().startswith("["):
        try:
            return list(json.loads(text))
        except (ValueError, RecursionError):
            raise InputError("Counts in brackets are lists of whole numbers, as in [[2, 3], [1, 2, 4], [2]].") from None
    layers: list[list[list[int]]] = [[[]]]
    starts: list[list[int]] = [[0]]
    for token in _TOKEN.finditer(text):
        if token.lastgroup == "gap":
            raise error_at(text, *token.span(), "A count is missing between these commas. Write 0 for an empty cell.")
        if token.lastgroup == "layer":
            layers.append([[]])
            starts.append([token.end()])
        elif token.lastgroup == "row":
            layers[-1].append([])
            starts[-1].append(token.end())
        elif (count := count_in(token[0])) is None:
            raise error_at(text, *token.span(), f"{token[0][:30]!r} {not_a_count(token[0])}")
        else:
            if not layers[-1][-1]:
                starts[-1][-1] = token.start()
            layers[-1][-1].append(count)

    rows = [pair for both in zip(layers, starts, strict=True) for pair in zip(*both, strict=True) if pair[0]]
    if not rows:
        raise InputError(f"There are no counts in {text[:30]!r}. Type each row's counts, {_EXAMPLE}.")
    for number, (row, start) in enumerate(rows, 1):
        if len(row) != len(rows[0][0]) and not is_ragged:
            ragged = f"The counts are ragged: row 1 has {len(rows[0][0])}, but row {number} has {len(row)}."
            hierarchy = Remedy("", " For a hierarchy, add --nested.", "--nested")
            remedy = f"Give every row as many, with 0 for an empty cell.{hierarchy}"
            raise error_at(text, start, start + 1, f"{ragged} {remedy}")
    tables = [table for layer in layers if (table := [row for row in layer if row])]
    if len(set(map(len, tables))) > 1 and not is_ragged:
        raise InputError("The counts are ragged: the layers between the bars do not all have the same number of rows.")
    if len(tables) > 1:
        return list(tables)
    return list(tables[0] if len(rows) > 1 else rows[0][0])
