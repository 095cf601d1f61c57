"""Tests, means and predictions at the REML estimates: against R's values, the exact F tests, and N × N matrices."""

import json
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from known import FAULTS, OUTSIDE, PAPERS, needs_outside
from mixed_models import Plain, simulated
from scipy import stats
from slipped import note

import nonortho as no

DDF = ("satterthwaite", "kenward-roger")
TYPES = ("type1", "type2", "type3")
SETTINGS = {"formula", "method", "covariates", "reml", "ddf", "rtol", "note"}


def checks():
    for path in sorted((PAPERS / "mixed").glob("*.json")):
        case = json.loads(path.read_text())
        for number, check in enumerate(case["checks"], 1):
            if check.get("reml"):
                yield pytest.param(path.parent / case["data"], check, id=f"{path.stem}-{number}")


def compared(result, key, known, rtol):
    """(our value, R's, the tolerance) for each value under one key of a check."""
    if key in ("df", "f", "den_df", "p", "components"):
        for name, value in known.items():
            # Satterthwaite's df for several functions depend on their basis, and lmerTest's on the order of the levels.
            by_basis = key in ("den_df", "p") and result.ddf == "satterthwaite" and result.df[name] > 1
            if by_basis and key == "p":
                value = stats.f.sf(result.f[name], result.df[name], result.den_df[name])
            yield getattr(result, key)[name], value, 0.03 if by_basis and key == "den_df" else rtol
    elif key == "slopes":
        for name, values in known.items():
            yield [result.slopes[name].estimate, result.slopes[name].se], values, rtol
    elif key == "pairs":
        for pair in known:
            family = result.pairwise(pair["term"], **{k: pair[k] for k in ("adjust", "by", "control") if k in pair})
            ours = (family[pair["at"]] if "by" in pair else family)[tuple(pair["pair"])]
            yield [ours.estimate, ours.se], [pair["estimate"], pair["se"]], rtol
            yield ours.p, pair["p"], "absolute" if pair["adjust"] == "dunnett" else rtol
    else:
        for term, levels in known.items():
            ours = getattr(result, key)(term)
            for level, values in levels.items():
                row = ours[tuple(level.split(":")) if ":" in term else level]
                yield [row.estimate, row.se, row.df] if key == "lsmeans" else row.estimate, values, rtol


@pytest.mark.parametrize(("path", "check"), list(checks()))
def test_known_answers(path, check):
    options = {key: check[key] for key in ("covariates", "reml", "ddf") if key in check}
    result = no.anova(no.read(path), check["formula"], check["method"], **options)
    values = [
        (key, *row) for key in check.keys() - SETTINGS for row in compared(result, key, check[key], check["rtol"])
    ]
    assert values
    for key, ours, known, rtol in values:
        assert ours == (pytest.approx(known, abs=5e-4) if rtol == "absolute" else pytest.approx(known, rtol)), key


def test_a_negative_component_gives_one_answer():
    result = no.anova(no.read(FAULTS / "negative_component.csv"), "y ~ g*t + (1|id)", "type3", reml=True)
    pair = result.pairwise("g")["a", "b"]
    assert (result.p["g"], pair.p, result.den_df["g"], pair.df) == pytest.approx((0.097791, 0.097791, 8, 8), abs=5e-7)
    assert "is held there" in note(result, "estimated as 0")


def test_unequal_groups_get_equal_weights():
    result = no.anova(no.read(FAULTS / "unequal_groups.csv"), "y ~ g*t + (1|id) + (1|id:t)", "type3", reml=True)
    assert (result.f["t"], result.df["t"], result.den_df["t"]) == pytest.approx((12.16989, 1, 10), abs=5e-6)


@needs_outside
def test_information_between_ewes_is_used():
    formula = "weanwt ~ year + sex + ramgen*ewegen + (1|ram) + (1|ewe)"
    result = no.anova(no.read(OUTSIDE / "ilri_sheep.txt"), formula, reml=True)
    assert (result.f["sex"], result.p["sex"]) == pytest.approx((8.4662, 0.003739), rel=2e-4)


def balanced(shape, seed=1):
    generator = np.random.default_rng(seed)
    data = dict(zip("ABCD", np.indices(shape).reshape(len(shape), -1), strict=False))
    a, b, c = (data[factor] for factor in "ABC")
    effects = [(9, (c,)), (9, (a, c)), (2, (b, c))]
    y = sum(size * generator.normal(size=(9,) * len(codes))[codes] for size, codes in effects)
    return data | {"y": y + generator.normal(size=len(y))}


@pytest.mark.parametrize("ddf", DDF)
@pytest.mark.parametrize(
    ("shape", "formula"),
    [
        ((3, 4, 5), "y ~ A*B + (1|C) + (1|A:C)"),
        ((4, 3, 4, 2), "y ~ A*B + (1|C) + (1|A:C) + (1|B:C)"),
        ((2, 3, 2), "y ~ A*B + (1|A:C)"),
        ((3, 3, 2), "y ~ A*B + (1|A:C)"),
        ((3, 3, 2), "y ~ A*B + C + (1|A:C)"),
        ((2, 3, 2), "y ~ A*B + C + (1|A:C)"),
        ((3, 2, 3), "y ~ A*B + (1|C) + (1|A:C)"),
        ((3, 2, 3), "y ~ A*B"),
    ],
)
def test_balanced_data_get_the_exact_tests(shape, formula, ddf):
    data = balanced(shape)
    table = no.anova(data, formula, "type1")
    assert min(table.components.values()) > 0
    for method in TYPES:
        result = no.anova(data, formula, method, reml=True, ddf=ddf)
        for key in ("df", "f", "den_df", "p"):
            assert dict(getattr(result, key)) == pytest.approx(
                {s: getattr(table, key)[s] for s in result.sources}, 1e-5
            )


@pytest.mark.parametrize("ddf", DDF)
@pytest.mark.parametrize("method", TYPES)
def test_no_order_of_rows_or_levels_matters(method, ddf):
    data, generator = simulated((4, 3, 5), 3, 0.9), np.random.default_rng(0)
    rows = generator.permutation(np.flatnonzero((data["A"] != 0) | (data["B"] != 0)))
    labels = {factor: generator.permutation(9) for factor in "ABC"}
    data = {name: column[np.sort(rows)] for name, column in data.items()}
    order = generator.permutation(len(rows))
    other = {factor: labels[factor][data[factor][order]] for factor in "ABC"} | {"y": data["y"][order]}
    one, two = (no.anova(each, "y ~ A*B + (1|C) + (1|A:C)", method, reml=True, ddf=ddf) for each in (data, other))
    for key in ("df", "f", "den_df", "components"):
        assert dict(getattr(one, key)) == pytest.approx(dict(getattr(two, key)), 1e-6)
    assert one.df["A:B"] == 5 and note(one, "no data in 1 of its 12 cells")


@pytest.mark.parametrize("term", ["B", "C", "B:C", "A:B:C"])
def test_predictions_follow_their_definition(term):
    data, formula = simulated((3, 5, 6), 2, spread=2), "y ~ A + (1|B) + (1|C) + (1|B:C) + (1|A:B:C)"
    data["y"] += 2 * np.random.default_rng(1).normal(size=(5, 6))[data["B"], data["C"]]
    result = no.anova(data, formula, reml=True)
    p, variance = Plain(data, formula).p(list(result.components.values())), result.components[term]
    codes = np.unique(np.transpose([data[f] for f in term.split(":")]), axis=0, return_inverse=True)[1].ravel()
    z, blups = np.eye(codes.max() + 1)[codes], result.blups(term).values()
    assert variance > 0
    assert [row.estimate for row in blups] == pytest.approx(variance * z.T @ p @ data["y"])
    assert [row.se**2 for row in blups] == pytest.approx(variance - variance**2 * np.diag(z.T @ p @ z))


def test_kenward_and_roger_need_no_square_of_the_rows():
    data = simulated((3, 400, 8), 0, 1)
    tracemalloc.start()
    result = no.anova(data, "y ~ A + (1|B) + (1|C)", reml=True, ddf="kenward-roger")
    assert math.isfinite(result.p["A"] + result.pairwise("A")[0, 1].p)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(result.design.codes) ** 2


@pytest.mark.parametrize("ddf", DDF)
def test_a_pickle_answers_alike(ddf):
    result = no.anova(simulated((3, 3, 5), 1), "y ~ A*B + (1|C)", reml=True, ddf=ddf)
    for ask in (lambda r: r, lambda r: r.pairwise("A"), lambda r: r.blups("C"), lambda r: r.estimate("C/total")):
        shown = str(ask(result))
        assert str(ask(pickle.loads(pickle.dumps(result)))) == str(pickle.loads(pickle.dumps(ask(result)))) == shown


@pytest.mark.parametrize("ddf", DDF)
def test_a_likelihood_with_no_maximum_gives_no_tests(ddf):
    data = {name: np.repeat(column, 2) for name, column in balanced((2, 2, 3)).items()}
    result = no.anova(data, "y ~ A*B + (1|C)", reml=True, ddf=ddf)
    assert math.isnan(result.p["A"]) and math.isnan(result.lsmeans("A")[0].se) and "no maximum" in str(result)
    assert math.isnan(result.estimate("C/total").lower) and math.isnan(result.blups("C")[0].estimate)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ddf": "kenward-roger"}, "Add reml=True"),
        ({"reml": True, "ddf": "kenward"}, "kenward-roger"),
        ({"reml": True, "method": "unweighted"}, "type1, type2 or type3"),
        ({"reml": True, "restricted": True}, "tables of mean squares"),
        ({"reml": "yes"}, "True or False"),
    ],
)
def test_options_that_do_not_go_together(options, message):
    with pytest.raises(no.InputError, match=message):
        no.anova(balanced((2, 2, 3)), "y ~ A + (1|C)", **options)


def with_covariates(seed):
    """x varies within cells, and w only between the levels of A:C. One cell of A:B is empty."""
    data, generator = simulated((3, 3, 5), seed), np.random.default_rng(seed)
    data |= {"x": generator.normal(5, 2, len(data["y"])), "w": generator.normal(3, 1, (3, 5))[data["A"], data["C"]]}
    return {name: column[(data["A"] != 0) | (data["B"] != 1)] for name, column in data.items()}


@pytest.mark.parametrize("method", TYPES)
@pytest.mark.parametrize("fixed", ["A*B", "A/B", "A*B*C", "B + x*A", "A + A:x + w", "A:x + B", "x*A*B"])
def test_without_random_terms_the_tests_are_the_table_s(fixed, method):
    data, covariates = with_covariates(1), [name for name in "xw" if name in fixed]
    table, result = (no.anova(data, f"y ~ {fixed}", method, covariates=covariates, reml=r) for r in (False, True))
    assert result.sources == table.sources[:-1]
    for key in ("df", "f", "den_df"):
        known = {source: getattr(table, key)[source] for source in result.sources}
        assert dict(getattr(result, key)) == pytest.approx(known, 1e-6)


def test_slopes_and_residuals_follow_their_definitions():
    data, random = with_covariates(2), "(1|C) + (1|A:C)"
    result = no.anova(data, f"y ~ w + A + x + {random}", covariates=["x", "w"], reml=True)
    plain, sigma2 = Plain(data, f"y ~ A + {random}"), list(result.components.values())
    plain.x = x = np.column_stack([data["w"], data["x"], plain.x])
    covariance = np.linalg.inv(x.T @ np.linalg.solve(plain.v(sigma2), x))
    estimates = covariance @ x.T @ np.linalg.solve(plain.v(sigma2), data["y"])
    assert plain.score(sigma2, "reml") * sigma2 == pytest.approx(0, abs=1e-5)
    assert [result.slopes[name].estimate for name in "wx"] == pytest.approx(estimates[:2])
    assert [result.f[name] for name in "wx"] == pytest.approx(estimates[:2] ** 2 / covariance.diagonal()[:2])
    assert result.residuals == pytest.approx(sigma2[-1] * plain.p(sigma2) @ data["y"])


@pytest.mark.parametrize("ddf", DDF)
def test_a_covariate_s_units_and_a_far_origin_do_not_matter(ddf):
    data = with_covariates(3)
    moved = data | {"x": 1e-4 * (1e6 + data["x"]), "y": 1e7 + data["y"]}
    one, other = (no.anova(d, "y ~ x*A + (1|C)", covariates="x", reml=True, ddf=ddf) for d in (data, moved))
    assert dict(one.p) == pytest.approx(dict(other.p), 1e-5)
    assert "where x is 0" in str(no.anova(data, "y ~ x*A + (1|C)", "type3", covariates="x", reml=True, ddf=ddf))


def test_a_joint_contrast_is_the_test_of_the_table():
    for ddf in DDF:
        result = no.anova(with_covariates(4), "y ~ x + A + B + (1|A:C)", covariates="x", reml=True, ddf=ddf)
        joint = result.contrast(A=[[1, -1, 0], [0, 1, -1]])
        assert (joint.f, joint.df) == pytest.approx((result.f["A"], result.den_df["A"]))
