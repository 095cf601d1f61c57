import json
import math
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from known import OUTSIDE, PAPERS, needs_outside
from mixed_models import Plain, simulated
from numpy.testing import assert_allclose

import nonortho as no
from numeric.floats import algebra as float_algebra
from numeric.floats import analysis as float_analysis
from numeric.floats import matrix as float_matrix
from numeric.mixed import likelihood_terms as moments
from numeric.mixed import newton as search
from numeric.mixed import structure

RANDOM = "y ~ (1|A) + (1|B) + (1|A:B)"
OWN = ["reml", "ml", "mivque0", "minque"]
CHECKS = [
    pytest.param(case["data"], check, id=f"{path.stem}-{check['method']}")
    for path in sorted(OUTSIDE.glob("*.json"))
    for case in [json.loads(path.read_text())]
    for check in case["checks"]
    if check["method"] in OWN
]


def values(mapping):
    return np.array(list(mapping.values()))


@needs_outside
@pytest.mark.parametrize(("name", "check"), CHECKS)
def test_published_and_lme4_estimates(name, check):
    result = no.variance_components(no.read(OUTSIDE / name), check["formula"], check["method"])
    assert result.converged
    for component, expected in check["components"].items():
        assert result.components[component] == pytest.approx(expected, rel=check["rtol"], abs=0)
    if "minus2loglik" in check:
        assert result.minus2loglik == pytest.approx(check["minus2loglik"], rel=1e-9)


# From lme4 1.1.31's REMLcrit, under contr.sum and contr.treatment.
@pytest.mark.parametrize(
    ("fixed", "has_empty_cells", "summed", "treated"),
    [
        ("a*b*time", False, 349.4253057098, 310.5819615317),
        ("a/b + time", False, 373.7206721517, 365.1673399137),
        ("a*b*time", True, 248.1186584605, 230.2010637682),
        ("a/b + time", True, 269.5543214945, 262.3872836176),
    ],
)
@pytest.mark.parametrize("absorbed_above", [0, 100])
def test_the_reml_criterion_is_lme4s(fixed, has_empty_cells, summed, treated, absorbed_above, monkeypatch):
    monkeypatch.setattr(structure, "_ABSORBED_FIXED_LEVELS", absorbed_above)
    data = pd.read_csv(PAPERS / "repeated.csv")
    if has_empty_cells:
        data = data.query("not (a == 1 and b == 1) and not (a == 3 and time == 3)")
    result = no.variance_components(data, f"y ~ {fixed} + (1|subject)", "reml")
    assert result.minus2loglik == pytest.approx(summed, rel=1e-10)
    assert f"{treated:.4f}" in result.notes[-1]


@pytest.mark.parametrize("method", ["type1", "type2", "type3", "henderson1", "unweighted", "unweighted-approx"])
def test_anova_type_methods_are_those_of_anova(method):
    data = simulated((4, 4), seed=1, mean_count=3)
    result, table = no.variance_components(data, RANDOM, method), no.anova(data, RANDOM, method)
    assert (dict(result.components), dict(result.component_se)) == (dict(table.components), dict(table.component_se))


@pytest.mark.parametrize("method", ["reml", "mivque0", "minque", "type2"])
def test_balanced_one_way_textbook_values(method):
    data = {"A": [1, 1, 2, 2, 3, 3], "y": [1, 3, 6, 8, 11, 13]}
    result = no.variance_components(data, "y ~ (1|A)", method)
    between, within = 50, 2
    assert_allclose(values(result.components), [(between - within) / 2, within], rtol=1e-7)
    errors = [math.sqrt((between**2 / 2 + within**2 / 3) / 2), math.sqrt(2 * within**2 / 3)]
    assert_allclose(values(result.component_se), errors, rtol=1e-7)
    criterion = 5 * math.log(2 * math.pi) + 2 * math.log(between) + 3 * math.log(within) + math.log(6) + 5
    assert result.minus2loglik == pytest.approx(criterion)


def test_minque_at_the_reml_estimates_returns_them():
    data = simulated((5, 4), seed=2, mean_count=3)
    reml = no.variance_components(data, RANDOM, "reml")
    minque = no.variance_components(data, RANDOM, "minque", weights=reml.components)
    assert_allclose(values(minque.components), values(reml.components), rtol=1e-6)
    assert_allclose(values(minque.component_se), values(reml.component_se), rtol=1e-6)


def test_a_boundary_is_exactly_zero_and_a_negative_minque_is_kept():
    data = {"A": [1, 1, 2, 2, 3, 3, 3], "y": [1, 5, 2, 4, 0, 3, 7]}
    reml, mivque = (no.variance_components(data, "y ~ (1|A)", method) for method in ("reml", "mivque0"))
    assert reml.components["A"] == 0
    assert reml.components["Residual"] == pytest.approx(np.var(data["y"], ddof=1))
    assert math.isnan(reml.component_se["A"])
    assert "variance of 0 for A" in reml.notes[0]
    assert mivque.components["A"] < 0
    assert math.isnan(mivque.minus2loglik)
    assert "negative" in mivque.notes[-1]


@pytest.mark.parametrize("small_cells", [0, 300])
@pytest.mark.parametrize("seed", [0, 76, 245, 330])
def test_the_higher_of_two_maxima_is_found(seed, small_cells, monkeypatch):
    """The higher lies on the boundary for the first two seeds, and inside for the others."""
    monkeypatch.setattr(moments, "_SMALL_CELLS", small_cells)
    generator, a = np.random.default_rng(seed), np.repeat(range(4), [1, 1, 2, 50])
    data = {"A": a, "y": 1.5 * generator.normal(size=4)[a] + generator.normal(size=len(a))}
    plain = Plain(data, "y ~ (1|A)")
    ratios = [np.array([ratio, 1]) for ratio in (0, *np.geomspace(0.01, 10, 30))]
    profile = np.array([plain.ml_deviance(r * (plain.y @ plain.p(r) @ plain.y) / len(a)) for r in ratios])
    assert profile[1] > profile[0] and (np.diff(profile) < 0).any()
    assert no.variance_components(data, "y ~ (1|A)", "ml").minus2loglik <= profile.min() + 1e-9


@pytest.mark.parametrize("method", [*OWN, "type2"])
def test_a_result_survives_pickling(method):
    result = no.variance_components(simulated((5, 4), seed=2, mean_count=3), RANDOM, method)
    copy = pickle.loads(pickle.dumps(result))
    assert (str(copy), copy.minus2loglik) == (str(result), result.minus2loglik)


def test_the_residual_can_be_on_the_boundary():
    data = {"A": [1, 1, 2, 2, 3, 3], "B": [1, 2, 2, 3, 3, 4], "y": [0, 1, 6, 7, 11, 10]}
    result = no.variance_components(data, "y ~ (1|A) + (1|B)", "reml")
    assert result.converged
    assert result.components["Residual"] == 0
    score = Plain(data, "y ~ (1|A) + (1|B)").score(values(result.components), "reml")
    assert_allclose(score[:2], 0, atol=1e-4)
    assert score[2] > 0


@pytest.mark.parametrize("method", OWN)
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e100, 0), (1, 1e9)])
def test_scale_and_shift(method, scale, shift):
    data = simulated((5, 4), seed=3, mean_count=2)
    plain = no.variance_components(data, RANDOM, method)
    moved = no.variance_components(data | {"y": data["y"] * scale + shift}, RANDOM, method)
    assert_allclose(values(moved.components), values(plain.components) * scale**2, rtol=1e-5)
    assert_allclose(values(moved.component_se), values(plain.component_se) * scale**2, rtol=1e-5)


def test_a_failure_to_converge_is_reported(monkeypatch):
    monkeypatch.setattr(search, "MAX_ITERATIONS", 1)
    result = no.variance_components(simulated((5, 4), seed=3), RANDOM, "reml")
    assert not result.converged
    assert "DID NOT CONVERGE" in str(result)


@pytest.mark.parametrize("y", [[1, 1, 2, 2, 4, 4], [3] * 6])
def test_an_unbounded_likelihood_gives_nan(y):
    result = no.variance_components({"A": [1, 1, 2, 2, 3, 3], "y": y}, "y ~ (1|A)", "reml")
    assert not result.converged
    assert np.isnan(values(result.components)).all()
    assert "no maximum" in str(result)


@pytest.mark.parametrize("levels", [5, 40])
@pytest.mark.parametrize("ratio", [1e6, 1e8, 1e12, 1e16])
def test_a_huge_component_is_right_or_reported(levels, ratio):
    """On a balanced table REML equals the ANOVA estimates."""
    a, b, _ = np.indices((levels, levels, 2)).reshape(3, -1)
    effects = np.random.default_rng(0).normal(size=(3, len(a)))
    data = {"A": a, "B": b, "y": ratio**0.5 * (effects[0][a] + effects[1][b]) + effects[2]}
    reml, expected = (no.variance_components(data, "y ~ (1|A) + (1|B)", method) for method in ("reml", "type2"))
    if reml.converged or ratio <= 1e8:
        assert_allclose(values(reml.components), values(expected.components), rtol=1e-3)
        assert_allclose(values(reml.component_se), values(expected.component_se), rtol=1e-3)
    else:
        assert "DID NOT CONVERGE" in str(reml)


def test_minque_withholds_standard_errors_that_rounding_would_spoil():
    weights = {"A": 1e7, "B": 1e7, "A:B": 0, "Residual": 1}
    result = no.variance_components(simulated((30, 30), seed=0), RANDOM, "minque", weights=weights)
    assert "There are no standard errors. With a weight 1e+07" in str(result)


def test_an_exact_additive_fit_is_not_called_converged():
    a, b = np.divmod(np.arange(12), 4)
    assert not no.variance_components({"A": a, "B": b, "y": a**2 + 3 * b}, "y ~ (1|A) + (1|B)", "reml").converged


@pytest.mark.parametrize("method", ["reml", "mivque0"])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (RANDOM, "A:B and Residual cannot be told apart: with one observation a cell"),
        ("y ~ A:C + (1|A)", "variance of A cannot be estimated: the fixed terms"),
        ("y ~ (1|A) + (1|K)", "K cannot be estimated: it has only one level"),
        ("y ~ (1|B) + (1|B:C)", "B and B:C cannot be told apart"),
        ("y ~ A*B", "no degrees of freedom"),
    ],
)
def test_components_that_are_not_identifiable_are_refused(formula, message, method):
    a, b = np.divmod(np.arange(12), 4)
    data = {"A": a, "B": b, "C": b // 2, "K": 0 * a, "y": np.sin(np.arange(12))}
    with pytest.raises(no.InputError, match=message):
        no.variance_components(data, formula, method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "REML"}, "Did you mean 'reml'"),
        ({"method": "henderson3"}, "type1"),
        ({"method": "reml", "restricted": True}, "belong to the methods of anova"),
        ({"method": "reml", "weights": {}}, "prior guesses"),
        ({"method": "minque", "weights": [1, 1]}, "maps each component"),
        ({"method": "minque", "weights": {"A": 1}}, "no value for Residual"),
        ({"method": "minque", "weights": {"A": 1, " A": 2, "Residual": 1}}, "A twice"),
        ({"method": "minque", "weights": {"Z": 1}}, "no component 'Z'"),
        ({"method": "minque", "weights": {"A": -1, "Residual": 1}}, "from 0 up"),
        ({"method": "minque", "weights": {"A": 1, "Residual": 0}}, "must be positive"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(no.InputError, match=message):
        no.variance_components(simulated((4,), seed=0, mean_count=3), "y ~ (1|A)", **options)


@pytest.mark.parametrize("top", ["(1|A)", "A"])
def test_a_large_nested_design_stays_linear_in_memory(top):
    generator = np.random.default_rng(0)
    c = np.repeat(np.arange(36_000), 2)
    y = sum(generator.normal(size=36_000)[c // size] for size in (1, 2, 4)) + generator.normal(size=len(c))
    tracemalloc.start()
    result = no.variance_components({"A": c // 4, "B": c // 2, "C": c, "y": y}, f"y ~ {top} + (1|B) + (1|C)", "reml")
    errors, peak = values(result.component_se), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert (np.abs(values(result.components) - 1) < 4 * errors).all()


def test_summaries_give_what_the_rows_give():
    data = pd.DataFrame(simulated((4, 4), seed=5, mean_count=6))
    cells = data.groupby(["A", "B"]).y.agg(["size", "mean", "std"]).reset_index()
    summary = no.Summary(cells, count="size", mean="mean", sd="std")
    rows, summarised = (json.loads(no.variance_components(d, RANDOM, "reml").render("json")) for d in (data, summary))
    for key in ("components", "component_se", "minus2loglik"):
        assert summarised[key] == pytest.approx(rows[key], rel=1e-6)


@pytest.mark.parametrize("method", ["type1", "type2", "type3", "unweighted", "henderson1"])
@pytest.mark.parametrize("formula", [RANDOM, "y ~ A + (1|B) + (1|A:B)", "y ~ (1|A*B) + (1|A:B:C)"])
def test_the_short_cuts_of_large_tables_keep_the_standard_errors(method, formula, monkeypatch):
    if method == "henderson1" and "~ A" in formula:
        method = "unweighted-approx"
    data = simulated((7, 6, 2), seed=3)
    monkeypatch.setattr(float_analysis, "_QUICK_POLYNOMIAL_CELLS", 0)
    monkeypatch.setattr(float_algebra, "_MANY_CELLS", 0)
    monkeypatch.setattr(float_matrix, "_ALWAYS_DENSE_ENTRIES", 0)
    monkeypatch.setattr(float_matrix, "_HALVED_ORDER", 0)
    result = no.variance_components(data, formula, method)
    exact = no.ems(result.design, formula, method)
    at = {exact.sigma2[name]: value for name, value in result.components.items()}
    expected = [float(exact.variance[name].subs(at)) for name in result.components]
    assert_allclose(values(result.component_se) ** 2, expected, rtol=1e-9)
