"""Any text gives a verdict or an InputError."""

import random
import re

import pytest
from classic_pages import CROSSED, NESTED, ONE_WAY, PAGES

import nonortho as no

PIECES = re.findall(r"\\[A-Za-z]+|[A-Za-z]+|\S|\n", "\n".join(page.text + page.latex for page in PAGES.values()))
ODD = ["\0", "\ud800", "⁻", "′", "…", "#", "%", "$$", "```", "≠", "<", "|", "x", "tr(", "δ", "0", "1e9", "₊", "·", " "]
DESIGNS = [ONE_WAY, NESTED, CROSSED, no.Family.diagonal(), no.Design([[0, 1, 2], [2, 1, 1], [1, 1, 3]])]
SEEDS = [
    "n_i. = Σ_j n_ij",
    "E(ȳ_i..) = μ",
    "q_i = Σ_j n_ij²\nΣ_{i≠h} q_i q_h = q_.² - Σ q_i²",
    r"\sum_{i=1}^{a} \frac{y_{i\cdot\cdot}^2}{n_{i\cdot}} &= T_A \\ &= R(\mu, A)",
    "C_jl = δ(j, l) n_.j\ntr(C⁻·C) = b, for j = 1, …, b",
    "x_11 = R_1 + [n_ij > 0] G",
    "Cov(y_ijk, y_ijl) = Var(y_ijk) - σ²_e, k ≠ l",
    r"\newcommand{\s}[1]{\sigma^2_{#1}} $E(\hat\s{e}) = \s{e}$",
]


def mangled(draw):
    pieces = re.findall(r"\\[A-Za-z]+|.", draw.choice(SEEDS), re.DOTALL)
    for _ in range(draw.randint(1, 3)):
        place = draw.randrange(len(pieces))
        new = draw.choices(draw.choice([PIECES, ODD, pieces]), k=draw.randint(0, 2))
        pieces[place : place + draw.randint(0, 1)] = new
    return "".join(pieces)


@pytest.mark.parametrize("seed", range(2))
def test_a_mangled_page_gets_a_verdict_or_a_refusal(seed):
    draw, verdicts = random.Random(seed), 0
    for _ in range(60):
        try:
            verdicts += bool(no.verify(draw.choice(DESIGNS), mangled(draw)).render("html"))
        except no.InputError as error:
            assert type(error) is no.InputError
    assert 0 < verdicts < 60
