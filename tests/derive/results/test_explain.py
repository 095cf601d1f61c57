"""A derivation says what a teacher would, and ends in the result that it explains."""

import pickle

import pytest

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
