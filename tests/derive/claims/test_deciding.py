import json
import random
from dataclasses import FrozenInstanceError

import pytest
import sympy
from claimed import MS_AB, M, a, b, i, j, k, n, reciprocals, sigma2_A, sigma2_e, stating
from sympy import Rational, Sum

import nonortho as no
from derive.claims.family_space import family_space
from derive.claims.spaces import Demands
from derive.claims.trial import Trial
from derive.symbolic.evaluation import Definitions

FULL, ROW, DIAGONAL = no.Family(), no.Family.same_row(), no.Family.diagonal()
ALL = reciprocals((1, a), (1, b))
LOWER = reciprocals((2, a), (1, b))
OFF_DIAGONAL = Sum(1 / n[i, j], (j, 1, i - 1), (i, 1, M)) + Sum(1 / n[i, j], (j, i + 1, M), (i, 1, M))
SQUARED_ROWS = Sum(Sum(1 / n[i, j], (j, 1, b)) ** 2, (i, 1, a))
HENDERSON = Sum(Sum(n[i, j] ** 2, (j, 1, b)) / Sum(n[i, j], (j, 1, b)), (i, 1, a))
FIRST = Sum(n[i, 1], (i, 1, a))
TABLE = no.Design.symbolic((2, 3))


@pytest.mark.parametrize(
    ("family", "entry", "claim"),
    [
        (ROW, LOWER, "sum(1/n[i,j], i=2..a, j=1..M) + sum(sum(1/n[k,l], k=2..a), l=M+1..b)"),
        (ROW, LOWER, "sum(1/n[i+1,j], i=1..a-1, j=1..M) + sum(1/n[i,M+j], i=2..a, j=1..b-M)"),
        (ROW, LOWER, "sum(1/n[i,j], i=3..a, j=1..b-1) + sum(1/n[2,j], j=1..b-1) + sum(1/n[i,b], i=2..a)"),
        (FULL, LOWER + (a - 1) * b, "sum((1 + n[i,j])/n[i,j], i=2..a, j=1..b)"),
        (FULL, ALL, "1/n11 + sum(1/n[1,j], j=2..b) + sum(1/n[i,j], i=2..a, j=1..b)"),
        (FULL, ALL**2, "sum(1/(n[i,j] n[k,l]), i=1..a, j=1..b, k=1..a, l=1..b)"),
        (FULL, SQUARED_ROWS, "sum(1/(n[i,j] n[i,l]), j=1..b, l=1..b, i=1..a)"),
        (FULL, SQUARED_ROWS, "sum((1/n[i,1] + sum(1/n[i,j], j=2..b))^2, i=1..a)"),
        (FULL, HENDERSON, "sum(2n[k,l]^2/sum(2n[k,m], m=1..b), l=1..b, k=1..a)"),
        (FULL, 1 / (ALL - 1) - 1 / ALL, "1/(H^2 - H)"),
        (FULL, (FIRST**2 + Sum(n[i, 1] ** 2, (i, 1, a))) / 2, "sum(n[i,1] n[j,1], i=1..a, j=1..i)"),
        (FULL, a * (a + 1) / 2, "sum(i, i=1..a)"),
        (DIAGONAL, OFF_DIAGONAL, "sum(1/n[i,j], i=1..M, j=1..M, i != j)"),
        (DIAGONAL, OFF_DIAGONAL, "sum(1/n[i,j] + 1/n[j,i], i=2..M, j=1..i-1)"),
        (no.Family(empty=[(1, 1)]), 1 / n[1, 2] + 1 / n[2, 1], "(n12 + n21)/(n12 n21)"),
        (ROW.fix(a=3), reciprocals((2, 3), (1, M)) / 2, "sum(1/n[2,j] + 1/n[a,j], j=1..M)/(a-1)"),
    ],
)
def test_sums_are_proved_equal_however_they_are_cut(family, entry, claim):
    verdict = stating(entry, family).verify("X", claim, where={"H": ALL})
    assert verdict and verdict.proved
    assert (verdict.step, verdict.counterexample, verdict.difference) == (None, None, None)


@pytest.mark.parametrize(
    ("entry", "claim"),
    [
        (SQUARED_ROWS, "sum(sum(1/n[i,j], i=1..a)^2, j=1..b)"),
        (SQUARED_ROWS, "sum(1/n[i,j]^2, i=1..a, j=1..b)"),
        (HENDERSON, "sum(n[i,j]^2, i=1..a, j=1..b)/sum(n[i,j], i=1..a, j=1..b) a"),
        (a - 4, "sum(1, i=5..a)"),
        (31 - a, "sum(1, i=a..30)"),
        (a, "a + sum(1/n[i,1], i=2b+9..a)"),
        (a, "a + sum(1, i=300..b)"),
        (a, "a + sum(1/n[1,j], i=1..a, j=1..b-5i)"),
        (a, "a + " + "".join(f"(a-{root})" for root in range(2, 30))),
        (ALL, "H + H " + "".join(f"(b-{root})" for root in range(2, 20))),
    ],
)
def test_what_is_nearly_true_is_false(entry, claim):
    verdict = stating(entry, FULL).verify("X", claim, where={"H": ALL})
    assert not verdict and not verdict.proved
    example = verdict.counterexample
    counts = {n[row, column]: example.design.n[row, column] for row, column in example.design.cells}
    assert entry.subs(dict(example.sizes)).doit().xreplace(counts) == example.derived != example.claimed


def test_a_claim_that_the_normal_form_misses_is_only_tested():
    verdict = stating(ALL, FULL).verify("X", "sum(1/n[a+1-i,j], i=1..a, j=1..b)")
    assert verdict and not verdict.proved and verdict.points >= 10
    assert f"at {verdict.points} exact points, but this is not a proof" in str(verdict)


def test_a_false_claim_gets_the_smallest_design_both_values_and_the_difference():
    verdict = stating(1 + M / ((a - 1) * (b - M))).verify("X", "1 + M/((a-1)(b-1))")
    example = verdict.counterexample
    assert example.design.counts.tolist() == [[0, 0, 1, 1], [1, 1, 1, 1]]
    assert (example.sizes, example.derived, example.claimed) == ({a: 2, b: 4, M: 2}, 2, Rational(5, 3))
    assert verdict.difference == -M * (M - 1) / ((a - 1) * (b - 1) * (b - M))
    assert "derived = 2\nclaimed = 5/3" in str(verdict)
    assert json.loads(verdict.render("json"))["counterexample"]["counts"] == [[0, 0, 1, 1], [1, 1, 1, 1]]
    with pytest.raises(FrozenInstanceError):
        verdict.proved = True


def test_the_difference_is_written_in_the_entrys_own_sums():
    left, right = reciprocals((2, a), (1, M)), reciprocals((2, a), (M + 1, b))
    verdict = stating(a * left + b * right).verify("X", "b sum(1/n[k,l], k=2..a, l=1..b)")
    assert sympy.expand(verdict.difference - (b - a) * left) == 0


@pytest.mark.parametrize(
    ("entry", "claim", "holds_for"),
    [
        (a / b, "b/a", ("a = b",)),
        (M**2, "M", ("M = 1",)),
        (LOWER, "(a-1) b/n21", ("equal counts",)),
        (a * M - b * M, "a - b", ("a = b", "M = 1")),
        (a * LOWER, "(a-1) b^2/n21", ("a = b with equal counts",)),
        (reciprocals((1, 1), (M + 1, b)), "sum(1/n[1,j], j=2..b)", ("M = 1",)),
        (a, "a + 1", ()),
    ],
)
def test_a_claim_for_a_special_case_is_false_and_is_told_so(entry, claim, holds_for):
    verdict = stating(entry).verify("X", claim)
    assert not verdict and verdict.holds_for == holds_for
    assert all(f"for {case}" in str(verdict) for case in holds_for)


def test_the_first_wrong_step_is_named():
    verdict = stating((a - 1) ** 2).verify("X", "(a-1)(a-1)", "a(a-1) - (a-1)", "a^2 - 2a - 1", "0")
    assert verdict.step == 3 and verdict.difference == -2
    assert verdict.to_pandas()["verdict"].tolist() == ["proved", "proved", "false", "not checked"]
    assert stating(a).verify("X", "b").step == 1


@pytest.mark.parametrize(
    ("claim", "reason"),
    [
        ("sum(1/n[i,j], i=1..a, j=1..b)", "count of cell (1, 1), which is empty"),
        ("sum(1/n[i,j], i=2..a, j=1..b) + 1/n[a+1,1] - sum(1/n[i,1], i=a+1..a+1)", "outside the table"),
        ("mean[1,1]", "mean of cell (1, 1)"),
        ("1/((a-1)^2 - a^2 + 2a - 1)", "divides by zero"),
        ("sum(1/n[i,j], i=2..a, j=1..b) (a(b+1) - ab - a)/(a(b+1) - ab - a)", "divides by zero"),
        ("sum(1/n[i,j], i=2..a, j=1..b) n11/n11", "count of cell (1, 1), which is empty"),
    ],
)
def test_a_claim_with_no_value_is_false(claim, reason):
    verdict = stating(LOWER).verify("X", claim)
    assert not verdict and verdict.counterexample.claimed is sympy.nan
    assert reason in verdict.notes[0]


def test_a_search_that_was_cut_short_says_so():
    assert "Not every smaller" in str(stating(a).verify("X", "a + sum(1, j=25..M)"))
    assert "Not every smaller" not in str(stating(a).verify("X", "a + sum(1, j=4..M)"))


def test_every_empty_cell_is_tried():
    x = no.missing_values(ROW)
    right = "[a R_1 + (b - M) C_{0} + (C_1 + … + C_M) - G] / ((a-1)(b-M))"
    example = x.verify((1, "j"), right.format("j") + " + (j-1)(j-2)(j-M)").counterexample
    assert (example.sizes[M], example.sizes[j]) == (4, 3)
    assert x.verify((1, M), right.format("M")).proved and x.verify((1, "m"), right.format("m")).proved
    assert x.verify((1, "M"), right.format(1)).holds_for == ("M = 1",)
    with pytest.raises(no.InputError, match="not one of the empty cells"):
        x.verify((1, a), right.format("a"))


def test_a_removable_zero_is_noted():
    verdict = stating(a + 2).verify("X", "(a^2 - 4)/(a - 2)")
    assert verdict.proved and "divides by zero at a = 2" in verdict.notes[0]


def test_the_counterexample_has_a_residual_where_the_formula_needs_one():
    example = stating(MS_AB - ALL * sigma2_e, FULL).verify("X", "MS_AB + σ²_A").counterexample
    assert sorted(example.design.counts.flat) == [1, 1, 1, 2]
    assert example.values == {MS_AB: 1, sigma2_A: 1, sigma2_e: 1}


def test_on_a_symbolic_design():
    entry = 1 / (TABLE.n[1, 1] + TABLE.n[1, 2]) + 1 / (TABLE.n[2, 1] + TABLE.n[2, 2])
    assert stating(entry, TABLE).verify("X", "(n11+n12+n21+n22)/(n11n21 + n11n22 + n12n21 + n12n22)").proved
    verdict = stating(entry, TABLE).verify("X", "1/(n11+n21) + 1/(n12+n22)")
    assert verdict.holds_for == ("equal counts",)
    assert verdict.counterexample.design.counts.sum() == 8
    counts = {TABLE.n[cell]: verdict.counterexample.design.n[cell] for cell in TABLE.cells}
    assert verdict.difference.xreplace(counts) == verdict.counterexample.claimed - entry.xreplace(counts) != 0


def test_a_counterexample_has_whole_positive_counts():
    design = no.Design([[k / 2, k - 3], [1, 2]])
    example = stating(1 / k, design).verify("X", "2/k").counterexample
    assert example.design.counts.tolist() == [[2, 1], [1, 2]]


def test_on_a_design_of_whole_numbers():
    design = no.Design([[1, 2], [3, 4]])
    assert stating(Rational(25, 48), design).verify("X", "sum(1/n[i,j], i=1..a, j=1..b)/ab").proved
    verdict = stating(Rational(25, 48), design).verify("X", "ab/N")
    assert verdict.counterexample.design == design and verdict.difference == Rational(2, 5) - Rational(25, 48)


@pytest.mark.parametrize(("entry", "message"), [(sympy.nan, "no value"), (0.5, "not exact")])
def test_an_entry_must_be_exact(entry, message):
    with pytest.raises(no.InputError, match=message):
        stating(entry, TABLE).verify("X", "1/2")


def test_the_name_and_a_claim_are_needed():
    with pytest.raises(no.InputError, match="no entry 'Y'"):
        stating(a).verify("Y", "a")
    with pytest.raises(no.InputError, match="claims after the name"):
        stating(a).verify("X")


def test_the_normal_form_never_proves_what_the_points_refute():
    """Claims are tested before they are proved, which would hide an unsound step. So here the proof is asked alone."""
    draw, kinds = random.Random(5), set()

    def region(rows, columns):
        term = draw.choice([n[i, j], n[i, j] * n[j, i], i * n[i, j] ** 2])
        return lambda *cut: Sum(term, (j, *(cut or columns)), (i, *rows))

    for family in (ROW, DIAGONAL) * 12:
        low, middle, other, high = (draw.choice([1, 2, i - 1, i, M, M + 1, b]) for _ in range(4))
        over = region(draw.choice([(1, M), (2, M), (2, a)]), (low, high))
        entry, claim = over(), over(low, middle) + over(draw.choice([middle, middle, other]) + 1, high)
        trial = Trial(claim, entry, entry, Definitions(), family_space(family, (), False, Demands()))
        is_refuted, is_proved = bool(trial.failure and trial.failure.differs), trial.comparison.is_proved()
        kinds.add((is_refuted, is_proved))
    assert {(True, False), (False, True)} <= kinds and (True, True) not in kinds
