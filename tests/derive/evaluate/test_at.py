from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import sympy
from compiling import CASES, COUNTS, MEANS, SIGMA2, closed, symbolic, table

import nonortho as no

m, n = sympy.symbols("m n")


@pytest.mark.parametrize("name", CASES)
def test_at_equals_the_derivation_on_that_design(name):
    case = CASES[name]
    assert dict(case.formulas.at(case.counts, **case.values)) == case.expected


def test_the_dissertations_k1():
    assert symbolic("unweighted").k.at([[0, 1, 1], [2, 2, 2], [3, 3, 3]])["K1"] == sympy.Rational(13, 16)


def test_what_is_not_given_stays_and_can_be_given_later():
    t = symbolic("unweighted")
    by_counts = t.variance.at(COUNTS, sigma2={"B:A": 0.25})
    assert by_counts["A"].free_symbols == {t.sigma2["A"], t.sigma2["Residual"]}
    assert by_counts.design == no.Design(COUNTS)
    assert dict(by_counts.at(sigma2=SIGMA2)) == dict(t.variance.at(sigma2=SIGMA2).at(COUNTS))


def test_counts_may_be_symbols_or_be_named():
    k = symbolic("unweighted").k
    equal = k.at(np.sign(COUNTS) * n)
    assert equal["K1"] == 5 / (4 * n)
    assert equal.at(n=5)["K1"] == sympy.Rational(1, 4)
    assert k.at(n12=7).design.n[1, 2] == 7


@pytest.mark.parametrize("tenth", [0.1, np.float32(0.1), Decimal("0.1"), Fraction(1, 10), sympy.Rational(1, 10)])
def test_a_decimal_is_the_fraction_that_it_reads_as(tenth):
    assert symbolic("type2").estimators.at(COUNTS, ms={"Residual": tenth})["Residual"] == sympy.Rational(1, 10)


def test_means_may_be_given_by_cell():
    x = no.missing_values([[0, 1], [1, 1]])
    assert x.at(means={(1, 2): 5, ("2", "1"): 7, (2, 2): 2})[1, 1] == 5 + 7 - 2


@pytest.mark.parametrize(
    ("counts", "given"),
    [([m + n, m - n, 2], [5, 1, 2]), ([m + n, 2 * m + 2 * n, 3], [5, 10, 3]), ([n**2, n, m * n], [9, 3, 6])],
)
def test_symbols_are_solved_for_together(counts, given):
    general = no.ems(no.Design(counts))
    assert dict(general.at(given)) == dict(no.ems(given))
    assert no.lambdify(general)(given)["A", "A"] == pytest.approx(float(no.ems(given)["A", "A"]))


def test_a_symbol_that_no_count_is_linear_in_is_given_by_name():
    t = no.ems(no.Design([n**2, 3]))
    with pytest.raises(no.InputError, match=r"linear in n.*\.at\(n="):
        t.at([4, 3])
    assert dict(t.at(n=2)) == dict(no.ems([4, 3]))


def test_a_value_that_the_counts_leave_undefined_is_nan_with_a_note():
    variance = symbolic("unweighted").variance.at(np.sign(COUNTS), sigma2=SIGMA2)
    assert variance["Residual"] is sympy.nan
    assert "no degrees of freedom" in variance.notes[-1]


@pytest.mark.parametrize("counts", [COUNTS, np.sign(COUNTS)])
def test_a_table_at_counts_is_the_table_of_that_design(counts):
    expected = no.ems(counts, method="unweighted")
    for general in (symbolic("unweighted"), closed(((1, 1),))):
        found = general.at(counts)
        assert (found.df, dict(found), dict(found.k)) == (expected.df, dict(expected), dict(expected.k))
        assert dict(found.variance) == dict(expected.variance)
        assert repr(found).split("Notes")[0] == repr(expected).split("Notes")[0]


def test_a_family_at_some_of_its_sizes():
    k = closed("same_row").k
    assert k.at(a=4, b=4, M=2)["K2"] == sympy.Rational(4, 3)
    assert closed("same_row").at(a=4).df["A"] == 3
    counts = table((4, 5), [(1, 1), (1, 2)])
    assert dict(k.at(a=4).at(counts)) == dict(k.at(counts))
    with pytest.raises(no.InputError, match="a = 4"):
        k.at(a=4).at(counts[:3])


def test_a_family_at_counts_is_in_that_designs_means():
    counts = table((3, 4), [(1, 1), (1, 2)])
    found, expected = no.missing_values(no.Family.same_row()).at(counts), no.missing_values(counts)
    assert list(found) == [(1, 1), (1, 2)]
    assert all(sympy.expand(found[cell] - expected[cell]) == 0 for cell in found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: t.at(COUNTS[:2]), "3 × 3 counts.* 2 × 3"),
        (lambda t: t.at([COUNTS, COUNTS]), "For a batch, use lambdify"),
        (lambda t: t.form.at(means=[np.ones((2, 2)), np.ones((2, 3))]), "ragged"),
        (lambda t: t.at(COUNTS + 1), r"Cell \(1, 1\) has the count 1.* empty"),
        (lambda t: t.at(COUNTS * (COUNTS != 5)), r"Cell \(2, 2\) has the count 0.* occupied"),
        (lambda t: t.at(-COUNTS), "negative"),
        (lambda t: t.at(COUNTS / 2), "fractional"),
        (lambda t: t.at(n12=0), r"empty cell \(1, 2\)"),
        (lambda t: t.at(COUNTS, n12=3), "n12 is given as 3"),
        (lambda t: t.at(COUNTS, sigma=1), "no argument 'sigma'. Did you mean 'sigma2'"),
        (lambda t: t.mse.at(sigma2={"C": 1}), "no component 'C'"),
        (lambda t: t.mse.at(sigma2={"A:B": 1, "B:A": 2}), "twice"),
        (lambda t: t.mse.at(sigma2=[1, 1, 1, 1]), "maps each component"),
        (lambda t: t.mse.at(sigma2={"A": "__import__('os')"}), "one number"),
        (lambda t: t.form.at(means=MEANS[:2]), "3 × 3 means"),
        (lambda t: t.form.at(means=MEANS[::-1]), r"means at \(3, 1\) is not a finite number"),
        (lambda t: closed("same_row").k.at(a=2, b=2, M=2), "b > M"),
        (lambda t: no.missing_values(no.Family.same_row()).at(means=np.ones((3, 3))), "Give `M=`"),
    ],
)
def test_bad_values_are_refused(call, message):
    with pytest.raises(no.InputError, match=message):
        call(symbolic("unweighted"))


def test_shared_parts_are_visited_once():
    # Written out, this has 2⁶⁰ leaves.
    deep = n
    for _ in range(60):
        deep = sympy.Mul(deep, sympy.Add(2, sympy.Mul(-1, deep, evaluate=False), evaluate=False), evaluate=False)
    formulas = no.Formulas({"x": deep}, no.Design([n, 2]), "Newton's iteration for 1")
    assert formulas.at([1, 2])["x"] == 1
    assert no.lambdify(formulas)([1, 2])["x"] == 1
    assert len(formulas.export("c")) < 10_000


def test_a_table_whose_names_show_another_order_is_refused():
    data = pd.DataFrame({"sire": list("aaabbbb"), "diet": list("llhlhhh"), "y": range(7)})
    closed = no.ems(no.Family.unbalanced("sire*diet"), method="henderson1")
    design = no.Design.from_data(data, ["sire", "diet"])
    assert dict(closed.at(pd.crosstab(data.sire, data.diet))) == dict(no.ems(design, method="henderson1"))
    for turned in (pd.crosstab(data.diet, data.sire), no.Design.from_data(data, ["diet", "sire"])):
        for evaluate in (closed.at, no.lambdify(closed)):
            with pytest.raises(no.InputError, match="factors in the order diet and sire"):
                evaluate(turned)
    with pytest.raises(no.InputError, match="levels of diet in the order l and h"):
        no.ems(design).form.at(means=data.pivot_table("y", "sire", "diet")[["l", "h"]])
