import random
from decimal import Decimal
from fractions import Fraction

import pytest
import sympy
from claimed import MS_AB, M, a, b, i, j, mean, n, reciprocals, sigma2_A, sigma2_AB, sigma2_e, stating
from sympy import Rational, Sum

import nonortho as no
from derive.display.mathematics import text as printed

BLOCK = reciprocals((2, a), (M + 1, b))
TABLE = no.Design.symbolic((3, 3), empty=[(1, 1)])
WIDE = no.Design.symbolic((2, 12))


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        ("a^2 + b**3 + M²", a**2 + b**3 + M**2),
        ("(a-1)(b-1)", (a - 1) * (b - 1)),
        ("2ab + a M", 2 * a * b + a * M),
        ("ab^2", a * b**2),
        ("-a^2 + 2^3^2 - b^-1 + a⁻²", -(a**2) + 512 - 1 / b + a**-2),
        ("a − b·M × 2 ÷ 4", a - b * M / 2),
        ("a[b + {M - 1}]", a * (b + M - 1)),
        ("0.1 + .2 + 1e-3 + 2.", Rational(2301, 1000)),
        ("1/(a-1)² b", b / (a - 1) ** 2),
        ("1/2*a", a / 2),
        ("M/(a-1)(b-1)", M / ((a - 1) * (b - 1))),
        ("2σ²_Aσ²_AB + σ⁴_e", 2 * sigma2_A * sigma2_AB + sigma2_e**2),
        ("sigma2_A + sigma_AB^2 + σ^2_{e} + σ²_A:B", sigma2_A + 2 * sigma2_AB + sigma2_e),
        ("sigma2[B:A] + sigma2['Residual'] + MS_A:B + MS[A:B]", sigma2_AB + sigma2_e + 2 * MS_AB),
        ("sum(1/n[i,j], i=2..a, j=M+1..b)", BLOCK),
        ("Σ(k=2..a, l=M+1…b) 1/n_kl + 1", BLOCK + 1),
        ("Sum(1/n[i, j], (i, 2, a), (j, M + 1, b))", BLOCK),
        ("n21 + n_{2,2} + n₂₂ + n_ab + n_{a,M+1}", n[2, 1] + 2 * n[2, 2] + n[a, b] + n[a, M + 1]),
        ("a R1", a * Sum(mean[1, j], (j, M + 1, b))),
        ("C_1 + … + C_M", Sum(mean[i, j], (i, 2, a), (j, 1, M))),
        ("G - R[1]", Sum(mean[i, j], (i, 2, a), (j, 1, b))),
        ("N", Sum(n[i, j], (i, 2, a), (j, 1, b)) + Sum(n[1, j], (j, M + 1, b))),
        ("Σ_{i=2}^a ∑_{j=M+1}^{b} 1/n_ij + 1", BLOCK + 1),
        ("X = a", a),
        ("a = X", a),
        ("(a-1)(X - 1) + b = M", 1 + (M - b) / (a - 1)),
        ("= a", a),
        ("b X (a-1)/M = 1", M / (b * (a - 1))),
    ],
)
def test_text_is_read_as_people_write_it(text, meaning):
    assert stating(meaning).verify("X", text).proved


def test_a_divisor_of_several_factors_is_pointed_out():
    assert "/(a-1)(b-1) was read as /((a-1)(b-1))" in str(stating(a).verify("X", "M/(a-1)(b-1)"))


def test_a_divisor_that_a_space_ends_is_pointed_out_where_the_claim_fails():
    formulas = stating(M * (b - 1) / (a - 1))
    assert "a space ends it" not in str(formulas.verify("X", "M/(a-1) (b-1)"))
    assert "Only (b-1) was read as the divisor" in str(formulas.verify("X", "M/(b-1) (a-1)"))


def test_a_step_that_opens_with_an_equals_sign_keeps_the_left_side():
    assert stating(a).verify("X", "bX = ab", "= ba", "a", "= a").proved


def test_the_ks_and_the_printed_left_sides_can_be_used():
    table = no.ems(no.Family(empty=[(1, 1)]), method="unweighted")
    assert table.estimators.verify("A", "σ̂²_A = (MS_A - K2 MS_AB - (K1 - K2 K5) MS_e)/b").proved
    assert table.bias.verify("A", "Bias(σ̂²_A) = 0").proved
    with pytest.raises(no.InputError, match="no name 'K5'"):
        no.ems(table.design, method="unweighted-approx").bias.verify("A:B", "K5")


@pytest.mark.parametrize(
    ("design", "text", "meaning"),
    [
        (TABLE, "1/n12 + n[2,3] + n₃₂ + n[1,1]", lambda d: 1 / d.n[1, 2] + d.n[2, 3] + d.n[3, 2]),
        (TABLE, "ab - M", lambda d: sympy.Integer(8)),
        (TABLE, "ȳ₁₂ + ybar13 + mean[2,1]", lambda d: d.mean[1, 2] + d.mean[1, 3] + d.mean[2, 1]),
        (TABLE, "G - R2 - R_3 + C₁ - ybar21", lambda d: d.mean[1, 2] + d.mean[1, 3] + d.mean[3, 1]),
        (TABLE, "sum(n[i,j], i=1..2, j=1..i)", lambda d: d.n[2, 1] + d.n[2, 2]),
        (WIDE, "n[1,12] + n_2_11 + n12 + n₁,₁₀", lambda d: d.n[1, 12] + d.n[2, 11] + d.n[1, 2] + d.n[1, 10]),
    ],
)
def test_names_on_a_design(design, text, meaning):
    assert stating(meaning(design), design).verify("X", text).proved


def test_brackets_take_labels_and_an_index_counts_levels():
    design = no.Design([[1, 2], [4, 8]], levels=[["low", "high"], [20, 10]])
    assert stating(sympy.Integer(8), design).verify("X", "n[high, 10]", "n['high', 10]", "n22", "n[2, 10]").proved
    assert stating(sympy.Integer(5), design).verify("X", "sum(n[i, 20], i=1..a)").proved
    with pytest.raises(no.InputError, match="no level of B called '1'"):
        stating(sympy.Integer(1), design).verify("X", "n[low, 1]")


def test_a_count_may_be_called_like_a_size_or_like_a_sympy_constant():
    counts = sympy.symbols("a E I N")
    design = no.Design([counts[:2], counts[2:]])
    assert stating(sympy.prod(counts) * 2, design).verify("X", "a E I N b").proved


def test_abbreviations_use_each_other_and_take_indices():
    where = {"D": "(a-1)E", "E": b - 1, "w": "1/n[i,j]", "r[i]": "sum(w, j=M+1..b)", "q_i": "2r_i", "Σ1": 3}
    claim = "D sum(q_k, k=2..a) + Σ₁"
    assert stating(2 * (a - 1) * (b - 1) * BLOCK + 3).verify("X", claim, where=where).proved


def test_what_is_printed_can_be_pasted_back():
    counts = list(TABLE.n.values())
    rows = TABLE.n[1, 2] + TABLE.n[1, 3], sum(counts[2:5])
    for formulas in (
        stating(7 * sum(1 / count for count in counts[:4]) + 4 * sum(1 / count for count in counts[4:]), TABLE),
        stating(sum(count**2 for count in counts) / rows[0] + 1 / rows[1] + rows[0] ** 2, TABLE),
        stating((1 + M * (2 * b - M) / (a - 1) ** 2) * BLOCK + reciprocals((2, a), (1, M)) ** 2 * sigma2_AB**2),
    ):
        assert formulas.definitions
        assert formulas.verify("X", str(formulas).split("\n\n")[1], str(formulas["X"])).proved


def test_sympy_symbols_are_matched_by_name():
    size, empty, row, column = sympy.symbols("a M p q", integer=True, positive=True)
    counts = sympy.IndexedBase("n", positive=True)
    claim = size * Sum(1 / counts[row, column], (row, 2, size), (column, empty + 1, b)) + 0.25
    assert stating(a * BLOCK + Rational(1, 4)).verify("X", claim, sympy.Eq(2 * sympy.Symbol("X"), 2 * claim)).proved
    assert stating(1 / TABLE.n[1, 2], TABLE).verify("X", 1 / sympy.Symbol("n12", positive=True), 1 / counts[1, 2])


def test_numbers_are_claims():
    assert stating(Rational(13, 10), TABLE).verify("X", 1.3, Fraction(13, 10), Decimal("1.3"), "1.3").proved
    assert "read exactly" in str(stating(Rational(1, 3), TABLE).verify("X", 0.3333333333333333))


@pytest.mark.parametrize(
    ("text", "message", "marked"),
    [
        ("1 + (a-1", "never closed", "("),
        ("1 + a-1)", "never opened", ")"),
        ("(a-1]", "should be", "]"),
        ("1 + + ", "must come here", ""),
        ("a + zeta", "no name 'zeta'", "zeta"),
        ("a $ b", "cannot stand here", "$"),
        ("(a-1) 2", "operator is missing", "2"),
        ("1 + a^b", "whole number", "a^b"),
        ("1 + 2/(a-a)", "divides by zero", "(a-a)"),
        ("1 + n[1]", "takes 2 subscripts", "n[1]"),
        ("n[0,1]", "from 1", "n[0,1]"),
        ("sum(1/n[i,j], i=2..a)", "no name 'j'", "j"),
        ("sum(a)", "no range", "sum(a)"),
        ("sum(i,i=1)", "one range", "i=1"),
        ("sum(1, a=1..b)", "cannot be a sum's index", "sum(1, a=1..b)"),
        ("a + … + b", "two like names", "…"),
        ("X = a = b", "one `=`", "="),
        ("__import__('os')", "must come here", "_"),
        ("1 + \\sqrt{a}", "is not read", "\\sqrt"),
        ("Σ_{p=1} p", "what p runs over", "Σ_{p=1} p"),
        ("9^9^9^9", "limited to 100", "9^9^9"),
    ],
)
def test_a_fault_is_underlined(text, message, marked):
    with pytest.raises(no.InputError, match=message) as error:
        stating(a).verify("X", text)
    line, carets = str(error.value).splitlines()[-2:]
    assert line[carets.index("^") : len(carets)] == marked
    assert type(error.value) is no.InputError


def doubling(template):
    return {"x0": "a + 2", **{f"x{k + 1}": template.format(f"x{k}") for k in range(35)}}


@pytest.mark.parametrize(
    ("claim", "where", "message"),
    [
        ("((9^99)^99)^99", {}, "1,000 digits"),
        ("1e999999999", {}, "1,000 digits"),
        ("9" * 5000, {}, "1,000 digits"),
        ("((a+1)^99)^99", {}, "limited to 100"),
        ("(((((a^99+1)^99+1)^99+1)^99+1)^99+1)^99", {}, "steps"),
        ("sum(i, i=1..10^12)", {}, "200,000 terms"),
        ("sum(i j k, i=1..999, j=1..999, k=1..999)", {}, "200,000 terms"),
        ("(" * 500 + "a" + ")" * 500, {}, "nested"),
        ("a+" * 60_000 + "a", {}, "characters"),
        ("x35", doubling("{0}/(1 + {0})"), "written out"),
        ("x35", doubling("{0} {0}"), "limited to 100"),
        ("p", {"p": "q + 1", "q": "2p"}, "p → q → p"),
        ("p", {"p": "1 + ("}, "In the abbreviation p"),
        ("a", {"M": 1}, "Family.fix"),
        ("a", {"1+": 1}, "cannot name an abbreviation"),
        ("a", ["D"], "is a dict"),
        ("sigma_A", {}, "must be squared"),
        ("X^2 = a", {}, "must hold X once"),
        ("1/n", {}, "equal_counts"),
        ("sum(1/i, i=1..199999)", {}, "steps"),
        ("((((((a+b)^9+1)^9+1)^9+1)^9+1)^9+1)", {}, "4,000 digits"),
        (sympy.Pow(9, sympy.Pow(9, 81, evaluate=False), evaluate=False), {}, "limited to 100"),
        (sympy.sqrt(a), {}, "whole number"),
        (sympy.log(a), {}, "not log"),
        (sympy.Symbol("zeta"), {}, "no name 'zeta'"),
        (float("nan"), {}, "not nan"),
        (None, {}, "not a NoneType"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_what_is_too_large_or_is_no_claim_is_refused(claim, where, message):
    with pytest.raises(no.InputError, match=message):
        stating(a).verify("X", claim, where=where)


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        ("sum(1/n[i,j], i=1..a, j=1..b)", r"n\[1, 1\], which is 0"),
        ("ybar11", "is empty"),
        ("sum(n[i,1], i=1..4)", "A has 3 levels"),
        ("sum(1, i=1..n12)", "must be whole numbers"),
        ("sum(i, i=1..10^9)", "200,000 terms"),
        ("sum(1/i, i=1..2999)", "1,000 digits"),
    ],
)
def test_a_claim_must_fit_the_design(claim, message):
    with pytest.raises(no.InputError, match=message):
        stating(TABLE.n[1, 2], TABLE).verify("X", claim)


def test_a_mean_square_is_no_name_where_the_formulas_have_none():
    with pytest.raises(no.InputError, match="no name 'MS'"):
        no.missing_values(TABLE).verify((1, 1), "MS[A]")


def test_only_input_errors_escape():
    pieces = [
        *"abMijnRCG0129+-*/^()[]{},=_. …²σΣ·−₁'\0\n",
        *("sum(", "n[i,j]", "i=1..a", ",j=2..b)", "n21", "sigma2_A", "..", "**", "X", "q", "q_", "mean[", "!=", "1e"),
    ]
    valid = ["a + sum(1/n[i,j], i=2..a, j=2..b)/(a-1)(b-1)", "X = q_2 + (R_1 + … + R_a)² - σ²_A n[2,1]"]
    draw, verdicts = random.Random(3), 0
    for formulas in (stating(a, no.Family(empty=[(1, 1)])), stating(TABLE.n[1, 2], TABLE)):
        for trial in range(240):
            text = "".join(draw.choices(pieces, k=draw.randint(0, 8)))
            if trial % 8 == 0:
                whole = draw.choice(valid)
                cut = draw.randrange(len(whole))
                text = whole[:cut] + draw.choice(pieces) + whole[cut + draw.randint(0, 2) :]
            try:
                verdicts += bool(str(formulas.verify("X", text, where={"q_i": "aR_i"})))
            except no.InputError:
                continue
    assert verdicts > 5


def test_printed_effects_can_be_pasted_back():
    q = no.ems(no.Design([[1, 2], [3, 4]], levels=[[2, 1], ["x", "y"]]), "A*B").q
    assert q.verify("A:B", printed(q["A:B"])).proved
    assert "not constrained to sum to zero" in str(q.verify("A", "alpha_A[1]^2 + alpha_A[2]^2"))
