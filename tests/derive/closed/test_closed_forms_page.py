"""docs/closed-forms.md holds what the product derives. Run this file to write its formulas again."""

import re
from dataclasses import replace
from pathlib import Path

import nonortho as no
from derive.display.formats.text import TextRenderer
from nonortho import Family

PAGE = Path(__file__).resolve().parents[3] / "docs" / "closed-forms.md"
BLOCK = re.compile(r"(<!-- derived: (.+?) -->\n```text\n).*?(```)", re.DOTALL)
NESTED = "(1|A*B) + (1|A:B:S)"


def unweighted(family, formula=None, **options):
    return no.ems(family, formula, "unweighted", **options)


RESULTS = {
    "one cell, missing value": lambda: no.missing_values(Family([(1, 1)])),
    "one row, missing values": lambda: no.missing_values(Family.same_row()),
    "one row, table": lambda: unweighted(Family.same_row()),
    "one row, estimators": lambda: unweighted(Family.same_row()).estimators,
    "one row, bias": lambda: no.ems(Family.same_row(), method="unweighted-approx").bias.equal_counts(),
    "diagonal, missing values": lambda: no.missing_values(Family.diagonal()),
    "diagonal, K": lambda: unweighted(Family.diagonal()).k,
    "mixed, missing values": lambda: no.missing_values(Family([(1, 1), (1, 2), (2, 1)])),
    "mixed, K": lambda: unweighted(Family([(1, 1), (1, 2), (2, 1)])).k.equal_counts(),
    "complete, variances": lambda: unweighted(Family()).variance,
    "henderson1": lambda: no.ems(Family(), method="henderson1"),
    "type3": lambda: no.ems(Family(), method="type3"),
    "classes, means of observations": lambda: unweighted(Family(), NESTED),
    "classes, means of classes": lambda: unweighted(Family(), NESTED, cell_means="classes", class_ms="unweighted"),
    "balanced": lambda: no.ems(Family.balanced(["A", "B", "C"]), "A*B + (1|A:C) + (1|A:B:C)", restricted=True),
}


def shown(name):
    result = RESULTS[name]()
    report = replace(result._layout(), notes=result.notes[:1])
    return TextRenderer().render(report).rstrip() + "\n"


def written_again(page):
    return BLOCK.sub(lambda block: block[1] + shown(block[2]) + block[3], page)


def test_the_page_holds_what_is_derived():
    page = PAGE.read_text(encoding="utf-8")
    assert [block[2] for block in BLOCK.finditer(page)] == list(RESULTS)
    assert page == written_again(page), f"Run `python {Path(__file__).name}` in its folder, and read the changes."


if __name__ == "__main__":
    PAGE.write_text(written_again(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
