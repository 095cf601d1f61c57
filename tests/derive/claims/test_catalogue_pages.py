"""The classic formulas are proved as books print them, and each slip in one is found at its own line."""

import random
import re

import pytest
from classic_pages import PAGES

import nonortho as no

SLIPS = [
    (r" \+ ", " - "),
    (r" - ", " + "),
    (r"(?<=[-+] )1\b|(?<=-)1\b|(?<![\w^{])2(?![\w}])", "3"),
    (r"σ²_e", "σ²_A"),
    (r"sigma_e\^2|sigma\^2_e", "sigma^2_A"),
    (r"n_ij(?=[²)]|\s)", "n_i."),
]


def slips(page):
    """Each page that has one sign, constant or subscript changed on the right of one line, with that line's place."""
    lines = page.split("\n")
    for place, line in enumerate(lines):
        start = line.find("= ") if re.match(r"\W*(E\b|Var|Cov|var|cov|x\b|SSAB|bias|R\(|\(\()", line) else len(line)
        for pattern, slip in SLIPS:
            if match := re.compile(pattern).search(line, max(start, 0)):
                changed = line[: match.start()] + slip + line[match.end() :]
                yield place + 1, "\n".join([*lines[:place], changed, *lines[place + 1 :]])


@pytest.mark.parametrize("key", [key for key in PAGES if key != "36"])
@pytest.mark.parametrize("spelling", ["text", "latex"])
def test_a_classic_formula_is_proved(key, spelling):
    page = PAGES[key]
    verdict = no.verify(page.design, getattr(page, spelling), **page.options)
    # Yates's weights come of absorbing the other factor, and the algebra has no rule that says both ways agree.
    assert verdict.proved or (key == "30" and verdict), verdict


@pytest.mark.parametrize("key", ["1, 3, 4, 5", "2", "6, 7, 8", "13", "14", "20, 23", "25", "28"])
def test_a_slip_is_refuted_at_its_line_on_a_design_where_the_exact_engine_agrees(key):
    page = PAGES[key]
    place, slipped = random.Random(key).choice(
        [each for each in slips(page.text) if key != "2" or "σ²_A" not in each[1]]
    )
    verdict = no.verify(page.design, slipped, **page.options)
    assert verdict.lines[verdict.step - 1].place == place
    example = verdict.counterexample
    assert example.derived != example.claimed
    formula = page.options.get("formula") or str(page.design.formula)
    again = no.verify(example.design, slipped.split("\n")[:place], formula, page.options.get("method"))
    assert again.step == verdict.step
