"""A claim has one reading, which is shown back, or it is refused. Each case here once got a wrong verdict, or could."""

from decimal import Decimal
from functools import cache

import pytest
from claimed import M, a, b, i, j, mean, n, stating
from sympy import Float, Rational, Sum, Symbol, symbols

import nonortho as no

FULL = no.Family()
WIDE = no.Design.symbolic((2, 7))
U = {"u_j": "1/n[1,j] + 1/n[2,j]"}


@cache
def nested():
    return no.ems(no.Family.balanced(), "(1|A/B)")


@cache
def small_k():
    return no.ems([[1, 2], [3, 4]], method="unweighted").k


@cache
def row_k():
    return no.ems(no.Family.same_row(), method="unweighted").k


@pytest.mark.parametrize(
    "name", ["b_i", "b[i]", "b [i]", "bᵢ", "b_{i}", "b_(i)", "b(i)", "b{i}", "bi", "bⁱ", "b_{i+0}", "b[i+0]"]
)
def test_a_subscript_is_never_a_factor(name):
    with pytest.raises(no.InputError):
        nested().verify(("A", "A"), f"2 n sum({name},i=1..a)/(a(a+1))")


@pytest.mark.parametrize("name", ["MS_Ab", "σ²_An", "σ²An", "MSAb", "a_b", "n_a", "R_1a", "n_11a"])
def test_nor_is_the_end_of_one(name):
    with pytest.raises(no.InputError, match="no name"):
        stating(a, FULL if "1" in name else no.Family.balanced()).verify("X", name)


def test_a_mean_square_is_no_product_of_letters():
    with pytest.raises(no.InputError, match="no name 'MS_ab'"):
        nested().verify(("A", "A"), "MS_ab", where={"S": 1})


@pytest.mark.parametrize(
    ("claim", "where", "one", "other"),
    [
        ("b[2]", {}, "b·(2)", "b_{2}"),
        ("abM", {"bM": 2}, "a·bM", "a·b·M"),
        ("2E-1", {"E": "a"}, "2·10^(-1)", "2·E - 1"),
        ("q_1", {"q_i": "R_i", "q_j": "C_j"}, "your q_i", "your q_j"),
        ("n21", {"n_ij": "i + j"}, "your n_ij", "the design's own n"),
        ("S_{1}", {"S1": 1, "S_1": 2}, "your S1", "your S_1"),
        ("Σ_{i=1}^a-1 i", {}, "as a,", "as a-1"),
        ("Σ_{i=1}^ab i", {}, "as a,", "as ab"),
        ("a^pb", {"p": 2}, "(a^p)·b", "b in its power"),
        ("1/Σ_{i=1}^a i / b", {}, "the sum of i / b", "stops before"),
        ("R_a + … + R_b", {}, "rising", "falling"),
        ("C_1 - C_2 + C_3 + … + C_b", {}, "alternate", "all plus"),
        ("C_1 + C_2 + C_4 + … + C_16", {}, "steps of 1", "of 2"),
        ("C_1 + … + C_5 + C_7", {}, "steps of 1", "of 2"),
    ],
)
def test_two_readings_are_both_shown(claim, where, one, other):
    with pytest.raises(no.InputError, match="two readings") as error:
        stating(a).verify("X", claim, where=where)
    assert one in str(error.value) and other in str(error.value)


def test_a_definition_that_is_not_used_changes_nothing():
    assert not small_k().verify("K1", "1/n11", where={"n_h": "48/25"})
    assert small_k().verify("K1", "(1/n11+1/n12+1/n21+1/n22)/4", where={"n_h": "2"}).proved
    assert small_k().verify("K1", "1/n_h", "1/nh", where={"n_h": "48/25"}).proved
    assert nested().verify(("A", "A"), "bn", "n(b-1) + n", "n[b-1] + n", where={"b_n": 1, "n_i": "2i"}).proved
    one_way = stating(Rational(3), no.Design([3, 4]))
    assert one_way.verify("X", "n1", where={"n_h": "24/7", "n_k": 5}).proved
    with pytest.raises(no.InputError, match="no name 'n_1'"):
        nested().verify(("A", "A"), "b n_1", where={"n_h": "n"})


def test_a_margin_may_be_called_like_the_counts():
    where = {"n_i": "sum(n[i,j],j=1..b)"}
    claims = "n_2 + n11", "n[2] + n[1,1]", "sum(n_i, i=1..a) - n12", "n_1 + … + n_a - n_12"
    assert stating(Rational(8), no.Design([[1, 2], [3, 4]])).verify("X", *claims, where=where).proved
    assert stating(Sum(n[i, j], (i, 1, a), (j, 1, b)), FULL).verify("X", "sum(n_j, j=1..a)", where=where).proved


@pytest.mark.parametrize("factors", [["x1", "x2"], ["e", "n"], ["N", "E"], ["x", "x1"], ["1", "plus"], ["é", "a b"]])
def test_a_fixed_part_is_proved_whatever_the_factors_are_called(factors):
    q = no.ems(no.Design([[2, 2], [2, 2]], factors), "`{}` + `{}`".format(*factors)).q
    for factor, line in zip(factors, str(q).split("\n\n")[1].splitlines(), strict=False):
        assert q.verify(factor, q[factor], str(q[factor]), line).proved
    assert not q.verify(factors[0], q[factors[1]])


def test_terms_whose_names_are_alike_stay_apart():
    table = no.ems(no.Family.balanced(["A", "B", "AB", "E"]), "(1|A) + (1|B) + (1|A:B) + (1|AB) + (1|E)")
    formulas = no.Formulas(dict(table.ms), table.design, "Each mean square", symbols=table.estimators.symbols)
    for term, written in [("AB", "MS_AB"), ("A:B", "MS_A:B"), ("E", "MS_E"), ("Residual", "MS_e")]:
        assert formulas.verify(term, written).proved
    with pytest.raises(no.InputError, match="two readings"):
        formulas.verify("E", "MSE")


def test_a_factor_called_like_a_size_is_not_the_entry():
    estimators = no.ems(no.Family.balanced(["a", "b"])).estimators
    assert estimators.verify("b", "a n σ̂²_b = MS_b - MS_ab", "b σ̂²_b = b (MS_b - MS_ab)/(an)").proved
    for term in ("MS_b(a)", "σ²_a×b"):
        with pytest.raises(no.InputError, match="two readings"):
            estimators.verify("b", term)


def test_an_abbreviation_has_one_meaning_in_a_table_and_all_its_parts():
    table = no.ems(no.Family.diagonal(), method="unweighted")
    printed = next(block for block in str(table).split("\n\n") if block.startswith("K1")).partition("\nK2")[0]
    assert table.k.verify("K1", printed).proved
    table = no.ems(no.Design.symbolic((2, 3), empty=[(1, 1)]), "A + (1|B) + (1|A:B)", "type2")
    meanings = {}
    for part in (table, table.form, table.q, table.estimators, table.denominator):
        assert part.definitions
        assert all(meanings.setdefault(name, meaning) == meaning for name, meaning in part.definitions.items())


def test_a_printed_name_and_the_users_own_are_told_apart():
    k = no.ems(no.Family.diagonal(), method="unweighted").k
    assert not k.verify("K1", "u_1", where={"u_j": "j"}).difference.has(Symbol("u1"))
    with pytest.raises(no.InputError, match="two readings"):
        k.verify("K1", "u₁", where={"u_j": "j"})


@pytest.mark.parametrize("claim", ["(3R(2)+3C(2)-G)/4", "(3R(1)+3C(1)-G)/4", "(3R (1)+3C-G)/4", "(R(a)+3C-G)/4"])
def test_a_total_before_a_bracket_has_two_readings(claim):
    x = no.missing_values([[1, 1, 1], [2, 0, 2], [3, 3, 3]])
    with pytest.raises(no.InputError, match="two readings"):
        x.verify((2, 2), claim)
    assert x.verify((2, 2), "(3R[2] + 3C_2 - G)/4", "(R*(a) + C (b + 0) - G)/4").proved


def test_dots_keep_their_direction_and_step():
    k = no.ems([[1, 2, 3, 4, 5], [1, 1, 1, 1, 1]], method="unweighted").k
    assert k.verify("K1", "(u_5+…+u_1)/10", "(u_1+u_3+…+u_5+u_2+u_4)/10", where=U).proved
    assert not k.verify("K1", "(u_1+u_3+…+u_5+u_2)/10", where=U)
    with pytest.raises(no.InputError, match="steps of 2"):
        k.verify("K1", "u_1+u_3+…+u_4", where=U)


@pytest.mark.parametrize(
    ("claim", "columns"),
    [
        ("n17 + n15 + … + n11", [7, 5, 3, 1]),
        ("n11 + n14 + ... + n17 + n12", [1, 4, 7, 2]),
        ("n15 + n11 + … + n13", [5, 1, 2, 3]),
        ("n11 + n12 + … + n16 + n17", range(1, 8)),
        ("n11 + ··· + n12 + n17 + … + n15", [1, 2, 7, 6, 5]),
        ("sum(n[1,i] + … + n[1,1], i=3..3)", [1, 2, 3]),
        ("sum(n[1,b] + … + n[1,i], i=6..6)", [6, 7]),
        ("sum(n[1,i] + … + n[1,b], i=6..6)", [6, 7]),
    ],
)
def test_dots_on_a_design(claim, columns):
    assert stating(sum(WIDE.n[1, column] for column in columns), WIDE).verify("X", claim).proved


def test_dots_on_a_family():
    assert stating(Sum(mean[i, j], (i, 2, a), (j, 1, M))).verify("X", "C_M + … + C_1").proved
    assert stating(Sum(n[2, j], (j, M + 1, b))).verify("X", "n[2,b] + … + n[2,M+1]", "n[2,M+1] + … + n[2,b]").proved


def test_sympys_sum_means_what_it_means_in_sympy():
    backwards = Sum(1, (j, a + 1, 1))
    assert not row_k().verify("K2", row_k()["K2"] + backwards)
    assert not row_k().verify("K2", str(row_k()["K2"] + backwards))
    assert stating(1 - a).verify("X", backwards, str(backwards), backwards.doit()).proved
    assert stating(Rational(-5), WIDE).verify("X", Sum(j, (j, 4, 1))).proved
    assert stating(a).verify("X", "a + sum(1, j=a+1..1)")


def test_a_long_decimal_keeps_its_digits():
    digits = "1.30000000000000000001"
    for number in (Decimal(digits), Float(digits)):
        assert not stating(Rational(13, 10), WIDE).verify("X", number)


@pytest.mark.parametrize(
    "nothing",
    [
        "sum(1/(j-2), j=2..M)",
        "0 sum(1/(j-2), j=2..M)",
        "sum((j-2)/(j-2), j=2..M) - M + 1",
        "sum(1/(j-40), j=1..M) - sum(1/(j-40), j=1..M)",
        "sum(sum(w - w, j=1..i), i=1..a)",
        "sum(1/(j-M) - 1/(j-M), j=2..b)",
        "sum(n[1,j]/n[1,j], j=1..b) - b",
        "sum(1, j=M..1)/sum(1, j=M..1) - 1",
    ],
)
def test_a_term_with_no_value_refutes_a_sum(nothing):
    verdict = row_k().verify("K2", f"1 + M/((a-1)(b-M)) + {nothing}", where={"w": "1/(j-3)"})
    assert not verdict and verdict.counterexample is not None


def test_a_divisor_that_is_never_zero_is_no_obstacle():
    assert stating(a).verify("X", "a + sum(j/j - 1 + 0/(b+1-j), j=1..b)").proved
    with pytest.raises(no.InputError, match="divides by zero"):
        stating(Rational(3), WIDE).verify("X", "sum((j-2)/(j-2), j=1..3)")


def test_labels_that_are_numbers_are_never_taken_for_positions():
    design = no.Design([[1, 2], [4, 8]], levels=[[2.0, 1.0], ["x, y", "b"]])
    assert stating(Rational(4), design).verify("X", "n[1, 'x, y']", "n21", "n_{2,b-1}").proved
    assert "b was read as the label" in str(stating(Rational(8), design).verify("X", "n[1, b]"))


def test_the_claim_is_shown_as_it_was_read():
    verdict = row_k().verify("K2", "1 + M/(a-1)L", "(a-1)(K2 - 1) = M/L", where={"L": "b - M", "unused": 2})
    lines = [" ".join(line.split()) for line in str(verdict).split("\n\n")[1].splitlines()]
    assert lines == ["Read as", "1. K2 = 1 + M/(L·(a − 1))", "2. (a − 1)(K₂ − 1) = M/L", "L = b − M"]
    assert r"\frac{M}{L" in verdict._repr_html_()
    printed = str(small_k().verify("K1", "sum(u_k, k=1..b)/ab + 1/n11", where=U))
    assert "K1 = 1/n₁₁ + (Σ(k=1..b) u_k)/(a·b)" in " ".join(printed.split())
    assert "u_j = 1/n_1j + 1/n_2j" in printed
    assert "Read as" not in str(small_k().verify("K1", Rational(25, 48)))


def test_a_count_called_like_an_abbreviation_keeps_its_meaning():
    u1, sigma, m, k = symbols("u_1 Sigma1 m k")
    table = no.ems(no.Design([[u1, sigma, 2], [m, k, 3]]), method="type2")
    assert not {"u1", "Sigma1"} & set(map(str, table.definitions))
