import json

import numpy as np
import pandas as pd
import pytest
import sympy
from known import PAPERS
from numpy.testing import assert_allclose
from sympy import Rational

import nonortho as no
from derive.model.members import occupied_cells

COCOA = pd.read_csv(PAPERS / "cocoa.csv")
SAHA_MITRA = [[1, 1, 0, 1], [1, 1, 1, 1], [1, 1, 0, 1], [1, 1, 1, 1], [1, 0, 1, 1], [1, 1, 1, 1]]
DISCONNECTED = [[1, 1, 0, 0], [1, 2, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]]
# The contrast (1, 1, −1, −1) is free of blocks, though no two treatments have the same blocks.
GROUP_DIVISIBLE = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1]]
TABLES = [SAHA_MITRA, DISCONNECTED, GROUP_DIVISIBLE, [[1, 2], [2, 4], [3, 6]], [[1, 1], [1, 1]], [[2], [1]]]
v, r, p = sympy.symbols("v r p")


def plots(counts):
    treatment, block = np.divmod(np.repeat(np.arange(np.size(counts)), np.ravel(counts)), np.shape(counts)[1])
    y = np.random.default_rng(0).integers(0, 50, len(block))
    return pd.DataFrame({"treatment": treatment + 1, "block": block + 1, "y": y})


def adjusted_ss(data):
    def left(*factors):
        x = np.hstack([pd.get_dummies(data[factor]).to_numpy(float) for factor in factors])
        return np.sum((data.y - x @ np.linalg.lstsq(x, data.y)[0]) ** 2)

    return left("block") - left("block", "treatment")


def test_saha_and_mitras_example():
    blocks = no.BlockDesign(SAHA_MITRA)
    printed = sympy.Matrix([[27, -1], [-1, 33]]) / 10
    assert (blocks.L.shape, dict(blocks.eigenvalues)) == ((3, 6), printed.eigenvals())
    data = plots(SAHA_MITRA)
    t = data.groupby("treatment").y.sum()
    free = (t[[2, 4, 6]] ** 2).sum() / 4 - t[[2, 4, 6]].sum() ** 2 / 12 + (t[1] - t[3]) ** 2 / 6
    assert no.BlockDesign.from_data(data, "y").ss["orthogonal"] == pytest.approx(free)


@pytest.mark.parametrize("counts", TABLES)
def test_the_split_meets_its_conditions_and_is_the_largest(counts):
    blocks, n = no.BlockDesign(counts), sympy.Matrix(counts)
    replications = sympy.diag(*np.sum(counts, axis=1).tolist())
    both = blocks.L.col_join(blocks.M)
    centring = sympy.eye(n.rows) - sympy.ones(n.rows) / n.rows
    assert both.T * both == centring
    assert not any(blocks.L * n)
    assert (blocks.L * replications * blocks.L.T).is_diagonal()
    assert not any(blocks.L * replications * blocks.M.T)
    powers = [n.T * (centring * replications * centring) ** power * centring for power in range(n.rows)]
    assert blocks.L.rows == n.rows - 1 - sympy.Matrix.vstack(*powers).rank()


@pytest.mark.parametrize("counts", TABLES)
def test_formulas_floats_and_iterations_all_give_least_squares(counts):
    data = plots(counts)
    exact, observed = no.BlockDesign(counts), no.BlockDesign.from_data(data, "y")
    cells = data.groupby(["treatment", "block"]).y
    means = {exact.design.mean[cell]: Rational(int(y.sum()), len(y)) for cell, y in cells}
    assert observed.ss["adjusted"] == pytest.approx(adjusted_ss(data))
    assert dict(observed.df) == dict(exact.df)
    for name in ("Q", "means", "ss"):
        values = [float(formula.xreplace(means)) for formula in getattr(exact, name).values()]
        assert_allclose(values, list(getattr(observed, name).values()), atol=1e-9)
    for conjugate in (False, True):
        iteration = observed.kuiper(conjugate=conjugate)
        assert iteration.converged
        assert iteration.ss == pytest.approx(adjusted_ss(data))
        assert_allclose(list(iteration.means.values()), list(observed.means.values()), rtol=1e-8)


def test_a_balanced_incomplete_block_design():
    fano = [np.roll([1, 1, 0, 1, 0, 0, 0], shift) for shift in range(7)]
    blocks = no.BlockDesign(fano)
    assert (dict(blocks.efficiency_factors), blocks.efficiency) == ({Rational(7, 9): 6}, Rational(7, 9))
    assert (7 * sympy.eye(7) - sympy.ones(7)) / 3 == blocks.C
    assert blocks.omega[0, 0] + blocks.omega[1, 1] - 2 * blocks.omega[0, 1] == Rational(6, 7)


def test_cocoa():
    blocks = no.BlockDesign.from_data(COCOA, "yield")
    assert blocks.ss["adjusted"] == pytest.approx(188.494862674)
    assert blocks.means[1] == pytest.approx(32.845, abs=5e-4)
    assert blocks.means[1] - blocks.means[2] == pytest.approx(32.8073072774 - 30.9611534313)
    assert "anova(data, 'yield ~ block + treatment')" in blocks.notes[-1]
    n = blocks.design.counts
    scaled = n / np.sqrt(np.outer(n.sum(axis=1), n.sum(axis=0)))
    factors = [float(value) for value, count in blocks.efficiency_factors.items() for _ in range(count)]
    assert_allclose(factors, np.linalg.eigvalsh(np.eye(11) - scaled @ scaled.T)[1:])
    assert float(blocks.efficiency) == pytest.approx(1 / np.mean(np.reciprocal(factors)))


def test_kuipers_steps():
    blocks = no.BlockDesign.from_data(COCOA, "yield")
    plain, quick = blocks.kuiper(), blocks.kuiper(conjugate=True)
    first = COCOA.groupby("treatment")["yield"].transform("mean")
    assert_allclose(plain.steps[0].treatments, COCOA.groupby("treatment")["yield"].mean())
    assert_allclose(plain.steps[0].blocks, (COCOA["yield"] - first).groupby(COCOA.block).mean())
    assert plain.steps[-1].residual_ss == pytest.approx(65.1837087543)
    assert len(quick.steps) < len(plain.steps)
    cut = blocks.kuiper(max_steps=2)
    assert not cut.converged
    assert "DID NOT CONVERGE" in str(cut)


def test_a_disconnected_design_names_its_groups():
    blocks = no.BlockDesign(DISCONNECTED)
    assert (blocks.connected, blocks.groups, blocks.efficiency) == (False, ((1, 2), (3, 4)), 0)
    assert blocks.efficiency_factors[0] == 1
    assert blocks.omega[0, 0] is sympy.nan
    assert "[1 and 2] and [3 and 4]" in blocks.notes[0]


def test_the_diagonal_patterns_eigenvalues_are_saha_and_mitras():
    closed = no.BlockDesign(no.Family.diagonal())
    printed = {((v - 1) * (r - 1) - 1) / (v - 1): p - 1, ((v - 1) * (r - 1) + p - 1) / (v - 1): 1}
    assert {sympy.cancel(x): m for x, m in closed.eigenvalues.items()} == {
        sympy.cancel(x): m for x, m in printed.items()
    }


@pytest.mark.parametrize(
    ("pattern", "sizes"),
    [
        ("diagonal", (6, 4, 3)),
        ("diagonal", (3, 2, 2)),
        ("diagonal", (2, 3, 1)),
        ("same_row", (4, 5, 2)),
        ("same_column", (5, 3, 2)),
    ],
)
def test_closed_forms_equal_the_exact_values(pattern, sizes):
    family = getattr(no.Family, pattern)()
    counts = occupied_cells(family, dict(zip((family.a, family.b, family.M), sizes, strict=True))).astype(int)
    closed, exact, at = no.BlockDesign(family), no.BlockDesign(counts), dict(zip((v, r, p), sizes, strict=True))
    kinds = ["unaffected" if row.all() else "affected" for row in counts]
    for name in ("C", "omega"):
        for i, j in np.ndindex(len(kinds), len(kinds)):
            entry = getattr(closed, name)[kinds[i] if i == j else (kinds[i], kinds[j])]
            assert entry.subs(at) == getattr(exact, name)[i, j]
    for name in ("eigenvalues", "efficiency_factors"):
        values = [x.subs(at) for x, count in getattr(closed, name).items() for _ in range(count.subs(at))]
        assert sorted(values) == [x for x, count in getattr(exact, name).items() for _ in range(count)]
    assert closed.efficiency.subs(at) == exact.efficiency
    data = plots(counts)
    observed = no.BlockDesign.from_data(data, "y")
    known = (("T", data.groupby("treatment").y.sum()), ("Q", observed.Q))
    totals = {sympy.IndexedBase(name)[i]: value for name, values in known for i, value in values.items()}
    for name, formula in closed.ss.items():
        assert float(formula.subs(at).doit().subs(totals)) == pytest.approx(observed.ss[name], abs=1e-9)


def test_every_kind_prints_and_converts():
    observed = no.BlockDesign.from_data(plots(SAHA_MITRA), "y")
    for result, key in [
        (no.BlockDesign(SAHA_MITRA), "C"),
        (no.BlockDesign(no.Family.diagonal()), "ss"),
        (observed, "Q"),
    ]:
        assert str(result).startswith("Block design")
        assert json.loads(result.render("json"))[key]
        assert len(result.to_pandas())
    assert len(observed.kuiper().to_pandas()) == len(observed.kuiper().to_dict()["steps"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: no.BlockDesign([1, 2, 3]), "two factors"),
        (lambda: no.BlockDesign([[1, 2]]), "one level"),
        (lambda: no.BlockDesign(no.Design.symbolic((2, 2))), "whole counts"),
        (lambda: no.BlockDesign(no.Family(empty=[(1, 1)])), "table of counts"),
        (lambda: no.BlockDesign(np.ones((200, 2))).C, "from_data"),
        (lambda: no.BlockDesign(SAHA_MITRA).kuiper(), "needs a response"),
        (lambda: no.BlockDesign.from_data(COCOA, "yield", block="blok"), "Did you mean 'block'"),
        (lambda: no.BlockDesign.from_data(COCOA, "yield").kuiper(max_steps=0), "max_steps"),
        (lambda: no.BlockDesign.from_data(COCOA, "yield").kuiper(tolerance="x"), "tolerance"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(no.InputError, match=message):
        call()
