import pytest
from sympy import Add, IndexedBase, Rational, Sum, Symbol, sqrt, symbols

from derive.display.mathematics import Printer, text
from derive.display.notation import Latex

a, b, M, i, j = symbols("a b M i j")
n = IndexedBase("n")
S1, S2, S3, sA, sAB, se, MA, MAB = symbols("Sigma1:4 sigma2_A sigma2_AB sigma2_e MS_A MS_AB")
BLOCK = Sum(1 / n[i, j], (i, 2, a), (j, M + 1, b))


@pytest.mark.parametrize(
    ("expression", "written"),
    [
        (Symbol("n12") * Symbol("ybar_1_12"), "n₁₂·ȳ₁,₁₂"),
        (Symbol("sigma2_sire_ration"), "σ²_sire:ration"),
        (M - a * b + S1, "Σ₁ − a·b + M"),
        (Symbol("alpha_A_2") / (a - 1) + (a + 1) * (b + 1), "(a + 1)(b + 1) + α_A(2)/(a − 1)"),
        (Symbol("alphabeta12") + Symbol("n_1_plus"), "(αβ)₁₂ + n₁₊"),
        (se**2 / 3 + sAB * sA + 2 * sA**2, "2·σ⁴_A + σ²_A·σ²_AB + σ⁴_e/3"),
        ((MA - MAB) / b, "(MS_A − MS_AB)/b"),
        ((7 * S1 + 4 * S2 + 12 * S3) / 48, "(7·Σ₁ + 4·Σ₂ + 12·Σ₃)/48"),
        (1 - M / ((a - 1) * (M - b)), "1 + M/((a − 1)(b − M))"),
        (a * b - a - b + 1, "a·b − a − b + 1"),
        (Rational(-13, 16), "−13/16"),
        (sqrt(a + 1) / (2 * b), "(a + 1)^(1/2)/(2·b)"),
        (a * BLOCK, "a·Σ(i=2..a, j=M+1..b) 1/n_ij"),
        (BLOCK / a, "(Σ(i=2..a, j=M+1..b) 1/n_ij)/a"),
        (Sum(n[i, j], (j, 1, i - 1), (i, 1, M)) ** 2, "(Σ(i=1..M, j=1..i−1) n_ij)²"),
        (Add(*(1 / Symbol(f"n_2_{k}") for k in range(3, 15))), "Σ(j=3..14) 1/n_2j"),
        (Add(*symbols("n1:5 n6:10"), Symbol("n11")), "n₁ + n₂ + n₃ + n₄ + n₆ + n₇ + n₈ + n₉ + n₁₁"),
        (a >= 2, "a ≥ 2"),
    ],
)
def test_text(expression, written):
    assert text(expression) == written


@pytest.mark.parametrize(
    ("expression", "written"),
    [
        ((7 * S1 + 4 * S2) / 48, r"\frac{7 \Sigma_{1} + 4 \Sigma_{2}}{48}"),
        (Symbol("ybar12") ** 2 - 5 * sA**2 / 3, r"\bar{y}^{2}_{12} - \frac{5}{3} \sigma^{4}_{\mathrm{A}}"),
        (BLOCK / (a - 1), r"\frac{1}{a - 1} \sum_{i=2}^{a} \sum_{j=M + 1}^{b} \frac{1}{n_{ij}}"),
        (Symbol("50%_a&b"), r"\mathrm{50\%\_a\&b}"),
    ],
)
def test_latex(expression, written):
    assert Printer(Latex()).write(expression) == written
