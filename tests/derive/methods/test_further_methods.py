"""Henderson's Method II, Koch's symmetric sums and the scaled unweighted means, against their definitions."""

from itertools import combinations

import numpy as np
import pytest
import sympy
from family_checks import assert_agrees, random_counts, read_off

import nonortho as no
from nonortho import Family

SIGMA2 = {"A": 2, "B": 3, "C": 5, "A:B": 7, "A:C": 6, "B:C": 4, "A:B:C": 9, "Residual": 11}


class Data:
    """Random counts with some cells empty, and a row for each observation."""

    def __init__(self, seed, shape):
        rng = np.random.default_rng(seed)
        self.counts = rng.integers(1, 4, shape) * (rng.random(shape) > 0.15 * (len(shape) > 1))
        self.counts.flat[-1] = 3
        cells = np.repeat(np.argwhere(self.counts), self.counts[self.counts > 0], axis=0)
        self.y = rng.normal(size=len(cells)) + 100
        self.columns = dict(zip("ABC", cells.T, strict=False))
        self.frame = {**self.columns, "y": self.y}

    def z(self, term):
        keys = np.column_stack([self.columns[factor] for factor in term.split(":")])
        return np.eye(len(np.unique(keys, axis=0)))[np.unique(keys, axis=0, return_inverse=True)[1].ravel()]

    def estimators(self, forms, random):
        """The matrices of the unbiased combinations of these forms, and the components' covariances."""
        kernels = [*(self.z(term) @ self.z(term).T for term in random), np.eye(len(self.y))]
        expected = np.array([[np.sum(form * kernel) for kernel in kernels] for form in forms])
        return np.tensordot(np.linalg.inv(expected), forms, 1), kernels


def projector(x):
    return x @ np.linalg.pinv(x)


def is_within(inner, outer):
    return set(inner.split(":")) <= set(outer.split(":"))


def koch_forms(data, fixed, random):
    shared = np.stack([data.z(term) @ data.z(term).T for term in random], axis=-1)
    forms = []
    for kind in [[False] * len(random), *([is_within(u, t) for u in random] for t in random)]:
        unit = np.eye(len(data.y))
        gaps = np.array(
            [unit[o] - unit[p] for o, p in combinations(range(len(unit)), 2) if (shared[o, p] == kind).all()]
        )
        forms.append(gaps.T @ gaps / (2 * len(gaps)))
    return forms


def henderson2_forms(data, fixed, random):
    x, z = (np.hstack([data.z(term) for term in terms]) for terms in (fixed, random))
    unit = np.eye(len(data.y))
    adjusted = unit - x @ np.linalg.pinv(np.hstack([x, z]))[: x.shape[1]]
    between = [projector(data.z(term)) - 1 / len(unit) for term in random]
    return [*(adjusted.T @ form @ adjusted for form in between), unit - projector(np.hstack([x, z]))]


MODELS = [
    ("koch", (4,), [], ["A"]),
    ("koch", (3, 3), [], ["A", "A:B"]),
    ("koch", (3, 4), [], ["A", "B"]),
    ("koch", (3, 4), [], ["A", "B", "A:B"]),
    ("koch", (2, 3, 3), [], ["A", "B", "C", "A:B", "B:C"]),
    ("henderson2", (3, 4), ["A"], ["B"]),
    ("henderson2", (4, 3), ["B"], ["A"]),
    ("henderson2", (3, 3, 3), ["A"], ["B", "C", "B:C"]),
    ("henderson2", (2, 3, 4), ["A", "B", "A:B"], ["C"]),
    ("henderson2", (2, 3, 4), ["A", "B"], ["C"]),
]


def formula_of(fixed, random):
    return " + ".join([*fixed, *(f"(1|{term})" for term in random)])


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize(("method", "shape", "fixed", "random"), MODELS)
def test_estimates_and_their_covariances(method, shape, fixed, random, seed):
    data, formula, components = Data(seed, shape), formula_of(fixed, random), [*random, "Residual"]
    forms = {"koch": koch_forms, "henderson2": henderson2_forms}[method](data, fixed, random)
    estimators, kernels = data.estimators(forms, random)
    found = no.anova(data.frame, f"y ~ {formula}", method).components
    centred = data.y - 100
    assert [found[u] for u in components] == pytest.approx([centred @ p @ centred for p in estimators], rel=1e-9)

    sigma2 = {u: SIGMA2[u] for u in components}
    v = sum(sigma2[u] * kernel for u, kernel in zip(components, kernels, strict=True))
    expected = [2 * np.trace(p @ v @ q @ v) for p in estimators for q in estimators]
    tables = [derive(data.counts, formula, method) for derive in (no.ems, no.numeric_ems, no.dense_ems)]
    for table in tables:
        covariance = table.covariance.at(sigma2=sigma2)
        assert [float(covariance[u, w]) for u in components for w in components] == pytest.approx(expected, rel=1e-9)
        assert dict(table.df) == dict(tables[0].df)
        assert [table[key] for key in table] == pytest.approx([float(c) for c in tables[0].values()], abs=1e-10)


def test_kochs_one_way_residual():
    table = no.ems(no.Design.symbolic((3,)), method="koch")
    n, ss = sympy.symbols("n1:4"), sympy.symbols("SS1:4")
    assert table.estimators["Residual"] == table.ms["Residual"]
    assert sympy.cancel(table.form["Residual"] - np.dot(n, ss) / (np.dot(n, n) - sum(n))) == 0
    closed = no.ems(Family.unbalanced("A"), method="koch").form
    assert closed.at([2, 3, 4], means=[0, 0, 0], cell_ss=[5, 6, 7])["Residual"] == sympy.Rational(56, 20)


def test_the_scaled_means_bias():
    counts = [[0, 1, 2, 5], [2, 3, 1, 1], [4, 1, 0, 2]]
    true, scaled = no.ems(counts, method="unweighted").k, no.ems(counts, method="unweighted-scaled")
    mean = sum(sympy.Rational(1, n) for row in counts for n in row if n) / 10
    assert list(scaled.k.values()) == [mean * true["K2"], true["K2"], mean * true["K4"], true["K4"], mean]
    assert scaled.bias["A"] == (true["K1"] - true["K2"] * true["K5"]) * scaled.sigma2["Residual"] / 4
    dense = no.dense_ems(counts, method="unweighted-scaled")
    assert list(dense.values()) == pytest.approx([float(c) for c in scaled.values()], abs=1e-12)


@pytest.mark.parametrize(
    ("family", "formula", "method"),
    [
        ("A", None, "koch"),
        ("A/B", None, "koch"),
        ("A*B", None, "koch"),
        ("A*B", "A + (1|B)", "henderson2"),
        ("A*B", "B + (1|A)", "henderson2"),
        ("A*(B/C)", "A + (1|B) + (1|B:C)", "henderson2"),
        ("A*B", None, "unweighted-scaled"),
    ],
)
def test_closed_forms_for_any_counts(family, formula, method):
    rng, family = np.random.default_rng(5), Family.unbalanced(family)
    counts = random_counts(family, rng, 2, 3, empty=0.1)
    parts = ["estimators", "bias", "form", *["variance"] * (len(family.factors) < 3)]
    assert_agrees(no.ems(family, formula, method), read_off(family, counts)[0], rng, parts, counts)


@pytest.mark.parametrize(
    ("family", "formula", "method"),
    [
        (Family.same_row(), None, "unweighted-scaled"),
        (Family([(1, 1)]).equal_counts(), "A + (1|B)", "henderson2"),
        (Family([(1, 1)]).equal_counts(), None, "koch"),
    ],
)
def test_closed_forms_for_a_pattern(family, formula, method):
    sizes = dict(zip(family.sizes, (3, 4, 2), strict=True))
    assert_agrees(no.ems(family, formula, method), sizes, np.random.default_rng(0), ["bias", "variance"])


@pytest.mark.parametrize(
    ("method", "formula"), [("koch", None), ("henderson2", "A + (1|B)"), ("unweighted-scaled", None)]
)
def test_symbolic_compiled_and_compared(method, formula):
    counts = [[0, 1, 2], [2, 3, 1]]
    exact = no.ems(counts, formula, method)
    sigma2 = {u: SIGMA2[u] for u in exact.components}
    variance = exact.variance.at(sigma2=sigma2)
    for design in (no.Design.symbolic((2, 3), empty=[(1, 1)]), Family.unbalanced("A*B")):
        table = no.ems(design, formula, method)
        assert dict(table.at(counts)) == dict(exact)
        compiled = no.lambdify(table.variance)(counts, sigma2=sigma2)
        assert [compiled[u] for u in variance] == pytest.approx([float(v) for v in variance.values()], rel=1e-10)
    compared = no.compare(counts, sigma2, formula, methods=[method])
    assert compared.variance[method]["B"] == pytest.approx(float(variance["B"]), rel=1e-10)


@pytest.mark.parametrize(
    ("counts", "formula", "method", "reason"),
    [
        ([[1, 2], [2, 3]], "A + (1|B)", "koch", "random models only"),
        ([[1, 1], [1, 1]], None, "koch", "share A:B"),
        ([[1, 2], [2, 3]], "A + (1|B) + (1|A:B)", "henderson2", "A:B contains A"),
        ([[1, 2, 0, 0], [2, 1, 0, 0], [0, 0, 2, 2], [0, 0, 1, 2]], "A + (1|B)", "henderson2", "some contrast"),
    ],
)
def test_refusals(counts, formula, method, reason):
    for derive in (no.ems, no.numeric_ems, no.dense_ems):
        with pytest.raises(no.InputError, match=reason):
            derive(counts, formula, method)


def test_koch_needs_each_cells_own_spread():
    cells = {"A": [1, 2, 3], "n": [2, 3, 4], "mean": [1.0, 2.0, 4.0], "sd": [1.0, 2.0, 3.0]}
    summary = no.Summary(cells, count="n", mean="mean", sd="sd")
    assert no.anova(summary, "y ~ (1|A)", "koch").components["Residual"] == pytest.approx((2 + 24 + 108) / 20)
    with pytest.raises(no.InputError, match="own sum of squares"):
        no.anova(no.Summary(cells, count="n", mean="mean", sum_of_squares=114), "y ~ (1|A)", "koch")


def test_kochs_closed_forms_hold_where_method_one_has_no_df():
    counts, values = [[4, 0], [2, 3]], {"means": [[1, 0], [4, 9]], "cell_ss": [[5, 0], [1, 2]]}
    closed, exact = (no.ems(design, method="koch") for design in (no.Family.unbalanced("A*B"), counts))
    found, sigma2 = closed.at(counts), {"A": 1, "B": 2, "A:B": 3, "Residual": 4}
    assert dict(found) == dict(exact) and dict(found.df) == dict(exact.df)
    assert dict(closed.form.at(counts, **values)) == dict(exact.form.at(**values))
    dense = no.dense_ems(counts, method="koch").variance.at(sigma2=sigma2)
    for variance in (found.variance.at(sigma2=sigma2), closed.variance.at(counts, sigma2=sigma2)):
        assert list(map(float, variance.values())) == pytest.approx(list(map(float, dense.values())))
