import json
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import observed
import pytest
from known import PAPERS
from scipy import integrate, stats

import nonortho as no
from numeric.mixed import minque

DESIGN = no.Design([[0, 1, 1], [2, 2, 2], [3, 3, 3]])
SIGMA2 = {"A": 1, "B": 0.5, "A:B": 0.25, "Residual": 1.5}
WEIGHTS = {"A": 3, "B": 1, "A:B": 2, "Residual": 2}
NESTED = "(1|A) + (1|A:B) + (1|A:B:C)"
ANOVA = ("type1", "type2", "type3", "henderson1", "unweighted", "unweighted-approx")


def cases(name):
    return json.loads((PAPERS / name).read_text())


@pytest.mark.parametrize("case", cases("designs.json"), ids=lambda case: case["name"])
def test_the_dissertations_designs(case):
    methods = ["type2", "unweighted", "unweighted-approx"]
    grid = dict(zip(SIGMA2, np.transpose([point["sigma2"] for point in case["mse"]]), strict=True))
    c = no.compare(case["counts"], grid, methods=methods)
    for method in methods:
        found = np.transpose([c.mse[method][u] for u in ("A", "B", "A:B")])
        np.testing.assert_allclose(found, [point[method] for point in case["mse"]], rtol=1e-9)


@pytest.mark.parametrize("cell_means", ["observations", "classes"])
def test_the_dissertations_nested_variances(cell_means):
    everything = cases("nested_variances.json")
    for sizes in {tuple(case["class_sizes"]) for case in everything}:
        own = [case for case in everything if tuple(case["class_sizes"]) == sizes]
        grid = {u: [case["sigma2"][u] for case in own] for u in own[0]["sigma2"]}
        design = no.Design(np.tile(sizes, (3, 3, 1)), ["A", "B", "S"])
        formula = "(1|A) + (1|B) + (1|A:B) + (1|A:B:S)"
        c = no.compare(design, grid, formula, "unweighted", cell_means=cell_means)
        for u in grid:
            np.testing.assert_allclose(c.variance["unweighted"][u], [case[cell_means][u] for case in own], rtol=1e-9)


@pytest.mark.parametrize(
    "shape, formula",
    [((4, 3), None), ((4, 4), "A + (1|B) + (1|A:B)"), ((3, 3, 3), None), ((3, 3, 2), NESTED)],
)
def test_no_unbiased_method_beats_the_bound(shape, formula):
    generator = np.random.default_rng(1)
    counts = generator.integers(1, 6, shape)
    counts.flat[0] = 0
    components = no.numeric_ems(counts, formula).components
    grid = {u: 10 ** generator.uniform(-2, 2, 12) for u in components}
    c = no.compare(counts, grid, formula, weights={u: values[0] for u, values in grid.items()})
    for u in components:
        for method in set(c.methods) - {"unweighted-approx"}:
            assert not c.bias[method][u].any()
            assert (c.variance[method][u] >= c.bound[u] * (1 - 1e-8)).all()
        assert c.efficiency["minque"][u][0] == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize(
    "shape, formula", [((3, 4), None), ((2, 3, 2), None), ((3, 2, 2), NESTED), ((3, 4), "A + (1|B) + (1|A:B)")]
)
def test_anova_estimators_reach_the_bound_on_balanced_designs(shape, formula):
    counts = np.full(shape, 2)
    components = no.numeric_ems(counts, formula).components
    c = no.compare(counts, {u: [0.3 * place, 5 / place] for place, u in enumerate(components, 1)}, formula)
    assert set(c.methods) >= set(ANOVA) - {"henderson1"}
    np.testing.assert_allclose([list(own.values()) for own in c.efficiency.values()], 1, rtol=1e-9)


def dense_minque(weights):
    kernels = [z @ z.T for z in (observed.indicator(DESIGN, u) for u in SIGMA2)]
    inverse = np.linalg.inv(np.tensordot(weights, kernels, 1))
    p = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    information = np.array([[np.trace(p @ u @ p @ v) for u in kernels] for v in kernels])
    forms = np.tensordot(np.linalg.inv(information), [p @ kernel @ p for kernel in kernels], 1)
    return forms, information, np.tensordot(list(SIGMA2.values()), kernels, 1)


@pytest.mark.parametrize("dense_rows, points", [(100, 1), (0, 1), (0, 11)])
def test_the_bound_and_minque_agree_with_dense_matrices(dense_rows, points, monkeypatch):
    monkeypatch.setattr(minque, "_DENSE_ROWS", dense_rows)
    c = no.compare(DESIGN, SIGMA2 | {"A": np.ones(points)}, methods="mivque0", weights=WEIGHTS)
    _, information, v = dense_minque(list(SIGMA2.values()))
    np.testing.assert_allclose(
        np.array(list(c.bound.values()))[:, -1], 2 * np.diag(np.linalg.inv(information)), rtol=1e-10
    )
    for method, weights in (("minque", list(WEIGHTS.values())), ("mivque0", [0, 0, 0, 1])):
        expected = [2 * np.trace(q @ v @ q @ v) for q in dense_minque(weights)[0]]
        np.testing.assert_allclose(np.array(list(c.variance[method].values()))[:, -1], expected, rtol=1e-10)


def test_negative_agrees_with_simulation_from_raw_data():
    y = observed.draw(DESIGN, SIGMA2, 200_000)
    ms, _, ems = observed.two_way_type2(DESIGN, y)
    estimates = {"type2": np.linalg.solve(ems, ms)}
    for method, weights in (("minque", list(WEIGHTS.values())), ("mivque0", [0, 0, 0, 1])):
        estimates[method] = np.array([np.sum(y @ q * y, axis=1) for q in dense_minque(weights)[0]])
    c = no.compare(DESIGN, SIGMA2, methods=list(estimates), weights=WEIGHTS)
    for method, values in estimates.items():
        exact = np.array(list(c.negative[method].values()))
        assert (abs((values < 0).mean(axis=1) - exact) <= 4 * np.sqrt(exact * (1 - exact) / len(y))).all()


@pytest.mark.parametrize("a, b, n", [(2, 2, 2), (3, 5, 4), (4, 3, 10**6)])
def test_negative_is_an_f_probability_on_balanced_designs(a, b, n):
    c = no.compare(np.full((a, b), n), SIGMA2)
    interaction, df = 1.5 + n * 0.25, (a - 1) * (b - 1)
    for method in c.methods:
        negative = c.negative[method]
        assert negative["A"] == pytest.approx(stats.f.cdf(interaction / (interaction + b * n), a - 1, df), abs=1e-9)
        assert negative["B:A"] == pytest.approx(stats.f.cdf(1.5 / interaction, df, a * b * (n - 1)), abs=1e-9)
        assert negative["Residual"] == 0


def test_a_grid_is_its_points_one_by_one():
    a, ab = np.array([[0], [1], [30]]), np.array([0, 0.25, 1, 4])
    c = no.compare(DESIGN, SIGMA2 | {"A": a, "A:B": ab}, methods=["unweighted-approx", "mivque0"])
    one = no.compare(DESIGN, SIGMA2 | {"A": 30, "A:B": 1}, methods=c.methods)
    for name in ("bias", "variance", "mse", "efficiency", "negative"):
        for method in c.methods:
            values, value = getattr(c, name)[method]["A"], getattr(one, name)[method]["A"]
            assert values.shape == (3, 4) and isinstance(value, float)
            assert values[2, 2] == pytest.approx(value, rel=1e-10)


@pytest.mark.parametrize("unit", [1e-18, 1e18])
def test_units_do_not_matter(unit):
    plain, scaled = (no.compare(DESIGN, {u: v * k for u, v in SIGMA2.items()}).to_pandas() for k in (1, unit))
    np.testing.assert_allclose(scaled[["efficiency", "negative"]], plain[["efficiency", "negative"]], atol=1e-10)


@pytest.mark.parametrize("method, divisor", [("reml", 3), ("ml", 4)])
def test_simulated_likelihood_agrees_with_its_balanced_closed_form(method, divisor):
    """With 4 groups of 3, the estimate is max(0, SS_A/divisor − MS_e)/3."""
    between, within = stats.chi2(3, scale=(1 + 3 * 0.4) / divisor), stats.chi2(8, scale=1 / 8)
    x, y = np.linspace(0, 7, 1401)[:, None] ** 2, np.linspace(0, 8, 801)
    error, density = np.maximum(x - y, 0) / 3 - 0.4, between.pdf(x) * within.pdf(y)
    bias, mse = (integrate.simpson(integrate.simpson(error**k * density, x=y), x=x[:, 0]) for k in (1, 2))
    c = no.compare([3, 3, 3, 3], {"A": 0.4, "Residual": 1}, methods=[method], replicates=2000)
    for name, expected in {"bias": bias, "mse": mse, "variance": mse - bias**2}.items():
        se = c.se[name][method]["A"]
        assert 0 < se < 0.01
        assert getattr(c, name)[method]["A"] == pytest.approx(expected, abs=4 * se)
    assert c.negative[method]["A"] == 0
    assert "simulated" in str(c)


def test_a_simulation_is_seeded_and_its_standard_error_is_true():
    def run(seed):
        c = no.compare([1, 2, 3, 6], {"A": 0.5, "Residual": 1}, methods="reml", replicates=300, seed=seed)
        return c.mse["reml"]["A"], c.se["mse"]["reml"]["A"]

    values, errors = np.transpose([run(seed) for seed in range(16)])
    assert run(0) == (values[0], errors[0])
    assert 0.5 < values.std(ddof=1) / np.sqrt(np.mean(errors**2)) < 1.7


def test_methods_that_do_not_apply_are_left_out_with_a_note():
    apart = np.kron(np.eye(2), [[1, 2], [3, 2]])
    c = no.compare(apart, {"B": 1, "A:B": 1, "Residual": 1}, "A + (1|B) + (1|A:B)")
    assert c.methods == ("type1", "type2", "type3", "mivque0")
    assert "henderson1 is for random models only" in c.notes[0]
    assert "unweighted and unweighted-approx" in c.notes[1]
    with pytest.raises(no.InputError, match="not connected"):
        no.compare(apart, SIGMA2, methods=["unweighted"])


def test_components_that_cannot_be_told_apart_keep_their_rows():
    c = no.compare(np.ones((3, 3)), SIGMA2)
    assert np.isnan([c.mse["type2"]["A:B"], c.negative["type2"]["A:B"], c.bound["A"]]).all()
    assert c.variance["type2"]["A"] == pytest.approx(2 / 9 * (4.75**2 / 2 + 1.75**2 / 4))
    assert json.loads(c.render("json"))["mse"]["type2"]["A:B"] is None


def test_a_large_design_needs_no_matrix_of_cells():
    c = no.compare(np.full((60, 60), 2), SIGMA2, methods="type2")
    assert c.efficiency["type2"]["A"] == pytest.approx(1)
    assert "negative" not in c.to_dict() and "see `negative`" in c.render().replace("\n ", "")
    with pytest.raises(no.InputError, match="2,500 occupied cells"):
        c.negative["type2"]["A"]


def test_slow_methods_must_be_named():
    c = no.compare(np.full((3_001, 2), 2), SIGMA2)
    assert c.methods == ("type1", "type2", "henderson1", "mivque0")
    assert "3,001 levels of A" in c.notes[0]


def test_the_result_survives_pickling():
    c = no.compare(DESIGN, SIGMA2, methods=["type3", "mivque0", "ml"], replicates=100)
    assert pickle.loads(pickle.dumps(c)).to_dict() == c.to_dict()


def test_the_result_is_frozen_and_renders():
    c = no.compare(DESIGN, SIGMA2 | {"A": [1, 2]}, methods="type2")
    assert c.to_pandas().loc[("A", 2, "type2"), "mse"] == c.mse["type2"]["A"][1] == c.to_dict()["mse"]["type2"]["A"][1]
    assert all("type2" in c.render(format) for format in ("text", "csv", "markdown", "latex", "html"))
    with pytest.raises(FrozenInstanceError):
        c.mse = None


@pytest.mark.parametrize(
    "sigma2, options, message",
    [
        ([1, 1, 1, 1], {}, "maps each component"),
        ({"A": 1, "Residual": 1}, {}, "no value for B and A:B"),
        (SIGMA2 | {"C": 1}, {}, "no component 'C'"),
        (SIGMA2 | {"B:A": 1}, {}, "A:B twice"),
        (SIGMA2 | {"A": -1}, {}, "-1 for A"),
        (SIGMA2 | {"A": None}, {}, "nan for A"),
        (SIGMA2 | {"A": "1"}, {}, "must be a number"),
        (SIGMA2 | {"A": [[1], [1, 2]]}, {}, "rectangular"),
        (SIGMA2 | {"Residual": 0}, {}, "must be positive"),
        (SIGMA2 | {"A": 1e12}, {}, "times the residual"),
        (SIGMA2 | {"A": [1, 2], "B": [1, 2, 3]}, {}, "do not broadcast"),
        (SIGMA2 | {"A": np.ones(10**5), "B": np.ones((10**5, 1))}, {}, "20,000 points"),
        (SIGMA2, {"methods": ["tpye2"]}, "Did you mean 'type2'"),
        (SIGMA2, {"methods": ["henderson3"]}, "choose one"),
        (SIGMA2, {"methods": []}, "is empty"),
        (SIGMA2, {"methods": ["minque"]}, "needs `weights`"),
        (SIGMA2, {"replicates": 2.5}, "whole number"),
        (SIGMA2 | {"A": np.ones(100)}, {"methods": "reml", "replicates": 10**7}, "fewer replicates"),
    ],
)
def test_bad_input(sigma2, options, message):
    with pytest.raises(no.InputError, match=message):
        no.compare(DESIGN, sigma2, **options)
