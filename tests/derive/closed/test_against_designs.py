"""Closed forms equal the exact results, down to the smallest sizes at which they claim to hold."""

from itertools import product

import numpy as np
import pytest
from family_checks import assert_agrees, member, smallest, value

import nonortho as no
from nonortho import Family

SYMBOLIC = {"same_row": Family.same_row(), "same_column": Family.same_column(), "diagonal": Family.diagonal()}
NESTED = "(1|A*B) + (1|A:B:S)"


def random_family(seed, cells, side):
    places = np.random.default_rng(seed).choice(side * side, cells, replace=False)
    return Family(empty=[(place // side + 1, place % side + 1) for place in places])


def several_sizes(family, count=3):
    """The smallest, and one with every size larger. Where M is a symbol, also the smallest with M = 2 and 3."""
    sizes = smallest(family, count)
    if family.M.is_Symbol:
        sizes += smallest(family.fix(M=2), 2) + smallest(family.fix(M=3), 1)
    return [*sizes, {size: number + (size != family.M) for size, number in sizes[-1].items()}]


@pytest.fixture
def rng():
    return np.random.default_rng(3)


@pytest.mark.parametrize("method", ["unweighted", "unweighted-approx"])
@pytest.mark.parametrize("name", SYMBOLIC)
def test_m_empty_cells(name, method, rng):
    table = no.ems(SYMBOLIC[name], method=method)
    for sizes in several_sizes(table.design):
        assert_agrees(table, sizes, rng, ("k", "estimators", "bias"))


@pytest.mark.parametrize(("seed", "cells", "side"), [(1, 1, 3), (2, 2, 3), (3, 3, 3), (4, 4, 3), (5, 5, 4), (6, 6, 5)])
def test_random_patterns(seed, cells, side, rng):
    method = ("unweighted", "unweighted-approx")[seed % 2]
    table = no.ems(random_family(seed, cells, side), method=method)
    for sizes in several_sizes(table.design):
        assert_agrees(table, sizes, rng, ("estimators", "bias"))


@pytest.mark.parametrize(
    ("family", "method"),
    [
        (Family(), "unweighted"),
        (Family([(1, 1)]), "unweighted-approx"),
        (Family([(1, 1), (2, 2)]), "unweighted"),
        (Family.same_row(), "unweighted"),
        (Family.same_column(), "unweighted-approx"),
        (Family.diagonal(), "unweighted"),
    ],
)
def test_variances_with_unequal_counts(family, method, rng):
    table = no.ems(family, method=method)
    for sizes in several_sizes(family, 1)[-2:]:
        assert_agrees(table, sizes, rng, ["mse"])
    assert_agrees(table, smallest(family, 1)[0], rng, ["covariance" if len(family.empty) == 0 else "variance"])


@pytest.mark.parametrize("family", [*SYMBOLIC.values(), random_family(7, 6, 3)])
def test_variances_with_equal_counts(family, rng):
    table = no.ems(family, method="unweighted").equal_counts()
    for sizes in several_sizes(family, 1):
        assert_agrees(table, sizes | {table.design.n: 3}, rng, ["variance"])


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("formula", ["A + (1|B) + (1|A:B)", "B*A"])
@pytest.mark.parametrize("family", [Family.diagonal(), Family([(2, 1)])])
def test_fixed_terms_and_forms(family, formula, restricted, rng):
    table = no.ems(family, formula, "unweighted" if restricted else "unweighted-approx", restricted=restricted)
    parts = ("form", "q", "denominator", "mse")
    assert_agrees(table, several_sizes(family)[-1], rng, parts, restricted=restricted)


def test_without_the_interaction(rng):
    table = no.ems(Family.same_row(), "(1|A) + (1|B)", "unweighted")
    assert_agrees(table, several_sizes(table.design)[-1], rng, ["estimators"])
    counts = [[0, 1, 2], [2, 3, 1], [1, 1, 4]]
    sigma2 = {"A": 2, "B": 3, "Residual": 5}
    exact = no.ems(counts, "(1|A) + (1|B)", "unweighted")
    assert dict(table.variance.at(counts, sigma2=sigma2)) == dict(exact.variance.at(sigma2=sigma2))


@pytest.mark.parametrize("formula", [None, "(1|A) + (1|B)", "(1|A/B)", "(1|B)", NESTED])
def test_henderson1(formula, rng):
    table = no.ems(Family(), formula, "henderson1")
    for sizes in several_sizes(table.design, 2):
        assert_agrees(table, sizes, rng, ("estimators", "form", "denominator"))


@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("formula", [None, "A + (1|B) + (1|A:B)", "A*B"])
def test_type3(formula, restricted, rng):
    table = no.ems(Family(), formula, "type3", restricted=restricted)
    for shape in [(2, 2), (3, 4)]:
        counts, means = rng.integers(1, 7, (2, *shape))
        exact = no.ems(counts, formula, "type3", restricted=restricted)
        assert dict(table.at(counts)) == dict(exact)
        assert dict(table.fixed) == dict(exact.fixed)
    closed, expected = table.form.at(counts, means=means), exact.form.at(means=means)
    assert [closed[source] for source in "AB"] == [expected[source] for source in "AB"]


@pytest.mark.parametrize(
    ("cell_means", "class_ms"), list(product(["observations", "classes"], ["weighted", "unweighted"]))
)
def test_classes_within_cells(cell_means, class_ms, rng):
    options = {"cell_means": cell_means, "class_ms": class_ms}
    table = no.ems(Family(), NESTED, "unweighted", **options)
    assert_agrees(table, smallest(table.design, 2)[-1], rng, ("form", "estimators", "variance"), **options)
    equal = table.equal_counts()
    sizes = dict(zip(equal.design.sizes, (2, 3, 2, 3), strict=True))
    assert_agrees(equal, sizes, rng, ("form", "variance"), **options)


@pytest.mark.parametrize("method", ["unweighted", "unweighted-approx"])
@pytest.mark.parametrize("family", [Family.diagonal(), Family.same_row().equal_counts()])
def test_classes_and_empty_cells(family, method, rng):
    table = no.ems(family, NESTED, method, cell_means="classes")
    sizes = dict(zip(table.design.sizes, (3, 4, 2, 2, 3), strict=False))
    assert_agrees(table, sizes, rng, ("estimators", "bias"), cell_means="classes")


BALANCED = [
    "(1|A*B*C)",
    "A*B + (1|C) + (1|A:C) + (1|B:C) + (1|A:B:C)",
    "A + (1|A:B) + (1|A:B:C)",
    "A*C + (1|A:B) + (1|A:B:C)",
    "A + B + (1|C)",
    "(1|A) + A:B",
    "(1|B:A) + (1|A)",
]


@pytest.mark.parametrize("method", [None, "type1", "type3", "unweighted", "henderson1"])
@pytest.mark.parametrize("formula", BALANCED)
def test_balanced(formula, method, rng):
    family = Family.balanced(["A", "B", "C"])
    sizes = dict(zip(family.sizes, (3, 2, 4, 2), strict=True))
    if method == "henderson1" and formula not in (BALANCED[0], BALANCED[-1]):
        with pytest.raises(no.InputError, match="random models only"):
            no.ems(family, formula, method)
        return
    for restricted in (False, True):
        table = no.ems(family, formula, method, restricted=restricted)
        parts = () if method else ("form", "q", "denominator", "estimators", "variance")
        assert_agrees(table, sizes, rng, parts, restricted=restricted)


@pytest.mark.parametrize("method", ["type1", "type2"])
def test_balanced_without_a_margin(method, rng):
    family = Family.balanced(["A", "B", "C"])
    table = no.ems(family, "(1|A:B) + (1|A:C)", method)
    assert_agrees(table, dict(zip(family.sizes, (3, 2, 4, 2), strict=True)), rng, ["variance"])


@pytest.mark.parametrize("formula", [None, "A"])
@pytest.mark.parametrize("family", [*SYMBOLIC.values(), random_family(8, 3, 3), random_family(9, 6, 4)])
def test_missing_values(family, formula, rng):
    closed = no.missing_values(family, formula)
    for sizes in several_sizes(closed.design):
        design = no.Design(member(family, sizes, rng))
        means = rng.integers(-20, 20, design.shape)
        symbols = {design.mean[cell]: means[design.position(cell)] for cell in design.cells}
        exact = no.missing_values(design, formula)
        assert len(exact) == sizes.get(family.M, family.M)
        for cell in exact:
            assert value(closed[cell], sizes, {"ybar": means}) == value(exact[cell], symbols, {})
