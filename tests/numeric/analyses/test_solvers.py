"""The iterative solver, against the direct one and against the matrices written out."""

import pickle

import numpy as np
import pytest
from mixed_models import Plain, simulated
from numpy.testing import assert_allclose

import nonortho as no
from derive.base import memory
from numeric.floats import conjugate, probed, reduced
from numeric.mixed import iterative, structure
from numeric.mixed import simulated as simulation
from numeric.mixed.mixed_equations import MixedEquations, information_of

TWO = "y ~ (1|A) + (1|B)"
MIXED = "y ~ F + x + (1|A) + (1|B) + (1|C)"


def ratings(links, rows=3_000, a=300, b=200, spread=1.0):
    """Each A meets any B, only those near it, or only those of its own tenth."""
    rng = np.random.default_rng(0)
    first, third, x = rng.integers(a, size=rows), rng.integers(70, size=rows), rng.normal(size=rows)
    second = {
        "well": rng.integers(b, size=rows),
        "poorly": (first * b // a + rng.integers(3, size=rows)) % b,
        "apart": first % 10 * (b // 10) + rng.integers(b // 10 or 1, size=rows),
    }[links]
    y = rng.normal(size=rows) + x + rng.normal(0, 0.5, rows)[np.unique(first * b + second, return_inverse=True)[1]]
    y += sum(rng.normal(0, spread, codes.max() + 1)[codes] for codes in (first, second, third))
    return {"A": first, "B": second, "C": third, "F": rng.integers(3, size=rows), "G": first // 30, "x": x, "y": y}


def both(data, formula, method, analyse=no.variance_components, **options):
    covariates = ["x"] if " x " in formula else None
    return (analyse(data, formula, method, covariates=covariates, solver=s, **options) for s in conjugate.SOLVERS)


def values(lookup):
    return np.array(list(lookup.values()))


@pytest.mark.parametrize(
    ("links", "formula", "method"),
    [
        ("well", TWO, "reml"),
        ("poorly", TWO, "reml"),
        ("poorly", "y ~ (1|A*B)", "ml"),
        ("apart", MIXED, "reml"),
        ("well", "y ~ (1|G) + (1|A) + (1|B)", "ml"),
        ("well", "y ~ A + (1|B) + (1|C)", "reml"),
        ("well", "y ~ (1|A*B)", "type2"),
        ("poorly", "y ~ (1|A) + (1|B) + (1|C)", "type1"),
        ("apart", MIXED, "type2"),
        ("poorly", "y ~ (1|A*B)", "henderson1"),
        ("apart", "y ~ (1|G) + (1|A) + (1|B)", "type2"),
    ],
)
def test_the_solvers_agree_within_the_stated_error(links, formula, method):
    direct, found = both(ratings(links), formula, method)
    errors = values(found.monte_carlo_se)
    assert (direct.solver, found.solver, found.converged) == ("direct", "iterative", True)
    assert (np.abs(values(found.components) - values(direct.components)) <= 4 * errors + 1e-9).all()
    assert (errors < 0.1 * values(direct.component_se)).all()
    assert_allclose(values(found.component_se), values(direct.component_se), rtol=0.05)
    assert any("Monte Carlo error" in note for note in found.notes)
    assert not values(direct.monte_carlo_se).any()


@pytest.mark.parametrize("method", ["type1", "type2"])
@pytest.mark.parametrize("links", ["well", "poorly", "apart"])
def test_two_main_effects_need_no_probes(links, method):
    direct, found = both(ratings(links), TWO, method, no.anova)
    assert found.df == direct.df and not values(found.monte_carlo_se).any()
    for part in "ss", "f", "components":
        assert_allclose(values(getattr(found, part)), values(getattr(direct, part)), rtol=1e-8)


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ (1|A/B/C)", "y ~ (1|A*B*C)", "y ~ A + (1|A:B) + (1|C)"])
def test_few_levels_give_exact_traces(formula, monkeypatch):
    monkeypatch.setattr(structure, "_ABSORBED_FIXED_LEVELS", 0)
    plain = Plain(simulated((5, 4, 3), seed=1), formula)
    fitted = structure.MixedLayout.of(plain.model)
    sigma2 = np.arange(len(plain.model.components)) + 0.5
    sigma2[:-2:2] = 0
    found, exact = iterative.IterativeEquations(fitted, sigma2), MixedEquations(fitted, sigma2)
    assert_allclose(found.traces(), exact.traces(), rtol=1e-3)
    assert found.log_det == pytest.approx(exact.log_det, abs=1e-4)
    assert_allclose(simulation.information(found), information_of(fitted, sigma2), rtol=1e-6, atol=1e-9)


def test_the_stated_error_is_the_spread_over_seeds(monkeypatch):
    data, found = ratings("poorly", spread=0.7), []
    for seed in range(20):
        monkeypatch.setattr(iterative, "signs", lambda n, at, stream, s=seed: conjugate.signs(n, at, stream + 9 * s))
        found.append(no.variance_components(data, TWO, "reml", solver="iterative"))
    direct = no.variance_components(data, TWO, "reml")
    scores = np.array([(values(r.components) - values(direct.components)) / values(r.monte_carlo_se) for r in found])
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.5


@pytest.mark.parametrize("spread", [1, 30, 1000])
def test_the_search_goes_on_where_a_term_has_few_levels(spread):
    for levels in range(3, 7):
        direct, found = both(ratings("well", 200, levels, 8, spread), TWO, "reml")
        assert (np.abs(values(found.components) - values(direct.components)) <= 4 * values(found.monte_carlo_se)).all()


def test_it_is_seeded_and_pickles():
    for method in "reml", "type2":
        one, other = (
            no.variance_components(ratings("well"), TWO + " + (1|C)", method, solver="iterative") for _ in "12"
        )
        again = pickle.loads(pickle.dumps(one))
        assert one.components == other.components == again.components and again.solver == "iterative"


def test_a_component_on_the_boundary_is_zero():
    data = ratings("well")
    data["y"] -= (np.bincount(data["B"], data["y"]) / np.bincount(data["B"]))[data["B"]]
    direct, found = both(data, TWO, "reml")
    assert found.components["B"] == direct.components["B"] == 0
    assert found.components["A"] == pytest.approx(direct.components["A"], rel=1e-3)


def test_tests_means_and_predictions_follow(monkeypatch):
    data = ratings("well")
    direct = no.anova(data, "y ~ F + (1|A) + (1|B)", reml=True, ddf="kenward-roger")
    exact = [direct.f["F"], direct.den_df["F"], direct.lsmeans("F")[0].se], direct.blups("B"), direct.residuals
    monkeypatch.setattr(structure, "_DIRECT_LEVELS", 0)
    monkeypatch.setattr(simulation, "_CHEAP_ENTRIES", 0)
    found = no.anova(data, "y ~ F + (1|A) + (1|B)", reml=True, ddf="kenward-roger")
    assert found.solver == "iterative"
    assert_allclose([found.f["F"], found.den_df["F"], found.lsmeans("F")[0].se], exact[0], rtol=0.01)
    predicted = found.blups("B")
    assert_allclose(
        [(e.estimate, e.se) for e in predicted.values()], [(e.estimate, e.se) for e in exact[1].values()], rtol=0.06
    )
    assert "simulations" in " ".join(predicted.notes)
    assert_allclose(found.residuals, exact[2], atol=1e-3)


@pytest.mark.parametrize("method", ["reml", "type2"])
def test_it_says_when_it_has_not_converged(method, monkeypatch):
    monkeypatch.setattr(conjugate, "MAX_STEPS", 5)
    found = no.variance_components(ratings("poorly", spread=5), TWO, method, solver="iterative")
    assert not found.converged and "DID NOT CONVERGE" in str(found)
    assert np.isnan(values(found.component_se)).all()


def test_a_long_chain_takes_the_steps_that_it_needs():
    rows = np.arange(4_000)
    data = {"A": rows // 4, "B": (rows + 2) // 4, "y": np.cumsum(np.random.default_rng(0).normal(size=len(rows)))}
    direct, found = both(data, TWO, "type2", no.anova)
    assert_allclose(values(found.ss), values(direct.ss), rtol=1e-7)


@pytest.mark.parametrize("rows", [150, 260, 600])
def test_df_are_counted_where_three_terms_overlap(rows, monkeypatch):
    monkeypatch.setattr(probed, "_FEW_LEVELS", 0)
    rng = np.random.default_rng(rows)
    part = rng.integers(12, size=rows)
    data = {name: part * size + rng.integers(size, size=rows) for name, size in zip("ABC", (9, 6, 4), strict=True)}
    matrix = np.hstack([np.eye(codes.max() + 1)[codes] for codes in data.values()])
    found = no.anova(data | {"y": rng.normal(size=rows)}, "y ~ A + B + C", "type1", solver="iterative")
    assert found.df["Residual"] == rows - np.linalg.matrix_rank(matrix)


def test_too_many_overlaps_are_refused(monkeypatch):
    monkeypatch.setattr(reduced, "MAX_DEPENDENCIES", 8)
    with pytest.raises(no.InputError, match="cannot count their df"):
        no.anova(simulated((9, 9, 9), seed=1), "y ~ (1|(A + B + C)^2)", solver="iterative")


def test_a_perfect_fit_leaves_nothing():
    data = ratings("apart")
    found = no.anova(data | {"y": np.sin(data["A"])}, TWO, solver="iterative")
    assert found.converged and found.ss["B"] == found.ss["Residual"] == 0


@pytest.mark.parametrize("method", ["reml", "type2"])
def test_the_solver_is_chosen_by_size_and_by_memory(method, monkeypatch):
    large = ratings("well", 150_000, 15_000, 14_500)
    found = no.variance_components(large, TWO, method)
    assert found.solver == "iterative" and found.components["B"] == pytest.approx(1, abs=0.08)
    with pytest.raises(no.InputError, match=r'too long.*solver="iterative"'):
        no.variance_components(large, TWO, method, solver="direct")

    monkeypatch.setattr(memory, "_physical", lambda: 1e8)
    middling = ratings("well", 20_000, 3_000, 2_500)
    assert no.variance_components(middling, TWO, method).solver == "iterative"
    with pytest.raises(no.InputError, match=r'MB of memory, and this machine leaves 100 MB.*solver="iterative"'):
        no.variance_components(middling, TWO, method, solver="direct")


@pytest.mark.parametrize(
    ("method", "solver", "message"),
    [
        ("reml", "itterative", "Did you mean 'iterative'"),
        ("reml", 1, "no solver 1"),
        ("type3", "iterative", "is for reml"),
    ],
)
def test_a_bad_solver_is_refused(method, solver, message):
    with pytest.raises(no.InputError, match=message):
        no.variance_components(ratings("well"), TWO, method, solver=solver)
