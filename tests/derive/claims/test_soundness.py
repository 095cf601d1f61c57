"""Small steps on which a verdict rests. A change of one token in any of them would otherwise go unnoticed."""

import pytest
from claimed import MS_AB, M, a, b, i, j, n, reciprocals, sigma2_A, stating
from sympy import Rational, Sum

import nonortho as no
from derive.symbolic.facts import Facts

FULL = no.Family()
WIDE = no.Design.symbolic((2, 7))


def test_a_fact_needs_every_term_to_bear_it_out():
    classes = FULL.s[1, 1]
    assert Facts().never_negative(classes + 5) and not Facts().never_negative(classes - 5)
    diagonal = Facts([M], [M >= 2], [(i, i)], M)
    two = Rational(2)
    assert diagonal.is_empty((two, two)) is True and diagonal.is_empty((two, two - 1)) is False


def test_agreement_at_points_is_no_proof():
    verdict = stating(reciprocals((1, a), (1, 1)), FULL.fix(b=2)).verify("X", "sum(1/n[a+1-i,1], i=1..a)")
    assert verdict and not verdict.proved


def test_a_range_that_has_terms_only_on_a_lopsided_table_is_tried_there():
    assert not stating(a, FULL).verify("X", "a + sum(1, i=3b+20..a)")


@pytest.mark.parametrize(
    "claim",
    [
        "2 C_1 + … + C_M",
        "C_1 + … + C_M/2",
        "sum(1, i=1..a, i=1..b)",
        "sum(1, i=1..a, j=2..a, i != j)",
        "sum(1, i=1..a, j=1..b, i != j)",
        "sum(1, i=1..a, j=1..a, k=1..a, i != j, j != k)",
    ],
)
def test_what_only_resembles_a_series_or_a_sum_is_refused(claim):
    with pytest.raises(no.InputError):
        stating(a).verify("X", claim)


def test_dots_rise_from_a_number_to_an_index():
    assert stating(WIDE.n[1, 3] + WIDE.n[1, 4], WIDE).verify("X", "sum(n[1,3] + … + n[1,i], i=4..4)").proved
    assert stating(Sum(n[1, j], (j, 2, i), (i, 2, b)), FULL).verify("X", "sum(n[1,2] + … + n[1,i], i=2..b)").proved


def test_a_constant_may_take_the_usual_indices():
    assert stating(Rational(5), WIDE).verify("X", "c_1 + d_2", where={"c_i": 2, "d[p]": 3}).proved


def test_printed_spellings():
    assert stating(MS_AB**2 + a * b * M).verify("X", "MS²_AB + abM").proved
    design = no.Design([[1, 2], [4, 8]], levels=[[2, 1], [1, 2]])
    assert stating(Rational(3), design).verify("X", "Σ(j=1..2) n[1,j]", "Σ(n[2,j], j=1..2)").proved


def test_a_counterexample_has_the_least_values():
    verdict = stating(sigma2_A, FULL.fix(a=2, b=2)).verify("X", "σ²_A + (σ²_A - 1)(σ²_A - 2)")
    assert verdict.counterexample.values == {sigma2_A: 3} and "Not every smaller" not in str(verdict)
    assert stating(a * M * n[2, 1]).verify("X", "b n22").holds_for == ("a = b with equal counts with M = 1",)
