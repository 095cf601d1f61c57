"""Families: where they hold, how they are explored, and what they refuse."""

from itertools import combinations, product

import numpy as np
import pytest
from family_checks import smallest
from scipy.sparse.csgraph import connected_components
from sympy import Eq, Rational, Sum, Symbol, nan, oo, symbols

import nonortho as no
from derive.model.members import occupied_cells, sizes_of
from nonortho import Family

a, b, M, n, i, j = symbols("a b M n i j")
PAIRS_AND_ONE = " + ".join(f"(1|{':'.join(term)})" for term in [*"ABCDE", *combinations("ABCDE", 2), "ABC"])


def is_analysable(occupied):
    rows, columns = occupied.shape
    graph = np.block([[np.zeros((rows, rows)), occupied], [occupied.T, np.zeros((columns, columns))]])
    return connected_components(graph)[0] == 1 and occupied.sum() >= rows + columns


def test_the_conditions_are_exactly_where_a_listed_pattern_can_be_analysed():
    cells = list(product((1, 2, 3), repeat=2))
    apart = [(r, c) for r, c in product((1, 2, 3, 4), repeat=2) if (r < 3) != (c < 3)]
    for empty in [*combinations(cells, 2), *list(combinations(cells, 4))[::5], apart]:
        family = Family(empty)
        for rows, columns in product(range(2, 5), repeat=2):
            fits = all(row <= rows and column <= columns for row, column in empty)
            sizes = {a: rows, b: columns}
            assert all(c.xreplace(sizes) for c in family.conditions) == (
                fits and is_analysable(occupied_cells(family, sizes))
            )


@pytest.mark.parametrize("family", [Family.same_row(), Family.same_column(), Family.diagonal()])
def test_sizes_come_smallest_first_and_are_read_back_from_counts(family):
    sizes = smallest(family, 40)
    cells = [own[a] * own[b] for own in sizes]
    assert cells == sorted(cells)
    for own in sizes:
        assert is_analysable(occupied_cells(family, own))
        assert sizes_of(family, 3 * occupied_cells(family, own)) == own


def test_results_say_where_they_hold():
    k = no.ems(Family.same_row(), method="unweighted").k
    assert k.conditions == (M >= 1, a >= 2, b > M, (a - 1) * (b - 1) > M)
    assert "a ≥ 2, b > M" in k.notes[0]
    assert k.fix(M=2).conditions == (Eq(M, 2), a >= 2, b > 2, (a - 1) * (b - 1) > 2)
    assert no.ems(Family.balanced(["A"])).variance.conditions == (a >= 2, n >= 1, a * (n - 1) > 0)
    assert no.missing_values(Family.same_row()).conditions == (M >= 1, a >= 2, b > M)


def test_entries_are_plain_sympy():
    K5 = no.ems(Family(), method="unweighted").k["K5"]
    assert Sum(1 / Family().n[i, j], (i, 1, a), (j, 1, b)) / (a * b) == K5
    counts = {Family().n[row, column]: row + column for row, column in product((1, 2), repeat=2)}
    assert K5.subs({a: 2, b: 2}).doit().subs(counts) == Rational(17, 48)


def test_equal_counts_leave_no_sums():
    k = no.ems(Family.diagonal(), method="unweighted").k.equal_counts()
    assert k["K5"] == 1 / n
    assert (k["K1"] - k["K2"] / n).cancel() == 0


def test_one_cell_is_the_same_in_every_family():
    listed = no.ems(Family([(1, 1)]), method="unweighted").k
    for family in (Family.same_row(), Family.same_column(), Family.diagonal()):
        assert dict(no.ems(family, method="unweighted").k.fix(M=1)) == dict(listed)


def test_fixed_sizes_agree_with_the_design():
    counts = [[0, 0, 1, 2], [2, 3, 4, 1], [5, 1, 2, 2]]
    table = no.ems(Family.same_row(), method="unweighted").fix(a=3).fix(M=2)
    exact = no.ems(counts, method="unweighted")
    assert table["A", "A:B"] == 1 + 1 / (b - 2)
    assert table.form.at(counts, means=counts)["A"] == exact.form.at(means=counts)["A"]
    assert (table.variance.at(counts)["A"] - exact.variance["A"]).expand() == 0
    with pytest.raises(no.InputError, match="a = 3"):
        table.at(counts[:2])


def test_one_replicate_leaves_no_residual():
    table = no.ems(Family.balanced(["A", "B"])).fix(n=1)
    assert table.estimators["A:B"] is table.variance["Residual"] is nan
    assert table.estimators["A"] == table.ms["A"] / b - table.ms["A:B"] / b


def test_limits():
    table = no.ems(Family.same_row(), method="unweighted")
    assert dict(table.k.equal_counts().limit()) == {"K1": 1 / n, "K2": 1, "K3": 1 / n, "K4": 1, "K5": 1 / n}
    assert table.k.limit()["K1"] == Sum(1 / table.design.n[i, j], (i, 2, a), (j, M + 1, b)) / ((a - 1) * (b - M))
    assert table.limit("b")["A", "A"] == oo
    assert table.variance.limit("b")["A"] == 2 * table.sigma2["A"] ** 2 / (a - 1)
    assert table.variance.limit()["A"] == 0
    assert no.ems(Family(), method="type3").limit("a").at(np.full((3, 4), 2))["A", "A"] == 4 * 2
    assert table.variance.limit(b).fix(a=3)["A"] == table.sigma2["A"] ** 2


def test_a_statistic_that_grows_with_the_table_has_no_limit():
    table = no.ems(Family(), method="unweighted")
    estimators = table.estimators.limit("b")
    assert estimators["A"] is nan and table.form.limit("b")["Residual"] is nan
    assert estimators["B"] == table.estimators["B"]
    assert "σ²_A in E(MS_A)" in str(table.limit())


def test_weights_read_as_in_the_dissertation():
    k = no.ems(Family.same_row(), method="unweighted").k
    assert "(1 + M·(2·b − M)/((a − 1)²·(b − M)²))·Σ₁/(a·b)" in str(k)
    assert "− (a·b − a − b)·G" in str(no.missing_values(Family.diagonal()))


def test_a_balanced_table_says_whose_levels_a_letter_counts():
    assert "a for B and b for time" in str(no.ems(Family.balanced(["B", "time"])).notes)


def test_a_missing_value_takes_any_index():
    x = no.missing_values(Family.same_row())
    assert list(x) == [(1, j)]
    assert x[1, 2] == x[1, j].subs(j, 2) == x[1, Symbol("m")].subs("m", 2) != x[1, 1]
    assert x[1, 2] == no.missing_values(Family.same_row(), cells=[(1, 2)])[1, 2]
    assert list(map(str, x.definitions)) == ["R[1]", "C[j]", "G"]


def test_symbols_of_a_balanced_family():
    assert Family.balanced(["sire", "dam", "litter"]).shape == symbols("a b c")
    assert Family.balanced(["B", "A"]).shape == (b, a)
    assert Family([(2, 1), (1, 1)]) == Family([(1, 1), (2, 1)]) != Family.same_column()


def unweighted(family, formula=None):
    return no.ems(family, formula, "unweighted")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: no.ems(Family.unbalanced("A*B*C")), 'default method.*three crossed.*"henderson1".*numeric_ems'),
        (lambda: no.ems(Family.same_row(), method="type3"), 'method="type1", .*method="unweighted"'),
        (lambda: no.ems(Family.unbalanced("(A/B)*C"), method="unweighted"), "must not vary"),
        (lambda: no.ems(Family.unbalanced("A/B"), "A*B"), "write that term as A:B"),
        (lambda: no.ems(Family.unbalanced("A*B")).at([[1, 0], [0, 2]]), "connected, which is not so"),
        (lambda: no.ems(Family.latin_square(), "row*col"), "main effects alone"),
        (lambda: no.ems(Family(), method="henderson3"), "type1"),
        (lambda: Family.unbalanced("A:B"), r"Write A\*B or A/B"),
        (lambda: Family.balanced(["A", "B"], sizes=["a", "n"]), "cannot stand for a number of levels"),
        (lambda: unweighted(Family(), "A*C"), "factors are A and B"),
        (lambda: unweighted(Family([(k, k) for k in range(1, 6)])).variance["A"], "equal_counts"),
        (lambda: no.ems(Family.unbalanced("A*B*C*D*E*F*G"), method="henderson1"), "127 terms.*numeric_ems"),
        (lambda: no.ems(Family.unbalanced("A*B*C*D"), method="henderson1").variance["A"], "products.*numeric_ems"),
        (lambda: no.ems(Family.unbalanced("A*B*C*D*E"), PAIRS_AND_ONE, "henderson1").estimators, "17 components"),
        (lambda: no.ems(Family.unbalanced("A*B*C"), "A:B + (1|A:B:C)", "type3"), "A:B may be empty"),
        (lambda: unweighted(Family()).limit("M"), "Choose from a or b"),
        (lambda: unweighted(Family()).fix(a=2, b=2).limit(), "none can grow"),
        (lambda: unweighted(Family.same_row()).at([[1, 0, 1], [1, 1, 1]]), r"Cell \(1, 1\) is occupied"),
        (lambda: unweighted(Family.same_row()).at([[0, 1], [1, 1]]), "hold for"),
        (lambda: unweighted(Family()).equal_counts().at([[1, 2], [1, 1]]), "equal counts"),
        (lambda: Family(empty=(1, 1)), "a row and a column"),
        (lambda: Family(empty=[(0, 1)]), "from 1"),
        (lambda: Family(empty="1,1"), "list of cells"),
        (lambda: Family(empty=[(1, 10**9)]), "limit"),
        (lambda: Family(empty=[(1, k) for k in range(1, 20)]), "same_row"),
        (lambda: Family.balanced([]), "1 to 8 factors"),
        (lambda: Family.same_row().fix(b=2, M=2), "no design"),
        (lambda: Family().fix(a=2.5), "whole number"),
        (lambda: Family().fix(M=1), "Choose from a or b"),
        (lambda: no.missing_values(Family()), "nothing is missing"),
        (lambda: no.missing_values(Family.same_row())[2, 1], "not one of the empty cells"),
        (lambda: no.missing_values(Family.same_row()).fix(M=2)[1, 3], "from 1 to 2"),
        (lambda: no.missing_values(Family([(1, 1)]), cells=[(2, 2)]), "no empty cell"),
    ],
)
def test_refusals_name_what_would_work(call, message):
    with pytest.raises(no.InputError, match=message):
        call()
