"""Covariates, against N × N matrices written from the definitions."""

import pickle

import numpy as np
import pytest
from known import FAULTS

import nonortho as no
from derive.model.syntax import parse

FORMULAS = [
    "y ~ x + a*b",
    "y ~ a + z + x*b",
    "y ~ x:a + b",
    "y ~ a/x + I(z^2)",
    "y ~ x + a + (1|b) + (1|a:b)",
    "y ~ x*a + w + (1|c)",
    "y ~ x + z",
]


def simulated(seed, rows=70):
    """w is constant within each level of c."""
    draw = np.random.default_rng(seed)
    a, b, c = (draw.integers(levels, size=rows) for levels in (3, 4, 7))
    x, z = (np.round(64 * (3 + a + draw.normal(size=rows))) / 64 for _ in range(2))
    effects = 2 * draw.normal(size=7)[c] + 3 * draw.normal(size=4)[b] + 2 * draw.normal(size=(3, 4))[a, b]
    w = np.round(64 * draw.normal(size=7))[c] / 64
    return {"a": a, "b": b, "c": c, "x": x, "z": z, "w": w, "y": x * a - z + effects + draw.normal(size=rows)}


def covariates_of(formula):
    return [name for name in "xzw" if name in formula]


def analysed(data, formula, method="type2"):
    return no.anova(data, formula, method, covariates=covariates_of(formula))


def columns(data, line):
    matrix = np.ones((len(data["x"]), 1))
    for name in line.variables:
        values = data["z"] ** 2 if name == "I(z^2)" else data[name]
        own = np.eye({"a": 3, "b": 4, "c": 7}[name])[values] if name in line.factors else values[:, None]
        matrix = (matrix[:, :, None] * own[:, None]).reshape(len(matrix), -1)
    return matrix


def model_matrix(data, lines):
    return np.hstack([np.ones((len(data["x"]), 1)), *(columns(data, line) for line in lines)])


def projector(data, lines):
    matrix = model_matrix(data, lines)
    return matrix @ np.linalg.pinv(matrix, 1e-10)


def dense_forms(data, lines, method):
    forms = {}
    for place, line in enumerate(lines):
        holders = [o for o in lines if set(o.variables) >= set(line.variables) or (line.name, o.name) == ("w", "c")]
        given = lines[:place] if method == "type1" else [other for other in lines if other not in holders]
        forms[line.name] = projector(data, [*given, line]) - projector(data, given)
    return forms | {"Residual": np.eye(len(data["y"])) - projector(data, lines)}


@pytest.mark.parametrize("method", ["type1", "type2"])
@pytest.mark.parametrize("formula", FORMULAS)
def test_tables_and_expectations(formula, method):
    data = simulated(len(formula))
    result, lines = analysed(data, formula, method), parse(formula, None, covariates_of(formula)).lines
    forms, y = dense_forms(data, lines, method), data["y"]
    kernels = {line.name: columns(data, line) @ columns(data, line).T for line in lines if line.random}
    kernels["Residual"] = np.eye(len(y))
    assert result.sources == tuple(forms)
    for source, form in forms.items():
        assert result.df[source] == round(form.trace())
        assert result.ss[source] == pytest.approx(y @ form @ y, 1e-9)
        expected = {u: np.vdot(form, kernel) / form.trace() for u, kernel in kernels.items()}
        assert dict(result.ems[source]) == pytest.approx(expected, abs=1e-9)
    assert result.residuals == pytest.approx(forms["Residual"] @ y, abs=1e-9)
    assert result.fitted + result.residuals == pytest.approx(y)

    weights = np.linalg.inv([[np.vdot(forms[s], kernel) for kernel in kernels.values()] for s in kernels])
    estimators = np.tensordot(weights, [forms[source] for source in kernels], 1)
    v = np.tensordot(estimators @ y @ y, list(kernels.values()), 1)
    assert list(result.components.values()) == pytest.approx(estimators @ y @ y)
    assert list(result.component_se.values()) == pytest.approx([np.sqrt(2 * np.vdot(q @ v, v @ q)) for q in estimators])
    assert pickle.loads(pickle.dumps(result)).render("json") == result.render("json")


@pytest.mark.parametrize("at", [None, {"x": 10.0}])
@pytest.mark.parametrize("formula", FORMULAS[:-1])
def test_means_and_slopes_are_those_of_generalised_least_squares(formula, at):
    data = simulated(1)
    result, lines = analysed(data, formula), parse(formula, None, covariates_of(formula)).lines
    v = result.components["Residual"] * np.eye(len(data["y"]))
    for line in lines:
        v += max(result.components[line.name], 0) * columns(data, line) @ columns(data, line).T if line.random else 0
    fixed = [line for line in lines if not line.random]
    x = model_matrix(data, fixed)
    covariance = np.linalg.pinv(x.T @ np.linalg.solve(v, x), 1e-12)
    solution = covariance @ x.T @ np.linalg.solve(v, data["y"])

    def mean(level, step=0):
        grid = {name: np.full(4, (at or {}).get(name, data[name].mean())) for name in "xzw"}
        grid |= {"a": np.full(4, level), "b": np.arange(4), "x": grid["x"] + step}
        return model_matrix(grid, fixed).mean(axis=0)

    def known(row):
        return pytest.approx((row @ solution, np.sqrt(row @ covariance @ row)), 1e-7)

    for level, found in result.lsmeans("a", at=at).items():
        assert (found.estimate, found.se) == known(mean(level))
    found = result.contrast(a=[1, 0, -1], at=at)
    assert (found.estimate, found.se) == known(mean(0) - mean(2))
    slopes = [mean(level, 1) - mean(level) for level in range(3)]
    assert (result.slopes["x"].estimate, result.slopes["x"].se) == known(np.mean(slopes, axis=0))
    for level, found in result.slopes.get("x:a", {}).items():
        assert (found.estimate, found.se) == known(slopes[level])
    assert pickle.loads(pickle.dumps(result.slopes)).render("json") == result.slopes.render("json")


@pytest.mark.parametrize("formula", ["y ~ x + z + a*b", "y ~ z + x*a + (1|c)"])
def test_a_covariate_near_ten_million_loses_no_digits(formula):
    data = simulated(2)
    near, far = analysed(data, formula), analysed(data | {"x": data["x"] + 1e7, "z": data["z"] - 1e7}, formula)
    assert dict(far.ss) == pytest.approx(dict(near.ss), 1e-11)
    assert far.slopes["x"].estimate == pytest.approx(near.slopes["x"].estimate, 1e-11)
    assert vars(far.lsmeans("a")[1]) == pytest.approx(vars(near.lsmeans("a")[1]), 1e-10)


@pytest.mark.parametrize("engine", ["polars", "duckdb"])
def test_lazy_frames_give_the_same(engine):
    polars, data = pytest.importorskip("polars"), simulated(3)
    data["x"] = np.where(np.arange(70) == 5, np.nan, data["x"] + 1e7)
    frame = polars.DataFrame(data)
    lazy = frame.lazy() if engine == "polars" else pytest.importorskip("duckdb").from_arrow(frame.to_arrow())
    formula = "log(y + 50) ~ x*a + sqrt(z + 5) + (1|c)"
    eager, found = analysed(data, formula), analysed(lazy, formula)
    assert dict(found.ss) == pytest.approx(dict(eager.ss), 1e-10)
    assert vars(found.lsmeans("a")[0]) == pytest.approx(vars(eager.lsmeans("a")[0]), 1e-9)
    assert np.flatnonzero(np.isnan(eager.residuals)).tolist() == [5]


def test_what_cannot_have_a_slope_is_named():
    data = simulated(4)
    with pytest.raises(no.InputError, match="covariate x is constant"):
        analysed(data | {"x": np.full(70, 1e7 + 0.1)}, "y ~ x + a")
    with pytest.raises(no.InputError, match="z is collinear with x"):
        analysed(data | {"z": 3 - 0.1 * data["x"]}, "y ~ x + z + a")
    with pytest.raises(no.InputError, match="Random slopes are not supported"):
        analysed(data, "y ~ x + (x|a)")
    with pytest.raises(no.InputError, match="cannot adjust for covariates"):
        analysed(data, "y ~ x + (1|a)", "henderson1")
    result = analysed(data, "y ~ w + c + a")
    assert result.df["w"] == 0
    assert any("w is constant within each level of c" in note for note in result.notes)
    assert not result.slopes["w"].estimable
    assert not result.lsmeans("c")[0].estimable
    assert result.lsmeans("a")[0].estimable == bool(np.isclose(data["w"].mean(), np.unique(data["w"]).mean()))
    assert result.pairwise("a")[0, 1].estimate == pytest.approx(
        analysed(data, "y ~ c + a").pairwise("a")[0, 1].estimate
    )


def test_a_level_whose_covariate_is_constant_has_a_mean_only_there():
    data = simulated(5)
    data["x"] = np.where(data["a"] == 0, 2.0, data["x"])
    result = analysed(data, "y ~ x*a")
    assert [mean.estimable for mean in result.lsmeans("a").values()] == [False, True, True]
    assert result.lsmeans("a", at={"x": 2})[0].estimate == pytest.approx(data["y"][data["a"] == 0].mean())


def test_the_advice_on_a_measurement_works_as_printed():
    data = no.read(FAULTS / "whole_covariate.csv")
    assert any("covariates=['base']" in note for note in no.anova(data, "y ~ base + arm").notes)
    result = no.anova(data, "y ~ base + arm", covariates=["base"])
    assert (result.f["arm"], result.den_df["arm"]) == pytest.approx((10.675, 37), abs=5e-4)
    assert not any("Warning" in note for note in result.notes)


@pytest.mark.parametrize("method", ["reml", "mivque0"])
def test_one_stratum_has_the_residual_mean_square_by_any_method(method):
    data = simulated(6)
    found = no.variance_components(data, "y ~ x*a + z", method, covariates=["x", "z"])
    assert found.components["Residual"] == pytest.approx(analysed(data, "y ~ x*a + z").ms["Residual"])


def test_means_on_the_original_scale():
    data = {"g": list("aaabbb"), "y": [1, 10, 100, 2, 4, 8]}
    result = no.anova(data, "log(y) ~ g")
    logged, back = result.lsmeans("g")["a"], result.lsmeans("g", scale="original")["a"]
    assert (back.estimate, back.se) == pytest.approx((10, 10 * logged.se))
    assert (back.lower, back.upper) == pytest.approx(np.exp([logged.lower, logged.upper]))
    harmonic = no.anova(data, "1/y ~ g").lsmeans("g", 0.5, scale="original")["b"]
    assert harmonic.lower < harmonic.estimate == pytest.approx(24 / 7)
    with pytest.raises(no.InputError, match=r"is 1, so log\(y - 1\) has no value"):
        no.anova(data, "log(y - 1) ~ g")


@pytest.mark.parametrize("formula", ["x + z + a*b", "z + x*a + (1|c)"])
def test_a_steep_slope_leaves_the_residual_as_it_is(formula):
    data = simulated(3)
    data["y"] = np.round(64 * data["y"]) / 64
    steep, known = data | {"y": data["y"] + 2**26 * data["x"]}, analysed(data, f"y ~ {formula}").ss["Residual"]
    assert analysed(steep, f"y ~ {formula}").ss["Residual"] == pytest.approx(known, 1e-6)
    several = no.manova(steep | {"plain": data["y"]}, ["y", "plain"], formula, covariates=["x", "z"])
    assert several.sscp["Residual"] == pytest.approx(np.full((2, 2), known), 1e-6)
    assert analysed(data | {"y": data["x"] / 3 - data["z"] / 7}, f"y ~ {formula}").ss["Residual"] == 0
    lazy = pytest.importorskip("polars").LazyFrame
    for columns, is_spoilt in (steep, True), (data, False):
        assert any("rounding may have" in note for note in analysed(lazy(columns), f"y ~ {formula}").notes) == is_spoilt


def test_means_that_a_collinear_covariate_hides_say_so():
    data = simulated(4)
    assert "a slope that is collinear" in analysed(data, "y ~ w + c").lsmeans("c").notes[-1]
