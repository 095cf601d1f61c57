"""An unbalanced family's formulas on tables that are padded with zeros, against the exact engine on each design."""

import tracemalloc

import numpy as np
import pytest
import sympy
from compiling import ANY_CELLS, CASES, NESTED, SIGMA2, SQUARE, unbalanced
from family_checks import random_counts

import nonortho as no


def exported(formulas):
    exec(formulas.export("python"), namespace := {})
    return namespace["formulas"]


def scattered(counts, length, rng):
    """The same design, with its levels at random places on longer axes."""
    table = np.zeros([length] * counts.ndim, int)
    table[np.ix_(*(np.sort(rng.choice(length, size, replace=False)) for size in counts.shape))] = counts
    return table


def exact(table, counts):
    found = no.ems(no.Design(counts, table.design.factors), table.formula, table.method)
    return {key: float(value) for key, value in found.items() if found.df[key[0]]}


def assert_exact(found, table, counts):
    """A closed form says nothing of a source that has no df."""
    expected = exact(table, counts)
    assert {key: float(found[key]) for key in expected} == pytest.approx(expected, rel=1e-10, abs=1e-11)


@pytest.mark.parametrize(
    ("structure", "method"),
    [
        ("A", "type2"),
        ("A/B", "unweighted"),
        ("A/B/C/D", "type1"),
        ("A*B", "type2"),
        ("A*B", "unweighted"),
        ("(A*B)/C", "henderson1"),
        ("(A/B)*C", "type1"),
    ],
)
def test_a_batch_of_designs_of_different_sizes(structure, method):
    table, rng = unbalanced(structure, method), np.random.default_rng(5)
    designs = [random_counts(table.design, rng, empty=0.1) for _ in range(3)]
    batch = np.array([scattered(counts, 4, rng) for counts in designs])
    found, function = no.lambdify(table)(batch), exported(table)
    for place, counts in enumerate(designs):
        assert_exact({key: values[place] for key, values in found.items()}, table, counts)
        assert_exact(function(batch[place]), table, counts)
        assert_exact(table.at(batch[place]), table, counts)


def test_equal_counts_whose_sizes_differ_within_a_batch():
    table = no.ems(no.Family.unbalanced("A/B").equal_counts())
    batch = np.zeros((2, 4, 3))
    batch[0, :3, :2], batch[1] = 5, 2
    assert no.lambdify(table)(batch)["A", "A"].tolist() == [2 * 5, 3 * 2]
    batch[1, 0, 2] = 0
    with pytest.raises(no.InputError, match=r"at \[1\].*one number of levels"):
        no.lambdify(table)(batch)


def test_ragged_lists():
    table = unbalanced("A/B")
    assert_exact(no.lambdify(table)([[2, 3], [1, 2, 4], [2]]), table, [[2, 3, 0], [1, 2, 4], [2, 0, 0]])


@pytest.mark.parametrize(
    ("formulas", "counts", "message"),
    [
        (lambda: unbalanced("A*B"), [[1, 2, 0], [3, 1, 0], [0, 0, 10**12]], "is connected"),
        (lambda: unbalanced("A/B"), [[1, 2], [0, 0]], "a (≥|>=) 2"),
        (lambda: unbalanced("A/B"), [[1, 2], [0.5, 1]], "whole number"),
        (lambda: CASES["square"].formulas, SQUARE, "loss|square"),
    ],
)
def test_a_table_outside_the_family_is_refused(formulas, counts, message):
    values = {"means": np.ones(SQUARE.shape)} if np.ndim(counts) == 3 else {}
    for evaluate in (formulas().at, no.lambdify(formulas()), exported(formulas())):
        with pytest.raises(ValueError, match=message):
            evaluate(counts, **values)


@pytest.mark.parametrize("ratio", [10, 10**3, 10**6])
def test_a_barely_connected_table_loses_no_more_digits_than_the_manual_says(ratio):
    table, counts = unbalanced("A*B"), [[ratio, 1, 0], [0, 1, 1], [0, 0, ratio], [2, 3, 0]]
    assert no.lambdify(table)(counts) == pytest.approx(exact(table, counts), rel=1e-15 * ratio**2, abs=1e-14)


def test_sizes_that_are_named_must_be_those_of_the_levels():
    compiled = no.lambdify(unbalanced("A"))
    assert compiled([2, 0, 2], a=2)["A", "A"] == 2
    with pytest.raises(no.InputError, match="a is given as 3"):
        compiled([2, 0, 2], a=3)


def test_a_formula_that_names_a_level_needs_the_padding_last():
    family = no.Family.unbalanced("A")
    i = sympy.Symbol("i")
    for entry in (family.n[3], sympy.Sum(i * family.n[i], (i, 1, family.a))):
        formulas = no.Formulas({"x": entry}, family, "By place")
        for evaluate in (no.lambdify(formulas), exported(formulas)):
            assert evaluate([4, 5, 6, 0])["x"] == int(formulas.at([4, 0, 5, 6])["x"])
            with pytest.raises(ValueError, match="pad them last"):
                evaluate([4, 0, 5, 6])
    third = no.Formulas({"x": family.n[3]}, family, "The third")
    for evaluate in (third.at, no.lambdify(third), exported(third)):
        for counts in ([4, 5], [4, 5, 0]):
            with pytest.raises(ValueError, match=r"outside a table|every level that they name"):
                evaluate(counts)


def test_a_division_by_zero_at_a_level_is_not_taken_for_padding():
    family, i = no.Family.unbalanced("A"), sympy.Symbol("i")
    formulas = no.Formulas({"x": sympy.Sum(1 / (family.n[i] - 1), (i, 1, family.a))}, family, "Reciprocal df")
    found = no.lambdify(formulas)([[2, 0, 3], [2, 1, 3]])["x"]
    assert found[0] == 1.5 and np.isnan(found[1])


def test_no_array_is_much_larger_than_the_table():
    compiled = no.lambdify(unbalanced("A*B").variance)
    compiled(ANY_CELLS, sigma2=SIGMA2)
    counts = np.random.default_rng(0).poisson(2, (150, 150))
    tracemalloc.start()
    found = compiled(counts, sigma2=SIGMA2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 150**3 * 8 / 2
    assert found["A"] == pytest.approx(float(no.numeric_ems(counts, method="type2").variance.at(sigma2=SIGMA2)["A"]))


def test_at_takes_one_table():
    with pytest.raises(no.InputError, match="lambdify"):
        unbalanced("A/B").at(NESTED)
