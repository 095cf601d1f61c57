"""A derivation says what a teacher would, and ends in the result that it explains."""

import pickle

import numpy as np
import pytest
from family_checks import random_structure

import nonortho as no
from nonortho import Family


def equations(page):
    return [line.partition("  #")[0] for line in page.lines]


def test_the_one_way_page():
    page = no.ems(Family.unbalanced("A")).explain("A")
    assert equations(page) == [
        "SS_A = Σ_i n_i·(ȳ_i. − ȳ_..)²",
        "= Σ_i y_i.²/n_i − y_..²/N",
        "E(Σ_i y_i.²/n_i) = Σ_i (n_i²·μ² + n_i²·σ²_A + n_i·σ²_e)/n_i",
        "= N·μ² + N·σ²_A + a·σ²_e",
        "E(y_..²/N) = (N²·μ² + σ²_A·Σ_i n_i² + N·σ²_e)/N",
        "= N·μ² + σ²_A·(Σ_i n_i²)/N + σ²_e",
        "E(MS_A) = (E(Σ_i y_i.²/n_i) − E(y_..²/N))/(a − 1)",
        "= (N − (Σ_i n_i²)/N)·σ²_A/(a − 1) + σ²_e",
    ]
    assert all(line.partition("  # ")[2] for line in page.lines)


def test_a_coefficient_of_a_table_of_counts():
    table = no.ems([[0, 1, 1], [2, 2, 2], [3, 3, 3]], method="unweighted")
    assert equations(table.k.explain("K1"))[-1] == "K₁ = 13/16"
    assert table.explain("K1").lines == table.k.explain("K1").lines
    assert equations(table.explain(("A", "Residual")))[-1] == "coefficient = 13/16"


def test_yates_missing_plot():
    page = no.missing_values(Family([(1, 1)])).explain((1, 1))
    assert equations(page)[-2:] == [
        "x₁₁·(a − 1)(b − 1)/(a·b) = R₁/b + C₁/a − G/(a·b)",
        "x₁₁ = (a·R₁ + b·C₁ − G)/((a − 1)(b − 1))",
    ]


@pytest.mark.parametrize("format", ["text", "markdown", "latex", "html", "csv", "json"])
def test_every_format_keeps_the_reasons(format):
    page = no.missing_values([[0, 1, 1], [2, 0, 2], [3, 3, 3]]).explain((1, 1))
    assert "solve these equations together" in page.render(format)
    assert pickle.loads(pickle.dumps(page)).render(format) == page.render(format)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: no.numeric_ems([[2, 3], [1, 2]]).explain("A"), "in floats"),
        (lambda: no.ems([[1, 1], [1, 1]]).explain("Residual"), "no df"),
        (lambda: no.ems([[1, 1], [1, 1]]).variance.explain("Residual"), "cannot estimate"),
        (lambda: no.ems([2, 3]).explain("B"), "B"),
        (lambda: no.ems([2, 3]).denominator.explain("A"), "There is a derivation for"),
        (lambda: no.ems([2] * 65).explain("A"), "Family.unbalanced"),
        (lambda: no.ems([[2, 3], [1, 2]], method="unweighted-approx").explain("K1"), "working values"),
    ],
)
def test_what_cannot_be_explained(ask, message):
    with pytest.raises(no.InputError, match=message):
        ask()


def assert_proved(page, table):
    verdict = no.verify(table.design, page.lines, table.formula, table.method)
    assert verdict.proved, verdict


@pytest.mark.parametrize("seed", range(5))
def test_the_pages_of_a_random_structure_are_proved(seed):
    rng = np.random.default_rng(seed)
    family = Family.unbalanced(random_structure("ABC"[: 1 + (seed + 1) // 2], rng))
    table = no.ems(family, method="type2" if seed in (1, 2) else "henderson1")
    for source in table.sources[:2]:
        assert_proved(table.explain(source), table)
    if len(family.factors) < 3:
        assert_proved(table.variance.explain(table.components[-2]), table)


@pytest.mark.parametrize(
    ("design", "formula", "method", "name"),
    [
        (Family.same_row(), None, "unweighted", "K1"),
        (Family.unbalanced("A/B"), "A + (1|A:B)", "type1", "A"),
        (Family.unbalanced("A"), None, "koch", "A"),
        (Family.latin_square(), None, "type2", "trt"),
        ([[2, 1, 3], [1, 4, 0], [2, 2, 5]], "A + (1|B) + (1|A:B)", "type3", "A"),
        (no.Design.symbolic((2, 2)), None, "type2", "B"),
    ],
)
def test_a_page_is_proved_and_a_changed_line_is_not(design, formula, method, name):
    table = no.ems(design, formula, method)
    page = table.explain(name)
    assert_proved(page, table)
    *before, last = equations(page)
    assert no.verify(design, [*before, f"{last} + 1"], formula, method).step == len(page.lines)


@pytest.mark.parametrize(
    ("design", "cells"),
    [(Family.same_row(), None), (Family.latin_square(), [(1, 1, 1)]), ([[0, 1, 1], [2, 0, 2], [3, 3, 3]], None)],
)
def test_the_page_of_a_missing_value_is_proved(design, cells):
    values = no.missing_values(design, cells=cells)
    assert no.verify(values.design, values.explain(next(iter(values))).lines).proved


def test_a_hierarchy_at_its_counts_is_still_a_hierarchy():
    table = no.ems(Family.unbalanced("A/B")).at([[2, 3], [1, 2, 4], [2]])
    assert table.design == no.Design.nested([[2, 3], [1, 2, 4], [2]])
    assert no.verify(table.design, table.explain("A:B").lines).proved
