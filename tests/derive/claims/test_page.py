"""A page of algebra: its spellings, its lines, and what is said of a wrong one."""

import pickle

import pytest
from classic_pages import CROSSED, NESTED, ONE_WAY
from sympy import Rational, Symbol

import nonortho as no

TABLE = no.Design([[0, 1, 2], [2, 2, 1], [3, 1, 3]])
IDENTITIES = """
    n_i. = n_{i+} = n[i,.] = n_i· = sum_j n_ij
    Σ_ijk 1 = n_.. = N;  Σ_ij n_ij/n_ij = s;  Σ_ij 1 = ab
    Σ_{j≠1} n_ij = n_i. - n_i1
    Σ_ijk (y_ijk - ȳ_ij.)² = T_0 - T_AB
        = SS_E.   # by definition
    R(mu,A,B,AB) = T_AB
    Var(ȳ_ij.) = σ²_A + σ²_B + σ²_AB
        + σ²_e/n_ij
"""


def statuses(verdict):
    return [line.status for line in verdict.lines]


@pytest.mark.parametrize("design", [CROSSED, TABLE])
def test_identities_hold_on_a_family_and_on_a_design(design):
    assert statuses(no.verify(design, IDENTITIES)) == ["proved"] * 7


@pytest.mark.parametrize(
    "page",
    [
        "Σ_i n_i·n_i = Σn_i²",
        "n_h = a/Σ 1/n_i\nΣ_i 1/n_i = a/n_h",
        "SSA = T_A - C\nwhere C = y..²/N",
        "Cov(y_ij, y_ik) = σ²_A, j ≠ k",
        r"\overline{y_{i.}} = y_{i\bullet}/n_i, \quad i = 1, \ldots, a \tag{3}",
        r"\def\m#1{\bar{y}_{#1}} $$ {1 \over N}\sum_in_i \m{i\cdot} = \m{\cdot\cdot}. \qquad (3.2) $$",
    ],
)
def test_other_ways_to_write_a_page(page):
    assert no.verify(ONE_WAY, page).proved


@pytest.mark.parametrize(
    ("design", "page", "message"),
    [
        (CROSSED, "Σ n_ij = n_i.", "two readings"),
        (NESTED, "n_.j = 1", "belongs to one parent"),
        (ONE_WAY, "E(MSA/MSE) = 1", "not a quadratic"),
        (ONE_WAY, "MSAB = σ²_e", "only defines MSAB"),
        (ONE_WAY, "N = N\n\nN = k", "In line 2: k is no name"),
        (ONE_WAY, "= N", "no line before it"),
        (ONE_WAY, r"\newcommand{\x}{\x\x} N = \x", "uses itself"),
        (ONE_WAY, "N = N\n" * 1001, "limited to 1,000 lines"),
        (ONE_WAY, "N = " + "a + " * 40_000 + "a", "letters and numbers"),
    ],
    ids=range(9),
)
def test_what_has_no_one_reading_or_is_too_large_is_refused(design, page, message):
    with pytest.raises(no.InputError, match=message):
        no.verify(design, page)


def test_sums_that_skip_a_diagonal_are_proved():
    family = no.Family.diagonal()
    page = """
        Σ_{i=1}^M (Σ_{j=1}^{i-1} ȳ_ij + Σ_{j=i+1}^M ȳ_ij) = Σ_{i=1}^M (R_i - Σ_{j=M+1}^b ȳ_ij)
        E(Σ_{i=1}^M R_i C_i) = M(a - 1)(b - 1) μ²
    """
    assert statuses(no.verify(family, page)) == ["proved", "proved"]


def test_a_dot_after_an_equal_count_is_a_product_or_a_full_stop():
    assert no.verify(no.Family.balanced(), "N = n·a·b\nE(MSE) = n·σ²_e/n").proved
    assert no.verify(ONE_WAY.equal_counts(), "n·a = N = an.").proved


def test_a_wrong_line_is_diagnosed():
    verdict = no.verify(ONE_WAY, "E(MSE) = σ²_e\n\nE(MSA) = σ²_e + N/a σ²_A")
    example = verdict.counterexample
    assert (verdict.step, verdict.components, verdict.holds_for) == (2, ("A",), ("equal counts",))
    # With groups of 2 and 1, n₀ is (3 − 5/3)/1, and N/a is 3/2.
    assert sorted(example.design.counts.tolist()) == [1, 2]
    assert (example.derived, example.claimed) == (1 + Rational(4, 3), 1 + Rational(3, 2))
    assert no.ems(ONE_WAY).verify("A", verdict.correct).proved
    assert str(pickle.loads(pickle.dumps(verdict))) == str(verdict) and "✗" in verdict._repr_html_()


@pytest.mark.parametrize(
    ("design", "line", "formula", "case"),
    [
        (CROSSED, "E(SSE) = (N - ab) σ²_e", None, "no empty cell"),
        (TABLE, "E(SSE) = (N - ab) σ²_e", None, "no empty cell"),
        (no.Family.balanced(), "E(MSB) = σ²_e + an σ²_B", "A + (1|B) + (1|A:B)", "the restricted model"),
    ],
)
def test_it_says_where_a_line_would_hold(design, line, formula, case):
    assert case in no.verify(design, line, formula).holds_for


@pytest.mark.parametrize(
    ("page", "later"),
    [
        ("E(MSE) = 2σ²_e\n= σ²_e + σ²_e\n= 3σ²_e\n= σ²_e", ["carried", "wrong", "proved"]),
        ("E(y_i.²/n_i) = n_i μ² + σ²_A + σ²_e\nE(T_A) = Nμ² + aσ²_A + aσ²_e", ["carried"]),
        ("E(MSA) = σ²_e + Nσ²_A\nσ̂²_A = (MSA - MSE)/N\nσ̂²_e = 2MSE", ["carried", "wrong"]),
        ("E(T_A) = N(μ² + σ²_A) + (a + 1)σ²_e\nE(T_0) = N(μ² + σ²_A) + (N + 1)σ²_e", ["wrong"]),
    ],
)
def test_a_carried_slip_is_told_from_a_new_one(page, later):
    assert statuses(no.verify(ONE_WAY, page)) == ["wrong", *later]


@pytest.mark.parametrize(
    "formulas",
    [
        lambda: no.ems(NESTED),
        lambda: no.ems(NESTED).uncorrected,
        lambda: no.ems(ONE_WAY).variance,
        lambda: no.ems(CROSSED).form,
        lambda: no.ems(TABLE).estimators,
        lambda: no.missing_values(no.Family.same_row()),
    ],
)
def test_exported_latex_pastes_back(formulas):
    assert no.verify(formulas().design, formulas().export("latex")).proved


def test_the_intraclass_correlations_are_defined():
    """Donner and Koval's, where n₀ is 3.1 for these groups, and Shrout and Fleiss's ICC(2,k)."""
    own = no.ems(ONE_WAY).define(n0="(N - Σ n_i²/N)/(a - 1)", icc="(MSA - MSE)/(MSA + (n0 - 1) MSE)")
    assert own.at([2, 3, 5], ms={"A": 5, "Residual": 2})["icc"] == 3 / (5 + Rational(21, 10) * 2)
    assert pickle.loads(pickle.dumps(own)).verify("icc", "σ̂²_A/(σ̂²_A + σ̂²_e)").proved
    raters = no.ems(no.Family.balanced().fix(n=1), "(1|A) + (1|B)").define(icc="σ̂²_A/(σ̂²_A + (σ̂²_B + σ̂²_e)/b)")
    targets, judges, error, a = map(Symbol, ("MS_A", "MS_B", "MS_e", "a"))
    assert (raters["icc"] - (targets - error) / (targets + (judges - error) / a)).simplify() == 0


def test_the_generalizability_coefficient_is_defined():
    table = no.ems(no.Family.balanced(["A", "B", "C"]).fix(n=1), "(1|A) + (1|B) + (1|C) + (1|A:B) + (1|A:C) + (1|B:C)")
    own = table.define(g="σ̂²_A/(σ̂²_A + σ̂²_AB/b + σ̂²_AC/c + σ̂²_e/(bc))")
    ms = table.ms
    assert (own["g"] - (ms["A"] - ms["A:B"] - ms["A:C"] + ms["Residual"]) / ms["A"]).simplify() == 0
