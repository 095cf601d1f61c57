"""The published closed forms, typed as they are printed, against those that are derived."""

import re
from functools import cache

import pytest

import nonortho as no

FAMILIES = {
    "row": no.Family.same_row(),
    "diagonal": no.Family.diagonal(),
    "corner": no.Family(empty=[(1, 1), (1, 2), (2, 1)]).fix(a=4, b=4),
    "full": no.Family(),
}
WHERE = {
    "D": "(a − 1)(b − 1)",
    "Σ1": "sum(1/n[i,j], i=2..a, j=M+1..b)",
    "Σ2": "sum(1/n[i,j], i=2..a, j=1..M)",
    "Σ3": "sum(1/n[1,j], j=M+1..b)",
    "q_i": "a R_i + b C_i − G",
    "H1": "sum(1/n[i,j], i=1..a, j=1..b)",
    "H2": "sum(1/n[i,j]², i=1..a, j=1..b)",
    "H3": "sum(sum(1/n[i,j], j=1..b)², i=1..a)",
    "H4": "sum(sum(1/n[i,j], i=1..a)², j=1..b)",
    "H5": "H1²",
}
PUBLISHED = [
    ("row", "x", (1, "j"), "x_1j = [a R_1 + (b − M) C_j + (C_1 + … + C_M) − G] / ((a−1)(b−M))"),
    ("row", "k", "K2", "K2 = 1 + M/((a−1)(b−M))"),
    ("row", "k", "K4", "K4 = 1 + M/D"),
    ("row", "k", "K1", "ab K1 = (1 + M(2b−M)/((a−1)²(b−M)²)) Σ1 + (1 − 1/(a−1)²) Σ2 + (1 + M(2b−M)/(b−M)²) Σ3"),
    (
        "row",
        "k",
        "K3",
        "ab K3 = (1 + M(2a−1)/((a−1)²(b−1)(b−M))) Σ1 + (1 + (2a−1)/(a−1)²) Σ2 + (1 − M/((b−1)(b−M))) Σ3",
    ),
    (
        "row",
        "k",
        "K5",
        "ab K5 (D−M)/D = (1 − M/((a−1)²(b−1)(b−M))) Σ1 + (1 − 1/(a−1)²) Σ2 + (1 − M/((b−1)(b−M))) Σ3",
    ),
    ("diagonal", "x", ("i", "i"), "x_ii = [(D + M − 1) q_i − (q_1 + … + q_M)] / ((D − 1)(D + M − 1))"),
    ("diagonal", "k", "K2", "K2 = b/(a−1) · [(M−1)/(b − 1 − 1/(a−1)) + (a−M−1)/b + 1/(b − 1 + (M−1)/(a−1))]"),
    ("corner", "k", "K2", "13/9"),
    (
        "full",
        "variance",
        "A",
        "2/b² · [b²σ⁴_A/(a−1) + 2bσ²_Aσ²_AB/(a−1) + bσ⁴_AB/D + 2σ²_e(σ²_A + σ²_AB/(b−1)) H1/(a(a−1))"
        " + σ⁴_e [(H3 − H2) + (H5 + H2 − H3 − H4)/(a−1)²] / (a²(b−1)²)]",
    ),
    (
        "full",
        "variance",
        "A:B",
        "2/D · [σ⁴_AB + 2σ²_ABσ²_e H1/(ab) + σ⁴_e (ab(a−2)(b−2)H2 + a(a−2)H3 + b(b−2)H4 + H5)/(a²b²D)]"
        " + 2σ⁴_e (H1/(ab))²/(N − ab)",
    ),
]
IDS = [f"{family}-{part}-{key}" for family, part, key, _ in PUBLISHED]
# One sign, one constant, and one index or size.
SLIPS = [(" [+] ", " − "), (r"−1\)|− 1\)", "−2)"), ("13", "14"), ("R_1|q_i|Σ2|H3|b−M|M/D|/b ", None)]
OTHER_INDEX = {"R_1": "R_2", "q_i": "q_1", "Σ2": "Σ3", "H3": "H4", "b−M": "a−M+1", "M/D": "1/D", "/b ": "/a "}


def formulas_for(design, part):
    return no.missing_values(design) if part == "x" else getattr(no.ems(design, method="unweighted"), part)


@cache
def closed_forms(family, part):
    return formulas_for(FAMILIES[family], part)


def assert_is_counterexample(verdict, part, key):
    """The derived value is that of the concrete design, from the engine that knows nothing of families."""
    example = verdict.counterexample
    assert not verdict and not verdict.proved and example.derived != example.claimed
    sizes = {str(size): value for size, value in example.sizes.items()}
    cell = tuple(sizes.get(level, level) for level in key) if part == "x" else key
    values = {
        example.design.mean[tuple(map(int, symbol.indices))] if symbol.is_Indexed else symbol: value
        for symbol, value in example.values.items()
    }
    assert formulas_for(example.design, part)[cell].xreplace(values) == example.derived


@pytest.mark.parametrize(("family", "part", "key", "claim"), PUBLISHED, ids=IDS)
def test_each_is_proved(family, part, key, claim):
    assert closed_forms(family, part).verify(key, claim, where=WHERE).proved


@pytest.mark.parametrize(("family", "part", "key", "claim"), PUBLISHED, ids=IDS)
def test_each_with_one_slip_is_refuted(family, part, key, claim):
    slipped = {re.sub(old, new or (lambda match: OTHER_INDEX[match[0]]), claim, count=1) for old, new in SLIPS}
    assert slipped - {claim}
    for wrong in sorted(slipped - {claim}):
        assert_is_counterexample(closed_forms(family, part).verify(key, wrong, where=WHERE), part, key)


def test_a_slip_in_a_range_is_refuted():
    where = WHERE | {"Σ1": "sum(1/n[i,j], i=3..a, j=M+1..b)"}
    assert_is_counterexample(closed_forms("row", "k").verify("K1", PUBLISHED[3][3], where=where), "k", "K1")


def test_yates_formula_holds_only_for_one_empty_cell():
    x = closed_forms("row", "x")
    yates = "(aR + bC − G)/D"
    assert x.verify((1, "j"), yates, where=WHERE).holds_for == ("M = 1",)
    assert x.fix(M=1).verify((1, 1), yates, where=WHERE).proved
    assert no.missing_values(no.Family(empty=[(2, 3)])).verify((2, 3), yates, where=WHERE).proved


def test_one_of_the_m_cells():
    x, claim = closed_forms("row", "x"), "[a R_1 + (b − M) C_{} + sum(C_l, l=1..M) − G] / ((a−1)(b−M))"
    assert x.verify((1, 2), claim.format(2)).proved
    assert x.verify((1, 2), claim.format(1)).counterexample.design.empty == ((1, 1), (1, 2))


@pytest.mark.parametrize(
    ("design", "formula", "method"),
    [
        ([[0, 1, 1], [2, 2, 2], [3, 3, 3]], "A + (1|B) + (1|A:B)", "type3"),
        (no.Design.symbolic((2, 2)), None, "type2"),
        (no.Family.balanced(["A", "B"]), "A + (1|B) + (1|A:B)", None),
        (no.Family().equal_counts(), "(1|A) + (1|B) + (1|A:B) + (1|A:B:S)", "unweighted"),
    ],
)
def test_every_part_of_a_table_can_be_claimed(design, formula, method):
    table = no.ems(design, formula, method)
    parts = [(table.form, "A"), (table.q, "A"), (table.denominator, "A"), (table.estimators, "B"), (table.mse, "B")]
    for formulas, key in [(table, ("A:B", "Residual")), *parts]:
        verdict = formulas.verify(key, formulas[key], str(formulas[key]), 2 * formulas[key] + 1)
        assert verdict.to_pandas()["verdict"].tolist() == ["proved", "proved", "false"]


def test_hendersons_coefficient_on_a_family_and_on_a_design():
    claim = "(sum(sum(n[i,j]², j=1..b)/sum(n[i,j], j=1..b), i=1..a) − sum(n[i,j]², i=1..a, j=1..b)/N)/(a − 1)"
    for design in (no.Family(), no.Design.symbolic((3, 4), empty=[(1, 1)]), [[0, 1, 4], [2, 2, 3]]):
        assert no.ems(design, method="henderson1").verify(("A", "A:B"), claim).proved


@pytest.mark.parametrize(
    ("formula", "method", "key", "claim"),
    [
        (None, "type3", ("A:B", "A:B"), "N/(ab)"),
        ("(1|A) + (1|B) + (1|A:B) + (1|A:B:S)", "unweighted", ("A", "A:B:S"), "sum(1/s[i,j], i=1..a, j=1..b)/(ab)"),
    ],
)
def test_a_trace_and_classes_within_cells(formula, method, key, claim):
    verdict = no.ems(no.Family(), formula, method).verify(key, claim)
    example = verdict.counterexample
    assert verdict.holds_for == ("equal counts",) and example.design.counts.max() == 2
    assert no.ems(example.design, formula, method)[key] == example.derived != example.claimed


def test_formulas_keyed_by_level():
    adjusted = no.BlockDesign(no.Design([[1, 1], [1, 0]])).Q
    assert adjusted.verify(2, "Q_2 = (ybar21 - ybar11)/2").proved
