"""Small data that once gave a misleading analysis, and how to read and follow the notes on them."""

import csv
import re

from known import PAPERS

import nonortho as no


def columns(name):
    with open(PAPERS / "faults" / f"{name}.csv", newline="") as file:
        header, *rows = csv.reader(file)
    return {name: list(values) for name, values in zip(header, zip(*rows, strict=True), strict=True)}


def note(result, words):
    """The one note that has these words."""
    (found,) = [text for text in result.notes if words in text]
    return found


def warnings(result):
    return [text for text in result.notes if text.startswith("Warning")]


def follow(text, data):
    """Make the call of anova that a note prints."""
    formula, method = re.search(r"""anova\(data, '([^']*)'(?:, method="(\w+)")?\)""", text).groups()
    return no.anova(data, formula, method or "type2")
