"""The closed forms of the literature, which the product derives and holds no copy of."""

import json

import numpy as np
import pytest
from known import PAPERS
from sympy import Rational, Sum, symbols

import nonortho as no
from derive.symbolic.rational import RationalFunctions
from nonortho import Family

a, b, M, i, j = symbols("a b M i j")
D = (a - 1) * (b - 1)
n = Family().n
NESTED = "(1|A*B) + (1|A:B:S)"


def assert_same(derived, expected):
    """Equal as rational functions of the sizes and the Sums."""
    sums = derived.atoms(Sum) | expected.atoms(Sum)
    names = dict(zip(sums, symbols(f"sum:{len(sums)}"), strict=True))
    difference = (derived - expected).xreplace(names)
    assert not RationalFunctions(difference.free_symbols)(difference)


def test_m_cells_in_one_row():
    K = no.ems(Family.same_row(), method="unweighted").k
    S1 = Sum(1 / n[i, j], (i, 2, a), (j, M + 1, b))
    S2 = Sum(1 / n[i, j], (i, 2, a), (j, 1, M))
    S3 = Sum(1 / n[1, j], (j, M + 1, b))
    u, v, w = M * (2 * b - M) / (b - M) ** 2, M / ((b - 1) * (b - M)), 1 / (a - 1) ** 2
    assert K["K2"] == 1 + M / ((a - 1) * (b - M))
    assert K["K4"] == 1 + M / D
    assert_same(a * b * K["K1"], (1 + u * w) * S1 + (1 - w) * S2 + (1 + u) * S3)
    assert_same(a * b * K["K3"], (1 + (2 * a - 1) * v * w) * S1 + (1 + (2 * a - 1) * w) * S2 + (1 - v) * S3)
    assert_same(a * b * K["K5"] * (D - M) / D, (1 - v * w) * S1 + (1 - w) * S2 + (1 - v) * S3)


def test_m_cells_on_the_diagonal():
    K2 = no.ems(Family.diagonal(), method="unweighted").k["K2"]
    trace = (M - 1) / (b - 1 - 1 / (a - 1)) + (a - M - 1) / b + 1 / (b - 1 + (M - 1) / (a - 1))
    assert_same(K2, b / (a - 1) * trace)


def test_a_mixed_pattern():
    K2 = no.ems(Family(empty=[(1, 1), (1, 2), (2, 1)]), method="unweighted").k["K2"]
    assert K2.subs({a: 4, b: 4}) == Rational(13, 9)


def test_missing_values():
    yates = "(a*R[1] + b*C[1] - G)/((a-1)*(b-1))"
    assert no.missing_values(Family(empty=[(1, 1)])).verify((1, 1), yates).proved
    row = "(a*R[1] + (b-M)*C[j] + sum(C[l], l=1..M) - G)/((a-1)*(b-M))"
    assert no.missing_values(Family.same_row()).verify((1, j), row).proved
    diagonal = "((D+M-1)*(a*R[i] + b*C[i] - G) - sum(a*R[k] + b*C[k] - G, k=1..M))/((D-1)*(D+M-1))"
    assert no.missing_values(Family.diagonal()).verify((i, i), diagonal, where={"D": D}).proved


def test_hirotsus_variances():
    table = no.ems(Family(), method="unweighted")
    A, AB, e = (table.sigma2[component] for component in ("A", "A:B", "Residual"))
    N, H1, H2 = (Sum(n[i, j] ** power, (i, 1, a), (j, 1, b)) for power in (1, -1, -2))
    H3 = Sum(Sum(1 / n[i, j], (j, 1, b)) ** 2, (i, 1, a))
    H4 = Sum(Sum(1 / n[i, j], (i, 1, a)) ** 2, (j, 1, b))
    H5 = H1**2
    assert_same(
        b**2 / 2 * table.variance["A"],
        b**2 * A**2 / (a - 1)
        + 2 * b * A * AB / (a - 1)
        + b * AB**2 / D
        + 2 * e * (A + AB / (b - 1)) * H1 / (a * (a - 1))
        + e**2 * ((H3 - H2) + (H5 + H2 - H3 - H4) / (a - 1) ** 2) / (a**2 * (b - 1) ** 2),
    )
    squares = a * b * (a - 2) * (b - 2) * H2 + a * (a - 2) * H3 + b * (b - 2) * H4 + H5
    assert_same(
        table.variance["A:B"],
        2 / D * (AB**2 + 2 * AB * e * H1 / (a * b) + e**2 * squares / (a**2 * b**2 * D))
        + 2 * e**2 * (H1 / (a * b)) ** 2 / (N - a * b),
    )


CELL = "sum(n[i,j,k], k=1..s[i,j])"
SQUARES = "sum(n[i,j,k]^2, k=1..s[i,j])"
INVERSES = "sum(1/n[i,j,k], k=1..s[i,j])"


@pytest.mark.parametrize(
    ("cell_means", "class_ms", "source", "component", "summand"),
    [
        ("observations", "weighted", "A", "Residual", f"1/{CELL}"),
        ("observations", "weighted", "A:B", "A:B:S", f"{SQUARES}/{CELL}^2"),
        ("observations", "weighted", "A:B:S", "A:B:S", f"{CELL} - {SQUARES}/{CELL}"),
        ("observations", "unweighted", "A:B:S", "A:B:S", f"s[i,j] - 2 + s[i,j]*{SQUARES}/{CELL}^2"),
        ("observations", "unweighted", "A:B:S", "Residual", f"{INVERSES} - s[i,j]/{CELL}"),
        ("classes", "weighted", "B", "Residual", f"{INVERSES}/s[i,j]^2"),
        ("classes", "weighted", "A", "A:B:S", "1/s[i,j]"),
        ("classes", "weighted", "A:B:S", "A:B:S", f"{CELL} - {CELL}/s[i,j]"),
        ("classes", "unweighted", "A:B:S", "Residual", f"(1 - 1/s[i,j])*{INVERSES}"),
    ],
)
def test_the_dissertations_tables_for_classes(cell_means, class_ms, source, component, summand):
    table = no.ems(Family(), NESTED, "unweighted", cell_means=cell_means, class_ms=class_ms)
    divisor = "(sum(s[i,j], i=1..a, j=1..b) - a*b)" if source == "A:B:S" else "(a*b)"
    assert table.verify((source, component), f"sum({summand}, i=1..a, j=1..b)/{divisor}")


@pytest.mark.parametrize("cell_means", ["observations", "classes"])
def test_the_dissertations_variances_for_classes(cell_means):
    variance = no.ems(Family(), NESTED, "unweighted", cell_means=cell_means).variance
    for case in json.loads((PAPERS / "nested_variances.json").read_text())[2::30]:
        found = variance.at(np.tile(case["class_sizes"], (3, 3, 1)), sigma2=case["sigma2"])
        assert {name: float(value) for name, value in found.items()} == pytest.approx(case[cell_means], rel=1e-10)


def test_the_textbook_mixed_model():
    family = Family.balanced(["A", "B"])
    free, restricted = (no.ems(family, "A + (1|B) + (1|A:B)", restricted=option) for option in (False, True))
    assert [free["B", u] for u in free.components] == [a * family.n, family.n, 1]
    assert [restricted["B", u] for u in free.components] == [a * family.n, 0, 1]
    assert free.denominator["B"] == free.denominator["A"] == restricted.denominator["A"] == free.ms["A:B"]
    assert restricted.denominator["B"] == free.ms["Residual"]
    assert free.q.fix(b=4, n=2).at(np.full((3, 4), 2), effects={"A": [1, 2, -3]})["A"] == Rational(4 * 2 * 14, 2)


def test_three_random_factors_need_a_synthetic_denominator():
    family = Family.balanced(["A", "B", "C"])
    table = no.ems(family)
    assert table["A", "A:B"] == family.c * family.n
    assert table.denominator["A"] == table.ms["A:B"] + table.ms["A:C"] - table.ms["A:B:C"]
